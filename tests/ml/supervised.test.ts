import { readFileSync } from 'node:fs';
import { Session } from 'freshet';
import * as ml from 'freshet/ml';
import { afterAll, expect, test } from 'vitest';
import { expectClose } from '../support/compare.js';

// The expected values are PySpark's. The script beside the file made them.
const spark = JSON.parse(readFileSync(new URL('spark/supervised.json', import.meta.url), 'utf8'));
const TOLERANCE = { abs: 1e-6, rel: 1e-5 };

const warnings = [];
const session = new Session({ onWarning: (message) => warnings.push(message) });
afterAll(() => session.stop());
const names = Object.keys(spark.samples);
const samples = session.createDataFrame(
  spark.samples.x.map((_, row) => Object.fromEntries(names.map((name) => [name, spark.samples[name][row]]))),
);
const indexer = await new ml.StringIndexer({ inputCol: 'few', outputCol: 'few_index' }).fit(samples);
const indexed = indexer.transform(samples).cache();

const build = (name, params) =>
  new ml[name]({ ...params, ...(params.classifier && { classifier: build(...params.classifier) }) });
const plain = (value) => value.toArray?.() ?? value;
const title = ({ estimator, params }) =>
  `${estimator} ${JSON.stringify({ ...params, initialWeights: undefined })}`;

test.each(spark.cases.map((one) => [title(one), one]))('%s', async (_, expected) => {
  const rows = new ml.VectorAssembler({ inputCols: expected.features }).transform(indexed);
  const model = await build(expected.estimator, expected.params).fit(rows);
  // Some cases set one of these where it changes no result, in Spark or here.
  expect(warnings.splice(0).filter((text) => !/: (blockSize|smoothing) .*effect/.test(text))).toEqual([]);
  // Spark's steps are never halved, and on one case they run away.
  if (expected.summary?.deviance > expected.summary?.nullDeviance)
    return expect(await model.summary.deviance).toBeLessThan(expected.summary.nullDeviance);
  const close = (actual, value, name) => expectClose(actual, value, TOLERANCE, name);
  for (const [name, value] of Object.entries(expected.model)) close(plain(model[name]), value, name);

  const scored = model.transform(rows);
  expect((await scored.columns()).slice(names.length + 2)).toEqual(Object.keys(expected.firstRows));
  const first = await scored.limit(8).collect();
  for (const [name, values] of Object.entries(expected.firstRows))
    close(
      first.map((row) => plain(row[name])),
      values,
      name,
    );

  if (expected.losses) close(await model.evaluateEachIteration(rows), expected.losses, 'losses');
  if (expected.firstObjective) close(model.summary.objectiveHistory[0], expected.firstObjective, 'objective');
  if (!expected.summary) return;
  const { summary } = model;
  for (const [name, value] of Object.entries(expected.summary)) close(await summary[name], value, name);
  for (const [type, values] of Object.entries(expected.residuals)) {
    const residuals = await summary.residuals(type).limit(4).collect();
    close(
      residuals.map((row) => row[`${type}Residuals`]),
      values,
      type,
    );
  }
});

test.each(Object.entries(spark.params))("%s has Spark's parameters and defaults", (name, theirs) => {
  const stage = build(name, name === 'OneVsRest' ? { classifier: ['LinearSVC', {}] } : {});
  const ours = stage
    .explainParams()
    .split('\n')
    .map((line) => line.split(':')[0]);
  expect(ours).toEqual(Object.keys(theirs).sort());
  // Spark's default seed is a hash of the class's name.
  for (const param of ours.filter((one) => one !== 'seed' && one !== 'classifier'))
    expect(stage.params[param] ?? null, param).toEqual(theirs[param]);
});
