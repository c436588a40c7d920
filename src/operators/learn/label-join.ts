import type { Field, RecordBatch } from 'apache-arrow';
import { column, concatBatches, decodeBatch, selectColumns } from '../../core/batch/batch.js';
import { KeyIndex } from '../../core/batch/key-index.js';
import { toDoubles } from '../../core/batch/numbers.js';
import { indicesWhere } from '../../core/batch/reshape.js';
import { decodeNumber, encodeNumber, rowEncoder } from '../../core/batch/row-codec.js';
import { namesOf } from '../../core/names.js';
import type { KeyedStore } from '../../state/stores/keyed-store.js';
import type { OperatorState } from '../../state/stores/operator-state.js';
import type { Timers } from '../../state/stores/timers.js';
import { keyed, nullKeys } from '../keyed.js';
import type { TrainingSchedule, Counts } from './training-schedule.js';
import { type Arrivals, match, type MatchingRules, NONE } from './matching.js';
import type { PredictionBuffer } from './prediction-buffer.js';
import { WaitingPages } from './waiting-pages.js';

const [ROWS, LABELS] = [0, 1];
const TIME_LENGTH = 8;

export interface LabelJoinSetup extends MatchingRules {
  /** The columns that match a label to its row. */
  key: readonly Field[];
  labelCol: string;
  /** The columns that the models read. */
  inputs: readonly Field[];
  newPredictionBuffer(length: number): PredictionBuffer;
}

/** The new rows of an epoch, with the buffered rows that its labels match. */
export interface LabelJoinBatch {
  /** The new rows, in the order in which they are scored. */
  rows: RecordBatch;
  /** The models' input columns: for the new rows, and then for those loaded from state. */
  inputs: RecordBatch;
  predictionBuffer: PredictionBuffer;
  /** Fills in the schedule, leaving out the new rows that are among the `faults`. */
  schedule(schedule: TrainingSchedule, faults: ReadonlyMap<number, unknown>): void;
  /** Stores the rows and labels that are still unmatched. Call it once the predictions have been filled in. */
  flush(): void;
}

/**
 * Rows that wait for their labels, and early labels that wait for their rows. Rows are kept as pages of columns. Those that the
 * pages do not take are stored by key, as their time, their predictions and the models' input columns. A label is stored by key,
 * as its time and its value.
 */
export class LabelJoinBuffer {
  private due: string[] = [];
  /** Each epoch uses it again, since large new arrays set off the garbage collector. */
  private keys = new KeyIndex();

  private constructor(
    private readonly setup: LabelJoinSetup,
    private readonly counts: Counts,
    private readonly pages: WaitingPages,
    private readonly store: KeyedStore,
    private readonly timers: readonly [rows: Timers, labels: Timers],
  ) {}

  static async open(setup: LabelJoinSetup, counts: Counts, state: OperatorState): Promise<LabelJoinBuffer> {
    const pages = await WaitingPages.open(setup, setup.newPredictionBuffer(0).fields, state);
    return new LabelJoinBuffer(setup, counts, pages, await state.keyed('p'), [
      await state.timers('t'),
      await state.timers('e'),
    ]);
  }

  /** Finds the rows that expire before `until`. If there are many more than `limit`, it gives an earlier time to stop at. */
  async reach(until: number, limit: number): Promise<number> {
    const cutoff = until - this.setup.within;
    const { due, reached } = await this.timers[ROWS].takeBefore(this.pages.reach(cutoff, limit), limit, true);
    this.due = due.map(({ key }) => key);
    return reached === cutoff ? until : reached + this.setup.within;
  }

