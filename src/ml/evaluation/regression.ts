import * as z from 'zod';
import { FreshetError } from '../../core/errors.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { usedOnly } from '../core/param-use.js';
import { labelCol, predictionsToJudge, weightCol } from '../core/shared-params.js';
import { finiteNumbers } from '../data/checks.js';
import { ColumnEvaluator } from './evaluator.js';
import { judgedRows } from './judged-rows.js';

const shape = z.strictObject({
  predictionCol: predictionsToJudge,
  labelCol,
  weightCol,
  metricName: z.enum(['rmse', 'mse', 'r2', 'mae', 'var']).default('rmse').describe('the figure to give'),
  throughOrigin: usedOnly(
    "with metricName 'r2'",
    ({ metricName }) => metricName === 'r2',
    z.boolean().default(false).describe("whether r2 compares with predicting 0, and not the labels' mean"),
  ),
});

/** The parameters of `RegressionEvaluator`. Its `explainParams()` describes each. */
export type RegressionEvaluatorParams = z.input<typeof shape>;
type Settled = z.output<typeof shape>;

/** The error of numeric predictions, or the share of the variance that they explain. */
export class RegressionEvaluator extends ColumnEvaluator<Settled> {
  constructor(params?: RegressionEvaluatorParams) {
    super(params, shape);
  }

  /** @internal */
  protected async measure(frame: DataFrame): Promise<number> {
    const { metricName, labelCol } = this.params;
    const figure = (await regressionFigures(frame, this.params))[metricName];
    if (metricName === 'r2' && !Number.isFinite(figure))
      throw new FreshetError(`column "${labelCol}" is constant, so r2 is not defined; use rmse`);
    return figure;
  }

  override isLargerBetter(): boolean {
    return this.params.metricName === 'r2' || this.params.metricName === 'var';
  }
}

/** Every figure, in one pass. */
export async function regressionFigures(
  frame: DataFrame,
  params: Omit<Settled, 'metricName'>,
): Promise<Record<Settled['metricName'], number>> {
  let [total, squares, absolutes] = [0, 0, 0];
  // Labels and predictions are summed as distances from the first label, so that a large mean cancels no digits.
  let origin: number | undefined;
  let [labelSum, labelSquares, predictionSum, predictionSquares] = [0, 0, 0, 0];
  for await (const rows of judgedRows(frame, params, (schema) => schema.number(params.predictionCol))) {
    const predictions = finiteNumbers(rows.outputs, rows.column);
    origin ??= rows.labels[0];
    for (let row = 0; row < predictions.length; row++) {
      const weight = rows.weights[row];
      const error = predictions[row] - rows.labels[row];
      const label = rows.labels[row] - origin;
      total += weight;
      squares += weight * error ** 2;
      absolutes += weight * Math.abs(error);
      labelSum += weight * label;
      labelSquares += weight * label ** 2;
      predictionSum += weight * (label + error);
      predictionSquares += weight * (label + error) ** 2;
    }
  }
  const [mse, mean] = [squares / total, labelSum / total];
  const variance = labelSquares / total - mean ** 2;
  return {
    mse,
    rmse: Math.sqrt(mse),
    mae: absolutes / total,
    r2: 1 - mse / (params.throughOrigin ? variance + (mean + origin!) ** 2 : variance),
    var: (predictionSquares - 2 * mean * predictionSum) / total + mean ** 2,
  };
}
