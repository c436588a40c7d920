// Iteratively reweighted least squares (Fisher scoring). Each step fits the working label η + (y - μ) dη/dμ, with the
// weight w (dμ/dη)² / V(μ). With no penalty it ends at the least deviance. A step that takes some row's mean out of its
// family's range is halved. Spark's penalty is kept: it is on raw coefficients, and relative to the working weights.
import { FreshetError } from '../../core/errors.js';
import { blocksOf, type Examples } from '../data/examples.js';
import { marginsOf } from '../linear/losses.js';
import { NormalEquations } from '../linear/normal-equations.js';
import type { LinearData } from '../linear/solver.js';
import type { Distribution } from './families.js';

export interface IrlsOptions {
  readonly labelCol: string;
  readonly fitIntercept: boolean;
  readonly regParam: number;
  readonly maxIter: number;
  /** It stops once no coefficient changes by this much. */
  readonly tol: number;
}

export interface IrlsFit {
  /** The coefficients, and last the intercept. */
  readonly theta: Float64Array;
  /** Their variances at a dispersion of 1, NaN for a constant feature. There are none if features are collinear. */
  readonly variances?: Float64Array;
  readonly iterations: number;
  readonly converged: boolean;
}

/** For a singular system, which is solved by iterations. */
const LIMITS = { maxIter: 1000, tol: 0 };
const MOST_HALVINGS = 30;
/** A change below this share of a coefficient is rounding, whatever `tol` asks. */
const ROUNDING = 1e-12;

/** The examples' `extras` are their offsets. */
export async function irls(
  data: LinearData,
  labelMean: number,
  distribution: Distribution,
  { labelCol, fitIntercept, regParam, maxIter, tol }: IrlsOptions,
): Promise<IrlsFit> {
  const centre = distribution.link.eta(distribution.inRange(labelMean));
  const equationsOf = (rework: (block: Examples) => Examples): NormalEquations | undefined => {
    const blocks = (function* (): Generator<Examples> {
      for (const block of blocksOf(data.store)) yield rework(block);
    })();
    const equations = new NormalEquations(data, Number.isFinite(centre) ? centre : 0, blocks);
    return Number.isFinite(equations.labelStd) ? equations : undefined;
  };
  const hopeless = (): FreshetError =>
    new FreshetError(
      `it found no fit that keeps the mean of column "${labelCol}" finite and in its family's range; use another link, or scale the column`,
    );

  let equations = equationsOf((block) => firstGuess(block, distribution, centre));
  if (!equations) throw hopeless();
  // The first fit is LinearRegression's, with its penalty.
  let penalty = { l1: 0, l2: regParam / (equations.labelStd || 1), standardization: true };
  let { theta } = await equations.solve(penalty, fitIntercept, LIMITS);
  let sound: Float64Array = new Float64Array(theta.length).fill(fitIntercept ? centre : 0, -1);
  let [iterations, converged] = [Number(distribution.isLinear), distribution.isLinear];
  for (let halvings = 0; !converged;) {
    const next = equationsOf((block) => reweighted(block, distribution, theta));
    if (!next) {
      if (++halvings > MOST_HALVINGS + 1) throw hopeless();
      theta = halvings > MOST_HALVINGS ? sound : theta.map((value, j) => (value + sound[j]) / 2);
      continue;
    }
    if (iterations++ === maxIter) return finished(maxIter);
    [equations, sound, halvings] = [next, theta, 0];
    penalty = { l1: 0, l2: regParam, standardization: false };
    ({ theta } = await equations.solve(penalty, fitIntercept, LIMITS));
    converged = theta.every(
      (value, j) => Math.abs(value - sound[j]) <= Math.max(tol, ROUNDING * Math.abs(value)),
    );
  }
  return finished(iterations);

  async function finished(steps: number): Promise<IrlsFit> {
    return {
      theta,
      variances: await equations!.variances(penalty, fitIntercept),
      iterations: steps,
      converged,
    };
  }
}

/** Each label, or a mean near it, through the link. One that the link does not take gets the `centre`. */
function firstGuess(block: Examples, { family, link }: Distribution, centre: number): Examples {
  const { weights, extras } = block;
  const labels = new Float64Array(block.count);
  for (let row = 0; row < labels.length; row++) {
    const eta = link.eta(family.start(block.labels[row], weights[row]));
    labels[row] = (Number.isFinite(eta) ? eta : centre) - (extras ? extras[row] : 0);
  }
  return { ...block, labels };
}

/** The working labels and weights at θ. They are NaN in a row whose mean is out of range. */
export function reweighted(block: Examples, distribution: Distribution, theta: Float64Array): Examples {
  const { family, link } = distribution;
  const { extras } = block;
  const [labels, weights] = [marginsOf(block, theta, 1), new Float64Array(block.count)];
  for (let row = 0; row < labels.length; row++) {
    const eta = labels[row] + (extras ? extras[row] : 0);
    const mean = distribution.strictlyFitted(eta);
    const slope = link.slope(eta, mean);
    labels[row] += (block.labels[row] - mean) / slope;
    weights[row] = (block.weights[row] * slope * slope) / family.variance(mean);
  }
  return { ...block, labels, weights };
}
