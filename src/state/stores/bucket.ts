import { viewOf } from '../../core/batch/reshape.js';
import { Output } from '../../core/batch/row-codec.js';
import type { StateChange } from '../../core/micro-batch.js';
import type { CacheBudget } from './cache-budget.js';
import { EntryTable } from './entry-table.js';
import type { KeyFilter } from './key-filter.js';
import { KeyOrder } from './key-order.js';
import { ALL_GROUPS, byGroup, groupOf, hashText, type Ungrouped } from '../keys.js';
import { ChangePacker } from './packed-changes.js';

/** An entry's epoch is the one at which it was handed over, or this. */
const DIRTY = Infinity;
/** A table is one Buffer, and those cannot pass 4 GB, however large the cache may be. */
const MAX_BYTES = 2 ** 30;
/** Less waste than this is not worth a copy of the table. */
const MIN_WASTE = 4096;

const ABSENT = -1;
export const UNKNOWN = -2;

const scratch = new Output();

/** The cached entries of one bucket. A deleted entry stays, as a tombstone, until its deletion has been committed. */
export class Bucket {
  readonly table = new EntryTable();
  /** The cache has every key of the bucket up to this one; all of them if it is `true`. */
  cachedUpTo: string | true | undefined = true;
  listedOnDisk = false;
  /** Has every key that is only on disk. A bucket that was opened without being read whole has no filter. */
  private evicted?: KeyFilter;
  private readonly salt: number;
  private dirty: number[] = [];
  private dirtyBytes = 0;
  private countedBytes = 0;
  /** Kept only once something has been taken in key order. */
  private order?: KeyOrder;

  /** On disk, `prefix` stands between an entry's group and its key. */
  constructor(
    readonly id: number,
    readonly prefix: string,
    private readonly ungrouped: Ungrouped,
    private readonly budget: CacheBudget,
  ) {
    this.salt = hashText(prefix);
  }

  get isEmpty(): boolean {
    return this.table.live === 0 && this.cachedUpTo === true;
  }

  /** A key's value, or null if it must be read from disk. */
  get(key: string): string | undefined | null {
    const id = this.table.find(key);
    if (id >= 0) return this.table.value(id);
    return this.diskMayHaveSought(key) ? null : undefined;
  }

  /** The number of the entry for the key between `from` and `to`; or -1 if it has none, or `UNKNOWN` if the disk must be read. */
  find(keys: DataView, from: number, to: number): number {
    const id = this.table.findBytes(keys, from, to);
    if (id >= 0) return id;
    const key = typeof this.cachedUpTo === 'string' ? this.table.soughtKey : '';
    return this.diskMayHaveSought(key) ? UNKNOWN : ABSENT;
  }

  /** Sets the value of a key for which `find` gave `id`, and which the disk does not have if that is negative. */
  setFound(id: number, keys: DataView, from: number, to: number, value: string | Uint8Array): void {
    this.write(id >= 0 ? id : this.table.addAbsent(keys, from, to), value);
  }

  /** With no value, it deletes. */
  set(key: string, value: string | undefined): void {
    const id = this.table.find(key);
    if (id >= 0) return this.write(id, value);
    const mayBeOnDisk = this.diskMayHaveSought(key);
    if (value !== undefined || mayBeOnDisk) this.write(this.table.addSought(mayBeOnDisk), value);
  }

  /** Caches an entry that was read from disk, unless the cache has a newer one. It gives the entry's number. */
  remember(diskKey: Buffer, value: Buffer): number {
    let id = this.table.findBytes(viewOf(diskKey), 1 + this.prefix.length, diskKey.length);
    if (id < 0) this.assign((id = this.table.addSought(true)), value);
    return id;
  }

  groupOf(key: string): number {
    scratch.at = 0;
    scratch.text(key);
    return groupOf(scratch.bytes, 0, key.length, this.ungrouped);
  }

  diskKey(key: string): Buffer {
    return Buffer.from(ALL_GROUPS[this.groupOf(key)] + this.prefix + key, 'latin1');
  }

  /** Deletes entries in key order, as far as the cache has them all. It gives false if `offer` refused one. */
  takeCached(offer: (key: string, value: string) => boolean): boolean {
    const { table } = this;
    let isRefused = false;
    (this.order ??= new KeyOrder(table)).takeWhile((id) => {
      if (!table.hasValue(id)) return true;
      const key = table.key(id);
      if (!this.knows(key) || (isRefused = !offer(key, table.value(id)!))) return false;
      this.write(id, undefined);
      return true;
    });
    return !isRefused;
  }

  /** Deletes the cached entries in no order. It gives false if `offer` refused one. */
  takeAny(offer: (key: string, value: string) => boolean): boolean {
    const { table } = this;
    for (let id = 0; id < table.size; id++) {
      if (!table.hasValue(id)) continue;
      if (!offer(table.key(id), table.value(id)!)) return false;
      this.write(id, undefined);
    }
    return true;
  }

