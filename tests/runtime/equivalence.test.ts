import { describe, expect, test } from 'vitest';
import { expectSameRows } from '../support/compare.js';
import { drive } from '../support/driver.js';
import { folder, newSession } from '../support/files.js';
import { FORGETFUL_KINDS, generateRound, KINDS, SCHEMAS } from '../support/generated.js';

// A case is one generated query, on generated rows, cut one way. FRESHET_CASES=10000 asks for more.
const CASES = Number(process.env.FRESHET_CASES ?? 300);
const FIRST_SEED = Number(process.env.FRESHET_SEED ?? 1);
const seeds = (cases) =>
  Array.from({ length: Math.ceil(cases / Object.keys(KINDS).length) }, (_, n) => FIRST_SEED + n);

const NAMES = 'k,label\na,first\nb,second\nb,again\n';

/** Feeds a round's rows in random pieces, in a random order of partitions, with restarts between some. */
async function stream({ random, lateness, partitions, data, queries }, cut = true) {
  const sources = Object.fromEntries(
    Object.entries(SCHEMAS).map(([name, schema]) => [
      name,
      { from: 'unused', schema, eventTime: 't', lateness: `${lateness} minutes` },
    ]),
  );
  const topology = { sources, tables: { names: folder().write('names.csv', NAMES) }, queries };
  const options = cut
    ? { batchSize: random.pick([3, 8, 1000]), cacheSize: random.pick(['0', '64MB', '64MB']) }
    : {};
  const driver = await drive(topology, { ...options, partitions: { a: partitions, b: partitions } });
  let left = Object.entries(data).flatMap(([source, { sent }]) =>
    sent.map((rows, partition) => ({ source, partition, rows: [...rows] })),
  );
  let restarts = cut ? random.int(0, 2) : 0;
  while ((left = left.filter(({ rows }) => rows.length > 0)).length > 0) {
    const { source, partition, rows } = random.pick(left);
    driver.queue(source, rows.splice(0, cut ? random.pick([1, 4, 15, 30]) : Infinity), partition);
    if (cut && random.chance(0.6)) await driver.advanceClock('1 second');
    if (random.chance(0.25) && restarts-- > 0) await driver.restart();
  }
  await driver.end();
  return driver;
}

describe('a stream query equals its batch query, however it is cut', () => {
  test.each(seeds((2 * CASES) / 3))('seed %d', async (seed) => {
    const round = generateRound(seed, KINDS, false);
    const driver = await stream(round);
    expect(driver.read('rejected')).toEqual([]);

    const session = newSession({ threads: 1 });
    session.read.csv(folder().write('names.csv', NAMES)).createTempView('names');
    for (const [name, { ordered }] of Object.entries(round.data))
      session.createDataFrame(ordered, SCHEMAS[name]).createTempView(name);
    for (const [name, sql] of Object.entries(round.queries)) {
      // A batch aggregate that depends on order must be told the order that a stream goes by.
      const batch = sql.replace(/\b(first|last|any_value|list)\((\w)\)/g, '$1($2 ORDER BY t)');
      expectSameRows(driver.table(name), await session.sql(batch).collect(), sql);
    }
  });
});

describe('with late rows, results and rejections are the same for every cut', () => {
  // In round 2094, rows tie at the start of a rolling total.
  test.each([...seeds(CASES / 3), 2094])('seed %d', async (seed) => {
    const round = generateRound(-seed, { ...KINDS, ...FORGETFUL_KINDS }, true);
    const [whole, cut] = [await stream(round, false), await stream(round)];
    for (const [name, sql] of Object.entries(round.queries))
      expectSameRows(cut.table(name), whole.table(name), sql);
    expectSameRows(cut.table('rejected'), whole.table('rejected'));
  });
});
