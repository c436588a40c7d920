import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { freshet, startFreshet, until } from '../support/command.js';
import { expectSameRows } from '../support/compare.js';
import { folder } from '../support/files.js';
import { range } from '../support/jobs.js';
import { seeded } from '../support/random.js';

const PARTITIONS = 3;
const SESSION_MILLISECONDS = 4000;

const QUERIES = {
  windows:
    'SELECT window_start, k, count(*) AS n, sum(x) AS total FROM tumble(orders, t, INTERVAL 1 MINUTE) GROUP BY ALL',
  pairs: `SELECT o.id, o.k, p.paid FROM orders o LEFT JOIN payments p
    ON o.id = p.id AND p.t BETWEEN o.t AND o.t + INTERVAL 30 SECOND`,
  scores: {
    ...{ learn: 'orders', labels: 'payments', on: 'id', within: '30 seconds', by: 'k', ordered: true },
    stages: [
      { FeatureHasher: { inputCols: ['x'], numFeatures: 8 } },
      { OnlineLogisticRegression: { labelCol: 'paid' } },
    ],
  },
};

/** `kafka` must have a broker that can be crashed. */
export function failoverTests(kafka) {
  test(
    'a cluster that goes from one member to three to two, through every kind of failure, gives the results of one process, each once',
    { timeout: 500_000 },
    async () => {
      const random = seeded(10);
      const topics = {};
      for (const name of ['orders', 'payments', ...Object.keys(QUERIES)])
        topics[name] = await kafka.topic(PARTITIONS);
      const source = (name, more) => [
        name,
        {
          from: kafka.url(topics[name]),
          schema: `id int, t timestamp, ${more}`,
          eventTime: 't',
          lateness: '1 minute',
        },
      ];
      const name = kafka.name();
      const sources = Object.fromEntries([
        source('orders', 'k string, x int'),
        source('payments', 'paid int'),
      ]);
      const dir = folder({ 'job.json': JSON.stringify({ name, sources, queries: QUERIES }) });
      const sinks = (to) => Object.keys(QUERIES).flatMap((output) => ['--sink', `${output}=${to(output)}`]);

      const at = (seconds) => new Date(Date.UTC(2024, 0, 1, 0, 0, seconds));
      let [sent, isLoading] = [0, true];
      const load = async () => {
        for (; isLoading; await sleep(30)) {
          const orders = range(sent, (sent += 10)).map((id) => ({
            id,
            t: at(id),
            k: `k${random.int(0, 11)}`,
            x: random.int(0, 9),
          }));
          const payments = orders.flatMap(({ id, x }) =>
            random.chance(0.8)
              ? { id, t: at(id + random.int(0, 40)), paid: Number(x > random.int(0, 9)) }
              : [],
          );
          await kafka.sendJson(topics.orders, orders, { partition: (sent / 10) % PARTITIONS });
          await kafka.sendJson(topics.payments, payments, { partition: random.int(0, PARTITIONS - 1) });
        }
      };
      const loading = load();
      onTestFinished(() => void (isLoading = false));

      const start = (state) =>
        startFreshet([
          ...['run', dir.path('job.json'), '--cluster', '--checkpoint', dir.path(state)],
          ...[
            '--session-timeout',
            `${SESSION_MILLISECONDS}ms`,
            ...sinks((output) => kafka.url(topics[output])),
          ],
        ]);
      const count = (output) => kafka.count(topics[output]);
      /** Waits until so many members all have tasks, and every task has had a hand in new results. */
      const settle = async (members) => {
        const shares = () => kafka.ask({ do: 'members', group: `freshet-${name}` }).catch(() => []);
        await until(
          async () => (await shares()).filter((share) => share.length > 0).length === members,
          `${members} members`,
        );
        for (const round of ['results', 'more results']) {
          const before = await count('windows');
          await until(async () => (await count('windows')) > before, round);
        }
      };

      const first = start('a');
      await settle(1);
      const [second, third] = [start('b'), start('c')];
      await settle(3);

      first.child.kill('SIGKILL');
      await first.ended;
      rmSync(dir.path('a'), { recursive: true });
      await settle(2);
      const wiped = start('a');
      await settle(3);

      second.child.kill('SIGSTOP');
      await settle(2);
      second.child.kill('SIGCONT');
      await settle(3);

      await kafka.broker.process.crash();
      await kafka.broker.process.start();
      await settle(3);

      third.child.kill('SIGTERM');
      expect(await third.ended).toMatchObject({ code: 0 });
      await settle(2);

      isLoading = false;
      await loading;
      await freshet(['replay', dir.path('job.json'), ...sinks((output) => dir.path(`${output}.jsonl`))]);
      for (const partition of range(0, PARTITIONS))
        for (const topic of [topics.orders, topics.payments])
          await kafka.sendJson(topic, [{ id: -1, t: at(sent + 3600), paid: 0 }], { partition });
      for (const output of Object.keys(QUERIES))
        await until(
          async () => (await count(output)) >= dir.lines(`${output}.jsonl`).length,
          `all ${output}`,
        );
      for (const { child } of [second, wiped]) child.kill('SIGINT');
      expect(await Promise.all([second.ended, wiped.ended])).toMatchObject([{ code: 0 }, { code: 0 }]);
      for (const output of Object.keys(QUERIES)) {
        expect(dir.lines(`${output}.jsonl`).length).toBeGreaterThan(100);
        expectSameRows(await kafka.readJson(topics[output]), dir.json(`${output}.jsonl`), output);
      }
    },
  );
}
