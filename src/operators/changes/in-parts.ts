import type { Field, RecordBatch } from 'apache-arrow';
import { batchOf, column, columnsOf, hasColumn, withColumns } from '../../core/batch/batch.js';
import { fixedColumn } from '../../core/batch/layout.js';
import { INT } from '../../core/batch/types.js';
import {
  DIFF,
  type Epoch,
  hiddenFields,
  joinParts,
  type MicroBatch,
  orderColumns,
  type Part,
  type Progress,
  traceToSelf,
} from '../../core/micro-batch.js';
import { eachEpoch, type JoiningOperator } from '../../core/operator.js';
import type { OperatorContext } from '../context.js';

/** The most rows that one epoch numbers. */
const EPOCH_POSITIONS = 2 ** 24;
/** An epoch takes no further part once it has this much, or twice its usual number of rows. */
const EPOCH_BYTES = 24 * 2 ** 20;

export interface PartsSetup {
  /** The visible columns of the output. */
  fields: readonly Field[];
  updating: boolean;
  /** Whether the parts have order columns, and so the output has the progress of the input. */
  isTimed?: boolean;
}

/** Gives the output of one epoch's input. `epoch` gives the epoch in which it is running, which may be a later one. */
export type Work = (batches: readonly MicroBatch[], epoch: () => Epoch) => AsyncGenerator<RecordBatch | Part>;

/**
 * An operator for which one row can change any number of results. It emits those over as many epochs as they need, and marks each
 * but the last as partial, so that no commit shows only some of them.
 */
export function emitInParts(
  { fields, updating, isTimed = false }: PartsSetup,
  { name, state, limit, task }: OperatorContext,
  work: Work,
): JoiningOperator {
  const waiting: (readonly MicroBatch[])[] = [];
  let running: ReturnType<Work> | undefined;
  let current: Epoch;
  let progress: Progress = { watermark: -Infinity };

  return eachEpoch(async (batches: readonly MicroBatch[]) => {
    const { epoch } = batches[0];
    current = epoch;
    if (isTimed || waiting.length === 0 || batches.some(({ rows }) => rows.numRows > 0))
      waiting.push(batches);
    const parts: Part[] = [];
    for (let count = 0, bytes = 0; count <= 2 * limit && bytes < EPOCH_BYTES && waiting.length > 0;) {
      const next = await (running ??= work(waiting[0], () => current)).next();
      if (next.done) {
        running = undefined;
        const [input] = waiting.shift()!;
        if (isTimed) ({ progress } = input);
        continue;
      }
      const given = next.value;
      const rows =
        'trace' in given ? given.rows : numbered(given, task, epoch.number * EPOCH_POSITIONS + count);
      parts.push('trace' in given ? given : { rows, trace: traceToSelf(name, rows) });
      count += rows.numRows;
      bytes += rows.data.byteLength;
    }
    const isUnfinished = waiting.length > 0;
    if (isUnfinished) epoch.isPartial = true;
    state.endEpoch(epoch);
    return {
      ...joinParts([...fields, ...hiddenFields(updating)], parts),
      epoch,
      progress: isUnfinished ? { watermark: progress.watermark } : progress,
      backlog: isUnfinished || batches.some(({ backlog }) => backlog),
    };
  });
}

/** Adds the order columns. The time of an updating row is the last at which it can be taken back, and an appending one has none. */
function numbered(rows: RecordBatch, task: number, first: number): RecordBatch {
  const own = columnsOf(rows);
  const diffs = own.filter(([name]) => name === DIFF);
  const times = new Float64Array(rows.numRows).fill(diffs.length > 0 ? Infinity : -Infinity);
  const visible = own.filter(([name]) => name !== DIFF);
  return batchOf([...visible, ...orderColumns(times, task, first), ...diffs], rows.numRows);
}

export function withDiffs(rows: RecordBatch, diffs: ArrayLike<number>): RecordBatch {
  return withColumns(rows, [[DIFF, fixedColumn(INT, Int32Array.from(diffs))]]);
}

/** Each row's +1 or -1. All rows of an appending stream add. */
export function diffsOf(rows: RecordBatch): Int32Array {
  return hasColumn(rows, DIFF)
    ? (column(rows, DIFF).values as Int32Array).subarray(0, rows.numRows)
    : new Int32Array(rows.numRows).fill(1);
}
