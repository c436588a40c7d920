import { existsSync } from 'node:fs';
import { loadTopology, replay, run } from 'freshet';
import { LinearRegression, Model, Pipeline, StringIndexer, VectorAssembler } from 'freshet/ml';
import { expect, test } from 'vitest';
import { launch, project } from '../support/command.js';
import { expectClose } from '../support/compare.js';
import { killAndRecover } from '../support/crashes.js';
import { folder, newSession } from '../support/files.js';
import { jobFile, minuteFile, minuteLines } from '../support/jobs.js';
import { seeded } from '../support/random.js';

const line = (labelCol = 'label') =>
  new Pipeline([new VectorAssembler({ inputCols: ['v'] }), new LinearRegression({ labelCol })]);

function trainer(dir, fit = line(), training = 'SELECT v, v * v AS label FROM e') {
  return {
    name: 'train',
    sources: { e: { from: dir.path('in.csv'), eventTime: 't' } },
    queries: { training, copy: 'SELECT v FROM e' },
    sinks: { training: { to: dir.path('model'), fit }, copy: dir.path('copy.csv') },
  };
}

const replayed = async (topology, options = {}) => (await replay(topology, options)).done;

/** The line through (v, v²) for v from 0 to n - 1 has the slope n - 1, so it tells how many rows were learned from. */
const slope = async (dir) => (await Model.load(dir.path('model'))).stages[1].coefficients.get(0);

test('a model is fitted once, on the rows of every start', async () => {
  const dir = folder({ 'in.csv': minuteFile(0, 40) });
  const warnings = [];
  const options = {
    checkpoint: dir.path('state'),
    batchSize: 7,
    commitInterval: '0',
    onWarning: (text) => warnings.push(text),
  };
  await replayed(trainer(dir), { ...options, keepOpen: true });
  expect([existsSync(dir.path('model')), warnings]).toEqual([
    false,
    [expect.stringContaining('no model has been fitted')],
  ]);

  dir.write('in.csv', minuteFile(0, 40) + minuteLines(40, 101));
  await expect(replayed(trainer(dir, line(), 'SELECT v, 1 AS label FROM e'), options)).rejects.toThrow(
    '--reset training',
  );
  await replayed(trainer(dir), options);
  expectClose(await slope(dir), 100);
  const saved = dir.read('model');
  await replayed(trainer(dir), options);
  expect(dir.read('model')).toBe(saved);
});

test('killed at random moments, a replay learns from each row once', async () => {
  const dir = folder({ 'in.csv': minuteFile(0, 3001) });
  const topology = dir.write(
    'train.js',
    `import { LinearRegression, Pipeline, VectorAssembler } from 'freshet/ml';
     const topology = ${JSON.stringify(trainer(dir, null))};
     topology.sinks.training.fit = new Pipeline([new VectorAssembler({ inputCols: ['v'] }), new LinearRegression()]);
     export default topology;`,
  );
  const args = [
    'replay',
    topology,
    '--checkpoint',
    dir.path('state'),
    '--batch-size',
    '20',
    '--commit-interval',
    '0',
  ];
  expect(await killAndRecover(args, { watched: dir.path('copy.csv'), kills: 3, random: seeded(1) })).toBe(3);
  expectClose(await slope(dir), 3000);
});

test('a fit that fails costs no rows, and can be tried again', async () => {
  const dir = folder({ 'in.csv': minuteFile(0, 30) });
  const options = { checkpoint: dir.path('state'), onWarning() {} };
  await expect(replayed(trainer(dir, line('lable')), options)).rejects.toThrow(
    'sink "training": LinearRegression: no column "lable"',
  );
  expect(dir.lines('copy.csv')).toHaveLength(31);
  await replayed(trainer(dir), options);
  expectClose(await slope(dir), 29);
});

