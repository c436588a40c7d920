import * as ml from 'freshet/ml';
import { describe, expect, test } from 'vitest';
import { launch, project } from '../support/command.js';
import { expectClose } from '../support/compare.js';
import { conforms } from '../support/conformance.js';
import { folder, newSession } from '../support/files.js';
import { seeded } from '../support/random.js';

const random = seeded(9);
const rows = Array.from({ length: 60 }, (_, n) => {
  const x = 3 * random.next();
  return {
    features: n % 3 ? ml.Vector.dense([x, n % 2, n % 5]) : ml.Vector.sparse(3, [0, 2], [x, 2]),
    flags: ml.Vector.dense([n % 2, Number(x > 1), Number(n % 5 > 2)]),
    x,
    label: x + 2 * random.next() > 2.5 ? 1 : 0,
    kind: Math.floor(x + random.next()) % 3,
    time: 0.5 + x + random.next(),
    censor: n % 4 ? 1 : 0,
    held: n % 4 === 1,
    w: 1 + (n % 3),
  };
});
const schema =
  'features vector, flags vector, x double, label double, kind int, time double, censor int, held boolean, w double';
const frameOf = (session = newSession()) => session.createDataFrame(rows, schema);
const column = async (frame, name) =>
  (await frame.collect()).map((row) => row[name].toArray?.() ?? row[name]);
const vectors = (session, pairs) =>
  session.createDataFrame(
    pairs.map(([features, label]) => ({ features, label })),
    'features array<double>, label double',
  );

const CLASSIFIERS = {
  GBTClassifier: () => new ml.GBTClassifier({ maxIter: 5, subsamplingRate: 0.7, leafCol: 'leaves' }),
  MultilayerPerceptronClassifier: () =>
    new ml.MultilayerPerceptronClassifier({ layers: [3, 5, 2], maxIter: 15 }),
  NaiveBayes: () => new ml.NaiveBayes(),
  'complement NaiveBayes': () => new ml.NaiveBayes({ modelType: 'complement' }),
  'Gaussian NaiveBayes': () => new ml.NaiveBayes({ modelType: 'gaussian', weightCol: 'w' }),
  'Bernoulli NaiveBayes': () => new ml.NaiveBayes({ modelType: 'bernoulli', featuresCol: 'flags' }),
  OneVsRest: () => new ml.OneVsRest({ classifier: new ml.LinearSVC({ regParam: 0.1 }), labelCol: 'kind' }),
};
const STAGES = {
  ...CLASSIFIERS,
  GBTRegressor: () =>
    new ml.GBTRegressor({ labelCol: 'time', featureSubsetStrategy: 2, validationIndicatorCol: 'held' }),
  GeneralizedLinearRegression: () =>
    new ml.GeneralizedLinearRegression({
      labelCol: 'kind',
      family: 'poisson',
      offsetCol: 'censor',
      linkPredictionCol: 'eta',
    }),
  AFTSurvivalRegression: () => new ml.AFTSurvivalRegression({ labelCol: 'time', quantilesCol: 'quantiles' }),
};

for (const [name, make] of Object.entries(STAGES)) conforms(name, make, { rows, schema });

test.each(Object.keys(STAGES))(
  '%s names a column with a null or NaN, and refuses a vector of another size',
  async (name) => {
    const [stage, frame] = [STAGES[name](), frameOf()];
    const { featuresCol, labelCol, weightCol, offsetCol, censorCol, validationIndicatorCol } = stage.params;
    const spoiled = (input, value) =>
      frame.withColumn(input, `CASE WHEN x > 2 THEN ${value} ELSE ${input} END`);
    const numbers = [labelCol, weightCol, offsetCol, censorCol, validationIndicatorCol].filter(Boolean);
    for (const input of [featuresCol, ...numbers])
      await expect(stage.fit(spoiled(input, 'NULL'))).rejects.toThrow(
        `${stage.constructor.name}: column "${input}" has a null`,
      );
    await expect(stage.fit(spoiled(labelCol, "'NaN'::DOUBLE"))).rejects.toThrow(
      `column "${labelCol}" has NaN`,
    );
    await expect(stage.fit(frame.withColumn(featuresCol, "[1, 0, 'NaN'::DOUBLE]"))).rejects.toThrow(
      `column "${featuresCol}" has NaN in feature 2`,
    );
    const model = await stage.fit(frame);
    expect(() => model.predict([1, 1])).toThrow(
      `column "${featuresCol}" has a vector of 2 values, where 3 are expected`,
    );
  },
);

