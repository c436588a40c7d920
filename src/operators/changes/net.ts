import type { RecordBatch } from 'apache-arrow';
import { hasColumn } from '../../core/batch/batch.js';
import { DIFF, visibleColumns } from '../../core/micro-batch.js';
import { numberRows } from '../keyed.js';
import { diffsOf } from './in-parts.js';

/**
 * For each row, how many copies of it the batch adds, or below zero takes back. In an updating batch, the last of some equal rows
 * stands for them all, and the others have 0.
 */
export function netCounts(rows: RecordBatch): Int32Array {
  const diffs = diffsOf(rows);
  if (!hasColumn(rows, DIFF) || rows.numRows < 2) return diffs;
  const ids = numberRows(visibleColumns(rows).data.children, rows.numRows);
  const [totals, counts] = [new Int32Array(ids.length), new Int32Array(ids.length)];
  for (let row = 0; row < ids.length; row++) totals[ids[row]] += diffs[row];
  for (let row = ids.length - 1; row >= 0; row--) {
    counts[row] = totals[ids[row]];
    totals[ids[row]] = 0;
  }
  return counts;
}
