import * as z from 'zod';
import type { LearningTask } from '../../core/learner.js';
import { PagedArray } from '../../core/paged-array.js';
import { usedOnly } from '../core/param-use.js';
import { addEvidence } from './gaussians.js';
import { addMoment, MOMENTS } from './moments.js';
import { numClasses, supervisedFields, threshold } from './params.js';
import type { RowVector } from './row-vector.js';
import { answerByShares, OnlineLearner, type RowModel, softmax, taskOf } from './stage.js';

const shape = z.strictObject({
  ...supervisedFields,
  numClasses,
  threshold,
  modelType: z
    .enum(['gaussian', 'multinomial'])
    .default('gaussian')
    .describe("'gaussian' is for quantities, and 'multinomial' for counts and categories"),
  smoothing: usedOnly(
    "with modelType 'multinomial'",
    ({ modelType }) => modelType === 'multinomial',
    z
      .number()
      .positive()
      .default(1)
      .describe('the imagined count of each feature in each class, if multinomial'),
  ),
});

/** The parameters of `OnlineNaiveBayes`. Its `explainParams()` describes each. */
export type OnlineNaiveBayesParams = z.input<typeof shape>;

/** What each class's features have looked like, and the evidence that the row at hand gives. */
interface Likelihood {
  readonly memory: PagedArray;
  addTo(logs: Float64Array): void;
  learn(label: number, weight: number): void;
}

/** Naive Bayes: each class's share of the labels, times the likelihood of each feature in that class. */
export class OnlineNaiveBayes extends OnlineLearner<z.output<typeof shape>> {
  /** @internal */
  readonly task: LearningTask = taskOf(this.params.numClasses);
  /** @internal */
  readonly structure = [this.params.modelType, this.task];

  constructor(params?: OnlineNaiveBayesParams) {
    super(params, shape);
  }

  /** @internal */
  modelOver(x: RowVector): RowModel {
    const { numClasses: classes, modelType, smoothing, threshold: cut } = this.params;
    if (modelType === 'gaussian') this.requireShort(x);
    const likelihood = modelType === 'gaussian' ? gaussian(x, classes) : multinomial(x, classes, smoothing);
    const labels = new PagedArray(classes);
    const logs = new Float64Array(classes);
    return {
      arrays: { labels, features: likelihood.memory },
      score(row, into) {
        for (let c = 0; c < classes; c++) logs[c] = Math.log(labels.values[c] + 1);
        likelihood.addTo(logs);
        answerByShares(softmax(logs), row, into, cut);
      },
      learn(label, weight) {
        labels.add(label, weight);
        likelihood.learn(label, weight);
      },
    };
  }
}

function gaussian(x: RowVector, classes: number): Likelihood {
  const memory = new PagedArray(MOMENTS * classes * x.size);
  const whole = new Float64Array(x.size);
  return {
    memory,
    addTo: (logs) =>
      x
        .spread(whole)
        .forEach((value, j) => addEvidence(logs, value, memory.values, MOMENTS * classes * j, MOMENTS)),
    learn: (label, weight) =>
      x
        .spread(whole)
        .forEach(
          (value, j) =>
            Number.isNaN(value) || addMoment(memory, MOMENTS * (classes * j + label), value, weight),
        ),
  };
}

/** Smoothing is over the features seen so far, and not over a hashed vector's whole length. Negative values are left out. */
function multinomial(x: RowVector, classes: number, smoothing: number): Likelihood {
  // Each feature's count in each class and in all; then each class's total, and the number of features seen.
  const stride = classes + 1;
  const totals = stride * x.size;
  const memory = new PagedArray(totals + stride);
  const { values: counts } = memory;
  return {
    memory,
    addTo(logs) {
      for (let at = x.from; at < x.to; at++) {
        const first = stride * x.indices[at];
        if (counts[first + classes] === 0 || x.values[at] <= 0) continue;
        for (let c = 0; c < classes; c++)
          logs[c] +=
            x.values[at] *
            Math.log(
              (counts[first + c] + smoothing) / (counts[totals + c] + smoothing * counts[totals + classes]),
            );
      }
    },
    learn(label, weight) {
      for (let at = x.from; at < x.to; at++) {
        const first = stride * x.indices[at];
        if (x.values[at] <= 0) continue;
        if (counts[first + classes] === 0) memory.add(totals + classes, 1);
        for (const place of [first + label, first + classes, totals + label])
          memory.add(place, weight * x.values[at]);
      }
    },
  };
}
