import { cpSync, existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { loadTopology, replay } from 'freshet';
import { expect } from 'vitest';
import { folder, newSession } from '../support/files.js';

export const RELEASES = join(import.meta.dirname, 'releases');
export const VERSIONS = readdirSync(RELEASES).filter((name) => /^\d/.test(name));

/** A copy of a stored job, with the input that came `later` than its checkpoint. */
export function copyOfJob(part) {
  const dir = folder();
  const folders = existsSync(join(part, 'later')) ? ['job', 'later'] : ['.'];
  for (const name of folders) cpSync(join(part, name), dir.root, { recursive: true });
  return dir;
}

/**
 * Ends a job whose output for the second of three files was committed and never published.
 * `expected` gives an output's batch answer over all of the files.
 */
export async function finishPending(dir, signedIn = (sink) => sink) {
  const topology = await loadTopology(dir.path('job.json'));
  const [ids, warnings] = [[], []];
  const own = { id: 'own', write: (rows) => void ids.push(...rows.map(({ id }) => id)) };
  const servers = Object.entries(topology.sinks).filter(([, sink]) => sink.postgres || sink.kafka);
  const sinks = { ...Object.fromEntries(servers.map(([name, sink]) => [name, signedIn(sink)])), own };
  const options = { checkpoint: dir.path('checkpoint'), sinks, onWarning: (text) => warnings.push(text) };
  const { read } = await (await replay(topology, options)).done;
  // A fixture's topics are loaded into a new broker, which a sink notices.
  const unexpected = warnings.filter((text) => !text.includes('is on another Kafka cluster than before'));
  expect({ read, warnings: unexpected }).toEqual({ read: { e: 10 }, warnings: [] });
  expect(ids).toEqual(Array.from({ length: 20 }, (_, at) => 10 + at));

  const session = newSession();
  session.read.csv(dir.path('in/*.csv')).createTempView('e');
  return { topology, session, expected: (name) => session.sql(topology.queries[name]).collect() };
}

/** Rows as JSON gives them back, with times as ISO text in UTC, however they were spelled. */
export const plain = (rows) =>
  JSON.parse(JSON.stringify(rows), (_, value) =>
    /^\d{4}-\d\d-\d\d[T ]\d\d:[\d:.]+Z?$/.test(value) && typeof value === 'string'
      ? new Date(value.replace(' ', 'T').replace(/Z?$/, 'Z')).toISOString()
      : value,
  );
