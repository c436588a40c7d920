import * as z from 'zod';
import { usedOnly } from '../../core/param-use.js';
import { columnName, inputCols, labelCol, predictionCol, seed, weightCol } from '../../core/shared-params.js';

const share = z.number().gt(0).max(1);

/** The parameters that the classifier and the regressor of histogram boosting have in common. */
export const histogramFields = {
  inputCols: inputCols
    .default(['features'])
    .describe(
      'the columns of numbers, booleans, vectors or text; text is a category, and any may have nulls',
    ),
  labelCol,
  weightCol,
  predictionCol,
  contributionsCol: z
    .string()
    .default('')
    .describe("the output column of each feature's TreeSHAP contribution, or '' for none"),
  maxIter: z
    .int()
    .min(1)
    .default(320)
    .describe('the most rounds, each of which adds a tree, or one for each class'),
  stepSize: share.default(0.04).describe('what the values of each tree are multiplied by'),
  maxLeaves: z
    .int()
    .min(2)
    .max(4096)
    .optional()
    .describe(
      'the most leaves of a tree; without it, a fifth of the square root of the number of rows, from 16 to 96',
    ),
  maxDepth: z
    .int()
    .min(1)
    .optional()
    .describe('the most splits from the root to a leaf; without it, any number'),
  maxBins: z
    .int()
    .min(2)
    .max(255)
    .default(255)
    .describe('the most ranges that a numeric feature is cut into'),
  minInstancesPerNode: z.int().min(1).default(20).describe('the fewest rows on each side of a split'),
  minInfoGain: z.number().min(0).default(0).describe('the gain that a split must exceed'),
  regParam: z.number().min(0).default(10).describe('the L2 penalty on the values of the leaves'),
  featureFraction: share
    .optional()
    .describe(
      'the share of the features that each tree may split on; without it, 0.4, and at least 8 features',
    ),
  nodeFeatureFraction: share
    .optional()
    .describe(
      "the share of a tree's features that each split chooses from; without it, 0.5, and at least 4 features",
    ),
  subsamplingRate: share.default(1).describe('the share of the rows that each round learns from'),
  validationIndicatorCol: columnName
    .optional()
    .describe('a column that is true in the rows that are not learned from, and decide when to stop'),
  validationFraction: z
    .number()
    .min(0)
    .lt(1)
    .default(0)
    .describe('the share of the rows that is drawn for that purpose, in place of validationIndicatorCol'),
  earlyStoppingRounds: usedOnly(
    'with validationIndicatorCol or validationFraction',
    (params) => params.validationIndicatorCol ?? params.validationFraction,
    z
      .int()
      .min(1)
      .default(20)
      .describe('it stops after this many rounds with no new lowest loss on those rows, and drops them'),
  ),
  seed,
};

export type HistogramParams = z.output<z.ZodObject<typeof histogramFields>>;

/** Refuses settings that cannot go together. */
export function checkHistogramParams(stage: {
  params: HistogramParams;
  error(message: string): Error;
}): void {
  const { inputCols: inputs, labelCol: label, validationIndicatorCol, validationFraction } = stage.params;
  const names = [label, ...inputs].map((name) => name.toLowerCase());
  const repeated = inputs.find((_, at) => names.indexOf(names[at + 1]) <= at);
  if (repeated !== undefined)
    throw stage.error(
      `"${repeated}" is ${repeated.toLowerCase() === names[0] ? 'the label' : 'given twice'}; take it out of inputCols`,
    );
  if (validationIndicatorCol && validationFraction > 0)
    throw stage.error('give validationIndicatorCol or validationFraction, and not both');
}
