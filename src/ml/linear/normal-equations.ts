import { minimize } from '../../numeric/lbfgs.js';
import { blocksOf } from '../data/examples.js';
import type { LinearData, LinearSolution, Penalty } from './solver.js';

/** A pivot below this, among standardised features, means that one is a combination of others. */
const SMALLEST_PIVOT = 1e-10;

/** Least squares from one pass over the examples, which then serves any penalty. */
export class NormalEquations {
  /** The features that vary. */
  private readonly active: number[];
  /** The mean products of those features and, last, the label. Each is taken about its `origin`. */
  private readonly products: Float64Array[];
  /** The mean of a column that is far from zero in all rows, which would cancel digits; else 0, which keeps it sparse. */
  private readonly origins: Float64Array;
  private readonly means: Float64Array;

  constructor(
    private readonly data: LinearData,
    labelMean: number,
  ) {
    const { mean, std } = data;
    this.active = [...std.keys()].filter((j) => std[j] > 0);
    const label = this.active.length;
    this.means = Float64Array.from([...this.active.map((j) => mean[j]), labelMean]);
    this.origins = this.means.map((own, a) =>
      a === label || Math.abs(own) > 10 * std[this.active[a]] ? own : 0,
    );
    this.products = Array.from({ length: label + 1 }, (_, a) => new Float64Array(a + 1));
    this.accumulate();
  }

  async solve(
    penalty: Penalty,
    fitIntercept: boolean,
    limits: { maxIter: number; tol: number },
  ): Promise<LinearSolution> {
    const { active, means } = this;
    const label = active.length;
    const std = active.map((j) => this.data.std[j]);
    const units = std.map((own) => (penalty.standardization ? 1 : 1 / own));
    // The objective is x'Ax / 2 - b'x + c / 2, in standardised coefficients scaled so that A has ones on its diagonal.
    const scales = std.map(
      (own, a) => 1 / Math.sqrt(this.moment(a, a, fitIntercept) + penalty.l2 * (units[a] * own) ** 2),
    );
    const matrix = scales.map((_, a) =>
      scales.map((_, b) => (a === b ? 1 : this.moment(a, b, fitIntercept) * (scales[a] * scales[b]))),
    );
    const target = scales.map((scale, a) => this.moment(a, label, fitIntercept) * scale);
    const objective = (x: Float64Array, gradient: Float64Array): number => {
      let value = this.moment(label, label, fitIntercept) / 2;
      matrix.forEach((row, a) => {
        let sum = 0;
        for (let b = 0; b < row.length; b++) sum += row[b] * x[b];
        gradient[a] = sum - target[a];
        value += x[a] * (sum / 2 - target[a]);
      });
      return value;
    };

    const exact = penalty.l1 === 0 && label > 0 ? await solveExactly(matrix, target) : undefined;
    const l1 =
      penalty.l1 > 0
        ? Float64Array.from(scales, (scale, a) => penalty.l1 * units[a] * std[a] * scale)
        : undefined;
    const { x, history } = minimize(objective, exact ?? new Float64Array(label), {
      ...limits,
      l1,
      ...(exact && { maxIter: 0 }),
    });
    const theta = new Float64Array(this.data.std.length + 1);
    active.forEach((j, a) => (theta[j] = x[a] * scales[a]));
    if (fitIntercept)
      theta[theta.length - 1] = active.reduce((rest, j, a) => rest - theta[j] * means[a], means[label]);
    return { theta, objectiveHistory: history };
  }

  /** The mean product of two columns, about their means or about zero. */
  private moment(a: number, b: number, centred: boolean): number {
    const { means, origins } = this;
    const covariance =
      this.products[Math.max(a, b)][Math.min(a, b)] - (means[a] - origins[a]) * (means[b] - origins[b]);
    return centred ? covariance : covariance + means[a] * means[b];
  }

  private accumulate(): void {
    const { active, origins, products, data } = this;
    const places = new Int32Array(data.std.length).fill(-1);
    active.forEach((j, a) => (places[j] = a));
    const moved = [...origins.keys()].filter((a) => origins[a] !== 0 || a === active.length);
    // One row's entries: first those that were moved, and then the rest.
    const [columns, entries] = [new Int32Array(origins.length), new Float64Array(origins.length)];
    columns.set(moved);
    const slots = new Int32Array(origins.length).fill(-1);
    moved.forEach((a, slot) => (slots[a] = slot));

    for (const { count, starts, indices, values, labels, weights } of blocksOf(data.store)) {
      for (let row = 0; row < count; row++) {
        let length = moved.length;
        for (let slot = 0; slot < length; slot++) entries[slot] = -origins[columns[slot]];
        entries[length - 1] += labels[row];
        for (let at = starts[row]; at < starts[row + 1]; at++) {
          const a = places[indices[at]];
          if (a < 0) continue;
          if (slots[a] >= 0) entries[slots[a]] += values[at];
          else {
            columns[length] = a;
            entries[length++] = values[at];
          }
        }
        for (let p = 0; p < length; p++) {
          const line = products[columns[p]];
          const factor = (weights[row] / data.weight) * entries[p];
          for (let q = 0; q < length; q++)
            if (columns[q] <= columns[p]) line[columns[q]] += factor * entries[q];
        }
      }
    }
  }
}

/** By Cholesky's method. A singular system is left to the iterations, which share a weight out among equal features. */
async function solveExactly(matrix: number[][], target: number[]): Promise<Float64Array | undefined> {
  const { CholeskyDecomposition, Matrix } = await import('ml-matrix');
  const factors = new CholeskyDecomposition(matrix);
  if (!factors.lowerTriangularMatrix.diag().every((pivot) => pivot ** 2 > SMALLEST_PIVOT)) return undefined;
  return Float64Array.from(factors.solve(Matrix.columnVector(target)).getColumn(0));
}
