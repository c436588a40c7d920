import * as z from 'zod';
import type { LearningTask } from '../../../core/learner.js';
import { LinearSVCModel } from '../../classification/linear-svc.js';
import { LogisticRegressionModel } from '../../classification/logistic-regression.js';
import { LinearRegressionModel } from '../../regression/linear-regression.js';
import { numClasses, supervisedFields, threshold } from '../params.js';
import { LARGEST_VALUE, type RowVector } from '../row-vector.js';
import { answerByShares, OnlineLearner, type RowModel, softmax, taskOf } from '../stage.js';
import { LinearModel } from './linear-model.js';
import { OPTIMIZERS } from './optimizers.js';

const linearShape = z.strictObject({
  ...supervisedFields,
  optimizer: z
    .enum(OPTIMIZERS)
    .default('normalized')
    .describe("'normalized' is SGD on features that it scales itself; 'sgd' is the textbook rule"),
  learningRate: z
    .number()
    .positive()
    .optional()
    .describe('it never decays, so that the model follows its stream; the default goes by the optimizer'),
  interceptRate: z
    .number()
    .min(0)
    .optional()
    .describe('gives the intercept a plain SGD of its own, with no penalty, at this rate'),
  l1: z.number().min(0).default(0).describe('the strength of the L1 penalty'),
  l2: z.number().min(0).default(0).describe('the strength of the L2 penalty'),
});
const logisticShape = linearShape.extend({ numClasses, threshold });

/** The parameters of `OnlineLinearRegression`. Its `explainParams()` describes each. */
export type OnlineLinearRegressionParams = z.input<typeof linearShape>;
/** The parameters of `OnlineLinearSVC`. Its `explainParams()` describes each. */
export type OnlineLinearSVCParams = z.input<typeof linearShape>;
/** The parameters of `OnlineLogisticRegression`. Its `explainParams()` describes each. */
export type OnlineLogisticRegressionParams = z.input<typeof logisticShape>;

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
          model.step(weight * (chance() - label), 0);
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
        for (let c = 0; c < classes; c++) model.step(weight * (margins[c] - (c === label ? 1 : 0)), c);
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
        model.step(side * margins[0] < 1 ? -side * weight : 0, 0);
      },
    };
  }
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
    const model = new LinearModel(x, 1, this.params);
    const isNormalized = this.params.optimizer === 'normalized';
    return {
      ...this.around(model, x, LinearRegressionModel),
      score(row, { predictions, scores }) {
        model.evaluate();
        predictions[row] = scores[row] = Math.max(-LARGEST_VALUE, Math.min(LARGEST_VALUE, model.margins[0]));
      },
      learn(label, weight) {
        const squares = model.prepare();
        // No longer a step than reaches the label, so that it cannot diverge, however many features there are.
        const pull = isNormalized ? Math.min(2 * weight, 1 / (model.rate * (squares + 1))) : 2 * weight;
        model.step(pull * (model.margins[0] - label), 0);
      },
    };
  }
}
