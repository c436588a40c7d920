import type { Data, Field } from 'apache-arrow';
import type { NamedColumn } from '../../core/batch/batch.js';
import { KeyIndex } from '../../core/batch/key-index.js';
import { countBefore } from '../../state/stores/event-order.js';
import type { KeyedStore } from '../../state/stores/keyed-store.js';
import { keyed } from '../keyed.js';
import { type Pass, passFrame, type TimedRows } from './frame-pass.js';
import { FrameQueue } from './frame-queue.js';
import type { RollingCall } from './frames.js';
import { KeySums } from './key-sums.js';
import type { Partitioning } from './over-aggregate.js';
import { SharedRows } from './shared-rows.js';
import { invertibleOf } from './sliding-calls.js';
import { countedRows } from './sliding.js';

/**
 * Computes a partitioning whose calls are all counts, sums, means or variances, over frames of time that end at the current row.
 * Rows leave such a frame in the order in which they came, whatever their keys. So one queue holds them, and a key has only its sums.
 */
export class RangeSums {
  private readonly queues: readonly FrameQueue[];

  /** It takes the same `bucket` of both stores. */
  constructor(
    private readonly partitioning: Partitioning,
    private readonly fields: readonly Field[],
    private readonly stores: { queues: KeyedStore; sums: KeyedStore },
    private readonly bucket: number,
  ) {
    const { keys, calls } = partitioning;
    this.queues = [...new Set(calls.map(({ frame }) => frame.from))].map((length, at) => {
      const own = calls.filter(({ frame }) => frame.from === length);
      const used = new Set([...keys, ...own.flatMap(({ call }) => [...call.columns, call.filter])]);
      const columns = fields.filter(({ name }) => used.has(name));
      return new FrameQueue(length, columns, stores.queues, bucket, at);
    });
  }

  /** A `ttl` that is longer than a frame forgets only rows that have left it. */
  static covers({ calls }: Partitioning, fields: readonly Field[], ttl: number): boolean {
    return calls.every((call) => {
      const { unit, from, to } = call.frame;
      return unit === 'range' && to === 0 && from < ttl && invertibleOf(call, fields) !== undefined;
    });
  }

  /** How far `roll` can go, up to `until`, before more than `most` rows would leave a frame. */
  reach(until: number, most: number): number {
    return Math.min(...this.queues.map((queue) => queue.reach(until, most)));
  }

  /** The results for rows that are in event order. No later row is before `until`, which is no later than what `reach` gave. */
  async roll(given: SharedRows, until: number): Promise<NamedColumn[]> {
    const { queues, fields } = this;
    const { keys: on, calls } = this.partitioning;
    const keys = new KeyIndex();
    const timed = (shared: SharedRows): TimedRows => ({ shared, ...keyed(shared.rows, on, keys) });
    const fresh = timed(given);
    const passes = queues.map(({ length }, at): Pass => ({
      ...{ length, gone: countBefore(fresh.times, until - length) },
      sides: [timed(new SharedRows(queues[at].take(until))), fresh],
    }));
    const sums = await KeySums.load(this.stores.sums, this.bucket, keys, calls.length);
    const all = calls.map((rolling, at) => ({
      rolling,
      ...invertibleOf(rolling, fields),
      sums: sums.calls[at],
    }));
    const results = new Map<RollingCall, Data>();
    for (const [at, pass] of passes.entries()) {
      const own = all.filter(({ rolling }) => rolling.frame.from === pass.length);
      passFrame(pass, own).forEach((data, n) => results.set(own[n].rolling, data));
      queues[at].add(
        given.rows,
        pass.gone,
        own.map(({ rolling }) => countedRows(rolling.call, given)),
      );
    }
    sums.save();
    return calls.map((call) => [call.result.name, results.get(call)!]);
  }
}
