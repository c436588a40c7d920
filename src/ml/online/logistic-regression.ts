import { z } from 'zod';
import { fingerprint } from '../../core/json.js';
import type { Learner } from '../../core/learner.js';
import { requireNamed } from '../../core/names.js';
import { RunningBinaryMetrics } from '../evaluation/running-binary-metrics.js';
import { type FeatureColumn, PipelineStage } from '../core/stage.js';
import { LinearModel, type Optimizer, OPTIMIZERS } from './linear-model.js';

export interface OnlineLogisticRegressionParams {
  /** The default is `'features'`. */
  featuresCol?: string;
  /** A column of 0 and 1, or of booleans. The default is `'label'`. */
  labelCol?: string;
  /** `'normalized'`, the default, needs no scaling of the features. `'sgd'` is the textbook rule. */
  optimizer?: Optimizer;
  /** The default is 0.03. The rate never decays, so the model keeps following its stream. */
  learningRate?: number;
  /** The prediction is 1 for a score above this. The default is 0.5. */
  threshold?: number;
}

const paramsShape = z.strictObject({
  featuresCol: z.string().default('features'),
  labelCol: z.string().default('label'),
  optimizer: z.enum(OPTIMIZERS).default('normalized'),
  learningRate: z.number().positive().default(0.03),
  threshold: z.number().min(0).max(1).default(0.5),
});

/**
 * Binary logistic regression, one row at a time. The score is p = 1 / (1 + exp(-(w·x + b))), and each label y
 * takes one step down the gradient of -y log p - (1 - y) log(1 - p), which is (p - y) x at the present weights.
 */
export class OnlineLogisticRegression extends PipelineStage<Required<OnlineLogisticRegressionParams>> {
  constructor(params: OnlineLogisticRegressionParams = {}) {
    super(params, paramsShape);
  }

  /** @internal */
  override learnerOver(available: readonly FeatureColumn[]): Learner {
    const { featuresCol, labelCol, optimizer, learningRate, threshold } = this.params;
    const features = requireNamed(available, featuresCol, 'feature column');
    const model = new LinearModel(features.size, optimizer, learningRate);
    return {
      inputCols: features.inputCols,
      labelCol,
      meaning: fingerprint('OnlineLogisticRegression', optimizer, features.meaning),
      arrays: model.arrays,
      metrics: new RunningBinaryMetrics(threshold),
      refuseLabel: (label) =>
        label === 0 || label === 1 ? undefined : `the label must be 0 or 1, and is ${label}`,
      predictionFor: (score) => (score > threshold ? 1 : 0),
      bind(rows) {
        const x = features.compute(rows);
        return {
          score: (row) => sigmoid(model.margin(x, row)),
          learn(row, label) {
            model.observe(x, row);
            model.step(x, row, sigmoid(model.margin(x, row)) - label);
          },
        };
      },
    };
  }
}

function sigmoid(margin: number): number {
  return 1 / (1 + Math.exp(-margin));
}
