// Reads Avro's binary encoding. avsc's decoder believes every count, reads zeros past the end, and replaces bytes that are not UTF-8.
import { isUtf8 } from 'node:buffer';
import { FreshetError } from '../../core/errors.js';

export type ValueReader = (input: AvroInput) => unknown;

/** An item takes a byte or more, unless it is a null or an empty record. */
const MOST_EMPTY_ITEMS = 2 ** 16;
/** Each becomes a value on the heap, many times the size of its bytes. */
const MOST_VALUES = 2 ** 24;

export class EndOfInput extends Error {
  constructor() {
    super('a value does not fit in its bytes');
  }
}

export class AvroInput {
  /** The fields and items of the current record so far. */
  values = 0;
  private at = 0;
  private itemsLeft = 0;

  constructor(private readonly buffer: Buffer) {}

  get left(): number {
    return this.buffer.length - this.at;
  }

  /** Reads a value that is not inside another. */
  record<T>(read: (input: AvroInput) => T): T {
    this.values = 0;
    this.itemsLeft = this.left + MOST_EMPTY_ITEMS;
    return read(this);
  }

  countValues(count: number): void {
    if ((this.values += count) > MOST_VALUES)
      throw new FreshetError(
        `a record has more than the limit of ${MOST_VALUES} values; split it into several`,
      );
  }

  boolean(): boolean {
    const byte = this.buffer[this.skip(1)];
    if (byte > 1) throw new Error('a boolean is neither 0 nor 1');
    return byte === 1;
  }

  /** An int or a long. It is a bigint only if it takes over seven bytes, and so may not be exact as a number. */
  integer(): number | bigint {
    let folded = 0;
    for (let weight = 1; weight < 2 ** 49; weight *= 128) {
      const byte = this.buffer[this.skip(1)];
      folded += (byte & 127) * weight;
      if (byte < 128) return folded % 2 === 0 ? folded / 2 : -(folded + 1) / 2;
    }
    for (let wide = BigInt(folded), shift = 49n; shift < 64n; shift += 7n) {
      const byte = this.buffer[this.skip(1)];
      wide |= BigInt(byte & 127) << shift;
      if (byte < 128 && wide >> 64n === 0n) return (wide >> 1n) ^ -(wide & 1n);
    }
    throw new Error('an integer has over 64 bits');
  }

  float(): number {
    return this.buffer.readFloatLE(this.skip(4));
  }

  double(): number {
    return this.buffer.readDoubleLE(this.skip(8));
  }

  bytes(length = Number(this.integer())): Buffer {
    return this.buffer.subarray(this.skip(length), this.at);
  }

  string(): string {
    const start = this.skip(Number(this.integer()));
    const text = this.buffer.toString('utf8', start, this.at);
    if (text.includes('\ufffd') && !isUtf8(this.buffer.subarray(start, this.at)))
      throw new Error('a string is not UTF-8');
    return text;
  }

  /** The choice of an enum or a union. */
  oneOf<T>(choices: readonly T[]): T {
    const chosen = choices[Number(this.integer())];
    if (chosen === undefined) throw new Error('an enum or a union has an index that is out of range');
    return chosen;
  }

  /** The items of an array, or the entries of a map. */
  items<T>(read: (input: AvroInput) => T): T[] {
    const items: T[] = [];
    for (let count; (count = Number(this.integer())) !== 0;) {
      // The block's size in bytes follows a negative count.
      if (count < 0) this.integer();
      if ((this.itemsLeft -= Math.abs(count)) < 0) throw new EndOfInput();
      this.countValues(Math.abs(count));
      for (let left = Math.abs(count); left > 0; left--) items.push(read(this));
    }
    return items;
  }

  /** Gives the position before the bytes. */
  private skip(length: number): number {
    if (length < 0) throw new Error('a length is negative');
    if (length > this.left) throw new EndOfInput();
    return (this.at += length) - length;
  }
}
