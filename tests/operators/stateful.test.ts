import { setTimeout as sleep } from 'node:timers/promises';
import { tableFromArrays } from 'apache-arrow';
import { count, lag, sessionWindow, sum, tumble, udf, Window } from 'freshet';
import { map } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { at, brief, drive, driveSql, events, eventSource } from '../support/driver.js';
import { folder } from '../support/files.js';

const driveCode = (out, source = {}, options = {}) =>
  drive(
    {
      sources: { e: eventSource(source), f: eventSource(source) },
      build: (inputs) => ({ out: out(inputs) }),
    },
    options,
  );

describe('aggregates', () => {
  test('a row that bridges two sessions merges them, across a restart', async () => {
    const driver = await driveCode(({ e }) => e.groupBy(sessionWindow('t', '10 minutes'), 'k').agg(count()), {
      lateness: '30 minutes',
    });
    await driver.send('e', events('10:00', '10:15', '10:25'));
    await driver.restart();
    await driver.send('e', events('10:08', '10:55 b'));
    expect(brief(driver.read('out'))).toEqual([['10:00', '10:25', 'a', 3]]);
    await driver.end();
    expect(brief(driver.read('out'))).toEqual([
      ['10:25', '10:35', 'a', 1],
      ['10:55', '11:05', 'b', 1],
    ]);
    expect(await driver.stateSize()).toBe(0);
  });

  test('an early window takes back its old row before it adds the new, and is forgotten when it closes', async () => {
    const driver = await driveCode(({ e }) =>
      e
        .groupBy(tumble('t', '1 hour', { early: true }))
        .agg(sum('v'))
        .drop('window_end'),
    );
    await driver.send('e', events('10:00 a 1'));
    await driver.send('e', events('10:10 a 2', '11:00 a 5'));
    expect(brief(driver.read('out'))).toEqual([
      ['10:00', 1, 1],
      ['10:00', 1, -1],
      ['10:00', 3, 1],
      ['11:00', 5, 1],
    ]);
    expect(await driver.stateSize()).toBe(1);
  });

  test('a key with a ttl starts afresh after a gap, and leaves the table when it expires', async () => {
    const driver = await driveCode(({ e }) => e.ttl('1 hour').groupBy('k').count());
    await driver.send('e', events('10:00 a', '10:30 b', '10:59 a', '11:20 b'));
    expect(brief(driver.table('out'))).toEqual([
      ['a', 2],
      ['b', 2],
    ]);
    await driver.send('e', events('12:20 b'));
    await driver.end();
    expect(brief(driver.table('out'))).toEqual([['b', 1]]);
    expect(await driver.stateSize()).toBe(2);
  });

  test('variance stays accurate far from zero, and sketches stay within their error, across batches', async () => {
    const sql =
      'SELECT var_pop(1e9 + v % 2) AS spread, approx_count_distinct(v) AS kinds, percentile_approx(v, 0.9) AS high, approx_count_distinct(v % 100) AS few FROM tumble(e, t, INTERVAL 1 HOUR) GROUP BY window_end';
    const results = [];
    for (const batchSize of [3001, 100_000]) {
      const driver = await driveSql(sql, {}, { batchSize });
      await driver.send(
        'e',
        Array.from({ length: 30_000 }, (_, v) => ({ t: at('10:00'), v })),
      );
      await driver.end();
      results.push(...driver.read('out'));
    }
    expect(results[0].spread).toBeCloseTo(0.25, 6);
    expect(Math.abs(results[0].kinds / 30_000 - 1)).toBeLessThan(0.07);
    expect(Math.abs(results[0].high / 30_000 - 0.9)).toBeLessThan(0.03);
    expect(results[1]).toEqual({ ...results[0], spread: expect.closeTo(0.25, 6), few: 100 });
  });
});

