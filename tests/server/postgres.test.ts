import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { hasJava, jars } from '../../scripts/servers/java.js';
import { freshet, launch, project, until } from '../support/command.js';
import { folder } from '../support/files.js';
import { range } from '../support/jobs.js';
import { usePostgres, withPostgres } from '../support/postgres.js';
import { needing } from '../support/servers.js';
import { events, socketTo, startServing, useService } from '../support/service.js';

const TOKEN = 'a-long-secret';
const ASYNCPG_VERSION = '0.32.0';
const JDBC_VERSION = '42.7.8';

const service = useService({ token: TOKEN, queryTimeout: '2 minutes' });

const printedBy = (command, args) => spawnSync(command, args, { encoding: 'utf8' }).stdout ?? '';
async function linesOf(command, args, options = {}) {
  const { stdout, stderr } = await launch(command, args, options).ended;
  expect(stderr).toBe('');
  return stdout.split('\n').filter(Boolean);
}
const psql = (url, ...commands) =>
  linesOf('psql', ['-XAt', url, ...commands.flatMap((command) => ['-c', command])], {
    env: { PGPASSWORD: TOKEN },
  });

describe('node-postgres', () => {
  test('drops the offset of text that is cast to a timestamp, as Postgres does', async () => {
    const { rows } = await (
      await service.client()
    ).query(`SELECT hour('2024-03-01 23:30:00-05'::timestamp)::int AS h`);
    expect(rows).toEqual([{ h: 23 }]);
  });

  test('binds parameters of no declared type', async () => {
    const client = await service.client();
    const rows = async (text, values) => (await client.query({ text, values, rowMode: 'array' })).rows;
    expect(
      await rows('SELECT v, $2 FROM public.out WHERE v > $1 ORDER BY v LIMIT $3', [97, "'; $1 --", 1]),
    ).toEqual([['98', "'; $1 --"]]);
    expect(
      await rows('SELECT v FROM out WHERE v = ANY($1) AND k = ANY ($2)', [
        [1, 2, 3],
        ['k0', 'a"b,'],
      ]),
    ).toEqual([['3']]);
    expect(await rows('SELECT v FROM out WHERE v = ANY($1)', [[]])).toEqual([]);
    expect(await rows('SELECT v FROM out WHERE t = $1', [new Date(2024, 0, 1, 0, 5)])).toEqual([['5']]);
    expect(await rows('SELECT $1::bytea, $2::int, $3', [Buffer.from([0, 255]), null, '{a}'])).toEqual([
      [Buffer.from([0, 255]), null, '{a}'],
    ]);
    for (const k of ['k0', 'k1'])
      expect(
        (await client.query({ name: 'by key', text: 'SELECT k FROM totals WHERE k = $1', values: [k] })).rows,
      ).toEqual([{ k }]);
  });

  test("gives Postgres's codes for errors, and goes on after them", async () => {
    const client = await service.client();
    const codeOf = (...query) =>
      client.query(...query).then(
        () => 'none',
        ({ code }) => code,
      );
    expect([
      await codeOf('FROM nowhere'),
      await codeOf('SELECT nothing FROM out WHERE v = $1', [1]),
      await codeOf('SELEC'),
      await codeOf('SELECT $1::int', ['x']),
      await codeOf('SELECT $1, $2', [1]),
      await codeOf('BEGIN; INSERT INTO out VALUES (1)'),
      await codeOf('SELECT 1'),
      await codeOf('ROLLBACK; SELECT 1'),
      await codeOf('-- nothing'),
    ]).toEqual(['42P01', '42703', '42601', '22P02', '22023', '25006', '25P02', 'none', 'none']);
  });

  test('pages through a cursor, keeps its own settings, and reads information_schema', async () => {
    const client = await service.client();
    const results =
      await client.query(`BEGIN READ ONLY; DECLARE "a b" NO SCROLL CURSOR FOR SELECT v FROM out WHERE v < 5 ORDER BY v;
      FETCH 2 FROM "a b"; MOVE "a b"; FETCH FORWARD ALL IN "a b"; CLOSE "a b"; COMMIT;
      SET application_name TO 'My App'; SHOW application_name; SHOW TIME ZONE;
      SELECT column_name, data_type FROM information_schema.columns WHERE table_name = 'totals' ORDER BY ordinal_position`);
    expect(results.flatMap(({ rows }) => rows.map((row) => Object.values(row).join(' ')))).toEqual([
      ...['0', '1', '3', '4', 'My App', 'UTC'],
      ...['k text', 'n bigint', 'total numeric'],
    ]);
  });

  test('set_config is SET by another spelling', async () => {
    const client = await service.client();
    const notices = [];
    client.on('notice', ({ message }) => notices.push(message));
    const row = async (...query) => (await client.query(...query)).rows[0];
    expect(await row(`SELECT pg_catalog.set_config($1, $2, false)`, ['application_name', 'mine'])).toEqual({
      set_config: 'mine',
    });
    expect(await row('SHOW application_name')).toEqual({ application_name: 'mine' });
    expect(await row(`SELECT set_config('TimeZone', 'Asia/Tokyo', false) AS zone`)).toEqual({ zone: 'UTC' });
    expect(notices).toEqual(['timezone is always UTC here']);
    await expect(row(`SELECT set_config('enable_external_access', 'true', false)`)).rejects.toMatchObject({
      code: '42501',
    });
  });

  test("names each type's functions as Postgres does", async () => {
    const client = await service.client();
    const { rows } = await client.query(
      'SELECT typreceive FROM pg_type WHERE oid IN (23, 1007, 1186) ORDER BY oid',
    );
    expect(rows.map(({ typreceive }) => typreceive.replace('_', ''))).toEqual([
      'int4recv',
      'arrayrecv',
      'intervalrecv',
    ]);
  });

  test('can cancel its query, and nobody else can', async () => {
    const client = await service.client();
    let outcome;
    void client
      .query('SELECT count(*) FROM range(1000000000000000) WHERE hash(range) = 1')
      .catch((error) => (outcome = error));
    const cancel = async (secret) => {
      const socket = await socketTo(service.pgPort);
      socket.write(Buffer.from(Int32Array.of(16, 80877102, client.processID, secret).buffer).swap32());
      await socket.resume().ended;
    };
    await service.sql('SELECT 1');
    await cancel(client.secretKey ^ 1);
    await service.sql('SELECT 1');
    expect(outcome).toBeUndefined();
    await until(() => cancel(client.secretKey).then(() => outcome));
    expect(outcome.code).toBe('57014');
    expect((await client.query('SELECT 1 AS one')).rows).toEqual([{ one: 1 }]);
  });
});

