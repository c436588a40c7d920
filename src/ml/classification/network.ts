// A feed-forward network: affine layers with the sigmoid between them, and the softmax at the end.
// Its loss is the cross-entropy, log Σ exp(m[k]) - m[y], and the gradient comes by back-propagation.
// The weights lie as in Spark: layer after layer, each input's weights for all the outputs, and then the biases.
import type { SparseRows } from '../../numeric/csr.js';
import type { Random } from '../../numeric/splitmix.js';
import type { Examples } from '../data/examples.js';

export function weightCount(sizes: readonly number[]): number {
  return sizes.slice(1).reduce((count, outputs, layer) => count + (sizes[layer] + 1) * outputs, 0);
}

/** Uniform within ±2.4 / √inputs, where a sigmoid of standardised inputs still has a slope. */
export function randomWeights(sizes: readonly number[], random: Random): Float64Array {
  const weights = new Float64Array(weightCount(sizes));
  for (let layer = 0, at = 0; layer < sizes.length - 1; layer++) {
    for (const end = at + (sizes[layer] + 1) * sizes[layer + 1]; at < end; at++)
      weights[at] = (4.8 * random.next() - 2.4) / Math.sqrt(sizes[layer]);
  }
  return weights;
}

/** How many rows go through a layer at a time. Their values stay in the cache. */
const TILE = 64;

/** Takes a tile of rows: `count` of them, from row `first` of its input. */
class Layer {
  /** The tile's outputs, as rows in which every value is stored, for the next layer. */
  readonly outputs: SparseRows;
  /** The loss's slope by each output, before the sigmoid. */
  readonly slopes: Float64Array;
  private readonly biases: number;

  constructor(
    private readonly offset: number,
    private readonly inputCount: number,
    readonly width: number,
  ) {
    this.biases = offset + inputCount * width;
    this.slopes = new Float64Array(TILE * width);
    this.outputs = {
      starts: new Int32Array(TILE + 1).map((_, row) => row * width),
      indices: new Int32Array(TILE * width).map((_, at) => at % width),
      values: new Float64Array(TILE * width),
    };
  }

  /** Four outputs at a time share the loads of a row, and their sums stay in registers. */
  forward(
    { starts, indices, values }: SparseRows,
    first: number,
    count: number,
    weights: Float64Array,
  ): void {
    const { offset, width, biases } = this;
    const outputs = this.outputs.values;
    for (let row = 0; row < count; row++) {
      const start = starts[first + row];
      const end = starts[first + row + 1];
      let k = 0;
      for (; k + 4 <= width; k += 4) {
        let a = weights[biases + k];
        let b = weights[biases + k + 1];
        let c = weights[biases + k + 2];
        let d = weights[biases + k + 3];
        for (let at = start; at < end; at++) {
          const value = values[at];
          const from = (offset + k + Math.imul(indices[at], width)) | 0;
          a += value * weights[from];
          b += value * weights[(from + 1) | 0];
          c += value * weights[(from + 2) | 0];
          d += value * weights[(from + 3) | 0];
        }
        const to = row * width + k;
        outputs[to] = a;
        outputs[to + 1] = b;
        outputs[to + 2] = c;
        outputs[to + 3] = d;
      }
      for (; k < width; k++) {
        let sum = weights[biases + k];
        for (let at = start; at < end; at++)
          sum += values[at] * weights[(offset + k + Math.imul(indices[at], width)) | 0];
        outputs[row * width + k] = sum;
      }
    }
  }

  squash(count: number): void {
    const { values } = this.outputs;
    for (let at = 0; at < count * this.width; at++) values[at] = 1 / (1 + Math.exp(-values[at]));
  }

