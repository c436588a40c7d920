import type { Field, RecordBatch } from 'apache-arrow';
import { map } from 'rxjs';
import { column, hasColumn, selectColumns, withColumns } from '../core/batch/batch.js';
import { fixedColumn } from '../core/batch/layout.js';
import { doubleColumn, toDoubles } from '../core/batch/numbers.js';
import {
  combineProgress,
  DIFF,
  hiddenFields,
  joinParts,
  type MicroBatch,
  POSITION,
  TIME,
} from '../core/micro-batch.js';
import { namesOf } from '../core/names.js';
import type { JoiningOperator } from '../core/operator.js';
import { INT } from '../core/batch/types.js';

/** The rows of two streams with the same columns. It holds nothing back. */
export function union(visible: readonly Field[], updating: boolean): JoiningOperator {
  const fields = [...visible, ...hiddenFields(updating)];
  const stamped = (rows: RecordBatch, side: number): RecordBatch => {
    // Both sides may stem from one partition, and still no two rows may share a position.
    const own = toDoubles(column(rows, POSITION));
    const positions = new Float64Array(own.length);
    for (let row = 0; row < own.length; row++) positions[row] = 2 * own[row] + side;
    const adds =
      updating && !hasColumn(rows, DIFF)
        ? ([
            [DIFF, fixedColumn(INT, new Int32Array(own.length).fill(1))],
            // The time of an updating row says until when it can be taken back.
            [TIME, doubleColumn(new Float64Array(own.length).fill(-Infinity))],
          ] as const)
        : [];
    return selectColumns(withColumns(rows, [[POSITION, doubleColumn(positions)], ...adds]), namesOf(fields));
  };

  return map((sides: readonly MicroBatch[]): MicroBatch => ({
    ...joinParts(
      fields,
      sides.map(({ rows, rowWatermarks, trace }, side) => ({
        rows: stamped(rows, side),
        rowWatermarks,
        trace,
      })),
    ),
    epoch: sides[0].epoch,
    progress: combineProgress(sides.map(({ progress }) => progress)),
    backlog: sides.some(({ backlog }) => backlog),
  }));
}
