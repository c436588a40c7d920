import type { RecordBatch } from 'apache-arrow';
import { takeRows } from '../core/batch/batch.js';
import { KeyIndex } from '../core/batch/key-index.js';
import { indicesWhere } from '../core/batch/reshape.js';
import { deriveRows, type MicroBatch } from '../core/micro-batch.js';
import { eachEpoch, type JoiningOperator } from '../core/operator.js';
import type { OperatorContext } from './context.js';
import { ExpiringStore } from './expiring.js';
import { keyed } from './keyed.js';
import { type InputSpec, OrderedInputs } from './ordered-inputs.js';
import { OperatorWatermark } from './watermark.js';

export interface DeduplicateSetup {
  input: InputSpec;
  on: readonly string[];
  /** A row is a duplicate if it follows the one that was kept by no more than this. */
  within: number;
  /** Whether the first row is the first to arrive, and not the earliest. It is then emitted at once. */
  byArrival: boolean;
}

/** Keeps the first row of each key. */
export async function deduplicate(
  setup: DeduplicateSetup,
  context: OperatorContext,
): Promise<JoiningOperator> {
  const seen = await ExpiringStore.open(context.state, 's');
  if (setup.byArrival) return firstArrivals(setup, seen, context);
  const inputs = await OrderedInputs.open([setup.input], context, [0]);
  return eachEpoch(async (batches: readonly MicroBatch[]) => {
    const until = await inputs.accept(batches);
    const [due] = await inputs.release(until);
    const kept = await firstRows(due, setup, seen, until);
    return inputs.emit(takeRows(due, kept), until, await seen.sweep(until, context.limit));
  });
}

async function firstArrivals(
  setup: DeduplicateSetup,
  seen: ExpiringStore,
  { name, state, limit }: OperatorContext,
): Promise<JoiningOperator> {
  const closing = await OperatorWatermark.open(state);
  return eachEpoch(async ([given]: readonly MicroBatch[]) => {
    // The key of a late row may have been forgotten already.
    const batch = setup.within < Infinity ? await closing.admit(given, name) : given;
    const watermark = closing.advance(batch.progress);
    const kept = await firstRows(batch.rows, setup, seen, watermark);
    const hasMore = await seen.sweep(watermark, limit);
    state.endEpoch(batch.epoch);
    const first = deriveRows(batch, takeRows(batch.rows, kept), kept);
    return { ...first, precomputed: undefined, backlog: batch.backlog || hasMore };
  });
}

/** The rows that are no duplicates, which it adds to those seen. No later row is before `until`. */
async function firstRows(
  rows: RecordBatch,
  { on, within }: DeduplicateSetup,
  seen: ExpiringStore,
  until: number,
): Promise<Int32Array> {
  const keys = new KeyIndex(rows.numRows);
  const { times, ids } = keyed(rows, on, keys);
  const stored = await seen.get(keys);

  // For each key, the last time at which a row is a duplicate.
  const covered = new Float64Array(keys.size).fill(NaN);
  for (const [id, { expires }] of stored) covered[id] = expires;
  const kept = indicesWhere(rows.numRows, (row) => {
    if (times[row] <= covered[ids[row]]) return false;
    covered[ids[row]] = within === Infinity ? Infinity : times[row] + within;
    return true;
  });
  covered.forEach((expires, id) => {
    const old = stored.get(id);
    if (expires !== old?.expires && !(expires < until && !old))
      seen.replace(keys.keyOf(id), old, { value: '', expires }, until);
  });
  return kept;
}
