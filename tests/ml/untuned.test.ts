import * as ml from 'freshet/ml';
import { describe, expect, test } from 'vitest';
import { exportModel } from '../../src/runtime/models/versions.js';
import { expectClose } from '../support/compare.js';
import { drive } from '../support/driver.js';
import { folder, newSession } from '../support/files.js';
import { range } from '../support/jobs.js';
import { labelledRows, learned, normal, overXY, SCHEMA, scoresOf } from '../support/learning.js';
import { seeded } from '../support/random.js';

const mean = (numbers) => numbers.reduce((sum, number) => sum + number, 0) / numbers.length;
const rmse = (rows) => Math.sqrt(mean(rows.map(({ score, label }) => (score - label) ** 2)));
const accuracy = (rows) => mean(rows.map(({ prediction, label }) => Number(prediction === label)));
const AUTO = { optimizer: 'auto' };

/** The label is `truth` of x and y, plus normal noise whose deviation is `noise` of them. */
function measuredRows(count, truth, noise = () => 1) {
  const random = seeded(3);
  return labelledRows(count).map((row) => ({ ...row, label: truth(row) + noise(row) * normal(random) }));
}

async function warningsOf(rows, build) {
  const warnings = [];
  await learned(rows, build, { onWarning: (text) => warnings.push(text) });
  return warnings;
}

describe("optimizer: 'auto'", () => {
  const regression = (e) => e.learn(overXY(new ml.OnlineLinearRegression(AUTO)));

  test('a regression comes near the noise, and gives the same in any units', async () => {
    const rows = measuredRows(3000, ({ x, y }) => 5 * x - 2 * y);
    const rescaled = rows.map((row) => ({
      ...row,
      x: 1e6 * row.x,
      y: row.y / 1e3,
      label: 1e9 + 1e4 * row.label,
    }));
    const [{ out }, { out: other }] = [await learned(rows, regression), await learned(rescaled, regression)];
    expect(rmse(out.slice(500))).toBeLessThan(1.04);
    expect(
      rmse(out.slice(1).map(({ score }, at) => ({ score, label: (other[at + 1].score - 1e9) / 1e4 }))),
    ).toBeLessThan(1e-6);
  });

  test.each([
    ['logistic regression', new ml.OnlineLogisticRegression(AUTO)],
    ['softmax', new ml.OnlineLogisticRegression({ ...AUTO, numClasses: 3 })],
    ['an SVC', new ml.OnlineLinearSVC(AUTO)],
  ])('%s learns quickly, and still follows a concept that flips', async (_, learner) => {
    const { out } = await learned(labelledRows(14_000, { flipAt: 10_000 }), (e) => e.learn(overXY(learner)));
    expect(accuracy(out.slice(50, 550))).toBeGreaterThan(0.85);
    expect(accuracy(out.slice(-1000))).toBeGreaterThan(0.85);
  });

  test('a strong penalty takes the weights to zero, and not past it', async () => {
    for (const penalty of [{ l1: 1000 }, { l2: 1e6 }]) {
      const { out } = await learned(labelledRows(1000), (e) =>
        e.learn(overXY(new ml.OnlineLogisticRegression({ ...AUTO, ...penalty }))),
      );
      expect(Math.max(...scoresOf(out.slice(500)).map((score) => Math.abs(score - 0.5)))).toBeLessThan(0.1);
    }
  });

  test('a rate beside it gets a warning', async () => {
    const learner = new ml.OnlineLogisticRegression({ ...AUTO, learningRate: 1 });
    expect(await warningsOf(labelledRows(10), (e) => e.learn(overXY(learner)))).toEqual([
      expect.stringContaining("learningRate has an effect only with an optimizer other than 'auto'"),
    ]);
  });
});

test('a model that trails its baseline warns, once', async () => {
  const rows = measuredRows(5000, ({ x }) => x / 2);
  const warned = (params) =>
    warningsOf(rows, (e) =>
      e.learn(overXY(new ml.OnlineLinearRegression(params)), { name: 'm', metricsWindow: 300 }),
    );
  expect(await warned({ learningRate: 0.2 })).toEqual([
    expect.stringMatching(/^model "m": its RMSE is .* after 1,200 labels.*optimizer: 'auto'/),
  ]);
  expect(await warned(AUTO)).toEqual([]);
});

