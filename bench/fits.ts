import { ok } from 'node:assert';
import { join } from 'node:path';
import { collectSet, type DataFrame, type Session } from 'freshet';
import * as ml from 'freshet/ml';
import {
  compareFits,
  inMemory,
  type Peer,
  pySpark,
  referenceData,
  type Timed,
  timed,
} from './fit-harness.js';
import { median, project, report, run } from './measure.js';

/** Folds, trees, first weights and first centres are random, so those figures differ a little. */
const FITS = {
  tuning: { label: 'census: 10 logistic regressions by 3 folds', tolerance: 0.005 },
  forest: { label: 'census: a forest of 100 trees, 10 deep', tolerance: 0.005 },
  boosting: { label: 'census: 20 boosted trees, 5 deep', tolerance: 0.005 },
  boostedAge: { label: 'census: the same for a number', tolerance: 0.005 },
  network: { label: 'census: a perceptron of 14, 16 and 2', tolerance: 0.005 },
  bayes: { label: 'census: naive Bayes', tolerance: 1e-9 },
  oneVsRest: { label: 'census: one-vs-rest with 6 classes', tolerance: 0.001 },
  poisson: { label: 'census: Poisson regression', tolerance: 1e-6 },
  survival: { label: 'census: survival regression', tolerance: 1e-4 },
  clusters: { label: 'plants: k-means with 50 centres', tolerance: 0.1 },
  rules: { label: 'baskets: FP-growth at a support of 0.001', tolerance: 0 },
};

const PEERS: Peer[] = [
  pySpark(
    'fit_times.py',
    (fit) => `at least ${['tuning', 'forest', 'clusters', 'rules'].includes(fit) ? 10 : 5}x`,
  ),
  {
    name: 'scikit-learn',
    packages: ['scikit-learn==1.9.1', 'pandas'],
    script: 'fit_times_sklearn.py',
    target: (fit) => (fit === 'boosting' ? 'at least 0.5x' : 'above 1x'),
    // Its boosting takes Newton steps, and starts from a constant where Spark's starts from a whole tree.
    tolerances: { boosting: 0.02 },
  },
];

/** Fits on rows that are in memory, beside warm PySpark and scikit-learn on two cores; and the census workflow from start to end. */
export async function fits(): Promise<void> {
  const data = referenceData();
  if (!data) return;
  await compareFits(data, FITS, PEERS, async (session) => ({
    ...(await onCensus(session, data)),
    clusters: await onPlants(session, data),
    rules: await onBaskets(session, data),
  }));

  const example = [project('node_modules/jiti/lib/jiti-cli.mjs'), project('examples/census.ts')];
  const runs = Array.from({ length: 3 }, () => {
    const started = performance.now();
    const output = run(process.execPath, ...example, join(data, 'adult/adult.csv.gz'));
    ok(Number(/accuracy after tuning: (\S+)/.exec(output)?.[1]) > 0.83, output);
    return (performance.now() - started) / 1000;
  });
  report('the whole census workflow, as a process', `${median(runs).toFixed(2)} s`, 'under 3 s');
}

type CensusFit = Exclude<keyof typeof FITS, 'clusters' | 'rules'>;

