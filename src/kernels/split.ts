// Finds the records of some text, and the fields of CSV records.
import { isUtf8 } from 'node:buffer';
import type { TextSyntax } from '../core/kernel-plan.js';
import type { Flaw, Slice } from '../core/slice.js';
import { allocate, bytesAt, holdsByte, intsAt, kernels, shrink } from './memory.js';
import { loadBytes } from './slice-bytes.js';
import { markedRows } from './vector.js';

/** This lies well above real use. A longer record is almost always damaged, or not what it was taken for. */
export const MAX_RECORD_BYTES = 16 * 2 ** 20;

/** Records in the kernels' memory. The arrays are given by their addresses, and hold offsets into `text`, in 32 bits each. */
export interface RecordIndex {
  readonly text: number;
  readonly size: number;
  readonly count: number;
  readonly starts: number;
  readonly ends: number;
  /** A byte for each record, which is 0 if it can be decoded. */
  readonly statuses: number;
  /**
   * For CSV. `bounds` has where each field starts, and after a record's last field, where one more would. `firstField` has where
   * each record's fields begin in `bounds`, and then where those of one more would.
   */
  readonly firstField: number;
  readonly bounds: number;
  /** False if no field is quoted. */
  readonly hasQuotes: boolean;
}

export interface Split extends RecordIndex {
  /** How many line ends come before each record. */
  readonly linesBefore: number;
  /** The bytes and the line ends that the records take up, with whatever was passed over between them. */
  readonly consumed: number;
  readonly lines: number;
  /** Whether anything was passed over, or anything else met that DuckDB's CSV reader treats differently. */
  readonly irregular: boolean;
  readonly flaws: Flaw[];
}

interface Exports {
  beginSplit(
    text: number,
    size: number,
    atEnd: boolean,
    longest: number,
    starts: number,
    ends: number,
    linesBefore: number,
    statuses: number,
  ): number;
  splitLines(limit: number, keepBlank: boolean): void;
  splitObjects(limit: number): void;
  splitCsv(
    limit: number,
    sep: number,
    quote: number,
    escape: number,
    comment: number,
    width: number,
    keepEmpty: boolean,
    firstField: number,
    bounds: number,
  ): void;
}

/** By a record's status. */
const FLAWS = [
  ...([undefined, 'too long', 'bad quote', 'too few fields', 'too many fields'] as const),
  ...(['not an object', 'cut short', 'not UTF-8', 'null message'] as const),
];
export const NOT_UTF8_STATUS = FLAWS.indexOf('not UTF-8');

/** The byte of a mark of the syntax. One that is switched off matches no byte. */
export function codeOf(mark: string): number {
  return mark === '' ? -1 : mark.charCodeAt(0);
}

/** Finds up to `limit` records. Unless `atEnd`, it leaves one that more text could still change. */
export function splitText(syntax: TextSyntax, { bytes, limit: given, atEnd }: Slice): Split {
  const wasm = kernels<Exports>();
  const size = bytes.length;
  const text = loadBytes(bytes);
  // Only a line that is kept when it is blank can be shorter than two bytes with its end.
  const keepsBlank =
    syntax.kind === 'csv' ? syntax.keepEmptyRows === true : syntax.kind === 'lines' && syntax.keepBlank;
  const limit = Math.min(given, keepsBlank ? size : (size >> 1) + 1);
  const [starts, ends, linesBefore, firstField] = [0, 1, 2, 3].map(() => allocate(4 * limit + 4));
  const statuses = allocate(limit);
  const outcome = wasm.beginSplit(text, size, atEnd, MAX_RECORD_BYTES, starts, ends, linesBefore, statuses);
  let bounds = 0;
  if (syntax.kind === 'csv') {
    const [sep, quote, escape, comment] = [syntax.sep, syntax.quote, syntax.escape, syntax.comment].map(
      codeOf,
    );
    bounds = allocate(4 * (size + limit + 4));
    wasm.splitCsv(limit, sep, quote, escape, comment, syntax.width ?? 0, keepsBlank, firstField, bounds);
    shrink(bounds, 4 * intsAt(firstField, limit + 1)[intsAt(outcome, 1)[0]]);
  } else if (syntax.kind === 'lines') wasm.splitLines(limit, syntax.keepBlank);
  else wasm.splitObjects(limit);

  const [count, consumed, lines, irregular] = intsAt(outcome, 4);
  const hasQuotes = syntax.kind === 'csv' && holdsByte(text, consumed, codeOf(syntax.quote));
  const index = { text, size, count, starts, ends, statuses, firstField, bounds, hasQuotes };
  if (!isUtf8(bytesAt(text, consumed))) markInvalidText(index);
  const flaws = flawsOf(index, syntax);
  return { ...index, linesBefore, consumed, lines, irregular: irregular !== 0, flaws };
}

function markInvalidText({ text, count, starts, ends, statuses }: RecordIndex): void {
  const [from, to, status] = [intsAt(starts, count), intsAt(ends, count), bytesAt(statuses, count)];
  for (let row = 0; row < count; row++)
    if (!isUtf8(bytesAt(text + from[row], to[row] - from[row]))) status[row] = NOT_UTF8_STATUS;
}

export function flawsOf({ count, statuses, firstField }: RecordIndex, syntax: TextSyntax): Flaw[] {
  const rows = markedRows(statuses, count);
  const [status, first] = [bytesAt(statuses, count), intsAt(firstField, count + 1)];
  const expected = (syntax.kind === 'csv' && syntax.width) || 0;
  return Array.from(rows, (row) => {
    const kind = FLAWS[status[row]]!;
    return kind === 'too few fields' || kind === 'too many fields'
      ? { row, kind, expected, found: first[row + 1] - first[row] - 1 }
      : { row, kind };
  });
}
