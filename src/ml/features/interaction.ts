import type { Data, Field } from 'apache-arrow';
import * as z from 'zod';
import {
  annotatedField,
  type Attribute,
  type ColumnMetadata,
  metadataOf,
} from '../../core/batch/metadata.js';
import { toDoubles } from '../../core/batch/numbers.js';
import { VECTOR } from '../../core/batch/types.js';
import { FreshetError } from '../../core/errors.js';
import { type InputSchema, isNumberLike, isVectorLike, type Kernel } from '../core/kernel.js';
import { inputCols, oneColumnFields } from '../core/shared-params.js';
import { Transformer } from '../core/stage.js';
import {
  compactColumn,
  MOST_DESCRIBED,
  presentVectors,
  sparseRowsOf,
  type VectorRows,
} from '../data/vectors.js';
import { LONGEST_VECTOR, MOST_PRODUCTS } from './vector-kernel.js';

const shape = z.strictObject({
  inputCols: inputCols.describe('columns of numbers, booleans and vectors'),
  outputCol: oneColumnFields.outputCol,
});

/** The parameters of `Interaction`. Its `explainParams()` describes each. */
export type InteractionParams = z.input<typeof shape>;

/**
 * Gives every product of one feature from each column, with the last column's varying fastest: (a) and (x, y) become (ax, ay).
 * A categorical feature, such as a `StringIndexer`'s, first becomes one feature for each of its categories.
 */
export class Interaction extends Transformer<z.output<typeof shape>> {
  constructor(params: InteractionParams) {
    super(params, shape);
  }

  /** @internal */
  override bind(schema: InputSchema): Kernel {
    const inputs = this.params.inputCols.map((name) =>
      schema.ofKind(name, (type) => isNumberLike(type) || isVectorLike(type), 'numbers or vectors'),
    );
    return {
      inputs,
      outputs: [annotatedField(this.params.outputCol, VECTOR, describe(inputs))],
      compute: (columns) => [
        compactColumn(columns.map((data, c) => encoded(data, inputs[c])).reduce(products)),
      ],
    };
  }
}

function attributesOf(input: Field): readonly Attribute[] | undefined {
  const metadata = metadataOf(input);
  return isNumberLike(input.type) ? [metadata] : metadata.features;
}

function sizeOfProduct(a: number, b: number): number {
  if (a * b > LONGEST_VECTOR)
    throw new FreshetError(
      'the columns have more products than a vector can hold; use fewer features, or FeatureCrosser',
    );
  return a * b;
}

function describe(inputs: readonly Field[]): ColumnMetadata {
  const sizes = inputs.map(
    (input) =>
      attributesOf(input)?.reduce((sum, { categories = 1 }) => sum + categories, 0) ?? metadataOf(input).size,
  );
  if (sizes.includes(undefined)) return {};
  const size = (sizes as number[]).reduce(sizeOfProduct);
  if (size > MOST_DESCRIBED) return { size };
  const names = inputs.map((input, c) =>
    (attributesOf(input) ?? new Array<Attribute>(sizes[c]!).fill({})).flatMap(
      ({ name, categories, labels }, at) => {
        const own = isNumberLike(input.type) ? input.name : `${input.name}_${name ?? at}`;
        return categories === undefined
          ? own
          : Array.from({ length: categories }, (_, n) => `${own}_${labels?.[n] ?? n}`);
      },
    ),
  );
  const joined = names.reduce((left, right) => left.flatMap((a) => right.map((b) => `${a}:${b}`)));
  return { size, features: joined.map((name) => ({ name })) };
}

/** A column as vectors with no zeros, in which each categorical feature is one-hot. */
function encoded(data: Data, input: Field): VectorRows {
  const { length: count, nullCount } = data;
  if (nullCount > 0) throw new FreshetError(`column "${input.name}" has a null; use dropna or Imputer`);
  const rows = isNumberLike(input.type)
    ? sparseRowsOf(toDoubles(data), count, 1)
    : presentVectors(data, input.name, metadataOf(input).size);
  const attributes = attributesOf(input) ?? [];
  const categorical = attributes.flatMap(({ categories }, j) => (categories === undefined ? [] : j));
  let size = 0;
  const firsts = attributes.map(({ categories = 1 }) => (size += categories) - categories);
  const most = rows.values.length + count * categorical.length;
  const [starts, indices, values] = [new Int32Array(count + 1), new Int32Array(most), new Float64Array(most)];
  let end = 0;
  const put = (j: number, value: number): void => {
    const categories = attributes.at(j)?.categories;
    if (categories !== undefined && !(Number.isInteger(value) && value >= 0 && value < categories))
      throw new FreshetError(`column "${input.name}" has ${value} in a feature of ${categories} categories`);
    if (categories === undefined && value === 0) return;
    indices[end] = (firsts.at(j) ?? j) + (categories === undefined ? 0 : value);
    values[end++] = categories === undefined ? value : 1;
  };
  for (let row = 0; row < count; starts[++row] = end) {
    // A categorical feature with no entry is in its first category.
    let next = 0;
    for (let at = rows.starts[row]; at < rows.starts[row + 1]; at++) {
      const j = rows.indices[at];
      for (; next < categorical.length && categorical[next] <= j; next++)
        if (categorical[next] < j) put(categorical[next], 0);
      put(j, rows.values[at]);
    }
    for (; next < categorical.length; next++) put(categorical[next], 0);
  }
  return { count, size: size || rows.size, starts, indices, values };
}

function products(left: VectorRows, right: VectorRows): VectorRows {
  const { count } = left;
  const size = sizeOfProduct(left.size, right.size);
  const starts = new Int32Array(count + 1);
  for (let row = 0; row < count; row++) {
    const end =
      starts[row] + (left.starts[row + 1] - left.starts[row]) * (right.starts[row + 1] - right.starts[row]);
    if (end > MOST_PRODUCTS)
      throw new FreshetError('the columns have too many products to hold; use fewer features');
    starts[row + 1] = end;
  }
  const [indices, values] = [new Int32Array(starts[count]), new Float64Array(starts[count])];
  for (let row = 0, end = 0; row < count; row++) {
    for (let a = left.starts[row]; a < left.starts[row + 1]; a++) {
      for (let b = right.starts[row]; b < right.starts[row + 1]; b++) {
        indices[end] = left.indices[a] * right.size + right.indices[b];
        values[end++] = left.values[a] * right.values[b];
      }
    }
  }
  return { count, size, starts, indices, values };
}
