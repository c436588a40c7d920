import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import * as ml from 'freshet/ml';
import { test } from 'vitest';
import { newSession } from '../support/files.js';
import { answers, dataFile, withReference } from '../support/reference.js';

const NUMBERS = ['age', 'balance', 'day', 'duration', 'campaign', 'pdays', 'previous'];
const WORDS = ['job', 'marital', 'education', 'default', 'housing', 'loan', 'contact', 'month', 'poutcome'];
const indexOf = (word) => `${word}_index`;

withReference("Spark's catalogue", () => {
  test('statistics and PCA', async () => {
    const { check, finish } = answers('catalogue');
    const raw = newSession().read.csv(dataFile('bank/bank.csv.gz'));
    const indexer = new ml.StringIndexer({
      inputCols: [...WORDS, 'deposit'],
      outputCols: [...WORDS.map(indexOf), 'label'],
    });
    const bank = (await indexer.fit(raw)).transform(raw).dropna().cache();
    const [numbers, indexes] = [NUMBERS, WORDS.map(indexOf)].map((inputCols) =>
      new ml.VectorAssembler({ inputCols }).transform(bank),
    );

    for (const method of ['pearson', 'spearman'])
      check(`Correlation.${method}`, (await ml.Correlation.corr(numbers, 'features', method)).toArray());
    check('ChiSquareTest', await ml.ChiSquareTest.test(indexes, 'features', 'label'));
    const reduction = await new ml.Pipeline([
      new ml.StandardScaler({ inputCol: 'features', outputCol: 'scaled' }),
      new ml.PCA({ k: 3, inputCol: 'scaled', outputCol: 'projected' }),
    ]).fit(numbers);
    const { pc, explainedVariance } = reduction.stages[1];
    check('PCA', {
      explainedVariance: explainedVariance.toArray(),
      components: pc.transpose().toArray(),
      first_rows: (await reduction.transform(numbers).take(5)).map(({ projected }) => projected.toArray()),
    });
    finish(/^(?!Correlation|ChiSquareTest|PCA)/);
  });

  test('recommending the item that a basket hides', async () => {
    const { check, finish } = answers('catalogue');
    const session = newSession();
    const text = gunzipSync(readFileSync(dataFile('baskets/groceries.csv.gz'))).toString();
    const lines = text
      .trimEnd()
      .split('\n')
      .map((line) => line.split(',').map((name) => name.trim()));
    const names = [...new Set(lines.flat())].sort();
    const baskets = lines.map((line) => line.map((name) => names.indexOf(name)));
    const hidden = baskets.flatMap((items, user) =>
      user % 5 === 0 && items.length > 1 ? { user, label: items.splice((user / 5) % items.length, 1) } : [],
    );
    const purchases = baskets.flatMap((items, user) => items.map((item) => ({ user, item, rating: 1 })));
    const ratings = session.createDataFrame(purchases);
    check('ALS.rows', { items: names.length, ratings: purchases.length, hidden: hidden.length });

    const ranking = async (bestFor) => {
      const rows = session.createDataFrame(
        hidden.map(({ user, label }) => ({
          label,
          prediction: bestFor(user).filter((item) => !baskets[user].includes(item)),
        })),
      );
      const figure = (metricName) => new ml.RankingEvaluator({ metricName, k: 10 }).evaluate(rows);
      return { recallAtK: await figure('recallAtK'), ndcgAtK: await figure('ndcgAtK') };
    };
    const popular = await ratings
      .groupBy('item')
      .count()
      .selectExpr('item', '-count AS rarity')
      .orderBy('rarity', 'item')
      .take(50);
    check('ALS.most_popular_baseline', await ranking(() => popular.map(({ item }) => item)));

    for (const seed of [1, 2, 3, 4, 5]) {
      const model = await new ml.ALS({ implicitPrefs: true, rank: 4, alpha: 5, regParam: 0.3, seed }).fit(
        ratings,
      );
      const best = await model.recommendForUserSubset(session.createDataFrame(hidden), 50).collect();
      const lists = new Map(
        best.map(({ user, recommendations }) => [user, recommendations.map(({ item }) => item)]),
      );
      for (const [metric, figure] of Object.entries(await ranking((user) => lists.get(user))))
        check(`ALS.${metric}`, figure);
    }
    finish(/^(?!ALS)/);
  });
});
