import * as ml from 'freshet/ml';
import { describe, expect, test } from 'vitest';
import { newSession } from '../support/files.js';
import { range } from '../support/jobs.js';
import { labelledRows, learned, overXY } from '../support/learning.js';

function examples() {
  const session = newSession();
  const rows = range(0, 24).map((n) => ({
    ...{ n, fold: n % 3, three: n % 3, label: Number(n % 7 > 2), prediction: Number(n % 5 > 1) },
    ...{ features: ml.Vector.dense([n % 7, n % 4]), words: ['a', 'b'], user: n % 4, item: n % 5, rating: 1 },
  }));
  const judged = session.createDataFrame(rows);
  return { warnings: session.warnings, judged, frame: judged.drop('prediction') };
}
const predictions = async (frame) => new Set((await frame.collect()).map(({ prediction }) => prediction));

describe('parameters for one call', () => {
  test('are applied by evaluate', async () => {
    const frame = newSession().createDataFrame(
      [
        [0, 0],
        [0, 10],
      ],
      'label double, prediction double',
    );
    const evaluator = new ml.RegressionEvaluator();
    expect(await evaluator.evaluate(frame, { metricName: 'mae' })).toBe(5);
    expect(
      await evaluator.evaluate(frame, [{ stage: evaluator.uid, param: 'metricName', value: 'mse' }]),
    ).toBe(50);
    expect(await evaluator.evaluate(frame)).toBeCloseTo(Math.sqrt(50));
    await expect(evaluator.evaluate(frame, 'mae')).rejects.toThrow('expected an object of parameters');
  });

  test('are checked by every method that takes a frame and could take them', async () => {
    const { frame } = examples();
    const kinds = Object.values(ml).filter((kind) => kind.prototype instanceof ml.Evaluator);
    expect(kinds).toHaveLength(5);
    for (const Kind of kinds)
      await expect(new Kind().evaluate(frame, { typo: 1 })).rejects.toThrow('no option "typo"');

    const estimators = [
      ...[new ml.LogisticRegression(), new ml.LinearSVC({ maxIter: 2 }), new ml.LinearRegression()],
      ...[new ml.GeneralizedLinearRegression(), new ml.RandomForestClassifier({ numTrees: 1 })],
      new ml.MultilayerPerceptronClassifier({ layers: [2, 2], maxIter: 1 }),
    ];
    for (const estimator of estimators) {
      const model = await estimator.fit(frame);
      expect(() => model.evaluate(frame, { typo: 1 })).toThrow('no option "typo"');
    }
    const transformers = [
      new ml.Binarizer({ inputCol: 'n', outputCol: 'b' }),
      new ml.SQLTransformer({ statement: 'SELECT * FROM __THIS__' }),
      new ml.WindowedFPGrowth({ itemsCol: 'words', timeCol: 't', window: '1 day', minSupport: 0.5 }),
      new ml.PipelineModel([]),
    ];
    for (const stage of transformers)
      expect(() => stage.transform(frame, { typo: 1 })).toThrow('no option "typo"');
  });

  test('are applied by transform, also inside a pipeline and to the best model of a search', async () => {
    const { frame, warnings } = examples();
    const lr = new ml.LogisticRegression({ regParam: 0.1 });
    const pipeline = new ml.Pipeline([lr]);
    const evaluator = new ml.BinaryClassificationEvaluator();
    const [never] = new ml.ParamGridBuilder().addGrid(lr, 'threshold', [1]).build();
    for (const estimator of [
      lr,
      pipeline,
      new ml.CrossValidator({ estimator: pipeline, evaluator, foldCol: 'fold' }),
    ]) {
      const model = await estimator.fit(frame);
      expect(await predictions(model.transform(frame, never))).toEqual(new Set([0]));
      expect(await predictions(model.transform(frame))).toEqual(new Set([0, 1]));
    }
    expect(warnings).toEqual([]);
  });

  test('warn if they reach no stage, or come too late to change a model', async () => {
    const { frame, warnings } = examples();
    const [lr, other] = [new ml.LogisticRegression({ regParam: 0.1 }), new ml.LinearSVC()];
    const grid = new ml.ParamGridBuilder().addGrid(other, 'regParam', [1]).build();
    const model = await lr.fit(frame, grid[0]);
    model.transform(frame, { maxIter: 3, threshold: 0.9 });
    expect(warnings).toEqual([
      expect.stringContaining('sets regParam of a LinearSVC that is not in it'),
      expect.stringContaining('changing maxIter does not change what a fitted model has learned'),
    ]);
    await expect(lr.fit(frame, grid)).rejects.toThrow('one of the ParamMaps');
  });
});

