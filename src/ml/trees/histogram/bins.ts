// A feature's bins. Bin 0 holds its missing values, and the others its ranges or its categories.
import { type FeatureBins, MOST_BINS } from '../../../kernels/boosting.js';
import { binOf, thresholdBetween } from '../binning.js';
import { categoryNumbers } from './inputs.js';

export interface Binning extends FeatureBins {
  /** For ranges: the highest value of each bin from 1 on. The last is infinite. */
  readonly thresholds?: Float64Array;
  /** For categories: the code of each bin from 1 on, and how many more there were. */
  readonly codes?: readonly number[];
  readonly leftOut?: number;
}

/** Ranges that hold about equal numbers of the `sample`'s rows. */
export function rangesOf(values: Float64Array, sample: Int32Array, maxBins: number): Binning {
  const present = new Float64Array(sample.length);
  let length = 0;
  for (let at = 0; at < sample.length; at++) {
    const value = (present[length] = values[sample[at]]);
    length += Number(value === value);
  }
  const sorted = present.subarray(0, length).sort();
  /** Where each distinct value ends. */
  const ends: number[] = [];
  for (let at = 1; at <= length; at++) if (at === length || sorted[at] !== sorted[at - 1]) ends.push(at);

  // A value that would fill a bin gets one to itself, and the others share the bins that are left.
  const isCommon = (value: number): boolean => ends[value] - (ends[value - 1] ?? 0) >= length / maxBins;
  let [rowsLeft, binsLeft] = [length, maxBins];
  for (let value = 0; value < ends.length; value++) {
    if (!isCommon(value)) continue;
    rowsLeft -= ends[value] - (ends[value - 1] ?? 0);
    binsLeft--;
  }
  const thresholds: number[] = [];
  for (let value = 0, start = 0; value < ends.length - 1 && thresholds.length < maxBins - 1; value++) {
    const size = ends[value] - start;
    const fitsEach = ends.length - value <= maxBins - thresholds.length;
    if (!(fitsEach || isCommon(value) || isCommon(value + 1) || size * binsLeft >= rowsLeft)) continue;
    thresholds.push(thresholdBetween(sorted[ends[value] - 1], sorted[ends[value]]));
    start = ends[value];
    if (isCommon(value)) continue;
    rowsLeft -= size;
    binsLeft--;
  }
  thresholds.push(Infinity);
  return { binCount: thresholds.length + 1, isCategorical: false, thresholds: Float64Array.from(thresholds) };
}

/** The commonest categories of these rows. */
export function categoriesOf(values: Float64Array, rows: Int32Array): Binning {
  const counts = new Map<number, { count: number }>();
  for (let at = 0; at < rows.length; at++) {
    const code = values[rows[at]];
    const known = counts.get(code);
    if (known) known.count++;
    else if (code === code) counts.set(code, { count: 1 });
  }
  const codes = [...counts]
    .sort((a, b) => b[1].count - a[1].count || a[0] - b[0])
    .slice(0, MOST_BINS - 1)
    .map(([code]) => code);
  return { binCount: codes.length + 1, isCategorical: true, codes, leftOut: counts.size - codes.length };
}

/** Each row's bin. */
export function binsOf(values: Float64Array, { thresholds, codes }: Binning): Uint8Array {
  const bins = new Uint8Array(values.length);
  const numbers = codes ? categoryNumbers(values, codes) : values;
  for (let row = 0; row < bins.length; row++) {
    const value = numbers[row];
    if (value === value) bins[row] = 1 + (thresholds ? binOf(thresholds, value) : value);
  }
  return bins;
}
