// The losses of histogram boosting. Scores lie class after class: a row's score for class k is at `k * labels.length + row`.
import type { HistogramKernels } from '../../../kernels/boosting.js';

export interface Targets {
  readonly labels: Float64Array;
  readonly weights: Float64Array;
}

export interface Loss {
  /** The number of scores of a row, and so of trees in a round. */
  readonly width: number;
  /** The best constant scores for these rows. */
  intercepts(rows: Int32Array): number[];
  /** Is called before the trees of a round, which all go by the scores as they are then. */
  beginRound?(scores: Float64Array, rows: Int32Array): void;
  /** Writes these rows' weighted gradients and hessians for one of the scores. */
  derive(
    scores: Float64Array,
    k: number,
    rows: Int32Array,
    into: Pick<HistogramKernels, 'pairs' | 'sigmoid'>,
  ): void;
  /** The best value of a leaf with these rows, where a Newton step does not give it. */
  leafValue?(scores: Float64Array, rows: Int32Array): number;
  /** One row's loss, without its weight. */
  value(scores: Float64Array, row: number): number;
}

export function weightedMean(
  weights: Float64Array,
  rows: Int32Array,
  valueOf: (row: number) => number,
): number {
  let [sum, total] = [0, 0];
  for (let at = 0; at < rows.length; at++) {
    sum += weights[rows[at]] * valueOf(rows[at]);
    total += weights[rows[at]];
  }
  return sum / total;
}

/** A class with no rows gets this share, so that its score is finite. */
const LEAST_SHARE = 1e-15;

function logShare({ labels, weights }: Targets, rows: Int32Array, label: number): number {
  const share = weightedMean(weights, rows, (row) => Number(labels[row] === label));
  return Math.log(Math.max(LEAST_SHARE, share));
}

/** (F - y)² / 2. */
export function squaredLoss({ labels, weights }: Targets): Loss {
  return {
    width: 1,
    intercepts: (rows) => [weightedMean(weights, rows, (row) => labels[row])],
    derive(scores, _k, rows, { pairs }) {
      for (let at = 0; at < rows.length; at++) {
        const row = rows[at];
        pairs[2 * row] = weights[row] * (scores[row] - labels[row]);
        pairs[2 * row + 1] = weights[row];
      }
    },
    value: (scores, row) => (scores[row] - labels[row]) ** 2 / 2,
  };
}

/** The pinball loss. It has no curvature, so a tree is shaped by the gradients alone, and each leaf takes the quantile of its residuals. */
export function quantileLoss({ labels, weights }: Targets, quantile: number): Loss {
  const [residuals, masses] = [new Float64Array(labels.length), new Float64Array(labels.length)];
  const leafValue = (scores: Float64Array, rows: Int32Array): number => {
    let total = 0;
    for (let at = 0; at < rows.length; at++) {
      residuals[at] = labels[rows[at]] - scores[rows[at]];
      total += masses[at] = weights[rows[at]];
    }
    return select(residuals, masses, rows.length, quantile * total);
  };
  return {
    width: 1,
    intercepts: (rows) => [leafValue(new Float64Array(labels.length), rows)],
    derive(scores, _k, rows, { pairs }) {
      for (let at = 0; at < rows.length; at++) {
        const row = rows[at];
        pairs[2 * row] = weights[row] * (Number(scores[row] >= labels[row]) - quantile);
        pairs[2 * row + 1] = weights[row];
      }
    },
    leafValue,
    value: (scores, row) => (labels[row] - scores[row]) * (quantile - Number(labels[row] < scores[row])),
  };
}

/** The least of the first `count` values up to which their masses add up to `wanted`. It is a quickselect, and reorders both. */
function select(values: Float64Array, masses: Float64Array, count: number, wanted: number): number {
  const swap = (a: number, b: number): void => {
    const [value, mass] = [values[a], masses[a]];
    values[a] = values[b];
    masses[a] = masses[b];
    values[b] = value;
    masses[b] = mass;
  };
  for (let from = 0, to = count, turn = 1; ; turn++) {
    // The pivot's place varies, so that no ordinary order of the rows makes it slow.
    const pivot = values[from + Math.floor(((turn * Math.SQRT2) % 1) * (to - from))];
    let [lowEnd, highStart, lower, equal] = [from, to, 0, 0];
    for (let at = from; at < highStart;) {
      if (values[at] > pivot) swap(at, --highStart);
      else if (values[at] === pivot) equal += masses[at++];
      else {
        lower += masses[at];
        swap(at++, lowEnd++);
      }
    }
    if (lowEnd > from && lower >= wanted) to = lowEnd;
    else if (highStart === to || lower + equal >= wanted) return pivot;
    else [from, wanted] = [highStart, wanted - lower - equal];
  }
}

/** The log loss of two classes, where the score is the log odds of class 1. */
export function logisticLoss(targets: Targets): Loss {
  const { labels, weights } = targets;
  return {
    width: 1,
    intercepts: (rows) => [logShare(targets, rows, 1) - logShare(targets, rows, 0)],
    derive(scores, _k, rows, into) {
      const [{ pairs }, chances] = [into, into.sigmoid(scores)];
      for (let at = 0; at < rows.length; at++) {
        const row = rows[at];
        const chance = chances[row];
        pairs[2 * row] = weights[row] * (chance - labels[row]);
        pairs[2 * row + 1] = weights[row] * chance * (1 - chance);
      }
    },
    value: (scores, row) =>
      Math.max(0, scores[row]) - labels[row] * scores[row] + Math.log1p(Math.exp(-Math.abs(scores[row]))),
  };
}

/** The log loss of the softmax of the scores. As in Friedman's method, a step is (K - 1) / K of Newton's, since the scores' sum is free. */
export function softmaxLoss(targets: Targets, width: number): Loss {
  const { labels, weights } = targets;
  const { length } = labels;
  const chances = new Float64Array(width * length);
  /** Fills in a row's chances, and gives the logarithm of the sum of its scores' exponentials. */
  const normalise = (scores: Float64Array, row: number): number => {
    let [top, sum] = [-Infinity, 0];
    for (let at = row; at < scores.length; at += length) top = Math.max(top, scores[at]);
    for (let at = row; at < scores.length; at += length) sum += chances[at] = Math.exp(scores[at] - top);
    for (let at = row; at < scores.length; at += length) chances[at] /= sum;
    return top + Math.log(sum);
  };
  return {
    width,
    intercepts: (rows) => Array.from({ length: width }, (_, label) => logShare(targets, rows, label)),
    beginRound(scores, rows) {
      for (let at = 0; at < rows.length; at++) normalise(scores, rows[at]);
    },
    derive(_scores, k, rows, { pairs }) {
      const factor = width / (width - 1);
      for (let at = 0; at < rows.length; at++) {
        const row = rows[at];
        const chance = chances[k * length + row];
        pairs[2 * row] = weights[row] * (chance - Number(labels[row] === k));
        pairs[2 * row + 1] = weights[row] * factor * chance * (1 - chance);
      }
    },
    value: (scores, row) => normalise(scores, row) - scores[labels[row] * length + row],
  };
}