test.each(Object.keys(CLASSIFIERS))('%s warns of one class, and predicts it', async (name) => {
  for (const only of [0, 1]) {
    const [session, stage] = [newSession(), CLASSIFIERS[name]()];
    const frame = frameOf(session).withColumn(stage.params.labelCol, String(only));
    expect(new Set(await column((await stage.fit(frame)).transform(frame), 'prediction'))).toEqual(
      new Set([only]),
    );
    expect(session.warnings[0]).toContain('has only the class');
  }
});

test.each(Object.keys(STAGES))('%s gives one finite prediction if no feature varies', async (name) => {
  const stage = STAGES[name]();
  const frame = frameOf().withColumn(stage.params.featuresCol, '[1.0, 0.0, 1.0]');
  const model = await stage.fit(frame);
  expect(model.predict([1, 0, 1])).toSatisfy(Number.isFinite);
  for (const share of model.predictProbability?.([1, 0, 1]).toArray() ?? [])
    expect(share).toBeGreaterThan(0.2);
});

test.each([
  ['GBTClassifier', 'maxIter', [1, 8]],
  [
    'MultilayerPerceptronClassifier',
    'layers',
    [
      [3, 2],
      [3, 2, 2],
    ],
  ],
  ['NaiveBayes', 'modelType', ['multinomial', 'gaussian']],
  ['OneVsRest', 'regParam', [0.01, 100]],
  ['GBTRegressor', 'maxDepth', [0, 3]],
  ['GeneralizedLinearRegression', 'family', ['gaussian', 'poisson']],
  ['AFTSurvivalRegression', 'censorCol', ['censor', 'held']],
])('a search over %s judges each %s as a fit of its own would be', async (name, param, values) => {
  const [estimator, frame] = [STAGES[name](), frameOf().withColumn('fold', '(x * 100)::INT % 2')];
  const evaluator = new ml.RegressionEvaluator({ labelCol: estimator.params.labelCol });
  const estimatorParamMaps = new ml.ParamGridBuilder()
    .addGrid(estimator.params.classifier ?? estimator, param, values)
    .build();
  const { avgMetrics } = await new ml.CrossValidator({
    estimator,
    estimatorParamMaps,
    evaluator,
    foldCol: 'fold',
    numFolds: 2,
  }).fit(frame);
  const alone = async (map, fold) =>
    evaluator.evaluate(
      (await estimator.fit(frame.filter(`fold != ${fold}`), map)).transform(frame.filter(`fold = ${fold}`)),
    );
  expectClose(
    avgMetrics,
    await Promise.all(
      estimatorParamMaps.map(async (map) => ((await alone(map, 0)) + (await alone(map, 1))) / 2),
    ),
  );
  expect(avgMetrics[0]).not.toBe(avgMetrics[1]);
});

test('worker threads give the same perceptron and generalized linear model as one thread', async () => {
  const script = folder().write(
    'threads.mjs',
    `
    import { Session } from '${project('dist/index.js')}';
    import * as ml from '${project('dist/ml/index.js')}';
    for (const threads of [1, 3]) {
      const frame = new Session({ threads }).range(60000)
        .selectExpr('[sin(id), cos(id * 3), id % 17, id % 3, id % 5] AS features', 'int(sin(id) + cos(id * 7) > 0) AS label');
      const network = await new ml.MultilayerPerceptronClassifier({ layers: [5, 8, 2], maxIter: 25 }).fit(frame);
      const line = await new ml.GeneralizedLinearRegression({ family: 'binomial' }).fit(frame);
      console.log(network.summary.objectiveHistory.at(-1), line.intercept, await line.summary.numInstances);
    }`,
  );
  const { stdout, stderr } = await launch(process.execPath, [script]).ended;
  expect(stderr).toBe('');
  expect(stdout).toMatch(/^(0\.[3-5]\d+ \S+ 60000\n)\1$/);
});

