import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { type DataFrame, Session } from 'freshet';
import { FLIGHTS_FILE } from '../topologies/flights/prepare.js';
import { project } from './measure.js';

/** Writes a frame under bench/data, unless it is there from an earlier run. */
export async function dataFile(
  name: string,
  make: (session: Session) => DataFrame,
  options: { header?: boolean } = {},
): Promise<string> {
  const path = project(`bench/data/${name}`);
  const session = new Session();
  await make(session).write.save(path, { ...options, mode: 'ignore' });
  await session.stop();
  return path;
}

export const ROWS = 3_000_000;

/** The flights, or several copies of them, one after another in time. */
export function flightsCsv({ copies = 1, header = true } = {}): Promise<string> {
  const make = (session: Session): DataFrame =>
    Array.from({ length: copies }, (_, copy) =>
      session.read.parquet(FLIGHTS_FILE).withColumn('date', `date + INTERVAL ${182 * copy} DAY`),
    ).reduce((all, next) => all.union(next));
  return dataFile(`flights${copies > 1 ? `-x${copies}` : ''}${header ? '' : '-bare'}.csv`, make, { header });
}

/** A folder for one run's checkpoint and output, on the same disk as the project. */
export async function inScratch<T>(work: (path: (name: string) => string) => T | Promise<T>): Promise<T> {
  mkdirSync(project('bench/data'), { recursive: true });
  const folder = mkdtempSync(project('bench/data/run-'));
  try {
    return await work((name) => join(folder, name));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
