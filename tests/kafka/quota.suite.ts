import { createHash } from 'node:crypto';
import { replay } from 'freshet';
import { expect, test } from 'vitest';
import { freshet, startFreshet, until } from '../support/command.js';
import { folder } from '../support/files.js';
import { range, replayed, watched } from '../support/jobs.js';

const RATE = 100_000;

/** About a kilobyte that does not compress. */
const noise = (n) => createHash('shake256', { outputLength: 750 }).update(String(n)).digest('base64');

export function quotaTests(kafka, urlAs) {
  /** A rate of 0 lifts the quota. */
  const limit = (user, name, number) => kafka.ask({ do: 'quota', user, name, number });
  const numbersIn = async (topic) => (await kafka.readJson(topic)).map(({ n }) => n).sort((a, b) => a - b);

  /** One commit of 12 MB, which takes two minutes at this rate. Three of its rows are too old for the topic. */
  async function sink() {
    const topic = await kafka.topic(3, { 'message.timestamp.before.max.ms': 86_400_000 });
    const refused = [5, 6, 11_990];
    const timeOf = (n) => (refused.includes(n) ? new Date(0) : new Date()).toISOString();
    const dir = folder({
      'in.csv': `n,t,s\n${range(0, 12_000)
        .map((n) => `${n},${timeOf(n)},${noise(n)}\n`)
        .join('')}`,
      'job.json': JSON.stringify({
        name: 'job',
        sources: { e: 'in.csv' },
        queries: { out: 'FROM e' },
        sinks: { out: `${urlAs('slow_sink', topic)}&timestamp=t`, rejected: 'rejected.jsonl' },
      }),
    });
    const args = [
      'replay',
      dir.path('job.json'),
      '--checkpoint',
      dir.path('state'),
      '--commit-interval',
      '1h',
      '--reject-refused',
      'out',
    ];
    await limit('slow_sink', 'producer_byte_rate', RATE);
    const first = startFreshet(args);
    await until(async () => (await kafka.count(topic)) > 0, 'a first transaction');
    first.child.kill('SIGKILL');
    expect((await first.ended).stderr).toContain('more than its quota allows');
    expect(await kafka.count(topic)).toBeLessThan(8000);

    await limit('slow_sink', 'producer_byte_rate', 0);
    expect(await freshet(args)).toMatchObject({ code: 0 });
    await expect
      .poll(() => numbersIn(topic), { timeout: 20_000 })
      .toEqual(range(0, 12_000).filter((n) => !refused.includes(n)));
    expect(
      dir
        .json('rejected.jsonl')
        .map(({ raw }) => Number(/:(\d+),/.exec(raw)[1]))
        .sort((a, b) => a - b),
    ).toEqual(refused);
  }

  async function cluster() {
    const [from, to] = [await kafka.topic(), await kafka.topic()];
    await kafka.sendJson(
      from,
      range(0, 8000).map((n) => ({ n, s: noise(n) })),
    );
    await limit('slow_cluster', 'producer_byte_rate', RATE);
    const { job, warnings } = await watched(
      replay,
      { sources: { e: urlAs('slow_cluster', from) }, queries: { out: 'FROM e' } },
      {
        clusterName: kafka.name(),
        batchSize: 8000,
        commitInterval: '1 hour',
        sinks: { out: urlAs('slow_cluster', to) },
      },
    );
    await until(
      () => warnings.some((text) => text.includes('now commits every 2000 rows')),
      'smaller commits',
    );
    await until(async () => (await kafka.count(to)) > 0, 'a first transaction');
    await limit('slow_cluster', 'producer_byte_rate', 0);
    await job.done;
    await expect.poll(() => numbersIn(to), { timeout: 20_000 }).toEqual(range(0, 8000));
  }

  async function source() {
    const topic = await kafka.topic(2);
    await kafka.sendJson(
      topic,
      range(0, 800).map((n) => ({ n, s: noise(n) })),
    );
    await limit('slow_source', 'consumer_byte_rate', RATE);
    const { rows } = await replayed({ from: urlAs('slow_source', topic), schema: 'n int' });
    expect(rows.map(({ n }) => n).sort((a, b) => a - b)).toEqual(range(0, 800));
  }

  // They spend their time waiting, so they run together.
  test('at 100 KB/s, a sink and a cluster commit what gets through, each row once, and a source reads everything', () =>
    Promise.all([sink(), cluster(), source()]));
}