  /** Adds its changes a group at a time, since LevelDB takes neighbouring keys much faster than scattered ones. */
  handOver(epoch: number, changes: StateChange[]): void {
    const { table, prefix, dirty } = this;
    if (dirty.length === 0) return;
    const { bytes, view } = table.arena;
    // What was added and deleted between two barriers never reaches the disk.
    const changed = dirty.filter((id) => this.costOfSaving(id) > 0);
    const size = this.dirtyBytes + changed.length * prefix.length;
    for (const id of dirty) table.epochs[id] = 0;
    this.dirty = [];
    this.countDirty(-this.dirtyBytes);
    if (changed.length === 0) return;

    const packer = new ChangePacker(size);
    const groupAt = (id: number): number => groupOf(bytes, table.keyAt(id), table.keyEnd(id), this.ungrouped);
    byGroup(changed, groupAt).forEach((ids, group) => {
      for (const id of ids) {
        table.epochs[id] = epoch;
        table.setMayBeOnDisk(id);
        const out = packer.start(
          1 + prefix.length + table.keyEnd(id) - table.keyAt(id),
          table.hasValue(id) ? table.end(id) - table.keyEnd(id) : undefined,
        );
        out.byte(group);
        out.text(prefix);
        out.copyRun(view, table.keyAt(id), table.end(id));
      }
    });
    changes.push(packer.finish());
  }

  /** Frees `wanted` bytes if it can: first committed tombstones, and then the oldest entries that are also on disk. */
  trim(wanted: number): void {
    const { table, budget } = this;
    const excess = Math.max(wanted, table.bytes > MAX_BYTES ? table.bytes / 2 : 0);
    const isWasteful = table.waste > Math.max(table.bytes / 2, MIN_WASTE);
    if (excess <= 0 && !isWasteful) return;

    const front = typeof this.cachedUpTo === 'string' ? this.cachedUpTo : undefined;
    const kept: number[] = [];
    let freed = table.waste;
    for (let id = 0; id < table.size; id++) {
      const isSaved = table.epochs[id] <= budget.committedEpoch;
      if (!table.hasValue(id)) {
        if (!isSaved && table.mayBeOnDisk(id)) kept.push(id);
      } else if (!isSaved || freed >= excess || (front !== undefined && table.key(id) <= front)) {
        kept.push(id);
      } else {
        if (this.cachedUpTo === true) [this.cachedUpTo, this.evicted] = [undefined, budget.evictedKeys];
        this.evicted?.add(table.hash(id) ^ this.salt);
        freed += table.bytesOf(id);
      }
    }
    if (kept.length < table.size || isWasteful) this.retain(kept);
  }

  /** Gives its memory back to the budget. */
  close(): void {
    this.budget.bytes -= this.countedBytes;
  }

  private knows(key: string): boolean {
    return this.cachedUpTo === true || (this.cachedUpTo !== undefined && key <= this.cachedUpTo);
  }

  /** Whether the key of the last cache miss may be on disk. */
  private diskMayHaveSought(key: string): boolean {
    return !this.knows(key) && (this.evicted?.mayHave(this.table.soughtHash ^ this.salt) ?? true);
  }

  private write(id: number, value: string | Uint8Array | undefined): void {
    const { table } = this;
    if (table.epochs[id] === DIRTY) this.countDirty(-this.costOfSaving(id));
    else this.dirty.push(id);
    table.epochs[id] = DIRTY;
    this.assign(id, value);
    this.countDirty(this.costOfSaving(id));
  }

  private costOfSaving(id: number): number {
    const { table } = this;
    return table.hasValue(id) || table.mayBeOnDisk(id) ? table.bytesOf(id) : 0;
  }

  private assign(id: number, value: string | Uint8Array | undefined): void {
    const { table } = this;
    if (value !== undefined && !table.hasValue(id)) this.order?.add(id);
    if (value === undefined) table.clearValue(id);
    else table.setValue(id, value);
    this.count();
  }

  private retain(kept: readonly number[]): void {
    const places = new Int32Array(this.table.size).fill(-1);
    kept.forEach((id, place) => (places[id] = place));
    const renumbered = (ids: number[]): number[] => ids.map((id) => places[id]).filter((id) => id >= 0);
    this.dirty = renumbered(this.dirty);
    this.order?.renumber(renumbered);
    this.table.retain(kept);
    this.count();
  }

  private count(): void {
    this.budget.bytes += this.table.bytes - this.countedBytes;
    this.countedBytes = this.table.bytes;
  }

  private countDirty(bytes: number): void {
    this.dirtyBytes += bytes;
    this.budget.dirtyBytes += bytes;
  }
}
