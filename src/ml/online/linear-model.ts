import { PagedArray } from '../../core/paged-array.js';
import type { SparseRows } from '../../numeric/csr.js';

export const OPTIMIZERS = ['normalized', 'sgd'] as const;

export type Optimizer = (typeof OPTIMIZERS)[number];

/**
 * Weights and an intercept, learned by stochastic gradient descent at a constant rate r. For a loss whose slope is g:
 *
 *   sgd         w -= r g x
 *   normalized  w -= r g x / s², where s is the largest |x| that this feature has had
 *
 * The second is the first on features scaled to [-1, 1], so their units do not matter, and on categories the two are equal.
 */
export class LinearModel {
  readonly arrays: Record<string, PagedArray>;
  /** The intercept comes last. */
  private readonly weights: PagedArray;
  private readonly scales?: PagedArray;

  constructor(
    private readonly size: number,
    optimizer: Optimizer,
    private readonly rate: number,
  ) {
    this.weights = new PagedArray(size + 1);
    this.arrays = { weights: this.weights };
    if (optimizer === 'normalized') this.arrays.scales = this.scales = new PagedArray(size);
  }

  margin({ starts, indices, values }: SparseRows, row: number): number {
    const weights = this.weights.values;
    let sum = weights[this.size];
    for (let at = starts[row]; at < starts[row + 1]; at++) sum += weights[indices[at]] * values[at];
    // Huge features of both signs can give infinity minus infinity.
    return Number.isNaN(sum) ? 0 : sum;
  }

  /** Notes the sizes of a row's features. Call it before `step`. */
  observe({ starts, indices, values }: SparseRows, row: number): void {
    const { scales, weights } = this;
    if (!scales) return;
    for (let at = starts[row]; at < starts[row + 1]; at++) {
      const index = indices[at];
      const magnitude = Math.abs(values[at]);
      if (!(magnitude > scales.values[index] && magnitude < Infinity)) continue;
      // The weight shrinks with the new scale, so that the feature's largest effect stays as it was.
      weights.values[index] *= scales.values[index] / magnitude;
      scales.values[index] = magnitude;
      weights.touch(index);
      scales.touch(index);
    }
  }

  step({ starts, indices, values }: SparseRows, row: number, slope: number): void {
    const { weights } = this;
    const scales = this.scales?.values;
    const step = -this.rate * slope;
    for (let at = starts[row]; at < starts[row + 1]; at++) {
      const index = indices[at];
      const change = step * (scales === undefined ? values[at] : values[at] / scales[index] / scales[index]);
      if (Number.isFinite(weights.values[index] + change)) weights.add(index, change);
    }
    weights.add(this.size, step);
  }
}
