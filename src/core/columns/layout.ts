import { Data, type DataType, Type } from 'apache-arrow';

/** How a type's values lie in memory. Kernels switch on this once per column, never per row. */
export type Layout = 'bits' | 'fixed' | 'bytes' | 'list' | 'struct';

export function layoutOf(type: DataType): Layout {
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
  const flags = new Uint8Array(length);
  for (let i = 0, at = offset; i < length; i++, at++) flags[i] = (bits[at >> 3] >> (at & 7)) & 1;
  return flags;
}

/** Padded to whole 64-bit words, as both Arrow and DuckDB expect. */
export function packBits(flags: Uint8Array): Uint8Array {
  const bits = new Uint8Array(((flags.length + 63) >> 6) << 3);
  for (let i = 0; i < flags.length; i++) bits[i >> 3] |= flags[i] << (i & 7);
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

function assemble(type: DataType, length: number, valid: Validity, parts: Parts): Data {
  const hasNulls = valid?.includes(0) ?? false;
  const buffers = [parts.offsets, parts.values, hasNulls ? packBits(valid!) : new Uint8Array(0)];
  return new Data(type, 0, length, hasNulls ? -1 : 0, buffers as never, parts.children);
}

interface Parts {
  offsets?: Int32Array;
  values?: unknown;
  children?: Data[];
}

export function fixedColumn(type: DataType, values: ArrayBufferView, valid?: Validity): Data {
  const Values = type.ArrayType as ArrayClass;
  const typed = new Values(values.buffer, values.byteOffset, values.byteLength / Values.BYTES_PER_ELEMENT);
  return assemble(type, values.byteLength / widthOf(type), valid, { values: typed });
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
