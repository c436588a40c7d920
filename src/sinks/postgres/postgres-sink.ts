import { randomUUID } from 'node:crypto';
import type { Address } from '../../core/address.js';
import { bisect } from '../../core/bisect.js';
import { FreshetError, within } from '../../core/errors.js';
import { requireNamed } from '../../core/names.js';
import type { RefusedRow, SinkContext, SinkWriter } from '../../core/sink.js';
import type { PostgresSinkOptions } from '../../clients/postgres/options.js';
import { PostgresError } from '../../clients/postgres/errors.js';
import { Server, type PostgresTransaction } from '../../clients/postgres/server.js';
import { findTable, quoted, type TableName } from '../../clients/postgres/table-name.js';
import type { Database } from '../../sql/duckdb/database.js';
import {
  type Destination,
  fencedError,
  type CommitMarker,
  type Refusals,
  rolledBackError,
  stagedWriter,
} from '../destination.js';
import { keyColumns } from '../upserts.js';
import { lineEncoder, lineOffsets, readPieces } from './lines.js';
import { Table } from './table.js';

export interface PostgresSinkSetup {
  address: Address;
  options: PostgresSinkOptions & { table: string };
  /** Names this output of this job among all that write to the database. */
  writer: string;
  database: Database;
}

/**
 * Appends to a table, or upserts by key, and makes the table if there is none. Each transaction also updates the sink's
 * row in `freshet_commits`, beside that table, which holds its last commit marker and says which run may write.
 */
export async function openPostgresSink(
  setup: PostgresSinkSetup,
  context: SinkContext,
): Promise<SinkWriter<Uint8Array>> {
  const server = new Server(setup.address, setup.options, context, 'write');
  const destination = await destinationOn(server, setup, context).catch(async (error: unknown) => {
    await server.close();
    throw error;
  });
  return stagedWriter(destination, context);
}

const IS_OUR_ROW = 'target = $1 AND writer = $2';

function commitsBeside({ schema }: TableName): string {
  return `${schema ? `${quoted(schema)}.` : ''}freshet_commits`;
}

async function hasCommits({ ask }: PostgresTransaction, name: TableName): Promise<boolean> {
  return (await ask('SELECT to_regclass($1)', [commitsBeside(name)])).rows[0][0] !== null;
}

async function markerOf(
  { ask }: PostgresTransaction,
  name: TableName,
  writer: string,
  lock = '',
): Promise<(CommitMarker & { owner: string }) | undefined> {
  const sql = `SELECT checkpoint, epoch, run, owner FROM ${commitsBeside(name)} WHERE ${IS_OUR_ROW} ${lock}`;
  const [row] = (await ask(sql, [name.table, writer])).rows as string[][];
  return row && { checkpoint: row[0], epoch: Number(row[1]), run: row[2], owner: row[3] };
}