  async join(dueRows: RecordBatch, dueLabels: RecordBatch, until: number): Promise<LabelJoinBatch> {
    const { setup, store, pages } = this;
    const [on, cutoff] = [namesOf(setup.key), until - setup.within];
    const expected = dueRows.numRows + dueLabels.numRows + this.due.length + pages.mostBefore(cutoff);
    const keys = (this.keys = this.keys.clear(expected));
    const fresh = keyed(dueRows, on, keys, setup.ordered);
    const labels = keyed(dueLabels, on, keys, true);
    for (const key of this.due.splice(0)) keys.addKey(key);
    const stored = [...(await store.getIndexed(ROWS, keys))];
    const paged = await pages.recall(keys, cutoff);

    // The new rows come first, then those from the pages, and then those that were stored by key.
    const count = fresh.rows.numRows;
    const firstStored = count + paged.ids.length;
    const ids = new Int32Array(firstStored + stored.length);
    const times = new Float64Array(ids.length);
    const predictionBuffer = setup.newPredictionBuffer(ids.length);
    ids.set(fresh.ids);
    times.set(fresh.times);
    ids.set(paged.ids, count);
    times.set(paged.times, count);
    predictionBuffer.setColumns(paged.rows, count);
    const encoded = stored.map(([id, value], at) => {
      ids[firstStored + at] = id;
      times[firstStored + at] = decodeNumber(value);
      return value.slice(predictionBuffer.decode(firstStored + at, value, TIME_LENGTH));
    });
    const freshInputs = selectColumns(fresh.rows, namesOf(setup.inputs));
    const inputs = concatBatches(setup.inputs, [
      freshInputs,
      paged.inputs,
      decodeBatch(setup.inputs, encoded),
    ]);

    const waiting = new Int32Array(keys.size).fill(NONE);
    for (let row = count; row < ids.length; row++) if (ids[row] !== NONE) waiting[ids[row]] = row;
    const wereHeld = [...(await store.getIndexed(LABELS, keys))].map(
      ([id, value]) => [id, { time: decodeNumber(value), label: decodeNumber(value, TIME_LENGTH) }] as const,
    );
    const arrivals: Arrivals = {
      keys,
      fresh: count,
      ids,
      times,
      waiting,
      held: new Map(wereHeld),
      noKey: nullKeys(fresh.rows, on),
      labels: {
        ids: labels.ids,
        times: labels.times,
        values: toDoubles(column(labels.rows, setup.labelCol)),
      },
    };
    const waits = (row: number): boolean => ids[row] === NONE || waiting[ids[row]] === row;
    return {
      ...{ rows: fresh.rows, inputs, predictionBuffer },
      schedule: (schedule, faults) => match(arrivals, faults, until, setup, this.counts, schedule),
      flush: () => {
        let encode: ((row: number) => string) | undefined;
        const putRow = (row: number, key: string): void => {
          encode ??= rowEncoder(inputs.data.children);
          this.put(ROWS, key, times[row], predictionBuffer.encode(row) + encode(row));
        };
        for (let row = firstStored; row < ids.length; row++)
          if (!waits(row)) this.remove(ROWS, keys.keyOf(ids[row]), times[row]);
        paged.settle(
          (at) => waits(count + at),
          (at, key) => putRow(count + at, key),
        );
        // Only rows that outlive the epoch are kept.
        const left = indicesWhere(count, waits);
        if (!pages.add(fresh, predictionBuffer.columns(count), left, keys))
          for (const row of left) putRow(row, keys.keyOf(ids[row]));
        for (const [id, { time }] of wereHeld) this.remove(LABELS, keys.keyOf(id), time);
        for (const [id, { time, label }] of arrivals.held)
          this.put(LABELS, keys.keyOf(id), time, encodeNumber(label));
      },
    };
  }

  /** Forgets the early labels that no row from `until` on can match. Gives false if some are left for the next epoch. */
  async expireLabels(until: number, limit: number): Promise<boolean> {
    const cutoff = until - this.setup.early;
    const { due, reached } = await this.timers[LABELS].takeBefore(cutoff, limit);
    for (const { key } of due) this.store.delete(LABELS, key);
    this.counts.unmatched += due.length;
    return reached === cutoff;
  }

  private put(kind: number, key: string, time: number, rest: string): void {
    this.store.put(kind, key, encodeNumber(time) + rest);
    this.timers[kind].set(time, key);
  }

  private remove(kind: number, key: string, time: number): void {
    this.store.delete(kind, key);
    this.timers[kind].cancel(time, key);
  }
}
