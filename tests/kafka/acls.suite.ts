import { readFileSync } from 'node:fs';
import { replay, run } from 'freshet';
import { expect, test } from 'vitest';
import { errorOfCode } from '../../src/clients/kafka/errors.js';
import { RetriableError } from '../../src/core/retry.js';
import { freshet, project, until } from '../support/command.js';
import { folder } from '../support/files.js';
import { listSource, replayed, watched } from '../support/jobs.js';

/** The rows of the manual's table of rights. */
const DOCUMENTED = [
  ...readFileSync(project('docs/kafka.md'), 'utf8').matchAll(
    /^\| (An? [\w -]+?) +\| (\w+) +\| The (topic|group|transactional id) +\|/gm,
  ),
].map(([, role, operation, resource]) => ({ role, operation, resource }));

/** A right as Kafka's enums spell it. */
const acl = (operation, resource, name) => [
  operation.replace(/\B(?=[A-Z])/g, '_'),
  resource.replace(' ', '_'),
  name,
];

export function aclTests(kafka, urlAs) {
  const allow = (rights) => kafka.ask({ do: 'allow', user: 'app', rights });

  /** Copies a topic to a new one with these rights. It gives the rows that arrive, or the error, and the warnings. */
  async function copyWith(rights, delivery = 'exactly-once') {
    const [from, to] = [await kafka.topic(), kafka.name()];
    await kafka.sendJson(from, [{ n: 1 }]);
    const names = {
      source: { topic: from, group: 'freshet-job-e' },
      sink: { topic: to, group: `freshet-job-out-${to}`, 'transactional id': `freshet-job-out-${to}` },
    };
    const nameOf = ({ role, resource }) => names[role.split(' ').at(-1)][resource];
    await allow(rights.map((right) => acl(right.operation, right.resource, nameOf(right))));
    const warnings = [];
    const topology = {
      name: 'job',
      sources: { e: urlAs('app', from) },
      queries: { out: 'FROM e' },
      sinks: { out: `${urlAs('app', to)}&delivery=${delivery}` },
    };
    const options = { checkpoint: folder().root, keepOpen: true, onWarning: (text) => warnings.push(text) };
    const error = await replay(topology, options)
      .then((job) => job.done)
      .then(() => undefined, String);
    if (!error) await expect.poll(() => kafka.readJson(to), { timeout: 20_000 }).toEqual([{ n: 1 }]);
    // The first requests to a new broker wait for its coordinators.
    return { error, warnings: warnings.filter((text) => !/cannot reach|is back/.test(text)), nameOf };
  }

  test('the rights in the manual are enough', async () => {
    expect(DOCUMENTED).toHaveLength(8);
    expect(await copyWith(DOCUMENTED)).toMatchObject({ error: undefined, warnings: [] });
    const fewer = DOCUMENTED.filter(({ role }) => !role.includes('exactly-once'));
    expect(await copyWith(fewer, 'at-least-once')).toMatchObject({ error: undefined, warnings: [] });
  });

  test.each(DOCUMENTED)('$role is told that it lacks $operation on the $resource', async (right) => {
    const { role, operation, resource } = right;
    const { error, warnings, nameOf } = await copyWith(DOCUMENTED.filter((other) => other !== right));
    if (operation === 'DescribeConfigs')
      expect([error, warnings]).toEqual([
        undefined,
        [expect.stringMatching(/taken to be 1048588.*DescribeConfigs/)],
      ]);
    else if (role === 'A source' && resource === 'group')
      expect([error, warnings]).toEqual([
        undefined,
        [expect.stringContaining('Read on the group "freshet-job-e"')],
      ]);
    else
      expect(error).toMatch(
        new RegExp(`grant this client ${operation}( or Write)? on the ${resource} "${nameOf(right)}"`),
      );
  });

  test('produce works with rights by prefix, and leaves no group behind', async () => {
    const topic = await kafka.topic();
    await allow([
      ...['Read', 'Write', 'DescribeConfigs'].map((operation) => acl(operation, 'topic', topic)),
      ...['Read', 'Delete'].map((operation) => acl(operation, 'group', 'freshet-produce-*')),
      acl('Write', 'transactional id', 'freshet-produce-*'),
    ]);
    const loaded = await freshet(['produce', folder().write('in.csv', 'n\n1\n'), urlAs('app', topic)]);
    expect(loaded).toMatchObject({ code: 0, stderr: '' });
    await expect.poll(() => kafka.readJson(topic), { timeout: 20_000 }).toEqual([{ n: 1 }]);
    expect((await kafka.ask({ do: 'groups' })).filter((group) => group.includes(topic))).toEqual([]);
  });

  test.each([
    [[], undefined],
    [['Delete'], /cannot .* trim its shuffle topic.*grant this client Delete on the topic/],
  ])('a cluster runs with the rights in the manual, less %j', async (missing, warning) => {
    const [from, to, name] = [await kafka.topic(2), await kafka.topic(), kafka.name()];
    await kafka.sendJson(from, [{ k: 'a' }, { k: 'a' }], { partition: 1 });
    const own = ['Create', 'Read', 'Write', 'Delete', 'DescribeConfigs'].filter(
      (one) => !missing.includes(one),
    );
    await allow([
      ...own.map((operation) => acl(operation, 'topic', `freshet-${name}*`)),
      acl('Read', 'group', `freshet-${name}*`),
      acl('Write', 'transactional id', `freshet-${name}*`),
      acl('Read', 'topic', from),
      ...['Write', 'DescribeConfigs'].map((operation) => acl(operation, 'topic', to)),
    ]);
    const { job, warnings } = await watched(
      replay,
      { sources: { e: urlAs('app', from) }, queries: { out: 'SELECT k, count(*) AS n FROM e GROUP BY k' } },
      { clusterName: name, sinks: { out: urlAs('app', to) } },
    );
    await job.done;
    expect(warnings).toEqual(warning ? [expect.stringMatching(warning)] : []);
    expect(await kafka.readJson(to)).toEqual([{ k: 'a', n: 2 }]);
  });

  test("the errors that are retried are those of Java's client", async () => {
    const theirs = await kafka.ask({ do: 'retriable' });
    const ours = Object.keys(theirs).map((code) => [
      code,
      errorOfCode(Number(code)) instanceof RetriableError,
    ]);
    expect(Object.fromEntries(ours)).toEqual(theirs);
  });

  test("a sink's commit marker shows no lag in Kafka's tool, even where others write too", async () => {
    const [topic, rows] = [await kafka.topic(2), [[1], [2], [3]]];
    const group = `freshet-job-out-${topic}`;
    const options = { checkpoint: folder().root, sink: kafka.url(topic), keepOpen: true };
    await replayed(listSource(rows, 'n int'), options);
    const [described] = await kafka.describeGroup(group);
    expect(described).toMatchObject({ TOPIC: topic, 'LOG-END-OFFSET': '2', LAG: '0' });

    const topology = {
      sources: { e: listSource(rows, 'n int') },
      queries: { out: 'FROM e' },
      sinks: { out: options.sink },
    };
    await watched(run, topology, { checkpoint: options.checkpoint });
    const [{ offset }] = await kafka.sendJson(topic, [{ n: 4 }], { partition: 0 });
    await until(async () => (await kafka.ask({ do: 'note', group, topic })).number === offset + 1, 'no lag');
  });

  test('a commit marker in an open transaction is waited for', async () => {
    const topic = await kafka.topic();
    const settings = { 'transactional.id': topic };
    await kafka.ask({ do: 'begin', settings });
    const text = JSON.stringify({ checkpoint: 'another', epoch: 7, owner: 'another' });
    await kafka.ask({ do: 'noteInTransaction', settings, group: `freshet-job-out-${topic}`, topic, text });
    const { job, warnings } = await watched(
      replay,
      {
        sources: { e: listSource([[1]], 'n int') },
        queries: { out: 'FROM e' },
        sinks: { out: kafka.url(topic) },
      },
      { checkpoint: folder().root },
    );
    expect(warnings).toEqual([expect.stringContaining('UNSTABLE_OFFSET_COMMIT')]);
    await kafka.ask({ do: 'commit', settings });
    await expect(job.done).rejects.toThrow('was written by another job');
    expect(await kafka.read(topic)).toEqual([]);
  });
}
