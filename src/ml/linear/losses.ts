import type { SparseRows } from '../../numeric/csr.js';
import type { Examples } from '../data/examples.js';

// A linear model with `width` outputs is one array θ: feature j's weights lie at j × width, and the intercepts come last.
// Each loss gives its weighted sum over a block, and adds its gradient to an array of the same layout.

type Loss = (block: Examples, theta: Float64Array, gradient: Float64Array, setting: number) => number;

/** Each row's `width` margins, row after row. */
export function marginsOf(
  { starts, indices, values }: SparseRows,
  theta: Float64Array,
  width: number,
): Float64Array {
  const margins = new Float64Array((starts.length - 1) * width);
  for (let row = 0; row < starts.length - 1; row++) {
    for (let k = 0; k < width; k++) {
      let sum = 0;
      for (let at = starts[row]; at < starts[row + 1]; at++)
        sum += theta[indices[at] * width + k] * values[at];
      margins[row * width + k] = sum + theta[theta.length - width + k];
    }
  }
  return margins;
}

/** The raw scores of two classes from the margins of the second. */
export function bothSides(margins: Float64Array): Float64Array {
  const raw = new Float64Array(2 * margins.length);
  for (let row = 0; row < margins.length; row++) {
    raw[2 * row] = -margins[row];
    raw[2 * row + 1] = margins[row];
  }
  return raw;
}

/** Rows go through each step in tiles, since short loops that do one thing keep the processor fuller. */
const TILE = 256;

/** Replaces the margin of each row of a tile, which begins at the row `first`, by the loss's slope there, and gives the tile's loss. */
type TileLoss = (margins: Float64Array, first: number, ...rest: Parameters<Loss>) => number;

/** A loss of one margin for each row. */
function ofMargin(tileLoss: TileLoss): Loss {
  return (block, theta, gradient, setting) => {
    const scratch = new Float64Array(TILE);
    let loss = 0;
    for (let first = 0; first < block.count; first += TILE) {
      const tile = block.count - first < TILE ? scratch.subarray(0, block.count - first) : scratch;
      writeMargins(tile, first, block, theta);
      loss += tileLoss(tile, first, block, theta, gradient, setting);
      addRows(tile, first, block, gradient);
    }
    return loss;
  };
}

function writeMargins(
  margins: Float64Array,
  first: number,
  { starts, indices, values, size }: Examples,
  theta: Float64Array,
): void {
  const intercept = theta[size];
  for (let row = 0, at = starts[first]; row < margins.length; row++) {
    const end = starts[first + row + 1];
    // Two sums do not wait for each other.
    let even = intercept;
    let odd = 0;
    for (; at + 1 < end; at = (at + 2) | 0) {
      even += theta[indices[at]] * values[at];
      odd += theta[indices[(at + 1) | 0]] * values[(at + 1) | 0];
    }
    if (at < end) even += theta[indices[at]] * values[at++];
    margins[row] = even + odd;
  }
}

function addRows(
  slopes: Float64Array,
  first: number,
  { starts, indices, values, size }: Examples,
  gradient: Float64Array,
): void {
  let total = 0;
  for (let row = 0; row < slopes.length; row++) {
    const slope = slopes[row];
    if (slope === 0) continue;
    total += slope;
    let at = starts[first + row];
    const end = starts[first + row + 1];
    for (; at + 1 < end; at = (at + 2) | 0) {
      gradient[indices[at]] += slope * values[at];
      gradient[indices[(at + 1) | 0]] += slope * values[(at + 1) | 0];
    }
    if (at < end) gradient[indices[at]] += slope * values[at];
  }
  gradient[size] += total;
}

/** log(1 + exp(-y m)), for y of -1 and 1. */
const logistic = ofMargin((margins, first, { labels, weights }) => {
  let loss = 0;
  // The logarithm is the dearest step, so rows of weight 1 multiply their terms, and share one. No term is above 2.
  let product = 1;
  for (let at = 0; at < margins.length; at++) {
    const weight = weights[first + at];
    const sign = 2 * labels[first + at] - 1;
    const agreement = sign * margins[at];
    const odds = Math.exp(-Math.abs(agreement));
    const wrong = Number(agreement < 0);
    loss -= wrong * weight * agreement;
    if (weight === 1) product *= 1 + odds;
    else loss += weight * Math.log1p(odds);
    margins[at] = (-sign * weight * (wrong + (1 - wrong) * odds)) / (1 + odds);
  }
  return loss + Math.log(product);
});

