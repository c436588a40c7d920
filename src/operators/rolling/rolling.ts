import type { Field } from 'apache-arrow';
import { type NamedColumn, sliceRows } from '../../core/batch/batch.js';
import { yieldToEventLoop } from '../../core/event-loop.js';
import { type MicroBatch, withVisible } from '../../core/micro-batch.js';
import { eachEpoch, type JoiningOperator } from '../../core/operator.js';
import { PAGE_SUFFIX_LENGTH, PageStore } from '../../state/paged/page-store.js';
import type { OperatorContext } from '../context.js';
import { ExpiringStore } from '../expiring.js';
import { LEAST_RELEASE, OrderedInputs } from '../ordered-inputs.js';
import { OverAggregate, type Partitioning } from './over-aggregate.js';
import { RangeSums } from './range-sums.js';
import { SharedRows } from './shared-rows.js';
import { TiedRows } from './tied-rows.js';

export interface RollingSetup {
  fields: readonly Field[];
  partitionings: readonly Partitioning[];
  /** A key starts afresh after this long without a row. */
  ttl: number;
}

/** The letters of the partitionings' stores. */
export const ROLLING_LETTERS = 'ghijklmnopqrstuvwxyz';

/** Adds to each row the results of functions over the earlier rows of its key. */
export async function rolling(
  { fields, partitionings, ttl }: RollingSetup,
  context: OperatorContext,
): Promise<JoiningOperator> {
  const { state, limit } = context;
  const inputs = await OrderedInputs.open([{ fields, waits: true }], context, [0]);
  const tied = await TiedRows.open(fields, partitionings, context);
  const pages = await state.keyed('a', PAGE_SUFFIX_LENGTH);
  const stores = { queues: await state.keyed('d'), sums: await state.keyed('e') };
  const aggregates: (OverAggregate | RangeSums)[] = [];
  for (const [at, partitioning] of partitionings.entries()) {
    const store = await ExpiringStore.open(state, ROLLING_LETTERS[at]);
    // Format 1 kept the rows of every partitioning by key, and they stay so.
    if (store.isEmpty && RangeSums.covers(partitioning, fields, ttl)) {
      aggregates.push(new RangeSums(partitioning, fields, stores, at));
      continue;
    }
    const byKey = new OverAggregate(
      partitioning,
      fields,
      ttl,
      store,
      (part) => new PageStore(pages, at, part),
    );
    await byKey.prepare(context.database);
    aggregates.push(byKey);
  }
  const queued = aggregates.filter((aggregate) => aggregate instanceof RangeSums);
  const most = Math.max(2 * limit, LEAST_RELEASE);

  return eachEpoch(async (batches: readonly MicroBatch[]) => {
    const final = await inputs.accept(batches);
    // Nothing later is rolled until the rows of a split tie have all been emitted.
    const time = Math.min(final, tied.time);
    const wanted = inputs.isInTie || tied.time < Infinity ? time + 1 : time;
    // After a replay's last row, nothing needs to leave its frame.
    const isOver = wanted === Infinity && inputs.isEmpty;
    const reached = Math.min(wanted, ...queued.map((sums) => sums.reach(isOver ? -Infinity : wanted, most)));
    const isHeldBack = reached < wanted && !isOver;
    const isInTie = !isHeldBack && (tied.time < Infinity || (inputs.isInTie && tied.areNeeded));
    const until = isHeldBack ? reached : time;
    const [due] = await (isHeldBack || tied.time < final
      ? inputs.releaseBefore(isHeldBack ? reached : tied.time + 1)
      : inputs.release(final));
    const shared = new SharedRows(due);
    const results: NamedColumn[] = [];
    let unfinished = isHeldBack;
    for (const aggregate of aggregates) {
      await yieldToEventLoop();
      results.push(...(await aggregate.roll(shared, until)));
      if (aggregate instanceof OverAggregate && (await aggregate.sweep(until, limit))) unfinished = true;
    }
    let rows = withVisible(due, results);
    if (isInTie && due.numRows > 0) {
      await tied.add(rows);
      rows = sliceRows(rows, 0, 0);
    } else if (isInTie) {
      rows = await tied.release(LEAST_RELEASE);
    }
    return inputs.emit(rows, until, (await tied.sweep(limit)) || unfinished);
  });
}
