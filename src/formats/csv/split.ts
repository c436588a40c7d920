import { MAX_RECORD_BYTES } from '../limits.js';
import {
  afterLineEnd,
  CR,
  doubled,
  LF,
  lineEnd,
  Records,
  SPACE,
  type Splitter,
  TAB,
} from '../text/records.js';

export type CsvSyntax = { sep: string; quote: string; escape: string; comment: string; trim: boolean };

/** Records with the places of their fields. */
export class CsvRecords extends Records {
  /** Where each field starts. After a record's last field comes the place where one more would start. */
  bounds: Int32Array;
  /** For each record, where its fields begin in `bounds`. */
  firstField: Int32Array;
  /** Whether anything was passed over, or anything else met that DuckDB's reader treats differently. */
  irregular = false;
  /** Records whose only problem is that they have too few fields. */
  readonly short = new Set<number>();

  constructor(bytes: Buffer, limit: number, width: number) {
    super(bytes, Math.min(limit, bytes.length / (4 * width)));
    this.firstField = new Int32Array(this.starts.length + 1);
    this.bounds = new Int32Array(Math.min(this.starts.length * (width + 1), bytes.length >> 1) + 256);
  }

  width(row: number): number {
    return Math.max(0, this.firstField[row + 1] - this.firstField[row] - 1);
  }
}

const NONE = -1;
const NEEDS_MORE = -1;
const MALFORMED = -2;
const BAD_QUOTE = `a quoted field is not closed where it should be; if quotes are ordinary text here, set the option quote to ''`;

/** The byte of a mark of the syntax. One that is switched off matches no byte. */
export function codeOf(char: string): number {
  return char === '' ? NONE : char.charCodeAt(0);
}

/** Splits CSV. With a `width`, a record is a problem unless it has that many fields, or only empty ones beyond. */
export function csvSplitter(syntax: CsvSyntax, width?: number): Splitter<CsvRecords> {
  const [sep, quote, escape, comment] = [syntax.sep, syntax.quote, syntax.escape, syntax.comment].map(codeOf);
  const special = new Uint8Array(256);
  for (const code of [sep, quote, LF, CR]) if (code !== NONE) special[code] = 1;

  /** Where the field that opens with the quote at `open` ends. */
  function quotedEnd(bytes: Buffer, open: number, atEnd: boolean): number {
    const limit = Math.min(bytes.length, open + MAX_RECORD_BYTES);
    for (let at = open + 1; at < limit; at++) {
      if (bytes[at] === escape && (bytes[at + 1] === quote || (escape !== quote && bytes[at + 1] === escape)))
        at++;
      else if (bytes[at] === quote) {
        do at++;
        while (bytes[at] === SPACE && sep !== SPACE);
        if (at === bytes.length) return atEnd ? at : NEEDS_MORE;
        return bytes[at] === sep || bytes[at] === LF || bytes[at] === CR ? at : MALFORMED;
      }
    }
    return atEnd || limit < bytes.length ? MALFORMED : NEEDS_MORE;
  }

  /** Whether the text holds nothing but separators, spaces and empty quotes. */
  function isEmpty(bytes: Buffer, from: number, to: number): boolean {
    for (let at = from; at < to; at++) {
      const byte = bytes[at];
      if (byte === quote && bytes[at + 1] === quote && bytes[at + 2] !== quote) at++;
      else if (byte !== sep && byte !== SPACE && byte !== TAB) return false;
    }
    return true;
  }

  return (bytes, limit, atEnd) => {
    const records = new CsvRecords(bytes, limit, width ?? 8);
    const { length } = bytes;
    let { bounds } = records;
    let start = 0;
    let line = 0;
    while (start < length && records.count < limit) {
      if (width !== undefined && comment === NONE) {
        const before = records.count;
        start = addOrdinary(records, start, line, limit, width, sep, quote);
        line += records.count - before;
        if (start === length || records.count === limit) break;
      }
      const first = records.firstField[records.count];
      let field = first;
      let innerLines = 0;
      let problem: string | undefined;
      let at = bytes[start] === comment ? lineEnd(bytes, start) : start;
      const isComment = at !== start;
      if (field + 2 >= bounds.length) bounds = records.bounds = doubled(bounds);
      bounds[field++] = start;
      for (; at < length; at++) {
        const byte = bytes[at];
        if (special[byte] === 0) continue;
        if (byte === sep) {
          if (field + 2 >= bounds.length) bounds = records.bounds = doubled(bounds);
          bounds[field++] = at + 1;
        } else if (byte !== quote) {
          break;
        } else if (onlySpaces(bytes, bounds[field - 1], at)) {
          const end = quotedEnd(bytes, at, atEnd);
          if (end === NEEDS_MORE) return records.finish(start, line);
          if (end === MALFORMED) {
            // Only the first line is lost, so that a stray quote cannot take its neighbours with it.
            [problem, innerLines, at] = [BAD_QUOTE, 0, lineEnd(bytes, start)];
            break;
          }
          records.irregular ||= at > bounds[field - 1] || bytes[end - 1] !== quote;
          for (; at < end; at++)
            if (bytes[at] === LF || (bytes[at] === CR && bytes[at + 1] !== LF)) innerLines++;
          at--;
        }
      }
      const next = afterLineEnd(bytes, at, atEnd);
      if (next < 0) break;

      if (isComment || isEmpty(bytes, start, at)) {
        records.irregular = true;
      } else {
        const found = field - first;
        if (problem === undefined && width !== undefined && found !== width) {
          records.irregular = true;
          if (found < width) records.short.add(records.count);
          if (found < width || !isEmpty(bytes, bounds[first + width], at))
            problem = `expected ${width} fields, found ${found}`;
        }
        bounds[field++] = at + 1;
        records.add(start, at, line, problem);
        if (records.count === records.firstField.length) records.firstField = doubled(records.firstField);
        records.firstField[records.count] = problem === BAD_QUOTE ? first : field;
      }
      start = next;
      line += innerLines + 1;
    }
    return records.finish(start, line);
  };
}

