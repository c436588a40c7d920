// Finds the values of JSON objects. DuckDB's reading defines what is right, so a record that is anything but plain JSON is left to it.
import { intAt, laneAt, setInt, setText } from './lanes';
import {
  BACKSLASH,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  CR,
  LF,
  OPEN_ARRAY,
  OPEN_OBJECT,
  QUOTE,
  SPACE,
  TAB,
} from './records';

/** What the scanners give for an address when they give up. It lies past every record. */
const GAVE_UP: usize = 0x7fffffff;
const MOST_DEPTH = 32;
const MINUS = 0x2d;
const ZERO = 0x30;
const TRUE: u32 = 0x65757274;
const ALSE: u32 = 0x65736c61;
const NULL: u32 = 0x6c6c756e;

// A key is described by five 32-bit numbers: the address and the length of `"key":`, the addresses of its vector's values and
// validity, which are 0 if it is not wanted, and whether its column is text.
const KEY_BYTES: usize = 20;

/** What is done about a key that is not expected. The numbers are places in `OTHER_KEYS` of `../decode-text.ts`. */
enum OtherKeys {
  Ignore,
  Count,
  Uncover,
  UncoverOtherCase,
}

const MOST_OTHER_KEYS = 256;
// A counted key has four 32-bit numbers: the address and the length of `"key"`, how many records have it, and the last of them.
const COUNTED_BYTES: usize = 16;
/** The counted keys, and then one with no address. */
const COUNTED = memory.data(16 * (MOST_OTHER_KEYS + 1), 16);
/** The lanes of the wanted keys that the present record has in another case. */
const OTHER_CASE_LANES = memory.data(4 * MOST_OTHER_KEYS, 16);
let otherCaseCount = 0;

/** Whether the string that was last scanned has an escape. */
let hasEscape = false;
/** Where the next string that has escapes is copied to. */
let scratch: usize = 0;

function byteAt(at: usize): i32 {
  return <i32>load<u8>(at);
}

/**
 * Fills the vector of each wanted key with the text of its values. The vectors must start as nulls. A record that it cannot read
 * exactly is marked in `uncovered`, and none of its keys is counted. Strings that have escapes are copied to `scratchAt`, and the end
 * of those copies is returned.
 */
export function findMembers(
  base: usize,
  starts: usize,
  ends: usize,
  statuses: usize,
  count: i32,
  keys: usize,
  keyCount: i32,
  otherKeys: i32,
  uncovered: usize,
  scratchAt: usize,
): usize {
  scratch = scratchAt;
  store<u32>(COUNTED, 0);
  const keysEnd = keys + KEY_BYTES * <usize>keyCount;
  for (let row = 0; row < count; row++) {
    if (load<u8>(statuses + <usize>row) != 0) continue;
    const end = base + <usize>intAt(ends, row);
    const at = base + <usize>intAt(starts, row);
    const isRead =
      at < end &&
      byteAt(at) == OPEN_OBJECT &&
      (inline.always(readPlainRecord(at, end, keys, keysEnd, row)) ||
        readRecord(at, end, keys, keysEnd, otherKeys, row));
    if (isRead) continue;
    store<u8>(uncovered + <usize>row, 1);
    for (let entry = COUNTED; load<u32>(entry) != 0; entry += COUNTED_BYTES)
      if (load<i32>(entry, 12) == row) store<i32>(entry, load<i32>(entry, 8) - 1, 8);
  }
  return scratch;
}

/** Where `findMembers` has left the keys that it counted. */
export function countedKeys(): usize {
  return COUNTED;
}

/** Gives false if there is no room for one more key. */
function countKey(at: usize, length: usize, row: i32): bool {
  let entry = COUNTED;
  for (; load<u32>(entry) != 0; entry += COUNTED_BYTES) {
    if (load<usize>(entry, 4) != length || !equalBytes(at, load<usize>(entry), length)) continue;
    store<i32>(entry, load<i32>(entry, 8) + <i32>(load<i32>(entry, 12) != row), 8);
    store<i32>(entry, row, 12);
    return true;
  }
  if (entry == COUNTED + COUNTED_BYTES * MOST_OTHER_KEYS) return false;
  v128.store(entry, i32x4(<i32>at, <i32>length, 1, row));
  store<u32>(entry + COUNTED_BYTES, 0);
  return true;
}

