import type { Data, Field, RecordBatch } from 'apache-arrow';
import { batchOf, column, decodeBatch } from '../../core/batch/batch.js';
import { bitsColumn } from '../../core/batch/layout.js';
import { concat, type Indices, take } from '../../core/batch/reshape.js';
import { rowEncoder } from '../../core/batch/row-codec.js';
import { BOOLEAN } from '../../core/batch/types.js';
import { TIME } from '../../core/micro-batch.js';
import type { PagedList } from '../../state/paged/paged-list.js';
import { timeOfItem } from '../held-rows.js';
import { byKey, type Keyed } from '../keyed.js';
import { asMatched, type HeldRows, isMatched } from './held-keys.js';

/** The rows of one side of an interval join that an epoch works on: the new ones, and then the stored ones that it has recalled. */
export class SideRows {
  readonly freshCount: number;
  /** How many of the new rows have been paired. The others wait for a later epoch. */
  done = 0;
  private readonly order: Int32Array;
  private readonly starts: Int32Array;
  private readonly matched: Uint8Array;
  /** For each key: its first new row that is not too old for the latest probe, as a place in `order`. */
  private readonly freshFrom: Int32Array;
  /** For each key that was probed: its stored rows that were in range, as `rows` from `from` on, and the number of the next one. */
  private readonly probed: ({ rows: number[]; from: number; next: number } | undefined)[];
  private readonly recalled = {
    items: [] as string[],
    times: [] as number[],
    ids: [] as number[],
    numbers: [] as number[],
  };
  private decoded?: RecordBatch;

  constructor(
    private readonly side: number,
    private readonly fields: readonly Field[],
    readonly fresh: Keyed,
    /** 1 for each new row with a null in its key. */
    readonly noKey: Uint8Array | undefined,
    private readonly held: readonly (HeldRows | undefined)[],
  ) {
    this.freshCount = fresh.ids.length;
    ({ order: this.order, starts: this.starts } = byKey(fresh.ids, held.length));
    this.freshFrom = this.starts.slice();
    this.matched = new Uint8Array(this.freshCount);
    this.probed = new Array<undefined>(held.length).fill(undefined);
  }

  timeOf(row: number): number {
    return row < this.freshCount ? this.fresh.times[row] : this.recalled.times[row - this.freshCount];
  }

  idOf(row: number): number {
    return row < this.freshCount ? this.fresh.ids[row] : this.recalled.ids[row - this.freshCount];
  }

  /** Adds to `found`, in order, a key's rows from `earliest` to `latest` that are stored or done. For one key, neither time may fall. */
  probe(id: number, earliest: number, latest: number, found: number[]): void {
    const list = this.held[id]?.[this.side];
    if (list && list.length > 0) {
      const probed = (this.probed[id] ??= { rows: [], from: 0, next: list.first });
      for (; probed.next < list.end; probed.next++) {
        const time = timeOfItem(list.at(probed.next));
        if (time > latest) break;
        if (time >= earliest) probed.rows.push(this.recall(id, list, probed.next));
      }
      const { rows } = probed;
      while (probed.from < rows.length && this.timeOf(rows[probed.from]) < earliest) probed.from++;
      for (let at = probed.from; at < rows.length; at++) found.push(rows[at]);
    }
    const { order, freshFrom, done } = this;
    const { times } = this.fresh;
    const end = this.starts[id + 1];
    while (freshFrom[id] < end && times[order[freshFrom[id]]] < earliest) freshFrom[id]++;
    for (let at = freshFrom[id]; at < end && order[at] < done && times[order[at]] <= latest; at++)
      found.push(order[at]);
  }

  /** Notes that a row has matched, and gives whether that is its first match. */
  match(row: number): boolean {
    if (row < this.freshCount) {
      const isFirst = this.matched[row] === 0;
      this.matched[row] = 1;
      return isFirst;
    }
    const { items, ids, numbers } = this.recalled;
    const at = row - this.freshCount;
    if (isMatched(items[at])) return false;
    this.held[ids[at]]![this.side].set(numbers[at], (items[at] = asMatched(items[at])));
    return true;
  }

  /** Drops up to `most` of a key's stored rows before `time`, and adds those that never matched to `found`. It gives how many it dropped. */
  takeUnmatched(id: number, time: number, most: number, found: number[]): number {
    const list = this.held[id]?.[this.side];
    let count = 0;
    for (; list && list.length > 0 && count < most && timeOfItem(list.at(list.first)) < time; count++) {
      if (!isMatched(list.at(list.first))) found.push(this.recall(id, list, list.first));
      list.dropBefore(list.first + 1);
    }
    return count;
  }

  /** Adds to `found` the new rows before `time` that are done and never matched. */
  freshUnmatched(time: number, found: number[]): void {
    for (let row = 0; row < this.done && this.fresh.times[row] < time; row++)
      if (!this.matched[row]) found.push(row);
  }

  hasDone(id: number): boolean {
    return this.starts[id] < this.starts[id + 1] && this.order[this.starts[id]] < this.done;
  }

  /** Gives a function that encodes a key's new rows that are done and not before `time`. Only with `keepsNoKey` are any of a null key. */
  freshItems(time: number, keepsNoKey: boolean): (id: number) => string[] | undefined {
    const { order, starts, done, noKey } = this;
    const { rows, times } = this.fresh;
    const encode = rowEncoder([
      ...this.fields.map(({ name }) => column(rows, name)),
      bitsColumn(BOOLEAN, this.matched),
      column(rows, TIME),
    ]);
    return (id) => {
      let items: string[] | undefined;
      for (let at = starts[id]; at < starts[id + 1] && order[at] < done; at++)
        if (times[order[at]] >= time && (keepsNoKey || !noKey?.[order[at]]))
          (items ??= []).push(encode(order[at]));
      return items;
    };
  }

  /** These rows, with those of the named columns that this side has. A negative row is all nulls. */
  take(given: Indices, names: readonly string[]): RecordBatch {
    const { items } = this.recalled;
    const rows = Int32Array.from(given);
    const valuesOf = ({ name, type }: Field): Data => {
      if (items.length === 0) return column(this.fresh.rows, name);
      if (this.decoded?.numRows !== items.length) this.decoded = decodeBatch(this.fields, items);
      return concat(type, [column(this.fresh.rows, name), column(this.decoded, name)]);
    };
    const own = names.flatMap((name) => this.fields.find((field) => field.name === name) ?? []);
    return batchOf(
      own.map((field) => [field.name, take(valuesOf(field), rows)]),
      rows.length,
    );
  }

  private recall(id: number, list: PagedList, number: number): number {
    const { items, times, ids, numbers } = this.recalled;
    const item = list.at(number);
    times.push(timeOfItem(item));
    ids.push(id);
    numbers.push(number);
    return this.freshCount + items.push(item) - 1;
  }
}
