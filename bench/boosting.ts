// Histogram boosting beside LightGBM: single fits, and a year of weekly fits inside a job.
import { ok } from 'node:assert';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { type DataFrame, Session } from 'freshet';
import * as ml from 'freshet/ml';
import { parse, stringify } from 'yaml';
import { inScratch } from './data.js';
import { inMemory, referenceData, type Timed, timed } from './fit-harness.js';
import { cost, project, quoted, replay, report, run, whole } from './measure.js';
import { pythonWith } from './python.js';

const SETTINGS = {
  ...{ maxIter: 150, stepSize: 0.1, maxLeaves: 63, maxBins: 255 },
  ...{ minInstancesPerNode: 100, regParam: 0, featureFraction: 0.6, nodeFeatureFraction: 1 },
};
/** The two draw other features for each tree, so their losses differ by about as much as those of two seeds. */
const TOLERANCE = 0.015;
/** The columns of the flights' features that a model must not read. */
const NOT_FEATURES = ['id', 'ts', 'flight', 'tailnum', 'already_left'];
const JUDGED_FROM = '2013-07-01';

const python = (): string => pythonWith('lightgbm==4.7.0', 'scikit-learn', 'pandas', 'pyarrow', 'duckdb');

/** The folder with the flights' events, the topology of their features, and the script that refits LightGBM. */
function flightsFolder(): string | undefined {
  const folder = resolve(process.env.FRESHET_REFERENCE ?? '', 'reference/lightgbm');
  if (existsSync(folder)) return folder;
  console.log('  skipped: set FRESHET_REFERENCE to a folder that has reference/lightgbm/');
  return undefined;
}

function writeFeatures(folder: string, to: string): void {
  replay(join(folder, 'features.yaml'), '--sink', `features=${to}`);
}

/** One fit with the same settings on one thread, from rows in memory to a model. Each is judged on rows that it has not seen. */
export async function boosting(): Promise<void> {
  const [data, folder] = [referenceData(), flightsFolder()];
  if (!data || !folder) return;
  await inScratch(async (path) => {
    writeFeatures(folder, path('features.parquet'));
    const session = new Session({ threads: 1, onWarning() {} });
    session.read.csv(join(data, 'adult/adult.csv.gz')).createTempView('census');
    session.read.csv(join(data, 'flights2015/flights-sample.csv.gz')).createTempView('flights');
    const everyFourth = 'row_number() OVER () % 4 = 0 AS held';
    /** No classes means regression. */
    const fits = {
      income: {
        label: 'census: two classes',
        classes: 2,
        sql: `SELECT * EXCLUDE (income), (income = '>50K')::INT AS label, ${everyFourth} FROM census`,
      },
      household: {
        label: 'census: six classes',
        classes: 6,
        sql: `SELECT * EXCLUDE (relationship), dense_rank() OVER (ORDER BY relationship) - 1 AS label,
          fnlwgt % 4 = 0 AS held FROM census ORDER BY ALL`,
      },
      delay: {
        label: 'flights of 2015: a number',
        classes: 0,
        sql: `SELECT MONTH, DAY, DAY_OF_WEEK, AIRLINE, ORIGIN_AIRPORT, DESTINATION_AIRPORT, SCHEDULED_DEPARTURE::INT AS planned,
          SCHEDULED_TIME, DISTANCE, TAXI_OUT, ARRIVAL_DELAY AS label, ${everyFourth} FROM flights WHERE ARRIVAL_DELAY IS NOT NULL`,
      },
      late: {
        label: 'flights of 2013: two classes',
        classes: 2,
        sql: `SELECT f.* EXCLUDE (${NOT_FEATURES}), (arr_delay >= 15)::INT AS label, f.ts >= '2013-06-01' AS held
          FROM ${quoted(path('features.parquet'))} f JOIN ${quoted(join(folder, 'events/arrivals.parquet'))} USING (id)
          WHERE f.ts < '${JUDGED_FROM}' ORDER BY f.ts, id`,
      },
    };
    for (const [name, { sql }] of Object.entries(fits))
      await session.sql(sql).write.parquet(path(`${name}.parquet`));
    const classes = Object.fromEntries(Object.entries(fits).map(([name, fit]) => [name, fit.classes]));
    writeFileSync(path('fits.json'), JSON.stringify({ settings: SETTINGS, classes }));
    const script = project('bench/peers/boosting_lightgbm.py');
    const theirs = JSON.parse(run(python(), '-B', script, dirname(path('fits.json')))) as Record<
      string,
      Timed
    >;

    for (const [name, fit] of Object.entries(fits)) {
      const [ours, peer] = [
        await fitOn(session.read.parquet(path(`${name}.parquet`)), fit.classes),
        theirs[name],
      ];
      const losses = `${ours.figure.toFixed(4)}, and LightGBM ${peer.figure.toFixed(4)}`;
      ok(ours.figure <= (1 + TOLERANCE) * peer.figure, `${fit.label}: our loss is ${losses}`);
      const ratio = `${(ours.seconds / peer.seconds).toFixed(2)}x LightGBM's ${peer.seconds.toFixed(2)} s`;
      report(`${fit.label}, ${ours.seconds.toFixed(2)} s`, ratio, 'at most 1.5x');
      report(`  its ${fit.classes > 0 ? 'log loss' : 'RMSE'}`, losses);
    }
    await session.stop();
  });
}

