import { readFileSync } from 'node:fs';
import * as ml from 'freshet/ml';
import { describe, expect, test } from 'vitest';
import { expectClose } from '../support/compare.js';
import { conforms } from '../support/conformance.js';
import { newSession } from '../support/files.js';
import { range } from '../support/jobs.js';
import { seeded } from '../support/random.js';

const { HistGradientBoostingClassifier: Classifier, HistGradientBoostingRegressor: Regressor } = ml;
const lightGbm = JSON.parse(readFileSync(new URL('lightgbm/boosting.json', import.meta.url), 'utf8'));
const TABLE = 'a int, b double, kind string, gappy int, amount double, high int, grade int, weight double';
const inputCols = ['a', 'b', 'kind', 'gappy'];

const frameOf = (rows, schema, session = newSession()) => session.createDataFrame(rows, schema);
const table = (session = newSession()) => frameOf(lightGbm.rows, TABLE, session);
const predictionsOf = async (model, frame) =>
  (await model.transform(frame).collect()).map((row) => row.prediction);
const mean = (numbers) => numbers.reduce((sum, number) => sum + number, 0) / numbers.length;
/** One split, whose leaves take their whole steps. */
const STUMP = { maxIter: 1, maxLeaves: 2, stepSize: 1, regParam: 0, minInstancesPerNode: 1 };

describe('beside LightGBM', () => {
  test.each(Object.keys(lightGbm.cases))('%s', async (name) => {
    const { params, ...expected } = lightGbm.cases[name];
    const Kind = params.labelCol === 'amount' ? Regressor : Classifier;
    const model = await new Kind({ inputCols, contributionsCol: 'shap', ...params }).fit(table());
    const rows = await model.transform(table().limit(expected.predictions.length)).collect();
    const answerOf = ({ probability, prediction }) =>
      !probability ? prediction : probability.size === 2 ? probability.toArray()[1] : probability.toArray();
    expectClose(
      {
        predictions: rows.map(answerOf),
        contributions: expected.contributions && rows.map(({ shap }) => shap.toArray()),
        importances: model.featureImportances.toArray(),
      },
      expected,
      // It keeps gradients in single precision.
      { abs: 2e-6, rel: 0 },
    );
  });
});

