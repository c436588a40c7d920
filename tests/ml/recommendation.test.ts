import * as ml from 'freshet/ml';
import { expect, test } from 'vitest';
import { launch, project } from '../support/command.js';
import { expectClose, expectSameRows } from '../support/compare.js';
import { drive } from '../support/driver.js';
import { folder, newSession } from '../support/files.js';

/** Ratings of rank 2, with a fifth of the pairs left out. */
const RATINGS = `SELECT 'u' || u AS "user", i AS item, (u % 3) * (i % 4) + (u % 5 - 2) * (i % 3 - 1) AS rating, hash(u, i) % 5 = 0 AS hidden
  FROM range(40) a(u), range(30) b(i) ORDER BY u, i`;

async function fitted(params) {
  const session = newSession();
  const ratings = session.sql(RATINGS).cache();
  return {
    session,
    ratings,
    model: await new ml.ALS({ rank: 2, ...params }).fit(ratings.filter('NOT hidden')),
  };
}

test('it recovers hidden ratings, and a search finds their rank', async () => {
  const { ratings, model } = await fitted({ regParam: 0, maxIter: 30 });
  const evaluator = new ml.RegressionEvaluator({ labelCol: 'rating' });
  expect(await evaluator.evaluate(model.transform(ratings.filter('hidden')))).toBeLessThan(1e-3);
  const estimator = new ml.ALS({ regParam: 0.01, coldStartStrategy: 'drop' });
  const estimatorParamMaps = new ml.ParamGridBuilder().addGrid(estimator, 'rank', [1, 2]).build();
  expect(
    (await new ml.CrossValidator({ estimator, estimatorParamMaps, evaluator }).fit(ratings)).bestModel.rank,
  ).toBe(2);
});

test('an unknown or null id predicts NaN, or drops its row', async () => {
  const { session, model } = await fitted();
  const rows = session.createDataFrame(
    [
      ['u1', 1],
      ['new', 1],
      ['u1', 99],
      [null, 1],
    ],
    'user string, item double',
  );
  const predictions = async (own) =>
    (await own.transform(rows).collect()).map(({ prediction }) => prediction);
  const { prediction } = model.predict({ user: 'u1', item: 1 });
  expect(await predictions(model)).toEqual([prediction, NaN, NaN, NaN]);
  expect(await predictions(model.copy({ coldStartStrategy: 'drop' }))).toEqual([prediction]);
  expect(() => model.predict({ user: 1, item: 1 })).toThrow(
    'column "user" is of type bigint, and the model\'s ids are of type string',
  );
});

test('recommendations are the top of all predictions, in batch, in a stream and after loading', async () => {
  const { session, ratings, model } = await fitted({ implicitPrefs: true, rank: 3 });
  const top = (most) =>
    model
      .transform(ratings)
      .groupBy('user')
      .agg(
        `list({item: item, rating: prediction} ORDER BY prediction DESC, item)[:${most}] AS recommendations`,
      );
  expectSameRows(await model.recommendForAllUsers(4).collect(), await top(4).collect());
  expectSameRows(await model.recommendForAllUsers(1000).collect(), await top(30).collect());

  const [some, expected] = [
    ['u3', 'new', 'u3'].map((user) => ({ user })),
    await top(2).filter(`"user" = 'u3'`).collect(),
  ];
  expectClose(await model.recommendForUserSubset(session.createDataFrame(some), 2).collect(), expected);
  const driver = await drive({
    sources: { e: { from: 'unused', schema: 'user string' } },
    build: ({ e }) => ({ out: model.recommendForUserSubset(e, 2) }),
  });
  await driver.send('e', some);
  expectClose(driver.read('out'), expected);

  const path = folder().path('model');
  await model.save(path);
  const loaded = (await ml.ALSModel.load(path)).withSession(session);
  expectSameRows(
    await loaded.recommendForItemSubset(ratings, 3).collect(),
    await model.recommendForAllItems(3).collect(),
  );
  expect(() => model.recommendForAllUsers(0)).toThrow('the number of recommendations');
});

test('awkward ratings', async () => {
  const session = newSession();
  const fit = (rows, params, schema = 'user double, item int, rating double') =>
    new ml.ALS(params).fit(session.createDataFrame(rows, schema));
  await expect(fit([[null, 1, 1]])).rejects.toThrow('ALS: column "user" has a null');
  await expect(fit([[1.5, 1, 1]])).rejects.toThrow('column "user" has 1.5');
  await expect(fit([[1, 1, NaN]])).rejects.toThrow('column "rating" has NaN');
  await expect(fit([[1, 1, 1e200]])).rejects.toThrow('column "rating" has ratings too large');
  // With no penalty and one rating, the systems are singular.
  expectClose((await fit([[1, 1, 4]], { regParam: 0 })).predict({ user: 1, item: 1 }).prediction, 4, {
    abs: 1e-5,
  });
  const big = 2n ** 60n;
  const model = await fit(
    [
      [big, 1],
      [big + 1n, 2],
    ],
    { ratingCol: '', implicitPrefs: true, nonnegative: true },
    'user bigint, item int',
  );
  expect(
    (await model.recommendForAllItems(1).collect()).map(({ recommendations }) => recommendations[0].user),
  ).toEqual([big, big + 1n]);
  expect(
    Math.min(...(await model.itemFactors.collect()).flatMap(({ features }) => features)),
  ).toBeGreaterThanOrEqual(0);
});

test('threads change neither ALS nor PCA', async () => {
  const program = `import { Session } from 'freshet'; import { ALS, PCA } from 'freshet/ml'; import { isDeepStrictEqual } from 'node:util';
    const fit = (threads) => new ALS({ rank: 12, maxIter: 20 }).fit(new Session({ threads }).range(1e5).selectExpr('id % 997 AS user', 'id % 301 AS item', 'id % 5 AS rating'));
    const reduce = (threads) => new PCA({ inputCol: 'v', outputCol: 'out', k: 2 }).fit(new Session({ threads }).range(4e4).selectExpr('list_transform(range(40), i -> sin(id * i)) AS v'));
    for (const one of [fit, reduce]) console.log(isDeepStrictEqual((await one(1)).state, (await one(2)).state));`;
  const { stdout, stderr } = await launch(process.execPath, ['--input-type=module', '-e', program], {
    cwd: project(''),
  }).ended;
  expect([stdout, stderr]).toEqual(['true\ntrue\n', '']);
});

test('RankingEvaluator names what it cannot use', async () => {
  const session = newSession();
  const evaluate = (items) => new ml.RankingEvaluator().evaluate(session.sql(`SELECT ${items}`));
  await expect(evaluate("[1] AS prediction, ['1'] AS label")).rejects.toThrow('cast one');
  await expect(evaluate('[1] AS prediction, NULL::INT[] AS label')).rejects.toThrow(
    'column "label" has a null',
  );
  await expect(evaluate('[1] AS prediction, [1] AS label WHERE false')).rejects.toThrow('no rows');
});
