import { isUtf8 } from 'node:buffer';
import { MAX_RECORD_BYTES, TOO_LONG } from '../limits.js';
import { NOT_UTF8 } from './encoding.js';

export const LF = 0x0a;
export const CR = 0x0d;
export const SPACE = 0x20;
export const TAB = 0x09;

/** Whole records found at the start of some text. */
export class Records {
  count = 0;
  starts: Int32Array;
  ends: Int32Array;
  /** How many line ends come before each record. */
  linesBefore: Int32Array;
  /** Why some records cannot be decoded. */
  readonly problems = new Map<number, string>();
  /** The bytes and the line ends that the records take up, with whatever was passed over between them. */
  consumed = 0;
  lines = 0;

  constructor(
    readonly bytes: Buffer,
    expected = 0,
  ) {
    [this.starts, this.ends, this.linesBefore] = [0, 1, 2].map(
      () => new Int32Array(Math.ceil(expected) + 16),
    );
  }

  add(start: number, end: number, linesBefore: number, problem?: string): void {
    if (this.count === this.starts.length) {
      [this.starts, this.ends, this.linesBefore] = [this.starts, this.ends, this.linesBefore].map(doubled);
    }
    if (end - start > MAX_RECORD_BYTES) this.problems.set(this.count, TOO_LONG);
    else if (problem !== undefined) this.problems.set(this.count, problem);
    this.starts[this.count] = start;
    this.ends[this.count] = end;
    this.linesBefore[this.count++] = linesBefore;
  }

  raw(row: number): Buffer {
    return this.bytes.subarray(this.starts[row], this.ends[row]);
  }

  finish(consumed: number, lines: number): this {
    this.consumed = consumed;
    this.lines = lines;
    if (!isUtf8(this.bytes.subarray(0, consumed))) {
      for (let row = 0; row < this.count; row++) if (!isUtf8(this.raw(row))) this.problems.set(row, NOT_UTF8);
    }
    return this;
  }
}

export function doubled(array: Int32Array): Int32Array {
  const larger = new Int32Array(2 * array.length);
  larger.set(array);
  return larger;
}

/** Finds up to `limit` records. Unless `atEnd`, it leaves one that more text could still change. */
export type Splitter<R extends Records = Records> = (bytes: Buffer, limit: number, atEnd: boolean) => R;

/** Where the line that holds `from` ends, or the end of the text. */
export function lineEnd(bytes: Uint8Array, from: number): number {
  let at = from;
  while (at < bytes.length && bytes[at] !== LF && bytes[at] !== CR) at++;
  return at;
}

/** Where the next line starts, given where one ends; -1 if that cannot be known yet. */
export function afterLineEnd(bytes: Uint8Array, end: number, atEnd: boolean): number {
  if (end >= bytes.length || (bytes[end] === CR && end + 1 === bytes.length))
    return atEnd ? bytes.length : -1;
  return bytes[end] === CR && bytes[end + 1] === LF ? end + 2 : end + 1;
}

export function isBlank(bytes: Uint8Array, from: number, to: number): boolean {
  for (let at = from; at < to; at++) if (bytes[at] !== SPACE && bytes[at] !== TAB) return false;
  return true;
}

/** A record is a line, whatever ends it. */
export function lineSplitter(keepBlank: boolean): Splitter {
  return (bytes, limit, atEnd) => {
    const records = new Records(bytes);
    // The native search is faster, but looking through a long text for a few lines is not.
    const byteByByte = bytes.length > limit * 4096 || bytes.includes(CR);
    let at = 0;
    let line = 0;
    while (at < bytes.length && records.count < limit) {
      const found = byteByByte ? lineEnd(bytes, at) : bytes.indexOf(LF, at);
      const end = found < 0 ? bytes.length : found;
      const next = afterLineEnd(bytes, end, atEnd);
      if (next < 0) break;
      if (keepBlank || !isBlank(bytes, at, end)) records.add(at, end, line);
      at = next;
      line++;
    }
    return records.finish(at, line);
  };
}