describe('columns', () => {
  test('text is split by the best set of its categories, and an unseen one goes where nulls do', async () => {
    const levels = { a: 0, b: 10, c: 1, d: 11, e: 2, f: 12, g: 0, h: 1 };
    const rows = range(0, 1800).map((at) => Object.entries(levels)[at % 9] ?? [null, 11]);
    const model = await new Regressor({ inputCols: ['k'], ...STUMP }).fit(
      frameOf(rows, 'k string, label double'),
    );
    const overall = mean(rows.map(([, label]) => label));
    // The penalty of a split of many categories is 10.
    const leaf = (level, count) => overall + ((level - overall) * count) / (count + 10);
    const [low, high] = [leaf(0.8, 1000), leaf(11, 800)];
    expectClose(
      [...'abcdefgh', null, 'new'].map((k) => model.predict({ k }).prediction),
      [low, high, low, high, low, high, low, low, high, high],
    );
    expect(model.describe()).toMatch(/If \(k in \{[bdf],[bdf],[bdf]\} or missing\)/);
  });

  test('a null goes to the side that suits it, or if the fit saw none, with most of the rows', async () => {
    const fit = (rows) =>
      new Regressor({ inputCols: ['x'], ...STUMP }).fit(frameOf(rows, 'x double, label double'));
    const ofNull = async (rows) => (await fit(rows)).predict({ x: null }).prediction;
    const steps = [1, 2, 3, 4, 5].map((x) => [x, x > 3 ? 10 : 0]);
    expectClose(await ofNull([...steps, [null, 10]]), 10);
    expectClose(await ofNull([...steps, [NaN, 0]]), 0);
    expectClose(await ofNull(steps), 0);
    expectClose(await ofNull(steps.slice(2)), 10);
    const apart = await fit([
      [1, 0],
      [1, 0],
      [null, 6],
    ]);
    expectClose(
      [1e300, Infinity, null].map((x) => apart.predict({ x }).prediction),
      [0, 0, 6],
    );
    const infinite = await fit([
      [-Infinity, 3],
      [0, 9],
      [Infinity, 9],
    ]);
    expectClose(
      [-Infinity, -1e300].map((x) => infinite.predict({ x }).prediction),
      [3, 9],
    );
  });

  test('ranges hold about equal numbers of rows, and a common value leaves the bins to the others', async () => {
    const rows = [...range(0, 9000).map(() => [0, 0]), ...range(1, 1001).map((x) => [x, x])];
    const frame = frameOf(rows, 'x double, label double');
    const model = await new Regressor({ inputCols: ['x'], ...STUMP, maxLeaves: 100, maxBins: 11 }).fit(frame);
    const levels = [...new Set(await predictionsOf(model, frame))];
    expectClose(levels, [0, ...range(0, 10).map((tenth) => 100 * tenth + 50.5)], { abs: 1e-6, rel: 0 });
  });

  test('vectors and indexed columns give the model that their raw columns do', async () => {
    const params = { labelCol: 'amount', maxIter: 10 };
    const raw = await new Regressor({ inputCols, ...params }).fit(table());
    const assembled = await new ml.Pipeline([
      new ml.StringIndexer({ inputCol: 'kind', outputCol: 'index' }),
      new ml.VectorAssembler({ inputCols: ['a', 'b', 'index', 'gappy'], handleInvalid: 'keep' }),
      new Regressor(params),
    ]).fit(table());
    expectClose(await predictionsOf(assembled, table()), await predictionsOf(raw, table()));
    expect(raw.featureNames).toEqual(inputCols);
    expect(String(raw)).toContain('numTrees=10, numFeatures=4');
  });

  test('past 255 categories the rarest count as missing, with a warning', async () => {
    const session = newSession();
    const rows = range(0, 300).flatMap((k) =>
      range(0, k < 255 ? 30 : 10).map(() => [`k${k}`, k < 255 ? 0 : 1]),
    );
    const model = await new Classifier({ inputCols: ['k'] }).fit(
      frameOf(rows, 'k string, label int', session),
    );
    expect(['k0', 'k254', 'k255', 'unseen'].map((k) => model.predict({ k }).prediction)).toEqual([
      0, 0, 1, 1,
    ]);
    expect(session.warnings).toEqual([expect.stringContaining('"k" has more than 255 categories')]);
  });

  test('with its defaults it learns an interaction of two features among many', async () => {
    const random = seeded(2);
    const names = range(0, 30).map((at) => `x${at}`);
    const rows = range(0, 3000).map(() => {
      const values = names.map(() => random.next());
      return [...values, Number(values[3] > 0.4 !== values[17] > 0.6)];
    });
    const schema = [...names, 'label'].map((name) => `${name} double`).join(', ');
    const model = await new Classifier({ inputCols: names, subsamplingRate: 0.8 }).fit(
      frameOf(rows.slice(1000), schema),
    );
    const predictions = await predictionsOf(model, frameOf(rows.slice(0, 1000), schema));
    expect(mean(predictions.map((prediction, at) => Number(prediction === rows[at].at(-1))))).toBeGreaterThan(
      0.97,
    );
    const importances = model.featureImportances.toArray();
    expect(importances[3] + importances[17]).toBeGreaterThan(0.7);
  });
});

describe('losses', () => {
  test.each([
    [{ lossType: 'absolute' }, [5, 150]],
    [{ lossType: 'quantile', quantile: 0.75 }, [7, 170]],
    // The weights of a side add up to 45, and reach half of that at its seventh row.
    [{ lossType: 'absolute', weightCol: 'w' }, [7, 170]],
  ])('a leaf of %j has that quantile of its rows', async (params, expected) => {
    const rows = [4, 9, 1, 7, 2, 8, 3, 6, 5].flatMap((n) => [
      [0, n, n],
      [1, 100 + 10 * n, n],
    ]);
    const frame = frameOf(rows, 'x int, label double, w double');
    const model = await new Regressor({ inputCols: ['x'], ...STUMP, ...params }).fit(frame);
    expectClose(
      [0, 1].map((x) => model.predict({ x }).prediction),
      expected,
    );
  });

  test('quantiles 0.1 and 0.9 enclose about 80% of new rows, where the noise is small and where it is large', async () => {
    const random = seeded(4);
    const draw = (count) =>
      range(0, count).map((at) => [at % 10, 3 * (at % 10) + (1 + (at % 10)) * random.next()]);
    const [train, fresh] = [draw(8000), draw(4000)];
    const bound = async (quantile) => {
      const regressor = new Regressor({ inputCols: ['x'], lossType: 'quantile', quantile });
      const model = await regressor.fit(frameOf(train, 'x int, label double'));
      return predictionsOf(model, frameOf(fresh, 'x int, label double'));
    };
    const [low, high] = [await bound(0.1), await bound(0.9)];
    const inside = fresh.map(([, label], at) => Number(label > low[at] && label < high[at]));
    for (const isSmall of [true, false])
      expectClose(mean(inside.filter((_, at) => at % 10 < 5 === isSmall)), 0.8, { abs: 0.03, rel: 0 });
  });

  test('a row of weight 0 is left out, and the unit of the weights does not matter', async () => {
    const fit = async (frame) =>
      predictionsOf(
        await new Regressor({ inputCols, labelCol: 'amount', weightCol: 'w', maxIter: 5 }).fit(frame),
        table(),
      );
    expectClose(
      await fit(table().withColumn('w', 'if(a > 3, weight / 1e6, 0)')),
      await fit(table().filter('a > 3').withColumn('w', 'weight')),
    );
  });

  test('thresholds move the prediction, and one class is a warning', async () => {
    const session = newSession();
    const frame = frameOf(
      [
        [1, 1],
        [1, 0],
        [1, 0],
        [1, 0],
      ],
      'x int, label int',
      session,
    );
    const model = await new Classifier({ inputCols: ['x'] }).fit(frame);
    expectClose(model.predict({ x: 1 }).probability.toArray(), [0.75, 0.25]);
    expectClose(model.predict({ x: 1 }).rawPrediction.toArray(), [Math.log(3), -Math.log(3)]);
    expect(
      [model, model.copy({ thresholds: [0.8, 0.2] })].map((one) => one.predict({ x: 1 }).prediction),
    ).toEqual([0, 1]);
    const sure = await new Classifier({ inputCols: ['x'] }).fit(frame.filter('label = 1'));
    expectClose(sure.predict({ x: 1 }).probability.toArray(), [0, 1]);
    expect(session.warnings).toEqual([expect.stringContaining('has only the class 1')]);
  });
});

