import type { Data, Field } from 'apache-arrow';
import * as z from 'zod';
import { FreshetError } from '../../core/errors.js';
import { annotatedField, metadataOf } from '../../core/batch/metadata.js';
import { VECTOR } from '../../core/batch/types.js';
import { Vector } from '../../core/vector.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { Moments } from '../../numeric/moments.js';
import type { InputSchema, Kernel } from '../core/kernel.js';
import { oneColumnFields } from '../core/shared-params.js';
import { Model } from '../core/stage.js';
import { noValues } from '../data/numbers.js';
import { scan } from '../data/scan.js';
import {
  compactColumn,
  denseColumn,
  denseValues,
  featureRows,
  mixedColumn,
  presentVectors,
  sparseRowsOf,
  type StoredRows,
  type VectorRows,
} from '../data/vectors.js';
import { FeatureEstimator } from './feature-estimator.js';
import { asRescaled } from './vector-kernel.js';

async function momentsOf(
  frame: DataFrame,
  input: Field,
  read: (data: Data, size?: number) => VectorRows,
): Promise<Moments> {
  let moments: Moments | undefined;
  for await (const rows of scan(frame, [input.name])) {
    const vectors = read(rows.data.children[0], moments?.mean.length);
    (moments ??= new Moments(vectors.size)).add(vectors);
  }
  if (!moments) throw noValues(input);
  return moments;
}

/** Unlike `vectorKernel`, it lets NaN through. */
function scalingKernel(
  schema: InputSchema,
  { inputCol, outputCol }: { inputCol: string; outputCol: string },
  size: number,
  scale: (rows: StoredRows) => Data,
): Kernel {
  const input = schema.vector(inputCol);
  return {
    inputs: [input],
    outputs: [annotatedField(outputCol, VECTOR, asRescaled({ ...metadataOf(input), size }))],
    compute: ([data]) => [scale(presentVectors(data, input.name, size))],
  };
}

/** Takes each feature's centre from it, if there are any, and divides it by its spread. One with no spread becomes 0. */
export function standardizingKernel(
  schema: InputSchema,
  columns: { inputCol: string; outputCol: string },
  centres: Float64Array | undefined,
  spreads: Float64Array,
): Kernel {
  const size = spreads.length;
  const factors = spreads.map((own) => (own === 0 ? 0 : 1 / own));
  return scalingKernel(schema, columns, size, (rows) => {
    if (!centres) {
      const values = new Float64Array(rows.values.length);
      for (let at = 0; at < values.length; at++) values[at] = rows.values[at] * factors[rows.indices[at]];
      return mixedColumn({ ...rows, values }, rows.isSparse);
    }
    const whole = denseValues(rows);
    for (let at = 0; at < whole.length;)
      for (let j = 0; j < size; j++, at++) whole[at] = (whole[at] - centres[j]) * factors[j];
    return denseColumn(whole, rows.count, size);
  });
}

const standardShape = z.strictObject({
  ...oneColumnFields,
  withMean: z
    .boolean()
    .default(false)
    .describe('whether to subtract the mean, which makes the vectors dense'),
  withStd: z.boolean().default(true).describe('whether to divide by the standard deviation'),
});

/** The parameters of `StandardScaler`. Its `explainParams()` describes each. */
export type StandardScalerParams = z.input<typeof standardShape>;

/** Scales each feature to a sample standard deviation of 1. A constant one becomes 0. */
export class StandardScaler extends FeatureEstimator<StandardScalerModel, z.output<typeof standardShape>> {
  constructor(params: StandardScalerParams) {
    super(params, standardShape);
  }

  /** @internal */
  protected async learn(frame: DataFrame, schema: InputSchema): Promise<StandardScalerModel> {
    const input = schema.vector(this.params.inputCol);
    const moments = await momentsOf(frame, input, (data, size) => featureRows(data, input, size));
    return new StandardScalerModel(this.params, { mean: moments.mean, std: moments.std('sample') });
  }
}

