import type { SparseRows } from './csr.js';

/**
 * The weighted mean, spread and range of each column of some sparse rows, which may come in many blocks.
 * A block's squares are summed about its own mean and then merged, so a large mean cancels no digits.
 */
export class Moments {
  weight = 0;
  readonly mean: Float64Array;
  /** NaN is passed over. */
  readonly min: Float64Array;
  readonly max: Float64Array;
  private readonly squares: Float64Array;
  private squaredWeights = 0;

  constructor(private readonly size: number) {
    this.mean = new Float64Array(size);
    this.squares = new Float64Array(size);
    this.min = new Float64Array(size).fill(Infinity);
    this.max = new Float64Array(size).fill(-Infinity);
  }

  add({ starts, indices, values }: SparseRows, weights?: Float64Array): void {
    const { size, min, max } = this;
    const count = starts.length - 1;
    const [mean, squares, storedWeight, stored] = Array.from({ length: 4 }, () => new Float64Array(size));
    let total = 0;
    for (let row = 0; row < count; row++) {
      const weight = weights ? weights[row] : 1;
      total += weight;
      this.squaredWeights += weight * weight;
      for (let at = starts[row]; at < starts[row + 1]; at++) {
        const j = indices[at];
        mean[j] += weight * values[at];
        storedWeight[j] += weight;
        stored[j]++;
        if (values[at] < min[j]) min[j] = values[at];
        if (values[at] > max[j]) max[j] = values[at];
      }
    }
    if (total === 0) return;
    for (let j = 0; j < size; j++) mean[j] /= total;
    for (let row = 0; row < count; row++) {
      const weight = weights ? weights[row] : 1;
      for (let at = starts[row]; at < starts[row + 1]; at++) {
        const apart = values[at] - mean[indices[at]];
        squares[indices[at]] += weight * apart * apart;
      }
    }
    const share = total / (this.weight + total);
    for (let j = 0; j < size; j++) {
      if (stored[j] < count) {
        squares[j] += (total - storedWeight[j]) * mean[j] ** 2;
        [min[j], max[j]] = [Math.min(min[j], 0), Math.max(max[j], 0)];
      }
      const apart = mean[j] - this.mean[j];
      this.squares[j] += squares[j] + this.weight * share * apart ** 2;
      this.mean[j] = min[j] === max[j] ? min[j] : this.mean[j] + share * apart;
    }
    this.weight += total;
  }

  /** Adds a block of one column. */
  addColumn(values: Float64Array, weights?: Float64Array): void {
    const starts = new Int32Array(values.length + 1);
    for (let row = 0; row < starts.length; row++) starts[row] = row;
    this.add({ starts, indices: new Int32Array(values.length), values }, weights);
  }

  /** The standard deviations. That of a constant column is exactly 0. */
  std(of: 'sample' | 'population'): Float64Array {
    const divisor = this.weight - (of === 'sample' ? this.squaredWeights / this.weight : 0);
    return this.squares.map((sum, j) =>
      this.min[j] === this.max[j] || divisor <= 0 ? 0 : Math.sqrt(sum / divisor),
    );
  }
}
