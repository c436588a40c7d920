import { deepStrictEqual } from 'node:assert';
import { cpSync, writeFileSync } from 'node:fs';
import { Session } from 'freshet';
import { contest, type Entrant, timed, timedReplay } from '../contest.js';
import { inScratch } from '../data.js';
import { flinkArguments, flinkFiles } from '../flink.js';
import { quoted } from '../measure.js';
import { EVENTS, sideFile, streamFile, type StreamName, STREAMS } from './events.js';
import { FLINK, OURS, QUERIES, type Query } from './queries.js';

const LATENESS_SECONDS = 4;
const NAMES = Object.keys(STREAMS) as StreamName[];

/** Flink's documented settings for aggregates that update their rows. They would delay its windows. */
const MINI_BATCHES = ['enabled=true', 'allow-latency=1s', 'size=50000'].map(
  (setting) => `SET table.exec.mini-batch.${setting}`,
);

const schemaOf = (name: StreamName): string =>
  Object.entries(STREAMS[name].columns)
    .map(([column, [type]]) => `${column} ${type}`)
    .join(', ');

/** `NEXMARK=q5,q7` chooses some of the queries. */
export async function nexmark(): Promise<void> {
  const files = { side: await sideFile() } as Record<StreamName | 'side', string>;
  for (const name of NAMES) files[name] = await streamFile(name);
  for (const [label, query] of Object.entries(QUERIES)) {
    if (process.env.NEXMARK?.split(',').includes(label.split(',')[0]) === false) continue;
    await inScratch((kept) =>
      contest(
        label,
        {
          Freshet: onFreshet(query, files, kept('ours')),
          Flink: onFlink(query, files, kept('ours')),
        },
        1,
      ),
    );
  }
}

function onFreshet({ sql, partitionBy }: Query, files: Record<string, string>, answer: string): Entrant {
  return async (path) => {
    const sourceOf = (name: StreamName): object => ({
      from: files[name],
      header: false,
      schema: schemaOf(name),
      eventTime: 'ts',
      lateness: `${LATENESS_SECONDS} seconds`,
    });
    const topology = {
      name: 'nexmark',
      sources: Object.fromEntries(NAMES.map((name) => [name, sourceOf(name)])),
      tables: { side: { from: files.side, header: false, schema: 'id bigint, label string' } },
      queries: { out: sql(OURS) },
      sinks: { out: partitionBy ? { to: 'out/', format: 'csv', partitionBy } : 'out/all.csv' },
    };
    writeFileSync(path('job.json'), JSON.stringify(topology));
    const timing = await timedReplay(EVENTS, path('job.json'), '--checkpoint', path('checkpoint'));
    cpSync(path('out'), answer, { recursive: true });
    return timing;
  };
}

function onFlink(
  { sql, updating, partitionBy, check }: Query,
  files: Record<string, string>,
  answer: string,
): Entrant {
  return async (path) => {
    const watermark = `WATERMARK FOR ts AS ts - INTERVAL '${LATENESS_SECONDS}' SECOND`;
    const statements = [
      ...(updating ? MINI_BATCHES : []),
      ...NAMES.map(
        (name) =>
          `CREATE TABLE ${name} (${schemaOf(name).replaceAll('timestamp', 'timestamp(3)')}, ${watermark}) ${flinkFiles(files[name])}`,
      ),
      `CREATE TABLE side (id bigint, label string) ${flinkFiles(files.side)}`,
      `CREATE TABLE results ${partitionBy ? `PARTITIONED BY (${partitionBy})` : ''} ${flinkFiles(path('out'), updating ? 'debezium-json' : 'csv')} AS ${sql(FLINK)}`,
    ];
    const timing = await timed(EVENTS, 'java', flinkArguments(path('flink'), statements));
    const ours = `read_csv(${quoted(`${answer}/**/*.csv`)}, header = true, hive_partitioning = false)`;
    await (check ? checkAlone(check, ours, files.bid) : checkSame(ours, path('out/**/part*'), updating));
    return timing;
  };
}

async function checkAlone(check: string, ours: string, bids: string): Promise<void> {
  const session = new Session();
  const tables = `WITH ours AS (FROM ${ours}), bid AS (FROM read_csv(${quoted(bids)}, header = false))`;
  const [wrong] = Object.values((await session.sql(`${tables} ${check}`).first())!);
  await session.stop();
  deepStrictEqual(wrong, 0, 'the answer is wrong');
}

/** Flink writes an updating result as its changes, which are folded here. */
async function checkSame(own: string, theirs: string, updating = false): Promise<void> {
  const session = new Session();
  const columns = await session
    .sql(`SELECT column_name AS name, column_type AS type FROM (DESCRIBE FROM ${own})`)
    .collect<{ name: string; type: string }>();
  const types = `{${columns.map(({ name, type }) => `${name}: '${type}'`)}}`;
  const struct = `'STRUCT(${columns.map(({ name, type }) => `${name} ${type}`)})'`;
  const changes = (side: string): string =>
    `SELECT ${side}.* FROM read_json(${quoted(theirs)}, format = 'newline_delimited', columns = {${side}: ${struct}}) WHERE ${side} IS NOT NULL`;
  const other = updating
    ? `(${changes('after')} EXCEPT ALL ${changes('before')})`
    : `read_csv(${quoted(theirs)}, auto_detect = false, header = false, hive_partitioning = false, columns = ${types})`;
  const rounded = (from: string): string =>
    `SELECT ${columns.map(({ name, type }) => (type === 'DOUBLE' ? `${name}::FLOAT` : name))} FROM ${from}`;
  const extra = (a: string, b: string): string =>
    `(SELECT count(*) FROM (${rounded(a)} EXCEPT ALL ${rounded(b)}))`;
  const [counts] = await session
    .sql(
      `SELECT ${extra(own, other)} AS ours, ${extra(other, own)} AS theirs, (SELECT count(*) > 0 FROM ${own}) AS filled`,
    )
    .collect();
  await session.stop();
  deepStrictEqual(counts, { ours: 0, theirs: 0, filled: true }, 'the answers differ');
}
