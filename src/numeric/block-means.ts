import { PagedArray } from '../core/paged-array.js';
import { fTail } from './distributions.js';

/** The length of a block: a number of values, or microseconds of event time. One of the two is infinite. */
export interface BlockLength {
  values: number;
  micros: number;
}

/** A block of event time goes on for further whole periods until it has this many values. */
const LEAST_VALUES = 100;
/** The recent blocks are compared with at least and at most this many before them. */
const [LEAST_REFERENCE, MOST_REFERENCE] = [7, 28];
const KEPT = MOST_REFERENCE + 8;
/** An estimate from so few blocks is not believed beyond this. */
const MOST_CORRELATION = 0.8;

/** Where the figures lie. From `sums` on come the open block's, and then a ring of the closed ones. */
enum Slot {
  end = 0,
  closed = 1,
  restarts = 2,
  sums = 3,
}

/** The sums of one block. The first is the count of its values. */
export type Block = Float64Array;

export interface Comparison {
  reference: Block[];
  recent: Block[];
}

/**
 * Sums over consecutive blocks of a stream, for tests by the method of batch means. A block of event time is whole periods long, so a
 * cycle of that period adds the same to every block. The first block is never compared, since it may be only part of a period.
 */
export class BlockSums {
  /** The blocks that must close before the first comparison of one recent block. */
  static readonly NEEDED = LEAST_REFERENCE + 2;
  readonly memory: PagedArray;

  /** Each block has `width` sums, with its count. */
  constructor(
    private readonly width: number,
    private readonly length: BlockLength,
  ) {
    this.memory = new PagedArray(Slot.sums + (1 + KEPT) * width);
  }

  get closed(): number {
    return this.memory.values[Slot.closed];
  }

  get hasCompared(): boolean {
    return this.closed >= BlockSums.NEEDED || this.memory.values[Slot.restarts] > 0;
  }

  /** Call it with the time of each value, before that is added. It says whether it has just closed a block. */
  advance(time: number): boolean {
    const { memory, width } = this;
    const { values, micros } = this.length;
    const count = memory.values[Slot.sums];
    if (micros === Infinity ? count < values : count > 0 && time < memory.values[Slot.end]) return false;
    if (micros < Infinity) {
      memory.set(Slot.end, (Math.floor(time / micros) + 1) * micros);
      if (count < LEAST_VALUES) return false;
    }
    const place = this.placeOf(this.closed);
    memory.values.copyWithin(place, Slot.sums, Slot.sums + width);
    memory.touchRange(place, place + width);
    memory.zero(Slot.sums, Slot.sums + width);
    memory.add(Slot.closed, 1);
    return true;
  }

  add(sum: number, amount: number): void {
    this.memory.add(Slot.sums + sum, amount);
  }

  /** Forgets the closed blocks. */
  restart(): void {
    this.memory.set(Slot.closed, 0);
    this.memory.add(Slot.restarts, 1);
  }

  /** For each of `spans` that there are enough blocks for, that many of the latest, and those before them. None may be above 8. */
  comparisons(spans: readonly number[]): Comparison[] {
    const { closed, width } = this;
    const blocks = (from: number, to: number): Block[] =>
      Array.from({ length: to - from }, (_, at) => this.placeOf(from + at)).map((place) =>
        this.memory.values.subarray(place, place + width),
      );
    return spans
      .filter((span) => closed - span > LEAST_REFERENCE)
      .map((span) => ({
        reference: blocks(Math.max(1, closed - span - MOST_REFERENCE), closed - span),
        recent: blocks(closed - span, closed),
      }));
  }

  private placeOf(block: number): number {
    return Slot.sums + (1 + (block % KEPT)) * this.width;
  }
}

const meanOf = (numbers: readonly number[]): number =>
  numbers.reduce((sum, number) => sum + number, 0) / numbers.length;

/** The sums of several blocks together. */
export function pooled(blocks: readonly Block[]): Block {
  return blocks[0].map((_, at) => blocks.reduce((sum, block) => sum + block[at], 0));
}

/**
 * Student's test of whether the recent blocks have another mean of `sumOf`. It gives the two-sided p-value. The noise is that between
 * the reference blocks, so values that move together within a block do not pass for a change. It is raised for the correlation of
 * neighbouring blocks, and is never less than independent values of the variance `ofOneValue` would give.
 */
export function chanceOfShift(
  { reference, recent }: Comparison,
  sumOf: (block: Block) => number,
  ofOneValue: number,
): number {
  const [before, after] = [reference, recent].map((blocks) => blocks.map((block) => sumOf(block) / block[0]));
  const centre = meanOf(before);
  const deviations = before.map((mean) => mean - centre);
  const squares = deviations.reduce((sum, deviation) => sum + deviation * deviation, 0);
  const products = deviations.reduce((sum, deviation, at) => sum + deviation * (deviations[at - 1] ?? 0), 0);
  const correlation = Math.max(0, Math.min(MOST_CORRELATION, products / squares || 0));
  const variance = [reference, recent].reduce((sum, blocks) => {
    const { length } = blocks;
    const between = (squares / (before.length - 1)) * Math.min(length, (1 + correlation) / (1 - correlation));
    return sum + Math.max(between, ofOneValue * meanOf(blocks.map((block) => 1 / block[0]))) / length;
  }, 0);
  const shift = meanOf(after) - centre;
  return shift === 0 || !(variance > 0) ? 1 : fTail((shift * shift) / variance, 1, before.length - 1);
}
