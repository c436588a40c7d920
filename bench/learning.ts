import { ok } from 'node:assert';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { Session } from 'freshet';
import { BinaryClassificationEvaluator } from 'freshet/ml';
import { inScratch } from './data.js';
import { measure, median, project, replay, report, run, whole } from './measure.js';
import { pythonWith } from './python.js';
import { flightsCsv } from './streams.js';

const JOB = project('bench/learning.yaml');
const CANDIDATES = 16;

export async function learning(): Promise<void> {
  const input = await flightsCsv();
  const python = pythonWith('river==0.27.0');
  await inScratch(async (path) => {
    const ours = (n: number): ReturnType<typeof replay> =>
      replay(
        JOB,
        '--source',
        `flights=${input}`,
        '--sink',
        `scores=${path(`${n}.csv`)}`,
        '--checkpoint',
        path(`checkpoint-${n}`),
      );
    // River's one run is long, so ours stand on both sides of it.
    const runs = [ours(0), ours(1)];
    const river = JSON.parse(run(python, '-B', project('bench/peers/river_job.py'), input, path(''))) as {
      seconds: number;
    };
    runs.push(ours(2));
    const rates = Array.from({ length: CANDIDATES }, (_, n) => (0.001 * 1.4 ** n).toPrecision(2));
    const tuning = measure([
      project('bin/freshet.js'),
      'tune',
      JOB,
      '--source',
      `flights=${input}`,
      '--grid',
      `rate=${rates}`,
      '--out',
      path('tuned'),
      '--json',
    ]);
    runs.push(ours(3), ours(4));

    const session = new Session();
    const [{ gap }] = await session
      .sql(
        `SELECT max(coalesce(abs(a.score - b.score), 1)) AS gap FROM '${path('0.csv')}' a POSITIONAL JOIN '${path('river.csv')}' b`,
      )
      .collect<{ gap: number }>();
    await session.stop();
    ok(gap < 1e-5, `a score differs from River's by ${gap}`);

    const rows = runs[0].result.read.flights;
    const seconds = median(runs.map(({ result }) => result.seconds));
    report('River', `${whole(rows / river.seconds)} rows/s`);
    report('Freshet, with checkpoints', `${whole(rows / seconds)} rows/s`);
    report('ratio', `${(river.seconds / seconds).toFixed(1)}x`, 'at least 6x');
    const one = median(runs.slice(2).map(({ wholeSeconds }) => wholeSeconds));
    report(
      `tuning ${CANDIDATES} candidates, in replays`,
      `${(tuning.wholeSeconds / one).toFixed(1)}x (${tuning.wholeSeconds.toFixed(1)} s)`,
      'at most 4x',
    );
  });
}

/** The batch model is fitted on the first half of 2015, and both are judged on the second. */
export async function onlineBesideBatch(): Promise<void> {
  const input = join(process.env.FRESHET_REFERENCE ?? '', 'data/flights2015/flights-sample.csv.gz');
  if (!existsSync(input))
    return console.log('  skipped: set FRESHET_REFERENCE to a folder whose data/ has flights2015/');
  await inScratch(async (path) => {
    const job = (file: string, ...flags: string[]): unknown =>
      replay(
        project(`topologies/flights-2015/${file}`),
        '--source',
        `flights=${input}`,
        '--param',
        'origin=.*',
        '--param',
        'airline=.*',
        ...flags,
      );
    job('train.ts', '--param', 'lastMonth=6', '--sink', `training=${path('model.json')}`);
    job('score.yaml', '--source', `delay=${path('model.json')}`, '--sink', `scores=${path('batch.parquet')}`);
    job(
      'online.yaml',
      '--source',
      `landings=${input}`,
      '--sink',
      `scores=${path('online.parquet')}`,
      '--sink',
      'delay_metrics=none',
    );

    const session = new Session();
    session.read.csv(input).createTempView('flights');
    for (const name of ['batch', 'online']) {
      const judged =
        session.sql(`SELECT chance_late, (ARRIVAL_DELAY > 0)::INT AS label FROM '${path(`${name}.parquet`)}'
        JOIN (SELECT *, make_date(YEAR, MONTH, DAY) + to_minutes(SCHEDULED_DEPARTURE::INT // 100 * 60 + SCHEDULED_DEPARTURE::INT % 100 + DEPARTURE_DELAY::INT) AS departed FROM flights)
        USING (departed, AIRLINE, FLIGHT_NUMBER, ORIGIN_AIRPORT) WHERE MONTH > 6 AND ARRIVAL_DELAY IS NOT NULL`);
      const auc = await new BinaryClassificationEvaluator({ rawPredictionCol: 'chance_late' }).evaluate(
        judged,
      );
      report(`the ${name} model's ROC AUC, on ${whole(await judged.count())} flights`, auc.toFixed(4));
    }
    await session.stop();
  });
}
