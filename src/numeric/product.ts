/** A matrix in a flat array: the entry in row i and column j lies at `i * down + j * across`. */
export interface Strided {
  readonly values: Float64Array;
  readonly down: number;
  readonly across: number;
}

/** A matrix that goes row after row. */
export const byRows = (values: Float64Array, width: number): Strided => ({ values, down: width, across: 1 });

/** The transpose of one that does. */
export const transposed = (values: Float64Array, width: number): Strided => ({
  values,
  down: 1,
  across: width,
});

/**
 * Adds the product of `left`, which is `height` by `inner`, and `right`, which is `inner` by `width`, to `sums`, row after row.
 * Four rows by two columns are summed in registers. At an edge the last row or column is repeated, and written twice alike.
 */
export function addProduct(
  sums: Float64Array,
  left: Strided,
  right: Strided,
  height: number,
  inner: number,
  width: number,
): void {
  const [a, b] = [left.values, right.values];
  const leftStep = left.across | 0;
  const rightStep = right.down | 0;
  for (let i = 0; i < height; i += 4) {
    const second = Math.min(1, height - 1 - i);
    const third = Math.min(2, height - 1 - i);
    const fourth = Math.min(3, height - 1 - i);
    const toSecond = Math.imul(second, left.down);
    const toThird = Math.imul(third, left.down);
    const toFourth = Math.imul(fourth, left.down);
    for (let j = 0; j < width; j += 2) {
      const next = Math.min(1, width - 1 - j);
      const toNext = Math.imul(next, right.across);
      const at0 = i * width + j;
      const at1 = at0 + second * width;
      const at2 = at0 + third * width;
      const at3 = at0 + fourth * width;
      // prettier-ignore
      let s0 = sums[at0], t0 = sums[at0 + next], s1 = sums[at1], t1 = sums[at1 + next],
        s2 = sums[at2], t2 = sums[at2 + next], s3 = sums[at3], t3 = sums[at3 + next];
      let p = Math.imul(i, left.down);
      let q = Math.imul(j, right.across);
      for (let k = inner | 0; k > 0; k--, p = (p + leftStep) | 0, q = (q + rightStep) | 0) {
        const x = b[q];
        const y = b[(q + toNext) | 0];
        let factor = a[p];
        s0 += factor * x;
        t0 += factor * y;
        factor = a[(p + toSecond) | 0];
        s1 += factor * x;
        t1 += factor * y;
        factor = a[(p + toThird) | 0];
        s2 += factor * x;
        t2 += factor * y;
        factor = a[(p + toFourth) | 0];
        s3 += factor * x;
        t3 += factor * y;
      }
      sums[at0] = s0;
      sums[at0 + next] = t0;
      sums[at1] = s1;
      sums[at1 + next] = t1;
      sums[at2] = s2;
      sums[at2 + next] = t2;
      sums[at3] = s3;
      sums[at3 + next] = t3;
    }
  }
}
