// Finds the records of Kafka's record batches, format 2. `../decode-records.ts` lays out what is found.
import { intAt, laneAt, setInt, setText } from './lanes';
import { CR, LF, SOUND, SPACE, TAB, TOO_LONG } from './records';

// The index is eight addresses of arrays: the starts and the ends of the keys, of the values and of the headers, then the offsets and
// the timestamps, as doubles.
const KEYS = 0;
const VALUES = 8;
const HEADERS = 16;
const OFFSETS = 24;
const TIMESTAMPS = 28;

/** A place in `FLAWS` of `../split.ts`. */
const NULL_MESSAGE: u8 = 8;
/** What a varint of more than 49 bits is read as. No field may be so low. */
const OVERLONG: i64 = i64.MIN_VALUE;

let cursor: usize = 0;

function readVarint(): i64 {
  let bits = <i64>load<u8>(cursor++);
  if (bits >= 0x80) {
    bits &= 0x7f;
    for (let shift: i64 = 7; ; shift += 7) {
      if (shift == 49) return OVERLONG;
      const byte = <i64>load<u8>(cursor++);
      bits |= (byte & 0x7f) << shift;
      if (byte < 0x80) break;
    }
  }
  return (bits >> 1) ^ -(bits & 1);
}

/** Passes over a run of bytes and its length, and notes where it lies. Gives false unless it ends before `end`. */
function readSpan(spans: usize, row: i32, base: usize, end: usize): bool {
  const length = inline.always(readVarint());
  if (length < -1 || <i64>cursor + max(0, length) >= <i64>end) return false;
  setInt(load<usize>(spans), row, length < 0 ? -1 : <i32>(cursor - base));
  cursor += <usize>max(0, length);
  setInt(load<usize>(spans, 4), row, length < 0 ? -1 : <i32>(cursor - base));
  return true;
}

/**
 * Adds to the index, from `row` on, those of a batch's `count` records whose offset deltas lie from `from` up to `to`. Places count
 * from `base`. An `appendTime` that is not NaN is the timestamp of all. Gives the next row, or -1 if anything is irregular.
 */
export function readRecords(
  index: usize,
  row: i32,
  base: usize,
  body: usize,
  bodyEnd: usize,
  count: i32,
  baseOffset: f64,
  lastDelta: i32,
  from: f64,
  to: f64,
  baseTimestamp: f64,
  appendTime: f64,
): i32 {
  cursor = body;
  let previous: i64 = -1;
  for (; count > 0; count--) {
    const length = inline.always(readVarint());
    if (length <= 0 || i64(cursor) + length > i64(bodyEnd)) return -1;
    const end = cursor + <usize>length;
    // A record's attributes are unused.
    cursor++;
    const later = inline.always(readVarint());
    const delta = inline.always(readVarint());
    if (later == OVERLONG || delta <= previous || delta > <i64>lastDelta) return -1;
    previous = delta;
    if (!inline.always(readSpan(index + KEYS, row, base, end))) return -1;
    if (!inline.always(readSpan(index + VALUES, row, base, end))) return -1;
    setInt(load<usize>(index, HEADERS), row, <i32>(cursor - base));
    setInt(load<usize>(index, HEADERS + 4), row, <i32>(end - base));
    store<f64>(laneAt(load<usize>(index, OFFSETS), row), baseOffset + <f64>delta);
    const timestamp = isNaN(appendTime) ? baseTimestamp + <f64>later : appendTime;
    store<f64>(laneAt(load<usize>(index, TIMESTAMPS), row), timestamp);
    cursor = end;
    row += i32(f64(delta) >= from && f64(delta) < to);
  }
  return cursor == bodyEnd ? row : -1;
}

/** Marks the spans that hold a byte which is not ASCII. */
export function markNonAscii(base: usize, starts: usize, ends: usize, count: i32, marks: usize): void {
  for (let row = 0; row < count; row++) {
    let at = base + <usize>intAt(starts, row);
    const end = base + <usize>intAt(ends, row);
    let bytes = i8x16.splat(0);
    for (; at + 16 <= end; at += 16) bytes = v128.or(bytes, v128.load(at));
    const last = i8x16.bitmask(v128.load(at)) & ((1 << i32(end - at)) - 1);
    store<u8>(marks + <usize>row, u8((i8x16.bitmask(bytes) | last) != 0));
  }
}

/** Makes a record of text of each value, in place, and sets its status. With `trims`, it starts after any white space. */
export function valuesAsRecords(
  base: usize,
  starts: usize,
  ends: usize,
  count: i32,
  trims: bool,
  longest: i32,
  statuses: usize,
): void {
  for (let row = 0; row < count; row++) {
    let start = intAt(starts, row);
    const end = max(0, intAt(ends, row));
    store<u8>(statuses + <usize>row, start < 0 ? NULL_MESSAGE : end - start > longest ? TOO_LONG : SOUND);
    for (start = max(0, start); trims && start < end; start++) {
      const byte = <i32>load<u8>(base + <usize>start);
      if (byte > SPACE || (byte != SPACE && byte != LF && byte != CR && byte != TAB)) break;
    }
    setInt(starts, row, start);
    setInt(ends, row, end);
  }
}

/** A vector of text from spans, of which a null starts at -1. */
export function textFromSpans(
  base: usize,
  starts: usize,
  ends: usize,
  count: i32,
  values: usize,
  valid: usize,
): void {
  for (let row = 0; row < count; row++) {
    const start = intAt(starts, row);
    if (start < 0) setText(values, row, 0, 0);
    else setText(values, row, base + <usize>start, <usize>(intAt(ends, row) - start));
    store<u8>(valid + <usize>row, u8(start >= 0));
  }
}

/** Multiplies doubles by `unit`, and makes integers of them in place. A negative one is null. Gives false if any is out of range. */
export function countsFromDoubles(values: usize, valid: usize, count: i32, unit: f64): bool {
  for (let row = 0; row < count; row++) {
    const value = load<f64>(laneAt(values, row)) * unit;
    if (value > f64.MAX_SAFE_INTEGER) return false;
    store<i64>(laneAt(values, row), value < 0 ? 0 : <i64>value);
    store<u8>(valid + <usize>row, u8(value >= 0));
  }
  return true;
}
