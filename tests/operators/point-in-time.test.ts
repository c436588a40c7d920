// Features of another stream as they stood at a row's time. The batch answers come from DuckDB's own LATERAL and ASOF joins.
import { describe, expect, test } from 'vitest';
import { expectSameRows } from '../support/compare.js';
import { drive } from '../support/driver.js';
import { newSession } from '../support/files.js';
import { range } from '../support/jobs.js';
import { seeded } from '../support/random.js';

const SCHEMA = 'id int, t timestamp, k string, v int, x double';
const source = { from: 'unused', schema: SCHEMA, eventTime: 't', lateness: '30 seconds' };
const sources = { a: source, b: source };
const seconds = (count) => `INTERVAL ${count} SECONDS`;

/** Rows come a little out of order. Without `ties`, no two have one time. */
function rowsOf(random, count, ties) {
  const maybe = (value) => (random.chance(0.15) ? null : value);
  const rows = range(0, count).map((id) => ({
    id,
    t: new Date(Date.UTC(2024, 0, 1, 0, 0, ties ? id - random.int(0, 3) : id)),
    k: maybe(random.pick(['p', 'p', 'q', `rare ${random.int(0, 9)}`])),
    v: maybe(random.int(0, 3)),
    x: maybe(random.int(-400, 400) / 8),
  }));
  return rows
    .map((row) => [row.id + random.int(0, 8), row])
    .sort(([a], [b]) => a - b)
    .map(([, row]) => row);
}

async function streamed(queries, data, random, sizes) {
  const driver = await drive({ sources, queries }, { cacheSize: random.pick(['0', '64MB']) });
  for (let from = 0, to; from < data.a.length; from = to) {
    to = from + random.pick(sizes);
    driver.queue('b', data.b.slice(from, to));
    await driver.send('a', data.a.slice(from, to));
    if (random.chance(0.2)) await driver.restart();
  }
  await driver.end();
  expect(driver.read('rejected')).toEqual([]);
  return driver;
}

async function expectBatchAnswers(queries, seed, ties, batch = queries) {
  const random = seeded(seed);
  const data = { a: rowsOf(random, 300, ties), b: rowsOf(random, 300, ties) };
  const driver = await streamed(queries, data, random, [1, 5, 60]);
  const session = newSession({ threads: 1 });
  for (const name of ['a', 'b']) session.createDataFrame(data[name], SCHEMA).createTempView(name);
  for (const [name, sql] of Object.entries(batch))
    expectSameRows(driver.table(name), await session.sql(sql).collect(), sql);
}

const refusalOf = (out) => drive({ sources, queries: { out } });