async function onCensus(session: Session, data: string): Promise<Record<CensusFit, Timed>> {
  const census = session.read.csv(join(data, 'adult/adult.csv.gz')).cache();
  const columns = (await census.schema()).filter(({ name }) => name !== 'income');
  const [words, numbers] = [true, false].map((isText) =>
    columns.filter(({ type }) => (type === 'string') === isText).map(({ name }) => name),
  );
  const [indexed, encoded] = ['index', 'vector'].map((form) => words.map((word) => `${word} ${form}`));
  const encoders = new ml.Pipeline([
    new ml.StringIndexer({ inputCols: [...words, 'income'], outputCols: [...indexed, 'rich'] }),
    new ml.OneHotEncoder({ inputCols: indexed, outputCols: encoded }),
  ]);
  const prepared = (await encoders.fit(census)).transform(census);
  /** The features leave out whatever was made from the label's column. */
  const rowsOf = (label: string, features: string[], ...more: string[]): Promise<DataFrame> => {
    const inputCols = features.filter((name) => name.split(' ')[0] !== label.split(' ')[0]);
    const assembled = new ml.VectorAssembler({ inputCols }).transform(prepared);
    return inMemory(assembled.withColumnRenamed(label, 'label').select('label', 'features', ...more));
  };
  const judged = (estimator: ml.Estimator, rows: DataFrame, evaluator: ml.Evaluator): Promise<Timed> =>
    timed(
      () => estimator.fit(rows),
      (model) => evaluator.evaluate(model.transform(rows)),
    );

  const area = new ml.BinaryClassificationEvaluator();
  const accuracy = new ml.MulticlassClassificationEvaluator({ metricName: 'accuracy' });
  const [hot, plain] = [
    [...encoded, ...numbers],
    [...indexed, ...numbers],
  ];
  const [wide, narrow] = [await rowsOf('rich', hot), await rowsOf('rich', plain)];
  const scaler = await new ml.StandardScaler({
    inputCol: 'features',
    outputCol: 'scaled',
    withMean: true,
  }).fit(narrow);
  const scaled = await inMemory(scaler.transform(narrow).select('label', 'scaled'));
  const [hours, ages] = [await rowsOf('hours-per-week', hot), await rowsOf('age', plain, 'rich')];
  const estimator = new ml.LogisticRegression();
  const penalties = Array.from({ length: 10 }, (_, step) => (step + 1) / 100);
  const estimatorParamMaps = new ml.ParamGridBuilder().addGrid(estimator, 'regParam', penalties).build();
  return {
    tuning: await timed(
      () =>
        new ml.CrossValidator({ estimator, estimatorParamMaps, evaluator: area, progress: false }).fit(wide),
      ({ avgMetrics }) => Math.max(...avgMetrics),
    ),
    forest: await judged(
      new ml.RandomForestClassifier({ numTrees: 100, maxDepth: 10, maxBins: 64 }),
      narrow,
      area,
    ),
    boosting: await judged(new ml.GBTClassifier({ maxBins: 64 }), narrow, area),
    boostedAge: await judged(new ml.GBTRegressor({ maxBins: 64 }), ages, new ml.RegressionEvaluator()),
    network: await judged(
      new ml.MultilayerPerceptronClassifier({ featuresCol: 'scaled', layers: [14, 16, 2] }),
      scaled,
      area,
    ),
    bayes: await judged(new ml.NaiveBayes(), await rowsOf('rich', encoded), accuracy),
    oneVsRest: await judged(
      new ml.OneVsRest({ classifier: estimator.copy({ regParam: 0.01 }), parallelism: 2 }),
      await rowsOf('relationship index', hot),
      accuracy,
    ),
    poisson: await timed(
      () => new ml.GeneralizedLinearRegression({ family: 'poisson', regParam: 0.001 }).fit(hours),
      ({ summary }) => summary.deviance,
    ),
    survival: await timed(
      () => new ml.AFTSurvivalRegression({ censorCol: 'rich' }).fit(ages),
      ({ scale }) => scale,
    ),
  };
}

async function onPlants(session: Session, data: string): Promise<Timed> {
  const flags = session.read
    .text(join(data, 'plants/plants.data.gz'), { encoding: 'latin1' })
    .selectExpr("string_split(value, ',')[1] AS plant", "explode(string_split(value, ',')[2:]) AS state")
    .distinct()
    .groupBy('plant')
    .pivot('state')
    .count()
    .fillna(0)
    .orderBy('plant');
  const assembler = new ml.VectorAssembler({ inputCols: (await flags.columns()).slice(1) });
  const plants = await inMemory(assembler.transform(flags).select('features'));
  return timed(
    () => new ml.KMeans({ k: 50, seed: 1 }).fit(plants),
    ({ summary }) => summary.trainingCost,
  );
}

async function onBaskets(session: Session, data: string): Promise<Timed> {
  const orders = session.read.csv(join(data, 'baskets/orders.csv.gz'));
  const baskets = await inMemory(orders.groupBy('order_id').agg(collectSet('product_id').alias('items')));
  return timed(
    async () =>
      (
        await new ml.FPGrowth({ minSupport: 0.001, minConfidence: 0.4 }).fit(baskets)
      ).associationRules.count(),
    (count) => count,
  );
}
