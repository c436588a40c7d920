import { PagedArray } from '../core/paged-array.js';

export interface PageHinkleySettings {
  minInstances: number;
  delta: number;
  threshold: number;
  alpha: number;
  mode: 'up' | 'both';
}

const COUNT = 0;
const MEAN = 1;
const RISE = 2;
const LEAST_RISE = 3;
const FALL = 4;
const LEAST_FALL = 5;
const LENGTH = 6;

/** The Page-Hinkley test: it sums how far values lie beyond their mean and `delta`, and watches that sum climb from its lowest. */
export class PageHinkley {
  readonly memory = new PagedArray(LENGTH);

  constructor(private readonly settings: PageHinkleySettings) {}

  /** Gives the climb, negative for a fall, if it has just passed the threshold; or else 0. The test then starts afresh. */
  add(value: number): number {
    const { minInstances, delta, threshold, alpha, mode } = this.settings;
    const { values } = this.memory;
    this.memory.add(COUNT, 1);
    values[MEAN] += (value - values[MEAN]) / values[COUNT];
    const rise = (values[RISE] = alpha * values[RISE] + (value - values[MEAN]) - delta);
    const fall = (values[FALL] = alpha * values[FALL] + (values[MEAN] - value) - delta);
    // The first sums are below zero, so the zeros that the lows start at never count.
    if (rise < values[LEAST_RISE]) values[LEAST_RISE] = rise;
    if (fall < values[LEAST_FALL]) values[LEAST_FALL] = fall;
    if (values[COUNT] < minInstances) return 0;
    const up = rise - values[LEAST_RISE];
    const down = mode === 'both' ? fall - values[LEAST_FALL] : 0;
    if (up <= threshold && down <= threshold) return 0;
    this.memory.zero();
    return up > threshold ? up : -down;
  }
}
