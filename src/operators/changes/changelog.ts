import type { Field, RecordBatch } from 'apache-arrow';
import { column, selectColumns, withColumns } from '../../core/batch/batch.js';
import { fromValues } from '../../core/batch/from-values.js';
import { take } from '../../core/batch/reshape.js';
import { field, STRING } from '../../core/batch/types.js';
import { type MicroBatch, PARTITION, POSITION } from '../../core/micro-batch.js';
import { namesOf } from '../../core/names.js';
import type { JoiningOperator } from '../../core/operator.js';
import { pickRows } from '../../kernels/gather.js';
import type { OperatorContext } from '../context.js';
import { numberRows } from '../keyed.js';
import { diffsOf, emitInParts } from './in-parts.js';
import { netCounts } from './net.js';

export interface ChangelogSetup {
  fields: readonly Field[];
  /** The name of the column that it adds. */
  operation: string;
  /** The columns that tell the input's rows apart. Without them, an update is a delete and an insert. */
  key?: readonly string[];
  /** Whether each change comes straight from one record of a source. None is then left out, however they fall into batches. */
  isFromRecords: boolean;
}

const OPERATIONS = ['insert', 'delete', 'update_before', 'update_after'];
const [INSERT, DELETE, UPDATE_BEFORE, UPDATE_AFTER] = OPERATIONS.keys();

/** Rows, and the operation of each. */
type Log = [rows: number[], operations: number[]];

/** Turns an updating stream into an appending one, with a row for each change. */
export function changelog(setup: ChangelogSetup, context: OperatorContext): JoiningOperator {
  const { fields, operation, key, isFromRecords } = setup;
  const names = fromValues(OPERATIONS, STRING, operation);
  async function* work([{ rows }]: readonly MicroBatch[]): AsyncGenerator<RecordBatch> {
    const [picked, operations] = isFromRecords ? recordChanges(rows) : netChanges(rows, key);
    const changed = pickRows(selectColumns(rows, namesOf(fields)), Int32Array.from(picked));
    if (picked.length > 0) yield withColumns(changed, [[operation, take(names, operations)]]);
  }
  return emitInParts({ fields: [...fields, field(operation, STRING)], updating: false }, context, work);
}

/** The two rows of an update follow each other, and have the place of their record. */
function recordChanges(rows: RecordBatch): Log {
  const diffs = diffsOf(rows);
  const [partitions, positions] = [PARTITION, POSITION].map(
    (name) => column(rows, name).values as Int32Array,
  );
  const operations: number[] = [];
  for (let row = 0; row < diffs.length; row++) {
    const isPair = partitions[row] === partitions[row + 1] && positions[row] === positions[row + 1];
    if (diffs[row] < 0 && diffs[row + 1] > 0 && isPair)
      row = operations.push(UPDATE_BEFORE, UPDATE_AFTER) - 1;
    else operations.push(diffs[row] < 0 ? DELETE : INSERT);
  }
  return [[...operations.keys()], operations];
}

/** What a batch comes to: its deletes, and then its updates and inserts. */
function netChanges(rows: RecordBatch, key: ChangelogSetup['key']): Log {
  const counts = netCounts(rows);
  const ids =
    key &&
    numberRows(
      key.map((name) => column(rows, name)),
      rows.numRows,
    );
  const [removed, added] = [new Map<number, number>(), new Map<number, number>()];
  ids?.forEach((id, row) => Math.abs(counts[row]) === 1 && (counts[row] < 0 ? removed : added).set(id, row));
  const log: Log = [[], []];
  const add = (row: number, operation: number, copies = 1): void => {
    for (let copy = 0; copy < copies; copy++) log[1][log[0].push(row) - 1] = operation;
  };
  counts.forEach((count, row) => {
    if (!ids || removed.get(ids[row]) !== row || !added.has(ids[row])) add(row, DELETE, -count);
  });
  counts.forEach((count, row) => {
    const old = ids && added.get(ids[row]) === row ? removed.get(ids[row]) : undefined;
    if (old !== undefined) add(old, UPDATE_BEFORE);
    add(row, old === undefined ? INSERT : UPDATE_AFTER, count);
  });
  return log;
}
