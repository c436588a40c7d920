// Grouping and aggregates. A column is turned into dictionary codes, the dictionary is sorted, and each row gets the rank of its value.
// Ranks of several columns combine into one, so that groups are numbered in the order of their keys. A null has the first rank.
import { textOrder } from './compute';
import { intAt, isValid, laneAt, setInt, textLength, textStart } from './lanes';

const MIXER: u64 = 0x9e3779b97f4a7c15;
const SIGN: u64 = 0x8000000000000000;
/** Shorter runs are sorted by insertion. */
const FEW = 48;
/** Once a table has more values than stay in the processor's cache, its slots are loaded for this many rows at a time. */
const AHEAD = 32;
const CACHED = 2048;
const HISTOGRAM = memory.data(1024, 16);

function wordAt(words: usize, index: i32): u64 {
  return load<u64>(laneAt(words, index));
}

/** Mixes twice, since keys often differ only in their high bytes or by multiples of a round number. */
function slotOf(word: u64, bits: i32): i32 {
  const mixed = word * MIXER;
  return <i32>(((mixed ^ (mixed >> 32)) * MIXER) >> (<u64>(64 - bits)));
}

/**
 * Ranks integers through a table with an entry for each number in their range, if that has at most `capacity` numbers.
 * Gives the number of ranks, or -1.
 */
export function rankNarrow(
  values: usize,
  valid: usize,
  count: i32,
  table: usize,
  capacity: i32,
  ranks: usize,
): i32 {
  let least = i64.MAX_VALUE;
  let greatest = i64.MIN_VALUE;
  for (let row = 0; row < count; row++) {
    least = min(least, load<i64>(laneAt(values, row)));
    greatest = max(greatest, load<i64>(laneAt(values, row)));
    if (<u64>(greatest - least) >= <u64>(capacity - 1)) return -1;
  }
  const size = count == 0 ? 0 : <i32>(greatest - least) + 2;
  memory.fill(table, 0, (<usize>size) << 2);
  for (let row = 0; row < count; row++) {
    const entry = isValid(valid, row) ? <i32>(load<i64>(laneAt(values, row)) - least) + 1 : 0;
    setInt(ranks, row, entry);
    setInt(table, entry, 1);
  }
  let found = 0;
  for (let entry = 0; entry < size; entry++) {
    const isUsed = intAt(table, entry);
    setInt(table, entry, found);
    found += isUsed;
  }
  for (let row = 0; row < count; row++) setInt(ranks, row, intAt(table, intAt(ranks, row)));
  return found;
}

// The two coders number distinct values from 1 as they are met, and give nulls 0. `table` has 2^`bits` zeros, which is more than
// `count`. They put the value of code n in lane n - 1 of `dictionary`, and give the number of values.

export function codeLongs(
  values: usize,
  valid: usize,
  count: i32,
  table: usize,
  bits: i32,
  dictionary: usize,
  codes: usize,
): i32 {
  let found = 0;
  let last: u64 = 0;
  let code = 0;
  for (let row = 0; row < count; row++) {
    const word = wordAt(values, row);
    if (!isValid(valid, row)) code = 0;
    else if (word != last || code == 0) {
      let slot = slotOf(word, bits);
      while ((code = intAt(table, slot)) != 0 && wordAt(dictionary, code - 1) != word)
        slot = (slot + 1) & ((1 << bits) - 1);
      if (code == 0) {
        store<u64>(laneAt(dictionary, found), word);
        setInt(table, slot, (code = ++found));
      }
      last = word;
    }
    setInt(codes, row, code);
  }
  return found;
}

/** The first `length` bytes at `from`, or 7 if there are more. */
export function headOf(from: usize, length: usize): u64 {
  const bits: u64 = length < 7 ? 8 * length : 56;
  return load<u64>(from) & ((u64(1) << bits) - 1);
}

/** Text of under 8 bytes is its own digest. Longer text is hashed in two chains, which the processor runs side by side. */
function digestOf(from: usize, length: usize): u64 {
  if (length < 8) return inline.always(headOf(from, length)) | (u64(length) << 56);
  let even = u64(length);
  let odd = MIXER;
  for (let at: usize = 0; at < length; at += 16) {
    even = (rotl(even, 31) ^ load<u64>(from + min(at, length - 8))) * MIXER;
    odd = (rotl(odd, 31) ^ load<u64>(from + min(at + 8, length - 8))) * MIXER;
  }
  return (even + rotl(odd, 29)) | SIGN;
}

/** WebAssembly cannot prefetch. These loads do not depend on each other, so the processor waits for them all at once. */
function touchSlots(digests: usize, from: i32, to: i32, table: usize, bits: i32): void {
  let sum = 0;
  for (let row = from; row < to; row++)
    sum += intAt(table, inline.always(slotOf(wordAt(digests, row), bits)));
  setInt(HISTOGRAM, 0, sum);
}

