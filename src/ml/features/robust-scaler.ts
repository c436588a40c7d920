import * as z from 'zod';
import { FreshetError } from '../../core/errors.js';
import { Vector } from '../../core/vector.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { countWhile } from '../../core/bisect.js';
import type { InputSchema, Kernel } from '../core/kernel.js';
import { oneColumnFields, relativeError } from '../core/shared-params.js';
import { Model } from '../core/stage.js';
import { noValues } from '../data/numbers.js';
import { memoryBudget, scan } from '../data/scan.js';
import { presentVectors } from '../data/vectors.js';
import { FeatureEstimator } from './feature-estimator.js';
import { standardizingKernel } from './scalers.js';

const shape = z.strictObject({
  ...oneColumnFields,
  lower: z.number().gt(0).lt(1).default(0.25).describe('the quantile at which the range begins'),
  upper: z.number().gt(0).lt(1).default(0.75).describe('the quantile at which the range ends'),
  withCentering: z
    .boolean()
    .default(false)
    .describe('whether to subtract the median, which makes the vectors dense'),
  withScaling: z.boolean().default(true).describe('whether to divide by the range'),
  relativeError,
});

/** The parameters of `RobustScaler`. Its `explainParams()` describes each. */
export type RobustScalerParams = z.input<typeof shape>;

type State = Record<'median' | 'range', Float64Array>;

/** Scales each feature by the range between two of its quantiles, which outliers hardly move. One with no range becomes 0, and NaN stays NaN. */
export class RobustScaler extends FeatureEstimator<RobustScalerModel, z.output<typeof shape>> {
  constructor(params: RobustScalerParams) {
    super(params, shape);
    if (this.params.lower >= this.params.upper) throw this.error('lower must be below upper');
  }

  /** @internal */
  protected async learn(frame: DataFrame, schema: InputSchema): Promise<RobustScalerModel> {
    const input = schema.vector(this.params.inputCol);
    // Zeros are only counted, so sparse vectors take room by their entries.
    const entries: number[][] = [];
    let [size, count, room] = [undefined as number | undefined, 0, memoryBudget(frame.session) / 2];
    for await (const rows of scan(frame, [input.name])) {
      const { indices, values, size: own } = presentVectors(rows.data.children[0], input.name, size);
      if (rows.numRows > 0) size = own;
      count += rows.numRows;
      for (let at = 0; at < values.length; at++)
        if (values[at] !== 0) (entries[indices[at]] ??= []).push(values[at]);
      if ((room -= 8 * values.length) < 0)
        throw new FreshetError(
          `the values of "${input.name}" do not fit in the session's memoryLimit; raise it, or fit on frame.sample(fraction)`,
        );
    }
    if (size === undefined) throw noValues(input);
    const [median, range] = [new Float64Array(size), new Float64Array(size)];
    entries.forEach((values, j) => {
      const quantile = quantilesOf(values, count - values.length);
      median[j] = quantile(0.5);
      range[j] = quantile(this.params.upper) - quantile(this.params.lower);
      if (!Number.isFinite(range[j] + median[j]))
        throw new FreshetError(
          `column "${input.name}" has only NaN, or many infinities, in feature ${j}, which so has no range`,
        );
    });
    return new RobustScalerModel(this.params, { median, range });
  }
}

/** Gives the lowest value that at least a fraction of `values` and some zeros do not exceed. It leaves NaN out. */
function quantilesOf(values: readonly number[], zeros: number): (fraction: number) => number {
  const sorted = Float64Array.from(values)
    .filter((value) => !Number.isNaN(value))
    .sort();
  const negatives = countWhile(sorted.length, (at) => sorted[at] < 0);
  return (fraction) => {
    const rank = Math.ceil(fraction * (sorted.length + zeros)) - 1;
    return rank < negatives ? sorted[rank] : rank < negatives + zeros ? 0 : sorted[rank - zeros];
  };
}

/** Rescales each feature by the median and the range that `RobustScaler` found. */
export class RobustScalerModel extends Model<z.output<typeof shape>, State> {
  /** @internal */
  constructor(params: RobustScalerParams, state: State) {
    super(params, state, shape);
  }

  /** Each feature's median. */
  get median(): Vector {
    return Vector.dense(this.state.median);
  }

  /** Each feature's upper quantile less its lower one. */
  get range(): Vector {
    return Vector.dense(this.state.range);
  }

  /** @internal */
  override bind(schema: InputSchema): Kernel {
    const { median, range } = this.state;
    const { withCentering, withScaling } = this.params;
    return standardizingKernel(
      schema,
      this.params,
      withCentering ? median : undefined,
      withScaling ? range : range.map(() => 1),
    );
  }

  /** @internal */
  protected override facts(): Record<string, number> {
    return { numFeatures: this.state.median.length };
  }
}
