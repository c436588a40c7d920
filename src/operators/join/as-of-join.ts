import type { Field } from 'apache-arrow';
import { column, columnsOf, decodeBatch, rowsIn, selectColumns } from '../../core/batch/batch.js';
import { toDoubles } from '../../core/batch/numbers.js';
import { flagsOf } from '../../core/batch/layout.js';
import { indicesWhere, joinBytes, sequence, sortedOrder } from '../../core/batch/reshape.js';
import { rowEncoder } from '../../core/batch/row-codec.js';
import { type MicroBatch, timesOf, withVisible } from '../../core/micro-batch.js';
import { namesOf } from '../../core/names.js';
import { eachEpoch, type JoiningOperator } from '../../core/operator.js';
import { gatherRows, pickRows } from '../../kernels/gather.js';
import type { OperatorContext } from '../context.js';
import { ExpiringStore } from '../expiring.js';
import { keyed, nullKeys } from '../keyed.js';
import { OrderedInputs } from '../ordered-inputs.js';
import { addSecondKeys, latestMatches, unequalMatches } from './as-of-matches.js';
import { LatestRows } from './latest-rows.js';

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
  /** The right side's column that marks a deleted row, which ends the earlier one and matches nothing. */
  deleted?: string;
  /** A column of each side, whose values must differ. */
  unequal?: readonly [string, string];
}

/**
 * Joins each left row to the latest right row of its key. It keeps that one row for each key.
 * A late right row serves the left rows from the watermark that judged it on, unless a later one has come.
 */
export async function asOfJoin(
  { sides, rightTime, strict, keepUnmatched, ttl, deleted, unequal }: AsOfSetup,
  context: OperatorContext,
): Promise<JoiningOperator> {
  const inputs = await OrderedInputs.open(
    sides.map(({ fields }, side) => ({ fields, waits: true, keepsLate: side === 1 })),
    context,
    [1, 0],
  );
  const rightFields = sides[1].fields;
  const store = await ExpiringStore.open(context.state, 'r');
  const latestRows = new LatestRows(store, rightFields, rightTime, ttl);
  // In a strict join, a right row does not serve the left rows of its own time. While those are released in parts, this does.
  const earlierRows = await ExpiringStore.open(context.state, 'p');

  return eachEpoch(async (batches: readonly MicroBatch[]) => {
    const until = await inputs.accept(batches);
    const due = await inputs.release(until);
    const start = Math.min(until, ...due.map((rows) => timesOf(rows).at(0) ?? Infinity));
    latestRows.begin(rowsIn(due), start);
    const { keys } = latestRows;
    const [left, right] = due.map((rows, side) => keyed(rows, sides[side].keys, keys));
    const seconds = unequal && addSecondKeys([left, right], [sides[0].keys, sides[1].keys], keys);
    await latestRows.recall();
    const earlier = await earlierRows.get(keys);
    const count = right.ids.length;

    // The candidates are the new right rows, followed by the stored ones.
    const candidates = [
      selectColumns(right.rows, namesOf(rightFields)),
      decodeBatch(
        rightFields,
        Array.from(earlier.values(), ({ value }) => value),
      ),
      latestRows.rows,
    ];
    const ids = new Int32Array(rowsIn(candidates));
    const ownTimes = new Float64Array(ids.length);
    [right.ids, [...earlier.keys()], latestRows.ids].reduce((first: number, own, at) => {
      ids.set(own, first);
      ownTimes.set(toDoubles(column(candidates[at], rightTime)), first);
      return first + own.length;
    }, 0);
    // The first left time that each candidate serves.
    const serves = new Float64Array(ids.length);
    for (let row = 0; row < ids.length; row++)
      serves[row] = Math.max(row < count ? right.times[row] : -Infinity, ownTimes[row] + Number(strict));

    const noKey = nullKeys(right.rows, sides[1].keys);
    const found = seconds
      ? unequalMatches(seconds, left, { parts: candidates, ids, times: ownTimes }, unequal)
      : latestMatches(keys.size, left.ids, ids, ownTimes);
    const latest = found.kept;
    const admit = (row: number): void => {
      if (!noKey?.[row]) found.admit(row);
    };
    const waiting: number[] = [];
    for (let row = count; row < ids.length; row++) {
      if (serves[row] <= start) admit(row);
      else waiting.push(row);
    }
    const queued = new Int32Array(waiting.length + count);
    queued.set(waiting);
    queued.set(sequence(count), waiting.length);
    const queue =
      sortedOrder(queued.length, (a, b) => serves[queued[a]] - serves[queued[b]])?.map((at) => queued[at]) ??
      queued;
    let next = 0;
    const admitUpTo = (time: number): void => {
      while (next < queue.length && serves[queue[next]] <= time) admit(queue[next++]);
    };
    const isDeleted =
      deleted === undefined ? undefined : joinBytes(candidates.map((rows) => flagsOf(column(rows, deleted))));
    const matches = new Int32Array(left.ids.length);
    for (let row = 0; row < matches.length; row++) {
      admitUpTo(left.times[row]);
      const match = found.matchOf(row);
      matches[row] =
        match >= 0 && !isDeleted?.[match] && left.times[row] < ownTimes[match] + ttl ? match : -1;
    }
    admitUpTo(until);
    const serving = latest.slice();
    admitUpTo(Infinity);

    const replaced = indicesWhere(latest.length, (id) => serving[id] >= 0 && serving[id] !== latest[id]);
    const encode = rowEncoder(
      gatherRows(
        rightFields,
        candidates,
        replaced.map((id) => serving[id]),
      ).data.children,
    );
    replaced.forEach((id, row) =>
      earlierRows.replace(keys.keyOf(id), earlier.get(id), { value: encode(row), expires: until }, until),
    );
    latestRows.replace(candidates, latest, count);
    if (batches[0].epoch.checkpoint) latestRows.flush(until);
    const joined = withVisible(left.rows, columnsOf(gatherRows(rightFields, candidates, matches)));
    const rows = keepUnmatched
      ? joined
      : pickRows(
          joined,
          indicesWhere(matches.length, (row) => matches[row] >= 0),
        );
    const unfinished = [
      await store.sweep(until, context.limit),
      await earlierRows.sweep(until, context.limit),
    ];
    return inputs.emit(rows, until, unfinished.includes(true));
  });
}
