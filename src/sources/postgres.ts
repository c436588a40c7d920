import type { RecordBatch } from 'apache-arrow';
import type { Address } from '../core/address.js';
import { batchFrom, fromRows } from '../core/batch.js';
import { FreshetError, type Warn } from '../core/errors.js';
import { namesOf, uniqueNames } from '../core/names.js';
import { PassingError } from '../core/outage.js';
import { field, parseType, STRING } from '../core/types.js';
import type { PostgresReadOptions } from '../postgres/options.js';
import { type Answer, Server, tableName } from '../postgres/server.js';
import { BatchQuery } from '../sql/batch-table.js';
import type { Database } from '../sql/database.js';
import { sqlType } from '../sql/quote.js';

const FETCH_ROWS = 20_000;
const [BYTEA, NUMERIC] = [17, 1700];

/** Our type for each of Postgres's, by its id and by the id of its array. Any other is read as text. */
const TYPES: [type: string, id: number, arrayId?: number][] = [
  ['boolean', 16, 1000],
  ['binary', BYTEA],
  ['bigint', 20, 1016],
  ['smallint', 21, 1005],
  ['int', 23, 1007],
  ['string', 25, 1009],
  ['string', 1043, 1015],
  ['string', 2950, 2951],
  ['float', 700, 1021],
  ['double', 701, 1022],
  ['date', 1082, 1182],
  ['time', 1083],
  ['timestamp', 1114, 1115],
  ['timestamptz', 1184, 1185],
  ['interval', 1186],
];

/** How a column crosses as text: what Postgres makes of it, and what DuckDB makes of that. */
function crossing(
  { type: id, modifier }: Answer['columns'][number],
  name: string,
): { sent: string; read: string } {
  const cast = (text: string, type: string): string => `CAST(${text} AS ${sqlType(parseType(type))})`;
  if (id === BYTEA) return { sent: `encode(${name}, 'hex')`, read: `unhex(${name})` };
  if (id === NUMERIC) {
    const [precision, scale] = [(modifier - 4) >> 16, (modifier - 4) & 0xffff];
    // With no precision of its own it gets Spark's.
    const type =
      modifier < 0
        ? 'decimal(38,18)'
        : precision <= 38 && scale <= precision
          ? `decimal(${precision},${scale})`
          : 'string';
    return { sent: name, read: cast(name, type) };
  }
  const [type = 'string', , arrayId] = TYPES.find((entry) => entry.includes(id, 1)) ?? [];
  return id === arrayId
    ? { sent: `to_json(${name})`, read: cast(`${name}::JSON`, `array<${type}>`) }
    : { sent: name, read: cast(name, type) };
}

/** The rows of a table or a query, from one snapshot. There is always a first batch, which shows the columns. */
export async function* postgresRows(
  address: Address,
  options: PostgresReadOptions,
  database: Database,
  warn: Warn,
): AsyncGenerator<RecordBatch> {
  const server = new Server(address, options, {
    warn,
    signal: new AbortController().signal,
    onWaiting() {},
    waits: false,
  });
  const from =
    options.query === undefined
      ? tableName(options.table!).sql
      : `(${options.query.replace(/[;\s]+$/, '')}\n)`;
  let conversion: BatchQuery | undefined;
  try {
    const { ask } = await server.beginReading();
    const { columns } = await ask(`SELECT * FROM ${from} AS given LIMIT 0`);
    const texts = columns.map((_, c) => field(`c${c}`, STRING));
    const crossings = columns.map((column, c) => crossing(column, texts[c].name));
    const names = uniqueNames(namesOf(columns)).map((name) => ({ name }));
    conversion = await BatchQuery.create(
      database,
      texts,
      (table) => `SELECT ${crossings.map(({ read }) => read)} FROM ${table}`,
    );
    await ask(
      `DECLARE wanted NO SCROLL CURSOR FOR SELECT ${crossings.map(({ sent }) => sent)} FROM ${from} AS given (${namesOf(texts)})`,
    );
    for (let count = FETCH_ROWS; count === FETCH_ROWS;) {
      const { rows } = await ask(`FETCH ${FETCH_ROWS} FROM wanted`);
      yield batchFrom(
        names,
        (await conversion.run(fromRows(rows, texts))).data.children,
        (count = rows.length),
      );
    }
  } catch (error) {
    throw error instanceof PassingError
      ? new FreshetError(`the connection to ${address.shown} was lost part-way (${error.message}); try again`)
      : error;
  } finally {
    await conversion?.close();
    await server.close();
  }
}
