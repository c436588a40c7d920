import * as ml from 'freshet/ml';
import { expect, test } from 'vitest';
import { exportModel } from '../../src/runtime/models/versions.js';
import { freshet, project } from '../support/command.js';
import { killAndRecover } from '../support/crashes.js';
import { drive } from '../support/driver.js';
import { isSupervised, LEARNERS, pipelineOf } from '../support/every-learner.js';
import { folder, newSession } from '../support/files.js';
import { labelledRows, learned, SCHEMA, scoresOf } from '../support/learning.js';
import { seeded } from '../support/random.js';

const NAMES = Object.keys(LEARNERS);
const everyLearner =
  (options = () => ({})) =>
  (e) =>
    Object.fromEntries(NAMES.map((name) => [name, e.learn(pipelineOf(name), options(e, name))]));

test('the suite has every learner that is exported', () => {
  const isLearner = (kind) => kind.prototype?.modelOver !== undefined;
  expect(new Set(Object.values(LEARNERS).map(({ constructor }) => constructor))).toEqual(
    new Set(Object.values(ml).filter(isLearner)),
  );
});

test(
  'every learner gives the same for every batch size, and when it is killed again and again',
  { timeout: 300_000 },
  async () => {
    const random = seeded(4);
    const rows = labelledRows(1200, { flipAt: 700 });
    const labels = rows.flatMap(({ id, t, label }) =>
      random.chance(0.9) ? [[new Date(+t + 1000 * random.int(-5, 40)).toISOString(), id, label]] : [],
    );
    const dir = folder({
      'rows.csv': `id,t,k,x,y\n${rows.map(({ id, t, k, x, y }) => [id, t.toISOString(), k, id % 17 ? x : '', y]).join('\n')}\n`,
      'labels.csv': `t,id,label\n${labels.join('\n')}\n`,
    });
    const outputs = [...NAMES, 'keyed', 'metrics', 'events', 'evaluation', 'labelled'];
    const args = (side, batchSize) => [
      ...[
        'replay',
        project('tests/support/every-learner.ts'),
        '--json',
        '--batch-size',
        `${batchSize}`,
        '--checkpoint',
        dir.path(`${side}/state`),
      ],
      ...['rows', 'labels'].flatMap((name) => ['--source', `${name}=${dir.path(`${name}.csv`)}`]),
      ...outputs.flatMap((name) => ['--sink', `${name}=${dir.path(`${side}/${name}.csv`)}`]),
    ];
    const modelsOf = async (side, batchSize) => {
      const { stdout, stderr } = await freshet(args(side, batchSize));
      expect(stderr).not.toContain('error');
      return JSON.parse(stdout).models;
    };
    const crashing = [...args('crashed', 30), '--commit-interval', '0', '--cache-size', '0'];
    const [whole, small, kills] = await Promise.all([
      modelsOf('whole', 100_000),
      modelsOf('small', 13),
      killAndRecover(crashing, { watched: dir.path('crashed/keyed.csv'), kills: 6, random }),
    ]);
    expect([kills, small, await modelsOf('crashed', 30)]).toEqual([6, whole, whole]);
    for (const name of outputs)
      for (const side of ['small', 'crashed'])
        expect(dir.lines(`${side}/${name}.csv`), name).toEqual(dir.lines(`whole/${name}.csv`));
    for (const name of NAMES)
      expect(
        new Set(dir.lines(`whole/${name}.csv`).map((line) => line.split(',').at(-2))).size,
        name,
      ).toBeGreaterThan(500);
    expect(dir.read('whole/events.csv')).toMatch(/promotion.*feature drift|feature drift.*promotion/s);
  },
);

test('changing a label changes no score before its time, and changes those after', async () => {
  const rows = labelledRows(300).map((row) => ({ ...row, due: new Date(+row.t + 10_000) }));
  const scored = async (given) => {
    const sources = {
      e: { from: 'unused', schema: SCHEMA, eventTime: 't' },
      l: { from: 'unused', schema: 'id int, due timestamp, label double', eventTime: 'due' },
    };
    const supervised = NAMES.filter(isSupervised);
    const build = ({ e, l }) =>
      Object.fromEntries(
        supervised.map((name) => [
          name,
          e.drop('label').learn(pipelineOf(name), { labels: l, on: 'id', within: '1 minute', ordered: true }),
        ]),
      );
    const driver = await drive({ sources, build });
    // Every label has arrived before the first row does.
    await driver.send('l', given);
    await driver.send('e', given);
    await driver.end();
    return supervised.map((name) => scoresOf(driver.read(name)));
  };
  const [before, after] = [
    await scored(rows),
    await scored(rows.with(200, { ...rows[200], label: 1 - rows[200].label })),
  ];
  // The label of row 200 comes at the time of row 210, which is scored first.
  expect(before.map((scores, at) => scores.findIndex((score, row) => score !== after[at][row]))).toEqual(
    before.map(() => 211),
  );
});

test('scoring changes no model', async () => {
  const rows = labelledRows(300);
  const unlabelled = rows.flatMap((row) => [{ ...row, id: -1, k: `new${row.id}`, x: 50, label: null }, row]);
  const [plain, mixed] = [await learned(rows, everyLearner()), await learned(unlabelled, everyLearner())];
  for (const name of NAMES.filter(isSupervised))
    expect(scoresOf(mixed[name].filter(({ id }) => id >= 0)), name).toEqual(scoresOf(plain[name]));
});

test('no value that is not finite enters a model, and an exported one scores as the job would', async () => {
  const wild = [NaN, Infinity, -Infinity, 1e308, -1e99, 1e-320, null];
  const rows = labelledRows(301).map((row, at) =>
    at % 5 === 2 ? { ...row, x: wild[at % 7], y: wild[at % 6] } : row,
  );
  const dir = folder();
  const result = await learned(
    rows,
    everyLearner(() => ({ versions: { every: 300 } })),
    { checkpoint: dir.path('state') },
  );
  const last = newSession().createDataFrame([rows[300]], SCHEMA);
  for (const name of NAMES) {
    expect(scoresOf(result[name].slice(100)).every(Number.isFinite), name).toBe(true);
    await (await exportModel(dir.path('state'), name, '300')).model.save(dir.path(name));
    const model = await ml.OnlinePipelineModel.load(dir.path(name));
    expect(
      Object.values(model.state.arrays).every((numbers) => numbers.every(Number.isFinite)),
      name,
    ).toBe(true);
    const { prediction, score } = result[name][300];
    expect([model.predict(rows[300]), await model.transform(last).first()], name).toMatchObject([
      { prediction, score },
      { prediction, score },
    ]);
  }
});
