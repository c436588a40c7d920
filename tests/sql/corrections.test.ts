import { dirname } from 'node:path';
import { col, sum, toTimestamp } from 'freshet';
import { describe, expect, test } from 'vitest';
import { withPlan } from '../../src/runtime/bootstrap.js';
import { explain } from '../../src/runtime/explain.js';
import { settingsOf } from '../../src/topology/settings.js';
import { folder, newSession, tuples } from '../support/files.js';
import { listSource, range, replayed } from '../support/jobs.js';

const ZONED = '2024-03-01T23:30:00-05:00';
const INSTANT = new Date(ZONED);
const SCHEMA = 't timestamp, s string, hhmm string, n int';
const ROW = { t: INSTANT, s: ZONED, hhmm: '0915', n: 3 };

/** The query's rows in batch, which a stream must give too. */
async function inBoth(query, rows = [ROW], schema = SCHEMA) {
  const session = newSession();
  session.createDataFrame(rows, schema).createTempView('e');
  const batch = await session.sql(query).collect();
  expect(session.warnings).toEqual([]);
  const stream = await replayed({ ...listSource(rows, schema), eventTime: 't' }, { query });
  expect(stream.rows.map((row) => ({ ...row, __diff: undefined }))).toEqual(batch);
  return tuples(batch);
}

