import { FreshetError } from '../core/errors.js';
import { loadTopology, replay, type ReplayOptions, run, type Topology } from '../index.js';
import { Progress } from './progress.js';
import { summaryText } from './summary-text.js';

/** Runs a topology, or the one in a file, to its end, or until Ctrl-C, and prints its summary. With `keepServing`, its ports then stay open until Ctrl-C. */
export async function runJob(
  given: string | Topology,
  options: ReplayOptions,
  { live, json, keepServing }: { live: boolean; json: boolean; keepServing?: boolean },
): Promise<void> {
  if (keepServing && options.port === undefined && options.pgPort === undefined)
    throw new FreshetError('--keep-serving needs --port or --pg-port');
  let hasEnded = false;
  const progress = new Progress(live);
  const interrupt = new AbortController();
  const onSignal = (): void => {
    // Nothing is lost by an abrupt end either. The next start only has more to redo.
    if (interrupt.signal.aborted) process.exit(130);
    if (!hasEnded) progress.say('stopping after the next commit; press Ctrl-C again to stop at once');
    interrupt.abort();
  };
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal);

  const topology = typeof given === 'string' ? await loadTopology(given) : given;
  const job = await (live ? run : replay)(topology, {
    ...options,
    onWarning: (message) => progress.say(`warning: ${message}`),
    onListening: (addresses) => progress.sayAddresses(addresses),
    serveUntil: keepServing ? interrupt.signal : undefined,
  });
  const stop = (): void => void job.stop().catch(() => undefined);
  if (interrupt.signal.aborted) stop();
  interrupt.signal.addEventListener('abort', stop);
  await progress.follow(job, Object.values({ ...topology.sinks, ...options.sinks }).includes('console'));
  const summary = await job.done.finally(() => progress.stop());
  hasEnded = true;

  console.log(json ? JSON.stringify(summary) : summaryText(summary));
  // A replay that was cut short has not done what was asked, and a script should be able to tell.
  if (interrupt.signal.aborted && !live) process.exitCode = 130;
  else if (keepServing && !interrupt.signal.aborted) progress.say('still serving; press Ctrl-C to end');
}