describe('early stopping', () => {
  const eager = { inputCols, stepSize: 0.5, minInstancesPerNode: 2, earlyStoppingRounds: 4 };

  test.each([
    ['high', 1],
    ['grade', 3],
  ])('it keeps the best round by the loss on held rows (%s)', async (labelCol, width) => {
    const rows = table().withColumn('held', 'weight > 3');
    const model = await new Classifier({ ...eager, labelCol, validationIndicatorCol: 'held' }).fit(rows);
    const losses = model.validationLosses;
    const rounds = losses.indexOf(Math.min(...losses)) + 1;
    expect([model.numTrees, losses.length]).toEqual([width * rounds, rounds + 4]);
    const evaluator = new ml.MulticlassClassificationEvaluator({ labelCol, metricName: 'logLoss' });
    expectClose(await evaluator.evaluate(model.transform(rows.filter('held'))), losses[rounds - 1]);
    const blind = await new Classifier({ ...eager, labelCol, maxIter: rounds }).fit(rows.filter('NOT held'));
    expect(await blind.transform(rows).collect()).toEqual(await model.transform(rows).collect());
  });

  test('validationFraction draws the rows by the seed', async () => {
    const losses = async (seed) =>
      (await new Regressor({ ...eager, labelCol: 'amount', validationFraction: 0.2, seed }).fit(table()))
        .validationLosses;
    expect(await losses(1)).toEqual(await losses(1));
    expect(await losses(1)).not.toEqual(await losses(2));
    expect((await losses(1)).length).toBeLessThan(50);
  });
});

/** The trees of `describe()`, as nested objects. */
function parseTrees(text) {
  const lines = text
    .trim()
    .split('\n')
    .slice(2)
    .map((line) => line.trim());
  const parse = () => {
    const line = lines.shift();
    if (line.startsWith('Predict')) return { value: Number(line.split(' ')[1]) };
    const [, name, operator, operand, missing] = /^If \((\w+) (<=|in) (\S+)( or missing)?\)$/.exec(line);
    const holds = (value) =>
      operator === 'in' ? operand.slice(1, -1).split(',').includes(value) : value <= Number(operand);
    const feature = inputCols.indexOf(name);
    const left = parse();
    lines.shift();
    return {
      feature,
      left,
      right: parse(),
      goesLeft: (row) => (row[feature] === null ? !!missing : holds(row[feature])),
    };
  };
  const trees = [];
  while (lines.shift()) trees.push(parse());
  return trees;
}

test('contributions in deep trees are the Shapley values, by brute force over all sets of features', async () => {
  const params = {
    inputCols,
    labelCol: 'amount',
    maxLeaves: 60,
    minInstancesPerNode: 1,
    maxIter: 2,
    regParam: 0,
  };
  const model = await new Regressor({ ...params, contributionsCol: 'shap' }).fit(table());
  const trees = parseTrees(model.describe());
  /** The mean output over `rows`, where the features in the bits of `known` are those of `row`. */
  const worth = (node, rows, row, known) => {
    if (!node.left) return node.value;
    const sides = [rows.filter(node.goesLeft), rows.filter((other) => !node.goesLeft(other))];
    const [left, right] = [node.left, node.right].map((child, at) => worth(child, sides[at], row, known));
    if (known & (1 << node.feature)) return node.goesLeft(row) ? left : right;
    return (left * sides[0].length + right * sides[1].length) / rows.length;
  };
  // With four features, a set of s others has the weight s! (3 - s)! / 4!.
  const weightOf = (set) => [6, 2, 2, 6][set.toString(2).replaceAll('0', '').length] / 24;
  for (const [at, { shap, prediction }] of (await model.transform(table().limit(8)).collect()).entries()) {
    const worths = range(0, 16).map((known) =>
      trees.reduce((sum, tree) => sum + worth(tree, lightGbm.rows, lightGbm.rows[at], known), 0),
    );
    const shapley = [1, 2, 4, 8].map((bit) =>
      range(0, 16)
        .filter((set) => !(set & bit))
        .reduce((sum, set) => sum + weightOf(set) * (worths[set | bit] - worths[set]), 0),
    );
    expectClose(shap.toArray(), [...shapley, prediction - worths[15] + worths[0]]);
  }
});

