import type { PagedArray } from '../../core/paged-array.js';

/** Where a running weight, mean and sum of squared deviations lie, from the place of the first. */
export const WEIGHT = 0;
export const MEAN = 1;
export const SQUARES = 2;
export const MOMENTS = 3;

/** Welford's update. */
export function addMoment(memory: PagedArray, at: number, value: number, weight: number): void {
  const { values } = memory;
  const total = (values[at + WEIGHT] += weight);
  const deviation = value - values[at + MEAN];
  // Rounding would leave the mean of one weighted value a little off, and give a constant a variance, perhaps a negative one.
  values[at + MEAN] = total === weight ? value : values[at + MEAN] + (deviation * weight) / total;
  values[at + SQUARES] += Math.max(0, weight * deviation * (value - values[at + MEAN]));
  memory.touch(at);
  memory.touch(at + SQUARES);
}

/** Of the population. It is NaN before any value. A model that 0.1.0 saved may hold a sum that is just below 0. */
export function varianceAt(values: Float64Array, at: number): number {
  return Math.max(0, values[at + SQUARES]) / values[at + WEIGHT];
}
