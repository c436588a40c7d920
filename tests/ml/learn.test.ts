import { FeatureHasher, OnlineLogisticRegression, Pipeline } from 'freshet/ml';
import { describe, expect, test } from 'vitest';
import { expectClose } from '../support/compare.js';
import { at, drive, events, eventSource } from '../support/driver.js';
import { labelledRows, learned as replayRows, SCHEMA } from '../support/learning.js';
import { seeded } from '../support/random.js';

const model = (params = {}, inputCols = ['k']) =>
  new Pipeline([
    new FeatureHasher({ inputCols }),
    new OnlineLogisticRegression({ labelCol: 'v', ...params }),
  ]);
const sigmoid = (margin) => 1 / (1 + Math.exp(-margin));

/** Rows in `e` and their labels in `l`, matched on `k`. */
const delayed = ({ ordered = true, ...options } = {}) =>
  drive(
    {
      sources: { e: eventSource(), l: eventSource() },
      build: ({ e, l }) => ({
        out: e
          .drop('v')
          .learn(model({ learningRate: 1 }), { name: 'm', labels: l, on: 'k', within: '1 hour', ordered }),
      }),
    },
    options,
  );

describe('delayed labels', () => {
  test('a row is scored before the labels of its time, and the metrics use the score that it was given', async () => {
    const driver = await delayed();
    await driver.send('l', events('10:10 a 1', '10:30 b 0'));
    await driver.send('e', events('10:00 a', '10:10 b', '10:11 c'));
    await driver.restart();
    await driver.end();
    // The first label moves the intercept and the weight of "a" by 0.5 each.
    expect(
      driver
        .read('out')
        .map(({ k, prediction, score, model_version }) => [k, prediction, score, model_version]),
    ).toEqual([
      ['a', 0, 0.5, 0],
      ['b', 0, 0.5, 0],
      ['c', 1, sigmoid(0.5), 1],
    ]);
    expectClose(driver.model('m'), {
      scored: 3,
      learned: 2,
      unlabelled: 1,
      unmatched: 0,
      drifts: 0,
      auc: 0.5,
      logLoss: Math.LN2,
      accuracy: 0.5,
      baseline: { auc: 0.5, logLoss: Math.LN2, accuracy: 0.5 },
    });
    expect(await driver.stateSize()).toBe(0);
  });

  test.each([1, 100])('within is tested on the times of the rows (batches of %d)', async (batchSize) => {
    const driver = await delayed({ batchSize });
    driver.queue('e', events('10:00 a', '10:00 b', '10:00 null', '10:20 c', '10:30 c', '10:50 d', '13:00 e'));
    await driver.send(
      'l',
      events('10:40 c 1', '10:45 d 1', '10:46 c 1', '10:50 null 1', '11:00 a 1', '11:00:01 b 1', '13:00 x 0'),
    );
    await driver.end();
    expect(driver.model('m')).toMatchObject({ scored: 7, learned: 2, unlabelled: 5, unmatched: 5 });
  });

  test('late rows, and labels that are not 0 or 1, are rejected', async () => {
    const driver = await delayed();
    await driver.send('e', events('10:00 a', '10:05 b', '10:04 c'));
    await driver.send('l', events('10:10 a 2', '10:11 b null'));
    expect(driver.read('rejected').map(({ position, reason }) => `${position} ${reason}`)).toEqual([
      'e/0:3 late',
      'l/0:1 failed',
      'l/0:2 failed',
    ]);
  });

  test('live, a row is scored on arrival unless it is told to wait', async () => {
    const [eager, patient] = [await delayed({ ordered: false }), await delayed()];
    for (const driver of [eager, patient]) {
      // The label overtakes its row on the way.
      await driver.send('l', events('10:05 a 1', '10:06 x 1'));
      await driver.send('e', events('10:00 a'));
    }
    expect([eager.read('out').length, patient.read('out').length]).toEqual([1, 0]);
    await eager.end();
    expect(eager.model('m').learned).toBe(1);
  });
});

