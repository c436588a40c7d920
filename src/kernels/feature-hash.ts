// The hashing trick, with Spark's indices: MurmurHash3 of a string's UTF-8, as a signed integer, modulo the number of features.
import { allocate, bytesAt, copyIn, intsAt, kernels, withMemory } from './memory.js';
import { allocateLanes, type ColumnBuffers, type ValueType, type Vector } from './vector.js';

interface Exports {
  hashStrings(
    offsets: number,
    bytes: number,
    count: number,
    prefix: number,
    prefixLength: number,
    seed: number,
    size: number,
    indices: number,
  ): void;
  hashLanes(
    values: number,
    valid: number,
    kind: number,
    count: number,
    prefix: number,
    prefixLength: number,
    seed: number,
    size: number,
    to: number,
  ): void;
}

export const SEED = 42;

/** A column of words can be long, so it is copied in this many strings at a time. */
const ROWS_PER_CALL = 4096;
const UTF8 = new TextEncoder();

/** The index among `size` of each string with `prefix` before it. A null gets `nullIndex`. */
export function hashStrings(
  column: ColumnBuffers,
  size: number,
  prefix: string,
  nullIndex: number,
): Int32Array {
  const { length, values, offsets, validity, firstBit = 0 } = column;
  const indices = new Int32Array(length);
  const prefixBytes = Buffer.from(prefix);
  for (let first = 0; first < length; first += ROWS_PER_CALL) {
    const count = Math.min(ROWS_PER_CALL, length - first);
    withMemory(() => {
      const own = offsets!.subarray(first, first + count + 1);
      const bytes = copyIn(values.subarray(own[0], own[count])) - own[0];
      const to = allocate(4 * count);
      kernels<Exports>().hashStrings(
        copyIn(own),
        bytes,
        count,
        copyIn(prefixBytes),
        prefixBytes.length,
        SEED,
        size,
        to,
      );
      indices.set(intsAt(to, count), first);
    });
  }
  for (let row = 0, bit = firstBit; validity && row < length; row++, bit++)
    if ((validity[bit >> 3] & (1 << (bit & 7))) === 0) indices[row] = nullIndex;
  return indices;
}

/** The kinds of value that `hashVector` takes. The kernel knows each by its place here. */
const HASHED_KINDS = ['string', 'boolean', 'tinyint', 'smallint', 'int', 'bigint'];

export function canHash({ kind }: ValueType): boolean {
  return HASHED_KINDS.includes(kind);
}

/** The index among `size` of each value's text with `prefix` before it. A null gets -1. */
export function hashVector({ type, length, values, valid }: Vector, size: number, prefix: string): Vector {
  const [bytes, to] = [Buffer.from(prefix), allocateLanes(length)];
  const kind = HASHED_KINDS.indexOf(type.kind);
  kernels<Exports>().hashLanes(values, valid, kind, length, copyIn(bytes), bytes.length, SEED, size, to);
  return { type: { kind: 'int' }, length, values: to, valid: 0 };
}

export function hashString(text: string, size: number): number {
  return withMemory(() => {
    // The text is given as the prefix of one empty string, whose two offsets are followed by its index.
    const scratch = allocate(12 + 3 * text.length);
    const ints = intsAt(scratch, 3).fill(0);
    const { written } = UTF8.encodeInto(text, bytesAt(scratch + 12, 3 * text.length));
    kernels<Exports>().hashStrings(scratch, scratch, 1, scratch + 12, written, SEED, size, scratch + 8);
    return ints[2];
  });
}
