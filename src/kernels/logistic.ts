// Runs logistic regression over a schedule. The kernels work on a copy of the state of just the features that they meet.
import type { LogisticModel, LogisticRun } from '../core/logistic-run.js';
import type { PagedArray } from '../core/paged-array.js';
import { type LoadedFeatures, loadFeatures } from './hashed-features.js';
import {
  allocate,
  allocateFilled,
  bytesAt,
  copyIn,
  copyOut,
  doublesAt,
  intsAt,
  kernels,
  withMemory,
} from './memory.js';

type Entries = [rows: number, labels: number, count: number, starts: number, numbers: number, values: number];

interface Exports {
  numberIndices(
    indices: number,
    count: number,
    slots: number,
    mask: number,
    numbers: number,
    distinct: number,
  ): number;
  widestRow(starts: number, count: number): number;
  scaleEntries(...given: [...Entries, scales: number, most: number, scaled: number]): void;
  descend(
    ...given: [
      ...Entries,
      scaled: number,
      weights: number,
      base: number,
      constant: number,
      rate: number,
      interceptRate: number,
      l2: number,
      chances: number,
    ]
  ): void;
}

/** The addresses of a model's state for the distinct features. One that it does not have is 0. */
interface Copy {
  readonly model: LogisticModel<PagedArray>;
  readonly weights: number;
  readonly base: number;
  /** Models whose features have the same scales share one copy, and the work of scaling. */
  readonly scales: number;
  readonly chances: number;
}

const SCALES_LENGTH = 4;
/** About this many features are scaled at a time, so that they are still in the processor's cache when they are learned from. */
const BLOCK_FEATURES = 8192;

/** Updates the models, and gives each one's score for every entry. */
export function runLogistic({ models, features, rows, labels }: LogisticRun<PagedArray>): Float64Array[] {
  return withMemory(() => {
    const wasm = kernels<Exports>();
    const loaded = loadFeatures(features);
    const { numbers, distinct } = numbered(loaded, models[0].size);
    const own = distinct.subarray(0, -1);
    const copies: Copy[] = [];
    for (const model of models) {
      const scales = model.scales ? load(model.scales, own, SCALES_LENGTH) : 0;
      const isAlike = (other: Copy): boolean =>
        other.scales !== 0 && areEqual(other.scales, scales, 8 * SCALES_LENGTH * own.length);
      copies.push({
        ...{ model, weights: load(model.weights, distinct, 1), chances: allocate(8 * rows.length) },
        base: model.base ? load(model.base, distinct, 1) : 0,
        scales: (scales && copies.find(isAlike)?.scales) || scales,
      });
    }

    const widest = Math.max(1, wasm.widestRow(loaded.starts, loaded.count));
    const block = Math.ceil(BLOCK_FEATURES / widest);
    const [rowsAt, labelsAt, scaled] = [copyIn(rows), copyIn(labels), allocate(8 * block * widest)];
    const sorted = copies.toSorted((a, b) => a.scales - b.scales);
    for (let from = 0; from < rows.length; from += block) {
      const count = Math.min(block, rows.length - from);
      const entries: Entries = [
        rowsAt + 4 * from,
        labelsAt + 8 * from,
        count,
        loaded.starts,
        numbers,
        loaded.values,
      ];
      sorted.forEach(({ model, weights, base, scales, chances }, at) => {
        const { rate, interceptRate, l2, mostDeviations } = model;
        if (scales && scales !== sorted[at - 1]?.scales)
          wasm.scaleEntries(...entries, scales, mostDeviations, scaled);
        wasm.descend(
          ...entries,
          scales && scaled,
          weights,
          base,
          own.length,
          rate,
          interceptRate,
          l2,
          chances + 8 * from,
        );
      });
    }
    return copies.map(({ model, weights, scales, chances }) => {
      store(model.weights, distinct, 1, weights);
      if (model.scales) store(model.scales, own, SCALES_LENGTH, scales);
      return new Float64Array(copyOut(chances, 8 * rows.length).buffer);
    });
  });
}

/** The address of each index's number among the distinct ones. Those end with the index of the intercept. */
function numbered(
  { indices, length }: LoadedFeatures,
  intercept: number,
): { numbers: number; distinct: Int32Array } {
  const [numbers, distinct] = [allocate(4 * length), allocate(4 * Math.min(length, intercept) + 4)];
  for (let slots = 2 ** Math.min(13, Math.ceil(Math.log2(2 * length + 2))); ; slots *= 8) {
    const found = withMemory(() =>
      kernels<Exports>().numberIndices(
        indices,
        length,
        allocateFilled(8 * slots, 0),
        slots - 1,
        numbers,
        distinct,
      ),
    );
    if (found >= 0)
      return {
        numbers,
        distinct: intsAt(distinct, found + 1)
          .fill(intercept, found)
          .slice(),
      };
  }
}

/** The address of a copy of the `width` numbers of each of these features. */
function load({ values }: PagedArray, indices: Int32Array, width: number): number {
  const address = allocate(8 * width * indices.length);
  const copy = doublesAt(address, width * indices.length);
  for (let at = 0, to = 0; at < indices.length; at++)
    for (let n = 0; n < width; n++) copy[to++] = values[width * indices[at] + n];
  return address;
}

/** Writes back the numbers that have changed, so that no other page is stored again. */
function store(array: PagedArray, indices: Int32Array, width: number, address: number): void {
  const copy = doublesAt(address, width * indices.length);
  for (let at = 0, from = 0; at < indices.length; at++)
    for (let place = width * indices[at]; place < width * (indices[at] + 1); place++, from++)
      if (!Object.is(array.values[place], copy[from])) array.set(place, copy[from]);
}

function areEqual(a: number, b: number, size: number): boolean {
  return Buffer.compare(bytesAt(a, size), bytesAt(b, size)) === 0;
}
