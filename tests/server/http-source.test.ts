import { setTimeout as sleep } from 'node:timers/promises';
import { replay, run } from 'freshet';
import { expect, test } from 'vitest';
import { until } from '../support/command.js';
import { folder } from '../support/files.js';
import { range } from '../support/jobs.js';
import { seeded } from '../support/random.js';
import { call, served, startServing } from '../support/service.js';

const topology = (more = {}) => ({
  name: 'posted',
  sources: { e: { from: 'http://', schema: 'id bigint, at timestamp, note string' } },
  queries: { out: 'FROM e' },
  ...more,
});

const stamped = (key, sequence = undefined) => ({
  'idempotency-key': key,
  ...(sequence !== undefined && { 'idempotency-sequence': sequence }),
});
const rowsOf = (from, to) => range(from, to).map((id) => ({ id }));

test('takes an object, an array or lines, which can be queried as soon as it answers', async () => {
  const service = await served(topology(), { onWarning() {} });
  const post = (body, headers = {}) => call(`${service.url}/sources/e`, { body, headers });
  expect((await post('{"id": 9007199254740993, "at": "2024-01-01T02:00:00+02:00"}')).body).toEqual({
    rows: 1,
    repeated: false,
  });
  expect((await post('[{"id": 2, "note": "}{\\""},\n {"id": "two"}]')).body.rows).toBe(2);
  expect((await post('{"id": 3}\n{"id": 4}\n', { 'content-type': 'application/x-ndjson' })).body.rows).toBe(
    2,
  );
  expect((await post('[]')).body.rows).toBe(0);
  for (const body of ['', '[1]', '{"id": 5}\n{"id": 6', 'id,5'])
    expect((await post(body)).status, body).toBe(400);
  expect((await post('{"id": 5}', { 'content-type': 'text/plain' })).status).toBe(415);
  expect((await call(`${service.url}/sources/f`, { json: {} })).status).toBe(404);

  expect((await service.sql('FROM out')).text).toContain(
    '[[9007199254740993,"2024-01-01T00:00:00.000Z",null],[2,null,"}{\\""],[3,null,null],[4,null,null]]',
  );
  expect((await service.sql('SELECT position, reason FROM rejected')).body.rows).toEqual([
    ['http:3', 'undecodable'],
  ]);
});

test('reads long decimals, keys in any case and times that are numbers', async () => {
  const schema = 'amount decimal(38,18), sent struct<time:timestamp>';
  const service = await served({
    name: 'posted',
    sources: { e: { from: 'http://', schema, eventTime: 'sent.time' } },
    queries: { out: 'SELECT amount, sent.time FROM e' },
  });
  await call(`${service.url}/sources/e`, {
    body: '{"Amount": 1.123456789012345678, "sent": {"TIME": 1709294400250}}',
  });
  expect((await service.sql('FROM out')).text).toContain(
    '[[1.123456789012345678,"2024-03-01T12:00:00.250Z"]]',
  );
});

test('a request with a key is taken once, also after a restart', async () => {
  const checkpoint = folder().path('checkpoint');
  let service = await served(topology(), { checkpoint });
  const post = async (json, headers) => {
    const { status, body } = await call(`${service.url}/sources/e`, { json, headers });
    return status === 200 ? body.repeated : status;
  };
  const twins = await Promise.all(range(0, 3).map(() => post(rowsOf(0, 2), stamped('once'))));
  expect(twins.sort()).toEqual([false, true, true]);
  expect([await post(rowsOf(2, 3), stamped('run', 1)), await post(rowsOf(3, 4), stamped('run', 2))]).toEqual([
    false,
    false,
  ]);
  await service.job.stop();

  service = await served(topology(), { checkpoint });
  expect([
    await post(rowsOf(0, 2), stamped('once')),
    await post(rowsOf(3, 4), stamped('run', 2)),
    await post(rowsOf(8, 9), stamped('once')),
    await post(rowsOf(2, 3), stamped('run', 1)),
    await post(rowsOf(8, 9), stamped('run', 'next')),
    await post(rowsOf(4, 5), stamped('run', 3)),
  ]).toEqual([true, true, 409, 409, 400, false]);
  expect((await service.sql('SELECT id FROM out')).body.rows.flat()).toEqual(range(0, 5));
});

test('while a sink is stuck nothing is answered, and what would not fit is refused whole', async () => {
  let release;
  const stuck = new Promise((resolve) => (release = resolve));
  const service = await served(
    topology({ queries: { out: 'SELECT id FROM e' }, sinks: { out: { id: 'stuck', write: () => stuck } } }),
  );
  const statuses = [];
  const posts = range(0, 20).map(async (id) => {
    const { status, headers } = await call(`${service.url}/sources/e`, {
      json: { id, note: 'x'.repeat(1_000_000) },
    });
    statuses.push([status, headers['retry-after']]);
    return status === 200 ? [id] : [];
  });
  await until(() => statuses.length >= 4, 'refusals');
  const early = [...statuses];
  release();
  expect(early).toEqual(range(0, 4).map(() => [429, '1']));
  const taken = (await Promise.all(posts)).flat();
  expect(taken).toHaveLength(16);
  expect((await service.sql('SELECT id FROM out ORDER BY id')).body.rows.flat()).toEqual(taken);
});

test('senders that retry through kill -9 lose and repeat no row', async () => {
  const dir = folder({
    'job.json': JSON.stringify(topology({ queries: { out: 'SELECT id FROM e' }, sinks: { out: 'out.csv' } })),
  });
  // Small batches make commits fall inside requests.
  const start = () =>
    startServing(['run', dir.path('job.json'), '--port', '0', '--batch-size', '7', '--commit-interval', '0']);
  let server = await start();
  const random = seeded(3);
  let [next, answered, isLast] = [0, 0, false];
  const senders = range(0, 3).map(async (sender) => {
    for (let sequence = 0; !isLast; sequence++) {
      const request = {
        json: rowsOf(next, (next += random.int(1, 60))),
        headers: stamped(`sender ${sender}`, sequence),
      };
      await until(
        async () => (await call(`${server.url}/sources/e`, request).catch(() => ({}))).status === 200,
        'an answer',
      );
      answered++;
    }
  });
  for (let kills = 0; kills < 5; kills++) {
    const before = answered;
    await until(() => answered > before + 3, 'progress');
    await sleep(random.int(0, 30));
    server.child.kill('SIGKILL');
    await server.ended;
    server = await start();
  }
  isLast = true;
  await Promise.all(senders);
  // Even the last answers must hold without an orderly end.
  server.child.kill('SIGKILL');
  await server.ended;
  expect(
    dir
      .lines('out.csv')
      .slice(1)
      .map(Number)
      .sort((a, b) => a - b),
  ).toEqual(range(0, next));
});

test('says what it needs', async () => {
  const checkpoint = folder().path('checkpoint');
  await expect(run(topology(), { checkpoint })).rejects.toThrow('needs --port');
  await expect(replay(topology(), { port: 0 })).rejects.toThrow('--source e=FILE');
  await expect(run(topology({ sources: { e: 'http://' } }), { checkpoint, port: 0 })).rejects.toThrow(
    'give it a schema',
  );
  await expect(run(topology({ sinks: { out: 'http://' } }), { checkpoint, port: 0 })).rejects.toThrow(
    'needs no sink',
  );
});