describe('LATERAL', () => {
  const lateral = (items, where, from = 'b') =>
    `LEFT JOIN LATERAL (SELECT ${items} FROM ${from} WHERE ${where})`;
  const recent = `b.t BETWEEN a.t - ${seconds(20)} AND a.t`;

  test('a range that is moved, though it keeps its length, needs a reset', async () => {
    const endingAt = (gap) => {
      const range = `b.t BETWEEN a.t - ${seconds(gap + 20)} AND a.t - ${seconds(gap)}`;
      return {
        name: 'test',
        sources,
        queries: { out: `SELECT a.id, n FROM a ${lateral('count(*) AS n', range)} ON true` },
      };
    };
    const driver = await drive(endingAt(10));
    const rows = rowsOf(seeded(1), 100, false);
    for (const name of ['b', 'a']) await driver.send(name, rows);
    await driver.restart({ topology: endingAt(10) });
    await expect(driver.restart({ topology: endingAt(30) })).rejects.toThrow('--reset out/rolling');
  });

  test.each([1, 2])('gives the batch answer, whatever the batches and restarts: seed %d', (seed) =>
    expectBatchAnswers(
      {
        inclusive: `FROM a ${lateral('avg(x) AS mean, count(*) AS n, sum(b.v) AS total', `b.k = a.k AND ${recent}`)} r ON true`,
        strict: `SELECT a.id, r.* FROM a ${lateral('max(x), median(x), count(DISTINCT v)', `k = a.k AND t > a.t - ${seconds(9)} AND t < a.t`)} r(most, middle, kinds) ON true`,
        gap: `SELECT id, n FROM a, LATERAL (SELECT count(v) AS n FROM b WHERE b.t >= a.t - ${seconds(30)} AND b.t + ${seconds(10)} <= a.t)`,
        ever: `SELECT id, n, lowest FROM a ${lateral('count(*) AS n, min(x) AS lowest', 'b.k = a.k AND b.t < a.t')} r ON true`,
        filtered: `SELECT id, share, above FROM a ${lateral('count(*) FILTER (WHERE x > 0) / count(*) AS share, a.x - avg(b.x) AS above', `b.v = a.v + 1 AND upper(b.k) = upper(a.k) AND b.x IS NOT NULL AND ${recent}`)} r ON true WHERE a.v < 2`,
        itself: `SELECT a.id, r.n FROM a ${lateral('count(*) AS n', `b.k = a.k AND ${recent}`, 'a b')} r ON true`,
        twice: `SELECT a.id, r.n, b.total FROM a ${lateral('count(*) AS n', `b.k = a.k AND ${recent}`)} r ON true
          ${lateral('sum(x) AS total', `b.v = r.n AND ${recent}`)} b ON true`,
        windowed: `SELECT window_start, sum(n) AS total FROM tumble((SELECT a.t, n FROM a ${lateral('count(*) AS n', `b.t < a.t AND b.t >= a.t - ${seconds(5)}`)} r ON true), t, ${seconds(60)}) GROUP BY ALL`,
      },
      seed,
      true,
    ),
  );

  test.each([
    [lateral('count(*) AS n', 'b.k = a.k'), 'needs a range of its event time'],
    [lateral('count(*) AS n', `b.t <= a.t + ${seconds(1)}`), "ends at or before the outer row's"],
    [lateral('count(*) AS n', `b.id <> a.id AND ${recent}`), 'only in equalities and in its range'],
    [lateral('sum(b.x * a.x) AS n', recent), 'only in equalities and in its range'],
    [lateral('x AS n', `${recent} ORDER BY b.t DESC LIMIT 1`), 'an ASOF JOIN finds the latest row'],
    [lateral('count(*) AS n', `${recent} GROUP BY b.k`), 'can have only aggregates'],
  ])('refuses %s', (join, message) =>
    expect(refusalOf(`SELECT id, n FROM a ${join} r ON true`)).rejects.toThrow(message),
  );

  test('refuses a condition in ON', () =>
    expect(
      refusalOf(`SELECT id, n FROM a JOIN LATERAL (SELECT count(*) AS n FROM b WHERE ${recent}) r ON n > 1`),
    ).rejects.toThrow('ON true'));
});

describe('an as-of join with further conditions', () => {
  const CONDITIONS = ['b.v <> a.v', 'b.x > 0', 'a.v <> 1', 'a.v + 1 <> b.v AND b.x IS NOT NULL AND a.x < 20'];
  const cases = ['>', '>='].flatMap((order) =>
    CONDITIONS.map((more) => `a.k = b.k AND a.t ${order} b.t AND ${more}`),
  );
  const queriesOf = (sqlOf) =>
    Object.fromEntries([...cases, 'a.t > b.t AND a.k <> b.k'].map((on, at) => [`q${at}`, sqlOf(on)]));
  const asOf = queriesOf(
    (on) => `SELECT a.*, b.id AS other, b.v AS other_v, b.k AS other_k FROM a ASOF LEFT JOIN b ON ${on}`,
  );

  test.each([1, 2, 3])('finds the latest row that passes them: seed %d', (seed) =>
    expectBatchAnswers(
      asOf,
      seed,
      false,
      queriesOf(
        (on) =>
          `FROM a LEFT JOIN LATERAL (SELECT id AS other, v AS other_v, k AS other_k FROM b WHERE ${on} ORDER BY t DESC LIMIT 1) ON true`,
      ),
    ),
  );

  test('gives what the same SQL gives as a batch query', () => expectBatchAnswers(asOf, 4, false));

  test.each([1, 2])('takes the same of rows that tie, whatever the batches: seed %d', async (seed) => {
    const random = seeded(seed);
    const data = { a: rowsOf(random, 200, true), b: rowsOf(random, 200, true) };
    const [whole, cut] = [
      await streamed(asOf, data, random, [200]),
      await streamed(asOf, data, random, [1, 3]),
    ];
    for (const [name, sql] of Object.entries(asOf)) expectSameRows(cut.table(name), whole.table(name), sql);
  });

  test.each(['(b.v = a.v OR b.x = a.x)', 'b.v <> a.v AND b.x <> a.x'])('refuses %s', (more) =>
    expect(refusalOf(`SELECT a.id FROM a ASOF JOIN b ON a.t >= b.t AND ${more}`)).rejects.toThrow(
      'every earlier row could be the match',
    ),
  );
});
