import * as ml from 'freshet/ml';
import { describe, expect, test } from 'vitest';
import { expectClose } from '../support/compare.js';
import { at, brief, drive } from '../support/driver.js';
import { newSession } from '../support/files.js';
import { range } from '../support/jobs.js';
import { labelledRows, learned, overXY, SCHEMA, scoresOf } from '../support/learning.js';
import { seeded } from '../support/random.js';

const timed = (rows) => rows.map((row, id) => ({ id, t: new Date(1000 * id), ...row }));
const accuracyOf = (rows) =>
  rows.filter(({ prediction, label }) => prediction === label).length / rows.length;

describe('learners', () => {
  test('those with several classes tell three apart', async () => {
    const rows = labelledRows(3000).map((row) => ({
      ...row,
      label: Number(row.x > -0.3) + Number(row.x > 0.4),
    }));
    const kinds = [
      ml.OnlineLogisticRegression,
      ml.OnlineNaiveBayes,
      ml.HoeffdingTreeClassifier,
      ml.AdaptiveRandomForestClassifier,
    ];
    const result = await learned(rows, (e) =>
      Object.fromEntries(kinds.map((Kind) => [Kind.name, e.learn(overXY(new Kind({ numClasses: 3 })))])),
    );
    for (const { name } of kinds) expect(accuracyOf(result[name].slice(-1000)), name).toBeGreaterThan(0.9);
    expect(result.report.baseline.accuracy).toBeLessThan(0.4);
  });

  test('trees learn what no line can', async () => {
    const rows = labelledRows(4000).map((row) => ({ ...row, label: Number(row.x > 0.3 !== row.y > 0.3) }));
    const result = await learned(rows, (e) => ({
      tree: e.learn(overXY(new ml.HoeffdingTreeClassifier())),
      stump: e.learn(overXY(new ml.HoeffdingTreeClassifier({ maxLeaves: 1 }))),
    }));
    expect(accuracyOf(result.tree.slice(-1000))).toBeGreaterThan(0.93);
    expect(accuracyOf(result.stump.slice(-1000))).toBeLessThan(0.8);
  });

  test('the forest follows a concept that flips, and one tree does not', async () => {
    const result = await learned(labelledRows(4500, { flipAt: 3500 }), (e) => ({
      tree: e.learn(overXY(new ml.HoeffdingTreeClassifier())),
      forest: e.learn(overXY(new ml.AdaptiveRandomForestClassifier())),
    }));
    expect(accuracyOf(result.forest.slice(-500))).toBeGreaterThan(0.82);
    expect(accuracyOf(result.tree.slice(-500))).toBeLessThan(0.75);
  });

  test('regression and the SVM need no scaling', async () => {
    const rows = labelledRows(2000).map((row) => ({
      ...row,
      x: 1e6 + 1e4 * row.x,
      y: row.y / 1e3,
      price: 5e5 + 3e5 * row.x - 2e5 * row.y,
    }));
    const result = await learned(
      rows,
      (e) => ({
        line: e.learn(overXY(new ml.OnlineLinearRegression({ labelCol: 'price' }))),
        svc: e.learn(overXY(new ml.OnlineLinearSVC())),
      }),
      { schema: `${SCHEMA}, price double` },
    );
    expect(
      Math.max(...result.line.slice(-100).map(({ prediction, price }) => Math.abs(prediction - price))),
    ).toBeLessThan(1e4);
    expect(accuracyOf(result.svc.slice(-1000))).toBeGreaterThan(0.84);
  });

  test('a weight multiplies the step, and a row with a bad one is rejected', async () => {
    const rows = timed([2, 0, -1, 1].map((y) => ({ x: 1, y, label: 1 })));
    const learner = new ml.OnlineLinearRegression({ optimizer: 'sgd', learningRate: 0.01, weightCol: 'y' });
    const { out, rejected } = await learned(rows, (e) =>
      e.learn(new ml.Pipeline([new ml.VectorAssembler({ inputCols: ['x'] }), learner])),
    );
    expectClose(scoresOf(out), [0, 0.08, 0.08]);
    expect(rejected).toMatchObject([{ reason: 'failed', detail: 'its weight must be 0 or more, and is -1' }]);
  });

  test('multinomial naive Bayes is counting', async () => {
    const rows = timed(
      [
        ['a', 1],
        ['a', 1],
        ['b', 0],
        ['a', 1],
      ].map(([k, label]) => ({ k, label })),
    );
    const model = new ml.Pipeline([
      new ml.FeatureHasher({ inputCols: ['k'] }),
      new ml.OnlineNaiveBayes({ modelType: 'multinomial' }),
    ]);
    const [yes, no] = [3 * (3 / 4), 2 * (1 / 3)];
    expectClose((await learned(rows, (e) => e.learn(model))).out[3].score, yes / (yes + no));
  });
});

