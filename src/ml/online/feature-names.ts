import type { Field, RecordBatch } from 'apache-arrow';
import { batchOf, column, fieldsOf, hasColumn } from '../../core/batch/batch.js';
import { doubleColumn } from '../../core/batch/numbers.js';
import { toText } from '../../core/batch/to-text.js';
import { metadataOf } from '../../core/batch/metadata.js';
import { findNamed, requireNamed, sameName } from '../../core/names.js';
import { isNumeric } from '../../core/batch/types.js';
import { hashFeatures } from '../../kernels/hashed-features.js';
import type { SparseRows } from '../../numeric/csr.js';
import { isNumberLike } from '../core/kernel.js';
import { columnPairs } from '../core/shared-params.js';
import type { PipelineStage } from '../core/stage.js';
import { FeatureHasher } from '../features/feature-hasher.js';
import { VectorAssembler } from '../features/vector-assembler.js';
import { OnlineOneHotEncoder } from './features/encoders.js';
import { OnlineStandardScaler } from './features/scaler.js';

/**
 * Names the positions of a vector. A hashed or encoded position stands for a value, such as `origin=SEA`, which only a row
 * that has it can tell: so it is given a batch, with the columns that the fitted stages add, and then a row of that.
 */
export type Namer = (rows: RecordBatch) => (index: number, row?: number) => string | undefined;

/** `fields` has every column that `stages` read or make. */
export function namerOf(name: string, stages: readonly PipelineStage[], fields: readonly Field[]): Namer {
  const field = requireNamed(fields, name);
  if (isNumberLike(field.type)) return () => () => field.name;
  for (const stage of stages) {
    if (stage instanceof OnlineOneHotEncoder) {
      const pair = columnPairs(stage.params, '').find(({ output }) => sameName(output, name));
      if (pair) return (rows) => withValue(rows, pair.input);
    }
    if (!sameName((stage.params as { outputCol?: string }).outputCol ?? '', name)) continue;
    if (stage instanceof FeatureHasher) return hashed(stage, fields);
    if (stage instanceof OnlineStandardScaler) return namerOf(stage.params.inputCol, stages, fields);
    if (stage instanceof VectorAssembler && metadataOf(field).size !== undefined)
      return assembled(stage.params.inputCols, stages, fields);
  }
  const { features } = metadataOf(field);
  return () => (index) => `${field.name}[${features?.[index]?.name ?? index}]`;
}

function withValue(rows: RecordBatch, name: string): ReturnType<Namer> {
  let texts: string[] | undefined;
  return (_index, row) =>
    row === undefined || !hasColumn(rows, name)
      ? undefined
      : `${name}=${(texts ??= toText(column(rows, name)))[row]}`;
}

function assembled(
  inputs: readonly string[],
  stages: readonly PipelineStage[],
  fields: readonly Field[],
): Namer {
  let size = 0;
  const parts = inputs.map((input) => {
    const first = size;
    const field = requireNamed(fields, input);
    size += isNumberLike(field.type) ? 1 : metadataOf(field).size!;
    return { first, namer: namerOf(input, stages, fields) };
  });
  return (rows) => {
    const bound = parts.map(({ namer }) => namer(rows));
    return (index, row) => {
      const at = parts.findLastIndex(({ first }) => first <= index);
      return bound[at](index - parts[at].first, row);
    };
  };
}

/** Hashes each column alone, to see where it lands. Columns of a row that collide share a name. */
function hashed(hasher: FeatureHasher, fields: readonly Field[]): Namer {
  const parts = hasher.params.inputCols.map((input) => {
    const { name, type } = requireNamed(fields, input);
    const categoricalCols = hasher.params.categoricalCols.filter((other) => sameName(other, name));
    const columnsOf = hasher.copy({ inputCols: [name], categoricalCols }).over(fields);
    const hash = (rows: RecordBatch): SparseRows => hashFeatures(columnsOf(rows));
    const isCategory = !isNumeric(type) || categoricalCols.length > 0;
    // A number lands at one place, whatever its value.
    const place = isCategory ? -1 : hash(batchOf([[name, doubleColumn(Float64Array.of(1))]], 1)).indices[0];
    return { name, hash, isCategory, place };
  });
  return (rows) => {
    const known = parts
      .filter(({ name }) => findNamed(fieldsOf(rows), name))
      .map(({ name, hash, isCategory }) => ({
        ...hash(rows),
        nameOf: isCategory ? withValue(rows, name) : () => name,
      }));
    return (index, row) => {
      if (row === undefined) return parts.find(({ place }) => place === index)?.name;
      let found: string | undefined;
      for (const { starts, indices, nameOf } of known)
        if (starts[row + 1] > starts[row] && indices[starts[row]] === index)
          found = found === undefined ? nameOf(index, row) : `${found} + ${nameOf(index, row)}`;
      return found;
    };
  };
}

/** The name of a position that no row has told. */
export function unnamed(index: number): string {
  return `feature ${index}`;
}
