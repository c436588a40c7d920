import { PagedArray, type PagedArrays } from '../../../core/paged-array.js';
import type { RowVector } from '../row-vector.js';

export const OPTIMIZERS = ['normalized', 'sgd', 'adagrad', 'adam', 'ftrl', 'auto'] as const;

export type OptimizerName = (typeof OPTIMIZERS)[number];

type RatedOptimizerName = Exclude<OptimizerName, 'auto'>;

export const DEFAULT_RATES: Record<RatedOptimizerName, number> = {
  normalized: 0.03,
  sgd: 0.03,
  adagrad: 0.1,
  adam: 0.01,
  ftrl: 0.1,
};

export interface OptimizerSettings {
  rate: number;
  l1: number;
  l2: number;
}

/** A rule for moving weights down a gradient. It touches only the weights of the row's features, and never makes one infinite. */
export interface Optimizer {
  readonly arrays: PagedArrays;
  /** Once for each row that is learned from, before its steps. */
  tick?(): void;
  /**
   * The loss has the gradient `slope · x`. The weight of feature j is at `j * width + first`. Only `auto` reads `curvature`, the
   * loss's second derivative by the margin, and `longest`, the most by which the margin may move.
   */
  step(x: RowVector, slope: number, first: number, curvature?: number, longest?: number): void;
}

const EPSILON = 1e-8;
const [BETA_1, BETA_2] = [0.9, 0.999];
const FTRL_BETA = 1;

function shrunk(value: number, by: number): number {
  return Math.sign(value) * Math.max(Math.abs(value) - by, 0);
}

export function optimizerOf(
  name: RatedOptimizerName,
  weights: PagedArray,
  width: number,
  settings: OptimizerSettings,
): Optimizer {
  if (name === 'adagrad') return adaGrad(weights, width, settings);
  if (name === 'adam') return adam(weights, width, settings);
  return (name === 'ftrl' ? ftrl : sgd)(weights, width, settings);
}

/** w -= r (g + l2 w). L1 is the cumulative penalty of Tsuruoka et al. (2009): each weight pays what it still owes, without crossing zero. */
function sgd(weights: PagedArray, width: number, { rate, l1, l2 }: OptimizerSettings): Optimizer {
  const [owed, paid] = [new PagedArray(1), new PagedArray(weights.values.length)];
  return {
    arrays: { owed, paid },
    tick: l1 > 0 ? () => owed.add(0, rate * l1) : undefined,
    step({ indices, values, from, to }, slope, first) {
      // The weights move when a worker first runs the model.
      const { values: w } = weights;
      for (let at = from; at < to; at++) {
        const i = indices[at] * width + first;
        const moved = w[i] - rate * (slope * values[at] + l2 * w[i]);
        if (!Number.isFinite(moved)) continue;
        if (l1 === 0) {
          weights.set(i, moved);
        } else {
          weights.set(i, shrunk(moved, owed.values[0] + Math.sign(moved) * paid.values[i]));
          paid.add(i, w[i] - moved);
        }
      }
    },
  };
}

/** Each weight's rate is r / sqrt(G), where G sums its squared gradients. L1 shrinks it at that same rate. */
function adaGrad(weights: PagedArray, width: number, { rate, l1, l2 }: OptimizerSettings): Optimizer {
  const { values: w } = weights;
  const squares = new PagedArray(w.length);
  return {
    arrays: { squares },
    step({ indices, values, from, to }, slope, first) {
      for (let at = from; at < to; at++) {
        const i = indices[at] * width + first;
        const g = slope * values[at] + l2 * w[i];
        if (!Number.isFinite(squares.values[i] + g * g)) continue;
        squares.add(i, g * g);
        const own = rate / Math.sqrt(squares.values[i] + EPSILON);
        weights.set(i, shrunk(w[i] - own * g, own * l1));
      }
    },
  };
}

/** Kingma and Ba (2015), with the correction for the start folded into the rate. */
function adam(weights: PagedArray, width: number, { rate, l1, l2 }: OptimizerSettings): Optimizer {
  const { values: w } = weights;
  const [steps, means, squares] = [new PagedArray(1), new PagedArray(w.length), new PagedArray(w.length)];
  let corrected = 0;
  return {
    arrays: { steps, means, squares },
    tick() {
      steps.add(0, 1);
      corrected = (rate * Math.sqrt(1 - BETA_2 ** steps.values[0])) / (1 - BETA_1 ** steps.values[0]);
    },
    step({ indices, values, from, to }, slope, first) {
      for (let at = from; at < to; at++) {
        const i = indices[at] * width + first;
        const g = slope * values[at] + l2 * w[i];
        if (!Number.isFinite(g * g)) continue;
        means.set(i, BETA_1 * means.values[i] + (1 - BETA_1) * g);
        squares.set(i, BETA_2 * squares.values[i] + (1 - BETA_2) * g * g);
        const own = corrected / (Math.sqrt(squares.values[i]) + EPSILON);
        weights.set(i, shrunk(w[i] - own * means.values[i], own * l1));
      }
    },
  };
}

/** FTRL-Proximal (McMahan et al., 2013), with α as the rate. Its penalties are on the sum of all losses, and not on each. */
function ftrl(weights: PagedArray, width: number, { rate, l1, l2 }: OptimizerSettings): Optimizer {
  const { values: w } = weights;
  const [sums, squares] = [new PagedArray(w.length), new PagedArray(w.length)];
  return {
    arrays: { sums, squares },
    step({ indices, values, from, to }, slope, first) {
      for (let at = from; at < to; at++) {
        const i = indices[at] * width + first;
        const g = slope * values[at];
        const root = Math.sqrt(squares.values[i] + g * g);
        const sum = sums.values[i] + g - ((root - Math.sqrt(squares.values[i])) / rate) * w[i];
        if (!Number.isFinite(sum)) continue;
        sums.set(i, sum);
        squares.add(i, g * g);
        weights.set(i, -shrunk(sum, l1) / ((FTRL_BETA + root) / rate + l2));
      }
    },
  };
}
