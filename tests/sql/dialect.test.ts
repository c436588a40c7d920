import { describe, expect, test } from 'vitest';
import { CATALOG_AGGREGATES } from '../../src/sql/dialect/aggregates.js';
import { folder, newSession, tuples } from '../support/files.js';

function withText() {
  const session = newSession();
  session
    .createDataFrame(
      [
        ['9', 10, '9007199254740993'],
        ['10.5', 10, '9007199254740992'],
        ['n/a', 1, null],
      ],
      ['text', 'n', 'id'],
    )
    .createTempView('t');
  return session;
}

describe('what a Spark user types', () => {
  test.each([
    ['SELECT text / 2 FROM t', [[4.5], [5.25], [null]]],
    [
      'SELECT text > 9, text = 9, n > text, text BETWEEN 9 AND 10, text IN (10.5, 1) FROM t LIMIT 2',
      [
        [false, true, true, true, false],
        [true, false, false, false, true],
      ],
    ],
    ["SELECT count(*) FROM t WHERE text > '5'", [[2]]],
    ['SELECT n FROM t WHERE id = 9007199254740993', [[10]]],
    ['SELECT sum(text), mean(text), median(text), max(text) FROM t', [[19.5, 9.75, 9.75, 'n/a']]],
    ['SELECT round(x * 2) FROM (SELECT trim(text) AS x FROM t) LIMIT 1', [[18]]],
    ['SELECT `text` FROM `t` WHERE n == 1', [['n/a']]],
    [
      'SELECT collect_list(id), collect_set(n), collect_list(id) FILTER (WHERE n = 1) FROM t',
      [[['9007199254740993', '9007199254740992'], [1, 10], []]],
    ],
    ['SELECT size(collect_list(n) OVER (ORDER BY n)) FROM t ORDER BY 1', [[1], [3], [3]]],
    ['SELECT explode(array(1, 2))', [[1], [2]]],
    ['SELECT percentile_approx(n, 0.9, 100), percentile(n, 0.25) FROM t', [[10, 5.5]]],
    [
      "SELECT nvl(NULL, 1), nvl2(1, 'a', 'b'), pmod(-1, 3), int(2.7), 7 div 2, 'abc' rlike 'b', 'abc' NOT rlike '^b', initcap('a bC')",
      [[1, 'a', 2, 2, 3, true, true, 'A Bc']],
    ],
    [
      "SELECT date_add(DATE '2024-01-31', 1), date_sub('2024-03-01', 1), datediff('2024-01-03', '2024-01-01')",
      [[new Date('2024-02-01'), new Date('2024-02-29'), 2]],
    ],
    [
      "SELECT transform(array(1, 2), x -> x + 1), named_struct('a', 1), sort_array(array(1, 2), false), get_json_object('{\"a\":\"b\"}', '$.a')",
      [[[2, 3], { a: 1 }, [2, 1], 'b']],
    ],
  ])('%s', async (sql, rows) => {
    expect(tuples(await withText().sql(sql).collect())).toEqual(rows);
  });

  test('a column keeps the name of what was written', async () => {
    expect(await withText().sql('SELECT avg(text), collect_list(n) FROM t').columns()).toEqual([
      'avg("text")',
      'collect_list(n)',
    ]);
  });

  test('rewriting a query changes nothing else in it', async () => {
    const rest = `1e0 / 3, 12345678901234567890123.5::DECIMAL(30,2), 9007199254740993, 'it''s', {'a': [1]}::STRUCT(a BIGINT[]), TIMESTAMPTZ '2024-01-01 00:00:00+02', [x * 2 FOR x IN [1]]`;
    const session = withText();
    const [plain, rewritten] = await Promise.all(
      ['1', 'text + 0'].map(async (first) =>
        tuples(await session.sql(`SELECT ${first}, ${rest} FROM t LIMIT 1`).collect())[0].slice(1),
      ),
    );
    expect(rewritten).toEqual(plain);
  });
});

