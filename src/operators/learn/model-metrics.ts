import { type Figures, isSupervised, type ModelReport, type LearningTask } from '../../core/learner.js';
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

/** A model is held to trail its baseline only after this many labels, and by this share of the loss. */
const [LEAST_TO_JUDGE, MARGIN] = [1000, 0.02];

function mainLoss({ logLoss, rmse, quantileLoss, accuracy }: Figures): [name: string, loss: number] {
  if (logLoss !== undefined) return ['log loss', logLoss ?? NaN];
  if (rmse !== undefined) return ['RMSE', rmse ?? NaN];
  if (quantileLoss !== undefined) return ['quantile loss', quantileLoss ?? NaN];
  return ['error rate', 1 - (accuracy ?? NaN)];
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
    private readonly task: LearningTask,
    private readonly candidates: readonly string[],
  ) {
    [this.served, this.naive] = [new MetricAccumulator(task, true), new MetricAccumulator(task)];
    this.own = candidates.map(() => new MetricAccumulator(task));
    this.named = [
      ['served', this.served],
      ...(isSupervised(task) ? [['baseline', this.naive] as const] : []),
      ...candidates.map((name, at) => [name, this.own[at]] as const),
    ];
  }

  get arrays(): PagedArrays {
    const each = this.named.map(([, { arrays }], at) => withPrefix(String(at), arrays));
    return Object.assign({}, ...each) as PagedArrays;
  }

  blank(): ModelMetrics {
    return new ModelMetrics(this.task, this.candidates);
  }

  report({ counts, serving }: LearnStatus): ModelReport {
    const figuresOf = (accumulator: MetricAccumulator): Figures =>
      Object.fromEntries(Object.entries(accumulator.figures('total')).filter(([name]) => name !== 'labels'));
    return {
      ...counts,
      ...figuresOf(this.served),
      baseline: isSupervised(this.task) ? figuresOf(this.naive) : {},
      ...(this.candidates.length > 0 && {
        serving: serving.name,
        candidates: Object.fromEntries(this.candidates.map((name, at) => [name, figuresOf(this.own[at])])),
      }),
    };
  }

  /** If the served answers were worse than the baseline's, both in the open window and in total, it says by how much. */
  shortfall(): string | undefined {
    const { served, naive } = this;
    const [own, other] = [served, naive].map((accumulator) => accumulator.figures('total'));
    if (!isSupervised(this.task) || own.labels < LEAST_TO_JUDGE) return undefined;
    const [[name, loss], [, naiveLoss]] = [own, other].map(mainLoss);
    const [recent, naiveRecent] = [served, naive].map(
      (accumulator) => mainLoss(accumulator.figures('window'))[1],
    );
    // Scores that are not calibrated, as an SVC's, may have a high log loss and still predict well.
    const predictsBetter = own.accuracy! - other.accuracy! > MARGIN;
    if (!(loss > (1 + MARGIN) * naiveLoss && recent > naiveRecent) || predictsBetter) return undefined;
    return `its ${name} is ${loss.toPrecision(4)} after ${own.labels.toLocaleString('en-US')} labels, and that of a baseline with no features is ${naiveLoss.toPrecision(4)}`;
  }

  detail(status: LearnStatus): Omit<ModelDetail, 'by'> {
    const { counts, marks, windowEnd } = status;
    return {
      task: this.task.kind,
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
