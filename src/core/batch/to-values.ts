import { type Data, DataType } from 'apache-arrow';
import { isAscii } from 'node:buffer';
import { DAY, formatTime, MILLISECOND } from '../duration.js';
import { childrenOf, isVector } from './types.js';
import { fromStored, type StoredVector } from '../vector.js';
import { asBuffer, flagsOf, validityOf, wordsOf } from './layout.js';
import { int128At, toDoubles } from './numbers.js';

/** V8 copies a substring of up to this length. */
const SHORT_TEXT = 12;

/** A column as JavaScript values. See the table of types in docs/dataframes.md. */
export function toValues(data: Data): unknown[] {
  return mapRows(data, valueReader(data), null);
}

/** Calls `read` for each row that is not null. */
export function mapRows<T, Missing>(data: Data, read: (row: number) => T, missing: Missing): (T | Missing)[] {
  const valid = validityOf(data);
  const values = new Array<T | Missing>(data.length);
  for (let row = 0; row < data.length; row++) values[row] = valid?.[row] === 0 ? missing : read(row);
  return values;
}

/** The items of a list or map column, converted at once, as a function from a row to its own. */
export function itemsReader<T>(data: Data, convert: (items: Data) => T[]): (row: number) => T[] {
  const offsets = data.valueOffsets;
  const first = data.length === 0 ? 0 : offsets[0];
  const items = data.length === 0 ? [] : convert(data.children[0].slice(first, offsets[data.length] - first));
  return (row) => items.slice(offsets[row] - first, offsets[row + 1] - first);
}

function valueReader(data: Data): (row: number) => unknown {
  const { type, valueOffsets: offsets } = data;
  if (DataType.isUtf8(type)) {
    const bytes = asBuffer(data.values as Uint8Array);
    const [first, last] = data.length > 0 ? [offsets[0], offsets[data.length]] : [0, 0];
    // One call into Node serves them all. A long substring would keep the whole text alive, so it is decoded on its own.
    const ascii =
      last - first <= SHORT_TEXT * 2 * data.length && isAscii(bytes.subarray(first, last))
        ? bytes.toString('latin1', first, last)
        : undefined;
    return (row) =>
      ascii !== undefined && offsets[row + 1] - offsets[row] <= SHORT_TEXT
        ? ascii.slice(offsets[row] - first, offsets[row + 1] - first)
        : bytes.toString('utf8', offsets[row], offsets[row + 1]);
  }
  if (DataType.isBinary(type)) {
    return (row) => Uint8Array.from((data.values as Uint8Array).subarray(offsets[row], offsets[row + 1]));
  }
  if (DataType.isBool(type)) {
    const flags = flagsOf(data);
    return (row) => flags[row] === 1;
  }
  if (DataType.isList(type)) return itemsReader(data, toValues);
  if (DataType.isMap(type)) {
    const entries = itemsReader(data, toValues) as (row: number) => { key: unknown; value: unknown }[];
    return (row) => new Map(entries(row).map(({ key, value }) => [key, value]));
  }
  if (DataType.isStruct(type)) {
    const names = childrenOf(type).map((child) => child.name);
    const read = objectReader(names, data.children.map(toValues));
    return isVector(type) ? (row) => fromStored(read(row) as unknown as StoredVector) : read;
  }
  if (DataType.isDecimal(type)) return (row) => decimalValue(int128At(data, row), type.scale);
  if (DataType.isInterval(type)) return (row) => intervalAt(data, row);

  const numbers = toDoubles(data);
  if (DataType.isTimestamp(type) || DataType.isDate(type)) {
    const exact = (row: number): number =>
      DataType.isDate(type) || Number.isSafeInteger(numbers[row])
        ? Math.floor(numbers[row] / MILLISECOND)
        : floorToMilliseconds((data.values as BigInt64Array)[row]);
    return (row) => new Date(exact(row));
  }
  if (DataType.isTime(type))
    return (row) => (numbers[row] === DAY ? '24:00:00' : formatTime(numbers[row]).slice(11));
  if (DataType.isInt(type) && type.bitWidth === 64) {
    return (row) => (Number.isSafeInteger(numbers[row]) ? numbers[row] : (data.values as BigInt64Array)[row]);
  }
  return (row) => numbers[row];
}

function floorToMilliseconds(micros: bigint): number {
  return Number(micros / 1000n) - (micros % 1000n < 0n ? 1 : 0);
}

export function objectReader(
  names: readonly string[],
  columns: unknown[][],
): (row: number) => Record<string, unknown> {
  // Copying a template gives every object one shape, and keeps a column named __proto__ an ordinary property.
  const template = Object.fromEntries(names.map((name) => [name, null]));
  return (row) => {
    const object: Record<string, unknown> = { ...template };
    for (let c = 0; c < names.length; c++) object[names[c]] = columns[c][row];
    return object;
  };
}

export function intervalAt(data: Data, row: number): { months: number; days: number; micros: number } {
  const words = wordsOf(data).subarray(4 * row, 4 * row + 4);
  const nanos = (BigInt(words[3]) << 32n) | BigInt(words[2] >>> 0);
  return { months: words[0], days: words[1], micros: Number(nanos / 1000n) };
}

export function decimalText(unscaled: bigint, scale: number): string {
  const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, '0');
  const text = scale === 0 ? digits : `${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
  return unscaled < 0n ? `-${text}` : text;
}

/** A number, unless that would lose digits. */
function decimalValue(unscaled: bigint, scale: number): number | bigint | string {
  if (scale === 0) return Number.isSafeInteger(Number(unscaled)) ? Number(unscaled) : unscaled;
  const text = decimalText(unscaled, scale);
  return String(unscaled).replace(/^-|0+$/g, '').length <= 15 ? Number(text) : text;
}
