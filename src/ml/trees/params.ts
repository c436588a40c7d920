import { z } from 'zod';
import { seed } from '../core/shared-params.js';
import { NO_EFFECT } from '../core/spark-only.js';

// The parameters that trees and their ensembles have in common.

export const treeFields = {
  maxDepth: z.int().min(0).max(30).default(5).describe('the most splits from the root to a leaf'),
  maxBins: z
    .int()
    .min(2)
    .max(2 ** 16)
    .default(32)
    .describe('the most ranges that a continuous feature is cut into, and the most categories of any other'),
  minInstancesPerNode: z.int().min(1).default(1).describe('the fewest rows on each side of a split'),
  minWeightFractionPerNode: z
    .number()
    .min(0)
    .lt(0.5)
    .default(0)
    .describe('the least share of the whole weight on each side of a split'),
  minInfoGain: z.number().min(0).default(0).describe('the least fall in impurity for which a node is split'),
  leafCol: z.string().default('').describe("the output column of each row's leaf numbers, or '' for none"),
  seed,
  cacheNodeIds: z.boolean().default(false).describe(NO_EFFECT),
  checkpointInterval: z.int().min(-1).default(10).describe(NO_EFFECT),
  maxMemoryInMB: z.int().min(0).default(256).describe(NO_EFFECT),
};

export const classTreeFields = {
  ...treeFields,
  impurity: z.enum(['gini', 'entropy']).default('gini').describe("the measure of a node's mix of classes"),
  pruneTree: z.boolean().default(true).describe('whether two leaves that predict the same class are merged'),
};

export const regressionTreeFields = {
  ...treeFields,
  impurity: z.enum(['variance']).default('variance').describe("the measure of the spread of a node's labels"),
};

const SUBSET_SIZES: Record<string, (featureCount: number) => number> = {
  all: (count) => count,
  sqrt: Math.sqrt,
  log2: Math.log2,
  onethird: (count) => count / 3,
};

function isSubsetStrategy(strategy: string | number): boolean {
  if (strategy === 'auto' || Object.hasOwn(SUBSET_SIZES, strategy)) return true;
  const amount = Number(strategy);
  return amount > 0 && (amount < 1 || Number.isInteger(amount));
}

export const forestFields = {
  numTrees: z.int().min(1).default(20).describe('the number of trees'),
  featureSubsetStrategy: z
    .custom<string | number>(
      (value) => (typeof value === 'string' || typeof value === 'number') && isSubsetStrategy(value),
      'expected auto, all, sqrt, log2, onethird, a number of features, or a share between 0 and 1',
    )
    .default('auto')
    .describe(
      "how many features each node chooses from: 'auto', 'all', 'sqrt', 'log2', 'onethird', a number or a share",
    ),
  subsamplingRate: z
    .number()
    .gt(0)
    .max(1)
    .default(1)
    .describe("the size of each tree's sample, as a share of the rows"),
  bootstrap: z.boolean().default(true).describe('whether the samples are drawn with replacement'),
};

/** How many features a strategy other than 'auto' gives a node. As in Spark, '1' is one feature and '1.0' is all. */
export function subsetSize(strategy: string | number, featureCount: number): number {
  const isCount = /^\d+$/.test(String(strategy)) || Number(strategy) > 1;
  const size = SUBSET_SIZES[strategy]?.(featureCount) ?? Number(strategy) * (isCount ? 1 : featureCount);
  return Math.min(featureCount, Math.max(1, Math.ceil(size)));
}

/** The parameters of a forest's trees. */
export function withoutForestParams(params: object): object {
  return Object.fromEntries(Object.entries(params).filter(([name]) => !(name in forestFields)));
}
