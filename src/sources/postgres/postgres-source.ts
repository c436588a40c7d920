import type { Field, RecordBatch } from 'apache-arrow';
import type { PostgresSourceOptions } from '../../clients/postgres/options.js';
import { formatLsn, parseLsn } from '../../clients/postgres/pgoutput.js';
import { ownType, readingOfText } from '../../clients/postgres/types.js';
import type { Address } from '../../core/address.js';
import { batchFrom, column, selectColumns, takeRows } from '../../core/batch/batch.js';
import { fromValues } from '../../core/batch/from-values.js';
import { field, parseType, STRING } from '../../core/batch/types.js';
import { CHANGE_FIELDS } from '../../core/change-records.js';
import { FreshetError } from '../../core/errors.js';
import { namesOf } from '../../core/names.js';
import { failures } from '../../core/rejection.js';
import type { SourceContext, SourceReader } from '../../core/source.js';
import type { Database } from '../../sql/duckdb/database.js';
import { INPUT, ROW, RowwiseQuery } from '../../sql/duckdb/rowwise-query.js';
import { quoteName } from '../../sql/quote.js';
import { withChanges } from '../changes/change-rows.js';
import { ChangeLog } from './change-log.js';
import { type ChangeRecord, Feed, type SnapshotPlace } from './feed.js';
import { checkServer } from './slot-setup.js';
import { caveatsOf, describeTable, keyOf, type Table } from './table.js';

/** It is committed only between two rounds of the log, so it needs no place within one. */
type Position = { table: Table; snapshot: SnapshotPlace; lsn?: string };

export interface PostgresSourceSetup {
  /** The name of the source. */
  name: string;
  address: Address;
  options: PostgresSourceOptions & { table: string; slot: string };
  key: readonly string[] | undefined;
  /** It is the same object for all the sources of one run. */
  job: object;
  database: Database;
}

/** For each run, its logs by server, database and slot. */
const logs = new WeakMap<object, Map<string, { log: ChangeLog; readers: number }>>();

/** Reads a table: a snapshot, and then its changes, by logical replication. It changes nothing on the server until it is first read. */
export async function openPostgresSource(
  setup: PostgresSourceSetup,
  context: SourceContext,
): Promise<SourceReader> {
  const { address, options, job } = setup;
  const { slot, publication = slot } = options;
  const own = logs.get(job) ?? logs.set(job, new Map()).get(job)!;
  const id = `${address.shown} ${slot}`;
  const shared = own.get(id) ?? {
    log: new ChangeLog(address, options, { slot, publication }, context),
    readers: 0,
  };
  own.set(id, shared);
  shared.readers++;
  const close = async (): Promise<void> => {
    if (--shared.readers === 0 && own.delete(id)) await shared.log.close();
  };
  try {
    if (shared.log.names.publication !== publication)
      throw new FreshetError(
        'the sources of one database share a slot, and so a publication; give them all the same postgres.publication',
      );
    return await readerOf(shared.log, setup, context, close);
  } catch (error) {
    await close();
    throw error;
  }
}

async function readerOf(
  log: ChangeLog,
  { name, address, options, key: given, database }: PostgresSourceSetup,
  { position: saved, mayGrow, warn }: SourceContext,
  close: () => Promise<void>,
): Promise<SourceReader> {
  const position = saved as Position | undefined;
  const found = await log.server.transact(async (transaction) => {
    await checkServer(transaction);
    return describeTable(transaction, options.table);
  });
  if (!found) throw new FreshetError(`${address.shown} has no table ${options.table}; check postgres.table`);
  const table = position?.table ?? { oid: found.oid, columns: found.columns };
  const key = keyOf(found, given, mayGrow);
  for (const caveat of caveatsOf(found, key)) warn(caveat);
  const feed = new Feed(name, options.table, table, found, key, position?.snapshot ?? 'none', warn);
  await log.server.transact((transaction) => feed.check(transaction));
  const fields = table.columns.map((own) => field(own.name, parseType(ownType(own))));
  const decode = await decoderOf(table, fields, database);
  let count = 0;

  return {
    fields: [...fields, ...CHANGE_FIELDS],
    key,
    partitions: 1,
    fraction: undefined,
    transactions: {
      join: () => log.join(feed, position?.lsn === undefined ? undefined : parseLsn(position.lsn)),
      get hasMore() {
        return feed.queue.length > 0 || log.hasMore;
      },
      get isPartial() {
        return log.isPartial;
      },
      onSent(holdsRows) {
        feed.isUnsent = holdsRows || feed.queue.length > 0;
        log.wake();
      },
    },
    async read(_partition, limit) {
      await log.nextRound(limit);
      const records = feed.queue.splice(0, limit);
      if (records.length === 0) return undefined;
      const { rows, errors } = await decode(records);
      const first = (count += records.length) - records.length;
      return {
        rows: withChanges(rows, records),
        problems: failures(errors, 'undecodable'),
        container: () => options.table,
        number: (row) => first + row + 1,
        raw: (row) =>
          Buffer.from(
            JSON.stringify(Object.fromEntries(fields.map((own, at) => [own.name, records[row].values[at]]))),
          ),
        whole: () => Promise.resolve(rows),
      };
    },
    position: (): Position => ({
      table,
      snapshot: feed.snapshot,
      lsn: log.position === undefined ? undefined : formatLsn(log.position),
    }),
    describe: () => ({ name: options.table, heldBytes: log.heldBytes }),
    onCommit(committed) {
      const { lsn } = committed as Position;
      if (lsn !== undefined) log.confirm(parseLsn(lsn));
    },
    close,
  };
}

/** A record with a value that does not fit its column becomes a row of nulls, with an error. */
async function decoderOf(
  { columns }: Table,
  fields: readonly Field[],
  database: Database,
): Promise<
  (records: readonly ChangeRecord[]) => Promise<{ rows: RecordBatch; errors: Map<number, string> }>
> {
  const texts = columns.map((_, at) => field(`c${at}`, STRING));
  const readings = columns.map((own, at) => readingOfText(own, texts[at].name));
  const items = readings.map(({ sql }, at) => `${sql} AS ${quoteName(fields[at].name)}`);
  const query = await RowwiseQuery.create(database, texts, [], [`SELECT ${ROW}, ${items} FROM ${INPUT}`]);
  return async (records) => {
    const given = readings.map(({ respell }, at) =>
      fromValues(
        records.map(({ values }) => (typeof values[at] === 'string' ? respell(values[at]) : null)),
        STRING,
        'text',
      ),
    );
    const { results, failures: errors } = await query.run(batchFrom(texts, given, records.length));
    const places = new Int32Array(records.length).fill(-1);
    (column(results[0], ROW).values as Int32Array).forEach((row, at) => (places[row] = at));
    return { rows: takeRows(selectColumns(results[0], namesOf(fields)), places), errors };
  };
}
