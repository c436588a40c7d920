import { join } from 'node:path';
import type { DataFrame, Session } from 'freshet';
import * as ml from 'freshet/ml';
import { compareFits, inMemory, pySpark, referenceData, type Timed, timed } from './fit-harness.js';

const EXACT = 1e-7;

/** ALS starts from random factors, and the rest must agree to rounding. */
const FITS = {
  explicit: { label: '1,000,000 made-up ratings: ALS', tolerance: 0.02 },
  implicit: { label: 'retail: implicit ALS', tolerance: 0.05 },
  counted: { label: 'retail as text: stop words, counts, IDF', tolerance: EXACT },
  hashed: { label: 'retail as text: hashed counts, IDF', tolerance: EXACT },
  pca: { label: 'flights: PCA of 90 products', tolerance: EXACT },
  pearson: { label: 'flights: Pearson correlation', tolerance: EXACT },
  spearman: { label: 'a tenth of the flights: Spearman correlation', tolerance: EXACT },
  chiSquare: { label: 'flights: chi-square tests', tolerance: EXACT },
  selector: { label: 'flights: selection by ANOVA', tolerance: 0 },
  summary: { label: 'flights: a summary of vectors', tolerance: EXACT },
};

/** The same text is in bench/peers/feature_fit_times.py. */
const RATING =
  '1 + (`user` % 7) * (item % 5) / 12 + (`user` % 3) * (item % 11) / 20 + (id * 7919 % 101) / 100';
const NUMBERS =
  'MONTH DAY DAY_OF_WEEK SCHEDULED_DEPARTURE DEPARTURE_DELAY TAXI_OUT SCHEDULED_TIME ELAPSED_TIME AIR_TIME DISTANCE TAXI_IN SCHEDULED_ARRIVAL'.split(
    ' ',
  );

/** Recommenders, text features and statistics on rows that are in memory, beside warm PySpark on two cores. */
export async function featureFits(): Promise<void> {
  const data = referenceData();
  if (!data) return;
  await compareFits(data, FITS, [pySpark('feature_fit_times.py', () => 'at least 5x')], async (session) => {
    const baskets = await inMemory(
      session.read.text(join(data, 'baskets/retail.dat.gz')).selectExpr('trim(value) AS text'),
    );
    return {
      ...(await recommenders(session, baskets)),
      ...(await texts(baskets)),
      ...(await statistics(session.read.csv(join(data, 'flights2015/flights-sample.csv.gz')))),
    };
  });
}

const sum = (numbers: readonly number[]): number => numbers.reduce((total, number) => total + number, 0);

async function recommenders(
  session: Session,
  baskets: DataFrame,
): Promise<Record<'explicit' | 'implicit', Timed>> {
  const fit = async (frame: DataFrame, params: ml.ALSParams): Promise<Timed> => {
    const ratings = await inMemory(frame.select('user', 'item', 'rating'));
    const evaluator = new ml.RegressionEvaluator({ labelCol: 'rating' });
    return timed(
      () => new ml.ALS(params).fit(ratings),
      (model) => evaluator.evaluate(model.transform(ratings)),
    );
  };
  const pairs = session
    .range(1e6)
    .selectExpr('id', '(id % 6007)::INT AS user', '(id * 31 % 3701)::INT AS item');
  const purchases = baskets
    .selectExpr('(row_number() OVER ())::INT AS user', 'text')
    .selectExpr('`user`', "explode(string_split(text, ' '))::INT AS item", '1.0::DOUBLE AS rating');
  return {
    explicit: await fit(pairs.withColumn('rating', RATING), {}),
    implicit: await fit(purchases, { implicitPrefs: true, alpha: 5 }),
  };
}

async function texts(baskets: DataFrame): Promise<Record<'counted' | 'hashed', Timed>> {
  const fit = (...counting: ml.PipelineStage[]): Promise<Timed> =>
    timed(
      () =>
        new ml.Pipeline([
          new ml.Tokenizer({ inputCol: 'text', outputCol: 'words' }),
          ...counting,
          new ml.IDF({ inputCol: 'counts', outputCol: 'features' }),
        ]).fit(baskets),
      ({ stages }) => sum((stages.at(-1) as ml.IDFModel).docFreq.map(Math.sqrt)),
    );
  return {
    counted: await fit(
      new ml.StopWordsRemover({ inputCol: 'words', outputCol: 'kept', stopWords: ['39', '48'] }),
      new ml.CountVectorizer({ inputCol: 'kept', outputCol: 'counts', minDF: 2 }),
    ),
    hashed: await fit(new ml.HashingTF({ inputCol: 'words', outputCol: 'counts' })),
  };
}

async function statistics(
  file: DataFrame,
): Promise<Record<'pca' | 'pearson' | 'spearman' | 'chiSquare' | 'selector' | 'summary', Timed>> {
  const labelled = file
    .selectExpr(
      ...NUMBERS.map((name) => `${name}::DOUBLE AS ${name}`),
      '(ARRIVAL_DELAY >= 15)::DOUBLE AS label',
    )
    .dropna();
  const assembled = new ml.VectorAssembler({ inputCols: NUMBERS }).transform(labelled);
  const flights = await inMemory(assembled.select('features', 'label'));
  // Spark takes minutes to rank them all.
  const tenth = await inMemory(assembled.filter('DAY <= 3').select('features'));
  const expansion = await new ml.Pipeline([
    new ml.StandardScaler({ inputCol: 'features', outputCol: 'scaled', withMean: true }),
    new ml.PolynomialExpansion({ inputCol: 'scaled', outputCol: 'products' }),
  ]).fit(flights);
  const products = await inMemory(expansion.transform(flights).select('products'));
  const correlation = (rows: DataFrame, method: 'pearson' | 'spearman'): Promise<Timed> =>
    timed(
      () => ml.Correlation.corr(rows, 'features', method),
      (matrix) => sum(matrix.toArray().flat()),
    );
  const selector = new ml.UnivariateFeatureSelector({
    outputCol: 'kept',
    featureType: 'continuous',
    labelType: 'categorical',
    selectionThreshold: 11,
  });
  return {
    pca: await timed(
      () => new ml.PCA({ inputCol: 'products', outputCol: 'out', k: 5 }).fit(products),
      (model) => model.explainedVariance.norm(1),
    ),
    pearson: await correlation(flights, 'pearson'),
    spearman: await correlation(tenth, 'spearman'),
    chiSquare: await timed(
      () => ml.ChiSquareTest.test(flights),
      (tests) => sum(tests.statistics),
    ),
    selector: await timed(
      () => selector.fit(flights),
      (model) => sum(model.selectedFeatures.map((at) => 2 ** at)),
    ),
    summary: await timed(
      () => ml.Summarizer.of(flights),
      ({ std, mean }) => std.dot(mean),
    ),
  };
}
