// How Postgres's values, which arrive as text, become ours.
import pg from 'pg';
import { parseType } from '../../core/batch/types.js';
import { sqlType } from '../../sql/quote.js';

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

export type ColumnType = { type: number; modifier: number };

/** The name of our type for a column. */
export function ownType({ type: id, modifier }: ColumnType): string {
  if (id === NUMERIC) {
    const [precision, scale] = [(modifier - 4) >> 16, (modifier - 4) & 0xffff];
    // A numeric with no declared precision gets Spark's default.
    if (modifier < 0) return 'decimal(38,18)';
    return precision <= 38 && scale <= precision ? `decimal(${precision},${scale})` : 'string';
  }
  const [type = 'string', , arrayId] = TYPES.find((entry) => entry.includes(id, 1)) ?? [];
  return id === arrayId ? `array<${type}>` : type;
}

/** How a column is transferred as text: the expression that Postgres sends, and the one with which DuckDB parses it. */
export function transferOf(column: ColumnType, name: string): { sent: string; read: string } {
  if (column.type === BYTEA) return { sent: `encode(${name}, 'hex')`, read: `unhex(${name})` };
  const type = ownType(column);
  const item = /^array<(.*)>$/.exec(type)?.[1];
  const text = item ? `(${respelled(name, item)})::JSON` : respelled(name, type);
  return { sent: item ? `to_json(${name})` : name, read: `CAST(${text} AS ${sqlType(parseType(type))})` };
}

const TEXT_ARRAY = 1009;

/** For a column's own text, as the log has it: what respells that as `transferOf` would send it, and the SQL that then parses it. */
export function readingOfText(
  column: ColumnType,
  name: string,
): { respell(text: string): string; sql: string } {
  const { sent, read: sql } = transferOf(column, name);
  if (sent === name) return { sql, respell: (text) => text };
  if (column.type === BYTEA) return { sql, respell: (text) => text.slice(2) };
  const itemsOf = pg.types.getTypeParser(TEXT_ARRAY as never) as (text: string) => unknown;
  return { sql, respell: (text) => JSON.stringify(itemsOf(text)) };
}
