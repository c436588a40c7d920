import { expect, test } from 'vitest';
import { drive, events, eventSource } from '../support/driver.js';
import { folder } from '../support/files.js';

const HOURS = 'tumble(e, t, INTERVAL 1 HOUR)';
const NEAR = 'f.t BETWEEN e.t AND e.t + INTERVAL 1 HOUR';

// Each is a query that a stream refuses, the way out that its error gives, and the query that follows it.
test.each([
  ['FROM e USING SAMPLE 10%', 'hash(id) % 10 = 0', 'FROM e WHERE hash(v) % 10 = hash(1) % 10'],
  [
    'FROM e LIMIT 3',
    'QUALIFY',
    `FROM ${HOURS} QUALIFY row_number() OVER (PARTITION BY window_end ORDER BY v) <= 3`,
  ],
  ['FROM e ORDER BY v', 'follow it directly with a LIMIT', 'FROM e ORDER BY v LIMIT 3'],
  [
    'SELECT rank() OVER (ORDER BY v) FROM e',
    'QUALIFY',
    'FROM e QUALIFY row_number() OVER (ORDER BY v) <= 10',
  ],
  [
    'FROM e WHERE v NOT IN (SELECT v + 1 FROM f)',
    'NOT EXISTS',
    'FROM e WHERE NOT EXISTS (SELECT 1 FROM f WHERE f.v + 1 = e.v)',
  ],
  [
    'SELECT k FROM e EXCEPT SELECT k FROM f',
    'ANTI JOIN',
    `SELECT k FROM e ANTI JOIN f ON e.v = f.v + 9 AND ${NEAR}`,
  ],
  [
    'SELECT k FROM e INTERSECT SELECT k FROM f',
    'SEMI',
    `SELECT k FROM e SEMI JOIN f ON e.k = f.k AND ${NEAR}`,
  ],
  [
    'SELECT median(v) OVER (ORDER BY t) FROM e',
    'RANGE BETWEEN',
    'SELECT median(v) OVER (ORDER BY t RANGE BETWEEN INTERVAL 1 DAY PRECEDING AND CURRENT ROW) FROM e',
  ],
  [
    'SELECT lead(v) OVER (ORDER BY t) FROM e',
    'a window in its PARTITION BY',
    `SELECT lead(v) OVER (PARTITION BY window_end ORDER BY t) FROM ${HOURS}`,
  ],
  [
    'SELECT last_value(v IGNORE NULLS) OVER (ORDER BY t ROWS 5 PRECEDING) FROM e',
    'arg_max(value, time)',
    'SELECT arg_max(v, t) OVER (ORDER BY t ROWS 5 PRECEDING) FROM e',
  ],
  [
    'SELECT sum(v) OVER (ORDER BY t RANGE INTERVAL 1 MONTH PRECEDING) FROM e',
    'in days',
    'SELECT sum(v) OVER (ORDER BY t RANGE INTERVAL 30 DAYS PRECEDING) FROM e',
  ],
  [
    'SELECT lag(v) OVER (ORDER BY t) FROM e JOIN names USING (k)',
    'subquery',
    'SELECT lag(v) OVER (ORDER BY t) FROM (FROM e JOIN names USING (k))',
  ],
  ['FROM names LEFT JOIN e USING (k)', 'on the left', 'FROM e LEFT JOIN names USING (k)'],
  ['PIVOT (SELECT k, v FROM e) ON k USING sum(v)', 'FILTER', "SELECT sum(v) FILTER (k = 'a') FROM e"],
  [
    `FROM e NATURAL JOIN names JOIN f ON ${NEAR}`,
    'subquery',
    `SELECT e.v FROM (FROM e JOIN names USING (k)) e JOIN f ON ${NEAR}`,
  ],
  [
    'SELECT count(*) FROM session(e, t, INTERVAL 1 HOUR) WHERE window_end > t GROUP BY window_start',
    'HAVING',
    'SELECT count(*) FROM session(e, t, INTERVAL 1 HOUR) GROUP BY window_start, window_end HAVING window_end > window_start',
  ],
])('the way out of %s works: %s', async (refused, hint, followed) => {
  const tables = { names: folder().write('names.csv', 'k,name\na,first\n') };
  const start = (out) => drive({ sources: { e: eventSource(), f: eventSource() }, tables, queries: { out } });
  await expect(start(refused)).rejects.toThrow(hint);
  const driver = await start(followed);
  for (const source of ['e', 'f']) await driver.send(source, events('10:00 a 1', '10:10 a 2'));
  await driver.end();
  expect([driver.table('out').length > 0, driver.read('rejected')]).toEqual([true, []]);
});

test('an as-of join takes a key whose name another column, of another type, also has', async () => {
  const sources = { e: eventSource(), f: eventSource({ schema: 't timestamp, k int, v string' }) };
  const out = 'SELECT f.k FROM e ASOF JOIN f ON e.k = f.v AND e.t >= f.t';
  const driver = await drive({ sources, queries: { out } });
  await driver.send('f', [{ ...events('09:00')[0], k: 7, v: 'a' }]);
  await driver.send('e', events('10:00 a', '10:00 b'));
  await driver.end();
  expect(driver.read('out')).toEqual([{ k: 7 }]);
});
