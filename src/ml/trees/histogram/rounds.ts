// Gradient boosting with Newton steps. A score F is an intercept plus a sum of trees. Each tree lowers the second-order estimate
// of the loss at F, so a leaf whose gradients and hessians add up to G and H has the value -stepSize G / (H + regParam).
import { HistogramKernels } from '../../../kernels/boosting.js';
import { withMemory } from '../../../kernels/memory.js';
import { Random } from '../../../numeric/splitmix.js';
import type { Tree } from '../tree.js';
import { type Binning, binsOf } from './bins.js';
import { growLeafWise, type LeafRows } from './leaf-wise.js';
import { type Loss, weightedMean } from './losses.js';
import type { HistogramParams } from './params.js';

export interface BoostingRows {
  readonly features: readonly Float64Array[];
  readonly binnings: readonly Binning[];
  readonly weights: Float64Array;
  /** The rows that are learned from, and those that decide when to stop. */
  readonly learned: Int32Array;
  readonly held: Int32Array;
}

export interface Boosted {
  readonly intercepts: readonly number[];
  /** Round after round, a tree for each score. */
  readonly trees: readonly Tree[];
  /** The mean loss on the held rows after each round, with those that were then dropped. */
  readonly validationLosses: readonly number[];
}

/** A side with less curvature than this would take a step that is mostly noise. */
const MIN_HESSIAN = 1e-3;
/** A split of many categories has many more ways to fit noise than one of ranges. */
const CATEGORY_PENALTY = 10;
/** Categories join a side in groups of this many rows, or in a small fit of this share of its rows. */
const CATEGORY_GROUP = { rows: 100, share: 0.02 };
/** The default features of a tree, and of a leaf among those. With fewer than the `least`, trees would miss how features interact. */
const TREE_FEATURES = { share: 0.4, least: 8 };
const LEAF_FEATURES = { share: 0.5, least: 4 };

/** The most leaves that a tree can have. By default that grows with the rows, since large trees overfit few rows and small ones underfit many. */
export function leavesOf({ maxLeaves, minInstancesPerNode }: HistogramParams, rowCount: number): number {
  const wanted = maxLeaves ?? Math.min(96, Math.max(16, Math.round(Math.sqrt(rowCount) / 5)));
  return Math.max(1, Math.min(wanted, Math.floor(rowCount / minInstancesPerNode)));
}

export function boostRounds(data: BoostingRows, loss: Loss, params: HistogramParams): Boosted {
  return withMemory(() => {
    const { features, binnings, weights, learned, held } = data;
    const { maxIter, stepSize, subsamplingRate, earlyStoppingRounds, seed } = params;
    const { length } = weights;
    const limits = { ...params, maxLeaves: leavesOf(params, learned.length) };
    const kernels = new HistogramKernels(
      { length, used: learned.length + held.length },
      binnings,
      (feature) => binsOf(features[feature], binnings[feature]),
      limits.maxLeaves,
      {
        ...{ minRows: params.minInstancesPerNode, minHessian: MIN_HESSIAN },
        ...{ penalty: params.regParam, categoryPenalty: CATEGORY_PENALTY },
        categoryGroup: Math.min(CATEGORY_GROUP.rows, CATEGORY_GROUP.share * learned.length),
      },
    );
    const { rows } = kernels;
    const ofTree = countOf(features.length, params.featureFraction, TREE_FEATURES);
    const ofLeaf = countOf(ofTree, params.nodeFeatureFraction, LEAF_FEATURES);
    const intercepts = loss.intercepts(learned);
    const scores = new Float64Array(loss.width * length);
    intercepts.forEach((intercept, k) => scores.fill(intercept, k * length, (k + 1) * length));
    const order = new Int32Array(rows.length);
    order.set(learned);
    order.set(held, learned.length);

    const trees: Tree[] = [];
    const validationLosses: number[] = [];
    let rounds = 0;
    for (let round = 0; round < maxIter && round - rounds < earlyStoppingRounds; round++) {
      const random = new Random(seed, round + 1);
      const count = subsamplingRate < 1 ? drawRows(learned, subsamplingRate, random, order) : learned.length;
      const sample = order.subarray(0, count);
      loss.beginRound?.(scores, sample);
      for (let k = 0; k < loss.width; k++) {
        const own = scores.subarray(k * length, (k + 1) * length);
        const settle = ({ from, to, othersFrom, othersTo }: LeafRows, step: number): number => {
          const value = stepSize * (loss.leafValue?.(own, rows.subarray(from, to)) ?? step);
          addTo(own, rows, from, to, value);
          addTo(own, rows, othersFrom, othersTo, value);
          return value;
        };
        rows.set(order);
        loss.derive(scores, k, sample, kernels);
        kernels.beginTree(count, drawFeatures(features.length, ofTree, random));
        trees.push(
          growLeafWise(kernels, binnings, count, limits, () => drawFeatures(ofTree, ofLeaf, random), settle),
        );
      }
      if (held.length > 0)
        validationLosses.push(weightedMean(weights, held, (row) => loss.value(scores, row)));
      if (held.length === 0 || rounds === 0 || validationLosses[round] < validationLosses[rounds - 1])
        rounds = round + 1;
    }
    return { intercepts, trees: trees.slice(0, rounds * loss.width), validationLosses };
  });
}

function addTo(scores: Float64Array, rows: Int32Array, from: number, to: number, value: number): void {
  for (let at = from; at < to; at++) scores[rows[at]] += value;
}

/** Writes the rows to `into`, with a sample of them first, in their order. Gives its size, which is at least 1. */
export function drawRows(rows: Int32Array, rate: number, random: Random, into: Int32Array): number {
  let count = 0;
  // Whether a row is drawn cannot be predicted, so it is written to both ends.
  for (let at = 0, last = rows.length - 1; at < rows.length; at++) {
    const isDrawn = Number(random.next() < rate);
    into[count] = into[last] = rows[at];
    count += isDrawn;
    last -= 1 - isDrawn;
  }
  return Math.max(1, count);
}

/** How many of some features a share comes to. Without one, it is that of the `fallback`. */
function countOf(
  count: number,
  share: number | undefined,
  fallback: { share: number; least: number },
): number {
  const wanted = Math.ceil((share ?? fallback.share) * count - 1e-9);
  return Math.min(count, Math.max(share ? 1 : fallback.least, wanted));
}

/** Draws `wanted` of the numbers below `count`, in their order. */
function drawFeatures(count: number, wanted: number, random: Random): number[] {
  const chosen: number[] = [];
  for (let feature = 0; feature < count; feature++)
    if (random.next() * (count - feature) < wanted - chosen.length) chosen.push(feature);
  return chosen;
}
