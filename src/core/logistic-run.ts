// What the kernels need to run logistic regression over a schedule. It is plain data, so that any thread can do that.
import type { ColumnBuffers } from './slice.js';

/** Sparse rows in compressed form: the entries of row r lie from `starts[r]` to `starts[r + 1]`, each index once. */
export interface SparseRows {
  readonly starts: Int32Array;
  readonly indices: Int32Array;
  readonly values: Float64Array;
}

/** Categories to hash after `prefix`; numbers that all have one `index`; or categories that have been hashed, with -1 for a null. */
export type FeatureColumn = { readonly values: ColumnBuffers } & (
  | { readonly kind: 'category'; readonly prefix: string }
  | { readonly kind: 'number'; readonly index: number }
  | { readonly kind: 'hashed' }
);

/** The columns of `count` rows, from which the hashing trick makes vectors of `size`. An entry beyond `largest` counts as missing. */
export interface FeatureColumns {
  readonly columns: readonly FeatureColumn[];
  readonly count: number;
  readonly size: number;
  readonly largest: number;
}

export type Features = SparseRows | FeatureColumns;

/** `Numbers` is a `PagedArray`, or on its way to another thread, that array's memory. */
export interface LogisticModel<Numbers> {
  /** One for each of `size` features, and then the intercept. */
  readonly weights: Numbers;
  readonly size: number;
  /** Weights in the same layout that are added for the unscaled values, and do not change. */
  readonly base?: Numbers;
  /** For each feature: its count, mean, sum of squared deviations and level. */
  readonly scales?: Numbers;
  readonly mostDeviations: number;
  readonly rate: number;
  readonly interceptRate: number;
  readonly l2: number;
  readonly threshold: number;
}

/** Models that have the same features, and the entries of a schedule. One whose label is NaN scores its row. */
export interface LogisticRun<Numbers> {
  readonly models: readonly LogisticModel<Numbers>[];
  readonly features: Features;
  readonly rows: Int32Array;
  readonly labels: Float64Array;
}
