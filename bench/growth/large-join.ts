// A join whose sides are far larger than the cache, and then changes to a few of its rows.
import { deepStrictEqual } from 'node:assert';
import { copyFileSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { loadTopology, run, Session } from 'freshet';
import { filter, firstValueFrom } from 'rxjs';
import { dataFile, inScratch } from '../data.js';
import { cost, median, replay, report, whole } from '../measure.js';

const QUERY =
  'SELECT region, count(*) AS n, sum(amount) AS total FROM orders JOIN customers ON customer = customers.id GROUP BY region';
const ORDERS_A_CUSTOMER = 10;
const [ROUNDS, MOVES] = [15, 200];

export async function largeJoin(): Promise<void> {
  const [small, large] = [await joinAndChange(1e5), await joinAndChange(1e6)];
  report('CPU for a change, with ten times the rows held', `${(large / small).toFixed(1)}x`);
}

/** Gives the milliseconds of CPU for each customer who moves to another region. */
async function joinAndChange(customers: number): Promise<number> {
  const orders = ORDERS_A_CUSTOMER * customers;
  const ordersFile = await dataFile(`join-orders-${orders}.csv`, (session) =>
    session.range(orders).selectExpr('id', `hash(id) % ${customers} AS customer`, 'id % 1000 AS amount'),
  );
  const customersFile = await dataFile(`join-customers-${customers}.csv`, (session) =>
    session.range(customers).selectExpr('id', "'region ' || id % 50 AS region"),
  );
  return inScratch(async (path) => {
    mkdirSync(path('customers'));
    copyFileSync(customersFile, path('customers/0.csv'));
    const sources = { orders: ordersFile, customers: { from: 'customers/', key: 'id' } };
    const topology = { name: 'join', sources, queries: { out: QUERY }, sinks: { out: 'out.csv' } };
    writeFileSync(path('job.json'), JSON.stringify(topology));
    const joined = replay(path('job.json'), '--keep-open', '--checkpoint', path('state'));
    report(`${whole(orders)} orders with ${whole(customers)} customers`, cost(joined), 'under 600 MB');

    // The job then runs live, so that its start is not counted.
    const job = await run(await loadTopology(path('job.json')), { checkpoint: path('state') });
    const settling = await untilIdle();
    report('  CPU for merging what the replay had deferred', `${settling.toFixed(1)} s`);
    const step = Math.floor(customers / (ROUNDS * MOVES));
    const costs = [];
    for (let round = 1; round <= ROUNDS; round++) {
      const region = `moved ${round}`;
      const ids = Array.from({ length: MOVES }, (_, at) => step * (at * ROUNDS + round - 1));
      writeFileSync(path('next.csv'), `id,region\n${ids.map((id) => `${id},${region}\n`).join('')}`);
      const before = process.cpuUsage();
      renameSync(path('next.csv'), path(`customers/${round}.csv`));
      await firstValueFrom(job.output('out').pipe(filter((row) => row.region === region)));
      costs.push((1000 * secondsSince(before)) / MOVES);
    }
    await job.stop();
    report('  CPU for each customer who then moves, with ten orders', `${median(costs).toFixed(2)} ms`);

    const session = new Session();
    session.read.csv(ordersFile).createTempView('orders');
    const isMoved = `id % ${step} = 0 AND id < ${step * ROUNDS * MOVES}`;
    const region = `CASE WHEN ${isMoved} THEN 'moved ' || (id // ${step} % ${ROUNDS} + 1) ELSE region END AS region`;
    session.read.csv(customersFile).selectExpr('id', region).createTempView('customers');
    const [ours, expected] = [session.read.csv(path('out.csv')), session.sql(QUERY)];
    deepStrictEqual(await ours.orderBy('region').collect(), await expected.orderBy('region').collect());
    await session.stop();
    return median(costs);
  });
}

/** Waits until this process uses under a twentieth of a core, and gives the seconds of CPU that it used until then. */
async function untilIdle(): Promise<number> {
  const start = process.cpuUsage();
  for (let before = start; ; before = process.cpuUsage()) {
    await sleep(2000);
    if (secondsSince(before) < 0.1) return secondsSince(start);
  }
}

function secondsSince(before: NodeJS.CpuUsage): number {
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1e6;
}
