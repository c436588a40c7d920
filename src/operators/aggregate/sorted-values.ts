import type { Data, Field, RecordBatch } from 'apache-arrow';
import { column, type NamedColumn, withColumns } from '../../core/batch/batch.js';
import { fixedColumn, listColumn, structColumn } from '../../core/batch/layout.js';
import { concat, sequence, take } from '../../core/batch/reshape.js';
import { decodeRows, ENCODED_NULL, rowEncoder } from '../../core/batch/row-codec.js';
import { childrenOf } from '../../core/batch/types.js';
import { Unpacker } from '../../state/paged/packing.js';
import { PAGE_SUFFIX_LENGTH, PageStore } from '../../state/paged/page-store.js';
import { PagedMultiset } from '../../state/paged/paged-multiset.js';
import type { KeyedStore } from '../../state/stores/keyed-store.js';
import type { OperatorState } from '../../state/stores/operator-state.js';
import { forgetBuckets } from './seen-values.js';
import type { Aggregate } from './partials.js';
import { type Quantile, representativeRanks } from './quantiles.js';

/** A group with no more values than this keeps them in its partial result. */
const FEW_VALUES = 128;
/** The page that holds a set's head. */
const HEAD = 0;

/** An encoded value, and the number of times that it counts. */
type Item = [value: string, times: number];

interface Ranked {
  /** The column of its partial result: a list of values, each with the number of times that it counts. */
  values: Field;
  /** Without them, its result is the number of different values. */
  quantiles?: readonly Quantile[];
  part: number;
}

/**
 * The values of the large groups of quantiles, extremes and distinct counts that show every change, in sorted pages. Such a group's
 * partial result is then a short list that gives the same result, so a batch costs the same however large the group has grown.
 */
export class SortedValues {
  private constructor(
    private readonly keys: readonly Field[],
    private readonly ranked: readonly Ranked[],
    private readonly store: KeyedStore,
  ) {}

  static async open(
    keys: readonly Field[],
    aggregates: readonly Aggregate[],
    state: OperatorState,
  ): Promise<SortedValues> {
    // Numbers are never used again, so an aggregate that was dropped and has come back starts empty.
    const known = await state.record('o', { next: 0, parts: {} as Record<string, number> });
    const own = aggregates.filter(({ split }) => split.quantiles ?? split.countsValues);
    const earlier = known.parts;
    // Two aggregates can mean the same, and each has a set of its own.
    const names = own.map(
      ({ id }, at) => `${id} ${own.slice(0, at).filter((other) => other.id === id).length}`,
    );
    known.parts = Object.fromEntries(names.map((name) => [name, earlier[name] ?? known.next++]));
    const ranked = own.map(({ split, fields: [values] }, at) => ({
      values,
      quantiles: split.quantiles,
      part: known.parts[names[at]],
    }));
    return new SortedValues(keys, ranked, await state.keyed('q', PAGE_SUFFIX_LENGTH));
  }

  /** `merged` has, row for row, the partial results of the groups of `fresh` with those merged in. It shortens the long lists. */
  shorten(fresh: RecordBatch, merged: RecordBatch, buckets: Float64Array): RecordBatch {
    if (this.ranked.length === 0 || fresh.numRows === 0) return merged;
    const keyOf = rowEncoder(this.keys.map(({ name }) => column(fresh, name)));
    const columns = this.ranked.map(({ values: { name, type }, quantiles, part }): NamedColumn => {
      const [added, all] = [new ValueLists(column(fresh, name)), new ValueLists(column(merged, name))];
      const shortened = new Map<number, Item[]>();
      for (let row = 0; row < fresh.numRows; row++) {
        const isLong = all.lengthOf(row) > FEW_VALUES;
        if (!isLong && this.store.isEmpty(buckets[row])) continue;
        const [key, pages] = [keyOf(row), new PageStore(this.store, buckets[row], part)];
        const head = pages.find(key, HEAD);
        if (!isLong && head === undefined) continue;
        const set = new PagedMultiset(pages, key, head === undefined ? undefined : new Unpacker(head));
        (head === undefined ? all : added).addTo(set, row);
        shortened.set(row, quantiles ? representatives(set, quantiles) : [[ENCODED_NULL, -set.distinct]]);
        if (set.size > 0) pages.write(key, HEAD, set.save());
        else pages.delete(key, HEAD);
      }
      return [
        name,
        shortened.size > 0 ? replaced(column(merged, name), type, shortened) : column(merged, name),
      ];
    });
    return withColumns(merged, columns);
  }

  /** Forgets up to `limit` pages of the buckets up to `last`. It gives true if more are left. */
  forget(last: number, limit: number): Promise<boolean> {
    return forgetBuckets(this.store, last, limit);
  }
}

class ValueLists {
  private readonly offsets: Int32Array;
  private readonly counts: Int32Array;
  private readonly encode: (item: number) => string;

  constructor(lists: Data) {
    const [values, counts] = lists.children[0].children;
    this.offsets = lists.valueOffsets as Int32Array;
    this.counts = counts.values as Int32Array;
    this.encode = rowEncoder([values]);
  }

  lengthOf(row: number): number {
    return this.offsets[row + 1] - this.offsets[row];
  }

  /** Equal values are added together, so that a retraction never comes before the row that it takes back. */
  addTo(set: PagedMultiset, row: number): void {
    const changes = new Map<string, number>();
    for (let item = this.offsets[row]; item < this.offsets[row + 1]; item++) {
      const value = this.encode(item);
      if (value !== ENCODED_NULL) changes.set(value, (changes.get(value) ?? 0) + this.counts[item]);
    }
    changes.forEach((times, value) => set.add(value, times));
  }
}

function representatives(set: PagedMultiset, quantiles: readonly Quantile[]): Item[] {
  let last = { rank: -1, value: '' };
  return representativeRanks(quantiles, set.size).map((rank) => [
    (rank === last.rank ? last : (last = { rank, value: set.at(rank) })).value,
    1,
  ]);
}

/** The lists, with some rows replaced by these items. */
function replaced(lists: Data, type: Field['type'], rows: ReadonlyMap<number, readonly Item[]>): Data {
  const itemType = childrenOf(type)[0].type;
  const [value, count] = childrenOf(itemType);
  const offsets = new Int32Array(rows.size + 1);
  const places = sequence(lists.length);
  [...rows].forEach(([row, values], at) => {
    offsets[at + 1] = offsets[at] + values.length;
    places[row] = lists.length + at;
  });
  const all = [...rows.values()].flat();
  const items = structColumn(itemType, all.length, [
    decodeRows(
      all.map(([encoded]) => encoded),
      [value.type],
    )[0],
    fixedColumn(
      count.type,
      Int32Array.from(all, ([, times]) => times),
    ),
  ]);
  return take(concat(type, [lists, listColumn(type, offsets, items)]), places);
}