describe('text with an offset is the instant that it names', () => {
  test.each([
    'CAST(s AS TIMESTAMP)',
    'TRY_CAST(s AS DATETIME)',
    '([s]::TIMESTAMP[])[1]',
    '({ x: [s] }::STRUCT(x TIMESTAMP[])).x[1]',
    '([t]::TIMESTAMP[])[1]',
    '([s]::TIMESTAMP_S[])[1]',
    '(map([s], [1])::MAP(TIMESTAMP_MS, INT)).map_keys()[1]',
    's::VARIANT::TIMESTAMP',
    'cast_to_type(s, t)',
    `cast_to_type('${ZONED}', NULL::TIMESTAMP_S)`,
    `from_json(json_object('timestamp', s), '{"timestamp": "TIMESTAMP"}').timestamp`,
    `json_transform(json_array(s), '["datetime"]')[1]`,
    `from_json(json_array(s), '["TIMESTAMP_MS"]'::JSON)[1]`,
    `from_json_strict(json_object('a', { timestamp: [s] }), '{"a": "STRUCT(timestamp TIMESTAMP[])"}').a.timestamp[1]`,
    's::TIMESTAMP_MS',
    's::TIMESTAMP_S',
    's::TIMESTAMP(3)',
    `TIMESTAMP '2024-03-02 10:00:00+05:30'`,
    `CAST(get_json_object('{"at":"' || s || '"}', '$.at') AS TIMESTAMP)`,
    `CAST(json_object('at', s) -> 'at' AS TIMESTAMP)`,
    'transform([s], t -> CAST(t AS TIMESTAMP))[1]',
    'CAST(unnest([s]) AS TIMESTAMP)',
    '(SELECT CAST(s AS TIMESTAMP))',
    'to_timestamp(unix_timestamp(s))',
    `CAST(date_format(s, 'yyyy-MM-dd HH:mm') AS TIMESTAMP)`,
    `coalesce(nullif(t, t), '${ZONED}')`,
    `nvl(nullif(t, t), '${ZONED}')`,
    `least(t, '${ZONED}')`,
    `least(t::TIMESTAMP_S, '${ZONED}')`,
    `CASE WHEN n = 0 THEN t ELSE '${ZONED}' END`,
    `[t, '${ZONED}'][2]`,
    `t + age(t, '${ZONED}')`,
    `t + to_hours(date_diff('hour', t, '${ZONED}'))`,
    `generate_series(t, '${ZONED}', INTERVAL 1 HOUR)[1]`,
    `lag(t, 1, '${ZONED}') OVER (ORDER BY t)`,
    `(SELECT min(x) FROM (VALUES (TIMESTAMP '2030-01-01'), ('${ZONED}')) v(x))`,
  ])('%s', async (value) => {
    expect(await inBoth(`SELECT ${value} FROM e`)).toEqual([[INSTANT]]);
  });

  test('under the name of a column of another type, in an aggregate, and in a window', async () => {
    expect(await inBoth('SELECT t::TIMESTAMP FROM (SELECT s AS t FROM e)')).toEqual([[INSTANT]]);
    expect(await inBoth('SELECT n, max(s)::TIMESTAMP FROM e GROUP BY ALL')).toEqual([[3, INSTANT]]);
    expect(await inBoth('SELECT window_start FROM tumble(e, s, INTERVAL 30 MINUTES)')).toEqual([[INSTANT]]);
  });

  test('as a literal beside a time, but not beside text or a date', async () => {
    const tests = [
      't = $',
      '$ >= t',
      't BETWEEN $ AND $',
      't IN ($)',
      '(SELECT t) = $',
      's = $',
      'trim(s) = $',
    ];
    const list = [...tests, 't::DATE > $'].map((text) => text.replaceAll('$', `'${ZONED}'`));
    expect(await inBoth(`SELECT ${list} FROM e`)).toEqual([list.map(() => true)]);
  });

  test('in a column or an expression that is compared with a time', async () => {
    const list = [
      ...['t = s', 's = t', 'NOT t <> s', 't IS NOT DISTINCT FROM s', 't IN (s)', 's IN (t)', 't = trim(s)'],
      ...['t = (SELECT s)', 'nullif(t, s) IS NULL'],
      ...['CASE t WHEN s THEN true END', `'é' <> s AND t = s AND EXISTS (FROM repeat('inf'::DOUBLE, 1))`],
      'transform([s], x -> x = t)[1]',
    ];
    expect(await inBoth(`SELECT ${list} FROM e`)).toEqual([list.map(() => true)]);
    expect(await inBoth('SELECT y FROM (SELECT t AS x, s AS y FROM e) WHERE x = y')).toEqual([[ZONED]]);
    expect(await inBoth('SELECT t = s, count(*) FROM e GROUP BY t = s')).toEqual([[true, 1]]);
    expect(await inBoth('SELECT n, max(t) = max(s) FROM e GROUP BY n')).toEqual([[3, true]]);
    expect(await inBoth('SELECT n FROM tumble((FROM e WHERE t = s), t, INTERVAL 1 HOUR)')).toEqual([[3]]);
    expect(
      await inBoth('SELECT b.s FROM e a JOIN e b ON a.t = b.s AND b.t BETWEEN a.t AND a.t + INTERVAL 1 HOUR'),
    ).toEqual([[ZONED]]);
  });

  test.each([
    ...['(t, n) = (s, 3)', '($, 3) = (t, n)', '(t, n) IN ((s, 2), ($, 3))', '(s, n) IN ((t, 2), (t, 3))'],
    ...['{ a: t, b: s } = { b: t, a: s }', '[t] = [s]', 'NOT [[s]] <> [[t]]', '[t::TIMESTAMPTZ] = [s]'],
    ...[
      '[t::TIMESTAMP_S] = [s]',
      'map([1], [t]) = map([1], [s])',
      '(t, NULL) IS NOT DISTINCT FROM (s, NULL)',
    ],
    ...[
      '[s]::TIMESTAMP[] = [s]',
      'array_value(t) = array_value(s)',
      'cast_to_type(array_value(n), [1.5]) = [3]',
      `[t] = '[' || s || ']'`,
      'CASE (t, 1) WHEN (s, 1) THEN true END',
    ],
    ...['nullif(s, t) IS NULL', 'nullif($, t) IS NULL', 'nullif([s], [t]) IS NULL'],
    ...['t <= to_json(s)', `(json_object('a', s) -> 'a') >= t`, 't BETWEEN to_json(s) AND to_json(s)'],
    ...['list_contains([t], $)', 'map([t], [true])[$]', `t <= ('"' || s || '"')::JSON`],
    // Text that is not compared with a time, or is no time, stays as it is.
    ...["(t, s) <> (s, '2024-03-02 04:30:00')", "(t, n) <> ('soon', n)", '[t]::VARCHAR[] <> [s]'],
    ...[
      'nullif(s, t + INTERVAL 1 DAY) = s',
      'nullif([s], [t + INTERVAL 1 DAY]) = [s]',
      'cast_to_type(s, hhmm) = s',
    ],
  ])('so that %s', async (condition) => {
    expect(await inBoth(`SELECT ${condition.replaceAll('$', `'${ZONED}'`)} AS x FROM e`)).toEqual([[true]]);
  });

  test('in nested columns and in aggregates that are compared', async () => {
    const rows = [{ t: INSTANT, times: [INSTANT], texts: [ZONED] }];
    const schema = 't timestamp, times array<timestamp>, texts array<string>';
    expect(await inBoth('SELECT times = texts FROM e', rows, schema)).toEqual([[true]]);
    const grouped = 'SELECT n, (max(t), n) = (max(s), n), nullif(max(s), max(t)) FROM e GROUP BY n';
    expect(await inBoth(grouped)).toEqual([[3, true, null]]);
    expect(await inBoth('SELECT [t] = [s], count(*) FROM e GROUP BY [t] = [s]')).toEqual([[true, 1]]);
  });

  test('but two texts are compared as text, though the same names are a time and a text elsewhere', async () => {
    const texts = `SELECT t = s FROM (SELECT '2024-03-02 04:30:00' AS t, '${ZONED}' AS s)`;
    expect(await inBoth(`SELECT t = s AS a, (${texts}) AS b FROM e`)).toEqual([[true, false]]);
  });

  test("as a parameter, in a partition folder, and from DuckDB's own reader", async () => {
    const session = newSession();
    const path = folder().write(`s=${encodeURIComponent(ZONED)}/0.csv`, 't,n\n2024-03-02 04:30:00,1\n');
    const root = dirname(dirname(path));
    session.read.csv(root).createTempView('parts');
    const rows = async (query) => tuples(await session.sql(query, { at: ZONED }).collect());
    expect(await rows('SELECT least(t, $at) FROM parts WHERE t = s')).toEqual([[INSTANT]]);
    expect(await rows(`SELECT t = $at FROM read_csv('${path}')`)).toEqual([[true]]);
    expect((await session.read.csv(root, { schema: 'n int, s timestamp' }).first()).s).toEqual(INSTANT);
    const query = 'SELECT n FROM e WHERE t = s';
    expect((await replayed({ from: root }, { query })).rows).toMatchObject([{ n: 1 }]);
  });

  test('in a DataFrame', async () => {
    const frame = newSession().createDataFrame([ROW], SCHEMA);
    const cast = frame.select(col('s').cast('timestamp'), toTimestamp('s'));
    expect(tuples(await cast.collect())).toEqual([[INSTANT, INSTANT]]);
  });

  test('other casts, and the names of columns, stay as they are', async () => {
    const session = newSession();
    const query = `SELECT CAST(COLUMNS(*) AS TIMESTAMP), TRY_CAST(a || '+' AS TIMESTAMP), CAST(c AS TIMESTAMP) + NULL AS d
      FROM (SELECT '2024-03-01 01:02' AS a, DATE '2024-03-01' AS b, NULL AS c)`;
    expect(await session.sql(query).first()).toEqual({
      ...{ a: new Date('2024-03-01T01:02Z'), b: new Date('2024-03-01'), c: null, d: null },
      [`TRY_CAST((a || '+') AS TIMESTAMP)`]: null,
    });
    await expect(session.sql(`SELECT CAST('1:' || '2-3' AS TIMESTAMP)`).first()).rejects.toThrow('1:2-3');
  });

  test('the kernels still run the casts and comparisons that need no correction', async () => {
    const from = folder().write('in.csv', 'd,s\n2024-01-01,a\n');
    const out = `SELECT CAST(d AS TIMESTAMP) AS d FROM (SELECT d, s || '' AS u FROM e) WHERE u <> '${ZONED}'`;
    expect(await explain({ name: 'job', sources: { e: from }, queries: { out } }, {})).not.toContain(
      'DuckDB',
    );
  });
});

