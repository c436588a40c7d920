// Binning. Each feature is reduced, once, to a few ordered ranges or to its categories, so that a split is
// found from a histogram instead of by sorting.
import type { SparseRows } from '../../numeric/csr.js';
import type { Random } from '../../numeric/splitmix.js';

export interface BinnedFeature {
  readonly binCount: number;
  /** Bin b holds the values above `thresholds[b - 1]`, up to `thresholds[b]`. Without them, a bin is a category. */
  readonly thresholds?: Float64Array;
  /** Each row's bin, in shared memory. Empty for a feature with a single bin, which can never be split. */
  readonly bins: Uint8Array | Uint16Array;
}

export interface BinnedRows {
  readonly length: number;
  readonly features: readonly BinnedFeature[];
  readonly maxBins: number;
}

export interface BinningOptions {
  /** By feature: the number of its categories, or 0 if it is continuous. */
  readonly categoryCounts: ArrayLike<number>;
  readonly maxBins: number;
  readonly weights?: Float64Array;
  readonly random: Random;
  /** Told the size of the bins before they are made. It throws if that is too much. */
  readonly reserve: (bytes: number) => void;
}

interface BinsClass {
  new (buffer: SharedArrayBuffer, offset: number, length: number): BinnedFeature['bins'];
  readonly BYTES_PER_ELEMENT: number;
}

/** Thresholds are chosen from about this many rows, or from maxBins² if that is more. */
const SAMPLE_SIZE = 20_000;
const NO_THRESHOLDS = new Float64Array(0);

/** The values of a categorical feature must be whole numbers below its count of categories. */
export function binRows(rows: SparseRows, options: BinningOptions): BinnedRows {
  const { categoryCounts, maxBins } = options;
  const length = rows.starts.length - 1;
  const { tallies, total } = tallyValues(rows, options);
  const shapes = tallies.map((tally, feature) => {
    if (categoryCounts[feature] > 0) return { binCount: categoryCounts[feature], thresholds: undefined };
    const thresholds = tally ? chooseThresholds(tally, total, maxBins) : NO_THRESHOLDS;
    return { binCount: thresholds.length + 1, thresholds };
  });

  const Bins: BinsClass = maxBins <= 256 ? Uint8Array : Uint16Array;
  const bytes = shapes.filter(({ binCount }) => binCount > 1).length * length * Bins.BYTES_PER_ELEMENT;
  options.reserve(bytes);
  const buffer = new SharedArrayBuffer(bytes);
  const none = new Bins(buffer, 0, 0);
  let offset = 0;
  const features = shapes.map(({ binCount, thresholds }) => {
    if (binCount < 2) return { binCount, thresholds, bins: none };
    const bins = new Bins(buffer, offset, length).fill(thresholds ? binOf(thresholds, 0) : 0);
    offset += bins.byteLength;
    return { binCount, thresholds, bins };
  });
  fillBins(rows, features);
  return { length, features, maxBins };
}

function fillBins({ starts, indices, values }: SparseRows, features: readonly BinnedFeature[]): void {
  for (let row = 0; row < starts.length - 1; row++) {
    for (let at = starts[row]; at < starts[row + 1]; at++) {
      const { binCount, thresholds, bins } = features[indices[at]];
      if (binCount > 1) bins[row] = thresholds ? binOf(thresholds, values[at]) : values[at];
    }
  }
}

/** A binary search with no branch on the value, which could not be predicted. There is at least one threshold. */
export function binOf(thresholds: Float64Array, value: number): number {
  let low = 0;
  for (let length = thresholds.length; length > 1; length -= length >> 1)
    low += (length >> 1) & -Number(value > thresholds[low + (length >> 1) - 1]);
  return low + Number(value > thresholds[low]);
}

/** The weight of the rows that hold each value. */
type Tally = Map<number, number>;

/** Tallies each continuous feature over a sample of the rows, whose weight is `total`. */
function tallyValues(
  { starts, indices, values }: SparseRows,
  { categoryCounts, maxBins, weights, random }: BinningOptions,
): { tallies: (Tally | undefined)[]; total: number } {
  const tallies = new Array<Tally | undefined>(categoryCounts.length).fill(undefined);
  const storedRows = new Int32Array(tallies.length);
  const storedWeight = new Float64Array(tallies.length);
  let counted = 0;
  for (let row = 0; row < starts.length - 1; row++) counted += Number(!weights || weights[row] > 0);
  const share = Math.max(maxBins ** 2, SAMPLE_SIZE) / counted;
  let sampled = 0;
  let total = 0;
  for (let row = 0; row < starts.length - 1; row++) {
    const weight = weights ? weights[row] : 1;
    if (weight === 0 || (share < 1 && random.next() >= share)) continue;
    sampled++;
    total += weight;
    for (let at = starts[row]; at < starts[row + 1]; at++) {
      const feature = indices[at];
      if (categoryCounts[feature] > 0 || values[at] === 0) continue;
      const tally = (tallies[feature] ??= new Map());
      tally.set(values[at], (tally.get(values[at]) ?? 0) + weight);
      storedRows[feature]++;
      storedWeight[feature] += weight;
    }
  }
  tallies.forEach((tally, feature) => {
    if (storedRows[feature] < sampled) tally?.set(0, total - storedWeight[feature]);
  });
  return { tallies, total };
}

/**
 * Thresholds lie halfway between neighbouring values. If there are too many such gaps, the i-th threshold takes the
 * first free gap after which the weight so far would be further from i / maxBins of the total.
 */
function chooseThresholds(tally: Tally, total: number, maxBins: number): Float64Array {
  const values = Float64Array.from(tally.keys()).sort();
  const step = total / maxBins;
  const thresholds: number[] = [];
  let goal = step;
  let below = 0;
  for (let at = 1; at < values.length && thresholds.length < maxBins - 1; at++) {
    below += tally.get(values[at - 1])!;
    const overshoots = Math.abs(below - goal) < Math.abs(below + tally.get(values[at])! - goal);
    if (values.length > maxBins && !overshoots) continue;
    thresholds.push(thresholdBetween(values[at - 1], values[at]));
    goal += step;
  }
  return Float64Array.from(thresholds);
}

export function thresholdBetween(lower: number, higher: number): number {
  // Between neighbouring doubles, the middle may round up to the higher one.
  const middle = lower / 2 + higher / 2;
  return middle < higher ? middle : lower;
}
