import type { Field, RecordBatch } from 'apache-arrow';
import { column, emptyBatch, sliceRows, withColumns } from '../../core/batch/batch.js';
import { doubleColumn, toDoubles } from '../../core/batch/numbers.js';
import type { KernelStep } from '../../core/kernel-plan.js';
import type { MicroBatch } from '../../core/micro-batch.js';
import { eachEpoch, type Operator } from '../../core/operator.js';
import { failures, reject } from '../../core/rejection.js';
import type { StepResult } from '../../core/slice.js';
import { WINDOW_END } from '../../sql/dialect/windows.js';
import { ROW, type RowwiseQuery } from '../../sql/duckdb/rowwise-query.js';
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
  query(): Promise<RowwiseQuery>;
  /** The same for a batch that may hold late rows. A second statement gives those, each with the time that made it late. */
  judgingQuery(): Promise<RowwiseQuery>;
  /** That of the time by which it groups. */
  lag: number;
  /** What makes a row late. */
  lateBy: 'window' | 'time';
  /** Whether the groups are windows that a quiet stream should close. */
  holds: boolean;
}

interface Reduced extends Pick<StepResult, 'late'> {
  rows: RecordBatch;
  failures: ReadonlyMap<number, string>;
}

/** The partial phase of an aggregate: each batch is reduced to partial results. Their batch carries the closing watermark. */
export async function reduce(setup: ReduceSetup, state: OperatorState): Promise<Operator> {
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
      if (ahead && (batch.rowWatermarks || precomputed!.earliest - lag < closing.watermark))
        [ahead, input] = [undefined, { ...batch, rows: await precomputed!.rowsWithColumns() }];
      const rowWatermarks = ahead ? undefined : closing.rowWatermarks(input, lag);
      const reduced = await reduceRows(setup, input.rows, rowWatermarks, ahead);
      const { rows: candidates = [], times = [] } = reduced.late ?? {};
      const late = lateRows(lateBy, times, (at) => rowWatermarks![candidates[at]], candidates);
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
  { fields, step, query, judgingQuery }: ReduceSetup,
  rows: RecordBatch,
  rowWatermarks: Float64Array | undefined,
  ahead: StepResult | undefined,
): Promise<Reduced> {
  const result = ahead ?? (step && runOnRows(step, rows, rowWatermarks));
  if (result) return { rows: batchOfStep(fields, result), late: result.late, failures: new Map() };
  const outcome = rowWatermarks
    ? await (await judgingQuery()).run(withColumns(rows, [[JUDGE, doubleColumn(rowWatermarks)]]))
    : await (await query()).run(rows);
  const [partials, found] = outcome.results;
  const late = found && {
    rows: column(found, ROW).values as Int32Array,
    times: toDoubles(column(found, 'time')),
  };
  return { rows: partials, late, failures: outcome.failures };
}
