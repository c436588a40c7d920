import { expect, onTestFinished, test, vi } from 'vitest';
import { Connection } from '../../src/sql/duckdb/connection.js';
import { folder, newSession } from '../support/files.js';
import { range, replayed } from '../support/jobs.js';
import { seeded } from '../support/random.js';

const SCHEMA = 'n int, a string, b string, day string';
const random = seeded(7);
const numeral = () => random.pick(['1', '2', '7', '300', '1.5', 'x', "it's", 'é', null]);
const ROWS = range(0, 40).map((n) => ({
  ...{ n, a: numeral(), b: numeral() },
  day: random.pick(['2024-02-03', '2024-02-30', 'never', null]),
}));
const fileOf = (rows) =>
  folder({ 'in.jsonl': rows.map((row) => `${JSON.stringify(row)}\n`).join('') }).path('in.jsonl');

/** The batch query over each row alone: its results, or its error. */
async function oneByOne(query) {
  const session = newSession();
  const [results, errors] = [[], new Map()];
  for (const row of ROWS) {
    await session.createDataFrame([row], SCHEMA).createOrReplaceTempView('e');
    await session
      .sql(query)
      .collect()
      .then(
        (rows) => results.push(...rows),
        (error) => errors.set(row.n, error.message),
      );
  }
  return { results, errors };
}

test.each([
  ['SELECT n, CAST(a AS INT) AS a, CAST(b AS DOUBLE) AS b FROM e', true],
  ['SELECT n, CAST(a AS DECIMAL(4, 1)) AS a, CAST(b AS BOOLEAN) AS b FROM e', true],
  ['SELECT n, CAST(CAST(a AS BIGINT) AS TINYINT) AS a FROM e', true],
  ["SELECT n, CAST(CAST(a AS INT) || b AS INT) AS both_, ln(n - 5) AS l FROM e WHERE day <> 'never'", false],
  ["SELECT n, CASE WHEN a <> 'x' THEN CAST(a AS INT) ELSE CAST(b AS INT) END AS v FROM e", true],
  ['SELECT n, coalesce(TRY_CAST(a AS INT), CAST(b AS INT)) AS v, TRY(CAST(day AS DATE)) AS day FROM e', true],
  ['SELECT n FROM e WHERE CAST(a AS INT) > 1 AND CAST(b AS INT) > 1', true],
  ['SELECT n FROM e WHERE n % 2 = 0 OR CAST(b AS INT) > 1', true],
  [
    'SELECT n, y FROM (SELECT n, CAST(a AS INT) AS x, CAST(b AS INT) AS y, CAST(day AS INT) FROM e) WHERE x > 1',
    true,
  ],
  ["SELECT n, CAST(to_json(nullif(a, 'x')) AS DOUBLE) AS v, CAST([b] AS INT[]) AS list FROM e", false],
  ['SELECT n, list_transform([a, b], lambda v: CAST(v AS INT)) AS list FROM e', false],
  ['SELECT n, CAST(day AS DATE) AS d, CAST(day AS TIMESTAMP) AS t FROM e', false],
  ["SELECT n, strptime(day, '%Y-%m-%d') AS t FROM e", false],
  ['SELECT n, CAST(5 * n AS TINYINT) AS a, CAST(n - 3 AS UINTEGER) AS b FROM e', true],
  ['SELECT n, CAST(a AS INT) AS a FROM e WHERE CAST(n * 100 AS TINYINT) > 0', true],
  ['SELECT n, CAST(n * 3.5e0 AS DECIMAL(3, 1)) AS a, CAST(b AS INTERVAL) AS b FROM e', false],
  ["SELECT n, a->>'$' AS a, CAST(b->'$'->>'$' AS DOUBLE) AS b FROM e", false],
  ["SELECT n, x FROM e JOIN (VALUES ('1'), ('7')) t(x) ON CAST(x AS INT) = CAST(a AS INT)", true],
  ['SELECT n, x FROM e LEFT JOIN (VALUES (1), (7)) t(x) ON x = CAST(e.a AS INT) AND n > 4', true],
])('the rejected rows are those that fail alone, in batches of any size: %s', async (query, hasSameWords) => {
  const { results, errors } = await oneByOne(query);
  expect(errors.size).toBeGreaterThan(0);
  const source = { from: fileOf(ROWS), schema: SCHEMA };
  const details = [];
  for (const batchSize of [3, 60]) {
    const { rows, rejected } = await replayed(source, { query, batchSize });
    expect(rows).toEqual(results);
    expect(rejected.map(({ record }) => JSON.parse(record).n)).toEqual([...errors.keys()]);
    details.push(rejected.map(({ detail }) => detail));
  }
  expect(details[1]).toEqual(details[0]);
  const withoutColumn = (message) => message.replace(/ when casting from.*/, '');
  if (hasSameWords) expect(details[0].map(withoutColumn)).toEqual([...errors.values()].map(withoutColumn));
});

test.each([
  'SELECT CAST(a AS INT) AS a FROM e',
  'SELECT b, sum(CAST(a AS DOUBLE)) AS total FROM e GROUP BY ALL',
  "SELECT n FROM e WHERE strptime(a, '%Y') > DATE '2000-01-01'",
  'SELECT n FROM e JOIN range(9000) t(x) ON x = CAST(a AS INT)',
  "SELECT a->>'$' AS a FROM e",
])('any number of failed conversions take a few passes over the batch: %s', async (query) => {
  const rows = range(0, 5000).map((n) => ({ n, a: n % 10 === 0 ? `${n}x` : `${1000 + n}`, b: 'b' }));
  const appends = vi.spyOn(Connection.prototype, 'append');
  onTestFinished(() => appends.mockRestore());
  const { rejected } = await replayed({ from: fileOf(rows), schema: SCHEMA }, { query });
  expect(rejected.map(({ position }) => position)).toEqual(
    range(0, 500).map((at) => `in.jsonl:${10 * at + 1}`),
  );
  expect(appends.mock.calls.length).toBeLessThan(20);
});
