import { appendFileSync, truncateSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { replay, run } from 'freshet';
import { FeatureHasher, OnlineLogisticRegression, Pipeline } from 'freshet/ml';
import { expect, onTestFinished, test } from 'vitest';
import { until } from '../support/command.js';
import { folder } from '../support/files.js';
import { HOURLY, hourlyLines, linesSoFar, minuteFile, minuteLines, range } from '../support/jobs.js';

/** The worker threads that start from now on, with the number of results that each has sent. */
function workersStarted(onResult = () => {}) {
  const seen = [];
  const listen = (worker) => {
    const own = seen[seen.push({ results: 0 }) - 1];
    worker.on('message', (result) => result && onResult(worker, ++own.results, result));
  };
  process.on('worker', listen);
  onTestFinished(() => void process.off('worker', listen));
  return seen;
}

const jobIn = (dir, out, from = 'in.csv') => ({
  name: 'job',
  sources: { e: { from: dir.path(from), eventTime: 't' } },
  queries: { out },
  sinks: { out: dir.path('out.csv'), rejected: dir.path('rejected.csv') },
});
const finish = async (topology, options) => (await replay(topology, { onWarning() {}, ...options })).done;

test.each([
  [1, 0],
  [3, 2],
])('with workerThreads %i, %i workers share the slices', async (workerThreads, count) => {
  const [dir, workers] = [folder({ 'in.csv': minuteFile(0, 24 * 60) }), workersStarted()];
  await finish(jobIn(dir, HOURLY), { workerThreads, batchSize: 50 });
  expect(dir.lines('out.csv')).toEqual(hourlyLines(24));
  expect(workers.map(({ results }) => results > 0)).toEqual(Array(count).fill(true));
});

test('an idle worker encodes the output of a slower step, unless the kernels lack a value', async () => {
  const numbers = Array.from({ length: 200_000 }, (_, n) => n);
  const dir = folder({ 'in.csv': `k,v\n${numbers.map((n) => `"k,${n % 7}",${n}\n`).join('')}` });
  let encoded = 0;
  workersStarted((_worker, _count, { branches }) => branches?.[0]?.encoded && encoded++);
  const wide = `CASE WHEN v % 40000 = 0 THEN '${'9'.repeat(25)}' ELSE v::VARCHAR END::DECIMAL(30, 0)`;
  const job = jobIn(dir, `SELECT upper(k) AS k, nullif(v % 3, 0) AS m, ${wide} AS d FROM e`);
  delete job.sources.e.eventTime;
  await finish(job, { workerThreads: 2, batchSize: 5000 });
  expect(dir.lines('out.csv').slice(1)).toEqual(
    numbers.map((n) => `"K,${n % 7}",${n % 3 || ''},${n % 40_000 === 0 ? '9'.repeat(25) : n}`),
  );
  expect(encoded).toBeGreaterThan(0);
});

test('a worker hashes, scales and learns, between steps taken here, with the scores of one thread', async () => {
  const lines = range(0, 150_000).map(
    (n) => `${new Date(1e12 + 1000 * n).toISOString()},k${n % 37},${n % 11 || ''},${+(n % 37 < n % 11)}`,
  );
  const dir = folder({ 'in.csv': ['t,k,v,y', ...lines, ''].join('\n') });
  const model = (learningRate) =>
    new Pipeline([
      new FeatureHasher({ inputCols: ['k', 'v'] }),
      new OnlineLogisticRegression({ labelCol: 'y', learningRate }),
    ]);
  const scores = async (options) => {
    const topology = {
      name: 'job',
      sources: { e: { from: dir.path('in.csv'), eventTime: 't' } },
      // Versions end a few labels after a batch does, and so few are learned a row at a time.
      build: ({ e }) => ({
        out: e.learn(model(0.1), {
          name: 'model',
          challengers: { slow: model(0.01) },
          versions: { every: 10_003 },
        }),
      }),
      sinks: { out: dir.path('out.csv') },
    };
    await finish(topology, options);
    return dir.lines('out.csv');
  };
  let runs = 0;
  workersStarted((_worker, _count, result) => (runs += Array.isArray(result)));
  const shared = await scores({ workerThreads: 2, batchSize: 10_000 });
  expect(runs).toBeGreaterThan(0);
  expect(shared).toEqual(await scores({ workerThreads: 1, batchSize: 777 }));
});

test('a live job that keeps up starts no worker', async () => {
  const [dir, workers] = [folder({ 'in.csv': minuteFile(0, 70) }), workersStarted()];
  const job = await run(jobIn(dir, HOURLY), { workerThreads: 2, checkpoint: dir.path('state') });
  onTestFinished(() => job.stop());
  await until(() => linesSoFar(dir, 'out.csv').length === 2, 'the first hour');
  appendFileSync(dir.path('in.csv'), minuteLines(70, 130));
  await until(() => linesSoFar(dir, 'out.csv').length === 3, 'the second hour');
  expect(workers).toEqual([]);
});

test('a worker that dies stops the job, and a restart loses nothing', async () => {
  const dir = folder({ 'in.csv': minuteFile(0, 24 * 60) });
  const options = { workerThreads: 2, batchSize: 10, commitInterval: '0', checkpoint: dir.path('state') };
  let isFirstRun = true;
  workersStarted((worker, results) => isFirstRun && results === 20 && worker.terminate());
  await expect(finish(jobIn(dir, HOURLY), options)).rejects.toThrow(
    /a worker thread stopped.*start the job again/,
  );
  isFirstRun = false;
  const { read } = await finish(jobIn(dir, HOURLY), options);
  expect(read.e).toBeLessThan(24 * 60);
  expect(dir.lines('out.csv')).toEqual(hourlyLines(24));
});

// Slices of this size are read by the threads that decode them, and most of their cuts fall inside quotes.
test.each(['in.csv', 'in.csv.gz'])('large slices of %s keep their records and their lines', async (name) => {
  const count = 60_000;
  const isBad = (n) => n % 7001 === 7000;
  const timeOf = (n) => new Date(Date.UTC(2024, 0, 1) + 1000 * n).toISOString();
  const recordOf = (n) => `${timeOf(n)},"${n < count / 2 ? 'a\nb\n' : 'a b '}${n}",${isBad(n) ? 'x' : n}`;
  const numbers = Array.from({ length: count }, (_, n) => n);
  const text = `t,note,v\n${numbers.map(recordOf).join('\n')}`;
  const dir = folder({ [name]: name.endsWith('.gz') ? gzipSync(text) : text });
  const job = jobIn(dir, 'SELECT v, length(note) AS size FROM e WHERE v % 2 = 0', name);
  job.sources.e.schema = 't timestamp, note string, v int';
  job.sinks.rejected = dir.path('rejected.jsonl');
  await finish(job, { workerThreads: 3, batchSize: 4000 });

  const kept = numbers.filter((n) => n % 2 === 0 && !isBad(n));
  expect(dir.lines('out.csv').slice(1)).toEqual(kept.map((n) => `${n},${4 + String(n).length}`));
  const lineOf = (n) => 2 + n + 2 * Math.min(n, count / 2);
  expect(dir.lines('rejected.jsonl').map((line) => JSON.parse(line))).toMatchObject(
    numbers.filter(isBad).map((n) => ({ position: `${name}:${lineOf(n)}`, reason: 'undecodable' })),
  );
});

test('a file that is cut short while its slices are read ahead stops a replay', async () => {
  const dir = folder({ 'in.csv': minuteFile(0, 100_000) });
  const kept = minuteFile(0, 60_000).length;
  workersStarted((_, results) => results === 1 && truncateSync(dir.path('in.csv'), kept));
  const replaying = finish(jobIn(dir, 'SELECT v FROM e'), { workerThreads: 2, batchSize: 2000 });
  await expect(replaying).rejects.toThrow(/in\.csv was truncated or rewritten while it was read/);
});
