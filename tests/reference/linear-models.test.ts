import { col, pow } from 'freshet';
import {
  BinaryClassificationEvaluator,
  CrossValidator,
  LinearRegression,
  LinearSVC,
  LogisticRegression,
  MulticlassClassificationEvaluator,
  OneHotEncoder,
  ParamGridBuilder,
  Pipeline,
  RegressionEvaluator,
  StringIndexer,
  VectorAssembler,
} from 'freshet/ml';
import { expect, test } from 'vitest';
import { newSession, printed } from '../support/files.js';
import { trainAndScore } from '../support/flights-2015.js';
import { answers, dataFile, table, withReference } from '../support/reference.js';

const CONVERGED = { maxIter: 3000, tol: 1e-14 };

const shown = (frame, ...args) => printed(() => frame.show(...args));
const numbered = (frame) => frame.withColumn('n', 'row_number() OVER () - 1');
const split = (frame) => [
  frame.filter('n % 5 != 0').withColumn('fold', 'CAST((n // 5) % 3 AS INT)').cache(),
  frame.filter('n % 5 = 0').cache(),
];
const featureNames = async (frame) =>
  (await frame.schema()).find(({ name }) => name === 'features').metadata.features.map(({ name }) => name);

const figures = async (Evaluator, scored, names, more = {}) =>
  Object.fromEntries(
    await Promise.all(
      names.map(async (metricName) => [
        metricName,
        await new Evaluator({ metricName, ...more }).evaluate(scored),
      ]),
    ),
  );
const areas = (scored, numBins = 0) =>
  figures(BinaryClassificationEvaluator, scored, ['areaUnderROC', 'areaUnderPR'], { numBins });
const scores = (scored) => figures(MulticlassClassificationEvaluator, scored, ['accuracy', 'f1']);
const binaryMetrics = async (scored) => ({ ...(await areas(scored)), ...(await scores(scored)) });

const tune = (estimator, penalties, train) =>
  new CrossValidator({
    estimator,
    estimatorParamMaps: new ParamGridBuilder().addGrid(estimator, 'regParam', penalties).build(),
    evaluator: new BinaryClassificationEvaluator(),
    foldCol: 'fold',
  }).fit(train);

/** Fits to convergence, and checks the one optimum. */
async function logistic(check, name, params, [train, test]) {
  const model = await new LogisticRegression({ ...params, ...CONVERGED }).fit(train);
  const scored = model.transform(test);
  check(`${name}.coefficients`, model.coefficientMatrix.toArray());
  check(`${name}.intercepts`, model.interceptVector.toArray());
  check(`${name}.objective`, model.summary.objectiveHistory.at(-1));
  const { columns, rows } = await table(
    scored.orderBy('n').select('n', 'label', 'prediction', 'probability').limit(5),
  );
  check(`${name}.first_test_rows`, { columns, rows: rows.map((row) => row.with(3, row[3].toArray())) });
  if (model.numClasses === 2) check(`${name}.areas`, await areas(scored));
  check(`${name}.scores`, await scores(scored));
  return model;
}

/** Every case that the tests of the data's preparation leave over must be checked here. */
const allBut = (pattern) => new RegExp(`^(?!${pattern})`);

