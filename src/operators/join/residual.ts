import type { RecordBatch } from 'apache-arrow';
import { column } from '../../core/batch/batch.js';
import { inputsOf, type KernelStep } from '../../core/kernel-plan.js';
import { namesOf } from '../../core/names.js';
import type { Database } from '../../sql/duckdb/database.js';
import { ROW, RowwiseQuery, type RowwiseSql } from '../../sql/duckdb/rowwise-query.js';
import { runOnRows } from '../kernel-step.js';

/** The part of a join's condition that is neither a key nor a bound on time. */
export interface Residual {
  /** Gives the numbers of the pairs that meet it. */
  sql: RowwiseSql;
  /** The same as calls of kernels, if those cover it. */
  step?: KernelStep;
}

/** The pairs that meet the condition, in order, unless all do; and the errors of those for which it fails. */
export async function testPairs(
  { sql, step }: Residual,
  pairsWith: (columns: readonly string[]) => RecordBatch,
  database: Database,
): Promise<{ kept: Int32Array | undefined; errors: ReadonlyMap<number, string> }> {
  const result = step && runOnRows(step, pairsWith(inputsOf(step)));
  if (result && !result.uncovered) return { kept: result.origins, errors: new Map() };
  const query = await RowwiseQuery.of(sql, database);
  const { results, failures } = await query.run(pairsWith(namesOf(query.needed)));
  return { kept: (column(results[0], ROW).values as Int32Array).toSorted(), errors: failures };
}
