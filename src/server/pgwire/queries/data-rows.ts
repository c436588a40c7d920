import type { Data, RecordBatch } from 'apache-arrow';
import { asBuffer } from '../../../core/batch/layout.js';
import { Output } from '../../../core/batch/row-codec.js';
import { toText } from '../../../core/batch/to-text.js';
import { intervalAt, itemsReader, mapRows, toValues } from '../../../core/batch/to-values.js';
import { formatTime } from '../../../core/duration.js';
import { toJsonTexts } from '../../json-text.js';
import { type Formats, int16, int32, isBinary } from '../wire/messages.js';
import { numericBytes } from './numeric.js';
import { EPOCH_DAYS, EPOCH_MICROS, mapped, type PgType, type TypeName } from './types.js';

type Cell = string | Uint8Array | null;
type Reader<T> = (row: number) => T;

/** DuckDB's infinite dates and timestamps are the largest numbers and their negatives. Postgres's least is one less. */
const [LAST_DAY, LAST_MICRO] = [2 ** 31 - 1, 2n ** 63n - 1n];

/** A DataRow message for each row. */
export function dataRows(rows: RecordBatch, formats: Formats, listsOids: boolean): Uint8Array {
  const columns = rows.data.children.map((data, c) => cells(data, isBinary(formats, c), listsOids));
  const out = new Output();
  for (let row = 0; row < rows.numRows; row++) {
    const start = out.at;
    out.reserve(7).write('D', start);
    out.at = out.bytes.writeUInt16BE(columns.length, start + 5);
    for (const column of columns) writeCell(out, column[row]);
    out.bytes.writeInt32BE(out.at - start - 1, start + 1);
  }
  return out.bytes.subarray(0, out.at);
}

function writeCell(out: Output, cell: Cell): void {
  const length = cell === null ? 0 : Buffer.byteLength(cell);
  out.at = out.reserve(4 + length).writeInt32BE(cell === null ? -1 : length, out.at);
  if (typeof cell === 'string') out.bytes.write(cell, out.at);
  else if (cell) out.bytes.set(cell, out.at);
  out.at += length;
}

function cells(data: Data, binary: boolean, listsOids = false): Cell[] {
  const { base, isArray } = mapped(data.type, listsOids);
  if (!isArray) return mapRows(data, binary ? binaryReader(data, base) : textReader(data, base), null);
  const items = itemsReader(data, (all) => cells(all, binary));
  return mapRows(data, (row) => (binary ? binaryArray(items(row), base) : textArray(items(row))), null);
}

function textArray(items: readonly Cell[]): string {
  const quoted = (text: string): string =>
    /^$|^null$|[\s{},"\\]/i.test(text) ? `"${text.replace(/["\\]/g, '\\$&')}"` : text;
  return `{${items.map((item) => (item === null ? 'NULL' : quoted(item as string)))}}`;
}

function binaryArray(items: readonly Cell[], { oid }: PgType): Uint8Array {
  const out = new Output();
  const header = items.length === 0 ? [0, 0, oid] : [1, +items.includes(null), oid, items.length, 1];
  for (const word of header) out.copy(int32(word), 0, 4);
  for (const item of items) writeCell(out, item);
  return out.bytes.subarray(0, out.at);
}

function textReader(data: Data, { name }: PgType): Reader<string> {
  const over =
    <T>(values: T[], spell: (value: T) => string = String): Reader<string> =>
    (row) =>
      spell(values[row]);
  switch (name as TypeName) {
    case 'bool':
      return over(toValues(data), (value) => (value ? 't' : 'f'));
    case 'bytea':
      return over(toValues(data), (value) => `\\x${asBuffer(value as Uint8Array).toString('hex')}`);
    case 'json':
      return over(toJsonTexts(data));
    case 'float4':
      return over(toText(data), (text) => String(Number(text)));
    case 'float8':
      return over(toValues(data));
    case 'date':
    case 'timestamp':
      return over(toText(data), (text) => timeText(text, ''));
    case 'timestamptz':
      return over(toText(data), (text) => timeText(text, '+00'));
    case 'interval':
      return (row) => intervalText(intervalAt(data, row));
    default:
      return over(toText(data));
  }
}

/** Postgres has no signed years, and no year 0. */
function timeText(text: string, zone: string): string {
  if (text.endsWith('infinity')) return text;
  if (/^(?!0000)\d/.test(text)) return text + zone;
  const [, year, rest] = /^([+-]?\d+)(.*)$/.exec(text)!;
  return +year > 0 ? `${+year}${rest}${zone}` : `${String(1 - +year).padStart(4, '0')}${rest}${zone} BC`;
}

function intervalText({ months, days, micros }: ReturnType<typeof intervalAt>): string {
  const counted = (count: number, unit: string): string =>
    count ? `${count} ${unit}${count === 1 ? '' : 's'}` : '';
  const hours = String(Math.floor(Math.abs(micros) / 3.6e9)).padStart(2, '0');
  const time = `${micros < 0 ? '-' : ''}${hours}${formatTime(Math.abs(micros) % 3.6e9).slice(13)}`;
  const parts = [counted(Math.trunc(months / 12), 'year'), counted(months % 12, 'mon'), counted(days, 'day')];
  const shown = [...parts, micros || !(months || days) ? time : ''].filter(Boolean);
  // A positive part that follows a negative one has its sign written out.
  return shown
    .map((part, at) => (shown[at - 1]?.startsWith('-') && !part.startsWith('-') ? `+${part}` : part))
    .join(' ');
}

function written(size: number, write: (bytes: Buffer) => unknown): Buffer {
  const bytes = Buffer.allocUnsafe(size);
  write(bytes);
  return bytes;
}

const int64 = (value: bigint): Buffer => written(8, (bytes) => bytes.writeBigInt64BE(value));

function binaryReader(data: Data, type: PgType): Reader<Cell> {
  const numbers = data.values as Float64Array;
  const bigints = data.values as BigInt64Array;
  switch (type.name as TypeName) {
    case 'bool':
    case 'bytea': {
      const values = toValues(data) as (boolean | Uint8Array)[];
      return (row) => (typeof values[row] === 'boolean' ? Uint8Array.of(+values[row]) : values[row]);
    }
    case 'int2':
      return (row) => int16(numbers[row]);
    case 'int4':
      return (row) => int32(numbers[row]);
    case 'int8':
    case 'time':
      return (row) => int64(BigInt(bigints[row]));
    case 'float4':
      return (row) => written(4, (bytes) => bytes.writeFloatBE(numbers[row]));
    case 'float8':
      return (row) => written(8, (bytes) => bytes.writeDoubleBE(numbers[row]));
    case 'numeric': {
      const texts = toText(data);
      return (row) => numericBytes(texts[row]);
    }
    case 'date':
      return (row) => {
        const day = numbers[row];
        return int32(day === LAST_DAY ? day : day === -LAST_DAY ? day - 1 : day - EPOCH_DAYS);
      };
    case 'timestamp':
    case 'timestamptz':
      return (row) => {
        const time = bigints[row];
        return int64(time === LAST_MICRO ? time : time === -LAST_MICRO ? time - 1n : time - EPOCH_MICROS);
      };
    case 'interval':
      return (row) => {
        const { months, days, micros } = intervalAt(data, row);
        return Buffer.concat([int64(BigInt(micros)), int32(days), int32(months)]);
      };
    default:
      return textReader(data, type);
  }
}