/** `digests` has a lane for each row. */
export function codeTexts(
  values: usize,
  valid: usize,
  count: i32,
  table: usize,
  bits: i32,
  dictionary: usize,
  digests: usize,
  codes: usize,
): i32 {
  // Hashing comes first, so that the loop that probes is short, and several of its cache misses can overlap.
  for (let row = 0; row < count; row++)
    store<u64>(
      laneAt(digests, row),
      inline.always(digestOf(textStart(values, row), textLength(values, row))),
    );
  let found = 0;
  for (let row = 0; row < count; row++) {
    if ((row & (AHEAD - 1)) == 0 && found > CACHED)
      touchSlots(digests, row, min(count, row + AHEAD), table, bits);
    let code = 0;
    if (isValid(valid, row)) {
      const digest = wordAt(digests, row);
      let slot = inline.always(slotOf(digest, bits));
      while ((code = intAt(table, slot)) != 0) {
        const isAlike = wordAt(digests, code - 1) == digest;
        if (isAlike && (digest < SIGN || inline.always(textOrder(values, row, dictionary, code - 1)) == 0))
          break;
        slot = (slot + 1) & ((1 << bits) - 1);
      }
      if (code == 0) {
        // The digests of the dictionary replace those of rows that are done.
        store<u64>(laneAt(dictionary, found), wordAt(values, row));
        store<u64>(laneAt(digests, found), digest);
        setInt(table, slot, (code = ++found));
      }
    }
    setInt(codes, row, code);
  }
  return found;
}

/** Sorts unsigned `words` with their `items`, a byte at a time from the lowest. `spare` has 12 bytes for each. */
function sortWords(words: usize, items: usize, count: i32, spare: usize): void {
  if (count < FEW) {
    for (let next = 1; next < count; next++) {
      const word = wordAt(words, next);
      const item = intAt(items, next);
      let at = next;
      for (; at > 0 && wordAt(words, at - 1) > word; at--) {
        store<u64>(laneAt(words, at), wordAt(words, at - 1));
        setInt(items, at, intAt(items, at - 1));
      }
      store<u64>(laneAt(words, at), word);
      setInt(items, at, item);
    }
    return;
  }
  let varying: u64 = 0;
  for (let at = 1; at < count; at++) varying |= wordAt(words, at) ^ wordAt(words, 0);
  let fromWords = words;
  let fromItems = items;
  let toWords = spare;
  let toItems = laneAt(spare, count);
  for (let shift: u64 = 0; shift < 64; shift += 8) {
    if (((varying >> shift) & 0xff) == 0) continue;
    memory.fill(HISTOGRAM, 0, 1024);
    for (let at = 0; at < count; at++) {
      const byte = (<i32>(wordAt(fromWords, at) >> shift)) & 0xff;
      setInt(HISTOGRAM, byte, intAt(HISTOGRAM, byte) + 1);
    }
    for (let byte = 0, before = 0; byte < 256; byte++) {
      const size = intAt(HISTOGRAM, byte);
      setInt(HISTOGRAM, byte, before);
      before += size;
    }
    for (let at = 0; at < count; at++) {
      const word = wordAt(fromWords, at);
      const byte = (<i32>(word >> shift)) & 0xff;
      const place = intAt(HISTOGRAM, byte);
      setInt(HISTOGRAM, byte, place + 1);
      store<u64>(laneAt(toWords, place), word);
      setInt(toItems, place, intAt(fromItems, at));
    }
    const sortedWords = toWords;
    const sortedItems = toItems;
    toWords = fromWords;
    toItems = fromItems;
    fromWords = sortedWords;
    fromItems = sortedItems;
  }
  if (fromWords == words) return;
  memory.copy(words, fromWords, (<usize>count) << 3);
  memory.copy(items, fromItems, (<usize>count) << 2);
}

/** Puts the places of a dictionary's integers in `order`. It overwrites the dictionary. */
export function sortLongs(dictionary: usize, count: i32, order: usize, spare: usize): void {
  for (let at = 0; at < count; at++) {
    store<u64>(laneAt(dictionary, at), wordAt(dictionary, at) ^ SIGN);
    setInt(order, at, at);
  }
  sortWords(dictionary, order, count, spare);
}

/**
 * Puts the places of a dictionary's text in `order`. It sorts by seven bytes, and then each run of ties by the next seven.
 * `words` has a lane for each value, and `runs` 12 bytes.
 */
export function sortTexts(
  dictionary: usize,
  count: i32,
  order: usize,
  words: usize,
  spare: usize,
  runs: usize,
): void {
  for (let at = 0; at < count; at++) setInt(order, at, at);
  let top = pushRun(runs, 0, count, <u32>sharedLength(dictionary, count));
  while (top > runs) {
    top -= 12;
    const from = load<i32>(top);
    const to = load<i32>(top, 4);
    const depth = load<u32>(top, 8);
    for (let at = from; at < to; at++) {
      const left = textLength(dictionary, intAt(order, at)) - depth;
      const head = inline.always(headOf(textStart(dictionary, intAt(order, at)) + depth, left));
      store<u64>(laneAt(words, at), bswap(head) | (<u64>min<usize>(left, 8)));
    }
    sortWords(laneAt(words, from), order + ((<usize>from) << 2), to - from, spare);
    for (let first = from, at = from + 1; at <= to; at++) {
      if (at < to && wordAt(words, at) == wordAt(words, first)) continue;
      if (at - first > 1) top = pushRun(top, first, at, depth + 7);
      first = at;
    }
  }
}

