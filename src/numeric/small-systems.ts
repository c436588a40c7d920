// Solvers of A x = b for a small, symmetric, positive semi-definite A, of which only the lower triangle is read.
// They allocate nothing, since they run millions of times in a fit.

/** A pivot that has lost all but this share of its diagonal entry is rounding error. */
const LEAST_PIVOT = 1e-11;

/** By the factorisation L D Lᵀ, which overwrites A. An unknown that the others make redundant is set to 0. */
export function solveSymmetric(a: Float64Array, b: Float64Array, x: Float64Array): void {
  const size = b.length;
  for (let i = 0; i < size; i++) {
    const own = i * size;
    // Until the row is done, x holds its entries of L D.
    let pivot = a[own + i];
    let rest = b[i];
    for (let j = 0; j < i; j++) {
      let sum = a[own + j];
      for (let at = 0; at < j; at++) sum -= x[at] * a[j * size + at];
      x[j] = sum;
      const factor = (a[own + j] = sum * a[j * size + j]);
      pivot -= sum * factor;
      rest -= factor * b[j];
    }
    // The diagonal is kept inverted.
    a[own + i] = pivot > LEAST_PIVOT * a[own + i] ? 1 / pivot : 0;
    b[i] = rest;
  }
  for (let i = size - 1; i >= 0; i--) {
    let sum = b[i] * a[i * size + i];
    for (let j = i + 1; j < size; j++) sum -= a[j * size + i] * x[j];
    x[i] = sum;
  }
}

const MOST_SWEEPS = 500;
const TOLERANCE = 1e-7;

/** Minimises ½ xᵀA x − bᵀx over x ≥ 0, by coordinate descent from the x that is given. It overwrites A and b. */
export function solveNonnegative(a: Float64Array, b: Float64Array, x: Float64Array): void {
  const size = b.length;
  for (let i = 0; i < size; i++) for (let j = 0; j < i; j++) a[j * size + i] = a[i * size + j];
  // From here on, b is the residual.
  for (let i = 0; i < size; i++) for (let j = 0; j < size; j++) b[i] -= a[i * size + j] * x[j];
  for (let sweep = 0; sweep < MOST_SWEEPS; sweep++) {
    let moved = 0;
    let largest = 0;
    for (let i = 0; i < size; i++) {
      const diagonal = a[i * size + i];
      const step = diagonal > 0 ? Math.max(-x[i], b[i] / diagonal) : -x[i];
      x[i] += step;
      moved = Math.max(moved, Math.abs(step));
      largest = Math.max(largest, x[i]);
      if (step !== 0) for (let j = 0; j < size; j++) b[j] -= step * a[i * size + j];
    }
    if (moved <= TOLERANCE * largest) return;
  }
}
