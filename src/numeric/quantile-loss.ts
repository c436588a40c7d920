import type { PagedArray } from '../core/paged-array.js';
import { normalDensity, normalQuantile } from './distributions.js';

/** The pinball loss of a prediction that lies `residual` below its label. Its mean is least at that quantile of the labels. */
export function quantileLoss(quantile: number, residual: number): number {
  return residual * (residual > 0 ? quantile : quantile - 1);
}

/** The spread is a mean over about this many of the latest labels. */
const MEMORY = 1000;
/** One label counts as at most this many times the spread, so that a wild one does not lengthen the steps for long. */
const MOST_TIMES_SPREAD = 50;
/** The quantile begins at the median, and moves out no faster than leaves this many of the labels so far beyond it. */
const LEAST_BEYOND = 20;
/** In units of the spread. */
const MOST_OVERSHOOT = 0.25;

/**
 * The slope of the quantile loss over its expected curvature, which gives a Newton step in the label's units. That curvature is the
 * density of the labels at the quantile. It is estimated as if they were normal, when it is φ(z) / σ and the mean loss is φ(z) σ.
 * An error in it changes the length of the steps, and not the point at which they balance.
 */
export class QuantileSlope {
  private readonly density: number;

  /** Its state is two numbers of `memory`, from `base` on: the count of labels, and their spread σ. */
  constructor(
    private readonly quantile: number,
    private readonly memory: PagedArray,
    private readonly base: number,
  ) {
    this.density = normalDensity(normalQuantile(quantile));
  }

  /** Takes the next residual in. */
  at(residual: number): number {
    const { memory, base } = this;
    const [count, spread] = [memory.values[base] + 1, memory.values[base + 1]];
    // A prediction that is beyond nearly all labels comes back very slowly, so the model must be near them before it goes there.
    const tail = Math.min(0.5, LEAST_BEYOND / count);
    const quantile = Math.max(tail, Math.min(1 - tail, this.quantile));
    const density = quantile === this.quantile ? this.density : normalDensity(normalQuantile(quantile));
    const own = quantileLoss(quantile, residual) / density;
    const counted = spread > 0 ? Math.min(own, MOST_TIMES_SPREAD * spread) : own;
    memory.set(base, count);
    memory.add(base + 1, (counted - spread) / Math.min(count, MEMORY));
    return ((residual > 0 ? -quantile : 1 - quantile) * memory.values[base + 1]) / density;
  }

  /**
   * How far a prediction may move. An early Newton step could pass the label by far, which raises the spread and so lengthens the
   * next. Stopping right at the label would bias the quantile, so the short steps of a settled model are left whole.
   */
  longestStep(residual: number): number {
    return Math.abs(residual) + MOST_OVERSHOOT * this.memory.values[this.base + 1];
  }
}
