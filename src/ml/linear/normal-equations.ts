import { FreshetError } from '../../core/errors.js';
import { addScaled, minimize } from '../../numeric/lbfgs.js';
import { type SummedColumns, lineOf, type ProductSums } from './product-sums.js';
import type { LinearSolution, Penalty } from './solver.js';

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
  private readonly active: readonly number[];
  private readonly weight: number;
  /** Each column's mean, and the mean product of each pair, about their origins. */
  private readonly shifts: Float64Array;
  private readonly products: Float64Array;

  /** `parts` are sums over the parts of the examples. */
  constructor(
    private readonly columns: SummedColumns,
    parts: readonly ProductSums[],
  ) {
    this.active = columns.active;
    this.weight = parts.reduce((sum, { weight }) => sum + weight, 0);
    if (this.weight > 0 && 1 / this.weight === Infinity)
      throw new FreshetError(`the rows' weights add up to only ${this.weight}; scale them up`);
    const means = (name: 'sums' | 'products'): Float64Array =>
      parts.reduce<Float64Array>(
        (all, part) => addScaled(all, 1 / this.weight, part[name]),
        new Float64Array(parts[0][name].length),
      );
    [this.shifts, this.products] = [means('sums'), means('products')];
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
    const theta = new Float64Array(this.columns.numFeatures + 1);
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
    const variances = new Float64Array(this.columns.numFeatures + 1).fill(NaN);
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
    return this.columns.origins[a] + this.shifts[a];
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
}

/** What solves the system for some right-hand sides, by Cholesky's method, unless it is singular. */
async function solverOf(matrix: number[][]): Promise<((sides: number[][]) => number[][]) | undefined> {
  const { CholeskyDecomposition, Matrix } = await import('ml-matrix');
  const factors = new CholeskyDecomposition(matrix);
  if (!factors.lowerTriangularMatrix.diag().every((pivot) => pivot ** 2 > SMALLEST_PIVOT)) return undefined;
  return (sides) => factors.solve(new Matrix(sides).transpose()).transpose().to2DArray();
}
