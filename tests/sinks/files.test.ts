import { readdirSync } from 'node:fs';
import { replay } from 'freshet';
import { expect, test } from 'vitest';
import { folder, newSession, tuples } from '../support/files.js';
import { minuteFile } from '../support/jobs.js';

async function written(out, sink) {
  const dir = folder({ 'in.csv': minuteFile(0, 300) });
  const to = `${dir.root}/${sink.to}`;
  const topology = {
    name: 'job',
    sources: { e: dir.path('in.csv') },
    queries: { out },
    sinks: { out: { ...sink, to } },
  };
  await (
    await replay(topology, { checkpoint: dir.path('state'), batchSize: 20, commitInterval: '0' })
  ).done;
  return { to, frame: newSession().read.load(to) };
}

test.each(['out.csv', 'out.jsonl', 'out.csv.gz', 'out.parquet'])(
  '%s gets every row once, in order',
  async (to) => {
    const { frame } = await written('SELECT k, v FROM e', { to });
    expect(tuples(await frame.collect())).toEqual(Array.from({ length: 300 }, (_, v) => [`k${v % 3}`, v]));
  },
);

test('many commits to a partitioned folder make one file in each partition', async () => {
  const { to, frame } = await written('SELECT k, v FROM e', {
    to: 'out/',
    format: 'parquet',
    partitionBy: 'k',
  });
  expect(['k0', 'k1', 'k2'].map((k) => readdirSync(`${to}/k=${k}`).length)).toEqual([1, 1, 1]);
  expect(await frame.filter("k = 'k' || (v % 3)").count()).toBe(300);
});

test('the file of an updating output holds its present table', async () => {
  const { frame } = await written('SELECT k, count(*) AS n FROM e GROUP BY k', { to: 'out.csv' });
  expect(tuples(await frame.orderBy('k').collect())).toEqual([
    ['k0', 100],
    ['k1', 100],
    ['k2', 100],
  ]);
});
