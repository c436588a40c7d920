// At every commit, a query over tables that change equals DuckDB's batch query over those tables as they then stand.
import { Session } from 'freshet';
import { TestDriver } from 'freshet/testing';
import { afterAll, test } from 'vitest';
import { LOG_SCHEMA, randomChange, randomQuery, SCHEMAS, SOURCES } from '../support/changing-tables.js';
import { expectSameRows } from '../support/compare.js';
import { seeded } from '../support/random.js';

const FIRST = Number(process.env.FRESHET_SEED ?? 0);
/** A case is one query. Several share a job, since starting that takes most of the time. */
const QUERIES = 5;
const seeds = Array.from(
  { length: Math.ceil(Number(process.env.FRESHET_CASES ?? 200) / QUERIES) },
  (_, at) => FIRST + at,
);

const session = new Session({ threads: 1 });
afterAll(() => session.stop());

/** DuckDB's answer, with the tables written out in the query. */
function batchAnswer(query, tables) {
  const definitions = Object.entries({ ...SCHEMAS, e: LOG_SCHEMA }).map(([name, schema]) => {
    const columns = schema.split(', ').map((column) => column.split(' '));
    const literal = (value, type) => `CAST(${typeof value === 'string' ? `'${value}'` : value} AS ${type})`;
    const rowOf = (row) => `(${columns.map(([own, type]) => literal(row[own] ?? null, type))})`;
    const rows = [...tables[name].values()];
    return `${name}(${columns.map(([own]) => own)}) AS (FROM (VALUES ${[...rows, {}].map(rowOf)}) LIMIT ${rows.length})`;
  });
  return session.sql(`WITH ${definitions} ${query}`).collect();
}

/** DuckDB cannot run every kind of join inside a correlated subquery. Such a query is drawn again. */
async function queryWithAnswer(random) {
  const query = randomQuery(random);
  if (!/EXISTS|r\.g = l\.g/.test(query)) return query;
  return batchAnswer(query, { a: new Map(), b: new Map(), e: new Map() }).then(
    () => query,
    (error) =>
      /flattening correlated subquery/.test(error.message) ? queryWithAnswer(random) : Promise.reject(error),
  );
}

test.each(seeds)('changing tables, seed %i', async (seed) => {
  const random = seeded(seed);
  const queries = {};
  for (let at = 0; at < QUERIES; at++) queries[`q${at}`] = await queryWithAnswer(random);
  const options = { batchSize: random.pick([3, 10, 1000, 1000]), cacheSize: random.pick(['1KiB', '64MiB']) };
  const driver = await TestDriver.start({ name: 'test', sources: SOURCES, queries }, options);
  try {
    const tables = { a: new Map(), b: new Map(), e: new Map() };
    const size = random.pick([3, 8, 20]);
    for (let round = random.int(2, 3); round > 0; round--) {
      for (const [name, rows] of Object.entries(tables)) {
        const count = random.int(0, name === 'e' ? 6 : 14);
        driver.queue(
          name,
          Array.from({ length: count }, () => randomChange(random, name, rows, size)),
        );
      }
      await driver.advanceClock('1 second');
      for (const [name, query] of Object.entries(queries))
        expectSameRows(driver.table(name), await batchAnswer(query, tables), query);
      expectSameRows(driver.table('rejected'), []);
      if (round > 1 && random.chance(0.2)) await driver.restart();
    }
  } finally {
    await driver.stop();
  }
});
