import { ok, strictEqual } from 'node:assert';
import type { ChildProcess } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { replay, Session } from 'freshet';
import { compiled, jars, javaArguments, KAFKA_VERSION } from '../../scripts/servers/java.js';
import { groupOffsets } from '../../src/clients/kafka/admin.js';
import { LATEST } from '../../src/clients/kafka/cluster.js';
import { contest, type Entrant, type Timing } from '../contest.js';
import { flightsCsv, ROWS } from '../data.js';
import {
  FLINK_FLIGHTS,
  FLINK_HOURS,
  FLINK_WATERMARK,
  flinkArguments,
  flinkOptions,
  JVM_FLAGS,
} from '../flink.js';
import { measure, median, project, report, usageOf, whole } from '../measure.js';
import { settings } from '../settings.js';
import { FILTER, FLIGHT_SCHEMA, kill, PARTITIONS, type Rig, withRig } from './rig.js';

/** After its last offsets, an engine may take one more checkpoint to commit the last of its output. */
const LINGER_MILLISECONDS = 2000;
/** The steady rate counts from the first commit. At the default of a second, Freshet would have little left to do by then. */
const COMMIT_INTERVAL = '250ms';

const WORKLOADS = {
  hourly: {
    query: `SELECT origin, epoch_ms(window_start) AS start, count(*) AS n, avg(delay) AS avg_delay
      FROM tumble(flights, date, INTERVAL 1 HOUR) GROUP BY origin, window_start`,
    batch:
      "SELECT origin, epoch_ms(date_trunc('hour', date)) AS start, count(*) AS n, avg(delay) AS avg_delay FROM flights GROUP BY ALL",
    schema: 'origin string, start bigint, n bigint, avg_delay double',
    // A live job leaves its last windows open.
    least: 0.98,
    flink: {
      columns: `${FLINK_FLIGHTS}, ${FLINK_WATERMARK}`,
      query: `SELECT origin, 1000 * CAST(TIMESTAMPDIFF(SECOND, TIMESTAMP '1970-01-01 00:00:00', window_start) AS BIGINT) AS \`start\`,
        COUNT(*) AS n, AVG(CAST(delay AS DOUBLE)) AS avg_delay FROM ${FLINK_HOURS}`,
    },
    targets: { 'Kafka Streams': '4x', Flink: '8x' },
    memory: undefined,
  },
  filter: {
    query: FILTER,
    batch: FILTER,
    schema: `${FLIGHT_SCHEMA}, km double`,
    least: 1,
    flink: {
      columns: FLINK_FLIGHTS,
      query: 'SELECT *, distance * 1.609344E0 AS km FROM flights WHERE delay > -10',
    },
    targets: { 'Kafka Streams': '3x' },
    memory: 'under 400 MB',
  },
};

type Workload = (typeof WORKLOADS)[keyof typeof WORKLOADS];

/** A topic of flights, and the file that it was made from. */
interface Input {
  topic: string;
  csv: string;
  rows: number;
}

export function kafka(): Promise<void> {
  return withRig(async (rig) => {
    const input = await load(rig, 1);
    const peers = settings.jvm ? ['Kafka Streams', 'Flink'] : [];
    for (const [name, workload] of Object.entries(WORKLOADS)) {
      const peaks: number[] = [];
      const entrants: Record<string, Entrant> = {
        async Freshet(...run) {
          const timing = await entrantOf(rig, 'Freshet', name, workload, input)(...run);
          peaks.push(timing.peakMegabytes);
          return timing;
        },
      };
      for (const peer of peers) entrants[peer] = entrantOf(rig, peer, name, workload, input);
      await contest(name, entrants, settings.rounds, workload.targets);
      if (workload.memory)
        report(`${name}, Freshet's peak memory`, `${whole(median(peaks))} MB`, workload.memory);
    }
  });
}

/** The two lengths take turns, since the machine's speed drifts too much to compare one benchmark's rate with another's. */
export function kafkaTenfold(): Promise<void> {
  return withRig(async (rig) => {
    const [long, short] = [await load(rig, 10), await load(rig, 1)];
    for (const [name, workload] of Object.entries(WORKLOADS)) {
      const entrants = {
        'the long topic': entrantOf(rig, 'Freshet', name, workload, long),
        'the short topic': entrantOf(rig, 'Freshet', name, workload, short),
      };
      await contest(name, entrants, settings.rounds, { 'the short topic': '0.9x' });
    }
  });
}

async function load(rig: Rig, copies: number): Promise<Input> {
  const [topic, csv] = [`flights-${copies}`, await flightsCsv({ copies })];
  const flags = ['--key', 'origin', '--partitions', `${PARTITIONS}`, '--json'];
  measure([project('bin/freshet.js'), 'produce', csv, rig.url(topic), ...flags]);
  return { topic, csv, rows: copies * ROWS };
}

let runs = 0;

function entrantOf(rig: Rig, engine: string, name: string, workload: Workload, input: Input): Entrant {
  return async (_path, check) => {
    const id = `${name}-${++runs}`;
    const timing = await time(rig, id, input, enginesFor(rig, name, workload, input.topic)[engine]);
    if (check) await checkOutput(rig, id, input.csv, workload);
    return timing;
  };
}