describe('joins, duplicates and rolling functions', () => {
  test('an unmatched row is emitted once, after the watermark, and then nothing is kept', async () => {
    const driver = await driveCode(({ e, f }) =>
      e
        .alias('a')
        .join(f.alias('b'), 'a.k = b.k AND b.t BETWEEN a.t AND a.t + INTERVAL 10 MINUTE', 'left')
        .select('a.k', 'b.v'),
    );
    await driver.send('e', events('10:00 a', '10:00 b', '10:10 z'));
    await driver.send('f', events('10:05 a 7', '10:10 y'));
    expect(brief(driver.read('out'))).toEqual([['a', 7]]);
    await driver.restart();
    for (const source of ['e', 'f']) await driver.send(source, events('10:11 null'));
    expect(brief(driver.read('out'))).toEqual([['b', null]]);
    await driver.end();
    expect(brief(driver.read('out'))).toEqual([
      ['z', null],
      [null, null],
    ]);
    expect(await driver.stateSize()).toBe(0);
  });

  test('a join with many matches drains in pieces', async () => {
    const queries = {
      out: 'SELECT count(*) AS n FROM e JOIN f ON f.t BETWEEN e.t - INTERVAL 1 HOUR AND e.t + INTERVAL 1 HOUR',
    };
    const counting = await drive(
      { sources: { e: eventSource(), f: eventSource() }, queries },
      { batchSize: 500 },
    );
    for (const source of ['e', 'f'])
      counting.queue(
        source,
        Array.from({ length: 200 }, (_, n) => ({ t: new Date(at('10:00').getTime() + 1000 * n) })),
      );
    await counting.end();
    expect(counting.table('out')).toEqual([{ n: 40_000 }]);
    expect(counting.read('out').length).toBeGreaterThan(20);
  });

  test('an as-of join takes the latest row, for as long as its ttl', async () => {
    const driver = await driveCode(({ e, f }) =>
      e.drop('v').join(f.ttl('30 minutes'), ['k', 't'], 'left_asof').select('t', 'v'),
    );
    driver.queue('f', events('10:00 a 1', '10:10 a 2'));
    await driver.send('e', events('09:59', '10:00', '10:39', '10:40'));
    await driver.end();
    expect(brief(driver.read('out'))).toEqual([
      ['09:59', null],
      ['10:00', 1],
      ['10:39', 2],
      ['10:40', null],
    ]);
    expect(await driver.stateSize()).toBe(0);
  });

  test('a duplicate is one that follows a kept row within the bound', async () => {
    const driver = await driveCode(({ e }) => e.dropDuplicates('k', { within: '10 minutes' }).select('v'), {
      lateness: '5 minutes',
    });
    await driver.send('e', events('10:02 a 2', '10:00 a 1', '10:10 a 3', '10:11 a 4', '11:00 b 5'));
    expect(brief(driver.read('out'))).toEqual([[1], [4]]);
    await driver.end();
    expect(await driver.stateSize()).toBe(0);
  });

  test('rolling functions keep only the rows that a frame can reach', async () => {
    const byKey = Window.partitionBy('k').orderBy('t');
    const ranged = await driveCode(({ e }) => e.select(sum('v').over(byKey.rangeBetween('-10 minutes', 0))));
    const lagged = await driveCode(({ e }) => e.select(lag('v').over(byKey)));
    for (const driver of [ranged, lagged]) {
      await driver.send('e', events('10:00 a 1', '10:10 a 2', '10:11 a 4'));
      await driver.end();
    }
    expect([brief(ranged.read('out')), await ranged.stateSize()]).toEqual([[[1], [3], [6]], 0]);
    expect([brief(lagged.read('out')), await lagged.stateSize()]).toEqual([[[null], [1], [2]], 1]);
  });

  test('a table is read again when its files change, and keeps its rows while they are broken', async () => {
    const dir = folder({ 'names.csv': 'k,n\na,1\n' });
    const warnings = [];
    const topology = {
      tables: { names: { from: dir.path('names.csv'), refresh: '1 minute' } },
      queries: { out: 'SELECT n FROM e JOIN names USING (k)' },
    };
    const driver = await drive(topology, { onWarning: (message) => warnings.push(message) });
    const seen = [];
    for (const [contents, wait] of [
      ['k,n\na,1\n', '0'],
      ['k,n\na,22\n', '30s'],
      ['k,n\na,22\n', '30s'],
      ['k,other\na,3\n', '1m'],
      ['k,n\na,4444\n', '1m'],
    ]) {
      dir.write('names.csv', contents);
      await driver.advanceClock(wait);
      await driver.send('e', events('10:00'));
      seen.push(driver.read('out')[0].n);
    }
    expect(seen).toEqual([1, 1, 22, 22, 4444]);
    expect(warnings).toEqual([expect.stringContaining('keeps its rows')]);
  });
});

