import type { SparseRows } from '../core/logistic-run.js';

export type { SparseRows };

/** Rows of one entry each. An index below zero means that the row has none. */
export function singleEntries(indices: Int32Array, values: Float64Array): SparseRows {
  const starts = new Int32Array(indices.length + 1);
  indices.forEach((index, row) => (starts[row + 1] = starts[row] + Number(index >= 0)));
  const isThere = (_: number, row: number): boolean => indices[row] >= 0;
  return { starts, indices: indices.filter(isThere), values: values.filter(isThere) };
}

/** Puts each row's entries in the order of their indices, in place. Rows are taken to be short. */
export function sortEntries(rows: SparseRows): SparseRows {
  const { starts, indices, values } = rows;
  for (let row = 0; row < starts.length - 1; row++) {
    for (let next = starts[row] + 1; next < starts[row + 1]; next++) {
      const index = indices[next];
      const value = values[next];
      let at = next;
      for (; at > starts[row] && indices[at - 1] > index; at--) {
        indices[at] = indices[at - 1];
        values[at] = values[at - 1];
      }
      indices[at] = index;
      values[at] = value;
    }
  }
  return rows;
}
