import { CR, LF, lineEnd, Records, SPACE, type Splitter, TAB } from '../text/records.js';

const [QUOTE, BACKSLASH, COMMA, OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY] = Buffer.from('"\\,{}[]');
const COLON = 0x3a;
const BETWEEN = new Set([SPACE, TAB, LF, CR, COMMA, OPEN_ARRAY, CLOSE_ARRAY]);

/** A record is an object, whether the objects stand in one array or follow each other over many lines. */
export const objectSplitter: Splitter = (bytes, limit, atEnd) => {
  const records = new Records(bytes);
  let at = 0;
  let line = 0;
  while (at < bytes.length && records.count < limit) {
    if (BETWEEN.has(bytes[at])) {
      if (bytes[at++] === LF) line++;
      continue;
    }
    const isObject = bytes[at] === OPEN_OBJECT;
    const end = isObject ? objectEnd(bytes, at) : strayEnd(bytes, at);
    const unfinished = end < 0 || (!isObject && end === bytes.length);
    if (unfinished && !atEnd) break;
    const stop = unfinished ? bytes.length : end;
    records.add(
      at,
      stop,
      line,
      !isObject ? 'expected a JSON object' : unfinished ? 'the JSON is cut short' : undefined,
    );
    for (; at < stop; at++) if (bytes[at] === LF) line++;
  }
  return records.finish(at, line);
};

/** Just past the brace that closes the one at `open`, or -1. */
function objectEnd(bytes: Buffer, open: number): number {
  let depth = 0;
  for (let at = open; at < bytes.length; at++) {
    if (bytes[at] === QUOTE) {
      for (at++; at < bytes.length && bytes[at] !== QUOTE; at++) if (bytes[at] === BACKSLASH) at++;
    } else if (bytes[at] === OPEN_OBJECT) depth++;
    else if (bytes[at] === CLOSE_OBJECT && --depth === 0) return at + 1;
  }
  return -1;
}

/** Where something that is no object ends: before an object that follows it in a list, or else with its line. */
function strayEnd(bytes: Buffer, from: number): number {
  let comma = -1;
  let isQuoted = false;
  let at = from;
  for (; at < bytes.length && bytes[at] !== LF && bytes[at] !== CR; at++) {
    const byte = bytes[at];
    if (isQuoted && byte === BACKSLASH && bytes[at + 1] > SPACE) at++;
    else if (byte === QUOTE) isQuoted = !isQuoted;
    else if (byte === OPEN_OBJECT && comma >= 0) return comma;
    // This is the remains of an object, and the objects within it are no records.
    else if (!isQuoted && (byte === COLON || byte === OPEN_OBJECT)) return lineEnd(bytes, at);
    if (byte !== SPACE && byte !== TAB) comma = byte === COMMA && !isQuoted ? at : -1;
  }
  return at;
}
