import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { type DataFrame, Session } from 'freshet';
import { project } from './measure.js';

/** Writes a frame under bench/data, unless it is there from an earlier run. */
export async function dataFile(name: string, make: (session: Session) => DataFrame): Promise<string> {
  const path = project(`bench/data/${name}`);
  const session = new Session();
  await make(session).write.save(path, { mode: 'ignore' });
  await session.stop();
  return path;
}

/** A folder for one run's checkpoint and output, on the same disk as the project. */
export async function inScratch<T>(work: (path: (name: string) => string) => T | Promise<T>): Promise<T> {
  const folder = mkdtempSync(project('bench/data/run-'));
  try {
    return await work((name) => join(folder, name));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