  addGradient(
    { starts, indices, values }: SparseRows,
    first: number,
    count: number,
    gradient: Float64Array,
  ): void {
    const { offset, width, biases, slopes } = this;
    for (let row = 0; row < count; row++) {
      const start = starts[first + row];
      const end = starts[first + row + 1];
      const own = row * width;
      let k = 0;
      for (; k + 4 <= width; k += 4) {
        const a = slopes[own + k];
        const b = slopes[own + k + 1];
        const c = slopes[own + k + 2];
        const d = slopes[own + k + 3];
        for (let at = start; at < end; at++) {
          const value = values[at];
          const to = (offset + k + Math.imul(indices[at], width)) | 0;
          gradient[to] += value * a;
          gradient[(to + 1) | 0] += value * b;
          gradient[(to + 2) | 0] += value * c;
          gradient[(to + 3) | 0] += value * d;
        }
      }
      for (; k < width; k++) {
        const slope = slopes[own + k];
        for (let at = start; at < end; at++)
          gradient[(offset + k + Math.imul(indices[at], width)) | 0] += values[at] * slope;
      }
      for (k = 0; k < width; k++) gradient[biases + k] += slopes[own + k];
    }
  }

  /** Finds the slopes of the layer below from this one's. */
  passBack(below: Layer, count: number, weights: Float64Array): void {
    const { offset, width, inputCount, slopes } = this;
    const inputs = below.outputs.values;
    for (let row = 0, at = 0; row < count; row++) {
      for (let j = 0, from = offset, own = row * width; j < inputCount; j++, at++) {
        let sum = 0;
        for (let k = 0; k < width; k++) sum += weights[from++] * slopes[(own + k) | 0];
        below.slopes[at] = sum * inputs[at] * (1 - inputs[at]);
      }
    }
  }
}

export class Network {
  private readonly layers: Layer[];
  private readonly last: Layer;

  /** `sizes` go from the number of features to the number of classes. */
  constructor(sizes: readonly number[]) {
    this.layers = sizes
      .slice(1)
      .map((width, layer) => new Layer(weightCount(sizes.slice(0, layer + 1)), sizes[layer], width));
    this.last = this.layers.at(-1)!;
  }

  /** What goes into the softmax, row after row. */
  scores(rows: SparseRows, weights: Float64Array): Float64Array {
    const { width, outputs } = this.last;
    const length = rows.starts.length - 1;
    const scores = new Float64Array(length * width);
    for (let first = 0; first < length; first += TILE) {
      const count = Math.min(TILE, length - first);
      this.forward(rows, first, count, weights);
      scores.set(outputs.values.subarray(0, count * width), first * width);
    }
    return scores;
  }

  /** Gives the sum of the loss over a block, and adds its gradient. */
  loss(block: Examples, weights: Float64Array, gradient: Float64Array): number {
    const { layers } = this;
    let loss = 0;
    for (let first = 0; first < block.count; first += TILE) {
      const count = Math.min(TILE, block.count - first);
      this.forward(block, first, count, weights);
      loss += this.crossEntropy(block.labels, first, count);
      for (let depth = layers.length - 1; depth > 0; depth--) {
        layers[depth].addGradient(layers[depth - 1].outputs, 0, count, gradient);
        layers[depth].passBack(layers[depth - 1], count, weights);
      }
      layers[0].addGradient(block, first, count, gradient);
    }
    return loss;
  }

  private forward(rows: SparseRows, first: number, count: number, weights: Float64Array): void {
    const { layers } = this;
    layers[0].forward(rows, first, count, weights);
    for (let depth = 1; depth < layers.length; depth++) {
      layers[depth - 1].squash(count);
      layers[depth].forward(layers[depth - 1].outputs, 0, count, weights);
    }
  }

  /** Also sets the last layer's slopes. */
  private crossEntropy(labels: Float64Array, first: number, count: number): number {
    const { width, slopes } = this.last;
    const scores = this.last.outputs.values;
    let loss = 0;
    for (let row = 0, start = 0; row < count; row++, start += width) {
      let top = scores[start];
      let sum = 0;
      for (let at = start + 1; at < start + width; at++) top = Math.max(top, scores[at]);
      for (let at = start; at < start + width; at++) sum += slopes[at] = Math.exp(scores[at] - top);
      for (let at = start; at < start + width; at++) slopes[at] /= sum;
      const right = start + (labels[first + row] | 0);
      slopes[right] -= 1;
      loss += Math.log(sum) + top - scores[right];
    }
    return loss;
  }
}
