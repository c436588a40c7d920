import type { Field, RecordBatch } from 'apache-arrow';
import { column, decodeBatch } from '../../core/batch/batch.js';
import { rowEncoder } from '../../core/batch/row-codec.js';
import { DOUBLE, field } from '../../core/batch/types.js';
import { TIME } from '../../core/micro-batch.js';
import { Unpacker } from '../../state/paged/packing.js';
import { PAGE_SUFFIX_LENGTH, PageStore } from '../../state/paged/page-store.js';
import { PagedList } from '../../state/paged/paged-list.js';
import type { KeyedStore } from '../../state/stores/keyed-store.js';
import { timeOfItem } from '../held-rows.js';

/** The rows of all keys that are within one frame of time, oldest first. An epoch calls `reach`, then `take` and last `add`. */
export class FrameQueue {
  private readonly fields: readonly Field[];
  private readonly pages: PageStore;
  /** The key of the list's head, which is as long as that of a page. */
  private readonly headKey: string;
  private head: string | undefined;
  private list?: PagedList;
  /** The first items, as far as `reach` has read. */
  private items: string[] = [];

  /** It keeps the `columns` of each row, for `length` microseconds. `part` tells it from the other queues in its bucket. */
  constructor(
    readonly length: number,
    columns: readonly Field[],
    private readonly store: KeyedStore,
    private readonly bucket: number,
    part: number,
  ) {
    this.fields = [...columns, field(TIME, DOUBLE)];
    this.pages = new PageStore(store, bucket, part);
    this.headKey = `head ${part}`.padEnd(PAGE_SUFFIX_LENGTH);
    this.head = store.getSync(bucket, this.headKey);
  }

  /** The latest time, up to `until`, before which no more than `most` rows leave the frame. */
  reach(until: number, most: number): number {
    const list = (this.list = new PagedList(this.pages, '', this.head ? new Unpacker(this.head) : undefined));
    const items: string[] = (this.items = []);
    for (let time = -Infinity; items.length < list.length;) {
      const item = list.at(list.first + items.length);
      if (timeOfItem(item) + this.length >= until) break;
      // Rows of one time may be many more. They leave over several epochs, in which no row that they have left comes.
      if (items.length === most) return time + this.length + 1;
      time = timeOfItem(item);
      items.push(item);
    }
    return until;
  }

  /** Removes the rows that no frame from `until` on holds. It is no later than what `reach` gave. */
  take(until: number): RecordBatch {
    const { items, list } = this;
    while (items.length > 0 && timeOfItem(items.at(-1)!) + this.length >= until) items.pop();
    list!.dropBefore(list!.first + items.length);
    return decodeBatch(this.fields, items.splice(0));
  }

  /** Adds those of the rows from `first` on that some of the `masks` have. */
  add(rows: RecordBatch, first: number, masks: readonly Uint8Array[]): void {
    const list = this.list!;
    if (first < rows.numRows) {
      const encode = rowEncoder(
        this.fields.map(({ name }) => column(rows, name).slice(first, rows.numRows - first)),
      );
      for (let row = first; row < rows.numRows; row++) {
        let isKept = 0;
        for (let at = 0; at < masks.length; at++) isKept |= masks[at][row];
        if (isKept) list.push(encode(row - first));
      }
    }
    if (!list.isChanged) return;
    this.head = list.length > 0 ? list.save() : undefined;
    if (this.head) this.store.put(this.bucket, this.headKey, this.head);
    else this.store.delete(this.bucket, this.headKey);
  }
}
