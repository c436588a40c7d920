import { appendFileSync, renameSync, writeFileSync } from 'node:fs';
import { run } from 'freshet';
import { expect, onTestFinished, test } from 'vitest';
import { until } from '../support/command.js';
import { folder } from '../support/files.js';

async function follow(dir, from) {
  const warnings = [];
  const topology = {
    name: 'follow',
    sources: { e: { from: `${dir.root}/${from}`, schema: 'n int' } },
    queries: { out: 'FROM e' },
  };
  const job = await run(topology, {
    checkpoint: dir.path('state'),
    onWarning: (message) => warnings.push(message),
  });
  onTestFinished(() => job.stop());
  const seen = [];
  job.output('out').subscribe(({ n }) => seen.push(n));
  const sees = async (...expected) => {
    await until(() => seen.length >= expected.length, `${expected}`);
    expect(seen.splice(0)).toEqual(expected);
  };
  return { job, sees, warnings };
}

test('a half-written last line waits, across a restart too', async () => {
  const dir = folder({ 'in.csv': 'n\n1\n2' });
  const first = await follow(dir, 'in.csv');
  await first.sees(1);
  await first.job.stop();
  const second = await follow(dir, 'in.csv');
  appendFileSync(dir.path('in.csv'), '3\n4\n');
  await second.sees(23, 4);
});

test('a folder is read in natural order, and a new file when it is found', async () => {
  const dir = folder({ 'in/10.csv': 'n\n10\n', 'in/9.csv': 'n\n9\n' });
  const { sees } = await follow(dir, 'in/');
  await sees(9, 10);
  dir.write('in/1.csv', 'n\n1\n');
  await sees(1);
});

test('a file that is rotated is read to its end and not again', async () => {
  const dir = folder({ 'in/log.csv': 'n\n1\n' });
  const { sees } = await follow(dir, 'in/');
  await sees(1);
  appendFileSync(dir.path('in/log.csv'), '2\n');
  renameSync(dir.path('in/log.csv'), dir.path('in/log-1.csv'));
  dir.write('in/log.csv', 'n\n3\n');
  await sees(2, 3);
});

test('a file that is truncated is read from its start, with a warning', async () => {
  const dir = folder({ 'in.csv': 'n\n1\n2\n' });
  const { sees, warnings } = await follow(dir, 'in.csv');
  await sees(1, 2);
  writeFileSync(dir.path('in.csv'), 'n\n7\n8\n9\n');
  await sees(7, 8, 9);
  expect(warnings).toEqual([expect.stringContaining('in.csv')]);
});

test('a small file that is edited in its middle is read from its start, and one that is only copied is not', async () => {
  const text = (middle) => `n\n${'1\n'.repeat(5000)}${middle}\n${'1\n'.repeat(5000)}`;
  const ones = new Array(5000).fill(1);
  const dir = folder({ 'in.csv': text(2) });
  const first = await follow(dir, 'in.csv');
  await first.sees(...ones, 2, ...ones);
  await first.job.stop();
  renameSync(dir.write('copy', text(2)), dir.path('in.csv'));
  const { sees, warnings } = await follow(dir, 'in.csv');
  appendFileSync(dir.path('in.csv'), '4\n');
  await sees(4);
  renameSync(dir.write('copy', `${text(3)}4\n`), dir.path('in.csv'));
  await sees(...ones, 3, ...ones, 4);
  expect(warnings).toEqual([expect.stringContaining('is read from its start')]);
});
