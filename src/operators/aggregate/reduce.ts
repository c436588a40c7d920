import type { Field, RecordBatch } from 'apache-arrow';
import { column, emptyBatch, selectColumns, sliceRows, withColumns } from '../../core/batch/batch.js';
import { doubleColumn, toDoubles } from '../../core/batch/numbers.js';
import type { KernelStep } from '../../core/kernel-plan.js';
import type { MicroBatch } from '../../core/micro-batch.js';
import { namesOf } from '../../core/names.js';
import { eachEpoch, type Operator } from '../../core/operator.js';
import { failures, reject } from '../../core/rejection.js';
import type { StepResult } from '../../core/slice.js';
import { WINDOW_END } from '../../sql/dialect/windows.js';
import type { Database } from '../../sql/duckdb/database.js';
import { ROW, RowwiseQuery, type RowwiseSql } from '../../sql/duckdb/rowwise-query.js';
import type { OperatorState } from '../../state/stores/operator-state.js';
import { batchOfStep, runOnRows } from '../kernel-step.js';
import { lagged } from '../stage.js';
import { lateRows, OperatorWatermark } from '../watermark.js';

/** The column in which a reducing query finds the watermark that judges each row. */
export const JUDGE = '__judge';

export interface ReduceSetup {
  name: string;
  /** The columns of the partial results. */
  fields: readonly Field[];
  /** The work as calls of kernels, if those cover it. */
  step?: KernelStep;
  sql: RowwiseSql;
  /** The same for a batch that may hold late rows. A second statement gives those, each with the time that made it late. */
  judgingSql?: RowwiseSql;
  /** That of the time by which it groups. */
  lag: number;
  /** What makes a row late. Without it, none is. */
  lateBy?: 'window' | 'time';
  /** Whether the groups are windows that a quiet stream should close. */
  holds: boolean;
}

export interface ReduceContext {
  state: OperatorState;
  database: Database;
  /** Makes one batch of partial results of several. */
  merge(parts: readonly RecordBatch[]): Promise<RecordBatch>;
}

interface Reduced {
  rows: RecordBatch;
  late: NonNullable<StepResult['late']>[];
  failures: ReadonlyMap<number, string>;
}

/** The partial phase of an aggregate: each batch is reduced to partial results. Their batch carries the closing watermark. */
export async function reduce(setup: ReduceSetup, context: ReduceContext): Promise<Operator> {
  const { state } = context;
  const { name, fields, step, lag, lateBy, holds } = setup;
  const closing = await OperatorWatermark.open(state);
  const noRows = emptyBatch(fields);
  return eachEpoch(async (batch: MicroBatch) => {
    let rows = noRows;
    if (batch.rows.numRows > 0) {
      const { precomputed } = batch;
      let ahead = step && precomputed?.steps.get(step);
      let input = batch;
      // What was computed ahead rests on the guess that no row is late.
      if (ahead && lateBy && (batch.rowWatermarks || precomputed!.earliest - lag < closing.watermark))
        [ahead, input] = [undefined, { ...batch, rows: await precomputed!.rowsWithColumns() }];
      const rowWatermarks = ahead || !lateBy ? undefined : closing.rowWatermarks(input, lag);
      const reduced = await reduceRows(setup, context, input.rows, rowWatermarks, ahead);
      const late = reduced.late.flatMap(({ rows: candidates, times }) => [
        ...lateRows(lateBy!, times, (at) => rowWatermarks![candidates[at]], candidates),
      ]);
      await reject(batch, name, new Map([...failures(reduced.failures), ...late]));
      ({ rows } = reduced);
      // Fixed windows come in the order of their ends, and sessions do not.
      const latest = lateBy === 'window' ? sliceRows(rows, Math.max(0, rows.numRows - 1)) : rows;
      if (holds) closing.hold(toDoubles(column(latest, WINDOW_END)), 0);
    }
    const progress = lagged(batch.progress, lag);
    const watermark = closing.advance(progress);
    state.endEpoch(batch.epoch);
    return {
      ...batch,
      rows,
      rowWatermarks: undefined,
      progress: closing.progress(progress, watermark, false),
    };
  });
}

async function reduceRows(
  { fields, step, sql, judgingSql }: ReduceSetup,
  { database, merge }: ReduceContext,
  rows: RecordBatch,
  rowWatermarks: Float64Array | undefined,
  ahead: StepResult | undefined,
): Promise<Reduced> {
  const result = ahead ?? (step && runOnRows(step, rows, rowWatermarks));
  const covered = result && { rows: batchOfStep(fields, result), late: result.late ? [result.late] : [] };
  if (covered && result.runs) {
    let end = 0;
    covered.rows = await merge(result.runs.map((count) => sliceRows(covered.rows, end, (end += count))));
  }
  if (covered && !result.uncovered) return { ...covered, failures: new Map() };

  const query = await RowwiseQuery.of(rowWatermarks ? judgingSql! : sql, database);
  const judged = rowWatermarks ? withColumns(rows, [[JUDGE, doubleColumn(rowWatermarks)]]) : rows;
  const {
    results: [partials, found],
    failures: failed,
  } = await query.run(judged, result?.uncovered);
  const late = found
    ? [{ rows: column(found, ROW).values as Int32Array, times: toDoubles(column(found, 'time')) }]
    : [];
  if (!covered) return { rows: partials, late, failures: failed };
  const all = await merge([covered.rows, selectColumns(partials, namesOf(fields))]);
  return { rows: all, late: [...covered.late, ...late], failures: failed };
}
