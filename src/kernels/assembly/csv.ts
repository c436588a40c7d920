// Splits CSV into records and fields. A mark of the syntax that is switched off is -1.
import { copyShort, intAt, laneAt, setInt, setText, textLength, textStart } from './lanes';
import {
  addRecord,
  afterLineEnd,
  atEnd,
  BAD_QUOTE,
  byteAt,
  CR,
  ends,
  endSplit,
  length,
  LF,
  lineEnd,
  linesBefore,
  mostRecordBytes,
  SOUND,
  SPACE,
  starts,
  statuses,
  TAB,
  text,
  TOO_FEW_FIELDS,
  TOO_MANY_FIELDS,
} from './records';

const NEEDS_MORE = -1;
const MALFORMED = -2;

let sep = 0;
let quote = 0;
let escape = 0;
/** What `scanRecord` found, beside the record's end. */
let scannedFields = 0;
let scannedLines = 0;
let hasBadQuote = false;
let irregular = false;
/** Where the next field that has escapes is copied to. */
let scratch: usize = 0;

/** How many separators and line ends are indexed before their records are added. The index stays in the processor's cache. */
const INDEXED = 2048;
/** The first record's start, and then the place after each separator and line end that is outside quotes. */
const PLACES = memory.data(4 * (INDEXED + 80), 16);
/** For each of those line ends: its entry in `PLACES`, and the line ends up to it, with those in quotes. */
const RECORD_ENDS = memory.data(8 * (INDEXED + 80), 16);

function maskOf(a: v128, b: v128, c: v128, d: v128, byte: v128): u64 {
  const low = (<u32>i8x16.bitmask(i8x16.eq(a, byte))) | (u32(i8x16.bitmask(i8x16.eq(b, byte))) << 16);
  const high = (<u32>i8x16.bitmask(i8x16.eq(c, byte))) | (u32(i8x16.bitmask(i8x16.eq(d, byte))) << 16);
  return u64(low) | (u64(high) << 32);
}

function hasAny(bytes: v128, a: v128, b: v128, c: v128): v128 {
  return v128.or(v128.or(i8x16.eq(bytes, a), i8x16.eq(bytes, b)), i8x16.eq(bytes, c));
}

/**
 * The fast path: it indexes the records from `start` on, 64 bytes at a time, with a bit for each byte. It stops at the first byte that
 * is not plainly well formed, and leaves that record to `scanRecord`. Gives the number of records, which may be over `wanted`.
 */
