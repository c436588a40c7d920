import type { KeyIndex } from '../../core/batch/key-index.js';
import { Output } from '../../core/batch/row-codec.js';
import type { KeyedStore, Lookup } from '../../state/stores/keyed-store.js';

/** One call's count and sum for each key. Where the sum is NaN, `exact` has the numbers of its `Moments`. */
export interface Sums {
  readonly counts: Float64Array;
  readonly sums: Float64Array;
  readonly exact: Map<number, number[]>;
}

const DOUBLE_BYTES = 8;

/**
 * The sums of a batch's keys. A key's value is doubles, low byte first: each call's count and sum, and after a sum of NaN, the
 * length of its exact numbers and then those. A key that has no row in any frame has no value.
 */
export class KeySums {
  readonly calls: readonly Sums[];
  private readonly isStored: Uint8Array;

  private constructor(
    private readonly store: KeyedStore,
    private readonly bucket: number,
    private readonly keys: KeyIndex,
    private readonly lookup: Lookup,
    callCount: number,
  ) {
    this.isStored = new Uint8Array(keys.size);
    this.calls = Array.from({ length: callCount }, () => ({
      counts: new Float64Array(keys.size),
      sums: new Float64Array(keys.size),
      exact: new Map(),
    }));
  }

  /** Nothing else may use the store until `save`. */
  static async load(store: KeyedStore, bucket: number, keys: KeyIndex, callCount: number): Promise<KeySums> {
    const loaded = new KeySums(store, bucket, keys, await store.lookUp(bucket, keys.spans), callCount);
    loaded.read();
    return loaded;
  }

  private read(): void {
    const { calls, lookup, isStored } = this;
    const value = new Output();
    let at = 0;
    const next = (): number => value.view.getFloat64((at += DOUBLE_BYTES) - DOUBLE_BYTES, true);
    for (let id = 0; id < isStored.length; id++) {
      value.at = at = 0;
      if (lookup.copyTo(id, value) === 0) continue;
      isStored[id] = 1;
      for (let call = 0; call < calls.length; call++) {
        const { counts, sums, exact } = calls[call];
        counts[id] = next();
        if (Number.isNaN((sums[id] = next()))) exact.set(id, Array.from({ length: next() }, next));
      }
    }
  }

  save(): void {
    const { calls, lookup, isStored } = this;
    const value = new Output();
    const write = (number: number): void => {
      value.reserve(DOUBLE_BYTES);
      value.view.setFloat64(value.at, number, true);
      value.at += DOUBLE_BYTES;
    };
    const emptied: number[] = [];
    for (let id = 0; id < isStored.length; id++) {
      let rows = (value.at = 0);
      for (let call = 0; call < calls.length; call++) {
        const { counts, sums, exact } = calls[call];
        rows += counts[id];
        write(counts[id]);
        write(sums[id]);
        if (Number.isNaN(sums[id])) [exact.get(id)!.length, ...exact.get(id)!].forEach(write);
      }
      if (rows > 0) lookup.put(id, new Uint8Array(value.bytes.buffer, 0, value.at));
      else if (isStored[id]) emptied.push(id);
    }
    for (const id of emptied) this.store.delete(this.bucket, this.keys.keyOf(id));
  }
}
