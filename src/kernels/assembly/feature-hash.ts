// The hashing trick, with MurmurHash3 (x86, 32 bits).
import { intAt, isValid, laneAt, setInt, textLength, textStart } from './lanes';
import { writeInteger } from './write-numbers';

/** The text of the integer or the boolean that is being hashed. */
const SPELLING = memory.data(64, 16);
/** The kinds of lane. Any other is an integer. */
const TEXT = 0;
const BOOLEAN = 1;

function scramble(word: u32): u32 {
  return rotl<u32>(word * 0xcc9e2d51, 15) * 0x1b873593;
}

function addWord(hash: u32, word: u32): u32 {
  return rotl<u32>(hash ^ inline.always(scramble(word)), 13) * 5 + 0xe6546b64;
}

function avalanche(hash: u32): u32 {
  hash = (hash ^ (hash >> 16)) * 0x85ebca6b;
  hash = (hash ^ (hash >> 13)) * 0xc2b2ae35;
  return hash ^ (hash >> 16);
}

/** The first `count` bytes at an address, for a count below 4. */
function fewBytes(at: usize, count: usize): u64 {
  return <u64>(load<u32>(at) & ((1 << (<u32>count * 8)) - 1));
}

/** The hash of a prefix's whole words. */
function afterWords(seed: u32, prefix: usize, prefixLength: usize): u32 {
  for (let at: usize = 0; at + 4 <= prefixLength; at += 4) seed = addWord(seed, load<u32>(prefix + at));
  return seed;
}

/** The index of some text after a prefix, given `afterWords` of that. The prefix's other bytes, `pending`, go into the text's first word. */
function indexOf(hash: u32, pending: u64, prefixLength: usize, at: usize, length: usize, size: i32): i32 {
  const carried = prefixLength & 3;
  const shift = <u64>carried * 8;
  for (const end = at + (length & ~3); at < end; at += 4) {
    pending |= (<u64>load<u32>(at)) << shift;
    hash = inline.always(addWord(hash, <u32>pending));
    pending >>= 32;
  }
  pending |= inline.always(fewBytes(at, length & 3)) << shift;
  if (carried + (length & 3) >= 4) {
    hash = inline.always(addWord(hash, <u32>pending));
    pending >>= 32;
  }
  hash ^= inline.always(scramble(<u32>pending)) ^ (<u32>(prefixLength + length));
  const signed = <i32>inline.always(avalanche(hash));
  const remainder = (size & (size - 1)) == 0 ? signed & (size - 1) : signed % size;
  return remainder + (size & (remainder >> 31));
}

/** Gives each string the hash of `prefix` followed by it, modulo `size`. Arrow's `offsets` count from `bytes`. */
export function hashStrings(
  offsets: usize,
  bytes: usize,
  count: i32,
  prefix: usize,
  prefixLength: usize,
  seed: u32,
  size: i32,
  indices: usize,
): void {
  const hash = afterWords(seed, prefix, prefixLength);
  const carry = fewBytes(prefix + (prefixLength & ~3), prefixLength & 3);
  for (let row = 0; row < count; row++) {
    const at = bytes + <usize>intAt(offsets, row);
    const length = <usize>(intAt(offsets, row + 1) - intAt(offsets, row));
    setInt(indices, row, inline.always(indexOf(hash, carry, prefixLength, at, length, size)));
  }
}

/** Like `hashStrings`, from lanes to lanes. An integer or a boolean is hashed as its text, and a null gives -1. */
export function hashLanes(
  values: usize,
  valid: usize,
  kind: i32,
  count: i32,
  prefix: usize,
  prefixLength: usize,
  seed: u32,
  size: i32,
  to: usize,
): void {
  const hash = afterWords(seed, prefix, prefixLength);
  const carry = fewBytes(prefix + (prefixLength & ~3), prefixLength & 3);
  let last: i64 = 0;
  let index = -1;
  for (let row = 0; row < count; row++) {
    const lane = load<i64>(laneAt(values, row));
    if (lane != last || index < 0) {
      let at = SPELLING;
      let length: usize;
      if (kind == TEXT) {
        at = textStart(values, row);
        length = textLength(values, row);
      } else if (kind == BOOLEAN) {
        store<u64>(at, lane ? 0x65757274 : 0x65736c6166); // true, false
        length = lane ? 4 : 5;
      } else length = writeInteger(at, lane) - at;
      index = inline.always(indexOf(hash, carry, prefixLength, at, length, size));
      last = lane;
    }
    store<i64>(laneAt(to, row), isValid(valid, row) ? index : -1);
  }
}

/** The kinds of column that `packFeatures` takes: lanes of indices, or lanes of doubles or of integers that all have one index. */
const INDICES = 0;
const DOUBLES = 1;
const FILTER_MASK = 4095;

/**
 * Gathers each row's entries in the order of the columns, and adds up those that share an index. A column is four integers: its kind,
 * the addresses of its lanes and of its validity, and its index. `filter` is 4,096 zeros. Entries beyond `largest` are left out.
 */
export function packFeatures(
  columns: usize,
  width: i32,
  count: i32,
  largest: f64,
  filter: usize,
  starts: usize,
  indices: usize,
  values: usize,
): void {
  let end = 0;
  for (let row = 0; row < count; row++) {
    const start = end;
    let isAnyLarge = false;
    setInt(starts, row, start);
    for (let column = columns; column < columns + ((<usize>width) << 4); column += 16) {
      const kind = load<i32>(column);
      const lane = laneAt(<usize>load<u32>(column, 4), row);
      let index = load<i32>(column, 12);
      let value: f64 = 1;
      if (kind == INDICES) index = load<i32>(lane);
      else {
        value = kind == DOUBLES ? load<f64>(lane) : <f64>load<i64>(lane);
        if (!isValid(<usize>load<u32>(column, 8), row) || !isFinite(value)) continue;
      }
      if (index < 0) continue;
      // By an index's low bits, the filter has one more than the place of the last such entry. Only one in this row calls for a search.
      let at = intAt(filter, index & FILTER_MASK) > start ? start : end;
      while (at < end && intAt(indices, at) != index) at++;
      if (at < end) value = load<f64>(laneAt(values, at)) + value;
      else {
        setInt(indices, end++, index);
        setInt(filter, index & FILTER_MASK, end);
      }
      store<f64>(laneAt(values, at), value);
      if (abs(value) > largest) isAnyLarge = true;
    }
    if (isAnyLarge) end = dropLarge(indices, values, start, end, largest);
  }
  setInt(starts, count, end);
}

function dropLarge(indices: usize, values: usize, start: i32, end: i32, largest: f64): i32 {
  let kept = start;
  for (let at = start; at < end; at++) {
    const value = load<f64>(laneAt(values, at));
    if (abs(value) > largest) continue;
    setInt(indices, kept, intAt(indices, at));
    store<f64>(laneAt(values, kept++), value);
  }
  return kept;
}
