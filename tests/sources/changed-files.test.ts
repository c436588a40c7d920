// A file that is replaced, rewritten or cut while it is read never gives a mix of its two versions in silence.
import {
  closeSync,
  openSync,
  readFileSync,
  renameSync,
  truncateSync,
  utimesSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { replay, run } from 'freshet';
import { describe, expect, onTestFinished, test } from 'vitest';
import { until } from '../support/command.js';
import { folder, newSession } from '../support/files.js';
import { range } from '../support/jobs.js';

const ROWS = 60_000;
const CHANGES = {
  replaced: (path, next) => renameSync(next, path),
  rewritten: (path, next) => writeFileSync(path, readFileSync(next)),
  emptied: (path) => truncateSync(path),
};

/** Starts a job on the old version of a file, and changes that from within the job, when it meets the first row. */
async function changedUnder(start, format, change) {
  const [dir, session] = [folder(), newSession()];
  const [path, next] = [dir.path(`in.${format}`), dir.path(`next.${format}`)];
  for (const [tag, to] of [
    ['old', path],
    ['newer', next],
  ])
    await session
      .sql(`SELECT '${tag}' AS tag, range AS id, md5(tag || range) AS pad FROM range(${ROWS})`)
      .write.save(to);
  let isChanged = false;
  const changeOnce = () => {
    if (!isChanged) change(path, next);
    isChanged = true;
    return {};
  };
  const [warnings, rows] = [[], { old: [], newer: [] }];
  const build = ({ e }) => ({
    out: e.select('tag', 'id'),
    trigger: e.filter('id = 0').lookup(async () => changeOnce(), { schema: 'x int' }),
  });
  const job = await start(
    { name: 'job', sources: { e: path }, build },
    {
      checkpoint: dir.path('state'),
      batchSize: 1000,
      commitInterval: '0',
      onWarning: (message) => warnings.push(message),
    },
  );
  onTestFinished(() => job.stop().catch(() => {}));
  job.output('out').subscribe({ next: ({ tag, id }) => rows[tag].push(id), error() {} });
  return { job, rows, warnings };
}

describe.each(['csv', 'jsonl', 'csv.gz', 'parquet', 'arrow'])('%s', (format) => {
  test.each(Object.keys(CHANGES))(
    'a replay of a file that is %s gives the old rows, or stops and says why',
    async (change) => {
      const { job, rows } = await changedUnder(replay, format, CHANGES[change]);
      const error = await job.done.then(
        () => undefined,
        (failure) => failure,
      );
      if (error) expect(error.message).toContain('was truncated or rewritten while it was read');
      if (change === 'replaced') expect(error).toBeUndefined();
      expect(rows).toEqual({ old: range(0, error ? rows.old.length : ROWS), newer: [] });
    },
  );

  test.each(['replaced', 'rewritten'])(
    'a live job reads a file that is %s once from its start, with a warning',
    async (change) => {
      const { job, rows, warnings } = await changedUnder(run, format, CHANGES[change]);
      await Promise.race([job.done, until(() => rows.newer.length >= ROWS)]);
      await job.stop();
      expect(rows).toEqual({ old: range(0, rows.old.length), newer: range(0, ROWS) });
      expect(warnings).toEqual([expect.stringContaining('is read from its start')]);
    },
  );
});

test('an edit in the middle of a file, which keeps its size, is warned of', async () => {
  const { job, warnings } = await changedUnder(replay, 'csv', (path) => {
    const fd = openSync(path, 'r+');
    writeSync(fd, 'x', readFileSync(path).indexOf(`old,${ROWS / 2},`) + 20);
    closeSync(fd);
    utimesSync(path, 1, 1);
  });
  await job.done;
  expect(warnings).toEqual([expect.stringContaining('has been modified, but has the same size')]);
});