test('rows past the memory limit give the same models, and boosting refuses them', async () => {
  const fit = async (options) => {
    const frame = newSession(options).sql(`
      SELECT [i % 7, i % 11 / 3, i % 2] AS features, (i % 7 + i % 5 > 5)::INT AS label, i % 3 > 0 AS censor,
        1 + i % 7 + i % 13 AS time FROM range(130000) t(i)`);
    const models = [];
    for (const name of [
      'Gaussian NaiveBayes',
      'MultilayerPerceptronClassifier',
      'GeneralizedLinearRegression',
      'AFTSurvivalRegression',
    ])
      models.push(
        await STAGES[name]().fit(
          frame.withColumns({ w: '1 + time % 2', kind: 'time' }),
          name.startsWith('Multi') ? { maxIter: 2 } : {},
        ),
      );
    const [bayes, network, line, survival] = models;
    const learned = [bayes.sigma, network.weights, line.coefficients, survival.coefficients].map((one) =>
      one.toArray(),
    );
    return { frame, learned: [...learned, await line.summary.nullDeviance] };
  };
  const [roomy, tight] = [await fit({}), await fit({ memoryLimit: '24MB' })];
  expectClose(tight.learned, roomy.learned, { abs: 1e-7, rel: 1e-7 });
  await expect(new ml.GBTClassifier().fit(tight.frame)).rejects.toThrow('fit on frame.sample');
});

test.each([
  [
    'GBTClassifier',
    { labelCol: 'kind' },
    'column "kind" has the value 2, and it takes the classes 0 and 1; for more, use OneVsRest',
  ],
  ['GBTClassifier', { thresholds: [1, 1, 1] }, 'thresholds has 3 values, and there are 2 classes'],
  ['GBTRegressor', { validationIndicatorCol: 'w' }, 'column "w" has the value 2, and must be true or false'],
  ['GBTRegressor', { validationIndicatorCol: 'zero' }, 'column "zero" is false in every row'],
  ['GBTRegressor', { validationIndicatorCol: 'one' }, 'column "one" is true in every row'],
  ['GBTRegressor', { labelCol: 'huge' }, 'column "huge" has values too large to square'],
  [
    'NaiveBayes',
    { featuresCol: 'signed' },
    'column "signed" has the value -1, and modelType \'multinomial\' takes counts',
  ],
  ['NaiveBayes', { modelType: 'bernoulli' }, /column "features" has the value .* takes only 0 and 1/],
  ['NaiveBayes', { modelType: 'gaussian', featuresCol: 'vast' }, 'column "vast" has values too large'],
  [
    'MultilayerPerceptronClassifier',
    {},
    'from the 3 features of column "features" to the 2 classes of column "label", as [3, 8, 2] does',
  ],
  ['MultilayerPerceptronClassifier', { layers: [3, 4, 2], labelCol: 'kind' }, 'as [3, 4, 3] does'],
  [
    'MultilayerPerceptronClassifier',
    { layers: [3, 2], initialWeights: [1] },
    'initialWeights has 1 values, and these layers have 8',
  ],
  [
    'MultilayerPerceptronClassifier',
    { layers: [1, 2], featuresCol: 'vast', solver: 'gd' },
    'scale column "vast"',
  ],
  ['MultilayerPerceptronClassifier', { layers: [3, 1e5, 1e5, 2] }, 'use smaller layers'],
  ['OneVsRest', { classifier: new ml.LinearRegression() }, 'expected a classifier'],
  ['OneVsRest', { classifier: new ml.MultilayerPerceptronClassifier(), weightCol: 'w' }, 'takes no weights'],
  ['OneVsRest', { classifier: new ml.LinearSVC(), labelCol: 'x' }, 'column "x" has the label'],
  [
    'GeneralizedLinearRegression',
    { family: 'gamma' },
    'column "label" has the value 0, and family \'gamma\' takes labels above 0',
  ],
  ['GeneralizedLinearRegression', { family: 'binomial', labelCol: 'w' }, 'column "w" has the value 2'],
  [
    'GeneralizedLinearRegression',
    { family: 'poisson', link: 'logit' },
    'takes the links log, identity, sqrt',
  ],
  ['GeneralizedLinearRegression', { family: 'tweedie', variancePower: 0.5 }, 'expected 0, or at least 1'],
  [
    'GeneralizedLinearRegression',
    { link: 'log', labelCol: 'negative' },
    'keeps the mean of column "negative"',
  ],
  ['AFTSurvivalRegression', {}, 'column "label" has the value 0, and times must be above 0'],
  ['AFTSurvivalRegression', { labelCol: 'time', censorCol: 'w' }, 'column "w" has the value 2'],
  ['AFTSurvivalRegression', { labelCol: 'time', censorCol: 'zero' }, 'column "zero" is 0 in every row'],
  ['AFTSurvivalRegression', { labelCol: 'one' }, 'column "one" is constant'],
])('%s refuses what it cannot fit (%#)', async (name, params, message) => {
  const frame = frameOf().withColumns({
    zero: '0',
    one: '1',
    negative: '-time',
    huge: 'x * 1e200',
    vast: '[x * 1e200]',
    signed: '[x, -1]',
  });
  await expect(async () => new ml[name](params).fit(frame)).rejects.toThrow(message);
});

