import { type Data, DataType } from 'apache-arrow';
import { bytesColumn, fixedColumn } from '../../core/columns/layout.js';
import { int64Column } from '../../core/columns/numbers.js';
import { DAY, SECOND } from '../../core/duration.js';
import { STRING } from '../../core/types.js';
import { type ColumnSpec, typeOf } from '../values/column-spec.js';
import { SPACE } from '../text/records.js';
import type { CsvRecords, CsvSyntax } from './split.js';

/** One field of every record as text, without its quotes. An empty field is null, as is one of a record in `skip`. */
export function textField(
  records: CsvRecords,
  position: number,
  syntax: CsvSyntax,
  skip: Iterable<number> = records.problems.keys(),
): Data {
  const { bytes, bounds, firstField, count } = records;
  const [quote, escape] = [syntax.quote, syntax.escape].map((char) => (char ? char.charCodeAt(0) : -1));
  const valid = new Uint8Array(count).fill(1);
  for (const row of skip) valid[row] = 0;
  let size = 0;
  for (let row = 0; row < count; row++) {
    const field = firstField[row] + position;
    if (position < 0 || field + 1 >= firstField[row + 1]) valid[row] = 0;
    else size += bounds[field + 1] - bounds[field];
  }

  const offsets = new Int32Array(count + 1);
  const values = new Uint8Array(size);
  let out = 0;
  for (let row = 0; row < count; offsets[++row] = out) {
    if (valid[row] === 0) continue;
    const field = firstField[row] + position;
    let from = bounds[field];
    let to = bounds[field + 1] - 1;
    let first = from;
    while (first < to && bytes[first] === SPACE) first++;
    const quoted = first < to && bytes[first] === quote;
    if (quoted || syntax.trim) for (from = first; to > from && bytes[to - 1] === SPACE;) to--;
    if (quoted) {
      for (let at = from + 1; at < to - 1; at++) {
        if (bytes[at] === escape && (bytes[at + 1] === quote || bytes[at + 1] === escape)) at++;
        values[out++] = bytes[at];
      }
    } else {
      for (let at = from; at < to; at++) values[out++] = bytes[at];
    }
    if (out === offsets[row]) valid[row] = 0;
  }
  return bytesColumn(STRING, offsets, values, valid);
}

/** Reads the bytes from `from` to `to`, or gives NaN if they are not in the one spelling that it knows. */
type Parse = (bytes: Buffer, from: number, to: number) => number;

/**
 * A field's values, if each is empty or in its most ordinary spelling. Any other sends the column to the conversion in SQL,
 * which defines what is right; this only saves the crossing.
 */
export function ordinaryField(records: CsvRecords, position: number, spec: ColumnSpec): Data | undefined {
  const type = typeOf(spec);
  const parse = spec.decimal || spec.patterns ? undefined : PARSERS[spec.type];
  if (!parse || position < 0) return undefined;
  const { bytes, bounds, firstField, count } = records;
  const values = new Float64Array(count);
  const valid = new Uint8Array(count).fill(1);
  for (const row of records.problems.keys()) valid[row] = 0;
  for (let row = 0; row < count; row++) {
    const field = firstField[row] + position;
    if (valid[row] === 0 || bounds[field + 1] - 1 === bounds[field]) valid[row] = 0;
    else if (Number.isNaN((values[row] = parse(bytes, bounds[field], bounds[field + 1] - 1))))
      return undefined;
  }
  if (DataType.isFloat(type)) return fixedColumn(type, values, valid);
  return spec.type === 'int'
    ? fixedColumn(type, new Int32Array(values), valid)
    : int64Column(values, type, valid);
}

const ZERO = 0x30;
const MINUS = 0x2d;
const POINT = 0x2e;
const COLON = 0x3a;
const POWERS_OF_TEN = Float64Array.from({ length: 16 }, (_, power) => Number(`1e${power}`));

/** Up to 15 digits are exact in a double, and so is one division of them by a power of ten. */
function parseNumber(
  bytes: Buffer,
  from: number,
  to: number,
  mostDigits: number,
  allowPoint: boolean,
): number {
  const negative = bytes[from] === MINUS;
  const first = negative ? from + 1 : from;
  if (first === to || to - first > mostDigits) return NaN;
  if (bytes[first] === ZERO && to - first > 1 && bytes[first + 1] !== POINT) return NaN;
  let value = 0;
  let point = -1;
  for (let at = first; at < to; at++) {
    const digit = bytes[at] - ZERO;
    if (digit >= 0 && digit <= 9) value = value * 10 + digit;
    else if (bytes[at] === POINT && allowPoint && point < 0 && at > first) point = at;
    else return NaN;
  }
  if (point >= 0) value /= POWERS_OF_TEN[to - point - 1];
  return negative ? -value : value;
}

function twoDigits(bytes: Buffer, at: number): number {
  const tens = bytes[at] - ZERO;
  const ones = bytes[at + 1] - ZERO;
  return tens >= 0 && tens <= 9 && ones >= 0 && ones <= 9 ? tens * 10 + ones : 10_000;
}

let lastDay = -1;
let lastMidnight = NaN;

/** The microseconds in what may follow the seconds: a fraction of up to six digits, and a Z. */
function parseFraction(bytes: Buffer, from: number, end: number): number {
  const to = bytes[end - 1] === 0x5a ? end - 1 : end;
  if (to === from) return 0;
  if (bytes[from] !== POINT || to - from < 2 || to - from > 7) return NaN;
  let micros = 0;
  for (let at = from + 1; at < to; at++) {
    const digit = bytes[at] - ZERO;
    micros = digit >= 0 && digit <= 9 ? micros * 10 + digit : NaN;
  }
  return micros * POWERS_OF_TEN[7 - (to - from)];
}

/** `2001-01-31 23:59:59`, with a space or a T, between the years in which a double counts microseconds exactly. */
function parseTimestamp(bytes: Buffer, from: number, to: number): number {
  const shaped =
    to - from >= 19 &&
    bytes[from + 4] === MINUS &&
    bytes[from + 7] === MINUS &&
    (bytes[from + 10] === SPACE || bytes[from + 10] === 0x54) &&
    bytes[from + 13] === COLON &&
    bytes[from + 16] === COLON;
  if (!shaped) return NaN;
  const year = twoDigits(bytes, from) * 100 + twoDigits(bytes, from + 2);
  const month = twoDigits(bytes, from + 5);
  const day = twoDigits(bytes, from + 8);
  const hour = twoDigits(bytes, from + 11);
  const minute = twoDigits(bytes, from + 14);
  const second = twoDigits(bytes, from + 17);
  if (
    year < 1700 ||
    year > 2200 ||
    month < 1 ||
    month > 12 ||
    day > 31 ||
    hour > 23 ||
    minute > 59 ||
    second > 59
  )
    return NaN;
  // Neighbouring rows mostly share their day.
  const packed = (year * 16 + month) * 32 + day;
  if (packed !== lastDay) {
    const midnight = new Date(Date.UTC(year, month - 1, day));
    lastDay = packed;
    lastMidnight = midnight.getUTCDate() === day ? (midnight.getTime() / 86_400_000) * DAY : NaN;
  }
  return lastMidnight + ((hour * 60 + minute) * 60 + second) * SECOND + parseFraction(bytes, from + 19, to);
}

const PARSERS: Record<string, Parse | undefined> = {
  int: (bytes, from, to) => parseNumber(bytes, from, to, 9, false),
  bigint: (bytes, from, to) => parseNumber(bytes, from, to, 15, false),
  double: (bytes, from, to) => parseNumber(bytes, from, to, 15, true),
  timestamp: parseTimestamp,
};
