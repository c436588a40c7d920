import * as z from 'zod';
import type { LearningTask } from '../../../core/learner.js';
import { PagedArray } from '../../../core/paged-array.js';
import { QuantileSlope } from '../../../numeric/quantile-loss.js';
import { LinearSVCModel } from '../../classification/linear-svc.js';
import { LogisticRegressionModel } from '../../classification/logistic-regression.js';
import { usedOnly } from '../../core/param-use.js';
import { LinearRegressionModel } from '../../regression/linear-regression.js';
import { numClasses, supervisedFields, threshold } from '../params.js';
import { LARGEST_VALUE, type RowVector } from '../row-vector.js';
import { answerByShares, OnlineLearner, type RowModel, softmax, taskOf } from '../stage.js';
import { MEAN_STEPS, QUANTILE_STEPS } from './auto-optimizer.js';
import { LinearModel } from './linear-model.js';
import { type OptimizerName, OPTIMIZERS } from './optimizers.js';

const withRate = <Field extends z.ZodType>(field: Field): Field =>
  usedOnly("with an optimizer other than 'auto'", ({ optimizer }) => optimizer !== 'auto', field);

const optimizer = (fallback: OptimizerName): z.ZodDefault<z.ZodEnum<{ [Name in OptimizerName]: Name }>> =>
  z
    .enum(OPTIMIZERS)
    .default(fallback)
    .describe(
      "'auto' needs no learning rate; 'normalized' is SGD on features that it scales itself; 'sgd' is the textbook rule",
    );

const linearShape = z.strictObject({
  ...supervisedFields,
  optimizer: optimizer('normalized'),
  learningRate: withRate(
    z
      .number()
      .positive()
      .optional()
      .describe('it never decays, so that the model follows its stream; the default goes by the optimizer'),
  ),
  interceptRate: withRate(
    z
      .number()
      .min(0)
      .optional()
      .describe('gives the intercept a plain SGD of its own, with no penalty, at this rate'),
  ),
  l1: z.number().min(0).default(0).describe('the strength of the L1 penalty'),
  l2: z.number().min(0).default(0).describe('the strength of the L2 penalty'),
});
const logisticShape = linearShape.extend({ numClasses, threshold });
const quantileShape = linearShape.extend({
  optimizer: optimizer('auto'),
  quantile: z
    .number()
    .gt(0)
    .lt(1)
    .default(0.5)
    .describe('the share of labels that are to lie below the prediction'),
});

/** The parameters of `OnlineLinearRegression`. Its `explainParams()` describes each. */
export type OnlineLinearRegressionParams = z.input<typeof linearShape>;
/** The parameters of `OnlineLinearSVC`. Its `explainParams()` describes each. */
export type OnlineLinearSVCParams = z.input<typeof linearShape>;
/** The parameters of `OnlineLogisticRegression`. Its `explainParams()` describes each. */
export type OnlineLogisticRegressionParams = z.input<typeof logisticShape>;
/** The parameters of `OnlineQuantileRegression`. Its `explainParams()` describes each. */
export type OnlineQuantileRegressionParams = z.input<typeof quantileShape>;

type BatchKind = typeof LogisticRegressionModel | typeof LinearSVCModel | typeof LinearRegressionModel;

abstract class OnlineLinearLearner<P extends z.output<typeof linearShape>> extends OnlineLearner<P> {
  /** @internal */
  get structure(): unknown[] {
    return [this.params.optimizer, this.task];
  }

  /** @internal What every linear learner's model has beside its loss. */
  protected around(model: LinearModel, x: RowVector, kind: BatchKind): Omit<RowModel, 'score' | 'learn'> {
    return {
      arrays: model.arrays,
      linear: model,
      describe: () => model.describe(),
      adopt: (fitted) => {
        if (!(fitted instanceof kind)) return false;
        this.requireSize(fitted, x);
        if (fitted.learned.theta.length !== (x.size + 1) * model.margins.length)
          throw this.error(
            'warmStart has another number of classes, or is multinomial with two; set numClasses to match',
          );
        model.beginFrom(fitted.learned.theta);
        return true;
      },
    };
  }
}

function sigmoid(margin: number): number {
  return 1 / (1 + Math.exp(-margin));
}

/**
 * Logistic regression, one row at a time. The score is p = 1 / (1 + exp(-(w·x + b))), and each label y takes one step down
 * the gradient of the log loss, (p - y) x. With more classes, each has its weights, and p is their softmax.
 */
export class OnlineLogisticRegression extends OnlineLinearLearner<z.output<typeof logisticShape>> {
  /** @internal */
  readonly task: LearningTask = taskOf(this.params.numClasses);

  constructor(params?: OnlineLogisticRegressionParams) {
    super(params, logisticShape);
  }

