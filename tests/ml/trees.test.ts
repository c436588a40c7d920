import { readFileSync } from 'node:fs';
import * as ml from 'freshet/ml';
import {
  DecisionTreeClassifier,
  DecisionTreeRegressor,
  Pipeline,
  RandomForestClassifier,
  RandomForestRegressor,
  StringIndexer,
  Vector,
  VectorAssembler,
} from 'freshet/ml';
import { describe, expect, test } from 'vitest';
import { launch, project } from '../support/command.js';
import { expectClose } from '../support/compare.js';
import { conforms } from '../support/conformance.js';
import { folder, newSession } from '../support/files.js';
import { seeded } from '../support/random.js';

const spark = JSON.parse(readFileSync(project('tests/ml/spark/trees_and_clusters.json'), 'utf8'));
const rows = spark.samples.x.map((_, n) =>
  Object.fromEntries(Object.entries(spark.samples).map(([name, values]) => [name, values[n]])),
);
const schema =
  'x double, y double, rare double, few string, many string, w double, amount double, two double, three double';
const MIXED = ['x', 'y', 'rare', 'few_index', 'many_index'];

const prepared = (estimator, inputCols = MIXED, handleInvalid = 'error') =>
  new Pipeline([
    new StringIndexer({ inputCols: ['few', 'many'], outputCols: ['few_index', 'many_index'], handleInvalid }),
    new VectorAssembler({ inputCols, outputCol: 'features' }),
    estimator,
  ]);
const samples = (given = rows) => newSession().createDataFrame(given, schema);
const fitted = async (estimator, given = rows) =>
  (await prepared(estimator).fit(samples(given))).stages.at(-1);
/** Rows of features and a label, and perhaps a weight. */
const labelled = (tuples, session = newSession()) =>
  session.createDataFrame(
    tuples.map(([features, label, w = 1]) => ({ features, label, w })),
    'features array<double>, label double, w double',
  );
const splits = (model) => model.toDebugString.trimEnd().split('\n').slice(1);
const plain = (value) => (value instanceof Vector ? value.toArray() : value);
const words = (lines) =>
  lines.map((line) => line.split(/(-?\d[\d.E-]*)/).map((part, at) => (at % 2 ? Number(part) : part)));

test.each(spark.trees)('$estimator grows the tree that Spark grows: $params', async (expected) => {
  const estimator = new ml[expected.estimator]({ ...expected.params, leafCol: 'leaf' });
  const pipeline = await prepared(estimator, expected.features).fit(samples());
  const model = pipeline.stages.at(-1);
  expectClose(words(splits(model)), words(expected.text));
  expectClose(model.featureImportances.toArray(), expected.importances);
  const scored = await pipeline.transform(samples()).take(12);
  const added = Object.keys(scored[0]).slice(Object.keys(scored[0]).indexOf('features') + 1);
  expect(added).toEqual(Object.keys(expected.firstRows));
  for (const name of added)
    expectClose(
      scored.map((row) => plain(row[name])),
      expected.firstRows[name],
    );
  expect(scored.map((row) => model.predictLeaf(row.features))).toEqual(scored.map((row) => row.leaf));
});

const few = { rows: rows.slice(0, 60), schema };
conforms(
  'DecisionTreeClassifier',
  () => prepared(new DecisionTreeClassifier({ labelCol: 'three', leafCol: 'leaf' })),
  few,
);
conforms(
  'DecisionTreeRegressor',
  () => prepared(new DecisionTreeRegressor({ labelCol: 'amount', varianceCol: 'spread' })),
  few,
);
conforms(
  'RandomForestClassifier',
  () => prepared(new RandomForestClassifier({ labelCol: 'two', weightCol: 'w', seed: 3 })),
  few,
);
conforms(
  'RandomForestRegressor',
  () => prepared(new RandomForestRegressor({ labelCol: 'amount', leafCol: 'leaves' })),
  few,
);

