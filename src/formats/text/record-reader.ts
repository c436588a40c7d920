import type { InputFile } from '../file-format.js';
import { MAX_RECORD_BYTES, TOO_LONG } from '../limits.js';
import { utf8Chunks } from './encoding.js';
import { afterLineEnd, lineEnd, type Records, type Splitter } from './records.js';

/** A place between records: bytes into the file's text as UTF-8, and line ends before it. */
export type TextPlace = { offset: number; line: number };

/** The most text gathered for one batch, unless a single record needs more. */
const BATCH_BYTES = 4 * 2 ** 20;
const GENEROUS_RECORD = 512;

/** Reads a text file as runs of whole records, and always knows its exact place. */
export class RecordReader<R extends Records> {
  private readonly chunks: AsyncGenerator<Buffer>;
  private pending: Buffer = Buffer.alloc(0);
  private drained = false;
  private storedRead = 0;

  constructor(
    private readonly file: InputFile,
    encoding: string,
    private readonly split: Splitter<R>,
    public place: TextPlace,
  ) {
    this.chunks = utf8Chunks(file, encoding, place.offset, (position) => (this.storedRead = position));
  }

  get fraction(): number {
    return Math.max(0, this.storedRead - this.pending.length) / this.file.size;
  }

  /** The next records, with the place at which their text starts. */
  async read(limit: number): Promise<{ records: R; from: TextPlace } | undefined> {
    for (
      let wanted = Math.min(BATCH_BYTES, limit * GENEROUS_RECORD);
      ;
      wanted = 2 * this.pending.length + 1
    ) {
      await this.fill(wanted);
      const from = this.place;
      const records = this.split(this.pending, limit, this.drained && this.file.complete);
      this.consume(records.consumed, records.lines);
      if (records.count > 0) return { records, from };
      if (records.consumed > 0) continue;
      if (this.pending.length > MAX_RECORD_BYTES) return { records: await this.passOverLongLine(), from };
      if (this.drained) return undefined;
    }
  }

  async close(): Promise<void> {
    await this.chunks.return(undefined);
  }

  private async fill(wanted: number): Promise<void> {
    const parts = [this.pending];
    for (let length = this.pending.length; length < wanted && !this.drained;) {
      const next = await this.chunks.next();
      if (next.done) this.drained = true;
      else length += parts[parts.push(next.value) - 1].length;
    }
    if (parts.length > 1) this.pending = Buffer.concat(parts);
  }

  private consume(bytes: number, lines: number): void {
    this.pending = this.pending.subarray(bytes);
    this.place = { offset: this.place.offset + bytes, line: this.place.line + lines };
  }

  /** Refuses the line without ever holding all of it. */
  private async passOverLongLine(): Promise<R> {
    const records = this.split(Buffer.alloc(0), 1, true);
    Object.assign(records, { bytes: Buffer.from(this.pending.subarray(0, 1024)) }).add(0, 1024, 0, TOO_LONG);
    for (;;) {
      const end = lineEnd(this.pending, 0);
      const next = afterLineEnd(this.pending, end, this.drained);
      this.consume(next < 0 ? end : next, next < 0 ? 0 : 1);
      if (next >= 0) return records;
      await this.fill(BATCH_BYTES);
    }
  }
}
