import * as z from 'zod';
import { FreshetError } from '../../core/errors.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { usedOnly } from '../core/param-use.js';
import type { ParamMap } from '../core/params.js';
import { predictorFields } from '../core/shared-params.js';
import { blocksOf } from '../data/examples.js';
import type { VectorRows } from '../data/vectors.js';
import {
  elasticNetParam,
  interceptsOnly,
  LinearEstimator,
  linearFields,
  type LinearSet,
} from '../linear/linear-estimator.js';
import { LinearPredictionModel } from '../linear/linear-model.js';
import { marginsOf } from '../linear/losses.js';
import { MOST_FOR_NORMAL, NormalEquations } from '../linear/normal-equations.js';
import { columnsOf, sumProducts } from '../linear/product-sums.js';
import type { LinearProblem, LinearSolution } from '../linear/solver.js';
import { RegressionSummary, type TrainingHistory, trainingSummary } from '../linear/summaries.js';

const shape = z.strictObject({
  ...predictorFields,
  ...linearFields,
  elasticNetParam,
  solver: z
    .enum(['auto', 'normal', 'l-bfgs'])
    .default('auto')
    .describe(`'auto' solves the normal equations, for up to ${MOST_FOR_NORMAL} features`),
  loss: z.enum(['squaredError', 'huber']).default('squaredError').describe("'huber' resists outliers"),
  epsilon: usedOnly(
    "with loss 'huber'",
    ({ loss }) => loss === 'huber',
    z.number().gt(1).default(1.35).describe('for huber, how many scales from the fit an outlier lies'),
  ),
});

/** The parameters of `LinearRegression`. Its `explainParams()` describes each. */
export type LinearRegressionParams = z.input<typeof shape>;
type Settled = z.output<typeof shape>;

/** Candidates that share their rows share the pass that sets these up. */
const equations = new WeakMap<object, NormalEquations>();

/**
 * Least squares. With s as the label's standard deviation, it minimises half the mean squared error plus
 * regParam × (elasticNetParam × Σ|β| + (1 - elasticNetParam) / 2s × Σβ²), over the coefficients of standardised features.
 */
export class LinearRegression extends LinearEstimator<LinearRegressionModel, Settled> {
  /** @internal */
  protected readonly classifies = false;

  constructor(params?: LinearRegressionParams) {
    super(params, shape);
    const { loss, solver, elasticNetParam: mix } = this.params;
    if (loss === 'huber' && (solver === 'normal' || mix > 0))
      throw this.error("the loss 'huber' works only with the solver 'l-bfgs' and an elasticNetParam of 0");
  }

  /** @internal */
  protected pose(set: LinearSet): LinearProblem | LinearSolution | Promise<LinearSolution> {
    const { labelCol, loss, solver, epsilon, regParam, elasticNetParam: mix } = this.params;
    const { fitIntercept, standardization, maxIter, tol } = this.params;
    const size = set.std.length;
    if (solver === 'normal' && size > MOST_FOR_NORMAL)
      throw new FreshetError(
        `the solver 'normal' takes up to ${MOST_FOR_NORMAL} features, and there are ${size}; use 'l-bfgs'`,
      );
    const isNormal = loss !== 'huber' && solver !== 'l-bfgs' && size <= MOST_FOR_NORMAL;
    // Spark's two solvers differ in this, and so in the strength of a penalty on few rows.
    const kind = isNormal ? 'population' : 'sample';
    const [[mean], [std]] = [set.label.mean, set.label.std(kind)];
    if (std === 0 && (fitIntercept || mean === 0)) {
      set.warn(`column "${labelCol}" is constant, so the model always predicts ${mean}`);
      return interceptsOnly(size, [mean]);
    }
    const spread = std || Math.abs(mean);
    const common = { intercepts: [mean], fitIntercept, standardization, maxIter, tol };
    if (loss === 'huber')
      return {
        ...common,
        loss,
        setting: epsilon,
        curvature: 1 / spread,
        extras: [Math.log(spread)],
        l1: 0,
        l2: regParam,
      };
    const penalty = { l1: regParam * mix, l2: (regParam * (1 - mix)) / spread, standardization };
    if (!isNormal) return { ...common, ...penalty, loss: 'squared', curvature: 1 };
    if (!equations.has(set)) {
      const columns = columnsOf(set, mean);
      equations.set(set, new NormalEquations(columns, [sumProducts(columns, blocksOf(set.store))]));
    }
    return equations.get(set)!.solve(penalty, fitIntercept, { maxIter, tol });
  }

  /** @internal */
  protected modelOf({ theta, extras, objectiveHistory }: LinearSolution): LinearRegressionModel {
    return new LinearRegressionModel(this.params, { theta, extras, objectiveHistory });
  }
}

/** Predicts a weighted sum of the features, as `LinearRegression` fits it. */
export class LinearRegressionModel extends LinearPredictionModel<Settled, LinearSolution> {
  /** @internal */
  constructor(params: LinearRegressionParams, state: LinearSolution) {
    super(params, state, shape);
  }

  /** The scale of the errors that the Huber loss found; else 1. */
  get scale(): number {
    return Math.exp(this.state.extras?.[0] ?? 0);
  }

  /** How the fit went, and how the model does on the rows that it was fitted on. */
  get summary(): RegressionSummary & TrainingHistory {
    return trainingSummary(this);
  }

  /** How the model does on other rows. */
  evaluate(frame: DataFrame, changes?: Partial<Settled> | ParamMap): RegressionSummary {
    if (changes) return this.copy(changes).evaluate(frame);
    return new RegressionSummary(this.transform(frame), this.params);
  }

  /** @internal */
  predictRows(rows: VectorRows): Float64Array {
    return marginsOf(rows, this.state.theta, 1);
  }
}
