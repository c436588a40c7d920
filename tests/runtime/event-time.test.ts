import { count, hop, sum, tumble } from 'freshet';
import { describe, expect, test } from 'vitest';
import { at, brief, drive, driveSql, events, eventSource } from '../support/driver.js';

const HOURLY = 'SELECT window_start, k, count(*) AS n FROM tumble(e, t, INTERVAL 1 HOUR) GROUP BY ALL';
const reasons = (driver) => driver.read('rejected').map(({ position, reason }) => `${position} ${reason}`);

describe('windows', () => {
  test('a window is emitted once, when the watermark reaches its end, and its state is then gone', async () => {
    const driver = await driveSql(HOURLY, { lateness: '10 minutes' });
    await driver.send('e', events('10:00 b', '10:59:59 a', '11:09:59 a'));
    expect(driver.read('out')).toEqual([]);
    expect(await driver.stateSize()).toBe(3);

    await driver.restart();
    await driver.send('e', events('10:30 b', '11:10 a'));
    expect(brief(driver.read('out'))).toEqual([
      ['10:00', 'a', 1],
      ['10:00', 'b', 2],
    ]);
    expect(await driver.stateSize()).toBe(1);

    await driver.end();
    expect(brief(driver.read('out'))).toEqual([['11:00', 'a', 2]]);
    expect(await driver.stateSize()).toBe(0);
  });

  test('the DataFrame API gives tumbling and hopping windows, aligned to 1970 even before it', async () => {
    const driver = await drive({
      build: ({ e }) => ({
        weeks: e.groupBy(tumble('t', '7 days')).agg(count().as('n')),
        hops: e.groupBy(hop('t', '30 minutes', '1 hour'), 'k').agg(sum('v').as('total')),
      }),
    });
    await driver.send('e', events('1969-12-31T23:10 a 1', '1969-12-31T23:40 a 2'));
    await driver.end();
    expect(driver.read('weeks')).toEqual([
      { window_start: new Date('1969-12-25'), window_end: new Date('1970-01-01'), n: 2 },
    ]);
    expect(
      driver.read('hops').map(({ window_start, total }) => [window_start.toISOString().slice(11, 16), total]),
    ).toEqual([
      ['22:30', 1],
      ['23:00', 3],
      ['23:30', 2],
    ]);
  });

  test('a prepared filter sees the rows of every batch', async () => {
    const driver = await driveSql('SELECT v FROM e WHERE v > 100');
    await driver.send('e', events('10:00 a 5', '10:01 a 500'));
    await driver.send('e', events('10:02 a 50000'));
    expect(driver.read('out')).toEqual([{ v: 500 }, { v: 50000 }]);
  });

  test('an operator with more to emit than a batch holds its watermark back until it has drained', async () => {
    const queries = {
      out: HOURLY,
      daily: 'SELECT window_start, sum(n) AS n FROM tumble(out, window_start, INTERVAL 1 DAY) GROUP BY ALL',
    };
    const driver = await drive({ queries }, { batchSize: 500, cacheSize: '100KB' });
    const keys = Array.from({ length: 5000 }, (_, n) => String((n * 37) % 5000).padStart(4, '0'));
    await driver.send('e', [...keys.map((k) => ({ t: at('10:00'), k })), ...events('2024-01-02T00:00')]);
    expect(driver.read('out').map(({ k }) => k)).toEqual(keys.toSorted());
    expect(brief(driver.read('daily'))).toEqual([['00:00', 5000]]);
    expect(driver.read('rejected')).toEqual([]);
  });
});

