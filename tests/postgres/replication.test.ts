import { setTimeout as sleep } from 'node:timers/promises';
import { replay, run } from 'freshet';
import { expect, onTestFinished, test } from 'vitest';
import { startLocalPostgres } from '../../scripts/servers/postgres.js';
import { freshet, project, startFreshet, until } from '../support/command.js';
import { folder, newSession } from '../support/files.js';
import { folded, listSource, range, replayed, watched } from '../support/jobs.js';
import { sqlAt, usePostgres, withLocalPostgres, withPostgres } from '../support/postgres.js';
import { seeded } from '../support/random.js';

const byId = (rows) => rows.toSorted((a, b) => a.id - b.id);
/** Too large and too random to stay in its row. */
const LARGE = "(SELECT string_agg(md5(n::text), '') FROM generate_series(1, 400) n)";

withPostgres('Postgres as a source', () => {
  const postgres = usePostgres();

  /** A database of its own, whose slots are dropped after the test. */
  async function database(setUp) {
    const name = postgres.name();
    await postgres
      .connect()
      .then((client) => client.query(`CREATE DATABASE ${name}`).finally(() => client.end()));
    const url = postgres.server.url.replace(/[^/]*$/, name);
    const sql = (text) => sqlAt(url, text);
    const slots = `FROM pg_replication_slots WHERE database = '${name}'`;
    onTestFinished(() =>
      until(() => sql(`SELECT pg_drop_replication_slot(slot_name) ${slots}`).catch(() => false)),
    );
    if (setUp) await sql(setUp);
    return { url, sql, slots: async () => (await sql(`SELECT slot_name ${slots} AND NOT temporary`)).flat() };
  }

  /** Reads on from a checkpoint to the present end of the log, and gives the table that its output makes. */
  function resumable(url, query = 'FROM t', source = {}) {
    const [checkpoint, changes] = [folder().path('state'), []];
    return async (
      options = {},
      topology = { sources: { t: { from: url, ...source } }, queries: { out: query } },
    ) => {
      const seen = await watched(replay, topology, { checkpoint, keepOpen: true, ...options });
      await seen.job.done;
      changes.push(...seen.rows);
      return { ...seen, table: folded(changes) };
    };
  }

  test('the snapshot and the log give the values that a batch read gives', async () => {
    const row = (
      id,
    ) => String.raw`(${id}, 'é "x"\', 12.34, 0.1, true, '2024-01-02', '2024-01-02 03:04:05.000006', '2024-01-02 03:00+02',
      '03:04:05', '1 day -02:00', '\x00ff', '{1,NULL}', '{"a,b","c\"d",NULL}', '{t,f}', '{"a": 1}', 9007199254740993, 1e-3)`;
    const { url, sql } =
      await database(`CREATE TABLE t (id int PRIMARY KEY, s text, m numeric(8,2), d float8, yes bool, day date, ts timestamp,
      z timestamptz, clock time, span interval, b bytea, ints int[], texts text[], flags bool[], j jsonb, big bigint, free numeric);
      INSERT INTO t VALUES ${row(1)}; INSERT INTO t (id) VALUES (2)`);
    const read = resumable(url);
    await read();
    await sql(`INSERT INTO t VALUES ${row(3)}; INSERT INTO t (id) VALUES (4)`);
    const { table, rejected } = await read();
    expect(rejected).toEqual([]);
    expect(byId(table)).toEqual(
      await newSession().read.postgres(url, { table: 't' }).orderBy('id').collect(),
    );
    expect(table).toHaveLength(4);
  });

  test.each(['DEFAULT', 'FULL'])(
    'updates, changed keys, large values and truncates, with replica identity %s',
    async (identity) => {
      const { url, sql } =
        await database(`CREATE TABLE t (id int PRIMARY KEY, v int, large text); ALTER TABLE t REPLICA IDENTITY ${identity};
      INSERT INTO t SELECT n, n, ${LARGE} FROM generate_series(1, 4) n`);
      const read = resumable(url, 'SELECT id, v, length(large) AS size FROM t');
      await read();
      await sql(
        'UPDATE t SET v = 10 WHERE id = 1; UPDATE t SET id = 7 WHERE id = 2; DELETE FROM t WHERE id = 3; UPDATE t SET large = NULL WHERE id = 4',
      );
      expect(byId((await read()).table).map(Object.values)).toEqual([
        [1, 10, 12800],
        [4, 4, null],
        [7, 2, 12800],
      ]);
      await sql("TRUNCATE t; INSERT INTO t VALUES (9, 9, 'x')");
      expect((await read()).table).toEqual([{ id: 9, v: 9, size: 1 }]);
    },
  );

  test('no commit shows half of a transaction, however large, in any of its tables', async () => {
    const { url, sql } =
      await database(`CREATE TABLE a (id int PRIMARY KEY, v int, pad text); CREATE TABLE b (LIKE a INCLUDING ALL);
      INSERT INTO a SELECT n, 0, repeat('x', 500) FROM generate_series(1, 12000) n; INSERT INTO b SELECT * FROM a`);
    const out =
      'SELECT sum(v) AS total, sum(abs(v)) AS moved, count(*) AS n FROM (SELECT v FROM a UNION ALL SELECT v FROM b)';
    const commits = [];
    const to = { id: 'list', write: (rows) => void commits.push(rows) };
    await watched(
      run,
      { sources: { a: url, b: url }, queries: { out }, sinks: { out: { to } } },
      { checkpoint: folder().path('state'), batchSize: 700, commitInterval: '0' },
    );
    const latest = () => folded(commits.flat()).at(0);
    await until(() => latest()?.n === 24_000, 'the snapshot');
    const first = commits.length;
    for (const last of [3, 12_000, 1, 2000])
      await sql(`UPDATE a SET v = v + 1 WHERE id <= ${last}; UPDATE b SET v = v - 1 WHERE id <= ${last}`);
    await until(() => latest()?.moved === 2 * 14_004, 'the last transaction');
    const totals = range(first, commits.length).map((at) => folded(commits.slice(0, at + 1).flat())[0].total);
    expect(new Set(totals)).toEqual(new Set([0]));
  });

  test('a snapshot that is stopped goes on from where it was, and ends right though the table has changed', async () => {
    const { url, sql } = await database(`CREATE TABLE t (id int PRIMARY KEY, v int, large text);
      INSERT INTO t SELECT n, 0, CASE WHEN n % 1000 = 0 THEN ${LARGE} END FROM generate_series(1, 6000) n`);
    const query = 'SELECT id, v, length(large) AS size FROM t';
    const [topology, checkpoint] = [{ sources: { t: url }, queries: { out: query } }, folder().path('state')];
    const first = await watched(run, topology, { checkpoint, batchSize: 5, commitInterval: '0' });
    await until(() => first.rows.length > 20, 'some rows');
    await first.job.stop();
    expect(first.rows.length).toBeLessThan(3000);
    await sql(
      'UPDATE t SET v = 1 WHERE id % 500 = 0 OR id = 3; DELETE FROM t WHERE id IN (2, 5000); UPDATE t SET id = 0 WHERE id = 4000; UPDATE t SET id = 7000 WHERE id = 1',
    );
    const second = await watched(replay, topology, { checkpoint, keepOpen: true });
    const { read } = await second.job.done;
    expect(read.t).toBeLessThan(6020 - first.rows.length);
    expect(second.rejected).toEqual([]);
    const expected = await sql('SELECT id, v, length(large) FROM t ORDER BY id');
    expect(
      byId(folded([...first.rows, ...second.rows])).map((row) =>
        Object.values(row).map((own) => (own === null ? null : String(own))),
      ),
    ).toEqual(expected);
  });

  test('a replay leaves no slot and no publication, and needs no replica identity', async () => {
    const { url, sql, slots } = await database(
      'CREATE TABLE e (id int, v int); INSERT INTO e VALUES (1, 2), (3, 4)',
    );
    expect(folded((await replayed({ from: url, key: 'id' })).rows)).toEqual([
      { id: 1, v: 2 },
      { id: 3, v: 4 },
    ]);
    expect([await slots(), await sql('TABLE pg_publication')]).toEqual([[], []]);
  });

  test('a table can be added to a job, and shares its slot', async () => {
    const { url, sql, slots } = await database(
      'CREATE TABLE t (id int PRIMARY KEY); CREATE TABLE u (LIKE t INCLUDING ALL); INSERT INTO u VALUES (7)',
    );
    const read = resumable(url);
    await read();
    await sql('INSERT INTO t VALUES (1); INSERT INTO u VALUES (8)');
    const both = { sources: { t: url, u: url }, queries: { out: 'FROM t UNION ALL FROM u' } };
    expect(byId((await read({}, both)).table)).toEqual([{ id: 1 }, { id: 7 }, { id: 8 }]);
    await sql('DELETE FROM u WHERE id = 7');
    expect(byId((await read({}, both)).table)).toEqual([{ id: 1 }, { id: 8 }]);
    expect(await slots()).toHaveLength(1);
  });

  test('the slot is confirmed after a commit, is reported, and can be dropped', async () => {
    const { url, sql, slots } = await database(
      'CREATE TABLE t (id int PRIMARY KEY); CREATE TABLE other (n int)',
    );
    const { job, rows } = await watched(
      run,
      { sources: { t: url }, queries: { out: 'FROM t' } },
      { checkpoint: folder().path('state'), port: 0 },
    );
    await sql('INSERT INTO t VALUES (1)');
    await until(() => rows.length === 1);
    const [[end]] = await sql('INSERT INTO other VALUES (1); SELECT pg_current_wal_lsn()');
    const [slot] = await slots();
    await until(
      async () =>
        (
          await sql(
            `SELECT confirmed_flush_lsn >= '${end}' FROM pg_replication_slots WHERE slot_name = '${slot}'`,
          )
        )[0][0] === 't',
    );
    expect(await (await fetch(`${job.addresses.http}/metrics`)).text()).toMatch(
      /^freshet_source_held_log_bytes\{.*\} \d+$/m,
    );
    expect((await freshet(['slots', url])).stdout).toMatch(
      new RegExp(`${slot}.*: in use, holds back [\\d.]+ MiB`),
    );
    expect((await freshet(['slots', url, '--drop', slot])).stderr).toContain('stop it first');
    await job.stop();
    await until(async () => (await freshet(['slots', url, '--drop', slot])).code === 0);
    expect([await slots(), await sql('TABLE pg_publication')]).toEqual([[], []]);
  });

  test.each([
    [
      'a slot that is gone',
      'SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots WHERE database = current_database()',
      /slot .* is gone.*--reset t/,
    ],
    [
      'a slot that another has read',
      'SELECT pg_replication_slot_advance(slot_name, pg_current_wal_lsn()) FROM pg_replication_slots WHERE database = current_database()',
      /ahead of the checkpoint.*--reset t/,
    ],
    [
      'a table that was made again',
      'CREATE TABLE u (LIKE t INCLUDING ALL); INSERT INTO u TABLE t; DROP TABLE t; ALTER TABLE u RENAME TO t',
      /dropped and made again.*--reset t/,
    ],
    [
      'a column that was made again',
      'ALTER TABLE t DROP v; ALTER TABLE t ADD v int; UPDATE t SET v = id',
      /"v" has been dropped.*--reset t/,
    ],
    [
      'a publication that has lost it',
      "DO $$ BEGIN EXECUTE format('ALTER PUBLICATION %I DROP TABLE t', (SELECT pubname FROM pg_publication)); END $$",
      /no longer has the table t.*--reset t/,
    ],
  ])('%s stops the job, and its way out works', async (_, change, message) => {
    const { url, sql } = await database(
      'CREATE TABLE t (id int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 1), (2, 2)',
    );
    const read = resumable(url);
    await read();
    await sql('DELETE FROM t WHERE id = 1; INSERT INTO t VALUES (3, 3)');
    await until(() => sql(change).catch(() => false));
    await expect(read()).rejects.toThrow(message);
    expect(byId((await read({ reset: 't' })).table)).toEqual([
      { id: 2, v: 2 },
      { id: 3, v: 3 },
    ]);
  });

  test.each([
    ['CREATE TABLE t (id int PRIMARY KEY) PARTITION BY RANGE (id)', {}, 'a partition of "t" being truncated'],
    [
      'CREATE TABLE t (id int PRIMARY KEY DEFERRABLE); ALTER TABLE t REPLICA IDENTITY FULL',
      { key: 'id' },
      'no immediate unique index',
    ],
    [
      'CREATE TABLE t (id int PRIMARY KEY, twice int GENERATED ALWAYS AS (2 * id) STORED)',
      {},
      'the generated column twice',
    ],
  ])('%s gets a warning', async (setUp, source, warning) => {
    expect((await resumable((await database(setUp)).url, 'FROM t', source)()).warnings).toEqual([
      expect.stringContaining(warning),
    ]);
  });

  test('a sink whose column would round gets a warning', async () => {
    const { url } = await database('CREATE TABLE t (m numeric(10,2))');
    const { warnings } = await replayed(listSource([[1]], 'n int'), {
      query: 'SELECT n * 1.234 AS m FROM e',
      sink: `${url}?table=t`,
    });
    expect(warnings).toEqual([expect.stringContaining("rounds the output's 3")]);
  });

  test('a new column is a warning, and a changed one an error', async () => {
    const { url, sql } = await database(
      'CREATE TABLE t (id int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 1)',
    );
    const read = resumable(url);
    await read();
    await sql('ALTER TABLE t ADD w int; INSERT INTO t VALUES (2, 2, 2)');
    const { table, warnings } = await read();
    expect([table.length, warnings]).toEqual([2, [expect.stringMatching(/has gained "w".*--reset t/)]]);
    await sql('ALTER TABLE t ALTER v TYPE text');
    await expect(read()).rejects.toThrow(/"v" was int, and is now string.*--reset t/);
    await expect(read({ reset: 't' })).rejects.toThrow('--reset t --reset t/table');
    expect((await read({ reset: ['t', 't/table'] })).rows).toMatchObject([
      { v: '1', w: null },
      { v: '2', w: 2 },
    ]);
  });

  test.each([
    ['CREATE TABLE t (id int)', {}, 'has no primary key'],
    ['CREATE TABLE t (id int)', { key: 'id' }, 'ALTER TABLE "t" REPLICA IDENTITY FULL'],
    [
      'CREATE TABLE t (id int PRIMARY KEY); ALTER TABLE t REPLICA IDENTITY NOTHING',
      {},
      'REPLICA IDENTITY FULL',
    ],
    ['CREATE VIEW t AS SELECT 1 AS id', {}, 'declare it under tables'],
    ['CREATE TABLE u (id int)', {}, 'has no table t'],
    [
      'CREATE TABLE t (id int PRIMARY KEY)',
      { postgres: { publication: 'theirs' } },
      'CREATE PUBLICATION "theirs" FOR TABLE ONLY "t"',
    ],
  ])('%s, with %o, is refused before anything is published', async (setUp, source, message) => {
    const { url, sql, slots } = await database(setUp);
    await expect(resumable(url, 'FROM t', source)()).rejects.toThrow(message);
    expect([await slots(), await sql('TABLE pg_publication')]).toEqual([[], []]);
  });

  test('with postgres.version, an older row never replaces a newer one', async () => {
    const { url, sql } = await database();
    const write = (rows) =>
      replayed(listSource(rows, 'id int, at int, v string'), { sink: `${url}?table=t&key=id&version=at` });
    await write([
      [1, 5, 'new'],
      [1, 3, 'old'],
      [2, 1, 'first'],
    ]);
    await write([
      [1, 4, 'old'],
      [2, 1, 'again'],
      [3, null, 'none'],
    ]);
    await write([[3, 0, 'some']]);
    expect(await sql('SELECT id, v FROM t ORDER BY id')).toEqual([
      ['1', 'new'],
      ['2', 'again'],
      ['3', 'some'],
    ]);
  });

  test(
    'orders-by-region ends equal to the answer of Postgres, under concurrent writes and 20 kills',
    { timeout: 300_000 },
    async () => {
      const shop = await database(`CREATE TABLE customers (id int PRIMARY KEY, region text);
      CREATE TABLE orders (id serial PRIMARY KEY, customer_id int, amount numeric(10,2), status text);
      INSERT INTO customers SELECT n, 'region ' || n % 7 FROM generate_series(1, 300) n;
      INSERT INTO orders (customer_id, amount, status) SELECT n % 320, n % 997 / 7.0, 'new' FROM generate_series(1, 20000) n`);
      const reports = await database();
      let isWriting = true;
      const writers = [1, 2].map(async (seed) => {
        const { int, pick } = seeded(seed);
        const statement = () =>
          pick([
            `INSERT INTO orders (customer_id, amount, status) VALUES (${int(0, 320)}, ${int(1, 99999) / 100}, 'new')`,
            `UPDATE orders SET status = '${pick(['cancelled', 'paid'])}', amount = amount + 1 WHERE id % 4000 = ${int(0, 3999)}`,
            `UPDATE orders SET customer_id = ${int(0, 320)} WHERE id = ${int(1, 20000)}`,
            `DELETE FROM orders WHERE id = ${int(1, 20000)}`,
            `DELETE FROM customers WHERE id = ${int(1, 320)}`,
            `INSERT INTO customers VALUES (${int(1, 320)}, 'region ${int(0, 9)}') ON CONFLICT (id) DO UPDATE SET region = excluded.region`,
          ]);
        while (isWriting) {
          await shop
            .sql(range(0, int(1, 6)).map(statement).join('; '))
            .catch((error) => expect(error.code).toBe('40P01'));
          await sleep(30);
        }
      });
      const places = [
        '--source',
        `orders=${shop.url}`,
        '--source',
        `customers=${shop.url}`,
        '--sink',
        `revenue=${reports.url}`,
      ];
      const args = [
        'run',
        project('topologies/orders-by-region.yaml'),
        ...places,
        '--checkpoint',
        folder().path('state'),
        '--batch-size',
        '300',
        '--commit-interval',
        '20ms',
      ];
      const epoch = () => reports.sql('SELECT epoch FROM freshet_commits').then(String, () => '');
      const random = seeded(20);
      for (let kills = 0; kills < 20; kills++) {
        const [before, { child, ended }] = [await epoch(), startFreshet(args)];
        if (random.chance(0.25)) await sleep(random.int(0, 1500));
        else
          await until(
            async () => child.exitCode !== null || ![before, '', '0'].includes(await epoch()),
            'a commit',
          );
        await sleep(random.int(0, 150));
        child.kill('SIGKILL');
        expect(await ended).toMatchObject({ signal: 'SIGKILL' });
      }
      startFreshet(args);
      await sleep(1000);
      isWriting = false;
      await Promise.all(writers);
      const expected =
        await shop.sql(`SELECT region, count(*), count(DISTINCT customer_id), sum(amount), max(amount)
      FROM orders LEFT JOIN customers ON customers.id = customer_id WHERE status <> 'cancelled' GROUP BY 1 ORDER BY 1`);
      await expect
        .poll(() => reports.sql('SELECT * FROM revenue ORDER BY 1'), { timeout: 60_000 })
        .toEqual(expected);
      expect(expected.length).toBeGreaterThan(8);
    },
  );
});

