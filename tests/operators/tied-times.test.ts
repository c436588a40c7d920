// More rows of one time than one epoch releases.
import { replay } from 'freshet';
import { expect, onTestFinished, test, vi } from 'vitest';
import { LevelStore } from '../../src/state/level-store.js';
import { RowBuffer } from '../../src/state/stores/row-buffer.js';
import { SpillFiles } from '../../src/state/stores/spill-files.js';
import { folder, newSession } from '../support/files.js';
import { range } from '../support/jobs.js';

const TIED = 40_000;
const SCHEMA = 'id int, t timestamp, k int, v int';

/** A few rows at each of three minutes, and very many at the one between. Those of the last minute come among them. */
const csv = (step) => {
  const minuteOf = (id) => (id < 50 ? 0 : id % 500 === 0 ? 2 : 1);
  const rows = range(0, TIED).map(
    (id) => `${id},2024-01-01 00:0${minuteOf(id)}:00,${(id * step) % 25_000},${id % 7}`,
  );
  return ['id,t,k,v', ...rows, `${TIED},2024-01-01 01:00:00,1,1`, ''].join('\n');
};

/** Replays to the end. With `crashes`, a commit fails now and then, from the first split tie on, and the job starts again from its checkpoint. */
async function replayed(dir, job, name, { batchSize, crashes }) {
  const source = (from) => ({ from: dir.path(from), schema: SCHEMA, eventTime: 't', lateness: '1 minute' });
  const topology = {
    name: 'job',
    sources: { a: source('a.csv'), b: source('b.csv') },
    ...job,
    sinks: { out: dir.path(`${name}.csv`) },
  };
  const options = { checkpoint: dir.path(name), batchSize, commitInterval: 0, cacheSize: '1MB' };
  const { commit } = LevelStore.prototype;
  const failing = vi.spyOn(LevelStore.prototype, 'commit');
  try {
    for (let hasOutput = false, life = 0; ; life++) {
      let left = life === 0 ? 1 : 2 + life ** 2;
      failing.mockImplementation(function (changes) {
        hasOutput ||= vi.mocked(RowBuffer.prototype.discardTied).mock.calls.length > 0;
        return crashes && hasOutput && left-- <= 0
          ? Promise.reject(new Error('crashed'))
          : commit.call(this, changes);
      });
      const error = await replay(topology, options)
        .then((running) => running.done)
        .then(
          () => undefined,
          (thrown) => thrown,
        );
      if (!error) return dir.read(`${name}.csv`);
      if (!error.message.includes('crashed')) throw error;
    }
  } finally {
    failing.mockRestore();
  }
}

const counting = ({ a }) => ({
  out: a.process({
    ...{ by: 'k', schema: 'k int, ids string' },
    onRow({ id }, context) {
      context.state = [...(context.state ?? []), id];
      context.setTimer(new Date('2024-01-01T00:01:00Z'));
    },
    onTimer(context) {
      context.emit({ ...context.key, ids: context.state.join(' ') });
      context.state = undefined;
    },
  }),
});

const NEAR = 'a.k = b.k AND b.t BETWEEN a.t - INTERVAL 1 MINUTE AND a.t + INTERVAL 1 MINUTE';

