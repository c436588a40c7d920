import { describe, expect, test } from 'vitest';
import { at, brief, driveSql, events, eventSource } from '../support/driver.js';

const windows = (items, size = '1 HOUR') =>
  `SELECT window_start, ${items} FROM tumble(e, t, INTERVAL ${size}) GROUP BY window_start`;
const changedTo = (queries) => ({ name: 'test', sources: { e: eventSource() }, queries });

async function halfway() {
  const driver = await driveSql(windows('sum(v) AS total'));
  await driver.send('e', events('10:00 a 1', '10:10 a 2'));
  return driver;
}

test('a new aggregate and a new output keep the other state, and the aggregate is null in open windows', async () => {
  const driver = await halfway();
  await driver.restart({
    topology: changedTo({
      added: windows('count(*)', '2 HOUR'),
      out: windows('max(v) AS most, sum(v) AS total'),
    }),
  });
  await driver.send('e', events('10:20 a 4', '11:00 a 8'));
  await driver.end();
  expect(brief(driver.read('out'))).toEqual([
    ['10:00', null, 7],
    ['11:00', 8, 8],
  ]);
  expect(brief(driver.read('added'))).toEqual([['10:00', 2]]);
});

test('a change that would lose state stops the start until it is named', async () => {
  const driver = await halfway();
  const topology = changedTo({ out: windows('sum(v) AS total', '2 HOUR') });
  await expect(driver.restart({ topology })).rejects.toThrow('--reset out/window');
  await driver.restart({ topology, reset: 'out/window' });
  await driver.send('e', events('10:20 a 4'));
  await driver.end();
  expect(brief(driver.read('out'))).toEqual([['10:00', 4]]);
});

test('a refused start leaves the state for the old topology', async () => {
  const driver = await halfway();
  await expect(driver.restart({ topology: changedTo({ out: windows('min(v) AS total') }) })).rejects.toThrow(
    '--reset',
  );
  await driver.restart({ topology: changedTo({ out: windows('sum(v) AS total') }) });
  await driver.end();
  expect(brief(driver.read('out'))).toEqual([['10:00', 3]]);
});

/** A driver over one query, whose `change` restarts it with another query or schema. */
async function changing(query, schema = 't timestamp, k string, v int') {
  const warnings = [];
  const source = (own) => ({ schema: own, lateness: '1 hour' });
  const driver = await driveSql(query, source(schema), { onWarning: (message) => warnings.push(message) });
  const change = ({ out = query, columns = schema, more = {}, ...flags }) =>
    driver.restart({
      topology: { name: 'test', sources: { e: eventSource(source(columns)) }, queries: { out, ...more } },
      ...flags,
    });
  return { driver, change, warnings };
}

describe('rows that wait for the watermark', () => {
  const DISTINCT = 'SELECT DISTINCT ON (k) k, v FROM e';
  const held = async (type, value) => {
    const made = await changing(DISTINCT, `t timestamp, k string, v ${type}`);
    await made.driver.send('e', [{ t: at('10:00'), k: 'a', v: value }]);
    const changeTo = (other, flags = {}) =>
      made.change({ columns: `t timestamp, k string, v ${other}`, ...flags });
    const released = async () => (await made.driver.end(), made.driver.read('out').map(({ v }) => v));
    return { ...made, changeTo, released };
  };

  test.each([
    ['int', 'bigint', 5, 5],
    ['bigint', 'tinyint', 5, 5],
    ['bigint', 'double', 5, 5],
    ['decimal(10,2)', 'decimal(12,4)', 19.99, 19.99],
    ['date', 'timestamp', at('00:00'), at('00:00')],
    ['int', 'array<string>', null, null],
    ['struct<a:int,b:int>', 'struct<b:int,a:bigint>', { a: 1, b: 2 }, { a: 1, b: 2 }],
    ['array<struct<a:string>>', 'array<struct<b:string,a:string>>', [{ a: 'x' }], [{ a: 'x', b: null }]],
    ['map<string,int>', 'map<string,double>', new Map([['x', 1]]), new Map([['x', 1]])],
  ])('are cast from %s to %s', async (from, to, value, expected) => {
    const { changeTo, released } = await held(from, value);
    await changeTo(to);
    expect(await released()).toEqual([expected]);
  });

  test.each([
    ['int', 'tinyint', 300, null],
    ['double', 'int', 1.25, 1],
    ['int', 'string', 7, '7'],
    ['array<int>', 'int', [1], null],
    ['struct<a:int>', 'struct<a:tinyint>', { a: 300 }, { a: null }],
  ])(
    'are not cast from %s to %s unless the user says so, if that could change one',
    async (from, to, value, expected) => {
      const { changeTo, released } = await held(from, value);
      await expect(changeTo(to)).rejects.toThrow(
        /--reset out\/distinct, or .* --keep out\/distinct\n.*"v(\.a)?" is /,
      );
      await changeTo(to, { keep: 'out/distinct' });
      expect(await released()).toEqual([expected]);
    },
  );

  test('follow a renamed column, and the plan says which columns they lack', async () => {
    const { driver, change, warnings } = await held('int', 5);
    await change({ out: 'SELECT DISTINCT ON (k) k AS v, v AS k, 2 * v AS twice FROM e' });
    await driver.end();
    expect(driver.read('out')).toEqual([{ v: 'a', k: 5, twice: null }]);
    expect(warnings.join()).toContain('in the row that waits for the watermark, "twice" is null');
  });
});

