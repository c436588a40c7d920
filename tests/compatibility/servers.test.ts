import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { loadTopology, replay } from 'freshet';
import { expect, test } from 'vitest';
import { startLocalBroker } from '../../scripts/servers/kafka.js';
import { launch, project } from '../support/command.js';
import { expectSameRows } from '../support/compare.js';
import { folder, newSession } from '../support/files.js';
import { unwire, useKafka, withKafka } from '../support/kafka.js';
import { usePostgres, withPostgres } from '../support/postgres.js';
import { KAFKA_ADDRESS, loadTables, loadTopics, relay, rowsOfTable, withDatabase } from './servers.js';
import { copyOfJob, finishPending, plain, RELEASES, VERSIONS } from './stored.js';

const jsonAt = (path) => JSON.parse(readFileSync(path, 'utf8'));

withPostgres('what releases left for Postgres', () => {
  const postgres = usePostgres();

  test.each(VERSIONS)('the sinks of %s publish what was committed, once, and go on', (version) =>
    withDatabase(postgres.server, async (client, signedIn) => {
      const part = join(RELEASES, version, 'postgres-sinks');
      await loadTables(client, jsonAt(join(part, 'tables.json')));
      expect(await rowsOfTable(client, 'appended')).toHaveLength(10);

      const { expected } = await finishPending(copyOfJob(part), signedIn);
      const written = async (name) => plain(await rowsOfTable(client, name));
      for (const name of ['appended', 'totals'])
        expectSameRows(await written(name), plain(await expected(name)), name);
      const latest = new Map(plain(await expected('latest')).map((row) => [row.k, row]));
      expectSameRows(await written('latest'), [...latest.values()]);
    }),
  );
});

/** The rows that stand after some changes, of which those with a `__diff` of -1 take one back. */
function standing(changes) {
  const rows = [];
  for (const { __diff, ...row } of changes) {
    if (__diff !== -1) rows.push(row);
    else {
      const at = rows.findIndex((other) => JSON.stringify(other) === JSON.stringify(row));
      expect(rows.splice(at, 1), 'the row that is taken back').toEqual([row]);
    }
  }
  return rows;
}

/** A member that kills itself, so that the kill comes at the same point however slow the machine is. */
const KILLED_AFTER_A_COMMIT = `
  import { loadTopology, replay } from 'freshet';
  const job = await replay(await loadTopology(process.argv[1]), JSON.parse(process.argv[2]));
  job.output('batch_rolling').subscribe(() => process.kill(process.pid, 'SIGKILL'));
`;

