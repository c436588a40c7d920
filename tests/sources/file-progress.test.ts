import { readdirSync, renameSync, rmSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { replay, run } from 'freshet';
import { describe, expect, test } from 'vitest';
import { until } from '../support/command.js';
import { folder } from '../support/files.js';
import { range, watched } from '../support/jobs.js';

const textOf = (n) => `n,t\n${n},2024-01-01 00:00:00\n`;
const filesOf = (from, to) => Object.fromEntries(range(from, to).map((n) => [`in/${n}.csv`, textOf(n)]));
const start = (how, dir, { name = 'e', sort = false, ...options } = {}) =>
  watched(
    how,
    {
      sources: { [name]: { from: dir.path('in/'), eventTime: 't', sort } },
      queries: { out: `SELECT n FROM ${name}` },
    },
    { checkpoint: dir.path('state'), ...options },
  );

test('the commit of one new file does not write the progress of the others', async () => {
  const count = 500;
  const dir = folder(filesOf(0, count));
  // A file's progress changes once more when it is found to be finished, which an old one is from the start.
  for (const n of range(0, count)) utimesSync(dir.path(`in/${n}.csv`), n + 1, n + 1);
  const { job } = await start(run, dir);
  const level = dir.path('state/state');
  const logBytes = () =>
    readdirSync(level)
      .filter((name) => name.endsWith('.log'))
      .reduce((total, name) => total + statSync(join(level, name)).size, 0);
  const add = async (n) => {
    renameSync(dir.write('next', textOf(n)), dir.path(`in/${n}.csv`));
    await until(() => job.summary().written.out === n + 1);
  };
  await until(() => job.summary().written.out === count);
  await add(count);
  const before = logBytes();
  await add(count + 1);
  // The digests of the files alone have 16 bytes each.
  expect(logBytes() - before).toSatisfy((bytes) => bytes > 0 && bytes < 16 * count);
});

test('the progress of files is kept or dropped through a new name, sorting, deleted files and a reset', async () => {
  const dir = folder(filesOf(0, 3));
  const read = async (options = {}) => {
    const { job, rows } = await start(replay, dir, { keepOpen: true, ...options });
    await job.done;
    return rows.map(({ n }) => n);
  };
  const add = (n) => dir.write(`in/${n}.csv`, textOf(n));
  expect(await read()).toEqual([0, 1, 2]);
  for (const [n, options] of [
    [3, { name: 'f' }],
    [4, { name: 'f', sort: true }],
    [5, { name: 'f' }],
    [6, {}],
  ]) {
    add(n);
    expect([await read(options), await read(options)]).toEqual([[n], []]);
  }

  // A file that is gone is forgotten, so the same one is read again if it comes back.
  rmSync(dir.path('in/1.csv'));
  expect(await read()).toEqual([]);
  add(1);
  expect(await read()).toEqual([1]);

  rmSync(dir.path('in/2.csv'));
  expect(await read({ reset: 'e' })).toEqual([0, 1, 3, 4, 5, 6]);
  add(2);
  expect(await read()).toEqual([2]);
});

test('a start that finds none of the files that were read says that they are forgotten', async () => {
  const dir = folder(filesOf(0, 2));
  const warnings = [];
  const replayed = async () => {
    const job = { name: 'job', sources: { e: dir.path('in/') }, queries: { out: 'SELECT n FROM e' } };
    const options = {
      checkpoint: dir.path('state'),
      keepOpen: true,
      onWarning: (text) => warnings.push(text),
    };
    await (
      await replay(job, options)
    ).done;
  };
  await replayed();
  rmSync(dir.path('in/0.csv'));
  await replayed();
  expect(warnings).toEqual([]);
  rmSync(dir.path('in/1.csv'));
  await replayed();
  expect(warnings).toEqual([expect.stringContaining('any that comes back is read again')]);
});

describe('a large file that has grown between runs', () => {
  const ROWS = 100_000;
  const textUpTo = (count, [from, to] = [0, 0]) =>
    `n,t\n${range(0, count)
      .map((n) => `${n},${n >= from && n < to ? 2025 : 2024}-01-01\n`)
      .join('')}`;

  /** The number of rows that a second run reads after `change`, and its warnings. */
  async function after(change) {
    const dir = folder({ 'in/a.csv': textUpTo(ROWS) });
    const read = async () => {
      const warnings = [];
      const job = await replay(
        {
          name: 'test',
          sources: { e: { from: dir.path('in/') } },
          queries: { out: 'FROM e' },
          sinks: { out: dir.path('out/') },
        },
        { checkpoint: dir.path('state'), keepOpen: true, onWarning: (message) => warnings.push(message) },
      );
      let count = 0;
      job.output('out').subscribe(() => count++);
      await job.done;
      return { count, warnings };
    };
    await read();
    change(dir);
    return read();
  }

  test('is read from where it ended', async () => {
    expect(await after((dir) => dir.write('in/a.csv', textUpTo(ROWS + 1)))).toEqual({
      count: 1,
      warnings: [],
    });
  });

  test('is read from its start if a fiftieth of it was edited in place', async () => {
    const text = textUpTo(ROWS + 1, [30_000, 32_000]);
    expect(await after((dir) => dir.write('in/a.csv', text))).toEqual({
      count: ROWS + 1,
      warnings: [expect.stringContaining('is read from its start')],
    });
  });

  test('gets a warning if an editor saved it anew, however small the edit', async () => {
    const text = textUpTo(ROWS + 1, [1000, 1001]);
    expect(await after((dir) => renameSync(dir.write('next', text), dir.path('in/a.csv')))).toEqual({
      count: 1,
      warnings: [expect.stringContaining('has been replaced by a longer file')],
    });
  });
});
