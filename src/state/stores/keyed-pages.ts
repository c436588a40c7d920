import type { Field, RecordBatch } from 'apache-arrow';
import { column, concatBatches, takeRows } from '../../core/batch/batch.js';
import { KeyIndex } from '../../core/batch/key-index.js';
import { packBits, unpackBits } from '../../core/batch/layout.js';
import { sequence, sortedOrder, viewOf } from '../../core/batch/reshape.js';
import { decodeNumber, encodeNumber } from '../../core/batch/row-codec.js';
import { type StateChange, timesOf } from '../../core/micro-batch.js';
import { hashOf } from '../keys.js';
import type { LevelStore } from '../level-store.js';
import type { CacheBudget, Store } from './cache-budget.js';
import { HashIndex } from './hash-index.js';
import { restoreRows, storeRows } from './stored-rows.js';

/** A row's place is the number of its page, and then its number in that page, in this many bits. */
const ROW_BITS = 12;
const MOST_PAGES = 2 ** (30 - ROW_BITS);
const PAGE_ROWS = 2 ** ROW_BITS;
const PAGE_BYTES = 2 ** 18;
/** Fewer rows than this cost less by key than as a page. */
const FEWEST_ROWS = 256;
/** The most that stays in memory for each row and for each page, though their columns are only on disk. */
const INDEX_BYTES = { row: 12, page: 4096 };
/** What it costs to take rows from a page, in rows that could have been stored by key for as much. */
const VISIT_COST = { cached: 4, onDisk: 32 };
/** Pages that age together would otherwise all be evicted in one epoch. */
const MOST_EVICTIONS = 16;
/** A page is two blobs: its rows, and a bit for each, which is set while the row is held. These start their names. */
const ROWS_BLOB = 'page rows ';
const HELD_BLOB = 'page held ';
/** The states of a row. It is `FOUND` only during `find`. */
const [GONE, HELD, FOUND] = [0, 1, 2];

/** Rows in time order. They are written once, and deleted when the last has been removed. */
interface Page {
  readonly id: number;
  readonly states: Uint8Array;
  held: number;
  /** The time of its first row that is still held, or an earlier one. */
  first: number;
  readonly last: number;
  /** `undefined` when they are only on disk. */
  rows: RecordBatch | undefined;
  readonly bytes: number;
  writtenAt: number | undefined;
  /** By how much its visits have cost more than the rows that they found. */
  waste: number;
}

export interface FoundRows {
  readonly rows: RecordBatch;
  /** The number of each row's key among those that were sought, or -1. */
  readonly ids: Int32Array;
  /** 1 for a row whose page no longer pays for its visits. The caller must remove it, and store it by key if it is to be kept. */
  readonly isEvicted: Uint8Array;
  keyOf(row: number): string;
  remove(row: number): void;
}

/** Whether a key of task state, from its store's letter on, is that of a page's rows. */
export function isPageKey(key: string): boolean {
  return key.startsWith(ROWS_BLOB, 1);
}

/** The hashes of the keys with these numbers, or else of all. */
function hashesOf(keys: KeyIndex, ids = sequence(keys.size)): Int32Array {
  const { bytes, offsets } = keys.encoded;
  const hashes = new Int32Array(ids.length);
  for (let at = 0; at < ids.length; at++) hashes[at] = hashOf(bytes, offsets[ids[at]], offsets[ids[at] + 1]);
  return hashes;
}

/**
 * Rows with distinct keys, as pages of columns, from which they can be taken by key or by time. Pages are cached, and an index of
 * the keys' hashes is always in memory. It takes only as many rows as that can have in about twice the memory of the cache.
 */
export class KeyedPages implements Store {
  private readonly index = new HashIndex();
  /** Oldest first. */
  private readonly pages = new Map<number, Page>();
  private readonly freeIds: number[] = [];
  private nextId = 0;
  private readonly changed = new Set<Page>();
  private readonly deleted: number[] = [];

  private constructor(
    private readonly levelStore: LevelStore,
    private readonly budget: CacheBudget,
    private readonly prefix: string,
    private readonly fields: readonly Field[],
    private readonly key: readonly string[],
  ) {}

  /** `fields` include the event time and the `key`. One that a stored page lacks is null. It reads each page, to make the index. */
  static async open(
    levelStore: LevelStore,
    budget: CacheBudget,
    prefix: string,
    fields: readonly Field[],
    key: readonly string[],
  ): Promise<KeyedPages> {
    const store = new KeyedPages(levelStore, budget, prefix, fields, key);
    for (const [name, bits] of await levelStore.scan(prefix + HELD_BLOB)) {
      const id = decodeNumber(name);
      while (store.nextId < id) store.freeIds.push(store.nextId++);
      store.nextId++;
      const rows = await store.read(id);
      const page = store.addPage(id, rows, hashesOf(store.keysOf(rows)), unpackBits(bits, 0, rows.numRows));
      page.writtenAt = 0;
      if (budget.isOver) store.uncache(page);
    }
    return store;
  }

