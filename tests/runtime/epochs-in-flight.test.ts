import { setTimeout as sleep } from 'node:timers/promises';
import { replay } from 'freshet';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Committer } from '../../src/runtime/commit/committer.js';
import { SourceOperator } from '../../src/runtime/task/source-operator.js';
import { folder } from '../support/files.js';
import { range } from '../support/jobs.js';

const IDS = range(1000, 2000);

// Two steps each give 100 rows of this width, so the wide epochs make 20 and 80 MB, against a limit of 32 MB.
test.each([
  [10, 4],
  [100_000, 2],
  [400_000, 1],
])('with rows of %i bytes, up to %i epochs are in flight', async (width, most) => {
  const dir = folder({ 'in.csv': ['id', ...IDS, ''].join('\n') });
  const { accept } = Committer.prototype;
  const { send } = SourceOperator.prototype;
  onTestFinished(() => void vi.restoreAllMocks());
  let [accepted, hasRowsAccepted, seen] = [0, false, 0];
  // A slow commit lets the loop run as far ahead as it may. It cannot know the size of an epoch until one has passed.
  vi.spyOn(Committer.prototype, 'accept').mockImplementation(async function (epoch, batches) {
    await sleep(50);
    await accept.call(this, epoch, batches);
    accepted = epoch.number;
    hasRowsAccepted ||= batches[0].rows > 0;
  });
  vi.spyOn(SourceOperator.prototype, 'send').mockImplementation(function (epoch) {
    const batch = send.call(this, epoch);
    if (hasRowsAccepted && batch.rows.numRows > 0) seen = Math.max(seen, epoch.number - accepted);
    return batch;
  });
  const wide = `SELECT DISTINCT ON (id) id, repeat('x', ${width}) || id AS text FROM e`;
  const topology = {
    name: 'job',
    sources: { e: { from: dir.path('in.csv') } },
    queries: { out: `SELECT id, strlen(text) AS n FROM (${wide})` },
    sinks: { out: dir.path('out.csv') },
  };
  await (
    await replay(topology, { batchSize: 100, commitInterval: '1 hour', onWarning() {} })
  ).done;
  expect(dir.lines('out.csv')).toEqual(['id,n', ...IDS.map((id) => `${id},${width + 4}`)]);
  expect(seen).toBe(most);
});
