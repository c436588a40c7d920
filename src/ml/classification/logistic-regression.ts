import * as z from 'zod';
import { FreshetError } from '../../core/errors.js';
import { Vector } from '../../core/vector.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { usedOnly } from '../core/param-use.js';
import type { ParamMap } from '../core/params.js';
import { ProbabilisticClassificationModel, softmaxRows } from '../core/prediction-model.js';
import { probabilisticFields } from '../core/shared-params.js';
import { onlyOneClass } from '../data/checks.js';
import type { VectorRows } from '../data/vectors.js';
import {
  elasticNetParam,
  interceptsOnly,
  LinearEstimator,
  linearFields,
  type LinearSet,
} from '../linear/linear-estimator.js';
import { bothSides, marginsOf } from '../linear/losses.js';
import type { LinearProblem, LinearSolution } from '../linear/solver.js';
import { ClassificationSummary, type TrainingHistory, trainingSummary } from '../linear/summaries.js';
import { Matrix } from '../matrix.js';

const shape = z.strictObject({
  ...probabilisticFields,
  ...linearFields,
  elasticNetParam,
  family: z
    .enum(['auto', 'binomial', 'multinomial'])
    .default('auto')
    .describe("'auto' is binomial for two classes, and else multinomial"),
  threshold: usedOnly(
    'without thresholds',
    ({ thresholds }) => !thresholds,
    z
      .number()
      .min(0)
      .max(1)
      .default(0.5)
      .describe('a binomial model predicts 1 for a probability above this'),
  ),
});

/** The parameters of `LogisticRegression`. Its `explainParams()` describes each. */
export type LogisticRegressionParams = z.input<typeof shape>;
type Settled = z.output<typeof shape>;

interface State {
  readonly theta: Float64Array;
  /** 1 for a binomial model, and else the number of classes. */
  readonly width: number;
  readonly objectiveHistory: readonly number[];
}

/**
 * Binomial or multinomial logistic regression. It minimises the mean log loss plus
 * regParam × (elasticNetParam × Σ|β| + (1 - elasticNetParam) / 2 × Σβ²), over the coefficients of standardised features.
 */
export class LogisticRegression extends LinearEstimator<LogisticRegressionModel, Settled> {
  /** @internal */
  protected readonly classifies = true;

  constructor(params?: LogisticRegressionParams) {
    super(params, shape);
  }

  /** @internal */
  protected pose({ classWeights, numClasses, weight, std, warn }: LinearSet): LinearProblem | LinearSolution {
    const { family, labelCol, thresholds, regParam, elasticNetParam: mix } = this.params;
    const { fitIntercept, standardization, maxIter, tol } = this.params;
    if (family === 'binomial' && numClasses > 2)
      throw new FreshetError(
        `column "${labelCol}" has ${numClasses} classes, and family 'binomial' takes two`,
      );
    if (thresholds && thresholds.length !== numClasses)
      throw new FreshetError(
        `thresholds has ${thresholds.length} values, and column "${labelCol}" has ${numClasses} classes`,
      );
    const isBinomial = numClasses === 2 && family !== 'multinomial';
    const shares = Array.from(classWeights, (own) => own / weight);

    if (shares.filter((share) => share > 0).length === 1) {
      const only = shares.findIndex((share) => share > 0);
      warn(onlyOneClass(labelCol, only));
      const certain = isBinomial
        ? [only === 1 ? Infinity : -Infinity]
        : shares.map((share) => (share > 0 ? Infinity : 0));
      if (fitIntercept) return interceptsOnly(std.length, certain);
    }
    return {
      loss: isBinomial ? 'logistic' : 'softmax',
      setting: numClasses,
      curvature: Math.max(0.01, shares.reduce((sum, share) => sum + share * (1 - share), 0) / numClasses),
      // The optimum for coefficients of 0, with a little added for a class that has no rows.
      intercepts: isBinomial
        ? [Math.log(shares[1] / shares[0])]
        : shares.map((share) => Math.log(share || 1e-9)),
      l1: regParam * mix,
      l2: regParam * (1 - mix),
      ...{ fitIntercept, standardization, maxIter, tol },
    };
  }