  /** The most rows that `find` evicts. */
  get mostEvicted(): number {
    return Math.min(this.index.size, MOST_EVICTIONS * PAGE_ROWS);
  }

  /**
   * Adds the `chosen` rows, whose keys are not held. `ids` has the number of each row's key. It gives false, and adds none, if they
   * are too few or too many.
   */
  add(all: RecordBatch, chosen: Int32Array, keys: KeyIndex, ids: Int32Array): boolean {
    if (chosen.length < FEWEST_ROWS) return false;
    const most = Math.min(PAGE_ROWS, Math.ceil((PAGE_BYTES * all.numRows) / all.data.byteLength));
    const count = Math.ceil(chosen.length / most);
    const pages = this.pages.size + count;
    const indexBytes = INDEX_BYTES.row * (this.index.size + chosen.length) + INDEX_BYTES.page * pages;
    if (indexBytes > 2 * this.budget.limit || pages > MOST_PAGES) return false;

    const times = timesOf(all);
    const hashes = hashesOf(
      keys,
      chosen.map((row) => ids[row]),
    );
    const order = sortedOrder(chosen.length, (a, b) => times[chosen[a]] - times[chosen[b]]);
    const [picked, own] = [chosen, hashes].map((numbers) => order?.map((at) => numbers[at]) ?? numbers);
    for (let from = 0, length = Math.ceil(picked.length / count); from < picked.length; from += length) {
      const rows = takeRows(all, picked.subarray(from, from + length));
      const states = new Uint8Array(rows.numRows).fill(HELD);
      const page = this.addPage(this.freeIds.pop() ?? this.nextId++, rows, own.subarray(from), states);
      this.changed.add(page);
      this.budget.dirtyBytes += page.bytes;
    }
    return true;
  }

  /** How far `find` can go by time, up to `until`, without giving many more rows than `limit`. */
  reach(until: number, limit: number): number {
    let rows = 0;
    const ending = this.begunBefore(until).filter(({ last }) => last < until);
    const full = ending.sort((a, b) => a.last - b.last).find(({ held }) => (rows += held) >= limit);
    return full ? full.last + 1 : until;
  }

  /** No more rows than this have a time before `until`. */
  mostBefore(until: number): number {
    return this.begunBefore(until).reduce((total, { held }) => total + held, 0);
  }

  /** Finds the rows that have these keys, perhaps with a few others, and those with a time before `until`, which the caller must remove. */
  async find(keys: KeyIndex, until = -Infinity): Promise<FoundRows> {
    const wanted = new Map<number, number[]>(this.begunBefore(until).map(({ id }) => [id, []]));
    for (const place of this.pages.size > 0 ? this.index.findAll(hashesOf(keys)) : []) {
      const id = place >> ROW_BITS;
      (wanted.get(id) ?? wanted.set(id, []).get(id)!).push(place & (PAGE_ROWS - 1));
    }
    const visits = [];
    let evictions = 0;
    for (const [id, rows] of wanted) {
      const visit = await this.visit(this.pages.get(id)!, rows, until, evictions < MOST_EVICTIONS);
      evictions += Number(visit.evicts);
      visits.push(visit);
    }

    const rows = concatBatches(
      this.fields,
      visits.map((visit) => visit.rows),
    );
    const [places, isEvicted] = [new Int32Array(rows.numRows), new Uint8Array(rows.numRows)];
    let end = 0;
    for (const visit of visits) {
      if (visit.evicts) isEvicted.fill(1, end, end + visit.found.length);
      for (const row of visit.found) places[end++] = (visit.id << ROW_BITS) | row;
    }
    const own = this.keysOf(rows);
    const { bytes, offsets } = own.encoded;
    const [view, ids] = [viewOf(bytes), new Int32Array(rows.numRows)];
    for (let row = 0; row < ids.length; row++) ids[row] = keys.find(view, offsets[row], offsets[row + 1]);
    return {
      ...{ rows, ids, isEvicted, keyOf: (row) => own.keyOf(row) },
      remove: (row) => this.remove(places[row], hashOf(bytes, offsets[row], offsets[row + 1])),
    };
  }