describe('patterns', () => {
  const OPTIONAL = "yyyy-MM-dd['T'HH:mm[:ss[.SSS]]][XXX]";
  test.each([
    ["yyyy-MM-dd'T'HH:mm:ss.SSSXXX", '2024-03-01T12:00:00.500Z', '2024-03-01T12:00:00.500Z'],
    ["yyyy-MM-dd'T'HH:mm:ss.SSSXXX", '2024-03-01T14:00:00.500+02:00', '2024-03-01T12:00:00.500Z'],
    ["yyyy-MM-dd'T'HH:mm:ss'Z'", '2024-03-01T12:00:00Z', '2024-03-01T12:00:00Z'],
    ['dd/MM/yyyy HH:mm:ss.SX', '01/03/2024 12:00:00.5Z', '2024-03-01T12:00:00.500Z'],
    ['dd/MM/yyyy HH:mm:ss.SSSSSSSSS', '01/03/2024 12:00:00.250000000', '2024-03-01T12:00:00.250Z'],
    ['dd/MM/yyyy HH:mm VV', '01/03/2024 12:00 Europe/Paris', '2024-03-01T11:00Z'],
    ["dd/MM/yyyy h 'o''clock'", "01/03/2024 5 o'clock", '2024-03-01T05:00Z'],
    ['dd.MM.yyyy[ HH:mm][X]', '01.03.2024', '2024-03-01'],
    ['dd.MM.yyyy[ HH:mm][X]', '01.03.2024 12:30Z', '2024-03-01T12:30Z'],
    [OPTIONAL, '2024-03-01T12:30-01:00', '2024-03-01T13:30Z'],
    [OPTIONAL, '2024-03-01T12:30:05.25', '2024-03-01T12:30:05.250Z'],
    ['[dd/MMM/yyyy:HH:mm:ss Z]', '[01/Mar/2024:12:00:00 -0700]', '2024-03-01T19:00Z'],
  ])('%s reads %s, in SQL and in a file', async (pattern, text, iso) => {
    const session = newSession();
    const query = 'SELECT to_timestamp($text, $pattern), unix_timestamp($text, $pattern)';
    expect(tuples(await session.sql(query, { text, pattern }).collect())).toEqual([
      [new Date(iso), Math.floor(Date.parse(iso) / 1000)],
    ]);
    const path = folder().write('in.csv', `t,n\n${text},1\n`);
    expect((await session.read.csv(path, { timestampFormat: pattern }).first()).t).toEqual(new Date(iso));
  });

  test('zones and optional sections are written as Spark writes them', async () => {
    const patterns = ['HH:mmXXX', 'HH:mmxxx', 'HH:mmZ', 'HH:mm z', 'HH[:mm[:ss]]'];
    const list = patterns.map((pattern) => `max(date_format(t, '${pattern}'))`);
    expect(await inBoth(`SELECT n, ${list}, from_unixtime(60, 'yy mm') FROM e GROUP BY n`)).toEqual([
      [3, '04:30Z', '04:30+00:00', '04:30+0000', '04:30 UTC', '04:30:00', '70 01'],
    ]);
  });

  test('one that cannot be used says why', async () => {
    const run = (call) => newSession().sql(`SELECT ${call}`).first();
    await expect(run(`to_date('', 'yyyy-MM-ddTHH')`)).rejects.toThrow("in quotes, like 'T'");
    await expect(run(`date_format(now(), 'ss.S')`)).rejects.toThrow('can only be read');
    await expect(run(`to_date('', '${'[d]'.repeat(7)}')`)).rejects.toThrow('too many optional sections');
  });
});

