import type { Data, Field, RecordBatch } from 'apache-arrow';
import { column, type NamedColumn, withColumns } from '../../core/batch/batch.js';
import { KeyIndex } from '../../core/batch/key-index.js';
import { int64Column } from '../../core/batch/numbers.js';
import { nullColumn, take } from '../../core/batch/reshape.js';
import type { KeyedStore } from '../../state/stores/keyed-store.js';
import type { OperatorState } from '../../state/stores/operator-state.js';
import type { Aggregate } from './partials.js';

interface Count {
  /** The columns of its partial result: the values of a batch, and how many of them are new. */
  values: Field;
  tally: Field;
  mark: string;
}

/**
 * The values that each group's `count(DISTINCT ...)` have met. Each is an entry of its own, so a batch costs the same however
 * large its groups have grown. The counts share the entries: one holds the marks of those that have met its value.
 */
export class SeenValues {
  private constructor(
    private readonly keys: readonly Field[],
    private readonly counts: readonly Count[],
    private readonly store: KeyedStore,
  ) {}

  static async open(
    keys: readonly Field[],
    aggregates: readonly Aggregate[],
    state: OperatorState,
  ): Promise<SeenValues> {
    // Marks are never used again, so a count that was dropped and has come back starts empty.
    const known = await state.record('m', { next: 0, marks: {} as Record<string, number> });
    const counting = aggregates.filter(({ split }) => split.countsNewValues);
    const earlier = known.marks;
    known.marks = Object.fromEntries(counting.map(({ id }) => [id, earlier[id] ?? known.next++]));
    const counts = counting.map(({ id, fields: [values, tally] }) => ({
      values,
      tally,
      mark: markOf(known.marks[id]),
    }));
    return new SeenValues(keys, counts, await state.keyed('v'));
  }

  /** Replaces each count's values with the number that are new to their group. `buckets` gives each row's, in rising order. */
  async count(rows: RecordBatch, buckets: Float64Array): Promise<RecordBatch> {
    if (this.counts.length === 0) return rows;
    const tallies = this.counts.map(() => new Float64Array(rows.numRows));
    for (let from = 0, to = 0; from < rows.numRows; from = to) {
      while (to < rows.numRows && buckets[to] === buckets[from]) to++;
      await this.countIn(buckets[from], rows, from, to, tallies);
    }
    return withColumns(
      rows,
      this.counts.flatMap(({ values, tally }, at): NamedColumn[] => [
        [values.name, nullColumn(values.type, rows.numRows)],
        [tally.name, int64Column(tallies[at], tally.type)],
      ]),
    );
  }

  /** Forgets up to `limit` values of the buckets up to `last`. It gives true if more are left. */
  forget(last: number, limit: number): Promise<boolean> {
    return forgetBuckets(this.store, last, limit);
  }

  private async countIn(
    bucket: number,
    rows: RecordBatch,
    from: number,
    to: number,
    tallies: readonly Float64Array[],
  ): Promise<void> {
    const lists = this.counts.map(({ values }) => itemsOf(column(rows, values.name), from, to));
    const entries = new KeyIndex(lists.reduce((total, { owners }) => total + owners.length, 0));
    const ids = lists.map(({ items, owners }) =>
      entries.add([...this.keys.map(({ name }) => take(column(rows, name), owners)), items], owners.length),
    );
    const stored = await this.store.lookUp(bucket, entries.spans);
    const before = Array.from({ length: entries.size }, (_, id) => stored.get(id));
    const after = before.map((marks) => marks ?? '');
    this.counts.forEach(({ mark }, at) => {
      const { owners } = lists[at];
      for (let item = 0; item < owners.length; item++) {
        const id = ids[at][item];
        if (before[id]?.includes(mark)) continue;
        after[id] += mark;
        tallies[at][owners[item]]++;
      }
    });
    after.forEach((marks, id) => marks !== before[id] && stored.put(id, marks));
  }
}

/** Deletes up to `limit` entries of the buckets up to `last`. It gives true if more are left. */
export async function forgetBuckets(store: KeyedStore, last: number, limit: number): Promise<boolean> {
  const closed = store.bucketIds().filter((bucket) => bucket <= last);
  let room = limit;
  for (const bucket of closed)
    if (room > 0) room -= (await store.take(bucket, (_key, taken) => taken < room)).keys.length;
  return closed.some((bucket) => !store.isEmpty(bucket));
}

/** Only a mark's first character has its top bit set, so none can be found across two others. */
function markOf(number: number): string {
  return String.fromCharCode(0x80 | (number >> 7), number & 0x7f);
}

/** The items of some rows of a list column, and the row of each. */
function itemsOf(lists: Data, from: number, to: number): { items: Data; owners: Int32Array } {
  const offsets = lists.valueOffsets;
  const owners = new Int32Array(offsets[to] - offsets[from]);
  for (let row = from; row < to; row++)
    owners.fill(row, offsets[row] - offsets[from], offsets[row + 1] - offsets[from]);
  return { items: lists.children[0].slice(offsets[from], owners.length), owners };
}
