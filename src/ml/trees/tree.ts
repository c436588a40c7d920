// A grown tree, as plain arrays, and what can be read from one.
import type { SparseRows } from '../../numeric/csr.js';

export const LEAF = -1;

/** Each array has an entry for each node. Nodes are in pre-order, so a left child follows its parent. */
export interface Tree {
  /** The feature that the node splits on, or `LEAF`. */
  readonly features: number[];
  /** A row goes left if its value is at most this number, or is in this list of categories. */
  readonly conditions: (number | number[])[];
  readonly rights: number[];
  readonly gains: number[];
  readonly weights: number[];
  readonly impurities: number[];
  readonly predictions: number[];
  /** For classes only: the weight of each class, node after node. */
  readonly classWeights: number[];
  /** For trees that take missing values only: 1 where NaN goes left. */
  readonly missingLeft?: number[];
}

export function depthOf({ features, rights }: Tree): number {
  const below = (node: number): number =>
    features[node] === LEAF ? 0 : 1 + Math.max(below(node + 1), below(rights[node]));
  return below(0);
}

/** Each feature's share of the weighted gain: of all trees together, or `byTree` and averaged over those that split. */
export function importances(trees: readonly Tree[], featureCount: number, byTree: boolean): Float64Array {
  const shares = new Float64Array(featureCount);
  const split = trees.filter(({ features }) => features.length > 1);
  const totals = split.map(({ gains, weights }) =>
    gains.reduce((sum, gain, node) => sum + gain * weights[node], 0),
  );
  const mean = totals.reduce((sum, total) => sum + total, 0) / split.length;
  for (const [at, { features, gains, weights }] of split.entries()) {
    const total = byTree ? totals[at] : mean;
    features.forEach((feature, node) => {
      if (feature !== LEAF) shares[feature] += (gains[node] * weights[node]) / total / split.length;
    });
  }
  return shares;
}

/** Finds the leaves that rows fall in. A category that a split has not seen goes right. */
export class TreeWalker {
  private readonly features: Int32Array;
  private readonly rights: Int32Array;
  /** The threshold, or for a categorical split the length of its part of `goesLeft`. */
  private readonly limits: Float64Array;
  /** Where a categorical split's part of `goesLeft` starts; -1 for the other nodes. */
  private readonly tables: Int32Array;
  private readonly goesLeft: Uint8Array;
  private readonly missingLeft: Uint8Array;

  constructor({ features, rights, conditions, missingLeft }: Tree) {
    this.features = Int32Array.from(features);
    this.rights = Int32Array.from(rights);
    this.missingLeft = missingLeft ? Uint8Array.from(missingLeft) : new Uint8Array(features.length);
    this.limits = new Float64Array(
      conditions.map((own) => (typeof own === 'number' ? own : (own.at(-1) ?? -1) + 1)),
    );
    this.tables = new Int32Array(features.length).fill(-1);
    const left: number[] = [];
    let size = 0;
    conditions.forEach((condition, node) => {
      if (typeof condition === 'number') return;
      this.tables[node] = size;
      for (const category of condition) left.push(size + category);
      size += this.limits[node];
    });
    this.goesLeft = new Uint8Array(size);
    for (const at of left) this.goesLeft[at] = 1;
  }

  /** The node at which the row ends that starts at `dense[offset]`. */
  leaf(dense: Float64Array, offset: number): number {
    const { features } = this;
    let node = 0;
    for (let feature = features[0]; feature !== LEAF; feature = features[node])
      node = this.child(node, dense[offset + feature]);
    return node;
  }

  /** Where a row goes from a split, if it has this value of the split's feature. */
  child(node: number, value: number): number {
    const table = this.tables[node];
    const limit = this.limits[node];
    const left =
      value !== value
        ? this.missingLeft[node] === 1
        : table < 0
          ? value <= limit
          : value < limit && value === value >>> 0 && this.goesLeft[table + (value >>> 0)] === 1;
    return left ? node + 1 : this.rights[node];
  }
}

const SLICE_VALUES = 1 << 14;

/**
 * Calls `visit` for each tree with the leaves of a slice of rows, which starts at row `first`. A slice is small enough
 * to stay in the cache while every tree reads it.
 */
export function walkTrees(
  walkers: readonly TreeWalker[],
  { starts, indices, values }: SparseRows,
  featureCount: number,
  visit: (tree: number, leaves: Int32Array, first: number) => void,
): void {
  const length = starts.length - 1;
  const sliceRows = Math.min(length, Math.ceil(SLICE_VALUES / featureCount));
  const dense = new Float64Array(sliceRows * featureCount);
  for (let first = 0; first < length; first += sliceRows) {
    const leaves = new Int32Array(Math.min(sliceRows, length - first));
    const write = (scale: number): void => {
      for (let row = 0; row < leaves.length; row++) {
        for (let at = starts[first + row]; at < starts[first + row + 1]; at++) {
          dense[row * featureCount + indices[at]] = scale && values[at];
        }
      }
    };
    write(1);
    walkers.forEach((walker, tree) => {
      for (let row = 0; row < leaves.length; row++) leaves[row] = walker.leaf(dense, row * featureCount);
      visit(tree, leaves, first);
    });
    write(0);
  }
}
