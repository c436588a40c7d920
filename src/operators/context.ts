import type { Warn } from '../core/errors.js';
import type { WorkerPool } from '../kernels/workers/worker-pool.js';
import type { Database } from '../sql/duckdb/database.js';
import type { Meanings } from '../state/stores/convert-rows.js';
import type { OperatorState } from '../state/stores/operator-state.js';

/** What a stateful operator is given when its job starts. */
export interface OperatorContext {
  /** Its stable name, such as `hourly/window`. */
  readonly name: string;
  readonly state: OperatorState;
  /** For each input whose rows it holds until the watermark passes them, what their columns mean. */
  readonly meanings: readonly Meanings[];
  readonly database: Database;
  readonly workers: WorkerPool;
  readonly warn: Warn;
  /** About the most rows that it should emit in one epoch. */
  readonly limit: number;
  /** The number of its task, which is the partition of the rows that it makes. It is 0 outside a cluster. */
  readonly task: number;
}