describe('a parameter that has no effect', () => {
  const search = { estimator: new ml.LinearRegression(), evaluator: new ml.RegressionEvaluator() };
  const columns = { inputCols: ['n'], outputCols: ['out'] };

  // A stage, the settings beside which the parameter is in vain, and the parameter.
  test.each([
    ['LinearRegression', {}, { epsilon: 2 }],
    ['LinearRegression', {}, { aggregationDepth: 3 }],
    ['LogisticRegression', { regParam: 0.1, thresholds: [1, 2] }, { threshold: 0.2 }],
    ['MultilayerPerceptronClassifier', { layers: [2, 2], maxIter: 1 }, { stepSize: 1 }],
    [
      'MultilayerPerceptronClassifier',
      { layers: [2, 2], maxIter: 1, initialWeights: Array(6).fill(0) },
      { seed: 1 },
    ],
    ['NaiveBayes', { modelType: 'gaussian' }, { smoothing: 2 }],
    ['KMeans', { initMode: 'random' }, { initSteps: 3 }],
    ['GBTRegressor', { maxIter: 1 }, { validationTol: 0.5 }],
    ['DecisionTreeRegressor', {}, { cacheNodeIds: true }],
    ['ALS', { maxIter: 1 }, { alpha: 5 }],
    ['ALS', { maxIter: 1 }, { numUserBlocks: 5 }],
    ['QuantileDiscretizer', { ...columns, numBucketsArray: [2] }, { numBuckets: 3 }],
    ['StopWordsRemover', { inputCol: 'words', outputCol: 'out', caseSensitive: true }, { locale: 'tr' }],
    ['CrossValidator', { ...search, foldCol: 'fold' }, { seed: 1 }],
    ['RegressionEvaluator', {}, { throughOrigin: true }],
    ['MulticlassClassificationEvaluator', {}, { beta: 2 }],
    ['MulticlassClassificationEvaluator', {}, { metricLabel: 1 }],
    ['MulticlassClassificationEvaluator', {}, { eps: 0.1 }],
  ])('is named by %s (%#)', async (name, others, vain) => {
    const { frame, judged, warnings } = examples();
    const use = (stage) => stage.fit?.(frame) ?? stage.evaluate?.(judged) ?? stage.transform(frame);
    await use(new ml[name](others));
    expect(warnings).toEqual([]);
    await use(new ml[name]({ ...others, ...vain }));
    expect(warnings).toEqual([expect.stringMatching(`^${name}: ${Object.keys(vain)[0]} .*effect`)]);
  });

  test('is not named where it has one', async () => {
    const { frame, judged, warnings } = examples();
    await new ml.LinearRegression({ loss: 'huber', epsilon: 2 }).fit(frame);
    await new ml.MulticlassClassificationEvaluator({
      metricName: 'fMeasureByLabel',
      beta: 2,
      metricLabel: 1,
    }).evaluate(judged);
    await new ml.CrossValidator({ ...search, seed: 1 }).fit(frame);
    expect(warnings).toEqual([]);
  });

  test('is named inside a pipeline, a grid and OneVsRest, and on a multinomial model', async () => {
    const { frame, warnings } = examples();
    const lr = new ml.LogisticRegression({ labelCol: 'three', threshold: 0.7, regParam: 0.1 });
    (await new ml.Pipeline([lr]).fit(frame)).transform(frame);
    await new ml.OneVsRest({ classifier: new ml.LinearSVC({ labelCol: 'three', maxIter: 1 }) }).fit(frame);
    const estimatorParamMaps = new ml.ParamGridBuilder()
      .addGrid(search.estimator, 'epsilon', [1.35, 2])
      .build();
    await new ml.CrossValidator({ ...search, estimatorParamMaps }).fit(frame);
    expect(warnings).toEqual(
      ['no effect on a multinomial model', "the classifier's labelCol", 'epsilon has an effect only'].map(
        (text) => expect.stringContaining(text),
      ),
    );
  });

  test('is named by learn, for the champion and the challengers', async () => {
    const warnings = [];
    const skipping = new ml.VectorAssembler({ inputCols: ['x'], handleInvalid: 'skip' });
    const champion = new ml.Pipeline([
      skipping,
      new ml.OnlineLogisticRegression({ numClasses: 3, threshold: 0.9 }),
    ]);
    const challengers = { bayes: overXY(new ml.OnlineNaiveBayes({ numClasses: 3, smoothing: 2 })) };
    await learned(labelledRows(5), (e) => e.learn(champion, { challengers }), {
      onWarning: (message) => warnings.push(message),
    });
    expect(warnings).toEqual(
      ['skips no row', 'threshold has', 'smoothing has'].map((text) => expect.stringContaining(text)),
    );
  });
});

test("arguments that only Spark's methods take are named", async () => {
  const { frame, warnings } = examples();
  await ml.ChiSquareTest.test(frame, 'features', 'label', true);
  ml.GraphFrame.fromEdges(frame.selectExpr('n AS src', 'fold AS dst')).stronglyConnectedComponents({
    maxIter: 1,
  });
  expect(warnings).toEqual(
    ['ChiSquareTest.test takes 3', 'stronglyConnectedComponents takes 0'].map((text) =>
      expect.stringContaining(text),
    ),
  );
});