describe('lateness', () => {
  test.each([1, 2, 100])(
    'a row is judged by the watermark just before it, in batches of %d',
    async (batchSize) => {
      const driver = await drive(
        {
          sources: { e: eventSource({ lateness: '5 minutes' }) },
          queries: { out: HOURLY, all: 'SELECT v FROM e' },
        },
        { batchSize },
      );
      // 10:10 is behind the watermark but its window is open. 10:20 comes after that window has closed.
      await driver.send('e', events('10:50', '11:04', '10:10', '11:05', '10:20 x 7'));
      await driver.end();
      expect(brief(driver.read('out'))).toEqual([
        ['10:00', 'a', 2],
        ['11:00', 'a', 2],
      ]);
      expect(driver.read('all')).toHaveLength(5);
      expect(driver.read('rejected')).toEqual([
        {
          source: 'e',
          position: 'e/0:5',
          reason: 'late',
          step: 'out/window',
          detail:
            'its window ended at 2024-01-01 11:00:00, and the watermark had reached 2024-01-01 11:00:00',
          record: '{"t":"2024-01-01T10:20:00.000Z","k":"x","v":7}',
          raw: null,
        },
      ]);
    },
  );

  test('the watermark is taken before any filter, and a row that is filtered out is not late', async () => {
    const driver = await driveSql(
      "SELECT window_start, count(*) FROM tumble(e, t, INTERVAL 1 HOUR) WHERE k = 'a' GROUP BY ALL",
    );
    await driver.send('e', events('10:00 a', '11:00 b', '10:30 b'));
    expect(brief(driver.read('out'))).toEqual([['10:00', 1]]);
    expect(reasons(driver)).toEqual([]);
  });

  test('a row that is late for one hopping window still counts in the others', async () => {
    const driver = await driveSql(
      'SELECT window_start, count(*) FROM hop(e, t, INTERVAL 30 MINUTE, INTERVAL 1 HOUR) GROUP BY ALL',
    );
    await driver.send('e', events('10:40', '11:00', '10:45'));
    await driver.end();
    expect(brief(driver.read('out'))).toEqual([
      ['10:00', 1],
      ['10:30', 3],
      ['11:00', 1],
    ]);
    expect(reasons(driver)).toEqual(['e/0:3 late']);
  });

  test('each partition has its own watermark, and the lowest closes', async () => {
    const driver = await driveSql(HOURLY, {}, { partitions: { e: 2 } });
    await driver.send('e', events('10:00', '13:00'), 0);
    await driver.send('e', events('10:10', '10:20'), 1);
    expect(driver.read('out')).toEqual([]);
    await driver.send('e', events('11:00'), 1);
    expect(brief(driver.read('out'))).toEqual([['10:00', 'a', 3]]);
    expect(reasons(driver)).toEqual([]);
  });

  test('a partition that is added is judged by the closing watermark, which survives a restart', async () => {
    const driver = await driveSql(HOURLY);
    await driver.send('e', events('10:00', '11:30'));
    await driver.restart();
    await driver.send('e', events('10:10', '11:10'), 1);
    await driver.end();
    expect(brief(driver.read('out'))).toEqual([
      ['10:00', 'a', 1],
      ['11:00', 'a', 2],
    ]);
    expect(reasons(driver)).toEqual(['e/1:1 late']);
  });
});

