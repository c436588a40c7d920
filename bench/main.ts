// `npm run bench` runs everything; `npm run bench -- hourly keys` runs some. Answers are checked before any time is reported.
import { batch, spill } from './batch.js';
import { boosting, retraining } from './boosting.js';
import { featureFits } from './feature-fits.js';
import { fits } from './fits.js';
import { flights } from './flights.js';
import { badCasts, largeTable, smallFiles, tiedRows } from './growth/cliffs.js';
import { largeJoin } from './growth/large-join.js';
import { growth } from './growth/growth.js';
import { GROWTH_JOBS } from './growth/jobs.js';
import { hourly, hourlyTenfold, memory, startUp, threads } from './hourly.js';
import { cluster, moves } from './kafka/cluster.js';
import { kafkaLive } from './kafka/live.js';
import { dashboard, predict } from './service.js';
import { soak } from './kafka/soak.js';
import { kafka, kafkaTenfold } from './kafka/throughput.js';
import { learning, learningTenfold, onlineBesideBatch, tuning } from './learning.js';
import { nexmark } from './nexmark/nexmark.js';
import { pointInTime } from './point-in-time.js';
import { settings } from './settings.js';
import { keys } from './streams.js';
import { variant, VARIANTS } from './variants.js';

const BENCHMARKS: Record<string, [title: string, run: () => Promise<void>]> = {
  hourly: ['An hourly aggregate by airport, from a CSV of 3,000,000 flights', hourly],
  flights: ['The whole flight job, beside that of 0.1.0', flights],
  'hourly-x10': ['The hourly aggregate, on ten times the input', hourlyTenfold],
  threads: ['The hourly aggregate, on two threads and on one', threads],
  memory: ['The peak memory of the hourly aggregate, as its input grows', memory],
  ...Object.fromEntries(
    Object.entries(VARIANTS).map(([name, job]) => [`variants:${name}`, [job.title, () => variant(job)]]),
  ),
  start: ['From the start of the process to the results of 1,000 rows', startUp],
  nexmark: ['Nexmark, beside Flink', nexmark],
  'point-in-time': ['Rolling features and as-of joins, on a year of real flights', pointInTime],
  keys: ['Ten times the keys', keys],
  ...Object.fromEntries(
    Object.entries(GROWTH_JOBS).map(([name, job]) => [
      `growth:${name}`,
      ['Ten times the rows', () => growth(job)],
    ]),
  ),
  'cliffs:bad-casts': ['Rows that fail a cast', badCasts],
  'cliffs:tied-rows': ['Rows that share a time', tiedRows],
  'cliffs:large-table': ['A running aggregate of many keys, kept current in a file', largeTable],
  'cliffs:large-join': ['A join of 10 M rows with 1 M, and then changes to single rows', largeJoin],
  'cliffs:small-files': ['A folder of 10,000 small files', smallFiles],
  kafka: ['Kafka to Kafka, exactly once, beside Kafka Streams and Flink', kafka],
  'kafka-x10': ['Kafka to Kafka, on ten times the input', kafkaTenfold],
  live: ['A live job on Kafka', kafkaLive],
  cluster: ['A cluster: its cost and its gain', cluster],
  moves: ['A cluster: restoring and handing over tasks', moves],
  soak: [`${settings.minutes} minutes of a live job on Kafka, with a join and a learner`, soak],
  learning: ['Score, then learn, beside River and Vowpal Wabbit', learning],
  'learning-x10': ['Score, then learn, on ten times the input', learningTenfold],
  tuning: ['Tuning by replay', tuning],
  online: ['The online model beside the batch one, on the later flights of 2015', onlineBesideBatch],
  predict: ['Calls to the model of the flight job', predict],
  dashboard: ['What an open dashboard costs the flight job', dashboard],
  fits: ['Batch fits, beside PySpark and scikit-learn', fits],
  boosting: ['One fit of histogram boosting, beside LightGBM', boosting],
  retraining: ['Weekly fits inside a job, beside a script that refits LightGBM', retraining],
  features: ['Recommenders, text features and statistics, beside PySpark', featureFits],
  batch: ['Batch queries', batch],
  spill: ['Batch queries larger than memory', spill],
};

const all = Object.keys(BENCHMARKS);
const membersOf = (group: string): string[] => all.filter((name) => name.startsWith(`${group}:`));
const wanted =
  settings.names.length > 0
    ? settings.names.flatMap((name) => (membersOf(name).length > 0 ? membersOf(name) : name))
    : all;
const unknown = wanted.find((name) => !Object.hasOwn(BENCHMARKS, name));
if (unknown) {
  console.error(`error: no benchmark "${unknown}"; there are ${all.join(', ')}`);
  process.exit(2);
}
for (const name of wanted) {
  console.log(`${BENCHMARKS[name][0]} (${name})`);
  await BENCHMARKS[name][1]();
}
