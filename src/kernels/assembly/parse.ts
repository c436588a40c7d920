// Text to values, in place. Each parser knows the common spellings of its type, and leaves the others to the conversion in SQL,
// which defines what is right. A value that it leaves becomes null, and its row is marked in `uncovered`.
import { intAt, laneAt, setText, textLength, textStart } from './lanes';
import { GREATEST_POWER, LEAST_POWER, multiplyHigh, powerOfTenAt } from './powers-of-ten';

const MINUS: u32 = 0x2d;
const PLUS: u32 = 0x2b;
const POINT: u32 = 0x2e;
const COLON: u32 = 0x3a;
const ZERO: u32 = 0x30;
const MICROS_IN_A_DAY: i64 = 86_400_000_000;
/** What a parser of one value gives when it does not know the spelling. No value that it knows has these bits. */
const UNKNOWN: i64 = 0x7ff8dead0000beef;

const EXACT_POWERS = memory.data<f64>([
  1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19,
  1e20, 1e21, 1e22,
]);

/** The words for a missing value, in lower case, as lanes of text. */
let missingWords: usize = 0;
let missingCount = 0;
let uncovered: usize = 0;

/** Must come before the parsers. */
export function beginParse(words: usize, wordCount: i32, uncoveredAt: usize): void {
  missingWords = words;
  missingCount = wordCount;
  uncovered = uncoveredAt;
}

function byteAt(at: usize): u32 {
  return <u32>load<u8>(at);
}

function isMissing(from: usize, length: usize): bool {
  for (let word = 0; word < missingCount; word++) {
    if (textLength(missingWords, word) != length) continue;
    let at: usize = 0;
    for (; at < length; at++) {
      const byte = byteAt(from + at);
      if ((byte - 0x41 < 26 ? byte | 0x20 : byte) != byteAt(textStart(missingWords, word) + at)) break;
    }
    if (at == length) return true;
  }
  return false;
}

function setUnknown(values: usize, valid: usize, row: i32): void {
  if (load<u8>(valid + <usize>row) != 0 && !isMissing(textStart(values, row), textLength(values, row)))
    store<u8>(uncovered + <usize>row, 1);
  store<u8>(valid + <usize>row, 0);
  store<i64>(laneAt(values, row), 0);
}

function setParsed(values: usize, valid: usize, row: i32, value: i64): void {
  if (value == UNKNOWN) setUnknown(values, valid, row);
  else store<i64>(laneAt(values, row), value);
}

/** The number that 1 to 8 digits spell, or -1. The digits are added in pairs, then fours, then eights, within one word. */
function shortDigits(from: usize, length: usize): i64 {
  const word = (load<u64>(from) ^ 0x3030303030303030) << u64(64 - 8 * length);
  if (((word + 0x7676767676767676) | word) & 0x8080808080808080) return -1;
  const pairs = (word * 10 + (word >> 8)) & 0x00ff00ff00ff00ff;
  const fours = (pairs * 100 + (pairs >> 16)) & 0x0000ffff0000ffff;
  return <i64>((fours * 10000 + (fours >> 32)) & 0xffffffff);
}

/** Without `padded`, digits after a leading zero are a code and no number. */
export function parseIntegers(values: usize, valid: usize, count: i32, most: i64, padded: bool): void {
  for (let row = 0; row < count; row++) {
    let from = textStart(values, row);
    const isNegative = byteAt(from) == MINUS;
    const length = textLength(values, row) - <usize>isNegative;
    from += <usize>isNegative;
    let size: i64 = -1;
    if (length - 1 < 8) size = inline.always(shortDigits(from, length));
    else if (length - 1 < 19) size = longDigits(from, length);
    // These are combined without branches, since a lone zero comes too irregularly to be predicted.
    const isCode = (<i32>!padded) & (<i32>(byteAt(from) == ZERO)) & (<i32>(length > 1));
    const isKnown = ((<i32>(<u64>size > <u64>most)) | isCode) == 0;
    inline.always(setParsed(values, valid, row, isKnown ? select<i64>(-size, size, isNegative) : UNKNOWN));
  }
}

/** Negative if they are not all digits, or if they spell more than 63 bits hold. */
function longDigits(from: usize, length: usize): i64 {
  let size: i64 = 0;
  for (let at: usize = 0, step = ((length - 1) & 7) + 1; at < length; at += step, step = 8) {
    const part = inline.always(shortDigits(from + at, step));
    if (part < 0) return -1;
    size = size * 100_000_000 + part;
  }
  return size;
}

/** What `readDigits` found: a number's digits as an integer, how many there are and how many follow the point. */
let digits: u64 = 0;
let digitCount = 0;
let fractionDigits = 0;

