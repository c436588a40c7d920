import { concatMap, map, type OperatorFunction, pipe } from 'rxjs';
import { yieldToEventLoop } from './event-loop.js';
import type { MicroBatch } from './micro-batch.js';

/** A step of a job. It gives one batch for each that it takes, with the same epoch, even if it has no rows to give. */
export type Operator = OperatorFunction<MicroBatch, MicroBatch>;

/** A step with several inputs, which reach it zipped by epoch. */
export type JoiningOperator = OperatorFunction<readonly MicroBatch[], MicroBatch>;

/** Lets an operator of one input stand where several may come. */
export function single(operator: Operator): JoiningOperator {
  return pipe(
    map(([batch]: readonly MicroBatch[]) => batch),
    operator,
  );
}

/** Handles one epoch at a time, in order, while the steps before and after it work on others. */
export function eachEpoch<Input>(
  step: (input: Input) => Promise<MicroBatch>,
): OperatorFunction<Input, MicroBatch> {
  return concatMap((input) => yieldToEventLoop()?.then(() => step(input)) ?? step(input));
}
