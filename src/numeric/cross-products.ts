// Sums of the products of each pair of columns. They are symmetric, so only a triangle is kept, in strips of rows
// that are as wide as their last row needs.
import type { SparseRows } from './csr.js';
import { addProduct, byRows, transposed } from './product.js';

const STRIP = 4;
/** Rows are multiplied in blocks of about this many values, which stay in the cache. */
const BLOCK_VALUES = 2 ** 12;
const FEWEST_BLOCK_ROWS = 32;

/** Where the products of each column with those up to it begin, and last the length of the whole. */
export function triangleStarts(size: number): Int32Array {
  const starts = new Int32Array(size + 1);
  for (let i = 0; i < size; i++) starts[i + 1] = starts[i] + Math.min(size, i - (i % STRIP) + STRIP);
  return starts;
}

/** Each row's indices must rise. */
export function addSparseProducts(
  { starts, indices, values }: SparseRows,
  size: number,
  triangle: Float64Array,
): void {
  const lines = triangleStarts(size);
  for (let row = 0; row < starts.length - 1; row++) {
    for (let a = starts[row]; a < starts[row + 1]; a++) {
      const line = lines[indices[a]];
      const value = values[a];
      for (let b = starts[row]; b <= a; b++) triangle[line + indices[b]] += value * values[b];
    }
  }
}

/** The triangle for one of some equal parts of a table, which goes row after row. */
export function denseProducts(
  { table, size, parts }: { table: Float64Array; size: number; parts: number },
  part: number,
): Float64Array {
  const lines = triangleStarts(size);
  const triangle = new Float64Array(lines[size]);
  const [from, to] = [part, part + 1].map((edge) => Math.floor((edge * table.length) / size / parts));
  const blockRows = Math.max(FEWEST_BLOCK_ROWS, Math.floor(BLOCK_VALUES / size));
  for (let first = from; first < to; first += blockRows) {
    const block = byRows(table.subarray(first * size), size);
    for (let top = 0; top < size; top += STRIP) {
      const bottom = Math.min(size, top + STRIP);
      const columns = transposed(block.values.subarray(top), size);
      addProduct(
        triangle.subarray(lines[top]),
        columns,
        block,
        bottom - top,
        Math.min(blockRows, to - first),
        bottom,
      );
    }
  }
  return triangle;
}

/** The same, as a task for threads. */
export const DENSE_PRODUCTS = { module: import.meta.url, run: denseProducts };
