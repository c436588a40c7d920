import { inspect } from 'node:util';
import { FreshetError } from './errors.js';
import { floatText } from './float-text.js';

/** A value of a `vector` column: numbers at fixed positions, stored whole or as the entries that are not zero. */
export class Vector {
  private constructor(
    /** The number of positions, stored or not. */
    readonly size: number,
    /** The positions of `values`, rising. Null in a dense vector. */
    readonly indices: readonly number[] | null,
    /** The values that are stored. */
    readonly values: readonly number[],
  ) {}

  /** A vector that stores every value. */
  static dense(values: ArrayLike<number>): Vector {
    const numbers = numbersOf(values, 'Vector.dense');
    return new Vector(numbers.length, null, numbers);
  }

  /** A vector that is zero everywhere but at `indices`. */
  static sparse(size: number, indices: ArrayLike<number>, values: ArrayLike<number>): Vector {
    const [places, numbers] = [indices, values].map((list) => numbersOf(list, 'Vector.sparse'));
    const fits = (index: number, at: number): boolean =>
      Number.isInteger(index) && index > (places[at - 1] ?? -1) && index < size;
    if (!Number.isInteger(size) || size < 0 || places.length !== numbers.length || !places.every(fits)) {
      throw new FreshetError(
        'Vector.sparse: expected a size, rising indices below it, and one value for each index',
      );
    }
    return new Vector(size, places, numbers);
  }

  /** A vector of this many zeros. */
  static zeros(size: number): Vector {
    return Vector.sparse(size, [], []).toDense();
  }

  /** The value at a position, counted from 0. */
  get(index: number): number {
    return this.values[this.indices ? this.indices.indexOf(index) : index] ?? 0;
  }

  /** How many of its values are not zero. */
  numNonzeros(): number {
    return this.values.filter((value) => value !== 0).length;
  }

  /** Every value, with the zeros. */
  toArray(): number[] {
    if (!this.indices) return [...this.values];
    const whole = new Array<number>(this.size).fill(0);
    this.indices.forEach((index, at) => (whole[index] = this.values[at]));
    return whole;
  }

  /** The same values, all stored. */
  toDense(): Vector {
    return new Vector(this.size, null, this.toArray());
  }

  /** The same values, stored without the zeros. */
  toSparse(): Vector {
    const kept = [...this.values.keys()].filter((at) => this.values[at] !== 0);
    return new Vector(
      this.size,
      kept.map((at) => this.indices?.[at] ?? at),
      kept.map((at) => this.values[at]),
    );
  }

  /** The inner product with a vector of the same size. */
  dot(other: Vector | ArrayLike<number>): number {
    return this.sumOverPairs(other, 'dot', (a, b) => a * b);
  }

  /** The square of the Euclidean distance to a vector of the same size. */
  squaredDistance(other: Vector | ArrayLike<number>): number {
    return this.sumOverPairs(other, 'squaredDistance', (a, b) => (a - b) ** 2);
  }

  /** The p-norm, for any `p` from 1 to `Infinity`. */
  norm(p = 2): number {
    if (!(p >= 1)) throw new FreshetError('norm: p must be 1 or more');
    return normOf(this.values, 0, this.values.length, p);
  }

  /** The position of the first of its highest values, or -1 if it has none. */
  argmax(): number {
    const whole = this.toArray();
    return whole.reduce(
      (best, value, at) => (value > (whole[best] ?? -Infinity) ? at : best),
      whole.length > 0 ? 0 : -1,
    );
  }

  /** Whether the values are the same, however they are stored. */
  equals(other: Vector): boolean {
    return (
      other instanceof Vector &&
      other.size === this.size &&
      this.sumOverPairs(other, 'equals', (a, b) => Number(a !== b && !Object.is(a, b))) === 0
    );
  }

  /** As Spark prints it: `[1.0,0.0]` or `(2,[0],[1.0])`. */
  toString(): string {
    const values = `[${this.values.map((value) => floatText(value))}]`;
    return this.indices ? `(${this.size},[${this.indices}],${values})` : values;
  }

  [inspect.custom](): string {
    return `Vector ${this.toString()}`;
  }

  /** Sums `term` over the positions at which either vector stores a value. */
  private sumOverPairs(
    given: Vector | ArrayLike<number>,
    owner: string,
    term: (a: number, b: number) => number,
  ): number {
    const other = given instanceof Vector ? given : Vector.dense(numbersOf(given, owner));
    if (other.size !== this.size)
      throw new FreshetError(`${owner}: the vectors have ${this.size} and ${other.size} values`);
    const placeOf = ({ indices, size }: Vector, at: number): number => (indices ? (indices[at] ?? size) : at);
    let sum = 0;
    for (let a = 0, b = 0; a < this.values.length || b < other.values.length;) {
      const [own, theirs] = [placeOf(this, a), placeOf(other, b)];
      sum += term(own <= theirs ? this.values[a++] : 0, theirs <= own ? other.values[b++] : 0);
    }
    return sum;
  }
}

/** The p-norm of a run of values. They are divided by the largest, so that no power overflows. */
export function normOf(values: ArrayLike<number>, from: number, to: number, p: number): number {
  let [largest, sum] = [0, 0];
  for (let at = from; at < to; at++) largest = Math.max(largest, Math.abs(values[at]));
  if (p === Infinity || largest === 0 || largest === Infinity) return largest;
  // A power of two rounds nothing.
  const unit = p <= 2 ? 2 ** Math.min(1023, Math.floor(Math.log2(largest))) : largest;
  for (let at = from; at < to; at++) {
    const share = Math.abs(values[at]) / unit;
    sum += p === 2 ? share * share : p === 1 ? share : share ** p;
  }
  return unit * (p === 2 ? Math.sqrt(sum) : sum ** (1 / p));
}

function numbersOf(list: ArrayLike<number>, owner: string): number[] {
  const numbers = Array.isArray(list) || ArrayBuffer.isView(list) ? Array.from(list) : undefined;
  if (!numbers?.every((value) => typeof value === 'number'))
    throw new FreshetError(`${owner}: expected a list of numbers`);
  return numbers;
}

/** The fields of the struct in which a vector is stored. */
export interface StoredVector {
  type: number;
  size: number | null;
  indices: readonly number[] | null;
  values: readonly number[];
}

export function toStored({ size, indices, values }: Vector): StoredVector {
  return { type: indices ? 0 : 1, size: indices && size, indices, values };
}

export function fromStored({ size, indices, values }: StoredVector): Vector {
  return indices ? Vector.sparse(size!, indices, values) : Vector.dense(values);
}
