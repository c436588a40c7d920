import { MEAN, varianceAt, WEIGHT } from './moments.js';

/** A class's variance is blended with this many imagined rows at the variance of all classes, so that few rows or one value do not make it 0. */
const PRIOR_ROWS = 1;
/** A variance below this could underflow to 0 when it is shared among a class's rows. */
const LEAST_VARIANCE = 1e-250;
/** The degrees of freedom of the density. */
const FREEDOM = 8;

/**
 * Adds one feature's evidence to each class's logarithm. The moments of class c are at `first + c * stride`. The density
 * is Student's t, whose heavy tails keep one odd value from ruling a class out.
 */
export function addEvidence(
  logs: Float64Array,
  value: number,
  moments: Float64Array,
  first: number,
  stride: number,
): void {
  let [weight, sum, squares] = [0, 0, 0];
  for (let c = 0, at = first; c < logs.length; c++, at += stride) {
    weight += moments[at + WEIGHT];
    sum += moments[at + WEIGHT] * moments[at + MEAN];
  }
  const mean = sum / weight;
  for (let c = 0, at = first; c < logs.length; c++, at += stride)
    if (moments[at + WEIGHT] > 0)
      squares += moments[at + WEIGHT] * (varianceAt(moments, at) + (moments[at + MEAN] - mean) ** 2);
  const overall = squares / weight;
  // What is left of a constant is rounding.
  if (!(overall > Math.max(LEAST_VARIANCE, 1e-24 * mean * mean)) || Number.isNaN(value)) return;
  for (let c = 0, at = first; c < logs.length; c++, at += stride) {
    const rows = moments[at + WEIGHT];
    const variance =
      rows > 0 ? (rows * varianceAt(moments, at) + PRIOR_ROWS * overall) / (rows + PRIOR_ROWS) : overall;
    const distance = Math.min((value - (rows > 0 ? moments[at + MEAN] : mean)) ** 2 / variance, 1e300);
    logs[c] -= 0.5 * Math.log(variance) + ((FREEDOM + 1) / 2) * Math.log1p(distance / FREEDOM);
  }
}

/** The share of a normal distribution below `z` standard deviations, to within 0.01. */
export function shareBelow(z: number): number {
  return 1 / (1 + Math.exp(-1.702 * z));
}
