import { expect, test } from 'vitest';
import { brief, drive, driveSql, events, eventSource } from '../support/driver.js';

const withQuery = (out) => ({ name: 'test', sources: { e: eventSource() }, queries: { out } });

test.each([0, '64MB'])('distinct counts meet each value once, with a cache of %s', async (cacheSize) => {
  const driver = await driveSql(
    `SELECT k, count(DISTINCT v) AS kinds, count(DISTINCT v) FILTER (WHERE minute(t) > 1) AS later, count(DISTINCT v + 1) AS shifted
     FROM e GROUP BY k`,
    {},
    { cacheSize },
  );
  await driver.send('e', events('10:00 a 1', '10:00 a 1', '10:01 a 2', '10:01 b 2', '10:01 c null'));
  await driver.restart();
  await driver.send('e', events('10:02 a 1', '10:03 a 3', '10:04 a null', '10:04 b 2'));
  await driver.send('e', events('10:05 a 3'));
  expect(brief(driver.table('out')).sort()).toEqual([
    ['a', 3, 2, 3],
    ['b', 1, 1, 1],
    ['c', 0, 0, 0],
  ]);
});

test.each(['count(DISTINCT v)', 'count(v)'])(
  '%s starts empty if it is dropped and comes back',
  async (call) => {
    const both = withQuery(`SELECT k, max(v) AS most, ${call} AS n FROM e GROUP BY k`);
    const driver = await drive(both);
    await driver.send('e', events('10:00 a 1', '10:01 a 2'));
    await driver.restart({
      topology: withQuery('SELECT k, max(v) AS most FROM e GROUP BY k'),
      reset: 'out/aggregate/n',
    });
    await driver.restart({ topology: both });
    await driver.send('e', events('10:02 a 1'));
    expect(driver.read('out').at(-1)).toMatchObject({ k: 'a', most: 2, n: 1 });
  },
);

test('a sum of floats that are taken back is exact, however far apart they were', async () => {
  const driver = await drive({
    sources: { e: { from: 'unused', schema: 'k string, x double' } },
    queries: { out: 'SELECT sum(x) AS total, avg(x) AS mean FROM (SELECT last(x) AS x FROM e GROUP BY k)' },
  });
  const after = async (values) => {
    await driver.send(
      'e',
      Object.entries(values).map(([k, x]) => ({ k, x })),
    );
    return driver.table('out')[0];
  };
  expect(await after({ a: 1.7e308, b: 0.25 })).toEqual({ total: 1.7e308, mean: 0.85e308 });
  expect(await after({ a: 0.5 })).toEqual({ total: 0.75, mean: 0.375 });
  expect(await after({ a: Infinity })).toEqual({ total: Infinity, mean: Infinity });
  expect(await after({ b: -Infinity })).toEqual({ total: NaN, mean: NaN });
  expect(await after({ a: NaN, b: 0 })).toEqual({ total: NaN, mean: NaN });
  await driver.restart();
  expect(await after({ a: 0 })).toEqual({ total: 0, mean: 0 });
  expect(await after({ a: -5e-324, b: null })).toEqual({ total: -5e-324, mean: -5e-324 });
  expect(await after({ a: null })).toEqual({ total: null, mean: null });
});

test('a row that fails after a join is rejected with the columns that nothing read', async () => {
  const driver = await driveSql(
    `SELECT CASE WHEN a.v = 2 THEN error('no twos') ELSE a.v END AS v FROM e a JOIN e b ON a.t = b.t`,
  );
  await driver.send('e', events('10:00 x 1', '10:01 y 2'));
  await driver.end();
  expect(driver.read('out')).toEqual([{ v: 1 }]);
  expect(JSON.parse(driver.read('rejected')[0].record)).toMatchObject({ 'a.k': 'y', 'b.v': 2 });
});

test.each([0, '64MB'])(
  'distinct counts stay exact as sets outgrow their packing, with long values and many counts, and a cache of %s',
  async (cacheSize) => {
    const moduli = Array.from({ length: 33 }, (_, at) => 20 + 31 * at);
    const driver = await driveSql(
      `SELECT k, count(DISTINCT repeat('x', 100 * (v % 4)) || v % 50) AS texts, ${moduli.map((m) => `count(DISTINCT v % ${m}) AS m${m}`)}
       FROM e GROUP BY k`,
      {},
      { cacheSize },
    );
    const sent = { few: [], some: [], many: [] };
    for (let round = 0; round < 12; round++) {
      const rows = Object.entries({ few: 1, some: 9, many: 150 }).flatMap(([k, count]) =>
        Array.from({ length: count }, (_, n) => [k, ((round % 8) * count + n + (round >> 3)) * 7]),
      );
      for (const [k, v] of rows) sent[k].push(v);
      await driver.send('e', events(...rows.map(([k, v]) => `10:${10 + round} ${k} ${v}`)));
      if (round % 5 === 4) await driver.restart();
    }
    const distinct = (values, of) => new Set(values.map(of)).size;
    expect(brief(driver.table('out')).sort()).toEqual(
      Object.entries(sent)
        .map(([k, values]) => [
          k,
          distinct(values, (v) => `${v % 4} ${v % 50}`),
          ...moduli.map((m) => distinct(values, (v) => v % m)),
        ])
        .sort(),
    );
  },
);
