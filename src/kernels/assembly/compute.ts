// Operations on whole vectors. A truth value is the integer 0 or 1. Those that take `marks` set its byte for each row whose result
// they cannot give exactly, such as an overflow, and give whether there was any; DuckDB then decides those rows.
// Lanes of nulls are zero on the way in, and the caller zeroes them after.
import { copyShort, isValid, laneAt, setInt, setText, textLength, textStart } from './lanes';

function longAt(values: usize, row: i32): i64 {
  return load<i64>(laneAt(values, row));
}

function doubleAt(values: usize, row: i32): f64 {
  return load<f64>(laneAt(values, row));
}

/** Whether `value` lies outside -`most` to `most`. */
function exceeds(value: i64, most: i64): bool {
  return <u64>(value + most) > 2 * <u64>most;
}

function mark(marks: usize, row: i32): bool {
  store<u8>(marks + <usize>row, 1);
  return true;
}

export function bothValid(a: usize, b: usize, count: i32, to: usize): void {
  for (let at: usize = 0; at < <usize>count; at += 16)
    v128.store(to + at, v128.and(v128.load(a + at), v128.load(b + at)));
}

/** `sign` is 1 to add and -1 to subtract. */
export function addLongs(
  a: usize,
  b: usize,
  sign: i32,
  most: i64,
  count: i32,
  to: usize,
  marks: usize,
): bool {
  let isAny = false;
  for (let row = 0; row < count; row++) {
    const left = longAt(a, row);
    const right = longAt(b, row) * <i64>sign;
    const sum = left + right;
    if (((left ^ sum) & (right ^ sum)) < 0 || exceeds(sum, most) || right == i64.MIN_VALUE)
      isAny = mark(marks, row);
    store<i64>(laneAt(to, row), sum);
  }
  return isAny;
}

export function multiplyLongs(a: usize, b: usize, most: i64, count: i32, to: usize, marks: usize): bool {
  let isAny = false;
  for (let row = 0; row < count; row++) {
    const product = longAt(a, row) * longAt(b, row);
    if (abs(<f64>longAt(a, row) * <f64>longAt(b, row)) > 9e18 || exceeds(product, most))
      isAny = mark(marks, row);
    store<i64>(laneAt(to, row), product);
  }
  return isAny;
}

/** `operation` counts through add, subtract, multiply and divide. A result that is not finite is left to DuckDB. */
export function computeDoubles(
  operation: i32,
  a: usize,
  b: usize,
  valid: usize,
  count: i32,
  to: usize,
  marks: usize,
): bool {
  for (let at: usize = 0; at < (<usize>count) << 3; at += 16) {
    const left = v128.load(a + at);
    const right = v128.load(b + at);
    if (operation == 0) v128.store(to + at, f64x2.add(left, right));
    else if (operation == 1) v128.store(to + at, f64x2.sub(left, right));
    else if (operation == 2) v128.store(to + at, f64x2.mul(left, right));
    else v128.store(to + at, f64x2.div(left, right));
  }
  let isAny = false;
  for (let row = 0; row < count; row++)
    if (!isFinite(doubleAt(to, row)) && isValid(valid, row)) isAny = mark(marks, row);
  return isAny;
}

/** Each integer over `unit`. Both must be exact as doubles. */
export function longsToDoubles(from: usize, unit: f64, count: i32, to: usize, marks: usize): bool {
  let isAny = false;
  for (let row = 0; row < count; row++) {
    if (exceeds(longAt(from, row), (<i64>1) << 53)) isAny = mark(marks, row);
    store<f64>(laneAt(to, row), <f64>longAt(from, row) / unit);
  }
  return isAny;
}

