import { strictEqual } from 'node:assert';
import { statSync } from 'node:fs';
import { Session } from 'freshet';
import { FLIGHTS_FILE } from '../topologies/flights/prepare.js';
import { dataFile, flightsCsv, inScratch } from './data.js';
import { bareDuckDb, cost, measure, type Measured, median, project, quoted, report } from './measure.js';
import { hourlySql } from './hourly.js';

/** Runs a query over the view `rows` in a new session, so that detection and planning count too. */
function inFreshet(input: string, sql: string, output: string, options = {}): Measured<{ seconds: number }> {
  const program = `
    const { Session } = await import(${JSON.stringify(project('dist/index.js'))});
    const [input, sql, output, options] = process.argv.slice(1);
    const started = performance.now();
    const session = new Session(JSON.parse(options));
    session.read.load(input).createTempView('rows');
    await session.sql(sql).write.save(output, { mode: 'overwrite' });
    console.log(JSON.stringify({ seconds: (performance.now() - started) / 1000 }));`;
  return measure(['--input-type=module', '--eval', program, input, sql, output, JSON.stringify(options)]);
}

export async function batch(): Promise<void> {
  const jsonl = await dataFile('flights.jsonl', (session) => session.read.parquet(FLIGHTS_FILE));
  for (const [label, input] of Object.entries({
    Parquet: FLIGHTS_FILE,
    CSV: await flightsCsv(),
    'JSON Lines': jsonl,
  })) {
    const ratios = await inScratch((path) =>
      Array.from({ length: 5 }, () => {
        const bare = bareDuckDb(`COPY (${hourlySql(quoted(input))}) TO ${quoted(path('bare.csv'))}`);
        return inFreshet(input, hourlySql('rows'), path('ours.csv')).result.seconds / bare.result.seconds;
      }),
    );
    report(
      `the hourly query over ${label}, against bare DuckDB`,
      `${median(ratios).toFixed(2)}x`,
      'at most 1.2x',
    );
  }
}

export async function spill(): Promise<void> {
  const [count, limit] = [14_000_000, 100];
  const input = await dataFile('large.csv', (session) =>
    session
      .range(count)
      .selectExpr('id', 'md5(id::VARCHAR) || md5((-id)::VARCHAR) AS text', 'hash(id) % 5000000 AS key'),
  );
  const times = `${(statSync(input).size / 1e6 / limit).toFixed(1)} times the limit of ${limit} MB`;
  const checks = {
    aggregate: {
      sql: 'SELECT key, count(*) AS n, sum(id) AS total FROM rows GROUP BY key',
      test: 'SELECT sum(n) AS rows FROM result',
    },
    sort: {
      sql: 'SELECT * FROM rows ORDER BY text',
      test: 'SELECT count(*) FILTER (in_order) AS rows FROM (SELECT coalesce(lag(text) OVER () <= text, true) AS in_order FROM result)',
    },
  };
  for (const [name, { sql, test }] of Object.entries(checks)) {
    await inScratch(async (path) => {
      const run = inFreshet(input, sql, path('result.csv'), {
        memoryLimit: `${limit}MB`,
      });
      const session = new Session();
      session.read.csv(path('result.csv')).createTempView('result');
      strictEqual((await session.sql(test).first())!.rows, count);
      await session.stop();
      report(`${name} a CSV of ${times}`, cost(run));
    });
  }
}