describe('times that misbehave', () => {
  test.each([1, 100])(
    'one far-future row is processed, and makes no other late (batches of %d)',
    async (batchSize) => {
      for (const place of [0, 1, 2]) {
        const driver = await driveSql(HOURLY, {}, { batchSize });
        await driver.send(
          'e',
          events('10:00', '10:10', '10:20', '11:00').toSpliced(place, 0, ...events('2025-01-01T10:00')),
        );
        expect(brief(driver.read('out'))).toEqual([['10:00', 'a', 3]]);
        await driver.end();
        expect(driver.read('out')).toHaveLength(2);
        expect(reasons(driver)).toEqual([]);
      }
    },
  );

  test('two rows in a row that jump move the watermark, by the earlier', async () => {
    const driver = await driveSql(HOURLY);
    await driver.send('e', events('10:00', '10:10', '2024-06-01T12:30'));
    await driver.restart();
    expect(driver.read('out')).toEqual([]);
    await driver.send('e', events('2024-06-01T09:00', '2024-06-01T09:30', '10:20'));
    expect(brief(driver.read('out'))).toEqual([['10:00', 'a', 2]]);
    expect(reasons(driver)).toEqual(['e/0:6 late']);
  });

  test('a null time, and one far ahead of the clock, are rejected', async () => {
    const driver = await driveSql('SELECT v FROM e', {}, { clock: at('12:00') });
    await driver.send('e', [{ t: null, v: 1 }, ...events('2024-01-08T12:00 a 2', '2024-01-08T12:01 a 3')]);
    expect(driver.read('out')).toEqual([{ v: 2 }]);
    expect(reasons(driver)).toEqual(['e/0:1 no time', 'e/0:3 future']);
  });

  test('a quiet stream closes its last window, and later rows are still welcome', async () => {
    const driver = await driveSql(HOURLY, { idleAfter: '1 minute' });
    await driver.send('e', events('10:15'));
    await driver.advanceClock('59 seconds');
    expect(driver.read('out')).toEqual([]);
    await driver.advanceClock('1 second');
    expect(brief(driver.read('out'))).toEqual([['10:00', 'a', 1]]);

    await driver.send('e', events('10:30', '11:00'));
    await driver.end();
    expect(brief(driver.read('out'))).toEqual([['11:00', 'a', 1]]);
    expect(reasons(driver)).toEqual(['e/0:2 late']);
  });

  test('idleness closes no window that the clock says is still running', async () => {
    const driver = await driveSql(
      HOURLY,
      { idleAfter: '1 minute', lateness: '5 minutes' },
      { clock: at('10:15') },
    );
    await driver.send('e', events('10:15'));
    await driver.advanceClock('49 minutes');
    expect(driver.read('out')).toEqual([]);
    await driver.advanceClock('1 minute');
    expect(driver.read('out')).toHaveLength(1);
  });

  test('idleAfter alone warns that it closes windows', async () => {
    const warnings = [];
    const options = { onWarning: (message) => warnings.push(message) };
    for (const whenIdle of ['close', 'advance'])
      await driveSql(HOURLY, { idleAfter: '1 minute', whenIdle }, options);
    expect(warnings).toEqual([]);
    await driveSql(HOURLY, { idleAfter: '1 minute' }, options);
    expect(warnings).toEqual([expect.stringContaining('whenIdle: advance')]);
    await expect(driveSql(HOURLY, { whenIdle: 'advance' })).rejects.toThrow('needs idleAfter');
  });

  test('with whenIdle: advance, event time follows the clock from where it stood, across a restart too', async () => {
    const driver = await driveSql(HOURLY, {
      idleAfter: '1 minute',
      whenIdle: 'advance',
      lateness: '5 minutes',
    });
    await driver.send('e', events('10:00'));
    await driver.advanceClock('30 minutes');
    await driver.send('e', events('10:01', '10:20'));
    await driver.advanceClock('20 minutes');
    await driver.restart();
    await driver.advanceClock('24 minutes');
    expect(driver.read('out')).toEqual([]);
    await driver.advanceClock('1 minute');
    expect(brief(driver.read('out'))).toEqual([['10:00', 'a', 3]]);
    // It went no further than was needed.
    await driver.advanceClock('5 hours');
    await driver.send('e', events('11:00'));
    expect(reasons(driver)).toEqual([]);
  });

  test('idleness expires no ttl, and rows do', async () => {
    const sql = 'SELECT k, count(*) AS n FROM ttl(e, INTERVAL 1 HOUR) GROUP BY k';
    const driver = await driveSql(sql, { idleAfter: '1 minute', whenIdle: 'advance' });
    await driver.send('e', events('10:00 a 1', '10:01 b 1'));
    await driver.advanceClock('5 hours');
    await driver.send('e', events('10:30 b 1'));
    expect([driver.table('out'), reasons(driver)]).toEqual([
      [
        { k: 'a', n: 1 },
        { k: 'b', n: 2 },
      ],
      [],
    ]);
    await driver.send('e', events('11:15 b 1'));
    expect(driver.table('out')).toEqual([{ k: 'b', n: 3 }]);
  });

  test('event time advances from the partition that is furthest on, however long the others have been idle', async () => {
    const source = { idleAfter: '1 minute', whenIdle: 'advance' };
    const driver = await driveSql(HOURLY, source, { partitions: { e: 3 } });
    await driver.send('e', events('03:00'), 0);
    await driver.advanceClock('20 hours');
    await driver.send('e', events('10:00', '10:30'), 1);
    await driver.advanceClock('29 minutes');
    expect(brief(driver.read('out'))).toEqual([['03:00', 'a', 1]]);
    await driver.advanceClock('1 minute');
    expect(brief(driver.read('out'))).toEqual([['10:00', 'a', 2]]);
  });

  test('a silent partition stalls the rest only until it is idle', async () => {
    const driver = await driveSql(HOURLY, { idleAfter: '1 minute' }, { partitions: { e: 2 } });
    await driver.advanceClock('50 seconds');
    await driver.send('e', events('10:00', '11:30'));
    expect(driver.read('out')).toEqual([]);
    await driver.advanceClock('10 seconds');
    expect(brief(driver.read('out'))).toEqual([['10:00', 'a', 1]]);
  });

  test('a backlog is never taken for idleness', async () => {
    const driver = await driveSql(HOURLY, { idleAfter: '1 minute' }, { partitions: { e: 2 }, batchSize: 1 });
    await driver.send('e', events('09:00', '09:10'), 0);
    await driver.send('e', events('09:20', '09:50'), 1);
    // Partition 0 is behind, so it is read first. Partition 1 was caught up when last asked, but has rows by now.
    driver.queue('e', events('12:00', '13:00'), 0);
    driver.queue('e', events('09:55', '10:30'), 1);
    await driver.advanceClock('1 hour');
    await driver.end();
    expect(reasons(driver)).toEqual([]);
    expect(brief(driver.read('out'))[0]).toEqual(['09:00', 'a', 5]);
  });
});