  /** Drops pages whose rows are all before `until`, to about `limit` rows. It gives true if more are left. */
  async dropBefore(until: number, limit: number): Promise<boolean> {
    let dropped = 0;
    for (const page of this.begunBefore(until).filter(({ last }) => last < until)) {
      if (dropped >= limit) return true;
      const { id, states } = page;
      dropped += page.held;
      hashesOf(this.keysOf(page.rows ?? (await this.read(id)))).forEach((hash, row) => {
        if (states[row] === HELD) this.remove((id << ROW_BITS) | row, hash);
      });
    }
    return false;
  }

  /** The keys are distinct, so each has the number of its row. */
  private keysOf(rows: RecordBatch): KeyIndex {
    const keys = new KeyIndex(rows.numRows);
    keys.add(
      this.key.map((name) => column(rows, name)),
      rows.numRows,
    );
    return keys;
  }

  private remove(place: number, hash: number): void {
    const page = this.pages.get(place >> ROW_BITS)!;
    this.index.remove(hash, place);
    page.states[place & (PAGE_ROWS - 1)] = GONE;
    if (--page.held > 0) return;
    this.pages.delete(page.id);
    this.changed.delete(page);
    this.freeIds.push(page.id);
    this.uncache(page);
    if (page.writtenAt === undefined) this.budget.dirtyBytes -= page.bytes;
    else this.deleted.push(page.id);
  }

  /** Deletions come first, since a new page may have taken the number of one. */
  handOver(epoch: number, changes: StateChange[]): void {
    for (const id of this.deleted.splice(0))
      changes.push([this.keyOf(ROWS_BLOB, id), null], [this.keyOf(HELD_BLOB, id), null]);
    for (const page of this.changed) {
      changes.push([this.keyOf(HELD_BLOB, page.id), packBits(page.states)]);
      if (page.writtenAt !== undefined) continue;
      changes.push([this.keyOf(ROWS_BLOB, page.id), storeRows(page.rows!)]);
      page.writtenAt = epoch;
      this.budget.dirtyBytes -= page.bytes;
    }
    this.changed.clear();
  }

  /** The newest pages are the last to be needed. */
  trim(): void {
    const { budget } = this;
    if (!budget.isOver) return;
    for (const page of [...this.pages.values()].reverse())
      if (budget.isOver && (page.writtenAt ?? Infinity) <= budget.committedEpoch) this.uncache(page);
  }

  private async visit(
    page: Page,
    wanted: readonly number[],
    until: number,
    mayEvict: boolean,
  ): Promise<{ id: number; rows: RecordBatch; found: number[]; evicts: boolean }> {
    const { id, states } = page;
    const cost = page.rows ? VISIT_COST.cached : VISIT_COST.onDisk;
    const rows = page.rows ?? (await this.read(id));
    if (!page.rows && !this.budget.isOver) {
      page.rows = rows;
      this.budget.bytes += page.bytes;
    }
    const found: number[] = [];
    const take = (row: number): void => {
      if (states[row] !== HELD) return;
      states[row] = FOUND;
      found.push(row);
    };
    wanted.forEach(take);
    if (page.first < until) {
      const times = timesOf(rows);
      let row = 0;
      for (; row < times.length && (times[row] < until || states[row] === GONE); row++) take(row);
      page.first = times[row] ?? page.last;
    }
    page.waste = Math.max(0, page.waste + cost - found.length);
    const evicts = mayEvict && page.waste > page.held;
    for (let row = 0; evicts && row < states.length; row++) take(row);
    for (const row of found) states[row] = HELD;
    this.changed.add(page);
    return { id, rows: takeRows(rows, found), found, evicts };
  }

  private begunBefore(until: number): Page[] {
    const found: Page[] = [];
    for (const page of this.pages.values()) if (page.first < until) found.push(page);
    return found;
  }

  private addPage(id: number, rows: RecordBatch, hashes: Int32Array, states: Uint8Array): Page {
    const times = timesOf(rows);
    const before = this.index.size;
    for (let row = 0; row < states.length; row++)
      if (states[row] === HELD) this.index.add(hashes[row], (id << ROW_BITS) | row);
    const page: Page = {
      ...{ id, states, rows, held: this.index.size - before, bytes: rows.data.byteLength },
      ...{ first: times[states.indexOf(HELD)], last: times.at(-1)!, writtenAt: undefined, waste: 0 },
    };
    this.pages.set(id, page);
    this.budget.bytes += page.bytes;
    return page;
  }

  private uncache(page: Page): void {
    if (page.rows) this.budget.bytes -= page.bytes;
    page.rows = undefined;
  }

  private async read(id: number): Promise<RecordBatch> {
    return restoreRows((await this.levelStore.get(this.keyOf(ROWS_BLOB, id)))!, this.fields);
  }

  private keyOf(blob: string, id: number): string {
    return this.prefix + blob + encodeNumber(id);
  }
}