/**
 * Adds records for as long as they are ordinary: no quote, a value first, and `width` fields. It returns where it stopped.
 * The general loop would read them alike. This one is small enough for the compiler to keep it all in registers.
 */
function addOrdinary(
  records: CsvRecords,
  from: number,
  line: number,
  limit: number,
  width: number,
  sep: number,
  quote: number,
): number {
  const { bytes, bounds, firstField, starts, ends, linesBefore } = records;
  const highest = Math.max(sep, quote, CR);
  const room = Math.min(limit, starts.length, firstField.length - 1);
  const lastField = bounds.length - width - 2;
  const stop = bytes.length - 1;
  let { count } = records;
  let field = firstField[count];
  let start = from;
  while (count < room && field < lastField && start < stop && bytes[start] > SPACE && bytes[start] !== sep) {
    const full = field + width;
    let at = start;
    let byte = 0;
    bounds[field++] = start;
    for (; at < stop; at++) {
      byte = bytes[at];
      if (byte > highest) continue;
      if (byte === sep && field < full) bounds[field++] = at + 1;
      else if (byte === LF || byte === CR || byte === quote || byte === sep) break;
    }
    if (at === stop || field !== full || (byte !== LF && byte !== CR) || at - start > MAX_RECORD_BYTES) break;
    bounds[field++] = at + 1;
    starts[count] = start;
    ends[count] = at;
    linesBefore[count] = line++;
    firstField[++count] = field;
    start = byte === CR && bytes[at + 1] === LF ? at + 2 : at + 1;
  }
  records.count = count;
  return start;
}

function onlySpaces(bytes: Buffer, from: number, to: number): boolean {
  for (let at = from; at < to; at++) if (bytes[at] !== SPACE) return false;
  return true;
}
