import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { loadTopology, replay, run } from 'freshet';
import { expect, onTestFinished, test } from 'vitest';
import { freshet } from '../support/command.js';
import { folder } from '../support/files.js';
import { range } from '../support/jobs.js';

const IDS = range(0, 30_000);

/** Every row waits for the watermark, and they are many enough to be spilled. */
const jobWith = (type) =>
  JSON.stringify({
    name: 'job',
    sources: {
      e: { from: 'in.csv', schema: `id int, t timestamp, v ${type}`, eventTime: 't', lateness: '1 day' },
    },
    queries: { out: 'SELECT DISTINCT ON (id) id, v FROM e' },
    sinks: { out: 'out.jsonl' },
  });

test('only a start that is accepted deletes spilled files, and only those that no commit lists', async () => {
  const dir = folder({
    'in.csv': `id,t,v\n${IDS.map((id) => `${id},2024-01-01 00:00:00,${id % 7}\n`).join('')}`,
    ...Object.fromEntries(['int', 'bigint', 'boolean'].map((type) => [`${type}.json`, jobWith(type)])),
  });
  const checkpoint = dir.path('state');
  const start = async (how, type, options = {}) =>
    how(await loadTopology(dir.path(`${type}.json`)), { checkpoint, onWarning() {}, ...options });
  const explain = (type) => freshet(['explain', dir.path(`${type}.json`), '--checkpoint', checkpoint]);
  const spilled = () =>
    Object.fromEntries(
      readdirSync(join(checkpoint, 'spilled'), { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile())
        .map(({ parentPath, name }) => join(parentPath, name))
        .map((path) => [path, readFileSync(path).length]),
    );
  await (
    await start(replay, 'int', { keepOpen: true, cacheSize: '1MB' })
  ).done;
  const listed = spilled();
  const [first] = Object.keys(listed);
  // A crash leaves such a file, if it comes between a spill and its commit.
  const leaveStray = () => writeFileSync(join(dirname(first), '99'), 'not committed');
  leaveStray();
  const all = spilled();

  expect((await explain('bigint')).stdout).toContain(`the ${IDS.length} rows that wait`);
  expect(await freshet(['state', 'inspect', checkpoint])).toMatchObject({ code: 0 });
  await expect(start(replay, 'boolean')).rejects.toThrow(/would be lost[^]*rows that wait/);
  expect(spilled()).toEqual(all);

  const job = await start(run, 'int');
  onTestFinished(() => job.stop());
  expect(spilled()).toEqual(listed);
  leaveStray();
  expect((await explain('bigint')).stderr).toContain('locked by another job');
  expect(spilled()).toEqual(all);
  await job.stop();

  await (
    await start(replay, 'bigint')
  ).done;
  expect(dir.json('out.jsonl')).toEqual(IDS.map((id) => ({ id, v: id % 7 })));
  expect(spilled()).toEqual({});
});
