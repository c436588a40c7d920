// Columns inside the kernels' memory. Nothing here imports Arrow, so that a worker thread starts without it.
import type { PlainKind, ValueType } from '../core/kernel-plan.js';
import type { ColumnBuffers } from '../core/slice.js';
import {
  allocate,
  allocateFilled,
  bytesAt,
  copyIn,
  copyOut,
  holdsByte,
  kernels,
  NotCovered,
  withMemory,
} from './memory.js';

export type { ColumnBuffers, PlainKind, ValueType };

/** The bytes of one value in Arrow. Booleans are bits there, and strings vary. */
const ARROW_WIDTHS = {
  boolean: 0,
  tinyint: 1,
  smallint: 2,
  int: 4,
  bigint: 8,
  decimal: 16,
  double: 8,
  date: 4,
  timestamp: 8,
  timestamptz: 8,
  string: 0,
};

/**
 * Every value takes one lane of 8 bytes: a double; a string's address and length, in 32 bits each; or else a signed integer, which
 * counts days, microseconds or a decimal's smallest unit. The lane of a null is zero.
 */
export interface Vector {
  readonly type: ValueType;
  readonly length: number;
  readonly values: number;
  /** The address of a byte for each row, which is 1 for a value and 0 for a null. It may be 0 if no row is null. */
  readonly valid: number;
  /** Set if no row is null, and each is one of a few `entries`. `codes` is the address of each row's place among those, in 32 bits. */
  readonly dictionary?: { readonly entries: Vector; readonly codes: number };
}

/** Numbers of rows in the kernels' memory, in 32 bits each. */
export interface Selection {
  readonly address: number;
  readonly length: number;
}

interface Exports {
  unpackBits(bits: number, offset: number, count: number, flags: number): void;
  packBits(flags: number, count: number, bits: number): number;
  widen(from: number, width: number, valid: number, count: number, to: number, marks: number): void;
  narrow(from: number, width: number, count: number, to: number): void;
  zeroNulls(values: number, valid: number, count: number): void;
  textFromOffsets(offsets: number, bytes: number, count: number, to: number): void;
  textBytes(values: number, count: number): number;
  textToOffsets(values: number, count: number, offsets: number, bytes: number): void;
  takeLanes(from: number, rows: number, count: number, to: number): void;
  takeBytes(from: number, rows: number, count: number, to: number): void;
  findMarked(marks: number, count: number, rows: number): number;
  takeInts(from: number, rows: number, count: number, to: number): void;
}

export function allocateLanes(count: number): number {
  return allocate(8 * count);
}

/** Copies a column in. A decimal that does not fit in 64 bits sets its row's byte of `marks`, or without those, throws `NotCovered`. */
export function loadVector(column: ColumnBuffers, marks?: number): Vector {
  const wasm = kernels<Exports>();
  const { type, length, offsets, validity, firstBit = 0 } = column;
  const unpacked = (bits: Uint8Array): number => {
    const flags = allocate(length);
    const own = bits.subarray(firstBit >> 3, (firstBit + length + 7) >> 3);
    wasm.unpackBits(copyIn(own), firstBit & 7, length, flags);
    return flags;
  };
  const valid = validity ? unpacked(validity) : 0;
  const width = ARROW_WIDTHS[type.kind];
  const values = width === 8 ? copyIn(column.values.subarray(0, 8 * length)) : allocateLanes(length);
  if (type.kind === 'string' && length > 0) {
    const bytes = copyIn(column.values.subarray(offsets![0], offsets![length]));
    withMemory(() => wasm.textFromOffsets(copyIn(offsets!.subarray(0, length + 1)), bytes, length, values));
  } else if (width !== 8) {
    withMemory(() => {
      const from = width === 0 ? unpacked(column.values) : copyIn(column.values.subarray(0, width * length));
      const own = marks === undefined && width === 16 ? allocateFilled(length, 0) : 0;
      wasm.widen(from, width || 1, valid, length, values, marks ?? own);
      if (own && holdsByte(own, length, 1)) throw new NotCovered();
    });
  }
  if (valid) wasm.zeroNulls(values, valid, length);
  return { type, length, values, valid };
}

/** Copies in the parts of one column, end to end. Only their lanes move again, and not the bytes of strings. */
export function loadVectors(parts: readonly ColumnBuffers[], marks: number): Vector {
  if (parts.length === 1) return loadVector(parts[0], marks);
  const length = parts.reduce((total, part) => total + part.length, 0);
  const values = allocateLanes(length);
  const valid = parts.some(({ validity }) => validity) ? allocateFilled(length, 1) : 0;
  let row = 0;
  for (const part of parts) {
    const append = (): void => {
      const vector = loadVector(part, marks + row);
      bytesAt(values + 8 * row, 8 * part.length).set(bytesAt(vector.values, 8 * part.length));
      if (vector.valid) bytesAt(valid + row, part.length).set(bytesAt(vector.valid, part.length));
    };
    if (part.type.kind === 'string') append();
    else withMemory(append);
    row += part.length;
  }
  return { type: parts[0].type, length, values, valid };
}