describe('boosting', () => {
  test('stops at the last tree that helped the validation rows, even with subsampling', async () => {
    const frame = frameOf();
    const stage = new ml.GBTRegressor({
      labelCol: 'time',
      maxDepth: 1,
      maxIter: 50,
      subsamplingRate: 0.8,
      validationIndicatorCol: 'held',
    });
    const model = await stage.fit(frame, { validationTol: 0.02 });
    const longer = await stage.fit(frame, { validationTol: 0 });
    const losses = await longer.evaluateEachIteration(frame.filter('held'));
    const firstIdle = losses.findIndex((loss, tree) => losses[tree - 1] - loss < 0.02 * loss);
    expect(firstIdle).toBeGreaterThan(1);
    expect(model.numTrees).toBe(firstIdle);
    expect(losses).toEqual(losses.toSorted((a, b) => b - a));
  });

  test('is the weighted sum of its trees, and prints their weights', async () => {
    const model = await new ml.GBTClassifier({ maxIter: 3, stepSize: 0.25 }).fit(frameOf());
    const sum = model.trees.reduce(
      (total, tree, at) => total + model.treeWeights[at] * tree.predict([1.4, 1, 2]),
      0,
    );
    expectClose(model.predictRaw([1.4, 1, 2]).toArray(), [-sum, sum]);
    expect(model.toDebugString.match(/Tree \d.*/g)).toEqual([
      'Tree 0 (weight 1.0):',
      'Tree 1 (weight 0.25):',
      'Tree 2 (weight 0.25):',
    ]);
  });
});

describe('naive Bayes', () => {
  test.each(['multinomial', 'complement', 'bernoulli', 'gaussian'])(
    '%s never predicts a class that had no rows',
    async (modelType) => {
      const [stage, frame] = [new ml.NaiveBayes({ modelType, featuresCol: 'flags' }), frameOf()];
      const shares = async (own) => column((await stage.fit(own)).transform(frame), 'probability');
      const expected = (await shares(frame)).map(([first, second]) => [first, 0, second]);
      expectClose(await shares(frame.withColumn('label', 'label * 2')), expected);
    },
  );

  test('a model cannot be copied into another kind', async () => {
    const model = await new ml.NaiveBayes().fit(frameOf());
    expect(() => model.copy({ modelType: 'gaussian' })).toThrow("it was fitted with modelType 'multinomial'");
  });

  test('with no smoothing, what a class never had rules it out', async () => {
    const frame = vectors(newSession(), [
      [[1, 0, 1], 0],
      [[1, 0, 0], 0],
      [[0, 1, 1], 1],
      [[1, 1, 1], 1],
      [[1, 0, 1], 1],
    ]);
    const shares = async (modelType, features) =>
      (await new ml.NaiveBayes({ modelType, smoothing: 0 }).fit(frame))
        .predictProbability(features)
        .toArray();
    expect(await shares('multinomial', [0, 1, 0])).toEqual([0, 1]);
    expect(await shares('complement', [0, 1, 0])).toEqual([0, 1]);
    expect(await shares('bernoulli', [0, 0, 1])).toEqual([0, 1]);
    // 2/5 × 1/2 against 3/5 × 2/3 × 1/3.
    expectClose(await shares('bernoulli', [1, 0, 1]), [0.6, 0.4]);
  });
});

test('a perceptron learns what no line can, and goes on from given weights', async () => {
  const frame = vectors(newSession(), [
    [[0, 0], 0],
    [[0, 1], 1],
    [[1, 0], 1],
    [[1, 1], 0],
  ]);
  const stage = new ml.MultilayerPerceptronClassifier({ layers: [2, 5, 2] });
  expect(await (await stage.fit(frame)).summary.accuracy).toBe(1);
  const begun = await stage.fit(frame, { maxIter: 3 });
  const resumed = await stage.fit(frame, { initialWeights: begun.weights });
  expect(resumed.summary.objectiveHistory[0]).toBe(begun.summary.objectiveHistory.at(-1));
  const path = folder().path('model');
  await resumed.save(path);
  expect((await ml.Model.load(path)).params).toEqual(resumed.params);
});

