// Cuts a file's text into slices at line ends. A line end may lie inside a record, so each cut is only a guess.
import { readSync } from 'node:fs';
import { open } from 'node:fs/promises';
import type { Slice } from '../../core/slice.js';
import type { InputFile } from '../file-format.js';
import { isGzip } from './bytes.js';
import { isUtf8Name, utf8Chunks } from './encoding.js';
import { type Footer, footerStart, textAboveFooter } from './footer.js';
import { LF } from './records.js';

/** The most text in one slice. */
export const SLICE_BYTES = 4 * 2 ** 20;
/** The length of a record is estimated from this much text. */
const PROBE_BYTES = 2 ** 15;
/** A slice that has more records than the limit takes a second, small batch, so the estimate aims a little low. */
const SHARE_OF_LIMIT = 0.94;

export interface TextSlice {
  readonly bytes: Slice['bytes'];
  /** Whether the file's present text is known to end with it. */
  readonly isLast: boolean;
  /** How far into the stored file it reaches, about. */
  readonly reach: number;
}

/** Where a slice is cut depends on the text and the limit alone, so batches are the same at every thread count. */
export class Slicer {
  private pending: Buffer = Buffer.alloc(0);
  private drained = false;
  private input?: TextInput;

  constructor(
    private readonly file: InputFile,
    private readonly encoding: string,
    private readonly offset: number,
    private readonly footer: Footer,
  ) {}

  /** A slice of about `limit` lines, or `undefined` at the end. Calls must not overlap. */
  async next(limit: number): Promise<TextSlice | undefined> {
    if (this.pending.length < PROBE_BYTES && !this.drained)
      this.pending = await this.extended(2 * PROBE_BYTES);
    if (this.pending.length === 0) return undefined;

    const probe = this.pending.toString('latin1', 0, PROBE_BYTES);
    let [lines, end] = [0, 0];
    for (let at; lines < limit && (at = probe.indexOf('\n', end)) >= 0; lines++) end = at + 1;
    const estimate = Math.floor(SHARE_OF_LIMIT * limit * (lines > 0 ? end / lines : PROBE_BYTES));
    const size = lines === limit ? end : Math.min(SLICE_BYTES, Math.max(probe.length, estimate));
    if (size <= this.pending.length || this.drained) return this.cut(this.pending, size);

    const range = this.rangeOf(size);
    if (range) return range;
    return this.cut(await this.extended(size + PROBE_BYTES), size);
  }

  /** The slice that `cut` would give, found by reading only the text around its end. The thread that decodes it reads the rest. */
  private rangeOf(size: number): TextSlice | undefined {
    const { fd, complete } = this.file;
    const input = this.input!;
    const position = input.reach - this.pending.length;
    // A file that is still being written may be emptied at any time, and its records may have to be read again.
    if (fd === undefined || !complete || !input.skipTo) return undefined;
    const around = Buffer.allocUnsafeSlow(2 * PROBE_BYTES);
    const from = position + size - PROBE_BYTES;
    if (from + around.length > input.reach + input.mostLeft(0)) return undefined;
    // Handing so small a read to another thread would take longer than it does.
    const end =
      readSync(fd, around, 0, around.length, from) === around.length &&
      around.lastIndexOf(LF, PROBE_BYTES - 1) + 1;
    if (!end) return undefined;
    input.skipTo(from + around.length);
    this.pending = around.subarray(end);
    const length = size - PROBE_BYTES + end;
    return { bytes: { fd, position, length }, isLast: false, reach: position + length };
  }

  async close(): Promise<void> {
    await this.input?.close();
  }

  private cut(text: Buffer, size: number): TextSlice {
    const end =
      this.drained && size >= text.length ? text.length : text.lastIndexOf(LF, size - 1) + 1 || size;
    this.pending = text.subarray(end);
    const isLast = this.drained && this.pending.length === 0;
    return { bytes: text.subarray(0, end), isLast, reach: this.input!.reach - this.pending.length };
  }

  /** The pending text and what follows it, up to `size` bytes, in a buffer of its own. */
  private async extended(size: number): Promise<Buffer> {
    this.input ??= await openText(this.file, this.encoding, this.offset, this.footer);
    // The spare byte makes room for the read that finds the end.
    const buffer = Buffer.allocUnsafeSlow(Math.min(size, this.input.mostLeft(this.pending.length) + 1));
    let length = this.pending.copy(buffer);
    while (length < buffer.length && !this.drained) {
      const count = await this.input.read(buffer.subarray(length));
      this.drained = count === 0;
      length += count;
    }
    return buffer.subarray(0, length);
  }
}

/** A file's text as UTF-8. */
interface TextInput {
  /** Gives the number of bytes that it put in `target`, which is 0 only at the end. */
  read(target: Buffer): Promise<number>;
  /** The most bytes that are still to be read, and `more`. */
  mostLeft(more: number): number;
  readonly reach: number;
  /** Set if the text is the file's own bytes. */
  skipTo?(position: number): void;
  close(): Promise<void>;
}

async function openText(
  file: InputFile,
  encoding: string,
  offset: number,
  footer: Footer,
): Promise<TextInput> {
  const end = Math.max(offset, await footerStart(file, encoding, footer));
  const isPlain = isUtf8Name(encoding) && !(await isGzip(file));
  if (!isPlain) return decodedText(file, encoding, offset, end, footer);
  const { contents } = file;
  const size = Math.min(file.size, end);
  if (contents)
    return plainText((target, length, at) => contents.copy(target, 0, at, at + length), offset, size);
  const handle = await open(file.path);
  const read: ReadAt = async (target, length, at) => (await handle.read(target, 0, length, at)).bytesRead;
  return plainText(read, offset, size, () => handle.close());
}

type ReadAt = (target: Buffer, length: number, position: number) => number | Promise<number>;

/** It is read straight into the slices, with no copy. */
function plainText(readAt: ReadAt, offset: number, size: number, close = () => Promise.resolve()): TextInput {
  const input = {
    reach: offset,
    async read(target: Buffer): Promise<number> {
      const wanted = Math.min(target.length, size - input.reach);
      const count = wanted > 0 ? await readAt(target, wanted, input.reach) : 0;
      input.reach += count;
      return count;
    },
    mostLeft: (more: number) => size - input.reach + more,
    skipTo: (position: number) => void (input.reach = position),
    close,
  };
  return input;
}

function decodedText(
  file: InputFile,
  encoding: string,
  offset: number,
  end: number,
  footer: Footer,
): TextInput {
  const text = utf8Chunks(file, encoding, offset, (position) => (input.reach = position));
  const chunks = textAboveFooter(text, end - offset, footer);
  let chunk: Buffer = Buffer.alloc(0);
  const input = {
    reach: 0,
    async read(target: Buffer): Promise<number> {
      while (chunk.length === 0) {
        const next = await chunks.next();
        if (next.done) return 0;
        chunk = next.value;
      }
      const count = chunk.copy(target);
      chunk = chunk.subarray(count);
      return count;
    },
    mostLeft: () => Infinity,
    close: async () => void (await chunks.return(undefined)),
  };
  return input;
}
