// Writes vectors as CSV or JSON Lines, with the bytes that DuckDB's COPY gives.
// The exceptions are the doubles 2^81, 2^91 and 2^807 and their negatives, for which DuckDB's CSV has a wrong number.
import type { TextEncoding } from '../core/text-encoding.js';
import {
  allocate,
  allocateFilled,
  copyIn,
  copyOut,
  intsAt,
  kernels,
  NotCovered,
  shrink,
  withMemory,
} from './memory.js';
import { powersOfTen } from './powers-of-ten.js';
import { loadVector, textBytes, type ValueType, type Vector, withNullsZeroed } from './vector.js';

export type { TextEncoding };

interface Exports {
  encodeRows(
    settings: number,
    columnCount: number,
    first: number,
    last: number,
    origin: number,
    at: number,
    ends: number,
  ): number;
  areWithin(values: number, count: number, bound: bigint, infinity: bigint): number;
  textFromOffsets(offsets: number, bytes: number, count: number, to: number): void;
}

type Placed = [address: number, length: number];

// These two lists and the two sizes follow `assembly/encode-text.ts`.
const SPELLINGS = [
  ...['boolean', 'integer', 'decimal', 'fraction', 'decimalAsDouble', 'double', 'jsonDouble'],
  ...['date', 'timestamp', 'timestamptz', 'csvString', 'jsonString', 'verbatim'],
] as const;
const QUOTINGS = ['never', 'always', 'asNeeded'] as const;
const SETTINGS_INTS = 16;
const COLUMN_INTS = 20;

/** The most bytes of a value that is not a string, with its quotes: a decimal of 38 places has 41. */
const WIDEST_VALUE = 44;
/** The most bytes that the escape of one byte adds. */
const WIDEST_ESCAPE = 5;
/** V8 swaps in optimised code only between calls. */
const ROWS_PER_CALL = 512;
/** DuckDB refuses to write some times in the last years of its range, which is about 290,000 years each way. */
const FURTHEST_MICROS = 9n * 10n ** 18n;
const INFINITE_MICROS = 2n ** 63n - 1n;
/** The characters of values that are not strings. */
const IN_VALUES = /[\w .:+()-]/;

/** The rows as text. It throws `NotCovered` if they are too large for the kernels, or hold a time at the end of DuckDB's range. */
export function encodeText(encoding: TextEncoding, columns: readonly Vector[]): Uint8Array {
  return withMemory(() => copyOut(...encoded(encoding, columns, 0)));
}

/** The same text, with the offset at which each row starts and then that of the end. */
export function encodeRows(
  encoding: TextEncoding,
  columns: readonly Vector[],
): { bytes: Uint8Array; offsets: Int32Array } {
  return withMemory(() => {
    const size = 4 * columns[0].length + 4;
    const offsets = allocateFilled(size, 0);
    const bytes = copyOut(...encoded(encoding, columns, offsets + 4));
    return { bytes, offsets: new Int32Array(copyOut(offsets, size).buffer) };
  });
}

/** The text of each row as a string, which stays in the kernels' memory. */
export function encodeMessages(encoding: TextEncoding, columns: readonly Vector[]): Vector {
  const { length } = columns[0];
  const [offsets, values] = [allocateFilled(4 * length + 4, 0), allocate(8 * length)];
  const [address] = encoded(encoding, columns, offsets + 4);
  kernels<Exports>().textFromOffsets(offsets, address, length, values);
  return { type: { kind: 'string' }, length, values, valid: 0 };
}

/** A decimal column as strings, for one that has values past 64 bits. `wide` has the digits of those, by row. */
export function spellDecimals(
  { format }: TextEncoding,
  column: Vector,
  wide: ReadonlyMap<number, string>,
): Vector {
  const { type, length, valid } = column;
  const isFraction = spellingOf(type, format) === 'fraction';
  const plain: TextEncoding = { format: 'text', names: [''], separator: ',', nullText: '', asMessages: true };
  const spelled = type.kind === 'decimal' && !isFraction ? { ...type, precision: type.scale + 1 } : type;
  const { values } = encodeMessages(plain, [{ ...column, type: spelled }]);
  for (const [row, digits] of wide) {
    const lane = placed(Buffer.from(isFraction ? digits.replace('0.', '.') : digits));
    intsAt(values + 8 * row, 2).set(lane);
  }
  return withNullsZeroed({ type: { kind: 'string' }, length, values, valid });
}

/** The line that names a CSV's columns. The other formats have none. */
export function encodeHeader(encoding: TextEncoding): Uint8Array {
  if (encoding.format !== 'csv') return new Uint8Array(0);
  return withMemory(() => encodeText(encoding, encoding.names.map(stringVector)));
}

function stringVector(text: string): Vector {
  const values = Buffer.from(text);
  return loadVector({
    type: { kind: 'string' },
    length: 1,
    values,
    offsets: Int32Array.of(0, values.length),
  });
}

