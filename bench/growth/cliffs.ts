// Inputs on which a simple design would fall far behind its usual speed, or hold all rows in memory.
import { deepStrictEqual, strictEqual } from 'node:assert';
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { Session } from 'freshet';
import { dataFile, inScratch } from '../data.js';
import { cost, median, replay, report } from '../measure.js';
import { settings } from '../settings.js';
import { runChecked } from './growth.js';

export async function badCasts(): Promise<void> {
  const job = { query: 'SELECT CAST(v AS INT) AS v FROM e' };
  const ratios = [];
  for (let round = 0; round < settings.rounds; round++)
    ratios.push(
      (await runChecked(job, 'bad rows', 1e6)).cpuSeconds /
        (await runChecked(job, 'sound rows', 1e6)).cpuSeconds,
    );
  report('CPU for 1 M rows of which 10% fail, against none', `${median(ratios).toFixed(1)}x`, 'under 3x');
}

export async function tiedRows(): Promise<void> {
  const job = {
    query: 'SELECT DISTINCT ON (id) id, k FROM ttl(e, INTERVAL 1 DAY)',
    batch: 'SELECT id, k FROM e',
  };
  report(
    '3 M rows with one time, deduplicated',
    cost(await runChecked(job, 'tied times', 3e6)),
    'under 600 MB',
  );
}

export async function largeTable(): Promise<void> {
  const job = { query: 'SELECT k, count(*) AS n FROM e GROUP BY k' };
  for (const count of [6e5, 6e6])
    report(`${count / 1e6} M keys`, cost(await runChecked(job, 'many keys', count)));
}

export async function largeJoin(): Promise<void> {
  const [orders, customers] = [1e7, 1e6];
  const ordersFile = await dataFile('join-orders.csv', (session) =>
    session.range(orders).selectExpr('id', `hash(id) % ${customers} AS customer`, 'id % 1000 AS amount'),
  );
  const customersFile = await dataFile('join-customers.csv', (session) =>
    session.range(customers).selectExpr('id', "'region ' || id % 50 AS region"),
  );
  await inScratch(async (path) => {
    mkdirSync(path('customers'));
    copyFileSync(customersFile, path('customers/0.csv'));
    const query =
      'SELECT region, count(*) AS n, sum(amount) AS total FROM orders JOIN customers ON customer = customers.id GROUP BY region';
    const sources = { orders: ordersFile, customers: { from: 'customers/', key: 'id' } };
    writeFileSync(
      path('job.json'),
      JSON.stringify({ name: 'join', sources, queries: { out: query }, sinks: { out: 'out.csv' } }),
    );
    const run = (): ReturnType<typeof replay> =>
      replay(path('job.json'), '--keep-open', '--checkpoint', path('state'));
    report('10 M orders with 1 M customers', cost(run()), 'under 600 MB');
    const idle = run();
    const moved = Array.from({ length: 1000 }, (_, at) => `${997 * at},elsewhere\n`);
    writeFileSync(path('customers/1.csv'), `id,region\n${moved.join('')}`);
    const perChange = (1000 * (run().cpuSeconds - idle.cpuSeconds)) / moved.length;
    report(
      'CPU for each of 1,000 customers that then move, with about ten orders',
      `${perChange.toFixed(2)} ms`,
    );

    const session = new Session();
    session.read.csv(ordersFile).createTempView('orders');
    const region = "CASE WHEN id % 997 = 0 AND id < 997000 THEN 'elsewhere' ELSE region END AS region";
    session.read.csv(customersFile).selectExpr('id', region).createTempView('customers');
    const [ours, expected] = [session.read.csv(path('out.csv')), session.sql(query)];
    deepStrictEqual(await ours.orderBy('region').collect(), await expected.orderBy('region').collect());
    await session.stop();
  });
}

export function smallFiles(): Promise<void> {
  const count = 10_000;
  return inScratch((path) => {
    const textOf = (file: number): string =>
      Array.from({ length: 10 }, (_, row) => `${file},${row}\n`).join('');
    const texts = Array.from({ length: count }, (_, file) => textOf(file));
    mkdirSync(path('in'));
    texts.forEach((text, file) => writeFileSync(path(`in/${file}.csv`), `a,b\n${text}`));
    writeFileSync(path('one.csv'), `a,b\n${texts.join('')}`);
    const job = { name: 'files', sources: { e: 'one.csv' }, queries: { out: 'SELECT a, b + 1 AS c FROM e' } };
    writeFileSync(path('job.json'), JSON.stringify(job));
    const [one, many] = ['one.csv', 'in/'].map((from, at) => {
      const places = [
        '--source',
        `e=${path(from)}`,
        '--sink',
        `out=${path(`${at}.csv`)}`,
        '--checkpoint',
        path(`state-${at}`),
      ];
      return replay(path('job.json'), ...places).cpuSeconds;
    });
    strictEqual(readFileSync(path('1.csv'), 'utf8'), readFileSync(path('0.csv'), 'utf8'));
    report(
      'CPU for each file of ten rows, beyond that for its rows',
      `${((1000 * (many - one)) / count).toFixed(2)} ms`,
    );
  });
}
