// Mistakes in a job that would otherwise give nulls, or nothing, in silence.
import { replay } from 'freshet';
import { TestDriver } from 'freshet/testing';
import { describe, expect, test } from 'vitest';
import { freshet } from '../support/command.js';
import { drive, events, eventSource } from '../support/driver.js';
import { folder, newSession } from '../support/files.js';
import { replayed } from '../support/jobs.js';

async function warningsOf(topology) {
  const warnings = [];
  const driver = await drive(topology, { onWarning: (message) => warnings.push(message) });
  await driver.send('e', events('10:00'));
  await driver.end();
  return warnings;
}

describe('params', () => {
  test('one that nothing reads, and one that is mistyped, are named', async () => {
    const build = ({ e }, { params }) => ({ out: e.filter(`v > ${params.lest ?? 0}`) });
    expect(await warningsOf({ params: { least: 1 }, build })).toEqual([
      'build: no param "lest" (did you mean "least"?), so it is undefined',
      expect.stringContaining('nothing reads the param "least"'),
    ]);
  });

  test('can be cloned and spread', async () => {
    const build = ({ e }, { params }) => ({
      out: e.filter(`v > ${Object.values({ ...structuredClone(params) })}`),
    });
    expect(await warningsOf({ params: { least: 1 }, build })).toEqual([]);
  });

  test('one that a query reads, or that a function reads for each row, is not', async () => {
    const build = ({ e }, { params }) => ({
      late: e.map(({ v }) => ({ v: v * params.scale }), { schema: 'v int' }),
    });
    const queries = { out: 'FROM e WHERE v > $least' };
    expect(await warningsOf({ params: { least: 1, scale: 2 }, queries, build })).toEqual([]);
  });
});

describe("a field that a user's function mistypes", () => {
  const schema = 'total int';
  const STEPS = {
    map: (e, fn) => e.map(fn, { schema }),
    flatMap: (e, fn) => e.flatMap((row) => [fn(row)], { schema }),
    lookup: (e, fn) => e.lookup(async (row) => fn(row), { schema }),
    process: (e, fn) => e.process({ by: 'k', schema, onRow: (row, { emit }) => emit(fn(row)) }),
  };

  test.each(Object.keys(STEPS))('is named in %s', async (step) => {
    const warned = (fn) => warningsOf({ build: ({ e }) => ({ out: STEPS[step](e, fn) }) });
    expect(await warned((row) => ({ total: row.vv }))).toEqual([
      `${step}: its function read a field that is always undefined: no column "vv" (did you mean "v"?)`,
    ]);
    expect(await warned(({ v }) => ({ totl: v }))).toEqual([
      expect.stringContaining('no column "totl" (did you mean "total"?)'),
    ]);
    expect(await warned((row) => ({ ...structuredClone(row), total: JSON.stringify(row).length }))).toEqual(
      [],
    );
  });

  test('is named within a struct or a list', async () => {
    const session = newSession();
    const frame = session.sql('SELECT [{ delay: 1 }] AS legs');
    await frame
      .map(({ legs }) => ({ a: { totl: legs[0].dealy } }), { schema: 'a struct<total:int>' })
      .collect();
    expect(session.warnings.join('\n')).toMatch(/did you mean "delay".*\n.*did you mean "total"/);
  });

  test('is named in batch too', async () => {
    const session = newSession();
    await session
      .sql('SELECT 1 AS delay')
      .map((row) => ({ late: row.dealy > 0 }))
      .collect();
    expect(session.warnings).toEqual([expect.stringContaining('did you mean "delay"')]);
  });
});

test('an option that TestDriver does not have is named', async () => {
  const warnings = [];
  const topology = { name: 'test', sources: { e: eventSource() }, queries: { out: 'FROM e' } };
  const driver = await TestDriver.start(topology, {
    param: {},
    onWarning: (message) => warnings.push(message),
  });
  await driver.restart({ rest: 'e' });
  await driver.stop();
  expect(warnings.join('\n')).toMatch(
    /"param" \(did you mean "params"\?\).*\n.*"rest" \(did you mean "reset"\?\)/,
  );
});

