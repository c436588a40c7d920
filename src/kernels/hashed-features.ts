// Makes sparse vectors of columns, by the hashing trick.
import type { FeatureColumn, FeatureColumns, Features, SparseRows } from '../core/logistic-run.js';
import { hashVector } from './feature-hash.js';
import { allocate, allocateFilled, copyIn, copyOut, intsAt, kernels, withMemory } from './memory.js';
import { loadVector } from './vector.js';

interface Exports {
  packFeatures(
    columns: number,
    width: number,
    count: number,
    largest: number,
    filter: number,
    starts: number,
    indices: number,
    values: number,
  ): void;
}

/** The addresses of `count` sparse rows, which have `length` entries. */
export interface LoadedFeatures extends Record<keyof SparseRows, number> {
  readonly count: number;
  readonly length: number;
}

/** The kernel's numbers for the kinds of column. */
const [INDICES, DOUBLES, INTEGERS] = [0, 1, 2];
const FILTER_BYTES = 4 * 4096;

/** Each row's entries, in the order of the columns. Those that share an index are added up. */
export function hashFeatures(features: FeatureColumns): SparseRows {
  return withMemory(() => {
    const { starts, indices, values, count, length } = loadFeatures(features);
    return {
      starts: new Int32Array(copyOut(starts, 4 * count + 4).buffer),
      indices: new Int32Array(copyOut(indices, 4 * length).buffer),
      values: new Float64Array(copyOut(values, 8 * length).buffer),
    };
  });
}

export function loadFeatures(features: Features): LoadedFeatures {
  if ('starts' in features) {
    const [count, length] = [features.starts.length - 1, features.starts.at(-1)!];
    const [indices, values] = [features.indices, features.values].map((own) =>
      copyIn(own.subarray(0, length)),
    );
    return { starts: copyIn(features.starts), indices, values, count, length };
  }
  const { columns, count, size, largest } = features;
  const most = count * columns.length;
  const [starts, indices, values] = [allocate(4 * count + 4), allocate(4 * most), allocate(8 * most)];
  withMemory(() => {
    const table = copyIn(Int32Array.from(columns.flatMap((column) => loadColumn(column, size))));
    const filter = allocateFilled(FILTER_BYTES, 0);
    kernels<Exports>().packFeatures(table, columns.length, count, largest, filter, starts, indices, values);
  });
  return { starts, indices, values, count, length: intsAt(starts, count + 1)[count] };
}

function loadColumn(column: FeatureColumn, size: number): number[] {
  const vector = loadVector(column.values);
  if (column.kind === 'number')
    return [vector.type.kind === 'double' ? DOUBLES : INTEGERS, vector.values, vector.valid, column.index];
  return [
    INDICES,
    (column.kind === 'hashed' ? vector : hashVector(vector, size, column.prefix)).values,
    0,
    0,
  ];
}
