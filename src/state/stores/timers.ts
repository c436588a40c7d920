import { decodeNumber, encodeNumber } from '../../core/batch/row-codec.js';
import type { KeyedStore } from './keyed-store.js';

export interface Timer {
  readonly time: number;
  readonly key: string;
  readonly note: string;
}

/** It is stored for an empty note, since LevelDB's binding leaks a few bytes for each empty value that it is given. */
const NO_NOTE = '\0';

/** Keys in order of a time, so that an operator finds what has fallen due without looking at what has not. */
export class Timers {
  /** No timer is before this time. While none can be due, new ones need not be sorted. */
  private earliest = -Infinity;

  constructor(private readonly store: KeyedStore) {}

  /** The timer comes back with its `note`. */
  set(time: number, key: string, note = ''): void {
    this.earliest = Math.min(this.earliest, time);
    this.store.put(bucketOf(time), encodeNumber(time) + key, note || NO_NOTE);
  }

  cancel(time: number, key: string): void {
    this.store.delete(bucketOf(time), encodeNumber(time) + key);
  }

  /**
   * Removes and returns up to `limit` timers before `until`, in order of time and key.
   * `reached` is `until`, or else the time of the first timer that is due and was left.
   * With `keepTies`, it goes past the limit to take all or none of the timers of one time.
   */
  async takeBefore(
    until: number,
    limit: number,
    keepTies = false,
  ): Promise<{ due: Timer[]; reached: number }> {
    const due: Timer[] = [];
    let reached = until;
    if (this.earliest >= until) return { due, reached };
    let last = NaN;
    this.earliest = Infinity;
    for (const bucket of this.store.bucketIds()) {
      if (bucket >= until || reached < until) {
        this.earliest = Math.min(this.earliest, bucket);
        break;
      }
      const { keys, values } = await this.store.take(bucket, (key, taken) => {
        const time = decodeNumber(key);
        if (time < until && due.length + taken >= limit && !(keepTies && time === last)) reached = time;
        last = time;
        if (time >= reached) this.earliest = Math.min(this.earliest, time);
        return time < reached;
      });
      keys.forEach((key, at) => due.push(timerOf(key, values[at])));
    }
    return { due, reached };
  }

  /** Removes and returns up to `limit` timers before `until`, in no order. `isDone` says that none is left. */
  async takeAnyBefore(until: number, limit: number): Promise<{ due: Timer[]; isDone: boolean }> {
    const due: Timer[] = [];
    for (const bucket of this.store.bucketIds().filter((start) => start + BUCKET_MICROS <= until)) {
      const { keys, values } = await this.store.take(
        bucket,
        (_key, taken) => due.length + taken < limit,
        true,
      );
      keys.forEach((key, at) => due.push(timerOf(key, values[at])));
      if (!this.store.isEmpty(bucket)) return { due, isDone: false };
    }
    const rest = await this.takeBefore(until, limit - due.length);
    return { due: due.concat(rest.due), isDone: rest.reached === until };
  }
}

/** About 72 minutes: few enough buckets for a year of timers, and small enough to sort. */
const BUCKET_MICROS = 2 ** 32;

function bucketOf(time: number): number {
  return Math.floor(time / BUCKET_MICROS) * BUCKET_MICROS;
}

function timerOf(key: string, note: string): Timer {
  return { time: decodeNumber(key), key: key.slice(8), note: note === NO_NOTE ? '' : note };
}
