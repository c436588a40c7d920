import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { afterAll, beforeAll } from 'vitest';
import {
  hasLocalPostgres,
  NO_POSTGRES,
  postgresKind,
  startPostgres,
} from '../../scripts/servers/postgres.js';
import { needing } from './servers.js';

export const withPostgres = needing('Postgres', !(await postgresKind()) && NO_POSTGRES);

export const withLocalPostgres = needing(
  'a Postgres of its own',
  !hasLocalPostgres() && 'install the package postgresql',
);

async function connectTo(connectionString) {
  const client = new pg.Client({ connectionString, types: { getTypeParser: () => String } });
  await client.connect();
  return client;
}

/** The rows of the last statement, as lists of Postgres's own text. */
export async function sqlAt(url, text) {
  const client = await connectTo(url);
  const results = await client
    .query({ text: `SET TimeZone = 'UTC'; ${text}`, rowMode: 'array' })
    .finally(() => client.end());
  return results.at(-1).rows;
}

/** A server for the tests of one suite. */
export function usePostgres() {
  const postgres = {
    server: undefined,
    name: () => `test_${randomBytes(4).toString('hex')}`,
    url: (table) => `${postgres.server.url}?table=${table}`,
    connect: () => connectTo(postgres.server.url),
    sql: (text) => sqlAt(postgres.server.url, text),
  };
  beforeAll(async () => void (postgres.server = await startPostgres()));
  afterAll(() => postgres.server?.stop());
  return postgres;
}
