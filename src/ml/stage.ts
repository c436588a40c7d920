import type { Field, RecordBatch } from 'apache-arrow';
import type { Learner } from '../core/learner.js';
import type { SparseRows } from '../numeric/csr.js';

/** A column of feature vectors that a stage computes from the columns of a row. */
export interface FeatureColumn {
  readonly name: string;
  /** The length of each vector. */
  readonly size: number;
  readonly inputCols: readonly string[];
  /** Changes when a position in the vector would mean something else. */
  readonly meaning: string;
  compute(rows: RecordBatch): SparseRows;
}

/** A step of a pipeline. Stages are immutable. */
export abstract class PipelineStage {
  /** @internal Set on stages that make features. It checks the stage against the columns of its input. */
  featureColumn?(input: readonly Field[]): FeatureColumn;

  /** @internal Set on stages that learn a row at a time. */
  learnerOver?(features: readonly FeatureColumn[]): Learner;
}
