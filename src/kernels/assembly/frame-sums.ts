// Moves a frame of time over rows in time order, and keeps each key's counts and sums of small whole numbers.
// A row, like a key, has a pair of doubles for each of `width` calls: a count and a sum.
import { intAt, laneAt } from './lanes';

/** What a call gives, and the kinds of lane that it sums. */
const COUNT = 0;
const MEAN = 1;
const WHOLE_SUM = 2;
const NO_TERMS = 0;
const DOUBLES = 1;

/** Writes one call's pair for each row, `stride` bytes apart. It gives the sum of the terms' sizes, or infinity if one is not whole. */
export function weighRows(
  lanes: usize,
  kind: i32,
  counted: usize,
  count: i32,
  pairs: usize,
  stride: usize,
): f64 {
  let total: f64 = 0;
  let isWhole = true;
  for (let row = 0; row < count; row++, pairs += stride) {
    const isCounted = <i64>load<u8>(counted + <usize>row);
    const lane = kind == NO_TERMS ? 0 : load<i64>(laneAt(lanes, row)) & -isCounted;
    const term = kind == DOUBLES ? reinterpret<f64>(lane) : <f64>lane;
    store<f64>(pairs, <f64>isCounted);
    store<f64>(pairs, term, 8);
    total += abs(term);
    if (term != floor(term)) isWhole = false;
  }
  return isWhole ? total : Infinity;
}

function subtract(sums: usize, pairs: usize, size: usize): void {
  for (let at: usize = 0; at < size; at += 16)
    v128.store(sums + at, f64x2.sub(v128.load(sums + at), v128.load(pairs + at)));
}

/**
 * The first `old` rows only leave the frame. Each of the others enters it, and gets the pairs of its key in `found`.
 * At the end, the rows before `gone` have left.
 */
export function passFrame(
  times: usize,
  ids: usize,
  pairs: usize,
  width: i32,
  old: i32,
  count: i32,
  gone: i32,
  length: f64,
  sums: usize,
  found: usize,
): void {
  const size = (<usize>width) << 4;
  let low = 0;
  for (let row = old, high = old; row < count;) {
    const time = load<f64>(laneAt(times, row));
    for (; load<f64>(laneAt(times, low)) < time - length; low++)
      inline.always(subtract(sums + size * <usize>intAt(ids, low), pairs + size * <usize>low, size));
    do {
      const own = sums + size * <usize>intAt(ids, high);
      for (let at: usize = 0; at < size; at += 16)
        v128.store(own + at, f64x2.add(v128.load(own + at), v128.load(pairs + size * <usize>high + at)));
    } while (++high < count && load<f64>(laneAt(times, high)) == time);
    for (; row < high; row++, found += size) {
      const own = sums + size * <usize>intAt(ids, row);
      for (let at: usize = 0; at < size; at += 16) v128.store(found + at, v128.load(own + at));
    }
  }
  for (; low < gone; low++) subtract(sums + size * <usize>intAt(ids, low), pairs + size * <usize>low, size);
}

/** Makes a call's results of its pairs. A mean is of terms of which `unit` make 1. */
export function frameResults(
  pairs: usize,
  stride: usize,
  count: i32,
  kind: i32,
  unit: f64,
  lanes: usize,
  valid: usize,
): void {
  for (let row = 0; row < count; row++, pairs += stride) {
    const rows = load<f64>(pairs);
    const sum = load<f64>(pairs, 8);
    const lane = laneAt(lanes, row);
    store<u8>(valid + <usize>row, <u8>(kind == COUNT || rows > 0));
    if (kind == MEAN) store<f64>(lane, sum / (select(rows, 1.0, rows > 0) * unit));
    else if (kind == COUNT || kind == WHOLE_SUM) store<i64>(lane, <i64>(kind == COUNT ? rows : sum));
    else store<f64>(lane, sum);
  }
}
