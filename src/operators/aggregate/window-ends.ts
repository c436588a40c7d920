import type { RecordBatch } from 'apache-arrow';
import { column } from '../../core/batch/batch.js';
import { countWhile } from '../../core/bisect.js';
import { WINDOW_END } from '../../sql/dialect/windows.js';

/** The window ends of rows that are in their order. Most batches are cut in a few places only, so the ends are read as needed. */
export class WindowEnds {
  readonly length: number;
  private readonly ends: BigInt64Array;

  constructor(rows: RecordBatch) {
    this.length = rows.numRows;
    this.ends = column(rows, WINDOW_END).values as BigInt64Array;
  }

  at(row: number): number {
    return Number(this.ends[row]);
  }

  /** The number of rows whose windows end at or before `time`. */
  countUpTo(time: number): number {
    return countWhile(this.length, (row) => this.at(row) <= time);
  }

  /** For each row, the last microsecond of its window. */
  lastTimes(): Float64Array {
    const { ends, length } = this;
    const times = new Float64Array(length);
    for (let from = 0, to; from < length; from = to) {
      // A window has few of a batch's rows, so the search for its end starts near.
      let step = 1;
      for (to = from + 1; to + step <= length && ends[to + step - 1] === ends[from]; step *= 2) to += step;
      while ((step >>= 1) > 0) if (to + step <= length && ends[to + step - 1] === ends[from]) to += step;
      times.fill(this.at(from) - 1, from, to);
    }
    return times;
  }

  countBefore(time: number): number {
    return countWhile(this.length, (row) => this.at(row) < time);
  }
}
