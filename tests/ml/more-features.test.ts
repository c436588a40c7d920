import { readFileSync } from 'node:fs';
import * as ml from 'freshet/ml';
import { expect, test } from 'vitest';
import { expectClose } from '../support/compare.js';
import { newSession } from '../support/files.js';

const spark = JSON.parse(readFileSync(new URL('spark/more_features.json', import.meta.url), 'utf8'));
const plain = (value) => (value instanceof ml.Vector ? [...value.toArray()] : value);
const frameOf = (rows = spark.rows, schema = spark.schema) => newSession().createDataFrame(rows, schema);

test.each(spark.cases.map((own) => [JSON.stringify(own.stages.at(-1)), own]))(
  '%s gives what Spark does',
  async (_, { stages, facts, out }) => {
    const pipeline = new ml.Pipeline(stages.map(([name, params]) => new ml[name](params)));
    const model = await pipeline.fit(frameOf(spark.rows.slice(0, spark.fitted)));
    expectClose(
      (await model.transform(frameOf()).collect()).map((row) => plain(row.out)),
      out,
    );
    for (const [name, value] of Object.entries(facts)) expectClose(plain(model.stages.at(-1)[name]), value);
  },
);

test('RobustScaler leaves NaN out of its quantiles, and keeps it', async () => {
  const frame = frameOf(
    [1, 2, NaN, 3, 5].map((x) => [[x]]),
    'v array<double>',
  );
  const model = await new ml.RobustScaler({ inputCol: 'v', outputCol: 'out', withCentering: true }).fit(
    frame,
  );
  expect((await model.transform(frame).collect()).flatMap(({ out }) => plain(out))).toEqual([
    -0.5,
    0,
    NaN,
    0.5,
    1.5,
  ]);
});

test('a first category counts in a sparse vector too', async () => {
  const pipeline = new ml.Pipeline([
    new ml.StringIndexer({ inputCol: 'k', outputCol: 'index' }),
    new ml.VectorAssembler({ inputCols: ['zero', 'index', 'none', 'nought'], outputCol: 'v' }),
    new ml.Interaction({ inputCols: ['v', 'x'], outputCol: 'out' }),
  ]);
  const frame = frameOf(
    [
      ['a', 2],
      ['b', 3],
    ],
    'k string, x double',
  ).selectExpr('*', '0 AS zero', '0 AS none', '0 AS nought');
  expect((await (await pipeline.fit(frame)).transform(frame).collect()).map(({ out }) => plain(out))).toEqual(
    [
      [0, 2, 0, 0, 0],
      [0, 0, 3, 0, 0],
    ],
  );
});

test('products are named, so that a slicer can choose them', async () => {
  const pipeline = new ml.Pipeline([
    new ml.StringIndexer({ inputCol: 'k', outputCol: 'index' }),
    new ml.Interaction({ inputCols: ['index', 'far'], outputCol: 'products' }),
    new ml.VectorSlicer({ inputCol: 'products', outputCol: 'out', names: ['index_b:far'] }),
  ]);
  const rows = await (await pipeline.fit(frameOf())).transform(frameOf()).collect();
  expect(rows.map(({ out }) => plain(out))).toEqual(rows.map(({ k, far }) => [k === 'b' ? far : 0]));
});

const vector = new ml.VectorAssembler({ inputCols: ['x', 'far'], outputCol: 'v' });
const V = { inputCol: 'v', outputCol: 'out' };
test.each([
  [() => new ml.VectorSlicer(V), 'give indices or names'],
  [() => new ml.VectorSlicer({ ...V, indices: [2] }), 'has 2 features, so none has the index 2'],
  [() => new ml.VectorSlicer({ ...V, names: ['fat'] }), 'did you mean "far"'],
  [() => new ml.VectorSlicer({ ...V, indices: [0], names: ['x'] }), 'feature 0 is chosen twice'],
  [() => new ml.RobustScaler({ ...V, lower: 0.8 }), 'lower must be below upper'],
  [() => new ml.Interaction({ inputCols: ['kind', 'v'], outputCol: 'out' }), '"kind" has a null'],
  [
    () => new ml.TargetEncoder({ inputCol: 'kind', outputCol: 'out' }),
    "has 7, which the fit did not see; set handleInvalid to 'keep'",
  ],
  [() => new ml.TargetEncoder({ inputCol: 'x', outputCol: 'out' }), 'cast it to text'],
  [
    () => new ml.TargetEncoder({ inputCol: 'k', outputCol: 'out', labelCol: 'y' }),
    "set targetType to 'continuous'",
  ],
  [() => new ml.IsotonicRegression({ featuresCol: 'v', featureIndex: 2 }), 'none has the featureIndex 2'],
  [() => new ml.IsotonicRegression({ featuresCol: 'kind' }), '"kind" has a null'],
])('mistake %# is explained', async (make, message) => {
  const attempt = async () => {
    const model = await new ml.Pipeline([vector, make()]).fit(frameOf(spark.rows.slice(0, spark.fitted)));
    await model.transform(frameOf()).collect();
  };
  await expect(attempt()).rejects.toThrow(message);
});