/** Reads up to 15 digits, and perhaps a point and more. Gives where it stopped, or 0. Leading zeros are not counted. */
function readDigits(from: usize, to: usize, padded: bool): usize {
  let value: u64 = 0;
  let at = from;
  for (; at < to && byteAt(at) - ZERO <= 9; at++) value = value * 10 + <u64>(byteAt(at) - ZERO);
  if (at == from || at - from > 15 || (!padded && byteAt(from) == ZERO && at - from > 1)) return 0;
  digitCount = value == 0 ? 0 : <i32>(at - from);
  fractionDigits = 0;
  if (at < to && byteAt(at) == POINT) {
    const point = ++at;
    if (value == 0) while (at < to && byteAt(at) == ZERO) at++;
    const first = at;
    for (; at + 8 <= to; at += 8) {
      const eight = inline.always(shortDigits(at, 8));
      if (eight < 0) break;
      value = value * 100_000_000 + <u64>eight;
    }
    for (; at < to && byteAt(at) - ZERO <= 9; at++) value = value * 10 + <u64>(byteAt(at) - ZERO);
    if (at == point) return 0;
    digitCount += <i32>(at - first);
    fractionDigits = <i32>(at - point);
  }
  digits = value;
  return at;
}

/** A value that would have to be rounded is left. `limit` is the least that the type cannot hold, in its units. */
export function parseDecimals(
  values: usize,
  valid: usize,
  count: i32,
  scale: i32,
  limit: u64,
  padded: bool,
): void {
  for (let row = 0; row < count; row++) {
    const from = textStart(values, row);
    const to = from + textLength(values, row);
    const isNegative = byteAt(from) == MINUS;
    let value = UNKNOWN;
    if (to > from && inline.always(readDigits(from + <usize>isNegative, to, padded)) == to) {
      const zeros = scale - fractionDigits;
      let size = digits;
      for (let zero = 0; zero < zeros; zero++) size *= 10;
      if (zeros >= 0 && digitCount + zeros <= 18 && size < limit)
        value = select<i64>(-(<i64>size), <i64>size, isNegative);
    }
    inline.always(setParsed(values, valid, row, value));
  }
}

export function parseDoubles(values: usize, valid: usize, count: i32, padded: bool): void {
  for (let row = 0; row < count; row++) {
    const from = textStart(values, row);
    const to = from + textLength(values, row);
    const isNegative = byteAt(from) == MINUS;
    let at = to > from ? inline.always(readDigits(from + <usize>isNegative, to, padded)) : 0;
    let power = -fractionDigits;
    if (at != 0 && at < to && (byteAt(at) | 0x20) == 0x65) {
      const sign = byteAt(++at);
      at += <usize>(sign == MINUS || sign == PLUS);
      const exponent = to - at - 1 < 3 ? <i32>shortDigits(at, to - at) : -1;
      power += sign == MINUS ? -exponent : exponent;
      at = exponent < 0 ? 0 : to;
    }
    let bits = UNKNOWN;
    if (at != 0 && at == to && digitCount <= 19) {
      if (digits <= (<u64>1) << 53 && power >= -22 && power <= 22) {
        // Both numbers are exact, so one operation rounds once.
        const unit = load<f64>(laneAt(EXACT_POWERS, abs(power)));
        bits = reinterpret<i64>(power < 0 ? <f64>(<i64>digits) / unit : <f64>(<i64>digits) * unit);
      } else bits = nearestDouble(digits, power);
      if (bits != UNKNOWN) bits |= (<i64>isNegative) << 63;
    }
    inline.always(setParsed(values, valid, row, bits));
  }
}

/**
 * The bits of the double nearest to `size` times 10^`power`, by Eisel and Lemire's method. The product with the truncated power
 * falls short by under 2 in its 128th bit, so it decides the rounding unless it lies that close to half-way between two doubles.
 */
function nearestDouble(size: u64, power: i32): i64 {
  if (size == 0) return 0;
  if (power < LEAST_POWER || power > GREATEST_POWER) return UNKNOWN;
  const shift = clz(size);
  const normal = size << shift;
  const entry = powerOfTenAt(power);
  const carried = multiplyHigh(normal, load<u64>(entry));
  const low = normal * load<u64>(entry, 8) + carried;
  const high = multiplyHigh(normal, load<u64>(entry, 8)) + <u64>(low < carried);
  const top = high >> 63;
  const half = (<u64>1) << (9 + top);
  const dropped = high & (2 * half - 1);
  if ((dropped == half && low == 0) || (dropped == half - 1 && low >= <u64>-2)) return UNKNOWN;
  // The mantissa's leading bit, and any carry from rounding, add to the exponent.
  const exponent = <i64>((217706 * power) >> 16) + 1085 + <i64>top - <i64>shift;
  if (exponent < 0 || exponent > 2043) return UNKNOWN;
  return (exponent << 52) + <i64>(high >> (10 + top)) + <i64>(dropped >= half);
}

