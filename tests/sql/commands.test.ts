import { expect, test } from 'vitest';
import { newSession } from '../support/files.js';

async function after(...statements) {
  const session = newSession();
  let rows;
  for (const statement of statements) rows = await session.sql(statement).collect();
  return { rows, warnings: session.warnings };
}

test("a view's list of columns names them", async () => {
  const { rows } = await after('CREATE VIEW v(b, a) AS SELECT 1 AS a, 2 AS b', 'SELECT a, b FROM v');
  expect(rows).toEqual([{ a: 2, b: 1 }]);
});

test.each([
  [["SET TimeZone = 'America/New_York'"], 'does not reach the next'],
  [['SET VARIABLE v = 42'], 'does not reach the next'],
  [['CREATE TYPE moment AS TIMESTAMP'], 'ignores any offset'],
  [
    ['CREATE SCHEMA x', "CREATE VIEW x.v AS SELECT '2024-01-01 10:00:00+02'::TIMESTAMP", 'FROM x.v'],
    'is ignored',
  ],
  [["FROM query('SELECT ''2024-01-01 10:00:00+02''::TIMESTAMP')"], 'is ignored'],
])('%s gets a warning', async (statements, warning) => {
  expect((await after(...statements)).warnings).toEqual([expect.stringContaining(warning)]);
});

test('a setting of the whole database gets none', async () => {
  expect((await after('SET threads = 1')).warnings).toEqual([]);
});

test.each([
  [["FROM query('FROM v')"]],
  [['FROM query($$FROM "V"$$)']],
  [["FROM query_table('v')"]],
  [["FROM query_table(['v'])"]],
  [['CREATE TABLE t (a INT)', "INSERT INTO t (FROM query('FROM v'))", 'FROM t']],
  [['CREATE MACRO m() AS TABLE SELECT 1 AS a', 'FROM m()']],
  [['CREATE OR REPLACE TEMP MACRO m(n) AS TABLE (SELECT n AS a)', 'FROM m(1)']],
])('%s gives its row', async (statements) => {
  expect(await after('CREATE VIEW v AS SELECT 1 AS a', ...statements)).toEqual({
    rows: [{ a: 1 }],
    warnings: [],
  });
});

test('a view that a macro cannot see is not offered in its own place', async () => {
  await expect(
    after('CREATE VIEW v AS SELECT 1', 'CREATE MACRO m() AS TABLE FROM v', 'FROM m()'),
  ).rejects.toThrow(/"v" cannot be read here.*own FROM/);
});