/** The length of the start that all of some text shares, such as that of addresses on one site. */
export function sharedLength(values: usize, count: i32): usize {
  let shared = count > 0 ? textLength(values, 0) : 0;
  for (let row = 1; row < count && shared > 0; row++) {
    shared = min(shared, textLength(values, row));
    for (let at: usize = 0; at < shared; at += 16) {
      const different = i8x16.ne(
        v128.load(textStart(values, 0) + at),
        v128.load(textStart(values, row) + at),
      );
      if (v128.any_true(different)) shared = min(shared, at + <usize>ctz(i8x16.bitmask(different)));
    }
  }
  return shared;
}

function pushRun(top: usize, from: i32, to: i32, depth: u32): usize {
  store<i32>(top, from);
  store<i32>(top, to, 4);
  store<u32>(top, depth, 8);
  return top + 12;
}

/** Replaces codes by ranks, given the `order` of their dictionary. `table` has room for one more than that. */
export function codesToRanks(
  codes: usize,
  count: i32,
  order: usize,
  size: i32,
  firstRank: i32,
  table: usize,
): void {
  setInt(table, 0, 0);
  for (let at = 0; at < size; at++) setInt(table, intAt(order, at) + 1, firstRank + at);
  for (let row = 0; row < count; row++) setInt(codes, row, intAt(table, intAt(codes, row)));
}

/** Integers that are ordered by `major`, and then by `minor`, which is below `minorRanks`. */
export function combineRanks(major: usize, minor: usize, minorRanks: i32, count: i32, to: usize): void {
  for (let row = 0; row < count; row++)
    store<i64>(laneAt(to, row), <i64>intAt(major, row) * <i64>minorRanks + <i64>intAt(minor, row));
}

export function firstRows(groups: usize, count: i32, rows: usize): void {
  for (let row = count - 1; row >= 0; row--) setInt(rows, intAt(groups, row), row);
}

// The aggregates add to `totals`, which has a lane for each group. They go in row order, so a sum of doubles rounds as DuckDB's does.

export function countValues(groups: usize, valid: usize, count: i32, totals: usize): void {
  for (let row = 0; row < count; row++) {
    const total = laneAt(totals, intAt(groups, row));
    store<i64>(total, load<i64>(total) + <i64>isValid(valid, row));
  }
}

/** Sets the byte of `marks` for each group whose sum overflows, and gives whether any does. */
export function sumLongs(groups: usize, values: usize, count: i32, totals: usize, marks: usize): bool {
  let overflows = false;
  for (let row = 0; row < count; row++) {
    const total = laneAt(totals, intAt(groups, row));
    const value = load<i64>(laneAt(values, row));
    const sum = load<i64>(total) + value;
    if (((load<i64>(total) ^ sum) & (value ^ sum)) < 0) {
      store<u8>(marks + <usize>intAt(groups, row), 1);
      overflows = true;
    }
    store<i64>(total, sum);
  }
  return overflows;
}

export function sumDoubles(groups: usize, values: usize, count: i32, totals: usize): void {
  for (let row = 0; row < count; row++) {
    const total = laneAt(totals, intAt(groups, row));
    store<f64>(total, load<f64>(total) + load<f64>(laneAt(values, row)));
  }
}

/** Sets the byte of each group that has a value. */
export function markGroups(groups: usize, valid: usize, count: i32, marks: usize): void {
  for (let row = 0; row < count; row++)
    if (isValid(valid, row)) store<u8>(marks + <usize>intAt(groups, row), 1);
}

/** Moves each group's entry in `rows` from its first row to the first with its greatest value, or with a `sign` of -1, its least. */
export function findExtremes(
  groups: usize,
  values: usize,
  valid: usize,
  isText: bool,
  sign: i32,
  count: i32,
  rows: usize,
): void {
  for (let row = 0; row < count; row++) {
    const best = intAt(rows, intAt(groups, row));
    const value = load<i64>(laneAt(values, row));
    const held = load<i64>(laneAt(values, best));
    const order = isText ? textOrder(values, row, values, best) : <i32>(value > held) - <i32>(value < held);
    const wins = (<i32>isValid(valid, row)) & ((<i32>(order == sign)) | (<i32>!isValid(valid, best)));
    setInt(rows, intAt(groups, row), select<i32>(row, best, wins));
  }
}

/** For rows in the order of their groups, writes where the rows of each of `size` groups start, and where the last end. */
export function groupOffsets(groups: usize, rows: usize, count: i32, size: i32, offsets: usize): void {
  let group = 0;
  for (let at = 0; at < count; at++)
    while (group <= intAt(groups, intAt(rows, at))) setInt(offsets, group++, at);
  while (group <= size) setInt(offsets, group++, count);
}
