import type { Data } from 'apache-arrow';
import * as z from 'zod';
import { validityOf } from '../../core/batch/layout.js';
import { doubleColumn, toDoubles } from '../../core/batch/numbers.js';
import { FreshetError } from '../../core/errors.js';
import { floatText } from '../../core/float-text.js';
import { annotatedField } from '../../core/batch/metadata.js';
import { DOUBLE } from '../../core/batch/types.js';
import type { DataFrame } from '../../frame/data-frame.js';
import type { InputSchema, Kernel } from '../core/kernel.js';
import { usedOnly } from '../core/param-use.js';
import { columnPairFields, columnPairs, handleInvalid, relativeError } from '../core/shared-params.js';
import { Transformer } from '../core/stage.js';
import { quantileOf, sortedValues } from '../data/numbers.js';
import { FeatureEstimator } from './feature-estimator.js';

const bucketFields = {
  ...columnPairFields,
  handleInvalid: handleInvalid.describe("for NaN: 'error', 'skip' the row, or 'keep' it in one more bucket"),
};

const splitsOption = z
  .array(z.custom<number>((value) => typeof value === 'number', 'expected a number'))
  .refine(
    (splits) => splits.length > 2 && splits.every((split, at) => at === 0 || split > splits[at - 1]),
    'expected three or more rising numbers',
  )
  .readonly();

const bucketizerShape = z.strictObject({
  ...bucketFields,
  splits: splitsOption
    .optional()
    .describe('the edges; a bucket holds its lower one, and the last holds both'),
  splitsArray: z.array(splitsOption).readonly().optional().describe('the edges for each of inputCols'),
});

/** The parameters of `Bucketizer`. Its `explainParams()` describes each. */
export type BucketizerParams = z.input<typeof bucketizerShape>;

/** Turns numbers into the indices of the buckets that they fall in, as a categorical column. A null stays null. */
export class Bucketizer extends Transformer<z.output<typeof bucketizerShape>> {
  constructor(params: BucketizerParams) {
    super(params, bucketizerShape);
    const { splits, splitsArray } = this.params;
    if ((splits && splitsArray) || this.edges.length !== columnPairs(this.params, 'Bucketizer').length)
      throw this.error('give splits for one column, or splitsArray with a list for each');
  }

  /** @internal */
  override bind(schema: InputSchema): Kernel {
    const { edges } = this;
    const { handleInvalid: policy } = this.params;
    const pairs = columnPairs(this.params, 'Bucketizer');
    const inputs = pairs.map(({ input }) => schema.number(input));
    return {
      inputs,
      outputs: pairs.map(({ output }, c) => {
        const labels = edges[c]
          .slice(1)
          .map((upper, at) => `${floatText(edges[c][at])}, ${floatText(upper)}`);
        if (policy === 'keep') labels.push('NaN');
        return annotatedField(output, DOUBLE, { categories: labels.length, labels });
      }),
      skips: policy === 'skip',
      compute: (columns) => columns.map((data, c) => bucketed(data, inputs[c].name, edges[c], policy)),
    };
  }

  private get edges(): readonly (readonly number[])[] {
    const { splits, splitsArray = [] } = this.params;
    return splits ? [splits] : splitsArray;
  }
}

function bucketed(data: Data, name: string, splits: readonly number[], policy: string): Data {
  const values = toDoubles(data);
  const valid = validityOf(data) ?? new Uint8Array(values.length).fill(1);
  const buckets = new Float64Array(values.length);
  const count = splits.length - 1;
  for (let row = 0; row < values.length; row++) {
    const value = values[row];
    if (valid[row] === 0) continue;
    if (Number.isNaN(value)) {
      if (policy === 'error')
        throw new FreshetError(`column "${name}" has NaN; set handleInvalid to 'keep' or 'skip'`);
      if (policy === 'skip') valid[row] = 0;
      buckets[row] = count;
      continue;
    }
    if (value < splits[0] || value > splits[count])
      throw new FreshetError(
        `column "${name}" has ${value}, which is outside the splits; begin them with -Infinity and end them with Infinity`,
      );
    let low = 0;
    for (let high = count - 1; low < high;) {
      const middle = (low + high + 1) >> 1;
      if (splits[middle] <= value) low = middle;
      else high = middle - 1;
    }
    buckets[row] = low;
  }
  return doubleColumn(buckets, valid);
}

const numBuckets = z.int().min(2);

const discretizerShape = z.strictObject({
  ...bucketFields,
  numBuckets: usedOnly(
    'without numBucketsArray',
    ({ numBucketsArray }) => !numBucketsArray,
    numBuckets.default(2).describe('the most buckets; equal values can make them fewer'),
  ),
  numBucketsArray: z.array(numBuckets).readonly().optional().describe('the same for each of inputCols'),
  relativeError,
});

/** The parameters of `QuantileDiscretizer`. Its `explainParams()` describes each. */
export type QuantileDiscretizerParams = z.input<typeof discretizerShape>;

/** Learns a `Bucketizer` whose buckets hold about equally many rows. */
export class QuantileDiscretizer extends FeatureEstimator<Bucketizer, z.output<typeof discretizerShape>> {
  constructor(params: QuantileDiscretizerParams) {
    super(params, discretizerShape);
    const { length } = columnPairs(this.params, 'QuantileDiscretizer');
    if ((this.params.numBucketsArray?.length ?? length) !== length)
      throw this.error('numBucketsArray must have a number for each input column');
  }

  /** @internal */
  protected async learn(frame: DataFrame, schema: InputSchema): Promise<Bucketizer> {
    const { inputCol, outputCol, inputCols, outputCols, handleInvalid, numBuckets, numBucketsArray } =
      this.params;
    const inputs = columnPairs(this.params, 'QuantileDiscretizer').map(({ input }) => schema.number(input));
    const splitsArray = (await sortedValues(frame, inputs)).map((sorted, c) => {
      const count = numBucketsArray?.[c] ?? numBuckets;
      const inner = Array.from({ length: count - 1 }, (_, at) => quantileOf(sorted, (at + 1) / count));
      return [...new Set([-Infinity, ...inner, Infinity])];
    });
    const columns = inputCol
      ? { inputCol, outputCol, splits: splitsArray[0] }
      : { inputCols, outputCols, splitsArray };
    return new Bucketizer({ ...columns, handleInvalid });
  }
}