test('text is divided as whole numbers are', async () => {
  const list = 'hhmm // 100, hhmm div 100, (hhmm % 100 + 4) // 10, -hhmm // 1000, 1000 // hhmm, hhmm / 100';
  expect(await inBoth(`SELECT ${list} FROM e`)).toEqual([[9, 9, 1, 0, 1, 9.15]]);
  expect(await inBoth('SELECT n, sum(hhmm) // 100 FROM e GROUP BY n')).toEqual([[3, 9]]);
  expect(await inBoth('SELECT x // 100 FROM (SELECT trim(hhmm) AS x FROM e)')).toEqual([[9]]);
  expect(await inBoth('SELECT x // 100 FROM (SELECT hhmm + 1 AS x FROM e)')).toEqual([[9]]);
  expect(await inBoth('SELECT 7.5 div 2, typeof(n // 2), NULL // 2 FROM e')).toEqual([[3, 'INTEGER', null]]);
});

test('a number with an exponent is a double wherever it stands', async () => {
  const list = `typeof(1e2), typeof(n * -1.5e0), typeof(named_struct('a', 1e2).a), n * 1e-1, hhmm > 1e2, '1e2'`;
  expect(await inBoth(`SELECT ${list} FROM e`)).toEqual([
    ['DOUBLE', 'DOUBLE', 'DOUBLE', 3 * 0.1, true, '1e2'],
  ]);
  expect(await inBoth('SELECT n, typeof(sum(1e2)), approx_quantile(n, 5e-1) FROM e GROUP BY n')).toEqual([
    [3, 'DOUBLE', 3],
  ]);
  expect(await newSession().sql(`SELECT int(1e2)`).columns()).toEqual(['"int"(100.0)']);
});

