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
  const aggregates: OverAggregate[] = [];
  for (const [at, partitioning] of partitionings.entries()) {
    const store = await ExpiringStore.open(state, ROLLING_LETTERS[at]);
    aggregates.push(
      new OverAggregate(partitioning, fields, ttl, store, (part) => new PageStore(pages, at, part)),
    );
    await aggregates[at].prepare(context.database);
  }
  return eachEpoch(async (batches: readonly MicroBatch[]) => {
    const final = await inputs.accept(batches);
    // Nothing later is rolled until the rows of a split tie have all been emitted.
    const isInTie = tied.time < Infinity || (inputs.isInTie && tied.areNeeded);
    const until = Math.min(final, tied.time);
    const [due] = await (tied.time < final ? inputs.releaseBefore(tied.time + 1) : inputs.release(final));
    const results: NamedColumn[] = [];
    let unfinished = false;
    for (const aggregate of aggregates) {
      await yieldToEventLoop();
      results.push(...(await aggregate.roll(due, until)));
      if (await aggregate.sweep(until, limit)) unfinished = true;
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
