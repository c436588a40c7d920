import * as z from 'zod';
import { columnName, seed } from '../core/shared-params.js';
import { sparkOnly, usedOnly } from '../core/param-use.js';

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
  cacheNodeIds: sparkOnly(z.boolean().default(false)),
  checkpointInterval: sparkOnly(z.int().min(-1).default(10)),
  maxMemoryInMB: sparkOnly(z.int().min(0).default(256)),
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

const featureSubsetStrategy = (fallback: string): z.ZodDefault<z.ZodType<string | number, string | number>> =>
  z
    .custom<string | number>(
      (value) => (typeof value === 'string' || typeof value === 'number') && isSubsetStrategy(value),
      'expected auto, all, sqrt, log2, onethird, a number of features, or a share between 0 and 1',
    )
    .default(fallback)
    .describe(
      "how many features each node chooses from: 'auto', 'all', 'sqrt', 'log2', 'onethird', a number or a share",
    );

const subsamplingRate = z
  .number()
  .gt(0)
  .max(1)
  .default(1)
  .describe("the size of each tree's sample, as a share of the rows");

export const boostingFields = {
  ...regressionTreeFields,
  maxIter: z.int().min(1).default(20).describe('the most trees'),
  stepSize: z.number().gt(0).max(1).default(0.1).describe('the weight of each tree after the first'),
  featureSubsetStrategy: featureSubsetStrategy('all'),
  subsamplingRate,
  validationIndicatorCol: columnName
    .optional()
    .describe('a column that is true in the rows that are not learned from, and decide when to stop'),
  validationTol: usedOnly(
    'with validationIndicatorCol',
    (params) => params.validationIndicatorCol,
    z
      .number()
      .min(0)
      .default(0.01)
      .describe('it stops at a tree that lowers the loss on those rows by less than this share'),
  ),
};

export const forestFields = {
  numTrees: z.int().min(1).default(20).describe('the number of trees'),
  featureSubsetStrategy: featureSubsetStrategy('auto'),
  subsamplingRate,
  bootstrap: z.boolean().default(true).describe('whether the samples are drawn with replacement'),
};

/** How many features a strategy other than 'auto' gives a node. As in Spark, '1' is one feature and '1.0' is all. */
export function subsetSize(strategy: string | number, featureCount: number): number {
  const isCount = /^\d+$/.test(String(strategy)) || Number(strategy) > 1;
  const size = SUBSET_SIZES[strategy]?.(featureCount) ?? Number(strategy) * (isCount ? 1 : featureCount);
  return Math.min(featureCount, Math.max(1, Math.ceil(size)));
}

/** Those of an ensemble's parameters that a single tree has too. */
export function treeParams(params: object, { shape }: z.ZodObject): object {
  return Object.fromEntries(Object.entries(params).filter(([name]) => name in shape));
}