test('a whole quotient of decimals is not a unit short', async () => {
  const rows = [4.35, 0.15, 1.2, 1.19, -4.35].map((price) => ({ t: INSTANT, price }));
  const quotients = await inBoth('SELECT price // 0.05 FROM e', rows, 't timestamp, price decimal(10,2)');
  expect(quotients.flat()).toEqual([87, 3, 24, 23, -87]);
});

test('corrections can be nested deeply', async () => {
  const nested = (wrap, inner) => range(0, 14).reduce(wrap, inner);
  const halved = nested((sql) => `${sql} // 2`, '(n * 65536 + 0.5)');
  const cast = nested((sql) => `CAST(${sql} AS TIMESTAMP)`, 's');
  expect(
    await inBoth(`SELECT ${halved} AS a, ${cast} AS b, count(*) FROM e GROUP BY ${halved}, ${cast}`),
  ).toEqual([[12, INSTANT, 1]]);
});

test("Spark's casts and date_add take an aggregate", async () => {
  const list =
    'int(avg(n) + 0.9) AS a, bigint(max(hhmm)) AS b, int(int(count(*)) + 1) AS c, date_add(max(t::DATE), 1) AS d';
  expect(await inBoth(`SELECT n, ${list} FROM e GROUP BY n`)).toEqual([
    [3, 3, 915, 2, new Date('2024-03-03')],
  ]);
  expect(await inBoth('SELECT int(avg(n + 0.9) OVER (ORDER BY t ROWS 1 PRECEDING)) AS a FROM e')).toEqual([
    [3],
  ]);
  const frame = newSession().sql('SELECT 2.5 AS x');
  expect(await frame.agg(sum('x').cast('int').as('x')).first()).toEqual({ x: 2 });
});

test('approx_count_distinct is within the 5% that Spark allows, in every kind of query', async () => {
  const rows = range(0, 1000).map((n) => ({ t: new Date(n), n }));
  const window = 'FROM tumble(e, t, INTERVAL 1 HOUR)';
  const last = async (query) => (await inBoth(query, rows, 't timestamp, n bigint')).at(-1);
  expect(await last(`SELECT approx_count_distinct(n) ${window} GROUP BY window_start`)).toEqual([1000]);
  expect(await last(`SELECT approx_count_distinct(n) OVER (PARTITION BY window_start) ${window}`)).toEqual([
    1000,
  ]);
  expect(await last('SELECT approx_count_distinct(n) OVER (ORDER BY t ROWS 999 PRECEDING) FROM e')).toEqual([
    1000,
  ]);
  const updating = await replayed(listSource(rows, 't timestamp, n bigint'), {
    query: 'SELECT approx_count_distinct(n) AS kinds FROM (SELECT n, count(*) FROM e GROUP BY n)',
  });
  expect(updating.rows.at(-1).kinds).toBe(1000);
  const query = 'SELECT approx_count_distinct(range) FROM range(200000)';
  expect(await newSession().sql(query).first()).toEqual({ 'approx_count_distinct("range")': 200_000 });
});

