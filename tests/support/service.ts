import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { request } from 'node:http';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { run } from 'freshet';
import pg from 'pg';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { startFreshet, until } from './command.js';
import { folder } from './files.js';
import { listSource, range } from './jobs.js';

/** Events, one a minute from the start of 2024: the time, one of three keys, and the minute's number. */
export const events = (from, to) =>
  range(from, to).map((v) => ({ t: new Date(Date.UTC(2024, 0, 1, 0, v)), k: `k${v % 3}`, v }));

/** Gives the rows as `out`, and their count and sum by key as `totals`. */
export const eventTopology = (rows, queries = {}) => ({
  name: 'served',
  sources: { e: { ...listSource(rows, 't timestamp, k string, v bigint'), eventTime: 't' } },
  queries: {
    out: 'FROM e',
    totals: 'SELECT k, count(*) AS n, sum(v) AS total FROM e GROUP BY k',
    ...queries,
  },
});

/** One HTTP request. Unlike `fetch`, it lets a test choose every header. */
export async function call(
  url,
  { method = undefined, headers = {}, json = undefined, body = undefined } = {},
) {
  const sent = json === undefined ? body : JSON.stringify(json);
  const asked = request(url, {
    method: method ?? (sent === undefined ? 'GET' : 'POST'),
    headers: { ...(sent !== undefined && { 'content-type': 'application/json' }), ...headers },
    agent: false,
  });
  const [response] = await once(asked.end(sent), 'response');
  asked.on('error', () => {});
  const text = Buffer.concat(await response.toArray()).toString();
  const isJson = /json/.test(response.headers['content-type'] ?? '');
  return { status: response.statusCode, headers: response.headers, text, body: isJson && JSON.parse(text) };
}

async function start(service, topology, { token = undefined, ...options }) {
  if (token) process.env.FRESHET_TOKEN = token;
  const job = await run(topology, { port: 0, pgPort: 0, ...options }).finally(
    () => delete process.env.FRESHET_TOKEN,
  );
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  return Object.assign(service, {
    job,
    url: job.addresses.http,
    pgPort: job.addresses.postgres && Number(new URL(job.addresses.postgres).port),
    get: (path) => call(service.url + path, { headers }),
    sql: (query, more = {}) => call(`${service.url}/sql`, { json: { query, ...more }, headers }),
    written: (count) => until(() => job.summary().written.out >= count, `${count} rows`),
    /** A node-postgres client that lasts for one test. */
    async client(config = {}) {
      const client = new pg.Client({
        host: '127.0.0.1',
        port: service.pgPort,
        user: 'analyst',
        password: token,
        ...config,
      });
      client.on('error', () => {});
      onTestFinished(() => void client.end());
      await client.connect();
      return client;
    },
  });
}

/** A live job with both ports, which lasts for one test. */
export async function served(topology, options = {}) {
  const service = await start({}, topology, {
    checkpoint: options.checkpoint ?? folder().path('checkpoint'),
    ...options,
  });
  onTestFinished(() => service.job.stop().then(() => {}));
  return service;
}

/** A live job over 100 events, for the tests of one suite. More can be added to its `rows`. */
export function useService(options = {}, queries = {}) {
  const service = { rows: events(0, 100) };
  const checkpoint = mkdtempSync(join(tmpdir(), 'freshet-test-'));
  beforeAll(async () => {
    await start(service, eventTopology(service.rows, queries), { checkpoint, ...options });
    await service.written(100);
  });
  afterAll(async () => {
    await service.job?.stop();
    rmSync(checkpoint, { recursive: true });
  });
  return service;
}

/** Starts the command, and waits for the address that it prints. */
export async function startServing(args, options = {}) {
  const started = startFreshet(args, options);
  const address = () => /(http|postgres):\/\/\S+(?=\n)/.exec(started.output.stderr)?.[0];
  await until(() => address() || started.child.exitCode !== null, 'an address');
  if (!address()) throw new Error(started.output.stderr);
  return { ...started, url: address() };
}

/** A bare connection to a port of the test's own, which lasts for one test. */
export async function socketTo(port) {
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');
  return Object.assign(socket, { ended: new Promise((resolve) => socket.on('close', resolve)) });
}
