// Parquet's encodings. Each kernel that reads goes no further than `end`, passes over `skip` values, and then writes `count` of them.
import { copyShort, laneAt, setText, textLength, textStart } from './lanes';

/** The Julian day of 1970-01-01. */
const EPOCH_DAY: i64 = 2440588;
const NANOS_IN_A_DAY: i64 = 86400000000000;

/** The lane of a value that is out of the kernels' range, until `markUncovered` finds its row. */
const UNCOVERED = i64.MIN_VALUE;
let hasUncovered = false;

function uncovered(): i64 {
  hasUncovered = true;
  return UNCOVERED;
}

// The run of the RLE and bit-packing hybrid that `nextRun` found.
let runStart: usize = 0;
let runEnd: usize = 0;
let runIsPacked = false;

/** Gives the number of values in the run at `from`, or 0 if it is damaged. */
function nextRun(from: usize, end: usize, width: i32): i32 {
  let header: u64 = 0;
  for (let shift: u64 = 0; ; shift += 7) {
    if (from >= end || shift > 28) return 0;
    const byte = <u64>load<u8>(from++);
    header |= (byte & 127) << shift;
    if (byte < 128) break;
  }
  runIsPacked = (header & 1) != 0;
  const count = runIsPacked ? (header >> 1) << 3 : header >> 1;
  const bytes = runIsPacked ? (header >> 1) * <u64>width : <u64>((width + 7) >> 3);
  if (count > <u64>i32.MAX_VALUE || bytes > <u64>(end - from)) return 0;
  runStart = from;
  runEnd = from + <usize>bytes;
  return <i32>count;
}

/** Reads hybrid runs of one bit, as a byte each. Gives how many of the skipped bits were set, or -1 if the runs are damaged. */
export function readBitRuns(from: usize, end: usize, skip: i32, count: i32, to: usize): i32 {
  let ones = 0;
  for (; count > 0; from = runEnd) {
    const length = nextRun(from, end, 1);
    if (length == 0) return -1;
    const start = runStart;
    const first = min(skip, length);
    const taken = min(count, length - first);
    if (runIsPacked) {
      for (let at = 0; at < first; at += 8)
        ones += popcnt((<i32>load<u8>(start + <usize>(at >> 3))) & ((1 << min(8, first - at)) - 1));
      for (let at = 0; at < taken; at++) {
        const bit = first + at;
        store<u8>(to + <usize>at, ((<i32>load<u8>(start + <usize>(bit >> 3))) >> (bit & 7)) & 1);
      }
    } else {
      const value = load<u8>(start);
      if (value > 1) return -1;
      ones += first * <i32>value;
      memory.fill(to, value, <usize>taken);
    }
    skip -= first;
    count -= taken;
    to += <usize>taken;
  }
  return ones;
}

/** The sum of bytes that are each 0 or 1. */
export function countSet(flags: usize, count: i32): i32 {
  let ones = 0;
  let row = 0;
  for (; row + 8 <= count; row += 8) ones += <i32>popcnt(load<u64>(flags + <usize>row));
  for (; row < count; row++) ones += <i32>load<u8>(flags + <usize>row);
  return ones;
}

/** Reads a bit width and hybrid runs of indexes, and writes the dictionary's lane for each, and unless `codes` is 0, the index in 32 bits. Gives false if they are damaged. */
export function readIndexed(
  from: usize,
  end: usize,
  skip: i32,
  count: i32,
  dictionary: usize,
  entries: u32,
  to: usize,
  codes: usize,
): bool {
  if (from >= end) return false;
  const width = <i32>load<u8>(from++);
  if (width > 32) return false;
  const mask = ((<u64>1) << (<u64>width)) - 1;
  const origin = to;
  for (; count > 0; from = runEnd) {
    const length = nextRun(from, end, width);
    if (length == 0) return false;
    const start = runStart;
    const first = min(skip, length);
    const taken = min(count, length - first);
    const full = laneAt(to, taken);
    if (runIsPacked) {
      for (let bit = <u64>first * <u64>width; to < full; to += 8, bit += <u64>width) {
        const index = <u32>((load<u64>(start + <usize>(bit >> 3)) >> (bit & 7)) & mask);
        if (index >= entries) return false;
        store<u64>(to, load<u64>(dictionary + ((<usize>index) << 3)));
        if (codes) store<u32>(codes + ((to - origin) >> 1), index);
      }
    } else {
      let index: u32 = 0;
      for (let at = runEnd; at > start; at--) index = (index << 8) | load<u8>(at - 1);
      if (index >= entries || <u64>index > mask) return false;
      const lane = load<u64>(dictionary + ((<usize>index) << 3));
      for (; to < full; to += 8) {
        store<u64>(to, lane);
        if (codes) store<u32>(codes + ((to - origin) >> 1), index);
      }
    }
    skip -= first;
    count -= taken;
  }
  return true;
}

