import { Unpacker } from '../../state/paged/packing.js';
import { PAGE_SUFFIX_LENGTH, PageStore } from '../../state/paged/page-store.js';
import { PagedList } from '../../state/paged/paged-list.js';
import { PagedMultiset } from '../../state/paged/paged-multiset.js';
import type { KeyedStore } from '../../state/stores/keyed-store.js';
import type { OperatorState } from '../../state/stores/operator-state.js';

/** One key's encoded rows. */
export interface RowSet {
  readonly size: number;
  /** A negative number of times removes copies. */
  add(row: string, times: number): void;
  /** Each row with its number of copies. Only a page is in memory at a time. */
  entries(): Iterable<[row: string, copies: number]>;
  clear(): void;
  /** Gives the head. The set must not be used afterwards. */
  save(): string;
}

/** Rows that are never removed stay in the order in which they came, so adding one reads no page. */
class RowList implements RowSet {
  constructor(private readonly list: PagedList) {}

  get size(): number {
    return this.list.length;
  }

  add(row: string): void {
    this.list.push(row);
  }

  *entries(): Generator<[string, number]> {
    for (let at = this.list.first; at < this.list.end; at++) yield [this.list.at(at), 1];
  }

  clear(): void {
    this.list.clear();
  }

  save(): string {
    return this.list.save();
  }
}

/** Any number of rows for each key, in pages, so that a change costs the same however many rows its key has. */
export class RowsByKey {
  private constructor(
    private readonly heads: KeyedStore,
    private readonly pages: PageStore,
    private readonly isSorted: boolean,
  ) {}

  /** It takes a letter and its capital. Only sorted rows can be removed, and only they have equal rows together. */
  static async open(state: OperatorState, letter: string, isSorted: boolean): Promise<RowsByKey> {
    const pages = new PageStore(await state.keyed(letter.toUpperCase(), PAGE_SUFFIX_LENGTH), 0, 0);
    return new RowsByKey(await state.keyed(letter), pages, isSorted);
  }

  get isEmpty(): boolean {
    return this.heads.isEmpty(0);
  }

  /** Like `headsOf`, with null for each key that would need a read of the disk. */
  cachedHeadsOf(keys: readonly string[]): (string | undefined | null)[] {
    return keys.map((key) => this.heads.getCached(0, key));
  }

  /** For each key, what `rowsOf` takes; `undefined` if it has no rows. */
  headsOf(keys: readonly string[]): Promise<(string | undefined)[]> {
    return this.heads.getMany(0, keys);
  }

  headOf(key: string): string | undefined {
    return this.heads.getSync(0, key);
  }

  rowsOf(key: string, head: string | undefined): RowSet {
    const saved = head === undefined ? undefined : new Unpacker(head);
    return this.isSorted
      ? new PagedMultiset(this.pages, key, saved)
      : new RowList(new PagedList(this.pages, key, saved));
  }

  /** Whether a key's sorted rows have a copy of this one. */
  has(key: string, row: string): boolean {
    return (this.rowsOf(key, this.headOf(key)) as PagedMultiset).has(row);
  }

  save(key: string, rows: RowSet): void {
    if (rows.size > 0) this.heads.put(0, key, rows.save());
    else this.heads.delete(0, key);
  }
}

/** Keys are looked up this many at a time. More would hold more heads in memory, and fewer would open LevelDB's tables more often. */
const LOOKUP_KEYS = 32_768;

export function* inSlices(ids: Int32Array): Generator<Int32Array> {
  for (let from = 0; from < ids.length; from += LOOKUP_KEYS) yield ids.subarray(from, from + LOOKUP_KEYS);
}
