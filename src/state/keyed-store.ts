import type { KeyIndex } from '../core/columns/key-index.js';
import { decodeNumber, encodeNumber } from '../core/columns/row-codec.js';
import type { StateChange } from '../core/micro-batch.js';
import type { CacheBudget, Store } from './cache-budget.js';
import type { Disk } from './disk.js';
import { ALL_GROUPS, groupOf, GROUPS, TASK_GROUP } from './keys.js';

/** Roughly what V8 spends on an entry beside its characters. */
const ENTRY_BYTES = 180;
/** A store no larger than this is read whole at the start, and then never reads the disk again. */
const WARM_ENTRIES = 32_768;
const DIRTY = Infinity;

/** The bytes at either end of a key that do not count towards its group, so that related entries share one. */
interface Ungrouped {
  prefixLength?: number;
  suffixLength?: number;
}

interface Entry {
  readonly key: string;
  readonly bucket: Bucket;
  /** `undefined` once deleted. The entry then stays until the disk has forgotten the key too. */
  value: string | undefined;
  /** The epoch at which it was handed over, or DIRTY. */
  writtenAt: number;
  mayBeOnDisk: boolean;
}

class Bucket {
  readonly entries = new Map<string, Entry>();
  live = 0;
  /** The cache has every key of the bucket up to this one; all of them if it is `true`. */
  cachedUpTo: string | true | undefined = true;
  /** Keys in order from `front` on, and those added since they were sorted. Kept only once something has been taken. */
  sorted?: string[];
  front = 0;
  added: string[] = [];
  listedOnDisk = false;

  constructor(readonly id: number) {}

  get isEmpty(): boolean {
    return this.live === 0 && this.cachedUpTo === true;
  }

  forgetOrder(): void {
    if (this.sorted) [this.sorted, this.added] = [undefined, []];
  }

  knows(key: string): boolean {
    return this.cachedUpTo === true || (this.cachedUpTo !== undefined && key <= this.cachedUpTo);
  }
}

/**
 * Values by key, behind a write-back cache. Keys and values hold one byte a character.
 * Entries lie in numbered buckets, such as one for each window, from which they can be taken in key order.
 */
export class KeyedStore implements Store {
  private readonly buckets = new Map<number, Bucket>();
  private dirty: Entry[] = [];
  private deleted: Entry[] = [];

  private constructor(
    private readonly disk: Disk,
    private readonly budget: CacheBudget,
    private readonly prefix: string,
    private readonly ungrouped: Ungrouped,
  ) {}

  static async open(
    disk: Disk,
    budget: CacheBudget,
    prefix: string,
    ungrouped: Ungrouped,
  ): Promise<KeyedStore> {
    const store = new KeyedStore(disk, budget, prefix, ungrouped);
    const listed = await disk.scan(TASK_GROUP + prefix, { values: false });
    if (listed.length === 0) return store;

    const limit = WARM_ENTRIES / GROUPS;
    const groups = await Promise.all(ALL_GROUPS.map((group) => disk.scan(group + prefix, { limit })));
    const whole = groups.every((entries) => entries.length < limit);
    for (const [id] of listed)
      Object.assign(store.bucket(decodeNumber(id)), { listedOnDisk: true, cachedUpTo: whole || undefined });
    for (const [key, value] of whole ? groups.flat() : [])
      store.cache(store.bucket(decodeNumber(key)), key.slice(8), value);
    return store;
  }

  /** The buckets that may hold entries, in order. */
  bucketIds(): number[] {
    return [...this.buckets.values()]
      .flatMap((bucket) => (bucket.isEmpty ? [] : bucket.id))
      .sort((a, b) => a - b);
  }

  isEmpty(bucketId: number): boolean {
    return this.buckets.get(bucketId)?.isEmpty ?? true;
  }

