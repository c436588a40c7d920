// Naive Bayes: a class's raw score is log P(class) + Σ log P(feature | class), as if the features were independent in it.
// The complement form (Rennie et al.) scores how badly a row fits the counts of all the other classes.
// A class that had no rows scores -∞, and changes no other's score.
import { blocksOf, type ExampleStore } from '../data/examples.js';
import type { VectorRows } from '../data/vectors.js';

export interface Tallies {
  /** The number of features. */
  readonly size: number;
  /** The weight of each class. */
  readonly weights: Float64Array;
  /** The weighted sum of each feature, class after class. */
  readonly sums: Float64Array;
}

/** `theta` and `sigma` go class after class. */
export interface BayesState {
  readonly pi: Float64Array;
  readonly theta: Float64Array;
  readonly sigma?: Float64Array;
}

/** Gives each row's raw scores. */
export type Scorer = (rows: VectorRows) => Float64Array;

interface Kind {
  /** The values that features may have, if not all. */
  readonly takes?: { allows(value: number): boolean; readonly words: string };
  learn(tallies: Tallies, smoothing: number, store: ExampleStore): BayesState;
  scorer(state: BayesState): Scorer;
}

const COUNTS = { allows: (value: number) => value >= 0, words: 'counts, which are not negative' };

const sumOf = (values: Float64Array): number => values.reduce((sum, value) => sum + value, 0);

const rowsOf = (matrix: Float64Array, size: number): Float64Array[] =>
  Array.from({ length: matrix.length / size }, (_, k) => matrix.subarray(k * size, (k + 1) * size));

/** With no smoothing, a part and its whole can both be 0. */
const logShare = (part: number, whole: number): number => (part > 0 ? Math.log(part / whole) : -Infinity);

function priors(weights: Float64Array, smoothing: number): Float64Array {
  const smoothed = weights.map((weight) => weight && weight + smoothing);
  const total = sumOf(smoothed);
  return smoothed.map((weight) => logShare(weight, total));
}

/** The logarithm of each feature's share of its class's smoothed counts. */
function logShares(counts: Float64Array, size: number, smoothing: number): Float64Array {
  const totals = rowsOf(counts, size).map((own) => sumOf(own) + size * smoothing);
  return counts.map((count, at) => logShare(count + smoothing, totals[Math.floor(at / size)]));
}

/** A class's base plus its slopes times the features. A zero is passed over, since its slope may be infinite. */
function linearScores(rows: VectorRows, bases: Float64Array, slopes: Float64Array): Float64Array {
  const { count, size, starts, indices, values } = rows;
  const scores = new Float64Array(count * bases.length);
  for (let row = 0, place = 0; row < count; row++) {
    for (let k = 0; k < bases.length; k++) {
      let sum = 0;
      for (let at = starts[row]; at < starts[row + 1]; at++)
        if (values[at] !== 0) sum += slopes[k * size + indices[at]] * values[at];
      scores[place++] = bases[k] === -Infinity ? -Infinity : bases[k] + sum;
    }
  }
  return scores;
}

const multinomial: Kind = {
  takes: COUNTS,
  learn: ({ size, weights, sums }, smoothing) => ({
    pi: priors(weights, smoothing),
    theta: logShares(sums, size, smoothing),
  }),
  scorer:
    ({ pi, theta }) =>
    (rows) =>
      linearScores(rows, pi, theta),
};

const complement: Kind = {
  takes: COUNTS,
  learn({ size, weights, sums }, smoothing) {
    const totals = new Float64Array(size);
    sums.forEach((sum, at) => (totals[at % size] += sum));
    const others = sums.map((sum, at) => totals[at % size] - sum);
    return {
      pi: priors(weights, smoothing),
      theta: logShares(others, size, smoothing).map((share) => -share),
    };
  },
  scorer({ pi, theta }) {
    const bases = pi.map((prior) => (prior === -Infinity ? prior : 0));
    return (rows) => toLogProbabilities(linearScores(rows, bases, theta), pi.length);
  },
};

/** Shifts each row's scores, in place, so that their exponentials add up to 1. */
function toLogProbabilities(scores: Float64Array, width: number): Float64Array {
  for (let start = 0; start < scores.length; start += width) {
    let top = -Infinity;
    let sum = 0;
    for (let at = start; at < start + width; at++) top = Math.max(top, scores[at]);
    for (let at = start; at < start + width; at++)
      sum += Math.exp((scores[at] = scores[at] === top ? 0 : scores[at] - top));
    for (let at = start; at < start + width; at++) scores[at] -= Math.log(sum);
  }
  return scores;
}