describe('a generalized linear model', () => {
  const poisson = new ml.GeneralizedLinearRegression({ family: 'poisson', labelCol: 'kind' });
  const on = (frame, features) => poisson.fit(frame.withColumn('features', features));

  test('passes over a constant feature, and shares a coefficient among equal ones', async () => {
    const session = newSession();
    const frame = frameOf(session);
    const [plain, padded, doubled, far] = await Promise.all(
      ['[x]', '[7, x]', '[x, x]', '[x + 1e6]'].map((features) => on(frame, features)),
    );
    const [slope] = plain.coefficients.toArray();
    expectClose(padded.coefficients.toArray(), [0, slope]);
    expectClose(await padded.summary.pValues, [NaN, ...(await plain.summary.pValues)]);
    expectClose(doubled.coefficients.toArray(), [slope / 2, slope / 2], { rel: 1e-6 });
    await expect(doubled.summary.pValues).rejects.toThrow(
      'features of column "features" are combinations of others',
    );
    expectClose((await far.summary.tValues)[0], (await plain.summary.tValues)[0], { rel: 1e-6 });
    expect(session.warnings).toEqual([]);
  });

  test('warns of classes that a feature tells apart perfectly, and of a constant label', async () => {
    for (const link of ['logit', 'probit', 'cloglog']) {
      const session = newSession();
      const frame = frameOf(session).withColumn('label', 'x > 1');
      const model = await new ml.GeneralizedLinearRegression({ family: 'binomial', link }).fit(frame);
      expectClose([model.predict([0, 0, 1]), model.predict([3, 0, 1])], [0, 1], { abs: 1e-6 });
      expect(session.warnings.pop()).toContain('it has not converged in 25 iterations');
    }
    for (const only of [0, 3]) {
      const session = newSession();
      expectClose(
        (await poisson.fit(frameOf(session).withColumn('kind', String(only)))).predict([1, 1, 1]),
        only,
        { abs: 1e-6 },
      );
      expect(session.warnings.pop()).toContain('column "kind" is constant');
    }
  });

  test('takes labels of 0 under a Gaussian log link', async () => {
    const frame = vectors(newSession(), [
      [[0], 0],
      [[0], 2],
      [[1], -1],
      [[1], 7],
    ]);
    const model = await new ml.GeneralizedLinearRegression({ link: 'log' }).fit(frame);
    expectClose([model.predict([0]), model.predict([1])], [1, 3], { rel: 1e-6 });
  });

  test('describes its tests by the names of features, and judges other rows once loaded', async () => {
    const frame = new ml.VectorAssembler({ inputCols: ['x', 'w'] }).transform(frameOf().drop('features'));
    const model = await poisson.fit(frame);
    const text = await model.summary.describe();
    expect(text).toMatch(
      new RegExp(` x\\| *${model.coefficients.get(0).toPrecision(5)}\\|.*\\n.* w\\|.*\\n\\|\\(Intercept\\)`),
    );
    expect(text).toMatch(/Residual deviance: [\d.]+ on 57 degrees of freedom\nAIC/);
    const path = folder().path('model');
    await model.save(path);
    const loaded = await ml.Model.load(path);
    expect(() => loaded.summary).toThrow('use evaluate(frame)');
    const [held, rest] = await Promise.all(
      ['held', 'NOT held'].map((part) => loaded.evaluate(frame.filter(part)).deviance),
    );
    expectClose(held + rest, await model.summary.deviance);
    await expect(loaded.evaluate(frameOf()).deviance).rejects.toThrow('where 2 are expected');
  });
});

test('a survival model is the same in any unit of time, and at its default tolerance', async () => {
  const frame = frameOf();
  const stage = new ml.AFTSurvivalRegression({ labelCol: 'time' });
  const [exact, large] = [
    await stage.fit(frame, { tol: 0 }),
    await stage.fit(frame.withColumn('time', 'time * 1e9')),
  ];
  const seconds = large
    .predictQuantiles([1, 1, 2])
    .toArray()
    .map((time) => time / 1e9);
  expectClose(seconds, exact.predictQuantiles([1, 1, 2]).toArray(), { rel: 1e-4 });
});
