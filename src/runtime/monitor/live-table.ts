import type { Field, RecordBatch } from 'apache-arrow';
import { Subject } from 'rxjs';
import { batchFrom, concatBatches, rowsIn, sliceRows, takeRows } from '../../core/batch/batch.js';
import { DIFF_FIELD, type StateChange } from '../../core/micro-batch.js';
import type { SinkContext } from '../../core/sink.js';
import { numberRows } from '../../operators/keyed.js';
import { copyRows } from '../../state/stores/stored-rows.js';
import type { TableLog } from '../../state/stores/table-log.js';
import type { LiveTable } from './view.js';

export type OutputShape = Pick<SinkContext, 'name' | 'fields' | 'updating' | 'key'>;

/** A commit adds one piece. When there are this many they are merged, so that tiny commits cost little. */
const MOST_PIECES = 256;

/** The latest rows of an output, kept as the pieces that its commits added. */
export class RetainedRows implements LiveTable {
  readonly fields: readonly Field[];
  readonly updating: boolean;
  readonly key: readonly string[] | undefined;
  /** The columns of its pieces and of its changes. */
  readonly storedFields: readonly Field[];
  readonly changes = new Subject<RecordBatch>();
  version = 0;
  private log?: TableLog;
  private pieces: readonly RecordBatch[] = [];
  private current?: RecordBatch;

  constructor(
    { fields, updating, key }: OutputShape,
    readonly retention: number,
  ) {
    [this.fields, this.updating, this.key] = [fields, updating, key];
    this.storedFields = updating ? [...fields, DIFF_FIELD] : fields;
  }

  /** Takes its rows from the checkpoint, and keeps them there from now on. Only one task may then write to it. */
  keepIn(log: TableLog): void {
    this.log = log;
    this.show(log.pieces);
  }

  rows(): RecordBatch {
    if (this.current) return this.current;
    const { data, numRows } = this.merged(this.pieces);
    return (this.current = batchFrom(this.fields, data.children, numRows));
  }

  /** Drops from consecutive batches those that the retention would discard. */
  needed(batches: readonly RecordBatch[]): RecordBatch[] {
    if (this.updating && this.retention > 0) return [...batches];
    let from = batches.length;
    for (let rows = 0; from > 0 && rows < this.retention; rows += batches[--from].numRows);
    return batches.slice(from);
  }

  /** Adds a commit's rows to its `changes`. The function that it gives shows them, once the commit is done. */
  prepare(batches: readonly RecordBatch[], changes: StateChange[]): () => void {
    if (batches.length === 0) return () => {};
    const stored = this.log && this.followedBy(batches);
    if (stored) this.log!.update(stored, changes);
    return () => this.show(stored ?? this.followedBy(batches));
  }

  private show(pieces: readonly RecordBatch[]): void {
    this.pieces = pieces;
    this.current = undefined;
    this.version++;
  }

  private followedBy(batches: readonly RecordBatch[]): RecordBatch[] {
    // An updating output's last few batches often have enough rows of their own, and nothing before them then matters.
    for (let count = 1; this.updating && (count === 1 || 2 * count <= batches.length); count *= 4) {
      const last = batches.slice(-count);
      const latest = rowsIn(last) >= this.retention ? this.merged(last) : undefined;
      if (latest?.numRows === this.retention) return latest.numRows > 0 ? [copyRows(latest)] : [];
    }
    const added = this.updating ? concatBatches(this.storedFields, batches) : this.merged(batches);
    const kept = this.needed([...this.pieces, added]);
    if (kept.length > MOST_PIECES || rowsIn(kept) > 3 * this.retention) {
      const all = this.merged(kept);
      return all.numRows > 0 ? [copyRows(all)] : [];
    }
    return kept.with(-1, copyRows(added));
  }

  private merged(pieces: readonly RecordBatch[]): RecordBatch {
    if (this.updating) {
      const all = concatBatches(this.storedFields, pieces);
      return takeRows(all, unretractedRows(all, pieces, this.retention));
    }
    const last = this.needed(pieces);
    const extra = rowsIn(last) - this.retention;
    return concatBatches(this.storedFields, extra > 0 ? last.with(0, sliceRows(last[0], extra)) : last);
  }
}

/** The last `most` rows that have not been retracted. A piece may retract a row that was too old to keep. */
function unretractedRows(all: RecordBatch, pieces: readonly RecordBatch[], most: number): number[] {
  const { numRows, data } = all;
  const diffs = data.children.at(-1)!.values as Int32Array;
  const ids = numberRows(data.children.slice(0, -1), numRows);
  const copies = new Int32Array(numRows);
  let from = 0;
  for (const piece of pieces) {
    const to = from + piece.numRows;
    for (let row = from; row < to; row++) copies[ids[row]] += diffs[row];
    for (let row = from; row < to; row++) copies[ids[row]] = Math.max(0, copies[ids[row]]);
    from = to;
  }
  const unretracted: number[] = [];
  for (let row = numRows - 1; row >= 0 && unretracted.length < most; row--)
    if (diffs[row] > 0 && copies[ids[row]]-- > 0) unretracted.push(row);
  return unretracted.reverse();
}
