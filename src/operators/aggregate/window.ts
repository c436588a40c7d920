import type { Field, RecordBatch } from 'apache-arrow';
import {
  column,
  concatBatches,
  emptyBatch,
  selectColumns,
  sliceRows,
  withColumns,
} from '../../core/batch/batch.js';
import { int64Column, toDoubles } from '../../core/batch/numbers.js';
import { type MicroBatch, orderColumns, traceToSelf } from '../../core/micro-batch.js';
import { namesOf } from '../../core/names.js';
import { eachEpoch, type Operator } from '../../core/operator.js';
import { field, TIMESTAMP } from '../../core/batch/types.js';
import { type FixedWindow, WINDOW_END, WINDOW_START } from '../../sql/dialect/windows.js';
import type { OperatorContext } from '../context.js';
import { GroupStore } from './group-store.js';
import { areSortedAsEncoded, type Partials } from './partials.js';
import { RunStore } from './run-store.js';
import { SpilledRuns } from './spilled-runs.js';
import { WindowEnds } from './window-ends.js';
import { WindowRuns } from './window-runs.js';

export const START_FIELD = field(WINDOW_START, TIMESTAMP);
export const END_FIELD = field(WINDOW_END, TIMESTAMP);
/** The length of an encoded timestamp. */
export const START_LENGTH = 9;

/**
 * The final phase of a windowed aggregate. It takes partial results in order of window end and key, merges them into state,
 * and emits each group once, when the watermark reaches its window's end. With `buffers`, large windows wait in `WindowRuns`.
 */
export async function closeWindows(
  window: FixedWindow,
  keys: readonly Field[],
  partials: Partials,
  { name, state, limit, task }: OperatorContext,
  { buffers }: { buffers: boolean },
): Promise<Operator> {
  const groups = await GroupStore.open([...keys, START_FIELD], partials, state, START_LENGTH);
  const runStore = new RunStore([END_FIELD, ...keys, START_FIELD], partials, await state.spillFiles('q'));
  const spilled = await SpilledRuns.open(runStore, state);
  const room = buffers && areSortedAsEncoded(keys) ? state.cacheBytes / 2 : 0;
  const runs = await WindowRuns.open(runStore, spilled, state, room);
  const emitted = await state.record('e', { rows: 0 });
  const fields = [...groups.fields, END_FIELD];

  /** Removes and returns some of a closed window's first groups. One that was spilled first spills what it has in the keyed store. */
  const take = async (end: number, count: number): Promise<RecordBatch> => {
    if (groups.isEmpty(end)) return selectColumns(await spilled.take(end, count), namesOf(fields));
    const stored = await groups.take(end, count);
    const rows = withColumns(stored, [
      [WINDOW_END, int64Column(new Float64Array(stored.numRows).fill(end), TIMESTAMP)],
    ]);
    if (!spilled.has(end)) return rows;
    await spilled.add(end, selectColumns(rows, namesOf(runStore.fields)));
    await spilled.compact(end, 2 * rows.numRows);
    return emptyBatch(fields);
  };

  return eachEpoch(async (batch: MicroBatch) => {
    const { epoch, progress } = batch;
    const fresh = await runs.exchange(batch.rows, progress.watermark);
    const ends = new WindowEnds(fresh);
    const store = async (from: number, to: number): Promise<void> => {
      const own = sliceRows(fresh, from, to);
      if (from < to) await groups.add(own, toDoubles(column(own, WINDOW_END)), epoch.number);
    };
    const closedBuckets = (): number[] =>
      [...new Set([...groups.bucketIds(), ...spilled.ends()])]
        .filter((end) => end <= progress.watermark)
        .sort((a, b) => a - b);

    const joining = ends.countUpTo(closedBuckets().at(-1) ?? -Infinity);
    await store(0, joining);
    const parts: RecordBatch[] = [];
    let room = limit;
    for (const end of closedBuckets()) {
      if (room <= 0) break;
      const rows = await take(end, room);
      parts.push(rows);
      room -= rows.numRows;
      if (!groups.isEmpty(end) || spilled.has(end)) break;
    }
    // A window that opens and closes within one batch never touches the state, unless earlier ones are still to come.
    const [waiting] = closedBuckets();
    const passing = waiting === undefined ? ends.countUpTo(progress.watermark) : joining;
    parts.push(selectColumns(sliceRows(fresh, joining, passing), namesOf(fields)));
    await store(passing, ends.length);

    const closed = concatBatches(fields, parts);
    const times = new WindowEnds(closed).lastTimes();
    const rows = withColumns(closed, orderColumns(times, task, emitted.rows));
    emitted.rows += rows.numRows;
    if (epoch.checkpoint) await runs.save();
    state.endEpoch(epoch);
    return {
      epoch,
      rows,
      progress:
        waiting === undefined
          ? { ...progress, watermark: nextEnd(window, progress.watermark) - 1 }
          : { watermark: closedBuckets()[0] - 1 },
      backlog: batch.backlog || waiting !== undefined,
      trace: traceToSelf(name, rows),
    };
  });
}

/** No window that is open at `watermark` ends before this. */
function nextEnd({ unit, timezone, size, slide, step, offset = 0 }: FixedWindow, watermark: number): number {
  if (unit === 'months' || timezone || !Number.isFinite(watermark)) return watermark + 1;
  const [first, every] = [offset + size, step ?? slide];
  return (Math.floor((watermark - first) / every) + 1) * every + first;
}