test("the rest of DuckDB's SELECT works", async () => {
  const session = withText();
  const path = folder().write('more.csv', 'n;x\n1;0,5\n');
  expect(
    tuples(
      await session
        .sql(
          'WITH RECURSIVE r(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM r WHERE i < (SELECT max(n) FROM t)) SELECT sum(i) FROM r',
        )
        .collect(),
    ),
  ).toEqual([[55]]);
  expect(await session.sql('PIVOT (SELECT n FROM t) ON n USING count(*)').collect()).toEqual([
    { 1: 1, 10: 2 },
  ]);
  expect((await session.sql('DESCRIBE t').collect()).map((row) => row.column_name)).toEqual([
    'text',
    'n',
    'id',
  ]);
  await session.sql('CREATE TABLE made AS SELECT 1 AS a').collect();
  for (const verb of ['DESCRIBE', 'SUMMARIZE'])
    expect(await session.sql(`${verb} made -- a table`).collect()).toMatchObject([{ column_name: 'a' }]);
  expect(await session.sql(`FROM '${path}'; -- by our reader`).collect()).toEqual([{ n: 1, x: 0.5 }]);
});

test('calendar windows follow the clocks of their zone', async () => {
  const sql = `SELECT count(*) FROM tumble((SELECT unnest(range(TIMESTAMP '2024-03-09 05:00', TIMESTAMP '2024-11-05 05:00', INTERVAL 1 HOUR)) AS t), t, INTERVAL 1 DAY, timezone := 'America/New_York')
    GROUP BY window_start, window_end HAVING count(*) <> 24 AND count(*) = date_diff('hour', window_start, window_end) ORDER BY window_start`;
  expect(tuples(await newSession().sql(sql).collect())).toEqual([[23], [25]]);
});

describe('the catalog', () => {
  test('views belong to their session, and a query keeps those that it was made with', async () => {
    const session = withText();
    const before = session.sql('SELECT count(*) AS n FROM T');
    session.range(1).createOrReplaceTempView('t');
    expect([await before.first(), await session.table('t').count()]).toEqual([{ n: 3 }, 1]);
    await expect(newSession().sql('FROM t').count()).rejects.toThrow('no table "t"');
    expect([session.catalog.dropTempView('t'), session.catalog.dropTempView('t')]).toEqual([true, false]);
  });

  test('statements change tables at once, and in order', async () => {
    const session = withText();
    session.sql('CREATE TEMP TABLE kept AS SELECT text * 2 AS n FROM t');
    session.sql('INSERT INTO kept VALUES ($n)', { n: 5 });
    session.sql('INSERT INTO kept (n) SELECT n FROM t');
    expect(await session.sql('UPDATE kept SET n = n + 1 WHERE n IN (SELECT n FROM t)').first()).toEqual({
      num_affected_rows: 3,
    });
    session.sql('DELETE FROM kept WHERE n IS NULL');
    session.sql('CREATE TEMP VIEW total AS SELECT sum(n) AS n FROM kept');
    expect(await session.table('total').first()).toEqual({ n: 18 + 21 + 5 + 11 + 11 + 2 });
    expect(tuples(await session.sql('SHOW TABLES').collect())).toEqual([
      ['kept', false],
      ['t', true],
      ['total', true],
    ]);
  });

  test('a statement that fails unawaited is reported by the next action', async () => {
    const session = withText();
    session.sql('INSERT INTO absent VALUES (1)');
    await expect(session.table('t').count()).rejects.toThrow('no table "absent"');
    expect(await session.table('t').count()).toBe(3);
    expect(() => session.sql('DELETE FROM t')).toThrow('saveAsTable');
    expect(() => session.sql('SELECT $low', { lo: 1 })).toThrow('did you mean "lo"');
  });
});

test('the list of aggregate functions is that of DuckDB', async () => {
  const rows = await newSession()
    .sql(`SELECT DISTINCT function_name AS name FROM duckdb_functions() WHERE function_type = 'aggregate'`)
    .collect();
  expect(CATALOG_AGGREGATES.toSorted()).toEqual(rows.map(({ name }) => name).sort());
});
