import { minimize } from '../../numeric/lbfgs.js';
import { blocksOf, type Examples } from '../data/examples.js';
import type { LinearData, LinearSolution, Penalty } from './solver.js';

export const MOST_FOR_NORMAL = 4096;

/** A pivot below this, among standardised features, means that one is a combination of others. */
const SMALLEST_PIVOT = 1e-10;

/** The objective x'Ax / 2 - b'x + c / 2, in coefficients that are scaled so that A has ones on its diagonal. */
interface System {
  readonly matrix: number[][];
  readonly target: number[];
  readonly scales: number[];
  /** What each raw coefficient is multiplied by in the penalty. */
  readonly units: number[];
}

/** Least squares from one pass over the examples, which then serves any penalty. */
export class NormalEquations {
  /** The features that vary. */
  private readonly active: number[];
  /** The mean products of those features and, last, the label, as a lower triangle. Each is taken about its `origin`. */
  private readonly products: Float64Array;
  /** About the mean of a column that is far from zero in all rows, which would cancel digits; else 0, which keeps it sparse. */
  private readonly origins: Float64Array;
  /** Each column's mean, less its origin. */
  private readonly shifts: Float64Array;
  private weight = 0;

  /** `blocks` are the examples of `data`, and may have other labels and weights. `labelMean` need only be rough. */
  constructor(
    private readonly data: LinearData,
    labelMean: number,
    blocks: Iterable<Examples> = blocksOf(data.store),
  ) {
    const { mean, std } = data;
    this.active = [...std.keys()].filter((j) => std[j] > 0);
    this.origins = Float64Array.from([
      ...this.active.map((j) => (Math.abs(mean[j]) > 10 * std[j] ? mean[j] : 0)),
      labelMean,
    ]);
    this.shifts = new Float64Array(this.origins.length);
    this.products = new Float64Array(lineOf(this.origins.length));
    for (const block of blocks) this.accumulate(block);
    for (const sums of [this.shifts, this.products])
      for (let at = 0; at < sums.length; at++) sums[at] /= this.weight;
  }

  get labelStd(): number {
    return this.std(this.active.length);
  }

  async solve(
    penalty: Penalty,
    fitIntercept: boolean,
    limits: { maxIter: number; tol: number },
  ): Promise<LinearSolution> {
    const { active } = this;
    const label = active.length;
    const { matrix, target, scales, units } = this.system(penalty, fitIntercept);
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

    // A singular system is left to the iterations, which share a weight out among equal features.
    const exact = penalty.l1 === 0 && label > 0 ? (await solverOf(matrix))?.([target])[0] : undefined;
    const l1 =
      penalty.l1 > 0 ? Float64Array.from(scales, (scale, a) => penalty.l1 * units[a] * scale) : undefined;
    const { x, history } = minimize(objective, exact ? Float64Array.from(exact) : new Float64Array(label), {
      ...limits,
      l1,
      ...(exact && { maxIter: 0 }),
    });
    const theta = new Float64Array(this.data.std.length + 1);
    active.forEach((j, a) => (theta[j] = x[a] * scales[a]));
    if (fitIntercept)
      theta[theta.length - 1] = active.reduce(
        (rest, j, a) => rest - theta[j] * this.mean(a),
        this.mean(label),
      );
    return { theta, objectiveHistory: history };
  }

  /** The diagonal of the inverse of X'WX with its penalty, in the layout of θ, unless that is singular. NaN for a constant feature. */
  async variances(penalty: Penalty, fitIntercept: boolean): Promise<Float64Array | undefined> {
    const { active, weight } = this;
    const { matrix, scales } = this.system(penalty, fitIntercept);
    const solve = active.length > 0 ? await solverOf(matrix) : () => [];
    if (!solve) return undefined;
    const means = scales.map((scale, a) => scale * this.mean(a));
    const [viaMeans, ...inverse] = solve([
      means,
      ...scales.map((_, a) => scales.map((_, b) => Number(a === b))),
    ]);
    const variances = new Float64Array(this.data.std.length + 1).fill(NaN);
    active.forEach((j, a) => (variances[j] = (inverse[a][a] * scales[a] ** 2) / weight));
    if (fitIntercept)
      variances.fill(means.reduce((sum, mean, a) => sum + mean * viaMeans[a], 1) / weight, -1);
    return variances;
  }

