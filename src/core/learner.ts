import type { Field, RecordBatch } from 'apache-arrow';
import type { Row } from './batch/batch.js';
import type { ClassNames } from './class-names.js';
import type { FreshetError, Warn } from './errors.js';
import type { Features, LogisticModel } from './logistic-run.js';
import type { ModelDetail, ModelShape } from './model-detail.js';
import type { PagedArray, PagedArrays } from './paged-array.js';
import type { Predictor } from './predictor.js';
import { DOUBLE, field, parseSchema, STRING } from './batch/types.js';

/** The columns that `learn` adds. */
export const SCORE_FIELDS: readonly Field[] = parseSchema(
  'prediction double, score double, model_version bigint',
);

/** The same, where a prediction is the name of a class if the labels are text. */
export function scoreFields(areLabelsText: boolean): readonly Field[] {
  return areLabelsText ? SCORE_FIELDS.with(0, field('prediction', STRING)) : SCORE_FIELDS;
}

/** The streams that `learn` gives beside its scores. */
const REPORT_FIELDS = {
  metrics: parseSchema(
    `window_start timestamp, window_end timestamp, model_version bigint, scope string, model string, labels bigint,
     auc double, log_loss double, accuracy double, mae double, rmse double, distance double`,
  ),
  calibration: parseSchema(
    'window_end timestamp, model_version bigint, bin int, labels bigint, score double, rate double',
  ),
  events: parseSchema(
    'time timestamp, model_version bigint, event string, subject string, detector string, value double',
  ),
  evaluation: parseSchema(
    'window_start timestamp, window_end timestamp, model_version bigint, scope string, segment string, value string, labels bigint',
  ),
} satisfies Record<string, Field[]>;

export type ReportName = keyof typeof REPORT_FIELDS;

/** The figures that `evaluation()` has for each kind of model. */
const EVALUATED = {
  binary: 'auc pr_auc log_loss accuracy precision recall calibration_error mean_score mean_label',
  multiclass: 'accuracy mean_score',
  regression: 'mae rmse mean_score mean_label',
  quantile: 'quantile_loss coverage mean_score mean_label',
  clustering: 'distance',
  anomaly: 'anomaly_rate mean_score',
};

/** A sink cannot change its columns half-way, so a report has more of them only for a model or a detector that fills them. */
export function reportFields(report: ReportName, task: LearningTask, hasAutoDrift: boolean): Field[] {
  const kind = task.kind === 'regression' && task.quantile !== undefined ? 'quantile' : task.kind;
  const doubles = (names: string): Field[] => names.split(' ').map((name) => field(name, DOUBLE));
  const fields = REPORT_FIELDS[report];
  if (report === 'evaluation') return [...fields, ...doubles(EVALUATED[kind])];
  if (report === 'events' && hasAutoDrift)
    return [...fields, field('statistic', STRING), ...doubles('before after p_value')];
  if (report === 'metrics' && kind === 'quantile') return [...fields, ...doubles('quantile_loss coverage')];
  return report === 'metrics' && kind === 'anomaly' ? [...fields, ...doubles('anomaly_rate')] : fields;
}

/** What `learn` takes: a pipeline that ends in an online learner, a batch pipeline to retrain, or a fitted one. */
export interface OnlineModel {
  /** The last is the learner. */
  readonly stages: readonly object[];
  /** @internal A fresh learner for rows with these columns. `warmStart` is the saved model that it may begin from. */
  createLearner(input: readonly Field[], warmStart?: object, retrain?: { numClasses: number }): Learner;
  /** @internal Warns of each of its settings that has no effect. */
  warnOfUnused(warn: Warn): void;
}

export type LearningTask =
  | { kind: 'binary' | 'clustering' | 'anomaly' }
  /** With a `quantile`, it predicts that quantile of the label, and not the mean. */
  | { kind: 'regression'; quantile?: number }
  | { kind: 'multiclass'; numClasses: number };

export function isSupervised({ kind }: LearningTask): boolean {
  return kind !== 'clustering' && kind !== 'anomaly';
}

/** A column of categories that a model hashes: each value, after `prefix`, to one of `size` features. */
export interface HashedColumn {
  readonly name: string;
  readonly prefix: string;
  readonly size: number;
}

/** The column in which a batch may bring each value's feature, or -1 for a null, so that the model need not hash it. */
export function indexColumnOf({ prefix, size }: HashedColumn): string {
  return `__hashed ${size} ${prefix}`;
}