withReference("Spark's answers to the workflows with linear models", () => {
  test('flight delays', async () => {
    const session = newSession();
    const { check, finish } = answers('flights');
    const sample = session.read.csv(dataFile('flights2015/flights-sample.csv.gz'), { inferSchema: false });
    numbered(sample).createTempView('flights_temp');
    const seattle = session
      .sql(
        `select n, ARRIVAL_DELAY, ARRIVAL_TIME, MONTH, YEAR, DAY_OF_WEEK, DESTINATION_AIRPORT, AIRLINE
            from flights_temp where ORIGIN_AIRPORT = 'SEA' and AIRLINE in ('DL', 'AA')`,
      )
      .cache();
    const numbers = ['ARRIVAL_TIME', 'MONTH', 'YEAR', 'DAY_OF_WEEK'];
    const rows = seattle
      .dropna()
      .withColumn('label', col('ARRIVAL_DELAY').gt(0).cast('integer'))
      .withColumns(Object.fromEntries(numbers.map((name) => [name, col(name).cast('integer')])));
    const stages = await new Pipeline([
      new StringIndexer({ inputCol: 'DESTINATION_AIRPORT', outputCol: 'destination_index' }),
      new OneHotEncoder({ inputCol: 'destination_index', outputCol: 'destination' }),
      new StringIndexer({ inputCol: 'AIRLINE', outputCol: 'airline_index' }),
      new OneHotEncoder({ inputCol: 'airline_index', outputCol: 'carrier' }),
      new VectorAssembler({ inputCols: [...numbers, 'destination', 'carrier'], outputCol: 'features' }),
    ]).fit(rows);
    const prepared = stages.transform(rows).select('n', 'label', 'features');
    const [train, test] = split(prepared);

    check('model.rows', {
      selected: await seattle.count(),
      complete: await rows.count(),
      late: await rows.filter('label = 1').count(),
      train: await train.count(),
      test: await test.count(),
    });
    check('model.folds', await table(train.groupBy('fold').count().orderBy('fold')));
    check('model.labels', { DESTINATION_AIRPORT: stages.stages[0].labels, AIRLINE: stages.stages[2].labels });
    check('model.vector_size', (await prepared.first()).features.size);
    check('model.feature_names', await featureNames(prepared));
    check('model.show', await shown(prepared, 3, { truncate: false }));
    check(
      'unregularised.metrics',
      await binaryMetrics((await new LogisticRegression().fit(train)).transform(test)),
    );
    await logistic(check, 'converged', { regParam: 0.01 }, [train, test]);

    const tuned = await tune(
      new LogisticRegression(),
      Array.from({ length: 10 }, (_, at) => at / 100),
      train,
    );
    check('cv.avgMetrics.unregularised', tuned.avgMetrics[0]);
    check('cv.avgMetrics.regularised', tuned.avgMetrics.slice(1));
    check('cv.best_regParam', tuned.bestModel.params.regParam);
    check('cv.test_metrics', await binaryMetrics(tuned.transform(test)));
    finish(allBut('(model|unregularised|converged|cv)\\.'));
  });

  test('the shipped topologies, on the sample of 2015', async () => {
    const { model, scores } = await trainAndScore(dataFile('flights2015/flights-sample.csv.gz'));
    expect(scores.length).toBeGreaterThan(1900);
    expect(model.candidates[0].metric).toBeGreaterThan(0.7);
  });

  test('census income', async () => {
    const { check, finish } = answers('census');
    const numbers = ['age', 'fnlwgt', 'education-num', 'capital-gain', 'capital-loss', 'hours-per-week'];
    const categories = [
      'workclass',
      'education',
      'marital-status',
      'occupation',
      'relationship',
      'race',
      'sex',
      'native-country',
    ];
    const rows = numbered(newSession().read.csv(dataFile('adult/adult.csv.gz')))
      .withColumn('age_square', pow('age', 2))
      .filter(col('native-country').notEqual('Holand-Netherlands'))
      .cache();
    const [indexed, encoded] = ['index', 'is'].map((suffix) => categories.map((name) => `${name}_${suffix}`));
    const stages = await new Pipeline([
      new StringIndexer({ inputCols: categories, outputCols: indexed }),
      new OneHotEncoder({ inputCols: indexed, outputCols: encoded }),
      new StringIndexer({ inputCol: 'income', outputCol: 'label' }),
      new VectorAssembler({ inputCols: [...encoded, ...numbers, 'age_square'], outputCol: 'features' }),
    ]).fit(rows);
    const prepared = stages
      .transform(rows)
      .select('n', 'label', 'features')
      .withColumn('weight', '1 + 2 * label + n % 3');
    const [train, test] = split(prepared);

    check('model.rows', { all: await rows.count(), train: await train.count(), test: await test.count() });
    check('model.labels', {
      ...Object.fromEntries(categories.map((name, at) => [name, stages.stages[0].labelsArray[at]])),
      income: stages.stages[2].labels,
    });
    check('model.vector_size', (await prepared.first()).features.size);
    check('model.feature_names', await featureNames(prepared));
    check('model.show', await shown(prepared.select('label', 'features'), 3, { truncate: false }));

    const tutorial = new LogisticRegression({ maxIter: 10, regParam: 0.3 });
    check('tutorial.metrics', await binaryMetrics((await tutorial.fit(train)).transform(test)));
    const tuned = await tune(tutorial, [0.01, 0.5], train);
    const { elasticNetParam, family, fitIntercept, maxIter, regParam, standardization, threshold, tol } =
      tuned.bestModel.extractParamMap();
    check('cv.avgMetrics', tuned.avgMetrics);
    check('cv.best_params', {
      elasticNetParam,
      family,
      fitIntercept,
      maxIter,
      regParam,
      standardization,
      threshold,
      tol,
    });
    check('cv.test_metrics', await binaryMetrics(tuned.transform(test)));

    const ridge = await logistic(check, 'converged', { regParam: 0.3 }, [train, test]);
    check('converged.binned_areas', await areas(ridge.transform(test), 1000));
    await logistic(check, 'converged_weak', { regParam: 0.01 }, [train, test]);
    await logistic(check, 'weighted', { regParam: 0.1, weightCol: 'weight' }, [train, test]);
    const net = await logistic(check, 'elastic_net', { regParam: 0.02, elasticNetParam: 0.5 }, [train, test]);
    check('elastic_net.nonzero', net.coefficients.numNonzeros());
    finish(allBut('(model|tutorial|cv|converged|converged_weak|weighted|elastic_net)\\.'));
  });

  test('bank marketing', async () => {
    const { check, finish } = answers('bank');
    const bank = newSession().read.csv(dataFile('bank/bank.csv.gz'));
    const words = (await bank.schema()).filter(({ type }) => type === 'string').map(({ name }) => name);
    let indexed = numbered(bank);
    const labels = {};
    for (const word of words) {
      const indexer = await new StringIndexer({ inputCol: word, outputCol: `${word}_index` }).fit(indexed);
      labels[word] = indexer.labels;
      indexed = indexer.transform(indexed).drop(word);
    }
    indexed = indexed.dropna().cache();
    check('labels', labels);
    check('first_row_indexes', await table(indexed.select(words.map((word) => `${word}_index`)).limit(1)));

    const columns = await indexed.columns();
    const others = (label) => columns.filter((name) => name !== 'n' && name !== label);
    const assemble = (label) =>
      new VectorAssembler({ inputCols: others(label) })
        .transform(indexed)
        .select('n', col(label).cast('double').alias('label'), 'features');
    const prepared = assemble('deposit_index');
    const [train, test] = split(prepared);
    check('features', others('deposit_index'));
    check('features.show', await shown(prepared.select('features', 'label'), 10));
    check('features.show_whole', await shown(prepared.select('features', 'label'), 10, { truncate: false }));
    check('rows', { train: await train.count(), test: await test.count() });

    const metricsOf = async (estimator) => binaryMetrics((await estimator.fit(train)).transform(test));
    check('tutorial.logistic', await metricsOf(new LogisticRegression({ maxIter: 30 })));
    check('tutorial.svc', await metricsOf(new LinearSVC({ maxIter: 10, regParam: 0.1 })));
    await logistic(check, 'converged', { regParam: 0.01 }, [train, test]);
    await logistic(check, 'unstandardised', { regParam: 0.1, standardization: false }, [train, test]);
    await logistic(check, 'no_intercept', { regParam: 0.1, fitIntercept: false }, [train, test]);
    const svc = await new LinearSVC({ regParam: 0.1, maxIter: 300, tol: 1e-10 }).fit(train);
    check('svc.objective', svc.summary.objectiveHistory.at(-1));
    check('svc.metrics', await binaryMetrics(svc.transform(test)));

    const marital = split(assemble('marital_index'));
    check('multinomial.features', others('marital_index'));
    await logistic(check, 'multinomial', { regParam: 0.05 }, marital);
    await logistic(check, 'multinomial_elastic_net', { regParam: 0.02, elasticNetParam: 0.5 }, marital);

    const [ages, heldOut] = split(assemble('age'));
    const few = ages.filter('n % 100 = 1');
    check('linear.features', others('age'));
    for (const [name, rows, params] of [
      ['ordinary', ages, {}],
      ['ridge', ages, { regParam: 2 }],
      ['lasso', ages, { regParam: 0.3, elasticNetParam: 1 }],
      ['elastic_net', ages, { regParam: 0.5, elasticNetParam: 0.5 }],
      ['few_rows_default_solver', few, { regParam: 2, elasticNetParam: 0.25 }],
      ['few_rows_lbfgs', few, { regParam: 2, elasticNetParam: 0.25, solver: 'l-bfgs' }],
    ]) {
      const model = await new LinearRegression({ ...params, ...CONVERGED }).fit(rows);
      check(`linear.${name}.fit`, { coefficients: model.coefficients.toArray(), intercept: model.intercept });
      check(
        `linear.${name}.metrics`,
        await figures(RegressionEvaluator, model.transform(heldOut), ['rmse', 'mae', 'r2']),
      );
    }
    finish(/^(count|printSchema|show|rows_without_balance|by_default)$/);
  });
});
