// Numbers the groups of rows that come as several runs, each in the order of its keys. It reads every run once, from its start.
import { textOrder } from './compute';
import { headOf, sharedLength } from './group';
import { intAt, isValid, laneAt, setInt, textLength, textStart } from './lanes';

const SIGN: u64 = 0x8000000000000000;
/** A key is described by the address of its values, the address of its flags, and whether it is text, in 32 bits each. */
const KEY_BYTES: usize = 12;

/** Whether every row has the same lane and flag as the first. */
export function isConstant(values: usize, valid: usize, count: i32): bool {
  for (let row = 1; row < count; row++)
    if (load<u64>(laneAt(values, row)) != load<u64>(values) || isValid(valid, row) != isValid(valid, 0))
      return false;
  return true;
}

/** A word for each value, such that a lesser word means a lesser value. Only values whose words are equal need a closer look. */
export function prefixWords(values: usize, valid: usize, isText: bool, count: i32, words: usize): void {
  const depth = isText ? sharedLength(values, count) : 0;
  for (let row = 0; row < count; row++) {
    const word = isText
      ? bswap(inline.always(headOf(textStart(values, row) + depth, textLength(values, row) - depth)))
      : load<u64>(laneAt(values, row)) ^ SIGN;
    store<u64>(laneAt(words, row), isValid(valid, row) ? word : 0);
  }
}

/** -1, 0 or 1, with nulls first. */
function compareRows(keys: usize, keysEnd: usize, a: i32, b: i32): i32 {
  for (let key = keys; key < keysEnd; key += KEY_BYTES) {
    const values = <usize>load<u32>(key);
    const valid = <usize>load<u32>(key, 4);
    let order = <i32>isValid(valid, a) - <i32>isValid(valid, b);
    if (order == 0 && load<u32>(key, 8) != 0) order = inline.always(textOrder(values, a, values, b));
    else if (order == 0) {
      const left = load<i64>(laneAt(values, a));
      const right = load<i64>(laneAt(values, b));
      order = <i32>(left > right) - <i32>(left < right);
    }
    if (order != 0) return order;
  }
  return 0;
}

/**
 * `heads` and `ends` bound the runs, none of which is empty, and `tied` has room for a number for each. It writes each row's group
 * and each group's first row. Gives the number of groups, or -1 if a run is out of order.
 */
export function mergeRuns(
  keys: usize,
  keyCount: i32,
  words: usize,
  heads: usize,
  ends: usize,
  runs: i32,
  tied: usize,
  groups: usize,
  firsts: usize,
): i32 {
  const keysEnd = keys + <usize>keyCount * KEY_BYTES;
  let found = 0;
  let last: u64 = 0;
  while (runs > 0) {
    let least = u64.MAX_VALUE;
    for (let run = 0; run < runs; run++) least = min(least, load<u64>(laneAt(words, intAt(heads, run))));
    let candidates = 0;
    for (let run = 0; run < runs; run++) {
      setInt(tied, candidates, run);
      candidates += <i32>(load<u64>(laneAt(words, intAt(heads, run))) == least);
    }
    let equal = 1;
    for (let at = 1; at < candidates; at++) {
      const run = intAt(tied, at);
      const order = inline.always(
        compareRows(keys, keysEnd, intAt(heads, run), intAt(heads, intAt(tied, 0))),
      );
      if (order < 0) equal = 0;
      if (order <= 0) setInt(tied, equal++, run);
    }
    const first = intAt(heads, intAt(tied, 0));
    if (found > 0 && least <= last && compareRows(keys, keysEnd, first, intAt(firsts, found - 1)) <= 0)
      return -1;
    last = least;
    setInt(firsts, found, first);
    // Going from the last, a run that has ended can be removed without moving those that are still to be advanced.
    while (equal > 0) {
      const run = intAt(tied, --equal);
      const row = intAt(heads, run);
      setInt(groups, row, found);
      setInt(heads, run, row + 1);
      if (row + 1 < intAt(ends, run)) continue;
      runs--;
      for (let later = run; later < runs; later++) {
        setInt(heads, later, intAt(heads, later + 1));
        setInt(ends, later, intAt(ends, later + 1));
      }
    }
    found++;
  }
  return found;
}
