// Keys with more rows than a page holds. The equivalence tests cover those with few.
import { expect, onTestFinished, test, vi } from 'vitest';
import { LevelStore } from '../../src/state/level-store.js';
import { eachChange } from '../../src/state/stores/packed-changes.js';
import { expectSameRows } from '../support/compare.js';
import { drive, driveSql } from '../support/driver.js';
import { newSession } from '../support/files.js';
import { range } from '../support/jobs.js';
import { seeded } from '../support/random.js';

const SCHEMA = 'id int, t timestamp, k string, v int, x double, big bigint, price decimal(20,2), name string';
const timeAt = (second) => new Date(Date.UTC(2024, 0, 1, 0, 0, second));
const seconds = (count) => `INTERVAL ${count} SECONDS`;

/** Most rows have one key. Now and then there is a gap, after which much or all of a frame is gone. */
function rowsOf(random, count, { ties }) {
  let second = 0;
  const maybe = (value) => (random.chance(0.1) ? null : value);
  return range(0, count).map((id) => ({
    id,
    t: timeAt((second += random.chance(0.002) ? random.pick([150, 5000]) : random.int(ties ? 0 : 1, 2))),
    k: random.pick(['hot', 'hot', 'hot', 'hot', 'warm', null, `cold ${random.int(0, 40)}`]),
    v: maybe(random.int(-20, 400)),
    x: maybe(random.next() * 10 ** random.int(0, 3)),
    big: maybe(random.chance(0.02) ? 2n ** 62n + BigInt(id) : -id),
    price: maybe(random.int(-1e6, 1e6) / 100),
    name: maybe(`name ${random.int(0, 500)}`),
  }));
}

async function streamed(queries, data, random, sizes = [1, 7, 40, 150, 400]) {
  const source = { from: 'unused', schema: SCHEMA, eventTime: 't' };
  const options = random
    ? { batchSize: Math.floor(sizes.at(-1) / 2), cacheSize: random.pick(['0', '64MB']) }
    : {};
  const driver = await drive({ sources: { a: source, b: source }, queries }, options);
  for (let from = 0, to; from < data.a.length; from = to) {
    to = from + (random?.pick(sizes) ?? Infinity);
    driver.queue('b', data.b.slice(from, to));
    await driver.send('a', data.a.slice(from, to));
    if (random?.chance(0.15)) await driver.restart();
  }
  await driver.end();
  expect(driver.read('rejected')).toEqual([]);
  return driver;
}

async function expectBatchAnswers(driver, queries, data) {
  const session = newSession({ threads: 1 });
  for (const name of ['a', 'b']) session.createDataFrame(data[name], SCHEMA).createTempView(name);
  for (const [name, sql] of Object.entries(queries))
    expectSameRows(driver.table(name), await session.sql(sql).collect(), sql);
}

const AGGREGATES =
  `count(*); count(1); count(name); count(*) FILTER (WHERE v > 100); sum(v); sum(x); sum(big)::VARCHAR; sum(price);
  avg(v); avg(x) FILTER (WHERE v > 0); avg(price); stddev(x); var_pop(v); var_samp(price); min(id); max(id); min(x); max(name);
  max(price); min(t); bool_or(v > 395); bool_and(v > -15); arg_max(name, id); arg_min(v, x); median(v); quantile_disc(name, 0.5);
  quantile_cont(x, 0.9); quantile_disc(price, 0.3); count(DISTINCT v); count(DISTINCT name); bit_xor(v)`.split(
    /;\s+/,
  );

const rollingSql = (calls, frames, from = 'a') =>
  `SELECT id, ${frames.flatMap((frame, at) =>
    calls.map(
      (call, own) =>
        `${call.replace(/(::\w+)?$/, ` OVER (PARTITION BY k ORDER BY t ${frame})$1`)} AS r${at}_${own}`,
    ),
  )} FROM ${from}`;

