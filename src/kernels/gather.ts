// Picks rows from several batches at once, with no copy of them end to end.
import { Data, type DataType, type Field, type RecordBatch } from 'apache-arrow';
import { batchFrom, concatBatches, fieldsOf, rowsIn, takeRows } from '../core/batch/batch.js';
import { bytesOf, layoutOf, NO_BYTES, typedValues, widthOf } from '../core/batch/layout.js';
import { concat, take } from '../core/batch/reshape.js';
import {
  allocate,
  allocateFilled,
  bytesAt,
  copyIn,
  copyOut,
  ifCovered,
  kernels,
  withMemory,
} from './memory.js';

interface Exports {
  clampRows(rows: number, count: number): number;
  takeValues(from: number, width: number, rows: number, count: number, to: number): void;
  unpackBits(bits: number, offset: number, count: number, flags: number): void;
  packBits(flags: number, count: number, bits: number): number;
  textFromOffsets(offsets: number, bytes: number, count: number, to: number): void;
  textBytes(values: number, count: number): number;
  textToOffsets(values: number, count: number, offsets: number, bytes: number): void;
}

/** With fewer rows than this, or with more than this many to choose from for each, copying the columns in does not pay. */
const [LEAST_ROWS, MOST_SOURCE_ROWS] = [512, 8];
/** The row before a column's first is zeros, and stands for a null. */
const NULL_ROW_BYTES = 16;

/** Row numbers in the kernels' memory, among the `total` rows of the parts. */
interface Picks {
  readonly address: number;
  readonly count: number;
  readonly total: number;
  readonly hasNulls: boolean;
}

/** The rows at `indices` of batches with these `fields`, numbered as if they lay end to end. A negative index gives a row of nulls. */
export function gatherRows(
  fields: readonly Field[],
  given: readonly RecordBatch[],
  indices: Int32Array,
): RecordBatch {
  const parts = given.filter(({ numRows }) => numRows > 0 && indices.length > 0);
  const gathered = withPicks(indices, rowsIn(parts), (picks) =>
    fields.map(({ type }, at) => {
      const own = parts.map(({ data }) => data.children[at]);
      return gatherColumn(type, own, picks) ?? take(own.length === 1 ? own[0] : concat(type, own), indices);
    }),
  );
  return gathered
    ? batchFrom(fields, gathered, indices.length)
    : takeRows(concatBatches(fields, parts), indices);
}

/** Like `takeRows`, and faster where much of a large batch is taken. */
export function pickRows(rows: RecordBatch, indices: Int32Array): RecordBatch {
  return gatherRows(fieldsOf(rows), [rows], indices);
}

function withPicks<T>(indices: Int32Array, total: number, work: (picks: Picks) => T): T | undefined {
  const count = indices.length;
  if (count < LEAST_ROWS || total === 0 || total > MOST_SOURCE_ROWS * count) return undefined;
  return ifCovered(() => {
    const address = copyIn(indices);
    return work({ address, count, total, hasNulls: kernels<Exports>().clampRows(address, count) < 0 });
  });
}

/** Gives `undefined` for a nested type. */
function gatherColumn(type: DataType, parts: readonly Data[], picks: Picks): Data | undefined {
  const layout = layoutOf(type);
  if (layout === 'list' || layout === 'struct') return undefined;
  return withMemory(() => {
    const { count } = picks;
    const { bits: validity, zeros: nulls } =
      picks.hasNulls || parts.some(({ nullCount }) => nullCount > 0)
        ? gatherBits(parts, picks, ({ nullCount, nullBitmap }) => (nullCount > 0 ? nullBitmap : undefined))
        : { bits: NO_BYTES, zeros: 0 };
    const made = (offsets: Int32Array | undefined, values: unknown): Data =>
      new Data(type, 0, count, nulls, [offsets, values, nulls > 0 ? validity : NO_BYTES] as never);
    if (layout === 'bits')
      return made(undefined, gatherBits(parts, picks, ({ values }) => values as Uint8Array).bits);
    if (layout === 'bytes') return made(...gatherTexts(parts, picks));
    const width = widthOf(type);
    const values = gatherValues(parts, picks, width, (part, to) =>
      bytesAt(to, width * part.length).set(bytesOf(part)),
    );
    return made(undefined, typedValues(type, copyOut(values, width * count)));
  });
}

/** The address of the picked values. `load` puts those of a part at an address. */
function gatherValues(
  parts: readonly Data[],
  { address, count, total }: Picks,
  width: number,
  load: (part: Data, to: number) => void,
): number {
  const [all, picked] = [allocate(NULL_ROW_BYTES + width * total) + NULL_ROW_BYTES, allocate(width * count)];
  bytesAt(all - NULL_ROW_BYTES, NULL_ROW_BYTES).fill(0);
  let to = all;
  for (const part of parts) {
    load(part, to);
    to += width * part.length;
  }
  kernels<Exports>().takeValues(all, width, address, count, picked);
  return picked;
}

/** A part for which `bitsOf` gives none has all ones. */
function gatherBits(
  parts: readonly Data[],
  picks: Picks,
  bitsOf: (part: Data) => Uint8Array | undefined,
): { bits: Uint8Array; zeros: number } {
  const wasm = kernels<Exports>();
  const flags = gatherValues(parts, picks, 1, (part, to) => {
    const [bits, { offset, length }] = [bitsOf(part), part];
    if (!bits) bytesAt(to, length).fill(1);
    else
      wasm.unpackBits(copyIn(bits.subarray(offset >> 3, (offset + length + 7) >> 3)), offset & 7, length, to);
  });
  const size = ((picks.count + 63) >> 6) << 3;
  const packed = allocateFilled(size, 0);
  const zeros = wasm.packBits(flags, picks.count, packed);
  return { bits: copyOut(packed, size), zeros };
}

function gatherTexts(parts: readonly Data[], picks: Picks): [offsets: Int32Array, bytes: Uint8Array] {
  const wasm = kernels<Exports>();
  const { count } = picks;
  const lanes = gatherValues(parts, picks, 8, ({ values, valueOffsets, length }, to) => {
    const offsets = (valueOffsets as Int32Array).subarray(0, length + 1);
    const bytes = copyIn((values as Uint8Array).subarray(offsets[0], offsets[length]));
    wasm.textFromOffsets(copyIn(offsets), bytes, length, to);
  });
  const size = wasm.textBytes(lanes, count);
  const [offsets, bytes] = [allocate(4 * count + 4), allocate(size)];
  wasm.textToOffsets(lanes, count, offsets, bytes);
  return [new Int32Array(copyOut(offsets, 4 * count + 4).buffer), copyOut(bytes, size)];
}
