import type { Field, RecordBatch } from 'apache-arrow';
import type { PagedArray } from './paged-array.js';
import { BIGINT, DOUBLE, field } from './types.js';

/** The columns that `learn` adds. */
export const SCORE_FIELDS: readonly Field[] = [
  field('prediction', DOUBLE),
  field('score', DOUBLE),
  field('model_version', BIGINT),
];

/** What `learn` takes: a pipeline that ends in an online learner. */
export interface OnlineModel {
  /** @internal A fresh learner for rows with these columns. */
  createLearner(input: readonly Field[]): Learner;
}

/** A model while it learns. All that it knows lies in `arrays`, which commit with the source positions. */
export interface Learner {
  /** The columns that it reads. They are kept until the label comes. */
  readonly inputCols: readonly string[];
  readonly labelCol: string;
  /** Changes when stored arrays would mean something else. A rate can change without it. */
  readonly meaning: string;
  readonly arrays: Readonly<Record<string, PagedArray>>;
  readonly metrics: OnlineMetrics;
  /** Says why it cannot learn from this label, if it cannot. */
  refuseLabel(label: number): string | undefined;
  predictionFor(score: number): number;
  /** Decodes a batch once, for the calls on its rows. */
  bind(rows: RecordBatch): BoundLearner;
}

export interface BoundLearner {
  /** Never changes the model. */
  score(row: number): number;
  learn(row: number, label: number): void;
}

/** Figures by name. One that has no data behind it yet is null. */
export type Figures = Record<string, number | null>;

/** Judges the scores as they were given, beside those of a naive model. */
export interface OnlineMetrics {
  readonly arrays: Readonly<Record<string, PagedArray>>;
  /** The naive model's score now. */
  baselineScore(): number;
  observe(score: number, baselineScore: number, label: number): void;
  figures(): { model: Figures; baseline: Figures };
}

/** How a model is doing, since its job began. */
export interface ModelReport {
  /** Rows that were given a score. */
  scored: number;
  /** Labels that it learned from. This is also the version of the model. */
  learned: number;
  /** Rows whose label did not come in time. */
  unlabelled: number;
  /** Labels for which no row was waiting. */
  unmatched: number;
  /** The area under the ROC curve, of the scores as they were given. */
  auc?: number | null;
  logLoss?: number | null;
  accuracy?: number | null;
  /** The same figures for a model that always predicts the running base rate. */
  baseline: Figures;
}
