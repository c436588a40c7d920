/** Sparse rows in compressed form: the entries of row r lie from `starts[r]` to `starts[r + 1]`, each index once. */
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

const FILTER_SIZE = 4096;

/** Gathers each row's entries, in the order of the columns. Those that share an index are added up. It may write over `spare`. */
export function sparseRows(columns: readonly EntryColumn[], length: number, spare?: SparseRows): SparseRows {
  const width = columns.length;
  const size = length * width;
  const fits = spare !== undefined && size <= spare.indices.length;
  // The batches that follow are likely to be about as long.
  const indices = fits ? spare.indices : new Int32Array(spare ? size + (size >> 3) : size);
  const values = fits ? spare.values : new Float64Array(indices.length);
  columns.forEach((column, c) => spread(column.indices, column.values, c, width, indices, values));

  return { starts: merge(indices, values, length, width), indices, values };
}

/** Closes up rows of `width` entries, in place, and gives where each then starts. */
function merge(indices: Int32Array, values: Float64Array, length: number, width: number): Int32Array {
  const starts = new Int32Array(length + 1);
  // By an index's low bits, one more than the place of the last such entry. The row is searched only if that lies in it.
  const lastPlace = new Int32Array(FILTER_SIZE);
  const mask = FILTER_SIZE - 1;
  let end = 0;
  for (let row = 0; row < length; starts[++row] = end) {
    const start = end;
    for (let from = row * width; from < (row + 1) * width; from++) {
      const index = indices[from];
      if (index < 0) continue;
      let at = lastPlace[index & mask] > start ? start : end;
      while (at < end && indices[at] !== index) at++;
      if (at < end) {
        values[at] += values[from];
        continue;
      }
      indices[end] = index;
      values[end] = values[from];
      lastPlace[index & mask] = ++end;
    }
  }
  return starts;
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

function spread(
  own: Int32Array,
  amounts: Float64Array | undefined,
  first: number,
  step: number,
  indices: Int32Array,
  values: Float64Array,
): void {
  for (let row = 0, at = first; row < own.length; row++, at += step) {
    indices[at] = own[row];
    values[at] = amounts === undefined ? 1 : amounts[row];
  }
}