withPostgres('beside Postgres itself', () => {
  const postgres = usePostgres();
  const SENDERS = {
    boolean: 'bool',
    smallint: 'int2',
    integer: 'int4',
    bigint: 'int8',
    real: 'float4',
    float8: 'float8',
    text: 'text',
    bytea: 'bytea',
  };
  const VALUES = [
    ...[
      ['true', 'boolean'],
      ['-2', 'smallint'],
      ['-70000', 'integer'],
      ['9007199254740993', 'bigint'],
      ['1.1', 'real'],
    ],
    ...[
      ['0.1', 'float8'],
      ['NaN', 'float8'],
      ['-Infinity', 'float8'],
      ['é"', 'text'],
      ['hi', 'bytea'],
    ],
    ...['0', '-0.00012', '10000', '123456789012345678901234.5'].map((text) => [text, 'numeric(38,5)']),
    ...['1999-12-31', '12024-02-29', 'infinity', '-infinity'].map((text) => [text, 'date']),
    ...['1969-12-31 23:59:59.000001', '2024-01-01 10:00:00', '-infinity'].map((text) => [text, 'timestamp']),
    ...[
      ['10:00:01.5', 'time'],
      ['2024-01-01 00:00:00+02', 'timestamptz'],
    ],
    ...[
      '0 seconds',
      '14 months 1 day 30 hours 1.5 seconds',
      '-1 day -1 hour',
      '-1 day 1 hour',
      '-1 month 2 days 3 hours',
    ].map((text) => [text, 'interval']),
  ].map(([text, type]) => [
    `CAST('${text}' AS ${type})`,
    SENDERS[type] ? `${SENDERS[type]}send` : `${type.split('(')[0]}_send`,
  ]);
  VALUES.push(
    ...["ARRAY['a b', NULL, '', 'null', 'c\\\"', 'd']", 'ARRAY[1, 2]', 'ARRAY[]::bigint[]'].map((sql) => [
      sql,
      'array_send',
    ]),
  );

  /** The values of the one row that a query gives, as the bytes that were sent. */
  async function sent(sql, format) {
    const { connection } = await service.client();
    const done = new Promise((resolve) => connection.once('readyForQuery', resolve));
    for (const event of ['dataRow', 'commandComplete', 'parseComplete']) connection.removeAllListeners(event);
    const pieces = [];
    connection.stream.prependListener('data', (bytes) => pieces.push(Buffer.from(bytes)));
    connection.parse({ text: sql });
    connection.bind({ binary: format === 'binary' });
    connection.execute({});
    connection.sync();
    await done;
    const bytes = Buffer.concat(pieces);
    // Past ParseComplete, BindComplete and the head of the row.
    let at = 17;
    return range(0, bytes.readInt16BE(15)).map(() =>
      bytes.subarray(at + 4, (at += 4 + bytes.readInt32BE(at))),
    );
  }

  const rowsOf = async (text, values = []) =>
    (
      await (
        await service.client()
      ).query({ text, values, rowMode: 'array', types: { getTypeParser: () => String } })
    ).rows;
  const SAMPLE = String.raw`(VALUES (1, 'a_c', 2.675::float8, 9007199254740993), (2, 'abc', 1234567.1::float8, 1), (3, E'A\\c\nd', NULL, NULL),
    (4, NULL, -0.5::float8, 2)) t(id, s, x, big)`;

  test.each([
    String.raw`s ~ 'b', s~'^a.c$', s !~ '_', s ~* 'a.C', s !~* '^A', s ~ 'c.d', s OPERATOR(pg_catalog.~) 'b', ~id, 1 + ~id, NOT s ~ 'b' OR id = 2`,
    String.raw`s LIKE 'a\_c', s LIKE 'a_c', s NOT LIKE '%\_%', s ILIKE 'a\\%', s NOT ILIKE 'A\_C', s ~~ ('a\' || '_c'), s LIKE 'A\c%' ESCAPE '', s LIKE 'a!_c' ESCAPE '!'`,
    `1.23456::numeric, '0.000000000000000001'::numeric, numeric '1.50', CAST(big AS decimal), id::numeric, NULL::numeric, (SELECT 1.5)::numeric, -id::numeric * 0.5, (SELECT n::numeric FROM (SELECT NULL AS n) u), nullif(NULL, 1)::numeric, (CASE WHEN id > 9 THEN NULL END)::numeric, 1.5::numeric(5), round(x::numeric, 2), 1.23456::numeric(9, 5)::numeric`,
    `(x + 0.2)::numeric::float, (sum(x::numeric) OVER (ORDER BY id))::float, (x::numeric * x::numeric)::float, (id || '.00005')::numeric::float, (x * 1e12)::numeric = 1234567100000000000`,
    `0.123456789::float, CAST(0.123456789 AS FLOAT), float '0.123456789', ARRAY[0.123456789]::float[], 0.123456789::float(10), 0.123456789::real, (SELECT 1 AS float)`,
    `rank() OVER (ORDER BY x DESC), rank() OVER (ORDER BY x), rank() OVER (ORDER BY x DESC NULLS LAST), (SELECT array_agg(s ORDER BY x DESC) FROM ${SAMPLE}), (SELECT id FROM ${SAMPLE} ORDER BY x DESC LIMIT 1)`,
  ])('gives what Postgres gives for %s', async (items) => {
    const query = `SELECT ${items} FROM ${SAMPLE} ORDER BY t.id`;
    expect(await rowsOf(query)).toEqual(await postgres.sql(query));
  });

  test("those meanings hold for parameters and live tables too, and leave the dialect's own spellings alone", async () => {
    expect(
      await rowsOf(`SELECT $1::numeric, $2::float, 'abc' LIKE $3, 'abc' ~ $4`, [
        '1.23456',
        '0.123456789',
        'a\\_c',
        'b',
      ]),
    ).toEqual([['1.23456', '0.123456789', 'f', 't']]);
    expect(
      await rowsOf(
        `SELECT k, round(avg(v)::numeric, 2), max(v::numeric) FROM out WHERE k ~ '1' AND v < 5 GROUP BY k`,
      ),
    ).toEqual([['k1', '2.50', '4']]);
    expect(
      await rowsOf(
        `SELECT 'abc' RLIKE 'b', 'abc' NOT RLIKE 'b', regexp_full_match('abc', 'b'), TRY_CAST('x' AS numeric)`,
      ),
    ).toEqual([['t', 'f', 'f', null]]);
  });

  test('the join by which Npgsql and Power BI learn the types gives what it gives in Postgres', async () => {
    const query = `SELECT t.oid, nspname, t.typname, t.typtype, pg_proc.proname = 'array_recv', t.typelem, item.typname, rngsubtype
      FROM pg_type t JOIN pg_namespace n ON (n.oid = t.typnamespace) JOIN pg_proc ON pg_proc.oid = t.typreceive
      LEFT JOIN pg_class c ON c.oid = t.typrelid LEFT JOIN pg_type item ON item.oid = t.typelem AND t.typlen = -1
      LEFT JOIN pg_proc p ON item.typreceive = p.oid LEFT JOIN pg_range ON rngtypid = t.oid
      WHERE t.oid IN (16, 17, 20, 23, 25, 114, 701, 1007, 1009, 1114, 1185, 1700) ORDER BY t.oid`;
    expect(await rowsOf(query)).toHaveLength(12);
    for (const text of [query, 'select character_set_name from INFORMATION_SCHEMA.character_sets'])
      expect(await rowsOf(text)).toEqual(await postgres.sql(text));
  });

  test('each type is sent as Postgres sends it, as text and in binary', async () => {
    const query = `SELECT ${VALUES.map(([sql]) => sql)}`;
    expect((await sent(query, 'text')).map(String)).toEqual((await postgres.sql(query))[0]);
    const [expected] = await postgres.sql(
      `SELECT ${VALUES.map(([sql, send]) => `encode(${send}(${sql}), 'hex')`)}`,
    );
    expect((await sent(query, 'binary')).map((bytes) => bytes.toString('hex'))).toEqual(expected);

    // node-postgres sends a Buffer in the binary format.
    const client = await service.client();
    const finite = range(0, VALUES.length).filter((at) => !/infinity|12024|NaN/.test(VALUES[at][0]));
    const same = finite.map((at, n) => `$${n + 1} = ${VALUES[at][0]}`);
    const values = finite.map((at) => Buffer.from(expected[at], 'hex'));
    for (const [n, value] of values.entries()) {
      const text = `SELECT ${same[n].replace(/^\$\d+/, '$$1')} AS same`;
      expect((await client.query(text, [value])).rows, text).toEqual([{ same: true }]);
    }
  });
});

