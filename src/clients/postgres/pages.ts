import type { Address } from '../../core/address.js';
import type { RetryContext } from '../../core/retry.js';
import { PAGE_ROWS, type Pages, type TableOptions } from '../../core/remote-table.js';
import { parseType, STRING } from '../../core/batch/types.js';
import { sqlType } from '../../sql/quote.js';
import { type QueryResult, Server } from './server.js';
import { findTable } from './table-name.js';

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

/** Respells what DuckDB would refuse or misread: an era that follows the time, and the plus sign in an interval of mixed signs. */
function respelled(text: string, type: string): string {
  if (type === 'interval') return `replace(${text}, '+', '')`;
  if (!/^(date|timestamp)/.test(type)) return text;
  const moved = String.raw`regexp_replace(${text}, '(\d+-\d\d-\d\d)[ T]?([^" ]*) BC', '\1 (BC) \2', 'g')`;
  return `CASE WHEN contains(${text}, 'BC') THEN ${moved} ELSE ${text} END`;
}

/** How a column is transferred as text: the expression that Postgres sends, and the one with which DuckDB parses it. */
function transferOf(
  { type: id, modifier }: QueryResult['columns'][number],
  name: string,
): { sent: string; read: string } {
  const cast = (text: string, type: string): string => `CAST(${text} AS ${sqlType(parseType(type))})`;
  if (id === BYTEA) return { sent: `encode(${name}, 'hex')`, read: `unhex(${name})` };
  if (id === NUMERIC) {
    const [precision, scale] = [(modifier - 4) >> 16, (modifier - 4) & 0xffff];
    // A numeric with no declared precision gets Spark's default.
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
    ? { sent: `to_json(${name})`, read: cast(`(${respelled(name, type)})::JSON`, `array<${type}>`) }
    : { sent: name, read: cast(respelled(name, type), type) };
}

/** Reads through a cursor. */
export async function* pagesOf(address: Address, options: TableOptions, retryContext: RetryContext): Pages {
  const server = new Server(address, options, retryContext, 'read');
  try {
    const transaction = await server.beginReading();
    const { ask } = transaction;
    const from =
      options.query === undefined
        ? (await findTable(transaction, options.table!)).sql
        : `(${options.query.replace(/[;\s]+$/, '')}\n)`;
    const given = (await ask(`SELECT * FROM ${from} AS given LIMIT 0`)).columns;
    const columns = given.map((column) => ({
      name: column.name,
      sentAs: STRING,
      read: (sent: string) => transferOf(column, sent).read,
    }));
    const names = given.map((_, c) => `c${c}`);
    const items = given.map((column, c) => transferOf(column, names[c]).sent);
    await ask(`DECLARE wanted NO SCROLL CURSOR FOR SELECT ${items} FROM ${from} AS given (${names})`);
    for (let count = PAGE_ROWS; count === PAGE_ROWS;) {
      const { rows } = await ask(`FETCH ${PAGE_ROWS} FROM wanted`);
      count = rows.length;
      yield { columns, rows };
    }
  } finally {
    await server.close();
  }
}
