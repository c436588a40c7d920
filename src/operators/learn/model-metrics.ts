import type { Figures, ModelReport, LearningTask } from '../../core/learner.js';
import type { ModelEvent, ModelDetail } from '../../core/model-detail.js';
import { type PagedArrays, withPrefix } from '../../core/paged-array.js';
import type { Counts } from './training-schedule.js';
import { MetricAccumulator } from './metric-accumulator.js';

/** What is known of a `learn` step at one moment, apart from its arrays. */
export interface LearnStatus {
  counts: Counts;
  /** The model that serves: its name, its index among the candidates and the pinned one, and its version. */
  serving: { name: string; at: number; version: number };
  marks: readonly ModelEvent[];
  /** The end of the open window of metrics, in microseconds. */
  windowEnd: number;
}

/** The metrics of a `learn` step: of the served model, the baseline and each candidate. */
export class ModelMetrics {
  readonly served: MetricAccumulator;
  readonly naive: MetricAccumulator;
  /** One for each of `candidates`. */
  readonly own: readonly MetricAccumulator[];
  /** Those that are reported, by the name of their model. */
  readonly named: readonly (readonly [string, MetricAccumulator])[];

  /** `candidates` is empty if a lone one serves. */
  constructor(
    private readonly kind: LearningTask['kind'],
    private readonly candidates: readonly string[],
  ) {
    [this.served, this.naive] = [new MetricAccumulator(kind, true), new MetricAccumulator(kind)];
    this.own = candidates.map(() => new MetricAccumulator(kind));
    this.named = [
      ['served', this.served],
      ...(kind === 'clustering' ? [] : [['baseline', this.naive] as const]),
      ...candidates.map((name, at) => [name, this.own[at]] as const),
    ];
  }

  get arrays(): PagedArrays {
    const each = this.named.map(([, { arrays }], at) => withPrefix(String(at), arrays));
    return Object.assign({}, ...each) as PagedArrays;
  }

  blank(): ModelMetrics {
    return new ModelMetrics(this.kind, this.candidates);
  }

  report({ counts, serving }: LearnStatus): ModelReport {
    const figuresOf = (accumulator: MetricAccumulator): Figures =>
      Object.fromEntries(Object.entries(accumulator.figures('total')).filter(([name]) => name !== 'labels'));
    return {
      ...counts,
      ...figuresOf(this.served),
      baseline: this.kind === 'clustering' ? {} : figuresOf(this.naive),
      ...(this.candidates.length > 0 && {
        serving: serving.name,
        candidates: Object.fromEntries(this.candidates.map((name, at) => [name, figuresOf(this.own[at])])),
      }),
    };
  }

  detail(status: LearnStatus): Omit<ModelDetail, 'by'> {
    const { counts, marks, windowEnd } = status;
    return {
      task: this.kind,
      report: this.report(status),
      records: this.named.map(([model, accumulator]) => ({
        model,
        windows: accumulator.windows(counts.learned, windowEnd),
        roc: accumulator.roc(),
      })),
      calibration: this.served.calibration().filter(({ labels }) => labels > 0),
      marks: [...marks],
    };
  }
}
