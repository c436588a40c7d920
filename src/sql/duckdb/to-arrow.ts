import type { DataChunk, Vector } from '@duckdb/node-bindings';
import { type Data, DataType, type Field, type RecordBatch } from 'apache-arrow';
import { batchFrom } from '../../core/batch/batch.js';
import * as layout from '../../core/batch/layout.js';
import { copyRun, joinBytes, take, viewOf } from '../../core/batch/reshape.js';
import { childrenOf } from '../../core/batch/types.js';
import { duckdb } from './bindings.js';
import { decimalWidth, INLINE_BYTES } from './duck-types.js';

/** A flat DuckDB vector. Its memory belongs to a chunk, which must stay referenced while it is read. */
interface Piece {
  vector: Vector;
  count: number;
}

export function chunksToBatch(chunks: readonly DataChunk[], fields: readonly Field[]): RecordBatch {
  const counts = chunks.map((chunk) => duckdb.data_chunk_get_size(chunk));
  const columns = fields.map(({ type }, c) => {
    const pieces = chunks.map((chunk, i) => ({
      vector: duckdb.data_chunk_get_vector(chunk, c),
      count: counts[i],
    }));
    return readColumn(pieces, type);
  });
  const length = counts.reduce((total, count) => total + count, 0);
  return batchFrom(fields, columns, length);
}

function readColumn(allPieces: readonly Piece[], type: DataType): Data {
  const pieces = allPieces.filter(({ count }) => count > 0);
  const length = pieces.reduce((total, { count }) => total + count, 0);
  const valid = readValidity(pieces, length);
  switch (layout.layoutOf(type)) {
    case 'bits': {
      // The byte under a null may be anything.
      const flags = readRaw(pieces, 1).map((byte) => byte & 1);
      return layout.bitsColumn(type, flags, valid);
    }
    case 'fixed':
      return layout.fixedColumn(type, readFixed(pieces, type), valid);
    case 'bytes':
      return readStrings(pieces, type, length, valid);
    case 'list':
      return readLists(pieces, type, length, valid);
    case 'struct': {
      const children = childrenOf(type).map((child, c) =>
        readColumn(
          pieces.map(({ vector, count }) => ({ vector: duckdb.struct_vector_get_child(vector, c), count })),
          child.type,
        ),
      );
      return layout.structColumn(type, length, children, valid);
    }
  }
}

function readValidity(pieces: readonly Piece[], length: number): layout.Validity {
  let valid: layout.Validity;
  let row = 0;
  for (const { vector, count } of pieces) {
    const bits = duckdb.vector_get_validity(vector, ((count + 63) >> 6) << 3) as Uint8Array | null;
    if (bits && !isAllSet(bits, (count + 7) >> 3)) {
      (valid ??= new Uint8Array(length).fill(1)).set(layout.unpackBits(bits, 0, count), row);
    }
    row += count;
  }
  return valid;
}

function isAllSet(bits: Uint8Array, length: number): boolean {
  for (let at = 0; at < length; at++) if (bits[at] !== 0xff) return false;
  return true;
}

function readRaw(pieces: readonly Piece[], width: number): Uint8Array {
  return joinBytes(pieces.map(({ vector, count }) => duckdb.vector_get_data(vector, count * width)));
}

function readFixed(pieces: readonly Piece[], type: DataType): ArrayBufferView {
  const width = DataType.isDecimal(type) ? decimalWidth(type.precision) : layout.widthOf(type);
  const raw = readRaw(pieces, width);
  if (DataType.isInterval(type)) {
    const halves = new BigInt64Array(raw.buffer);
    for (let i = 1; i < halves.length; i += 2) halves[i] *= 1000n;
  }
  if (width === layout.widthOf(type)) return raw;

  const narrow = width === 2 ? new Int16Array(raw.buffer) : new Int32Array(raw.buffer);
  const used = width === 8 ? 2 : 1;
  const wide = new Int32Array((narrow.length / used) * 4);
  for (let from = 0, to = 0; from < narrow.length; from += used, to += 4) {
    const sign = narrow[from + used - 1] >> 31;
    wide[to] = narrow[from];
    wide[to + 1] = used === 2 ? narrow[from + 1] : sign;
    wide[to + 2] = wide[to + 3] = sign;
  }
  return wide;
}