describe('a replay that rejects every row', () => {
  const jobOn = (source, out = 'FROM e') => ({
    name: 'job',
    sources: { e: { from: 'in.csv', ...source } },
    queries: { out },
    sinks: { out: 'out.csv', rejected: 'rejected.jsonl' },
  });

  test.each([
    ['cannot be read', jobOn({ schema: 'n int' }), 'in.csv:2 (undecodable)'],
    [
      'fail in a query',
      jobOn({ schema: 'n string' }, 'SELECT CAST(n AS INT) AS n FROM e'),
      'by out, the first at in.csv:2 (failed)',
    ],
  ])('fails if they %s, and keeps them', async (_, job, cause) => {
    const dir = folder({ 'in.csv': 'n\na\nb\n', 'job.json': JSON.stringify(job) });
    const { code, stderr } = await freshet(['replay', 'job.json'], { cwd: dir.root });
    expect([code, dir.lines('rejected.jsonl').length]).toEqual([1, 2]);
    expect(stderr).toContain('error: source "e": all of its 2 rows were rejected');
    expect(stderr).toContain(cause);
  });

  test('fails again when it is tried again, until its hint is followed', async () => {
    const dir = folder({ 'in.csv': 'n\na\n', 'job.json': JSON.stringify(jobOn({ schema: 'n int' })) });
    const code = async (...args) =>
      (await freshet(['replay', 'job.json', '--checkpoint', ...args], { cwd: dir.root })).code;
    expect([await code('state'), await code('state')]).toEqual([1, 1]);
    dir.write('in.csv', 'n\n1\n');
    expect(await code('other', '--reset', 'out', '--reset', 'rejected')).toBe(0);
  });

  test('from a checkpoint, fails only if it has read many', async () => {
    const dir = folder({ 'in/1.csv': 'n\n1\na\n' });
    const topology = {
      name: 'job',
      sources: { e: { from: dir.path('in'), schema: 'n int' } },
      queries: { out: 'FROM e' },
    };
    const next = async () =>
      (await replay(topology, { checkpoint: dir.path('state'), keepOpen: true, onWarning() {} })).done;
    await next();
    dir.write('in/2.csv', 'n\nb\n');
    expect((await next()).rejected).toEqual({ e: 1 });
    dir.write('in/3.csv', `n\n${'c\n'.repeat(100)}`);
    await expect(next()).rejects.toThrow('all of its 100 rows were rejected');
  });
});

test('two sources that share one object are still two sources', async () => {
  const source = eventSource();
  const driver = await drive({ sources: { e: source, f: source }, queries: { out: 'SELECT v FROM e' } });
  driver.queue('f', events('10:00 a 2'));
  await driver.send('e', events('10:00 a 1'));
  expect(driver.read('out')).toEqual([{ v: 1 }]);
});

test('a replay that kept its checkpoint open and rejected every row fails again, until it reads a sound one', async () => {
  const dir = folder({ 'in.csv': 'v\na\nb\n' });
  const again = () =>
    replayed(
      { from: dir.path('in.csv'), schema: 'v int' },
      { checkpoint: dir.path('state'), keepOpen: true },
    );
  for (let run = 0; run < 2; run++) await expect(again()).rejects.toThrow('replay it again');
  dir.write('in.csv', 'v\na\nb\n1\n');
  expect((await again()).rows).toEqual([{ v: 1 }]);
  expect((await again()).rows).toEqual([]);
});

test('a changed time zone gets a warning', async () => {
  const dir = folder({ 'in.csv': 't\n2024-01-01 10:00\n' });
  const read = (timezone) =>
    replayed({ from: dir.path('in.csv'), timezone }, { checkpoint: dir.path('state'), keepOpen: true });
  await read(undefined);
  expect((await read('America/New_York')).warnings).toEqual([
    expect.stringContaining('timezone has changed'),
  ]);
});
