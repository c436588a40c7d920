import { execFileSync } from 'node:child_process';
import { writeFile } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { freshet } from '../support/command.js';
import { folder } from '../support/files.js';

const sql = (args, input = '') =>
  freshet(['sql', ...args], { cwd: folder({ 'a.csv': 'name;x\nAnn;1,5\nBo;2\n' }).root, input });

test.each([
  ['csv', 'name,x\nBo,2.0\n'],
  ['jsonl', '{"name":"Bo","x":2.0}\n'],
  ['table', '+----+---+\n|name|x  |\n+----+---+\n|Bo  |2.0|\n+----+---+\n'],
])('prints %s', async (format, text) => {
  const { stdout } = await sql([
    'FROM a WHERE name = $who',
    '--table',
    'a=a.csv',
    '--param',
    'who=Bo',
    '--format',
    format,
  ]);
  expect(stdout).toBe(text);
});

test('reads a table from standard input', async () => {
  expect(
    (await sql(['SELECT sum(n) AS n FROM t', '--table', 't=-', '--format', 'csv'], '{"n":1}\n{"n":2}\n'))
      .stdout,
  ).toBe('n\n3\n');
});

test('takes a list of texts and numbers for nullValue', async () => {
  const query = ['SELECT sum(n) AS n FROM t', '--table', 't=-', '--format', 'csv'];
  const option = ['--option', 'nullValue=["oops", -999.0]'];
  expect((await sql([...query, ...option], 'k,n\na,5\nb,oops\nc,-999.0\nd,7\n')).stdout).toBe('n\n12\n');
});

const withOptions = (...options) =>
  sql(
    [
      'SELECT count(k) AS n FROM t',
      '--table',
      't=-',
      '--format',
      'csv',
      ...options.flatMap((own) => ['--option', own]),
    ],
    'k,n\nunknown,1\ntbd,2\nc,3\n',
  );

test.each([
  ['"tbd"', 2],
  ["'tbd'", 2],
  ["['tbd']", 2],
  [`['tbd', "unknown"]`, 1],
])('takes nullValue=%s', async (value, count) => {
  expect(await withOptions(`nullValue=${value}`)).toMatchObject({ stdout: `n\n${count}\n`, stderr: '' });
});

test.each([
  [['nullValue=unknown', 'nullValue=tbd'], 2, /only its last value.*nullValue=\["a","b"\]/],
  [['sep=;', 'sep=,'], 3, /sep is given more than once/],
  [['nullValue=[unknown,tbd]'], 3, /taken as the one text/],
])('%s gets a warning', async (options, count, warning) => {
  expect(await withOptions(...options)).toMatchObject({
    stdout: `n\n${count}\n`,
    stderr: expect.stringMatching(warning),
  });
});

test("a query that gives DuckDB's reader a pipe is refused", async () => {
  const files = folder();
  execFileSync('mkfifo', [files.path('pipe')]);
  const { stderr } = await freshet(['sql', `FROM read_csv('${files.path('pipe')}')`]);
  expect(stderr).toContain('--table NAME=-');
});

test("a command gets all the rows that DuckDB's reader takes from a pipe", async () => {
  const files = folder();
  execFileSync('mkfifo', [files.path('pipe')]);
  const script = "CREATE TABLE u (n INT); INSERT INTO u (FROM read_csv('pipe')); SELECT sum(n) AS n FROM u";
  const [{ stdout, stderr }] = await Promise.all([
    freshet(['sql', script, '--format', 'csv'], { cwd: files.root }),
    writeFile(files.path('pipe'), 'n\n1\n2\n'),
  ]);
  expect([stdout, stderr]).toEqual(['n\n3\n', expect.stringContaining('reads a pipe')]);
});

test('an option with no table gets a warning', async () => {
  expect((await sql(["FROM 'a.csv'", '--option', 'decimal=.'])).stderr).toContain('--option is ignored');
});

test('prints what it detected, which can be overridden', async () => {
  expect((await sql(['--table', 'a=a.csv', '--detect'])).stdout).toMatch(/;.*double/s);
  expect(
    (
      await sql([
        'SELECT min(x) AS x FROM a',
        '--table',
        'a=a.csv',
        '--option',
        'inferSchema=false',
        '--format',
        'jsonl',
      ])
    ).stdout,
  ).toBe('{"x":"1,5"}\n');
});

test('with no query, it runs the statements that it is fed', async () => {
  const { stdout } = await sql(
    ['--format', 'csv'],
    "CREATE TABLE t (s TEXT);\nINSERT INTO t\nVALUES ('a;b');\nFROM t;\n",
  );
  expect(stdout).toMatch(/s\na;b\n$/);
});

test.each([
  [['FROM a', '--table', 'a=gone.csv'], 'gone.csv'],
  [['SELECT nam FROM a', '--table', 'a=a.csv'], 'did you mean "name"'],
])('%j fails in one line', async (args, message) => {
  const { code, stderr } = await sql(args);
  expect([code, stderr.trimEnd().split('\n')]).toEqual([1, [expect.stringContaining(message)]]);
});
