import { arraySort, col, collectList, desc, explode } from 'freshet';
import {
  ClusteringEvaluator,
  DecisionTreeClassifier,
  DecisionTreeRegressor,
  FPGrowth,
  KMeans,
  MulticlassClassificationEvaluator,
  Pipeline,
  RandomForestClassifier,
  RandomForestRegressor,
  RegressionEvaluator,
  StringIndexer,
  VectorAssembler,
} from 'freshet/ml';
import { test } from 'vitest';
import { newSession } from '../support/files.js';
import { answers, dataFile, table, withReference } from '../support/reference.js';

const SEEDS = [1, 2, 3, 4, 5];
const numbered = (frame) => frame.withColumn('n', 'row_number() OVER () - 1').cache();
const split = (frame) => [frame.filter('n % 5 != 0'), frame.filter('n % 5 = 0')];
const indexes = (names) => names.map((name) => `${name}_index`);
const assembled = (inputCols, frame) =>
  new VectorAssembler({ inputCols, outputCol: 'features' }).transform(frame);
const score = (scored, metricName, metricLabel = 0) =>
  new MulticlassClassificationEvaluator({ metricName, metricLabel }).evaluate(scored);
const byName = async (names, figure) =>
  Object.fromEntries(await Promise.all(names.map(async (name) => [name, await figure(name)])));