test.each([
  [
    'RANGE',
    true,
    [
      `RANGE ${seconds(400)} PRECEDING`,
      `RANGE BETWEEN ${seconds(250)} PRECEDING AND ${seconds(90)} PRECEDING`,
    ],
  ],
  ['ROWS', false, ['ROWS 150 PRECEDING', 'ROWS BETWEEN 100 PRECEDING AND 40 PRECEDING']],
])(
  'long %s frames give the batch answer, to the last bit the same for any cut',
  async (unit, ties, frames) => {
    const random = seeded(Number(ties));
    const data = { a: rowsOf(random, 1500, { ties }), b: [] };
    const picks = ties ? [] : ['first_value(name)', 'last_value(v)', 'lag(name, 70)', 'lag(v, 50, -1)'];
    // The last aggregate has DuckDB read its whole frame, which would hide a row that the others failed to read.
    const queries = {
      sliding: rollingSql([...AGGREGATES.slice(0, -1), ...picks.slice(0, -1)], frames),
      mixed: rollingSql([AGGREGATES.at(-1), 'sum(x)', ...picks], frames),
      ...(!ties && { totals: rollingSql(['sum(v)', 'max(x)'], [frames[1], 'ROWS UNBOUNDED PRECEDING']) }),
    };
    const [whole, cut] = [await streamed(queries, data, undefined), await streamed(queries, data, random)];
    await expectBatchAnswers(cut, queries, data);
    expect(cut.table('sliding')).toEqual(whole.table('sliding'));
    if (unit === 'RANGE') expect(await cut.stateSize()).toBe(0);
  },
);

test.each([1, 2, 3])(
  'sums over frames of time give the batch answer, the same for any cut: seed %i',
  async (seed) => {
    const random = seeded(seed);
    const data = { a: rowsOf(random, 1500, { ties: true }), b: [] };
    const frames = [400, 3, 0].map((count) => `RANGE ${seconds(count)} PRECEDING`);
    // In the last, whole terms give way to fractions, and come back.
    const calls = [...AGGREGATES.slice(0, 14), 'sum(CASE WHEN id % 500 = 250 THEN 0.1 ELSE v::DOUBLE END)'];
    const queries = { sums: rollingSql(calls, frames) };
    const [whole, cut] = [await streamed(queries, data, undefined), await streamed(queries, data, random)];
    await expectBatchAnswers(cut, queries, data);
    expect(cut.table('sums')).toEqual(whole.table('sums'));
  },
);

test.each([
  ['rising', (id) => id],
  ['tied', () => 0],
])(
  'more rows than an epoch takes leave a frame after a gap, and leave no state: %s times',
  async (_, secondOf) => {
    const over = `OVER (PARTITION BY k ORDER BY t RANGE ${seconds(100_000)} PRECEDING)`;
    const driver = await drive(
      {
        sources: { e: { from: 'unused', schema: 't timestamp, k int', eventTime: 't' } },
        queries: { out: `FROM (SELECT t, k, count(*) ${over} AS n FROM e) WHERE t > '2024-01-02'` },
      },
      { batchSize: 4000 },
    );
    const count = 40_000;
    await driver.send(
      'e',
      range(0, count).map((id) => ({ t: timeAt(secondOf(id)), k: id % 2 })),
    );
    const later = [100_000, 100_001, 135_000, 300_000];
    await driver.send(
      'e',
      later.map((second) => ({ t: timeAt(second), k: 0 })),
    );
    await driver.restart();
    await driver.send('e', [{ t: timeAt(500_000), k: 1 }]);
    const earlier = [...range(0, count / 2).map((half) => secondOf(2 * half)), ...later];
    const within = (second) => earlier.filter((other) => other <= second && other >= second - 100_000).length;
    expect(driver.read('out').map(({ n }) => n)).toEqual(later.map(within));
    // Only the row that waits for the watermark is left.
    expect(await driver.stateSize()).toBe(1);
  },
);

test('a key with pages starts afresh after its ttl, and leaves none behind', async () => {
  const random = seeded(5);
  const data = { a: rowsOf(random, 2000, { ties: false }), b: [] };
  const calls = ['sum(x)', 'min(id)', 'median(x)'];
  const driver = await streamed(
    { out: rollingSql(calls, ['ROWS 200 PRECEDING'], `ttl(a, ${seconds(100)})`) },
    data,
    random,
  );
  const gaps = `SELECT *, coalesce(t - lag(t) OVER (PARTITION BY k ORDER BY t) >= ${seconds(100)}, false)::INT AS gap FROM a`;
  const runs = `(SELECT * REPLACE ({k: k, run: sum(gap) OVER (PARTITION BY k ORDER BY t)} AS k) FROM (${gaps}))`;
  await expectBatchAnswers(driver, { out: rollingSql(calls, ['ROWS 200 PRECEDING'], runs) }, data);
  expect(await driver.stateSize()).toBe(0);
});