  async getMany(bucketId: number, keys: readonly string[]): Promise<(string | undefined)[]> {
    const bucket = this.buckets.get(bucketId);
    const values = new Array<string | undefined>(keys.length).fill(undefined);
    if (!bucket) return values;
    const unknown: number[] = [];
    for (let at = 0; at < keys.length; at++) {
      const entry = bucket.entries.get(keys[at]);
      if (entry) values[at] = entry.value;
      else if (!bucket.knows(keys[at])) unknown.push(at);
    }
    if (unknown.length === 0) return values;
    const stored = await this.disk.getMany(unknown.map((at) => this.diskKey(bucket, keys[at])));
    stored.forEach(
      (value, n) => value && (values[unknown[n]] = this.cache(bucket, keys[unknown[n]], value).value),
    );
    return values;
  }

  /** The values that a bucket has for the keys of a batch, by their numbers in `keys`. */
  async getIndexed(bucketId: number, keys: KeyIndex): Promise<Map<number, string>> {
    const bucket = this.buckets.get(bucketId);
    const found = new Map<number, string>();
    if (bucket?.cachedUpTo === true && bucket.entries.size < keys.size) {
      // Going through the smaller side spares making a string of every key.
      for (const { key, value } of bucket.entries.values()) {
        const id = value === undefined ? -1 : keys.find(key);
        if (id >= 0) found.set(id, value!);
      }
    } else if (bucket) {
      const values = await this.getMany(
        bucketId,
        Array.from({ length: keys.size }, (_, id) => keys.keyOf(id)),
      );
      values.forEach((value, id) => value !== undefined && found.set(id, value));
    }
    return found;
  }

  put(bucketId: number, key: string, value: string): void {
    this.write(this.bucket(bucketId), key, value);
  }

  delete(bucketId: number, key: string): void {
    const bucket = this.buckets.get(bucketId);
    if (bucket && (bucket.entries.has(key) || !bucket.knows(key))) this.write(bucket, key, undefined);
  }

  /** Removes and returns the first entries of a bucket, in key order, for as long as `accept` says. */
  async take(
    bucketId: number,
    accept: (key: string, taken: number) => boolean,
  ): Promise<{ keys: string[]; values: string[] }> {
    const bucket = this.buckets.get(bucketId);
    const taken = { keys: [] as string[], values: [] as string[] };
    while (bucket) {
      const sorted = this.sortedKeys(bucket);
      for (; bucket.front < sorted.length && bucket.knows(sorted[bucket.front]); bucket.front++) {
        const key = sorted[bucket.front];
        const value = bucket.entries.get(key)?.value;
        if (value === undefined) continue;
        if (!accept(key, taken.keys.length)) return taken;
        taken.keys.push(key);
        taken.values.push(value);
        this.write(bucket, key, undefined);
      }
      if (bucket.cachedUpTo === true) break;
      await this.loadMore(bucket);
    }
    return taken;
  }

  handOver(epoch: number, changes: StateChange[]): void {
    for (const entry of this.dirty) {
      this.budget.dirtyBytes -= ENTRY_BYTES;
      // What was added and deleted between two barriers never reaches the disk.
      if (entry.value === undefined && !entry.mayBeOnDisk) continue;
      changes.push([this.diskKey(entry.bucket, entry.key), entry.value ?? null]);
      this.budget.dirtyBytes -= entry.value?.length ?? 0;
      entry.writtenAt = epoch;
      entry.mayBeOnDisk = true;
      if (entry.value === undefined) this.deleted.push(entry);
    }
    this.dirty = [];
    this.forgetDeleted();
    for (const bucket of this.buckets.values()) {
      if (bucket.listedOnDisk === bucket.isEmpty) {
        bucket.listedOnDisk = !bucket.isEmpty;
        changes.push([TASK_GROUP + this.prefix + encodeNumber(bucket.id), bucket.isEmpty ? null : '']);
      }
      if (bucket.isEmpty && bucket.entries.size === 0) this.buckets.delete(bucket.id);
    }
  }

  trim(): void {
    if (!this.budget.isOver) return;
    this.forgetDeleted();
    // The last buckets are the last to be needed. Freeing well below the limit keeps this rare.
    for (const bucket of [...this.buckets.values()].sort((a, b) => b.id - a.id)) {
      const front = typeof bucket.cachedUpTo === 'string' ? bucket.cachedUpTo : undefined;
      for (const entry of bucket.entries.values()) {
        if (this.budget.bytes < 0.6 * this.budget.limit) return;
        const isNext = front !== undefined && entry.key <= front;
        if (entry.value === undefined || entry.writtenAt > this.budget.committedEpoch || isNext) continue;
        this.drop(entry);
        bucket.cachedUpTo = front;
        bucket.forgetOrder();
      }
    }
  }