describe('splits', () => {
  test('with two classes or a number, the set of categories is the best of all subsets', async () => {
    const categories = [...new Set(rows.map(({ many }) => many))];
    for (const estimator of [
      new DecisionTreeClassifier({ labelCol: 'two', pruneTree: false }),
      new DecisionTreeRegressor({ labelCol: 'amount' }),
    ]) {
      // With two classes, Gini impurity is twice the variance.
      const error = (group) => {
        const labels = group.map((row) => row[estimator.params.labelCol]);
        const mean = labels.reduce((a, b) => a + b, 0) / labels.length;
        return labels.reduce((sum, label) => sum + (label - mean) ** 2, 0);
      };
      const errorOf = (scored, isLeft) =>
        error(scored.filter(isLeft)) + error(scored.filter((row) => !isLeft(row)));
      const all = Array.from({ length: 255 }, (_, subset) =>
        errorOf(rows, ({ many }) => subset & (1 << categories.indexOf(many))),
      );
      const model = await prepared(estimator.copy({ maxDepth: 1, leafCol: 'leaf' }), ['many_index']).fit(
        samples(),
      );
      expectClose(
        errorOf(await model.transform(samples()).collect(), ({ leaf }) => leaf === 0),
        Math.min(...all),
      );
    }
  });

  test('a whole weight is that many copies of the row, and a weight of 0 is none', async () => {
    const weighted = rows.map((row, n) => ({ ...row, w: n % 4 }));
    const copied = weighted.flatMap((row) => Array(row.w).fill(row));
    for (const estimator of [
      new DecisionTreeClassifier({ labelCol: 'three' }),
      new DecisionTreeRegressor({ labelCol: 'amount' }),
    ]) {
      const tree = async (stage, given) =>
        (await prepared(stage, ['x', 'y', 'rare']).fit(samples(given))).stages.at(-1);
      expectClose(
        words(splits(await tree(estimator.copy({ weightCol: 'w' }), weighted))),
        words(splits(await tree(estimator, copied))),
      );
    }
  });

  test('a deep tree with enough bins fits every row, even beside a large mean', async () => {
    const tuples = Array.from({ length: 600 }, (_, n) => [[n - 300], 1e9 + ((n * 7) % 11) + n]);
    const model = await new DecisionTreeRegressor({ maxDepth: 30, maxBins: 600 }).fit(labelled(tuples));
    expect(tuples.map(([features]) => model.predict(features))).toEqual(tuples.map(([, label]) => label));
  });

  test('neighbouring doubles, and the largest ones, are told apart', async () => {
    for (const [low, high] of [
      [1 + 2 ** -52, 1 + 2 ** -51],
      [1e308, 1.7e308],
    ]) {
      const model = await new DecisionTreeClassifier().fit(
        labelled([
          [[low], 0],
          [[high], 1],
        ]),
      );
      expect([model.predict([low]), model.predict([high])]).toEqual([0, 1]);
    }
  });

  test('wide sparse vectors cost only the features that occur', async () => {
    const vector = (n) => Vector.sparse(2 ** 18, [n % 7, 1000 + (n % 2)], [1, -2]);
    const frame = newSession({ memoryLimit: '64MB' }).createDataFrame(
      Array.from({ length: 500 }, (_, n) => ({ features: vector(n), label: n % 2 })),
    );
    const model = await new DecisionTreeClassifier().fit(frame);
    expect(String(model.featureImportances)).toBe('(262144,[1000],[1.0])');
    expect(await model.transform(frame).filter('prediction != label').count()).toBe(0);
  });

  test('describe names features and categories', async () => {
    const given = rows.map((row) => ({ ...row, two: Number(row.few === 'b') }));
    expect((await fitted(new DecisionTreeClassifier({ labelCol: 'two' }), given)).describe()).toMatch(
      /^DecisionTreeClassificationModel\(labelCol=two\): depth=1, numNodes=3, numClasses=2, numFeatures=5\n {2}If \(few_index in \{[acd],[acd],[acd]\}\)\n {3}Predict: 0.0\n/,
    );
  });
});

