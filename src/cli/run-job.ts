import { FreshetError } from '../core/errors.js';
import { type Job, loadTopology, replay, type ReplayOptions, run, type Topology } from '../index.js';
import { ProgressBar } from './progress.js';
import { interruption, whenAborted } from './signals.js';
import { summaryText } from './summary-text.js';
import { tuneV8 } from './v8-flags.js';
import { dismissal, isWorker, reportToParent, Workers } from './workers.js';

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
  const progress = new ProgressBar(live);
  const interrupt = interruption();
  whenAborted(interrupt, () => {
    if (!hasEnded) progress.say('stopping after the next commit; press Ctrl-C again to stop at once');
  });

  const topology = typeof given === 'string' ? await loadTopology(given) : given;
  const job = await start(topology, live, interrupt, {
    ...options,
    onWarning: (message) => progress.say(`warning: ${message}`),
    onListening: (addresses) => progress.sayAddresses(addresses),
    serveUntil: keepServing ? interrupt : undefined,
  });
  // They start once this member has shown that the job can.
  const others = new Workers(workers - 1, (line) => progress.say(line));
  whenAborted(interrupt, () => others.stop());
  await progress.follow(job, Object.values({ ...topology.sinks, ...options.sinks }).includes('console'));
  const own = await job.done.finally(() => {
    progress.stop();
    others.stop();
  });
  const summary = await others.addTo(own);
  hasEnded = true;

  console.log(json ? JSON.stringify(summary) : summaryText(summary));
  // A replay that was cut short has not done what was asked, and a script should be able to tell.
  if (interrupt.aborted && !live) process.exitCode = 130;
  else if (keepServing && !interrupt.aborted) progress.say('still serving; press Ctrl-C to end');
}

/** A worker serves no port and prints no summary. */
async function runWorker(file: string, options: ReplayOptions, live: boolean): Promise<void> {
  const dismissed = dismissal();
  const unserved = { ...options, port: undefined, pgPort: undefined, host: undefined };
  const job = await start(await loadTopology(file), live, dismissed, unserved);
  await reportToParent(await job.done);
}

async function start(
  topology: Topology,
  live: boolean,
  stop: AbortSignal,
  options: ReplayOptions,
): Promise<Job> {
  const job = await (live ? run : replay)(topology, options);
  // A job that ends within a few batches need not load Node's module for this.
  setTimeout(tuneV8, 30).unref();
  // A failure is reported through `done`.
  whenAborted(stop, () => void job.stop().catch(() => {}));
  return job;
}
