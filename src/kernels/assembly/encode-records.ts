// Partitions Kafka's records, and writes them in format 2. `../encode-records.ts` lays out the columns.
import { copyShort, intAt, isValid, laneAt, setInt, textLength, textStart } from './lanes';

// The columns are seven addresses: the lanes and the validity of the keys, of the values and of the headers, and then the timestamps.
// Lanes at 0 are all null, and timestamps at 0 are all -1.
const KEYS = 0;
const VALUES = 8;
const HEADERS = 16;
const TIMESTAMPS = 24;

/** `RECORD_OVERHEAD` of `../encode-records.ts`. */
const OVERHEAD = 32;

/** What a refused row has in place of a partition. The numbers follow `CAUSES` of `../encode-records.ts`. */
enum Refusal {
  TooLarge = -1,
  NoKey = -2,
  NoTime = -3,
}

/** It is -1 for a null. */
function lengthOf(column: usize, row: i32): i32 {
  const lanes = load<usize>(column);
  return lanes != 0 && isValid(load<usize>(column, 4), row) ? <i32>textLength(lanes, row) : -1;
}

function timestampOf(columns: usize, row: i32): f64 {
  const lanes = load<usize>(columns, TIMESTAMPS);
  return lanes == 0 ? -1 : load<f64>(laneAt(lanes, row));
}

/** Microseconds as whole milliseconds, in doubles. A time that is null or before 1970 becomes NaN. */
export function recordTimestamps(values: usize, valid: usize, count: i32, to: usize): void {
  for (let row = 0; row < count; row++) {
    const micros = <f64>load<i64>(laneAt(values, row));
    store<f64>(laneAt(to, row), isValid(valid, row) && micros >= 0 ? floor(micros / 1000) : NaN);
  }
}

/** MurmurHash2, with the seed of Java's client. */
function murmur2(at: usize, length: usize): u32 {
  const mix: u32 = 0x5bd1e995;
  let hash: u32 = 0x9747b28c ^ (<u32>length);
  for (; length >= 4; length -= 4, at += 4) {
    const word = load<u32>(at) * mix;
    hash = (hash * mix) ^ ((word ^ (word >> 24)) * mix);
  }
  if (length > 0) hash = (hash ^ (load<u32>(at) & ((1 << (8 * <u32>length)) - 1))) * mix;
  hash = (hash ^ (hash >> 13)) * mix;
  return hash ^ (hash >> 15);
}

/** Sets each record's size to no less than what it takes in a batch, and gives their sum. */
export function recordSizes(columns: usize, count: i32, sizes: usize): f64 {
  let total: i64 = 0;
  for (let row = 0; row < count; row++) {
    const key = max(0, inline.always(lengthOf(columns + KEYS, row)));
    const value = max(0, inline.always(lengthOf(columns + VALUES, row)));
    const size = OVERHEAD + key + value + max(0, inline.always(lengthOf(columns + HEADERS, row)));
    setInt(sizes, row, size);
    total += size;
  }
  return <f64>total;
}

/**
 * Gives each row its partition or a `Refusal`: by its key as Java's client does, or without one, the next in turn after `turn`.
 * It returns how many took turns.
 */
export function partitionRecords(
  columns: usize,
  sizes: usize,
  count: i32,
  partitions: u32,
  turn: u32,
  largest: i32,
  needsKey: bool,
  chosen: usize,
): i32 {
  let keyless: u32 = 0;
  for (let row = 0; row < count; row++) {
    const key = inline.always(lengthOf(columns + KEYS, row));
    let partition: i32;
    if (intAt(sizes, row) > largest) partition = Refusal.TooLarge;
    else if (key < 0 && needsKey) partition = Refusal.NoKey;
    else if (isNaN(inline.always(timestampOf(columns, row)))) partition = Refusal.NoTime;
    else if (key < 0) partition = (turn + ++keyless) % partitions;
    else partition = (murmur2(textStart(load<usize>(columns, KEYS), row), key) & 0x7fffffff) % partitions;
    setInt(chosen, row, partition);
  }
  return keyless;
}

/** A stable counting sort of the rows that have a partition. `ends` must start as zeros, and gets where each partition's rows end. */
export function sortByPartition(chosen: usize, count: i32, partitions: i32, ends: usize, rows: usize): void {
  for (let row = 0; row < count; row++) {
    const partition = intAt(chosen, row);
    if (partition >= 0) setInt(ends, partition, intAt(ends, partition) + 1);
  }
  for (let partition = 0, start = 0; partition < partitions; partition++) {
    const size = intAt(ends, partition);
    setInt(ends, partition, start);
    start += size;
  }
  for (let row = 0; row < count; row++) {
    const partition = intAt(chosen, row);
    if (partition < 0) continue;
    setInt(rows, intAt(ends, partition), row);
    setInt(ends, partition, intAt(ends, partition) + 1);
  }
}

/** How many of `rows` fit in `room` bytes, but at least one. */
export function fittingRecords(sizes: usize, rows: usize, count: i32, room: i32): i32 {
  room -= intAt(sizes, intAt(rows, 0));
  let taken = 1;
  while (taken < count && (room -= intAt(sizes, intAt(rows, taken))) >= 0) taken++;
  return taken;
}

function writeSpan(at: usize, column: usize, row: i32, length: i32): usize {
  if (length <= 0) return at;
  inline.always(copyShort(at, textStart(load<usize>(column), row), length));
  return at + <usize>length;
}

function zigzag(value: i64): u64 {
  return <u64>((value << 1) ^ (value >> 63));
}

function varintSize(value: i64): i32 {
  return <i32>(<u32>(70 - clz(inline.always(zigzag(value)) | 1)) / 7);
}

function writeVarint(at: usize, value: i64): usize {
  let rest = inline.always(zigzag(value));
  for (; rest >= 0x80; rest >>= 7) store<u8>(at++, (<u8>rest) | 0x80);
  store<u8>(at, <u8>rest);
  return at + 1;
}

/** Writes a record for each of `rows`, and gives the address after the last. `times` gets their first and their greatest timestamp. */
export function writeRecords(columns: usize, rows: usize, count: i32, at: usize, times: usize): usize {
  const base = timestampOf(columns, intAt(rows, 0));
  let greatest = base;
  for (let delta = 0; delta < count; delta++) {
    const row = intAt(rows, delta);
    const timestamp = inline.always(timestampOf(columns, row));
    if (timestamp > greatest) greatest = timestamp;
    const later = <i64>timestamp - <i64>base;
    const key = inline.always(lengthOf(columns + KEYS, row));
    const value = inline.always(lengthOf(columns + VALUES, row));
    const header = inline.always(lengthOf(columns + HEADERS, row));
    const deltas = inline.always(varintSize(later)) + inline.always(varintSize(delta));
    const lengths = inline.always(varintSize(key)) + inline.always(varintSize(value));
    at = inline.always(writeVarint(at, 1 + deltas + lengths + max(0, key) + max(0, value) + max(1, header)));
    store<u8>(at++, 0); // attributes
    at = inline.always(writeVarint(at, later));
    at = inline.always(writeVarint(at, delta));
    at = inline.always(writeSpan(inline.always(writeVarint(at, key)), columns + KEYS, row, key));
    at = inline.always(writeSpan(inline.always(writeVarint(at, value)), columns + VALUES, row, value));
    if (header > 0) at = writeSpan(at, columns + HEADERS, row, header);
    else store<u8>(at++, 0);
  }
  store<f64>(times, base);
  store<f64>(times, greatest, 8);
  return at;
}
