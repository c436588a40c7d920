import { avalanche } from './murmur3.js';

/** Seeded random numbers by SplitMix: a counter that steps by the golden ratio, through a mixing function. */
export class Random {
  /** In a typed array, so that all 32 bits are stored without allocating. */
  private readonly counter = new Int32Array(1);

  /** `seed` is any safe integer. Each `stream` of one seed gives other numbers. */
  constructor(seed: number, stream = 0) {
    this.counter[0] = avalanche(avalanche(avalanche(seed | 0) ^ Math.floor(seed / 2 ** 32)) + stream);
  }

  /** From 0 up to, but not including, 1. */
  next(): number {
    const count = (this.counter[0] + 0x9e3779b9) | 0;
    this.counter[0] = count;
    return (avalanche(count) >>> 0) * 2 ** -32;
  }
}
