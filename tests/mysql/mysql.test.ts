import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { defineTopology, run } from 'freshet';
import { createConnection } from 'mysql2/promise';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { hasMySql, NO_MYSQL, startMySql } from '../../scripts/servers/mysql.js';
import { freshet, until } from '../support/command.js';
import { folder, newSession } from '../support/files.js';
import { listSource, watched } from '../support/jobs.js';
import { needing } from '../support/servers.js';

const DIGITS = `(${Array.from({ length: 10 }, (_, n) => `SELECT ${n} AS d`).join(' UNION ALL ')})`;
/** The numbers from 0 to 99,999. */
const NUMBERS = `SELECT a.d + 10 * b.d + 100 * c.d + 1000 * d.d + 10000 * e.d AS n FROM ${[...'abcde'].map((name) => `${DIGITS} ${name}`)}`;

needing('MySQL', !hasMySql() && NO_MYSQL)('MySQL', () => {
  let server;
  beforeAll(async () => void (server = await startMySql(['--default-time-zone=+05:30'])));
  afterAll(() => server?.stop());
  const name = () => `test_${randomBytes(4).toString('hex')}`;
  const query = (text) => newSession().read.mysql(server.url, { query: text });
  async function sql(text) {
    const connection = await createConnection({ uri: server.url, multipleStatements: true });
    return (await connection.query(text).finally(() => connection.end()))[0];
  }

  test('every type keeps its value', async () => {
    const columns = [
      ['BOOLEAN', 'true', 'boolean', true],
      ['BIT(1)', '0', 'boolean', false],
      ['BIT(9)', '257', 'binary', Uint8Array.of(1, 1)],
      ['TINYINT UNSIGNED', '255', 'smallint', 255],
      ['MEDIUMINT', '-5', 'int', -5],
      ['INT(6) ZEROFILL', '42', 'bigint', 42],
      ['BIGINT', '-9007199254740993', 'bigint', -9007199254740993n],
      ['BIGINT UNSIGNED', '18446744073709551615', 'ubigint', 2n ** 64n - 1n],
      ['DECIMAL(5,2)', '-999.25', 'decimal(5,2)', -999.25],
      ['DECIMAL(50,0) UNSIGNED', '7', 'decimal(38,0)', 7],
      ['FLOAT', '1.5', 'float', 1.5],
      ['DOUBLE', '0.30000000000000004e0', 'double', 0.1 + 0.2],
      ['VARCHAR(9) CHARACTER SET latin1', "'é'", 'string', 'é'],
      ['TEXT COLLATE utf8mb4_bin', "'🙂\\\\x41'", 'string', '🙂\\x41'],
      ['VARCHAR(9)', "''", 'string', ''],
      ["ENUM('a', 'b')", "'b'", 'string', 'b'],
      ['JSON', `'{"a": 1}'`, 'string', '{"a": 1}'],
      ['BLOB', "x'00ff'", 'binary', Uint8Array.of(0, 255)],
      ['YEAR', '2024', 'smallint', 2024],
      ['DATE', "'2024-01-02'", 'date', new Date('2024-01-02')],
      ['DATE', "'0000-00-00'", 'date', null],
      ['DATETIME(3)', "'2024-01-02 03:04:05.678'", 'timestamp', new Date('2024-01-02T03:04:05.678Z')],
      ['TIMESTAMP NULL', "'2024-01-02 03:00:00'", 'timestamptz', new Date('2024-01-02T01:00Z')],
      ['TIME', "'13:14:15'", 'time', '13:14:15'],
    ];
    const table = `\`${name()}.odd \`\`name\``;
    await sql(`SET time_zone = '+02:00', sql_mode = ''; CREATE TABLE ${table} (${columns.map(([type], c) => `k${c} ${type}`)});
      INSERT INTO ${table} VALUES (${columns.map(([, value]) => value)}), (${columns.map(() => 'NULL')})`);
    const frame = newSession().read.mysql(server.url, { table });
    expect((await frame.schema()).map(({ type }) => type)).toEqual(columns.map(([, , type]) => type));
    expect((await frame.collect()).map(Object.values)).toEqual([
      columns.map(([, , , value]) => value),
      columns.map(() => null),
    ]);
  });

  test('a query keeps its order over many pages', async () => {
    const rows = await query(`${NUMBERS} ORDER BY n DESC;`).collect();
    expect([rows.length, rows.every(({ n }, at) => n === 99_999 - at)]).toEqual([100_000, true]);
    expect(await query('SELECT 1 AS a, 2 AS a FROM DUAL WHERE false').columns()).toEqual(['a', 'a_1']);
  });

  test('what cannot be read is explained, and nothing is written', async () => {
    const table = name();
    await sql(
      `CREATE TABLE ${table} (id INT, taken TIME, flag BOOLEAN); INSERT INTO ${table} VALUES (1, '99:00:00', 5)`,
    );
    await expect(query(`SELECT id, taken FROM ${table}`).count()).rejects.toThrow(
      /column "taken": .*99:00:00.*in a query/,
    );
    await expect(query(`SELECT id, flag FROM ${table}`).count()).rejects.toThrow('column "flag"');
    await expect(query('SELECT * FROM nowhere').count()).rejects.toThrow(
      /MySQL: Table .*nowhere' doesn't exist/,
    );
    await expect(query('DO 1').count()).rejects.toThrow('make it a SELECT');
    for (const text of [`DELETE FROM ${table}`, `DROP TABLE ${table}`, `SELECT 1; DELETE FROM ${table}`])
      await expect(query(text).count()).rejects.toThrow('MySQL: ');
    await expect(
      newSession()
        .read.mysql(server.url, { table: `${table} WHERE false` })
        .count(),
    ).rejects.toThrow("doesn't exist");
    expect(await sql(`SELECT id FROM ${table}`)).toEqual([{ id: 1 }]);
  });

  test('a connection that is lost part-way gives no partial table', async () => {
    const mark = name();
    const reading = query(`SELECT n AS ${mark}, IF(n = 50000, SLEEP(100), 0) FROM (${NUMBERS}) x`).count();
    const refused = expect(reading).rejects.toThrow('was lost part-way');
    const sleeper = `SELECT id FROM information_schema.processlist WHERE state = 'User sleep' AND info LIKE '%${mark}%'`;
    await until(async () => (await sql(sleeper)).length > 0, 'the query');
    await sql(`KILL ${(await sql(sleeper))[0].id}`);
    await refused;
  });

  test('the command reads a table, and never shows a password', async () => {
    const [table, address] = [name(), new URL(server.url)];
    await sql(`CREATE TABLE ${table} AS SELECT 1.25 AS m`);
    const attempt = (password, env = {}) =>
      freshet(
        [
          'sql',
          'FROM t',
          '--format',
          'csv',
          '--table',
          `t=${Object.assign(new URL(address), { password })}?table=${table}`,
        ],
        { env },
      );
    const [wrong, missing, right] = await Promise.all([
      attempt('hunter2'),
      attempt(''),
      attempt('', { MYSQL_PWD: address.password }),
    ]);
    expect(wrong.stderr).toMatch(/^(?![^]*hunter2).*Access denied/);
    expect(missing.stderr).toContain('MYSQL_PWD');
    expect(right.stdout).toBe('m\n1.25\n');
  });

  test('the command ends when it gives up on a long result', async () => {
    const text = encodeURIComponent(
      `SELECT SEC_TO_TIME(n + 90000) AS taken, REPEAT('x', 200) FROM (${NUMBERS}) x`,
    );
    const { code, stderr } = await freshet(['sql', 'FROM t', '--table', `t=${server.url}?query=${text}`]);
    expect([code, stderr]).toEqual([1, expect.stringContaining('column "taken"')]);
  });

  test('a lookup table is read again while the job runs', async () => {
    const [table, given] = [name(), [[7]]];
    await sql(`CREATE TABLE ${table} AS SELECT 7 AS id, 'tea' AS product`);
    const products = { from: server.url, mysql: { table }, refresh: '100 milliseconds' };
    const queries = { out: 'SELECT product FROM e JOIN products USING (id)' };
    const { rows } = await watched(
      run,
      { sources: { e: listSource(given, 'id int') }, tables: { products }, queries },
      { checkpoint: folder().root },
    );
    await until(() => rows.length > 0);
    await sql(`UPDATE ${table} SET product = 'jam'`);
    await until(() => given.push([7]) && rows.at(-1).product === 'jam', 'the new product');
    expect(rows[0].product).toBe('tea');
  });

  test.skipIf(process.env.MYSQL_URL)('a Unix socket stands in for a host', async () => {
    const [[{ path }], user] = [await sql('SELECT @@socket AS path'), name()];
    await sql(`CREATE USER ${user}@localhost`);
    const frame = newSession().read.load(`mariadb://${user}@/?socket=${path}&query=SELECT USER() AS who`);
    expect(await frame.collect()).toEqual([{ who: `${user}@localhost` }]);
  });

  test.skipIf(process.env.MYSQL_URL)('TLS is used and checked as asked', async () => {
    const dir = folder();
    const [cert, key] = ['cert.pem', 'key.pem'].map(dir.path);
    execFileSync(
      'openssl',
      [
        'req',
        '-x509',
        '-newkey',
        'rsa:2048',
        '-nodes',
        '-subj',
        '/CN=elsewhere',
        '-keyout',
        key,
        '-out',
        cert,
      ],
      { stdio: 'pipe' },
    );
    const secure = await startMySql([`--ssl-cert=${cert}`, `--ssl-key=${key}`]);
    onTestFinished(() => secure.stop());
    const cipher = async (url) =>
      (await newSession().read.mysql(url, { query: "SHOW STATUS LIKE 'Ssl_cipher'" }).first()).Value;
    for (const parameter of ['ssl-mode=required', `ssl-ca=${cert}`])
      expect(await cipher(`${secure.url}?${parameter}`)).not.toBe('');
    await expect(cipher(`${secure.url}?ssl-mode=VERIFY_CA`)).rejects.toThrow('self-signed');
    await expect(cipher(`${secure.url}?ssl-mode=VERIFY_IDENTITY&ssl-ca=${cert}`)).rejects.toThrow(
      'does not match',
    );
    await expect(cipher(`${server.url}?ssl-mode=REQUIRED`)).rejects.toThrow('does not support secure');
  });
});

test('MySQL is refused as a stream or a sink', () => {
  const [url, base] = ['mysql://app@localhost/shop?table=t', { name: 'job', queries: { out: 'FROM e' } }];
  expect(() => defineTopology({ ...base, sources: { e: url } })).toThrow('declare it under tables');
  expect(() => defineTopology({ ...base, sources: { e: 'e.csv' }, sinks: { out: url } })).toThrow(
    'nor a sink',
  );
  expect(() => newSession().read.mysql('mysql://localhost/shop')).toThrow('either a table');
});
