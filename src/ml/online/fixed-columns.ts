import type { Data, Field, RecordBatch } from 'apache-arrow';
import {
  column,
  concatBatches,
  fieldsOf,
  selectColumns,
  sliceRows,
  takeRows,
} from '../../core/batch/batch.js';
import { categoryCodes } from '../../core/batch/codes.js';
import { toDoubles } from '../../core/batch/numbers.js';
import { FreshetError } from '../../core/errors.js';
import type { HashedColumn } from '../../core/learner.js';
import type { Features } from '../../core/logistic-run.js';
import { metadataOf } from '../../core/batch/metadata.js';
import { namesOf } from '../../core/names.js';
import type { SparseRows } from '../../numeric/csr.js';
import { isNumberLike, type KernelChain } from '../core/kernel.js';
import { denseValues, readVectors } from '../data/vectors.js';
import { LARGEST_VALUE, type Layout, RowVector } from './row-vector.js';

// The columns of an online pipeline that no online stage has a hand in. They are made a batch at a time.

/** A vector that is longer, and does not describe its positions, is taken for a hashed one. */
const LONGEST_PLAIN = 1024;

/** A column, and the vector through which the stages see one row of it. */
export interface FixedColumn {
  readonly view: RowVector;
  /** The columns of the batch that it is read from. */
  readonly reads: readonly string[];
  /** Those of them that it hashes. */
  readonly hashed?: readonly HashedColumn[];
  read(rows: RecordBatch): Features;
}

export function layoutOf(field: Field): Layout {
  const { size: known, features, categories } = metadataOf(field);
  if (isNumberLike(field.type))
    return { size: 1, quantities: Uint8Array.of(Number(categories === undefined)), mostEntries: 1 };
  if (known === undefined)
    throw new FreshetError(
      `the length of the vectors in "${field.name}" is not known; make them in the pipeline, from plain columns`,
    );
  const quantities = features
    ? Uint8Array.from(features, (feature) => Number(feature.categories === undefined))
    : new Uint8Array(known).fill(Number(known <= LONGEST_PLAIN));
  return { size: known, quantities, mostEntries: known };
}

export function valueColumn(field: Field): FixedColumn {
  const view = new RowVector(layoutOf(field));
  return { view, reads: [field.name], read: (rows) => entriesOf(column(rows, field.name), field.name, view) };
}

export function categoryColumn({ name }: Field): FixedColumn {
  return {
    view: RowVector.scalar(false),
    reads: [name],
    read: (rows) => singles(categoryCodes(column(rows, name))),
  };
}

export function entriesOf(data: Data, name: string, { size, quantities }: Layout): SparseRows {
  if (isNumberLike(data.type)) return singles(toDoubles(data));
  const rows = readVectors(data, name, size);
  if (!quantities.includes(1)) return withoutMissing(rows);
  // A sparse vector leaves out its zeros, and a quantity that is zero is not missing.
  const [whole, starts] = [denseValues(rows), new Int32Array(rows.count + 1)];
  const indices = new Int32Array(whole.length);
  for (let row = 0, end = 0; row < rows.count; starts[++row] = end) {
    for (let index = 0; index < size && rows.valid?.[row] !== 0; index++) {
      if (quantities[index] === 0 && whole[row * size + index] === 0) continue;
      indices[end] = index;
      whole[end++] = whole[row * size + index];
    }
  }
  return withoutMissing({ starts, indices, values: whole });
}

function singles(values: Float64Array): SparseRows {
  const starts = new Int32Array(values.length + 1);
  for (let row = 1; row < starts.length; row++) starts[row] = row;
  return withoutMissing({ starts, indices: new Int32Array(values.length), values });
}

function withoutMissing(rows: SparseRows): SparseRows {
  const length = rows.starts.at(-1)!;
  let first = 0;
  while (first < length && Math.abs(rows.values[first]) <= LARGEST_VALUE) first++;
  if (first === length) return rows;
  const [starts, indices, values] = [
    new Int32Array(rows.starts.length),
    new Int32Array(length),
    new Float64Array(length),
  ];
  for (let row = 0, end = 0; row < starts.length - 1; starts[++row] = end) {
    for (let at = rows.starts[row]; at < rows.starts[row + 1]; at++) {
      if (!(Math.abs(rows.values[at]) <= LARGEST_VALUE)) continue;
      indices[end] = rows.indices[at];
      values[end++] = rows.values[at];
    }
  }
  return { starts, indices, values };
}

/** Runs fitted stages on a batch. A row that one of them refuses or skips becomes nulls, and is put among the `faults`. */
export function runFitted(chain: KernelChain, given: RecordBatch, faults: Map<number, string>): RecordBatch {
  if (chain.outputs.length === 0) return given;
  const fields = [...fieldsOf(given), ...chain.outputs];
  const attempt = (from: number, to: number): RecordBatch[] => {
    let problem = "a stage with handleInvalid 'skip' drops it";
    try {
      const rows = chain.run(sliceRows(given, from, to));
      if (rows.numRows === to - from) return [selectColumns(rows, namesOf(fields))];
    } catch (error) {
      if (!(error instanceof FreshetError) || to === from) throw error;
      problem = error.message;
    }
    if (to - from > 1) return [...attempt(from, (from + to) >> 1), ...attempt((from + to) >> 1, to)];
    faults.set(from, problem);
    return [takeRows(concatBatches(fields, []), [-1])];
  };
  return concatBatches(fields, attempt(0, given.numRows));
}
