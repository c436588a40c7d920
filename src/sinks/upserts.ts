import type { Field, RecordBatch } from 'apache-arrow';
import { column } from '../core/batch/batch.js';
import { KeyIndex } from '../core/batch/key-index.js';
import { indicesWhere } from '../core/batch/reshape.js';
import { FreshetError } from '../core/errors.js';
import { DIFF } from '../core/micro-batch.js';
import { namesOf, requireNamed } from '../core/names.js';
import type { SinkContext } from '../core/sink.js';

/** The columns by which a sink tells rows apart: those `chosen` by `option`, or else an updating output's own. */
export function keyColumns(
  { fields, updating, key }: SinkContext,
  chosen: string | readonly string[] | undefined,
  option: string,
): Field[] | undefined {
  const columns = (chosen === undefined ? (updating ? key : undefined) : [chosen].flat())?.map((name) =>
    requireNamed(fields, name),
  );
  if (updating && !columns)
    throw new FreshetError(
      `this output updates its rows, and lacks the columns that it is grouped by, or the keys of its tables; select them, or name a key that no two rows share in ${option}`,
    );
  const missing = updating ? key?.find((name) => !namesOf(columns!).includes(name)) : undefined;
  if (missing !== undefined)
    throw new FreshetError(`${option} must include "${missing}", or one row's update would replace another`);
  return columns;
}

/** What a batch of an updating output comes to, a row for each key: the rows to write, which of those are deletes, and the row that each replaces, or -1. */
export function netChanges(
  rows: RecordBatch,
  key: readonly Field[],
): { kept: Int32Array; deletes: Uint8Array; replaced: Int32Array } {
  const { numRows } = rows;
  const diffs = column(rows, DIFF).values as Int32Array;
  const sameRow = new KeyIndex(numRows).add(rows.data.children.slice(0, -1), numRows);
  const sameKey = new KeyIndex(numRows).add(
    key.map(({ name }) => column(rows, name)),
    numRows,
  );
  const net = new Int32Array(numRows);
  for (let row = 0; row < numRows; row++) net[sameRow[row]] += diffs[row];

  // An insert wins over a delete of the same key, in whichever order the two came.
  const [winner, old] = [0, 1].map(() => new Int32Array(numRows).fill(-1));
  for (let row = 0; row < numRows; row++) {
    const change = net[sameRow[row]];
    if (change > 0 || (change < 0 && winner[sameKey[row]] < 0)) winner[sameKey[row]] = row;
    if (change < 0) old[sameKey[row]] = row;
  }
  const kept = indicesWhere(numRows, (row) => winner[sameKey[row]] === row);
  const deletes = Uint8Array.from(kept, (row) => Number(net[sameRow[row]] < 0));
  return { kept, deletes, replaced: kept.map((row) => old[sameKey[row]]) };
}
