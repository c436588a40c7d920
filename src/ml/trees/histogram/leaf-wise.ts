// Leaf-wise growth: the leaf whose split gains most is split next. Only the smaller child's histogram is built from its rows,
// and the other's is the parent's less that one.
import TinyQueue from 'tinyqueue';
import type { HistogramKernels, LeafSplit } from '../../../kernels/boosting.js';
import { LEAF, type Tree } from '../tree.js';
import type { Binning } from './bins.js';

export interface Limits {
  readonly maxLeaves: number;
  readonly maxDepth?: number;
  readonly minInstancesPerNode: number;
  readonly minInfoGain: number;
}

/** Two ranges of the kernels' `rows`: those that the tree learns from, and the others, which only follow its splits. */
export interface LeafRows {
  readonly from: number;
  readonly to: number;
  readonly othersFrom: number;
  readonly othersTo: number;
}

interface Node extends LeafRows {
  readonly depth: number;
  readonly slot: number;
  /** Its Newton step. */
  readonly step: number;
  split?: LeafSplit;
  branch?: { left: Node; right: Node; condition: number | number[]; missingLeft: number };
}

/**
 * Grows a tree on the first `count` rows, after `beginTree`. It needs `maxLeaves` slots. `draw` gives the places, among the tree's
 * features, of those that a leaf may split on. `settle` is given each leaf's rows and its Newton step, and gives its value.
 */
export function growLeafWise(
  kernels: HistogramKernels,
  binnings: readonly Binning[],
  count: number,
  { maxLeaves, maxDepth = Infinity, minInstancesPerNode, minInfoGain }: Limits,
  draw: () => number[],
  settle: (rows: LeafRows, step: number) => number,
): Tree {
  const open = new TinyQueue<Node>([], (a, b) => b.split!.gain - a.split!.gain || a.from - b.from);
  const canSplit = ({ from, to, depth }: Node): boolean =>
    to - from >= 2 * minInstancesPerNode && depth < maxDepth;
  const consider = (node: Node): void => {
    if (canSplit(node) && (node.split = kernels.findSplit(node.slot, draw())).gain > minInfoGain)
      open.push(node);
  };
  const root: Node = {
    from: 0,
    to: count,
    othersFrom: count,
    othersTo: kernels.rows.length,
    depth: 0,
    slot: 0,
    step: 0,
  };
  kernels.build(0, 0, count);
  consider(root);

  for (let leaves = 1; leaves < maxLeaves && open.length > 0; leaves++) {
    const node = open.pop()!;
    const { from, to, othersFrom, othersTo, slot } = node;
    const { feature, leftValue, rightValue } = node.split!;
    const middle = kernels.partition(slot, feature, from, to);
    const othersMiddle = kernels.partition(slot, feature, othersFrom, othersTo);
    const depth = node.depth + 1;
    const isLeftSmaller = middle - from <= to - middle;
    const [leftSlot, rightSlot] = isLeftSmaller ? [leaves, slot] : [slot, leaves];
    const left: Node = {
      from,
      to: middle,
      othersFrom,
      othersTo: othersMiddle,
      depth,
      slot: leftSlot,
      step: leftValue,
    };
    const right: Node = {
      from: middle,
      to,
      othersFrom: othersMiddle,
      othersTo,
      depth,
      slot: rightSlot,
      step: rightValue,
    };
    const sides = kernels.sides(slot);
    node.branch = { left, right, condition: conditionOf(sides, binnings[feature]), missingLeft: sides[0] };

    const [smaller, larger] = isLeftSmaller ? [left, right] : [right, left];
    if (leaves + 1 === maxLeaves || !canSplit(larger)) continue;
    kernels.build(smaller.slot, smaller.from, smaller.to);
    kernels.subtract(larger.slot, smaller.slot);
    consider(left);
    consider(right);
  }
  return treeOf(root, settle);
}

function conditionOf(sides: Uint8Array, { thresholds }: Binning): number | number[] {
  if (thresholds) return thresholds[sides.lastIndexOf(1) - 1];
  const categories: number[] = [];
  for (let bin = 0; (bin = sides.indexOf(1, bin + 1)) > 0;) categories.push(bin - 1);
  return categories;
}

/** A node's weight is its number of rows, and as in other trees its gain is given for each unit of that. */
function treeOf(root: Node, settle: (rows: LeafRows, step: number) => number): Tree {
  const tree: Required<Tree> = {
    ...{ features: [], conditions: [], rights: [], missingLeft: [] },
    ...{ gains: [], weights: [], predictions: [], impurities: [], classWeights: [] },
  };
  const add = (node: Node): void => {
    const { branch, split, from, to } = node;
    const at = tree.features.push(branch ? split!.feature : LEAF) - 1;
    tree.conditions.push(branch?.condition ?? 0);
    tree.missingLeft.push(branch?.missingLeft ?? 0);
    tree.rights.push(0);
    tree.weights.push(to - from);
    tree.gains.push(branch ? split!.gain / (to - from) : 0);
    tree.predictions.push(branch ? 0 : settle(node, node.step));
    if (!branch) return;
    add(branch.left);
    tree.rights[at] = tree.features.length;
    add(branch.right);
  };
  add(root);
  return tree;
}
