// Calls to models share the event loop with every task of the process, and wait for whatever step is running.
import { setImmediate as nextTurn } from 'node:timers/promises';

/** About as many rows, or entries of a schedule, as take a few milliseconds. */
export const YIELD_EVERY = 8192;
/** How long after a call the next is expected. */
const EXPECTED_MILLISECONDS = 2000;
/** While calls are expected, steps may follow each other unbroken for this long. */
const TURN_MILLISECONDS = 2;

let calledAt = -Infinity;
let resumedAt = -Infinity;
/** The last of the steps that wait for a turn. Each gets one to itself. */
let queue = Promise.resolve();

export function noteCall(): void {
  calledAt = performance.now();
}

function expectsCalls(): boolean {
  return performance.now() - calledAt < EXPECTED_MILLISECONDS;
}

/** The most rows that a source should send in one epoch, so that no step keeps a caller waiting. */
export function rowsBetweenCalls(): number {
  return expectsCalls() ? YIELD_EVERY : Infinity;
}

/** Lets the event loop run, if callers are about or `work` rows have gone by. Await it between two steps. */
export function yieldToEventLoop(work = 0): Promise<void> | undefined {
  if (!expectsCalls()) return work >= YIELD_EVERY ? nextTurn() : undefined;
  return performance.now() - resumedAt < TURN_MILLISECONDS ? undefined : (queue = queue.then(ownTurn));
}

async function ownTurn(): Promise<void> {
  const lastCall = calledAt;
  await nextTurn();
  // A call that has just come is answered at the end of this turn.
  if (calledAt !== lastCall) await nextTurn();
  resumedAt = performance.now();
}