describe('late rows that a step can use', () => {
  const disordered = events('10:02 a 2', '10:01 a 1', '10:03 a 3');

  test.each(['count(*)', 'max(v)', 'count(DISTINCT v)', 'median(v) + 1', 'len(list(DISTINCT v))'])(
    'a running %s takes them',
    async (call) => {
      const driver = await driveSql(`SELECT k, ${call} AS n FROM e GROUP BY k`);
      await driver.send('e', disordered);
      expect([driver.table('out'), reasons(driver)]).toEqual([[{ k: 'a', n: 3 }], []]);
    },
  );

  test.each([
    'first(v) FROM e',
    'list(v) FROM e',
    'arg_max(v, k) FROM e',
    'count(*) FROM ttl(e, INTERVAL 1 DAY)',
  ])('a running %s needs their order, and rejects them', async (rest) => {
    const driver = await driveSql(`SELECT k, ${rest} GROUP BY k`);
    await driver.send('e', disordered);
    expect(reasons(driver)).toEqual(['e/0:2 late']);
  });

  test.each([
    ['>=', 1],
    ['>=', 1000],
    ['>', 1000],
  ])(
    'on the right of an as-of join by %s, in batches of %d, one serves from its watermark on, and is reported',
    async (test, batchSize) => {
      const sources = { e: eventSource(), side: eventSource() };
      const out = `SELECT e.t, side.v FROM e ASOF LEFT JOIN side ON e.k = side.k AND e.t ${test} side.t`;
      const driver = await drive({ sources, queries: { out } }, { batchSize });
      // Those of 10:00 and 09:30 are judged by 10:30. The second is older than the row that its key then has.
      await driver.send('side', events('09:00 a 1', '10:30 b 2', '10:00 a 3', '09:30 a 4', '11:00 a 5'));
      await driver.restart();
      await driver.send('e', events('10:15', '10:30', '10:45', '11:15'));
      await driver.end();
      expect(brief(driver.read('out'))).toEqual([
        ['10:15', 1],
        ['10:30', 3],
        ['10:45', 3],
        ['11:15', 5],
      ]);
      expect(reasons(driver)).toEqual(['side/0:3 late', 'side/0:4 late']);
    },
  );

  test('a side input that was idle still serves the rows after it', async () => {
    const idle = { idleAfter: '1 second', whenIdle: 'advance' };
    const sources = { e: eventSource(idle), side: eventSource({ ...idle, lateness: '30 minutes' }) };
    const out = 'SELECT side.v FROM e ASOF LEFT JOIN side ON e.k = side.k AND e.t >= side.t';
    const driver = await drive({ sources, queries: { out } });
    for (const [report, flight] of [
      ['09:00 a 10', '10:02'],
      ['10:00 a 1', '10:45'],
    ]) {
      await driver.send('side', events(report));
      await driver.send('e', events(flight));
      await driver.advanceClock('2 seconds');
    }
    expect(driver.read('out')).toEqual([{ v: 10 }, { v: 1 }]);
  });
});

describe('rows that fail', () => {
  test('a row that makes a statement throw is rejected alone, from the output that it fails', async () => {
    const queries = {
      out: 'SELECT CAST(k AS INT) AS n FROM e',
      sums: 'SELECT window_start, sum(CAST(k AS INT)) FROM tumble(e, t, INTERVAL 1 HOUR) GROUP BY ALL',
      all: 'SELECT k FROM e',
    };
    const driver = await drive({ queries });
    await driver.send('e', events('10:00 1', '10:01 x', '10:02 3', '10:03 4', '10:04 y'));
    await driver.end();
    expect(brief(driver.read('out'))).toEqual([[1], [3], [4]]);
    expect(brief(driver.read('sums'))).toEqual([['10:00', 8]]);
    expect(driver.read('all')).toHaveLength(5);
    const rejected = driver.read('rejected');
    expect(rejected.map(({ position, step }) => `${position} ${step}`)).toEqual([
      'e/0:2 out',
      'e/0:2 sums/window',
      'e/0:5 out',
      'e/0:5 sums/window',
    ]);
    expect(rejected[0]).toMatchObject({
      reason: 'failed',
      detail: expect.stringContaining("'x'"),
      record: expect.stringContaining('"k":"x"'),
    });
  });

  test('so is one for which a computed column fails, or that does not fit the schema', async () => {
    const source = {
      schema: 'clock string, v int',
      computed: { t: "CAST('2024-01-01 ' || clock AS TIMESTAMP)", later: 't + INTERVAL 1 HOUR' },
    };
    const driver = await driveSql('SELECT later FROM e', source);
    await driver.send('e', [
      { clock: '10:00:00' },
      { clock: 'noon' },
      { clock: '11:00:00', v: 1.5 },
      { clock: '12:00:00' },
    ]);
    expect(brief(driver.read('out'))).toEqual([['11:00'], ['13:00']]);
    expect(reasons(driver)).toEqual(['e/0:2 failed', 'e/0:3 undecodable']);
  });
});