async function fitOn(rows: DataFrame, classes: number): Promise<Timed> {
  const inputCols = (await rows.columns()).filter((name) => name !== 'label' && name !== 'held');
  const train = await inMemory(rows.filter('NOT held'));
  const [estimator, evaluator]: [ml.Estimator, ml.Evaluator] =
    classes > 0
      ? [
          new ml.HistGradientBoostingClassifier({ inputCols, ...SETTINGS }),
          new ml.MulticlassClassificationEvaluator({ metricName: 'logLoss' }),
        ]
      : [new ml.HistGradientBoostingRegressor({ inputCols, ...SETTINGS }), new ml.RegressionEvaluator()];
  return timed(
    () => estimator.fit(train),
    (model) => evaluator.evaluate(model.transform(rows.filter('held'))),
  );
}

/** The whole job at its default settings, from the logs of events to the scores, beside a script that refits LightGBM each week. */
export async function retraining(): Promise<void> {
  const folder = flightsFolder();
  if (!folder) return;
  await inScratch(async (path) => {
    const session = new Session();
    const [features, scores] = [path('features.parquet'), path('scores.parquet')];
    writeFeatures(folder, features);
    const inputCols = (await session.read.parquet(features).columns()).filter(
      (name) => !NOT_FEATURES.includes(name),
    );
    writeFileSync(path('job.yaml'), retrainingJob(folder, inputCols));
    const ours = replay(path('job.yaml'), '--sink', `scores=${scores}`, '--checkpoint', path('checkpoint'));

    const judged = await inMemory(
      session.sql(`SELECT score, (arr_delay >= 15)::INT AS label
        FROM ${quoted(scores)} s JOIN ${quoted(join(folder, 'events/arrivals.parquet'))} USING (id) WHERE s.ts >= '${JUDGED_FROM}'`),
    );
    const auc = await new ml.BinaryClassificationEvaluator({
      rawPredictionCol: 'score',
      numBins: 0,
    }).evaluate(judged);
    const [{ count, loss }] = await judged
      .selectExpr('count(*) AS count', '-avg(ln(if(label = 1, score, 1 - score))) AS loss')
      .collect<{ count: number; loss: number }>();
    await session.stop();

    const printed = run(python(), '-B', join(folder, 'weekly.py'), features);
    const [theirCount, theirAuc, theirLoss, theirSeconds] = printed.match(/\d[\d.]*/g)!.map(Number);
    ok(count === theirCount, `we scored ${count} of the flights, and the script ${theirCount}`);
    report(
      `the AUC of ${whole(count)} flights from July on`,
      `${auc.toFixed(4)}, and LightGBM ${theirAuc}`,
      'at least 0.868',
    );
    report('their log loss', `${loss.toFixed(4)}, and LightGBM ${theirLoss}`, 'under 0.365');
    report('the whole replay, with a fit each week of the year', cost(ours));
    const ratio = `${(ours.cpuSeconds / theirSeconds).toFixed(2)}x the script's ${theirSeconds} s`;
    report('its CPU, beside that of the fits from July on', ratio, 'at most 2x');
  });
}

/** The topology of the features, with a `learn` step added. */
function retrainingJob(folder: string, inputCols: readonly string[]): string {
  type Inputs = Record<string, { from: string }>;
  const job = parse(readFileSync(join(folder, 'features.yaml'), 'utf8')) as {
    sources: Inputs;
    tables: Inputs;
    queries: object;
  };
  for (const input of Object.values({ ...job.sources, ...job.tables })) input.from = join(folder, input.from);
  const scores = {
    learn: 'features',
    stages: [{ HistGradientBoostingClassifier: { inputCols, labelCol: 'late' } }],
    retrain: { every: '7 days', window: '365 days' },
    ...{ labels: 'outcomes', on: 'id', within: '36 hours' },
  };
  const outcomes = 'SELECT id, ts, arr_delay >= 15 AS late FROM arrivals';
  return stringify({ ...job, queries: { ...job.queries, outcomes, scores } });
}
