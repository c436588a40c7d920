import { col, count, cumulate, proctime, replay, rowNumber, tumble, Window } from 'freshet';
import { describe, expect, test } from 'vitest';
import { freshet } from '../support/command.js';
import { at, brief, drive, driveSql, events, eventSource } from '../support/driver.js';
import { folder, newSession } from '../support/files.js';
import { folded, listSource, range, replayed, watched } from '../support/jobs.js';

const changeLog = (schema, more = {}) => ({ from: 'unused', schema, format: 'debezium', key: 'id', ...more });
const put = (after, more = {}) => ({ op: 'u', after, ...more });
const remove = (before, more = {}) => ({ op: 'd', before, ...more });
const sortedRows = (driver, name = 'out') => brief(driver.table(name)).sort();

describe('a source with a key', () => {
  test('a later row replaces the earlier one, and a row with no key is rejected', async () => {
    const from = folder().write('in.csv', 'id,v\n1,a\n2,b\n1,c\n,d\n');
    const { rows, rejected } = await replayed({ from, key: 'id' });
    expect(folded(rows)).toEqual([
      { id: 2, v: 'b' },
      { id: 1, v: 'c' },
    ]);
    expect(rejected).toMatchObject([{ position: 'in.csv:5', detail: 'its key, id, has a null' }]);
  });

  test('a stale update does not replace a row or bring it back, nor does a stale delete remove it', async () => {
    const driver = await drive({
      sources: { t: changeLog('id int, n int', { version: 'n' }) },
      queries: { out: 'FROM t' },
    });
    await driver.send('t', [
      put({ id: 1, n: 5 }),
      put({ id: 2, n: 5 }),
      put({ id: 3, n: 5 }),
      remove({ id: 2 }),
      remove({ id: 4, n: 9 }),
    ]);
    await driver.restart();
    await driver.send('t', [
      put({ id: 1, n: 4 }),
      put({ id: 2, n: 5 }),
      remove({ id: 3, n: 4 }),
      put({ id: 4, n: 8 }),
    ]);
    expect(sortedRows(driver)).toEqual([
      [1, 5],
      [3, 5],
    ]);
    await driver.send('t', [put({ id: 2, n: 6 }), remove({ id: 1, n: 0 })]);
    expect(sortedRows(driver)).toEqual([
      [2, 6],
      [3, 5],
    ]);
  });

  test('a truncate among several partitions needs a version, and spares later rows', async () => {
    const play = async (more) => {
      const driver = await drive(
        { sources: { t: changeLog('id int', more) }, queries: { out: 'SELECT id FROM t' } },
        { partitions: { t: 2 } },
      );
      await driver.send(
        't',
        [put({ id: 1 }, { source: { lsn: 1 } }), put({ id: 3 }, { source: { lsn: 9 } })],
        1,
      );
      await driver.send('t', [{ op: 't', source: { lsn: 5 } }]);
      await driver.send('t', [put({ id: 5 }, { source: { lsn: 4 } })], 1);
      return sortedRows(driver);
    };
    expect(await play({ version: 'source.lsn' })).toEqual([[3]]);
    await expect(play({})).rejects.toThrow('set version: source.lsn');
  });

  test('a file of change events needs no schema, and what is no event is rejected with its line', async () => {
    const lines = [
      put({ id: 1, at: '2024-01-01T10:00:00Z' }),
      { id: 9 },
      { op: 'u', after: { id: 2, at: '__debezium_unavailable_value' } },
      null,
      put({ id: 3, at: null }),
    ];
    const from = folder().write(
      'orders.jsonl',
      `${lines.map((line) => JSON.stringify(line)).join('\n')}\n{"op":\n`,
    );
    const { rows, rejected } = await replayed({ from, format: 'debezium', key: 'id' });
    expect(folded(rows)).toEqual([
      { id: 1, at: at('10:00') },
      { id: 3, at: null },
    ]);
    expect(rejected.map(({ position }) => position)).toEqual([
      'orders.jsonl:2',
      'orders.jsonl:3',
      'orders.jsonl:6',
    ]);
  });

  test('a table that starts afresh must read its source again', async () => {
    const dir = folder({ 'in.csv': 'id,k\n1,a\n2,a\n' });
    const read = (key, reset) =>
      replayed({ from: dir.path('in.csv'), key }, { checkpoint: dir.path('state'), keepOpen: true, reset });
    await read('id');
    await expect(read('k')).rejects.toThrow('pass --reset e/table --reset e');
    expect(folded((await read('k', ['e/table', 'e'])).rows)).toEqual([{ id: 2, k: 'a' }]);
  });

  test.each([
    ['FROM e WHERE v > 1', 'FROM e WHERE v > 2', ['3,a,3']],
    ['SELECT id, v FROM e', 'SELECT id, 2 * v AS v FROM e', ['1,2', '2,4', '3,6']],
    ['SELECT id FROM e ORDER BY v LIMIT 1', 'SELECT id FROM e ORDER BY v DESC LIMIT 2', ['2', '3']],
    ['SELECT k, sum(v) FROM e GROUP BY k', 'SELECT k, sum(v) FROM e WHERE id <> 2 GROUP BY k', ['a,4']],
  ])(
    'a change from %s to %s is refused, with flags that give the right table',
    async (before, after, expected) => {
      const dir = folder({ 'in.csv': 'id,k,v\n1,a,1\n2,b,2\n3,a,3\n' });
      const read = (query, reset) =>
        replayed(
          { from: dir.path('in.csv'), key: 'id' },
          { query, sink: dir.path('out.csv'), checkpoint: dir.path('state'), keepOpen: true, reset },
        );
      await read(before);
      const { message } = await read(after).catch((error) => error);
      await read(
        after,
        /pass ((?:--reset [\w/]+ ?)+)/
          .exec(message)[1]
          .split(/ ?--reset /)
          .slice(1),
      );
      expect(dir.lines('out.csv').slice(1).sort()).toEqual(expected);
    },
  );

  test.each([
    ['SELECT id, y FROM a JOIN b USING (k)', 'SELECT id, y FROM a JOIN b USING (k) WHERE y > 70', ['1,90']],
    ['SELECT y FROM b ORDER BY y LIMIT 1', 'SELECT y FROM b ORDER BY y LIMIT 2', ['70', '80']],
    [
      'SELECT k, count(*) n FROM b GROUP BY k ORDER BY n LIMIT 1',
      'SELECT k, count(*) n FROM b GROUP BY k ORDER BY n LIMIT 2',
      ['7,2', '8,1'],
    ],
  ])(
    'a change from %s to %s reads appending sources again, and no other output gets a row twice',
    async (before, after, expected) => {
      const dir = folder({
        'a.csv': 'id,k\n1,7\n',
        'b.csv': 'k,y\n7,70\n8,80\n7,90\n',
        'c.csv': 'k,y\n9,5\n',
        'd.csv': 'k\n1\n',
      });
      const read = async (out, choices = {}) => {
        const topology = {
          name: 'job',
          sources: {
            a: { from: dir.path('a.csv'), key: 'id' },
            ...Object.fromEntries([...'bcd'].map((name) => [name, dir.path(`${name}.csv`)])),
          },
          queries: { out, both: 'FROM b UNION ALL FROM c', total: 'SELECT sum(y) FROM c', apart: 'FROM d' },
          sinks: Object.fromEntries(
            ['out', 'both', 'total', 'apart'].map((name) => [name, dir.path(`${name}-out.csv`)]),
          ),
        };
        return (
          await replay(topology, {
            checkpoint: dir.path('state'),
            keepOpen: true,
            onWarning() {},
            ...choices,
          })
        ).done;
      };
      await read(before);
      const { message } = await read(after).catch((error) => error);
      expect(message).toMatch(/lost +b +the source's position/);
      const reset = /pass ((?:--reset [\w/]+ ?)+)/
        .exec(message)[1]
        .split(/ ?--reset /)
        .slice(1);
      expect(reset).not.toContain('apart');
      await read(after, { reset });
      const rowsOf = (name) => dir.lines(`${name}-out.csv`).slice(1).sort();
      expect(['out', 'both', 'total', 'apart'].map(rowsOf)).toEqual([
        expected,
        ['7,70', '7,90', '8,80', '9,5'],
        ['5'],
        ['1'],
      ]);
    },
  );

  test('events of two tables get a warning, whose way out keeps both rows', async () => {
    const lines = ['a', 'b'].map((table) => `${JSON.stringify(put({ id: 1 }, { source: { table } }))}\n`);
    const source = { from: folder().write('in.jsonl', lines.join('')), format: 'debezium' };
    expect((await replayed({ ...source, key: 'id' })).warnings).toEqual([
      expect.stringContaining('add source.table to the key'),
    ]);
    expect((await replayed({ ...source, key: ['id', 'source.table'] })).rows).toHaveLength(2);
  });

  test.each([
    [{ version: 'v' }, 'needs key'],
    [{ key: 'idd' }, 'key: no column "idd"'],
    [{ format: 'debezium' }, 'needs key'],
    [{ format: 'debezium', key: 'id' }, 'not change events of Debezium'],
  ])('%o is refused', async (source, message) => {
    await expect(
      replayed({ from: folder().write('in.jsonl', '{"id":1,"v":2}\n'), ...source }),
    ).rejects.toThrow(message);
  });
});

describe('a temporal join', () => {
  const ms = (clock) => ({ source: { ts_ms: at(clock).getTime() } });
  const rates = changeLog('k string, rate int', { key: 'k', eventTime: 'source.ts_ms' });
  const out = 'SELECT e.t, e.k, rate FROM e ASOF LEFT JOIN rates r ON e.k = r.k AND e.t >= r."source.ts_ms"';

  test.each([1, 1000])(
    'each event meets the version that held at its time, in batches of %i',
    async (batchSize) => {
      const driver = await drive(
        { sources: { e: eventSource(), rates }, queries: { out, now: 'SELECT k, rate FROM rates' } },
        { batchSize },
      );
      await driver.send('rates', [
        put({ k: 'a', rate: 1 }, ms('10:00')),
        put({ k: 'b', rate: 7 }, ms('10:00')),
        put({ k: 'a', rate: 2 }, ms('10:10')),
        remove({ k: 'a' }, ms('10:20')),
      ]);
      await driver.restart();
      await driver.send('rates', [
        put({ k: 'a', rate: 3 }, ms('10:30')),
        { op: 't', ...ms('10:40') },
        put({ k: 'c', rate: 0 }, ms('10:50')),
      ]);
      await driver.send(
        'e',
        events('09:59 a', '10:05 a', '10:10 a', '10:20 a', '10:35 a', '10:39 b', '10:40 b'),
      );
      await driver.end();
      expect(driver.table('out').map(({ rate }) => rate)).toEqual([null, 1, 2, null, 3, 7, null]);
      expect([sortedRows(driver, 'now'), driver.table('rejected')]).toEqual([[['c', 0]], []]);
    },
  );

  test('a delete with no time of its own takes effect at the latest time before it', async () => {
    const sources = {
      e: eventSource(),
      rates: changeLog('k string, since timestamp', { key: 'k', eventTime: 'since' }),
    };
    const driver = await drive({
      sources,
      queries: { out: 'SELECT t, since FROM e ASOF JOIN rates r ON e.k = r.k AND t >= since' },
    });
    await driver.send('rates', [
      put({ k: 'a', since: at('10:00') }),
      put({ k: 'b', since: at('10:30') }),
      remove({ k: 'a' }),
    ]);
    await driver.send('e', events('10:29 a', '10:30 a'));
    await driver.end();
    expect([sortedRows(driver), driver.table('rejected')]).toEqual([[['10:29', '10:00']], []]);
  });

  test.each([
    [out.replace('e.k = r.k', 'e.v = r.rate'), 'must compare its key, k'],
    [out.replace('rates r', '(FROM rates WHERE rate > 0) r'), 'join that source as it is'],
  ])('%s is refused', async (query, message) => {
    await expect(drive({ sources: { e: eventSource(), rates }, queries: { out: query } })).rejects.toThrow(
      message,
    );
  });
});

describe('a join with no bound on time', () => {
  const sources = { e: eventSource(), f: eventSource() };

  test('of appending streams appends, takes late rows, and says that its state grows', async () => {
    const queries = { out: 'SELECT e.v, f.v AS w FROM e JOIN f USING (k)' };
    const driver = await drive({ sources, queries });
    await driver.send('e', events('10:00 a 1', '11:00 b 2', '09:00 a 3'));
    await driver.send('f', events('08:00 a 4'));
    expect(driver.read('out')).toEqual([
      { v: 1, w: 4 },
      { v: 3, w: 4 },
    ]);
    const dir = folder({ 'in.csv': 'k,v\na,1\n' });
    const job = dir.write(
      'job.json',
      JSON.stringify({ name: 'job', sources: { e: 'in.csv', f: 'in.csv' }, queries }),
    );
    expect((await freshet(['explain', job])).stdout).toContain(
      'an inner join  [state out/join, which grows with both of its inputs]',
    );
  });

  test.each([
    'e JOIN names USING (k) JOIN f ON f.v = e.v',
    'names JOIN e USING (k) JOIN f USING (v)',
    'e JOIN e AS same USING (t, k, v) LEFT JOIN names ON names.k = e.k JOIN f ON f.v = e.v',
  ])('may follow a join to a table: %s', async (from) => {
    const tables = { names: folder().write('names.csv', 'k,name\na,first\nb,second\n') };
    const driver = await drive({
      sources,
      tables,
      queries: { out: `SELECT name, e.k, f.k AS other FROM ${from}` },
    });
    await driver.send('e', events('10:00 a 1', '10:00 b 2'));
    await driver.send('f', events('12:00 z 2'));
    await driver.end();
    expect(sortedRows(driver)).toEqual([['second', 'b', 'z']]);
  });

  test('a change with more matches than an epoch holds is committed whole', async () => {
    const [dimension, commits] = [[{ k: 1, v: 0 }], []];
    const to = { id: 'list', write: (rows) => void commits.push(rows) };
    const topology = {
      sources: {
        facts: listSource(
          range(0, 50_000).map((id) => [id, 1]),
          'id int, k int',
        ),
        dimension: { ...listSource(dimension, 'k int, v int'), key: 'k' },
      },
      queries: { out: 'SELECT count(*) AS n, sum(v) AS total FROM facts JOIN dimension USING (k)' },
      sinks: { out: { to } },
    };
    const options = { checkpoint: folder().path('state'), keepOpen: true, commitInterval: '0' };
    await (
      await watched(replay, topology, options)
    ).job.done;
    const first = commits.length;
    dimension.push({ k: 1, v: 1 }, { k: 1, v: 2 });
    await (
      await watched(replay, topology, { ...options, batchSize: 1 })
    ).job.done;
    const tables = range(first, commits.length).map((last) => folded(commits.slice(0, last + 1).flat())[0]);
    for (const { n, total } of tables) expect([n, total % 50_000]).toEqual([50_000, 0]);
    expect(tables.at(-1).total).toBe(100_000);
  });

  test('with a ttl on both sides, a row meets those that come within it, and is then freed', async () => {
    const out =
      'SELECT e.t, f.t AS u FROM ttl(e, INTERVAL 1 HOUR) JOIN ttl(f, INTERVAL 10 MINUTES) USING (k)';
    const driver = await drive({ sources, queries: { out } });
    await driver.send('e', events('10:00', '20:00 z', '20:00 z'));
    await driver.send('f', events('09:50', '09:51', '10:59', '11:00', '22:00 y', '22:00 y'));
    expect(sortedRows(driver)).toEqual([
      ['10:00', '09:51'],
      ['10:00', '10:59'],
    ]);
    await driver.send('e', events('23:00 null', '23:00 null'));
    await driver.send('f', events('23:30 null'));
    expect(await driver.stateSize()).toBeLessThan(4);
  });

  test('with a ttl on one side, its old rows leave the result and the state', async () => {
    const out = 'SELECT t, name FROM ttl(e, INTERVAL 1 HOUR) JOIN names ON id = v';
    const driver = await drive({
      sources: { e: eventSource(), names: changeLog('id int, name string') },
      queries: { out },
    });
    await driver.send('names', [put({ id: 1, name: 'one' })]);
    await driver.send('e', events('10:00', '10:01', '10:59'));
    await driver.restart();
    await driver.send('e', events('11:00', '09:00'));
    await driver.send('names', [put({ id: 1, name: 'un' })]);
    await driver.end();
    expect(sortedRows(driver)).toEqual([
      ['10:01', 'un'],
      ['10:59', 'un'],
      ['11:00', 'un'],
    ]);
  });

  test.each([
    ['FROM e WHERE k NOT IN (SELECT k FROM f)', 'write NOT EXISTS'],
    ['FROM e WHERE v > (SELECT max(v) FROM f)', 'only as IN, EXISTS or NOT EXISTS'],
    [
      'FROM e WHERE EXISTS (SELECT k FROM f WHERE f.k = e.k GROUP BY k HAVING count(*) > 1)',
      'plain SELECT with a WHERE',
    ],
    ['SELECT e.v FROM e LEFT JOIN f ON e.k = f.k AND random() < 0.5', 'must give the same answer'],
    [
      'SELECT count(*) FROM tumble((SELECT e.t FROM e JOIN f USING (k)), t, INTERVAL 1 HOUR) GROUP BY window_end',
      'bound the join in ON',
    ],
  ])('%s is refused', async (out, message) => {
    await expect(drive({ sources, queries: { out } })).rejects.toThrow(message);
  });
});

describe('rankings', () => {
  test('the last row of each key keeps its nulls, and of two at one time, the later wins', async () => {
    const driver = await driveSql('SELECT DISTINCT ON (k) k, v FROM e ORDER BY t DESC');
    await driver.send('e', events('10:00 a 1', '10:01 a null', '10:01 b 1'));
    await driver.send('e', events('10:01 b 2', '09:00 a 3'));
    expect(sortedRows(driver)).toEqual([
      ['a', null],
      ['b', 2],
    ]);
  });

  test('they work on frames, with the limit in a later step', async () => {
    const build = ({ e }) => ({
      out: e.groupBy('k').agg(count().as('n')).orderBy(col('n').desc(), 'k').limit(2),
      best: e
        .withColumn('place', rowNumber().over(Window.partitionBy('k').orderBy(col('v').desc())))
        .filter('place = 1')
        .select('k', 'v'),
      log: e.groupBy('k').agg(count().as('n')).filter("k = 'a'").changes('change'),
    });
    const driver = await drive({ build });
    await driver.send('e', events('10:00 a 1', '10:00 b 2', '10:00 c 3', '10:00 c 9'));
    await driver.send('e', events('10:01 a 5', '10:01 b 1', '10:01 b 0'));
    expect(sortedRows(driver)).toEqual([
      ['a', 2],
      ['b', 3],
    ]);
    expect(sortedRows(driver, 'best')).toEqual([
      ['a', 5],
      ['b', 2],
      ['c', 9],
    ]);
    expect(brief(driver.read('log'))).toEqual([
      ['a', 1, 'insert'],
      ['a', 1, 'update_before'],
      ['a', 2, 'update_after'],
    ]);
  });

  test('a row that only changes its place is not sent again, unless the place is selected', async () => {
    const driver = await driveSql('SELECT v FROM e ORDER BY v DESC LIMIT 3');
    await driver.send('e', events('10:00 a 1', '10:00 a 2', '10:00 a 3'));
    driver.read('out');
    await driver.send('e', events('10:01 a 4'));
    expect(driver.read('out')).toEqual([
      { v: 1, __diff: -1 },
      { v: 4, __diff: 1 },
    ]);
  });

  test('large groups stay right as their rows are taken back', async () => {
    const queries = {
      out: 'SELECT count(DISTINCT v) AS n, min(v) AS least, max(v) AS most FROM t',
      top: 'SELECT id FROM t ORDER BY v DESC, id LIMIT 2',
    };
    const driver = await drive({ sources: { t: changeLog('id int, v int') }, queries });
    await driver.send(
      't',
      range(0, 3000).map((id) => put({ id, v: id % 7 === 0 ? null : id >> 1 })),
    );
    await driver.restart();
    await driver.send(
      't',
      [...range(0, 1001), ...range(2000, 3000)].map((id) => remove({ id })),
    );
    expect([driver.table('out'), sortedRows(driver, 'top')]).toEqual([
      [{ n: 499, least: 501, most: 999 }],
      [[1998], [1999]],
    ]);
    await driver.send('t', [{ op: 't' }, put({ id: 1, v: 1 })]);
    expect(driver.table('out')).toEqual([{ n: 1, least: 1, most: 1 }]);
  });

  test.each([
    ['SELECT rank() OVER (ORDER BY v) FROM e', 'keep only the first ranks'],
    ['FROM (FROM e ORDER BY v) WHERE v > 0 LIMIT 3', 'put an ORDER BY just before it'],
    ['FROM e ORDER BY k COLLATE nocase LIMIT 3', 'such as lower(name)'],
  ])('%s is refused', async (out, message) => {
    await expect(driveSql(out)).rejects.toThrow(message);
  });
});

test.each([1, 1000])('changes() of a source has every change, in batches of %i', async (batchSize) => {
  const driver = await drive(
    { sources: { t: changeLog('id int, v int') }, queries: { out: 'FROM changes(t)' } },
    { batchSize },
  );
  await driver.send('t', [
    put({ id: 1, v: 1 }),
    put({ id: 1, v: 2 }),
    remove({ id: 1 }),
    put({ id: 1, v: 3 }),
  ]);
  expect(driver.read('out').map(({ v, op }) => `${op} ${v}`)).toEqual([
    'insert 1',
    'update_before 1',
    'update_after 2',
    'delete 2',
    'insert 3',
  ]);
});

describe('windows', () => {
  const rows = events(
    '2024-03-03T23:00 a 1',
    '2024-03-04T00:00 a 2',
    '2024-03-08T10:00 a 4',
    '2024-03-11T00:00 a 8',
  );
  const stamp = (time) => time.toISOString().slice(5, 13);

  test.each([
    [
      'tumble(e, t, INTERVAL 7 DAYS, INTERVAL 4 DAYS)',
      ['02-26T00 03-04T00 1', '03-04T00 03-11T00 6', '03-11T00 03-18T00 8'],
    ],
    [
      'tumble(e, t, INTERVAL 7 DAYS, -INTERVAL 3 DAYS)',
      ['02-26T00 03-04T00 1', '03-04T00 03-11T00 6', '03-11T00 03-18T00 8'],
    ],
    [
      "tumble(e, t, INTERVAL 7 DAYS, INTERVAL 4 DAYS, timezone := 'America/New_York')",
      ['02-26T05 03-04T05 3', '03-04T05 03-11T04 12'],
    ],
    ['tumble(e, t, INTERVAL 3 MONTHS, INTERVAL 1 MONTH)', ['02-01T00 05-01T00 15']],
    [
      'hop(e, t, INTERVAL 7 DAYS, INTERVAL 14 DAYS, INTERVAL 4 DAYS)',
      ['02-19T00 03-04T00 1', '02-26T00 03-11T00 7', '03-04T00 03-18T00 14', '03-11T00 03-25T00 8'],
    ],
    [
      'cumulate(e, t, INTERVAL 84 HOURS, INTERVAL 7 DAYS, INTERVAL 4 DAYS)',
      [
        '02-26T00 03-04T00 1',
        '03-04T00 03-07T12 2',
        '03-04T00 03-11T00 6',
        '03-11T00 03-14T12 8',
        '03-11T00 03-18T00 8',
      ],
    ],
  ])('%s, in a stream and in batch', async (windows, expected) => {
    const query = `SELECT window_start, window_end, sum(v) AS total FROM ${windows} GROUP BY ALL`;
    const lines = (found) =>
      found.map((row) => `${stamp(row.window_start)} ${stamp(row.window_end)} ${row.total}`).sort();
    const driver = await driveSql(query);
    for (const row of rows) await driver.send('e', [row]);
    await driver.end();
    expect(lines(driver.table('out'))).toEqual(expected);
    const session = newSession();
    session.createDataFrame(rows).createTempView('e');
    expect(lines(await session.sql(query).collect())).toEqual(expected);
  });

  test('a cumulating window closes at each step', async () => {
    const driver = await drive({
      build: ({ e }) => ({ out: e.groupBy(cumulate('t', '1 hour', '1 day', { offset: '6 hours' })).count() }),
    });
    await driver.send('e', events('10:10', '10:20', '11:30', '12:00'));
    expect(brief(driver.read('out'))).toEqual([
      ['06:00', '11:00', 2],
      ['06:00', '12:00', 3],
    ]);
  });

  test('windows of processing time close by the clock, and need no event time', async () => {
    const build = ({ e }) => ({ out: e.groupBy(tumble(proctime(), '1 minute')).count() });
    const driver = await drive(
      { sources: { e: { from: 'unused', schema: 'v int' } }, build },
      { clock: at('10:00:30') },
    );
    await driver.send('e', [{ v: 1 }, { v: 2 }]);
    await driver.advanceClock('29 seconds');
    expect(driver.read('out')).toEqual([]);
    await driver.advanceClock('1 second');
    expect(brief(driver.read('out'))).toEqual([['10:00', '10:01', 2]]);
    await driver.send('e', [{ v: 3 }]);
    await driver.end();
    expect(brief(driver.read('out'))).toEqual([['10:01', '10:02', 1]]);
  });

  test('the windows of a table that changes stay current', async () => {
    const out = 'SELECT window_start, count(*) AS n FROM tumble(t, placed, INTERVAL 1 HOUR) GROUP BY ALL';
    const driver = await drive({ sources: { t: changeLog('id int, placed timestamp') }, queries: { out } });
    await driver.send(
      't',
      ['10:00', '10:30', '12:00'].map((clock, id) => put({ id, placed: at(clock) })),
    );
    await driver.send('t', [put({ id: 0, placed: at('11:00') }), remove({ id: 2 })]);
    expect(sortedRows(driver)).toEqual([
      ['10:00', 1],
      ['11:00', 1],
    ]);
  });
});

test('deduplication with ordered: false emits the first arrival at once', async () => {
  const build = ({ e }) => ({
    out: e.dropDuplicates('k', { ordered: false }),
    hourly: e.dropDuplicates('k', { ordered: false, within: '1 hour' }),
  });
  const driver = await drive({ sources: { e: eventSource({ lateness: '1 hour' }) }, build });
  await driver.send('e', events('10:30 a 1', '10:00 a 2'));
  expect(brief(driver.read('out'))).toEqual([['10:30', 'a', 1]]);
  await driver.restart();
  await driver.send('e', events('11:30 a 3', '11:31 a 4', '01:00 b 5'));
  expect(brief(driver.read('out'))).toEqual([['01:00', 'b', 5]]);
  expect(driver.table('hourly').map(({ v }) => v)).toEqual([1, 4]);
  expect(driver.table('rejected')).toMatchObject([{ reason: 'late', step: 'hourly/distinct' }]);
});