test('a huge or infinite value leaves no trace once it has left the frame', async () => {
  const schema = 't timestamp, x double';
  const over = 'OVER (ORDER BY t ROWS 39 PRECEDING)';
  const driver = await driveSql(`SELECT sum(x) ${over} AS total, var_pop(x) ${over} AS spread FROM e`, {
    schema,
  });
  const values = [1e300, 1.7e308, 1.7e308, Infinity, -Infinity, NaN, 1e20, ...range(0, 40).map((n) => n % 2)];
  for (const [at, x] of values.entries()) await driver.send('e', [{ t: timeAt(at), x }]);
  await driver.end();
  const rows = driver.read('out');
  expect(rows.slice(0, 5).map(({ total }) => total)).toEqual([
    1e300,
    1.7e308 + 1e300,
    Infinity,
    Infinity,
    NaN,
  ]);
  expect(rows.slice(-2).map(({ total }) => total)).toEqual([1e20, 20]);
  expect(rows.at(-1).spread).toBe(0.25);
});

test.each([1, 2])(
  'interval joins of long histories give the batch answer, in one order for any cut: seed %d',
  async (seed) => {
    const random = seeded(seed);
    const data = { a: rowsOf(random, 1800, { ties: true }), b: rowsOf(random, 1800, { ties: true }) };
    const near = (from, to) =>
      `a.k = b.k AND b.t BETWEEN a.t + INTERVAL (${from}) SECONDS AND a.t + INTERVAL (${to}) SECONDS`;
    const pairs = 'SELECT a.id, b.id AS other, a.name, b.x FROM a';
    const queries = {
      later: `${pairs} JOIN b ON ${near(300, 302)}`,
      wide: `${pairs} JOIN b ON ${near(-60, 70)} AND a.v = b.v`,
      earlier: `${pairs} RIGHT JOIN b ON ${near(-400, -399)}`,
      lasting: `${pairs} LEFT JOIN b ON ${near(9000, 9001)}`,
      both_sides: `${pairs} FULL JOIN b ON ${near(-60, 70)} AND a.v = b.v`,
      found: `SELECT a.id FROM a SEMI JOIN b ON ${near(0, 100)} AND a.v = b.v`,
      missed: `SELECT a.id FROM a ANTI JOIN b ON ${near(0, 100)} AND a.v = b.v`,
    };
    const [whole, cut] = [await streamed(queries, data, undefined), await streamed(queries, data, random)];
    await expectBatchAnswers(cut, queries, data);
    for (const name of Object.keys(queries)) expect(cut.table(name), name).toEqual(whole.table(name));
    expect(await cut.stateSize()).toBe(0);
  },
);

test.each([1, 2, 3])(
  'interval joins on ids that seldom repeat give the batch answer, in one order for any cut: seed %d',
  async (seed) => {
    const random = seeded(seed);
    const idOf = (n) => (random.chance(0.03) ? null : random.chance(0.1) ? n - random.int(0, 900) : n);
    const rows = (of) =>
      range(0, 3000).map((id) => ({ id, t: timeAt(id >> 1), v: of(id), name: `name ${id % 7}` }));
    const data = { a: rows(idOf), b: rows((n) => idOf(n - random.pick([-300, 0, 20, 500]))) };
    const near = (from, to) => `a.v = b.v AND b.t BETWEEN a.t - ${seconds(from)} AND a.t + ${seconds(to)}`;
    const pairs = 'SELECT a.id, b.id AS other, b.name FROM a';
    const queries = {
      later: `${pairs} JOIN b ON ${near(0, 260)}`,
      around: `${pairs} JOIN b ON ${near(200, 2000)} AND a.name <> b.name`,
      lefts: `${pairs} LEFT JOIN b ON ${near(200, 100)}`,
      rights: `${pairs} RIGHT JOIN b ON ${near(100, 300)}`,
      found: `SELECT a.id FROM a SEMI JOIN b ON ${near(200, 100)}`,
      missed: `SELECT a.id FROM a ANTI JOIN b ON ${near(200, 100)}`,
    };
    const [whole, cut] = [
      await streamed(queries, data, undefined),
      await streamed(queries, data, random, [1, 9, 450, 700]),
    ];
    await expectBatchAnswers(cut, queries, data);
    for (const name of Object.keys(queries)) expect(cut.table(name), name).toEqual(whole.table(name));
  },
);

