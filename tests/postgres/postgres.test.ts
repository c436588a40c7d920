import { setTimeout as sleep } from 'node:timers/promises';
import { replay, run } from 'freshet';
import { expect, test } from 'vitest';
import { freshet, startFreshet, until } from '../support/command.js';
import { folder, newSession, textsUnder } from '../support/files.js';
import { listSource, range, replayed, watched } from '../support/jobs.js';
import { ownershipTests } from '../support/ownership.js';
import { usePostgres, withPostgres } from '../support/postgres.js';
import { seeded } from '../support/random.js';

withPostgres('Postgres', () => {
  const postgres = usePostgres();
  const { sql, url, name } = postgres;

  test('a sink makes its table, and every value arrives as it was', async () => {
    const table = name();
    const query = String.raw`SELECT s AS "odd ""name""; --", 9007199254740993 AS big, 0.1::DOUBLE + 0.2 AS d, 'inf'::FLOAT AS f, 1.50 AS m, true AS yes,
      TIMESTAMP '2024-01-02 03:04:05.000006' AS t, TIMESTAMPTZ '2024-01-02 03:00:00+02' AS z, DATE '2024-01-02' AS day, INTERVAL 90 MINUTE AS span,
      '\x00\xFF'::BLOB AS b, {'a': [s]} AS nested, NULL::INT AS nothing FROM e`;
    const text = 'a\tb\nc\r\\N \\. \'é"';
    const { rejected } = await replayed(listSource([[text], ['nul\0']], 's string'), {
      query,
      sink: url(table),
    });
    const [row, ...others] = await sql(`TABLE ${table}`);
    expect([others, row.with(11, JSON.parse(row[11]))]).toEqual([
      [],
      [
        text,
        '9007199254740993',
        '0.30000000000000004',
        'Infinity',
        '1.50',
        't',
        '2024-01-02 03:04:05.000006',
        '2024-01-02 01:00:00+00',
        '2024-01-02',
        '01:30:00',
        '\\x00ff',
        { a: [text] },
        null,
      ],
    ]);
    expect(rejected).toMatchObject([{ position: 'list:2', detail: expect.stringContaining('NUL') }]);
    expect(await sql(`SELECT count(*) FROM freshet_commits WHERE target = '${table}'`)).toEqual([['0']]);
  });

  test('NaN and infinity inside a nested value arrive as Postgres itself puts them into JSON', async () => {
    const table = name();
    const text = String.raw`'NaN \", Infinity\'`;
    const query = `SELECT {'xs': ['nan'::DOUBLE, 'inf', '-inf', 1.5], 'NaN': ${text}, 'f': 'nan'::FLOAT} AS v FROM e`;
    await replayed(listSource([[1]], 'n int'), { query, sink: url(table) });
    expect(await sql(`TABLE ${table}`)).toEqual(
      await sql(
        `SELECT jsonb_build_object('xs', ARRAY['nan'::float8, 'inf', '-inf', 1.5], 'NaN', ${text}, 'f', 'nan'::real)`,
      ),
    );
  });

  test.each([
    ['jsonb', [2, 4]],
    ['json', [1, 2, 3, 4]],
  ])(
    'a NUL inside a nested value is rejected only if its column, of type %s, cannot hold it',
    async (type, kept) => {
      const table = name();
      await sql(`CREATE TABLE ${table} (n int, v ${type})`);
      const rows = ['a\0', '\\u0000', '\\\0', '\\\\u0000'].map((text, at) => [at + 1, [text]]);
      const { rejected } = await replayed(listSource(rows, 'n int, v array<string>'), { sink: url(table) });
      expect((await sql(`TABLE ${table}`)).map(([n, v]) => [Number(n), JSON.parse(v)])).toEqual(
        kept.map((n) => rows[n - 1]),
      );
      expect(rejected.map(({ detail }) => detail.includes('NUL'))).toEqual(Array(4 - kept.length).fill(true));
    },
  );

  test('times before the common era, and intervals of mixed signs, are read and written back unchanged', async () => {
    const [given, copy] = [name(), name()];
    await sql(`CREATE TABLE ${given} (d date, t timestamp, z timestamptz, i interval); INSERT INTO ${given} VALUES
      ('0044-03-15 BC', '0044-03-15 10:00:00.5 BC', '0001-12-31 23:00+00 BC', '-1 day +2 hours'),
      ('0044-03-15', 'infinity', '2024-01-01 00:00+00', '-1 year -2 mons +3 days -04:00:01.5'),
      ('4713-01-01 BC', NULL, NULL, '1 mon -2 days +00:00:00.000001')`);
    await sql(`ALTER DATABASE postgres SET IntervalStyle = sql_standard`);
    const topology = {
      sources: { e: listSource([[1]], 'n int') },
      tables: { given: url(given) },
      queries: { out: 'SELECT d, t, z, i FROM e CROSS JOIN given' },
    };
    const { job } = await watched(replay, topology, { sinks: { out: url(copy) } });
    await job.done.finally(() => sql('ALTER DATABASE postgres RESET IntervalStyle'));
    expect(await sql(`TABLE ${copy} ORDER BY d`)).toEqual(await sql(`TABLE ${given} ORDER BY d`));

    const query = `SELECT array_agg(d ORDER BY d) AS ds, array_agg(t ORDER BY d) AS ts, array_agg(z ORDER BY d) AS zs FROM ${given}`;
    const [{ ds, ts, zs }] = await newSession()
      .read.postgres(postgres.server.url, { query })
      .selectExpr('epoch(ds[2]) AS ds', 'epoch(ts[2]) AS ts', 'epoch(zs[2]) AS zs')
      .collect();
    const epochs = ['d', 't', 'z'].map((column) => `extract(epoch FROM ${column})`);
    expect([ds, ts, zs]).toEqual(
      (await sql(`SELECT ${epochs} FROM ${given} ORDER BY d OFFSET 1`))[0].map(Number),
    );
  });

  test('a name with accents means what it means to Postgres, and a table that 0.1.0 made for it is still found', async () => {
    const schema = `Été_${name()}`;
    const write = (table, rows, options = {}) =>
      replayed(listSource(rows, 'n int'), {
        sink: { to: postgres.server.url, postgres: { table } },
        ...options,
      });
    const read = (table) => newSession().read.postgres(postgres.server.url, { table }).collect();
    await sql(`CREATE SCHEMA ${schema}; CREATE TABLE ${schema}.Événements AS SELECT 1 AS n`);
    await write(`${schema}.Événements`, [[2]]);
    await write(`${schema}.ÉCRITS`, [[3]]);
    expect(await sql(`TABLE ${schema}.Événements UNION ALL TABLE ${schema}.ÉCRITS`)).toEqual([
      ['1'],
      ['2'],
      ['3'],
    ]);
    expect(await read(`${schema}.Événements`)).toEqual([{ n: 1 }, { n: 2 }]);

    const table = `Ö${name()}`;
    const options = { checkpoint: folder().root, keepOpen: true };
    await sql(`CREATE TABLE ${table.toLowerCase()} (n int)`);
    await write(table, [[1]], options);
    expect(await read(table)).toEqual([{ n: 1 }]);
    await sql(`CREATE TABLE ${table} (n int)`);
    await write(table, [[1], [2]], options);
    expect([await sql(`TABLE ${table.toLowerCase()}`), await read(table)]).toEqual([[['1'], ['2']], []]);
  });

  test('an unlogged table gets a warning', async () => {
    const table = name();
    await sql(`CREATE UNLOGGED TABLE ${table} (n int)`);
    const write = async () => (await replayed(listSource([[1]], 'n int'), { sink: url(table) })).warnings;
    const [warning] = await write();
    await sql(/ALTER TABLE.*/.exec(warning)[0]);
    expect(await write()).toEqual([]);
  });

  test.each([1, 1000])(
    'an updating output is upserted and deleted by its key, null or not, in batches of %d',
    async (batchSize) => {
      const random = seeded(batchSize);
      const rows = range(0, 60).map(() => [
        random.pick(['a', 'b', null]),
        random.pick([1, 2, null]),
        random.int(-5, 6),
      ]);
      const [table, input] = [name(), name()];
      const query = (from) => `SELECT k, j, sum(v) AS total FROM ${from} GROUP BY k, j HAVING sum(v) > 0`;
      const source = listSource(rows, 'k string, j int, v int');
      await replayed(source, { sink: url(input) });
      await replayed(source, {
        query: query('e'),
        sink: url(table),
        batchSize,
        commitInterval: `${batchSize - 1} ms`,
      });
      const expected = await sql(`${query(input)} ORDER BY 1, 2`);
      expect(expected.length).toBeGreaterThan(2);
      expect(await sql(`SELECT * FROM ${table} ORDER BY 1, 2`)).toEqual(expected);
    },
  );

  test('with a key, the last row wins, and the columns of the table that it does not write are kept', async () => {
    const table = name();
    await sql(
      `CREATE TABLE ${table} (id int PRIMARY KEY, v text, note text); INSERT INTO ${table} VALUES (1, 'old', 'mine')`,
    );
    await replayed(
      listSource(
        [
          [1, 'a'],
          [2, 'b'],
          [1, 'c'],
        ],
        'ID int, v string',
      ),
      { sink: `${url(table)}&key=id` },
    );
    expect(await sql(`TABLE ${table} ORDER BY 1`)).toEqual([
      ['1', 'c', 'mine'],
      ['2', 'b', null],
    ]);
    await expect(replayed(listSource([], 'id int, w double'), { sink: url(table) })).rejects.toThrow(
      `ALTER TABLE "${table}" ADD "w" double precision`,
    );
  });

  test('a row that Postgres refuses stops the job, until the flag sends it to rejected', async () => {
    const [table, dir] = [name(), folder()];
    await sql(`CREATE TABLE ${table} (n int CHECK (n % 4 <> 1))`);
    const source = listSource(
      range(0, 7).map((n) => [n]),
      'n int',
    );
    const options = {
      sink: url(table),
      sinks: { rejected: dir.path('rejected.jsonl') },
      checkpoint: dir.path('checkpoint'),
    };
    await expect(replayed(source, options)).rejects.toThrow(
      /violates check constraint.*--reject-refused out/,
    );
    expect(await sql(`TABLE ${table}`)).toEqual([]);
    await replayed(source, { ...options, rejectRefused: 'out' });
    await replayed(source, options);
    expect((await sql(`TABLE ${table}`)).flat()).toEqual(['0', '2', '3', '4', '6']);
    expect(dir.json('rejected.jsonl').map(({ raw }) => raw)).toEqual(['1', '5']);
  });

  ownershipTests(() => {
    const table = name();
    return {
      url: url(table),
      numbers: async () => (await sql(`SELECT n FROM ${table} ORDER BY ctid`)).flat().map(Number),
    };
  });

  test('killed again and again, and with the server crashing, a job writes or rejects each row once', async () => {
    const random = seeded(3);
    const [appended, totals, ROWS] = [name(), name(), 10_000];
    await sql(`CREATE TABLE ${appended} (n bigint CHECK (n % 1000 <> 7))`);
    const dir = folder({
      'in.csv': `n\n${range(0, ROWS).join('\n')}\n`,
      'job.json': JSON.stringify({
        name: 'job',
        sources: { e: 'in.csv' },
        queries: { all_rows: 'FROM e', totals: 'SELECT n % 10 AS k, sum(n) AS total FROM e GROUP BY k' },
        sinks: { all_rows: url(appended), totals: url(totals), rejected: 'rejected.jsonl' },
      }),
    });
    const flags = [
      '--checkpoint',
      dir.path('checkpoint'),
      '--batch-size',
      '150',
      '--commit-interval',
      '0',
      '--reject-refused',
      'all_rows',
    ];
    const watcher = await postgres.connect();
    const count = async () => Number((await watcher.query(`SELECT count(*) FROM ${appended}`)).rows[0].count);
    const startAndAdvance = async () => {
      const [before, job] = [await count(), startFreshet(['replay', dir.path('job.json'), ...flags])];
      await until(async () => (await count()) > before || job.child.exitCode !== null, 'a commit');
      await sleep(random.int(0, 60));
      return job;
    };
    for (let kills = 0; kills < 6; kills++) {
      const { child, ended } = await startAndAdvance();
      child.kill('SIGKILL');
      expect(await ended).toMatchObject({ signal: 'SIGKILL', stderr: '' });
    }
    const last = await startAndAdvance();
    await watcher.end();
    if (postgres.server.process) {
      await postgres.server.process.crash();
      await until(() => last.output.stderr.includes('cannot reach Postgres'), 'the warning');
      await postgres.server.process.start();
    }
    expect((await last.ended).code).toBe(0);
    expect((await sql(`TABLE ${appended} ORDER BY n`)).flat().map(Number)).toEqual(
      range(0, ROWS).filter((n) => n % 1000 !== 7),
    );
    expect(dir.json('rejected.jsonl').map(({ raw }) => Number(raw))).toEqual(
      range(0, ROWS).filter((n) => n % 1000 === 7),
    );
    expect((await sql(`SELECT total FROM ${totals} ORDER BY k`)).flat().map(Number)).toEqual(
      range(0, 10).map((k) => 1000 * (k + 4995)),
    );

    const { password } = new URL(postgres.server.url);
    const texts = textsUnder(dir.path('checkpoint'));
    expect([...texts, last.output.stderr].filter((text) => text.includes(`:${password}`))).toEqual([]);
  });

  test('a table or a query is a frame', async () => {
    const table = name();
    await sql(String.raw`CREATE TABLE ${table} AS SELECT 9007199254740993 AS big, 1.25::numeric(5, 2) AS m, true AS yes, 'é'::varchar AS "Text",
      TIMESTAMPTZ '2024-01-02 03:00+02' AS z, '\x00ff'::bytea AS b, ARRAY['a,"b', NULL] AS tags, '{"a": 1}'::jsonb AS doc, NULL::date AS day, INTERVAL '1 mon 2 days 03:00' AS span`);
    const { read } = newSession();
    expect(await read.postgres(postgres.server.url, { table }).collect()).toEqual([
      {
        big: 9007199254740993n,
        m: 1.25,
        yes: true,
        Text: 'é',
        z: new Date('2024-01-02T01:00Z'),
        b: Uint8Array.of(0, 255),
        tags: ['a,"b', null],
        doc: '{"a": 1}',
        day: null,
        span: { months: 1, days: 2, micros: 10_800e6 },
      },
    ]);
    const query = (text) => read.postgres(postgres.server.url, { query: text });
    expect(
      await query('SELECT generate_series(1, 40000) AS n;').selectExpr('sum(n) AS total').collect(),
    ).toEqual([{ total: 800_020_000 }]);
    expect(await query('SELECT 1 AS a WHERE false').columns()).toEqual(['a']);
    await expect(query('SELECT * FROM nowhere').count()).rejects.toThrow('relation "nowhere" does not exist');
    expect(() => read.postgres(postgres.server.url)).toThrow('either a table, as in ?table=NAME, or a query');
    expect(
      (await freshet(['sql', 'SELECT m FROM t', '--table', `t=${url(table)}`, '--format', 'csv'])).stdout,
    ).toBe('m\n1.25\n');
  });

  test('a wrong or missing password is explained, and not shown', async () => {
    const address = new URL(url('any'));
    const attempt = (password, env = {}) =>
      freshet(['sql', 'FROM t', '--table', `t=${Object.assign(address, { password })}`], { env });
    const { stderr } = await attempt('hunter2');
    expect([stderr.includes('password authentication failed'), stderr.includes('hunter2')]).toEqual([
      true,
      false,
    ]);
    expect((await attempt('')).stderr).toContain('put it in PGPASSWORD');
    expect((await attempt('', { PGPASSWORD: new URL(postgres.server.url).password })).stderr).toContain(
      'relation "any" does not exist',
    );
  });

  test('a lookup table is read again while the job runs', async () => {
    const table = name();
    await sql(`CREATE TABLE ${table} AS SELECT 1 AS id, 'old' AS label`);
    const given = [[1]];
    const topology = {
      sources: { e: listSource(given, 'id int') },
      tables: { labels: { from: postgres.server.url, postgres: { table }, refresh: '100 milliseconds' } },
      queries: { out: 'SELECT label FROM e JOIN labels USING (id)' },
    };
    const { rows } = await watched(run, topology, { checkpoint: folder().root });
    await until(() => rows.length === 1);
    await sql(`UPDATE ${table} SET label = 'new'`);
    await until(() => given.push([1]) && rows.at(-1).label === 'new', 'the new label');
    expect(rows[0]).toEqual({ label: 'old' });
  });
});
