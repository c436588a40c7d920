import { ok } from 'node:assert';
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { collectSet, type DataFrame, Session } from 'freshet';
import {
  BinaryClassificationEvaluator,
  CrossValidator,
  FPGrowth,
  KMeans,
  LogisticRegression,
  OneHotEncoder,
  ParamGridBuilder,
  Pipeline,
  type PipelineStage,
  RandomForestClassifier,
  StringIndexer,
  VectorAssembler,
} from 'freshet/ml';
import { median, project, report, run } from './measure.js';
import { pythonWith } from './python.js';

/** Each fit, with how far its figure may lie from Spark's, as a share of that. Folds, trees and first centres are random. */
const FITS = {
  tuning: ['census: 10 logistic regressions by 3 folds', 0.005],
  forest: ['census: a forest of 100 trees, 10 deep', 0.005],
  clusters: ['plants: k-means with 50 centres', 0.1],
  rules: ['baskets: FP-growth at a support of 0.001', 0],
} as const;

interface Timed {
  seconds: number;
  figure: number;
}

type Timings = Record<keyof typeof FITS, Timed>;

/** Fits on rows that are in memory, beside warm PySpark on two cores; and the census workflow from start to end. */
export async function fits(): Promise<void> {
  const root = process.env.FRESHET_REFERENCE;
  const data = resolve(root ?? '', 'data');
  if (!root || !existsSync(data)) {
    console.log('  skipped: set FRESHET_REFERENCE to a folder whose data/ has adult/, plants/ and baskets/');
    return;
  }
  const theirs = JSON.parse(
    run(pythonWith('pyspark==4.3.0', 'numpy'), '-B', project('bench/peers/fit_times.py'), data),
  ) as Timings;
  const ours = await inFreshet(data);
  for (const name of Object.keys(FITS) as (keyof Timings)[]) {
    const [[label, tolerance], own, spark] = [FITS[name], ours[name], theirs[name]];
    ok(
      Math.abs(own.figure / spark.figure - 1) <= tolerance,
      `${label}: we give ${own.figure}, and Spark ${spark.figure}`,
    );
    report(
      `${label}, ${own.seconds.toFixed(2)} s`,
      `${(spark.seconds / own.seconds).toFixed(1)}x Spark's ${spark.seconds.toFixed(1)} s`,
      'at least 10x',
    );
  }

  const example = [project('node_modules/jiti/lib/jiti-cli.mjs'), project('examples/census.ts')];
  const runs = Array.from({ length: 3 }, () => {
    const started = performance.now();
    const output = run(process.execPath, ...example, join(data, 'adult/adult.csv.gz'));
    ok(Number(/accuracy after tuning: (\S+)/.exec(output)?.[1]) > 0.83, output);
    return (performance.now() - started) / 1000;
  });
  report('the whole census workflow, as a process', `${median(runs).toFixed(2)} s`, 'under 3 s');
}

async function inMemory(frame: DataFrame): Promise<DataFrame> {
  const cached = frame.cache();
  await cached.count();
  return cached;
}

/** The faster of two runs, as on Spark's side. */
async function timed<Fitted>(
  fit: () => Promise<Fitted>,
  figureOf: (fitted: Fitted) => number | Promise<number>,
): Promise<Timed> {
  const once = async (): Promise<[number, Fitted]> => {
    const started = performance.now();
    const fitted = await fit();
    return [(performance.now() - started) / 1000, fitted];
  };
  const [[first], [second, fitted]] = [await once(), await once()];
  return { seconds: Math.min(first, second), figure: await figureOf(fitted) };
}

async function inFreshet(data: string): Promise<Timings> {
  const session = new Session({ threads: 2 });
  const census = session.read.csv(join(data, 'adult/adult.csv.gz'));
  const columns = (await census.schema()).filter(({ name }) => name !== 'income');
  const [words, numbers] = [true, false].map((isText) =>
    columns.filter(({ type }) => (type === 'string') === isText).map(({ name }) => name),
  );
  const [indexed, encoded] = ['index', 'vector'].map((form) => words.map((word) => `${word} ${form}`));
  const censusWith = async (categories: string[], ...encoders: PipelineStage[]): Promise<DataFrame> => {
    const model = await new Pipeline([
      new StringIndexer({ inputCols: [...words, 'income'], outputCols: [...indexed, 'label'] }),
      ...encoders,
      new VectorAssembler({ inputCols: [...categories, ...numbers] }),
    ]).fit(census);
    return inMemory(model.transform(census).select('label', 'features'));
  };

  const evaluator = new BinaryClassificationEvaluator();
  const wide = await censusWith(encoded, new OneHotEncoder({ inputCols: indexed, outputCols: encoded }));
  const estimator = new LogisticRegression();
  const penalties = Array.from({ length: 10 }, (_, step) => (step + 1) / 100);
  const estimatorParamMaps = new ParamGridBuilder().addGrid(estimator, 'regParam', penalties).build();
  const tuning = await timed(
    () => new CrossValidator({ estimator, estimatorParamMaps, evaluator, progress: false }).fit(wide),
    ({ avgMetrics }) => Math.max(...avgMetrics),
  );

  const narrow = await censusWith(indexed);
  const forest = await timed(
    () => new RandomForestClassifier({ numTrees: 100, maxDepth: 10, maxBins: 64 }).fit(narrow),
    (model) => evaluator.evaluate(model.transform(narrow)),
  );

  const flags = session.read
    .text(join(data, 'plants/plants.data.gz'), { encoding: 'latin1' })
    .selectExpr("string_split(value, ',')[1] AS plant", "explode(string_split(value, ',')[2:]) AS state")
    .distinct()
    .groupBy('plant')
    .pivot('state')
    .count()
    .fillna(0)
    .orderBy('plant');
  const assembler = new VectorAssembler({ inputCols: (await flags.columns()).slice(1) });
  const plants = await inMemory(assembler.transform(flags).select('features'));
  const clusters = await timed(
    () => new KMeans({ k: 50, seed: 1 }).fit(plants),
    ({ summary }) => summary.trainingCost,
  );

  const orders = session.read.csv(join(data, 'baskets/orders.csv.gz'));
  const baskets = await inMemory(orders.groupBy('order_id').agg(collectSet('product_id').alias('items')));
  const rules = await timed(
    async () =>
      (await new FPGrowth({ minSupport: 0.001, minConfidence: 0.4 }).fit(baskets)).associationRules.count(),
    (count) => count,
  );
  await session.stop();
  return { tuning, forest, clusters, rules };
}
