import type { Field } from 'apache-arrow';
import {
  batchFrom,
  column,
  concatBatches,
  selectColumns,
  sideBySide,
  takeRows,
} from '../../core/batch/batch.js';
import { toDoubles } from '../../core/batch/numbers.js';
import { nullColumn } from '../../core/batch/reshape.js';
import type { MicroBatch } from '../../core/micro-batch.js';
import { eachEpoch, type Operator } from '../../core/operator.js';
import { WINDOW_END } from '../../sql/dialect/windows.js';
import type { OperatorContext } from '../context.js';
import { changesBatch } from './changes.js';
import { GroupStore } from './group-store.js';
import type { Partials } from './partials.js';
import { SeenValues } from './seen-values.js';
import { SortedValues } from './sorted-values.js';
import { START_FIELD, START_LENGTH } from './window.js';

export interface UpdatingSetup {
  keys: readonly Field[];
  partials: Partials;
  /** Whether the groups are windows, which are forgotten when they close. */
  windowed: boolean;
  /** If rows can be taken back: the partial result that counts them. A group with none left is gone. */
  rowCount?: string;
}

/** The final phase of an aggregate that shows every change: it takes back a group's old row, and then adds the new one. */
export async function updateGroups(
  { keys, partials, windowed, rowCount }: UpdatingSetup,
  { name, state, limit }: OperatorContext,
): Promise<Operator> {
  const allKeys = windowed ? [...keys, START_FIELD] : keys;
  const groups = await GroupStore.open(allKeys, partials, state, windowed ? START_LENGTH : 0);
  const seen = await SeenValues.open(allKeys, partials.aggregates, state);
  const sorted = await SortedValues.open(allKeys, partials.aggregates, state);
  const progress = await state.record('e', { begun: false as boolean });
  const isTotal = keys.length === 0 && !windowed;

  return eachEpoch(async (batch: MicroBatch) => {
    // As in SQL, an aggregate with no keys has its one row even before any input.
    const fresh =
      isTotal && !progress.begun && batch.rows.numRows === 0
        ? batchFrom(
            partials.fields,
            partials.fields.map(({ type }) => nullColumn(type, 1)),
            1,
          )
        : batch.rows;
    progress.begun = true;
    const buckets = windowed ? toDoubles(column(fresh, WINDOW_END)) : new Float64Array(fresh.numRows);
    const { before, had, after } = await groups.update(await seen.count(fresh, buckets), buckets, (merged) =>
      sorted.shorten(fresh, merged, buckets),
    );
    const counts = rowCount === undefined || isTotal ? undefined : toDoubles(column(after, rowCount));

    const changes = { places: [] as number[], sources: [] as number[], diffs: [] as number[] };
    const emptied: number[] = [];
    const add = (place: number, source: number, diff: number): void => {
      changes.places.push(place);
      changes.sources.push(source);
      changes.diffs.push(diff);
    };
    for (let row = 0, old = 0; row < fresh.numRows; row++) {
      if (had[old] === row) add(old++, row, -1);
      if (counts && !(counts[row] > 0)) emptied.push(row);
      else add(had.length + row, row, 1);
    }
    groups.remove(takeRows(after, emptied), 0);

    let room = limit;
    const closed = windowed ? groups.bucketIds().filter((end) => end <= batch.progress.watermark) : [];
    for (const end of closed) if (room > 0) room -= await groups.discard(end, room);
    const hasValuesLeft =
      windowed &&
      ((await seen.forget(batch.progress.watermark, limit)) ||
        (await sorted.forget(batch.progress.watermark, limit)));
    const backlog = hasValuesLeft || closed.some((end) => !groups.isEmpty(end));
    state.endEpoch(batch.epoch);

    const rows = takeRows(concatBatches(groups.fields, [before, after]), changes.places);
    return changesBatch(
      batch,
      name,
      windowed ? sideBySide(rows, takeRows(selectColumns(fresh, [WINDOW_END]), changes.sources)) : rows,
      changes.diffs,
      { backlog, areWindows: windowed },
    );
  });
}
