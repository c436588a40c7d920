import { readFile } from 'node:fs/promises';
import * as freshet from './index.js';
import { readTopology } from './topology/load.js';
import type { Topology } from './topology/topology.js';
import type * as jobs from './server/launch.js';

export type { Row } from './core/batch/batch.js';
export type { Duration } from './core/duration.js';
export { FreshetError } from './core/errors.js';
export type { ModelReport } from './core/learner.js';
export type { Size } from './core/size.js';
export type { SchemaSpec } from './core/batch/types.js';
export type { ReadOptions } from './formats/read-options.js';

export type { Catalog } from './frame/catalog.js';
export { col, type Column, type ColumnLike, expr, lit } from './frame/column.js';
export type { DataFrame } from './frame/data-frame.js';
export {
  abs,
  approxCountDistinct,
  array,
  arrayContains,
  arraySort,
  asc,
  avg,
  ceil,
  coalesce,
  collectList,
  collectSet,
  concat,
  concatWs,
  corr,
  count,
  countDistinct,
  dateFormat,
  datediff,
  dateTrunc,
  dayofmonth,
  dayofweek,
  denseRank,
  desc,
  exp,
  explode,
  explodeOuter,
  first,
  floor,
  greatest,
  hour,
  isnan,
  lag,
  last,
  lead,
  least,
  length,
  log,
  lower,
  max,
  maxBy,
  mean,
  median,
  min,
  minBy,
  minute,
  mode,
  month,
  not,
  ntile,
  percentileApprox,
  percentRank,
  pow,
  rank,
  regexpExtract,
  regexpReplace,
  round,
  rowNumber,
  size,
  split,
  sqrt,
  stddev,
  stddevPop,
  struct,
  sum,
  toDate,
  toTimestamp,
  trim,
  upper,
  variance,
  varPop,
  when,
  year,
} from './frame/functions.js';
export type { GroupedData } from './frame/grouped-data.js';
export { Session, type SessionOptions } from './frame/session.js';
export type { ProcessContext } from './operators/process.js';
export type { LookupOptions, ProcessOptions } from './frame/steps/custom.js';
export type { LearningFrame, LearnOptions } from './frame/steps/learn.js';
export { cumulate, hop, proctime, sessionWindow, type TimeWindow, tumble } from './frame/time-window.js';
export { udf } from './frame/udf.js';
export { Window, type WindowSpec } from './frame/window-spec.js';
export type { WriteOptions } from './frame/writer.js';

export type { Summary } from './runtime/job.js';
export type { Job, ReplayOptions, RunOptions } from './server/launch.js';
export type { Addresses } from './server/options.js';
export type { LearnSpec } from './topology/learning.js';
export type { KafkaSinkOptions, KafkaSourceOptions } from './clients/kafka/options.js';
export type { PostgresSinkOptions, PostgresSourceOptions } from './clients/postgres/options.js';
export type { Sink } from './sinks/custom/custom-sink.js';
export type { Commit } from './sinks/destination.js';
export type { Source } from './sources/custom/custom-source.js';
export { defineTopology } from './topology/check.js';
export type { PanelSpec, SinkSpec, SourceSpec, TableSpec, Topology } from './topology/topology.js';

// The runtime is loaded by the first job, so that a batch script starts sooner.

/** Runs a topology live: it resumes from its checkpoint, and follows its sources until it is stopped. */
export const run: typeof jobs.run = async (...args) => (await import('./server/launch.js')).run(...args);

/** Replays a topology: it reads its sources to their present end, closes every window, and ends. */
export const replay: typeof jobs.replay = async (...args) =>
  (await import('./server/launch.js')).replay(...args);

/** Reads a topology from a YAML, JSON, TypeScript or JavaScript file. Relative paths in it start at that file. */
export function loadTopology(file: string): Promise<Topology> {
  // The file must use this copy of the package, wherever it lies, or its frames would be strangers here.
  return readTopology(file, async () => {
    // A job with no models must not load their code. An import, in any file, waits for a promise; `require` cannot.
    const loadMl = (): Promise<unknown> => import('./ml/index.js');
    const ml = (await readFile(file, 'utf8')).includes('freshet/ml') ? await loadMl() : undefined;
    return {
      freshet,
      get 'freshet/ml'() {
        return ml ?? loadMl();
      },
    };
  });
}
