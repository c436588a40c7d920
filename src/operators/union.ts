import type { Field, RecordBatch } from 'apache-arrow';
import { map } from 'rxjs';
import { column, concatBatches, hasColumn, selectColumns, withColumns } from '../core/batch.js';
import { fixedColumn } from '../core/columns/layout.js';
import { doubleColumn, toDoubles } from '../core/columns/numbers.js';
import { combineProgress, DIFF, hiddenFields, type MicroBatch, POSITION } from '../core/micro-batch.js';
import { namesOf } from '../core/names.js';
import type { JoiningOperator } from '../core/operator.js';
import { INT } from '../core/types.js';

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
        ? [[DIFF, fixedColumn(INT, new Int32Array(own.length).fill(1))] as const]
        : [];
    return selectColumns(withColumns(rows, [[POSITION, doubleColumn(positions)], ...adds]), namesOf(fields));
  };

  return map(([left, right]: readonly MicroBatch[]): MicroBatch => {
    const split = left.rows.numRows;
    const judges =
      (left.judges ?? right.judges) && new Float64Array(split + right.rows.numRows).fill(-Infinity);
    judges?.set(left.judges ?? []);
    judges?.set(right.judges ?? [], split);
    return {
      epoch: left.epoch,
      rows: concatBatches(fields, [stamped(left.rows, 0), stamped(right.rows, 1)]),
      progress: combineProgress([left.progress, right.progress]),
      judges,
      backlog: left.backlog || right.backlog,
      async trace(rows) {
        const fromLeft = (await left.trace(rows.filter((row) => row < split))).values();
        const fromRight = (
          await right.trace(rows.flatMap((row) => (row < split ? [] : row - split)))
        ).values();
        return rows.map((row) => (row < split ? fromLeft : fromRight).next().value!);
      },
    };
  });
}
