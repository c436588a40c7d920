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

function margin({ starts, indices, values, size }: Examples, row: number, theta: Float64Array): number {
  let sum = theta[size];
  for (let at = starts[row], end = starts[row + 1]; at < end; at++) sum += theta[indices[at]] * values[at];
  return sum;
}

function addRow(
  { starts, indices, values, size }: Examples,
  row: number,
  slope: number,
  gradient: Float64Array,
): void {
  for (let at = starts[row], end = starts[row + 1]; at < end; at++)
    gradient[indices[at]] += slope * values[at];
  gradient[size] += slope;
}

/** log(1 + exp(-y m)), for y of -1 and 1. */
const logistic: Loss = (block, theta, gradient) => {
  const { labels, weights } = block;
  let loss = 0;
  // The logarithm is the dearest step, so rows of weight 1 multiply their terms, and share one.
  let product = 1;
  for (let row = 0; row < block.count; row++) {
    const weight = weights[row];
    const sign = 2 * labels[row] - 1;
    const agreement = sign * margin(block, row, theta);
    const odds = Math.exp(-Math.abs(agreement));
    if (agreement < 0) loss -= weight * agreement;
    if (weight === 1) product *= 1 + odds;
    else loss += weight * Math.log1p(odds);
    if (product > 1e300) {
      loss += Math.log(product);
      product = 1;
    }
    addRow(block, row, (-sign * weight * (agreement < 0 ? 1 : odds)) / (1 + odds), gradient);
  }
  return loss + Math.log(product);
};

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
const hinge: Loss = (block, theta, gradient) => {
  let loss = 0;
  for (let row = 0; row < block.count; row++) {
    const sign = 2 * block.labels[row] - 1;
    const shortfall = 1 - sign * margin(block, row, theta);
    if (shortfall <= 0) continue;
    loss += block.weights[row] * shortfall;
    addRow(block, row, -sign * block.weights[row], gradient);
  }
  return loss;
};

/** (m - y)² / 2. */
const squared: Loss = (block, theta, gradient) => {
  let loss = 0;
  for (let row = 0; row < block.count; row++) {
    const error = margin(block, row, theta) - block.labels[row];
    loss += (block.weights[row] * error * error) / 2;
    addRow(block, row, block.weights[row] * error, gradient);
  }
  return loss;
};

/**
 * σ (1 + H((m - y) / σ)) / 2, where H(z) is z² up to the setting ε and 2 ε |z| - ε² past it.
 * The scale σ is learned too: its logarithm follows the intercept in θ.
 */
const huber: Loss = (block, theta, gradient, epsilon) => {
  const scale = Math.exp(theta[block.size + 1]);
  let loss = 0;
  for (let row = 0; row < block.count; row++) {
    const weight = block.weights[row];
    const error = margin(block, row, theta) - block.labels[row];
    const clipped = Math.max(-epsilon, Math.min(epsilon, error / scale));
    const ofScale = (weight * scale * (1 - clipped * clipped)) / 2;
    loss += ofScale + weight * clipped * error;
    gradient[block.size + 1] += ofScale;
    addRow(block, row, weight * clipped, gradient);
  }
  return loss;
};

/**
 * δ log σ - δ ε + exp(ε), where ε is (log y - m) / σ: the negative log-likelihood of a Weibull lifetime y, less a constant.
 * δ is the row's extra, 1 if the life was seen to end. The logarithm of σ follows the intercept in θ.
 */
const weibull: Loss = (block, theta, gradient) => {
  const logScale = theta[block.size + 1];
  const scale = Math.exp(logScale);
  let loss = 0;
  for (let row = 0; row < block.count; row++) {
    const weight = block.weights[row];
    const ended = block.extras![row];
    const error = (Math.log(block.labels[row]) - margin(block, row, theta)) / scale;
    const hazard = Math.exp(error);
    loss += weight * (ended * (logScale - error) + hazard);
    gradient[block.size + 1] += weight * (ended + (ended - hazard) * error);
    addRow(block, row, (weight * (ended - hazard)) / scale, gradient);
  }
  return loss;
};

export const LOSSES = { logistic, softmax, hinge, squared, huber, weibull };
