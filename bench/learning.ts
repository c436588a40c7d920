import { ok } from 'node:assert';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { Session } from 'freshet';
import { BinaryClassificationEvaluator } from 'freshet/ml';
import { contest, type Entrant, timed, timedReplay } from './contest.js';
import { dataFile, flightsCsv, inScratch, ROWS } from './data.js';
import { measure, median, project, quoted, replay, report, run, whole } from './measure.js';
import { pythonWith } from './python.js';

const JOB = project('bench/learning.yaml');
const CANDIDATES = 16;

/** Every score is within `tolerance` of the one in the same place of `other`, a query. */
async function checkScores(ours: string, other: string, tolerance: number): Promise<void> {
  const session = new Session();
  const [{ gap }] = await session
    .sql(
      `SELECT max(coalesce(abs(a.score - b.score), 1)) AS gap FROM read_csv(${quoted(ours)}) a POSITIONAL JOIN (${other}) b`,
    )
    .collect<{ gap: number }>();
  await session.stop();
  ok(gap < tolerance, `a score differs by ${gap}`);
}

const replayFlags = (input: string, scores: string, checkpoint: string): string[] => [
  ...[JOB, '--source', `flights=${input}`, '--sink', `scores=${scores}`, '--checkpoint', checkpoint],
];

async function contestOn(copies: number, peers: readonly string[], rounds: number): Promise<void> {
  const [input, rows] = [await flightsCsv({ copies }), copies * ROWS];
  // Vowpal Wabbit gets its features ready-made, and untimed.
  const examples = await dataFile(`flights-x${copies}.txt`, (session) =>
    session.read
      .csv(input)
      .selectExpr(
        "format('{} |f o{} d{} h{} w{} miles:{}', if(delay >= 15, 1, -1), origin, destination, hour(date), isodow(date), distance / 1000) AS value",
      ),
  );
  await inScratch((kept) => {
    const entrants: Record<string, Entrant> = {
      Freshet: (path, check) =>
        timedReplay(rows, ...replayFlags(input, (check ? kept : path)('ours.csv'), path('checkpoint'))),
      async 'Vowpal Wabbit'(path, check) {
        const python = pythonWith('vowpalwabbit==9.11.9');
        const args = ['-B', project('bench/peers/vw_job.py'), examples, path('model')];
        const timing = await timed(rows, python, args);
        // Writing its scores costs it more than learning does, so that is done apart. Its weights have 32 bits.
        if (check) run(python, ...args, '--predictions', path('scores'));
        if (check)
          await checkScores(
            kept('ours.csv'),
            `FROM read_csv(${quoted(path('scores'))}, header = false, columns = {score: 'DOUBLE'})`,
            1e-3,
          );
        return timing;
      },
      async River(path, check) {
        const timing = await timed(rows, pythonWith('river==0.27.0'), [
          '-B',
          project('bench/peers/river_job.py'),
          input,
          path(''),
        ]);
        if (check) await checkScores(kept('ours.csv'), `FROM read_csv(${quoted(path('river.csv'))})`, 1e-5);
        return timing;
      },
    };
    const chosen = Object.fromEntries(['Freshet', ...peers].map((name) => [name, entrants[name]]));
    return contest(`${3 * copies} M rows`, chosen, rounds, {
      'Vowpal Wabbit': 'at least 1x',
      River: 'at least 6x',
    });
  });
}

export const learning = (): Promise<void> => contestOn(1, ['Vowpal Wabbit', 'River'], 3);

export const learningTenfold = (): Promise<void> => contestOn(10, ['Vowpal Wabbit'], 1);

export async function tuning(): Promise<void> {
  const input = await flightsCsv();
  await inScratch((path) => {
    const one = (n: number): number =>
      replay(...replayFlags(input, path(`${n}.csv`), path(`checkpoint-${n}`))).wholeSeconds;
    const rates = Array.from({ length: CANDIDATES }, (_, n) => (0.001 * 1.4 ** n).toPrecision(2));
    const flags = [
      '--source',
      `flights=${input}`,
      '--grid',
      `rate=${rates}`,
      '--out',
      path('tuned'),
      '--json',
    ];
    const before = one(0);
    const { wholeSeconds } = measure([project('bin/freshet.js'), 'tune', JOB, ...flags]);
    report(
      `${CANDIDATES} candidates, in replays`,
      `${(wholeSeconds / median([before, one(1), one(2)])).toFixed(1)}x (${wholeSeconds.toFixed(1)} s)`,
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