/** A gap smaller than a memory page between two live strings cannot hold an unmapped address. */
const SAFE_GAP = 1024;

function readStrings(pieces: readonly Piece[], type: DataType, length: number, valid: layout.Validity): Data {
  const raw = readRaw(pieces, 16);
  const words = new Uint32Array(raw.buffer);
  const offsets = new Int32Array(length + 1);
  for (let row = 0; row < length; row++)
    offsets[row + 1] = offsets[row] + (valid?.[row] === 0 ? 0 : words[4 * row]);

  const values = new Uint8Array(offsets[length]);
  const target = viewOf(values);
  const addressOf = (row: number): number => words[4 * row + 3] * 2 ** 32 + words[4 * row + 2];
  // A call per long string would cost more than the copy, so strings that lie side by side are fetched together.
  // A table keeps its strings at falling addresses, so a run can grow at either end.
  let run: number[] = [];
  let lowest = 0;
  let runStart = 0;
  let runEnd = 0;
  const fetchRun = (): void => {
    const bytes = viewOf(
      duckdb.get_data_from_pointer(raw.buffer as ArrayBuffer, 16 * lowest + 8, runEnd - runStart),
    );
    // Those that follow each other both there and here take one copy.
    for (let at = 0; at < run.length;) {
      const from = addressOf(run[at]);
      const to = offsets[run[at]];
      let size: number;
      do size = offsets[run[at] + 1] - to;
      while (++at < run.length && addressOf(run[at]) === from + size && offsets[run[at]] === to + size);
      copyRun(bytes, from - runStart, size, target, to);
    }
    run = [];
  };
  for (let row = 0; row < length; row++) {
    const size = offsets[row + 1] - offsets[row];
    if (size <= INLINE_BYTES) {
      for (let i = 0, from = 16 * row + 4, to = offsets[row]; i < size; i++) values[to + i] = raw[from + i];
      continue;
    }
    const address = addressOf(row);
    if (run.length > 0 && (address + size < runStart - SAFE_GAP || address > runEnd + SAFE_GAP)) fetchRun();
    if (run.length === 0) runEnd = address;
    if (run.length === 0 || address < runStart) {
      runStart = address;
      lowest = row;
    }
    runEnd = Math.max(runEnd, address + size);
    run.push(row);
  }
  if (run.length > 0) fetchRun();
  return layout.bytesColumn(type, offsets, values, valid);
}

function readLists(pieces: readonly Piece[], type: DataType, length: number, valid: layout.Validity): Data {
  // Each entry is a 64-bit offset and a 64-bit length, into a child vector that may be in any order.
  const entries = new Uint32Array(readRaw(pieces, 16).buffer);
  const offsets = new Int32Array(length + 1);
  for (let row = 0; row < length; row++)
    offsets[row + 1] = offsets[row] + (valid?.[row] === 0 ? 0 : entries[4 * row + 2]);

  const children = pieces.map(({ vector }) => ({
    vector: duckdb.list_vector_get_child(vector),
    count: duckdb.list_vector_get_size(vector),
  }));
  const items = readColumn(children, childrenOf(type)[0].type);
  const firsts = new Int32Array(length);
  let inOrder = items.length === offsets[length];
  for (let p = 0, row = 0, base = 0; p < pieces.length; base += children[p++].count) {
    for (const end = row + pieces[p].count; row < end; row++) {
      firsts[row] = base + entries[4 * row];
      if (firsts[row] !== offsets[row] && offsets[row + 1] > offsets[row]) inOrder = false;
    }
  }
  if (inOrder) return layout.listColumn(type, offsets, items, valid);
  const indices = new Int32Array(offsets[length]);
  for (let row = 0; row < length; row++)
    for (let to = offsets[row], from = firsts[row]; to < offsets[row + 1];) indices[to++] = from++;
  return layout.listColumn(type, offsets, take(items, indices), valid);
}