needing('psql', !printedBy('psql', ['--version']) && 'install postgresql-client')('psql', () => {
  test('lists, describes and queries the live tables', async () => {
    const tables = ['out', 'rejected', 'totals'].map((name) => `public|${name}|table|freshet`);
    expect(
      await psql(
        service.job.addresses.postgres,
        '\\dt',
        '\\d',
        '\\d out',
        '\\d+ tot*',
        'FROM totals ORDER BY k LIMIT 1',
      ),
    ).toEqual([
      ...[...tables, ...tables],
      ...['t|timestamp without time zone|||', 'k|text|||', 'v|bigint|||'],
      ...['k|text', 'n|bigint', 'total|numeric'].map((column) => `${column}||||plain|||`),
      'k0|34|1683',
    ]);
  });

  test('queries the files that "freshet sql" serves, and no others', async () => {
    const dir = folder({ 'a.csv': 'id,"First name"\n1,Ann\n2,Bo\n', 'other.csv': 'x\n1\n' });
    const view = 'CREATE VIEW later AS FROM people WHERE id > 1';
    const { url, child, ended } = await startServing([
      'sql',
      view,
      '--table',
      `people=${dir.path('a.csv')}`,
      '--pg-port',
      '0',
    ]);
    expect(await psql(url, '\\dt', '\\d people', 'FROM later')).toEqual([
      ...['public|later|table|freshet', 'public|people|table|freshet'],
      ...['id|integer|||', 'First name|text|||', '2|Bo'],
    ]);
    expect(
      (await launch('psql', ['-X', url, '-c', `FROM '${dir.path('other.csv')}'`]).ended).stderr,
    ).toContain('Cannot access file');
    child.kill('SIGTERM');
    expect((await ended).code).toBe(0);
    expect((await freshet(['sql', '--pg-port', '0'])).stderr).toContain('nothing to serve');
  });
});