/** A model while it learns. All that it knows lies in `arrays`, which commit with the source positions. */
export interface Learner {
  readonly task: LearningTask;
  /** The columns that it reads. They are kept until the label comes. */
  readonly inputCols: readonly string[];
  /** Those of them that a score depends on. */
  readonly featureCols: readonly string[];
  /** Those of them that it hashes as they are. */
  readonly hashedCols: readonly HashedColumn[];
  /** Left out if it learns from the rows alone. */
  readonly labelCol: string | undefined;
  /** Whether it goes by event time. */
  readonly needsTime: boolean;
  /** Changes when stored arrays would mean something else. A rate can change without it. */
  readonly meaning: string;
  readonly arrays: PagedArrays;
  /** Set if its labels are text. */
  readonly classNames?: ClassNames;
  /** Fills its empty arrays from the model that it was to begin from, if there is one. */
  warmUp(): void;
  /** Its pipeline as text, from which a saved model can be made; `undefined` if a stage cannot be saved. */
  definition(): string | undefined;
  /** Decodes a batch once, for the calls on its rows. */
  bind(rows: RecordBatch): BoundLearner;
  readout(): Readout;
  /** Set if its model is fitted in batch, and so stays the same between fits: the version of that model. */
  readonly fitVersion?: number;
  /** Set if it is fitted anew on a schedule. */
  readonly refitting?: Refitting;
}

/** The column of labels in the rows that `Refitting.fit` is given. */
export const LABEL = '__label';

export interface Refitting {
  /** Loads the code that reads its stored model. Call it before the learner, or a copy of it, is bound. */
  open(): Promise<void>;
  /** Fits a model on another thread, and changes nothing. It gives the function that puts that model in force. */
  fit(rows: AsyncIterable<RecordBatch>, signal: AbortSignal, warn: Warn): Promise<(version: number) => void>;
}

/** Reads a learner as it is, and changes nothing. Like `Learner.bind`, each call ends the use of the batch before it. */
export interface Readout {
  /** The columns that a score depends on. */
  readonly inputs: readonly Field[];
  /** Gives each row's `prediction` and `score`, or why it is refused. With `explain`, a linear model adds its `Explanation`. */
  bind(rows: RecordBatch, explain: boolean): (row: number) => Row | FreshetError;
  /** `recent` rows tell the names of hashed and encoded features. */
  shape(recent: readonly RecordBatch[]): ModelShape;
}

/** What a model says of each row. Both are NaN where it has nothing to say yet. */
export interface Answers {
  readonly predictions: Float64Array;
  readonly scores: Float64Array;
}

export interface BoundLearner {
  /** The rows that a stage refuses, and why. They have no features. */
  readonly faults: ReadonlyMap<number, string>;
  /** Set if it scores many rows at once. It is then given the rows of each range of a schedule, before `score` is. */
  prepare?(rows: Int32Array, warn: Warn): void;
  /** Never changes the model. */
  score(row: number, into: Answers): void;
  /** `time` is in microseconds, and never falls. */
  learn(row: number, label: number, time: number): void;
  /** Set if the kernels can do what `score` and `learn` would. Candidates that share their features give the same object. */
  readonly logistic?: { readonly model: LogisticModel<PagedArray>; readonly features: Features };
}

export function newAnswers(length: number): Answers {
  return { predictions: new Float64Array(length).fill(NaN), scores: new Float64Array(length).fill(NaN) };
}

/** How good some scores were, as they were given. Only the figures of the model's kind are there, and are null until it has data. */
export interface Figures {
  /** The area under the ROC curve. */
  auc?: number | null;
  /** The mean of the negative logarithm of the probability given to the true class. */
  logLoss?: number | null;
  /** The share of predictions that were right. */
  accuracy?: number | null;
  /** The mean absolute error. */
  mae?: number | null;
  /** The root of the mean squared error. */
  rmse?: number | null;
  /** The mean distance to the nearest centre. */
  distance?: number | null;
  /** The mean quantile (pinball) loss, of a model that predicts a quantile. */
  quantileLoss?: number | null;
  /** The share of labels that were no greater than the predicted quantile. */
  coverage?: number | null;
  /** The share of rows that were predicted to be anomalies. */
  anomalyRate?: number | null;
}

/** A model in a running job, as those who watch the job see it. */
export interface RunningModel {
  /** Up to the last epoch, committed or not. */
  report(): ModelReport;
  /** As of the last commit. */
  detail(): Promise<ModelDetail>;
  /** The model that served at the last commit. */
  readonly predictor: Predictor;
}

/** How a model is doing, since its job began. */
export interface ModelReport extends Figures {
  /** Rows that were given a score. */
  scored: number;
  /** Labels that it learned from. This is also the version of the model. */
  learned: number;
  /** Rows whose label did not come in time. */
  unlabelled: number;
  /** Labels for which no row was waiting, such as a second one. */
  unmatched: number;
  /** The times that its error was found to have risen. */
  drifts: number;
  /** The same figures for a model that always predicts the running base rate, commonest class, mean or quantile. */
  baseline: Figures;
  /** With challengers: the candidate that serves now, and each one's own figures. */
  serving?: string;
  /** The figures of the champion and of each challenger, by name. */
  candidates?: Record<string, Figures>;
}
