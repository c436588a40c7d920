import type { Slice, SliceRunner } from '../../core/slice.js';
import { bytesFrom } from '../../kernels/slice-bytes.js';
import type { InputFile } from '../file-format.js';
import { MAX_RECORD_BYTES, TOO_LONG } from '../limits.js';
import { ReadAhead } from '../read-ahead.js';
import { CR, LF, Records } from './records.js';
import { SLICE_BYTES, Slicer, type TextSlice } from './slicer.js';

/** A place between records: bytes into the file's text as UTF-8, and line ends before it. */
export type TextPlace = { offset: number; line: number };

type Extent = Pick<Records, 'count' | 'consumed' | 'lines'>;

/** Begins to find the records of a slice. `backlog` is about how many bytes of the file follow it. */
export type StartSlice<T> = (slice: Slice, backlog: number) => { result(): T | Promise<T>; cancel?(): void };

export interface RecordRun<T> {
  /** What was made of the records. A line that is too long to look at comes as one record with a problem. */
  readonly found: T | Records;
  readonly slice: Slice;
  /** Where the slice starts. */
  readonly from: TextPlace;
}

interface Begun<T> {
  readonly text: TextSlice;
  readonly started?: ReturnType<StartSlice<T>>;
}

const GENEROUS_RECORD = 512;
/** The splitter needs some text past the longest record to tell that a quote is never closed. Of a line longer still, the start is kept. */
const LARGEST_WINDOW = 1.25 * MAX_RECORD_BYTES;
const SHOWN_BYTES = 1024;

/**
 * Reads a text file as runs of whole records, and always knows its exact place. Slices are begun ahead, on the guess that each starts
 * at a record. One counts only if the slice before it was used up. Otherwise the rest of that is joined to it, and it is begun again.
 */
export class RecordReader<T extends Extent> {
  private readonly slicer: Slicer;
  private readonly ahead = new ReadAhead<Begun<T> | undefined>();
  /** The text between `place` and the first slice in `ahead`. */
  private rest: Buffer = Buffer.alloc(0);
  private drained = false;
  private reach = 0;

  constructor(
    private readonly file: InputFile,
    encoding: string,
    public place: TextPlace,
  ) {
    this.slicer = new Slicer(file, encoding, place.offset);
  }

  get fraction(): number {
    return Math.max(0, this.reach - this.rest.length) / this.file.size;
  }

  /** Up to `limit` more records. With a `runner`, every call must have the same arguments. */
  async read(limit: number, start: StartSlice<T>, runner?: SliceRunner): Promise<RecordRun<T> | undefined> {
    for (let window = Math.min(SLICE_BYTES, limit * GENEROUS_RECORD); ;) {
      const from = this.place;
      if (this.rest.length === 0) {
        const next = await this.take(limit, start, runner?.readAhead);
        if (!next) return undefined;
        const slice = this.sliceOf(next.text, limit);
        const found = await next.started!.result();
        this.rest = bytesFrom(slice.bytes, found.consumed);
        this.advance(found.consumed, found.lines);
        if (found.count > 0) return { found, slice, from };
        continue;
      }

      const isWhole = window >= this.rest.length;
      const atEnd = isWhole && this.drained && this.file.complete;
      const slice = { bytes: this.rest.subarray(0, window), limit, atEnd };
      const found = await start(slice, 0).result();
      this.consume(found.consumed, found.lines);
      if (found.count > 0) return { found, slice, from };
      if (found.consumed > 0) continue;
      if (slice.bytes.length >= LARGEST_WINDOW)
        return { found: await this.passOverLongLine(limit), slice, from };
      if (isWhole && this.drained) return undefined;
      const wanted = Math.min(LARGEST_WINDOW, 2 * slice.bytes.length + 1);
      window = Math.max(window, wanted);
      await this.extendRest(wanted, limit);
    }
  }

  async close(): Promise<void> {
    for (const next of await this.ahead.drain()) next?.started?.cancel?.();
    await this.slicer.close();
  }

  private sliceOf({ bytes, isLast }: TextSlice, limit: number): Slice {
    return { bytes, limit, atEnd: isLast && this.file.complete };
  }

  private async take(limit: number, start?: StartSlice<T>, depth = 0): Promise<Begun<T> | undefined> {
    if (this.drained) return undefined;
    const next = await this.ahead.next(depth, async () => {
      const text = await this.slicer.next(limit);
      return text && { text, started: start?.(this.sliceOf(text, limit), this.file.size - text.reach) };
    });
    this.drained = next?.text.isLast ?? true;
    this.reach = next?.text.reach ?? this.reach;
    return next;
  }

  private async extendRest(wanted: number, limit: number): Promise<void> {
    const parts = [this.rest];
    for (let length = this.rest.length, next; length < wanted && (next = await this.take(limit));) {
      next.started?.cancel?.();
      length += parts[parts.push(bytesFrom(next.text.bytes)) - 1].length;
    }
    if (parts.length > 1) this.rest = Buffer.concat(parts);
  }

  private consume(bytes: number, lines: number): void {
    this.rest = this.rest.subarray(bytes);
    this.advance(bytes, lines);
  }

  private advance(bytes: number, lines: number): void {
    this.place = { offset: this.place.offset + bytes, line: this.place.line + lines };
  }

  /** Refuses the line without ever holding all of it. */
  private async passOverLongLine(limit: number): Promise<Records> {
    const records = new Records(
      Buffer.from(this.rest.subarray(0, SHOWN_BYTES)),
      Int32Array.of(0),
      Int32Array.of(SHOWN_BYTES),
    );
    Object.assign(records, { linesBefore: Int32Array.of(0), firstField: Int32Array.of(0, 0) });
    records.problems.set(0, TOO_LONG);
    for (;;) {
      const { rest } = this;
      const end = Math.min(
        ...[LF, CR].map((mark) => rest.indexOf(mark)).filter((at) => at >= 0),
        rest.length,
      );
      const isKnown = rest[end] === LF || end + 1 < rest.length || this.drained;
      if (isKnown) {
        this.consume(Math.min(rest.length, end + (rest[end] === CR && rest[end + 1] === LF ? 2 : 1)), 1);
        return records;
      }
      this.consume(end, 0);
      await this.extendRest(SLICE_BYTES, limit);
    }
  }
}