test('a search tunes it', async () => {
  const estimator = new Regressor({ inputCols, labelCol: 'amount' });
  const estimatorParamMaps = new ml.ParamGridBuilder().addGrid(estimator, 'maxIter', [1, 60]).build();
  const evaluator = new ml.RegressionEvaluator({ labelCol: 'amount' });
  const { bestModel } = await new ml.CrossValidator({
    estimator,
    estimatorParamMaps,
    evaluator,
    progress: false,
  }).fit(table());
  expect(bestModel.numTrees).toBe(60);
});

describe('mistakes', () => {
  test.each([
    [{ inputCols: ['knd'] }, /no column "knd" \(did you mean "kind"\?\)/],
    [{ inputCols: ['a', 'high'] }, '"high" is the label; take it out of inputCols'],
    [{ inputCols: ['a', 'A'] }, '"A" is given twice'],
    [{ inputCols: ['day'] }, 'derive a number from it'],
    [{ labelCol: 'amount' }, 'classes are numbered 0, 1, 2'],
    [{ inputCols: ['a'], labelCol: 'kind' }, 'index it with StringIndexer'],
    [{ inputCols: ['a'], labelCol: 'gappy' }, 'column "gappy" has a null'],
    [{ weightCol: 'amount' }, 'none may be below 0'],
    [{ weightCol: 'none' }, 'gives every row the weight 0'],
    [{ validationIndicatorCol: 'none' }, 'column "none" holds no row out'],
    [{ validationIndicatorCol: 'high', validationFraction: 0.1 }, 'and not both'],
    [{ thresholds: [1, 1, 1] }, 'thresholds has 3 values, and there are 2 classes'],
    [{ maxBins: 256 }, 'maxBins'],
  ])('%j', async (params, message) => {
    const rows = table().withColumn('day', "DATE '2024-01-01'").withColumn('none', '0');
    const fit = async () => new Classifier({ inputCols, labelCol: 'high', maxIter: 1, ...params }).fit(rows);
    await expect(fit()).rejects.toThrow(message);
  });

  test('a column of another kind than in the fit is refused', async () => {
    const model = await new Classifier({ inputCols, labelCol: 'high', maxIter: 1 }).fit(table());
    await expect(model.transform(table().withColumn('kind', '1')).collect()).rejects.toThrow(
      'must hold text, as it did in the fit',
    );
  });

  test('rows that do not fit in memory are refused', async () => {
    const rows = newSession({ memoryLimit: '40MB' })
      .range(1_000_000)
      .selectExpr('id AS x', 'id % 2 AS label');
    await expect(new Classifier({ inputCols: ['x'] }).fit(rows)).rejects.toThrow("the session's memoryLimit");
  });

  test('settings with no effect are warned of', async () => {
    const session = newSession();
    const params = { inputCols, labelCol: 'amount', maxIter: 1, quantile: 0.9, earlyStoppingRounds: 3 };
    await new Regressor(params).fit(table(session));
    expect(session.warnings.join()).toMatch(
      /earlyStoppingRounds has an effect only.*quantile has an effect only/,
    );
    expect(() => new ml.OneVsRest({ classifier: new Classifier() as never })).toThrow('fit it directly');
  });
});

const names = TABLE.split(', ').map((column) => column.split(' ')[0]);
const rows = lightGbm.rows.slice(0, 90).map((row, at) => ({
  ...Object.fromEntries(names.map((name, c) => [name, row[c]])),
  ...(at % 7 === 0 && { kind: null }),
}));
const random = { inputCols, maxIter: 4, minInstancesPerNode: 3, subsamplingRate: 0.8, featureFraction: 0.5 };
conforms(Classifier.name, () => new Classifier({ ...random, labelCol: 'grade', contributionsCol: 'shap' }), {
  rows,
  schema: TABLE,
});
conforms(Regressor.name, () => new Regressor({ ...random, labelCol: 'amount', lossType: 'quantile' }), {
  rows,
  schema: TABLE,
});
