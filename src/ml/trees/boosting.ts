// Gradient boosting (Friedman). The score F is a weighted sum of regression trees. As in Spark, the first is fitted to the
// labels and has the weight 1, and each of the others to the loss's negative slope at F, with the weight stepSize.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { z } from 'zod';
import { FreshetError } from '../../core/errors.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { addScaled } from '../../numeric/lbfgs.js';
import { Random } from '../../numeric/splitmix.js';
import { requireValues } from '../data/checks.js';
import { blocksOf, type Examples } from '../data/examples.js';
import { type TrainingColumns, type TrainingSet, withTrainingSet } from '../data/training-set.js';
import { drawCopies } from './bagging.js';
import { VarianceCriterion } from './criteria.js';
import type { Ensemble, TreesState } from './ensemble.js';
import { attributesUsed, binTrainingSet, growthOf, requireSquares } from './fit-trees.js';
import { TreeGrower } from './grower.js';
import type { boostingFields } from './params.js';
import { RowwiseVarianceCriterion } from './row-histograms.js';
import type { Tree } from './tree.js';

interface Loss {
  /** What the score should approach, from a block's labels. */
  goals(labels: Float64Array, labelCol: string): Float64Array;
  value(goal: number, score: number): number;
  /** Writes the negative slope at each row's score. */
  descend(goals: Float64Array, scores: Float64Array, targets: Float64Array): void;
}

function numericGoals(labels: Float64Array, labelCol: string): Float64Array {
  requireSquares(labels, labelCol);
  return labels;
}

export const BOOSTING_LOSSES = {
  /** 2 log(1 + exp(-2 y F)), for y of -1 and 1. */
  logistic: {
    goals(labels, labelCol) {
      const rule = 'it takes the classes 0 and 1; for more, use OneVsRest';
      requireValues(labels, labelCol, (label) => label === 0 || label === 1, rule);
      return addScaled(new Float64Array(labels.length).fill(-1), 2, labels);
    },
    value: (goal, score) => 2 * (Math.max(0, -2 * goal * score) + Math.log1p(Math.exp(-2 * Math.abs(score)))),
    descend(goals, scores, targets) {
      for (let row = 0; row < goals.length; row++)
        targets[row] = (4 * goals[row]) / (1 + Math.exp(2 * goals[row] * scores[row]));
    },
  },
  squared: {
    goals: numericGoals,
    value: (goal, score) => (goal - score) ** 2,
    descend(goals, scores, targets) {
      for (let row = 0; row < goals.length; row++) targets[row] = 2 * (goals[row] - scores[row]);
    },
  },
  absolute: {
    goals: numericGoals,
    value: (goal, score) => Math.abs(goal - score),
    descend(goals, scores, targets) {
      for (let row = 0; row < goals.length; row++) targets[row] = goals[row] < scores[row] ? -1 : 1;
    },
  },
} satisfies Record<string, Loss>;

type LossType = keyof typeof BOOSTING_LOSSES;
type Columns = TrainingColumns & { labelCol: string };
type BoostingParams = Columns & z.output<z.ZodObject<typeof boostingFields>> & { lossType: LossType };

/** A loss below this counts as this, when a fall in it is judged. */
const SMALLEST_LOSS = 0.01;

/** The examples' `extras` mark the validation rows, if there are any. */
export async function boost(
  data: TrainingSet,
  params: BoostingParams,
  frame: DataFrame,
): Promise<TreesState> {
  const { maxIter, stepSize, subsamplingRate, validationIndicatorCol, validationTol, seed } = params;
  const { examples, count, numFeatures } = data;
  const loss: Loss = BOOSTING_LOSSES[params.lossType];
  const goals = loss.goals(examples.labels, params.labelCol);
  const held = validationIndicatorCol ? validationRows(examples, validationIndicatorCol) : [];
  const learned = new Uint8Array(count).fill(1);
  for (const row of held) learned[row] = 0;
  const weights =
    held.length > 0 ? examples.weights.map((weight, row) => weight * learned[row]) : examples.weights;

  const targets = goals.slice();
  const growth = growthOf(params, 'all', numFeatures);
  const grower = new TreeGrower(
    binTrainingSet(data, params, frame, weights),
    new (growth.featuresPerNode < numFeatures ? VarianceCriterion : RowwiseVarianceCriterion)(targets),
    params.weightCol ? weights : undefined,
    // With no weights of their own, the grower counts the validation rows in the whole.
    params.weightCol
      ? growth
      : { ...growth, minWeightFractionPerNode: growth.minWeightFractionPerNode * (1 - held.length / count) },
  );
  const [scores, fitted] = [new Float64Array(count), new Float64Array(count)];
  const trees: Tree[] = [];
  const weightOf = (tree: number): number => (tree === 0 ? 1 : stepSize);
  for (let best = Infinity; trees.length < maxIter; await nextTurn()) {
    if (trees.length > 0) loss.descend(goals, scores, targets);
    const random = new Random(seed, trees.length + 1);
    const copies = drawCopies(count, { subsamplingRate, bootstrap: false }, random);
    for (const row of held) copies[row] = 0;
    // A sample of very few rows can come out empty.
    const tree = grower.grow(copies, random, fitted) ?? grower.grow(learned, random, fitted)!;
    addScaled(scores, weightOf(trees.length), fitted);
    if (held.length > 0) {
      const present = meanLoss(loss, held, goals, scores, examples.weights);
      if (best - present < validationTol * Math.max(present, SMALLEST_LOSS)) break;
      best = present;
    }
    trees.push(tree);
  }
  const treeWeights = trees.map((_, tree) => weightOf(tree));
  return { trees, treeWeights, numFeatures, numClasses: 0, attributes: attributesUsed(trees, data.features) };
}

function validationRows({ extras, count }: Examples, name: string): number[] {
  requireValues(extras!, name, (mark) => mark === 0 || mark === 1, 'must be true or false');
  const held = [...extras!.keys()].filter((row) => extras![row] === 1);
  if (held.length > 0 && held.length < count) return held;
  throw new FreshetError(
    `column "${name}" is ${held.length > 0} in every row; it must be true in those to validate on, and false in those to learn from`,
  );
}

function meanLoss(
  loss: Loss,
  rows: readonly number[],
  goals: Float64Array,
  scores: Float64Array,
  weights: Float64Array,
): number {
  let sum = 0;
  let total = 0;
  for (const row of rows) {
    sum += weights[row] * loss.value(goals[row], scores[row]);
    total += weights[row];
  }
  return sum / total;
}

/** The mean loss on a frame of a model's first tree, of its first two, and so on. */
export function lossesByIteration(
  model: { readonly params: Columns; readonly numFeatures: number },
  ensemble: Ensemble,
  frame: DataFrame,
  lossType: LossType,
): Promise<number[]> {
  const loss: Loss = BOOSTING_LOSSES[lossType];
  return withTrainingSet(model, frame, { spills: true, numFeatures: model.numFeatures }, ({ store }) => {
    const sums = ensemble.weights.map(() => 0);
    let total = 0;
    for (const block of blocksOf(store)) {
      const { labels, weights } = block;
      const goals = loss.goals(labels, model.params.labelCol);
      for (const weight of weights) total += weight;
      ensemble.sum(
        block,
        (tree) => tree.predictions,
        (tree, scores, first) => {
          for (let at = 0; at < scores.length; at++)
            sums[tree] += weights[first + at] * loss.value(goals[first + at], scores[at]);
        },
      );
    }
    return sums.map((sum) => sum / total);
  });
}