test('rows that are alone in their keys are a few entries, until they expire or are matched one at a time', async () => {
  const source = { from: 'unused', schema: SCHEMA, eventTime: 't' };
  const out = `SELECT a.id FROM a JOIN b ON a.id = b.id AND b.t BETWEEN a.t AND a.t + ${seconds(1000)}`;
  const driver = await drive({ sources: { a: source, b: source }, queries: { out } });
  const sendAt = async (second, lefts, rights) => {
    const rows = (ids) => [...ids.map((id) => ({ id, t: timeAt(second) })), { t: timeAt(second + 1) }];
    driver.queue('b', rows(rights));
    await driver.send('a', rows(lefts));
  };
  await sendAt(0, range(0, 300), []);
  expect(await driver.stateSize()).toBeLessThan(10);
  for (let n = 0; n < 120; n++) await sendAt(2 + n, [], [n]);
  expect(await driver.stateSize()).toBeGreaterThan(300);
  await sendAt(200, range(300, 900), range(120, 300));
  await driver.restart();
  await sendAt(1100, [], [0, 899]);
  expect(driver.read('out').map(({ id }) => id)).toEqual([...range(0, 300), 899]);
  await sendAt(1300, [], []);
  expect(await driver.stateSize()).toBeLessThan(3);
});

const QUANTILES = `median(v) AS a, median(price) AS b, quantile_disc(name, 0.5) AS c, median(t) AS d, quantile_cont(x, 0.9) AS e,
  quantile_cont(v, [0.25, 0.5, 0.99]) AS f, quantile_disc(x, 0.7) AS g, quantile_disc(v, [0, 0.1, 1]) AS h,
  quantile_cont(price, 0.3) AS i, median(x) FILTER (WHERE v > 100) AS j, count(*) AS n`;

test.each(['JOIN', 'LEFT JOIN', 'SEMI JOIN'])(
  'a %s finds the rows that came while their keys were not in the cache',
  async (join) => {
    const rowsFor = (ids, keyOf) => ids.map((id) => ({ id, t: timeAt(id), v: keyOf(id) }));
    const queries = { out: `SELECT a.id, a.v FROM a ${join} b ON a.v = b.v` };
    const source = { from: 'unused', schema: SCHEMA };
    const options = { cacheSize: '0', batchSize: 4000 };
    const driver = await drive({ sources: { a: source, b: source }, queries }, options);
    // One key has enough rows to fill its log, and all together have more than one search merges.
    const a = rowsFor(range(0, 100_000), (id) => (id % 40_000 < 3500 ? 0 : id % 20_011));
    // Rows that match nothing hold these back, so that they come before the join has been idle.
    const b = rowsFor(range(0, 104_000), (id) => (id < 100_000 ? null : id - 100_000));
    const later = rowsFor(range(0, 4000), (id) => 7 * id);
    driver.queue('a', a);
    await driver.send('b', b);
    await driver.restart();
    await driver.send('b', later);
    await driver.end();
    await expectBatchAnswers(driver, queries, { a, b: [...b, ...later] });
  },
);

test('quantiles of large groups that show every change give the batch answer', async () => {
  const random = seeded(3);
  const data = { a: rowsOf(random, 1500, { ties: true }), b: [] };
  const totals = 'SELECT id % 400 AS part, sum(v)::INT AS v, max(x) AS x FROM a GROUP BY ALL';
  const queries = {
    running: `SELECT k, ${QUANTILES} FROM a GROUP BY k`,
    retracted: `SELECT part % 2 AS odd, median(v) AS a, min(v) AS b, max(x) AS c, quantile_cont(x, 0.1) AS d FROM (${totals}) GROUP BY ALL`,
  };
  await expectBatchAnswers(await streamed(queries, data, random), queries, data);
});

