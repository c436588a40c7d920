/** Sparse rows in compressed form: the entries of row r lie from `starts[r]` to `starts[r + 1]`, by rising index. */
export interface SparseRows {
  readonly starts: Int32Array;
  readonly indices: Int32Array;
  readonly values: Float64Array;
}

/** One entry for each row. An index below zero means that the row has none. */
export interface EntryColumn {
  readonly indices: Int32Array;
  /** All ones if left out. */
  readonly values?: Float64Array;
}

/** Gathers each row's entries. Those that share an index are added up. */
export function sparseRows(columns: readonly EntryColumn[], length: number): SparseRows {
  const starts = new Int32Array(length + 1);
  const indices = new Int32Array(length * columns.length);
  const values = new Float64Array(indices.length);
  let end = 0;
  for (let row = 0; row < length; starts[++row] = end) {
    const start = end;
    for (let c = 0; c < columns.length; c++) {
      const column = columns[c];
      const index = column.indices[row];
      if (index < 0) continue;
      const value = column.values === undefined ? 1 : column.values[row];
      let at = end;
      while (at > start && indices[at - 1] > index) at--;
      if (at > start && indices[at - 1] === index) {
        values[at - 1] += value;
        continue;
      }
      for (let from = end++; from > at; from--) {
        indices[from] = indices[from - 1];
        values[from] = values[from - 1];
      }
      indices[at] = index;
      values[at] = value;
    }
  }
  return { starts, indices, values };
}
