import type { Field } from 'apache-arrow';
import type { Answers, LearningTask } from '../../core/learner.js';
import type { LogisticModel } from '../../core/logistic-run.js';
import type { PagedArray, PagedArrays } from '../../core/paged-array.js';
import type { InputSchema } from '../core/kernel.js';
import { PipelineStage, type Transformer } from '../core/stage.js';
import type { LinearModel } from './linear/linear-model.js';
import type { Layout, RowVector } from './row-vector.js';

/** Gives a stage the columns that it reads, one row at a time. */
export interface Columns {
  vector(name: string): RowVector;
  /** A number that stands for the column's value, whatever its type. */
  category(name: string): RowVector;
}

/** The making of one column. */
export interface Step {
  readonly output: RowVector;
  readonly arrays?: PagedArrays;
  /** Never changes the arrays. */
  transform(): void;
  /** Learns from the row, and sets the output that the model is to learn from. Without it, that is `transform`'s. */
  learn?(label: number): void;
}

/** A stage that makes features, and learns how as the rows go by. */
export abstract class OnlineTransformer<P extends object = object> extends PipelineStage<P> {
  /** @internal Checks the stage against its input. For each column that it adds, it says how to make it. */
  abstract plan(schema: InputSchema): { field: Field; build(columns: Columns): Step }[];
}

/** A learner's arithmetic, over the vector that it was made for. */
export interface RowModel {
  readonly arrays: PagedArrays;
  /** Never changes the arrays. */
  score(row: number, into: Answers): void;
  learn(label: number, weight: number, time: number): void;
  /** Set if it is logistic regression that the kernels can run, on rows of weight 1. */
  logistic?(): LogisticModel<PagedArray>;
  /** Begins from a model that was fitted in batch. Gives false if that is of another kind. */
  adopt?(fitted: Transformer): boolean;
  /** What a user may want to see of it, such as its weights. */
  describe?(): OnlineFacts;
  /** Its weights, if its answer comes from their sum over the features. */
  readonly linear?: LinearModel;
}

export interface OnlineFacts {
  coefficients?: number[];
  intercepts?: number[];
  centers?: number[][];
}

export interface LearnerParams {
  featuresCol: string;
  labelCol?: string;
  weightCol?: string;
}

/** Learners that keep figures for every position take vectors up to this long. */
const LONGEST_DENSE = 4096;

/** The last stage of a pipeline that is given to `learn`. */
export abstract class OnlineLearner<P extends LearnerParams = LearnerParams> extends PipelineStage<P> {
  /** @internal */
  abstract readonly task: LearningTask;

  /** @internal The parameters that the stored numbers depend on. The others can change between runs. */
  abstract readonly structure: readonly unknown[];

  /** @internal */
  get needsTime(): boolean {
    return false;
  }

  /** @internal */
  abstract modelOver(features: RowVector): RowModel;

  /** @internal */
  protected requireShort({ size }: Layout): void {
    if (size <= LONGEST_DENSE) return;
    throw this.error(
      `it takes up to ${LONGEST_DENSE} features, and is given ${size}; lower numFeatures or maxCategories, or use OnlineTargetEncoder for categories`,
    );
  }

  /** @internal */
  protected requireSize(fitted: { numFeatures: number }, { size }: Layout): void {
    if (fitted.numFeatures !== size)
      throw this.error(
        `warmStart has ${fitted.numFeatures} features, and the pipeline makes ${size}; make them by the same stages`,
      );
  }
}

export function taskOf(numClasses: number): LearningTask {
  return numClasses === 2 ? { kind: 'binary' } : { kind: 'multiclass', numClasses };
}

/** Answers with the likeliest class. Of two classes, the score is the second's probability; of more, the likeliest's. */
export function answerByShares(shares: Float64Array, row: number, into: Answers, threshold = 0.5): void {
  const best = likeliest(shares);
  into.scores[row] = shares[shares.length === 2 ? 1 : best];
  into.predictions[row] = shares.length === 2 ? Number(shares[1] > threshold) : best;
}

export function likeliest(shares: Float64Array): number {
  let best = 0;
  for (let c = 1; c < shares.length; c++) if (shares[c] > shares[best]) best = c;
  return best;
}

/** Turns logarithms into shares that add up to 1, in place. */
export function softmax(logs: Float64Array): Float64Array {
  const top = logs[likeliest(logs)];
  let sum = 0;
  for (let c = 0; c < logs.length; c++) sum += logs[c] = logs[c] === top ? 1 : Math.exp(logs[c] - top);
  for (let c = 0; c < logs.length; c++) logs[c] /= sum;
  return logs;
}