describe('rows that carry their own label', () => {
  const random = seeded(5);
  const rows = Array.from({ length: 1500 }, () => {
    const [k, x] = [random.pick(['a', 'b', 'c']), random.next() * 2 - 1];
    return { t: at('10:00'), k, x, v: Number(random.next() < sigmoid(3 * x + (k === 'a' ? 1 : -1))) };
  });
  async function learned(params, scale = 1) {
    const sources = { e: { from: 'unused', schema: 'k string, x double, v int' } };
    const driver = await drive(
      { sources, build: ({ e }) => ({ out: e.learn(model(params, ['k', 'x'])) }) },
      { batchSize: 400 },
    );
    await driver.send(
      'e',
      rows.map((row) => ({ ...row, x: row.x * scale })),
    );
    return { scores: driver.read('out').map(({ score }) => score), report: driver.model('out') };
  }

  test('sgd is the textbook rule, and the metrics are those of its scores', async () => {
    const weights = { a: 0, b: 0, c: 0, x: 0, intercept: 0 };
    const expected = rows.map(({ k, x, v }) => {
      const score = sigmoid(weights.intercept + weights[k] + weights.x * x);
      for (const [name, value] of [
        [k, 1],
        ['x', x],
        ['intercept', 1],
      ])
        weights[name] -= 0.1 * (score - v) * value;
      return score;
    });
    const { scores, report } = await learned({ optimizer: 'sgd', learningRate: 0.1 });
    expectClose(scores, expected);

    const [positives, negatives] = [1, 0].map((label) => expected.filter((_, n) => rows[n].v === label));
    const pairs = positives.reduce((total, p) => total + negatives.filter((n) => p > n).length, 0);
    expect(report.auc).toBeCloseTo(pairs / positives.length / negatives.length, 3);
    expect(report.logLoss).toBeCloseTo(
      -[...positives, ...negatives.map((p) => 1 - p)].reduce((total, p) => total + Math.log(p), 0) /
        rows.length,
      9,
    );
    expect(report.accuracy).toBe(
      (positives.filter((p) => p > 0.5).length + negatives.filter((p) => p <= 0.5).length) / rows.length,
    );
  });

  test('the defaults beat the base rate, whatever the units of a feature', async () => {
    const [small, large] = [await learned({}, 1e-4), await learned({}, 1e6)];
    expectClose(large.scores, small.scores);
    expect(small.report.auc).toBeGreaterThan(0.8);
    expect(small.report.logLoss).toBeLessThan(small.report.baseline.logLoss - 0.1);
  });
});

test('mistakes are refused before any row is read', async () => {
  const start = (learn, source = {}) =>
    drive({ sources: { e: eventSource(source) }, build: ({ e }) => ({ out: learn(e) }) });
  await expect(start((e) => e.learn(model({}, ['kk'])))).rejects.toThrow('no column "kk"');
  await expect(start((e) => e.learn(model({}, ['t'])))).rejects.toThrow('such as hour(t)');
  await expect(start((e) => e.learn(model(), { labels: e }))).rejects.toThrow(
    'labels, on and within go together',
  );
  await expect(
    start((e) => e.learn(model(), { labels: e, on: 'k', within: '1h' }), { eventTime: undefined }),
  ).rejects.toThrow('needs event times');
  await expect(start((e) => e.groupBy('k').agg('max(v) AS v').learn(model()))).rejects.toThrow(
    'needs rows that are final',
  );
  expect(() => model({ learningRat: 1 })).toThrow('did you mean "learningRate"');
});

// Rows with weights go through the learner's general steps, and the others through its kernel.
test.each([
  ['sgd', 8, 600, 64],
  ['normalized', 8, 600, 64],
  ['normalized', 2 ** 20, 12_000, 9000],
])(
  'with %s and %i features, weights of 1 change no bit of any score',
  async (optimizer, numFeatures, count, batchSize) => {
    const rows = labelledRows(count).map((row, n) => ({
      ...{
        ...row,
        ...(numFeatures > 8 && { k: `key ${n % 7000}` }),
        w: 1,
        x: n % 7 === 0 ? null : row.x,
        y: n % 100 === 99 ? 1e90 : Math.round(row.y),
      },
      label: n % 5 === 0 ? null : row.label,
    }));
    const scoresWith = async (weightCol) => {
      const pipeline = new Pipeline([
        new FeatureHasher({ inputCols: ['k', 'x', 'y'], numFeatures }),
        new OnlineLogisticRegression({ optimizer, l2: 0.01, interceptRate: 0.2, threshold: 0.4, weightCol }),
      ]);
      const later = (e) => e.filter('label IS NOT NULL').selectExpr('id - 3 AS id', 'label');
      const { own, late } = await replayRows(
        rows,
        (e) => ({
          own: e.learn(pipeline),
          late: e.drop('label').learn(pipeline, { labels: later(e), on: 'id', within: '1 minute' }),
        }),
        { schema: `${SCHEMA}, w double`, batchSize },
      );
      return [...own, ...late].map(({ prediction, score }) => [prediction, score]);
    };
    const plain = await scoresWith(undefined);
    expect(new Set(plain.map(([, score]) => score)).size).toBeGreaterThan(100);
    expect(plain).toEqual(await scoresWith('w'));
  },
);
