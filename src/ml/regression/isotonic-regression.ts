import type { Data, Field } from 'apache-arrow';
import * as z from 'zod';
import { doubleColumn } from '../../core/batch/numbers.js';
import { DOUBLE, field } from '../../core/batch/types.js';
import { countWhile } from '../../core/bisect.js';
import type { Row } from '../../core/batch/batch.js';
import { FreshetError } from '../../core/errors.js';
import { namesOf } from '../../core/names.js';
import { Vector } from '../../core/vector.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { type InputSchema, isNumberLike, isVectorLike, type Kernel } from '../core/kernel.js';
import { featuresCol, predictorFields } from '../core/shared-params.js';
import { Model } from '../core/stage.js';
import { finiteNumbers, weightsOf } from '../data/checks.js';
import { joinDoubles, noValues } from '../data/numbers.js';
import { memoryBudget, scan } from '../data/scan.js';
import { presentVectors } from '../data/vectors.js';
import { FeatureEstimator } from '../features/feature-estimator.js';

const shape = z.strictObject({
  ...predictorFields,
  featuresCol: featuresCol.describe('a column of numbers, or of vectors'),
  isotonic: z.boolean().default(true).describe('whether the prediction rises with the feature, or falls'),
  featureIndex: z.int().min(0).default(0).describe('of a vector, the position of the feature'),
});

/** The parameters of `IsotonicRegression`. Its `explainParams()` describes each. */
export type IsotonicRegressionParams = z.input<typeof shape>;

type Settled = z.output<typeof shape>;
type State = Record<'boundaries' | 'predictions', Float64Array>;

function inputOf({ featuresCol: name, featureIndex }: Settled, schema: InputSchema): Field {
  const input = schema.ofKind(name, (type) => isNumberLike(type) || isVectorLike(type), 'numbers or vectors');
  if (featureIndex > 0 && isNumberLike(input.type))
    throw new FreshetError(
      `featureIndex is for vectors, and column "${input.name}" has numbers; leave it out`,
    );
  return input;
}

function featureOf(data: Data, input: Field, index: number): Float64Array {
  if (isNumberLike(input.type)) return finiteNumbers(data, input);
  const { count, size, starts, indices, values } = presentVectors(data, input.name);
  if (count > 0 && index >= size)
    throw new FreshetError(
      `column "${input.name}" has ${size} features, so none has the featureIndex ${index}; they count from 0`,
    );
  const feature = new Float64Array(count);
  for (let row = 0; row < count; row++)
    for (let at = starts[row]; at < starts[row + 1]; at++)
      if (indices[at] === index) feature[row] = values[at];
  return finiteNumbers(doubleColumn(feature), input);
}

/**
 * Fits the function f of one feature that never falls, or never rises, and has the least Σ w (y - f(x))², by pooling adjacent violators.
 * It is the usual way to turn a classifier's scores into probabilities.
 */
export class IsotonicRegression extends FeatureEstimator<IsotonicRegressionModel, Settled> {
  constructor(params?: IsotonicRegressionParams) {
    super(params, shape);
  }

  /** @internal */
  protected async learn(frame: DataFrame, schema: InputSchema): Promise<IsotonicRegressionModel> {
    const { labelCol, weightCol, featureIndex, isotonic } = this.params;
    const [input, label] = [inputOf(this.params, schema), schema.number(labelCol)];
    const weight = weightCol === undefined ? [] : [schema.number(weightCol)];
    const parts: Float64Array[][] = [[], [], []];
    let room = memoryBudget(frame.session) / 2;
    for await (const rows of scan(frame, namesOf([input, label, ...weight]))) {
      const [features, labels, weights] = rows.data.children;
      parts[0].push(featureOf(features, input, featureIndex));
      parts[1].push(finiteNumbers(labels, label));
      parts[2].push(weights ? weightsOf(weights, weight[0]) : new Float64Array(rows.numRows).fill(1));
      if ((room -= 32 * rows.numRows) < 0)
        throw new FreshetError(
          "the rows do not fit in the session's memoryLimit; raise it, or fit on frame.sample(fraction)",
        );
    }
    const [x, y, w] = parts.map(joinDoubles);
    const pools = poolsOf(x, y, w, isotonic ? 1 : -1);
    if (pools.length === 0) throw noValues(label);
    const points = pools.flatMap(({ first, last, mean }) =>
      (last > first ? [first, last] : [first]).map((at) => [at, mean]),
    );
    const [boundaries, predictions] = [0, 1].map((side) => Float64Array.from(points, (point) => point[side]));
    return new IsotonicRegressionModel(this.params, { boundaries, predictions });
  }
}

