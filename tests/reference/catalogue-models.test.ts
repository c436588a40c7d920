import * as ml from 'freshet/ml';
import { test } from 'vitest';
import { newSession } from '../support/files.js';
import { answers, dataFile, withReference } from '../support/reference.js';

const NUMBERS = ['age', 'balance', 'day', 'duration', 'campaign', 'pdays', 'previous'];
const WORDS = ['job', 'marital', 'education', 'default', 'housing', 'loan', 'contact', 'month', 'poutcome'];
const INDEXES = WORDS.map((word) => `${word}_index`);
const PREDICTORS = ['age', 'day', 'previous', 'housing_index', 'loan_index', 'deposit_index'];

async function bank() {
  const rows = newSession()
    .read.csv(dataFile('bank/bank.csv.gz'))
    .withColumn('n', 'row_number() OVER () - 1')
    .cache();
  const indexer = new ml.StringIndexer({
    inputCols: [...WORDS, 'deposit'],
    outputCols: [...INDEXES, 'deposit_index'],
  });
  return (await indexer.fit(rows)).transform(rows).dropna();
}

/** The rows to train on, and those to test on. */
function split(frame, label, inputCols) {
  const rows = new ml.VectorAssembler({ inputCols }).transform(frame).withColumn('label', label).cache();
  return [rows.filter('n % 5 != 0'), rows.filter('n % 5 = 0')];
}

const plain = (value) => value.toArray?.() ?? value;
const accuracy = (scored) =>
  new ml.MulticlassClassificationEvaluator({ metricName: 'accuracy' }).evaluate(scored);
const figures = async (source, ...names) =>
  Object.fromEntries(await Promise.all(names.map(async (name) => [name, plain(await source[name])])));

async function firstRows(scored, ...names) {
  const columns = ['n', ...names];
  const rows = await scored.orderBy('n').select(columns).limit(5).collect();
  return { columns, rows: rows.map((row) => Object.values(row).map(plain)) };
}

/** Checks the catalogue's cases whose names begin so, and fails if one is left out. */
function catalogue(prefix, work) {
  test(prefix, async () => {
    const { check, finish } = answers('catalogue');
    await work(await bank(), (name, actual) => check(`${prefix}.${name}`, actual));
    finish(new RegExp(`^(?!${prefix}\\.)`));
  });
}

withReference("Spark's answers for the supervised models of the catalogue", () => {
  catalogue('GBTClassifier', async (rows, check) => {
    const [train, held] = split(rows, 'deposit_index', [...NUMBERS, ...INDEXES]);
    const scored = (await new ml.GBTClassifier({ maxIter: 20, maxDepth: 5, seed: 1 }).fit(train)).transform(
      held,
    );
    check('areaUnderROC', await new ml.BinaryClassificationEvaluator({ numBins: 0 }).evaluate(scored));
    check('accuracy', await accuracy(scored));
  });

  catalogue('GBTRegressor', async (rows, check) => {
    const [train, held] = split(rows, 'age', [...NUMBERS.slice(1), ...INDEXES]);
    const model = await new ml.GBTRegressor({ maxIter: 20, maxDepth: 5, seed: 1 }).fit(train);
    check('rmse', await new ml.RegressionEvaluator().evaluate(model.transform(held)));
  });

  catalogue('MultilayerPerceptronClassifier', async (rows, check) => {
    const [train, held] = split(rows, 'deposit_index', [...NUMBERS, ...INDEXES]);
    const scaler = new ml.StandardScaler({ inputCol: 'features', outputCol: 'scaled', withMean: true });
    for (const seed of [1, 2, 3, 4, 5]) {
      const network = new ml.MultilayerPerceptronClassifier({
        featuresCol: 'scaled',
        layers: [16, 8, 2],
        seed,
      });
      check(
        'accuracy',
        await accuracy((await new ml.Pipeline([scaler, network]).fit(train)).transform(held)),
      );
    }
  });

  catalogue('NaiveBayes', async (rows, check) => {
    const [mixed, mixedHeld] = split(rows, 'deposit_index', [...NUMBERS, ...INDEXES]);
    const gaussian = await new ml.NaiveBayes({ modelType: 'gaussian' }).fit(mixed);
    check('gaussian.model', await figures(gaussian, 'pi', 'theta', 'sigma'));
    check(
      'gaussian.first_test_rows',
      await firstRows(gaussian.transform(mixedHeld), 'prediction', 'probability'),
    );

    const outputCols = WORDS.map((word) => `${word}_is`);
    const encoder = await new ml.OneHotEncoder({ inputCols: INDEXES, outputCols, dropLast: false }).fit(rows);
    const [train, held] = split(encoder.transform(rows), 'deposit_index', outputCols);
    for (const modelType of ['multinomial', 'bernoulli', 'complement']) {
      const model = await new ml.NaiveBayes({ modelType }).fit(train);
      check(`${modelType}.model`, await figures(model, 'pi', 'theta'));
      check(
        `${modelType}.first_test_rows`,
        await firstRows(model.transform(held), 'prediction', 'probability'),
      );
      check(`${modelType}.accuracy`, await accuracy(model.transform(held)));
    }
  });

  catalogue('GeneralizedLinearRegression', async (rows, check) => {
    for (const [family, label] of Object.entries({ poisson: 'campaign', gamma: 'duration' })) {
      const [train, held] = split(rows, label, PREDICTORS);
      const model = await new ml.GeneralizedLinearRegression({
        family,
        link: 'log',
        maxIter: 100,
        tol: 1e-12,
      }).fit(train);
      const { summary } = model;
      check(`${family}.fit`, {
        ...(await figures(model, 'coefficients', 'intercept')),
        ...(await figures(summary, 'coefficientStandardErrors', 'tValues')),
      });
      check(`${family}.pValues`, await summary.pValues);
      check(`${family}.summary`, await figures(summary, 'deviance', 'nullDeviance', 'dispersion', 'aic'));
      check(`${family}.first_test_rows`, await firstRows(model.transform(held), 'prediction'));
    }
  });

  catalogue('AFTSurvivalRegression', async (rows, check) => {
    const [train, held] = split(
      rows.withColumn('censor', 'duration <= 600'),
      'least(duration, 600)',
      PREDICTORS,
    );
    const quantiles = { quantileProbabilities: [0.25, 0.5, 0.75], quantilesCol: 'quantiles' };
    const model = await new ml.AFTSurvivalRegression({ ...quantiles, maxIter: 3000, tol: 1e-14 }).fit(train);
    check('fit', await figures(model, 'coefficients', 'intercept', 'scale'));
    check('first_test_rows', await firstRows(model.transform(held), 'prediction', 'quantiles'));
  });
});
