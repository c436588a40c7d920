import { once } from 'node:events';
import { existsSync, readdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { loadTopology, replay } from 'freshet';
import { describe, expect, test } from 'vitest';
import { freshet, launch, project, startFreshet, until } from '../support/command.js';
import { folder } from '../support/files.js';
import { HOURLY, jobFile, linesSoFar, minuteFile } from '../support/jobs.js';

const workplace = (files = {}) => folder({ 'job.yaml': jobFile(), 'in.csv': minuteFile(0, 180), ...files });

async function closedPort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

describe('the command', () => {
  test.each([
    ['job.yaml', 2, '--help'],
    ['replay job.yaml --sinks out=x.csv', 2, 'Did you mean --sink?'],
    ['replay job.yaml --commit-interval 5', 2, /--commit-interval.*like "10 minutes"/],
    ['replay job.yaml --cache-size 64', 2, /--cache-size.*like "500MB"/],
    ['replay job.yaml --sink ot=x.csv', 1, 'did you mean "out"'],
    ['replay in.csv', 1, 'use "freshet sql"'],
    ['sql in.csv', 1, `"FROM 'in.csv'"`],
    ['sql --detect', 1, 'needs --table'],
    ['state nope', 1, 'there is no checkpoint in nope'],
    ['serve in.csv --port 0', 1, 'not a saved Freshet model'],
  ])('freshet %s', async (line, status, wayOut) => {
    const { code, stdout, stderr } = await freshet(line.split(' '), { cwd: workplace().root });
    expect(stderr).toMatch(wayOut);
    expect(stderr).toMatch(status === 1 ? /^error: .*\n$/ : /^error: .*\n(\(.*\n)+$/);
    expect([code, stdout]).toEqual([status, '']);
  });

  const long = { 'job.yaml': jobFile('FROM e'), 'in.csv': minuteFile(0, 20_000) };
  const inShell = (line, { root }) =>
    launch(
      'bash',
      ['-o', 'pipefail', '-c', `"$0" "$1" ${line}`, process.execPath, project('bin/freshet.js')],
      {
        cwd: root,
      },
    ).ended;

  test.for([
    [`sql "FROM 'in.csv'" --format csv | head -1`, 0, /^$/],
    ['replay job.yaml --sink out=console | head -1', 1, /^error: .*standard output was closed.*to a file\n$/],
    [`sql "FROM 'in.csv'" > /dev/full`, 1, /^error: standard output: the disk is full.*\n$/],
    ['replay job.yaml --sink out=console > /dev/full', 1, /^error: .*the disk is full.*\n$/],
  ])('freshet %s', async ([line, status, message], { skip }) => {
    if (line.includes('/dev/full') && !existsSync('/dev/full')) skip('this system has no /dev/full');
    const { code, stderr } = await inShell(line, workplace(long));
    expect([code, stderr]).toEqual([status, expect.stringMatching(message)]);
  });

  test('a job whose log is closed goes on', async () => {
    const dir = workplace({ ...long, 'in.csv': `${long['in.csv']}not,a,row,at,all\n` });
    const { child, ended } = startFreshet(['replay', 'job.yaml'], { cwd: dir.root });
    child.stderr.destroy();
    expect([(await ended).code, dir.lines('out.csv').length]).toEqual([0, 20_001]);
  });

  test('one interruption that arrives twice still stops a job in good order', async () => {
    const dir = workplace();
    const { child, ended } = startFreshet(['run', 'job.yaml'], { cwd: dir.root });
    await until(() => linesSoFar(dir, 'out.csv').length > 1, 'a window');
    child.kill('SIGINT');
    child.kill('SIGTERM');
    expect(await ended).toMatchObject({ code: 0, stdout: expect.stringContaining('written') });
  });
});

// The command prints any FreshetError as one line, so these need no process of their own.
async function expectRefusal(work, wayOut) {
  const error = await work().then(
    () => expect.unreachable(),
    (thrown) => thrown,
  );
  expect(error.message).toMatch(wayOut);
  expect([error.name, error.message]).toEqual(['FreshetError', expect.stringMatching(/^.{1,300}$/)]);
}

describe('a topology', () => {
  const source = (options) => jobFile(HOURLY, options);
  const sink = (out) => jobFile(HOURLY, {}, { sinks: { out } });

  test.each([
    ['did you mean "eventTime"', source({ event_time: 't' })],
    ['eventTime: no column "tt" (did you mean "t"?)', source({ eventTime: 'tt' })],
    ['is of type string, and not a time', source({ eventTime: 'k' })],
    ['give the source an eventTime', source({ eventTime: undefined })],
    ['sources.e.lateness: 10 is not a duration', source({ lateness: 10 })],
    ['no such file or folder', source({ from: 'gone.csv' })],
    ['matches no file', source({ from: '*.json' })],
    ['did you mean "string"', source({ schema: { t: 'timestamp', k: 'strng' } })],
    ['JSON records must be objects', source({ format: 'json' })],
    ['like "America/New_York"', source({ timezone: 'Mars' })],
    ['like kafka://localhost:9092/TOPIC', source({ from: 'kafka://127.0.0.1' })],
    ['give the path alone', source({ from: 'file://data/in.csv' })],
    ['kafak:// addresses cannot be used', sink('kafak://127.0.0.1/out')],
    ['end its name with .csv', sink('out.cvs')],
    ['which "e" reads; write somewhere else', sink('in.csv')],
    ['a file is in the way', sink('job.yaml/out.csv')],
    ['did you mean "sinks"', jobFile(HOURLY, {}, { sink: {} })],
    ['no column "vv"', jobFile('SELECT vv FROM e')],
    ['did you mean "sum"', jobFile('SELECT summ(v) FROM e')],
    ['like INTERVAL 1 HOUR', jobFile(HOURLY.replace('INTERVAL 1 HOUR', '60'))],
    ['write tumble(table, time, size)', jobFile(HOURLY.replace('e, t,', 'e,'))],
    ['drop the ORDER BY', jobFile('FROM e ORDER BY v')],
    ['use QUALIFY', jobFile('FROM e LIMIT 5')],
    ['Tabs are not allowed as indentation at line 2', 'sources:\n\te: in.csv'],
    ['no-break spaces', 'name:\u00a0job\nsources: {}'],
    ['save it again', Buffer.from(jobFile("SELECT 'café' FROM e"), 'latin1')],
    ['did you mean "sources"', 'name: job\rsource: in.csv\r'],
    ['in quotes', 'sources:\n  e: *.csv'],
    ['in quotes', "queries:\n  out: SELECT {'a': v} FROM e"],
  ])('is told: %s', (wayOut, text) =>
    expectRefusal(async () => {
      const topology = await loadTopology(workplace({ 'job.yaml': text }).path('job.yaml'));
      return (await replay(topology)).done;
    }, wayOut),
  );
});

describe('a program', () => {
  const started = (change, options) => (path) =>
    replay({ name: 'job', sources: { e: path }, queries: { out: 'FROM e' }, ...change }, options);
  const given = (options) => started({}, options);

  test.each([
    ['pass await loadTopology(path)', () => replay('job.yaml')],
    ['await it first', () => replay(Promise.resolve({}))],
    ['expected the path of a file', () => loadTopology()],
    ['did you mean "batchSize"', given({ batchsize: 1 })],
    ['sinks.out: expected a path', given({ sinks: { out: null } })],
    ['sources.e: expected a path', given({ sources: { e: 5 } })],
    ['declare it, with its default, under params', given({ params: { rate: 1 } })],
    ['"ee" (did you mean "e"?)', started({ build: ({ ee }) => ({ all: ee.select('k') }) })],
    ['no model "m"', started({ build: ({ e }, { models }) => ({ all: models.m.transform(e) }) })],
    ['must return its outputs by name', started({ build: ({ e }) => e })],
    [
      '{ rows, position }',
      started({ sources: { e: { from: { id: 'own', read: () => [{}] }, schema: 'a int' } } }),
    ],
  ])('is told: %s', (wayOut, start) =>
    expectRefusal(async () => (await start(workplace().path('in.csv'))).done, wayOut),
  );

  test('is told when a second replay takes over its file, which that one then writes whole', async () => {
    const dir = workplace();
    const sinks = { out: dir.path('out.csv') };
    let release;
    const held = new Promise((resolve) => (release = resolve));
    const read = async ({ position = 0 }) => {
      if (position === 1)
        return linesSoFar(dir, 'out.csv').length > 1 ? held : { rows: [{ v: 0 }], position };
      return position === 0 ? { rows: [{ v: 0 }], position: 1 } : undefined;
    };
    const first = await started(
      { sources: { e: { from: { id: 'slow', read }, schema: 'v int' } } },
      { sinks, commitInterval: '0' },
    )();
    first.done.catch(() => {});
    await until(() => linesSoFar(dir, 'out.csv').length > 1, 'a row');
    await (
      await given({ sinks })(dir.path('in.csv'))
    ).done;
    release({ rows: [{ v: 1 }], position: 2 });
    await expectRefusal(() => first.done, 'taken over');
    expect(dir.lines('out.csv')).toHaveLength(181);
  });

  // Each is tried for some seconds, so they wait together.
  test('is told of a database that is down, and not of its password', async () => {
    const [path, at] = [workplace().path('in.csv'), `127.0.0.1:${await closedPort()}`];
    const address = (scheme) => `${scheme}://me:secret@${at}/db?table=t`;
    const starts = [
      given({ sinks: { out: address('postgres') } }),
      ...['postgres', 'mysql'].map((scheme) => started({ tables: { t: address(scheme) } })),
    ];
    const wayOut = /^(?!.*secret).*cannot reach .*connection refused.*check its address/;
    await Promise.all(starts.map((start) => expectRefusal(async () => (await start(path)).done, wayOut)));
  });
});

test('a query that is interrupted leaves no temporary files', async () => {
  const [dir, temp] = [folder({ 'a.csv': 'n\n1\n' }), folder()];
  const script = 'FROM t; SELECT sum(hash(range)) FROM range(1000000000000)';
  const { child, output, ended } = startFreshet(['sql', script, '--table', `t=${dir.path('a.csv')}`], {
    env: { TMPDIR: temp.path('') },
  });
  await until(() => output.stdout !== '');
  expect(readdirSync(temp.path(''))).toHaveLength(1);
  child.kill('SIGINT');
  expect((await ended).signal).toBe('SIGINT');
  expect(readdirSync(temp.path(''))).toEqual([]);
});