function encoded(encoding: TextEncoding, columns: readonly Vector[], ends: number): Placed {
  const wasm = kernels<Exports>();
  const { length } = columns[0];
  let stringBytes = 0;
  for (const column of columns) {
    const { kind } = column.type;
    if (kind === 'string') stringBytes += textBytes(column);
    else if (kind === 'double') powersOfTen();
    else if (
      kind.startsWith('timestamp') &&
      !wasm.areWithin(column.values, length, FURTHEST_MICROS, INFINITE_MICROS)
    )
      throw new NotCovered();
  }
  const attempt = (spare: number): Placed | undefined => {
    const { settings, rowBytes } = layOut(encoding, columns, spare);
    const origin = allocate(length * rowBytes + stringBytes + spare);
    let at = origin;
    for (let row = 0; row < length && at !== 0; row += ROWS_PER_CALL)
      at = wasm.encodeRows(
        settings,
        columns.length,
        row,
        Math.min(length, row + ROWS_PER_CALL),
        origin,
        at,
        ends,
      );
    shrink(origin, at && at - origin);
    return at === 0 ? undefined : [origin, at - origin];
  };
  // Room for the worst case would make the memory grow for batches that have no need of it.
  return attempt(stringBytes) ?? attempt(WIDEST_ESCAPE * stringBytes)!;
}

/** Writes the kernel's settings. `rowBytes` is the most that a row takes besides its strings. */
function layOut(
  encoding: TextEncoding,
  columns: readonly Vector[],
  spare: number,
): { settings: number; rowBytes: number } {
  const { format, separator, asMessages } = encoding;
  const isJson = format === 'json';
  const nullText = placed(Buffer.from(isJson ? 'null' : encoding.quotesNulls ? '""' : encoding.nullText));
  const rowEnd = placed(Buffer.from((isJson ? '}' : '') + (asMessages ? '' : '\n')));
  const reserved = asMessages || encoding.quotesNulls ? [0, 0] : nullText;
  const marks = [separator, asMessages ? separator : '#'].map((mark) => mark.charCodeAt(0));
  const mayNeedQuotes = format === 'csv' && (IN_VALUES.test(separator) || reserved[1] > 0);
  const prefixes = prefixesOf(encoding).map(placed);

  const count = SETTINGS_INTS + COLUMN_INTS * columns.length;
  const settings = allocateFilled(4 * count, 0);
  const ints = intsAt(settings, count);
  ints.set([...nullText, ...rowEnd, ...reserved, ...marks, spare]);
  let rowBytes = rowEnd[1];
  columns.forEach(({ type, values, valid }, at) => {
    const isString = type.kind === 'string';
    const spelling = SPELLINGS.indexOf(
      encoding.jsonColumns?.includes(at) ? 'verbatim' : spellingOf(type, format),
    );
    const isJsonString = isJson && /^(date|timestamp|fraction)/.test(SPELLINGS[spelling]);
    const quoting = QUOTINGS.indexOf(
      isJsonString ? 'always' : mayNeedQuotes && !isString ? 'asNeeded' : 'never',
    );
    const scale = type.kind === 'decimal' ? type.scale : 0;
    ints.set([spelling, quoting, values, valid, ...prefixes[at], scale], SETTINGS_INTS + COLUMN_INTS * at);
    rowBytes += prefixes[at][1] + Math.max(nullText[1], isString ? 2 : WIDEST_VALUE);
  });
  return { settings, rowBytes };
}

function placed(bytes: Uint8Array): Placed {
  return [copyIn(bytes), bytes.length];
}

/** What comes before each column's value. */
function prefixesOf({ format, names, separator }: TextEncoding): Uint8Array[] {
  // DuckDB's escapes differ from JavaScript's only in the case of their hexadecimal digits.
  const key = (name: string): string =>
    JSON.stringify(name).replace(/\\(?:u(00..)|.)/g, (escape, code?: string) =>
      code ? `\\u${code.toUpperCase()}` : escape,
    );
  return names.map((name, at) =>
    Buffer.from(format === 'json' ? `${at === 0 ? '{' : ','}${key(name)}:` : at === 0 ? '' : separator),
  );
}

function spellingOf(type: ValueType, format: TextEncoding['format']): (typeof SPELLINGS)[number] {
  switch (type.kind) {
    case 'tinyint':
    case 'smallint':
    case 'int':
    case 'bigint':
      return 'integer';
    case 'decimal':
      if (format === 'json' && type.precision <= 15) return 'decimalAsDouble';
      // DuckDB can put a 0 before the point only in a type that has room for it.
      return type.precision > type.scale || (format === 'json' && type.precision < 38)
        ? 'decimal'
        : 'fraction';
    case 'double':
      return format === 'json' ? 'jsonDouble' : 'double';
    case 'string':
      return format === 'json' ? 'jsonString' : format === 'csv' ? 'csvString' : 'verbatim';
    default:
      return type.kind;
  }
}
