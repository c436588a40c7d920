import { count, sum, udf } from 'freshet';
import { describe, expect, test } from 'vitest';
import { brief, drive, events, eventSource } from '../support/driver.js';

const [ONCE, TENFOLD] = [(v) => v, (v) => v * 10];
const SCHEMA = { schema: 'v int', keep: 'k' };
const totals = (frame) => frame.groupBy('k').agg(sum('v').as('v'));
const scaled = (frame, fn) => frame.withColumn('v', udf(fn, 'int')('v'));

/** Starts a job, sends it the value 1, and starts it again with `after` in the place of `before`. */
async function changed(job, before, after) {
  const warnings = [];
  const topologyOf = (fn) => ({
    name: 'test',
    sources: { e: eventSource() },
    build: ({ e }, { session }) => ({ out: job(e, fn, session) }),
  });
  const driver = await drive(topologyOf(before), { onWarning: (message) => warnings.push(message) });
  await driver.send('e', events('10:00 a 1', '10:01 b 0'));
  await driver.restart({ topology: topologyOf(after) });
  const resets = () => [...new Set([...warnings[0].matchAll(/--reset (\S+)/g)].map(([, name]) => name))];
  /** Sends the value 2 for the same key, and gives that key's last result. */
  const next = async () => {
    await driver.send('e', events('10:02 a 2'));
    await driver.end();
    return brief(driver.read('out').filter(({ k }) => k === 'a')).at(-1)[1];
  };
  return { driver, warnings, resets, next };
}

describe.each(
  [
    ['a UDF', (e, fn) => totals(scaled(e, fn)), ONCE, TENFOLD],
    [
      'a function that SQL calls',
      (e, fn, session) => {
        session.udf.register('Scale', fn, 'int');
        return totals(e.selectExpr('k', 'scale(v) AS v'));
      },
      ONCE,
      TENFOLD,
    ],
    [
      'a filter',
      (e, fn) => totals(scaled(e, TENFOLD).filter(udf(fn, 'boolean')('v'))),
      (v) => v < 99,
      (v) => v > 15,
      30,
    ],
    ['map', (e, fn) => totals(e.map(fn, SCHEMA)), ({ v }) => ({ v }), ({ v }) => ({ v: v * 10 })],
    ['flatMap', (e, fn) => totals(e.flatMap(fn, SCHEMA)), ({ v }) => [{ v }], ({ v }) => [{ v: v * 10 }]],
    [
      'lookup',
      (e, fn) => totals(e.lookup(fn, { schema: 'w int' }).selectExpr('k', 'w AS v')),
      ({ v }) => Promise.resolve({ w: v }),
      ({ v }) => Promise.resolve({ w: v * 10 }),
    ],
    [
      'process',
      (e, onRow) => e.process({ by: 'k', schema: 'k string, v int', onRow }),
      ({ k, v }, context) => context.emit({ k, v: (context.state = (context.state ?? 0) + v) }),
      ({ k, v }, context) => context.emit({ k, v: (context.state = (context.state ?? 0) + v * 10) }),
    ],
    [
      'a UDF before two aggregates',
      (e, fn) => totals(scaled(e, fn).groupBy('k', 't').agg(sum('v').as('v'), count())),
      ONCE,
      TENFOLD,
    ],
  ].map(([name, job, before, after, mixed = 21]) => ({ name, job, before, after, mixed })),
)('$name', ({ job, before, after, mixed }) => {
  test('that has changed gets a warning, and its state is kept', async () => {
    const { warnings, next } = await changed(job, before, after);
    expect(warnings).toEqual([expect.stringMatching(/adapt .* the code of ".+" has changed/)]);
    expect(await next()).toBe(mixed);
  });

  test('starts afresh with the flags that the warning gives', async () => {
    const { driver, resets, next } = await changed(job, before, after);
    await driver.restart({ reset: resets() });
    expect(await next()).toBe(20);
  });

  test('that is the same gets none', async () => {
    expect((await changed(job, before, before)).warnings).toEqual([]);
  });
});

test('two functions that change places get a warning', async () => {
  const job = (e, [first, second]) => totals(scaled(scaled(e, first), second));
  const next = (v) => v + 1;
  const { warnings } = await changed(job, [next, TENFOLD], [TENFOLD, next]);
  expect(warnings).toEqual([expect.stringContaining('"udf" and "next" has changed')]);
});

test('a function over updating rows names the state that they come from', async () => {
  const { driver, resets, next } = await changed((e, fn) => scaled(totals(e), fn), ONCE, TENFOLD);
  await driver.restart({ reset: resets() });
  expect(await next()).toBe(20);
});

test('a function that feeds no state can change with no warning', async () => {
  const afterWindow = (e, fn, session) => {
    session.udf.register('scale', fn, 'int');
    e.createTempView('given');
    return session.sql(
      'SELECT k, scale(sum(v)) AS v FROM tumble(given, t, INTERVAL 1 HOUR) GROUP BY window_start, k',
    );
  };
  const { warnings, next } = await changed(afterWindow, ONCE, TENFOLD);
  expect([warnings, await next()]).toEqual([[], 30]);
});