/** Each starts a job, given the name of its output topic and of its group. */
function enginesFor(
  rig: Rig,
  name: string,
  workload: Workload,
  input: string,
): Record<string, (id: string) => ChildProcess> {
  return {
    Freshet: (id) =>
      rig.run(
        {
          name: id,
          sources: {
            flights: {
              from: rig.url(input),
              schema: FLIGHT_SCHEMA,
              eventTime: 'date',
              lateness: '10 minutes',
              kafka: { group: id },
            },
          },
          queries: { out: workload.query },
          sinks: { out: { to: rig.url(id), kafka: { key: 'origin' } } },
        },
        '--commit-interval',
        COMMIT_INTERVAL,
      ),
    'Kafka Streams'(id) {
      const libraries = jars('kafka-streams', [
        `org.apache.kafka:kafka-streams:${KAFKA_VERSION}`,
        'com.fasterxml.jackson.core:jackson-databind:2.21.7',
      ]);
      const classes = rig.path('classes');
      const classPath = existsSync(classes)
        ? `${classes}${delimiter}${libraries}`
        : compiled(project('bench/peers/KafkaStreamsJob.java'), libraries, classes);
      return rig.start(
        'java',
        javaArguments(
          classPath,
          ...JVM_FLAGS,
          'KafkaStreamsJob',
          name,
          rig.address,
          input,
          id,
          id,
          rig.path(id),
        ),
      );
    },
    Flink(id) {
      const common = {
        connector: 'kafka',
        'value.format': 'json',
        'properties.bootstrap.servers': rig.address,
      };
      const source = flinkOptions({
        ...common,
        topic: input,
        'properties.group.id': id,
        'scan.startup.mode': 'earliest-offset',
      });
      const sink = flinkOptions({
        ...{ ...common, topic: id, 'key.format': 'raw', 'key.fields': 'origin' },
        ...{ 'sink.delivery-guarantee': 'exactly-once', 'sink.transactional-id-prefix': id },
        ...{ 'properties.transaction.timeout.ms': '60000', 'properties.compression.type': 'lz4' },
        ...{ 'properties.batch.size': '262144', 'properties.linger.ms': '100' },
      });
      const statements = [
        `CREATE TABLE flights (${workload.flink.columns}) ${source}`,
        `CREATE TABLE results ${sink} AS ${workload.flink.query}`,
      ];
      return rig.start('java', flinkArguments(rig.path(id), statements));
    },
  };
}

/** All engines are watched from outside, and alike: by how much committed output there is. `id` names the topic and the group. */
async function time(
  { cluster, topic }: Rig,
  id: string,
  { topic: inputTopic, rows }: Input,
  start: (id: string) => ChildProcess,
): Promise<Timing> {
  const output = await topic(id);
  const sum = (numbers: readonly number[]): number =>
    numbers.reduce((total, number) => total + Math.max(0, number), 0);
  const input = output.map(({ partition }) => ({ topic: inputTopic, partition }));
  const consumed = async (): Promise<number> =>
    sum((await groupOffsets(cluster, id, input, false)).map(({ offset }) => offset));
  const child = start(id);
  const started = performance.now();
  const commits: { at: number; written: number }[] = [];
  for (let doneAt = Infinity; performance.now() < doneAt + LINGER_MILLISECONDS; await sleep(25)) {
    strictEqual(child.exitCode, null, `${id} has ended`);
    const written = sum(await cluster.withRetry(() => cluster.offsets(output, LATEST)));
    if (written > (commits.at(-1)?.written ?? 0)) commits.push({ at: performance.now(), written });
    if (doneAt === Infinity && (await cluster.withRetry(consumed)) >= rows) doneAt = performance.now();
  }
  const usage = usageOf(child);
  await kill(child);
  const [first, last] = [commits[0], commits.at(-1)!];
  ok(
    first.written < last.written / 2,
    `${id} wrote most of its output in its first commit, so it has no steady rate`,
  );
  const steadyRate = (rows * (1 - first.written / last.written)) / ((last.at - first.at) / 1000);
  return { ...usage, steadyRate, wholeSeconds: (last.at - started) / 1000 };
}

/** Every row of the output is in the batch answer, and no more often than there. */
async function checkOutput(
  rig: Rig,
  topic: string,
  csv: string,
  { batch, schema, least }: Workload,
): Promise<void> {
  const file = rig.path(`${topic}.parquet`);
  await (
    await replay({
      name: 'check',
      sources: { e: { from: rig.url(topic), schema } },
      queries: { out: 'FROM e' },
      sinks: { out: file },
    })
  ).done;
  const session = new Session();
  session.read.csv(csv).createTempView('flights');
  session.read.parquet(file).createTempView('got');
  session.sql(batch).createTempView('want');
  const [counts] = await session
    .sql(
      'SELECT (SELECT count(*) FROM got) AS got, (SELECT count(*) FROM want) AS want, count(*) AS wrong FROM (FROM got EXCEPT ALL FROM want)',
    )
    .collect<Record<string, number>>();
  await session.stop();
  ok(counts.wrong === 0 && counts.got >= least * counts.want, `${topic} is wrong: ${JSON.stringify(counts)}`);
}
