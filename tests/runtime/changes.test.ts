import { expect, test } from 'vitest';
import { brief, driveSql, events, eventSource } from '../support/driver.js';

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