function folded(byte: i32): i32 {
  return <u32>(byte - 0x41) < 26 ? byte | 0x20 : byte;
}

/** Notes each wanted key that this one equals but for its case. Gives false if there is no room to. */
function noteOtherCase(at: usize, length: usize, keys: usize, keysEnd: usize, row: i32): bool {
  for (let key = keys; key < keysEnd; key += KEY_BYTES) {
    if (load<usize>(key, 4) != length + 1 || load<usize>(key, 8) == 0) continue;
    let same: usize = 1;
    while (same < length && folded(byteAt(at + same)) == folded(byteAt(load<usize>(key) + same))) same++;
    if (same < length) continue;
    if (otherCaseCount == MOST_OTHER_KEYS) return false;
    setInt(OTHER_CASE_LANES, otherCaseCount++, <i32>laneAt(load<usize>(key, 8), row));
  }
  return true;
}

function readRecord(at: usize, end: usize, keys: usize, keysEnd: usize, otherKeys: i32, row: i32): bool {
  otherCaseCount = 0;
  // Records mostly have their keys in the order of the columns.
  let expected = keys;
  let latest = keys;
  let inOrder = true;
  while (true) {
    at = inline.always(skipSpace(at + 1, end));
    let key = expected;
    const length: usize = key < keysEnd ? load<usize>(key, 4) : 0;
    if (length != 0 && at + length < end && inline.always(equalBytes(at, load<usize>(key), length))) {
      at += length;
    } else {
      const keyEnd = at < end && byteAt(at) == QUOTE ? stringEnd(at, end) : GAVE_UP;
      if (keyEnd >= end || hasEscape) break;
      for (key = keys; key < keysEnd; key += KEY_BYTES)
        if (load<usize>(key, 4) == keyEnd - at + 1 && equalBytes(at, load<usize>(key), keyEnd - at)) break;
      if (key == keysEnd) {
        if (otherKeys == OtherKeys.Uncover) break;
        if (otherKeys == OtherKeys.Count && !countKey(at, keyEnd - at, row)) break;
        if (otherKeys == OtherKeys.UncoverOtherCase && !noteOtherCase(at, keyEnd - at, keys, keysEnd, row))
          break;
      }
      at = skipSpace(keyEnd, end);
      if (at >= end || byteAt(at++) != COLON) break;
    }
    const start = inline.always(skipSpace(at, end));
    if (start >= end) break;
    const lead = byteAt(start);
    at =
      lead == QUOTE
        ? inline.always(stringEnd(start, end))
        : lead <= ZERO + 9
          ? inline.always(numberEnd(start, end))
          : valueEnd(start, end, 0);
    if (at >= end) break;

    if (key < keysEnd) {
      expected = key + KEY_BYTES;
      if (key < latest) inOrder = false;
      else latest = expected;
      const values: usize = load<usize>(key, 8);
      if (values != 0) {
        // A key that comes twice is left to DuckDB. Until the record is done, a null that was met has an address.
        if (!inOrder && load<u32>(laneAt(values, row)) != 0) break;
        let from = start;
        let to = at;
        if (lead == QUOTE) {
          from++;
          to--;
          if (hasEscape) {
            const copy = scratch;
            scratch = unescape(from, to, scratch);
            from = copy;
            to = scratch;
          }
        } else if (lead == 0x6e) to = from;
        else if (!keepsSpelling(start, at, load<usize>(key, 16) != 0)) break;
        setText(values, row, from, to - from);
        store<u8>(load<usize>(key, 12) + <usize>row, <u8>(lead != 0x6e));
      }
    }
    at = inline.always(skipSpace(at, end));
    if (at < end && byteAt(at) == COMMA) continue;
    for (let noted = 0; noted < otherCaseCount; noted++)
      if (load<u32>(intAt(OTHER_CASE_LANES, noted)) == 0) return false;
    return at < end && byteAt(at) == CLOSE_OBJECT && skipSpace(at + 1, end) == end;
  }
  return false;
}

/**
 * The fast path, for a flat record that has all the keys in their order, and no escape. If it gives false, it has set only
 * the values of members that come first in the record, as the general loop will.
 */
