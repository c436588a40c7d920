import type { Socket } from 'node:net';
import { FreshetError } from '../../core/errors.js';
import { RetriableError } from '../../core/retry.js';
import { errorOfCode } from './errors.js';
import {
  Broker,
  ConnectionPool,
  type LibraryConnection,
  type LibraryError,
  silentLogger,
  type SocketFactory,
} from './library.js';
import { FETCH, PRODUCE } from './requests.js';
import type { Security } from './security.js';

const CONNECT_MILLISECONDS = 10_000;
/** Longer than any wait that we ask of a broker. */
const ANSWER_MILLISECONDS = 40_000;

/** The connections to one broker. After any failure of theirs it is `broken`, and a new one takes its place. */
export class BrokerConnection {
  broken = false;
  private readonly sockets: Socket[] = [];
  private readonly broker: Broker;
  private readonly waiting = new Set<(error: unknown) => void>();
  private connected?: Promise<void>;
  private isGreeted = false;

  constructor(
    readonly host: string,
    readonly port: number,
    private readonly security: Security,
  ) {
    const socketFactory: SocketFactory = ({ onConnect }) => {
      const socket = security.open(host, port, onConnect).setNoDelay(true).setKeepAlive(true, 60_000);
      socket.on('error', (error) => this.close(this.explain(error)));
      socket.on('end', () => this.close(this.explain(new Error('it closed the connection'))));
      this.sockets.push(socket);
      return socket;
    };
    const connectionPool = new ConnectionPool({
      host,
      port,
      socketFactory,
      sasl: security.sasl,
      clientId: 'freshet',
      logger: silentLogger,
      connectionTimeout: CONNECT_MILLISECONDS,
      // The library checks for time-outs with a timer that runs all the time.
      enforceRequestTimeout: false,
    });
    // Without this, an empty request queue polls every millisecond.
    for (const { requestQueue: queue } of connectionPool.pool) {
      const schedule = queue.scheduleCheckPendingRequests.bind(queue);
      queue.scheduleCheckPendingRequests = () => void (queue.pending.length > 0 && schedule());
    }
    // Two requests that come while it is connecting would each open a socket.
    const open = connectionPool.getConnection.bind(connectionPool);
    const opened: Promise<LibraryConnection>[] = [];
    connectionPool.getConnection = (index = 0) => (opened[index] ??= open(index));
    // A quota on bytes mutes the connection that carried them. A transaction can still be ended on the other one.
    connectionPool.getConnectionByRequest = ({ request: { apiKey } }) =>
      connectionPool.getConnection(apiKey === PRODUCE.apiKey || apiKey === FETCH.apiKey ? 1 : 0);
    this.broker = new Broker({ connectionPool, logger: silentLogger });
  }

  /** Runs requests. It throws a `RetriableError` for what may work later, and a `FreshetError` for what will not. */
  async call<T>(work: (broker: Broker) => Promise<T>): Promise<T> {
    if (this.broken) throw new RetriableError('the connection was lost');
    const timer = setTimeout(() => this.close(new RetriableError('it does not answer')), ANSWER_MILLISECONDS);
    let fail!: (error: unknown) => void;
    try {
      return await new Promise<T>((resolve, reject) => {
        this.waiting.add((fail = reject));
        (this.connected ??= this.broker.connect().then(() => void (this.isGreeted = true)))
          .then(() => work(this.broker))
          .then(resolve, (error: LibraryError) => reject(this.classify(error)));
      });
    } finally {
      clearTimeout(timer);
      this.waiting.delete(fail);
    }
  }

  close(reason: unknown = new RetriableError('the connection was closed')): void {
    this.broken = true;
    for (const fail of this.waiting) fail(reason);
    // An error, unlike a plain close, also stops the library's timer for connecting.
    for (const socket of this.sockets.splice(0)) socket.destroy(new Error('closed'));
  }

  private classify(thrown: LibraryError): unknown {
    const error = thrown.errors?.[0] ?? thrown.partitions?.[0]?.error ?? thrown;
    if (!error.name?.startsWith('KafkaJS')) return error;
    const { type, code, message } = error;
    if (/SASL/.test(`${error.name} ${type}`)) {
      const { mechanism, username } = this.security.sasl ?? {};
      const refusal = new FreshetError(
        `Kafka did not accept the user "${username}" by ${mechanism}; check the user, the password and the option sasl`,
      );
      // kafkajs also reports an authentication failure when the broker disconnects during the handshake.
      this.close(/connection/i.test(message) ? new RetriableError(message) : refusal);
      return refusal;
    }
    // For a code that kafkajs does not know, only the message has the number.
    if (type) return errorOfCode(Number(/^Unknown error code (\d+)$/.exec(message)?.[1] ?? code));
    if (error.name === 'KafkaJSServerDoesNotSupportApiKey')
      return new FreshetError(`${this.host}:${this.port} lacks a request of Kafka 2.4; use a later broker`);
    const retry = new RetriableError(message);
    this.close(retry);
    return retry;
  }

  private explain(error: Error & { code?: string; errors?: { code?: string }[] }): Error {
    const code = error.code ?? error.errors?.[0]?.code ?? '';
    if (/CERT|^ERR_(SSL|TLS)|^UNABLE_TO_/.test(code)) {
      return new FreshetError(
        `TLS with ${this.host}:${this.port} failed (${code}); check that the port speaks TLS, and the options caFile, certFile and keyFile`,
      );
    }
    const isHangUp = code === '' || code === 'ECONNRESET';
    const hint =
      isHangUp && (!this.isGreeted || !this.security.sasl)
        ? '; if it always does, it may want tls or sasl'
        : '';
    return new RetriableError(
      `${this.host}:${this.port}: ${code === 'ECONNREFUSED' ? 'connection refused' : error.message || code}${hint}`,
    );
  }
}
