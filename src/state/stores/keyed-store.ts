import type { KeyIndex } from '../../core/batch/key-index.js';
import { asBuffer } from '../../core/batch/layout.js';
import { viewOf } from '../../core/batch/reshape.js';
import { decodeNumber, encodeNumber, type Output } from '../../core/batch/row-codec.js';
import type { Spans } from '../../core/batch/spans.js';
import type { StateChange } from '../../core/micro-batch.js';
import { Bucket, UNKNOWN } from './bucket.js';
import type { CacheBudget, Store } from './cache-budget.js';
import type { LevelStore } from '../level-store.js';
import { ALL_GROUPS, byGroup, GROUPS, TASK_GROUP, type Ungrouped } from '../keys.js';

/** A store no larger than this is read whole at the start, and then never reads the disk again. */
const WARM_ENTRIES = 32_768;
/** How many entries of each group are read at a time, when a bucket is taken from the disk. */
const PAGE_ENTRIES = 1024;
/** The most keys that are looked up at once. Each takes a few objects for as long as that lasts. */
const LOOKUP_KEYS = 4096;

/** Keys that have been looked up, by their places. Each may be given one new value. */
export interface Lookup {
  get(at: number): string | undefined;
  /** Adds the value, if there is one, to `out`, and gives its length. */
  copyTo(at: number, out: Output): number;
  put(at: number, value: string | Uint8Array): void;
}

/**
 * Values by key, behind a write-back cache. Keys and values hold one byte a character.
 * Entries lie in numbered buckets, such as one for each window, from which they can be taken in key order.
 */
export class KeyedStore implements Store {
  private readonly buckets = new Map<number, Bucket>();
  /** The budget's count of evictions when it was last read. */
  private usedAt = 0;

  private constructor(
    private readonly levelStore: LevelStore,
    private readonly budget: CacheBudget,
    private readonly prefix: string,
    private readonly ungrouped: Ungrouped,
  ) {}