function readPlainRecord(at: usize, end: usize, keys: usize, keysEnd: usize, row: i32): bool {
  for (let key = keys; key < keysEnd; key += KEY_BYTES) {
    if (byteAt(++at) == SPACE) at++;
    const length = load<usize>(key, 4);
    if (at + length >= end || !inline.always(equalBytes(at, load<usize>(key), length))) return false;
    at += length;
    if (byteAt(at) == SPACE) at++;
    let from = at;
    const lead = byteAt(at);
    const values = load<usize>(key, 8);
    if (lead == QUOTE) {
      from++;
      at = inline.always(plainTextEnd(from, end));
      if (at >= end || byteAt(at) != QUOTE) return false;
    } else {
      at = lead <= ZERO + 9 ? inline.always(numberEnd(at, end)) : valueEnd(at, end, MOST_DEPTH);
      if (at >= end || (values != 0 && !inline.always(keepsSpelling(from, at, load<usize>(key, 16) != 0))))
        return false;
    }
    if (values != 0) {
      setText(values, row, from, lead == 0x6e ? 0 : at - from);
      store<u8>(load<usize>(key, 12) + <usize>row, <u8>(lead != 0x6e));
    }
    if (lead == QUOTE) at++;
    if (byteAt(at) != COMMA) return key + KEY_BYTES == keysEnd && at + 1 == end && byteAt(at) == CLOSE_OBJECT;
  }
  return false;
}

/** The first quote, backslash or control character from `at` on. It may lie past `end`. */
function plainTextEnd(at: usize, end: usize): usize {
  for (; at < end; at += 16) {
    const bytes = v128.load(at);
    const marks = v128.or(
      i8x16.eq(bytes, i8x16.splat(<i8>QUOTE)),
      i8x16.eq(bytes, i8x16.splat(<i8>BACKSLASH)),
    );
    const found = i8x16.bitmask(v128.or(marks, i8x16.lt_u(bytes, i8x16.splat(<i8>SPACE))));
    if (found != 0) return at + <usize>ctz(found);
  }
  return at;
}

/** Whether a value that is not a string means the same when DuckDB has read it and written it again. */
function keepsSpelling(from: usize, to: usize, isText: bool): bool {
  const lead = byteAt(from);
  if (lead > ZERO + 9) return lead != OPEN_OBJECT && lead != OPEN_ARRAY;
  if (lead == MINUS && to - from == 2 && byteAt(from + 1) == ZERO) return false;
  return !isText || (to - from <= 18 && digitsEnd(from + <usize>(lead == MINUS), to) == to);
}

function equalBytes(a: usize, b: usize, length: usize): bool {
  for (let at: usize = 0; at < length; at += 16) {
    const different = i8x16.bitmask(i8x16.ne(v128.load(a + at), v128.load(b + at)));
    if (different != 0) return at + <usize>ctz(different) >= length;
  }
  return true;
}

function skipSpace(at: usize, end: usize): usize {
  for (; at < end; at++) {
    const byte = byteAt(at);
    if (byte > SPACE || (byte != SPACE && byte != LF && byte != CR && byte != TAB)) break;
  }
  return at;
}

function valueEnd(from: usize, end: usize, depth: i32): usize {
  if (from >= end) return GAVE_UP;
  const lead = byteAt(from);
  if (lead == QUOTE) return stringEnd(from, end);
  if (lead <= ZERO + 9) return numberEnd(from, end);
  if (lead == OPEN_OBJECT || lead == OPEN_ARRAY)
    return depth < MOST_DEPTH ? nestedEnd(from, end, depth + 1) : GAVE_UP;
  const word = load<u32>(from);
  if (word == TRUE || word == NULL) return from + 4;
  return lead == 0x66 && load<u32>(from, 1) == ALSE ? from + 5 : GAVE_UP;
}

function stringEnd(open: usize, end: usize): usize {
  hasEscape = false;
  let at = open + 1;
  while (at < end) {
    at = inline.always(plainTextEnd(at, end));
    if (at >= end || byteAt(at) < SPACE) break;
    if (byteAt(at) == QUOTE) return at + 1;
    hasEscape = true;
    if (escapedAt(at) <= 0) break;
    at += escapeLength;
  }
  return GAVE_UP;
}

let escapeLength: usize = 0;

