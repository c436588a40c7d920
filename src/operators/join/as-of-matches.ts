import type { RecordBatch } from 'apache-arrow';
import { column } from '../../core/batch/batch.js';
import { KeyIndex } from '../../core/batch/key-index.js';
import { nullColumn } from '../../core/batch/reshape.js';
import { BOOLEAN } from '../../core/batch/types.js';
import { type Keyed, keyIds, nullKeys } from '../keyed.js';

/** The right rows that an epoch's left rows can match, as candidates are admitted in the order in which they begin to serve. */
export interface AsOfMatches {
  /** For each number of a key, the candidate that is kept under it, or -1. */
  readonly kept: Int32Array;
  admit(candidate: number): void;
  matchOf(leftRow: number): number;
}

/** Each key has its latest row. `ids` and `times` are those of the candidates. */
export function latestMatches(
  keyCount: number,
  leftIds: Int32Array,
  ids: Int32Array,
  times: Float64Array,
): AsOfMatches {
  const kept = new Int32Array(keyCount).fill(-1);
  return {
    kept,
    admit(row) {
      const id = ids[row];
      if (kept[id] < 0 || times[row] >= times[kept[id]]) kept[id] = row;
    },
    matchOf: (row) => kept[leftIds[row]],
  };
}

/** Adds a second key for each key of these rows. It gives, for each number of a key, that of its second one, or -1. */
export function addSecondKeys(
  sides: readonly Keyed[],
  on: readonly (readonly string[])[],
  keys: KeyIndex,
): Int32Array {
  const added = sides.map(({ rows }, side) =>
    keys.add(
      [...on[side].map((name) => column(rows, name)), nullColumn(BOOLEAN, rows.numRows)],
      rows.numRows,
    ),
  );
  const seconds = new Int32Array(keys.size).fill(-1);
  sides.forEach(({ ids }, side) => ids.forEach((id, row) => (seconds[id] = added[side][row])));
  return seconds;
}

/**
 * For a join in which two columns must differ. Under its second key, a key also has the latest row whose value differs from that of
 * its latest row. No value equals both, so no earlier row can be a match.
 */
export function unequalMatches(
  seconds: Int32Array,
  left: Keyed,
  candidates: { parts: readonly RecordBatch[]; ids: Int32Array; times: Float64Array },
  [leftColumn, rightColumn]: readonly [string, string],
): AsOfMatches {
  const { parts, ids, times } = candidates;
  const index = new KeyIndex();
  const numbered = (rows: RecordBatch, name: string): Int32Array => {
    const isNull = nullKeys(rows, [name]);
    return keyIds(rows, [name], index).map((id, row) => (isNull?.[row] ? -1 : id));
  };
  const [leftValues, values] = [numbered(left.rows, leftColumn), new Int32Array(ids.length)];
  parts.reduce((first, rows) => (values.set(numbered(rows, rightColumn), first), first + rows.numRows), 0);
  const firsts = new Int32Array(seconds.length).fill(-1);
  seconds.forEach((second, id) => second >= 0 && (firsts[second] = id));

  const kept = new Int32Array(seconds.length).fill(-1);
  // Of rows that tie the later wins, and one that was stored as a second row came before the first.
  const isLater = (row: number, other: number): boolean =>
    other < 0 || times[row] > times[other] || (times[row] === times[other] && firsts[ids[row]] < 0);
  return {
    kept,
    admit(row) {
      if (values[row] < 0) return;
      const id = firsts[ids[row]] < 0 ? ids[row] : firsts[ids[row]];
      const [latest, second] = [kept[id], seconds[id]];
      const differs = second >= 0 && latest >= 0 && values[row] !== values[latest];
      if (isLater(row, latest)) {
        kept[id] = row;
        if (differs) kept[second] = latest;
      } else if (differs && isLater(row, kept[second])) {
        kept[second] = row;
      }
    },
    matchOf(row) {
      const id = left.ids[row];
      if (leftValues[row] < 0 || kept[id] < 0) return -1;
      return values[kept[id]] === leftValues[row] ? kept[seconds[id]] : kept[id];
    },
  };
}
