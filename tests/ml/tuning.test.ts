import * as ml from 'freshet/ml';
import { expect, test } from 'vitest';
import { launch, project } from '../support/command.js';
import { expectClose } from '../support/compare.js';
import { newSession } from '../support/files.js';

const ids = async (frame) => (await frame.collect()).map(({ id }) => id);

/** An estimator and an evaluator that note the rows which they are given. The figure is the estimator's `score`. */
function spies() {
  const [fits, judged] = [[], []];
  class Marked extends ml.Model {
    transform(frame) {
      return frame.withColumn('score', String(this.params.score));
    }
  }
  class Spy extends ml.Estimator {
    async fit(frame) {
      fits.push({ name: this.params.name, ids: await ids(frame) });
      return new Marked(this.params, null);
    }
  }
  class Judge extends ml.Evaluator {
    async evaluate(frame) {
      judged.push(await ids(frame));
      return (await frame.first()).score;
    }
  }
  return { fits, judged, spy: (name) => new Spy({ name, score: 0 }), evaluator: new Judge() };
}

test('each fold fits a shared stage once, never on the rows that judge it', async () => {
  const { fits, judged, spy, evaluator } = spies();
  const [first, last] = [spy('first'), spy('last')];
  const frame = newSession().range(60);
  const tuned = await new ml.CrossValidator({
    estimator: new ml.Pipeline([first, last]),
    estimatorParamMaps: new ml.ParamGridBuilder().addGrid(last, 'score', [1, 3, 2]).build(),
    evaluator,
    collectSubModels: true,
  }).fit(frame);

  const all = await ids(frame);
  const sorted = (list) => list.toSorted((a, b) => a - b);
  const fold = ['first', 'last', 'last', 'last'];
  expect(fits.map(({ name }) => name)).toEqual([...fold, ...fold, ...fold, 'first', 'last']);
  fits.slice(0, 12).forEach((fit, at) => expect(sorted([...fit.ids, ...judged[3 * (at >> 2)]])).toEqual(all));
  expect(sorted([judged[0], judged[3], judged[6]].flat())).toEqual(all);
  expect(fits.at(-1).ids).toEqual(all);
  expect([tuned.avgMetrics, tuned.bestParams, tuned.subModels.flat().length]).toEqual([
    [1, 3, 2],
    { score: 3 },
    9,
  ]);
  expect(String(tuned).split('\n').slice(2, 6)).toEqual([
    '|score| metric|std|',
    '+-----+-------+---+',
    '|    3|3.00000|0.0|',
    '|    2|2.00000|0.0|',
  ]);
});

test('a split in time learns only from the past, less the gap', async () => {
  const { fits, judged, spy, evaluator } = spies();
  const frame = newSession().range(11, -1, -1).withColumn('day', "DATE '2024-01-01' + CAST(id // 2 AS INT)");
  await new ml.TimeSeriesSplit({
    estimator: spy('only'),
    evaluator,
    timeCol: 'day',
    numSplits: 2,
    gap: '1 day',
  }).fit(frame);
  expect(fits.slice(0, 2).map((fit) => fit.ids)).toEqual([
    [1, 0],
    [5, 4, 3, 2, 1, 0],
  ]);
  expect(judged).toEqual([
    [7, 6, 5, 4],
    [11, 10, 9, 8],
  ]);
});

test('a holdout has its share of the rows, and follows its seed', async () => {
  const { judged, spy, evaluator } = spies();
  const frame = newSession().range(2000);
  for (const seed of [1, 1, 2])
    await new ml.TrainValidationSplit({ estimator: spy('only'), evaluator, trainRatio: 0.9, seed }).fit(
      frame,
    );
  expectClose(judged[0].length, 200, { abs: 45 });
  expect(judged[1]).toEqual(judged[0]);
  expect(judged[2]).not.toEqual(judged[0]);
});

test('a search that cannot work is refused', async () => {
  const [lr, other] = [new ml.LogisticRegression(), new ml.LogisticRegression()];
  const grid = (...args) => new ml.ParamGridBuilder().addGrid(...args).build();
  const search = (more) =>
    new ml.CrossValidator({ estimator: lr, evaluator: new ml.RegressionEvaluator(), ...more });
  expect(() => grid(lr, 'regParm', [1])).toThrow('did you mean "regParam"');
  expect(() => grid(lr, 'regParam', [-1])).toThrow('LogisticRegression: regParam');
  expect(() => search({ estimatorParamMaps: grid(other, 'regParam', [1]) })).toThrow('not in the estimator');
  await expect(search({ foldCol: 'id' }).fit(newSession().range(5))).rejects.toThrow(
    'column "id" has the fold 3',
  );
  await expect(search({ foldCol: 'id' }).fit(newSession().range(1))).rejects.toThrow(
    'split 0 has no rows to learn from',
  );
});

test('warm starts give what separate fits give, and are not used to outrun maxIter', async () => {
  const frame = newSession()
    .range(300)
    .selectExpr(
      '[sin(id), sin(id) + cos(id) / 5] AS features',
      'sin(id) + cos(7 * id) > 0 AS label',
      'id % 3 AS fold',
    );
  for (const maxIter of [1, 100]) {
    const estimator = new ml.LogisticRegression({ maxIter, tol: 1e-10 });
    const penalties = [0.001, 0.1, 0.01];
    const { subModels } = await new ml.CrossValidator({
      estimator,
      estimatorParamMaps: new ml.ParamGridBuilder().addGrid(estimator, 'regParam', penalties).build(),
      evaluator: new ml.BinaryClassificationEvaluator(),
      foldCol: 'fold',
      collectSubModels: true,
    }).fit(frame);
    for (const [at, regParam] of penalties.entries()) {
      const alone = await estimator.fit(frame.filter('fold > 0'), { regParam });
      expectClose(subModels[0][at].coefficients.toArray(), alone.coefficients.toArray(), { abs: 1e-5 });
    }
  }
});

test('the built package gives the same figures on any number of threads, shows progress, and lets a script end', async () => {
  const program = `
    import { Session } from ${JSON.stringify(project('dist/index.js'))};
    import * as ml from ${JSON.stringify(project('dist/ml/index.js'))};
    let workers = 0;
    process.on('worker', () => workers++);
    const frame = new Session().range(60000).selectExpr('[sin(id), cos(id), id % 5] AS features', 'sin(id) + cos(7 * id) > 0 AS label');
    const estimator = new ml.LogisticRegression();
    const estimatorParamMaps = new ml.ParamGridBuilder().addGrid(estimator, 'regParam', Array.from({ length: 12 }, (_, at) => at / 50)).build();
    for (const parallelism of [1, 2]) {
      const evaluator = new ml.MulticlassClassificationEvaluator({ metricName: 'logLoss' });
      const { avgMetrics } = await new ml.CrossValidator({ estimator, estimatorParamMaps, evaluator, parallelism, progress: true }).fit(frame);
      console.log(JSON.stringify({ avgMetrics, workers }));
    }`;
  const { code, stdout, stderr } = await launch(process.execPath, ['--input-type=module', '--eval', program])
    .ended;
  expect([code, stderr]).toEqual([0, expect.stringMatching(/CrossValidator \[.*\] \d+\/37 fits/)]);
  const [one, two] = stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect([one.workers, two.workers > 0]).toEqual([0, true]);
  expect(two.avgMetrics).toEqual(one.avgMetrics);
});
