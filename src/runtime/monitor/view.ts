import type { Field, RecordBatch } from 'apache-arrow';
import type { Observable } from 'rxjs';
import type { RunningModel } from '../../core/learner.js';
import type { PanelSpec } from '../../topology/topology.js';

// Times are in milliseconds since 1970, and `null` while they are unknown or unbounded.

/** A read-only view of a job, for monitoring. Nothing here changes the job, or waits for it. */
export interface JobView {
  status(): JobStatus;
  /** One sample a second, oldest first, for the last ten minutes. */
  history(): readonly RateSample[];
  /** By the name of an output, `rejected` included. It is empty until the job has started. */
  readonly tables: ReadonlyMap<string, LiveTable>;
  readonly models: ReadonlyMap<string, RunningModel>;
  /** The files of the topology's `models`. */
  readonly savedModels: Readonly<Record<string, { from: string }>>;
  readonly panels: readonly PanelSpec[];
}

/** The latest committed rows of an output. */
export interface LiveTable {
  readonly fields: readonly Field[];
  readonly updating: boolean;
  /** The columns that tell the rows of an updating output apart, if they are known. */
  readonly key: readonly string[] | undefined;
  /** The most rows that it holds. */
  readonly retention: number;
  /** Grows whenever its rows change. */
  readonly version: number;
  /** What it holds now, oldest first. */
  rows(): RecordBatch;
  /** Every row as it is committed, however few are retained. Those of an updating output have a last column `__diff`. */
  readonly changes: Observable<RecordBatch>;
}

export interface JobStatus {
  name: string;
  mode: 'run' | 'replay';
  /** `starting` until it has recovered, which may include waiting for a server. */
  state: 'starting' | 'running' | 'finished' | 'stopped' | 'failed';
  error?: string;
  startedAt: number;
  /** How much of the present input has been read, from 0 to 1. */
  fraction: number | null;
  commits: number;
  lastCommitAt: number | null;
  sources: SourceStatus[];
  /** Each after its inputs. */
  steps: StepStatus[];
  outputs: OutputStatus[];
  /** Counts of this run. */
  rejected: { source: string; reason: string; rows: number }[];
  /** Records that had a field which is no column, by source and then by field. */
  droppedFields: Record<string, Record<string, number>>;
  models: string[];
  cluster?: ClusterStatus;
}

export interface SourceStatus {
  name: string;
  /** Records read in this run. */
  read: number;
  /** Records that wait to be read, where the source can tell. */
  lag: number | null;
  /** `heldBytes` is the log that a Postgres server keeps for the source's slot. */
  partitions: {
    name: string;
    watermark: number | null;
    lag: number | null;
    idle: boolean;
    heldBytes?: number;
  }[];
}

export interface StepStatus {
  id: number;
  /** The name of its source or of its state, if it has either. */
  name: string | null;
  kind: 'source' | 'stateless' | 'stateful';
  about: string;
  inputs: number[];
  /** Rows that it has given in this run. */
  rows: number;
  rowsPerSecond: number;
  /** An estimate. It is `null` for a step with no state. */
  stateBytes: number | null;
  watermark: number | null;
  /** For a step that closes by event time: the partition whose watermark is lowest, which holds it back. */
  waitsFor: { source: string; partition: string; watermark: number | null } | null;
}

export interface OutputStatus {
  name: string;
  /** The step that gives its rows. `rejected` has none. */
  step: number | null;
  columns: { name: string; type: string }[];
  updating: boolean;
  key: readonly string[] | null;
  /** Where it goes, with no secrets. */
  sink: string | null;
  /** Rows committed in this run. */
  written: number;
}

export interface RateSample {
  at: number;
  readPerSecond: number;
  writtenPerSecond: number;
  lag: number | null;
  /** The longest commit since the sample before, in milliseconds. */
  commitTime: number | null;
  /** The longest time from reading a row to publishing its commit since the sample before, in milliseconds. */
  latency: number | null;
}

export interface ClusterStatus {
  /** The name of this member. Its live tables hold only what its own tasks have written. */
  self: string;
  members: { name: string; tasks: { name: string; about: string; lag: number | null }[] }[];
}
