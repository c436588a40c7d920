import type { Data, RecordBatch } from 'apache-arrow';
import { column } from '../core/batch/batch.js';
import { KeyIndex } from '../core/batch/key-index.js';
import { validityOf } from '../core/batch/layout.js';
import { sequence, sortedOrder, takeEach } from '../core/batch/reshape.js';
import { timesOf } from '../core/micro-batch.js';
import { buffersOf, valueTypeOf } from '../kernels/arrow.js';
import { pickRows } from '../kernels/gather.js';
import { groupRows, groupRuns } from '../kernels/group.js';
import { ifCovered, intsAt } from '../kernels/memory.js';
import { loadVector, storeSelection, type Vector } from '../kernels/vector.js';

/** A batch's first rows tell whether its keys repeat. */
const SAMPLE_ROWS = 1024;

/** Rows with their times and the numbers of their keys. */
export interface Keyed {
  rows: RecordBatch;
  times: Float64Array;
  ids: Int32Array;
}

/** Numbers the keys of rows that are in event order. With `tiesByKey`, rows whose times tie are put in order of key. */
export function keyed(rows: RecordBatch, on: readonly string[], keys: KeyIndex, tiesByKey = false): Keyed {
  const times = timesOf(rows);
  const ids = keyIds(rows, on, keys);
  const compare = (a: number, b: number): number => times[a] - times[b] || keys.compare(ids[a], ids[b]);
  const order = tiesByKey && !areTiesInOrder(times, ids, keys) ? sortedOrder(ids.length, compare) : undefined;
  return order
    ? { rows: pickRows(rows, order), times, ids: order.map((from) => ids[from]) }
    : { rows, times, ids };
}

/** The number of each row's key, which is added to `keys` if it is new. */
export function keyIds(rows: RecordBatch, on: readonly string[], keys: KeyIndex): Int32Array {
  const columns = on.map((name) => column(rows, name));
  return numberFewKeys(columns, rows.numRows, keys) ?? keys.add(columns, rows.numRows);
}

function areTiesInOrder(times: Float64Array, ids: Int32Array, keys: KeyIndex): boolean {
  for (let row = 1; row < ids.length; row++)
    if (
      times[row - 1] >= times[row] &&
      (times[row - 1] > times[row] || keys.compare(ids[row - 1], ids[row]) > 0)
    )
      return false;
  return true;
}

/** Where keys repeat, the kernels group the rows, and only the first of each group is encoded. The numbers are those of `keys.add`. */
function numberFewKeys(columns: readonly Data[], count: number, keys: KeyIndex): Int32Array | undefined {
  if (count < 8 * SAMPLE_ROWS) return undefined;
  const sample = new KeyIndex(SAMPLE_ROWS);
  sample.add(columns, SAMPLE_ROWS);
  // A sample of n rows over k keys has about n² / 2k repeats, so this many mean three rows a key.
  const enough = Math.min(0.3 * SAMPLE_ROWS, Math.max(32, (1.5 * SAMPLE_ROWS ** 2) / count));
  if (SAMPLE_ROWS - sample.size < enough) return undefined;
  return withVectors(columns, (vectors) => {
    const { numbers, firsts } = groupRows(vectors, count);
    const firstRows = storeSelection(firsts).sort();
    const groups = intsAt(numbers, count);
    const idOfGroup = new Int32Array(firsts.length);
    keys
      .add(takeEach(columns, firstRows), firsts.length)
      .forEach((id, at) => (idOfGroup[groups[firstRows[at]]] = id));
    return lookUpEach(idOfGroup, groups);
  });
}

/** A number below `count` for each row, which only equal rows share. */
export function numberRows(columns: readonly Data[], count: number): Int32Array {
  const numbers = withVectors(columns, (vectors) => intsAt(groupRows(vectors, count).numbers, count).slice());
  return numbers ?? new KeyIndex(count).add(columns, count);
}

/** Numbers keys in the order of their values, and gives a row of each. The rows come as runs of these lengths, which are mostly in that order. */
export function numberInOrder(
  columns: readonly Data[],
  lengths: readonly number[],
): { numbers: Int32Array; samples: Int32Array } {
  const count = lengths.reduce((total, length) => total + length, 0);
  const merged = withVectors(columns, (vectors) => {
    const groups = groupRuns(vectors, lengths);
    return (
      groups && { numbers: intsAt(groups.numbers, count).slice(), samples: storeSelection(groups.firsts) }
    );
  });
  if (merged) return merged;

  const keys = new KeyIndex(count);
  const ids = keys.add(columns, count);
  const [places, samples] = [new Int32Array(keys.size), new Int32Array(keys.size)];
  const order = sortedOrder(keys.size, (a, b) => keys.compare(a, b)) ?? sequence(keys.size);
  order.forEach((id, place) => (places[id] = place));
  const numbers = lookUpEach(places, ids);
  numbers.forEach((number, row) => (samples[number] = row));
  return { numbers, samples };
}

/** It gives `undefined` if the kernels cannot group these columns. */
function withVectors<T>(columns: readonly Data[], group: (vectors: Vector[]) => T): T | undefined {
  const types = columns.map(({ type }) => valueTypeOf(type));
  if (types.length === 0 || !types.every((type) => type && type.kind !== 'double')) return undefined;
  return ifCovered(() => group(columns.map((data, at) => loadVector(buffersOf(data, types[at]!)))));
}

function lookUpEach(table: Int32Array, places: Int32Array): Int32Array {
  const found = new Int32Array(places.length);
  for (let at = 0; at < places.length; at++) found[at] = table[places[at]];
  return found;
}

/** Lists rows key by key, each key's in their own order: those of key `id` are `order` from `starts[id]` to `starts[id + 1]`. */
export function byKey(ids: Int32Array, keyCount: number): { order: Int32Array; starts: Int32Array } {
  const starts = new Int32Array(keyCount + 2);
  for (let row = 0; row < ids.length; row++) starts[ids[row] + 2]++;
  for (let id = 2; id < starts.length; id++) starts[id] += starts[id - 1];
  const order = new Int32Array(ids.length);
  for (let row = 0; row < ids.length; row++) order[starts[ids[row] + 1]++] = row;
  return { order, starts };
}

/** 1 for each row with a null in its key, which as in SQL matches nothing; `undefined` if there is none. */
export function nullKeys(rows: RecordBatch, on: readonly string[]): Uint8Array | undefined {
  const masks = on.map((name) => validityOf(column(rows, name))).filter((valid) => valid !== undefined);
  return masks.at(0)?.map((_, row) => Number(masks.some((valid) => valid[row] === 0)));
}