  /** @internal */
  modelOver(x: RowVector): RowModel {
    const { numClasses: classes, threshold: cut } = this.params;
    const model = new LinearModel(x, classes === 2 ? 1 : classes, this.params);
    const { margins } = model;
    const common = this.around(model, x, LogisticRegressionModel);
    if (classes === 2) {
      // A row that carries its label is learned from at the margin that it was just scored at.
      const last = { margin: 0, chance: 0.5 };
      const chance = (): number => {
        if (margins[0] !== last.margin) last.chance = sigmoid((last.margin = margins[0]));
        return last.chance;
      };
      return {
        ...common,
        logistic: model.isPlainSgd ? () => model.asLogistic(cut) : undefined,
        score(row, { predictions, scores }) {
          model.evaluate();
          predictions[row] = (scores[row] = chance()) > cut ? 1 : 0;
        },
        learn(label, weight) {
          model.prepare();
          const p = chance();
          model.step(weight * (p - label), 0, weight * p * (1 - p));
        },
      };
    }
    return {
      ...common,
      score(row, into) {
        model.evaluate();
        answerByShares(softmax(margins), row, into);
      },
      learn(label, weight) {
        model.prepare();
        softmax(margins);
        for (let c = 0; c < classes; c++)
          model.step(
            weight * (margins[c] - (c === label ? 1 : 0)),
            c,
            weight * margins[c] * (1 - margins[c]),
          );
      },
    };
  }
}

/** A linear support vector machine, on the hinge loss max(0, 1 ∓ (w·x + b)). Its score is the sigmoid of that margin, and is not calibrated. */
export class OnlineLinearSVC extends OnlineLinearLearner<z.output<typeof linearShape>> {
  /** @internal */
  readonly task: LearningTask = { kind: 'binary' };

  constructor(params?: OnlineLinearSVCParams) {
    super(params, linearShape);
  }

  /** @internal */
  modelOver(x: RowVector): RowModel {
    const model = new LinearModel(x, 1, this.params);
    const { margins } = model;
    return {
      ...this.around(model, x, LinearSVCModel),
      score(row, { predictions, scores }) {
        model.evaluate();
        scores[row] = sigmoid(margins[0]);
        predictions[row] = margins[0] > 0 ? 1 : 0;
      },
      learn(label, weight) {
        model.prepare();
        const side = 2 * label - 1;
        // The hinge has no curvature, so a row inside the margin counts as it would for the squared error.
        const pull = side * margins[0] < 1 ? weight : 0;
        model.step(pull > 0 ? -side * pull : 0, 0, pull);
      },
    };
  }
}

function scoreByMargin(model: LinearModel): RowModel['score'] {
  return (row, { predictions, scores }) => {
    model.evaluate();
    predictions[row] = scores[row] = Math.max(-LARGEST_VALUE, Math.min(LARGEST_VALUE, model.margins[0]));
  };
}

/** Linear regression on the squared error, whose gradient is 2 (p - y) x. Its score is its prediction. */
export class OnlineLinearRegression extends OnlineLinearLearner<z.output<typeof linearShape>> {
  /** @internal */
  readonly task: LearningTask = { kind: 'regression' };

  constructor(params?: OnlineLinearRegressionParams) {
    super(params, linearShape);
  }

  /** @internal */
  modelOver(x: RowVector): RowModel {
    const model = new LinearModel(x, 1, this.params, MEAN_STEPS);
    const isNormalized = this.params.optimizer === 'normalized';
    return {
      ...this.around(model, x, LinearRegressionModel),
      score: scoreByMargin(model),
      learn(label, weight) {
        const squares = model.prepare();
        if (model.isAuto) {
          if (!model.beginAt(label)) model.step(weight * (model.margins[0] - label), 0, weight);
          return;
        }
        // No longer a step than reaches the label, so that it cannot diverge, however many features there are.
        const pull = isNormalized ? Math.min(2 * weight, 1 / (model.rate * (squares + 1))) : 2 * weight;
        model.step(pull * (model.margins[0] - label), 0, pull);
      },
    };
  }
}

/**
 * Linear regression on the quantile loss, so that the share `quantile` of the labels lies below its prediction. Two of them give an
 * interval. Its score is its prediction.
 */
export class OnlineQuantileRegression extends OnlineLinearLearner<z.output<typeof quantileShape>> {
  /** @internal */
  readonly task: LearningTask = { kind: 'regression', quantile: this.params.quantile };

  constructor(params?: OnlineQuantileRegressionParams) {
    super(params, quantileShape);
  }

  /** @internal */
  modelOver(x: RowVector): RowModel {
    const { quantile } = this.params;
    const model = new LinearModel(x, 1, this.params, QUANTILE_STEPS);
    const losses = new PagedArray(2);
    const slope = new QuantileSlope(quantile, losses, 0);
    return {
      ...this.around(model, x, LinearRegressionModel),
      arrays: { ...model.arrays, losses },
      score: scoreByMargin(model),
      learn(label, weight) {
        model.prepare();
        const residual = label - model.margins[0];
        if (!model.isAuto) model.step(weight * (residual > 0 ? -quantile : 1 - quantile), 0, 0);
        else if (!model.beginAt(label))
          model.step(weight * slope.at(residual), 0, weight, slope.longestStep(residual));
      },
    };
  }
}
