import { ok } from 'node:assert';
import { join } from 'node:path';
import { collectSet, type DataFrame, type Session } from 'freshet';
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
import { compareFits, inMemory, pySpark, referenceData, type Timed, timed } from './fit-harness.js';
import { median, project, report, run } from './measure.js';

/** Folds, trees and first centres are random, so those figures differ a little. */
const FITS = {
  tuning: { label: 'census: 10 logistic regressions by 3 folds', tolerance: 0.005 },
  forest: { label: 'census: a forest of 100 trees, 10 deep', tolerance: 0.005 },
  clusters: { label: 'plants: k-means with 50 centres', tolerance: 0.1 },
  rules: { label: 'baskets: FP-growth at a support of 0.001', tolerance: 0 },
};

/** Fits on rows that are in memory, beside warm PySpark on two cores; and the census workflow from start to end. */
export async function fits(): Promise<void> {
  const data = referenceData();
  if (!data) return;
  await compareFits(data, FITS, [pySpark('fit_times.py', () => 'at least 10x')], inFreshet);

  const example = [project('node_modules/jiti/lib/jiti-cli.mjs'), project('examples/census.ts')];
  const runs = Array.from({ length: 3 }, () => {
    const started = performance.now();
    const output = run(process.execPath, ...example, join(data, 'adult/adult.csv.gz'));
    ok(Number(/accuracy after tuning: (\S+)/.exec(output)?.[1]) > 0.83, output);
    return (performance.now() - started) / 1000;
  });
  report('the whole census workflow, as a process', `${median(runs).toFixed(2)} s`, 'under 3 s');
}

async function inFreshet(session: Session, data: string): Promise<Record<keyof typeof FITS, Timed>> {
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
  return { tuning, forest, clusters, rules };
}