describe('custom logic', () => {
  /** Reports a key once it has been silent for ten minutes. */
  const silences =
    (more = {}) =>
    ({ e }) =>
      e.process({
        by: 'k',
        schema: 'k string, seen array<int>',
        eventTime: 'at',
        onRow({ v }, context) {
          if (v < 0) throw new Error('negative');
          context.state = new Set([...(context.state ?? []), v]);
          context.cancelTimer();
          context.setTimer('10 minutes');
        },
        onTimer(context) {
          context.emit({ ...context.key, seen: context.state });
          context.state = undefined;
        },
        ...more,
      });

  test.each([1, 100])(
    'process sees rows and timers in event order, across restarts (batches of %d)',
    async (batchSize) => {
      const driver = await driveCode(silences(), { lateness: '5 minutes' }, { batchSize });
      await driver.send('e', events('10:03 a 2', '10:00 a 1', '10:04 b 9', '10:05 b -1', '10:13 a 3'));
      await driver.restart();
      await driver.send('e', events('10:30 a 4'));
      expect(brief(driver.read('out'))).toEqual([
        ['b', [9], '10:14'],
        ['a', [1, 2, 3], '10:23'],
      ]);
      await driver.end();
      expect(brief(driver.read('out'))).toEqual([['a', [4], '10:40']]);
      expect(driver.read('rejected')).toMatchObject([
        { reason: 'failed', detail: 'negative', record: expect.stringContaining('"v":-1') },
      ]);
      expect(await driver.stateSize()).toBe(0);
    },
  );

  test('state is forgotten after its ttl, and a timer that repeats lets a replay end', async () => {
    const counting = {
      ttl: '10 minutes',
      schema: 'n int',
      onRow: (_, context) => context.emit([(context.state = (context.state ?? 0) + 1)]),
    };
    const driver = await driveCode(silences(counting));
    await driver.send('e', events('10:00', '10:09', '10:19', '11:00 b', '11:01 b'));
    expect(driver.read('out').map(({ n }) => n)).toEqual([1, 2, 1, 1]);
    expect(await driver.stateSize()).toBe(3);

    const onTimer = (context) => {
      context.emit([0]);
      context.setTimer('10 minutes');
    };
    const ticking = await driveCode((inputs) =>
      silences({ schema: 'n int', onTimer })(inputs).groupBy(tumble('at', '1 hour')).count(),
    );
    await ticking.send('e', events('10:00 a', '10:25 b'));
    await ticking.end();
    expect(brief(ticking.read('out'))).toEqual([['10:00', '11:00', 4]]);
  });

  test('map and a function of columns reject the rows for which they throw', async () => {
    const inverse = udf((v) => (v === 0 ? JSON.parse('{') : 1 / v), 'double');
    const driver = await driveCode(({ e }) =>
      e
        .withColumn('x', inverse('v'))
        .map(({ k, x }) => ({ name: k.toUpperCase(), x }), { keep: 't', schema: 'name string, x double' })
        .groupBy(tumble('t', '1 hour'), 'name')
        .sum('x'),
    );
    await driver.send('e', events('10:00 a 2', '10:01 a 0', '10:02 null 1', '10:03 a 4'));
    await driver.end();
    expect(brief(driver.read('out'))).toEqual([['10:00', '11:00', 'A', 0.75]]);
    expect(driver.read('rejected').map(({ position }) => position)).toEqual(['e/0:2', 'e/0:3']);
  });

  test('a lookup overlaps its calls up to its bound, and keeps the order', async () => {
    let [active, most] = [0, 0];
    const find = async ({ v }) => {
      most = Math.max(most, ++active);
      await sleep((v * 7) % 5);
      active--;
      if (v === 4) throw new Error('no such user');
      return v === 5 ? null : { twice: 2 * v };
    };
    const driver = await driveCode(({ e }) =>
      e.lookup(find, { schema: 'twice int', concurrency: 3 }).select('twice'),
    );
    await driver.send(
      'e',
      Array.from({ length: 8 }, (_, v) => ({ t: at('10:00'), v })),
    );
    expect([driver.read('out').map(({ twice }) => twice), most]).toEqual([[0, 2, 4, 6, null, 12, 14], 3]);
    expect(driver.read('rejected')).toMatchObject([{ position: 'e/0:5', detail: 'no such user' }]);
  });

  test('an RxJS operator works on Arrow batches, whose rows keep their times', async () => {
    const doubled = map((batch) =>
      tableFromArrays({
        v: batch
          .getChild('v')
          .toArray()
          .map((v) => 2 * v),
      }),
    );
    const withoutFirst = map((batch) => batch.slice(1));
    const driver = await drive({
      build: ({ e }) => ({
        doubled: e.pipe(doubled, { schema: 'v bigint' }),
        hourly: e.pipe(withoutFirst).groupBy(tumble('t', '1 hour')).count(),
      }),
    });
    await driver.send('e', events('10:00 a 1', '10:30 a 2', '11:00 a 3'));
    expect([brief(driver.read('doubled')), brief(driver.read('hourly'))]).toEqual([
      [[2], [4], [6]],
      [['10:00', '11:00', 1]],
    ]);
  });
});

