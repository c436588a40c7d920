import type { PagedArray } from '../core/paged-array.js';

/** Level i holds buckets of 2^i values, oldest first. Past this many, its two oldest merge into the next level. */
const BUCKETS = 5;
const LEVELS = 24;
const BEYOND_LAST_LEVEL = 1 << LEVELS;
const CHECK_EVERY = 32;
const LEAST_SIDE = 5;

const WIDTH = 0;
const SUM = 1;
const SQUARES = 2;
const TICKS = 3;
const HEADER = 4;
/** A level is its number of buckets, then the sum and the sum of squares of each, with room for one more. */
const LEVEL_LENGTH = 1 + 2 * (BUCKETS + 1);
const LENGTH = HEADER + LEVELS * LEVEL_LENGTH;

/**
 * Adaptive windowing (Bifet and Gavaldà, 2007), over values from 0 to 1. It keeps the longest recent window in which no
 * older part has a mean that differs from the newer part's by more than chance allows at the confidence `delta`.
 */
export class Adwin {
  static readonly LENGTH = LENGTH;

  /** Its state is `LENGTH` numbers of `memory`, from `base` on. */
  constructor(
    private readonly memory: PagedArray,
    private readonly base: number,
    private readonly delta: number,
  ) {}

  get mean(): number {
    const { values } = this.memory;
    return values[this.base + SUM] / values[this.base + WIDTH];
  }

  reset(): void {
    this.memory.zero(this.base, this.base + Adwin.LENGTH);
  }

  /** Gives by how much the mean has just been found to have changed, or 0. The window then starts afresh. */
  add(value: number): number {
    const { base, memory } = this;
    const { values } = memory;
    values[base + WIDTH]++;
    values[base + SUM] += value;
    values[base + SQUARES] += value * value;
    memory.touchRange(base, base + LENGTH);
    let sum = value;
    let squares = value * value;
    for (let level = 0, at = base + HEADER; ; level++, at += LEVEL_LENGTH) {
      if (level === LEVELS) {
        values[base + WIDTH] -= BEYOND_LAST_LEVEL;
        values[base + SUM] -= sum;
        values[base + SQUARES] -= squares;
        break;
      }
      const held = values[at] | 0;
      if (held < BUCKETS) {
        values[at] = held + 1;
        values[at + 2 * held + 1] = sum;
        values[at + 2 * held + 2] = squares;
        break;
      }
      // The two oldest of the five merge, the other three move down, and the new one follows them.
      const mergedSum = values[at + 1] + values[at + 3];
      const mergedSquares = values[at + 2] + values[at + 4];
      values[at] = BUCKETS - 1;
      values[at + 1] = values[at + 5];
      values[at + 2] = values[at + 6];
      values[at + 3] = values[at + 7];
      values[at + 4] = values[at + 8];
      values[at + 5] = values[at + 9];
      values[at + 6] = values[at + 10];
      values[at + 7] = sum;
      values[at + 8] = squares;
      sum = mergedSum;
      squares = mergedSquares;
    }
    if (++values[base + TICKS] < CHECK_EVERY) return 0;
    values[base + TICKS] = 0;
    const change = this.change();
    if (change !== 0) this.reset();
    return change;
  }

  private change(): number {
    const { values } = this.memory;
    const width = values[this.base + WIDTH];
    const total = values[this.base + SUM];
    const variance = Math.max(0, values[this.base + SQUARES] / width - (total / width) ** 2);
    const confidence = Math.log((2 * Math.log(width)) / this.delta);
    let newer = 0;
    let sum = 0;
    for (
      let at = this.base + HEADER, size = 1;
      size < width && size < BEYOND_LAST_LEVEL;
      at += LEVEL_LENGTH, size *= 2
    ) {
      for (let bucket = values[at] | 0; bucket > 0; bucket--) {
        newer += size;
        sum += values[at + 2 * bucket - 1];
        const older = width - newer;
        if (newer < LEAST_SIDE || older < LEAST_SIDE) continue;
        const spread = (1 / newer + 1 / older) * confidence;
        const change = sum / newer - (total - sum) / older;
        // Most changes are far below the bound, which can be seen without its root.
        if (change * change < variance * spread) continue;
        if (Math.abs(change) > Math.sqrt(2 * variance * spread) + (2 / 3) * spread) return change;
      }
    }
    return 0;
  }
}