describe('--keep', () => {
  const filtered = (items, where) => windows(items).replace('GROUP BY', `WHERE ${where} GROUP BY`);

  test('goes on with the state of a changed filter, and is needed only once', async () => {
    const { driver, change } = await changing(filtered('sum(v) AS total', 'v > 0'));
    await driver.send('e', events('10:00 a 1', '10:10 a 2'));
    const out = filtered('sum(v) AS total', 'v > 4');
    await expect(change({ out })).rejects.toThrow('--keep out/window');
    await change({ out, keep: 'out/window' });
    await change({ out });
    await driver.send('e', events('10:20 a 4', '10:30 a 8'));
    await driver.end();
    expect(brief(driver.read('out'))).toEqual([['10:00', 11]]);
  });

  test('goes on with a changed aggregate, whose old form is new if it comes back', async () => {
    const { driver, change } = await changing(windows('sum(v) AS total'));
    await driver.send('e', events('10:00 a 1'));
    await change({ out: windows('sum(10 * v) AS total'), keep: 'out/window/total' });
    await change({ out: windows('sum(10 * v) AS total, sum(v) AS plain') });
    await driver.send('e', events('10:20 a 4', '11:00 a 8'));
    await driver.end();
    expect(brief(driver.read('out'))).toEqual([
      ['10:00', 41, null],
      ['11:00', 80, 8],
    ]);
  });

  test('is refused for state that could not be read, and for a name that is not there', async () => {
    const { driver, change } = await changing('SELECT k, count(*) FROM e GROUP BY k');
    await driver.send('e', events('10:00 a 1'));
    const out = 'SELECT v, count(*) FROM e GROUP BY v';
    await expect(change({ out })).rejects.toThrow(/pass --reset out\/aggregate\n/);
    await expect(change({ out, keep: 'out/aggregate' })).rejects.toThrow('it cannot be kept');
    await expect(change({ keep: 'out/agregate' })).rejects.toThrow('did you mean "out/aggregate"');
  });
});

describe('state that reads updating rows', () => {
  const COUNTS = 'SELECT k, count(*) AS n FROM e GROUP BY k';
  const more = { sizes: 'SELECT n, count(*) AS keys FROM out GROUP BY n' };

  test('is not added after rows that it would be asked to take back', async () => {
    const { driver, change } = await changing(COUNTS);
    await driver.send('e', events('10:00 a'));
    await expect(change({ more })).rejects.toThrow(
      /pass --reset out\/aggregate\n[^]*rows that sizes\/aggregate never had/,
    );
    await change({ more, reset: 'out/aggregate' });
    await driver.send('e', events('10:01 a'));
    expect(driver.table('sizes')).toEqual([{ n: 1, keys: 1 }]);
  });

  test('starts afresh only with the state that it reads', async () => {
    const { driver, change } = await changing(COUNTS);
    await change({ more });
    await driver.send('e', events('10:00 a'));
    await expect(change({ more, reset: 'out/aggregate' })).rejects.toThrow(
      '--reset out/aggregate --reset sizes/aggregate',
    );
    await expect(change({ more, reset: 'sizes/aggregate' })).rejects.toThrow(
      '--reset sizes/aggregate --reset out/aggregate',
    );
  });

  test('an output whose filter has changed says that old rows may stay', async () => {
    const { driver, change, warnings } = await changing(COUNTS);
    await driver.send('e', events('10:00 a'));
    await change({ out: `${COUNTS} HAVING n > 5` });
    expect(warnings.join()).toContain('may never be taken back');
  });

  test('a changed or new output says that it has only the rows that change from now on', async () => {
    const { driver, change, warnings } = await changing(COUNTS);
    await driver.send('e', events('10:00 a'));
    await change({});
    expect(warnings).toEqual([]);
    await change({ more: { large: 'FROM out WHERE n > 0' } });
    expect(warnings.join()).toMatch(/adapt +large +.* only when it next changes/);
  });
});

test.each([
  ['SELECT a, b, count(*) FROM e GROUP BY a, b', 'SELECT a, b, count(*) FROM e GROUP BY b, a'],
  ['SELECT DISTINCT ON (a, b) t FROM e', 'SELECT DISTINCT ON (b, a) t FROM e'],
  [
    'SELECT sum(a) OVER w, sum(b) OVER w FROM e WINDOW w AS (ORDER BY t)',
    'SELECT sum(b) OVER w, sum(a) OVER w FROM e WINDOW w AS (ORDER BY t)',
  ],
])('--keep does not take one stored column for another: %s', async (query, out) => {
  const { change } = await changing(query, 't timestamp, a int, b int');
  const { message } = await change({ out }).catch((error) => error);
  const [, name] = /pass --reset (\S+)\n/.exec(message);
  await expect(change({ out, keep: name })).rejects.toThrow('it cannot be kept');
});
