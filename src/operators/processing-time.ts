import { map } from 'rxjs';
import { batchOf, columnsOf } from '../core/batch/batch.js';
import { doubleColumn, int64Column } from '../core/batch/numbers.js';
import { TIMESTAMP } from '../core/batch/types.js';
import { type MicroBatch, TIME, withVisible } from '../core/micro-batch.js';
import type { Operator } from '../core/operator.js';

/** The column that holds the time at which a row was processed. */
export const PROCESSING_TIME = '__processing_time';

/** Gives rows the wall clock's time in place of their own. The watermark is the clock too, so no row is late. */
export function processingTime(now: () => number): Operator {
  let latest = -Infinity;
  return map((batch: MicroBatch): MicroBatch => {
    latest = Math.max(latest, Math.floor(now()));
    const times = new Float64Array(batch.rows.numRows).fill(latest);
    const retimed = batchOf(
      columnsOf(batch.rows).map(([name, data]) => [name, name === TIME ? doubleColumn(times) : data]),
      times.length,
    );
    const hasEnded = batch.epoch.closing && !batch.backlog;
    return {
      ...batch,
      rows: withVisible(retimed, [[PROCESSING_TIME, int64Column(times, TIMESTAMP)]]),
      rowWatermarks: undefined,
      precomputed: undefined,
      progress: { watermark: hasEnded ? Infinity : latest },
    };
  });
}