describe('forests', () => {
  const rootWeights = async (params) => {
    const { trees } = await fitted(
      new RandomForestClassifier({ labelCol: 'two', maxDepth: 0, numTrees: 300, ...params }),
    );
    const weights = trees.map((tree) => tree.predictRaw([0, 0, 0, 0, 0]).values.reduce((a, b) => a + b));
    const mean = weights.reduce((a, b) => a + b) / 300;
    return { mean, variance: weights.reduce((sum, weight) => sum + (weight - mean) ** 2, 0) / 300 };
  };

  test('samples are Poisson with bootstrap, and binomial without', async () => {
    for (const [params, mean, variance] of [
      [{}, 200, 200],
      [{ subsamplingRate: 0.5 }, 100, 100],
      [{ subsamplingRate: 0.5, bootstrap: false }, 100, 50],
    ]) {
      const found = await rootWeights(params);
      expectClose(found.mean, mean, { rel: 0.02 });
      expectClose(found.variance, variance, { rel: 0.25 });
    }
  });

  test.each([
    ['all', 26],
    ['auto', 6],
    ['sqrt', 6],
    ['log2', 5],
    ['onethird', 9],
    ['1', 1],
    ['1.0', 26],
    [7, 7],
    [0.1, 3],
    [99, 26],
  ])('featureSubsetStrategy %j gives a node %i of 26 features', async (featureSubsetStrategy, count) => {
    // Only one feature varies, so a tree splits only if its root draws that one.
    const frame = labelled([0, 1].map((label) => [[...Array(25).fill(1), label], label]));
    const { totalNumNodes } = await new RandomForestClassifier({
      featureSubsetStrategy,
      numTrees: 5200,
      bootstrap: false,
    }).fit(frame);
    const splitTrees = (totalNumNodes - 5200) / 2;
    expect(Math.round((26 * splitTrees) / 5200)).toBe(count);
  });

  test('a forest is the mean of its trees, and another seed gives another', async () => {
    const estimator = new RandomForestRegressor({ labelCol: 'amount', numTrees: 7 });
    const model = await fitted(estimator);
    const features = [0.5, 7, 0, 1, 3];
    expectClose(
      model.predict(features),
      model.trees.reduce((sum, tree) => sum + tree.predict(features), 0) / 7,
    );
    expect(model.totalNumNodes).toBe(model.trees.reduce((sum, tree) => sum + tree.numNodes, 0));
    expect(model.treeWeights).toEqual(Array(7).fill(1));
    expect(splits(await fitted(estimator.copy({ seed: 1 })))).not.toEqual(splits(model));
  });

  test("a classifier's summary judges the rows that it was fitted on", async () => {
    const model = await fitted(new RandomForestClassifier({ labelCol: 'two', maxDepth: 2 }));
    const right = await model.summary.predictions.filter('prediction = two').count();
    expect(right).toBeGreaterThan(140);
    expectClose(await model.summary.accuracy, right / 200);
  });

  test('a sample that comes out empty still gives a tree', async () => {
    const model = await new RandomForestRegressor({ subsamplingRate: 0.01 }).fit(labelled([[[1], 5]]));
    expect(model.predict([1])).toBe(5);
  });

  test('worker threads grow the same forest as one thread', async () => {
    const script = folder().write(
      'forest.mjs',
      `
      import { createHash } from 'node:crypto';
      import { Session } from '${project('dist/index.js')}';
      import { RandomForestClassifier } from '${project('dist/ml/index.js')}';
      for (const threads of [1, 3]) {
        const frame = new Session({ threads }).range(30000)
          .selectExpr('[sin(id), cos(id * 3), id % 17] AS features', 'int(sin(id) + cos(id * 7) > 0) AS label');
        const model = await new RandomForestClassifier({ numTrees: 60, maxDepth: 8 }).fit(frame);
        console.log(model.numTrees, createHash('sha1').update(model.toDebugString).digest('hex'));
      }`,
    );
    const { stdout, stderr } = await launch(process.execPath, [script]).ended;
    expect(stderr).toBe('');
    expect(stdout).toMatch(/^(60 \w{40}\n)\1$/);
  });
});

