// Shewchuk's expansions ("Adaptive Precision Floating-Point Arithmetic", 1997): a sum is kept as doubles whose bits do not overlap.

/** Terms from here up are summed apart, divided by SCALE, so that no part overflows. */
const LARGE = 2 ** 990;
const SCALE = 2 ** 128;
/** Splits a double into two halves whose products are exact. */
const SPLITTER = 2 ** 27 + 1;

/** A sum of finite doubles with no rounding. Subtracting a term undoes adding it, and the order of the terms makes no difference. */
export class ExactSum {
  /** In rising order of magnitude. There cannot be more parts than a double has exponents. */
  private readonly parts = new Float64Array(2100);
  private length = 0;
  private large?: ExactSum;

  clear(): void {
    this.length = 0;
    this.large?.clear();
  }

  add(term: number): void {
    if (Math.abs(term) >= LARGE) return (this.large ??= new ExactSum()).add(term / SCALE);
    const { parts, length } = this;
    let sum = term;
    let kept = 0;
    for (let at = 0; at < length; at++) {
      const part = parts[at];
      const rounded = sum + part;
      const taken = rounded - sum;
      const error = sum - (rounded - taken) + (part - taken);
      if (error !== 0) parts[kept++] = error;
      sum = rounded;
    }
    if (sum !== 0) parts[kept++] = sum;
    this.length = kept;
  }

  /** Dekker's product. It is exact unless it underflows, and even then the product with `-a` undoes it. */
  addProduct(a: number, b: number): void {
    const product = a * b;
    const aHigh = a * SPLITTER - (a * SPLITTER - a);
    const bHigh = b * SPLITTER - (b * SPLITTER - b);
    const aLow = a - aHigh;
    const bLow = b - bHigh;
    const error = aLow * bLow - (product - aHigh * bHigh - aLow * bHigh - aHigh * bLow);
    if (error !== 0) this.add(error);
    this.add(product);
  }

  /** Adds `factor` times another sum, which has no term near the largest double. */
  addMultiple(factor: number, other: ExactSum): void {
    for (let at = 0; at < other.length; at++) this.addProduct(factor, other.parts[at]);
  }

  /** Subtracts the square of such a sum. */
  subtractSquare(other: ExactSum): void {
    for (let at = 0; at < other.length; at++) this.addMultiple(-other.parts[at], other);
  }

  /** The nearest double, with ties to even. */
  get value(): number {
    const own = this.length === 1 ? this.parts[0] : this.rounded();
    return this.large ? own + this.large.value * SCALE : own;
  }

  /** Whether it is a whole number, of a magnitude below `bound`, that `value` gives with no rounding. */
  isWholeBelow(bound: number): boolean {
    if (this.length > 1 || this.large?.length) return false;
    return this.length === 0 || (Number.isInteger(this.parts[0]) && Math.abs(this.parts[0]) < bound);
  }

  /** The sum of whole terms. */
  get whole(): bigint {
    let sum = 0n;
    for (let at = 0; at < this.length; at++) sum += BigInt(this.parts[at]);
    return sum;
  }

  /** Numbers from which `restore` makes the same sum. */
  save(): number[] {
    return [
      this.length,
      ...this.parts.subarray(0, this.length),
      ...(this.large?.length ? this.large.save() : [-1]),
    ];
  }

  /** Takes its own numbers from the front of `saved`. */
  restore(saved: number[]): void {
    this.clear();
    this.length = saved.shift()!;
    this.parts.set(saved.splice(0, this.length));
    if (saved[0] < 0) saved.shift();
    else (this.large ??= new ExactSum()).restore(saved);
  }

  private rounded(): number {
    const { parts } = this;
    let at = this.length;
    let sum = 0;
    let error = 0;
    while (at > 0 && error === 0) {
      const before = sum;
      sum += parts[--at];
      error = parts[at] - (sum - before);
    }
    // An error of exactly half a unit was rounded to even, but the parts below it break the tie.
    const isPushedOn = at > 0 && error < 0 === parts[at - 1] < 0;
    return isPushedOn && sum + 2 * error - sum === 2 * error ? sum + 2 * error : sum;
  }
}
