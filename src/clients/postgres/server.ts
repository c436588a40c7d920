import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type pg from 'pg';
import { from as copyFrom } from 'pg-copy-streams';
import type { Address } from '../../core/address.js';
import { Outages, RetriableError, type RetryContext } from '../../core/retry.js';
import { classify, PostgresError } from './errors.js';
import { Hosts } from './hosts.js';
import type { PostgresOptions } from './options.js';

const READ_ONLY_TRANSACTION = '25006';

/** They fix how values are written as text. */
export const TEXT_SETTINGS = [
  "TimeZone = 'UTC'",
  'DateStyle = ISO',
  'IntervalStyle = postgres',
  'extra_float_digits = 3',
  'bytea_output = hex',
];

/** These hold for the transaction alone, so that a pooler can share the connection. */
const BEGIN = [
  'BEGIN ISOLATION LEVEL READ COMMITTED',
  ...[...TEXT_SETTINGS, "idle_in_transaction_session_timeout = '60s'"].map(
    (setting) => `SET LOCAL ${setting}`,
  ),
].join('; ');

/** With any other value, a commit is on the server's disk before it is acknowledged. */
const BE_DURABLE =
  "SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'";

export interface QueryResult {
  /** Every value comes as text. */
  rows: (string | null)[][];
  columns: { name: string; type: number; modifier: number }[];
}

export interface PostgresTransaction {
  ask(sql: string, values?: readonly unknown[]): Promise<QueryResult>;
  copy(sql: string, bytes: Uint8Array): Promise<void>;
}

/** One connection to a database, which is made again after an outage. */
export class Server {
  private readonly outages: Outages;
  private readonly hosts: Hosts;
  private client?: pg.Client;

  constructor(
    address: Address,
    options: PostgresOptions,
    retryContext: RetryContext,
    private readonly use: 'read' | 'write',
  ) {
    this.hosts = new Hosts(address, options, use === 'write', retryContext.warn);
    this.outages = new Outages(`Postgres at ${address.hosts || 'its default address'}`, retryContext);
  }

  /** Runs `work` in a transaction. After an outage it runs it again, and the first may or may not have committed. */
  transact<T>(work: (transaction: PostgresTransaction) => Promise<T>): Promise<T> {
    return this.outages.withRetry(async () => {
      const transaction = await this.begin();
      try {
        const result = await work(transaction);
        await transaction.ask('COMMIT');
        return result;
      } catch (error) {
        // Ending the connection rolls back.
        await this.close();
        // After a failover, the next connection looks for the new primary.
        const isDemoted = error instanceof PostgresError && error.state === READ_ONLY_TRANSACTION;
        throw isDemoted ? new RetriableError(error.why) : error;
      }
    });
  }

  /** A transaction that ends with `close`. */
  async beginReading(): Promise<PostgresTransaction> {
    const transaction = await this.outages.withRetry(() => this.begin());
    await transaction.ask('SET TRANSACTION READ ONLY');
    return transaction;
  }

  async close(): Promise<void> {
    const { client } = this;
    this.client = undefined;
    await client?.end().catch(() => undefined);
  }

  private async begin(): Promise<PostgresTransaction> {
    try {
      const client = (this.client ??= await this.hosts.connect());
      await client.query(this.use === 'write' ? `${BEGIN}; ${BE_DURABLE}` : BEGIN);
      return transactionOn(client);
    } catch (error) {
      await this.close();
      throw classify(error);
    }
  }
}

export function transactionOn(client: pg.Client): PostgresTransaction {
  const rethrow = (error: unknown): never => {
    throw classify(error);
  };
  return {
    async ask(text, values = []) {
      // The extended protocol takes one statement only.
      const request = { text, values: [...values], rowMode: 'array' as const, queryMode: 'extended' };
      const { rows, fields } = await client.query<(string | null)[]>(request).catch(rethrow);
      return {
        rows,
        columns: fields.map(({ name, dataTypeID: type, dataTypeModifier: modifier }) => ({
          name,
          type,
          modifier,
        })),
      };
    },
    copy: (sql, bytes) =>
      pipeline(Readable.from([bytes], { objectMode: false }), client.query(copyFrom(sql))).catch(rethrow),
  };
}