/** Integers that are ordered as DuckDB orders doubles: the two zeros are equal, and every NaN is one greatest value. */
export function orderDoubles(from: usize, count: i32, to: usize): void {
  for (let row = 0; row < count; row++) {
    const value = doubleAt(from, row);
    const size = reinterpret<i64>(value) & i64.MAX_VALUE;
    store<i64>(laneAt(to, row), value != value ? i64.MAX_VALUE : select<i64>(-size, size, value < 0));
  }
}

// `outcomes` has a bit for each of less, equal and greater that makes the comparison true.

export function compareLongs(a: usize, b: usize, outcomes: i32, count: i32, to: usize): void {
  const ifLess = i64x2.splat(outcomes & 1);
  const ifEqual = i64x2.splat((outcomes >> 1) & 1);
  const ifGreater = i64x2.splat((outcomes >> 2) & 1);
  for (let at: usize = 0; at < (<usize>count) << 3; at += 16) {
    const left = v128.load(a + at);
    const right = v128.load(b + at);
    const unequal = v128.bitselect(ifGreater, ifLess, i64x2.gt_s(left, right));
    v128.store(to + at, v128.bitselect(ifEqual, unequal, i64x2.eq(left, right)));
  }
}

export function compareTexts(a: usize, b: usize, outcomes: i32, count: i32, to: usize): void {
  for (let row = 0; row < count; row++)
    store<i64>(laneAt(to, row), (outcomes >> (1 + inline.always(textOrder(a, row, b, row)))) & 1);
}

/** -1, 0 or 1, by the order of the bytes. */
export function textOrder(a: usize, aRow: i32, b: usize, bRow: i32): i32 {
  const left = textStart(a, aRow);
  const right = textStart(b, bRow);
  const leftLength = textLength(a, aRow);
  const rightLength = textLength(b, bRow);
  const shared = min(leftLength, rightLength);
  for (let at: usize = 0; at < shared; at += 16) {
    const different = i8x16.bitmask(i8x16.ne(v128.load(left + at), v128.load(right + at)));
    if (different == 0) continue;
    const place = at + <usize>ctz(different);
    if (place < shared) return load<u8>(left + place) < load<u8>(right + place) ? -1 : 1;
  }
  return <i32>(leftLength > rightLength) - <i32>(leftLength < rightLength);
}

/** Each text of `a` followed by that of `b`, written to `bytes`. */
export function joinTexts(a: usize, b: usize, count: i32, bytes: usize, to: usize): void {
  for (let row = 0; row < count; row++) {
    const length = textLength(a, row) + textLength(b, row);
    inline.always(copyShort(bytes, textStart(a, row), textLength(a, row)));
    inline.always(copyShort(bytes + textLength(a, row), textStart(b, row), textLength(b, row)));
    setText(to, row, bytes, length);
    bytes += length;
  }
}

/** AND if `decisive` is 0, and OR if it is 1: the value that settles the result even beside a null. */
export function combineTruths(
  a: usize,
  aValid: usize,
  b: usize,
  bValid: usize,
  decisive: i32,
  count: i32,
  to: usize,
  toValid: usize,
): void {
  for (let row = 0; row < count; row++) {
    const hasLeft = <i32>isValid(aValid, row);
    const hasRight = <i32>isValid(bValid, row);
    const isSettled =
      (hasLeft & (<i32>(<i32>longAt(a, row) == decisive))) |
      (hasRight & (<i32>(<i32>longAt(b, row) == decisive)));
    store<i64>(laneAt(to, row), isSettled ^ decisive ^ 1);
    store<u8>(toValid + <usize>row, <u8>(isSettled | (hasLeft & hasRight)));
  }
}

export function findNulls(valid: usize, count: i32, to: usize): void {
  for (let row = 0; row < count; row++) store<i64>(laneAt(to, row), <i64>!isValid(valid, row));
}