  /** @internal */
  protected modelOf(
    { theta, objectiveHistory }: LinearSolution,
    { std }: LinearSet,
  ): LogisticRegressionModel {
    const width = theta.length / (std.length + 1);
    // Adding one number to all classes changes no probability. Where no penalty settles that number, their mean is made 0.
    const first = this.params.regParam === 0 ? 0 : std.length;
    for (let j = first; width > 1 && j <= std.length; j++) {
      const own = theta.subarray(j * width, (j + 1) * width);
      const mean = own.reduce((sum, value) => sum + value) / width;
      if (Number.isFinite(mean)) own.forEach((value, k) => (own[k] = value - mean));
    }
    return new LogisticRegressionModel(this.params, { theta, width, objectiveHistory });
  }
}

/** Gives each class a probability from a weighted sum of the features, as `LogisticRegression` fits it. */
export class LogisticRegressionModel extends ProbabilisticClassificationModel<Settled, State> {
  /** The number of classes. Labels run from 0 to one less than this. */
  readonly numClasses = Math.max(2, this.state.width);
  /** The size of the vectors that it takes. */
  readonly numFeatures = this.state.theta.length / this.state.width - 1;

  /** @internal */
  constructor(params: LogisticRegressionParams, state: State) {
    super(params, state, shape);
  }

  /** Of a binomial model. */
  get coefficients(): Vector {
    return Vector.dense(this.binomial('coefficientMatrix').subarray(0, -1));
  }

  /** Of a binomial model. */
  get intercept(): number {
    return this.binomial('interceptVector').at(-1)!;
  }

  /** A row for each class, or one row if the model is binomial. */
  get coefficientMatrix(): Matrix {
    const { theta, width } = this.state;
    const size = this.numFeatures;
    const values = new Float64Array(width * size).map(
      (_, at) => theta[(at % size) * width + Math.floor(at / size)],
    );
    return new Matrix(width, size, values);
  }

  /** The constant term of each row of `coefficientMatrix`. */
  get interceptVector(): Vector {
    return Vector.dense(this.state.theta.subarray(-this.state.width));
  }

  /** How the fit went, and how the model does on the rows that it was fitted on. */
  get summary(): ClassificationSummary & TrainingHistory {
    return trainingSummary(this);
  }

  /** How the model does on other rows. */
  evaluate(frame: DataFrame, changes?: Partial<Settled> | ParamMap): ClassificationSummary {
    if (changes) return this.copy(changes).evaluate(frame);
    return new ClassificationSummary(this.transform(frame), this.params, this.params.probabilityCol);
  }

  /** @internal */
  rawScores(rows: VectorRows): Float64Array {
    const { theta, width } = this.state;
    const margins = marginsOf(rows, theta, width);
    return width === 1 ? bothSides(margins) : margins;
  }

  /** @internal */
  probabilities(raw: Float64Array): Float64Array {
    const { width } = this.state;
    if (width > 1) return softmaxRows(raw, width);
    const shares = new Float64Array(raw.length);
    for (let at = 0; at < raw.length; at += 2) {
      const odds = Math.exp(-Math.abs(raw[at]));
      const likelier = raw[at] > 0 ? 0 : 1;
      shares[at + likelier] = 1 / (1 + odds);
      shares[at + 1 - likelier] = odds / (1 + odds);
    }
    return shares;
  }

  /** @internal */
  protected override unusedParams(): string[] {
    if (!this.isSet('threshold')) return [];
    if (this.params.thresholds) return ['threshold has an effect only without thresholds'];
    return this.state.width > 1 ? ['threshold has no effect on a multinomial model; use thresholds'] : [];
  }

  /** @internal */
  protected override classThresholds(): readonly number[] | undefined {
    const { threshold, thresholds } = this.params;
    if (thresholds || this.state.width > 1 || threshold === 0.5) return thresholds;
    // Nothing is above 1, not even a probability that has been rounded to it.
    return threshold === 1 ? [1, Infinity] : [1 - threshold, threshold];
  }

  private binomial(instead: string): Float64Array {
    if (this.state.width > 1)
      throw this.error(`a multinomial model has values for each class; use ${instead}`);
    return this.state.theta;
  }
}
