// Finds the end of a record that is too long to hold, by the rules of the kernels' splitters, while its text passes by in pieces.
import type { CsvSyntax, TextSyntax } from '../../core/kernel-plan.js';
import { codeOf } from '../../kernels/split.js';
import { BAD_QUOTE, CR, LF, SPACE } from './records.js';
import { TOO_LONG } from '../limits.js';

export interface LongRecord {
  /** The bytes and the line ends that it takes up. */
  readonly consumed: number;
  readonly lines: number;
  readonly problem: string;
}

/** Is given each byte in turn, and then `END`. It says where the record stands once that byte has been read. */
type Scanner = (byte: number) => 'inside' | 'at line end' | 'closed' | 'malformed';

const END = -2;
const [QUOTE, BACKSLASH, OPEN_OBJECT, CLOSE_OBJECT] = [...Buffer.from('"\\{}')];

const isLineEnd = (byte: number): boolean => byte === LF || byte === CR || byte === END;

const scanLine: Scanner = (byte) => (isLineEnd(byte) ? 'at line end' : 'inside');

function csvScanner(syntax: CsvSyntax): Scanner {
  const [sep, quote, escape] = [syntax.sep, syntax.quote, syntax.escape].map(codeOf);
  let state: 'start' | 'plain' | 'quoted' | 'escaped' | 'at quote' | 'past quote' = 'start';
  return (byte) => {
    if (state === 'quoted' || state === 'escaped') {
      if (byte === END) return 'malformed';
      state =
        state === 'escaped' ? 'quoted' : byte === quote ? 'at quote' : byte === escape ? 'escaped' : state;
    } else if (isLineEnd(byte)) return 'at line end';
    else if (byte === sep) state = 'start';
    else if (state === 'start') state = byte === quote ? 'quoted' : byte === SPACE ? state : 'plain';
    else if (state === 'at quote' && byte === quote && escape === quote) state = 'quoted';
    else if (state !== 'plain') {
      if (byte !== SPACE) return 'malformed';
      state = 'past quote';
    }
    return 'inside';
  };
}

function objectScanner(): Scanner {
  let [depth, isQuoted, isEscaped] = [0, false, false];
  return (byte) => {
    if (byte === END) return 'malformed';
    if (isEscaped) isEscaped = false;
    else if (byte === QUOTE) isQuoted = !isQuoted;
    else if (isQuoted) isEscaped = byte === BACKSLASH;
    else if (byte === OPEN_OBJECT) depth++;
    else if (byte === CLOSE_OBJECT && --depth === 0) return 'closed';
    return 'inside';
  };
}

function scannerOf(syntax: TextSyntax, lead: number): Scanner {
  if (syntax.kind === 'csv' && lead !== codeOf(syntax.comment)) return csvScanner(syntax);
  return syntax.kind === 'objects' && lead === OPEN_OBJECT ? objectScanner() : scanLine;
}

/**
 * Measures the record at the start of `text`. If a quote or a brace in it is never closed, it ends with its first line.
 * Unless `isComplete`, more text may come, and `undefined` says to wait for that.
 */
export async function measureLongRecord(
  syntax: TextSyntax,
  text: AsyncIterable<Buffer>,
  isComplete: boolean,
): Promise<LongRecord | undefined> {
  let scan: Scanner | undefined;
  let outcome: ReturnType<Scanner> = 'inside';
  let [length, lines, previous, firstLine] = [0, 0, END, 0];
  const record = (): LongRecord => {
    if (outcome === 'malformed')
      return {
        consumed: firstLine || length,
        lines: 1,
        problem: syntax.kind === 'csv' ? BAD_QUOTE : TOO_LONG,
      };
    return {
      consumed: length,
      lines,
      problem: lines > 1 ? `${TOO_LONG}, and takes up ${lines} lines` : TOO_LONG,
    };
  };
  for await (const bytes of text) {
    scan ??= scannerOf(syntax, bytes[0]);
    for (let at = 0; at < bytes.length; at++) {
      const byte = bytes[at];
      const isInLineEnd = previous === CR && byte === LF;
      if (outcome === 'inside') outcome = scan(byte);
      else if (!isInLineEnd && (outcome !== 'malformed' || lines > 0)) return record();
      length++;
      if (isLineEnd(byte) && !isInLineEnd) lines++;
      if (isLineEnd(byte) && lines === 1) firstLine = length;
      previous = byte;
    }
  }
  // A stray quote must not hold up a file that keeps growing.
  const mayGoOn =
    outcome === 'inside' ? syntax.kind !== 'csv' || lines === 0 : previous === CR || lines === 0;
  if (!isComplete && mayGoOn && outcome !== 'closed') return undefined;
  if (outcome === 'inside') outcome = scan?.(END) ?? 'closed';
  return record();
}
