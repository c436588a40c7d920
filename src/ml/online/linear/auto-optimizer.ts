import { PagedArray } from '../../../core/paged-array.js';
import type { Optimizer, OptimizerSettings } from './optimizers.js';

/** How far a row's margin moves for each unit of slope: when all of its weights are new, and when all have long been learned. */
export interface StepSizes {
  first: number;
  last: number;
}

/** For a margin that is log odds, whose loss has a curvature of at most 1/4. */
export const CLASS_STEPS: StepSizes = { first: 3, last: 0.02 };
/** For a margin in the label's units, whose loss is scaled to a curvature of 1. */
export const MEAN_STEPS: StepSizes = { first: 0.6, last: 0.003 };
/** The same for a quantile. Its slope is noisier, and noise in the weights would leave too many labels outside an interval. */
export const QUANTILE_STEPS: StepSizes = { first: 0.2, last: 0.001 };

/**
 * A damped Newton step with a diagonal Hessian, as in a diagonal extended Kalman filter. In a row of m features, with the
 * intercept, weight i has the rate r_i = 1 / (m / first + H_i) + last / m, where H_i sums the curvature h x_i² of its rows so far.
 * It moves by -g r_i x_i / (1 + h Σ r_j x_j²). So a rare feature learns fast and a common one settles, no step passes the minimum
 * of the loss's quadratic model, and `last` keeps the model following its stream.
 */
export function autoOptimizer(
  weights: PagedArray,
  width: number,
  size: number,
  { first, last }: StepSizes,
  { l1, l2 }: Omit<OptimizerSettings, 'rate'>,
): Optimizer {
  const curvatures = new PagedArray(weights.values.length);
  return {
    arrays: { curvatures },
    step({ indices, values, from, to }, slope, c, curvature = 0, longest = Infinity) {
      const [w, sums] = [weights.values, curvatures.values];
      const [prior, floor] = [(to - from + 1) / first, last / (to - from + 1)];
      const intercept = size * width + c;
      const interceptRate = 1 / (prior + sums[intercept]) + floor;
      let reach = interceptRate;
      for (let at = from; at < to; at++)
        reach += values[at] * values[at] * (1 / (prior + sums[indices[at] * width + c]) + floor);
      const pull = Math.sign(slope) * Math.min(Math.abs(slope) / (1 + curvature * reach), longest / reach);
      if (!Number.isFinite(pull)) return;
      weights.add(intercept, -pull * interceptRate);
      curvatures.add(intercept, curvature);
      for (let at = from; at < to; at++) {
        const i = indices[at] * width + c;
        const rate = 1 / (prior + sums[i]) + floor;
        // The penalties are proximal steps, so that no strength of them can overshoot zero.
        const moved = w[i] - pull * rate * values[at];
        weights.set(i, (Math.sign(moved) * Math.max(Math.abs(moved) - rate * l1, 0)) / (1 + rate * l2));
        curvatures.add(i, curvature * values[at] * values[at]);
      }
    },
  };
}