/**
 * Reads strings that each follow their length. Gives where the last one ends, or 0 if one is cut short. The lengths of those that are
 * written become zeros, so that one check of UTF-8 covers them all.
 */
export function readByteArrays(from: usize, end: usize, skip: i32, count: i32, to: usize): usize {
  for (let row = -skip; row < count; row++) {
    if (end - from < 4) return 0;
    const length = <usize>load<u32>(from);
    if (length > end - from - 4) return 0;
    if (row >= 0) {
      store<u32>(from, 0);
      inline.always(setText(to, row, from + 4, length));
    }
    from += 4 + length;
  }
  return from;
}

/** Reads signed big-endian integers of `width` bytes. One that does not fit in 8 is uncovered. */
export function readBigEndian(from: usize, width: i32, count: i32, to: usize): void {
  const excess = max(0, width - 8);
  const unused = <i64>((8 - width + excess) << 3);
  for (let row = 0; row < count; row++, from += <usize>width) {
    const value = bswap<i64>(load<i64>(from + <usize>excess)) >> unused;
    let fits = true;
    for (let at = 0; at < excess; at++) if (<i64>load<i8>(from + <usize>at) != value >> 63) fits = false;
    store<i64>(laneAt(to, row), fits ? value : uncovered());
  }
}

/** Reads INT96 times, which are nanoseconds of the day and a Julian day, as microseconds. One that is out of range is uncovered. */
export function readInt96(from: usize, count: i32, to: usize): void {
  for (let row = 0; row < count; row++, from += 12) {
    const nanos = load<i64>(from);
    const day = <i64>load<u32>(from, 8);
    const fits = nanos >= 0 && nanos < NANOS_IN_A_DAY && day < 1 << 24;
    store<i64>(
      laneAt(to, row),
      fits ? (day - EPOCH_DAY) * (NANOS_IN_A_DAY / 1000) + nanos / 1000 : uncovered(),
    );
  }
}

export function uncoverOutside(values: usize, count: i32, least: i64, most: i64): void {
  for (let row = 0; row < count; row++)
    if (<u64>(load<i64>(laneAt(values, row)) - least) > <u64>(most - least))
      store<i64>(laneAt(values, row), uncovered());
}

export function millisToMicros(values: usize, count: i32): void {
  for (let row = 0; row < count; row++) {
    const value = load<i64>(laneAt(values, row));
    if (value != UNCOVERED) store<i64>(laneAt(values, row), value * 1000);
  }
}

/** Rounds toward zero, as DuckDB does. */
export function nanosToMicros(values: usize, count: i32): void {
  for (let row = 0; row < count; row++) {
    const value = load<i64>(laneAt(values, row));
    if (value != UNCOVERED) store<i64>(laneAt(values, row), value / 1000);
  }
}

/** For the column that was read last: zeroes each uncovered lane, sets its row's byte of `marks`, and gives whether there was any. */
export function markUncovered(values: usize, count: i32, marks: usize): bool {
  if (!hasUncovered) return false;
  hasUncovered = false;
  let found = false;
  for (let row = 0; row < count; row++) {
    if (load<i64>(laneAt(values, row)) != UNCOVERED) continue;
    store<i64>(laneAt(values, row), 0);
    store<u8>(marks + <usize>row, 1);
    found = true;
  }
  return found;
}

/** Moves the first `present` lanes to the rows that are valid, and zeroes the others. */
export function spreadLanes(values: usize, valid: usize, count: i32, present: i32): void {
  for (let row = count - 1; row >= present; row--) {
    const flag = <i32>load<u8>(valid + <usize>row);
    present -= flag;
    store<i64>(laneAt(values, row), load<i64>(laneAt(values, present)) & -(<i64>flag));
  }
}

/** Writes each string after its length. */
export function writeByteArrays(values: usize, count: i32, to: usize): void {
  for (let row = 0; row < count; row++) {
    const length = textLength(values, row);
    store<u32>(to, <u32>length);
    inline.always(copyShort(to + 4, textStart(values, row), length));
    to += 4 + length;
  }
}
