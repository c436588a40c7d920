// Restarts in which a source's name or options, or what a file sink is given, have changed.
import { rmSync } from 'node:fs';
import { loadTopology, replay } from 'freshet';
import { expect, test } from 'vitest';
import { startFreshet, until } from '../support/command.js';
import { folder, newSession, tuples } from '../support/files.js';
import { linesSoFar } from '../support/jobs.js';

/** Gives a function that goes on with a job over `in/`, as it then is. */
function resumable(dir, to) {
  return async (out, { name = 'e', source = {}, ...options } = {}) => {
    const warnings = [];
    const topology = {
      name: 'job',
      sources: { [name]: { from: dir.path('in'), ...source } },
      queries: { out },
      sinks: { out: `${dir.root}/${to}` },
    };
    const all = {
      checkpoint: dir.path('state'),
      keepOpen: true,
      onWarning: (text) => warnings.push(text),
      ...options,
    };
    await (
      await replay(topology, all)
    ).done;
    return warnings.join('\n');
  };
}

const ROWS = { 'in/1.csv': 'k,v\na,1\nb,2\n' };
const SUMS = 'SELECT k, sum(v) AS v FROM e GROUP BY k';

test('a renamed source goes on from its position, and again if it gets its old name back', async () => {
  const dir = folder(ROWS);
  const next = resumable(dir, 'out.csv');
  await next('FROM e');
  dir.write('in/2.csv', 'k,v\nc,3\n');
  expect(await next('FROM f', { name: 'f' })).toContain('goes on from where "e" was');
  await next('FROM e');
  expect(dir.lines('out.csv')).toEqual(['k,v', 'a,1', 'b,2', 'c,3']);
});

test.each([
  ['03/04/2024', { dayFirst: true }, { dayFirst: false }, '2024-03-04'],
  [
    '03/04/2024',
    { dayFirst: true, schema: 'n int, v date' },
    { dayFirst: false, schema: 'n int, v date' },
    '2024-03-04',
  ],
  ['03/04/2024', { dateFormat: 'dd/MM/yyyy' }, { dateFormat: 'MM/dd/yyyy' }, '2024-03-04'],
  ['1,500', { decimal: '.' }, { decimal: ',' }, 1.5],
  ['7', {}, { inferSchema: false }, '7'],
  ['1704067200', {}, { epochUnit: 'v seconds' }, '2024-01-01 00:00:00'],
])('%s is read by the options of the present run: %j, then %j', async (text, before, after, expected) => {
  const dir = folder({ 'in/1.csv': `n;v\n1;${text}\n` });
  const next = resumable(dir, 'out.jsonl');
  await next('SELECT v FROM e', { source: before });
  dir.write('in/2.csv', `n;v\n2;${text}\n`);
  await next('SELECT v FROM e', { source: after });
  expect(dir.json('out.jsonl').map(({ v }) => v)).toEqual([
    expect.not.stringMatching(`^${expected}$`),
    expected,
  ]);
});

test('a change of syntax says that it does not apply to a file that has been begun', async () => {
  const next = resumable(folder(ROWS), 'out.csv');
  await next('FROM e');
  expect(await next('FROM e', { source: { trim: true } })).toContain('trim has changed');
});

test.each([
  [
    'out.parquet',
    'FROM e',
    'SELECT k, v AS amount FROM e',
    'has the column "v", which the output no longer has',
  ],
  ['out.parquet', 'FROM e', 'SELECT k FROM e', 'has the column "v"'],
  ['out.csv', SUMS, SUMS.replace('SELECT k', 'SELECT k AS key'), 'where the output now has "key"'],
  ['out.csv', 'FROM e', SUMS, 'appended rows, and this one updates them'],
  ['out.parquet', 'FROM e', SUMS, 'appended rows, and this one updates them'],
  ['out.parquet', SUMS, 'FROM e', 'updated its rows, and this one appends'],
])('%s, written by %s, refuses %s until it is reset', async (to, before, after, problem) => {
  const dir = folder(ROWS);
  const next = resumable(dir, to);
  await next(before);
  const reset = before === SUMS ? ['out/aggregate'] : [];
  const written = dir.read(to);
  await expect(next(after, { reset })).rejects.toThrow(problem);
  expect(dir.read(to)).toBe(written);
  await next(after, { reset: [...reset, 'out', 'e'] });
  expect(await newSession().read.load(dir.path(to)).count()).toBe(2);
});

test('a Parquet file may gain a column, and is missed if it is removed', async () => {
  const dir = folder(ROWS);
  const next = resumable(dir, 'out.parquet');
  await next('SELECT k FROM e');
  dir.write('in/2.csv', 'k,v\nc,3\n');
  await next('FROM e');
  expect(tuples(await newSession().read.load(dir.path('out.parquet')).collect())).toEqual([
    ['a', null],
    ['b', null],
    ['c', 3],
  ]);
  rmSync(dir.path('out.parquet'));
  await expect(next('FROM e')).rejects.toThrow(/has been removed.* --reset out/);
});

test('a table whose staged rows are gone is refused, with a way out', async () => {
  const dir = folder(ROWS);
  const next = resumable(dir, 'out.csv');
  await next('SELECT k, count(*) FROM e GROUP BY k');
  rmSync(dir.path('state/staged/out'), { recursive: true });
  await expect(next('SELECT k, count(*) FROM e GROUP BY k')).rejects.toThrow(
    /missing or damaged.* --reset out/,
  );
});

test('rows that were staged for a folder at a kill are not written under a renamed column', async () => {
  const dir = folder(ROWS);
  const job = (out) => ({
    name: 'job',
    sources: { e: dir.path('in') },
    queries: { out, seen: 'FROM e' },
    sinks: { out: `${dir.path('out')}/`, seen: dir.path('seen.csv') },
  });
  const checkpoint = dir.path('state');
  const { child, ended } = startFreshet([
    'run',
    dir.write('job.json', JSON.stringify(job('FROM e'))),
    '--checkpoint',
    checkpoint,
  ]);
  await until(() => linesSoFar(dir, 'seen.csv').length === 3);
  child.kill('SIGKILL');
  await ended;
  const loaded = (out) => loadTopology(dir.write('job.json', JSON.stringify(job(out))));
  await expect(replay(await loaded('SELECT k, v AS amount FROM e'), { checkpoint })).rejects.toThrow(
    'is still to get rows',
  );
  await (
    await replay(await loaded('FROM e'), { checkpoint })
  ).done;
  expect(await newSession().read.load(dir.path('out')).count()).toBe(2);
});

test('a sink that has never had a row can be replaced with no reset', async () => {
  const dir = folder({ 'in.csv': 'v\n1\n2\n', blocked: '' });
  const replayTo = async (sink) => {
    const topology = {
      name: 'job',
      sources: { e: dir.path('in.csv') },
      queries: { out: 'FROM e' },
      sinks: { out: dir.path(sink) },
    };
    return (await replay(topology, { checkpoint: dir.path('state'), onWarning() {} })).done;
  };
  await expect(replayTo('blocked/out.csv')).rejects.toThrow('blocked');
  await replayTo('out.csv');
  expect(dir.lines('out.csv')).toEqual(['v', '1', '2']);
});
