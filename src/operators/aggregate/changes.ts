import type { RecordBatch } from 'apache-arrow';
import { column, withColumns } from '../../core/batch/batch.js';
import { toDoubles } from '../../core/batch/numbers.js';
import { WINDOW_END } from '../../sql/dialect/windows.js';
import { fixedColumn } from '../../core/batch/layout.js';
import { DIFF, type MicroBatch, orderColumns, traceToSelf } from '../../core/micro-batch.js';
import { INT } from '../../core/batch/types.js';

/**
 * The batch of an updating operator. Its rows have no event time. In its place, each has the last time at which it can be taken back:
 * the last of its window if `areWindows`, and otherwise infinity.
 */
export function changesBatch(
  input: MicroBatch,
  name: string,
  changed: RecordBatch,
  diffs: readonly number[],
  { backlog, areWindows }: { backlog: boolean; areWindows: boolean },
): MicroBatch {
  const times = areWindows
    ? toDoubles(column(changed, WINDOW_END)).map((end) => end - 1)
    : new Float64Array(changed.numRows).fill(Infinity);
  const order = orderColumns(times, 0, 0);
  const rows = withColumns(changed, [...order, [DIFF, fixedColumn(INT, Int32Array.from(diffs))]]);
  return {
    epoch: input.epoch,
    rows,
    progress: { watermark: areWindows ? input.progress.watermark : -Infinity },
    backlog: backlog || input.backlog,
    trace: traceToSelf(name, rows),
  };
}