withKafka('what releases left in Kafka', () => {
  // The topics have fixed names, so the broker must be a new one.
  const kafka = useKafka(startLocalBroker);

  test.each(VERSIONS)('the sinks of %s publish what was committed, once, and go on', async (version) => {
    const part = join(RELEASES, version, 'kafka-sinks');
    const { topics, notes } = jsonAt(join(part, 'broker.json'));
    const topic = (name) => `sink-${version}-${name}`;
    await loadTopics(kafka, topics);
    for (const note of notes) await kafka.ask({ do: 'setNote', ...note });
    expect(await kafka.read(topic('appended'))).toHaveLength(10);

    const { expected } = await relay(KAFKA_ADDRESS, kafka.broker.address, () =>
      finishPending(copyOfJob(part)),
    );
    for (const name of ['appended', 'at_least_once'])
      expectSameRows(plain(await kafka.readJson(topic(name))), plain(await expected(name)), name);
    const latest = new Map((await kafka.read(topic('totals'))).map(({ key, value }) => [key, value]));
    const totals = [...latest.values()].filter(Boolean).map((value) => JSON.parse(unwire(value)));
    expectSameRows(totals, await expected('totals'));
  });

  /** Loads a release's cluster under a name that starts with `prefix`, which has seven letters. */
  async function loadCluster(version, prefix) {
    const part = join(RELEASES, version, 'cluster');
    const text = gunzipSync(readFileSync(join(part, 'broker.json.gz'))).toString();
    // Positions name their Kafka cluster by its id, and all ids have the same length.
    const stored = JSON.parse(
      text
        .replaceAll(JSON.parse(text).cluster, await kafka.ask({ do: 'clusterId' }))
        .replaceAll(`fixture-${version}`, `${prefix}-${version}`),
    );
    const { clusterName, topics } = stored;
    await loadTopics(kafka, topics);

    const file = copyOfJob(part).path('job.ts');
    const topology = await loadTopology(file);
    const sources = { a: kafka.url(`${clusterName}-a`), b: kafka.url(`${clusterName}-b`) };
    const replayed = async (options) => {
      const job = await replay(topology, { sources, ...options });
      const written = Object.fromEntries(Object.keys(topology.sinks).map((name) => [name, []]));
      for (const [name, rows] of Object.entries(written))
        job.output(name).subscribe({ next: (row) => rows.push(row), error() {} });
      return { ...(await job.done), written };
    };
    const alone = await replayed({});
    const session = newSession();
    for (const name of ['a', 'b']) {
      const rows = (await kafka.readJson(`${clusterName}-${name}`)).map((row) => ({
        ...row,
        t: new Date(row.t),
      }));
      session.createDataFrame(rows).createTempView(name);
    }
    const expected = async (name) =>
      plain(
        name.startsWith('batch_') ? await session.sql(topology.queries[name]).collect() : alone.written[name],
      );
    return { stored, file, sources, replayed, alone, expected };
  }

  test.each(VERSIONS)('a cluster of %s goes on from its changelog and its shuffle', async (version) => {
    const { stored, replayed, alone, expected } = await loadCluster(version, 'fixture');
    const resumed = await replayed({ clusterName: stored.clusterName });
    for (const name of ['a', 'b']) {
      expect(Math.min(stored.read[name], resumed.read[name])).toBeGreaterThan(0);
      expect(stored.read[name] + resumed.read[name]).toBe(alone.read[name]);
    }
    for (const [name, earlier] of Object.entries(stored.written)) {
      const rows = standing([...earlier, ...plain(resumed.written[name])]);
      expect(rows.length, name).toBeGreaterThan(0);
      expectSameRows(rows, await expected(name), name);
    }
  });

  test.each(['0.1.0'])(
    'the changelog of %s is converted key by key, through kills half-way',
    { timeout: 400_000 },
    async (version) => {
      const { stored, file, sources, replayed, expected } = await loadCluster(version, 'crashed');
      const { clusterName, written } = stored;
      const topicOf = (name) => `${clusterName}-${name}`;
      const sinks = {};
      for (const name of Object.keys(written))
        sinks[name] = kafka.url(await kafka.topic(1, {}, topicOf(name)));
      const options = { sources, sinks, clusterName, sessionTimeout: '6s' };
      const latest = async () => {
        const records = await kafka.read(`freshet-${clusterName}-changelog`);
        return new Map(records.map(({ key, value }) => [key, value]));
      };
      const original = await latest();
      const killed = async (checkpoint) => {
        const given = JSON.stringify({ ...options, checkpoint, batchSize: 2, commitInterval: 0 });
        const args = ['--input-type=module', '-e', KILLED_AFTER_A_COMMIT, file, given];
        const { ended } = launch(process.execPath, args, { cwd: project('') });
        expect(await ended).toMatchObject({ signal: 'SIGKILL', stderr: '' });
      };

      const [disk, otherDisk] = [folder().root, folder().root];
      await killed(disk);
      // A key names its store after its hash group. A paged value has 0xFF after its time of expiry.
      const [storeOf, isPaged] = [(key) => key.slice(1, 4), (value) => value?.[8] === '\xff'];
      const now = await latest();
      const old = [...original.keys()].filter((key) => original.get(key) && !isPaged(original.get(key)));
      const converting = new Set(old.filter((key) => key < '@' && isPaged(now.get(key))).map(storeOf));
      const left = old.filter((key) => converting.has(storeOf(key)) && now.get(key) === original.get(key));
      expect(left.length, 'the old keys of stores that have converted some').toBeGreaterThan(0);

      // It goes on from its local copy, then from the changelog alone, and last from a copy that has fallen behind.
      await killed(disk);
      await killed(otherDisk);
      await replayed({ ...options, checkpoint: disk });

      for (const [name, earlier] of Object.entries(written).filter(([other]) => other !== 'batch_running'))
        await expect
          .poll(async () => earlier.length + (await kafka.count(topicOf(name))), { timeout: 30_000 })
          .toBe((await expected(name)).length);
      for (const [name, earlier] of Object.entries(written)) {
        const all = [...standing(earlier), ...plain(await kafka.readJson(topicOf(name)))];
        // The running aggregate's topic holds upserts by `v`.
        const rows = name === 'batch_running' ? [...new Map(all.map((row) => [row.v, row])).values()] : all;
        expectSameRows(rows, await expected(name), name);
      }
    },
  );
});
