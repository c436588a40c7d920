import { type Data, DataType, type Field, type RecordBatch } from 'apache-arrow';
import { z } from 'zod';
import { batchFrom, column } from '../../core/batch.js';
import { validityOf } from '../../core/columns/layout.js';
import { toDoubles } from '../../core/columns/numbers.js';
import { copyBytes } from '../../core/columns/reshape.js';
import { toText } from '../../core/columns/to-text.js';
import { FreshetError } from '../../core/errors.js';
import { annotatedField } from '../../core/metadata.js';
import { requireNamed, sameName, unknownName } from '../../core/names.js';
import { isNumeric, isText, typeName, VECTOR } from '../../core/types.js';
import { type EntryColumn, sortEntries, type SparseRows, sparseRows } from '../../numeric/csr.js';
import { murmur3 } from '../../numeric/murmur3.js';
import type { InputSchema, Kernel } from '../core/kernel.js';
import { columnName, inputCols } from '../core/shared-params.js';
import { Transformer } from '../core/stage.js';
import { sparseColumn } from '../data/vectors.js';

const shape = z.strictObject({
  inputCols: inputCols.describe('columns of text, booleans and numbers'),
  outputCol: columnName.default('features').describe('the output column'),
  categoricalCols: z
    .array(columnName)
    .readonly()
    .default([])
    .describe('numeric input columns whose values are categories, such as the hour of the day'),
  numFeatures: z
    .int()
    .min(1)
    .max(2 ** 26)
    .default(2 ** 18)
    .describe('the length of the vector'),
});

export type FeatureHasherParams = z.input<typeof shape>;

const SEED = 42;

/**
 * The hashing trick, with the same indices as Spark's. A number lands at the hash of its column's name, with its value.
 * Text, a flag or a category lands at the hash of `name=value`, with the value 1. Nulls, NaN and infinities are left out.
 */
export class FeatureHasher extends Transformer<z.output<typeof shape>> {
  constructor(params: FeatureHasherParams) {
    super(params, shape);
    const { inputCols, categoricalCols } = this.params;
    const stray = categoricalCols.find((name) => !inputCols.some((input) => sameName(input, name)));
    if (stray)
      throw new FreshetError(
        `FeatureHasher: categoricalCols: ${unknownName('input column', stray, inputCols)}`,
      );
  }

  /** @internal */
  override bind(schema: InputSchema): Kernel {
    const inputs = this.params.inputCols.map((name) => schema.any(name));
    const { outputCol: name, numFeatures: size } = this.params;
    const compute = this.over(inputs);
    return {
      inputs,
      outputs: [annotatedField(name, VECTOR, { size })],
      compute: (columns, count) => [
        sparseColumn({ count, size, ...sortEntries(compute(batchFrom(inputs, columns, count))) }),
      ],
    };
  }

  /** @internal Gives each row's entries in the order of the columns. */
  over(input: readonly Field[]): (rows: RecordBatch) => SparseRows {
    const { inputCols, categoricalCols, numFeatures } = this.params;
    const columns = inputCols.map((wanted) => {
      const { name, type } = requireNamed(input, wanted);
      if (!isNumeric(type) && !isText(type) && !DataType.isBool(type)) {
        throw new FreshetError(
          `FeatureHasher: column "${name}" is of type ${typeName(type)}; derive a number or text from it, such as hour(${name})`,
        );
      }
      return {
        name,
        isCategory: !isNumeric(type) || categoricalCols.some((other) => sameName(other, name)),
      };
    });
    return (rows) =>
      sparseRows(
        columns.map(({ name, isCategory }) =>
          (isCategory ? hashCategories : hashNumbers)(name, column(rows, name), numFeatures),
        ),
        rows.numRows,
      );
  }
}

function indexOf(bytes: Uint8Array, length: number, size: number): number {
  const remainder = murmur3(bytes, length, SEED) % size;
  return remainder < 0 ? remainder + size : remainder;
}

function indexOfText(text: string, size: number): number {
  const bytes = Buffer.from(text);
  return indexOf(bytes, bytes.length, size);
}

function hashNumbers(name: string, data: Data, size: number): EntryColumn {
  const values = toDoubles(data);
  const indices = new Int32Array(values.length).fill(indexOfText(name, size));
  for (let row = 0; row < values.length; row++) if (!Number.isFinite(values[row])) indices[row] = -1;
  return { indices, values };
}

function hashCategories(name: string, data: Data, size: number): EntryColumn {
  const indices = new Int32Array(data.length).fill(-1);
  const valid = validityOf(data);
  if (isText(data.type)) {
    const { valueOffsets: offsets } = data;
    const prefix = Buffer.from(`${name}=`);
    let text = Buffer.alloc(0);
    for (let row = 0; row < indices.length; row++) {
      if (valid?.[row] === 0) continue;
      const length = prefix.length + offsets[row + 1] - offsets[row];
      if (length > text.length) text = Buffer.concat([prefix], 2 * length);
      copyBytes(data.values as Uint8Array, offsets[row], length - prefix.length, text, prefix.length);
      indices[row] = indexOf(text, length, size);
    }
    return { indices };
  }
  // Spelling a number is slow, and a column of categories has few.
  const known = new Map<number, number>();
  const values = toDoubles(data);
  for (let row = 0; row < indices.length; row++) {
    if (Number.isNaN(values[row])) continue;
    let index = known.get(values[row]);
    if (index === undefined) {
      index = indexOfText(`${name}=${toText(data.slice(row, 1))[0]}`, size);
      if (Math.abs(values[row]) < 1e15) known.set(values[row], index);
    }
    indices[row] = index;
  }
  return { indices };
}