  static async open(
    levelStore: LevelStore,
    budget: CacheBudget,
    prefix: string,
    ungrouped: Ungrouped,
  ): Promise<KeyedStore> {
    const store = new KeyedStore(levelStore, budget, prefix, ungrouped);
    const listed = await levelStore.scan(TASK_GROUP + prefix, { values: false });
    if (listed.length === 0) return store;

    const limit = WARM_ENTRIES / GROUPS;
    const groups = await Promise.all(
      ALL_GROUPS.map((group) => levelStore.entries(group + prefix, { limit })),
    );
    const whole = groups.every((entries) => entries.length < limit);
    for (const [id] of listed)
      Object.assign(store.bucket(decodeNumber(id)), { listedOnDisk: true, cachedUpTo: whole || undefined });
    for (const [key, value] of whole ? groups.flat() : [])
      store.bucket(decodeNumber(key.toString('latin1', 1 + prefix.length))).remember(key, value);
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

  /** A value if the cache can tell, and otherwise null. */
  getCached(bucketId: number, key: string): string | undefined | null {
    return this.buckets.get(bucketId)?.get(key);
  }

  /** One value, for a reader that learns from each which it needs next. What it reads from the disk is not cached. */
  getSync(bucketId: number, key: string): string | undefined {
    const bucket = this.toRead(bucketId);
    const cached = bucket?.get(key);
    return cached === null ? this.levelStore.getSync(bucket!.diskKey(key))?.toString('latin1') : cached;
  }

  async getMany(bucketId: number, keys: readonly string[]): Promise<(string | undefined)[]> {
    const bucket = this.toRead(bucketId);
    const values = new Array<string | undefined>(keys.length).fill(undefined);
    if (!bucket) return values;
    const missing: number[] = [];
    for (let at = 0; at < keys.length; at++) {
      const value = bucket.get(keys[at]);
      if (value === null) missing.push(at);
      else values[at] = value;
    }
    if (missing.length === 0) return values;
    await this.readMissing(
      bucket,
      missing,
      (at) => keys[at],
      (at, id) => (values[at] = bucket.table.value(id)),
    );
    return values;
  }

  /** Looks up distinct keys, which stay bytes. The result is good until the store is next used in another way. */
  async lookUp(bucketId: number, { bytes: given, starts, ends }: Spans): Promise<Lookup> {
    const bucket = this.toRead(bucketId) ?? this.bucket(bucketId);
    const [bytes, view] = [asBuffer(given), viewOf(given)];
    const ids = new Int32Array(starts.length);
    const missing: number[] = [];
    for (let at = 0; at < ids.length; at++)
      if ((ids[at] = bucket.find(view, starts[at], ends[at])) === UNKNOWN) missing.push(at);
    await this.readMissing(
      bucket,
      missing,
      (at) => bytes.toString('latin1', starts[at], ends[at]),
      (at, id) => (ids[at] = id),
    );
    return {
      get: (at) => (ids[at] < 0 ? undefined : bucket.table.value(ids[at])),
      copyTo: (at, out) => (ids[at] < 0 ? 0 : bucket.table.copyValue(ids[at], out)),
      put: (at, value) => bucket.setFound(ids[at], view, starts[at], ends[at], value),
    };
  }

  /** The values that a bucket has for the keys of a batch, by their numbers in `keys`, from `first` on. */
  async getIndexed(bucketId: number, keys: KeyIndex, first = 0): Promise<Map<number, string>> {
    const bucket = this.toRead(bucketId);
    const found = new Map<number, string>();
    if (bucket?.cachedUpTo === true && bucket.table.live < keys.size - first) {
      // Going through the smaller side spares making a string of every key.
      const { table } = bucket;
      for (let entry = 0; entry < table.size; entry++) {
        const id = table.hasValue(entry)
          ? keys.find(table.arena.view, table.keyAt(entry), table.keyEnd(entry))
          : -1;
        if (id >= first) found.set(id, table.value(entry)!);
      }
    } else if (bucket) {
      const { bytes, starts, ends } = keys.spans;
      const values = await this.lookUp(bucketId, {
        bytes,
        starts: starts.subarray(first),
        ends: ends.subarray(first),
      });
      for (let id = first, value; id < keys.size; id++)
        if ((value = values.get(id - first)) !== undefined) found.set(id, value);
    }
    return found;
  }

  put(bucketId: number, key: string, value: string): void {
    this.bucket(bucketId).set(key, value);
  }

  delete(bucketId: number, key: string): void {
    this.buckets.get(bucketId)?.set(key, undefined);
  }

  /** Removes and returns the first entries of a bucket, for as long as `accept` says: in key order, or in any, which spares a sort. */
  async take(
    bucketId: number,
    accept: (key: string, taken: number) => boolean,
    inAnyOrder = false,
  ): Promise<{ keys: string[]; values: string[] }> {
    const bucket = this.toRead(bucketId);
    const taken = { keys: [] as string[], values: [] as string[] };
    const offer = (key: string, value: string): boolean => {
      if (!accept(key, taken.keys.length)) return false;
      taken.keys.push(key);
      taken.values.push(value);
      return true;
    };
    while (bucket?.[inAnyOrder ? 'takeAny' : 'takeCached'](offer) && bucket.cachedUpTo !== true)
      await this.loadMore(bucket);
    return taken;
  }

  handOver(epoch: number, changes: StateChange[]): void {
    for (const bucket of this.buckets.values()) {
      bucket.handOver(epoch, changes);
      if (bucket.listedOnDisk === bucket.isEmpty) {
        bucket.listedOnDisk = !bucket.isEmpty;
        changes.push([TASK_GROUP + bucket.prefix, bucket.isEmpty ? null : '']);
      }
      // A new bucket with this id reads the disk only after evicting an entry, and by then these changes are committed too.
      if (!bucket.isEmpty) continue;
      bucket.close();
      this.buckets.delete(bucket.id);
    }
  }

  trim(): void {
    const { budget } = this;
    // Otherwise the store that grows would always be the one to evict, and one that is no longer used would keep its share.
    const isUnused = budget.evictions > this.usedAt + 1;
    if (isUnused) this.usedAt = budget.evictions;
    for (const bucket of this.buckets.values()) bucket.trim(isUnused ? Infinity : 0);
    if (!budget.isOver) return;
    budget.evictions++;
    // The last buckets are the last to be needed. Freeing well below the limit keeps this rare.
    for (const bucket of [...this.buckets.values()].sort((a, b) => b.id - a.id))
      bucket.trim(budget.bytes - 0.6 * budget.limit);
  }

  private toRead(id: number): Bucket | undefined {
    this.usedAt = this.budget.evictions;
    return this.buckets.get(id);
  }

  private bucket(id: number): Bucket {
    let bucket = this.buckets.get(id);
    if (!bucket)
      this.buckets.set(
        id,
        (bucket = new Bucket(id, this.prefix + encodeNumber(id), this.ungrouped, this.budget)),
      );
    return bucket;
  }

  /** Caches those of the `missing` keys that the disk has, and tells `onFound` the entry of each. */
  private async readMissing(
    bucket: Bucket,
    missing: readonly number[],
    keyAt: (at: number) => string,
    onFound: (at: number, id: number) => void,
  ): Promise<void> {
    // A group at a time, so that LevelDB works through its tables in turn and need not open each again and again.
    const unknown = byGroup(missing, (at) => bucket.groupOf(keyAt(at))).flat();
    for (let from = 0; from < unknown.length; from += LOOKUP_KEYS) {
      const diskKeys = unknown.slice(from, from + LOOKUP_KEYS).map((at) => bucket.diskKey(keyAt(at)));
      (await this.levelStore.getMany(diskKeys)).forEach((value, n) => {
        if (value) onFound(unknown[from + n], bucket.remember(diskKeys[n], value));
      });
    }
  }

  /** Reads on in every group, and moves `cachedUpTo` as far as all of them have come. */
  private async loadMore(bucket: Bucket): Promise<void> {
    const range = { after: bucket.cachedUpTo as string | undefined, limit: PAGE_ENTRIES };
    const ends: string[] = [];
    const read = async (group: string): Promise<void> => {
      const entries = await this.levelStore.entries(group + bucket.prefix, range);
      for (const [key, value] of entries) bucket.remember(key, value);
      if (entries.length === PAGE_ENTRIES)
        ends.push(entries.at(-1)![0].toString('latin1', 1 + bucket.prefix.length));
    };
    // A few at a time, so that what LevelDB gives is garbage before V8 moves it to its old generation.
    for (let at = 0; at < GROUPS; at += 4) await Promise.all(ALL_GROUPS.slice(at, at + 4).map(read));
    bucket.cachedUpTo = ends.sort()[0] ?? true;
  }
}
