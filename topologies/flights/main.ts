// What `npm run flights` runs: it prepares all the flights, replays the topology with the command, and reports on what that wrote.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { count, desc, expr, Session, type Summary } from 'freshet';
import { prepareFlights } from './prepare.js';

const here = (path: string): string => fileURLToPath(new URL(path, import.meta.url));
const whole = (number: number): string => Math.round(number).toLocaleString('en-US');

console.error('Preparing 3,000,000 flights...');
const { arrivals } = await prepareFlights(here('data'));

console.error('Replaying topologies/flight-delays.ts...');
const command = [
  here('../../bin/freshet.js'),
  'replay',
  here('../flight-delays.ts'),
  '--json',
  ...process.argv.slice(2),
];
const replay = spawnSync(process.execPath, command, {
  stdio: ['ignore', 'pipe', 'inherit'],
  encoding: 'utf8',
});
if (replay.status !== 0) process.exit(replay.status ?? 1);
const { seconds, read, models } = JSON.parse(replay.stdout) as Summary;

console.log(
  `\n${whole(read.departures)} flights in ${seconds.toFixed(1)} s: ${whole(read.departures / seconds)} flights/s`,
);

const session = new Session();
console.log('\nThe worst airport-hours, by origin and hour of landing, with 20 flights or more:');
await session.read
  .csv(here('../../out/flights/hourly.csv'))
  .filter('flights >= 20')
  .orderBy(desc('mean_delay'))
  .limit(10)
  .selectExpr('window_start AS hour', 'origin', 'flights', 'late', 'round(mean_delay, 1) AS mean_delay')
  .show();

const { auc, logLoss, accuracy, baseline, learned } = models.delay;
console.log(
  `\nWill it land 15 or more minutes late? Scored at take-off, learned from ${whole(learned)} landings:`,
);
await session
  .createDataFrame([
    { scores: 'model', auc, logLoss, accuracy },
    { scores: 'running base rate', ...baseline },
  ])
  .selectExpr(
    'scores',
    'round(auc, 4) AS "ROC AUC"',
    'round(logLoss, 4) AS "log loss"',
    'round(accuracy, 4) AS accuracy',
  )
  .show();
console.log('\nThe features were chosen on January and February, so the later months are the fairer test:');
await session.read
  .csv(here('../../out/flights/scores.csv'))
  .join(session.read.csv(arrivals).select('id', 'delay'), 'id')
  .withColumn('months', "if(month(departed) <= 2, 'January and February', 'March on')")
  .groupBy('months')
  .agg(count().as('flights'), expr('round(auc(score, delay >= 15), 4)').as('ROC AUC'))
  .orderBy('months')
  .show();
console.log('\nThe hourly figures and every score are in out/flights/.');
