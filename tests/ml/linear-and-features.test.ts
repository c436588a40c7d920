import { readFileSync } from 'node:fs';
import { Session } from 'freshet';
import * as ml from 'freshet/ml';
import { afterAll, expect, test } from 'vitest';
import { expectClose } from '../support/compare.js';
import { tuples } from '../support/files.js';

// The expected values are PySpark's. The script beside the file made them.
const spark = JSON.parse(
  readFileSync(new URL('spark/linear_and_features.json', import.meta.url), 'utf8'),
  (_, value) => (value?.number ? Number(value.number) : value),
);

const session = new Session();
afterAll(() => session.stop());
const frames = Object.fromEntries(
  ['rows', 'known', 'strange'].map((name) => [name, session.createDataFrame(spark[name], spark.schema)]),
);
const build = ([name, params]) => new ml[name](params);
const within = (tolerance) => ({ abs: tolerance, rel: tolerance });
const assembler = new ml.VectorAssembler({ inputCols: ['x', 'big', 'level', 'flag'] });
const prepared = assembler.transform(frames.rows);
const fitted = (label) => build(spark.models[label]).fit(prepared);

test.each(spark.cases.map((one) => [one.stages.at(-1)[0], JSON.stringify(one.stages.at(-1)[1]), one]))(
  '%s %s',
  async (_name, _params, { stages, on, tolerance, types, model: expected, output, splits }) => {
    const model = await new ml.Pipeline(stages.map(build)).fit(frames.rows);
    const last = model.stages.at(-1);
    for (const [name, value] of Object.entries(expected))
      expectClose(last[name].toArray?.() ?? last[name], value, within(tolerance), name);
    expect(last.params.splits).toEqual(splits ?? stages.at(-1)[1].splits);

    const scored = model.transform(frames[on]).select(Object.keys(types));
    const cell = (value) =>
      value instanceof ml.Vector ? { indices: value.indices, values: value.values } : value;
    expectClose(
      tuples(await scored.collect()).map((row) => row.map(cell)),
      output,
      within(tolerance),
    );
    expect((await scored.schema()).map(({ type }) => type)).toEqual(Object.values(types));
  },
);

test.each(spark.machines)("LinearSVC %j reaches Spark's objective", async (params, objective) => {
  const { summary } = await new ml.LinearSVC(params).fit(prepared);
  expectClose(summary.objectiveHistory.at(-1), objective, { rel: 1e-3 });
});

test('evaluators', async () => {
  const models = { two: await fitted('two'), three: await fitted('three'), y: await fitted('y') };
  for (const [name, params, figure, isLargerBetter] of spark.figures) {
    // Spark's weighted r2 changes when all weights are scaled. Ours is checked in evaluation.test.ts.
    if (params.metricName === 'r2' && params.weightCol && !params.throughOrigin) continue;
    const evaluator = build([name, params]);
    const ours = [
      await evaluator.evaluate(models[params.labelCol].transform(prepared)),
      evaluator.isLargerBetter(),
    ];
    expectClose(ours, [figure, isLargerBetter], within(1e-6), String(evaluator));
  }
});

test('training summaries', async () => {
  for (const [label, expected] of Object.entries(spark.summaries)) {
    const { summary } = await fitted(label);
    for (const [name, value] of Object.entries(expected)) {
      const ours = await summary[name];
      expectClose(ours.collect ? tuples(await ours.collect()) : ours, value, within(1e-6), name);
    }
  }
});

test('cross-validation of a whole pipeline', async () => {
  const scaler = new ml.StandardScaler({ inputCol: 'features', outputCol: 'scaled' });
  const ridge = new ml.LinearRegression({ featuresCol: 'scaled', labelCol: 'y', standardization: false });
  const { avgMetrics, stdMetrics, bestModel } = await new ml.CrossValidator({
    estimator: new ml.Pipeline([assembler, scaler, ridge]),
    estimatorParamMaps: new ml.ParamGridBuilder()
      .addGrid(scaler, 'withStd', [true, false])
      .addGrid(ridge, 'regParam', [0.1, 1, 10])
      .build(),
    evaluator: new ml.RegressionEvaluator({ labelCol: 'y' }),
    foldCol: 'fold',
  }).fit(frames.rows);
  expectClose(
    { avgMetrics, stdMetrics, coefficients: bestModel.stages.at(-1).coefficients.toArray() },
    spark.tuning,
  );
});
