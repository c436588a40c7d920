import { once } from 'node:events';
import type pg from 'pg';
import { RetriableError } from '../../core/retry.js';
import { classify } from './errors.js';
import type { Hosts } from './hosts.js';
import { formatLsn, type LogMessage, type Lsn, MessageParser } from './pgoutput.js';
import { TEXT_SETTINGS } from './server.js';
import { quoted } from './table-name.js';

const STATUS_MILLISECONDS = 1000;
/** The server answers each status, so a connection that is silent for this long has been lost. */
const SILENCE_MILLISECONDS = 60_000;
const CLOSE_MILLISECONDS = 1000;
/** It stops reading while this much waits. */
const MOST_BYTES = 4 * 2 ** 20;
const SLOT_IN_USE = '55006';

/** The driver has no method for the two-way copy that replication uses. */
type Wire = pg.Connection & { sendCopyFromChunk(chunk: Buffer): void };

/** The changes that a replication slot sends, a transaction after another in the order of their commits. */
export class LogStream {
  /** What has arrived, and has not been taken. */
  messages: LogMessage[] = [];
  private sizes: number[] = [];
  private bytes = 0;
  private readonly parser = new MessageParser();
  private readonly wire: Wire;
  private readonly timer = setInterval(() => this.sendStatus(), STATUS_MILLISECONDS).unref();
  private isInTransaction = false;
  private isStarted = false;
  private confirmed: Lsn = 0n;
  private heardAt = performance.now();
  private failure?: Error;
  private wake = (): void => {};

  private constructor(
    private readonly client: pg.Client,
    private readonly onArrival: () => void,
  ) {
    this.wire = client.connection as Wire;
  }

  /** It begins with the first transaction that committed at or after `from`. */
  static async open(
    hosts: Hosts,
    { slot, publication }: { slot: string; publication: string },
    from: Lsn,
    onArrival: () => void,
  ): Promise<LogStream> {
    const stream = new LogStream(await hosts.connect({ replication: true }), onArrival);
    const { client, wire } = stream;
    wire.on('copyData', ({ chunk }: { chunk: Buffer }) => stream.receive(chunk));
    wire.once('replicationStart', () => ((stream.isStarted = true), stream.wake()));
    const options = `proto_version '1', publication_names '${quoted(publication).replaceAll("'", "''")}'`;
    client
      .query(TEXT_SETTINGS.map((setting) => `SET ${setting}`).join('; '))
      .then(() =>
        client.query(`START_REPLICATION SLOT ${quoted(slot)} LOGICAL ${formatLsn(from)} (${options})`),
      )
      .then(
        () => stream.fail(new RetriableError('the server has ended the replication')),
        (error: unknown) =>
          stream.fail((error as pg.DatabaseError).code === SLOT_IN_USE ? slotInUse(slot) : classify(error)),
      );
    try {
      while (!stream.isStarted) await stream.changed();
    } catch (error) {
      await stream.close();
      throw error;
    }
    return stream;
  }

  /** Whether it has stopped reading, so that no more comes until some is taken. */
  get isFull(): boolean {
    return this.bytes >= MOST_BYTES;
  }

  /** Throws if the connection has failed. */
  check(): void {
    if (this.failure) throw this.failure;
  }

  /** Waits until something has arrived, or `signal` fires. */
  async changed(signal?: AbortSignal): Promise<void> {
    this.check();
    signal?.throwIfAborted();
    await new Promise<void>((resolve) => (this.wake = resolve));
    this.check();
  }

  take(count: number): LogMessage[] {
    for (const size of this.sizes.splice(0, count)) this.bytes -= size;
    if (!this.isFull) this.wire.stream.resume();
    return this.messages.splice(0, count);
  }

  /** Lets the server free the log before `lsn`. */
  confirm(lsn: Lsn): void {
    this.confirmed = lsn;
  }

  /** Asks the server how far it has come. It is told of the last confirmed place with that. */
  sendStatus(): void {
    if (this.isFull) this.heardAt = performance.now();
    if (performance.now() - this.heardAt > SILENCE_MILLISECONDS)
      this.fail(new RetriableError('the replication connection has gone silent'));
    if (this.failure || !this.isStarted) return this.wake();
    const status = Buffer.alloc(34);
    status.write('r');
    for (const at of [1, 9, 17]) status.writeBigUInt64BE(this.confirmed, at);
    status[33] = 1;
    this.wire.sendCopyFromChunk(status);
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    if (!this.failure && this.isStarted) {
      // Ending the client at once could drop the last status.
      this.sendStatus();
      this.wire.removeAllListeners('copyData').stream.resume();
      this.wire.end();
      await once(this.wire, 'end', { signal: AbortSignal.timeout(CLOSE_MILLISECONDS) }).catch(
        () => undefined,
      );
    }
    this.wire.stream.destroy();
    await this.client.end().catch(() => undefined);
  }

  private receive(chunk: Buffer): void {
    this.heardAt = performance.now();
    const isKeepalive = chunk[0] === 0x6b;
    if (isKeepalive && chunk[17] === 1) this.sendStatus();
    if (isKeepalive && this.isInTransaction) return this.wake();
    const message = isKeepalive
      ? ({ kind: 'boundary', lsn: chunk.readBigUInt64BE(1) } as const)
      : this.parser.parse(chunk.subarray(25));
    if (!message) return;
    this.isInTransaction = message.kind !== 'boundary';
    this.messages.push(message);
    this.sizes.push(chunk.length);
    this.bytes += chunk.length;
    if (this.isFull) this.wire.stream.pause();
    if (this.isInTransaction && !this.isFull) return;
    this.wake();
    this.onArrival();
  }

  private fail(error: Error): void {
    this.failure ??= error;
    this.wake();
    this.onArrival();
  }
}

/** The server notices within moments that a killed job has gone, so this is worth trying again. */
export function slotInUse(slot: string): RetriableError {
  return new RetriableError(
    `another job is reading the slot ${slot}; stop it, or give this one its own in postgres.slot`,
  );
}
