// A feed-forward network: affine layers with the sigmoid between them, and the softmax at the end.
// Its loss is the cross-entropy, log Σ exp(m[k]) - m[y], and the gradient comes by back-propagation.
// The weights lie as in Spark: layer after layer, each input's weights for all the outputs, and then the biases.
// Worker threads load this file.
import type { SparseRows } from '../../numeric/csr.js';
import { addProduct, byRows, transposed } from '../../numeric/product.js';
import type { Random } from '../../numeric/splitmix.js';
import type { Task } from '../core/threads.js';
import { blocksOf, type Examples, type ExampleStore } from '../data/examples.js';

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
/** Above this share of stored values, a tile's features are multiplied as a dense matrix. */
const DENSE_SHARE = 0.3;

/** The weights of one layer, or their gradient. */
interface Affine {
  readonly matrix: Float64Array;
  readonly biases: Float64Array;
}

interface Layer {
  readonly inputCount: number;
  readonly width: number;
  readonly offset: number;
  /** For a tile of rows: the outputs, and the loss's slope by each before its sigmoid. */
  readonly outputs: Float64Array;
  readonly slopes: Float64Array;
}

/** `count` rows, from the row `first`. */
interface Tile {
  readonly rows: SparseRows;
  readonly first: number;
  readonly count: number;
  readonly dense?: Float64Array;
}

export class Network {
  private readonly layers: Layer[];
  private readonly last: Layer;
  private dense?: Float64Array;

  /** `sizes` go from the number of features to the number of classes. */
  constructor(sizes: readonly number[]) {
    this.layers = sizes.slice(1).map((width, layer) => ({
      inputCount: sizes[layer],
      width,
      offset: weightCount(sizes.slice(0, layer + 1)),
      outputs: new Float64Array(TILE * width),
      slopes: new Float64Array(TILE * width),
    }));
    this.last = this.layers.at(-1)!;
  }

  /** What goes into the softmax, row after row. */
  scores(rows: SparseRows, weights: Float64Array): Float64Array {
    const { width, outputs } = this.last;
    const length = rows.starts.length - 1;
    const [scores, parts] = [new Float64Array(length * width), this.split(weights)];
    for (let first = 0; first < length; first += TILE) {
      const tile = this.tileAt(rows, first, length);
      this.forward(tile, parts);
      scores.set(outputs.subarray(0, tile.count * width), first * width);
    }
    return scores;
  }

  /** Gives the sum of the loss over a range of a block's rows, and adds its gradient. */
  loss(block: Examples, weights: Float64Array, gradient: Float64Array, from = 0, to = block.count): number {
    const [parts, sums] = [this.split(weights), this.split(gradient)];
    let loss = 0;
    for (let first = from; first < to; first += TILE) {
      const tile = this.tileAt(block, first, to);
      this.forward(tile, parts);
      loss += this.crossEntropy(block.labels, first, tile.count);
      this.backward(tile, parts, sums);
    }
    return loss;
  }

  private split(weights: Float64Array): Affine[] {
    return this.layers.map(({ offset, inputCount, width }) => {
      const end = offset + inputCount * width;
      return { matrix: weights.subarray(offset, end), biases: weights.subarray(end, end + width) };
    });
  }

  private tileAt(rows: SparseRows, first: number, end: number): Tile {
    const { starts, indices, values } = rows;
    const size = this.layers[0].inputCount;
    const count = Math.min(TILE, end - first);
    const [start, entries] = [starts[first], starts[first + count] - starts[first]];
    if (entries < DENSE_SHARE * count * size) return { rows, first, count, dense: undefined };
    if (entries === count * size)
      return { rows, first, count, dense: values.subarray(start, start + entries) };
    const dense = (this.dense ??= new Float64Array(TILE * size)).fill(0, 0, count * size);
    for (let row = 0; row < count; row++) {
      for (let at = starts[first + row]; at < starts[first + row + 1]; at++)
        dense[row * size + indices[at]] = values[at];
    }
    return { rows, first, count, dense };
  }

  /** A row's sums are made in one order, dense or sparse, so its scores do not depend on the rows beside it. */
  private forward(tile: Tile, parts: readonly Affine[]): void {
    const { count } = tile;
    let inputs = tile.dense;
    for (const [depth, { inputCount, width, outputs }] of this.layers.entries()) {
      const { matrix, biases } = parts[depth];
      outputs.set(biases);
      for (let rows = 1; rows < count; rows *= 2) outputs.copyWithin(rows * width, 0, rows * width);
      if (inputs)
        addProduct(outputs, byRows(inputs, inputCount), byRows(matrix, width), count, inputCount, width);
      else addSparseOutputs(tile, width, matrix, outputs);
      if (depth < parts.length - 1) squash(outputs, count * width);
      inputs = outputs;
    }
  }

