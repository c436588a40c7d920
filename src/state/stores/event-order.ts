// Event order is by time, then partition, then position.
import type { Field, RecordBatch } from 'apache-arrow';
import { column, concatBatches, rowsIn, sliceRows, takeRows } from '../../core/batch/batch.js';
import { toDoubles } from '../../core/batch/numbers.js';
import { countWhile } from '../../core/bisect.js';
import { PARTITION, POSITION, timesOf } from '../../core/micro-batch.js';
import { eventOrder, nextDescent } from '../../kernels/event-order.js';

const MOST_STRETCHES = 4;

export type Place = readonly [time: number, partition: number, position: number];

export function placesOf(rows: RecordBatch): (row: number) => Place {
  const [times, partitions, positions] = placeColumns(rows);
  return (row) => [times[row], partitions[row], positions[row]];
}

export function comparePlaces(a: Place, b: Place): number {
  return a[0] - b[0] || a[1] - b[1] || a[2] - b[2];
}

/** How many of these rising times are before `until`. */
export function countBefore(times: Float64Array, until: number): number {
  return countWhile(times.length, (row) => times[row] < until);
}

function placeColumns(
  rows: RecordBatch,
): [times: Float64Array, partitions: Int32Array, positions: Float64Array] {
  return [timesOf(rows), column(rows, PARTITION).values as Int32Array, toDoubles(column(rows, POSITION))];
}

/** Rows that have the same place keep their order. */
export function inEventOrder(rows: RecordBatch): RecordBatch {
  const order = eventOrder(...placeColumns(rows));
  return order ? takeRows(rows, order) : rows;
}

/** The rows as parts that are each in event order. A few long stretches, such as the sides of a union, are left as they are. */
export function orderedParts(rows: RecordBatch, leastRows: number): RecordBatch[] {
  const columns = placeColumns(rows);
  const parts: RecordBatch[] = [];
  const most = Math.max(1, Math.min(MOST_STRETCHES, rows.numRows / leastRows));
  for (let from = 0, to; from < rows.numRows; from = to) {
    if (parts.length >= most) return [inEventOrder(rows)];
    parts.push(sliceRows(rows, from, (to = nextDescent(...columns, from))));
  }
  return parts;
}

/** Merges parts that are each in event order. They mostly follow one another, so only the span of time in which some overlap is sorted. */
export function mergeInEventOrder(fields: readonly Field[], given: readonly RecordBatch[]): RecordBatch {
  const parts = given.filter(({ numRows }) => numRows > 0);
  let [from, to] = [Infinity, -Infinity];
  let latest: Place | undefined;
  for (const rows of parts) {
    const placeOf = placesOf(rows);
    const [first, last] = [placeOf(0), placeOf(rows.numRows - 1)];
    if (latest && comparePlaces(first, latest) < 0) [from, to] = [Math.min(from, first[0]), latest[0]];
    if (!latest || comparePlaces(last, latest) > 0) latest = last;
  }
  if (from > to) return concatBatches(fields, parts);

  const [before, within, after]: RecordBatch[][] = [[], [], []];
  for (const rows of parts) {
    const times = timesOf(rows);
    const [start, end] = [countBefore(times, from), countWhile(times.length, (row) => times[row] <= to)];
    if (start > 0) before.push(sliceRows(rows, 0, start));
    if (start < end) within.push(sliceRows(rows, start, end));
    if (end < rows.numRows) after.push(sliceRows(rows, end));
  }
  // Setting the ends apart takes one more copy.
  if (2 * rowsIn(within) > rowsIn(parts)) return inEventOrder(concatBatches(fields, parts));
  return concatBatches(fields, [...before, inEventOrder(concatBatches(fields, within)), ...after]);
}
