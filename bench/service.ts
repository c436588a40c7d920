import { ok, strictEqual } from 'node:assert';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import autocannon from 'autocannon';
import type { Summary } from 'freshet';
import { CHROMIUM, launchChromium } from '../scripts/chromium.js';
import { prepareFlights } from '../topologies/flights/prepare.js';
import { median, project, report, whole } from './measure.js';

const ROUNDS = 3;
const FLIGHT = {
  ...{ origin: 'ORD', destination: 'LGA', hour: 17, weekday: 4, distance: 733 },
  ...{ usual: 3, unusual_at_origin: 0.4 },
};
const CALL = {
  method: 'POST',
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify(FLIGHT),
} as const;

interface Served {
  url: string;
  /** Settles when the replay has ended. Its port stays open. */
  summary: Promise<Summary>;
}

/** Replays the flights in a process of its own, which lasts for as long as `work` does. */
async function withFlights<T>(flags: readonly string[], work: (job: Served) => Promise<T>): Promise<T> {
  const command = [project('bin/freshet.js'), 'replay', project('topologies/flight-delays.ts'), ...flags];
  const common = [
    '--sink',
    'hourly=none',
    '--sink',
    'scores=none',
    '--port',
    '0',
    '--keep-serving',
    '--json',
  ];
  const child = spawn(process.execPath, [...command, ...common]);
  const closed = once(child, 'close');
  let log = '';
  const failure = closed.then(() => Promise.reject(new Error(`the job ended early:\n${log}`)));
  const address = new Promise<string>((resolve) =>
    child.stderr.on(
      'data',
      (text: Buffer) => /(http:\S+)\n/.test((log += text)) && resolve(/http:\S+/.exec(log)![0]),
    ),
  );
  const printed = once(child.stdout, 'data').then(([text]) => JSON.parse(String(text)) as Summary);
  const summary = Promise.race([printed, failure]);
  summary.catch(() => {});
  try {
    return await work({ url: await Promise.race([address, failure]), summary });
  } finally {
    child.kill('SIGINT');
    await closed;
  }
}

/** Waits until the model has learned something, and checks that the parts of its answer add up. */
async function checkedEndpoint(url: string): Promise<string> {
  const endpoint = `${url}/models/delay/predict`;
  for (; ; await sleep(50)) {
    const response = await fetch(endpoint, CALL);
    const answer = (await response.json()) as Record<'score' | 'intercept' | 'model_version', number> & {
      contributions: { contribution: number }[];
    };
    if (response.status === 503 || answer.model_version === 0) continue;
    strictEqual(answer.contributions.length, Object.keys(FLIGHT).length);
    const margin = answer.contributions.reduce(
      (sum, { contribution }) => sum + contribution,
      answer.intercept,
    );
    ok(Math.abs(1 / (1 + Math.exp(-margin)) - answer.score) < 1e-9, 'the contributions do not add up');
    return endpoint;
  }
}

/** Each connection calls again as soon as it is answered. */
async function load(url: string, connections: number, until: Promise<unknown>): Promise<autocannon.Result> {
  const result = await new Promise<autocannon.Result>((resolve, reject) => {
    const run = autocannon({ url, connections, duration: 3600, ...CALL }, (error: unknown, own) =>
      error ? reject(error) : resolve(own),
    );
    until.then(() => run.stop(), reject);
  });
  strictEqual(result.non2xx + result.errors, 0, 'some calls failed');
  return result;
}

const rateOf = ({ requests, duration }: autocannon.Result): string => whole(requests.total / duration);

export async function predict(): Promise<void> {
  await prepareFlights(project('topologies/flights/data'));
  await withFlights(['--speed', '600x'], async ({ url }) => {
    const endpoint = await checkedEndpoint(url);
    await load(endpoint, 16, sleep(3000));
    for (const [label, query] of [
      ['with contributions', ''],
      ['without them', '?explain=false'],
    ]) {
      const result = await load(endpoint + query, 16, sleep(10_000));
      const figure = `${rateOf(result)}, p99 ${result.latency.p99} ms`;
      report(`calls a second to a job that learns, ${label}`, figure, 'at least 5,000, p99 under 10 ms');
    }
  });
  await withFlights([], async ({ url, summary }) => {
    const { latency } = await load(await checkedEndpoint(url), 1, summary);
    const { read, seconds } = await summary;
    report(
      'calls during a full-speed replay',
      `p50 ${latency.p50}, p99 ${latency.p99}, most ${latency.max} ms`,
      'p99 at most 25 ms',
    );
    report('flights a second meanwhile', whole(read.departures / seconds));
  });
}

export async function dashboard(): Promise<void> {
  if (!CHROMIUM) return report('skipped: there is no Chromium', '');
  await prepareFlights(project('topologies/flights/data'));
  const browser = await launchChromium();
  const secondsWith = (view?: string): Promise<number> =>
    withFlights([], async ({ url, summary }) => {
      if (!view) return (await summary).seconds;
      const page = browser.contexts()[0].pages()[0];
      await page.goto(`${url}/#/${view}`);
      const { seconds } = await summary;
      ok((await page.locator('.chart').count()) > 0, `the ${view} view drew nothing while the job ran`);
      await page.goto('about:blank');
      return seconds;
    });
  try {
    await browser.newPage();
    const ratios: number[] = [];
    for (let round = 0; round < ROUNDS; round++)
      ratios.push((await secondsWith('board')) / (await secondsWith()));
    const percent = (ratio: number): string => `${(100 * (ratio - 1)).toFixed(1)}%`;
    const spread = `${percent(Math.min(...ratios))} to ${percent(Math.max(...ratios))}`;
    report('more time, with its board open beside it', `${percent(median(ratios))} (${spread})`, 'under 5%');
  } finally {
    await browser.close();
  }
}