export function parseBooleans(values: usize, valid: usize, count: i32): void {
  for (let row = 0; row < count; row++) {
    const word = load<u64>(textStart(values, row)) | 0x2020202020;
    const length = textLength(values, row);
    const isTrue = length == 4 && <u32>word == 0x65757274;
    const isFalse = length == 5 && (word & 0xffffffffff) == 0x65736c6166;
    setParsed(values, valid, row, isTrue || isFalse ? <i64>isTrue : UNKNOWN);
  }
}

/** Above 99 unless they are two digits. */
function twoDigits(at: usize): u32 {
  const tens = byteAt(at) - ZERO;
  const ones = byteAt(at + 1) - ZERO;
  return tens <= 9 && ones <= 9 ? tens * 10 + ones : 10_000;
}

/** The days since 1970 of the `2001-01-31` at `from`. */
function dayAt(from: usize): i64 {
  const year = twoDigits(from) * 100 + twoDigits(from + 2);
  const month = twoDigits(from + 5);
  const day = twoDigits(from + 8);
  if (byteAt(from + 4) != MINUS || byteAt(from + 7) != MINUS || year - 1 >= 9999 || month - 1 >= 12)
    return UNKNOWN;
  const isLeap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
  const daysInMonth: u32 = month == 2 ? 28 + <u32>isLeap : 30 + ((month + (month >> 3)) & 1);
  if (day - 1 >= daysInMonth) return UNKNOWN;
  // Years are counted from March, so that a leap day comes last.
  const years = year - <u32>(month <= 2);
  const dayOfYear = (153 * ((month + 9) % 12) + 2) / 5 + day - 1;
  return <i64>(365 * years + years / 4 - years / 100 + years / 400 + dayOfYear) - 719_468;
}

/** How a column reads numbers. The numbers are places in `EPOCHS` of `../decode-text.ts`. */
enum Epoch {
  None,
  Detected,
  Days,
  Seconds,
  Milliseconds,
  Microseconds,
  Nanoseconds,
}

// `src/formats/values/epoch.ts` explains these ranges.
const LEAST_DETECTED_SECOND: i64 = 315_532_800;
const DETECTED_SECONDS_END: i64 = 4_102_444_800;
const LEAST_DETECTED_DAY: i64 = 3652;
const DETECTED_DAYS_END: i64 = 29_220;
const LEAST_SECOND: i64 = -62_135_596_800;
const SECONDS_END: i64 = 253_402_300_800;

/** The microseconds that a count from 1970 stands for. Only a positive count of seconds or less may have a fraction. */
function epochMicros(from: usize, length: usize, epoch: i32, isDate: bool): i64 {
  const to = from + length;
  const first = from + <usize>(byteAt(from) == MINUS);
  let at = first;
  while (at < to && byteAt(at) - ZERO <= 9) at++;
  const size = at - first - 1 < 19 ? longDigits(first, at - first) : -1;
  if (size < 0 || (at - first > 1 && byteAt(first) == ZERO)) return UNKNOWN;
  const whole = first == from ? size : -size;
  let millionths: i64 = 0;
  if (at < to) {
    const places = to - at - 1;
    if (byteAt(at) != POINT || first != from || places - 1 >= 9) return UNKNOWN;
    millionths = longDigits(at + 1, places);
    if (millionths < 0) return UNKNOWN;
    millionths = (millionths * <i64>load<f64>(laneAt(EXACT_POWERS, 9 - <i32>places))) / 1000;
  }

  const isDetected = epoch == Epoch.Detected;
  if (epoch == Epoch.Days || (isDetected && isDate && whole < DETECTED_DAYS_END)) {
    const least = isDetected ? LEAST_DETECTED_DAY : LEAST_SECOND / 86_400;
    return at == to && whole >= least && whole < SECONDS_END / 86_400 ? whole * MICROS_IN_A_DAY : UNKNOWN;
  }
  let perSecond: i64 = 1;
  for (let unit: i32 = Epoch.Seconds; unit < Epoch.Nanoseconds; unit++, perSecond *= 1000)
    if (isDetected ? whole < DETECTED_SECONDS_END * perSecond : unit == epoch) break;
  if (isDetected && (whole < LEAST_DETECTED_SECOND * perSecond || whole >= DETECTED_SECONDS_END * perSecond))
    return UNKNOWN;
  if (perSecond > 1_000_000) return whole < 0 ? UNKNOWN : whole / 1000;
  if (whole < LEAST_SECOND * perSecond || whole >= SECONDS_END * perSecond) return UNKNOWN;
  return whole * (1_000_000 / perSecond) + millionths / perSecond;
}