function indexRecords(start: i32, wanted: i32): i32 {
  const seps = i8x16.splat(<i8>sep);
  const lineFeeds = i8x16.splat(<i8>LF);
  const returns = i8x16.splat(<i8>CR);
  const quotes = i8x16.splat(<i8>quote);
  const escapes = i8x16.splat(<i8>escape);
  let places = 1;
  let records = 0;
  let lines = 0;
  // What the last byte of the block before was: in quotes; one that a quote may follow; a closing quote; a CR.
  let wasQuoted: u64 = 0;
  let wasBoundary: u64 = 1;
  let wasClosing: u64 = 0;
  let wasReturn: u64 = 0;
  setInt(PLACES, 0, start);
  for (let block = start; block < length && places < INDEXED && records < wanted; block += 64) {
    const a = v128.load(text + <usize>block);
    const b = v128.load(text + <usize>block, 16);
    const c = v128.load(text + <usize>block, 32);
    const d = v128.load(text + <usize>block, 48);
    const feeds = inline.always(maskOf(a, b, c, d, lineFeeds));
    let marks = feeds | inline.always(maskOf(a, b, c, d, seps));
    let stops: u64 = length - block < 64 ? u64.MAX_VALUE << u64(length - block) : 0;
    const rare = v128.or(
      v128.or(hasAny(a, quotes, returns, escapes), hasAny(b, quotes, returns, escapes)),
      v128.or(hasAny(c, quotes, returns, escapes), hasAny(d, quotes, returns, escapes)),
    );
    if (v128.any_true(rare) || (wasQuoted | wasClosing | wasReturn) != 0) {
      const found = quote < 0 ? 0 : inline.always(maskOf(a, b, c, d, quotes));
      const crs = inline.always(maskOf(a, b, c, d, returns));
      // A byte is in quotes if an odd number of them has come, its own included.
      let quoted = found ^ (found << 1);
      quoted ^= quoted << 2;
      quoted ^= quoted << 4;
      quoted ^= quoted << 8;
      quoted ^= quoted << 16;
      quoted ^= (quoted << 32) ^ (0 - wasQuoted);
      const closing = found & ~quoted;
      // A doubled quote looks like one field's end and another's start.
      const boundaries = escape == quote ? marks | found : marks;
      stops |= found & quoted & ~((boundaries << 1) | wasBoundary);
      stops |= ((closing << 1) | wasClosing) & ~(boundaries | crs);
      stops |= ((crs << 1) | wasReturn) & ~feeds;
      if (escape != quote) stops |= inline.always(maskOf(a, b, c, d, escapes));
      wasQuoted = quoted >> 63;
      wasBoundary = boundaries >> 63;
      wasClosing = closing >> 63;
      wasReturn = crs >> 63;
      marks &= ~quoted;
    } else wasBoundary = marks >> 63;
    marks &= (stops - 1) & ~stops;

    // Both loops write a few entries too many, which later ones replace, so that their branches are easy to predict.
    let ends = marks & feeds;
    let to = laneAt(RECORD_ENDS, records);
    records += <i32>popcnt(ends);
    do {
      const first = ends ^ (ends - 1);
      ends &= ends - 1;
      const second = ends ^ (ends - 1);
      ends &= ends - 1;
      store<i32>(to, places - 1 + <i32>popcnt(marks & first));
      store<i32>(to, lines + <i32>popcnt(feeds & first), 4);
      store<i32>(to, places - 1 + <i32>popcnt(marks & second), 8);
      store<i32>(to, lines + <i32>popcnt(feeds & second), 12);
      to += 16;
    } while (ends != 0);
    lines += <i32>popcnt(feeds);
    to = PLACES + (usize(places) << 2);
    places += <i32>popcnt(marks);
    do {
      store<i32>(to, block + 1 + <i32>ctz(marks));
      store<i32>(to, block + 1 + <i32>ctz((marks &= marks - 1)), 4);
      store<i32>(to, block + 1 + <i32>ctz((marks &= marks - 1)), 8);
      store<i32>(to, block + 1 + <i32>ctz((marks &= marks - 1)), 12);
      store<i32>(to, block + 1 + <i32>ctz((marks &= marks - 1)), 16);
      store<i32>(to, block + 1 + <i32>ctz((marks &= marks - 1)), 20);
      marks &= marks - 1;
      to += 24;
    } while (marks != 0);
    if (stops != 0) break;
  }
  return records;
}

/**
 * `bounds` gets where each field starts, and after a record's last field, where one more would. `firstField` gets each record's
 * first place in `bounds`. With a `width` above 0, a record is flawed unless it has that many fields, or only empty ones beyond.
 * A record that has no value is passed over, unless `keepEmpty` and it has that many fields, or it is a single column's `""`.
 */
