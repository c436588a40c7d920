import type { Field } from 'apache-arrow';
import { decodeNumber, encodeNumber } from '../../core/batch/row-codec.js';
import type { Json } from '../../core/json.js';
import type { Epoch } from '../../core/micro-batch.js';
import type { PagedArray } from '../../core/paged-array.js';
import type { CacheBudget, Store } from './cache-budget.js';
import type { RowConverter } from './convert-rows.js';
import type { LevelStore } from '../level-store.js';
import { KeyedPages } from './keyed-pages.js';
import { KeyedStore } from './keyed-store.js';
import { statePrefix, TASK_GROUP } from '../keys.js';
import { RowBuffer } from './row-buffer.js';
import { SpillFiles, type SpillPlace, type SpillRecord } from './spill-files.js';
import { Timers } from './timers.js';

/** JSON that keeps infinities, which watermarks need. */
export function encodeRecord(value: Json): Buffer {
  return Buffer.from(
    JSON.stringify(value, (_key, item: unknown) =>
      item === Infinity || item === -Infinity ? { infinity: Math.sign(item) } : item,
    ),
  );
}

export function decodeRecord<T>(bytes: Buffer): T {
  return JSON.parse(bytes.toString(), (_key, item: { infinity?: number } | null) => {
    const isInfinity = Math.abs(item?.infinity ?? 0) === 1 && Object.keys(item!).length === 1;
    return isInfinity ? item!.infinity! * Infinity : item;
  }) as T;
}

/** The start of the keys under which `record` and `pages` store what has this letter. */
export function taskPrefix(id: number, letter: string): string {
  return TASK_GROUP + statePrefix(id) + letter;
}

/** The array and the page of a key that `pages` made, given without its `taskPrefix`. */
export function pageOf(key: string): { name: string; page: number } {
  const end = key.indexOf('\0');
  return { name: key.slice(0, end), page: decodeNumber(key, end + 1) };
}

export interface BlobState {
  get(name: string): Promise<Buffer | undefined>;
  /** `null` deletes. */
  set(name: string, value: Uint8Array | null): void;
}

/** The stores of one operator. Each is known by one letter, which is part of its keys and so must never change. */
export class OperatorState {
  /** Whether a replay has begun to close, after which its checkpoint takes no more input. */
  isClosing = false;
  private readonly stores: Store[] = [];
  private readonly prefix: string;
  private files?: SpillFiles;

  constructor(
    private readonly levelStore: LevelStore,
    private readonly budget: CacheBudget,
    private readonly id: number,
    private readonly spillPlace: SpillPlace,
  ) {
    this.prefix = statePrefix(id);
  }

  /** How much of its task's state may be kept in memory. */
  get cacheBytes(): number {
    return this.budget.limit;
  }

  /** The last barrier that has been committed. */
  get committedEpoch(): number {
    return this.budget.committedEpoch;
  }

  /** The same state for another stage of one operator, which reaches each barrier at its own time and uses other letters. */
  part(): OperatorState {
    return new OperatorState(this.levelStore, this.budget, this.id, this.spillPlace);
  }

  /** A small object that the operator changes in place. */
  async record<T extends Record<string, Json>>(letter: string, initial: T): Promise<T> {
    const key = TASK_GROUP + this.prefix + letter;
    const saved = await this.levelStore.get(key);
    const value = { ...initial, ...(saved && decodeRecord<T>(saved)) };
    let stored = encodeRecord(value);
    this.stores.push({
      handOver(_epoch, changes) {
        const now = encodeRecord(value);
        if (!now.equals(stored)) changes.push([key, (stored = now)]);
      },
    });
    return value;
  }

  /** Fills arrays with what was stored under their names, and from then on stores the pages that change. */
  async pages(letter: string, arrays: Readonly<Record<string, PagedArray>>): Promise<void> {
    for (const [name, array] of Object.entries(arrays)) {
      const prefix = `${TASK_GROUP}${this.prefix}${letter}${name}\0`;
      for (const [page, bytes] of await this.levelStore.scan(prefix))
        array.restore(decodeNumber(page), bytes);
      this.stores.push({
        handOver(_epoch, changes) {
          for (const [page, bytes] of array.takeChanges()) changes.push([prefix + encodeNumber(page), bytes]);
        },
      });
    }
  }

  /** Deletes, at the next barrier, the pages of every array whose name starts with `start`. */
  async dropPages(letter: string, start: string): Promise<void> {
    const prefix = TASK_GROUP + this.prefix + letter + start;
    const keys = await this.levelStore.scan(prefix, { values: false });
    this.stores.push({
      handOver(_epoch, changes) {
        for (const [key] of keys.splice(0)) changes.push([prefix + key, null]);
      },
    });
  }

  /** Large values by name, which are seldom read and are never cached. A read gives what was last committed. */
  blobs(letter: string): BlobState {
    const prefix = TASK_GROUP + this.prefix + letter;
    const pending = new Map<string, Uint8Array | null>();
    this.stores.push({
      handOver(_epoch, changes) {
        for (const [name, value] of pending) changes.push([prefix + name, value]);
        pending.clear();
      },
    });
    return {
      get: (name) => this.levelStore.get(prefix + name),
      set: (name, value) => void pending.set(name, value),
    };
  }

  /** An operator may have one of these, or else buffers. */
  async spillFiles(letter: string): Promise<SpillFiles> {
    const record = await this.record<SpillRecord>(letter, { next: 0, lengths: {} });
    return (this.files = this.added(await SpillFiles.open(this.spillPlace, record, this.budget)));
  }

  /** Only the operator knows which record lists its files, so this deletes nothing until it has opened them. */
  async removeUnlistedFiles(): Promise<void> {
    await this.files?.removeUnlisted();
  }

  async keyed(letter: string, suffixLength = 0): Promise<KeyedStore> {
    return this.added(
      await KeyedStore.open(this.levelStore, this.budget, this.prefix + letter, {
        prefixLength: 0,
        suffixLength,
      }),
    );
  }

  async keyedPages(letter: string, fields: readonly Field[], key: readonly string[]): Promise<KeyedPages> {
    const prefix = TASK_GROUP + this.prefix + letter;
    return this.added(await KeyedPages.open(this.levelStore, this.budget, prefix, fields, key));
  }

  async timers(letter: string): Promise<Timers> {
    // A timer's key starts with its time, and belongs to the group of the rest.
    return new Timers(
      this.added(
        await KeyedStore.open(this.levelStore, this.budget, this.prefix + letter, {
          prefixLength: 8,
          suffixLength: 0,
        }),
      ),
    );
  }

  async buffer(letter: string, converter: RowConverter): Promise<RowBuffer> {
    if (!this.spillPlace.isCopy && !this.files) await this.spillFiles('#');
    const prefix = TASK_GROUP + this.prefix + letter;
    return this.added(await RowBuffer.open(this.levelStore, this.budget, prefix, converter, this.files));
  }

  /** The operator calls this when it has finished with an epoch. */
  endEpoch(epoch: Epoch): void {
    this.isClosing = epoch.closing;
    for (const store of this.stores) {
      if (epoch.checkpoint) store.handOver(epoch.number, epoch.changes);
      store.trim?.();
    }
  }

  private added<T extends Store>(store: T): T {
    this.stores.push(store);
    return store;
  }
}
