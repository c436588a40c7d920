import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, expect, test } from 'vitest';
import { startLocalBroker } from '../../scripts/servers/kafka.js';
import { freePorts } from '../../scripts/servers/process.js';
import { prepareFlights } from '../../topologies/flights/prepare.js';
import { freshet, project, startFreshet, until } from '../support/command.js';
import { folder, textsUnder } from '../support/files.js';
import { listSource, range, replayed } from '../support/jobs.js';
import { useKafka, withKafka } from '../support/kafka.js';
import { seeded } from '../support/random.js';
import { failoverTests } from './failover.suite.js';

const PASSWORD = 'correct-horse';

// These need a broker of their own: one that they can crash, and that has listeners with TLS and SASL.
withKafka('Kafka, with a broker of its own', () => {
  const keys = mkdtempSync(join(tmpdir(), 'freshet-keys-'));
  afterAll(() => rmSync(keys, { recursive: true }));
  const [cert, key, both] = ['cert.pem', 'key.pem', 'both.pem'].map((name) => join(keys, name));
  const kafka = useKafka(({ jvm, settings }) => {
    const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1'];
    execFileSync(
      'openssl',
      ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-keyout', key, '-out', cert, ...subject],
      { stdio: 'ignore' },
    );
    writeFileSync(both, readFileSync(key, 'utf8') + readFileSync(cert, 'utf8'));
    const login = 'org.apache.kafka.common.security';
    return startLocalBroker({
      protocols: ['SSL', 'SASL_SSL'],
      jvm,
      settings: {
        ...settings,
        'ssl.keystore.type': 'PEM',
        'ssl.keystore.location': both,
        'ssl.truststore.type': 'PEM',
        'ssl.truststore.location': cert,
        'listener.name.ssl.ssl.client.auth': 'required',
        'sasl.enabled.mechanisms': 'PLAIN,SCRAM-SHA-512',
        'listener.name.sasl_ssl.plain.sasl.jaas.config': `${login}.plain.PlainLoginModule required user_app="${PASSWORD}";`,
        'listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config': `${login}.scram.ScramLoginModule required;`,
      },
    });
  });

  test('TLS with a certificate on each side', async () => {
    const url = `kafka://${kafka.broker.listeners.SSL}/${kafka.name()}`;
    const options = { caFile: cert, certFile: cert, keyFile: key };
    await replayed(listSource([[1]], 'n int'), { sink: { to: url, kafka: options } });
    await expect
      .poll(async () => (await replayed({ from: url, schema: 'n int', kafka: options })).rows, {
        timeout: 20_000,
      })
      .toEqual([{ n: 1 }]);
    await expect(replayed(`${url}?tls=true`)).rejects.toThrow(/TLS with .* failed \(.*CERT.*caFile/);
  });

  test.each(['plain', 'scram-sha-512'])(
    'SASL by %s takes its password from the environment, and shows it nowhere',
    async (sasl) => {
      await kafka.ask({ do: 'addUser', user: 'app', password: PASSWORD });
      const [from, to] = [await kafka.topic(), await kafka.topic()];
      await kafka.sendJson(from, [{ n: 1 }]);
      const [host, options] = [kafka.broker.listeners.SASL_SSL, { caFile: 'ca.pem', sasl, username: 'app' }];
      const dir = folder({
        'ca.pem': readFileSync(cert),
        'job.json': JSON.stringify({
          name: 'job',
          sources: { e: { from: `kafka://${host}/${from}`, kafka: options } },
          queries: { out: 'FROM e' },
          sinks: { out: { to: `kafka://app:${PASSWORD}@${host}/${to}`, kafka: options } },
        }),
      });
      const attempt = (KAFKA_PASSWORD) =>
        freshet(['replay', dir.path('job.json'), '--checkpoint', dir.path('state')], {
          env: { KAFKA_PASSWORD },
        });
      const [wrong, right] = [await attempt(`${PASSWORD}!`), await attempt(PASSWORD)];
      expect([wrong.stderr, right.stderr]).toEqual([
        expect.stringContaining('did not accept the user "app"'),
        '',
      ]);
      await expect.poll(() => kafka.readJson(to), { timeout: 20_000 }).toEqual([{ n: 1 }]);
      expect(
        [wrong.stderr, right.stdout, ...textsUnder(dir.path('state'))].filter((text) =>
          text.includes(PASSWORD),
        ),
      ).toEqual([]);
    },
  );

  test('with no broker at the address, a replay gives up and a live job waits until it is stopped', async () => {
    const [port] = await freePorts(1);
    const job = { name: 'job', sources: { e: `kafka://127.0.0.1:${port}/t` }, queries: { out: 'FROM e' } };
    const file = folder().write('job.json', JSON.stringify(job));
    const [replay, run] = [freshet(['replay', file]), startFreshet(['run', file])];
    expect(await replay).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/cannot reach Kafka at .*connection refused.*check its address/),
    });
    await until(() => run.output.stderr.includes('trying again'));
    run.child.kill('SIGINT');
    expect((await run.ended).code).toBe(0);
  });

  test(
    'the flight job, live over several partitions, killed again and again and with the broker crashing, gives the scores of its file replay, each once',
    { timeout: 400_000 },
    async () => {
      const random = seeded(6);
      const dir = folder();
      const topology = project('topologies/flight-delays.ts');
      const files = await prepareFlights(dir.root, 12_000);
      const flags = (flag, values) => Object.entries(values).flatMap(([name, to]) => [flag, `${name}=${to}`]);
      await freshet([
        'replay',
        topology,
        ...flags('--source', files),
        ...flags('--sink', { hourly: 'none', scores: dir.path('scores.jsonl') }),
      ]);
      const expected = dir.lines('scores.jsonl');

      const topics = {
        departures: await kafka.topic(3),
        arrivals: await kafka.topic(2),
        scores: await kafka.topic(2),
      };
      const loads = ['departures', 'arrivals'].map((name) =>
        freshet(['produce', files[name], kafka.url(topics[name]), '--key', 'origin']),
      );
      expect(await Promise.all(loads)).toMatchObject([{ code: 0 }, { code: 0 }]);
      const end = new Date(Date.parse(`${JSON.parse(expected.at(-1)).departed}Z`) + 2 * 86_400_000);
      for (const partition of range(0, 3))
        await kafka.sendJson(topics.departures, [{ id: -1 - partition, departed: end }], { partition });
      for (const partition of range(0, 2))
        await kafka.sendJson(topics.arrivals, [{ id: -9 - partition, landed: end }], { partition });

      const args = [
        ...[
          'run',
          topology,
          '--param',
          'ordered=true',
          '--checkpoint',
          dir.path('state'),
          '--batch-size',
          '40',
          '--commit-interval',
          '0',
        ],
        ...flags('--source', {
          departures: kafka.url(topics.departures),
          arrivals: kafka.url(topics.arrivals),
        }),
        ...flags('--sink', { hourly: dir.path('hourly.csv'), scores: `${kafka.url(topics.scores)}?key=id` }),
      ];
      const count = () => kafka.count(topics.scores);
      const startAndAdvance = async () => {
        const [before, job] = [await count(), startFreshet(args)];
        // A start may only publish what the last one had committed, so it takes two commits to be sure of progress.
        let seen = before;
        for (const commit of ['a first commit', 'a second commit']) {
          const last = seen;
          await until(async () => (seen = await count()) > last || job.child.exitCode !== null, commit);
        }
        await sleep(random.int(0, 80));
        return job;
      };
      for (let kills = 0; kills < 6; kills++) {
        const { child, ended } = await startAndAdvance();
        child.kill('SIGKILL');
        expect(await ended).toMatchObject({ signal: 'SIGKILL', stderr: '' });
      }
      const last = await startAndAdvance();
      await kafka.broker.process.crash();
      await until(() => last.output.stderr.includes('cannot reach'), 'the warning');
      await kafka.broker.process.start();
      await until(() => last.output.stderr.includes('is back'), 'the recovery');
      for (let seen = 0; seen < expected.length; await sleep(500)) {
        const before = seen;
        await until(async () => (seen = await count()) > before, 'more scores');
      }
      last.child.kill('SIGINT');
      const { code, stderr } = await last.ended;
      expect([code, stderr.match(/cannot reach Kafka/g).length]).toEqual([0, 1]);
      expect((await kafka.console(topics.scores)).sort()).toEqual(expected.sort());
    },
  );

  failoverTests(kafka);
});
