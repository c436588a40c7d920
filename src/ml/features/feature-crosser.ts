import * as z from 'zod';
import { categoryCodes } from '../../core/batch/codes.js';
import { annotatedField, metadataOf } from '../../core/batch/metadata.js';
import { requireNamed } from '../../core/names.js';
import { childrenOf, isNumeric, VECTOR } from '../../core/batch/types.js';
import { singleEntries } from '../../numeric/csr.js';
import { hashOfNumber } from '../../numeric/murmur3.js';
import type { InputSchema, Kernel } from '../core/kernel.js';
import { columnName, inputCols, oneColumnFields, hashedSize } from '../core/shared-params.js';
import { Transformer } from '../core/stage.js';
import { sparseColumn } from '../data/vectors.js';

const shape = z.strictObject({
  inputCols: inputCols
    .refine((names) => names.length > 1, 'needs two columns or more')
    .describe('the columns to cross'),
  outputCol: oneColumnFields.outputCol,
  categoricalCols: z
    .array(columnName)
    .readonly()
    .default([])
    .describe('numeric input columns whose values are categories'),
  numFeatures: hashedSize(2 ** 16),
});

/** The parameters of `FeatureCrosser`. Its `explainParams()` describes each. */
export type FeatureCrosserParams = z.input<typeof shape>;

/**
 * A feature for each combination of values, so that a linear model can learn, say, each airport's own morning. The vector
 * has one entry: the product of the numbers, at the hash of the categories. With a null or NaN it has none.
 */
export class FeatureCrosser extends Transformer<z.output<typeof shape>> {
  constructor(params: FeatureCrosserParams) {
    super(params, shape);
  }

  /** @internal */
  override bind(schema: InputSchema): Kernel {
    const { outputCol, categoricalCols, numFeatures: size } = this.params;
    const inputs = this.params.inputCols.map((name) =>
      schema.ofKind(name, (type) => childrenOf(type).length === 0, 'numbers or categories'),
    );
    const named = categoricalCols.map((name) => requireNamed(inputs, name, 'input column'));
    const isCategory = inputs.map(
      (input) =>
        !isNumeric(input.type) || named.includes(input) || metadataOf(input).categories !== undefined,
    );
    return {
      inputs,
      outputs: [annotatedField(outputCol, VECTOR, { size })],
      compute(columns, count) {
        const [hashes, values] = [new Int32Array(count), new Float64Array(count).fill(1)];
        columns.map(categoryCodes).forEach((codes, c) => {
          for (let row = 0; row < count; row++) {
            if (isCategory[c] && !Number.isNaN(codes[row]))
              hashes[row] = hashOfNumber(codes[row], hashes[row] + 1);
            else values[row] *= codes[row];
          }
        });
        const indices = hashes.map((hash, row) => (Number.isFinite(values[row]) ? (hash >>> 0) % size : -1));
        return [sparseColumn({ count, size, ...singleEntries(indices, values) })];
      },
    };
  }
}
