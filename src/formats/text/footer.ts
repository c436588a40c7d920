// The last lines of a text file, which may hold totals or notes and not rows.
import { isUtf8 } from 'node:buffer';
import { FreshetError, type Warn } from '../../core/errors.js';
import type { InputFile } from '../file-format.js';
import type { ReadOptions } from '../read-options.js';
import { fileBytes, isGzip } from './bytes.js';
import { isUtf8Name, utf8Chunks } from './encoding.js';
import { CR, LF } from './records.js';
import type { Extraction, TextLayout } from './text-format.js';

/** Notes may follow a row of totals. */
export const MOST_FOOTER_LINES = 6;
/** A footer is looked for in this much text. */
const TAIL_BYTES = 2 ** 16;

const OPENING_FENCE = /^(?:\xef\xbb\xbf)?(\s*)(?:`{3,}|~{3,}) *[\w+-]* *[\r\n]/;
const CLOSING_FENCE = /^\s*(`{3,}|~{3,})\s*$/;

/** What a reader does about the end of a file. */
export interface Footer {
  /** How many lines are left out. */
  readonly skipped: number;
  /** Whether the text is a Markdown code block. Its closing fence is then left out too. */
  readonly fenced?: boolean;
  /** Hears the last lines, those included, if `storedLastLines` may have missed them. */
  readonly onEnd?: (lines: readonly string[]) => void;
}

export function footerOf(
  { skipFooter: skipped = 0 }: ReadOptions,
  { fenced }: Pick<TextLayout<unknown>, 'fenced'>,
  { footerWarning }: Pick<Extraction, 'footerWarning'>,
  warn: Warn,
): Footer {
  const onEnd = (lines: readonly string[]): void => {
    const isClosed = fenced && CLOSING_FENCE.test(lines.at(-1) ?? '');
    const warning = footerWarning?.(isClosed ? lines.slice(0, -1) : lines, skipped);
    if (warning) warn(warning);
  };
  return { skipped, fenced, onEnd: footerWarning && onEnd };
}

/** The number of lines up to and including the fence, if the text opens a Markdown code block. Otherwise 0. */
export function openingFenceLines(text: Buffer): number {
  const blank = OPENING_FENCE.exec(text.toString('latin1', 0, 256))?.[1];
  return blank === undefined ? 0 : blank.split(/\r\n|\r|\n/).length;
}

export interface TailLine {
  readonly text: string;
  /** Where it starts in the bytes that it was found in. */
  readonly offset: number;
}

/** The last `count` whole lines near the end of `bytes`, without the blank ones at the very end. The first line is whole only if `isStart`. */
export function lastLines(bytes: Buffer, isStart: boolean, count: number): TailLine[] {
  const from = Math.max(0, bytes.length - TAIL_BYTES);
  const lines: TailLine[] = [];
  for (let end = bytes.length; end >= from && lines.length < count;) {
    let offset = end;
    while (offset > from && bytes[offset - 1] !== LF && bytes[offset - 1] !== CR) offset--;
    if (offset === from && !(isStart && from === 0)) break;
    const text = bytes.toString('utf8', offset, end);
    if (lines.length > 0 || text.trim() !== '') lines.push({ text, offset });
    end = offset - (bytes[offset - 1] === LF && bytes[offset - 2] === CR ? 2 : 1);
  }
  return lines.reverse();
}

/** The last lines of a file, from the line at `start` on, if they are stored as UTF-8. Those of any other are seen by `textAboveFooter`. */
export async function storedLastLines(file: InputFile, start: number, count: number): Promise<TailLine[]> {
  if (await isGzip(file)) return [];
  const from = Math.max(start, file.size - TAIL_BYTES);
  const { bytes } = await tailOf(fileBytes(file, from));
  const lines = lastLines(bytes, from === start, count);
  const stored = bytes.subarray(lines.at(0)?.offset ?? bytes.length);
  return isUtf8(stored) && !stored.includes(0) ? lines : [];
}

/** The first `length` bytes of `text`, which starts a line. The footer is read too, and is reported with the lines above it. */
export async function* textAboveFooter(
  text: AsyncIterable<Buffer>,
  length: number,
  { skipped, onEnd }: Footer,
): AsyncGenerator<Buffer> {
  let tail: Buffer = Buffer.alloc(0);
  let read = 0;
  for await (const chunk of text) {
    if (read < length) yield chunk.subarray(0, Math.min(chunk.length, length - read));
    tail = extendTail(tail, chunk);
    read += chunk.length;
  }
  onEnd?.(lastLines(tail, read === tail.length, MOST_FOOTER_LINES + skipped + 1).map((line) => line.text));
}

/** How many bytes of the file's text, as UTF-8, come before its footer. In a growing file, no footer starts in text that was read. */
export async function footerStart(
  file: InputFile,
  encoding: string,
  { skipped, fenced }: Footer,
): Promise<number> {
  if (skipped === 0 && !fenced) return Infinity;
  const canSeek = isUtf8Name(encoding) && !(await isGzip(file));
  const from = canSeek ? Math.max(0, file.size - TAIL_BYTES) : 0;
  const { bytes, dropped } = await tailOf(utf8Chunks(file, encoding, from));
  const start = from + dropped;
  const isClosed = fenced === true && CLOSING_FENCE.test(lastLines(bytes, start === 0, 1).at(0)?.text ?? '');
  const count = skipped + Number(isClosed);
  if (count === 0) return Infinity;
  const first = lastLines(bytes, start === 0, count).at(-count);
  if (!first && start > 0)
    throw new FreshetError(
      `skipFooter: the last ${count} lines exceed the limit of ${TAIL_BYTES / 1024} KiB`,
    );
  return start + (first?.offset ?? 0);
}

function extendTail(tail: Buffer, chunk: Buffer): Buffer {
  return (chunk.length < TAIL_BYTES ? Buffer.concat([tail, chunk]) : chunk).subarray(-TAIL_BYTES);
}

async function tailOf(chunks: AsyncIterable<Buffer>): Promise<{ bytes: Buffer; dropped: number }> {
  let bytes: Buffer = Buffer.alloc(0);
  let length = 0;
  for await (const chunk of chunks) {
    bytes = extendTail(bytes, chunk);
    length += chunk.length;
  }
  return { bytes, dropped: length - bytes.length };
}