export function splitCsv(
  limit: i32,
  separator: i32,
  quoteMark: i32,
  escapeMark: i32,
  comment: i32,
  width: i32,
  keepEmpty: bool,
  firstField: usize,
  bounds: usize,
): void {
  sep = separator;
  quote = quoteMark;
  escape = escapeMark;
  irregular = false;
  // The fast path knows nothing of escapes other than a doubled quote, and stops at each. It needs the marks to be distinct.
  const hasFastPath =
    separator != quoteMark && quoteMark != SPACE && !isLineEnd(separator) && !isLineEnd(quoteMark);
  let count = 0;
  let start = 0;
  let line = 0;
  let first = 0;
  // The records that are indexed, how many of them have been taken, and the entry and the line of the next.
  let indexed = 0;
  let taken = 0;
  let entry = 0;
  let firstLine = 0;
  setInt(firstField, 0, 0);
  while (start < length && count < limit) {
    const lead = <i32>load<u8>(text + <usize>start);
    if (taken == indexed) {
      indexed = hasFastPath && lead != comment ? indexRecords(start, limit - count) : 0;
      taken = entry = 0;
      firstLine = line;
    }
    const plain = min(limit - count, plainRecords(taken, indexed, entry, width, comment));
    if (plain > 0) {
      addPlainRecords(plain, entry, width, count, bounds + (usize(first) << 2), first, firstField);
      setInt(linesBefore, count, line);
      for (let at = 1; at < plain; at++)
        setInt(linesBefore, count + at, firstLine + load<i32>(laneAt(RECORD_ENDS, taken + at - 1), 4));
      count += plain;
      taken += plain;
      entry += plain * width;
      first += plain * (width + 1);
      start = intAt(PLACES, entry);
      line = firstLine + load<i32>(laneAt(RECORD_ENDS, taken - 1), 4);
      continue;
    }
    let status = SOUND;
    let found = 0;
    let end = -1;
    let next = 0;
    let nextLine = 0;
    if (taken < indexed) {
      const last = load<i32>(laneAt(RECORD_ENDS, taken));
      nextLine = firstLine + load<i32>(laneAt(RECORD_ENDS, taken++), 4);
      next = intAt(PLACES, last);
      end = next - 1 - <i32>(next - 1 > start && <i32>load<u8>(text + <usize>next - 2) == CR);
      found = last - entry;
      inline.always(copyShort(bounds + (usize(first) << 2), PLACES + (usize(entry) << 2), usize(found) << 2));
      entry = last;
    }
    if (end < 0 || lead == comment || end - start > mostRecordBytes) {
      setInt(bounds, first, start);
      end = lead == comment ? lineEnd(start) : scanRecord(start, bounds, first + 1);
      next = end < 0 ? -1 : afterLineEnd(end);
      if (next < 0) break;
      found = scannedFields - first;
      nextLine = line + 1 + (lead == comment ? 0 : scannedLines);
      if (hasBadQuote) status = BAD_QUOTE;
      taken = indexed;
    }

    const mayBeEmpty = lead <= SPACE || lead == separator || lead == quoteMark;
    const isKept = found == width && (keepEmpty || (width == 1 && lead == quoteMark));
    if (lead == comment || (mayBeEmpty && !isKept && isEmpty(start, end))) {
      irregular = true;
    } else {
      if (found != width && width > 0 && status == SOUND) {
        irregular = true;
        if (found < width) status = TOO_FEW_FIELDS;
        else if (!isEmpty(intAt(bounds, first + width), end)) status = TOO_MANY_FIELDS;
      }
      setInt(bounds, first + found, end + 1);
      inline.always(addRecord(count++, start, end, line, status));
      if (status != BAD_QUOTE) first += found + 1;
      setInt(firstField, count, first);
    }
    start = next;
    line = nextLine;
  }
  endSplit(count, start, line, irregular);
}

/** How many of the indexed records from `from` on plainly have `width` fields and a value. */
function plainRecords(from: i32, to: i32, entry: i32, width: i32, comment: i32): i32 {
  if (
    from == to ||
    intAt(PLACES, load<i32>(laneAt(RECORD_ENDS, to - 1))) - intAt(PLACES, entry) > mostRecordBytes
  )
    return 0;
  let record = from;
  for (; record < to; record++) {
    const at = text + <usize>intAt(PLACES, entry);
    const lead = <i32>load<u8>(at);
    entry += width;
    if (load<i32>(laneAt(RECORD_ENDS, record)) != entry || lead <= SPACE || lead == sep || lead == comment)
      break;
    if (lead == quote && <i32>load<u8>(at, 1) == lead) break;
  }
  return record - from;
}

/** This loop is apart from the general one so that the compiler can keep all of it in registers. */
function addPlainRecords(
  count: i32,
  entry: i32,
  width: i32,
  row: i32,
  to: usize,
  first: i32,
  firstField: usize,
): void {
  const size = usize(width) << 2;
  let from = PLACES + (usize(entry) << 2);
  memory.fill(statuses + <usize>row, SOUND, count);
  for (const last = row + count; row < last; row++) {
    const next = load<i32>(from + size);
    const end = next - 1 - <i32>(<i32>load<u8>(text + <usize>next - 2) == CR);
    inline.always(copyShort(to, from, size));
    store<i32>(to + size, end + 1);
    setInt(starts, row, load<i32>(from));
    setInt(ends, row, end);
    setInt(firstField, row + 1, (first += width + 1));
    from += size;
    to += size + 4;
  }
}

function isLineEnd(byte: i32): bool {
  return byte == LF || byte == CR;
}

/** Reads any one record, a byte at a time. Gives its end, or `NEEDS_MORE`. */
function scanRecord(start: i32, bounds: usize, field: i32): i32 {
  scannedLines = 0;
  hasBadQuote = false;
  let at = start;
  let onlySpaces = true;
  for (; at < length; at++) {
    const byte = byteAt(at);
    if (byte == sep) {
      setInt(bounds, field++, at + 1);
      onlySpaces = true;
    } else if (byte != quote) {
      if (byte == LF || byte == CR) break;
      if (byte != SPACE) onlySpaces = false;
    } else if (onlySpaces) {
      const end = quotedEnd(at);
      if (end == NEEDS_MORE) return NEEDS_MORE;
      if (end == MALFORMED) {
        // Only the first line is lost, so that a stray quote cannot take its neighbours with it.
        hasBadQuote = true;
        scannedLines = 0;
        at = lineEnd(start);
        break;
      }
      if (at > intAt(bounds, field - 1) || byteAt(end - 1) != quote) irregular = true;
      for (; at < end; at++)
        if (byteAt(at) == LF || (byteAt(at) == CR && byteAt(at + 1) != LF)) scannedLines++;
      at--;
    }
  }
  scannedFields = field;
  return at;
}

