import * as z from 'zod';
import { FreshetError } from '../../core/errors.js';
import { Vector } from '../../core/vector.js';
import type { DataFrame } from '../../frame/data-frame.js';
import type { ParamMap } from '../core/params.js';
import { ClassificationModel } from '../core/prediction-model.js';
import { classifierFields } from '../core/shared-params.js';
import { onlyOneClass } from '../data/checks.js';
import type { VectorRows } from '../data/vectors.js';
import { LinearEstimator, linearFields, type LinearSet } from '../linear/linear-estimator.js';
import { bothSides, marginsOf } from '../linear/losses.js';
import type { LinearProblem, LinearSolution } from '../linear/solver.js';
import { ClassificationSummary, type TrainingHistory, trainingSummary } from '../linear/summaries.js';

const shape = z.strictObject({
  ...classifierFields,
  ...linearFields,
  threshold: z.number().default(0).describe('the prediction is 1 for a margin above this'),
});

/** The parameters of `LinearSVC`. Its `explainParams()` describes each. */
export type LinearSVCParams = z.input<typeof shape>;
type Settled = z.output<typeof shape>;

/** A linear support vector machine for two classes. It minimises the mean hinge loss plus regParam / 2 × Σβ², over the coefficients of standardised features. */
export class LinearSVC extends LinearEstimator<LinearSVCModel, Settled> {
  /** @internal */
  protected readonly classifies = true;

  constructor(params?: LinearSVCParams) {
    super(params, shape);
  }

  /** @internal */
  protected pose({ numClasses, classWeights, warn }: LinearSet): LinearProblem {
    const { labelCol, regParam, fitIntercept, standardization, maxIter, tol } = this.params;
    if (numClasses > 2)
      throw new FreshetError(
        `column "${labelCol}" has ${numClasses} classes, and it takes two; use OneVsRest or LogisticRegression`,
      );
    if (classWeights.includes(0)) warn(onlyOneClass(labelCol, 1 - classWeights.indexOf(0)));
    return {
      loss: 'hinge',
      curvature: 0.5,
      intercepts: [0],
      l1: 0,
      l2: regParam,
      fitIntercept,
      standardization,
      maxIter,
      tol,
    };
  }

  /** @internal */
  protected modelOf({ theta, objectiveHistory }: LinearSolution): LinearSVCModel {
    return new LinearSVCModel(this.params, { theta, objectiveHistory });
  }
}

/** A plane between two classes, as `LinearSVC` fits it. */
export class LinearSVCModel extends ClassificationModel<Settled, LinearSolution> {
  /** The number of classes. Labels run from 0 to one less than this. */
  readonly numClasses = 2;
  /** The size of the vectors that it takes. */
  readonly numFeatures = this.state.theta.length - 1;

  /** @internal */
  constructor(params: LinearSVCParams, state: LinearSolution) {
    super(params, state, shape);
  }

  /** The weight of each feature. */
  get coefficients(): Vector {
    return Vector.dense(this.state.theta.subarray(0, -1));
  }

  /** The constant term. */
  get intercept(): number {
    return this.state.theta.at(-1)!;
  }

  /** How the fit went, and how the model does on the rows that it was fitted on. */
  get summary(): ClassificationSummary & TrainingHistory {
    return trainingSummary(this);
  }

  /** How the model does on other rows. */
  evaluate(frame: DataFrame, changes?: Partial<Settled> | ParamMap): ClassificationSummary {
    if (changes) return this.copy(changes).evaluate(frame);
    return new ClassificationSummary(this.transform(frame), this.params, this.params.rawPredictionCol);
  }

  /** @internal */
  rawScores(rows: VectorRows): Float64Array {
    return bothSides(marginsOf(rows, this.state.theta, 1));
  }

  /** @internal */
  protected override classesOf(raw: Float64Array): Float64Array {
    const classes = new Float64Array(raw.length / 2);
    for (let row = 0; row < classes.length; row++)
      classes[row] = raw[2 * row + 1] > this.params.threshold ? 1 : 0;
    return classes;
  }
}