describe('StreamingKMeans', () => {
  const random = seeded(8);
  const around = (count, centres) =>
    range(0, count).map((n) => ({
      x: centres[n % centres.length][0] + random.next() - 0.5,
      y: centres[n % centres.length][1] + random.next() - 0.5,
    }));
  const clustered = (rows, params) =>
    learned(timed(rows), (e) => e.learn(overXY(new ml.StreamingKMeans(params))));

  test('finds separate clusters from its seeding, and scores an odd row by its distance', async () => {
    const { out } = await clustered(
      [
        ...around(600, [
          [0, 0],
          [10, 0],
          [0, 10],
          [10, 10],
        ]),
        { x: 13, y: 14 },
      ],
      { k: 4 },
    );
    expect(out[99]).toMatchObject({ prediction: null, score: null });
    expect(new Set(out.slice(100, 600).map(({ id, prediction }) => `${id % 4} ${prediction}`)).size).toBe(4);
    expect(Math.max(...scoresOf(out.slice(100, 600)))).toBeLessThan(0.85);
    expect(out[600].score).toBeCloseTo(5, 0);
  });

  test.each([10, '10 seconds'])('a row counts half after a half-life of %s', async (halfLife) => {
    const { out } = await clustered([...Array(400).fill({ x: 0, y: 0 }), ...Array(11).fill({ x: 8, y: 0 })], {
      k: 1,
      halfLife,
    });
    expect(out[410].score).toBeCloseTo(4, 6);
  });

  test('a cluster whose rows have gone is revived where it is needed', async () => {
    const { out } = await clustered(
      [
        ...around(200, [
          [-100, 0],
          [5, 0],
        ]),
        ...around(1000, [
          [0, 0],
          [10, 0],
        ]),
      ],
      { k: 2, halfLife: 50 },
    );
    expect(Math.max(...scoresOf(out.slice(-100)))).toBeLessThan(1);
  });
});