needing('JDBC', !hasJava() && 'install a JDK (17 or later) and Maven')('JDBC', () => {
  test('reads the catalog, prepares, pages, and is refused a write', async () => {
    const classPath = jars(`jdbc-${JDBC_VERSION}`, [`org.postgresql:postgresql:${JDBC_VERSION}`]);
    const url = `jdbc:postgresql://127.0.0.1:${service.pgPort}/freshet`;
    expect(
      await linesOf('java', [
        '-XX:TieredStopAtLevel=1',
        '-cp',
        classPath,
        project('tests/support/JdbcClient.java'),
        url,
        TOKEN,
      ]),
    ).toEqual([
      ...['catalogs|freshet', 'schemas|public', 'tables|out', 'tables|rejected', 'tables|totals'],
      ...['columns|t|timestamp', 'columns|k|text', 'columns|v|int8', 'valid|true|public'],
      ...range(0, 7).map(
        (v) => `row|${v}|k${v % 3}|2024-01-01T00:0${v}|${(v / 2).toFixed(1)}|${(-v).toFixed(2)}|[${v}, 7]`,
      ),
      ...range(0, 5).map((v) => `paged|${v}`),
      ...['refused|25006', 'count|100'],
    ]);
  });
});

needing('asyncpg', !printedBy('python3', ['-m', 'pip', '--version']) && 'install python3-pip')(
  'asyncpg',
  () => {
    test('looks up the types of arrays, binds, pages, and shares a pool', async () => {
      const PYTHONPATH = project(`.cache/asyncpg-${ASYNCPG_VERSION}`);
      if (!existsSync(join(PYTHONPATH, 'asyncpg'))) {
        const install = ['-m', 'pip', 'install', '--target', PYTHONPATH, `asyncpg==${ASYNCPG_VERSION}`];
        expect(await launch('python3', install).ended).toMatchObject({ code: 0 });
      }
      const args = [project('tests/support/asyncpg_client.py'), service.job.addresses.postgres, TOKEN];
      expect(await linesOf('python3', args, { env: { PYTHONPATH } })).toEqual([
        '2024-01-01 00:01:00|k1|[1, 7]|[0.5]|1.23456',
        '2024-01-01 00:02:00|k2|[2, 7]|[1.0]|1.23456',
        'jit|on',
        'paged|0|1|2|3|4',
        'pooled|100|100',
      ]);
    });
  },
);