/** log Σ exp(m[k]) - m[y]. The setting is the number of classes. */
const softmax: Loss = ({ count, size, starts, indices, values, labels, weights }, theta, gradient, width) => {
  const own = new Float64Array(width);
  let loss = 0;
  for (let row = 0; row < count; row++) {
    for (let k = 0; k < width; k++) own[k] = theta[size * width + k];
    for (let at = starts[row]; at < starts[row + 1]; at++)
      for (let k = 0, first = indices[at] * width; k < width; k++) own[k] += theta[first + k] * values[at];
    let top = own[0];
    for (let k = 1; k < width; k++) if (own[k] > top) top = own[k];
    const shortfall = top - own[labels[row]];
    let sum = 0;
    for (let k = 0; k < width; k++) sum += own[k] = Math.exp(own[k] - top);
    loss += weights[row] * (Math.log(sum) + shortfall);

    for (let k = 0; k < width; k++) own[k] *= weights[row] / sum;
    own[labels[row]] -= weights[row];
    for (let k = 0; k < width; k++) gradient[size * width + k] += own[k];
    for (let at = starts[row]; at < starts[row + 1]; at++)
      for (let k = 0, first = indices[at] * width; k < width; k++) gradient[first + k] += own[k] * values[at];
  }
  return loss;
};

/** max(0, 1 - y m), for y of -1 and 1. */
const hinge = ofMargin((margins, first, { labels, weights }) => {
  let loss = 0;
  for (let at = 0; at < margins.length; at++) {
    const sign = 2 * labels[first + at] - 1;
    const shortfall = 1 - sign * margins[at];
    const weight = shortfall <= 0 ? 0 : weights[first + at];
    loss += weight * shortfall;
    margins[at] = -sign * weight;
  }
  return loss;
});

/** (m - y)² / 2. */
const squared = ofMargin((margins, first, { labels, weights }) => {
  let loss = 0;
  for (let at = 0; at < margins.length; at++) {
    const error = margins[at] - labels[first + at];
    margins[at] = weights[first + at] * error;
    loss += (margins[at] * error) / 2;
  }
  return loss;
});

/**
 * σ (1 + H((m - y) / σ)) / 2, where H(z) is z² up to the setting ε and 2 ε |z| - ε² past it.
 * The scale σ is learned too: its logarithm follows the intercept in θ.
 */
const huber = ofMargin((margins, first, { labels, weights, size }, theta, gradient, epsilon) => {
  const scale = Math.exp(theta[size + 1]);
  let loss = 0;
  for (let at = 0; at < margins.length; at++) {
    const weight = weights[first + at];
    const error = margins[at] - labels[first + at];
    const clipped = Math.max(-epsilon, Math.min(epsilon, error / scale));
    const ofScale = (weight * scale * (1 - clipped * clipped)) / 2;
    loss += ofScale + weight * clipped * error;
    gradient[size + 1] += ofScale;
    margins[at] = weight * clipped;
  }
  return loss;
});

/**
 * δ log σ - δ ε + exp(ε), where ε is (log y - m) / σ: the negative log-likelihood of a Weibull lifetime y, less a constant.
 * δ is the row's extra, 1 if the life was seen to end. The logarithm of σ follows the intercept in θ.
 */
const weibull = ofMargin((margins, first, { labels, weights, extras, size }, theta, gradient) => {
  const logScale = theta[size + 1];
  const shape = Math.exp(-logScale);
  let loss = 0;
  for (let at = 0; at < margins.length; at++) {
    const weight = weights[first + at];
    const ended = extras![first + at];
    const error = (Math.log(labels[first + at]) - margins[at]) * shape;
    const hazard = Math.exp(error);
    loss += weight * (ended * (logScale - error) + hazard);
    gradient[size + 1] += weight * (ended + (ended - hazard) * error);
    margins[at] = weight * (ended - hazard) * shape;
  }
  return loss;
});

export const LOSSES = { logistic, softmax, hinge, squared, huber, weibull };