describe('stages', () => {
  /** The value of the column `made` as each row is scored, read through a model that is its first feature and never moves. */
  async function made(rows, stages) {
    const frame = newSession().createDataFrame(
      [
        [0, 0],
        [1, 1],
      ],
      'made double, label double',
    );
    const assembler = new ml.VectorAssembler({ inputCols: ['made'] });
    const warmStart = await new ml.LinearRegression().fit(assembler.transform(frame));
    const learner = new ml.OnlineLinearRegression({ optimizer: 'sgd', learningRate: 1e-300 });
    const { out, rejected } = await learned(timed(rows), (e) =>
      e.learn(new ml.Pipeline([...stages, assembler, learner]), { warmStart }),
    );
    return Object.assign(
      scoresOf(out).map((score) => Math.round(score * 1e6) / 1e6 + 0),
      rejected.length > 0 && { rejected },
    );
  }
  const keyed = (...pairs) => pairs.map(([k, label = 0]) => ({ k, label }));

  test('the imputer and the scaler use what they had learned before the row', async () => {
    const rows = [null, 2, 4, null, 9].map((x) => ({ x, label: 0 }));
    expect(await made(rows, [new ml.OnlineImputer({ inputCol: 'x', outputCol: 'made' })])).toEqual([
      0, 2, 4, 3, 9,
    ]);
    expect(await made(rows, [new ml.OnlineStandardScaler({ inputCol: 'x', outputCol: 'made' })])).toEqual([
      0, 0, 0, 0, 6,
    ]);
  });

  test('the indexer grows, up to its limit', async () => {
    const indexer = new ml.OnlineStringIndexer({ inputCol: 'k', outputCol: 'made', maxCategories: 2 });
    expect(await made(keyed(['b'], ['a'], ['b'], ['c'], ['c'], ['a'], [null]), [indexer])).toEqual([
      0, 1, 0, 2, 2, 1, 2,
    ]);
  });

  test("the target encoder is the smoothed mean of a category's earlier labels", async () => {
    const encoder = new ml.OnlineTargetEncoder({ inputCol: 'k', outputCol: 'made', smoothing: 2 });
    expect(await made(keyed(['a', 6], ['b', 0], ['a', 0], ['c', 9]), [encoder])).toEqual([
      0,
      6,
      (6 + 2 * 3) / 3,
      2,
    ]);
  });

  test('fitted stages go before and after online ones, and a row that one refuses is rejected', async () => {
    const indexer = await new ml.StringIndexer({ inputCol: 'k', outputCol: 'index' }).fit(
      newSession().createDataFrame([['a'], ['a'], ['b']], 'k string'),
    );
    const stages = [
      indexer,
      new ml.OnlineTargetEncoder({ inputCol: 'index', outputCol: 'mean', smoothing: 0 }),
      new ml.Bucketizer({ inputCol: 'mean', outputCol: 'made', splits: [0, 5, 10] }),
    ];
    const { rejected, ...scores } = await made(keyed(['a', 9], ['b', 1], ['z', 1], ['a'], ['b']), stages);
    expect(Object.values(scores)).toEqual([0, 1, 1, 0]);
    expect(rejected).toMatchObject([
      { reason: 'failed', detail: expect.stringContaining('StringIndexerModel') },
    ]);
  });

  test('one-hot categories and crosses let a line learn by category', async () => {
    const rows = labelledRows(1500).map((row) => ({
      ...row,
      label: { a: 1 + row.x, b: -2 * row.x, c: 3 }[row.k],
    }));
    const model = new ml.Pipeline([
      new ml.OnlineOneHotEncoder({ inputCol: 'k', outputCol: 'is' }),
      new ml.FeatureCrosser({ inputCols: ['k', 'x'], outputCol: 'slope' }),
      new ml.VectorAssembler({ inputCols: ['is', 'slope'] }),
      new ml.OnlineLinearRegression({ optimizer: 'sgd', learningRate: 0.1 }),
    ]);
    const { prediction, label } = (await learned(rows, (e) => e.learn(model))).out.at(-1);
    expect(prediction).toBeCloseTo(label, 6);
  });

  test('mistakes are named before any row is read', async () => {
    const start = (stages, options = {}) => learned([], (e) => e.learn(new ml.Pipeline(stages), options));
    const [hasher, learner] = [new ml.FeatureHasher({ inputCols: ['k'] }), new ml.OnlineLogisticRegression()];
    await expect(start([hasher, new ml.HoeffdingTreeClassifier()])).rejects.toThrow('lower numFeatures');
    await expect(start([new ml.StringIndexer({ inputCol: 'k', outputCol: 'i' }), learner])).rejects.toThrow(
      'must be fitted first',
    );
    await expect(start([hasher])).rejects.toThrow('end in one online learner');
    await expect(
      start([hasher, learner], {
        challengers: { other: new ml.Pipeline([hasher, new ml.OnlineLinearRegression()]) },
      }),
    ).rejects.toThrow('its kind of prediction');
    await expect(start([hasher, learner], { promotion: { windows: 5 } })).rejects.toThrow(
      'did you mean "window"',
    );
  });
});

test('frequent itemsets are found in each window, in a stream as in batch', async () => {
  const baskets = [
    ['10:00', 'a b'],
    ['10:10', 'b a c'],
    ['10:20', 'b'],
    ['10:30', 'd'],
    ['11:00', 'c c'],
  ];
  const rows = baskets.map(([clock, items]) => ({ t: at(clock), items: items.split(' ') }));
  const schema = 't timestamp, items array<string>';
  const miner = new ml.WindowedFPGrowth({ timeCol: 't', window: '1 hour', minSupport: 0.5 });
  const driver = await drive({
    sources: { e: { from: 'unused', schema, eventTime: 't' } },
    build: ({ e }) => ({ out: miner.transform(e) }),
  });
  await driver.send('e', rows.slice(0, 2));
  await driver.restart();
  await driver.send('e', rows.slice(2));
  await driver.end();
  const expected = [
    ['10:00', '11:00', ['a'], 2, 0.5],
    ['10:00', '11:00', ['a', 'b'], 2, 0.5],
    ['10:00', '11:00', ['b'], 3, 0.75],
    ['11:00', '12:00', ['c'], 1, 1],
  ].sort();
  expect(brief(driver.read('out')).sort()).toEqual(expected);
  expect(brief(await miner.transform(newSession().createDataFrame(rows, schema)).collect()).sort()).toEqual(
    expected,
  );
});
