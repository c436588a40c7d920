import * as z from 'zod';
import { doubleColumn } from '../../core/batch/numbers.js';
import { FreshetError } from '../../core/errors.js';
import { DOUBLE, field } from '../../core/batch/types.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { addScaled } from '../../numeric/lbfgs.js';
import type { InputSchema, Kernel } from '../core/kernel.js';
import type { ParamMap } from '../core/params.js';
import { columnName, maxIter, predictorFields } from '../core/shared-params.js';
import { finiteNumbers } from '../data/checks.js';
import { featureRows, type VectorRows } from '../data/vectors.js';
import { LinkedFamily, LINKS_OF } from '../glm/families.js';
import { irls } from '../glm/irls.js';
import { LINKS, type LinkName } from '../glm/links.js';
import {
  checkLabels,
  GeneralizedLinearRegressionSummary,
  GeneralizedLinearRegressionTrainingSummary,
  type GeneralizedState,
} from '../glm/summary.js';
import { LinearEstimator, linearFields, type LinearSet } from '../linear/linear-estimator.js';
import { LinearPredictionModel } from '../linear/linear-model.js';
import { marginsOf } from '../linear/losses.js';
import { MOST_FOR_NORMAL } from '../linear/normal-equations.js';
import type { LinearSolution } from '../linear/solver.js';

const shape = z
  .strictObject({
    ...predictorFields,
    ...linearFields,
    maxIter: maxIter(25),
    family: z
      .enum(['gaussian', 'binomial', 'poisson', 'gamma', 'tweedie'])
      .default('gaussian')
      .describe('how a label is spread about its mean'),
    link: z
      .enum(Object.keys(LINKS) as LinkName[])
      .optional()
      .describe("the function of the mean that is linear in the features; without it, the family's own"),
    variancePower: z
      .number()
      .refine((power) => power === 0 || power >= 1, 'expected 0, or at least 1')
      .default(0)
      .describe("for 'tweedie', the power of the mean that the variance goes by"),
    linkPower: z
      .number()
      .optional()
      .describe(
        "for 'tweedie', the link's power of the mean, or 0 for its logarithm; without it, 1 - variancePower",
      ),
    offsetCol: columnName
      .optional()
      .describe('a column that is added to the linear predictor, such as the logarithm of an exposure'),
    linkPredictionCol: z.string().optional().describe('the output column of the linear predictor'),
    solver: z.enum(['irls']).default('irls').describe('iteratively reweighted least squares'),
  })
  .omit({ standardization: true, maxBlockSizeInMB: true });

/** The parameters of `GeneralizedLinearRegression`. Its `explainParams()` describes each. */
export type GeneralizedLinearRegressionParams = z.input<typeof shape>;
type Settled = z.output<typeof shape>;

/** A linear model of a function of the label's mean, such as Poisson regression for counts. It maximises the likelihood. */
export class GeneralizedLinearRegression extends LinearEstimator<GeneralizedLinearRegressionModel, Settled> {
  /** @internal */
  protected readonly classifies = false;

  constructor(params?: GeneralizedLinearRegressionParams) {
    super(params, shape);
    const { family, link } = this.params;
    if (family !== 'tweedie' && link && !LINKS_OF[family].includes(link))
      throw this.error(`family '${family}' takes the links ${LINKS_OF[family].join(', ')}, and not ${link}`);
  }

  /** @internal */
  protected override get extraCol(): string | undefined {
    return this.params.offsetCol;
  }

  /** @internal */
  protected async pose(set: LinearSet): Promise<LinearSolution & GeneralizedState> {
    const { params } = this;
    const { family, featuresCol, labelCol, maxIter } = params;
    // These are no errors, since one grid may hold several families.
    if (family === 'tweedie' && params.link) set.warn("family 'tweedie' ignores link; set linkPower");
    if (family !== 'tweedie' && (params.variancePower !== 0 || params.linkPower !== undefined))
      set.warn("only family 'tweedie' uses variancePower and linkPower");
    const varying = set.std.filter((one) => one > 0).length;
    if (varying > MOST_FOR_NORMAL)
      throw new FreshetError(
        `column "${featuresCol}" has ${varying} features that vary, and it takes up to ${MOST_FOR_NORMAL}; use fewer, or LinearRegression or LogisticRegression`,
      );
    checkLabels(set.store, new LinkedFamily(params), params);
    const fit = await irls(set, set.label.mean[0], params, set.threads);
    if (set.label.min[0] === set.label.max[0])
      set.warn(`column "${labelCol}" is constant, so there is nothing to explain`);
    else if (!fit.converged)
      set.warn(
        `it has not converged in ${maxIter} iterations; raise maxIter, or set regParam if some features predict column "${labelCol}" perfectly`,
      );
    return { ...fit, rank: varying + Number(params.fitIntercept), objectiveHistory: [] };
  }

  /** @internal */
  protected modelOf(solution: LinearSolution & GeneralizedState): GeneralizedLinearRegressionModel {
    return new GeneralizedLinearRegressionModel(this.params, solution);
  }
}

/** It predicts the mean. For a bare vector of features, the offset is 0. */
export class GeneralizedLinearRegressionModel extends LinearPredictionModel<Settled, GeneralizedState> {
  /** @internal */
  readonly distribution = new LinkedFamily(this.params);

  /** @internal */
  constructor(params: GeneralizedLinearRegressionParams, state: GeneralizedState) {
    super(params, state, shape);
  }

  /** The tests of its coefficients, and how it does on the rows that it was fitted on. */
  get summary(): GeneralizedLinearRegressionTrainingSummary {
    return new GeneralizedLinearRegressionTrainingSummary(this, this.trainingRows());
  }

  /** How the model does on other rows. */
  evaluate(frame: DataFrame, changes?: Partial<Settled> | ParamMap): GeneralizedLinearRegressionSummary {
    if (changes) return this.copy(changes).evaluate(frame);
    return new GeneralizedLinearRegressionSummary(this, this.beginOn(frame));
  }

  /** @internal */
  predictRows(rows: VectorRows): Float64Array {
    return this.meansAt(marginsOf(rows, this.state.theta, 1));
  }

  /** @internal */
  override bind(input: InputSchema): Kernel {
    const { featuresCol, offsetCol, linkPredictionCol, predictionCol } = this.params;
    const inputs = [input.vector(featuresCol), ...(offsetCol ? [input.number(offsetCol)] : [])];
    const names = [linkPredictionCol, predictionCol];
    return {
      inputs,
      outputs: names.flatMap((name) => (name ? field(name, DOUBLE) : [])),
      compute: ([features, offsets]) => {
        const etas = marginsOf(featureRows(features, inputs[0], this.numFeatures), this.state.theta, 1);
        if (offsets) addScaled(etas, 1, finiteNumbers(offsets, inputs[1]));
        return [etas, this.meansAt(etas)].filter((_, at) => names[at]).map((values) => doubleColumn(values));
      },
    };
  }

  private meansAt(etas: Float64Array): Float64Array {
    return etas.map((eta) => this.distribution.fitted(eta));
  }
}
