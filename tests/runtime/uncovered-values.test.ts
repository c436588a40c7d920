import { replay } from 'freshet';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Connection } from '../../src/sql/duckdb/connection.js';
import { folder, newSession } from '../support/files.js';
import { range } from '../support/jobs.js';

// One row in a hundred divides by zero, and one in five hundred overflows. The last is late.
const rows = range(0, 3000).map((n) => ({
  t: new Date(Date.UTC(2024, 0, 1, 0, n === 2999 ? 0 : n)).toISOString(),
  ...{ n, a: n % 500 === 7 ? 2 ** 30 : n, b: n % 100 === 99 ? 0 : 4 },
}));
const SCHEMA = 't timestamp, n int, a int, b int';
const overflowing = range(0, 6).map((at) => `in.csv:${500 * at + 9} failed`);

test.each([
  ['SELECT n, a / b AS ratio, a * 2 AS twice FROM e WHERE a / b > 10', overflowing],
  [
    'SELECT n, window_start, a / b AS ratio FROM hop(e, t, INTERVAL 1 HOUR, INTERVAL 2 HOUR) WHERE a * 2 > 5',
    overflowing,
  ],
  [
    'SELECT window_start, b, max(a / b) AS most, sum(a * 2) AS total FROM tumble(e, t, INTERVAL 1 HOUR) GROUP BY ALL',
    [...overflowing, 'in.csv:3001 late'],
  ],
  // Only the sum of the six large values passes 64 bits, both within a batch and when the batches are merged.
  [
    `SELECT window_start, a, sum(a::BIGINT * 8000000000) AS total FROM tumble(e, t, INTERVAL 1000 DAY) GROUP BY ALL`,
    [],
  ],
])('DuckDB sees only the rows whose values the kernels leave to it: %s', async (out, rejected) => {
  const dir = folder({ 'in.csv': `t,n,a,b\n${rows.map((row) => `${Object.values(row)}\n`).join('')}` });
  const sound = rows.filter(({ n }) => !rejected.some((line) => line.startsWith(`in.csv:${n + 2} `)));
  const session = newSession();
  await session.createDataFrame(sound, SCHEMA).createOrReplaceTempView('e');
  await session.sql(`${out} ORDER BY 1, 2`).write.csv(dir.path('batch.csv'));

  const appends = vi.spyOn(Connection.prototype, 'append');
  onTestFinished(() => appends.mockRestore());
  const job = {
    name: 'job',
    sources: { e: { from: dir.path('in.csv'), schema: SCHEMA, eventTime: 't' } },
    queries: { out },
    sinks: { out: dir.path('out.csv'), rejected: dir.path('rejected.jsonl') },
  };
  await (
    await replay(job, { batchSize: 1000, workerThreads: 2, onWarning() {} })
  ).done;
  expect(dir.lines('out.csv')).toEqual(dir.lines('batch.csv'));
  expect(dir.json('rejected.jsonl').map(({ position, reason }) => `${position} ${reason}`)).toEqual(rejected);
  const largest = Math.max(...appends.mock.calls.map(([, batch]) => batch.numRows));
  expect(largest).toBeGreaterThan(0);
  expect(largest).toBeLessThan(20);
});
