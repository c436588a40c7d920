import * as ml from 'freshet/ml';
import { describe, expect, test } from 'vitest';
import { LEARNERS } from '../support/every-learner.js';
import { newSession } from '../support/files.js';
import { range } from '../support/jobs.js';
import { learned, overXY, SCHEMA, scoresOf } from '../support/learning.js';
import { seeded } from '../support/random.js';

const either = (random, size) => random.pick([-1, 1]) * size * (1 + random.next());

/** Each gives what sets a row apart from one with ordinary features, a random label and the weight 1. */
const INPUTS = {
  'constant features': () => ({ x: 0.47, y: 0 }),
  'a feature that is constant in each class': (_, label) => ({ x: label ? 0.47 : 0.1 }),
  'features that differ in their last digit': (random) => ({ x: 0.47 + random.int(0, 1) * 2 ** -54 }),
  'huge features': (random) => ({ x: either(random, 4e99), y: either(random, 4e99) }),
  'tiny features': (random) => ({ x: either(random, 1e-161), y: either(random, 5e-324) }),
  'features of every size': (random) => ({
    x: either(random, 10 ** random.int(-320, 99)),
    y: either(random, 10 ** random.int(-170, -150)),
  }),
  'one huge feature among tiny ones': (random) => ({
    x: either(random, random.chance(0.02) ? 1e99 : 1e-160),
  }),
  'only the class 0': () => ({ label: 0 }),
  'only the class 1': () => ({ label: 1 }),
  'weights of every size': (random) => ({ x: 0.47, w: 10 ** random.int(-320, 49) }),
  'tiny weights and features': (random) => ({ x: either(random, 1e-160), w: 5e-324 }),
  'huge weights and features': (random) => ({ x: either(random, 4e99), w: 9e49 }),
};

function rowsOf(input, count) {
  const random = seeded(7);
  return range(0, count).map((id) => {
    const label = random.int(0, 1);
    const row = { id, t: new Date(1000 * id), k: 'a', x: random.next(), y: random.next(), label, w: 1 };
    return { ...row, ...INPUTS[input](random, label) };
  });
}
const schema = `${SCHEMA}, w double`;

describe('every online learner gives finite scores', () => {
  const learners = Object.entries(LEARNERS).map(([name, learner]) => [
    name,
    learner.copy({ featuresCol: 'features', ...(name !== 'anomalies' && { weightCol: 'w' }) }),
  ]);
  const scaled = (learner) =>
    new ml.Pipeline([
      new ml.VectorAssembler({ inputCols: ['x', 'y'], outputCol: 'raw' }),
      new ml.OnlineStandardScaler({ inputCol: 'raw', outputCol: 'features' }),
      learner,
    ]);

  test.each(Object.keys(INPUTS))('for %s', async (input) => {
    const pipelines = learners.flatMap(([name, learner]) => [
      [name, overXY(learner)],
      [`scaled_${name}`, scaled(learner)],
    ]);
    const build = (e) => Object.fromEntries(pipelines.map(([name, pipeline]) => [name, e.learn(pipeline)]));
    const result = await learned(rowsOf(input, 400), build, { schema });
    // K-means has no answer until it has seeded itself, from 75 rows, and half-space trees none in their first window.
    const first = (name) => (name.endsWith('kmeans') ? 75 : name.endsWith('anomalies') ? 50 : 0);
    const finite = (name) => scoresOf(result[name].slice(first(name))).filter(Number.isFinite).length;
    expect(pipelines.filter(([name]) => finite(name) !== 400 - first(name)).map(([name]) => name)).toEqual(
      [],
    );
  });
});

test('a constant feature tells a forest nothing, so its scores follow the share of each class', async () => {
  const rows = rowsOf('constant features', 300).map((row) => ({ ...row, label: row.id % 2 }));
  const forest = new ml.AdaptiveRandomForestClassifier({ numTrees: 50 });
  const { out } = await learned(rows, (e) => e.learn(overXY(forest)), { schema });
  expect(Math.max(...scoresOf(out.slice(50)).map((score) => Math.abs((score ?? NaN) - 0.5)))).toBeLessThan(
    0.03,
  );
});

describe('every batch estimator gives finite scores, or refuses', () => {
  const weightCol = 'w';
  const estimators = [
    new ml.LogisticRegression({ weightCol, maxIter: 20 }),
    new ml.LinearSVC({ weightCol, maxIter: 20 }),
    new ml.LinearRegression({ weightCol }),
    new ml.LinearRegression({ weightCol, loss: 'huber', maxIter: 20 }),
    new ml.GeneralizedLinearRegression({ weightCol, family: 'binomial' }),
    new ml.NaiveBayes({ weightCol, modelType: 'gaussian' }),
    new ml.MultilayerPerceptronClassifier({ layers: [2, 3, 2], maxIter: 10 }),
    new ml.DecisionTreeClassifier({ weightCol }),
    new ml.RandomForestClassifier({ weightCol, numTrees: 3 }),
    new ml.RandomForestRegressor({ weightCol, numTrees: 3 }),
    new ml.GBTClassifier({ weightCol, maxIter: 3 }),
    new ml.KMeans({ weightCol }),
  ];

  test.each(Object.keys(INPUTS))('for %s', async (input) => {
    const frame = newSession().createDataFrame(rowsOf(input, 60), schema);
    const [failed, refused] = [[], []];
    for (const estimator of estimators) {
      const model = await overXY(estimator)
        .fit(frame)
        .catch((error) => void refused.push(error.message));
      if (!model) continue;
      const rows = await model.transform(frame).collect();
      const scores = rows.flatMap(({ prediction, probability }) => [
        prediction,
        ...(probability?.toArray() ?? []),
      ]);
      if (!scores.every(Number.isFinite)) failed.push(String(estimator));
    }
    expect(failed).toEqual([]);
    expect(refused).toEqual(
      input === 'tiny weights and features' ? Array(2).fill(expect.stringContaining('scale them up')) : [],
    );
  });
});
