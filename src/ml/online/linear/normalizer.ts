import { PagedArray } from '../../../core/paged-array.js';
import { MEAN, SQUARES, varianceAt, WEIGHT } from '../moments.js';
import { RowVector } from '../row-vector.js';

/** After a feature's moments comes its level: the one value other than zero that it has had, or 0 if it has had several. */
enum Slot {
  level = 3,
  stride = 4,
}
/** One wild value must not throw the weights far. */
export const MOST_DEVIATIONS = 4;

/**
 * Puts features on one scale, whatever their units. One that is only ever on or off, such as a category, becomes 1 or 0.
 * Any other becomes its standard deviations from its mean so far. It tells them apart by their values, so it suits hashed features.
 */
export class FeatureScales {
  readonly memory: PagedArray;
  readonly output: RowVector;

  constructor(private readonly input: RowVector) {
    this.memory = new PagedArray(Slot.stride * input.size);
    this.output = new RowVector(input);
  }

  /** How much of a feature becomes 1. */
  unitOf(index: number): number {
    const { values } = this.memory;
    return (
      values[Slot.stride * index + Slot.level] || Math.sqrt(varianceAt(values, Slot.stride * index)) || 1
    );
  }

  /**
   * Gives the squared length of the output. If it `learns`, the row is first added to its features' figures.
   * The kernel of logistic regression must compute the same bits.
   */
  transform(learns: boolean): number {
    const { output, memory } = this;
    const { indices, values, from, to } = this.input;
    const { indices: outIndices, values: outValues } = output;
    const figures = memory.values;
    let squares = 0;
    for (let at = from; at < to; at++) {
      const index = indices[at];
      const value = values[at];
      const place = Slot.stride * index;
      let level = figures[place + Slot.level];
      let mean = figures[place + MEAN];
      let scaled = 1;
      if (learns) {
        figures[place + WEIGHT]++;
        memory.touch(place);
      }
      // A category that has been seen before changes only its count.
      if (value !== level || value !== mean || value === 0) {
        const count = figures[place + WEIGHT];
        let spread = figures[place + SQUARES];
        if (learns) {
          if (value !== 0 && value !== level)
            figures[place + Slot.level] = level = level === 0 && spread === 0 ? value : 0;
          // Welford's update is written out, since a call of `addMoment` would cost as much as all the rest.
          const deviation = value - mean;
          figures[place + MEAN] = mean = count === 1 ? value : mean + deviation / count;
          const gain = deviation * (value - mean);
          if (gain > 0) figures[place + SQUARES] = spread += gain;
        }
        scaled = level !== 0 ? value / level : spread > 0 ? (value - mean) / Math.sqrt(spread / count) : 0;
        if (scaled > MOST_DEVIATIONS) scaled = MOST_DEVIATIONS;
        else if (scaled < -MOST_DEVIATIONS) scaled = -MOST_DEVIATIONS;
      }
      outIndices[at - from] = index;
      outValues[at - from] = scaled;
      squares += scaled * scaled;
    }
    output.to = to - from;
    return squares;
  }
}
