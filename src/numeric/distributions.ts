// The tails of the distributions that significance tests use. Each is computed directly, so a tiny one keeps its digits.

const LOG_ROOT_TWO_PI = Math.log(2 * Math.PI) / 2;
const PRECISION = 2 * Number.EPSILON;
/** Series and fractions take a few times the root of their parameter to settle. */
const MOST_TERMS = 1e6;

/** For x above 0: Stirling's series, after stepping x up to where that is exact to rounding. */
export function logGamma(x: number): number {
  let product = 1;
  for (; x < 15; x++) product *= x;
  const r = 1 / (x * x);
  const series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / x;
  return (x - 0.5) * Math.log(x) - x + LOG_ROOT_TWO_PI + series - Math.log(product);
}

/** b(0) + a(1) / (b(1) + a(2) / (b(2) + ...)), by Lentz's method. */
function continuedFraction(a: (n: number) => number, b: (n: number) => number): number {
  const tiny = 1e-300;
  let value = b(0) || tiny;
  for (
    let n = 1, upper = value, lower = 0, change = 0;
    Math.abs(change - 1) > PRECISION && n < MOST_TERMS;
    n++
  ) {
    upper = b(n) + a(n) / upper || tiny;
    lower = 1 / (b(n) + a(n) * lower || tiny);
    value *= change = upper * lower;
  }
  return value;
}

/** The regularised upper incomplete gamma function, Q(a, x). */
function upperGamma(a: number, x: number): number {
  if (Number.isNaN(x + a)) return NaN;
  if (x <= 0 || x === Infinity) return x <= 0 ? 1 : 0;
  const factor = Math.exp(a * Math.log(x) - x - logGamma(a));
  if (x > a + 1)
    return (
      factor /
      continuedFraction(
        (n) => n * (a - n),
        (n) => x + 2 * n + 1 - a,
      )
    );
  let sum = 1 / a;
  for (let n = 1, term = sum; term > PRECISION * sum; n++) sum += term *= x / (a + n);
  return 1 - factor * sum;
}

/** The regularised incomplete beta function, I(x; a, b). `rest` is 1 - x, which the caller knows more exactly. */
function lowerBeta(x: number, rest: number, a: number, b: number): number {
  if (Number.isNaN(x + a + b)) return NaN;
  if (x === 0) return 0;
  if (x * (b + 1) > rest * (a + 1)) return 1 - lowerBeta(rest, x, b, a);
  const numerator = (n: number): number => {
    const m = n >> 1;
    return (x * (n & 1 ? -(a + m) * (a + b + m) : m * (b - m))) / ((a + n - 1) * (a + n));
  };
  const logFactor = a * Math.log(x) + b * Math.log(rest) + logGamma(a + b) - logGamma(a) - logGamma(b);
  return Math.exp(logFactor) / a / continuedFraction(numerator, () => 1);
}

/** The chance that a chi-square variable is above x. */
export function chiSquareTail(x: number, degrees: number): number {
  return upperGamma(degrees / 2, x / 2);
}

/** The chance that an F variable is above x. With 1 as its first degrees, and t² as x, that is both of Student's tails. */
export function fTail(x: number, upperDegrees: number, lowerDegrees: number): number {
  const odds = (x * upperDegrees) / lowerDegrees;
  return lowerBeta(1 / (1 + odds), 1 / (1 + 1 / odds), lowerDegrees / 2, upperDegrees / 2);
}

export function normalDensity(z: number): number {
  return Math.exp((-z * z) / 2 - LOG_ROOT_TWO_PI);
}

/** The chance that a standard normal variable is below z. */
export function normalBelow(z: number): number {
  const tail = chiSquareTail(z * z, 1) / 2;
  return z < 0 ? tail : 1 - tail;
}

/** The inverse of `normalBelow`, by Newton's method on its logarithm. That is concave, so the steps never overshoot. */
export function normalQuantile(chance: number): number {
  if (chance > 0.5) return -normalQuantile(1 - chance);
  let z = -Math.sqrt(-2 * Math.log(chance));
  for (let step = Infinity; step > 1e-9 && z > -Infinity; z += step) {
    const below = normalBelow(z);
    step = (Math.log(chance / below) * below) / normalDensity(z);
  }
  return z;
}