describe.each([DecisionTreeClassifier, DecisionTreeRegressor, RandomForestClassifier, RandomForestRegressor])(
  'awkward input to $name',
  (Estimator) => {
    const fit = (tuples, params = {}) => new Estimator(params).fit(labelled(tuples));

    test('one class, or only constant features, gives one leaf', async () => {
      for (const label of [0, 1]) {
        const model = await fit([
          [[1], label],
          [[2], label],
          [[3], label],
        ]);
        expect([model.predict([9]), model.featureImportances.toArray()]).toEqual([label, [0]]);
      }
      const constant = await fit([
        [[4, 0], 0],
        [[4, 0], 1],
        [[4, 0], 1],
      ]);
      expect(constant.toDebugString).not.toContain('If');
    });

    test('a constant feature has no importance', async () => {
      const model = await fit(Array.from({ length: 40 }, (_, n) => [[4, n], Number(n > 20)]));
      expectClose(model.featureImportances.toArray(), [0, 1]);
    });

    test('nulls, NaN, bad weights and no rows are refused by column', async () => {
      await expect(fit([[null, 1]])).rejects.toThrow(`${Estimator.name}: column "features" has a null`);
      await expect(fit([[[1, NaN], 1]])).rejects.toThrow('column "features" has NaN in feature 1');
      await expect(fit([[[1], null]])).rejects.toThrow('column "label" has a null');
      await expect(fit([[[1], NaN]])).rejects.toThrow('column "label" has NaN');
      await expect(fit([[[1], 1e200]])).rejects.toThrow('column "label" has');
      await expect(fit([[[1], 1, -1]], { weightCol: 'w' })).rejects.toThrow('column "w" has the weight -1');
      await expect(fit([])).rejects.toThrow('column "features" has no rows');
      const model = await fit([
        [[1], 0],
        [[2], 1],
      ]);
      expect(() => model.predict([NaN])).toThrow('column "features" has NaN');
      expect(() => model.predict([1, 2])).toThrow('a vector of 2 values, where 1 are expected');
    });

    test('more categories than bins is refused, with the way out', async () => {
      await expect(fitted(new Estimator({ labelCol: 'two', maxBins: 4 }))).rejects.toThrow(
        'feature "many_index" of column "features" has 8 categories, and maxBins is 4; raise maxBins to 8',
      );
    });

    test('a category that no training row had takes the Else branch', async () => {
      const given = rows.map((row) => ({ ...row, two: Number(row.few === 'b') }));
      const pipeline = await prepared(new Estimator({ labelCol: 'two' }), ['few_index'], 'keep').fit(
        samples(given),
      );
      expect(
        ['a', 'b', 'new'].map((value) => pipeline.predict({ few: value, many: 'k' }).prediction),
      ).toEqual([0, 1, 1]);
      expect([-1, 0.5, 99].map((value) => pipeline.stages.at(-1).predict([value]))).toEqual([1, 1, 1]);
    });

    test('rows past the memory limit are refused, with the way out', async () => {
      const frame = newSession({ memoryLimit: '32MB' })
        .range(400_000)
        .selectExpr('[id, id % 5] AS features', 'id % 2 AS label');
      await expect(new Estimator().fit(frame)).rejects.toThrow(/memoryLimit.*sample.*online learner/);
    });
  },
);

test('bins that would pass the memory limit are refused', async () => {
  const { int } = seeded(1);
  const wide = Array.from({ length: 5000 }, (_, n) => ({
    features: Vector.sparse(5000, [int(0, 4999)], [1]),
    label: n % 2,
  }));
  await expect(
    new DecisionTreeClassifier().fit(newSession({ memoryLimit: '32MB' }).createDataFrame(wide)),
  ).rejects.toThrow(/the bins of column "features" need \d+ MB/);
});

test('bad parameters are refused by name', async () => {
  expect(() => new DecisionTreeClassifier({ maxDepth: 31 })).toThrow('DecisionTreeClassifier: maxDepth');
  expect(() => new DecisionTreeRegressor({ impurity: 'gini' })).toThrow('impurity');
  for (const featureSubsetStrategy of ['half', 0, 1.5, 'toString'])
    expect(() => new RandomForestClassifier({ featureSubsetStrategy })).toThrow(
      'featureSubsetStrategy: expected auto',
    );
  await expect(fitted(new DecisionTreeClassifier({ labelCol: 'three', thresholds: [1, 1] }))).rejects.toThrow(
    'thresholds has 2 values, and there are 3 classes',
  );
  await expect(fitted(new DecisionTreeClassifier({ labelCol: 'amount' }))).rejects.toThrow(
    'column "amount" has the label',
  );
});
