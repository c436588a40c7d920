// Moves columns between Arrow's layout and vectors, and picks rows.
import { copyShort, intAt, isValid, laneAt, setInt, setText, textLength, textStart } from './lanes';

/** Expands `count` bits, from bit `offset` on, to a byte each. */
export function unpackBits(bits: usize, offset: i32, count: i32, flags: usize): void {
  const places = i8x16(1, 2, 4, 8, 16, 32, 64, -128, 1, 2, 4, 8, 16, 32, 64, -128);
  const halves = i8x16(0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1);
  let row = 0;
  for (; row + 16 <= count; row += 16) {
    const word = load<u32>(bits + <usize>((offset + row) >> 3)) >> (offset & 7);
    const spread = v128.and(i8x16.swizzle(i32x4.splat(word), halves), places);
    v128.store(flags + <usize>row, i8x16.min_u(spread, i8x16.splat(1)));
  }
  for (; row < count; row++) {
    const bit = offset + row;
    store<u8>(flags + <usize>row, (load<u8>(bits + <usize>(bit >> 3)) >> (<u8>(bit & 7))) & 1);
  }
}

/** Packs bytes of 0 or 1 into bits, and gives the number of zeros. Bits past `count` are zero, up to a multiple of 16. */
export function packBits(flags: usize, count: i32, bits: usize): i32 {
  let ones = 0;
  for (let row = 0; row < count; row += 16) {
    let mask = i8x16.bitmask(i8x16.ne(v128.load(flags + <usize>row), i8x16.splat(0)));
    if (count - row < 16) mask &= (1 << (count - row)) - 1;
    store<u16>(bits + <usize>(row >> 3), <u16>mask);
    ones += popcnt(mask);
  }
  return count - ones;
}

/** Widens signed integers of `width` bytes. One of 16 bytes that does not fit in 8 sets its byte of `marks`. */
export function widen(from: usize, width: i32, valid: usize, count: i32, to: usize, marks: usize): void {
  if (width == 1)
    for (let row = 0; row < count; row++) store<i64>(laneAt(to, row), load<i8>(from + <usize>row));
  else if (width == 2)
    for (let row = 0; row < count; row++) store<i64>(laneAt(to, row), load<i16>(from + ((<usize>row) << 1)));
  else if (width == 4) for (let row = 0; row < count; row++) store<i64>(laneAt(to, row), intAt(from, row));
  else
    for (let row = 0; row < count; row++) {
      const low = load<i64>(from + ((<usize>row) << 4));
      if (load<i64>(from + ((<usize>row) << 4), 8) != low >> 63 && isValid(valid, row))
        store<u8>(marks + <usize>row, 1);
      store<i64>(laneAt(to, row), low);
    }
}

/** The reverse of `widen`. */
export function narrow(from: usize, width: i32, count: i32, to: usize): void {
  if (width == 1)
    for (let row = 0; row < count; row++) store<u8>(to + <usize>row, load<u8>(laneAt(from, row)));
  else if (width == 2)
    for (let row = 0; row < count; row++) store<u16>(to + ((<usize>row) << 1), load<u16>(laneAt(from, row)));
  else if (width == 4) for (let row = 0; row < count; row++) setInt(to, row, load<i32>(laneAt(from, row)));
  else
    for (let row = 0; row < count; row++) {
      const value = load<i64>(laneAt(from, row));
      store<i64>(to + ((<usize>row) << 4), value);
      store<i64>(to + ((<usize>row) << 4), value >> 63, 8);
    }
}

export function zeroNulls(values: usize, valid: usize, count: i32): void {
  for (let row = 0; row < count; row++)
    store<i64>(laneAt(values, row), load<i64>(laneAt(values, row)) & -(<i64>load<u8>(valid + <usize>row)));
}

/** Text from Arrow's offsets, of which the first points at `bytes`. */
export function textFromOffsets(offsets: usize, bytes: usize, count: i32, to: usize): void {
  const base = bytes - <usize>intAt(offsets, 0);
  for (let row = 0; row < count; row++) {
    const start = intAt(offsets, row);
    setText(to, row, base + <usize>start, <usize>(intAt(offsets, row + 1) - start));
  }
}

/** The sum of the lengths of some text. */
export function textBytes(values: usize, count: i32): f64 {
  let total: u64 = 0;
  for (let row = 0; row < count; row++) total += textLength(values, row);
  return <f64>total;
}

/** Lays text end to end, as Arrow does. */
export function textToOffsets(values: usize, count: i32, offsets: usize, bytes: usize): void {
  let at: usize = 0;
  for (let row = 0; row < count; row++) {
    const length = textLength(values, row);
    setInt(offsets, row, <i32>at);
    copyShort(bytes + at, textStart(values, row), length);
    at += length;
  }
  setInt(offsets, count, <i32>at);
}

export function takeLanes(from: usize, rows: usize, count: i32, to: usize): void {
  for (let at = 0; at < count; at++) store<i64>(laneAt(to, at), load<i64>(laneAt(from, intAt(rows, at))));
}

export function takeBytes(from: usize, rows: usize, count: i32, to: usize): void {
  for (let at = 0; at < count; at++) store<u8>(to + <usize>at, load<u8>(from + <usize>intAt(rows, at)));
}

export function takeInts(from: usize, rows: usize, count: i32, to: usize): void {
  for (let at = 0; at < count; at++) setInt(to, at, intAt(from, intAt(rows, at)));
}

/** Makes every negative row number -1, and gives a negative number if there was one. */
export function clampRows(rows: usize, count: i32): i32 {
  let all = 0;
  for (let at = 0; at < count; at++) {
    const row = intAt(rows, at);
    all |= row;
    setInt(rows, at, row | (row >> 31));
  }
  return all;
}

/** Takes values of 1, 2, 4, 8 or 16 bytes. */
export function takeValues(from: usize, width: i32, rows: usize, count: i32, to: usize): void {
  if (width == 1) takeBytes(from, rows, count, to);
  else if (width == 4) takeInts(from, rows, count, to);
  else if (width == 8) takeLanes(from, rows, count, to);
  else if (width == 2)
    for (let at = 0; at < count; at++)
      store<u16>(to + ((<usize>at) << 1), load<u16>(from + ((<usize>intAt(rows, at)) << 1)));
  else
    for (let at = 0; at < count; at++)
      v128.store(to + ((<usize>at) << 4), v128.load(from + ((<usize>intAt(rows, at)) << 4)));
}

/** The places of the bytes that are not zero. Gives how many there are. */
export function findMarked(marks: usize, count: i32, rows: usize): i32 {
  let found = 0;
  for (let row = 0; row < count; row += 16) {
    let mask = i8x16.bitmask(i8x16.ne(v128.load(marks + <usize>row), i8x16.splat(0)));
    for (; mask != 0 && row + ctz(mask) < count; mask &= mask - 1) setInt(rows, found++, row + ctz(mask));
  }
  return found;
}