/** Copies a vector out. */
export function storeVector({ type, length, values, valid }: Vector): ColumnBuffers {
  const wasm = kernels<Exports>();
  return withMemory(() => {
    const validity = hasNulls({ type, length, values, valid }) ? packed(valid, length) : undefined;
    if (type.kind === 'string') {
      const size = wasm.textBytes(values, length);
      const [offsets, bytes] = [allocate(4 * length + 4), allocate(size)];
      wasm.textToOffsets(values, length, offsets, bytes);
      const own = new Int32Array(copyOut(offsets, 4 * length + 4).buffer);
      return { type, length, validity, offsets: own, values: copyOut(bytes, size) };
    }
    const width = ARROW_WIDTHS[type.kind] || 1;
    const narrow = width === 8 ? values : allocate(width * length);
    if (width !== 8) wasm.narrow(values, width, length, narrow);
    const own = type.kind === 'boolean' ? packed(narrow, length) : copyOut(narrow, width * length);
    return { type, length, validity, values: own };
  });
}

/** Padded to whole 64-bit words, as both Arrow and DuckDB expect. */
function packed(flags: number, count: number): Uint8Array {
  const size = ((count + 63) >> 6) << 3;
  const bits = allocate(size);
  bytesAt(bits, size).fill(0);
  kernels<Exports>().packBits(flags, count, bits);
  return copyOut(bits, size);
}

/** The sum of the lengths of a vector's strings. */
export function textBytes({ values, length }: Vector): number {
  return kernels<Exports>().textBytes(values, length);
}

export function takeVector(vector: Vector, { address, length }: Selection): Vector {
  const wasm = kernels<Exports>();
  const values = allocateLanes(length);
  const valid = vector.valid && allocate(length);
  wasm.takeLanes(vector.values, address, length, values);
  if (valid) wasm.takeBytes(vector.valid, address, length, valid);
  return { type: vector.type, length, values, valid };
}

/** The rows that are not null, or `undefined` if the vector has no validity. */
export function validRows({ valid, length }: Vector): Selection | undefined {
  if (!valid) return undefined;
  const address = allocate(4 * length);
  return { address, length: kernels<Exports>().findMarked(valid, length, address) };
}

/** The entries of `outer` at the places in `inner`. */
export function takeSelection(outer: Selection, inner: Selection): Selection {
  const address = allocate(4 * inner.length);
  kernels<Exports>().takeInts(outer.address, inner.address, inner.length, address);
  return { address, length: inner.length };
}

export function storeSelection({ address, length }: Selection): Int32Array {
  return new Int32Array(copyOut(address, 4 * length).buffer);
}

export function nullVector(type: ValueType, length: number): Vector {
  return { type, length, values: allocateFilled(8 * length, 0), valid: allocateFilled(length, 0) };
}

export function hasNulls({ valid, length }: Vector): boolean {
  return valid !== 0 && holdsByte(valid, length, 0);
}

/** Restores the rule that the lane of a null is zero. */
export function withNullsZeroed(vector: Vector): Vector {
  if (!hasNulls(vector)) return { ...vector, valid: 0 };
  kernels<Exports>().zeroNulls(vector.values, vector.valid, vector.length);
  return vector;
}

/** The places of the bytes that are not zero. */
export function markedRows(marks: number, count: number): Int32Array {
  return withMemory(() => {
    const address = allocate(4 * count);
    return storeSelection({ address, length: kernels<Exports>().findMarked(marks, count, address) });
  });
}

/**
 * The greatest size of a value that the kernels compute in a type whose lanes are integers. DuckDB may keep a decimal in 18 digits
 * where it could need more, and then fails, so larger ones are left to it. So are times near the end of its range.
 */
export function mostOf(type: ValueType): bigint {
  if (type.kind === 'decimal')
    return type.precision > 38 ? 2n ** 63n - 1n : 10n ** BigInt(Math.min(type.precision, 18)) - 1n;
  if (type.kind === 'timestamp' || type.kind === 'timestamptz') return 2n ** 61n;
  return 2n ** BigInt(8 * (ARROW_WIDTHS[type.kind] || 1) - 1) - 1n;
}

/** A view is sent to a thread with all of its buffer, which could cost more than its own rows do. */
export function isPartOfMore({ values, offsets, length }: ColumnBuffers): boolean {
  const used = offsets ? offsets[length] - offsets[0] : values.byteLength;
  return values.buffer.byteLength > 2 * used + length;
}
