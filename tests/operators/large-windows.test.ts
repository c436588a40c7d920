import { mkdirSync, readFileSync, readdirSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { replay } from 'freshet';
import { describe, expect, test, vi } from 'vitest';
import { filesUnder } from '../../src/core/files.js';
import { LevelStore } from '../../src/state/level-store.js';
import { freshet } from '../support/command.js';
import { folder, newSession } from '../support/files.js';

// Each hour has 30,000 rows of 9,000 keys, so a batch of 10,000 rows gives its window enough groups to be held as runs.
const ROWS_AN_HOUR = 30_000;
const fileOf = (from, to) =>
  `t,k,v\n${Array.from({ length: to - from }, (_, at) => {
    const n = from + at;
    const time = new Date(Date.UTC(2024, 0, 1) + (n * 3_600_000) / ROWS_AN_HOUR).toISOString();
    return `${time},${n % 1000 ? `key ${(n * 7919) % 9000}` : ''},${n % 13 ? n % 101 : ''}\n`;
  }).join('')}`;
const queryOf = (window, more = '') =>
  `SELECT window_end, k, ${more} count(*) AS n, sum(v) AS total, max(v) AS most FROM ${window} GROUP BY ALL`;
const TUMBLING = 'tumble(e, t, INTERVAL 1 HOUR)';

async function replayed(dir, out, options) {
  const sources = { e: { from: dir.path('in/'), eventTime: 't', lateness: '1 minute' } };
  const topology = { name: 'job', sources, queries: { out }, sinks: { out: dir.path('out.csv') } };
  await (
    await replay(topology, { checkpoint: dir.path('state'), batchSize: 10_000, onWarning() {}, ...options })
  ).done;
}

async function batchAnswer(dir, query) {
  const session = newSession();
  session.read.csv(dir.path('in/*.csv')).createTempView('e');
  await session.sql(`${query} ORDER BY window_end, k NULLS FIRST`).write.csv(dir.path('batch.csv'));
  return dir.lines('batch.csv');
}

describe.each([
  ['tumbling', TUMBLING],
  ['hopping', 'hop(e, t, INTERVAL 25 MINUTE, INTERVAL 1 HOUR)'],
])('%s windows with many groups', (_, window) => {
  test.each([
    ['as they were', {}, {}],
    ['with too little room to hold them', { cacheSize: '3MB' }, { cacheSize: '3MB' }],
    ['with no cache after the restart', {}, { cacheSize: '0' }],
    ['with small batches after the restart', {}, { batchSize: 300 }],
  ])('give the batch answer, in order, across a restart %s', async (_how, first, second) => {
    const dir = folder({ 'in/1.csv': fileOf(0, 48_000) });
    await replayed(dir, queryOf(window), { keepOpen: true, ...first });
    writeFileSync(dir.path('in/2.csv'), fileOf(48_000, 70_000));
    await replayed(dir, queryOf(window), second);
    expect(dir.lines('out.csv')).toEqual(await batchAnswer(dir, queryOf(window)));
  });
});

test.each([
  ['held', {}, {}],
  ['spilled after they were stored by key', { batchSize: 300 }, { cacheSize: '500kB' }],
  ['stored by key after they were spilled', { cacheSize: '500kB' }, { batchSize: 300 }],
])('aggregates that DuckDB merges give the batch answer from runs that are %s', async (_, first, second) => {
  const calls = (order) =>
    `median(v) AS a, count(DISTINCT v) AS b, first(v ${order}) AS c, last(v ${order}) AS d, string_agg(v, ' ' ${order}) AS e, round(stddev(v), 6) AS f,`;
  const dir = folder({ 'in/1.csv': fileOf(0, 12_000) });
  await replayed(dir, queryOf(TUMBLING, calls('')), { keepOpen: true, ...first });
  writeFileSync(dir.path('in/2.csv'), fileOf(12_000, 45_000));
  await replayed(dir, queryOf(TUMBLING, calls('')), second);
  expect(dir.lines('out.csv')).toEqual(await batchAnswer(dir, queryOf(TUMBLING, calls('ORDER BY t'))));
});

test.each(['min(v)', 'median(v)'])(
  '%s, added while a window is held as runs, is null where it missed rows',
  async (added) => {
    const dir = folder({ 'in/1.csv': fileOf(0, 18_000) });
    await replayed(dir, queryOf(TUMBLING), { keepOpen: true });
    writeFileSync(dir.path('in/2.csv'), fileOf(18_000, 40_000));
    await replayed(dir, queryOf(TUMBLING, `${added} AS added,`), { sinks: { out: dir.path('new.csv') } });
    const expected = await batchAnswer(dir, queryOf(TUMBLING, `${added} AS added,`));
    expect(dir.lines('new.csv')).toEqual(
      expected.map((line) => line.replace(/^(2024-01-01 01:00:00,[^,]*,)[^,]*/, '$1')),
    );
  },
);

describe('a window whose runs are spilled', () => {
  // Every batch of 6,000 rows outgrows the buffer, so the day has enough runs for them to be merged while it is open.
  const SPILLING = { cacheSize: '500kB', batchSize: 6000, commitInterval: '0' };
  const queryBy = (keys, more = '') =>
    `SELECT window_end, ${keys} AS k, ${more} count(*) AS n, sum(v) AS total, max(k) AS most FROM tumble(e, t, INTERVAL 1 DAY) GROUP BY 1, 2`;

  test.each([
    ['text', 'k'],
    ['doubles', "CASE v WHEN 1 THEN 'NaN'::DOUBLE WHEN 2 THEN -0e0 ELSE CAST(k[5:] AS DOUBLE) - 4000 END"],
  ])(
    'gives the batch answer by %s, across restarts with small batches between large ones',
    async (_, keys) => {
      const dir = folder({});
      const parts = [
        [60_000, SPILLING],
        [63_000, { batchSize: 300 }],
        [115_000, SPILLING],
        [118_000, { batchSize: 300 }],
        [150_000, SPILLING],
      ];
      mkdirSync(dir.path('in'));
      for (const [at, [to, options]] of parts.entries()) {
        writeFileSync(dir.path(`in/${at}.csv`), fileOf(parts[at - 1]?.[0] ?? 0, to));
        await replayed(dir, queryBy(keys), { ...options, keepOpen: at < parts.length - 1 });
      }
      const unsigned = (lines) => lines.map((line) => line.replace(',-0.0,', ',0.0,'));
      expect(unsigned(dir.lines('out.csv'))).toEqual(unsigned(await batchAnswer(dir, queryBy(keys))));
    },
  );

  test('goes on after a failure while it closes, with an aggregate that was added since it was spilled', async () => {
    const dir = folder({ 'in/1.csv': fileOf(0, 110_000) });
    await replayed(dir, queryBy("k || ' ' || v"), { ...SPILLING, keepOpen: true });
    const changed = queryBy("k || ' ' || v", 'median(v) AS added,');
    const options = { ...SPILLING, sinks: { out: dir.path('new.csv') } };
    const commit = LevelStore.prototype.commit;
    let left = 8;
    const failing = vi.spyOn(LevelStore.prototype, 'commit').mockImplementation(function (changes) {
      return left-- > 0 ? commit.call(this, changes) : Promise.reject(new Error('the power is cut'));
    });
    await expect(replayed(dir, changed, options).finally(() => failing.mockRestore())).rejects.toThrow(
      'power',
    );
    const written = dir.lines('new.csv').length;
    await replayed(dir, changed, options);
    const expected = await batchAnswer(dir, queryBy("k || ' ' || v", 'NULL AS added,'));
    expect(written).toSatisfy((count) => count > 1000 && count < expected.length);
    expect(dir.lines('new.csv')).toEqual(expected);
    expect((await freshet(['state', 'inspect', dir.path('state')])).stdout).toMatch(/\b0 entr/);
  });
});

test.each([
  ['cut short', (path) => truncateSync(path, 100), 'is missing or cut short'],
  ['changed', (path) => writeFileSync(path, readFileSync(path).fill(7, 5000, 5001)), 'fails its checksum'],
])('a run that has been %s stops the job', async (_, spoil, cause) => {
  const dir = folder({ 'in/1.csv': fileOf(0, 18_000) });
  await replayed(dir, queryOf(TUMBLING), { keepOpen: true, cacheSize: '500kB' });
  spoil((await filesUnder(dir.path('state/spilled'))).at(-1));
  await expect(replayed(dir, queryOf(TUMBLING))).rejects.toThrow(new RegExp(`is damaged .*${cause}`));
  await replayed(dir, queryOf(TUMBLING), { reset: ['out/window'] });
  expect(await filesUnder(dir.path('state/spilled'))).toEqual([]);
});

test('a table that LevelDB leaves unfinished when it closes is no damage', async () => {
  const dir = folder({ 'in/1.csv': fileOf(0, 100) });
  const close = LevelStore.prototype.close;
  const closing = vi.spyOn(LevelStore.prototype, 'close').mockImplementation(async function (...given) {
    await close.apply(this, given);
    writeFileSync(dir.path('state/state/000900.ldb'), Buffer.alloc(5000, 7));
  });
  await replayed(dir, queryOf(TUMBLING), { keepOpen: true }).finally(() => closing.mockRestore());
  expect(readFileSync(dir.path('state/state/000900.ldb'))).toHaveLength(5000);
  await replayed(dir, queryOf(TUMBLING));
  expect(dir.lines('out.csv')).toEqual(await batchAnswer(dir, queryOf(TUMBLING)));
});

test.each([
  ['loses its footer', (path) => truncateSync(path, statSync(path).size - 3), 'is not of its right size'],
  ['is missing', (path) => rmSync(path), 'is missing'],
  [
    'has a byte changed',
    (path) => writeFileSync(path, readFileSync(path).fill(7, 20, 21)),
    'fails its checksum',
  ],
])('a table in use that %s is damage', async (_, spoil, message) => {
  const dir = folder({ 'in/1.csv': fileOf(0, 100) });
  // An open writes the log of the last run as a table.
  for (let run = 0; run < 2; run++) await replayed(dir, queryOf(TUMBLING), { keepOpen: true });
  const table = readdirSync(dir.path('state/state')).find((name) => name.endsWith('.ldb'));
  spoil(dir.path(`state/state/${table}`));
  await expect(replayed(dir, queryOf(TUMBLING))).rejects.toThrow(`${table} ${message}`);
});

test('runs count as entries of the state, and are gone when their window closes', async () => {
  const dir = folder({ 'in/1.csv': fileOf(0, 18_000) });
  const entries = async () =>
    Number(/(\d+) entr/.exec((await freshet(['state', 'inspect', dir.path('state')])).stdout)[1]);
  await replayed(dir, queryOf(TUMBLING), { keepOpen: true });
  expect(await entries()).toSatisfy((count) => count > 0 && count < 10);
  await replayed(dir, queryOf(TUMBLING));
  expect(await entries()).toBe(0);
});

test('a checkpoint of format 1 is raised by its first commit, so that an earlier release does not miss its runs', async () => {
  const dir = folder({ 'in/1.csv': fileOf(0, 100) });
  await replayed(dir, queryOf(TUMBLING), { keepOpen: true });
  const header = () => JSON.parse(readFileSync(dir.path('state/checkpoint.json'), 'utf8'));
  writeFileSync(dir.path('state/checkpoint.json'), JSON.stringify({ ...header(), format: 1 }));
  await expect(replayed(dir, 'SELECT k FROM e')).rejects.toThrow('--reset');
  expect(header().format).toBe(1);
  await replayed(dir, queryOf(TUMBLING));
  expect(header().format).toBe(2);
});
