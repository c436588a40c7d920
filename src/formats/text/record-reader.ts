import type { TextDecoder, TextSyntax } from '../../core/kernel-plan.js';
import type { PendingSlice, Slice, SliceResult, SliceRunner } from '../../core/slice.js';
import { bytesFrom } from '../../kernels/slice-bytes.js';
import type { InputFile } from '../file-format.js';
import { MAX_RECORD_BYTES } from '../limits.js';
import { ReadAhead } from '../read-ahead.js';
import { MAIN_THREAD } from '../slices.js';
import { utf8Chunks } from './encoding.js';
import type { Footer } from './footer.js';
import { measureLongRecord } from './long-record.js';
import { Records, splitRecords } from './records.js';
import { SLICE_BYTES, Slicer, type TextSlice } from './slicer.js';

/** A place between records: bytes into the file's text as UTF-8, and line ends before it. */
export type TextPlace = { offset: number; line: number };

/** Begins to decode a slice. `backlog` is about how many bytes of the file follow it. */
type StartSlice = (slice: Slice, backlog: number) => PendingSlice;

export interface RecordRun {
  /** What the kernels made of the records. One that is too long to look at comes alone, with a problem. */
  readonly found: SliceResult | Records;
  /** Where each record lies. That matters only for rows that are rejected or read again, so it is found again on first use. */
  readonly records: () => Records;
  /** Where the slice starts. */
  readonly from: TextPlace;
}

interface Begun {
  readonly text: TextSlice;
  readonly started?: PendingSlice;
}

const GENEROUS_RECORD = 512;
/** The most text in which the splitter looks for one record. Of a longer record, the start is kept. */
const LARGEST_WINDOW = 1.25 * MAX_RECORD_BYTES;
const SHOWN_BYTES = 1024;

/**
 * Reads a text file as runs of whole records, and always knows its exact place. Slices are begun ahead, on the guess that each starts
 * at a record. One counts only if the slice before it was used up. Otherwise the rest of that is joined to it, and it is begun again.
 */
export class RecordReader {
  private readonly slicer: Slicer;
  private readonly ahead = new ReadAhead<Begun | undefined>();
  /** The text between `place` and the first slice in `ahead`. */
  private rest: Buffer = Buffer.alloc(0);
  private drained = false;
  private reach = 0;

  constructor(
    private readonly file: InputFile,
    private readonly encoding: string,
    private readonly syntax: TextSyntax,
    public place: TextPlace,
    footer: Footer,
  ) {
    this.slicer = new Slicer(file, encoding, place.offset, footer);
  }

  get fraction(): number {
    return Math.max(0, this.reach - this.rest.length) / this.file.size;
  }

  /** Up to `limit` more records. With a `runner`, every call must have the same arguments. */
  async read(limit: number, decoder: TextDecoder, runner?: SliceRunner): Promise<RecordRun | undefined> {
    const start: StartSlice = (slice, backlog) => (runner ?? MAIN_THREAD).submit(decoder, slice, backlog);
    // Objects that span lines seldom end where a line does, so their slices are not begun ahead.
    const depth = decoder.syntax.kind === 'objects' ? 0 : runner?.readAhead;
    for (let window = Math.min(SLICE_BYTES, limit * GENEROUS_RECORD); ;) {
      const from = this.place;
      if (this.rest.length === 0) {
        const next = await this.take(limit, start, depth);
        if (!next) return undefined;
        const slice = this.sliceOf(next.text, limit);
        const found = await next.started!.result();
        this.rest = bytesFrom(slice.bytes, found.consumed);
        this.advance(found.consumed, found.lines);
        if (found.count > 0) return { found, records: this.splitter(decoder.syntax, slice), from };
        continue;
      }

      const isWhole = window >= this.rest.length;
      const atEnd = isWhole && this.drained && this.file.complete;
      const slice = { bytes: this.rest.subarray(0, window), limit, atEnd };
      const found = await start(slice, 0).result();
      this.consume(found.consumed, found.lines);
      if (found.count > 0) return { found, records: this.splitter(decoder.syntax, slice), from };
      if (found.consumed > 0) continue;
      if (slice.bytes.length >= LARGEST_WINDOW) {
        const long = await this.passOverLongRecord(limit);
        return long && { found: long, records: () => long, from };
      }
      if (isWhole && this.drained) return undefined;
      const wanted = Math.min(LARGEST_WINDOW, 2 * slice.bytes.length + 1);
      window = Math.max(window, wanted);
      await this.extendRest(wanted, limit);
    }
  }

  async close(): Promise<void> {
    for (const next of await this.ahead.drain()) next?.started?.cancel();
    await this.slicer.close();
  }

  private splitter(syntax: TextSyntax, slice: Slice): () => Records {
    let split: Records | undefined;
    return () => {
      if (split) return split;
      const bytes = bytesFrom(slice.bytes);
      if ('fd' in slice.bytes) this.file.verify?.();
      return (split = splitRecords(syntax, bytes, slice.limit, slice.atEnd));
    };
  }

  private sliceOf({ bytes, isLast }: TextSlice, limit: number): Slice {
    return { bytes, limit, atEnd: isLast && this.file.complete };
  }

  private async take(limit: number, start?: StartSlice, depth = 0): Promise<Begun | undefined> {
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
      next.started?.cancel();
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

  /** Refuses the record without ever holding all of it. A second reading of the file finds its end, so that none of it is passed too soon. */
  private async passOverLongRecord(limit: number): Promise<Records | undefined> {
    const { file, encoding, syntax, place } = this;
    const long = await measureLongRecord(syntax, utf8Chunks(file, encoding, place.offset), file.complete);
    if (!long) return undefined;
    const shown = Buffer.from(this.rest.subarray(0, Math.min(SHOWN_BYTES, long.consumed)));
    const end = shown.length === long.consumed ? shown.toString('latin1').search(/[\r\n]*$/) : shown.length;
    const records = new Records(shown, Int32Array.of(0), Int32Array.of(end));
    Object.assign(records, { linesBefore: Int32Array.of(0), firstField: Int32Array.of(0, 0) });
    records.problems.set(0, long.problem);
    for (let left = long.consumed; left > 0 && this.rest.length > 0;) {
      const step = Math.min(left, this.rest.length);
      this.consume(step, 0);
      if ((left -= step) > 0) await this.extendRest(SLICE_BYTES, limit);
    }
    this.advance(0, long.lines);
    return records;
  }
}