/** The code point that the escape at `at` stands for, or -1. It sets `escapeLength`. */
function escapedAt(at: usize): i32 {
  const letter = byteAt(at + 1);
  escapeLength = 2;
  if (letter == QUOTE || letter == BACKSLASH || letter == 0x2f) return letter;
  if (letter == 0x6e) return LF;
  if (letter == 0x72) return CR;
  if (letter == 0x74) return TAB;
  if (letter == 0x62) return 0x08;
  if (letter == 0x66) return 0x0c;
  if (letter != 0x75) return -1;
  const unit = hexAt(at + 2);
  escapeLength = 6;
  if (unit < 0xd800 || unit > 0xdfff) return unit;
  const low = byteAt(at + 6) == BACKSLASH && byteAt(at + 7) == 0x75 ? hexAt(at + 8) : -1;
  escapeLength = 12;
  return unit < 0xdc00 && low >= 0xdc00 && low <= 0xdfff
    ? 0x10000 + ((unit - 0xd800) << 10) + low - 0xdc00
    : -1;
}

function hexAt(from: usize): i32 {
  let value = 0;
  for (let at = from; at < from + 4; at++) {
    const digit = byteAt(at) - ZERO;
    const letter = (byteAt(at) | 0x20) - 0x61;
    if (<u32>digit > 9 && <u32>letter > 5) return -1;
    value = (value << 4) + (<u32>digit <= 9 ? digit : letter + 10);
  }
  return value;
}

/** The escapes must have been found valid. */
function unescape(from: usize, to: usize, out: usize): usize {
  for (let at = from; at < to;) {
    if (byteAt(at) != BACKSLASH) {
      store<u8>(out++, load<u8>(at++));
      continue;
    }
    const code = escapedAt(at);
    at += escapeLength;
    const more = <i32>(code >= 0x80) + <i32>(code >= 0x800) + <i32>(code >= 0x10000);
    store<u8>(out++, <u8>(more == 0 ? code : (0xff80 >> more) | (code >> (6 * more))));
    for (let shift = 6 * (more - 1); shift >= 0; shift -= 6)
      store<u8>(out++, <u8>(0x80 | ((code >> shift) & 0x3f)));
  }
  return out;
}

/** A number that might be out of a double's range is given up on. */
function numberEnd(from: usize, end: usize): usize {
  const first = from + <usize>(byteAt(from) == MINUS);
  let at = inline.always(digitsEnd(first, end));
  if (at >= end || at - first > 40 || (byteAt(first) == ZERO && at > first + 1)) return GAVE_UP;
  if (byteAt(at) == 0x2e) at = inline.always(digitsEnd(at + 1, end));
  if (at >= end || (byteAt(at) | 0x20) != 0x65) return at;
  const exponent = at + 1 + <usize>(byteAt(at + 1) == MINUS || byteAt(at + 1) == 0x2b);
  at = digitsEnd(exponent, end);
  return at - exponent > 2 ? GAVE_UP : at;
}

function digitsEnd(from: usize, end: usize): usize {
  let at = from;
  while (at < end) {
    const others = i8x16.bitmask(i8x16.gt_u(i8x16.sub(v128.load(at), i8x16.splat(<i8>ZERO)), i8x16.splat(9)));
    at += <usize>ctz(others | 0x10000);
    if (others != 0) break;
  }
  at = min(at, end);
  return at > from ? at : GAVE_UP;
}

function nestedEnd(open: usize, end: usize, depth: i32): usize {
  // Each closing bracket is two codes after its opening one.
  const close = byteAt(open) + 2;
  let at = skipSpace(open + 1, end);
  if (at < end && byteAt(at) == close) return at + 1;
  for (; at < end; at = skipSpace(at + 1, end)) {
    if (close == CLOSE_OBJECT) {
      at = byteAt(at) == QUOTE ? skipSpace(stringEnd(at, end), end) : GAVE_UP;
      if (at >= end || byteAt(at) != COLON) break;
      at = skipSpace(at + 1, end);
    }
    at = skipSpace(valueEnd(at, end, depth), end);
    if (at < end && byteAt(at) == close) return at + 1;
    if (at >= end || byteAt(at) != COMMA) break;
  }
  return GAVE_UP;
}
