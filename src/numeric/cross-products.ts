import type { SparseRows } from './csr.js';

/** Rows in a block, which is small enough to stay in the cache. */
const BLOCK = 128;
/** Blocks are multiplied in tiles of this many columns by as many. */
const TILE = 3;
/** Above this share of entries, dense blocks are the faster way. */
const DENSE_SHARE = 0.4;

/** The sum of each column of some rows, and the sum of the products of each pair of columns. */
export class CrossProducts {
  count = 0;
  private readonly sums: Float64Array;
  /** The size, padded to whole tiles. */
  private readonly width: number;
  /** Only the lower triangle is complete. */
  private readonly products: Float64Array;

  constructor(readonly size: number) {
    this.width = TILE * Math.ceil(size / TILE);
    this.sums = new Float64Array(size);
    this.products = new Float64Array(this.width ** 2);
  }

  /** Each row's indices must rise. */
  add(rows: SparseRows): void {
    const { starts, indices, values } = rows;
    const { sums, products, width } = this;
    const count = starts.length - 1;
    this.count += count;
    for (let at = 0; at < starts[count]; at++) sums[indices[at]] += values[at];
    if (starts[count] < DENSE_SHARE * count * this.size) return addSparse(rows, products, width);
    const block = new Float64Array(BLOCK * width);
    for (let first = 0; first < count; first += BLOCK) {
      transpose(rows, first, Math.min(count, first + BLOCK), block.fill(0));
      addBlock(block, products, width);
    }
  }

  /** The sample covariance, row after row. It loses digits if a column's mean is far larger than its spread. */
  covariance(): Float64Array {
    const { size, count, sums, products, width } = this;
    const result = new Float64Array(size * size);
    for (let i = 0; i < size; i++)
      for (let j = 0; j <= i; j++)
        result[i * size + j] = result[j * size + i] =
          (products[i * width + j] - (sums[i] * sums[j]) / count) / (count - 1);
    return result;
  }
}

function addSparse({ starts, indices, values }: SparseRows, products: Float64Array, width: number): void {
  for (let row = 0; row < starts.length - 1; row++) {
    for (let a = starts[row]; a < starts[row + 1]; a++) {
      const line = indices[a] * width;
      const value = values[a];
      for (let b = starts[row]; b <= a; b++) products[line + indices[b]] += value * values[b];
    }
  }
}

function transpose(
  { starts, indices, values }: SparseRows,
  from: number,
  to: number,
  block: Float64Array,
): void {
  for (let row = from; row < to; row++)
    for (let at = starts[row]; at < starts[row + 1]; at++)
      block[indices[at] * BLOCK + row - from] = values[at];
}

/** A tile's nine sums stay in registers, so six loads serve nine products. */
// prettier-ignore
function addBlock(block: Float64Array, products: Float64Array, width: number): void {
  for (let i = 0; i < width; i += TILE) {
    for (let j = 0; j <= i; j += TILE) {
      let s00 = 0, s01 = 0, s02 = 0, s10 = 0, s11 = 0, s12 = 0, s20 = 0, s21 = 0, s22 = 0;
      for (let a = i * BLOCK, b = j * BLOCK, end = a + BLOCK; a < end; a++, b++) {
        const b0 = block[b], b1 = block[b + BLOCK], b2 = block[b + 2 * BLOCK];
        const a0 = block[a], a1 = block[a + BLOCK], a2 = block[a + 2 * BLOCK];
        s00 += a0 * b0; s01 += a0 * b1; s02 += a0 * b2;
        s10 += a1 * b0; s11 += a1 * b1; s12 += a1 * b2;
        s20 += a2 * b0; s21 += a2 * b1; s22 += a2 * b2;
      }
      const top = i * width + j, middle = top + width, bottom = middle + width;
      products[top] += s00; products[top + 1] += s01; products[top + 2] += s02;
      products[middle] += s10; products[middle + 1] += s11; products[middle + 2] += s12;
      products[bottom] += s20; products[bottom + 1] += s21; products[bottom + 2] += s22;
    }
  }
}