describe('state has the fingerprints that version 0.1.0 stored for it', () => {
  const source = {
    ...listSource([], 't timestamp, s string, d date, hhmm string, n int, x double'),
    eventTime: 't',
  };
  const statesOf = (out) =>
    withPlan(settingsOf({ name: 'job', sources: { e: source }, queries: { out } }, {}, false), ({ plan }) =>
      plan.nodes.flatMap(({ state }) => state ?? []),
    );

  test.each([
    ['CAST(s AS TIMESTAMP)', 'ecb074706f6064a5'],
    ["t > '2024-03-01T23:30:00-05:00'", 'd08fcb5fac9bc29e'],
    ['hhmm // 100', '9d63c169958ed295'],
    ['x * 1e2', '61fea66143a0b1d9'],
    ['bigint(int(n / 1e1) * -2.5e0)', 'cd170b042cb57609'],
    ['int(hhmm > 1e2)', 'c7e167773959863e'],
    ["to_timestamp(s, 'yyyy-MM-dd HH:mm:ssXXX')", 'e95de32491d04558'],
    ["to_date(s, '[dd/MM/yyyy]')", 'afa5808c20191127'],
    ["date_format(t, 'HH:mm X')", '39e49811f45d2a4c'],
    ["(SELECT max(y::TIMESTAMP) FROM (VALUES ('2024-01-01')) v(y))", '047d5717245098fe'],
  ])('by the key %s', async (key, stored) => {
    expect((await statesOf(`SELECT ${key} AS k, count(*) AS c FROM e GROUP BY 1`))[0].fingerprint).toBe(
      stored,
    );
  });

  test.each([
    [
      "SELECT n, approx_count_distinct(x), named_struct('a', approx_count_distinct(s)) AS i, approx_quantile(x, 5e-1) AS m, sum(x * 1e2) AS s, collect_list(x * 1e1) AS l, max(CAST(s AS TIMESTAMP)) AS z FROM e WHERE x < 1e6 AND s::TIMESTAMP > '2020-01-01' GROUP BY n",
      '34c6298ac54dec72 6c7749ee3a73b59c 44855568eaa78b4e 2ccdfa145304a34a 926041a079b7f50c 8012de8598744bfc 3ba6e5cb699b19bf',
    ],
    [
      'SELECT approx_count_distinct(n) OVER (ORDER BY t ROWS 5 PRECEDING) AS c, lag(x, 1, 1e0) OVER (ORDER BY t) AS l FROM e',
      '7435e13f9a03cb69',
    ],
    [
      'SELECT a.n FROM e a JOIN e b ON a.s::TIMESTAMP = b.s::TIMESTAMP AND a.n // 2 = b.n // 2 AND b.t BETWEEN a.t AND a.t + INTERVAL 1 HOUR AND a.x < 1e3',
      '059ed33f4481f01f',
    ],
    [
      'SELECT w, count(*) AS c FROM (SELECT window_start + INTERVAL 0 DAY AS w FROM tumble(e, s, INTERVAL 1 HOUR)) GROUP BY w',
      '3273e8110a956792 8cc3de46292579ce',
    ],
  ])('%s', async (query, stored) => {
    const [{ fingerprint, parts = [] }] = await statesOf(query);
    expect([fingerprint, ...parts.map((part) => part.fingerprint)].join(' ')).toBe(stored);
  });
});

