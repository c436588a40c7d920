import type { Data, Field, RecordBatch } from 'apache-arrow';
import {
  column,
  concatBatches,
  decodeBatch,
  selectColumns,
  sideBySide,
  takeRows,
} from '../../core/batch/batch.js';
import { sequence } from '../../core/batch/reshape.js';
import { encodeNumber, rowEncoder, rowSpans } from '../../core/batch/row-codec.js';
import { sliceSpans } from '../../core/batch/spans.js';
import { namesOf } from '../../core/names.js';
import type { KeyedStore, Lookup } from '../../state/stores/keyed-store.js';
import type { OperatorState } from '../../state/stores/operator-state.js';
import type { Partials } from './partials.js';

/** A group's key is followed by a piece number. Piece 0 holds what is merged as it comes. */
const PIECE_LENGTH = 8;
const HEAD = encodeNumber(0);

/** Groups as they are now, and as they were: `had` says for which rows there was one. */
type Merged = { before: RecordBatch; had: number[]; after: RecordBatch };

type Revise = (merged: RecordBatch) => RecordBatch;

/** The partial results of groups, by bucket and key. Its batches have the keys, and then the partial results. */
export class GroupStore {
  readonly fields: readonly Field[];

  private constructor(
    private readonly keys: readonly Field[],
    private readonly partials: Partials,
    private readonly store: KeyedStore,
  ) {
    this.fields = [...keys, ...partials.fields];
  }

  /** The last `sharedLength` bytes of an encoded key play no part in which task owns it. */
  static async open(
    keys: readonly Field[],
    partials: Partials,
    state: OperatorState,
    sharedLength = 0,
  ): Promise<GroupStore> {
    return new GroupStore(keys, partials, await state.keyed('g', sharedLength + PIECE_LENGTH));
  }

  bucketIds(): number[] {
    return this.store.bucketIds();
  }

  isEmpty(bucket: number): boolean {
    return this.store.isEmpty(bucket);
  }

  /**
   * Merges rows, no two of one group, into what is stored. `buckets` gives each one's bucket, in rising order.
   * Kept rows go into a new piece, numbered `piece`, so that adding to a large group does not rewrite it.
   */
  async add(rows: RecordBatch, buckets: ArrayLike<number>, piece: number): Promise<void> {
    const { partials, store } = this;
    if (partials.aggregates.some(({ split }) => split.keepsRows)) {
      const encode = partials.encoder(rows, ({ split }) => split.keepsRows === true);
      this.encodeKeys(rows, encodeNumber(piece)).forEach((key, row) =>
        store.put(buckets[row], key, encode(row)),
      );
    }
    await this.mergeWithStored(rows, buckets);
  }

  /** Like `add`, for an aggregate that shows every change, and so keeps each group whole. `revise` can change what is stored. */
  async update(rows: RecordBatch, buckets: ArrayLike<number>, revise: Revise): Promise<Merged> {
    const { before, had, after } = await this.mergeWithStored(rows, buckets, revise);
    const own = selectColumns(rows, namesOf(this.keys));
    return { before: sideBySide(takeRows(own, had), before), had, after: sideBySide(own, after) };
  }

  /** Forgets the groups of `rows`, which `update` stored. */
  remove(rows: RecordBatch, bucket: number): void {
    for (const key of this.encodeKeys(rows)) this.store.delete(bucket, key);
  }

  /** Forgets up to `limit` groups of a bucket. */
  async discard(bucket: number, limit: number): Promise<number> {
    return (await this.store.take(bucket, (_key, count) => count < limit)).keys.length;
  }

  /** Removes and returns the first groups of a bucket, in key order: about `limit` pieces, and never part of a group. */
  async take(bucket: number, limit: number): Promise<RecordBatch> {
    const taken = await this.store.take(bucket, (key, count) => count < limit || !key.endsWith(HEAD));
    const heads = taken.keys.filter((key) => key.endsWith(HEAD));
    let partials = this.partials.decode(taken.values);
    if (heads.length < taken.keys.length) {
      let group = 0;
      partials = await this.partials.merge(
        partials,
        taken.keys.map((key) => (group += Number(key.endsWith(HEAD)))),
      );
    }
    return sideBySide(decodeBatch(this.keys, heads), partials);
  }

  private keyColumns(rows: RecordBatch): Data[] {
    return this.keys.map(({ name }) => column(rows, name));
  }

  private encodeKeys(rows: RecordBatch, piece = HEAD): string[] {
    const encode = rowEncoder(this.keyColumns(rows), { after: piece });
    return Array.from({ length: rows.numRows }, (_, row) => encode(row));
  }

  /** Merges rows into the heads of their groups. Only with `revise` are groups kept whole, with the aggregates that keep rows. */
  private async mergeWithStored(
    rows: RecordBatch,
    buckets: ArrayLike<number>,
    revise?: Revise,
  ): Promise<Merged> {
    const whole = revise !== undefined;
    const keys = rowSpans(this.keyColumns(rows), rows.numRows, HEAD);
    const lookups: [from: number, to: number, lookup: Lookup][] = [];
    const had: number[] = [];
    const stored: string[] = [];
    for (let from = 0, to = 0; from < rows.numRows; from = to) {
      while (to < rows.numRows && buckets[to] === buckets[from]) to++;
      const lookup = await this.store.lookUp(buckets[from], sliceSpans(keys, from, to));
      lookups.push([from, to, lookup]);
      for (let row = from; row < to; row++) {
        const value = lookup.get(row - from);
        if (value === undefined) continue;
        had.push(row);
        stored.push(value);
      }
    }
    const merged = await this.merge(rows, had, stored, whole);
    if (revise) merged.after = selectColumns(revise(merged.after), namesOf(this.partials.fields));
    const encode = this.partials.encoder(merged.after, ({ split }) => whole || !split.keepsRows);
    for (const [from, to, lookup] of lookups)
      for (let row = from; row < to; row++) lookup.put(row - from, encode(row));
    return merged;
  }

  private async merge(
    rows: RecordBatch,
    had: number[],
    stored: readonly string[],
    whole: boolean,
  ): Promise<Merged> {
    const { partials } = this;
    const count = rows.numRows;
    const fresh = selectColumns(rows, namesOf(partials.fields));
    const before = partials.decode(stored);
    // Parts that cancel out must be tidied even in a new group.
    const merging =
      whole && partials.aggregates.some(({ split }) => split.tidy) ? Array.from(sequence(count)) : had;
    if (merging.length === 0) return { before, had, after: fresh };

    const merged = await partials.merge(concatBatches(partials.fields, [before, takeRows(fresh, merging)]), [
      ...had,
      ...merging,
    ]);
    const places = sequence(count);
    merging.forEach((row, at) => (places[row] = count + at));
    return { before, had, after: takeRows(concatBatches(partials.fields, [fresh, merged]), places) };
  }
}
