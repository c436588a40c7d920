import { column, columnsOf, decodeBatch, selectColumns, takeRows, withColumns } from '../core/batch/batch.js';
import { KeyIndex } from '../core/batch/key-index.js';
import { doubleColumn, toDoubles } from '../core/batch/numbers.js';
import { indicesWhere } from '../core/batch/reshape.js';
import { decodeList, encodeList, rowEncoder } from '../core/batch/row-codec.js';
import { field } from '../core/batch/types.js';
import {
  deriveRows,
  DIFF,
  hiddenFields,
  type MicroBatch,
  POSITION,
  timesOf,
  withVisible,
} from '../core/micro-batch.js';
import { namesOf } from '../core/names.js';
import { eachEpoch, type Operator } from '../core/operator.js';
import type { OperatorContext } from './context.js';
import { ExpiringStore } from './expiring.js';
import { stageFunction, type StageSetup } from './stage.js';

export interface RememberingSetup extends StageSetup {
  /** The input columns by which a retraction finds the row that it takes back. */
  keys: readonly string[];
  /** A digest of what is stored. */
  meaning: string;
}

/**
 * A stage over updating rows whose result is not a function of the row alone. It keeps what it made of each row until that is taken
 * back or is final. A retraction of a row that it does not know, which an earlier topology emitted, is computed as any other row.
 */
export async function rememberingStage(setup: RememberingSetup, context: OperatorContext): Promise<Operator> {
  const { state, database, limit } = context;
  const store = await ExpiringStore.open(state, 'r');
  const run = stageFunction(setup, database);
  const fields = setup.columns.map(({ name, type }) => field(name, type));
  // A cluster may change its stateless steps, and drops no state, so each change begins a new range of keys.
  const version = await state.record('v', { meaning: '', number: 0 });
  if (version.meaning !== setup.meaning)
    Object.assign(version, { meaning: setup.meaning, number: version.number + 1 });

  /** For each of `wanted`, the encoded rows that the stage makes of it. */
  const compute = async (batch: MicroBatch, wanted: Int32Array): Promise<Map<number, string[]>> => {
    const numbered = withColumns(takeRows(batch.rows, wanted), [
      [POSITION, doubleColumn(Float64Array.from(wanted))],
    ]);
    const { rows } = await run(deriveRows(batch, numbered, wanted));
    const encode = rowEncoder(rows.data.children.slice(0, fields.length));
    const made = new Map(Array.from(wanted, (row): [number, string[]] => [row, []]));
    toDoubles(column(rows, POSITION)).forEach((row, at) => made.get(row)!.push(encode(at)));
    return made;
  };

  return eachEpoch(async (batch: MicroBatch) => {
    const { rows, progress } = batch;
    const keys = new KeyIndex(rows.numRows);
    const versions = doubleColumn(new Float64Array(rows.numRows).fill(version.number));
    const ids = keys.add([versions, ...setup.keys.map((name) => column(rows, name))], rows.numRows);
    const stored = await store.get(keys);
    // For each key, what was made of each of its rows that has not been taken back, oldest first.
    const queues = Array.from({ length: keys.size }, (_, id) => decodeList(stored.get(id)?.value));
    const [diffs, times] = [column(rows, DIFF).values as Int32Array, timesOf(rows)];

    const lengths = queues.map(({ length }) => length);
    const unknown = indicesWhere(rows.numRows, (row) => {
      const isKnown = diffs[row] < 0 && lengths[ids[row]] > 0;
      if (isKnown || diffs[row] > 0) lengths[ids[row]] += diffs[row];
      return !isKnown;
    });
    const made = await compute(batch, unknown);

    const expiries = queues.map((_, id) => stored.get(id)?.expires ?? -Infinity);
    const [values, origins] = [[] as string[], [] as number[]];
    ids.forEach((id, row) => {
      const own = made.get(row) ?? decodeList(queues[id].shift());
      if (diffs[row] > 0) queues[id].push(encodeList(own));
      expiries[id] = Math.max(expiries[id], times[row]);
      for (const value of own) {
        values.push(value);
        origins.push(row);
      }
    });
    queues.forEach((queue, id) => {
      const expires = expiries[id];
      const next =
        queue.length > 0 && expires > -Infinity ? { value: encodeList(queue), expires } : undefined;
      store.replace(keys.keyOf(id), stored.get(id), next, progress.watermark);
    });
    const hasMore = await store.sweep(progress.watermark, limit);
    state.endEpoch(batch.epoch);

    const hidden = takeRows(selectColumns(rows, namesOf(hiddenFields(true))), origins);
    const result = withVisible(hidden, columnsOf(decodeBatch(fields, values)));
    return { ...deriveRows(batch, result, origins), backlog: batch.backlog || hasMore };
  });
}