// Each test ends by naming the cases that other files check.
withReference("Spark's answers for trees, clusters and patterns", () => {
  test('market baskets', async () => {
    const session = newSession();
    const { check, finish } = answers('baskets');
    const mine = async (name, frame, minSupport, minConfidence) => {
      const model = await new FPGrowth({ minSupport, minConfidence }).fit(frame);
      const sets = model.freqItemsets.withColumn('items', arraySort('items'));
      const rules = model.associationRules.withColumn('antecedent', arraySort('antecedent'));
      sets.createOrReplaceTempView('sets');
      check(
        `${name}.itemsets_by_size`,
        await table(
          session.sql(
            'SELECT size(items) AS size, count(*) AS itemsets, sum(freq) AS total_freq FROM sets GROUP BY 1 ORDER BY 1',
          ),
        ),
      );
      const ranked = (rows) => table(rows.orderBy(desc('freq'), 'items').limit(15));
      check(`${name}.top_itemsets`, await ranked(sets));
      check(`${name}.top_larger_itemsets`, await ranked(sets.filter('size(items) > 1')));
      check(
        `${name}.rule_totals`,
        await table(
          rules.selectExpr(
            'count(*) AS rules',
            'count(CASE WHEN lift > 10 THEN 1 END) AS lift_over_10',
            'sum(confidence) AS confidence',
            'sum(lift) AS lift',
            'sum(support) AS support',
          ),
        ),
      );
      const byLift = rules
        .withColumn('rank', 'round(lift, 6)')
        .orderBy(desc('rank'), 'antecedent', 'consequent');
      check(`${name}.top_rules`, await table(byLift.limit(20).drop('rank')));
      return model;
    };

    const baskets = session.read
      .csv(dataFile('baskets/orders.csv.gz'))
      .join(session.read.csv(dataFile('baskets/products.csv.gz')), 'product_id')
      .withColumnRenamed('order_id', 'id')
      .groupBy('id')
      .agg(collectList('product_name').alias('items'))
      .cache();
    await mine('strict', baskets, 0.01, 0.9);
    const model = await mine('loose', baskets, 0.001, 0.4);
    const suggested = model
      .transform(baskets)
      .select('id', arraySort('prediction').alias('prediction'))
      .filter('size(prediction) > 0');
    check('loose.transform.count', await suggested.count());
    check('loose.transform.first', await table(suggested.orderBy('id').limit(10)));

    const groceries = session.read
      .text(dataFile('baskets/groceries.csv.gz'))
      .map(({ value }) => ({ items: value.split(',').map((item) => item.trim()) }));
    await mine('groceries', groceries, 0.001, 0.4);
    finish(/^(orders|products|joined|baskets)\./);
  });

  test('mushrooms', async () => {
    const { check, finish } = answers('mushrooms');
    const mushrooms = newSession().read.csv(dataFile('mushrooms/mushrooms.csv.gz'));
    const columns = (await mushrooms.columns()).slice(1);
    const parts = split(numbered(mushrooms));
    const prepared = await new Pipeline([
      ...columns.map((name) => new StringIndexer({ inputCol: name, outputCol: `${name}_index` })),
      new VectorAssembler({ inputCols: indexes(columns), outputCol: 'features' }),
      new StringIndexer({ inputCol: 'class', outputCol: 'label' }),
    ]).fit(parts[0]);
    const [train, held] = parts.map((rows) => prepared.transform(rows).cache());
    check('rows', { train: await train.count(), test: await held.count() });
    const indexers = prepared.stages.filter((stage) => stage.labels);
    check('labels', Object.fromEntries(indexers.map(({ params, labels }) => [params.inputCol, labels])));

    const tree = await new DecisionTreeClassifier({ maxDepth: 5 }).fit(train);
    check('tree.accuracy', await score(tree.transform(held), 'accuracy'));
    for (const seed of SEEDS) {
      const scored = (await new RandomForestClassifier({ numTrees: 10, seed }).fit(train)).transform(held);
      check('forest.accuracy', await score(scored, 'accuracy'));
      check('forest.f1', await score(scored, 'f1'));
    }

    const few = ['cap-surface', 'bruises', 'gill-size', 'stalk-shape', 'stalk-root', 'ring-type'];
    const habitats = (rows) =>
      assembled(indexes(few), rows.drop('features')).select('features', col('habitat_index').alias('label'));
    const model = await new DecisionTreeClassifier({ maxDepth: 3 }).fit(habitats(train));
    const scored = model.transform(habitats(held)).cache();
    const classes = [...Array(model.numClasses).keys()];
    check('habitat_tree.shape', { depth: model.depth, numNodes: model.numNodes });
    check(
      'habitat_tree.importances',
      await byName(few, (name) => model.featureImportances.get(few.indexOf(name))),
    );
    check(
      'habitat_tree.confusion',
      await table(scored.groupBy('label', 'prediction').count().orderBy('label', 'prediction')),
    );
    check(
      'habitat_tree.by_class',
      await byName(['precisionByLabel', 'recallByLabel', 'fMeasureByLabel'], (metric) =>
        Promise.all(classes.map((label) => score(scored, metric, label))),
      ),
    );
    check(
      'habitat_tree.scores',
      await byName(['accuracy', 'f1', 'weightedPrecision', 'weightedRecall'], (metric) =>
        score(scored, metric),
      ),
    );
    finish(/^(count|types|show|distinct|class_by_odor)$/);
  });

  test('plants', async () => {
    const { check, finish } = answers('plants');
    const wide = newSession()
      .read.text(dataFile('plants/plants.data.gz'))
      .map(({ value }) => ({ plant: value.split(',')[0], states: value.split(',').slice(1) }))
      .select('plant', explode('states').alias('state'))
      .groupBy('plant')
      .pivot('state')
      .count()
      .fillna(0)
      .orderBy('plant')
      .cache();
    const points = assembled((await wide.columns()).slice(1), wide)
      .select('features', 'ca', 'ny')
      .cache();
    const byRule = points.withColumn('prediction', 'int(ca > 0) + 2 * int(ny > 0)');
    check('by_rule.silhouette', await new ClusteringEvaluator().evaluate(byRule));
    for (const k of [2, 3, 5, 10, 50]) {
      for (const seed of SEEDS.slice(0, 3))
        check(`k${k}.cost`, (await new KMeans({ k, seed }).fit(points)).summary.trainingCost);
    }
    finish(/^(lines|plants|exploded|pivot)\.|by_rule\.sizes/);
  });

  test("a customer's age, from the catalogue", async () => {
    const { check, finish } = answers('catalogue');
    const numbers = ['balance', 'day', 'duration', 'campaign', 'pdays', 'previous'];
    const words = [
      'job',
      'marital',
      'education',
      'default',
      'housing',
      'loan',
      'contact',
      'month',
      'poutcome',
    ];
    const bank = numbered(newSession().read.csv(dataFile('bank/bank.csv.gz')));
    const indexer = await new StringIndexer({ inputCols: words, outputCols: indexes(words) }).fit(bank);
    const [train, held] = split(
      assembled([...numbers, ...indexes(words)], indexer.transform(bank).dropna()).cache(),
    );
    const rmse = async (regressor) => {
      const model = await regressor.fit(train, { labelCol: 'age' });
      return new RegressionEvaluator({ labelCol: 'age' }).evaluate(model.transform(held));
    };
    check('age.rmse_of_the_mean', await rmse(new DecisionTreeRegressor({ maxDepth: 0 })));
    check('DecisionTreeRegressor.rmse', await rmse(new DecisionTreeRegressor({ maxDepth: 5, seed: 1 })));
    for (const seed of SEEDS)
      check(
        'RandomForestRegressor.rmse',
        await rmse(new RandomForestRegressor({ numTrees: 20, maxDepth: 5, seed })),
      );
    finish(/^(?!age\.|DecisionTree|RandomForest)/);
  });
});
