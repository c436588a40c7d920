import type { Field, RecordBatch } from 'apache-arrow';
import { column, concatBatches, selectColumns } from '../../core/batch/batch.js';
import { toDoubles } from '../../core/batch/numbers.js';
import { spanAt, spansOf } from '../../core/batch/spans.js';
import {
  combineProgress,
  type Epoch,
  type MicroBatch,
  type Progress,
  traceToSelf,
} from '../../core/micro-batch.js';
import { namesOf } from '../../core/names.js';
import { eachEpoch, type Operator } from '../../core/operator.js';
import type { Origin } from '../../core/rejection.js';
import { DOUBLE, field } from '../../core/batch/types.js';
import type { OperatorState } from '../../state/stores/operator-state.js';
import { decodeMessage, edgeOf, ROW_WATERMARKS, type SenderProgress } from './message.js';

export interface ReceiveSetup {
  name: string;
  edge: number;
  /** Which input of its operator it is. */
  side: number;
  task: number;
  tasks: number;
  /** All columns of its rows, the hidden ones too. */
  fields: readonly Field[];
  /** Whether every task gets each row. */
  isShared: boolean;
  /** Is told of the first epoch in which all of the senders have ended. */
  onEnd(epoch: Epoch): void;
}

/** A sender's idleness expires once it is this far behind the latest message of the others, since that sender may be down with a backlog. */
const IDLE_EXPIRY_MILLISECONDS = 3000;

/** Takes one edge's messages from a batch of the shuffle topic's, and makes them a stream again, with a watermark for each sender. */
export async function receive(setup: ReceiveSetup, state: OperatorState): Promise<Operator> {
  const { name, edge, task, tasks, fields, isShared } = setup;
  const unheard = (): SenderProgress => ({ watermark: -Infinity, ended: false, at: 0 });
  const { marks } = await state.record('<>'[setup.side], { marks: Array.from({ length: tasks }, unheard) });
  const carried = [...fields, field(ROW_WATERMARKS, DOUBLE)];

  return eachEpoch((batch: MicroBatch) => {
    const { epoch } = batch;
    const messages = spansOf(column(batch.rows, 'value'));
    const parts: RecordBatch[] = [];
    const origins = new Map<number, Origin>();
    const copies: [from: number, to: number][] = [];
    let count = 0;
    for (let at = 0; at < batch.rows.numRows; at++) {
      const message = spanAt(messages, at)!;
      if (edgeOf(message) !== edge) continue;
      const { head, rows } = decodeMessage(message, carried);
      if (head.mark) marks[head.from] = head.mark;
      if (!rows) continue;
      for (const [row, origin] of head.origins) origins.set(count + row, origin);
      if (isShared && head.from !== task) copies.push([count, count + rows.numRows]);
      count += rows.numRows;
      parts.push(rows);
    }
    if (marks.every(({ ended }) => ended)) setup.onEnd(epoch);
    state.endEpoch(epoch);

    const all = concatBatches(carried, parts);
    const rows = selectColumns(all, namesOf(fields));
    const rowWatermarks = column(all, ROW_WATERMARKS);
    return Promise.resolve({
      epoch,
      rows,
      backlog: false,
      progress: combined(marks),
      rowWatermarks:
        rowWatermarks.nullCount < count
          ? toDoubles(rowWatermarks).map((time) => (Number.isNaN(time) ? -Infinity : time))
          : undefined,
      trace: async (wanted) =>
        (await traceToSelf(name, rows)(wanted)).map((own, at) => ({
          ...(origins.get(wanted[at]) ?? own),
          isCopy: copies.some(([from, to]) => wanted[at] >= from && wanted[at] < to),
        })),
    });
  });
}

function combined(marks: readonly SenderProgress[]): Progress {
  const latest = Math.max(...marks.map(({ at }) => at));
  return combineProgress(
    marks.map(({ watermark, flushUpTo, advanced, at }) =>
      flushUpTo === Infinity || latest - at < IDLE_EXPIRY_MILLISECONDS
        ? { watermark, flushUpTo, advanced }
        : { watermark },
    ),
  );
}
