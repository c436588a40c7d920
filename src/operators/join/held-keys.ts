import type { KeyIndex } from '../../core/batch/key-index.js';
import { decodeList } from '../../core/batch/row-codec.js';
import { Unpacker } from '../../state/paged/packing.js';
import { PAGE_SUFFIX_LENGTH, PageStore } from '../../state/paged/page-store.js';
import { PagedList } from '../../state/paged/paged-list.js';
import type { OperatorState } from '../../state/stores/operator-state.js';
import { ExpiringStore, type Lasting } from '../expiring.js';
import { PAGED_VALUE, timeOfItem } from '../held-rows.js';

/** One key's rows of each side. A row is its visible columns, whether it has matched, and its time. */
export type HeldRows = readonly [left: PagedList, right: PagedList];

/** From the end of a row: where its flag lies, and in format 1, where its order columns start. */
const FLAG_BACK = 10;
const ORDER_BACK = 23;
/** The note on the timer of a key that has no pages and nothing to emit, so that it can be dropped unread. */
const DROPPABLE = 'd';

export function isMatched(item: string): boolean {
  return item.charCodeAt(item.length - FLAG_BACK) === 1;
}

export function asMatched(item: string): string {
  return `${item.slice(0, -FLAG_BACK)}\x01${item.slice(1 - FLAG_BACK)}`;
}

/** The rows that an interval join holds, by key. */
export class HeldKeys {
  private constructor(
    readonly store: ExpiringStore,
    private readonly pages: readonly PageStore[],
    private readonly lives: readonly number[],
    private readonly unmatched: readonly boolean[],
  ) {}

  /** For each side: how long after its own time a row can be matched, and whether it is emitted if it never was. */
  static async open(
    state: OperatorState,
    lives: readonly number[],
    unmatched: readonly boolean[],
  ): Promise<HeldKeys> {
    const pages = await state.keyed('p', PAGE_SUFFIX_LENGTH);
    const sides = [0, 1].map((side) => new PageStore(pages, 0, side));
    return new HeldKeys(await ExpiringStore.open(state, 'r'), sides, lives, unmatched);
  }

  /** What is stored for the keys of a batch, by their numbers. */
  async get(keys: KeyIndex): Promise<{ values: Map<number, Lasting>; held: (HeldRows | undefined)[] }> {
    const values = await this.store.get(keys);
    const held = new Array<HeldRows | undefined>(keys.size).fill(undefined);
    values.forEach(({ value }, id) => (held[id] = this.decode(keys.keyOf(id), value)));
    return { values, held };
  }

  /** With no value, the lists are empty. */
  decode(key: string, value = ''): HeldRows {
    const saved = value.startsWith(PAGED_VALUE) ? new Unpacker(value, PAGED_VALUE.length) : undefined;
    const rows = [
      new PagedList(this.pages[0], key, saved),
      new PagedList(this.pages[1], key, saved),
    ] as const;
    if (saved) return rows;
    // In format 1 a row began with its side, plus 2 once it had matched. The key is stored in pages from the commit that next changes it.
    for (const item of decodeList(value)) {
      const flag = item.charCodeAt(0) < 2 ? '\x01\x00' : '\x01\x01';
      const time = item.slice(-ORDER_BACK, 9 - ORDER_BACK);
      rows[item.charCodeAt(0) % 2].push(item.slice(1, -ORDER_BACK) + flag + time);
    }
    return rows;
  }

  /** Drops the rows of a side that no row from `until` on can match. Of a side that is emitted unmatched, it drops none. */
  expire(rows: HeldRows, side: number, until: number): void {
    const list = rows[side];
    if (this.unmatched[side]) return;
    while (list.length > 0 && timeOfItem(list.at(list.first)) + this.lives[side] < until)
      list.dropBefore(list.first + 1);
  }

  /** The key falls due when the first row that may be emitted unmatched expires, or else when its last row does. */
  save(key: string, old: Lasting | undefined, rows: HeldRows, until: number): void {
    let [first, last] = [Infinity, -Infinity];
    for (let side = 0; side < 2; side++) {
      const list = rows[side];
      if (list.length === 0) continue;
      const expires =
        timeOfItem(list.at(this.unmatched[side] ? list.first : list.end - 1)) + this.lives[side];
      if (this.unmatched[side]) first = Math.min(first, expires);
      else last = Math.max(last, expires);
    }
    const expires = first < Infinity ? first : last;
    if (expires === -Infinity) return this.store.replace(key, old, undefined, until);
    const isDroppable = first === Infinity && !rows[0].needsPages && !rows[1].needsPages;
    const value = PAGED_VALUE + rows[0].save() + rows[1].save();
    this.store.replace(key, old, { value, expires, note: isDroppable ? DROPPABLE : '' }, until);
  }

  /** For a join that emits no unmatched rows: frees up to `limit` keys that are due. It gives true if more are left. */
  sweep(until: number, limit: number): Promise<boolean> {
    return this.store.sweep(until, limit, ({ key, note }) => {
      if (note === DROPPABLE) return false;
      const old = this.store.getOne(key);
      const rows = this.decode(key, old.value);
      for (const side of [0, 1]) this.expire(rows, side, until);
      this.save(key, old, rows, until);
      return true;
    });
  }
}
