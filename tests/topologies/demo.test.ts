import { expect, test } from 'vitest';
import { FLIGHTS_FILE } from '../../topologies/flights/prepare.js';
import { freshet } from '../support/command.js';
import { folder, newSession } from '../support/files.js';

test('off a terminal, the demo scores each of its flights, and ends by itself with the summary', async () => {
  const dir = folder();
  const { code, stdout, stderr } = await freshet(
    ['demo', '--port', '0', '--speed', '1e9', '--out', 'results'],
    {
      cwd: dir.root,
    },
  );
  const flights = await newSession().read.parquet(FLIGHTS_FILE).filter("date < '2001-01-15 18:05'").count();
  expect([code, stderr]).toEqual([0, expect.stringMatching(/http:\/\/127\.0\.0\.1:\d+/)]);
  expect(dir.lines('results/scores.csv')).toHaveLength(flights + 1);
  expect(stdout).toContain('rejected  nothing');
  expect(Number(/ROC AUC +(\S+)/.exec(stdout)[1])).toBeGreaterThan(0.78);
});
