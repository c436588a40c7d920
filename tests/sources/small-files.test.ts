import { readdirSync } from 'node:fs';
import { replay } from 'freshet';
import { tap } from 'rxjs';
import { expect, test } from 'vitest';
import { folder } from '../support/files.js';
import { range, replayed } from '../support/jobs.js';

/** File `n` has `n % 7 + 1` rows, and every fiftieth has a thousand. */
const rowsOf = (n) => range(0, n % 50 === 49 ? 1000 : (n % 7) + 1).map((row) => ({ n, row }));
const textOf = (n) =>
  `n,row\n${rowsOf(n)
    .map(({ row }) => `${n},${n % 40 === 39 && row === 0 ? 'x' : row}\n`)
    .join('')}`;
const FILES = Object.fromEntries(range(0, 200).map((n) => [`in/${n}.csv`, textOf(n)]));
const SOUND = range(0, 200).flatMap((n) => rowsOf(n).slice(n % 40 === 39 ? 1 : 0));
const sourceIn = (dir) => ({ from: dir.path('in/'), schema: 'n int, row int' });

test('small files share batches, which keep to their size, and leave few files open', async () => {
  const dir = folder(FILES);
  const [sizes, open] = [[], []];
  const before = readdirSync('/dev/fd').length;
  const watching = tap(
    (batch) => void (sizes.push(batch.numRows), open.push(readdirSync('/dev/fd').length - before)),
  );
  const build = ({ e }) => ({ out: e.pipe(watching, { schema: 'n int, row int' }) });
  const job = await replay(
    { name: 'job', sources: { e: sourceIn(dir) }, build, sinks: { out: 'none' } },
    { batchSize: 1020, onWarning() {} },
  );
  expect((await job.done).written.out).toBe(SOUND.length);
  expect(sizes.length).toBeLessThan(25);
  expect(Math.max(...sizes)).toBeLessThanOrEqual(1020);
  expect(Math.max(...open)).toBeLessThan(160);
});

test.each([50, 1020, undefined])(
  'their rows and rejections keep their order and places, in batches of %s',
  async (batchSize) => {
    const { rows, rejected } = await replayed(sourceIn(folder(FILES)), { batchSize, commitInterval: '0' });
    expect(rows).toEqual(SOUND);
    expect(rejected.map(({ position }) => position)).toEqual(
      [39, 79, 119, 159, 199].map((n) => `${n}.csv:2`),
    );
  },
);
