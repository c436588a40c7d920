import { cpSync } from 'node:fs';
import { run } from 'freshet';
import { expect, test } from 'vitest';
import { until } from './command.js';
import { folder } from './files.js';
import { listSource, replayed, watched } from './jobs.js';

/** What every transactional sink must do. `newTarget` gives an address, and a way to read the column `n` there. */
export function ownershipTests(newTarget) {
  const setUp = async () => {
    const [{ url, numbers }, dir] = [await newTarget(), folder()];
    const topology = (rows) => ({
      sources: { e: listSource(rows, 'n int') },
      queries: { out: 'FROM e' },
      sinks: { out: url },
    });
    return {
      dir,
      url,
      expectNumbers: (expected) => expect.poll(numbers, { timeout: 20_000 }).toEqual(expected),
      live: (rows, name, options = {}) =>
        watched(run, topology(rows), { checkpoint: dir.path(name), ...options }),
      once: (rows, name, options = {}) =>
        replayed(listSource(rows, 'n int'), {
          sink: url,
          checkpoint: dir.path(name),
          keepOpen: true,
          ...options,
        }),
    };
  };

  test('a lost or restored checkpoint is noticed, and the job that is running is left alone', async () => {
    const { dir, url, expectNumbers, live, once } = await setUp();
    const rows = [[1]];
    await once(rows, 'main');
    cpSync(dir.path('main'), dir.path('backup'), { recursive: true });
    rows.push([2]);
    const running = await live(rows, 'main');
    await until(() => running.rows.length === 1);

    await expect(once(rows, 'fresh')).rejects.toThrow('this one has lost its checkpoint; pass --reset out');
    await expect(once(rows, 'backup')).rejects.toThrow('is ahead of the checkpoint');
    // Nor does a trial replay take its place.
    await replayed(listSource([[9]], 'n int'), { sink: url });
    rows.push([3]);
    await until(() => running.rows.length === 2);
    await running.job.stop();
    await once(rows.slice(0, 2), 'backup', { reset: 'out' });
    await expectNumbers([1, 2, 9, 3, 2]);
  });

  test.each(['busy', 'idle'])('a second copy fences the first, which stops, %s as it is', async (state) => {
    const { dir, expectNumbers, live, once } = await setUp();
    const [own, theirs] = [[[1]], [[1]]];
    await once(own, 'first');
    cpSync(dir.path('first'), dir.path('second'), { recursive: true });
    const first = await live(own, 'first');
    await live(theirs, 'second');
    if (state === 'busy') own.push([2]);
    await expect(first.job.done).rejects.toThrow('another copy of the job has taken over');
    theirs.push([2], [3]);
    await expectNumbers([1, 2, 3]);
    await expect(once(own, 'first')).rejects.toThrow('pass --reset out');
  });
}
