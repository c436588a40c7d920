// Event order is by time, then partition, then position.
import type { Field, RecordBatch } from 'apache-arrow';
import { column, concatBatches, sliceRows } from '../../core/batch/batch.js';
import { toDoubles } from '../../core/batch/numbers.js';
import { countWhile } from '../../core/bisect.js';
import { PARTITION, POSITION, timesOf } from '../../core/micro-batch.js';
import { eventOrder, nextDescent, type Places } from '../../kernels/event-order.js';
import { gatherRows, pickRows } from '../../kernels/gather.js';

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

function placeColumns(rows: RecordBatch): Places {
  return [timesOf(rows), column(rows, PARTITION).values as Int32Array, toDoubles(column(rows, POSITION))];
}

/** Rows that have the same place keep their order. */
export function inEventOrder(rows: RecordBatch): RecordBatch {
  const columns = placeColumns(rows);
  return nextDescent(...columns, 0) === rows.numRows ? rows : pickRows(rows, eventOrder([columns]));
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

/** Merges parts that are each in event order. */
export function mergeInEventOrder(fields: readonly Field[], given: readonly RecordBatch[]): RecordBatch {
  const parts = given.filter(({ numRows }) => numRows > 0);
  const follows = (rows: RecordBatch, at: number): boolean =>
    at === 0 || comparePlaces(placesOf(parts[at - 1])(parts[at - 1].numRows - 1), placesOf(rows)(0)) <= 0;
  if (parts.every(follows)) return concatBatches(fields, parts);
  return gatherRows(fields, parts, eventOrder(parts.map(placeColumns)));
}