test('a model sink refuses what it cannot do, before it reads', async () => {
  const dir = folder({ 'in.csv': minuteFile(0, 3) });
  await expect(run(trainer(dir), { checkpoint: dir.path('state') })).rejects.toThrow('--sink training=none');
  await expect(replayed(trainer(dir, line(), 'SELECT k, sum(v) FROM e GROUP BY k'))).rejects.toThrow(
    'rows that are final',
  );
  await expect(replayed(trainer(dir, {}))).rejects.toThrow('expected an estimator');
  await expect(replayed(trainer(dir), { sinks: { training: 'console' } })).rejects.toThrow(
    'a model is saved to a file',
  );
  dir.write('model', 'notes');
  await expect(replayed(trainer(dir))).rejects.toThrow('is not a saved model');
});

test('a saved model scores in SQL and in code, and a row that it refuses is rejected', async () => {
  const sql = 'SELECT v, p.ix FROM predict(keys, e) p';
  const sinks = { out: 'out.csv', rejected: 'rejected.jsonl' };
  const dir = folder({
    'in.csv': minuteFile(0, 5),
    'job.json': jobFile(sql, {}, { models: { keys: 'keys' }, sinks }),
  });
  const known = newSession().createDataFrame([{ k: 'k1' }, { k: 'k0' }, { k: 'k1' }]);
  const indexer = new StringIndexer({ inputCol: 'k', outputCol: 'ix' });
  const topology = await loadTopology(dir.path('job.json'));
  const quietly = { onWarning() {} };
  await expect(replayed(topology)).rejects.toThrow(/model "keys": .*no such file/);
  await (await indexer.fit(known)).save(dir.path('keys'));

  await replayed(topology, quietly);
  expect(dir.lines('out.csv')).toEqual(['v,ix', '0,1.0', '1,0.0', '3,1.0', '4,0.0']);
  expect(dir.json('rejected.jsonl')).toMatchObject([
    { reason: 'failed', detail: expect.stringContaining('unseen value "k2"') },
  ]);

  await (await indexer.fit(known, { handleInvalid: 'keep' })).save(dir.path('lenient'));
  const build = ({ e }, { models }) => ({ out: models.keys.transform(e).select('ix') });
  await replayed(
    {
      name: 'code',
      sources: { e: dir.path('in.csv') },
      models: { keys: 'absent' },
      build,
      sinks: { out: dir.path('code.csv') },
    },
    { sources: { keys: dir.path('lenient') } },
  );
  expect(dir.lines('code.csv')).toEqual(['ix', '1.0', '0.0', '2.0', '1.0', '0.0']);

  const asking = (query) => replayed(Object.assign(topology, { queries: { out: query } }));
  await expect(asking('FROM predict(key, e)')).rejects.toThrow(
    'query "out": no model "key" (did you mean "keys"?)',
  );
  await expect(asking('FROM predict(keys)')).rejects.toThrow('write predict(model, table)');
});

test('a job with no model loads no code for one', async () => {
  const dir = folder({
    'in.csv': minuteFile(0, 3),
    'job.ts': `import { defineTopology } from 'freshet'; export default defineTopology(${jobFile()});`,
  });
  const hook = `export async function load(url, context, next) {
    const loaded = await next(url, context);
    if (String(loaded.source).includes('// src/ml/')) throw new Error(url);
    return loaded;
  }`;
  const register = `import { register } from 'node:module'; register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)});`;
  const guarded = (...args) =>
    launch(process.execPath, ['--import', `data:text/javascript,${encodeURIComponent(register)}`, ...args])
      .ended;
  expect(await guarded(project('bin/freshet.js'), 'replay', dir.path('job.ts'))).toMatchObject({ code: 0 });
  expect(await guarded(project('dist/index.js'))).toMatchObject({ code: 0 });
  expect(await guarded(project('dist/ml/index.js'))).toMatchObject({ code: 1 });
});

test('a topology can take its estimator from another file', async () => {
  const dir = folder({ 'in.csv': minuteFile(0, 5) });
  dir.write(
    'line.ts',
    `import { LinearRegression, Pipeline, VectorAssembler } from 'freshet/ml';
     export const line = new Pipeline([new VectorAssembler({ inputCols: ['v'] }), new LinearRegression()]);`,
  );
  const text = JSON.stringify(trainer(dir, 'LINE')).replace('"LINE"', 'line');
  await replayed(
    await loadTopology(dir.write('train.ts', `import { line } from './line.js'; export default ${text};`)),
  );
  expectClose(await slope(dir), 4);
});