const hasOdbc =
  printedBy('odbcinst', ['-q', '-d']).includes('PostgreSQL Unicode') && printedBy('isql', ['--version']);

needing('ODBC', !hasOdbc && 'install unixodbc and odbc-postgresql')('ODBC', () => {
  test.each([0, 1])('lists tables and columns, and queries, with UseDeclareFetch=%i', async (cursors) => {
    const source = `Driver={PostgreSQL Unicode};Server=127.0.0.1;Port=${service.pgPort};Database=freshet;Uid=analyst;Pwd=${TOKEN};UseDeclareFetch=${cursors};Fetch=2`;
    const input = 'help\nhelp out\nSELECT t, k, v FROM out WHERE v < 3 ORDER BY v\n';
    const lines = await linesOf('isql', ['-b', '-v', '-d|', '-k', source], { input });
    expect(lines.map((line) => line.split('|').slice(0, 4).join('|'))).toEqual([
      ...['out', 'rejected', 'totals'].map((name) => `freshet|public|${name}|TABLE`),
      ...['t', 'k', 'v'].map((name) => `freshet|public|out|${name}`),
      ...range(0, 3).map((v) => `2024-01-01 00:0${v}:00|k${v}|${v}`),
    ]);
  });
});

test('an open connection sees each new commit', async () => {
  const client = await service.client();
  const count = async () =>
    (await client.query({ name: 'count', text: 'SELECT count(*) FROM out' })).rows[0].count;
  expect(await count()).toBe('100');
  service.rows.push(...events(100, 110));
  await service.written(110);
  expect(await count()).toBe('110');
});