export function parseDates(values: usize, valid: usize, count: i32, epoch: i32): void {
  for (let row = 0; row < count; row++) {
    const from = textStart(values, row);
    const length = textLength(values, row);
    let day = length == 10 ? dayAt(from) : UNKNOWN;
    if (day == UNKNOWN && epoch != Epoch.None) {
      const micros = epochMicros(from, length, epoch, true);
      if (micros != UNKNOWN) day = micros / MICROS_IN_A_DAY - <i64>(micros % MICROS_IN_A_DAY < 0);
    }
    setParsed(values, valid, row, day);
  }
}

/** ISO 8601: a date, then perhaps hours and minutes, seconds, a fraction and an offset. With an `epoch`, a number too. */
export function parseTimestamps(values: usize, valid: usize, count: i32, epoch: i32): void {
  // Neighbouring rows mostly share their day.
  let lastHead: u64 = 0;
  let lastTail: u32 = 0;
  let day = UNKNOWN;
  for (let row = 0; row < count; row++) {
    const from = textStart(values, row);
    const length = textLength(values, row);
    if (load<u64>(from) != lastHead || <u32>load<u16>(from, 8) != lastTail) {
      lastHead = load<u64>(from);
      lastTail = load<u16>(from, 8);
      day = dayAt(from);
    }
    let micros = length == 10 ? 0 : UNKNOWN;
    if (length >= 16 && (byteAt(from + 10) == 0x20 || byteAt(from + 10) == 0x54)) {
      const hasSeconds = length >= 19 && byteAt(from + 16) == COLON;
      const written = load<u64>(from, 11) ^ 0x30303a30303a3030;
      const clock = hasSeconds ? written : written & 0xffffffffff;
      const pairs = clock * 10 + (clock >> 8);
      const hours = pairs & 0xff;
      const minutes = (pairs >> 24) & 0xff;
      const seconds = (pairs >> 48) & 0xff;
      // The bytes of the colons must be 0, and the others below 10.
      const isShaped = (((clock + 0x76767f76767f7676) | clock) & 0x8080808080808080) == 0;
      if (isShaped && hours < 24 && minutes < 60 && seconds < 60) {
        const at = from + (hasSeconds ? 19 : 16);
        const rest = at == from + length ? 0 : afterClock(at, from + length, hasSeconds);
        if (rest != UNKNOWN) micros = <i64>((hours * 60 + minutes) * 60 + seconds) * 1_000_000 + rest;
      }
    }
    if (day != UNKNOWN && micros != UNKNOWN) micros += day * MICROS_IN_A_DAY;
    else micros = epoch == Epoch.None ? UNKNOWN : epochMicros(from, length, epoch, false);
    inline.always(setParsed(values, valid, row, micros));
  }
}

/** The microseconds that a fraction and an offset add. Digits past the sixth are dropped. */
function afterClock(at: usize, to: usize, hasSeconds: bool): i64 {
  let micros: i64 = 0;
  if (hasSeconds && byteAt(at) == POINT) {
    const first = ++at;
    for (let unit: u32 = 100_000; at < to && byteAt(at) - ZERO <= 9; at++, unit /= 10)
      micros += <i64>((byteAt(at) - ZERO) * unit);
    if (at == first) return UNKNOWN;
  }
  const left = to - at;
  const sign = byteAt(at);
  if (left == 0 || (left == 1 && sign == 0x5a)) return micros;
  const isShaped = left == 3 || left == 5 || (left == 6 && byteAt(at + 3) == COLON);
  const hours = twoDigits(at + 1);
  const minutes = left > 3 ? twoDigits(to - 2) : 0;
  if (!isShaped || (sign != PLUS && sign != MINUS) || hours > 15 || minutes > 59) return UNKNOWN;
  const offset = <i64>(hours * 60 + minutes) * 60_000_000;
  return sign == PLUS ? micros - offset : micros + offset;
}

/** Makes null the text that equals the `length` bytes at `word`. */
export function nullWhereText(values: usize, valid: usize, count: i32, word: usize, length: usize): void {
  for (let row = 0; row < count; row++) {
    if (textLength(values, row) != length || memory.compare(textStart(values, row), word, length) != 0)
      continue;
    store<u8>(valid + <usize>row, 0);
    store<i64>(laneAt(values, row), 0);
  }
}

/** Each record's whole text, or null if its status is not 0. */
export function recordText(
  base: usize,
  starts: usize,
  ends: usize,
  statuses: usize,
  count: i32,
  values: usize,
  valid: usize,
): void {
  for (let row = 0; row < count; row++) {
    const isSound = load<u8>(statuses + <usize>row) == 0;
    const start = intAt(starts, row);
    setText(values, row, isSound ? base + <usize>start : 0, isSound ? <usize>(intAt(ends, row) - start) : 0);
    store<u8>(valid + <usize>row, <u8>isSound);
  }
}
