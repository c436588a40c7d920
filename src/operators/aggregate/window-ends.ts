import type { Data, RecordBatch } from 'apache-arrow';
import { column } from '../../core/batch/batch.js';
import { toDoubles } from '../../core/batch/numbers.js';
import { countWhile } from '../../core/bisect.js';
import { WINDOW_END } from '../../sql/dialect/windows.js';

/** The window ends of rows that are in their order. Most batches are cut in a few places only, so the ends are read as needed. */
export class WindowEnds {
  readonly length: number;
  private readonly column: Data;
  private readonly ends: BigInt64Array;

  constructor(rows: RecordBatch) {
    this.length = rows.numRows;
    this.column = column(rows, WINDOW_END);
    this.ends = this.column.values as BigInt64Array;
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
    const times = toDoubles(this.column);
    for (let row = 0; row < times.length; row++) times[row]--;
    return times;
  }

  countBefore(time: number): number {
    return countWhile(this.length, (row) => this.at(row) < time);
  }
}
