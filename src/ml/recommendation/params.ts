import * as z from 'zod';
import { columnName, maxIter, seed } from '../core/shared-params.js';
import { sparkOnly, usedOnly } from '../core/param-use.js';

const ignored = <Shape extends z.ZodType>(shape: Shape): z.ZodOptional<Shape> => sparkOnly(shape.optional());

export const alsShape = z.strictObject({
  userCol: columnName.default('user').describe("the column of the users' ids: whole numbers or text"),
  itemCol: columnName.default('item').describe("the column of the items' ids: whole numbers or text"),
  ratingCol: z.string().default('rating').describe("the column of ratings, or '' if each is 1"),
  predictionCol: columnName.default('prediction').describe('the output column of predictions'),
  rank: z.int().min(1).max(1000).default(10).describe('the number of factors of each user and item'),
  maxIter: maxIter(10),
  regParam: z
    .number()
    .min(0)
    .default(0.1)
    .describe("the penalty on a factor's square, for each of its ratings"),
  implicitPrefs: z
    .boolean()
    .default(false)
    .describe('whether ratings are strengths of evidence, such as counts of clicks'),
  alpha: usedOnly(
    'with implicitPrefs',
    ({ implicitPrefs }) => implicitPrefs,
    z
      .number()
      .min(0)
      .default(1)
      .describe('with implicitPrefs, the confidence that each unit of a rating adds'),
  ),
  nonnegative: z.boolean().default(false).describe('whether no factor may be below 0'),
  coldStartStrategy: z
    .enum(['nan', 'drop'])
    .default('nan')
    .describe("for an unknown user or item: predict 'nan', or 'drop' the row"),
  seed,
  numUserBlocks: ignored(z.int().min(1)),
  numItemBlocks: ignored(z.int().min(1)),
  blockSize: ignored(z.int().min(1)),
  checkpointInterval: ignored(z.int()),
  intermediateStorageLevel: ignored(z.string()),
  finalStorageLevel: ignored(z.string()),
});

/** The parameters of `ALS`. Its `explainParams()` describes each. */
export type ALSParams = z.input<typeof alsShape>;
export type SettledALSParams = z.output<typeof alsShape>;