test('long sessions and early windows give the batch answer, and leave nothing behind', async () => {
  const random = seeded(4);
  const data = { a: rowsOf(random, 2500, { ties: true }), b: [] };
  const queries = {
    sessions: `SELECT window_start, window_end, k, median(x) AS a, count(DISTINCT name) AS b, list(v ORDER BY id) AS c, stddev(x) AS d,
      sum(v) AS e FROM session(a, t, ${seconds(1000)}) GROUP BY ALL`,
    early: `SELECT window_start, median(x) AS a FROM tumble(a, t, ${seconds(900)}, early := true) GROUP BY ALL`,
  };
  const driver = await streamed(queries, data, random);
  await expectBatchAnswers(driver, queries, data);
  expect(await driver.stateSize()).toBe(0);
});

test('a row that bridges two long sessions merges all their rows', async () => {
  const sql = `SELECT window_start, median(v) AS middle, count(DISTINCT v) AS kinds FROM session(e, t, ${seconds(60)}) GROUP BY ALL`;
  const driver = await driveSql(sql, { lateness: '1 hour' });
  for (const part of range(0, 6))
    await driver.send(
      'e',
      range(500 * part, 500 * part + 500).map((v) => ({ t: timeAt(100 * (part % 2)), v })),
    );
  await driver.restart();
  await driver.send('e', [{ t: timeAt(50), v: 3000 }]);
  await driver.end();
  expect(driver.read('out')).toEqual([{ window_start: timeAt(0), middle: 1500, kinds: 3001 }]);
  expect(await driver.stateSize()).toBe(0);
});

test.each([
  [
    'a rolling frame',
    `SELECT ${['avg', 'min', 'stddev', 'median'].map((name) => `${name}(v) OVER w`)} FROM e WINDOW w AS (ORDER BY t RANGE INTERVAL 1 DAY PRECEDING)`,
  ],
  [
    'an interval join',
    `SELECT a.v FROM e a LEFT JOIN e b ON b.t BETWEEN a.t + INTERVAL 1 DAY AND a.t + INTERVAL 25 HOURS`,
  ],
  ['a ranking of changing rows', 'FROM (SELECT v, count(*) AS n FROM e GROUP BY v) ORDER BY n, v LIMIT 3'],
  ['a running quantile', 'SELECT median(v), quantile_cont(v, 0.9) FROM e'],
  ['a session', `SELECT window_start, median(v) FROM session(e, t, ${seconds(60)}) GROUP BY ALL`],
])('what a small batch reads and writes of %s does not grow with the rows held', async (_, sql) => {
  const [commit, getSync, getMany] = (['commit', 'getSync', 'getMany'] as const).map((name) =>
    vi.spyOn(LevelStore.prototype, name),
  );
  onTestFinished(() => void vi.restoreAllMocks());
  const costs = [];
  for (const held of [2000, 20_000]) {
    const driver = await driveSql(sql, {}, { cacheSize: '0' });
    const send = (from, to) =>
      driver.send(
        'e',
        range(from, to).map((n) => ({ t: timeAt(n), v: (n * 7919) % 100_003 })),
      );
    await send(0, held);
    await send(held, held + 5);
    vi.clearAllMocks();
    for (const from of range(1, 9)) await send(held + 5 * from, held + 5 * from + 5);
    const read = [...getSync.mock.results, ...getMany.mock.settledResults].flatMap(
      ({ value }) => value ?? [],
    );
    let bytes = read.reduce((total, value) => total + (value?.length ?? 0), 0);
    for (const [changes] of commit.mock.calls as never[][])
      eachChange(changes, (key, value) => (bytes += key.length + (value?.length ?? 0)));
    costs.push(bytes);
  }
  expect(costs[1]).toBeLessThan(2 * costs[0]);
});

test('a frame that ends before it starts is empty, and one that reaches ahead is refused', async () => {
  const over = (frame) =>
    `SELECT count(*) OVER w AS n, sum(v) OVER w AS total FROM a WINDOW w AS (PARTITION BY k ORDER BY t ${frame})`;
  const data = { a: rowsOf(seeded(5), 200, { ties: false }), b: [] };
  const driver = await streamed({ out: over('ROWS BETWEEN 1 PRECEDING AND 5 PRECEDING') }, data, seeded(6));
  expect(driver.read('out')).toEqual(data.a.map(() => ({ n: 0, total: null })));
  await expect(streamed({ out: over('ROWS BETWEEN 3 PRECEDING AND -1 PRECEDING') }, data)).rejects.toThrow(
    'a negative distance',
  );
});