test.each([
  [
    'deduplication',
    'SELECT DISTINCT ON (k) id FROM a',
    'SELECT arg_min(id, (t, id)) AS id FROM a GROUP BY k',
  ],
  [
    'rolling functions',
    `SELECT id, sum(v) OVER (PARTITION BY k % 9 ORDER BY t RANGE INTERVAL 1 MINUTE PRECEDING) AS lately, max(id) OVER (PARTITION BY k ORDER BY t) AS highest,
      lag(id) OVER (PARTITION BY k % 9 ORDER BY t/**/) AS previous FROM a`,
    undefined,
  ],
  [
    'rolling functions by text and a flag, with nulls',
    `SELECT id, sum(v) OVER (PARTITION BY nullif('k' || k % 5, 'k0'), nullif(v, 3) > 1 ORDER BY t) AS total FROM a`,
    undefined,
  ],
  ['an inner join', `SELECT a.id, b.id AS other FROM a JOIN b ON ${NEAR}`, undefined],
  ['an outer join', `SELECT a.id, b.id AS other FROM a FULL JOIN b ON ${NEAR} AND a.v = b.v`, undefined],
  [
    'an outer join on one key',
    'SELECT a.id, b.id AS other FROM a LEFT JOIN (FROM b WHERE id BETWEEN 60 AND 64) b ON a.t = b.t AND a.v = b.v',
    undefined,
  ],
  [
    'an as-of join',
    'SELECT a.id, b.t AS other FROM a ASOF LEFT JOIN b ON a.k = b.k AND a.t >= b.t',
    undefined,
  ],
  [
    'a strict as-of join',
    'SELECT a.id, b.t AS other FROM a ASOF LEFT JOIN b ON a.k % 100 = b.k % 100 AND a.t > b.t',
    undefined,
  ],
  [
    'process',
    counting,
    "SELECT k, string_agg(id, ' ' ORDER BY t, id) AS ids FROM a GROUP BY k, greatest(t, TIMESTAMP '2024-01-01 00:01:00')",
  ],
])(
  '%s of tied rows: the batch answer, in parts, and the same bytes for any batch size and after crashes',
  async (_, query, batch) => {
    const dir = folder({ 'a.csv': csv(1), 'b.csv': csv(3) });
    vi.spyOn(RowBuffer.prototype, 'discardTied');
    const peek = vi.spyOn(RowBuffer.prototype, 'peek');
    onTestFinished(() => void vi.restoreAllMocks());
    const job = typeof query === 'string' ? { queries: { out: query } } : { build: query };
    const cut = await replayed(dir, job, 'cut', { batchSize: 5000, crashes: true });
    expect(Math.max(...peek.mock.settledResults.map(({ value }) => value?.numRows ?? 0))).toBeLessThan(
      TIED / 2,
    );
    expect(cut === (await replayed(dir, job, 'whole', { batchSize: 100_000, crashes: false }))).toBe(true);

    const session = newSession();
    for (const name of ['a', 'b'])
      session.read.csv(dir.path(`${name}.csv`), { schema: SCHEMA }).createTempView(name);
    await session.sql(batch ?? String(query).replace('/**/', ', id')).write.csv(dir.path('batch.csv'));
    expect(dir.lines('cut.csv').sort().join('\n') === dir.lines('batch.csv').sort().join('\n')).toBe(true);
  },
);

test('a learner takes tied rows with their own labels in parts, and gives the same scores', async () => {
  const dir = folder({ 'a.csv': csv(1), 'b.csv': csv(3) });
  const split = vi.spyOn(RowBuffer.prototype, 'discardTied');
  onTestFinished(() => void vi.restoreAllMocks());
  const stages = [{ FeatureHasher: { inputCols: ['v'], numFeatures: 16 } }, { OnlineLogisticRegression: {} }];
  const queries = {
    labelled: 'SELECT *, (v + k % 3 > 4)::INT AS label FROM a',
    out: { learn: 'labelled', stages },
  };
  const whole = await replayed(dir, { queries }, 'whole', { batchSize: 100_000, crashes: false });
  expect(split).not.toHaveBeenCalled();
  expect(whole === (await replayed(dir, { queries }, 'cut', { batchSize: 5000, crashes: true }))).toBe(true);
  expect(split).toHaveBeenCalled();
  expect(dir.lines('cut.csv')).toHaveLength(TIED + 2);
});

test('spilled rows of one time are not read again for each release', async () => {
  // These make 50 runs of 8,192 rows, which are released two at a time.
  const ids = range(0, 50 * 8192);
  const dir = folder({ 'in.csv': `id,t\n${ids.map((id) => `${id % 3},2024-01-01 00:00:00\n`).join('')}` });
  const read = vi.spyOn(SpillFiles.prototype, 'read');
  onTestFinished(() => read.mockRestore());
  const topology = {
    name: 'job',
    sources: { e: { from: dir.path('in.csv'), eventTime: 't' } },
    queries: { out: 'SELECT DISTINCT ON (id) id FROM e' },
    sinks: { out: dir.path('out.csv') },
  };
  await (
    await replay(topology, { cacheSize: '100KB', onWarning() {} })
  ).done;
  expect(dir.lines('out.csv')).toEqual(['id', '0', '1', '2']);
  // The first release looks ahead by two batches, and each later one by a run or two.
  expect(read.mock.calls.length).toBeGreaterThanOrEqual(50);
  expect(read.mock.calls.length).toBeLessThan(3 * 50);
});
