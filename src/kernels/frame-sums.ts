// Counts, sums and means over a frame of time, where the terms are small whole numbers and so a sum is one double.
import type { ColumnBuffers } from '../core/slice.js';
import { allocate, copyIn, doublesAt, ifCovered, intsAt, kernels } from './memory.js';
import { allocateLanes, loadVector, storeVector, type ValueType } from './vector.js';

interface Exports {
  weighRows(
    lanes: number,
    kind: number,
    counted: number,
    count: number,
    pairs: number,
    stride: number,
  ): number;
  passFrame(
    times: number,
    ids: number,
    pairs: number,
    width: number,
    old: number,
    count: number,
    gone: number,
    length: number,
    sums: number,
    found: number,
  ): void;
  frameResults(
    pairs: number,
    stride: number,
    count: number,
    kind: number,
    unit: number,
    lanes: number,
    valid: number,
  ): void;
}

/** Three sums below this add up with no rounding. */
export const SMALL_SUM = 2 ** 51;
const PAIR_BYTES = 16;

/** What a frame meets in an epoch: the rows that only leave it, and the new ones. At the end, the first `gone` of those have left too. */
export interface FrameRows {
  readonly length: number;
  readonly sides: readonly { readonly times: Float64Array; readonly ids: Int32Array }[];
  readonly gone: number;
}

export interface FrameCall {
  readonly kind: 'count' | 'mean' | 'sum';
  readonly result: ValueType;
  /** For each side: 1 for each row that counts, and the rows' terms, which a count lacks. */
  readonly sides: readonly { readonly counted: Uint8Array; readonly terms?: ColumnBuffers }[];
  /** By key. They are brought up to date if the call gets a result. */
  readonly counts: Float64Array;
  readonly sums: Float64Array;
}

/** The results of each call for the new rows, or `undefined` for one whose terms or sums are not small and whole. */
export function passSmallSums(rows: FrameRows, calls: readonly FrameCall[]): (ColumnBuffers | undefined)[] {
  const wasm = kernels<Exports>();
  const [old, fresh] = rows.sides.map(({ ids }) => ids.length);
  const [count, keys, stride] = [old + fresh, calls[0].counts.length, PAIR_BYTES * calls.length];
  const results = ifCovered(() => {
    const [times, ids] = [allocateLanes(count), allocate(4 * count)];
    const [pairs, sums, found] = [count, keys, fresh].map((length) => allocate(stride * length));
    rows.sides.forEach((side, at) => {
      doublesAt(times, count).set(side.times, at * old);
      intsAt(ids, count).set(side.ids, at * old);
    });
    const areSmall = calls.map(
      (call, at) =>
        call.sides.every((side, n) => weigh(side, pairs + stride * n * old + PAIR_BYTES * at, stride)) &&
        loadSums(call, doublesAt(sums, (stride / 8) * keys).subarray(2 * at), stride / 8),
    );
    if (!areSmall.includes(true)) return undefined;
    wasm.passFrame(times, ids, pairs, calls.length, old, count, old + rows.gone, rows.length, sums, found);
    const [values, valid] = [allocateLanes(fresh), allocate(fresh)];
    const made = calls.map(({ kind, result: type, sides: [{ terms }] }, at) => {
      if (!areSmall[at]) return undefined;
      const code = kind === 'count' ? 0 : kind === 'mean' ? 1 : type.kind === 'decimal' ? 2 : 3;
      const unit = terms?.type.kind === 'decimal' ? 10 ** terms.type.scale : 1;
      wasm.frameResults(found + PAIR_BYTES * at, stride, fresh, code, unit, values, valid);
      return storeVector({ type, length: fresh, values, valid });
    });
    calls.forEach((call, at) => {
      if (areSmall[at]) storeSums(call, doublesAt(sums, (stride / 8) * keys).subarray(2 * at), stride / 8);
    });
    return made;
  });
  return results ?? calls.map(() => undefined);
}

function weigh({ counted, terms }: FrameCall['sides'][number], pairs: number, stride: number): boolean {
  const total = ifCovered(() => {
    const kind = !terms ? 0 : terms.type.kind === 'double' ? 1 : 2;
    const lanes = terms ? loadVector(terms).values : 0;
    return kernels<Exports>().weighRows(lanes, kind, copyIn(counted), counted.length, pairs, stride);
  });
  return total !== undefined && total < SMALL_SUM;
}

function loadSums({ counts, sums }: FrameCall, pairs: Float64Array, step: number): boolean {
  for (let id = 0; id < counts.length; id++) {
    if (!(Math.abs(sums[id]) < SMALL_SUM)) return false;
    pairs[step * id] = counts[id];
    pairs[step * id + 1] = sums[id];
  }
  return true;
}

function storeSums({ counts, sums }: FrameCall, pairs: Float64Array, step: number): void {
  for (let id = 0; id < counts.length; id++) {
    counts[id] = pairs[step * id];
    sums[id] = pairs[step * id + 1];
  }
}
