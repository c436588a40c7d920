// Runs logistic regression over a range of a schedule. The kernel works on a copy of the state of just the features that it meets.
import type { Answers, Schedule } from '../core/learner.js';
import type { PagedArray } from '../core/paged-array.js';
import type { SparseRows } from '../numeric/csr.js';
import { allocate, allocateFilled, copyIn, doublesAt, ifCovered, intsAt, kernels } from './memory.js';

interface Exports {
  numberIndices(
    indices: number,
    count: number,
    slots: number,
    mask: number,
    numbers: number,
    distinct: number,
  ): number;
  runLogistic(
    rows: number,
    labels: number,
    entries: number,
    starts: number,
    numbers: number,
    values: number,
    records: number,
    constant: number,
    scaled: number,
    chances: number,
    hasBase: boolean,
    most: number,
    rate: number,
    interceptRate: number,
    l2: number,
  ): void;
}

export interface LogisticModel {
  /** One for each of `size` features, and then the intercept. */
  readonly weights: PagedArray;
  readonly size: number;
  /** Weights in the same layout that are added for the unscaled values, and do not change. */
  readonly base?: Float64Array;
  /** For each feature: its count, mean, sum of squared deviations and level. */
  readonly scales?: { readonly memory: PagedArray; readonly mostDeviations: number };
  readonly rate: number;
  readonly interceptRate: number;
  readonly l2: number;
  readonly threshold: number;
}

/** A feature's record is this many doubles: its weight, its base, its four scales, and a flag that it was learned from. */
const RECORD = 8;
const [BASE, SCALES, CHANGED] = [1, 2, 6];
const SCALES_LENGTH = 4;
/** With fewer entries than this, or with more rows than this between the first and the last for each, the copies do not pay. */
const [LEAST_ENTRIES, MOST_ROWS_AN_ENTRY] = [32, 32];

/** Gives false, and changes nothing, if the range is better run a row at a time. */
export function runLogistic(
  model: LogisticModel,
  features: SparseRows,
  schedule: Schedule,
  from: number,
  to: number,
  into: Answers,
): boolean {
  const entries = to - from;
  if (entries < LEAST_ENTRIES) return false;
  const [rows, labels] = [schedule.rows.subarray(from, to), schedule.labels.subarray(from, to)];
  const [firstRow, lastRow] = rangeOf(rows);
  if (lastRow - firstRow > MOST_ROWS_AN_ENTRY * entries) return false;
  const [first, end] = [features.starts[firstRow], features.starts[lastRow + 1]];
  const isDone = ifCovered(() => {
    const { numbers, distinct } = numbered(features.indices.subarray(first, end), model.size);
    const records = allocateFilled(8 * RECORD * distinct.length, 0);
    const [scaled, chances] = [allocate(8 * distinct.length), allocate(8 * entries)];
    loadRecords(model, distinct, doublesAt(records, RECORD * distinct.length));
    kernels<Exports>().runLogistic(
      copyIn(rows),
      copyIn(labels),
      entries,
      copyIn(features.starts.subarray(firstRow, lastRow + 2)) - 4 * firstRow,
      numbers - 4 * first,
      copyIn(features.values.subarray(first, end)) - 8 * first,
      records,
      records + 8 * RECORD * (distinct.length - 1),
      scaled,
      chances,
      model.base !== undefined,
      model.scales?.mostDeviations ?? 0,
      model.rate,
      model.interceptRate,
      model.l2,
    );
    storeRecords(model, distinct, doublesAt(records, RECORD * distinct.length));
    answer(rows, labels, doublesAt(chances, entries), model.threshold, into);
    return true;
  });
  return isDone ?? false;
}

function rangeOf(rows: Int32Array): [least: number, greatest: number] {
  let [least, greatest] = [rows[0], rows[0]];
  for (let at = 1; at < rows.length; at++) {
    least = Math.min(least, rows[at]);
    greatest = Math.max(greatest, rows[at]);
  }
  return [least, greatest];
}

/** The address of each index's number among the distinct ones. Those end with the index of the intercept. */
function numbered(indices: Int32Array, intercept: number): { numbers: number; distinct: Int32Array } {
  const { length } = indices;
  const [given, numbers, distinct] = [copyIn(indices), allocate(4 * length), allocate(4 * length + 4)];
  for (let slots = 2 ** Math.min(13, Math.ceil(Math.log2(2 * length + 2))); ; slots *= 8) {
    const table = allocateFilled(8 * slots, 0);
    const found = kernels<Exports>().numberIndices(given, length, table, slots - 1, numbers, distinct);
    if (found >= 0)
      return {
        numbers,
        distinct: intsAt(distinct, found + 1)
          .fill(intercept, found)
          .slice(),
      };
  }
}

function loadRecords(
  { weights, size, base, scales }: LogisticModel,
  indices: Int32Array,
  records: Float64Array,
): void {
  const moments = scales?.memory.values;
  for (let at = 0, record = 0; at < indices.length; at++, record += RECORD) {
    const index = indices[at];
    records[record] = weights.values[index];
    if (base) records[record + BASE] = base[index];
    if (!moments || index === size) continue;
    for (let n = 0; n < SCALES_LENGTH; n++) records[record + SCALES + n] = moments[SCALES_LENGTH * index + n];
  }
}

function storeRecords(
  { weights, size, scales }: LogisticModel,
  indices: Int32Array,
  records: Float64Array,
): void {
  for (let at = 0, record = 0; at < indices.length; at++, record += RECORD) {
    if (records[record + CHANGED] === 0) continue;
    const index = indices[at];
    weights.set(index, records[record]);
    if (!scales || index === size) continue;
    for (let n = 0; n < SCALES_LENGTH; n++)
      scales.memory.set(SCALES_LENGTH * index + n, records[record + SCALES + n]);
  }
}

function answer(
  rows: Int32Array,
  labels: Float64Array,
  chances: Float64Array,
  threshold: number,
  { predictions, scores }: Answers,
): void {
  for (let at = 0; at < rows.length; at++) {
    if (!Number.isNaN(labels[at])) continue;
    scores[rows[at]] = chances[at];
    predictions[rows[at]] = +(chances[at] > threshold);
  }
}