/** The lane of `a` where the condition is true, and else that of `b`. */
export function chooseLanes(
  condition: usize,
  a: usize,
  aValid: usize,
  b: usize,
  bValid: usize,
  count: i32,
  to: usize,
  toValid: usize,
): void {
  for (let row = 0; row < count; row++) {
    const isTrue = longAt(condition, row) != 0;
    store<i64>(laneAt(to, row), select<i64>(longAt(a, row), longAt(b, row), isTrue));
    store<u8>(toValid + <usize>row, <u8>isValid(select<usize>(aValid, bValid, isTrue), row));
  }
}

/** The numbers of the rows whose lane is 1. Gives how many there are. */
export function selectTrue(condition: usize, count: i32, rows: usize): i32 {
  let found = 0;
  for (let row = 0; row < count; row++) {
    setInt(rows, found, row);
    found += <i32>longAt(condition, row);
  }
  return found;
}

/** The highest multiple of `step` at or below each time, divided by `unit`. Times that are infinite, or nearly so, are left to DuckDB. */
export function floorTimes(times: usize, step: i64, unit: i64, count: i32, to: usize, marks: usize): bool {
  let result: i64 = 0;
  let isAny = false;
  let floor: i64 = 0;
  for (let row = 0; row < count; row++) {
    const time = longAt(times, row);
    // Neighbouring rows mostly share their window, which saves a division.
    if (<u64>(time - floor) >= <u64>step) {
      if (exceeds(time, (<i64>1) << 60)) isAny = mark(marks, row);
      else floor = time - (((time % step) + step) % step);
      result = floor / unit;
    }
    store<i64>(laneAt(to, row), result);
  }
  return isAny;
}

/** The `TimePart` of each time. Times that are infinite, or nearly so, are left to DuckDB. */
export function timeParts(
  times: usize,
  unit: i64,
  length: i32,
  first: i32,
  atEpoch: i32,
  count: i32,
  to: usize,
  marks: usize,
): bool {
  let isAny = false;
  let floor: i64 = 0;
  let part = <i64>atEpoch;
  for (let row = 0; row < count; row++) {
    const time = longAt(times, row);
    if (<u64>(time - floor) >= <u64>unit) {
      if (exceeds(time, (<i64>1) << 60)) isAny = mark(marks, row);
      else {
        const units = time / unit - <i64>(time % unit < 0);
        floor = units * unit;
        part = first + ((<i32>(units % length) + length + atEpoch - first) % length);
      }
    }
    store<i64>(laneAt(to, row), part);
  }
  return isAny;
}

/** Repeats each row for every window that holds it, earliest first, given the `latest` start. Gives the number of repeats. */
export function hop(
  times: usize,
  latest: usize,
  size: i64,
  slide: i64,
  count: i32,
  rows: usize,
  starts: usize,
): i32 {
  const reach = ((size - 1) / slide) * slide;
  let found = 0;
  for (let row = 0; row < count; row++) {
    for (let start = longAt(latest, row) - reach; start <= longAt(latest, row); start += slide) {
      if (start + size <= longAt(times, row)) continue;
      setInt(rows, found, row);
      store<i64>(laneAt(starts, found++), start);
    }
  }
  return found;
}

/** Times as doubles that count microseconds, of which there must be some. `range` gets the four numbers of `TimeRange`. */
export function eventTimes(from: usize, unit: f64, count: i32, to: usize, range: usize): void {
  let least = longAt(from, 0);
  let highest = least;
  let mostBehind: u64 = 0;
  let mostAhead: u64 = 0;
  for (let row = 0; row < count; row++) {
    const time = longAt(from, row);
    const next = max(highest, time);
    least = min(least, time);
    mostAhead = max(mostAhead, <u64>(next - highest));
    mostBehind = max(mostBehind, <u64>(next - time));
    highest = next;
    store<f64>(laneAt(to, row), <f64>time * unit);
  }
  store<f64>(range, <f64>least * unit);
  store<f64>(range, <f64>highest * unit, 8);
  store<f64>(range, <f64>mostBehind * unit, 16);
  store<f64>(range, <f64>mostAhead * unit, 24);
}