/** Rescales each feature by the mean and the deviation that `StandardScaler` found. */
export class StandardScalerModel extends Model<
  z.output<typeof standardShape>,
  Record<'mean' | 'std', Float64Array>
> {
  /** @internal */
  constructor(params: StandardScalerParams, state: Record<'mean' | 'std', Float64Array>) {
    super(params, state, standardShape);
  }

  /** Each feature's mean. */
  get mean(): Vector {
    return Vector.dense(this.state.mean);
  }

  /** Each feature's sample standard deviation. */
  get std(): Vector {
    return Vector.dense(this.state.std);
  }

  /** @internal */
  override bind(schema: InputSchema): Kernel {
    const { mean, std } = this.state;
    const { withMean, withStd } = this.params;
    return standardizingKernel(
      schema,
      this.params,
      withMean ? mean : undefined,
      withStd ? std : std.map(() => 1),
    );
  }

  /** @internal */
  protected override facts(): Record<string, number> {
    return { numFeatures: this.state.mean.length };
  }
}

const rangeShape = z.strictObject({
  ...oneColumnFields,
  min: z.number().default(0).describe("what a feature's lowest value becomes"),
  max: z.number().default(1).describe("what a feature's highest value becomes"),
});

/** The parameters of `MinMaxScaler`. Its `explainParams()` describes each. */
export type MinMaxScalerParams = z.input<typeof rangeShape>;

/** Maps each feature's range onto one from `min` to `max`. A constant one goes to the middle, and NaN stays NaN. */
export class MinMaxScaler extends FeatureEstimator<MinMaxScalerModel, z.output<typeof rangeShape>> {
  constructor(params: MinMaxScalerParams) {
    super(params, rangeShape);
    if (this.params.min >= this.params.max) throw this.error('min must be below max');
  }

  /** @internal */
  protected async learn(frame: DataFrame, schema: InputSchema): Promise<MinMaxScalerModel> {
    const input = schema.vector(this.params.inputCol);
    const { min, max } = await momentsOf(frame, input, (data, size) =>
      presentVectors(data, input.name, size),
    );
    const unbounded = min.findIndex((low, j) => !Number.isFinite(max[j] - low));
    if (unbounded >= 0)
      throw new FreshetError(
        `column "${input.name}" has an infinity, or only NaN, in feature ${unbounded}, which so has no range`,
      );
    return new MinMaxScalerModel(this.params, { min, max });
  }
}

/** Rescales each feature from the range that `MinMaxScaler` found. */
export class MinMaxScalerModel extends Model<
  z.output<typeof rangeShape>,
  Record<'min' | 'max', Float64Array>
> {
  /** @internal */
  constructor(params: MinMaxScalerParams, state: Record<'min' | 'max', Float64Array>) {
    super(params, state, rangeShape);
  }

  /** Each feature's lowest value in the rows that it was fitted on. */
  get originalMin(): Vector {
    return Vector.dense(this.state.min);
  }

  /** Each feature's highest value in the rows that it was fitted on. */
  get originalMax(): Vector {
    return Vector.dense(this.state.max);
  }

  /** @internal */
  override bind(schema: InputSchema): Kernel {
    const { min: lows, max: highs } = this.state;
    const { min, max } = this.params;
    const size = lows.length;
    const factors = lows.map((low, j) => (highs[j] === low ? 0 : (max - min) / (highs[j] - low)));
    const bases = factors.map((factor) => (factor === 0 ? (min + max) / 2 : min));
    return scalingKernel(schema, this.params, size, (rows) => {
      const whole = denseValues(rows);
      for (let at = 0; at < whole.length;)
        for (let j = 0; j < size; j++, at++) whole[at] = (whole[at] - lows[j]) * factors[j] + bases[j];
      return compactColumn(sparseRowsOf(whole, rows.count, size));
    });
  }

  /** @internal */
  protected override facts(): Record<string, number> {
    return { numFeatures: this.state.min.length };
  }
}
