import * as ml from 'freshet/ml';
import { expect, test } from 'vitest';
import { expectClose } from '../support/compare.js';
import { folder, newSession } from '../support/files.js';

const { Vector } = ml;
const LINEAR = [ml.LogisticRegression, ml.LinearSVC, ml.LinearRegression];
const labelled = (rows, session = newSession()) =>
  session.createDataFrame(rows, 'features vector, label double');
const on = (inputCol, more = {}) => ({ inputCol, outputCol: 'out', ...more });

test.each(LINEAR)('%o names the column that it cannot learn from', async (Kind) => {
  const session = newSession();
  const fit = (...rows) => new Kind().fit(labelled([[[1, 2], 0], ...rows], session));
  await expect(fit([null, 1])).rejects.toThrow(`${Kind.name}: column "features" has a null`);
  await expect(fit([[1, NaN], 1])).rejects.toThrow('column "features" has NaN in feature 1');
  await expect(fit([[1, 1e200], 1])).rejects.toThrow('column "features" has values too large');
  await expect(fit([[1], 1])).rejects.toThrow('column "features" has a vector of 1 values, where 2');
  await expect(fit([[1, 3], null])).rejects.toThrow('column "label" has a null');
  await expect(new Kind({ weightCol: 'label' }).fit(labelled([[[1], 0]], session))).rejects.toThrow(
    'every row the weight 0',
  );
  await expect(new Kind({ featuresCol: 'label' }).fit(labelled([], session))).rejects.toThrow(
    'make them with VectorAssembler',
  );
  const model = await fit([[2, 1], 1]);
  expect(() => model.predict([1, 2, 3])).toThrow('a vector of 3 values, where 2');
});

test.each(LINEAR)('%o learns one class, with a warning', async (Kind) => {
  for (const label of [0, 1]) {
    const session = newSession();
    const model = await new Kind().fit(
      labelled(
        [
          [[1], label],
          [[2], label],
        ],
        session,
      ),
    );
    expect(model.predict([1.5])).toBe(label);
    expect(session.warnings).toEqual([expect.stringContaining('column "label"')]);
    const path = folder().path('model');
    await model.save(path);
    expect((await ml.Model.load(path)).intercept).toBe(model.intercept);
  }
});

test.each(LINEAR)(
  '%o gives a constant column no weight, and a large offset costs it nothing',
  async (Kind) => {
    const session = newSession();
    const rows = [0, 0, 1, 0, 1, 1, 0, 1].map((label, x) => [[x], label]);
    const fit = (given) => new Kind({ regParam: 0.1, tol: 1e-12 }).fit(labelled(given, session));
    const plain = await fit(rows);
    const awkward = await fit(rows.map(([[x], label]) => [[0.1, x + 1e8], label]));
    expect(awkward.coefficients.get(0)).toBe(0);
    expectClose(awkward.coefficients.get(1), plain.coefficients.get(0), { rel: 1e-4 });
  },
);

test('least squares shares a weight between equal features', async () => {
  const model = await new ml.LinearRegression().fit(labelled([1, 2, 5].map((x) => [[x, x], 4 * x + 1])));
  expectClose([...model.coefficients.toArray(), model.intercept], [2, 2, 1], { abs: 1e-6 });
});

test('classes must be numbered, and suit the model', async () => {
  const three = labelled([0, 1, 2].map((label) => [[label], label]));
  await expect(new ml.LogisticRegression().fit(labelled([[[1], -1]]))).rejects.toThrow('has the label -1');
  await expect(new ml.LinearSVC().fit(three)).rejects.toThrow('column "label" has 3 classes');
  await expect(new ml.LogisticRegression({ family: 'binomial' }).fit(three)).rejects.toThrow('takes two');
  await expect(new ml.LogisticRegression({ thresholds: [1, 1] }).fit(three)).rejects.toThrow(
    'thresholds has 2',
  );
  const model = await new ml.LogisticRegression().fit(three);
  expect([0, 1, 2].map((x) => model.predict([x]))).toEqual([0, 1, 2]);
  expect(() => model.coefficients).toThrow('use coefficientMatrix');
});