/** Where the field that opens with the quote at `open` ends. It may be of any length, or the lines in it would be taken for records. */
function quotedEnd(open: i32): i32 {
  for (let at = open + 1; at < length; at++) {
    const byte = byteAt(at);
    if (byte == escape && (byteAt(at + 1) == quote || (escape != quote && byteAt(at + 1) == escape))) at++;
    else if (byte == quote) {
      do at++;
      while (byteAt(at) == SPACE && sep != SPACE);
      if (at == length) return atEnd ? at : NEEDS_MORE;
      return byteAt(at) == sep || byteAt(at) == LF || byteAt(at) == CR ? at : MALFORMED;
    }
  }
  return atEnd ? MALFORMED : NEEDS_MORE;
}

/** Whether the text holds nothing but separators, spaces and empty quotes. */
function isEmpty(from: i32, to: i32): bool {
  for (let at = from; at < to; at++) {
    const byte = byteAt(at);
    if (byte == quote && byteAt(at + 1) == quote && byteAt(at + 2) != quote) at++;
    else if (byte != sep && byte != SPACE && byte != TAB) return false;
  }
  return true;
}

/**
 * One field of every record as text, without its quotes. An empty field is null, as is one of a record whose status is not 0.
 * Text that has escapes is copied to `scratchAt`, and the end of those copies is returned.
 */
export function csvField(
  base: usize,
  firstField: usize,
  bounds: usize,
  statusesAt: usize,
  count: i32,
  position: i32,
  quoteMark: i32,
  escapeMark: i32,
  trim: bool,
  hasQuotes: bool,
  values: usize,
  valid: usize,
  scratchAt: usize,
): usize {
  quote = quoteMark;
  escape = escapeMark;
  scratch = scratchAt;
  for (let row = 0; row < count; row++) {
    const field = intAt(firstField, row) + position;
    let lane: u64 = 0;
    if (field + 1 < intAt(firstField, row + 1) && load<u8>(statusesAt + <usize>row) == SOUND) {
      const from = intAt(bounds, field);
      const size = intAt(bounds, field + 1) - 1 - from;
      lane = select<u64>(u64(base + <usize>from) | (u64(size) << 32), 0, size > 0);
    }
    store<u64>(laneAt(values, row), lane);
    store<u8>(valid + <usize>row, <u8>(lane != 0));
  }
  // Most fields are only a span, and their text is not touched.
  if (trim || hasQuotes) strip(values, valid, count, trim);
  return scratch;
}

/** Drops the quotes around text and the escapes in it, and with `trim`, the spaces around text that has no quotes. */
function strip(values: usize, valid: usize, count: i32, trim: bool): void {
  for (let row = 0; row < count; row++) {
    let from = textStart(values, row);
    let to = from + textLength(values, row);
    let first = from;
    while (first < to && <i32>load<u8>(first) == SPACE) first++;
    const isQuoted = first < to && <i32>load<u8>(first) == quote;
    if (!isQuoted && !trim) continue;
    for (from = first; to > from && <i32>load<u8>(to - 1) == SPACE;) to--;
    if (isQuoted) {
      to = max(++from, to - 1);
      let run = inline.always(nextEscape(from, to));
      if (run < to) {
        let out = scratch;
        while (from < to) {
          inline.always(copyShort(out, from, run - from));
          out += run - from;
          if (run == to) break;
          const following = <i32>load<u8>(run, 1);
          from = run + <usize>(following == quote || following == escape);
          store<u8>(out++, load<u8>(from++));
          run = inline.always(nextEscape(from, to));
        }
        from = scratch;
        to = scratch = out;
      }
    }
    setText(values, row, to > from ? from : 0, to - from);
    store<u8>(valid + <usize>row, <u8>(to > from));
  }
}

/** The first escape from `from` on, or `to` if there is none before it. */
function nextEscape(from: usize, to: usize): usize {
  for (let at = from; at < to; at += 16) {
    const found = i8x16.bitmask(i8x16.eq(v128.load(at), i8x16.splat(<i8>escape)));
    if (found != 0 && escape >= 0) return min(to, at + <usize>ctz(found));
  }
  return to;
}
