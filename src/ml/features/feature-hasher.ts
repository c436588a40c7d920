import { type Data, DataType, type Field, type RecordBatch } from 'apache-arrow';
import * as z from 'zod';
import { batchFrom, column, hasColumn } from '../../core/batch/batch.js';
import { fixedColumn } from '../../core/batch/layout.js';
import { doubleColumn, toDoubles } from '../../core/batch/numbers.js';
import { toText } from '../../core/batch/to-text.js';
import { FreshetError } from '../../core/errors.js';
import { type HashedColumn, indexColumnOf } from '../../core/learner.js';
import type { FeatureColumn, FeatureColumns } from '../../core/logistic-run.js';
import type { ColumnBuffers } from '../../core/slice.js';
import { annotatedField } from '../../core/batch/metadata.js';
import { requireNamed, sameName, unknownName } from '../../core/names.js';
import { INT, isNumeric, isText, typeName, VECTOR } from '../../core/batch/types.js';
import { buffersOf, valueTypeOf } from '../../kernels/arrow.js';
import { canHash, hashString } from '../../kernels/feature-hash.js';
import { hashFeatures } from '../../kernels/hashed-features.js';
import { sortEntries } from '../../numeric/csr.js';
import type { InputSchema, Kernel } from '../core/kernel.js';
import { columnName, inputCols, hashedSize } from '../core/shared-params.js';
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
  numFeatures: hashedSize(2 ** 18),
});

/** The parameters of `FeatureHasher`. Its `explainParams()` describes each. */
export type FeatureHasherParams = z.input<typeof shape>;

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
    const columnsOf = this.over(inputs);
    return {
      inputs,
      outputs: [annotatedField(name, VECTOR, { size })],
      compute: (columns, count) => [
        sparseColumn({
          count,
          size,
          ...sortEntries(hashFeatures(columnsOf(batchFrom(inputs, columns, count)))),
        }),
      ],
    };
  }

  /** @internal Gives a batch's columns as the kernels take them. */
  over(input: readonly Field[]): (rows: RecordBatch) => FeatureColumns {
    const { inputCols, numFeatures } = this.params;
    const categories = this.categoriesOf(input);
    const readers = inputCols.map((wanted): ((rows: RecordBatch) => FeatureColumn) => {
      const { name, type } = requireNamed(input, wanted);
      if (!isNumeric(type) && !isText(type) && !DataType.isBool(type)) {
        throw new FreshetError(
          `FeatureHasher: column "${name}" is of type ${typeName(type)}; derive a number or text from it, such as hour(${name})`,
        );
      }
      const category = categories.find((other) => other.name === name);
      if (category) return (rows) => categoryColumn(category, rows);
      const index = hashString(name, numFeatures);
      return (rows) => ({ kind: 'number', index, values: numbersOf(column(rows, name)) });
    });
    return (rows) => ({
      ...{ columns: readers.map((read) => read(rows)), count: rows.numRows },
      ...{ size: numFeatures, largest: Infinity },
    });
  }

  /** @internal The input columns whose values are categories. */
  categoriesOf(input: readonly Field[]): HashedColumn[] {
    const { inputCols, categoricalCols, numFeatures: size } = this.params;
    return inputCols
      .map((wanted) => requireNamed(input, wanted))
      .filter(({ name, type }) => !isNumeric(type) || categoricalCols.some((other) => sameName(other, name)))
      .map(({ name }) => ({ name, prefix: `${name}=`, size }));
  }
}

function numbersOf(data: Data): ColumnBuffers {
  const type = valueTypeOf(data.type);
  return type && type.kind !== 'decimal'
    ? buffersOf(data, type)
    : buffersOf(doubleColumn(toDoubles(data)), { kind: 'double' });
}

function categoryColumn(category: HashedColumn, rows: RecordBatch): FeatureColumn {
  const hashed = (indices: Data): FeatureColumn => ({
    kind: 'hashed',
    values: buffersOf(indices, { kind: 'int' }),
  });
  const ready = indexColumnOf(category);
  if (hasColumn(rows, ready)) return hashed(column(rows, ready));
  const data = column(rows, category.name);
  const type = valueTypeOf(data.type);
  if (type && canHash(type))
    return { kind: 'category', prefix: category.prefix, values: buffersOf(data, type) };
  return hashed(fixedColumn(INT, hashSpelled(category, data)));
}

/** A column of categories has few values, so the last one that fell in each of these slots is remembered. */
const SLOT_BITS = 12;

function slotOf(key: number): number {
  return Math.imul(key, 0x9e3779b1) >>> (32 - SLOT_BITS);
}

/** A batch of one row should not pay for the slots. */
function slotsFor({ length }: Data): { keys: Float64Array; places: Int32Array; mask: number } {
  const count = 2 ** Math.min(SLOT_BITS, Math.ceil(Math.log2(length + 1)));
  return { keys: new Float64Array(count).fill(NaN), places: new Int32Array(count), mask: count - 1 };
}

/** Spelling a number is slow, so a value that has lost its slot is looked up before it is spelled again. */
function hashSpelled({ prefix, size }: HashedColumn, data: Data): Int32Array {
  const [indices, values] = [new Int32Array(data.length).fill(-1), toDoubles(data)];
  const { keys, places, mask } = slotsFor(data);
  const known = new Map<number, number>();
  for (let row = 0; row < indices.length; row++) {
    const value = values[row];
    if (Number.isNaN(value)) continue;
    const slot = slotOf(value) & mask;
    if (keys[slot] !== value) {
      places[slot] = known.get(value) ?? hashString(prefix + spelling(data, row, value), size);
      // A larger one may stand for several integers.
      keys[slot] = Math.abs(value) < 1e15 ? value : NaN;
      if (Math.abs(value) < 1e15) known.set(value, places[slot]);
    }
    indices[row] = places[slot];
  }
  return indices;
}

/** The two zeros are one category, as they are one key in state. */
function spelling(data: Data, row: number, value: number): string {
  return Object.is(value, -0) ? '0.0' : toText(data.slice(row, 1))[0];
}