test('feature stages name the column and the way out', async () => {
  const session = newSession();
  const schema = 'town string, x double, v vector';
  const known = session.createDataFrame(
    [
      ['Oslo', 0, [1]],
      ['Lima', 1, [2]],
    ],
    schema,
  );
  const run = async (stage, row) =>
    (await new ml.Pipeline([stage]).fit(known)).transform(session.createDataFrame([row], schema)).collect();
  const cases = [
    [
      new ml.StringIndexer(on('town')),
      ['Rome', 0, [1]],
      'column "town" has the unseen value "Rome"; set handleInvalid',
    ],
    [new ml.StringIndexer(on('town')), [null, 0, [1]], 'column "town" has a null'],
    [new ml.OneHotEncoder(on('x')), ['', 2, [1]], 'column "x" has the unseen index 2'],
    [
      new ml.VectorAssembler({ inputCols: ['x'] }),
      ['', null, [1]],
      'column "x" has a null; use dropna or Imputer',
    ],
    [new ml.VectorAssembler({ inputCols: ['town'] }), ['', 0, [1]], 'index it with StringIndexer'],
    [
      new ml.VectorAssembler({ inputCols: ['x'], outputCol: 'V' }),
      ['', 0, [1]],
      'the column "V" exists already',
    ],
    [new ml.VectorIndexer(on('v')), ['', 0, Vector.sparse(1, [], [])], 'column "v" has the unseen value 0'],
    [new ml.StandardScaler(on('v')), ['', 0, null], 'column "v" has a null'],
    [new ml.Bucketizer(on('x', { splits: [0, 1, 2] })), ['', 3, [1]], 'column "x" has 3, which is outside'],
    [new ml.Bucketizer(on('x', { splits: [0, 1, 2] })), ['', NaN, [1]], 'column "x" has NaN'],
    [new ml.IndexToString(on('x')), ['', 0, [1]], 'column "x" has no labels'],
  ];
  for (const [stage, row, message] of cases) await expect(run(stage, row)).rejects.toThrow(message);
  await expect(new ml.Imputer(on('x')).fit(known.withColumn('x', 'NULL::DOUBLE'))).rejects.toThrow(
    'column "x" has no values',
  );
  expect(() => new ml.SQLTransformer({ statement: 'FROM __THIS__; DROP TABLE t' })).toThrow(
    'expected one SELECT',
  );
});

test('past the memory limit, linear models spill and give the same answer, and others refuse', async () => {
  const fit = async (options) => {
    const frame = newSession({ threads: 1, ...options })
      .range(400_000)
      .selectExpr('sin(id) AS a', 'id % 7 AS b', 'CAST(sin(id) + cos(3 * id) > id % 7 / 9 AS INT) AS label');
    const stages = [
      new ml.VectorAssembler({ inputCols: ['a', 'b'] }),
      new ml.LogisticRegression({ maxIter: 3 }),
    ];
    const model = await new ml.Pipeline(stages).fit(frame);
    const line = await new ml.LinearRegression().fit(stages[0].transform(frame));
    return { frame, coefficients: [model.stages[1], line].map((one) => one.coefficients.toArray()) };
  };
  const [roomy, tight] = [await fit({}), await fit({ memoryLimit: '24MB' })];
  expectClose(tight.coefficients, roomy.coefficients);
  const quantiles = new ml.QuantileDiscretizer({ inputCols: ['a', 'b'], outputCols: ['c', 'd'] });
  await expect(quantiles.fit(tight.frame)).rejects.toThrow('fit on frame.sample');
});

test("a user's unary stage works in predict", () => {
  class Initial extends ml.UnaryTransformer {
    outputType = 'string';
    transformValue = (text) => text?.[0];
  }
  const model = new ml.PipelineModel([new Initial(on('town'))]);
  expect([{ town: 'Oslo' }, { town: null }].map((row) => model.predict(row).out)).toEqual(['O', null]);
});
