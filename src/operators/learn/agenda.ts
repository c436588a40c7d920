/** What the models do in an epoch, in order: each entry scores a row, or learns from one. */
export class Agenda {
  length = 0;
  readonly rows: Int32Array;
  /** NaN for an entry that scores. */
  readonly labels: Float64Array;
  readonly times: Float64Array;

  constructor(capacity: number) {
    this.rows = new Int32Array(capacity);
    this.labels = new Float64Array(capacity);
    this.times = new Float64Array(capacity);
  }

  score(row: number, time: number): void {
    this.learn(row, NaN, time);
  }

  learn(row: number, label: number, time: number): void {
    this.rows[this.length] = row;
    this.labels[this.length] = label;
    this.times[this.length++] = time;
  }

  /** The end of the run from `from` that holds `count` labels, or of the whole agenda. */
  endAfter(from: number, count: number): number {
    let to = from;
    for (let left = count; to < this.length && left > 0; to++) if (!Number.isNaN(this.labels[to])) left--;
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
