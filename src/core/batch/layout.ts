import { Data, type DataType, Type } from 'apache-arrow';

/** How a type's values lie in memory. Kernels switch on this once per column, never per row. */
export type BufferLayout = 'bits' | 'fixed' | 'bytes' | 'list' | 'struct';

export function layoutOf(type: DataType): BufferLayout {
  switch (type.typeId) {
    case Type.Bool:
      return 'bits';
    case Type.Utf8:
    case Type.Binary:
      return 'bytes';
    case Type.List:
    case Type.Map:
      return 'list';
    case Type.Struct:
      return 'struct';
    default:
      return 'fixed';
  }
}

type ArrayClass = {
  new (buffer: ArrayBufferLike, offset: number, length: number): unknown;
  BYTES_PER_ELEMENT: number;
};

/** The bytes in one value of a fixed-width type. */
export function widthOf(type: DataType): number {
  const isWide = type.typeId === Type.Decimal || type.typeId === Type.Interval;
  return isWide ? 16 : (type.ArrayType as ArrayClass).BYTES_PER_ELEMENT;
}

/** One byte per row: 1 where there is a value. `undefined` when no row is null. */
export type Validity = Uint8Array | undefined;

export function validityOf(data: Data): Validity {
  return data.nullCount > 0 ? unpackBits(data.nullBitmap, data.offset, data.length) : undefined;
}

/** One byte per row of a boolean column. */
export function flagsOf(data: Data): Uint8Array {
  return unpackBits(data.values as Uint8Array, data.offset, data.length);
}

export function unpackBits(bits: Uint8Array, offset: number, length: number): Uint8Array {
  const first = offset >> 3;
  const words = new Int32Array(2 * (((offset & 7) + length + 7) >> 3));
  // The multiplication spreads four bits over four bytes.
  for (let at = 0; at < words.length; at += 2) {
    const byte = bits[first + (at >> 1)];
    words[at] = Math.imul(byte & 15, 0x204081) & 0x01010101;
    words[at + 1] = Math.imul(byte >> 4, 0x204081) & 0x01010101;
  }
  return new Uint8Array(words.buffer, offset & 7, length);
}

/** Padded to whole 64-bit words, as both Arrow and DuckDB expect. */
export function packBits(flags: Uint8Array): Uint8Array {
  const bits = new Uint8Array(((flags.length + 63) >> 6) << 3);
  const view = new DataView(flags.buffer, flags.byteOffset, flags.length);
  let at = 0;
  for (; at + 8 <= flags.length; at += 8) {
    bits[at >> 3] =
      Math.imul(view.getInt32(at, true) | (view.getInt32(at + 4, true) << 4), 0x01020408) >>> 24;
  }
  for (; at < flags.length; at++) bits[at >> 3] |= flags[at] << (at & 7);
  return bits;
}

/** The values of a fixed-width column, as bytes. */
export function bytesOf(data: Data): Uint8Array {
  const values = data.values as ArrayBufferView;
  return new Uint8Array(values.buffer, values.byteOffset, data.length * widthOf(data.type));
}

/** The values of a column of 4, 8 or 16 bytes a row, as 32-bit words, low word first. */
export function wordsOf(data: Data): Int32Array {
  const values = data.values as ArrayBufferView;
  return new Int32Array(values.buffer, values.byteOffset, (data.length * widthOf(data.type)) / 4);
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** It stands for a bitmap that is not needed. */
export const NO_BYTES = new Uint8Array(0);

function assemble(type: DataType, length: number, valid: Validity, parts: Parts): Data {
  // A buffer's search is native, and a typed array's is not.
  const hasNulls = valid !== undefined && asBuffer(valid).includes(0);
  const buffers = [parts.offsets, parts.values, hasNulls ? packBits(valid!) : NO_BYTES];
  return new Data(type, 0, length, hasNulls ? -1 : 0, buffers as never, parts.children);
}

interface Parts {
  offsets?: Int32Array;
  values?: unknown;
  children?: Data[];
}

/** The bytes of a fixed-width column, in the kind of array that Arrow has for its type. */
export function typedValues(type: DataType, values: ArrayBufferView): unknown {
  const Values = type.ArrayType as ArrayClass;
  return new Values(values.buffer, values.byteOffset, values.byteLength / Values.BYTES_PER_ELEMENT);
}

export function fixedColumn(type: DataType, values: ArrayBufferView, valid?: Validity): Data {
  return assemble(type, values.byteLength / widthOf(type), valid, { values: typedValues(type, values) });
}

export function bitsColumn(type: DataType, flags: Uint8Array, valid?: Validity): Data {
  return assemble(type, flags.length, valid, { values: packBits(flags) });
}

export function bytesColumn(type: DataType, offsets: Int32Array, values: Uint8Array, valid?: Validity): Data {
  return assemble(type, offsets.length - 1, valid, { offsets, values });
}

export function listColumn(type: DataType, offsets: Int32Array, items: Data, valid?: Validity): Data {
  return assemble(type, offsets.length - 1, valid, { offsets, children: [items] });
}

export function structColumn(type: DataType, length: number, children: Data[], valid?: Validity): Data {
  return assemble(type, length, valid, { children });
}
