import { FreshetError } from '../core/errors.js';
import { loadTopology, replay, type ReplayOptions, run, type Topology } from '../index.js';
import { Progress } from './progress.js';
import { summaryText } from './summary-text.js';
import { isWorker, obeyParent, reportToParent, Workers } from './workers.js';

/**
 * Runs a topology, or the one in a file, to its end, or until Ctrl-C, and prints its summary.
 * With `keepServing`, its ports then stay open until Ctrl-C.
 */
export async function runJob(
  given: string | Topology,
  options: ReplayOptions,
  {
    live,
    json,
    keepServing,
    workers = 1,
  }: { live: boolean; json: boolean; keepServing?: boolean; workers?: number },
): Promise<void> {
  if (isWorker) return runWorker(given as string, options, live);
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
  // They start once this member has shown that the job can.
  const others = new Workers(workers - 1, (line) => progress.say(line));
  const stop = (): void => {
    others.stop();
    job.stop().catch(() => undefined);
  };
  if (interrupt.signal.aborted) stop();
  interrupt.signal.addEventListener('abort', stop);
  await progress.follow(job, Object.values({ ...topology.sinks, ...options.sinks }).includes('console'));
  const own = await job.done.finally(() => {
    progress.stop();
    others.stop();
  });
  const summary = await others.addTo(own);
  hasEnded = true;

  console.log(json ? JSON.stringify(summary) : summaryText(summary));
  // A replay that was cut short has not done what was asked, and a script should be able to tell.
  if (interrupt.signal.aborted && !live) process.exitCode = 130;
  else if (keepServing && !interrupt.signal.aborted) progress.say('still serving; press Ctrl-C to end');
}

/** A worker serves no port and prints no summary. Ctrl-C reaches it too, but it is for its parent to act on. */
async function runWorker(file: string, options: ReplayOptions, live: boolean): Promise<void> {
  process.on('SIGINT', () => {});
  const stopping = new AbortController();
  obeyParent(() => stopping.abort());
  process.on('SIGTERM', () => stopping.abort());
  const unserved = { ...options, port: undefined, pgPort: undefined, host: undefined };
  const job = await (live ? run : replay)(await loadTopology(file), unserved);
  const stop = (): void => void job.stop().catch(() => undefined);
  if (stopping.signal.aborted) stop();
  stopping.signal.addEventListener('abort', stop);
  await reportToParent(await job.done);
}