test('bins let a linear model learn a curve, and what a missing value means', async () => {
  const rows = measuredRows(8000, ({ id, x }) => (id % 10 ? 10 * x * x : 20)).map((row) =>
    row.id % 10 ? row : { ...row, x: null },
  );
  const binned = new ml.Pipeline([
    new ml.OnlineBinner({ inputCols: ['x'] }),
    new ml.OnlineLinearRegression(AUTO),
  ]);
  const result = await learned(rows, (e) => ({
    binned: e.learn(binned),
    plain: e.learn(overXY(new ml.OnlineLinearRegression(AUTO))),
  }));
  expect(rmse(result.binned.slice(4000))).toBeLessThan(1.15);
  expect(rmse(result.plain.slice(4000))).toBeGreaterThan(5);
});

test.each([0.02, 0.1, 0.5, 0.99])(
  'the quantile %d has that share of labels below it, where the noise is low and where it is high',
  async (quantile) => {
    const rows = measuredRows(
      30_000,
      ({ x }) => 1000 + 50 * x,
      ({ y }) => 3 + 2 * y,
    );
    const { out, metrics, report } = await learned(rows, (e) => {
      const scores = e.learn(overXY(new ml.OnlineQuantileRegression({ quantile })));
      return { out: scores, metrics: scores.metrics().filter("scope = 'window'") };
    });
    const covered = (some) => mean(some.map(({ score, label }) => Number(label <= score)));
    const tolerance = 0.05 * Math.sqrt(quantile * (1 - quantile));
    for (const side of [-1, 1])
      expect(Math.abs(covered(out.slice(10_000).filter(({ y }) => side * y > 0)) - quantile)).toBeLessThan(
        tolerance,
      );
    const loss = mean(
      out.map(({ score, label }) => Math.max(quantile * (label - score), (quantile - 1) * (label - score))),
    );
    expectClose([report.coverage, report.quantileLoss], [covered(out), loss]);
    const [served, baseline] = metrics.slice(-2);
    expectClose(served.coverage, covered(out.slice(-10_000)));
    expect(Math.abs(baseline.coverage - quantile)).toBeLessThan(tolerance);
  },
);

test('half-space trees find odd rows at any scale, flag the share that is asked for, and get used to a new level', async () => {
  const random = seeded(6);
  const isOdd = (id) => id % 400 === 399;
  const rows = range(0, 12_000).map((id) => {
    const level = normal(random);
    // An odd row has usual values, in an unusual pair.
    const [x, y] = isOdd(id) ? [1.5, -1.5] : [level, level + 0.2 * normal(random)];
    return { id, t: new Date(1000 * id), x: 1e6 * x + (id < 6000 ? 0 : 1e8), y: y / 1000 };
  });
  const { out, report } = await learned(rows, (e) =>
    e.learn(overXY(new ml.HalfSpaceTrees({ contamination: 0.05 }))),
  );
  expect(out.findIndex(({ score }) => score !== null)).toBe(250);
  const flagged = (some) => mean(some.map(({ prediction }) => prediction));
  const settled = [...out.slice(250, 6000), ...out.slice(6250)];
  expect(flagged(settled.filter(({ id }) => isOdd(id)))).toBeGreaterThan(0.9);
  expect(flagged(settled)).toBeCloseTo(0.05, 1.7);
  expect(flagged(out.slice(6000, 6250))).toBeGreaterThan(0.95);
  expectClose(report.anomalyRate, flagged(out.slice(250)));
});

