import type { Field, RecordBatch } from 'apache-arrow';
import { selectColumns } from '../../core/batch/batch.js';
import { indicesWhere } from '../../core/batch/reshape.js';
import { type MicroBatch, ORDER_FIELDS, timesOf } from '../../core/micro-batch.js';
import { namesOf } from '../../core/names.js';
import type { JoiningOperator } from '../../core/operator.js';
import { pickRows } from '../../kernels/gather.js';
import type { OperatorContext } from '../context.js';
import { bufferOf } from '../ordered-inputs.js';
import { emitInParts, withDiffs } from './in-parts.js';

/** Makes a table of a stream's recent rows: each is taken back when the watermark has reached its time plus `ttl`. */
export async function expireRows(
  fields: readonly Field[],
  ttl: number,
  context: OperatorContext,
): Promise<JoiningOperator> {
  const buffer = await bufferOf(0, fields, context);
  const expired = await context.state.record('e', { before: -Infinity });
  const changes = (rows: RecordBatch, diff: number): RecordBatch =>
    withDiffs(selectColumns(rows, namesOf(fields)), new Int32Array(rows.numRows).fill(diff));

  async function* work([{ rows, progress }]: readonly MicroBatch[]): AsyncGenerator<RecordBatch> {
    // Only later rows expire a row, and the end of a replay does not.
    if (progress.watermark < Infinity)
      expired.before = Math.max(expired.before, progress.watermark - ttl + 1);
    const { before } = expired;
    const times = timesOf(rows);
    const recent = pickRows(
      selectColumns(rows, namesOf([...fields, ...ORDER_FIELDS])),
      indicesWhere(times.length, (row) => times[row] >= before),
    );
    buffer.add(recent);
    await buffer.spill(before);
    for (let until = -Infinity; until < before;) {
      // Rows of one time go together, however many they are.
      until = Math.min(before, (await buffer.reach(before, context.limit)) + 1);
      const due = await buffer.peek(until);
      buffer.discard(until);
      if (due.numRows > 0) yield changes(due, -1);
    }
    if (recent.numRows > 0) yield changes(recent, 1);
  }
  return emitInParts({ fields, updating: true }, context, work);
}
