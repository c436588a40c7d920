import type { Data, Field, RecordBatch } from 'apache-arrow';
import { batchOf, column, decodeBatch } from '../../core/batch/batch.js';
import { bitsColumn } from '../../core/batch/layout.js';
import { concat, indicesWhere, type Indices, take } from '../../core/batch/reshape.js';
import { rowEncoder } from '../../core/batch/row-codec.js';
import { BOOLEAN } from '../../core/batch/types.js';
import { TIME } from '../../core/micro-batch.js';
import type { PagedList } from '../../state/paged/paged-list.js';
import { timeOfItem } from '../held-rows.js';
import { byKey, type Keyed } from '../keyed.js';
import { asMatched, type HeldRows, isMatched } from './held-keys.js';
import type { RecalledSingles } from './single-rows.js';

/** The rows of one side of an interval join that an epoch works on: the new ones, those from `SingleRows`, and then those that it has recalled from lists. */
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
  /** The number of the first row that is recalled from a list. */
  private readonly firstListed: number;
  /** For each key, its place among `singles`, or -1. */
  private readonly singleOf: Int32Array;

  constructor(
    private readonly side: number,
    private readonly fields: readonly Field[],
    readonly fresh: Keyed,
    /** 1 for each new row with a null in its key. */
    readonly noKey: Uint8Array | undefined,
    private readonly held: readonly (HeldRows | undefined)[],
    private readonly singles: RecalledSingles | undefined,
  ) {
    this.freshCount = fresh.ids.length;
    this.firstListed = this.freshCount + (singles?.ids.length ?? 0);
    this.singleOf = new Int32Array(held.length).fill(-1);
    singles?.ids.forEach((id, at) => id >= 0 && (this.singleOf[id] = at));
    ({ order: this.order, starts: this.starts } = byKey(fresh.ids, held.length));
    this.freshFrom = this.starts.slice();
    this.matched = new Uint8Array(this.freshCount);
    this.probed = new Array<undefined>(held.length).fill(undefined);
  }

  timeOf(row: number): number {
    if (row < this.freshCount) return this.fresh.times[row];
    return row < this.firstListed
      ? this.singles!.times[row - this.freshCount]
      : this.recalled.times[row - this.firstListed];
  }

  idOf(row: number): number {
    if (row < this.freshCount) return this.fresh.ids[row];
    return row < this.firstListed
      ? this.singles!.ids[row - this.freshCount]
      : this.recalled.ids[row - this.firstListed];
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
    const single = this.singleOf[id];
    if (single >= 0 && this.singles!.times[single] >= earliest && this.singles!.times[single] <= latest)
      found.push(this.freshCount + single);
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
    const at = row - this.firstListed;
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

  /** Whether a key has new rows that are done, or a single row that must leave its page. */
  hasChanged(id: number): boolean {
    if (this.starts[id] < this.starts[id + 1] && this.order[this.starts[id]] < this.done) return true;
    return this.singleOf[id] >= 0 && this.singles!.isEvicted[this.singleOf[id]] === 1;
  }

  /** 1 for each new row that is done and not before `time`. Only with `keepsNoKey` are any of a null key. */
  keptFrom(time: number, keepsNoKey: boolean): Uint8Array {
    const { done, noKey, fresh } = this;
    const isKept = new Uint8Array(this.freshCount);
    for (let row = 0; row < done; row++)
      isKept[row] = +(fresh.times[row] >= time && (keepsNoKey || !noKey?.[row]));
    return isKept;
  }

  /** Those of the kept rows whose keys have no other row on this side. */
  alone(isKept: Uint8Array): Int32Array {
    const { held, side, singleOf } = this;
    const { ids } = this.fresh;
    const counts = new Int32Array(held.length);
    for (let row = 0; row < ids.length; row++) counts[ids[row]] += isKept[row];
    return indicesWhere(ids.length, (row) => {
      const id = ids[row];
      return isKept[row] === 1 && counts[id] === 1 && singleOf[id] < 0 && !held[id]?.[side].length;
    });
  }

  /**
   * Gives a function that encodes the rows that a key's list gains: its kept ones, after the single one that it had, which is then
   * removed from its page.
   */
  newItems(isKept: Uint8Array): (id: number) => string[] | undefined {
    const { order, starts, singles, singleOf } = this;
    const encoderOf = ({ rows }: Keyed, matched: Uint8Array): ((row: number) => string) =>
      rowEncoder([
        ...this.fields.map(({ name }) => column(rows, name)),
        bitsColumn(BOOLEAN, matched),
        column(rows, TIME),
      ]);
    const encode = encoderOf(this.fresh, this.matched);
    const encodeSingle = singles && encoderOf(singles, new Uint8Array(singles.ids.length));
    return (id) => {
      let items: string[] | undefined;
      for (let at = starts[id]; at < starts[id + 1]; at++)
        if (isKept[order[at]]) (items ??= []).push(encode(order[at]));
      const single = singleOf[id];
      if (single < 0 || !(items || singles!.isEvicted[single])) return items;
      singles!.remove(single);
      return [encodeSingle!(single), ...(items ?? [])];
    };
  }

  /** These rows, with those of the named columns that this side has. A negative row is all nulls. */
  take(given: Indices, names: readonly string[]): RecordBatch {
    const { items } = this.recalled;
    const rows = Int32Array.from(given);
    const valuesOf = ({ name, type }: Field): Data => {
      if (items.length > 0 && this.decoded?.numRows !== items.length)
        this.decoded = decodeBatch(this.fields, items);
      const parts = [this.fresh.rows, this.singles?.rows, this.decoded].flatMap((own) =>
        own ? column(own, name) : [],
      );
      return this.firstListed + items.length === this.freshCount ? parts[0] : concat(type, parts);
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
    return this.firstListed + items.push(item) - 1;
  }
}