describe('labels that are text', () => {
  const schema = SCHEMA.replace('label double', 'label string');
  const named = (rows, names) => rows.map((row) => ({ ...row, label: names[row.label] ?? null }));
  const binary = overXY(new ml.OnlineLogisticRegression(AUTO));
  const three = overXY(new ml.OnlineNaiveBayes({ numClasses: 3 }));
  // The classes first come in the order of their numbers, and the third only after a while.
  const numbered = labelledRows(400).map((row) => ({
    ...row,
    label: row.id < 2 ? row.id : row.id > 100 && row.y > 0.5 ? 2 : row.label,
  }));
  const NAMES = ['grass', 'Straße 🙂', ''];

  test('with classes, they give what numbers do', async () => {
    const rows = labelledRows(300);
    const classes = ['kept', 'returned'];
    const text = await learned(named(rows, classes), (e) => e.learn(binary, { classes }), { schema });
    const plain = await learned(rows, (e) => e.learn(binary));
    expect(text.out.map(({ prediction, score }) => [prediction, score])).toEqual(
      plain.out.map(({ prediction, score }) => [classes[prediction], score]),
    );
    expect(text.report).toEqual(plain.report);
  });

  test.each([{}, { by: 'k' }])(
    'they are numbered as they come, whatever the batches and restarts, with %j',
    async (options) => {
      const rows = named(numbered, NAMES);
      const build = (e) => e.learn(three, options);
      const { out } = await learned(rows, build, { schema });
      const plain = await learned(numbered, build);
      expect(out[0]).toMatchObject({ prediction: null, score: null });
      expect(out.slice(20).map(({ prediction }) => prediction)).toEqual(
        plain.out.slice(20).map(({ prediction }) => NAMES[prediction]),
      );
      const stored = { schema, checkpoint: folder().root, batchSize: 7 };
      const first = await learned(rows.slice(0, 50), build, { ...stored, keepOpen: true });
      expect([...first.out, ...(await learned(rows, build, stored)).out]).toEqual(out);
    },
  );

  test('an exported model has their names, and a warm start goes on with them', async () => {
    const [rows, dir] = [named(numbered, NAMES), folder()];
    const build = (e) => e.learn(three, { name: 'm', versions: { every: 300 } });
    const { out } = await learned(rows, build, { schema, checkpoint: dir.path('state') });
    await (await exportModel(dir.path('state'), 'm', '300')).model.save(dir.path('model'));
    const warmStart = await ml.OnlinePipelineModel.load(dir.path('model'));
    const { prediction, score } = out[300];
    expect([warmStart.classes, (await exportModel(dir.path('state'), 'm')).model.classes]).toEqual([
      NAMES,
      NAMES,
    ]);
    expect([
      warmStart.predict(rows[300]),
      await warmStart.transform(newSession().createDataFrame([rows[300]], schema)).first(),
    ]).toMatchObject([
      { prediction, score },
      { prediction, score },
    ]);
    const later = await learned(rows.slice(300), (e) => e.learn(three, { warmStart }), { schema });
    expect(later.out.map((row) => row.prediction)).toEqual(out.slice(300).map((row) => row.prediction));
  });

  test('a class too many is rejected, and a warning says which of two is the positive one', async () => {
    const warnings = [];
    const { out, rejected } = await learned(named(numbered, ['no', 'yes', 'maybe']), (e) => e.learn(binary), {
      schema,
      onWarning: (text) => warnings.push(text),
    });
    const surplus = numbered.filter(({ label }) => label === 2).length;
    expect([out.length, rejected.length]).toEqual([400 - surplus, surplus]);
    expect(rejected[0].detail).toBe(
      `the label "maybe" is none of the model's 2 classes ("no", "yes"); raise the learner's numClasses, or that of retrain`,
    );
    expect(warnings[0]).toContain('its score is the probability of "yes"');
  });

  test('a running job may be given its classes, but only in the order that it has learned', async () => {
    const rows = named(labelledRows(100), ['no', 'yes']).with(0, { ...labelledRows(1)[0], label: 'yes' });
    const options = { schema, checkpoint: folder().root, keepOpen: true };
    const go = (count, classes) =>
      learned(rows.slice(0, count), (e) => e.learn(binary, { name: 'm', classes }), options);
    await go(50);
    await expect(go(100, ['no', 'yes'])).rejects.toThrow(
      'in the order "yes", "no"; begin classes with those, or pass --reset m/learn',
    );
    expect((await go(100, ['yes', 'no'])).report.learned).toBe(99);
  });

  test('they may come in a stream, with a default', async () => {
    const sources = {
      e: { from: 'unused', schema: SCHEMA, eventTime: 't' },
      l: { from: 'unused', schema: 'id int, t timestamp, label string', eventTime: 't' },
    };
    const build = ({ e, l }) => {
      const options = { labels: l, on: 'id', within: '5 seconds', defaultLabel: 'ignored', ordered: true };
      return { out: e.drop('label').learn(binary, options).labelled() };
    };
    const rows = labelledRows(300);
    const driver = await drive({ sources, build }, { onWarning() {} });
    await driver.send(
      'l',
      rows.filter(({ label }) => label === 1).map(({ id, t }) => ({ id, t, label: 'clicked' })),
    );
    await driver.send('e', rows);
    await driver.end();
    const out = driver.read('out').sort((a, b) => a.id - b.id);
    expect(out.map(({ label }) => label)).toEqual(rows.map(({ label }) => (label ? 'clicked' : 'ignored')));
    expect(accuracy(out.slice(100))).toBeGreaterThan(0.8);
  });

  test.each([
    [binary, { classes: ['a', 'b', 'c'] }, schema, 'set its numClasses to match'],
    [binary, { classes: ['a', 'a'] }, schema, 'names a class twice'],
    [binary, { classes: ['a', 'b'] }, SCHEMA, 'classes is for labels that are text'],
    [overXY(new ml.OnlineLinearRegression()), {}, schema, 'a regression needs a number'],
  ])('mistake %# is explained', async (model, options, own, message) => {
    await expect(learned([], (e) => e.learn(model, options), { schema: own })).rejects.toThrow(message);
  });
});
