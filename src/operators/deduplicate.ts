import { takeRows } from '../core/batch/batch.js';
import { KeyIndex } from '../core/batch/key-index.js';
import { indicesWhere } from '../core/batch/reshape.js';
import type { MicroBatch } from '../core/micro-batch.js';
import { eachEpoch, type JoiningOperator } from '../core/operator.js';
import type { OperatorContext } from './context.js';
import { ExpiringStore } from './expiring.js';
import { keyed } from './keyed.js';
import { type InputSpec, OrderedInputs } from './ordered-inputs.js';

/** Keeps the first row of each key, and drops those that follow it by no more than `within`. */
export async function deduplicate(
  input: InputSpec,
  on: readonly string[],
  within: number,
  context: OperatorContext,
): Promise<JoiningOperator> {
  const inputs = await OrderedInputs.open([input], context, [0]);
  const seen = await ExpiringStore.open(context.state, 's');

  return eachEpoch(async (batches: readonly MicroBatch[]) => {
    const until = await inputs.accept(batches);
    const [due] = await inputs.release(until);
    const keys = new KeyIndex(due.numRows);
    const { times, ids } = keyed(due, on, keys);
    const stored = await seen.get(keys);

    // For each key, the last time at which a row is a duplicate.
    const covered = new Float64Array(keys.size).fill(NaN);
    for (const [id, { expires }] of stored) covered[id] = expires;
    const kept = indicesWhere(due.numRows, (row) => {
      if (times[row] <= covered[ids[row]]) return false;
      covered[ids[row]] = within === Infinity ? Infinity : times[row] + within;
      return true;
    });
    covered.forEach((expires, id) => {
      const old = stored.get(id);
      if (expires !== old?.expires && !(expires < until && !old))
        seen.replace(keys.keyOf(id), old, { value: '', expires }, until);
    });
    return inputs.emit(takeRows(due, kept), until, await seen.sweep(until, context.limit));
  });
}
