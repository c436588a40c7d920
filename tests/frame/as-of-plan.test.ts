import { expect, test } from 'vitest';
import { folder, newSession, printed } from '../support/files.js';
import { minuteFile } from '../support/jobs.js';

test('an as-of join of files sorts them, and does not compare every pair of rows', async () => {
  const session = newSession();
  const path = folder({ 'in.csv': minuteFile(0, 30_000) }).path('in.csv');
  session.read.csv(path, { schema: 't timestamp, k string, v int' }).createTempView('e');
  const joined = session.sql('SELECT count(b.v) AS n FROM e a ASOF JOIN e b ON a.k = b.k AND a.t >= b.t');
  expect(String(await printed(() => joined.explain()))).toContain('ASOF_JOIN');
});