const bernoulli: Kind = {
  takes: { allows: (value) => value === 0 || value === 1, words: 'only 0 and 1, as Binarizer gives' },
  learn: ({ size, weights, sums }, smoothing) => ({
    pi: priors(weights, smoothing),
    theta: sums.map((sum, at) => logShare(sum + smoothing, weights[Math.floor(at / size)] + 2 * smoothing)),
  }),
  // The score starts from that of a row of zeros, so that only the ones need be read. With no smoothing a class can be
  // certain of a feature, which would put -∞ into that start. Those features are counted apart.
  scorer({ pi, theta }) {
    const size = theta.length / pi.length;
    const certain = theta.map((present) => Number(present >= 0));
    const absent = theta.map((present) => (present >= 0 ? 0 : Math.log(-Math.expm1(present))));
    const bases = Float64Array.from(rowsOf(absent, size), (own, k) => pi[k] + sumOf(own));
    const slopes = theta.map((present, at) => present - absent[at]);
    if (!certain.includes(1)) return (rows) => linearScores(rows, bases, slopes);
    const lacking = Float64Array.from(rowsOf(certain, size), (own) => -sumOf(own));
    return (rows) => {
      const shortfalls = linearScores(rows, lacking, certain);
      return linearScores(rows, bases, slopes).map((score, at) => (shortfalls[at] < 0 ? -Infinity : score));
    };
  },
};

/** This share of the largest variance of a feature is added to all, so that none is 0. */
const LEAST_VARIANCE = 1e-9;

const gaussian: Kind = {
  learn(tallies, _, store) {
    const { size, weights, sums } = tallies;
    const weightAt = (at: number): number => weights[Math.floor(at / size)];
    const theta = sums.map((sum, at) => sum && sum / weightAt(at));
    const squares = squaresAbout(theta, tallies, store);
    const total = sumOf(weights);
    const [means, variances] = [new Float64Array(size), new Float64Array(size)];
    sums.forEach((sum, at) => (means[at % size] += sum / total));
    squares.forEach((within, at) => {
      variances[at % size] += (within + weightAt(at) * (theta[at] - means[at % size]) ** 2) / total;
    });
    // If all features are constant, what is left is rounding. A variance below 1e-290 would leave a floor with no finite inverse.
    const varies = variances.some((variance, j) => variance > Math.max(1e-290, (1e-12 * means[j]) ** 2));
    const floor = LEAST_VARIANCE * (varies ? variances.reduce((a, b) => Math.max(a, b)) : 1);
    const sigma = squares.map((sum, at) => floor + (sum && sum / weightAt(at)));
    return { pi: priors(weights, 0), theta, sigma };
  },
  scorer({ pi, theta, sigma }) {
    const size = theta.length / pi.length;
    const logVariances = rowsOf(sigma!.map(Math.log), size);
    const bases = pi.map((prior, k) => prior - sumOf(logVariances[k]) / 2);
    const scales = sigma!.map((variance) => 0.5 / variance);
    const dense = new Float64Array(size);
    return ({ count, starts, indices, values }) => {
      const scores = new Float64Array(count * bases.length);
      for (let row = 0, place = 0; row < count; row++) {
        for (let at = starts[row]; at < starts[row + 1]; at++) dense[indices[at]] = values[at];
        for (let k = 0, at = 0; k < bases.length; k++) {
          let sum = 0;
          for (let j = 0; j < size; j++, at++) sum += (dense[j] - theta[at]) ** 2 * scales[at];
          scores[place++] = bases[k] - sum;
        }
        for (let at = starts[row]; at < starts[row + 1]; at++) dense[indices[at]] = 0;
      }
      return scores;
    };
  },
};

/** By class and feature, the weighted sum of squares about the mean. A pass of its own loses no digits to a large mean. */
function squaresAbout(
  means: Float64Array,
  { size, weights: totals }: Tallies,
  store: ExampleStore,
): Float64Array {
  const [squares, stored] = [new Float64Array(means.length), new Float64Array(means.length)];
  for (const { count, starts, indices, values, labels, weights } of blocksOf(store)) {
    for (let row = 0; row < count; row++) {
      for (let at = starts[row], first = (labels[row] * size) | 0; at < starts[row + 1]; at++) {
        const place = first + indices[at];
        squares[place] += weights[row] * (values[at] - means[place]) ** 2;
        stored[place] += weights[row];
      }
    }
  }
  return squares.map((sum, at) => sum + (totals[Math.floor(at / size)] - stored[at]) * means[at] ** 2);
}

export const BAYES_KINDS = { multinomial, complement, bernoulli, gaussian };
