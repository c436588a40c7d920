import { removeLiveFolders } from '../core/files.js';

/** npm and timeout pass on a signal that the whole process group has had, so one can arrive twice. */
const ECHO_MILLISECONDS = 300;

/** Fires at Ctrl-C or SIGTERM. A second one ends the process at once: nothing is lost, and the next start only has more to redo. */
export function interruption(): AbortSignal {
  const interrupt = new AbortController();
  let first: number | undefined;
  const onSignal = (): void => {
    if (performance.now() - (first ??= performance.now()) > ECHO_MILLISECONDS) process.exit(130);
    interrupt.abort();
  };
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
  return interrupt.signal;
}

/** Calls `stop` when the signal fires, or now if it has. */
export function whenAborted(signal: AbortSignal, stop: () => void): void {
  if (signal.aborted) stop();
  else signal.addEventListener('abort', stop);
}

/** Removes the temporary files before a signal ends the process. An ordinary exit would first wait for a query that is running. */
export function exitOnSignals(): void {
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const)
    process.once(signal, () => {
      removeLiveFolders();
      process.kill(process.pid, signal);
    });
}
