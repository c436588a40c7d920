import type { Data, RecordBatch } from 'apache-arrow';
import { batchOf, column, emptyBatch, fieldsOf, hasColumn, type NamedColumn } from '../core/batch.js';
import { take } from '../core/columns/reshape.js';
import { deriveRows, isHidden, type MicroBatch, type Progress } from '../core/micro-batch.js';
import { eachEpoch, type Operator } from '../core/operator.js';
import { failures, reject } from '../core/rejection.js';
import { ROW, type RowwiseQuery } from '../sql/rowwise-query.js';

/** A column of a stage. One that `passes` is the input's column of that name. */
export interface StageColumn {
  name: string;
  passes?: string;
}

/**
 * A run of stateless steps, as one statement, or none if they only choose columns. The statement gives what is computed,
 * and each row's number in the input. By that number the other columns are carried over without crossing into DuckDB.
 * `lag` is how far the time that it gives its rows may lie behind the time that they had.
 */
export function stage(
  name: string,
  columns: readonly StageColumn[],
  query: RowwiseQuery | undefined,
  lag = 0,
): Operator {
  const noRows = query && emptyBatch(query.fields);
  return eachEpoch(async (batch: MicroBatch) => {
    let result = noRows;
    if (query && batch.rows.numRows > 0) {
      const outcome = await query.run(batch.rows);
      await reject(batch, name, failures(outcome.failures));
      [result] = outcome.results;
    }
    const origins = result && changedOrder(result, batch.rows.numRows);
    const carried = (source: string): Data =>
      origins ? take(column(batch.rows, source), origins) : column(batch.rows, source);
    const hidden = fieldsOf(batch.rows).flatMap(({ name: other }) =>
      isHidden(other) ? { name: other, passes: result && hasColumn(result, other) ? undefined : other } : [],
    );
    const made = [...columns, ...hidden].map(({ name: own, passes }): NamedColumn => [
      own,
      passes === undefined ? column(result!, own) : carried(passes),
    ]);
    const rows = batchOf(made, (result ?? batch.rows).numRows);
    return {
      ...(origins ? deriveRows(batch, rows, origins) : { ...batch, rows }),
      progress: lagged(batch.progress, lag),
    };
  });
}

/** The input row of each result, unless the results are the input's rows in order. */
function changedOrder(result: RecordBatch, inputRows: number): Int32Array | undefined {
  const origins = column(result, ROW).values as Int32Array;
  let same = origins.length === inputRows;
  for (let row = 0; same && row < origins.length; row++) same = origins[row] === row;
  return same ? undefined : origins;
}

export function lagged(progress: Progress, lag: number): Progress {
  return lag === 0 ? progress : { ...progress, watermark: progress.watermark - lag };
}
