import type { Field, RecordBatch } from 'apache-arrow';
import { column, concatBatches, decodeBatch, emptyBatch, rowsIn } from '../../core/batch/batch.js';
import { KeyIndex } from '../../core/batch/key-index.js';
import { toDoubles } from '../../core/batch/numbers.js';
import { indicesWhere } from '../../core/batch/reshape.js';
import { rowEncoder } from '../../core/batch/row-codec.js';
import { gatherRows } from '../../kernels/gather.js';
import type { ExpiringStore } from '../expiring.js';

/** The cache is copied in each epoch, so it is kept only while it has at most this many keys for each of the epoch's rows. */
const MOST_KEYS_A_ROW = 2;

/**
 * The latest row of each key. Those of recent keys are cached as columns, and are encoded only at a barrier or when the cache is
 * dropped. An epoch calls `begin`, adds its keys to `keys`, and then calls `recall` and `replace`.
 */
export class LatestRows {
  keys = new KeyIndex();
  /** The cached rows, and the number of each one's key. */
  rows: RecordBatch;
  ids: Int32Array = new Int32Array(0);
  /** For each key that has been looked up: when its stored value expires, or NaN if it has none; and whether its row is newer. */
  private storedUntil = new Float64Array(0);
  private isChanged = new Uint8Array(0);

  constructor(
    private readonly store: ExpiringStore,
    private readonly fields: readonly Field[],
    private readonly time: string,
    private readonly ttl: number,
  ) {
    this.rows = emptyBatch(fields);
  }

  /** No row of the epoch is before `now`. */
  begin(rowCount: number, now: number): void {
    if (this.keys.size <= MOST_KEYS_A_ROW * rowCount) return;
    this.flush(now);
    [this.keys, this.rows, this.ids] = [new KeyIndex(), emptyBatch(this.fields), new Int32Array(0)];
    [this.storedUntil, this.isChanged] = [new Float64Array(0), new Uint8Array(0)];
  }

  /** Caches the stored rows of the keys that are new. */
  async recall(): Promise<void> {
    const { keys, fields, storedUntil, isChanged } = this;
    if (keys.size === storedUntil.length) return;
    const found = await this.store.get(keys, storedUntil.length);
    this.storedUntil = new Float64Array(keys.size).fill(NaN);
    this.storedUntil.set(storedUntil);
    (this.isChanged = new Uint8Array(keys.size)).set(isChanged);
    found.forEach(({ expires }, id) => (this.storedUntil[id] = expires));
    if (found.size === 0) return;
    const values = Array.from(found.values(), ({ value }) => value);
    this.rows = concatBatches(fields, [this.rows, decodeBatch(fields, values)]);
    const ids = new Int32Array(this.rows.numRows);
    ids.set(this.ids);
    ids.set([...found.keys()], this.ids.length);
    this.ids = ids;
  }

  /** `latest` has each key's row among `candidates`, or -1. The first `fresh` of those are new, and the cached rows come last. */
  replace(candidates: readonly RecordBatch[], latest: Int32Array, fresh: number): void {
    if (fresh === 0) return;
    const firstCached = rowsIn(candidates) - this.ids.length;
    for (let id = 0; id < latest.length; id++)
      if (latest[id] >= 0 && (latest[id] < firstCached || this.ids[latest[id] - firstCached] !== id))
        this.isChanged[id] = 1;
    this.ids = indicesWhere(latest.length, (id) => latest[id] >= 0);
    this.rows = gatherRows(
      this.fields,
      candidates,
      this.ids.map((id) => latest[id]),
    );
  }

  /** Stores the rows that have changed, unless they have expired by `now`. */
  flush(now: number): void {
    const { ids, rows, keys, storedUntil, isChanged } = this;
    if (!isChanged.includes(1)) return;
    const [encode, times] = [rowEncoder(rows.data.children), toDoubles(column(rows, this.time))];
    ids.forEach((id, row) => {
      if (!isChanged[id]) return;
      const old = Number.isNaN(storedUntil[id]) ? undefined : { value: '', expires: storedUntil[id] };
      const expires = times[row] + this.ttl - 1;
      this.store.replace(keys.keyOf(id), old, { value: encode(row), expires }, now);
      storedUntil[id] = expires >= now ? expires : NaN;
    });
    isChanged.fill(0);
  }
}
