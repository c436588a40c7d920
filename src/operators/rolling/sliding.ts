import type { Data, RecordBatch } from 'apache-arrow';
import { column } from '../../core/batch/batch.js';
import { flagsOf, validityOf } from '../../core/batch/layout.js';
import type { AggregateCall } from '../aggregate/functions.js';
import type { Bounds, History } from './history.js';
import type { SharedRows } from './shared-rows.js';

/**
 * An aggregate that follows a frame by adding each row as it enters, and removing it as it leaves.
 * What it gives depends only on the rows in the frame, and never on those that have passed through.
 */
export interface SlidingAggregate {
  /** Starts on a batch. */
  over(history: History, bounds: Bounds): Slider;
  /** Deletes the pages of a state that a slider saved. */
  clear?(key: string, saved: string): void;
}

export interface Slider {
  /**
   * Computes the results of a run's new rows. It goes on from `saved`, if the run has a summary.
   * With `saves` it gives its state, and otherwise it leaves no pages behind. `key` is given only in those two cases.
   */
  slide(run: number, key: string, saved: string | undefined, saves: boolean): string;
  /** The results of all the new rows. */
  finish(): Data;
}

/** For each row, 1 if it passes the call's filter and has no null in its columns. */
export function countedRows(call: AggregateCall, given: SharedRows): Uint8Array {
  const { rows } = given;
  return given.shared(`counted rows ${call.columns} ${call.filter}`, () => {
    const [counted = new Uint8Array(rows.numRows).fill(1), ...others] = masksOf(call, rows).filter(
      (mask) => mask !== undefined,
    );
    for (const mask of others) for (let row = 0; row < counted.length; row++) counted[row] &= mask[row];
    return counted;
  });
}

/** The same for each place. */
export function countedPlaces(call: AggregateCall, history: History): Uint8Array {
  const { order } = history;
  return history.shared(`counted ${call.columns} ${call.filter}`, () => {
    const [byRow, counted] = [countedRows(call, history), new Uint8Array(order.length)];
    for (let place = 0; place < order.length; place++) counted[place] = byRow[order[place]];
    return counted;
  });
}

/** For each place, and for the end: how many of the places before it are counted. */
export function countsBefore(call: AggregateCall, history: History): Int32Array {
  const { order } = history;
  return history.shared(`counts ${call.columns} ${call.filter}`, () => {
    const [byRow, counts] = [countedRows(call, history), new Int32Array(order.length + 1)];
    for (let place = 0, count = 0; place < order.length; place++)
      counts[place + 1] = count += byRow[order[place]];
    return counts;
  });
}

function masksOf({ columns, filter }: AggregateCall, rows: RecordBatch): (Uint8Array | undefined)[] {
  const masks = columns.map((name) => validityOf(column(rows, name)));
  return filter ? [...masks, validityOf(column(rows, filter)), flagsOf(column(rows, filter))] : masks;
}
