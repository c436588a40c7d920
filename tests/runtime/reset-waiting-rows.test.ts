import { replay } from 'freshet';
import { expect, test } from 'vitest';
import { folder } from '../support/files.js';

test('a start that asks for a reset counts the waiting rows that it would drop', async () => {
  const minutes = ['00', '20', '21'];
  const dir = folder({ 'in.csv': `t,v\n${minutes.map((at) => `2024-01-01 00:${at}:00,1\n`).join('')}` });
  const replayed = async (call) => {
    const job = {
      name: 'job',
      sources: { e: { from: dir.path('in.csv'), eventTime: 't', lateness: '10 minutes' } },
      queries: { out: `SELECT ${call} OVER (ORDER BY t ROWS 5 PRECEDING) AS x FROM e` },
    };
    return (await replay(job, { checkpoint: dir.path('state'), keepOpen: true })).done;
  };
  expect((await replayed('sum(v)')).written.out).toBe(1);
  await expect(replayed('max(v)')).rejects.toThrow('a reset drops 2 rows that wait for the watermark');
});
