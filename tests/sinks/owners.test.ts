import { symlinkSync } from 'node:fs';
import { replay, run } from 'freshet';
import { expect, onTestFinished, test } from 'vitest';
import { startFreshet, until } from '../support/command.js';
import { folder, newSession, textsUnder } from '../support/files.js';
import { linesSoFar } from '../support/jobs.js';

const topologyOf = (dir, to, more = {}) => ({
  name: 'job',
  sources: { e: dir.path('in.csv') },
  queries: { out: 'FROM e' },
  sinks: { out: { to: `${dir.root}/${to}`, ...more } },
});
const replayed = async (topology, options = {}) => (await replay(topology, options)).done;

test.each([
  ['a file', 'out/rows.csv', 'out/rows.csv', {}],
  ['a Parquet file', 'out/rows.parquet', 'out/rows.parquet', {}],
  ['a folder', 'out/lake/', 'out/lake/', { partitionBy: 'day' }],
  ['a partition of a folder', 'out/lake/', 'out/lake/day=2/', { partitionBy: 'day' }],
  ['the folder around a folder', 'out/lake/', 'out/', { partitionBy: 'day' }],
])(
  'a replay leaves alone %s that a checkpoint owns, until that job has stopped and the sink is reset',
  async (_, own, other, more) => {
    const dir = folder({ 'in.csv': 'day,n\n1,1\n2,2\n' });
    const checkpoint = dir.path('state');
    await replayed(topologyOf(dir, own, more), { checkpoint, keepOpen: true });
    const trial = topologyOf(dir, other);
    const before = textsUnder(dir.path('out'));
    await expect(replayed(trial)).rejects.toThrow(/belongs to a job with a checkpoint.* --reset out/);
    await expect(replayed(trial, { checkpoint: dir.path('other') })).rejects.toThrow('--reset out');
    expect(textsUnder(dir.path('out'))).toEqual(before);

    const live = await run(topologyOf(dir, own, more), { checkpoint });
    onTestFinished(() => live.stop());
    await expect(replayed(trial, { reset: 'out' })).rejects.toThrow(`running, as process ${process.pid}`);
    await expect(run(trial, { checkpoint: dir.path('other'), reset: 'out' })).rejects.toThrow('is running');
    await live.stop();
    expect((await replayed(trial, { reset: 'out' })).written).toEqual({ out: 2 });
    // It is now a replay's, which the next one may replace.
    if (own === other) await replayed(trial);
  },
);

test('a job that was killed is not taken to be running', async () => {
  const dir = folder({ 'in.csv': 'n\n1\n' });
  const topology = topologyOf(dir, 'out.csv');
  const { child, ended } = startFreshet(['run', dir.write('job.json', JSON.stringify(topology))]);
  await until(() => linesSoFar(dir, 'out.csv').length === 2);
  await expect(replayed(topology, { reset: 'out' })).rejects.toThrow(`process ${child.pid}`);
  child.kill('SIGKILL');
  await ended;
  await replayed(topology, { reset: 'out' });
});

test("a file beside those of a folder is not that folder's", async () => {
  const dir = folder({ 'in.csv': 'n\n1\n' });
  await replayed(topologyOf(dir, 'out/'), { checkpoint: dir.path('state') });
  for (let turn = 0; turn < 2; turn++) await replayed(topologyOf(dir, 'out/summary.csv'));
  expect(dir.lines('out/summary.csv')).toEqual(['n', '1']);
});

test("a batch query does not overwrite the file of a running job, and warns of a stopped one's", async () => {
  const [dir, session] = [folder({ 'in.csv': 'n\n1\n' }), newSession()];
  const overwrite = () => session.sql('SELECT 2 AS n').write.csv(dir.path('out.csv'), { mode: 'overwrite' });
  const live = await run(topologyOf(dir, 'out.csv'), { checkpoint: dir.path('state') });
  onTestFinished(() => live.stop());
  await expect(overwrite()).rejects.toThrow('a job that is running');
  await live.stop();
  await overwrite();
  expect(session.warnings).toEqual([expect.stringContaining('was the output of a job with a checkpoint')]);
});

test("a replay replaces neither one file of a job's folder, nor a job's file through a link", async () => {
  const dir = folder({ 'in.csv': 'n\n1\n' });
  await replayed(topologyOf(dir, 'out/'), { checkpoint: dir.path('first') });
  await replayed(topologyOf(dir, 'out.csv'), { checkpoint: dir.path('second') });
  symlinkSync('out.csv', dir.path('latest.csv'));
  for (const to of ['out/part-000000.parquet', 'latest.csv'])
    await expect(replayed(topologyOf(dir, to))).rejects.toThrow('belongs to a job with a checkpoint');
});
