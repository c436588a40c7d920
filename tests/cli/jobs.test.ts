import { spawnSync } from 'node:child_process';
import { appendFileSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { freshet, launch, project, startFreshet, until } from '../support/command.js';
import { folder } from '../support/files.js';
import { HOURLY, hourlyLines, jobFile, linesSoFar, minuteFile, minuteLines } from '../support/jobs.js';

function workplace(files = {}) {
  const dir = folder({ 'job.yaml': jobFile(), 'in.csv': minuteFile(0, 180), ...files });
  const run = (line) => freshet(line.split(' '), { cwd: dir.root });
  return {
    ...dir,
    start: (line) => startFreshet(line.split(' '), { cwd: dir.root }),
    async succeeds(line) {
      const result = await run(line);
      expect(result.code, result.stderr).toBe(0);
      return result;
    },
    async fails(line, message) {
      const { code, stderr } = await run(line);
      expect([code, stderr]).toEqual([1, expect.stringContaining(message)]);
      return stderr.trimEnd().split('\n');
    },
  };
}

const contents = (root) =>
  readdirSync(root, { recursive: true })
    .sort()
    .filter((name) => statSync(`${root}/${name}`).isFile())
    .map((name) => [name, readFileSync(`${root}/${name}`, 'hex')]);

test('rows that cannot be decoded or cast are rejected, and the job goes on', async () => {
  const dir = workplace({
    'in.csv': 'n,text\n1,10\nx,20\n3,thirty\n4,40\n',
    'job.yaml': jobFile('SELECT n, CAST(text AS INT) AS m FROM e', {
      eventTime: undefined,
      schema: 'n int, text string',
    }),
  });
  const { stdout } = await dir.succeeds('replay job.yaml --json --sink rejected=bad.jsonl');
  expect(dir.lines('out.csv')).toEqual(['n,m', '1,10', '4,40']);
  expect(dir.json('bad.jsonl')).toMatchObject([
    { source: 'e', reason: 'undecodable', position: 'in.csv:3' },
    { reason: 'failed', position: 'in.csv:4' },
  ]);
  expect(JSON.parse(stdout)).toMatchObject({ read: { e: 4 }, rejected: { e: 2 }, written: { out: 2 } });
});

test('a replay of unordered history names the way to keep its rows, and sort: true does', async () => {
  const dir = workplace({
    'in.csv': minuteFile(120, 180) + minuteLines(0, 120),
    'sorted.yaml': jobFile(HOURLY, { sort: true }),
  });
  expect((await dir.succeeds('replay job.yaml')).stderr).toMatch(/lateness.*sort: true/s);
  await dir.succeeds('replay sorted.yaml');
  expect(dir.lines('out.csv')).toEqual(hourlyLines(3));
});

test('a sorted replay that is stopped goes on where it was', async () => {
  const dir = workplace({
    'in.csv': minuteFile(600, 1200) + minuteLines(0, 600),
    'job.yaml': jobFile(HOURLY, { sort: true }),
  });
  const paced = dir.start('replay job.yaml --checkpoint state --speed 3600x');
  await until(() => linesSoFar(dir, 'out.csv').length > 1);
  paced.child.kill('SIGINT');
  await paced.ended;
  expect(dir.lines('out.csv').length).toBeLessThan(20);
  await dir.succeeds('replay job.yaml --checkpoint state');
  expect(dir.lines('out.csv')).toEqual(hourlyLines(20));
});

test('run goes on from a replay that was kept open, holds a lock, and stops on Ctrl-C', async () => {
  const dir = workplace({ 'in.csv': minuteFile(0, 90) });
  await dir.succeeds('replay job.yaml --checkpoint state --keep-open');
  expect(dir.lines('out.csv')).toEqual(hourlyLines(1));

  const live = dir.start('run job.yaml --checkpoint state');
  appendFileSync(dir.path('in.csv'), minuteLines(90, 180));
  await until(() => dir.lines('out.csv').length === 3);
  expect(await dir.fails('run job.yaml --checkpoint state', 'is locked by another job')).toHaveLength(1);
  live.child.kill('SIGINT');
  expect(await live.ended).toMatchObject({ code: 0 });
  expect(dir.lines('out.csv')).toEqual(hourlyLines(2));

  await dir.succeeds('replay job.yaml --checkpoint state');
  appendFileSync(dir.path('in.csv'), minuteLines(180, 240));
  await dir.succeeds('replay job.yaml --checkpoint state');
  expect(dir.lines('out.csv')).toEqual(hourlyLines(3));
  await dir.fails('run job.yaml --checkpoint state', 'is sealed');
});

describe('a checkpoint', () => {
  const OPEN = 'replay job.yaml --checkpoint state --keep-open';

  test('is inspected, backed up and restored, and the output is then cut back to it', async () => {
    const dir = workplace({ 'in.csv': minuteFile(0, 90) });
    await dir.succeeds(OPEN);
    expect(JSON.parse((await dir.succeeds('state inspect state --json')).stdout)).toMatchObject({
      sources: [{ name: 'e', records: 90 }],
      states: [{ name: 'out/window', entries: 1 }],
    });
    await dir.fails('state backup state state/copy', 'within the checkpoint');
    await dir.succeeds('state backup state copy');
    appendFileSync(dir.path('in.csv'), minuteLines(90, 181));
    await dir.succeeds(OPEN);
    await dir.succeeds('state restore copy state');
    await dir.fails(OPEN, 'is ahead of the checkpoint');
    await dir.succeeds(`${OPEN} --reset out`);
    expect(dir.lines('out.csv')).toEqual(hourlyLines(3));
  });

  test('that is lost, or whose source has moved, stops the start', async () => {
    const dir = workplace({ 'other.csv': minuteFile(180, 241) });
    await dir.succeeds(OPEN);
    await dir.fails('replay job.yaml --checkpoint fresh', '--reset out');
    await dir.fails(`${OPEN} --source e=other.csv`, '--reset e');
    await dir.succeeds(`${OPEN} --source e=other.csv --reset e`);
    expect(dir.lines('out.csv')).toEqual(hourlyLines(4));
  });

  test('that is damaged or from a newer version is refused, untouched', async () => {
    const dir = workplace();
    await dir.succeeds(OPEN);
    const refused = async (message) => {
      const before = contents(dir.path('state'));
      await dir.fails(OPEN, message);
      expect(contents(dir.path('state'))).toEqual(before);
    };
    const named = (pattern) =>
      dir.path(`state/${contents(dir.path('state')).find(([name]) => pattern.test(name))[0]}`);
    const [header, log] = [named(/\.json$/), named(/\d\.log$/)];
    const text = readFileSync(header, 'utf8');
    writeFileSync(header, JSON.stringify({ ...JSON.parse(text), format: 99 }));
    await refused('from a newer version');
    writeFileSync(header, text);
    const bytes = readFileSync(log);
    bytes[bytes.length >> 1] ^= 0xff;
    writeFileSync(log, bytes);
    await refused('damaged');
    rmSync(log);
    await refused('damaged');
  });
});

test('explain shows the plan, and what a change would keep', async () => {
  const dir = workplace({ 'more.yaml': jobFile(HOURLY.replace('AS total', 'AS total, max(v) AS most')) });
  await dir.succeeds('replay job.yaml --checkpoint state --keep-open');
  expect((await dir.succeeds('explain more.yaml --checkpoint state')).stdout).toMatch(
    /keep +out\/window.*new +out\/window\S*most/s,
  );
});

test('explain shows the fragment, and whether the kernels or DuckDB run each step', async () => {
  const queries = {
    sums: 'SELECT window_start, sum(v) AS total FROM tumble(e, t, INTERVAL 1 HOUR) GROUP BY ALL',
    doubled: 'SELECT k, v * 2 AS twice FROM e WHERE v > 5',
    named: 'SELECT upper(k) AS name FROM e WHERE v > 5',
  };
  const dir = workplace({ 'steps.yaml': jobFile('', {}, { queries, sinks: { doubled: 'doubled.csv' } }) });
  const { stdout } = await dir.succeeds('explain steps.yaml');
  expect(stdout).toContain('  SQL: name  [DuckDB]\n    filter by v  [kernels]\n');
  expect(stdout.slice(stdout.indexOf('fragment')).trimEnd().split('\n')).toEqual([
    'fragment of e, on any thread:',
    '  decode t, k, v  [kernels]',
    '  partial results of an aggregate by windows of 1 hour  [kernels]',
    '  SQL: k, twice  [kernels]',
    '    encode doubled as csv  [kernels]',
    '  filter by v  [kernels]',
  ]);
});

test.runIf(process.platform === 'linux')('a limit on addresses is named, with a way out that works', () => {
  const dir = workplace();
  const limited = (env) =>
    spawnSync(
      'sh',
      [
        '-c',
        'ulimit -v 8000000; exec "$@"',
        'sh',
        process.execPath,
        project('bin/freshet.js'),
        'replay',
        'job.yaml',
      ],
      {
        ...{ cwd: dir.root, encoding: 'utf8', env: { ...process.env, ...env } },
      },
    );
  const { stderr } = limited();
  expect(stderr).toMatch(/^error: .*raise ulimit -v, or set NODE_OPTIONS=\S+\n$/);
  expect(limited({ NODE_OPTIONS: /NODE_OPTIONS=(\S+)/.exec(stderr)[1] }).status).toBe(0);
});

test('a job that cannot write stops with the cause, and resumes with nothing lost', async () => {
  const dir = workplace({
    'in.csv': minuteFile(0, 20_000),
    'job.yaml': jobFile('SELECT v FROM e', {}, { retain: 0 }),
  });
  const command = [
    process.execPath,
    project('bin/freshet.js'),
    'replay',
    'job.yaml',
    '--checkpoint',
    'state',
    '--batch-size',
    '1000',
    '--commit-interval',
    '0',
  ];
  const limited = await launch('sh', ['-c', 'ulimit -f 100; exec "$@"', 'sh', ...command], { cwd: dir.root })
    .ended;
  expect([limited.code, limited.stderr]).toEqual([
    1,
    expect.stringContaining('sink "out": a file has reached the largest size'),
  ]);
  await dir.succeeds('replay job.yaml --checkpoint state');
  expect(dir.lines('out.csv')).toEqual(['v', ...Array.from({ length: 20_000 }, (_, v) => String(v))]);
});