async function destinationOn(
  server: Server,
  setup: PostgresSinkSetup,
  context: SinkContext,
): Promise<Destination> {
  const { address, options, database } = setup;
  const key = keyColumns(context, options.key, 'postgres.key');
  const version = await within(
    'postgres.version',
    () => options.version && requireNamed(context.fields, options.version).name,
  );
  if (version && !key)
    throw new FreshetError('postgres.version needs postgres.key, to say which rows replace each other');
  const owner = randomUUID();
  // A replay with no checkpoint has nothing to resume, and must not fence the live job.
  const writer = context.checkpoint ? setup.writer : owner;
  const name = await server.transact((transaction) =>
    findTable(
      transaction,
      options.table,
      async (former) =>
        (await hasCommits(transaction, former)) && Boolean(await markerOf(transaction, former, writer)),
    ),
  );
  const table = new Table(name.sql, context.fields, key, version, context.warn);
  const commits = commitsBeside(name);
  const id = [name.table, writer];
  const shown = `the table ${options.table} of ${address.shown}`;
  const encode = await lineEncoder(context, key, database, (column) => table.isJsonb(column));
  let hasRow = false;
  /** The run that this one took over from. If its row is back, the server has lost the takeover. */
  let formerOwner: string | undefined;

  const held = (transaction: PostgresTransaction, lock?: string): ReturnType<typeof markerOf> =>
    markerOf(transaction, name, writer, lock);
  const record = ({ ask }: PostgresTransaction, { checkpoint, epoch, run }: CommitMarker): Promise<unknown> =>
    ask(
      `INSERT INTO ${commits} VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT (target, writer) DO UPDATE SET (checkpoint, epoch, run, owner) = ($3, $4, $5, $6)`,
      [...id, checkpoint, epoch, run, owner],
    );

  return {
    shown,
    hasOneLog: true,
    encode,
    last: () =>
      server.transact(async (transaction) =>
        (await table.check(transaction)) && (await hasCommits(transaction, name))
          ? held(transaction)
          : undefined,
      ),
    takeOver: (decide) =>
      server.transact(async (transaction) => {
        // Two jobs that start together would otherwise both make the tables.
        await transaction.ask("SELECT pg_advisory_xact_lock(hashtext('freshet_commits'))");
        if (!(await hasCommits(transaction, name))) {
          await transaction.ask(
            `CREATE TABLE ${commits} (target text, writer text, checkpoint text, epoch bigint, run text, owner text, PRIMARY KEY (target, writer))`,
          );
        }
        const exists = await table.check(transaction);
        const last = await held(transaction, 'FOR UPDATE');
        const marker = decide(exists ? last : undefined);
        if (last?.owner !== owner) formerOwner = last?.owner;
        if (!exists) await table.create(transaction);
        await record(transaction, marker);
        hasRow = true;
      }),
    write: (pieces, marker, refusals, previous) =>
      server.transact(async (transaction) => {
        const last = await held(transaction, 'FOR UPDATE');
        if (last && last.owner !== owner && last.owner !== formerOwner) throw fencedError(shown);
        if (last?.owner === owner && last.epoch === marker.epoch) return;
        if (last?.checkpoint !== previous.checkpoint || last.epoch !== previous.epoch)
          throw rolledBackError(context, shown);
        if (pieces.length > 0) await writeRows(transaction, table, pieces, refusals);
        await record(transaction, marker);
      }),
    async close() {
      if (hasRow && !context.checkpoint)
        await server
          .transact(({ ask }) => ask(`DELETE FROM ${commits} WHERE ${IS_OUR_ROW}`, id))
          .catch(() => undefined);
      await server.close();
    },
  };
}

/** Rows that Postgres refuses are found by halving. */
async function writeRows(
  transaction: PostgresTransaction,
  table: Table,
  pieces: readonly Buffer[],
  refusals: Refusals,
): Promise<void> {
  const { heading, lines } = readPieces(pieces);
  const refused: RefusedRow[] = [];
  const attempt = async (part: Buffer): Promise<PostgresError | undefined> => {
    await transaction.ask('SAVEPOINT part');
    const error = await table.write(transaction, heading, part).catch((thrown: unknown) => {
      if (thrown instanceof PostgresError && thrown.blamesRows) return thrown;
      throw thrown;
    });
    if (error) await transaction.ask('ROLLBACK TO part');
    await transaction.ask('RELEASE part');
    if (error) refusals.allow(error.why);
    return error || undefined;
  };
  // Check deferred constraints now, so that a violation can be traced to one row.
  await transaction.ask('SET CONSTRAINTS ALL IMMEDIATE');
  const failure = await attempt(lines);
  if (failure) {
    const offsets = lineOffsets(lines);
    for (const { from, to, isWhole, split } of bisect(offsets.length - 1)) {
      const part = lines.subarray(offsets[from], offsets[to]);
      const error = isWhole ? failure : await attempt(part);
      if (error && !split()) refused.push({ detail: error.why, raw: part.subarray(heading.key ? 2 : 0, -1) });
    }
  }
  await refusals.keep(refused);
}
