import { MILLISECOND } from '../../core/duration.js';
import type { LearningTask } from '../../core/learner.js';
import type { TrackRecord } from '../../core/model-detail.js';
import { PagedArray } from '../../core/paged-array.js';
import { QuantileSlope } from '../../numeric/quantile-loss.js';
import { MetricSums } from './metric-sums.js';

/** The closed windows whose figures are kept. Each takes its version, its end, its labels and up to three figures. */
const [WINDOWS_KEPT, WINDOW_LENGTH] = [400, 6];

export function millisOf(micros: number): number | null {
  return Number.isFinite(micros) ? micros / MILLISECOND : null;
}

/** The metrics of one model's predictions, with the figures of its latest windows. */
export class MetricAccumulator extends MetricSums {
  /** `history` has the number of windows that have closed, and then a ring of the latest. */
  declare readonly arrays: { window: PagedArray; closed: PagedArray; history: PagedArray };

  constructor(task: LearningTask, calibrates = false) {
    const length = MetricSums.lengthFor(task);
    const arrays = {
      window: new PagedArray(length),
      closed: new PagedArray(length),
      history: new PagedArray(1 + WINDOWS_KEPT * WINDOW_LENGTH),
    };
    super(task, calibrates, arrays);
  }

  closeWindow(version: number, end: number): void {
    const { history } = this.arrays;
    if (!this.hasOpenLabels) return;
    const place = 1 + (history.values[0] % WINDOWS_KEPT) * WINDOW_LENGTH;
    [version, end, ...Object.values(this.figures('window'))].forEach((value, at) =>
      history.set(place + at, value ?? NaN),
    );
    history.add(0, 1);
    this.close();
  }

  /** The latest windows that have closed, and the open one, which has come to `version` and `end`. */
  windows(version: number, end: number): TrackRecord['windows'] {
    const { values } = this.arrays.history;
    const open = this.figures('window');
    const names = Object.keys(open);
    const found: TrackRecord['windows'] = [];
    for (let number = Math.max(0, values[0] - WINDOWS_KEPT); number < values[0]; number++) {
      const place = 1 + (number % WINDOWS_KEPT) * WINDOW_LENGTH;
      const entry: Record<string, number | null> = {
        time: millisOf(values[place + 1]),
        version: values[place],
      };
      names.forEach((name, at) => {
        entry[name] = Number.isNaN(values[place + 2 + at]) ? null : values[place + 2 + at];
      });
      found.push(entry as unknown as TrackRecord['windows'][number]);
    }
    return open.labels > 0 ? [...found, { time: millisOf(end), version, ...open }] : found;
  }
}

/** The naive model: the running base rate, commonest class, mean or quantile. */
export class Baseline {
  /** The number of labels, then their sum, quantile or commonest class, then each class's count or the state of `slope`. */
  readonly memory: PagedArray;

  private readonly kind: LearningTask['kind'];
  private readonly classes: number;
  private readonly slope?: QuantileSlope;

  constructor(task: LearningTask) {
    this.kind = task.kind;
    this.classes = task.kind === 'multiclass' ? task.numClasses : 2;
    this.memory = new PagedArray(2 + this.classes);
    if (task.kind === 'regression' && task.quantile !== undefined)
      this.slope = new QuantileSlope(task.quantile, this.memory, 2);
  }

  /** For two classes, add-one smoothing keeps the first rates away from 0 and 1. */
  get guess(): number {
    const { values } = this.memory;
    const { kind } = this;
    if (kind === 'binary') return (values[1] + 1) / (values[0] + 2);
    return kind === 'multiclass' || this.slope
      ? values[1]
      : kind === 'regression'
        ? values[1] / (values[0] || 1)
        : NaN;
  }

  /** With more than two classes: the smoothed share of the labels that were this one. */
  shareOf(label: number): number {
    return (this.memory.values[2 + label] + 1) / (this.memory.values[0] + this.classes);
  }

  learn(label: number): void {
    const { memory } = this;
    memory.add(0, 1);
    if (this.slope) return this.followQuantile(this.slope, label);
    if (this.kind !== 'multiclass') return memory.add(1, label);
    memory.add(2 + label, 1);
    if (memory.values[2 + label] > memory.values[2 + memory.values[1]]) memory.set(1, label);
  }

  /** Stochastic approximation, with steps that shrink as those of a mean do, and that never pass the label. */
  private followQuantile(slope: QuantileSlope, label: number): void {
    const { memory } = this;
    const count = memory.values[0];
    const residual = label - memory.values[1];
    const step = count === 1 ? Infinity : Math.abs(slope.at(residual)) / count;
    memory.add(1, Math.sign(residual) * Math.min(step, Math.abs(residual)));
  }
}
