import { readFileSync } from 'node:fs';
import { Session } from 'freshet';
import * as ml from 'freshet/ml';
import { afterAll, expect, test } from 'vitest';
import { expectClose } from '../support/compare.js';

// The expected values are PySpark's. The script beside the file made them.
const text = readFileSync(new URL('spark/text_stats_and_als.json', import.meta.url), 'utf8');
const spark = JSON.parse(text, (_, value) => (value?.number ? Number(value.number) : value));

const session = new Session({ onWarning() {} });
afterAll(() => session.stop());
const frame = session.createDataFrame(spark.rows, spark.schema);
const fit = (stages) => new ml.Pipeline(stages.map(([name, params]) => new ml[name](params))).fit(frame);
const typesOf = async (rows) => (await rows.schema()).map(({ name, type }) => [name, type]);
const plain = (value) => value.toArray?.() ?? value;
const plainFields = (object) =>
  Object.fromEntries(Object.entries(object).map(([name, value]) => [name, plain(value)]));
const withForm = (value) =>
  value instanceof ml.Vector ? { indices: value.indices, values: value.values } : value;

test.each(spark.cases.map((one) => [...one.stages.at(-1), one]))('%s %j', async (name, _params, expected) => {
  const tolerance = name === 'PCA' ? { abs: 1e-6 } : undefined;
  const model = await fit(expected.stages);
  for (const [property, value] of Object.entries(expected.model))
    expectClose(plain(model.stages.at(-1)[property]), value, tolerance, property);
  const scored = model.transform(frame.limit(spark.shown)).select(Object.keys(expected.types));
  expectClose(
    (await scored.collect()).map((row) => Object.values(row).map(withForm)),
    expected.output,
    tolerance,
  );
  expect(await typesOf(scored)).toEqual(Object.entries(expected.types));
});

test.each(spark.statistics)('statistics of the vectors of $stages', async (expected) => {
  const rows = (await fit(expected.stages)).transform(frame);
  for (const method of ['pearson', 'spearman'])
    expectClose(
      plain(await ml.Correlation.corr(rows, 'features', method)),
      expected[method],
      { abs: 1e-8 },
      method,
    );
  expectClose(await ml.ChiSquareTest.test(rows, 'features', 'kind'), expected.chiSquare);

  expectClose(plainFields(await ml.Summarizer.of(rows)), expected.summary);
  expectClose(plainFields(await ml.Summarizer.of(rows, 'features', { weightCol: 'w' })), expected.weighted);
  const metrics = Object.keys(expected.summary);
  const singly = await rows.agg(...metrics.map((name) => ml.Summarizer[name]('features').as(name))).first();
  expectClose(plainFields(singly), expected.summary);
  const summary = ml.Summarizer.metrics(...metrics).summary('features', 'w');
  const groups = await rows.groupBy('kind').agg(summary.as('all')).orderBy('kind').collect();
  expectClose(
    groups.map(({ all }) => plainFields(all)),
    expected.byKind,
  );
});

test.each(['double', 'int', 'string'])('RankingEvaluator, on lists of type %s', async (type) => {
  const rows = session.createDataFrame(spark.rankings, `prediction array<${type}>, label array<${type}>`);
  for (const [params, figure] of spark.figures)
    expectClose(
      await new ml.RankingEvaluator(params).evaluate(rows),
      figure,
      undefined,
      JSON.stringify(params),
    );
});

test.each(spark.factorisations.map((one) => [one.params, one]))('ALS %j', async (params, expected) => {
  const model = await new ml.ALS(params).fit(
    session.createDataFrame(spark.ratings, 'user int, item int, rating double'),
  );
  const pairs = session.sql(
    'SELECT (10 * u)::INT AS "user", i::INT AS item FROM range(10) a(u), range(6) b(i)',
  );
  const scored = model.transform(pairs).orderBy('user', 'item');
  const [forUsers, forItems] = [model.recommendForAllUsers(2), model.recommendForAllItems(2)];
  expectClose(
    (await scored.collect()).map(({ prediction }) => prediction),
    expected.predictions,
    { abs: 1e-4 },
  );
  expectClose(await forUsers.collect(), expected.forUsers, { abs: 1e-4 });
  expectClose(await forItems.collect(), expected.forItems, { abs: 1e-4 });
  expect(await Promise.all([scored, forUsers, forItems, model.userFactors].map(typesOf))).toEqual(
    expected.types,
  );
});
