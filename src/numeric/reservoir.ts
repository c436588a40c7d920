import type { PagedArray } from '../core/paged-array.js';
import { hashOfNumber } from './murmur3.js';

const SIZE = 512;

/** A uniform sample of a stream of numbers (Vitter's algorithm R). Its draws depend only on the count, so a restart changes none. */
export class Reservoir {
  static readonly LENGTH = 1 + SIZE;

  /** Its state is `LENGTH` numbers of `memory`, from `base` on: the count, and then the sample. */
  constructor(
    private readonly memory: PagedArray,
    private readonly base: number,
  ) {}

  get count(): number {
    return this.memory.values[this.base];
  }

  add(value: number): void {
    const { memory, base, count } = this;
    const place = count < SIZE ? count : Math.floor(((hashOfNumber(count) >>> 0) / 2 ** 32) * (count + 1));
    if (place < SIZE) memory.set(base + 1 + place, value);
    memory.add(base, 1);
  }

  /** The sample's value at each share, from 0 up to but not including 1. They are 0 if it is empty. */
  quantiles(shares: readonly number[]): number[] {
    const sorted = this.memory.values.slice(this.base + 1, this.base + 1 + Math.min(SIZE, this.count)).sort();
    return shares.map((share) => sorted[Math.floor(share * sorted.length)] ?? 0);
  }
}
