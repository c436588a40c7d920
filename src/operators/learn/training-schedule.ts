/** What the models do in an epoch, in order: each entry scores a row, or learns from one. */
export class TrainingSchedule {
  length = 0;
  rows = new Int32Array(0);
  /** NaN for an entry that scores. */
  labels = new Float64Array(0);
  times = new Float64Array(0);

  /** Begins an epoch. Its arrays are kept, since large new ones set off the garbage collector. */
  clear(capacity: number): this {
    this.length = 0;
    if (capacity <= this.rows.length) return this;
    const room = Math.ceil(1.25 * capacity);
    return Object.assign(this, {
      // A worker thread reads these two.
      rows: new Int32Array(new SharedArrayBuffer(4 * room)),
      labels: new Float64Array(new SharedArrayBuffer(8 * room)),
      times: new Float64Array(room),
    });
  }

  score(row: number, time: number): void {
    this.learn(row, NaN, time);
  }

  learn(row: number, label: number, time: number): void {
    this.rows[this.length] = row;
    this.labels[this.length] = label;
    this.times[this.length++] = time;
  }

  /** Begins an epoch in which each row but the `faults` is scored, and then learned from. Gives how many have no label. */
  alternate(labels: Float64Array, times: Float64Array, faults: ReadonlyMap<number, unknown>): number {
    this.clear(2 * labels.length);
    const hasFaults = faults.size > 0;
    let unlabelled = 0;
    for (let row = 0; row < labels.length; row++) {
      if (hasFaults && faults.has(row)) continue;
      this.score(row, times[row]);
      if (Number.isNaN(labels[row])) unlabelled++;
      else this.learn(row, labels[row], times[row]);
    }
    return unlabelled;
  }

  /** The rows that a range scores. */
  scoredIn(from: number, to: number): Int32Array {
    return this.rows.subarray(from, to).filter((_, at) => Number.isNaN(this.labels[from + at]));
  }

  /** The end of the range from `from` that holds `count` labels, or `most` entries, or the rest of the schedule. */
  endAfter(from: number, count: number, most: number): number {
    const end = Math.min(this.length, from + most);
    if (count > end - from) return end;
    let to = from;
    for (let left = count; to < end && left > 0; to++) if (!Number.isNaN(this.labels[to])) left--;
    return to;
  }
}

export type Counts = {
  scored: number;
  learned: number;
  unlabelled: number;
  unmatched: number;
  drifts: number;
};
