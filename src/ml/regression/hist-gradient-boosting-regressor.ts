import type { Data, Field } from 'apache-arrow';
import * as z from 'zod';
import { doubleColumn } from '../../core/batch/numbers.js';
import { DOUBLE, field } from '../../core/batch/types.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { usedOnly } from '../core/param-use.js';
import { Estimator } from '../core/stage.js';
import { requireSquares } from '../trees/fit-trees.js';
import { fitHistogramBoosting, type HistogramState } from '../trees/histogram/fit.js';
import { quantileLoss, squaredLoss } from '../trees/histogram/losses.js';
import { HistGradientBoostingModel } from '../trees/histogram/model.js';
import { checkHistogramParams, histogramFields } from '../trees/histogram/params.js';

const shape = z.strictObject({
  ...histogramFields,
  lossType: z
    .enum(['squared', 'absolute', 'quantile'])
    .default('squared')
    .describe(
      "the loss that the trees lower: 'squared' for the mean, 'absolute' for the median, or 'quantile'",
    ),
  quantile: usedOnly(
    "with lossType 'quantile'",
    (params) => params.lossType === 'quantile',
    z
      .number()
      .gt(0)
      .lt(1)
      .default(0.5)
      .describe('the share of the labels that should lie below the prediction'),
  ),
});

/** The parameters of `HistGradientBoostingRegressor`. Its `explainParams()` describes each. */
export type HistGradientBoostingRegressorParams = z.input<typeof shape>;
type Settled = z.output<typeof shape>;

/** Gradient-boosted trees for the mean or a quantile of a number, grown leaf by leaf on raw columns. */
export class HistGradientBoostingRegressor extends Estimator<HistGradientBoostingRegressionModel, Settled> {
  constructor(params?: HistGradientBoostingRegressorParams) {
    super(params, shape);
    checkHistogramParams(this);
  }

  /** @internal */
  protected override async train(frame: DataFrame): Promise<HistGradientBoostingRegressionModel> {
    const { lossType, quantile } = this.params;
    const state = await fitHistogramBoosting(this, frame, (targets, label) => {
      requireSquares(targets.labels, label.name);
      if (lossType === 'squared') return squaredLoss(targets);
      return quantileLoss(targets, lossType === 'absolute' ? 0.5 : quantile);
    });
    return new HistGradientBoostingRegressionModel(this.params, state);
  }
}

/** Boosted trees that predict a number, as `HistGradientBoostingRegressor` fits them. */
export class HistGradientBoostingRegressionModel extends HistGradientBoostingModel<Settled> {
  /** @internal */
  constructor(params: HistGradientBoostingRegressorParams, state: HistogramState) {
    super(params, state, shape);
  }

  /** @internal */
  protected outputFields(): Field[] {
    return [field(this.params.predictionCol, DOUBLE)];
  }

  /** @internal */
  protected outputColumns(scores: Float64Array): Data[] {
    return [doubleColumn(scores)];
  }
}
