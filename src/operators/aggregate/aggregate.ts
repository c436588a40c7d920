import type { Field, RecordBatch } from 'apache-arrow';
import { pipe } from 'rxjs';
import { concatBatches } from '../../core/batch/batch.js';
import type { Operator } from '../../core/operator.js';
import type { FixedWindow } from '../../sql/dialect/windows.js';
import type { OperatorContext } from '../context.js';
import { gather, type GatherSetup } from './gather.js';
import { type Aggregate, Partials } from './partials.js';
import { reduce, type ReduceSetup } from './reduce.js';
import { type SessionMode, Sessions } from './session.js';
import { updateGroups, type UpdatingSetup } from './updating.js';
import { closeWindows } from './window.js';

/** What is done with the partial results of each batch. */
export type FinalPhase =
  | { kind: 'windows'; window: FixedWindow }
  | { kind: 'sessions'; mode: SessionMode }
  | ({ kind: 'updating' } & Pick<UpdatingSetup, 'windowed' | 'rowCount'>);

export interface AggregateSetup extends ReduceSetup, GatherSetup {
  keys: readonly Field[];
  aggregates: readonly Aggregate[];
  final: FinalPhase;
  /** Set in a cluster, which runs one phase before the shuffle and the other after it. */
  phase?: 'partial' | 'final';
}

/** Reduces each batch to partial results, and merges those into state. */
export async function aggregate(setup: AggregateSetup, context: OperatorContext): Promise<Operator> {
  const { state, database } = context;
  if (setup.phase === 'partial') {
    // The final phase merges them, and only it has all of a group's rows, to tell that its stream is quiet.
    const merge = (parts: readonly RecordBatch[]): Promise<RecordBatch> =>
      Promise.resolve(concatBatches(setup.fields, parts));
    return reduce({ ...setup, holds: false }, { state: state.part(), database, merge });
  }
  const partials = await Partials.open(setup.aggregates, database, state);
  const first =
    setup.phase === 'final'
      ? await gather(setup, partials, state.part())
      : await reduce(setup, {
          state: state.part(),
          database,
          merge: (parts) => partials.mergeByKeys(parts, setup.order),
        });
  return pipe(first, await finalPhase(setup, partials, context));
}

function finalPhase(
  { final, keys, phase }: AggregateSetup,
  partials: Partials,
  context: OperatorContext,
): Promise<Operator> {
  switch (final.kind) {
    case 'windows':
      // A cluster sends its state through a topic, whose messages are too small for runs of groups.
      return closeWindows(final.window, keys, partials, context, { buffers: phase === undefined });
    case 'sessions':
      return Sessions.open(keys, partials, final.mode, context);
    case 'updating':
      return updateGroups({ ...final, keys, partials }, context);
  }
}
