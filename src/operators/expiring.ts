import type { KeyIndex } from '../core/batch/key-index.js';
import { decodeNumber, encodeNumber } from '../core/batch/row-codec.js';
import type { KeyedStore } from '../state/stores/keyed-store.js';
import type { OperatorState } from '../state/stores/operator-state.js';
import type { Timer, Timers } from '../state/stores/timers.js';

/** Deletions cannot be evicted, and several epochs add theirs before a commit takes them, so each epoch may add only this many. */
const MOST_SWEPT = 16_384;

/** A value, with the time from which no row can need it. */
export interface Lasting {
  value: string;
  expires: number;
  /** It is stored with the timer, to tell `sweep` what the value needs without a read of it. */
  note?: string;
}

/**
 * Values by key that are dropped once the watermark passes their time. That only frees space:
 * whether a value still counts for a row must be decided from the row's own time, since dropping may lag.
 */
export class ExpiringStore {
  /** Set once `sweep` has stopped for good, so that no timer would be read again. */
  private isSweepingOver = false;

  private constructor(
    private readonly state: OperatorState,
    private readonly store: KeyedStore,
    private readonly timers: Timers,
  ) {}

  /** It takes a letter and its capital. */
  static async open(state: OperatorState, letter: string): Promise<ExpiringStore> {
    return new ExpiringStore(state, await state.keyed(letter), await state.timers(letter.toUpperCase()));
  }

  get isEmpty(): boolean {
    return this.store.isEmpty(0);
  }

  /** What is stored for the keys of a batch, by their numbers, from the number `first` on. */
  async get(keys: KeyIndex, first = 0): Promise<Map<number, Lasting>> {
    const found = await this.store.getIndexed(0, keys, first);
    const values = new Map<number, Lasting>();
    found.forEach((text, id) => values.set(id, decoded(text)));
    return values;
  }

  /** What is stored for a key that has a timer. */
  getOne(key: string): Lasting {
    return decoded(this.store.getSync(0, key)!);
  }

  /** Puts `next` in the place of `old`, which is what `get` gave. One that has expired by `now` is not stored. */
  replace(key: string, old: Lasting | undefined, next: Lasting | undefined, now: number): void {
    const kept = next && (next.expires >= now || next.expires === Infinity) ? next : undefined;
    if (!this.isSweepingOver) {
      if (old && old.expires !== kept?.expires) this.timers.cancel(old.expires, key);
      if (kept && kept.expires < Infinity) this.timers.set(kept.expires, key, kept.note);
    }
    if (kept) this.store.put(0, key, encodeNumber(kept.expires) + kept.value);
    else if (old) this.store.delete(0, key);
  }

  /**
   * Drops values that expired before `now`, no more than `limit`. It gives true if more are left.
   * `spares` sees each first, and gives true if it has replaced the value.
   */
  async sweep(now: number, limit: number, spares?: (timer: Timer) => boolean): Promise<boolean> {
    // Deleting what is left at the end of a replay, key by key, would cost more than storing it did.
    if ((this.isSweepingOver = this.state.isClosing)) return false;
    const { due, isDone } = await this.timers.takeAnyBefore(now, Math.min(limit, MOST_SWEPT));
    for (const timer of due) if (!spares?.(timer)) this.store.delete(0, timer.key);
    return !isDone;
  }

  /**
   * Takes up to `limit` keys whose time has come, with their values left in place. Each must then be passed to `replace`.
   * `isTied` says that they all have the time `reached`, at which more are left.
   */
  async takeDue(now: number, limit: number): Promise<{ due: Timer[]; reached: number; isTied: boolean }> {
    const { due, reached } = await this.timers.takeBefore(now, limit);
    return { due, reached, isTied: due[0]?.time === reached };
  }
}

function decoded(text: string): Lasting {
  return { expires: decodeNumber(text), value: text.slice(8) };
}