test.each([
  ['SELECT * FROM e ORDER BY v', 'cannot be sorted'],
  ['SELECT * FROM e ORDER BY v OFFSET 2990', 'needs a LIMIT after its ORDER BY'],
  ['SELECT * FROM e LIMIT 3', 'QUALIFY row_number()'],
  ['SELECT k FROM e WHERE v > (SELECT avg(v) FROM e)', 'a subquery in an expression'],
  ['SELECT k FROM e EXCEPT SELECT k FROM e', 'ANTI JOIN'],
  ['SELECT k, count(*) FROM e GROUP BY ROLLUP (k)', 'one query for each level'],
  ['SELECT lead(v) OVER (ORDER BY t) FROM e', 'rows that have not come yet'],
  ['SELECT sum(v) OVER (ORDER BY v) FROM e', 'use "t"'],
  ['SELECT median(v) OVER (ORDER BY t) FROM e', 'give the frame a start'],
  ['SELECT * FROM e RIGHT JOIN (SELECT 1 AS v) USING (v)', 'only the end of the stream could tell'],
  [
    'SELECT count(*) FROM tumble((SELECT t + INTERVAL 1 DAY AS later, t FROM e), later, INTERVAL 1 HOUR) GROUP BY window_end',
    'time column as it is',
  ],
  [
    'SELECT count(*) FROM session((SELECT k, max(t) AS t FROM e GROUP BY k), t, INTERVAL 1 HOUR) GROUP BY window_end',
    'needs rows that are final',
  ],
  ['SELECT vv FROM e', 'query "out": no column "vv" (did you mean "v"?)'],
])('%s is refused, with the way out', async (sql, message) => {
  await expect(driveSql(sql)).rejects.toThrow(message);
});

test('the merged key of a full join has the type that both sides fit', async () => {
  const out = `SELECT v FROM e FULL JOIN (SELECT t, v + 5000000000 AS v FROM e) other USING (v, t)`;
  const driver = await driveSql(out);
  await driver.send('e', events('10:00 a 1', '10:01 a 2'));
  await driver.end();
  expect(
    driver
      .table('out')
      .map(({ v }) => v)
      .sort(),
  ).toEqual([1, 2, 5_000_000_001, 5_000_000_002]);
});
