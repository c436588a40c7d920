// A retraction takes back exactly the row that was emitted. `table` throws if one does not.
import { count, udf } from 'freshet';
import { expect, test } from 'vitest';
import { brief, drive, driveSql, events, eventSource } from '../support/driver.js';
import { folder } from '../support/files.js';

const LATEST = 'SELECT k, last(v) AS v FROM e GROUP BY k';

test.each([
  ['a join', 'SELECT region, v FROM latest JOIN regions USING (k)'],
  ['a subquery', 'SELECT (SELECT region FROM regions WHERE regions.k = latest.k) AS region, v FROM latest'],
  ['a join in an aggregate', 'SELECT region, sum(v) AS v FROM latest JOIN regions USING (k) GROUP BY region'],
])('%s with a table that has changed since', async (_, out) => {
  const dir = folder({ 'regions.csv': 'k,region\na,EU\nb,Asia\n' });
  const tables = { regions: { from: dir.path('regions.csv'), refresh: '1 second' } };
  const driver = await drive({ tables, queries: { latest: LATEST, out } });
  await driver.send('e', events('10:00 a 100', '10:00 b 5'));
  dir.write('regions.csv', 'k,region\na,America\nb,Africa\n');
  await driver.advanceClock('2 seconds');
  await driver.send('e', events('10:01 a 120'));
  expect(brief(driver.table('out')).sort()).toEqual([
    ['America', 120],
    ['Asia', 5],
  ]);

  dir.write('regions.csv', 'k,region\na,Oceania\nb,Africa\n');
  await driver.restart();
  await driver.send('e', events('10:02 a 130', '10:02 b 6'));
  expect(brief(driver.table('out')).sort()).toEqual([
    ['Africa', 6],
    ['Oceania', 130],
  ]);
});

test('a row that matched nothing, or several rows, is taken back as that', async () => {
  const dir = folder({ 'regions.csv': 'k,region\na,EU\na,US\n' });
  const out = 'SELECT k, region, v FROM latest JOIN regions USING (k)';
  const driver = await drive({
    tables: { regions: dir.path('regions.csv') },
    queries: { latest: LATEST, out },
  });
  await driver.send('e', events('10:00 a 1', '10:00 b 2'));
  dir.write('regions.csv', 'k,region\nb,EU\n');
  await driver.restart();
  await driver.send('e', events('10:01 a 3', '10:01 b 4'));
  expect(brief(driver.table('out'))).toEqual([['b', 'EU', 4]]);
});

test.each(['random()', 'rand()', 'uuid()', 'now()', 'current_timestamp', 'ago(INTERVAL 1 DAY)'])(
  'a row with %s',
  async (value) => {
    const driver = await driveSql(`SELECT count(*) AS n, CAST(${value} AS VARCHAR) AS stamp FROM e`);
    for (const time of ['10:00', '10:01', '10:02']) await driver.send('e', events(time));
    expect(driver.table('out')).toEqual([{ n: 3, stamp: expect.any(String) }]);
  },
);

test("a row that a user's function made", async () => {
  let calls = 0;
  const next = udf(() => ++calls, 'int');
  const build = ({ e }) => {
    const counts = e.groupBy('k').agg(count().as('n'));
    return {
      out: counts.withColumn('call', next('n')),
      mapped: counts.map(({ n }) => ({ n, call: ++calls }), { schema: 'n int, call int' }),
    };
  };
  const driver = await drive({ build });
  for (const time of ['10:00', '10:01']) await driver.send('e', events(time));
  for (const name of ['out', 'mapped']) expect(driver.table(name)).toMatchObject([{ n: 2 }]);
});

test.each([
  'tumble(e, t, INTERVAL 1 HOUR, early := true)',
  'session(e, t, INTERVAL 30 MINUTES, early := true)',
])('what is remembered of %s is freed when it closes', async (windows) => {
  const out = `SELECT n, random() FROM (SELECT window_start, count(*) AS n FROM ${windows} GROUP BY ALL)`;
  const driver = await drive({ sources: { e: eventSource() }, queries: { out } });
  for (const time of ['10:00', '10:10', '12:00', '12:10']) await driver.send('e', events(time));
  await driver.end();
  expect(driver.table('out').map(({ n }) => n)).toEqual([2, 2]);
  expect(await driver.stateSize()).toBe(0);
});
