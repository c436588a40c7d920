import { ok, strictEqual } from 'node:assert';
import type { ChildProcess } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { replay, Session } from 'freshet';
import { compiled, jars, javaArguments, KAFKA_VERSION } from '../../scripts/servers/java.js';
import { LATEST } from '../../src/kafka/cluster.js';
import { measure, median, project, report, whole } from '../measure.js';
import { flightsCsv } from '../streams.js';
import { FILTER, FLIGHT_SCHEMA, kill, PARTITIONS, type Rig, usageOf, withRig } from './rig.js';

const RUNS = 3;
const INPUT = 'flights';

const WORKLOADS = {
  hourly: {
    query: `SELECT origin, epoch_ms(window_start) AS start, count(*) AS n, avg(delay) AS avg_delay
      FROM tumble(flights, date, INTERVAL 1 HOUR) GROUP BY origin, window_start`,
    batch:
      "SELECT origin, epoch_ms(date_trunc('hour', date)) AS start, count(*) AS n, avg(delay) AS avg_delay FROM flights GROUP BY ALL",
    schema: 'origin string, start bigint, n bigint, avg_delay double',
    // A live job leaves its last windows open.
    least: 0.98,
    target: 'at least 2x',
  },
  filter: {
    query: FILTER,
    batch: FILTER,
    schema: `${FLIGHT_SCHEMA}, km double`,
    least: 1,
    target: 'at least 1x',
  },
};

type Workload = (typeof WORKLOADS)[keyof typeof WORKLOADS];

interface Timing {
  /** Input messages a second, from the first commit of output to the last. */
  steadyRate: number;
  /** From the start of the process to the last commit of output. */
  wholeSeconds: number;
  cpuSeconds: number;
  peakMegabytes: number;
}

export function kafka(): Promise<void> {
  return withRig(async (rig) => {
    const csv = await flightsCsv();
    const load = [
      project('bin/freshet.js'),
      'produce',
      csv,
      rig.url(INPUT),
      '--key',
      'origin',
      '--partitions',
      `${PARTITIONS}`,
      '--json',
    ];
    const rows = measure<{ written: { messages: number } }>(load).result.written.messages;
    const libraries = jars('kafka-streams', [
      `org.apache.kafka:kafka-streams:${KAFKA_VERSION}`,
      'com.fasterxml.jackson.core:jackson-databind:2.21.7',
    ]);
    const classPath = compiled(project('bench/peers/KafkaStreamsJob.java'), libraries, rig.path('classes'));

    for (const [name, workload] of Object.entries(WORKLOADS)) {
      const engines = {
        'Kafka Streams': (id: string) =>
          rig.start(
            'java',
            javaArguments(
              classPath,
              '-Dorg.slf4j.simpleLogger.defaultLogLevel=error',
              '-Xmx2g',
              '-XX:+UseParallelGC',
              'KafkaStreamsJob',
              name,
              rig.address,
              INPUT,
              id,
              id,
              rig.path(id),
            ),
          ),
        Freshet: (id: string) =>
          rig.run({
            name: id,
            sources: {
              flights: {
                from: rig.url(INPUT),
                schema: FLIGHT_SCHEMA,
                eventTime: 'date',
                lateness: '10 minutes',
                kafka: { group: id },
              },
            },
            queries: { out: workload.query },
            sinks: { out: { to: rig.url(id), kafka: { key: 'origin' } } },
          }),
      };
      const timings: Timing[][] = [[], []];
      for (let run = 0; run < RUNS; run++) {
        for (const [at, start] of Object.values(engines).entries()) {
          const id = `${name}-${at}-${run}`;
          timings[at].push(await time(rig, id, rows, start));
          if (run === 0) await checkOutput(rig, id, csv, workload);
        }
      }
      Object.keys(engines).forEach((engine, at) => {
        const of = (figure: keyof Timing): number => median(timings[at].map((timing) => timing[figure]));
        report(
          `${name}, ${engine}`,
          `${whole(of('steadyRate'))} messages/s; whole ${of('wholeSeconds').toFixed(1)} s, CPU ${of('cpuSeconds').toFixed(1)} s, ${whole(of('peakMegabytes'))} MB`,
        );
      });
      const ratios = timings[1].map(({ steadyRate }, run) => steadyRate / timings[0][run].steadyRate);
      report(
        `${name}, ratio`,
        `${median(ratios).toFixed(2)}x (${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)})`,
        workload.target,
      );
    }
  });
}

/** Both engines are watched from outside, and alike: by how much committed output there is. `id` names the topic and the group. */
async function time(
  { cluster, topic }: Rig,
  id: string,
  rows: number,
  start: (id: string) => ChildProcess,
): Promise<Timing> {
  const output = await topic(id);
  const sum = (numbers: readonly number[]): number =>
    numbers.reduce((total, number) => total + Math.max(0, number), 0);
  const topics = [{ topic: INPUT, partitions: output.map(({ partition }) => ({ partition })) }];
  const consumed = async (): Promise<number> => {
    const { responses } = await cluster.atCoordinator('group', id, (broker) =>
      broker.offsetFetch({ groupId: id, topics }),
    );
    return sum(responses[0].partitions.map(({ offset }) => Number(offset)));
  };
  const started = performance.now();
  const child = start(id);
  const commits: { at: number; written: number }[] = [];
  for (let doneAt = Infinity; performance.now() < doneAt + 500; await sleep(25)) {
    strictEqual(child.exitCode, null, `${id} has ended`);
    const written = sum(await cluster.outlast(() => cluster.offsets(output, LATEST)));
    if (written > (commits.at(-1)?.written ?? 0)) commits.push({ at: performance.now(), written });
    if (doneAt === Infinity && (await cluster.outlast(consumed)) >= rows) doneAt = performance.now();
  }
  const usage = usageOf(child);
  await kill(child);
  const [first, last] = [commits[0], commits.at(-1)!];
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
