// Runs each operator and sink on N rows and on ten times as many, to show any cost that grows faster than the input.
import { deepStrictEqual } from 'node:assert';
import { writeFileSync } from 'node:fs';
import { type DataFrame, Session, type Summary } from 'freshet';
import { startLocalBroker } from '../../scripts/servers/kafka.js';
import { startLocalPostgres } from '../../scripts/servers/postgres.js';
import { dataFile, inScratch } from '../data.js';
import { type Measured, replay, report, whole } from '../measure.js';
import { settings } from '../settings.js';
import type { GrowthJob } from './jobs.js';

const SCHEMA = 't timestamp, k string, id bigint, v string';
const RISING = "TIMESTAMP '2024-01-01' + to_milliseconds(10 * id)";
const NUMBER = 'CAST(id % 1000 AS STRING)';

/** The columns `t`, `k` and `v`, from a row's number. */
const SHAPES = {
  'one hot key': [RISING, "'hot'", NUMBER],
  'many keys': [RISING, "'key-' || hash(id)", NUMBER],
  'tied times': ["TIMESTAMP '2024-01-01'", "'key-' || id % 1000", NUMBER],
  'bad rows': [
    RISING,
    "'key-' || id % 1000",
    `CASE WHEN hash(id) % 10 = 0 THEN id || 'x' ELSE ${NUMBER} END`,
  ],
  'sound rows': [RISING, "'key-' || id % 1000", NUMBER],
};
export type Shape = keyof typeof SHAPES;

function inputOf(shape: Shape, count: number): Promise<string> {
  const [t, k, v] = SHAPES[shape];
  return dataFile(`growth-${shape.replaceAll(' ', '-')}-${count}.csv`, (session) =>
    session.range(count).selectExpr(`${t} AS t`, `${k} AS k`, 'id', `${v} AS v`),
  );
}

/** The number of rows and a sum over their hashes, which do not depend on their order or on the widths of their types. */
async function digestOf(frame: DataFrame, names: readonly string[]): Promise<unknown> {
  const texts = names.map(
    (name) =>
      `coalesce(CAST(TRY_CAST(CAST("${name}" AS STRING) AS DOUBLE) AS STRING), CAST("${name}" AS STRING))`,
  );
  return (await frame.selectExpr('count(*) AS n', `sum(hash(${texts})) AS hashes`).collect())[0];
}

/** Replays a job, and checks what its sink holds against the batch query over the sound rows. `server` is its sink's, if it has one. */
export async function runChecked(
  job: GrowthJob,
  shape: Shape,
  count: number,
  server?: string,
): Promise<Measured<Summary>> {
  const input = await inputOf(shape, count);
  return inScratch(async (path) => {
    const session = new Session();
    await session.range(1000).selectExpr('id AS n', "'name ' || id AS name").write.csv(path('names.csv'));
    const to = server ? `${server}/out_${shape.replaceAll(' ', '_')}_${count}` : path(job.sink ?? 'out.csv');
    const address = job.sink === 'postgres' ? to.replace(/\/(\w+)$/, '?table=$1') : to;
    const source = { from: input, schema: SCHEMA, eventTime: 't' };
    const queries = job.code ? undefined : (job.queries ?? { out: job.query });
    const topology = JSON.stringify({
      name: 'growth',
      sources: {
        e: { ...source, key: job.key },
        ...(/\bf\b/.test(JSON.stringify(queries)) && { f: source }),
      },
      tables: { names: path('names.csv') },
      queries,
      sinks: { out: { to: address, partitionBy: job.partitionBy } },
    });
    const file = path(job.code ? 'job.mjs' : 'job.json');
    writeFileSync(
      file,
      job.code ? `export default { ...${topology}, build: ({ e }) => ({ out: ${job.code} }) };` : topology,
    );
    const run = replay(
      file,
      '--checkpoint',
      path('checkpoint'),
      ...(server ? ['--sink', `out=${address}`] : []),
    );

    const rows = session.read.csv(input, { schema: SCHEMA });
    rows.where("v NOT LIKE '%x'").createTempView('e');
    rows.createTempView('f');
    session.read.csv(path('names.csv')).createTempView('names');
    const expected = session.sql(job.batch ?? job.query);
    const names = await expected.columns();
    if (job.sink === 'kafka') replay(copyOf(address, path), '--sink', `out=${path('copy.csv')}`);
    const written = session.read.load(job.sink === 'kafka' ? path('copy.csv') : address);
    deepStrictEqual(await digestOf(written, names), await digestOf(expected, names));
    await session.stop();
    return run;
  });
}

/** A job that reads a topic back. */
function copyOf(topic: string, path: (name: string) => string): string {
  writeFileSync(
    path('copy.json'),
    JSON.stringify({ name: 'copy', sources: { topic }, queries: { out: 'FROM topic' } }),
  );
  return path('copy.json');
}

async function withServer(sink: string | undefined, work: (url?: string) => Promise<void>): Promise<void> {
  if (sink !== 'kafka' && sink !== 'postgres') return work();
  const server = await (sink === 'kafka' ? startLocalBroker({}) : startLocalPostgres());
  await work('url' in server ? server.url : `kafka://${server.address}`).finally(() => server.stop());
}

export function growth(job: GrowthJob): Promise<void> {
  return withServer(job.sink, async (server) => {
    for (const shape of ['one hot key', 'many keys', 'tied times', 'bad rows'] as const) {
      const small = await runChecked(job, shape, settings.rows, server);
      const large = await runChecked(job, shape, 10 * settings.rows, server);
      const [cpu, memory] = [large.cpuSeconds / small.cpuSeconds, large.peakMegabytes / small.peakMegabytes];
      report(
        `${shape}, to ${large.cpuSeconds.toFixed(1)} s of CPU and ${whole(large.peakMegabytes)} MB`,
        `CPU ${cpu.toFixed(1)}x, memory ${memory.toFixed(1)}x`,
        'CPU at most 12x',
      );
    }
  });
}
