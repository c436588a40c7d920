import { ok, strictEqual } from 'node:assert';
import type { ChildProcess } from 'node:child_process';
import { mkdirSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { inBackground } from '../../src/core/errors.js';
import { median, project, report, usageOf, whole } from '../measure.js';
import { settings } from '../settings.js';
import { type Rig, withRig } from './rig.js';
import { followResults, quantiles, sendSteadily, type Traffic } from './traffic.js';

const RATE = 2000;
const PERIODS = 10;
const SAMPLES_A_PERIOD = 24;
/** A payment follows its order by this many messages, and an outcome by this many. */
const [PAID_AFTER, DECIDED_AFTER] = [RATE, 5 * RATE];

/**
 * The figures of each period. One is flat if its median over the last three periods is no more than `share` and `slack` above its
 * median over the third to the fifth. The first two periods are for warming up.
 */
const FIGURES = {
  memory: { unit: 'MB', share: 0.05, slack: 10 },
  checkpoint: { unit: 'MB', share: 0.1, slack: 8 },
  'open files': { unit: '', share: 0, slack: 4 },
  'median latency': { unit: 'ms', share: 0.2, slack: 5 },
  'p99 latency': { unit: 'ms', share: 0.3, slack: 10 },
};

type Period = Record<keyof typeof FIGURES, number>;

const shopOf = (id: number): number => (id * 7919) % 1000;
const isRefunded = (id: number): boolean => shopOf(id) % 5 === 0;
const timeOf = (due: number): string => new Date(performance.timeOrigin + due).toISOString();

// The first payments and outcomes are of orders that were never placed.
const TOPICS: Traffic['topics'] = {
  orders: (id, due) =>
    JSON.stringify({ id, placed: timeOf(due), shop: `shop ${shopOf(id)}`, amount: (id % 97) / 97 }),
  payments: (n, due) =>
    JSON.stringify({ order_id: n - PAID_AFTER, paid: timeOf(due), method: `method ${n % 7}`, due }),
  outcomes: (n, due) =>
    JSON.stringify({ id: n - DECIDED_AFTER, decided: timeOf(due), refunded: isRefunded(n - DECIDED_AFTER) }),
};

/** A join and a learner, live from three topics to another, at a steady rate. Latency counts from a payment to its committed score. */
export function soak(): Promise<void> {
  return withRig(async (rig) => {
    const output = await rig.topic('scores');
    const job = await startJob(rig);
    const scored = new Uint8Array(Math.ceil(RATE * 60 * settings.minutes));
    // The join holds rows until the watermark has passed them, so a second of traffic follows the last payment that is checked.
    const total = scored.length + PAID_AFTER + RATE;
    const latencies: number[] = [];
    let mistakes = 0;
    const stop = new AbortController();
    const traffic = inBackground(
      Promise.all([
        sendSteadily(rig, { rate: RATE, total, pauseMilliseconds: 10, topics: TOPICS }, stop.signal),
        followResults<{ id: number; due: number; score: number }>(
          rig,
          output,
          Infinity,
          stop.signal,
          (latency, { id, score }) => {
            latencies.push(latency);
            scored[id]++;
            if (id > scored.length / 2 && score > 0.5 !== isRefunded(id)) mistakes++;
          },
        ),
      ]),
    );
    try {
      const periods: Period[] = [];
      while (periods.length < PERIODS) {
        // The traffic goes on until it is stopped, unless it fails.
        const watching = inBackground(watch(rig, job, latencies));
        const period = await Promise.race([watching, traffic.then(() => watching)]);
        const [memory, checkpoint, files, middle, p99] = Object.values(period).map(whole);
        report(
          `minute ${+((periods.push(period) * settings.minutes) / PERIODS).toFixed(1)}`,
          `${memory} MB, checkpoint ${checkpoint} MB, ${files} files, latency ${middle} ms, p99 ${p99} ms`,
        );
      }
      for (let seconds = 0; seconds < 60 && scored.includes(0); seconds++) await sleep(1000);
      stop.abort();
      await traffic;
      strictEqual(scored.filter((times) => times !== 1).length, 0, 'some paid orders were not scored once');
      ok(mistakes < 0.01 * scored.length, `the model has not learned: ${mistakes} scores are wrong`);
      judge(periods);
    } finally {
      stop.abort();
    }
  });
}

async function startJob(rig: Rig): Promise<ChildProcess> {
  for (const name of Object.keys(TOPICS)) await rig.topic(name);
  mkdirSync(rig.path('state'));
  const job = rig.start(process.execPath, [
    ...[project('bin/freshet.js'), 'run', project('bench/kafka/soak-job.ts')],
    ...['--checkpoint', rig.path('state'), '--sink', `scores=${rig.url('scores')}`],
    ...Object.keys(TOPICS).flatMap((name) => ['--source', `${name}=${rig.url(name)}`]),
  ]);
  await sleep(5000);
  return job;
}

/** Waits for one period, and empties `latencies`. Memory, the checkpoint and open files are the highest of their samples. */
async function watch(rig: Rig, job: ChildProcess, latencies: number[]): Promise<Period> {
  const most = { memory: 0, checkpoint: 0, 'open files': 0 };
  for (let sample = 0; sample < SAMPLES_A_PERIOD; sample++) {
    await sleep((60_000 * settings.minutes) / PERIODS / SAMPLES_A_PERIOD);
    strictEqual(job.exitCode ?? job.signalCode, null, 'the job has ended');
    most.memory = Math.max(most.memory, usageOf(job).megabytes);
    most.checkpoint = Math.max(most.checkpoint, megabytesUnder(rig.path('state')));
    most['open files'] = Math.max(most['open files'], readdirSync(`/proc/${job.pid}/fd`).length);
  }
  const [middle, p99] = quantiles(latencies.splice(0), 0.5, 0.99);
  return { ...most, 'median latency': middle, 'p99 latency': p99 };
}

function megabytesUnder(folder: string): number {
  const sizes = readdirSync(folder, { recursive: true, encoding: 'utf8' }).map(
    (name) => statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0,
  );
  return sizes.reduce((total, size) => total + size, 0) / 2 ** 20;
}

function judge(periods: readonly Period[]): void {
  for (const [name, { unit, share, slack }] of Object.entries(FIGURES)) {
    const figures = periods.map((period) => period[name as keyof Period]);
    const [early, late] = [median(figures.slice(2, 5)), median(figures.slice(-3))];
    const most = early * (1 + share) + slack;
    // A period with no results has no latency.
    const isFlat = late <= most && !figures.slice(2).some(Number.isNaN);
    report(
      `${name}, early and late`,
      `${whole(early)} and ${`${whole(late)} ${unit}`.trim()}: ${isFlat ? 'flat' : 'NOT FLAT'}`,
      `flat, which is at most ${whole(most)}`,
    );
  }
}