/** Rows from the feature `first` to `last` that share one prediction. */
interface Pool {
  first: number;
  last: number;
  mean: number;
  weight: number;
}

/** Pools whose means strictly rise, or with a `direction` of -1 fall. */
function poolsOf(x: Float64Array, y: Float64Array, w: Float64Array, direction: number): Pool[] {
  const order = Int32Array.from(x.keys())
    .filter((row) => w[row] > 0)
    .sort((a, b) => x[a] - x[b] || a - b);
  const pools: Pool[] = [];
  for (let at = 0; at < order.length;) {
    // Rows that tie in the feature must share a prediction, whatever their order.
    const pool = { first: x[order[at]], last: x[order[at]], mean: 0, weight: 0 };
    const absorb = (mean: number, weight: number): void => {
      pool.mean += (mean - pool.mean) * (weight / (pool.weight += weight));
    };
    for (; at < order.length && x[order[at]] === pool.last; at++) absorb(y[order[at]], w[order[at]]);
    while (pools.length > 0 && direction * (pools.at(-1)!.mean - pool.mean) >= 0) {
      const { first, mean, weight } = pools.pop()!;
      pool.first = first;
      absorb(mean, weight);
    }
    pools.push(pool);
  }
  return pools;
}

/** A monotonic function that is linear between its boundaries, and constant beyond them. */
export class IsotonicRegressionModel extends Model<Settled, State> {
  /** @internal */
  constructor(params: IsotonicRegressionParams, state: State) {
    super(params, state, shape);
  }

  /** The values of the feature at which the function bends, in rising order. */
  get boundaries(): Vector {
    return Vector.dense(this.state.boundaries);
  }

  /** The function's value at each boundary. */
  get predictions(): Vector {
    return Vector.dense(this.state.predictions);
  }

  /** The prediction for a value of the feature. Given a row, it gives that row with the prediction. */
  override predict(feature: number): number;
  override predict(row: Row): Row;
  override predict(given: number | Row): number | Row {
    if (typeof given !== 'number') return super.predict(given);
    if (Number.isNaN(given)) throw this.error('the feature is NaN');
    const { boundaries, predictions } = this.state;
    const below = countWhile(boundaries.length, (at) => boundaries[at] <= given) - 1;
    if (below < 0 || below === boundaries.length - 1) return predictions[Math.max(0, below)];
    const share = (given - boundaries[below]) / (boundaries[below + 1] - boundaries[below]);
    return predictions[below] + share * (predictions[below + 1] - predictions[below]);
  }

  /** @internal */
  override bind(schema: InputSchema): Kernel {
    const { predictionCol, featureIndex } = this.params;
    const input = inputOf(this.params, schema);
    if (predictionCol === '') return { inputs: [input], outputs: [], compute: () => [] };
    return {
      inputs: [input],
      outputs: [field(predictionCol, DOUBLE)],
      compute: ([data]) => [
        doubleColumn(featureOf(data, input, featureIndex).map((value) => this.predict(value))),
      ],
    };
  }

  /** @internal */
  protected override facts(): Record<string, number> {
    return { numBoundaries: this.state.boundaries.length };
  }
}