describe('offsets in commands and joins', () => {
  const LITERAL = `'${ZONED}'`;
  /** The table `times` has one row, at noon, and the view `texts` is over a file. */
  async function withTables() {
    const session = newSession();
    session.sql('CREATE TABLE times (t TIMESTAMP, note VARCHAR PRIMARY KEY)');
    session.sql(`INSERT INTO times VALUES ('2024-01-01 12:00', 'noon')`);
    const path = folder().write('texts.csv', `t,note\n${ZONED},a\n`);
    session.read.csv(path, { schema: 't string, note string' }).createTempView('texts');
    const rows = async (sql) => tuples(await session.sql(sql).collect());
    return { session, rows };
  }

  test.each([
    `INSERT INTO times (note, t) VALUES ('é', TIMESTAMP ${LITERAL}), (${LITERAL}, '2020-01-01')`,
    `INSERT INTO times VALUES (${LITERAL}, 'noon') ON CONFLICT DO UPDATE SET t = excluded.t`,
    'INSERT INTO times FROM texts',
    'INSERT INTO times SELECT t, note FROM texts ON CONFLICT DO NOTHING',
    `INSERT INTO times SELECT ${LITERAL}, 'a'`,
    'INSERT INTO times (note, t) SELECT t, t FROM texts',
    'INSERT OR REPLACE INTO times BY NAME SELECT note, t FROM texts',
    `UPDATE times SET t = ${LITERAL} WHERE t = '2024-01-01 13:00:00+01:00'`,
    `MERGE INTO times USING texts ON false WHEN NOT MATCHED THEN INSERT VALUES (${LITERAL}, 'a')`,
  ])('%s stores the instant', async (sql) => {
    const { session, rows } = await withTables();
    await rows(sql);
    expect(await rows('SELECT max(t) FROM times')).toEqual([[INSTANT]]);
    expect(await rows(`FROM times WHERE note LIKE '2024%' AND note <> ${LITERAL}`)).toEqual([]);
    expect(session.warnings).toEqual([]);
  });

  test('so do an append, a nested column and a change of type, and DELETE finds it', async () => {
    const { session, rows } = await withTables();
    await session.sql('FROM texts').write.saveAsTable('times', { mode: 'append' });
    expect(await rows(`DELETE FROM times WHERE t = ${LITERAL}`)).toEqual([[1]]);
    session.sql('CREATE TABLE more ("The time" VARCHAR, list TIMESTAMP[])');
    session.sql('INSERT INTO more SELECT t, [t] FROM texts');
    session.sql('ALTER TABLE more ALTER COLUMN "The time" SET DATA TYPE TIMESTAMP');
    expect(await rows('FROM more')).toEqual([[INSTANT, [INSTANT]]]);
    expect(session.warnings).toEqual([]);
  });

  // Each gives the instant once the text in braces is cast as the warning says.
  test.each([
    'UPDATE times SET t = {texts.t} FROM texts',
    'UPDATE times SET t = CAST({texts.t} AS TIMESTAMP) FROM texts',
    `INSERT INTO times VALUES (#, 'a'); DELETE FROM times WHERE (t, 1) <> ({#}, 1)`,
    `ALTER TABLE times ALTER t SET DEFAULT {#}; INSERT INTO times (note) VALUES ('a'), ('b')`,
    `ALTER TABLE times ALTER t SET DEFAULT {#}; INSERT INTO times (note) SELECT 'a'`,
    'SELECT b.t FROM (SELECT {t} AS t FROM texts) JOIN (SELECT TIMESTAMP # AS t) b USING (t)',
    'SELECT b.t FROM (SELECT {t} AS t FROM texts) NATURAL JOIN (SELECT TIMESTAMP # AS t) b',
    'WITH RECURSIVE r(x) AS (SELECT t FROM times UNION SELECT {t} FROM texts, r) SELECT max(x) FROM r',
    `SELECT cast_to_type([{t}], NULL::TIMESTAMP[])[1] FROM texts`,
    `CREATE TABLE g (s VARCHAR, made AS ({s}::TIMESTAMP)); INSERT INTO g VALUES (#); INSERT INTO times SELECT made, 'a' FROM g`,
    `CREATE TABLE g AS FROM texts; CREATE VIEW main.v (made) AS SELECT {t}::TIMESTAMP FROM g; INSERT INTO times SELECT made, 'a' FROM v`,
  ])('%s warns, with a hint that works', async (script) => {
    const run = async (replacement) => {
      const { session, rows } = await withTables();
      let result;
      for (const sql of script
        .replaceAll('#', LITERAL)
        .replace(/{(.*)}/, replacement)
        .split(';'))
        result = await rows(sql);
      if (!/^(SELECT|WITH)/.test(script)) result = await rows('SELECT max(t) FROM times');
      return { result, warnings: session.warnings };
    };
    expect((await run('$1')).warnings).toEqual([expect.stringContaining('cast the text to TIMESTAMPTZ')]);
    expect(await run('CAST($1 AS TIMESTAMPTZ)')).toEqual({ result: [[INSTANT]], warnings: [] });
  });

  test("a table's ENUM and JSON columns keep their instants", async () => {
    const { session, rows } = await withTables();
    await rows(`CREATE TABLE odd (e ENUM(${LITERAL}), j JSON, early TIMESTAMP)`);
    await rows(`INSERT INTO odd SELECT t, to_json(t), TIMESTAMP '2024-03-02 01:00:00' FROM texts`);
    expect(await rows('SELECT e::TIMESTAMP, j > early FROM odd')).toEqual([[INSTANT, true]]);
    expect(session.warnings).toEqual([]);
  });

  test.each([
    ["COPY times FROM '@'", "INSERT INTO times FROM '@'"],
    [
      "INSERT INTO times FROM read_csv('@', types = { t: 'TIMESTAMP' })",
      "INSERT INTO times FROM read_csv('@', types = { t: 'TIMESTAMPTZ' })",
    ],
    [
      'CREATE MACRO f(x) AS x::TIMESTAMP; SELECT f(t) FROM texts',
      "CREATE MACRO f(x) AS x::TIMESTAMPTZ; INSERT INTO times SELECT f(t), 'a' FROM texts",
    ],
  ])('%s warns, and its way out gives the instant', async (lossy, mended) => {
    const path = folder().write('times.csv', `t,note\n${ZONED},a\n`);
    const [first, second] = [await withTables(), await withTables()];
    for (const sql of lossy.replace('@', path).split(';')) await first.rows(sql);
    expect(first.session.warnings).toEqual([expect.stringMatching(/ignores.* offset/)]);
    for (const sql of mended.replace('@', path).split(';')) await second.rows(sql);
    expect([await second.rows('SELECT max(t) FROM times'), second.session.warnings]).toEqual([
      [[INSTANT]],
      [],
    ]);
  });

  test("an option of DuckDB's own reader is not taken for a comparison", async () => {
    const { session, rows } = await withTables();
    const path = folder().write('times.csv', `t,note\n${ZONED},a\n`);
    const read = `read_csv('${path}', all_varchar = true, header = true)`;
    expect(await rows(`SELECT t = TIMESTAMP '2024-03-02 04:30:00' FROM ${read}`)).toEqual([[true]]);
    expect(session.warnings).toEqual([]);
  });

  test.each([
    'CREATE SCHEMA x; CREATE VIEW x.v AS SELECT s = t FROM g; FROM x.v',
    "FROM query('SELECT s = t FROM g')",
    "FROM query('SELECT s::TIME' || 'STAMP FROM g')",
  ])('%s warns of the cast that it hides', async (script) => {
    const { session, rows } = await withTables();
    await rows('CREATE TABLE g (s VARCHAR, t TIMESTAMP)');
    for (const sql of script.split(';')) await rows(sql);
    expect(session.warnings).toEqual([expect.stringContaining('cast the text to TIMESTAMPTZ')]);
  });

  test('from_json warns if its structure is computed', async () => {
    const { session, rows } = await withTables();
    const read = (type) => rows(`SELECT from_json(json_array(t), '["' || '${type}' || '"]')[1] FROM texts`);
    expect([await read('TIMESTAMPTZ'), session.warnings]).toEqual([[[INSTANT]], []]);
    await read('TIMESTAMP');
    expect(session.warnings).toEqual([expect.stringContaining('ask it for TIMESTAMPTZ')]);
  });

  test('a join by USING of like types has no warning', async () => {
    const { session, rows } = await withTables();
    await rows('FROM texts JOIN times USING (note)');
    await rows('FROM times a NATURAL JOIN times b');
    expect(session.warnings).toEqual([]);
  });
});

test('a literal past the range of doubles is infinite', async () => {
  expect(await inBoth('SELECT n < 1e999 AS a, n * -1e999 AS b FROM e')).toEqual([[true, -Infinity]]);
});

test('text is not taken for a time because of where it stands in its query', async () => {
  const session = newSession();
  session.createDataFrame([{ k: 'b', s: ZONED }], 'k string, s string').createTempView('e');
  // The comparison moves through the places that casts have in the text of the macros.
  const items = range(0, 150).map((at) => `upper(k) <> k AS c${at}`);
  for (let shift = 0; shift < 40; shift++) {
    const sql = `SELECT '${'x'.repeat(shift + 1)}' AS pad, ${items} FROM e WHERE CAST(CAST(s AS TIMESTAMP) AS TIMESTAMP) IS NOT NULL`;
    expect(tuples(await session.sql(sql).collect())[0].slice(1)).toEqual(items.map(() => true));
  }
});
