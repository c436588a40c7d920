/** Consecutive labels of a schedule, among which no window of metrics closes and no candidate is promoted. */
export class LabelRun {
  static readonly CAPACITY = 4096;
  length = 0;
  /** For each label: its entry in the schedule, its row and its value. */
  readonly entries = new Int32Array(LabelRun.CAPACITY);
  readonly rows = new Int32Array(LabelRun.CAPACITY);
  readonly labels = new Float64Array(LabelRun.CAPACITY);
}
