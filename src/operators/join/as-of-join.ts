import type { Field } from 'apache-arrow';
import {
  column,
  columnsOf,
  concatBatches,
  decodeBatch,
  selectColumns,
  takeRows,
} from '../../core/batch/batch.js';
import { KeyIndex } from '../../core/batch/key-index.js';
import { toDoubles } from '../../core/batch/numbers.js';
import { indicesWhere, sequence, sortedOrder } from '../../core/batch/reshape.js';
import { rowEncoder } from '../../core/batch/row-codec.js';
import { type MicroBatch, withVisible } from '../../core/micro-batch.js';
import { namesOf } from '../../core/names.js';
import { eachEpoch, type JoiningOperator } from '../../core/operator.js';
import type { OperatorContext } from '../context.js';
import { ExpiringStore } from '../expiring.js';
import { keyed, nullKeys } from '../keyed.js';
import { OrderedInputs } from '../ordered-inputs.js';

/** One input of a join. No column name is on both sides. */
export interface JoinSide {
  fields: readonly Field[];
  keys: readonly string[];
}

export interface AsOfSetup {
  sides: readonly [JoinSide, JoinSide];
  /** The right side's column of event times. */
  rightTime: string;
  /** Whether a right row of the very same time is too new. */
  strict: boolean;
  keepUnmatched: boolean;
  /** A right row that is this much older than the left one no longer counts. */
  ttl: number;
}

/**
 * Joins each left row to the latest right row of its key. It keeps that one row for each key.
 * A late right row serves the left rows from the watermark that judged it on, unless a later one has come.
 */
export async function asOfJoin(
  { sides, rightTime, strict, keepUnmatched, ttl }: AsOfSetup,
  context: OperatorContext,
): Promise<JoiningOperator> {
  const inputs = await OrderedInputs.open(
    sides.map(({ fields }, side) => ({ fields, waits: true, keepsLate: side === 1 })),
    context,
  );
  const latestRows = await ExpiringStore.open(context.state, 'r');
  const rightFields = sides[1].fields;

  return eachEpoch(async (batches: readonly MicroBatch[]) => {
    const until = await inputs.accept(batches);
    const due = await inputs.release(until);
    const keys = new KeyIndex(due[0].numRows + due[1].numRows);
    const [left, right] = due.map((rows, side) => keyed(rows, sides[side].keys, keys));
    const stored = await latestRows.get(keys);
    const count = right.ids.length;

    // The candidates are the new right rows, followed by the stored ones.
    const recalled = decodeBatch(
      rightFields,
      [...stored.values()].map(({ value }) => value),
    );
    const candidates = concatBatches(rightFields, [
      selectColumns(right.rows, namesOf(rightFields)),
      recalled,
    ]);
    const ownTimes = toDoubles(column(candidates, rightTime));
    const expiries = ownTimes.map((time) => time + ttl - 1);
    const latest = new Int32Array(keys.size).fill(-1);
    [...stored.keys()].forEach((id, at) => (latest[id] = count + at));

    const noKey = nullKeys(right.rows, sides[1].keys);
    const matches = new Int32Array(left.ids.length);
    // The first left time that each new right row serves.
    const serves = right.times.map((time, row) => Math.max(time, ownTimes[row] + Number(strict)));
    const order = sortedOrder(count, (a, b) => serves[a] - serves[b]) ?? sequence(count);
    let next = 0;
    const admitUpTo = (time: number): void => {
      for (; next < count && serves[order[next]] <= time; next++) {
        const [row, id] = [order[next], right.ids[order[next]]];
        if (!noKey?.[row] && (latest[id] < 0 || ownTimes[row] >= ownTimes[latest[id]])) latest[id] = row;
      }
    };
    for (let row = 0; row < matches.length; row++) {
      admitUpTo(left.times[row]);
      const match = latest[left.ids[row]];
      matches[row] = match >= 0 && left.times[row] <= expiries[match] ? match : -1;
    }
    admitUpTo(Infinity);

    const encode = rowEncoder(candidates.data.children);
    latest.forEach((row, id) => {
      if (row >= 0 && row < count)
        latestRows.replace(
          keys.keyOf(id),
          stored.get(id),
          { value: encode(row), expires: expiries[row] },
          until,
        );
    });
    const joined = withVisible(left.rows, columnsOf(takeRows(candidates, matches)));
    const rows = keepUnmatched
      ? joined
      : takeRows(
          joined,
          indicesWhere(matches.length, (row) => matches[row] >= 0),
        );
    return inputs.emit(rows, until, await latestRows.sweep(until, context.limit));
  });
}
