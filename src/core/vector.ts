import { inspect } from 'node:util';
import { FreshetError } from './errors.js';
import { floatText } from './float-text.js';

/** A value of a `vector` column: numbers at fixed positions, stored whole or as the entries that are not zero. */
export class Vector {
  private constructor(
    readonly size: number,
    /** The positions of `values`, rising. Null in a dense vector. */
    readonly indices: readonly number[] | null,
    readonly values: readonly number[],
  ) {}

  static dense(values: ArrayLike<number>): Vector {
    const numbers = numbersOf(values, 'Vector.dense');
    return new Vector(numbers.length, null, numbers);
  }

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

  get(index: number): number {
    return this.values[this.indices ? this.indices.indexOf(index) : index] ?? 0;
  }

  numNonzeros(): number {
    return this.values.filter((value) => value !== 0).length;
  }

  toArray(): number[] {
    if (!this.indices) return [...this.values];
    const whole = new Array<number>(this.size).fill(0);
    this.indices.forEach((index, at) => (whole[index] = this.values[at]));
    return whole;
  }

  /** As Spark prints it: `[1.0,0.0]` or `(2,[0],[1.0])`. */
  toString(): string {
    const values = `[${this.values.map((value) => floatText(value))}]`;
    return this.indices ? `(${this.size},[${this.indices}],${values})` : values;
  }

  [inspect.custom](): string {
    return `Vector ${this.toString()}`;
  }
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
