// Calls to models share the event loop with every task of the process, and wait for whatever step is running.

/** How long after a call the next is expected. */
const EXPECTED_MILLISECONDS = 2000;
/** Few enough rows that a step takes only a few milliseconds. */
const ROWS_BETWEEN_CALLS = 4096;

let calledAt = -Infinity;

export function noteCall(): void {
  calledAt = performance.now();
}

/** The most rows that a source should send in one epoch, so that callers are not kept waiting. */
export function rowsBetweenCalls(): number {
  return performance.now() - calledAt < EXPECTED_MILLISECONDS ? ROWS_BETWEEN_CALLS : Infinity;
}