  private backward(tile: Tile, parts: readonly Affine[], sums: readonly Affine[]): void {
    const { count } = tile;
    for (let depth = parts.length - 1; depth >= 0; depth--) {
      const { inputCount, width, slopes } = this.layers[depth];
      const { matrix, biases } = sums[depth];
      const below = depth > 0 ? this.layers[depth - 1] : undefined;
      const inputs = below ? below.outputs : tile.dense;
      addColumnSums(biases, slopes, count);
      if (inputs)
        addProduct(matrix, transposed(inputs, inputCount), byRows(slopes, width), inputCount, count, width);
      else addSparseGradient(tile, width, slopes, matrix);
      if (below) passBack(below, parts[depth].matrix, slopes, width, count);
    }
  }

  /** Also sets the last layer's slopes. */
  private crossEntropy(labels: Float64Array, first: number, count: number): number {
    const { width, slopes } = this.last;
    const scores = this.last.outputs;
    let loss = 0;
    for (let row = 0, start = 0; row < count; row++, start += width) {
      let top = scores[start];
      let sum = 0;
      for (let at = start + 1; at < start + width; at++) top = Math.max(top, scores[at]);
      for (let at = start; at < start + width; at++)
        sum += slopes[at] = scores[at] === top ? 1 : Math.exp(scores[at] - top);
      for (let at = start; at < start + width; at++) slopes[at] /= sum;
      const right = start + (labels[first + row] | 0);
      slopes[right] -= 1;
      loss += Math.log(sum) + top - scores[right];
    }
    return loss;
  }
}

function squash(values: Float64Array, length: number): void {
  for (let at = 0; at < length; at++) values[at] = 1 / (1 + Math.exp(-values[at]));
}

function addColumnSums(sums: Float64Array, values: Float64Array, count: number): void {
  for (let k = 0, width = sums.length; k < width; k++) {
    let sum = 0;
    for (let at = k, end = count * width; at < end; at += width) sum += values[at];
    sums[k] += sum;
  }
}

/** Finds a layer's slopes from those of the one above, and that one's weights. */
function passBack(
  { width, outputs, slopes }: Layer,
  matrix: Float64Array,
  above: Float64Array,
  aboveWidth: number,
  count: number,
): void {
  addProduct(
    slopes.fill(0),
    byRows(above, aboveWidth),
    transposed(matrix, aboveWidth),
    count,
    aboveWidth,
    width,
  );
  for (let at = 0, end = count * width; at < end; at++) slopes[at] *= outputs[at] * (1 - outputs[at]);
}

function addSparseOutputs(
  { rows, first, count }: Tile,
  width: number,
  matrix: Float64Array,
  outputs: Float64Array,
): void {
  const { starts, indices, values } = rows;
  for (let row = 0; row < count; row++) {
    for (let at = starts[first + row]; at < starts[first + row + 1]; at++)
      addRange(outputs, row * width, values[at], matrix, indices[at] * width, width);
  }
}

function addSparseGradient(
  { rows, first, count }: Tile,
  width: number,
  slopes: Float64Array,
  gradient: Float64Array,
): void {
  const { starts, indices, values } = rows;
  for (let row = 0; row < count; row++) {
    for (let at = starts[first + row]; at < starts[first + row + 1]; at++)
      addRange(gradient, indices[at] * width, values[at], slopes, row * width, width);
  }
}

function addRange(
  target: Float64Array,
  to: number,
  factor: number,
  source: Float64Array,
  from: number,
  length: number,
): void {
  for (let k = 0; k < length; k++) target[(to + k) | 0] += factor * source[(from + k) | 0];
}

interface Pass {
  readonly sizes: readonly number[];
  readonly store: ExampleStore;
  readonly weights: Float64Array;
  readonly parts: number;
}

/** The loss and its gradient over one of some equal parts of each block. */
export function passPart(
  { sizes, store, weights, parts }: Pass,
  part: number,
): { loss: number; gradient: Float64Array } {
  const [network, gradient] = [new Network(sizes), new Float64Array(weights.length)];
  let loss = 0;
  for (const block of blocksOf(store)) {
    const [from, to] = [part, part + 1].map((edge) => Math.round((edge * block.count) / parts));
    loss += network.loss(block, weights, gradient, from, to);
  }
  return { loss, gradient };
}

export const PASS_PART: Task<Pass, ReturnType<typeof passPart>> = { module: import.meta.url, run: passPart };
