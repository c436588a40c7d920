import { deepStrictEqual } from 'node:assert';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { loadTopology, Session } from 'freshet';
import { inScratch } from './data.js';
import { cost, project, quoted, replay, report, whole } from './measure.js';

const TOPOLOGY = project('bench/point-in-time.yaml');
const LOGS = ['schedule', 'departures', 'arrivals', 'weather'];

/** Rolling features and as-of joins over the flights that left New York in 2013 (nycflights13), as logs of events. */
export async function pointInTime(): Promise<void> {
  const folder = resolve(process.env.FRESHET_REFERENCE ?? '', 'reference/lightgbm/events');
  if (!existsSync(folder))
    return console.log('  skipped: set FRESHET_REFERENCE to a folder that has reference/lightgbm/events/');
  const fileOf = (log: string): string => resolve(folder, `${log}.parquet`);
  await inScratch(async (path) => {
    const output = path('features.parquet');
    const sources = LOGS.flatMap((log) => ['--source', `${log}=${fileOf(log)}`]);
    const run = replay(
      TOPOLOGY,
      ...sources,
      '--sink',
      `features=${output}`,
      '--checkpoint',
      path('checkpoint'),
    );
    await checkAgainstBatch(output, fileOf);
    report(`the features of ${whole(run.result.written.features)} flights`, cost(run), 'under 500 MB');
  });
}

async function checkAgainstBatch(output: string, fileOf: (log: string) => string): Promise<void> {
  const session = new Session();
  for (const log of LOGS) session.read.parquet(fileOf(log)).createTempView(log);
  for (const [name, sql] of Object.entries((await loadTopology(TOPOLOGY)).queries!))
    session.sql(sql as string).createTempView(name);
  const columns = await session
    .sql(`SELECT column_name AS name, column_type AS type FROM (DESCRIBE FROM ${quoted(output)})`)
    .collect<{ name: string; type: string }>();
  const same = columns.map(({ name, type }) => {
    const equal = `ours.${name} IS NOT DISTINCT FROM batch.${name}`;
    return type === 'DOUBLE' ? `(${equal} OR abs(ours.${name} - batch.${name}) < 1e-9)` : equal;
  });
  const counts = await session
    .sql(
      `SELECT count(*) > 0 AS filled, count(*) FILTER (WHERE (${same.join(' AND ')}) IS NOT TRUE) AS wrong
      FROM ${quoted(output)} ours FULL JOIN features batch ON ours.id = batch.id`,
    )
    .collect();
  await session.stop();
  deepStrictEqual(counts, [{ filled: true, wrong: 0 }], 'the features differ from those of the batch query');
}
