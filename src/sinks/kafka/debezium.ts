import type { RecordBatch } from 'apache-arrow';
import { fromValues } from '../../core/batch/from-values.js';
import { spanAt, type Spans, spansOf } from '../../core/batch/spans.js';
import { BINARY } from '../../core/batch/types.js';

/**
 * Debezium's envelope for each row of `rows`, whose JSON is in `after`. `before` has the JSON of the row that each replaces or deletes.
 * A delete is followed by a tombstone, so that a compacted topic can drop its key. `origins` gives each message's row.
 */
export function changeEvents(
  { numRows }: RecordBatch,
  after: Spans,
  changes: { before: Spans; deletes: Uint8Array } | undefined,
  output: string,
): { values: Spans; origins: Int32Array } {
  const now = Date.now();
  const source = JSON.stringify({ connector: 'freshet', table: output, ts_ms: now });
  const [values, origins] = [[] as (Buffer | null)[], [] as number[]];
  for (let row = 0; row < numRows; row++) {
    const before = changes && spanAt(changes.before, row)?.toString();
    const isDelete = changes?.deletes[row] === 1;
    const op = isDelete ? 'd' : before ? 'u' : 'c';
    const event = `{"before":${before ?? null},"after":${isDelete ? null : spanAt(after, row)!.toString()},"source":${source},"op":"${op}","ts_ms":${now}}`;
    for (const value of isDelete ? [Buffer.from(event), null] : [Buffer.from(event)])
      origins[values.push(value) - 1] = row;
  }
  return { values: spansOf(fromValues(values, BINARY, 'value')), origins: Int32Array.from(origins) };
}