  private system({ l2, standardization }: Penalty, fitIntercept: boolean): System {
    const units = this.active.map((_, a) => (standardization ? this.std(a) : 1));
    // Reweighting can leave a feature no spread. Its coefficient is then 0.
    const scales = units.map(
      (unit, a) => 1 / Math.sqrt(Math.max(0, this.moment(a, a, fitIntercept)) + l2 * unit ** 2 || Infinity),
    );
    const matrix = scales.map((_, a) =>
      scales.map((_, b) => (a === b ? 1 : this.moment(a, b, fitIntercept) * (scales[a] * scales[b]))),
    );
    const target = scales.map((scale, a) => this.moment(a, scales.length, fitIntercept) * scale);
    return { matrix, target, scales, units };
  }

  private mean(a: number): number {
    return this.origins[a] + this.shifts[a];
  }

  private std(a: number): number {
    return Math.sqrt(Math.max(0, this.moment(a, a, true)));
  }

  /** The mean product of two columns, about their means or about zero. */
  private moment(a: number, b: number, centred: boolean): number {
    const covariance =
      this.products[lineOf(Math.max(a, b)) + Math.min(a, b)] - this.shifts[a] * this.shifts[b];
    return centred ? covariance : covariance + this.mean(a) * this.mean(b);
  }

  private accumulate({ count, size, starts, indices, values, labels, weights }: Examples): void {
    const { active, origins, products, shifts } = this;
    const label = active.length;
    const places = new Int32Array(size).fill(-1);
    active.forEach((j, a) => (places[j] = a));
    // The columns that have an entry in every row, since they were moved. The label is the last.
    const moved = Int32Array.from(origins.keys()).filter((a) => origins[a] !== 0 || a === label);
    // One row's entries, in rising order of their columns.
    const [columns, entries] = [new Int32Array(label + 1), new Float64Array(label + 1)];
    let total = 0;

    for (let row = 0; row < count; row++) {
      let length = 0;
      for (let at = starts[row], end = starts[row + 1], next = 0; at <= end; at++) {
        const a = at < end ? places[indices[at]] : label;
        if (a < 0) continue;
        for (; moved[next] < a; next++) {
          columns[length] = moved[next];
          entries[length++] = -origins[moved[next]];
        }
        if (moved[next] === a) next++;
        columns[length] = a;
        entries[length++] = (at < end ? values[at] : labels[row]) - origins[a];
      }
      total += weights[row];
      for (let p = 0; p < length; p++) {
        const line = lineOf(columns[p]);
        const factor = weights[row] * entries[p];
        shifts[columns[p]] += factor;
        for (let q = 0; q <= p; q++) products[(line + columns[q]) | 0] += factor * entries[q];
      }
    }
    this.weight += total;
  }
}

/** Where a row of a lower triangle starts. */
function lineOf(row: number): number {
  return Math.imul(row, row + 1) >> 1;
}

/** What solves the system for some right-hand sides, by Cholesky's method, unless it is singular. */
async function solverOf(matrix: number[][]): Promise<((sides: number[][]) => number[][]) | undefined> {
  const { CholeskyDecomposition, Matrix } = await import('ml-matrix');
  const factors = new CholeskyDecomposition(matrix);
  if (!factors.lowerTriangularMatrix.diag().every((pivot) => pivot ** 2 > SMALLEST_PIVOT)) return undefined;
  return (sides) => factors.solve(new Matrix(sides).transpose()).transpose().to2DArray();
}
