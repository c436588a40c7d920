import type { Appender, Vector } from '@duckdb/node-bindings';
import { type Data, DataType, type RecordBatch } from 'apache-arrow';
import { isUtf8 } from 'node:buffer';
import * as layout from '../../core/batch/layout.js';
import { FreshetError } from '../../core/errors.js';
import { duckdb } from './bindings.js';
import { CHUNK_ROWS, decimalWidth, INLINE_BYTES } from './duck-types.js';

/** Appends `rows` to a table whose columns have the same types, in the same order. */
export function appendBatch(appender: Appender, rows: RecordBatch): void {
  const columns = rows.data.children;
  const chunk = duckdb.create_data_chunk(columns.map((_, c) => duckdb.appender_column_type(appender, c)));
  for (let from = 0; from < rows.numRows; from += CHUNK_ROWS) {
    const count = Math.min(CHUNK_ROWS, rows.numRows - from);
    columns.forEach((data, c) =>
      writeVector(duckdb.data_chunk_get_vector(chunk, c), data.slice(from, count)),
    );
    duckdb.data_chunk_set_size(chunk, count);
    duckdb.append_data_chunk(appender, chunk);
    duckdb.data_chunk_reset(chunk);
  }
}

export function writeVector(vector: Vector, data: Data): void {
  if (data.length === 0) return;
  const valid = layout.validityOf(data);
  if (valid) {
    const bits = layout.packBits(valid);
    duckdb.vector_ensure_validity_writable(vector);
    duckdb.copy_data_to_vector_validity(vector, 0, bits.buffer as ArrayBuffer, 0, bits.length);
  }
  switch (layout.layoutOf(data.type)) {
    case 'bits':
      return copyIn(vector, layout.flagsOf(data));
    case 'fixed':
      return copyIn(vector, fixedValues(data));
    case 'bytes':
      return writeStrings(vector, data);
    case 'list':
      return writeLists(vector, data);
    case 'struct':
      return data.children.forEach((child, c) =>
        writeVector(duckdb.struct_vector_get_child(vector, c), under(valid, child)),
      );
  }
}

/** DuckDB reads a field without looking at its struct, so the fields of a null struct must be null too. */
function under(parent: layout.Validity, child: Data): Data {
  if (!parent) return child;
  const own = layout.validityOf(child);
  const shifted = new Uint8Array(child.offset + child.length);
  shifted.set(own ? own.map((flag, row) => flag & parent[row]) : parent, child.offset);
  const buffers = [child.valueOffsets, child.values, layout.packBits(shifted)];
  return child.clone(child.type, child.offset, child.length, -1, buffers as never);
}

function copyIn(vector: Vector, values: ArrayBufferView): void {
  duckdb.copy_data_to_vector(vector, 0, values.buffer as ArrayBuffer, values.byteOffset, values.byteLength);
}

function fixedValues(data: Data): ArrayBufferView {
  const { type, length } = data;
  if (DataType.isInterval(type)) {
    const halves = new BigInt64Array(layout.bytesOf(data).slice().buffer);
    return halves.map((half, i) => (i % 2 === 1 ? half / 1000n : half));
  }
  const width = DataType.isDecimal(type) ? decimalWidth(type.precision) : layout.widthOf(type);
  const bytes = layout.bytesOf(data);
  if (width === layout.widthOf(type)) return bytes;
  const narrow = new Uint8Array(length * width);
  for (let row = 0; row < length; row++) {
    for (let i = 0; i < width; i++) narrow[row * width + i] = bytes[row * 16 + i];
  }
  return narrow;
}

let entryBytes = new Uint8Array(16 * CHUNK_ROWS);

function writeStrings(vector: Vector, data: Data): void {
  const { length, valueOffsets: offsets } = data;
  const source = data.values as Uint8Array;
  if (entryBytes.length < 16 * length) entryBytes = new Uint8Array(16 * length);
  const bytes = entryBytes.subarray(0, 16 * length).fill(0);
  const words = new Uint32Array(bytes.buffer);
  let base = 0;
  for (let row = 0; row < length; row++) {
    const from = offsets[row];
    const size = offsets[row + 1] - from;
    words[4 * row] = size;
    const inline = size <= INLINE_BYTES ? size : 4;
    for (let i = 0; i < inline; i++) bytes[16 * row + 4 + i] = source[from + i];
    if (size > INLINE_BYTES) {
      base ||= adopt(vector, data);
      const address = base + (from - offsets[0]);
      words[4 * row + 2] = address % 2 ** 32;
      words[4 * row + 3] = address / 2 ** 32;
    }
  }
  copyIn(vector, bytes);
}

/** Copies all the text into the vector's own heap as one string, and returns its address for the rows to point into. */
function adopt(vector: Vector, data: Data): number {
  const text = (data.values as Uint8Array).subarray(data.valueOffsets[0], data.valueOffsets[data.length]);
  // DuckDB would store nothing, and leave no address to read.
  if (DataType.isUtf8(data.type) && !isUtf8(text))
    throw new FreshetError('a text column holds bytes that are not UTF-8');
  duckdb.vector_assign_string_element_len(vector, 0, text);
  return Number(layout.asBuffer(duckdb.vector_get_data(vector, 16)).readBigUInt64LE(8));
}

function writeLists(vector: Vector, data: Data): void {
  const { length, valueOffsets: offsets } = data;
  const entries = new Uint32Array(4 * length);
  for (let row = 0; row < length; row++) {
    entries[4 * row] = offsets[row] - offsets[0];
    entries[4 * row + 2] = offsets[row + 1] - offsets[row];
  }
  copyIn(vector, entries);
  const items = offsets[length] - offsets[0];
  duckdb.list_vector_reserve(vector, items);
  duckdb.list_vector_set_size(vector, items);
  writeVector(duckdb.list_vector_get_child(vector), data.children[0].slice(offsets[0], items));
}