  private forgetDeleted(): void {
    this.deleted = this.deleted.filter((entry) => {
      const stillDeleted =
        entry.value === undefined &&
        entry.writtenAt !== DIRTY &&
        entry.bucket.entries.get(entry.key) === entry;
      if (stillDeleted && entry.writtenAt <= this.budget.committedEpoch) this.drop(entry);
      return stillDeleted && entry.writtenAt > this.budget.committedEpoch;
    });
  }

  private bucket(id: number): Bucket {
    let bucket = this.buckets.get(id);
    if (!bucket) this.buckets.set(id, (bucket = new Bucket(id)));
    return bucket;
  }

  private diskKey(bucket: Bucket, key: string): string {
    const { prefixLength = 0, suffixLength = 0 } = this.ungrouped;
    return (
      groupOf(key, prefixLength, key.length - suffixLength) + this.prefix + encodeNumber(bucket.id) + key
    );
  }

  private write(bucket: Bucket, key: string, value: string | undefined): void {
    const entry = bucket.entries.get(key) ?? this.create(bucket, key, !bucket.knows(key));
    if (entry.writtenAt === DIRTY) {
      this.budget.dirtyBytes -= entry.value?.length ?? 0;
    } else {
      this.budget.dirtyBytes += ENTRY_BYTES;
      this.dirty.push(entry);
    }
    this.budget.dirtyBytes += value?.length ?? 0;
    entry.writtenAt = DIRTY;
    this.assign(entry, value);
    if (value === undefined && !entry.mayBeOnDisk) this.drop(entry);
  }

  /** Remembers what the disk holds, unless the cache knows better. */
  private cache(bucket: Bucket, key: string, value: Buffer): Entry {
    return bucket.entries.get(key) ?? this.assign(this.create(bucket, key, true), value.toString('latin1'));
  }

  private create(bucket: Bucket, key: string, mayBeOnDisk: boolean): Entry {
    const entry = { key, bucket, value: undefined, writtenAt: 0, mayBeOnDisk };
    bucket.entries.set(key, entry);
    this.budget.bytes += ENTRY_BYTES + key.length;
    return entry;
  }

  private assign(entry: Entry, value: string | undefined): Entry {
    const { bucket } = entry;
    if (entry.value === undefined && value !== undefined && bucket.sorted) bucket.added.push(entry.key);
    bucket.live += Number(value !== undefined) - Number(entry.value !== undefined);
    this.budget.bytes += (value?.length ?? 0) - (entry.value?.length ?? 0);
    entry.value = value;
    return entry;
  }

  private drop(entry: Entry): void {
    this.assign(entry, undefined);
    entry.bucket.entries.delete(entry.key);
    this.budget.bytes -= ENTRY_BYTES + entry.key.length;
  }

  private sortedKeys(bucket: Bucket): string[] {
    if (!bucket.sorted || bucket.added.length > 0) {
      bucket.sorted = (
        bucket.sorted?.slice(bucket.front).concat(bucket.added) ?? [...bucket.entries.keys()]
      ).sort();
      bucket.front = 0;
      bucket.added = [];
    }
    return bucket.sorted;
  }

  /** Reads on in every group, and moves `cachedUpTo` as far as all of them have come. */
  private async loadMore(bucket: Bucket): Promise<void> {
    const limit = 1024;
    const range = { after: bucket.cachedUpTo as string | undefined, limit };
    const groups = await Promise.all(
      ALL_GROUPS.map((group) => this.disk.scan(group + this.prefix + encodeNumber(bucket.id), range)),
    );
    const [reached] = groups
      .flatMap((entries) => (entries.length === limit ? entries[limit - 1][0] : []))
      .sort();
    for (const [key, value] of groups.flat())
      if (reached === undefined || key <= reached) this.cache(bucket, key, value);
    bucket.cachedUpTo = reached ?? true;
  }
}