withLocalPostgres('Postgres as a source, on a server of its own', () => {
  async function serverWith(settings) {
    const server = await startLocalPostgres({ settings });
    onTestFinished(() => server.stop());
    await sqlAt(server.url, 'CREATE TABLE t (id int PRIMARY KEY, pad text)');
    const topology = {
      sources: { t: server.url },
      queries: { out: 'SELECT count(*) AS n, sum(id) AS total FROM t' },
    };
    const checkpoint = folder().path('state');
    return {
      server,
      sql: (text) => sqlAt(server.url, text),
      start: (how, options) => watched(how, topology, { checkpoint, ...options }),
    };
  }

  test('a wrong wal_level is named', async () => {
    const { start } = await serverWith({ wal_level: 'replica' });
    await expect(start(run).then(({ job }) => job.done)).rejects.toThrow(
      'ALTER SYSTEM SET wal_level = logical',
    );
  });

  test('an invalidated slot is named', async () => {
    const { start, sql, server } = await serverWith({ max_slot_wal_keep_size: '1MB' });
    const read = async (options) => (await start(replay, { keepOpen: true, ...options })).job.done;
    await read();
    for (let id = 0; id < 4; id++) await sql(`INSERT INTO t VALUES (${id}); SELECT pg_switch_wal()`);
    await sqlAt(server.url, 'CHECKPOINT');
    await expect(read()).rejects.toThrow(/has been invalidated.*--reset t/);
    expect((await read({ reset: 't' })).read.t).toBe(5);
  });

  test('a server that crashes within a large transaction loses and repeats nothing', async () => {
    const { start, sql, server } = await serverWith({});
    const { rows, job } = await start(run, { batchSize: 500 });
    await sql('INSERT INTO t VALUES (0)');
    await until(() => folded(rows).at(0)?.n === 1);
    await sql("INSERT INTO t SELECT n, repeat('x', 400) FROM generate_series(1, 60000) n");
    await until(() => job.summary().read.t > 5000);
    await server.process.crash();
    expect(folded(rows)).toEqual([{ n: 1, total: 0 }]);
    await server.process.start();
    await until(() => folded(rows)[0].n > 1);
    expect([folded(rows), job.summary().read.t]).toEqual([[{ n: 60_001, total: 30_000 * 60_001 }], 60_002]);
  });
});
