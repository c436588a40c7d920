import type { Field } from 'apache-arrow';
import { FreshetError } from '../../core/errors.js';

/** More values than this are taken for a mistake, as in Spark. */
export const MOST_CATEGORIES = 10_000;

/** Numbers the values of a categorical label as they are met, and counts their rows. */
export class Classes {
  readonly counts: number[] = [];
  total = 0;
  private readonly numbers = new Map<number, number>();

  constructor(private readonly label: Field) {}

  add(labels: Float64Array): Int32Array {
    const classes = new Int32Array(labels.length);
    for (let row = 0; row < labels.length; row++) {
      let number = this.numbers.get(labels[row]);
      if (number === undefined) this.numbers.set(labels[row], (number = this.counts.push(0) - 1));
      this.counts[(classes[row] = number)]++;
    }
    this.total += labels.length;
    if (this.counts.length > MOST_CATEGORIES)
      throw new FreshetError(
        `column "${this.label.name}" has over ${MOST_CATEGORIES} values, too many for categories; cut it with QuantileDiscretizer`,
      );
    return classes;
  }
}
