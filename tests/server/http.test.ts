import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:net';
import { replay, run } from 'freshet';
import { describe, expect, onTestFinished, test } from 'vitest';
import { freshet, launch, until } from '../support/command.js';
import { folder } from '../support/files.js';
import { jobFile, listSource, minuteFile, range } from '../support/jobs.js';
import { needing } from '../support/servers.js';
import { call, events, eventTopology, served, startServing, useService } from '../support/service.js';

describe('a job that is running', () => {
  const service = useService(
    {},
    {
      pairs: `SELECT k || '/é' AS k, v % 2 AS odd, count(*) AS n FROM e GROUP BY ALL`,
      prices: 'SELECT (v / 4)::DECIMAL(6, 2) AS price FROM e',
    },
  );

  test('says how it is, and describes its routes', async () => {
    expect((await service.get('/status')).body).toMatchObject({
      name: 'served',
      state: 'running',
      sources: [{ read: 100 }],
    });
    expect((await service.get('/panels')).body).toEqual([]);
    await until(async () => (await service.get('/history')).body.length > 0, 'a sample');
    expect(await service.get('/readyz')).toMatchObject({ status: 200, body: { state: 'running' } });
    const { paths } = (await service.get('/openapi.json')).body;
    expect(Object.keys(paths)).toEqual(
      expect.arrayContaining([
        '/status',
        '/healthz',
        '/metrics',
        '/sql',
        '/outputs/{name}/stream',
        '/sources/{name}',
      ]),
    );
    expect(paths['/sql'].post.requestBody.content['application/json'].schema.required).toEqual(['query']);
    expect(paths['/outputs/{name}/rows'].get.parameters.map(({ name }) => name)).toEqual(['name']);
    expect(await service.get('/nowhere')).toMatchObject({ status: 404, body: { error: /openapi/ } });
  });

  test('answers SQL, with windows, parameters and a limit', async () => {
    const hourly =
      'SELECT window_start, sum(v) AS total FROM tumble(out, t, INTERVAL 1 HOUR) GROUP BY ALL ORDER BY 1';
    expect((await service.sql(hourly)).body).toEqual({
      columns: [
        { name: 'window_start', type: 'timestamp' },
        { name: 'total', type: 'hugeint' },
      ],
      rows: [
        ['2024-01-01T00:00:00.000Z', 1770],
        ['2024-01-01T01:00:00.000Z', 3180],
      ],
      truncated: false,
    });
    const bound = await service.sql('SELECT n, $text FROM Totals WHERE k = $k', {
      params: { k: 'k0', text: "'; --" },
    });
    expect(bound.body.rows).toEqual([[34, "'; --"]]);
    expect((await service.sql('SELECT v FROM out', { limit: 2 })).body).toMatchObject({
      rows: [[0], [1]],
      truncated: true,
    });
    expect((await service.sql('FROM range(5000)', { limit: 5000 })).body).toMatchObject({
      rows: range(0, 5000).map((n) => [n]),
      truncated: false,
    });
  });

  test('writes each type as JSON without losing digits', async () => {
    const { text } =
      await service.sql(`SELECT 9007199254740993, 0.10::DECIMAL(30, 2), 1.1::FLOAT, 'nan'::DOUBLE,
      TIMESTAMP '1969-12-31 23:59:59.000001', DATE '2024-02-29', {ts: [TIMESTAMP '2024-01-01', NULL]}, MAP {1: 'a"'}, 'hi'::BLOB`);
    expect(text).toContain(
      '[[9007199254740993,0.10,1.1,null,"1969-12-31T23:59:59.000001Z","2024-02-29",{"ts":["2024-01-01T00:00:00.000Z",null]},{"1":"a\\""},"aGk="]]',
    );
  });

  test.each([
    [{ query: 'FROM total' }, 'no table "total" (did you mean "totals"?)'],
    [{ query: 'SELECT totl FROM totals' }, 'no column "totl" (did you mean "total"?)'],
    [{ query: 'SELEC 1' }, 'syntax error'],
    [{ query: '' }, 'expected one statement, found 0'],
    [{ query: 'SELECT k::INT FROM out' }, "'k0'"],
    [{ qurey: 'FROM out' }, 'did you mean "query"'],
  ])('explains what is wrong with %j', async (json, message) => {
    const { status, body } = await call(`${service.url}/sql`, { json });
    expect([status, body.error]).toEqual([400, expect.stringContaining(message)]);
  });

  test('looks rows up by key, or by any columns', async () => {
    expect((await service.get('/outputs/totals/rows/k1')).body).toEqual({ k: 'k1', n: 33, total: 1617 });
    expect((await service.get(`/outputs/pairs/rows/${encodeURIComponent('k0/é')}/1`)).body.n).toBe(17);
    expect((await service.get('/outputs/out/rows?k=k1')).body.rows.map(({ v }) => v)).toEqual(
      range(0, 33).map((n) => 97 - 3 * n),
    );
    for (const time of ['2024-01-01T00:03:00.000Z', '2024-01-01 00:03:00', '2023-12-31T19:03:00-05:00'])
      expect((await service.get(`/outputs/out/rows?t=${encodeURIComponent(time)}`)).body.rows).toMatchObject([
        { v: 3 },
      ]);
    const since = await service.sql('SELECT min(v) FROM out WHERE t >= $at', {
      params: { at: '2024-01-01T02:03:00+02:00' },
    });
    expect(since.body.rows).toEqual([[3]]);
    const paths = [
      "totals/rows/k1' OR '1'='1",
      'none/rows',
      'pairs/rows/k0',
      'out/rows/3',
      'out/rows?v=1.4',
      'out/rows?w=1',
      'out/rows?v=1&v=2',
      'prices/rows?price=0.254',
      'prices/rows?price=254e-3',
    ];
    const answers = await Promise.all(paths.map((path) => service.get(`/outputs/${path}`)));
    expect(answers.map(({ status }) => status)).toEqual([404, 404, ...Array(7).fill(400)]);
    expect((await service.get('/outputs/prices/rows?price=0.2500')).body.rows).toEqual([{ price: 0.25 }]);
  });

  test('counts its rows for Prometheus', async () => {
    const lines = (await service.get('/metrics')).text.split('\n').filter((line) => /^[^#]/.test(line));
    expect(lines).toContain('freshet_source_rows_total{source="e"} 100');
    expect(lines).toContain('freshet_output_rows_total{output="out"} 100');
    expect(lines.filter((line) => !line.startsWith('freshet_'))).toEqual([]);
  });
});

needing('Prometheus', spawnSync('promtool', ['--version']).status !== 0 && 'install promtool')(
  'promtool',
  () => {
    test('accepts the metrics of a job with a model, rejected rows and awkward names', async () => {
      const rows = [...events(0, 50), { t: null, k: 'k0', v: 1 }];
      const stages = [
        { VectorAssembler: { inputCols: ['v'], outputCol: 'features' } },
        { OnlineLogisticRegression: { labelCol: 'high' } },
      ];
      const service = await served(
        eventTopology(rows, {
          'a "b"\\\n': 'SELECT *, v > 20 AS high FROM e',
          scores: { learn: 'a "b"\\\n', stages },
        }),
      );
      await service.written(50);
      let text;
      await until(async () =>
        (text = (await service.get('/metrics')).text).includes('freshet_latency_seconds'),
      );
      expect(text).toContain('freshet_model_learned_total{model="scores"} 50');
      expect(text).toContain('freshet_rejected_rows_total{source="e",reason="no time"} 1');
      expect(await launch('promtool', ['check', 'metrics'], { input: text }).ended).toMatchObject({
        code: 0,
        stderr: '',
      });
    });
  },
);

test('streams each row as it is committed, and says when the job has ended', async () => {
  const rows = events(0, 3);
  const service = await served(eventTopology(rows));
  await service.written(3);
  const [out, totals] = await Promise.all(
    ['out', 'totals'].map((name) => fetch(`${service.url}/outputs/${name}/stream`)),
  );
  expect(out.headers.get('content-type')).toBe('text/event-stream');
  rows.push({ t: new Date(Date.UTC(2024, 0, 1, 0, 2)), k: 'k0\n\ndata: x', v: 5 }, ...events(3, 4));
  await service.written(5);
  expect((await service.sql('SELECT count(*) FROM out')).body.rows).toEqual([[5]]);
  await service.job.stop();

  const read = async (response) =>
    (await response.text()).split('\n\n').filter((event) => /^[^:]/.test(event));
  expect(await read(out)).toEqual([
    'data: {"t":"2024-01-01T00:02:00.000Z","k":"k0\\n\\ndata: x","v":5}',
    'data: {"t":"2024-01-01T00:03:00.000Z","k":"k0","v":3}',
    'event: end\ndata: {}',
  ]);
  expect((await read(totals)).filter((event) => event.includes('"k0"'))).toEqual([
    'data: {"k":"k0","n":1,"total":0,"__diff":-1}',
    'data: {"k":"k0","n":2,"total":3,"__diff":1}',
  ]);
});

test('a query sees each new commit, and the tables of an earlier run', async () => {
  const [rows, checkpoint] = [events(0, 10), folder().path('checkpoint')];
  const first = await served(eventTopology(rows), { checkpoint });
  const counts = 'SELECT (SELECT count(*) FROM out), sum(n) FROM totals';
  for (const total of [10, 20]) {
    rows.push(...events(rows.length, total));
    await until(async () => String((await first.sql(counts)).body.rows) === `${total},${total}`);
  }
  await first.job.stop();
  await expect(first.get('/status')).rejects.toThrow('ECONNREFUSED');
  const second = await served(eventTopology(rows), { checkpoint });
  expect((await second.sql(counts)).body.rows).toEqual([[20, 20]]);
});

test('a table of every type is queried as it was written, when only its end is retained', async () => {
  const columns = `v, v % 3 = 0 AS flag, nullif(k, 'k1') || repeat('é', v) AS text, t, t::DATE AS day, t::TIME AS clock, t::TIMESTAMPTZ AS zoned,
    to_seconds(v) AS span, (v / 8)::DECIMAL(9, 3) AS exact, v::HUGEINT AS huge, v::UTINYINT AS tiny, encode(k) AS bytes,
    CASE WHEN v % 4 > 0 THEN [[k], NULL, []] END AS lists, CASE WHEN v % 5 > 0 THEN {a: v % 2 = 0, b: [v]} END AS nested, MAP {k: v} AS pairs`;
  const service = await served({
    ...eventTopology(events(0, 100), { typed: `SELECT ${columns} FROM e` }),
    retain: { typed: 37 },
  });
  await service.written(100);
  const { body } = await service.sql('FROM typed ORDER BY v');
  expect(body.rows).toHaveLength(37);
  expect(body).toEqual((await service.sql(`SELECT ${columns} FROM out WHERE v >= 63 ORDER BY v`)).body);
});

test('answers while the job is still starting', async () => {
  const dir = folder({ 'in/.keep': '' });
  const service = await served(
    { name: 'waiting', sources: { e: dir.path('in') }, queries: { out: 'FROM e' } },
    { onWarning() {} },
  );
  expect((await service.get('/status')).body.state).toBe('starting');
  expect([(await service.get('/healthz')).status, (await service.get('/readyz')).status]).toEqual([200, 503]);
  expect(await service.sql('FROM out')).toMatchObject({
    status: 409,
    body: { error: expect.stringContaining('starting') },
  });
  dir.write('in/1.csv', 'a\n1\n');
  await until(async () => (await service.get('/readyz')).status === 200);
  await service.written(1);
  expect((await service.sql('FROM out')).body.rows).toEqual([[1]]);
});

test('a caller that asks for a port misses no row, and a failed start frees the port', async () => {
  const job = await replay(eventTopology(events(0, 5)), { port: 0 });
  const seen = [];
  job.output('out').subscribe(({ v }) => seen.push(v));
  await job.done;
  expect(seen).toEqual(range(0, 5));

  let url;
  const broken = {
    name: 'broken',
    sources: { e: listSource([], 'a int') },
    queries: { out: 'SELECT b FROM e' },
  };
  await expect(replay(broken, { port: 0, onListening: ({ http }) => (url = http) })).rejects.toThrow(
    'no column "b"',
  );
  await expect(call(`${url}/status`)).rejects.toThrow('ECONNREFUSED');
  await expect(run(broken, { port: 70_000 })).rejects.toThrow('run: port');
});

describe('the command', () => {
  test.each(['--port', '--pg-port'])(
    'says in one line that %s is in use, and leaves no checkpoint',
    async (flag) => {
      const taken = createServer().listen(0, '127.0.0.1');
      onTestFinished(() => void taken.close());
      await once(taken, 'listening');
      const { port } = taken.address();
      const dir = folder({ 'in.csv': minuteFile(0, 10), 'job.json': jobFile() });
      expect(await freshet(['run', dir.path('job.json'), '--port', '0', flag, `${port}`])).toMatchObject({
        code: 1,
        stderr: `error: port ${port} is in use; choose another with ${flag}, or ${flag} 0 for any that is free\n`,
      });
      expect(existsSync(dir.path('.freshet'))).toBe(false);
    },
  );

  test('keeps serving a finished replay until it is interrupted', async () => {
    const dir = folder({ 'in.csv': minuteFile(0, 120), 'job.json': jobFile() });
    const { url, child, output, ended } = await startServing([
      'replay',
      dir.path('job.json'),
      '--port',
      '0',
      '--keep-serving',
    ]);
    await until(() => output.stderr.includes('still serving'));
    expect((await call(`${url}/sql`, { json: { query: 'FROM out' } })).body.rows).toEqual([
      [0, 1770],
      [1, 5370],
    ]);
    child.kill('SIGINT');
    expect((await ended).code).toBe(0);
  });
});
