import { replay, run } from 'freshet';
import { expect, onTestFinished, test } from 'vitest';
import { freshet, until } from '../support/command.js';
import { expectSameRows } from '../support/compare.js';
import { folder } from '../support/files.js';
import { FORGETFUL_KINDS, generateRound, KINDS, SCHEMAS } from '../support/generated.js';
import { folded, range } from '../support/jobs.js';

const ROUNDS = Number(process.env.FRESHET_CLUSTER_ROUNDS ?? 2);
const FIRST_SEED = Number(process.env.FRESHET_SEED ?? 1);

/** Gathers what some jobs commit to these outputs. In an updating one, a row that was taken back is gone. */
async function tablesOf(jobs, names) {
  const tables = Object.fromEntries(names.map((name) => [name, []]));
  const starting = jobs.map(async (start) => {
    const job = await start();
    for (const name of names)
      job.output(name).subscribe({ next: (row) => tables[name].push(row), error() {} });
    return job.done;
  });
  const summaries = await Promise.all(starting);
  for (const [name, changes] of Object.entries(tables)) tables[name] = folded(changes);
  return { tables, summaries };
}

export function clusterTests(kafka) {
  test.each(Array.from({ length: ROUNDS }, (_, n) => FIRST_SEED + n))(
    'generated queries give the results and the rejections of a single process (seed %d)',
    async (seed) => {
      // When a key's ttl runs out at the end of a replay depends on which partition ends last.
      const kinds = { ...KINDS, ...FORGETFUL_KINDS };
      delete kinds['running with a ttl'];
      const { random, lateness, data, queries } = generateRound(seed, kinds, seed % 2 === 0);
      const sources = {};
      for (const [name, { sent }] of Object.entries(data)) {
        const topic = await kafka.topic(name === 'a' ? 3 : random.int(sent.length, 3));
        for (const [partition, rows] of sent.entries()) await kafka.sendJson(topic, rows, { partition });
        sources[name] = {
          from: kafka.url(topic),
          schema: SCHEMAS[name],
          eventTime: 't',
          lateness: `${lateness} minutes`,
        };
      }
      const names = folder().write('names.csv', 'k,label\na,first\nb,second\nb,again\n');
      const topology = { name: kafka.name(), sources, tables: { names }, queries };
      const outputs = [...Object.keys(queries), 'rejected'];
      const options = { onWarning() {} };
      const single = await tablesOf([() => replay(topology, options)], outputs);
      const shared = await tablesOf(
        [() => replay(topology, { ...options, cluster: true, batchSize: random.pick([8, 1000]) })],
        outputs,
      );
      for (const name of outputs) expectSameRows(shared.tables[name], single.tables[name], queries[name]);
      expect(shared.summaries[0].read).toEqual(single.summaries[0].read);
    },
  );

  const SCHEMA = 'id int, t timestamp, k string, x double, y int';
  const at = (seconds) => new Date(Date.UTC(2024, 0, 1, 0, 0, seconds));
  const events = (from, to) =>
    range(from, to).map((id) => ({ id, t: at(id), k: `k${id % 5}`, x: id % 2, y: id % 2 }));
  const MINUTES = 'SELECT window_start, k, count(*) AS n FROM tumble(e, t, INTERVAL 1 MINUTE) GROUP BY ALL';
  const spread = async (topic, rows, partitions = 2) => {
    for (const partition of range(0, partitions))
      await kafka.sendJson(
        topic,
        rows.filter(({ id }) => id % partitions === partition),
        { partition },
      );
  };
  const jobOn = (topic, queries, more = {}, source = {}) => ({
    name: kafka.name(),
    sources: { e: { from: kafka.url(topic), schema: SCHEMA, eventTime: 't', ...source } },
    queries,
    ...more,
  });
  /** A live member, with the rows that it has committed to `out`. */
  const member = async (topology) => {
    const job = await run(topology, { cluster: true, checkpoint: folder().root });
    onTestFinished(() => job.stop());
    const rows = [];
    job.output('out').subscribe((row) => rows.push(row));
    return { job, rows, tasks: () => job.view.status().cluster.members.map(({ tasks }) => tasks.length) };
  };

  test('members share the tasks, show them to lag tools, and trim the shuffle; an idle or added partition holds nothing back', async () => {
    const topic = await kafka.topic(2);
    const topology = jobOn(topic, { out: MINUTES }, {}, { idleAfter: '1 second' });
    const group = `freshet-${topology.name}`;
    await kafka.sendJson(topic, events(0, 60), { partition: 1 });
    const [first, second] = [await member(topology), await member(topology)];
    await until(() => [first, second].every(({ tasks }) => String(tasks()) === '1,1'), 'a task each');
    expect((await kafka.ask({ do: 'members', group })).sort()).toEqual(
      [0, 1].map((n) => [`${group}-shuffle-${n}`, `${topic}-${n}`]),
    );
    await until(() => first.rows.length + second.rows.length === 5, 'the quiet window');

    await kafka.ask({ do: 'grow', topic, number: 3 });
    await kafka.sendJson(topic, events(60, 120), { partition: 2 });
    await until(() => first.rows.length + second.rows.length === 10, 'the added partition');
    expect([...first.rows, ...second.rows].map(({ n }) => n)).toEqual(new Array(10).fill(12));
    await expect
      .poll(() => kafka.ask({ do: 'offsets', group }), { timeout: 30_000 })
      .toMatchObject({ [`${topic}-1`]: 60, [`${topic}-2`]: 60 });
    await until(
      () => first.job.view.status().cluster.members.every(({ tasks }) => tasks[0].lag === 0),
      'no lag',
    );
    await until(
      async () => (await kafka.read(`${group}-shuffle`)).every((record) => record.offset > 0),
      'the trim',
    );
  });

  test('with whenIdle: advance, windows close when their time has passed, in every task, and after tasks have moved', async () => {
    const topic = await kafka.topic(3);
    const windows = (length) =>
      `SELECT window_end AS t, k, count(*) AS n FROM tumble(e, t, INTERVAL ${length}) GROUP BY ALL`;
    const queries = {
      out: windows('1 HOUR'),
      seconds: windows('1 SECOND'),
      brief: 'SELECT window_start AS t, k, count(*) AS n FROM tumble(e, t, INTERVAL 2 SECOND) GROUP BY ALL',
      total: 'SELECT sum(n)::INT AS n FROM tumble(brief, t, INTERVAL 1 HOUR) GROUP BY window_start',
      sessions: 'SELECT k, count(*) AS n FROM session(e, t, INTERVAL 1 SECOND) GROUP BY k, window_start',
      unmatched:
        'SELECT l.id FROM e l LEFT JOIN e r ON l.id = r.id + 1000 AND r.t BETWEEN l.t AND l.t + INTERVAL 1 SECOND',
    };
    const topology = jobOn(topic, queries, {}, { idleAfter: '1 second', whenIdle: 'advance' });
    const seen = Object.fromEntries([...Object.keys(queries), 'rejected'].map((name) => [name, []]));
    const members = [await member(topology), await member(topology)];
    for (const { job } of members)
      for (const [name, rows] of Object.entries(seen)) job.output(name).subscribe((row) => rows.push(row));
    await until(() => members.every(({ tasks }) => tasks().length === 2), 'both members');

    // Only idleness can close the short windows of a wave, so their rows show that the hour's has been through it too.
    let sent = 0;
    const wave = async (second, partition) => {
      const rows = events(sent, (sent += 10)).map((row) => ({ ...row, t: at(second) }));
      await kafka.sendJson(topic, rows, { partition });
      await until(
        () =>
          [seen.seconds, seen.sessions].every(({ length }) => length === sent / 2) &&
          seen.unmatched.length === sent,
        `the short windows of second ${second}`,
      );
    };
    await wave(0, 0);
    await wave(1200, 1);
    await members[0].job.stop();
    await wave(2400, 0);
    expect([seen.out, seen.total]).toEqual([[], []]);
    await wave(3597, 1);
    await until(() => seen.out.length === 5 && seen.total.length === 1, 'the hour');
    expectSameRows(
      seen.out,
      range(0, 5).map((key) => ({ t: at(3600), k: `k${key}`, n: 8 })),
    );
    expect([seen.total, seen.rejected]).toEqual([[{ n: 40 }], []]);
  });

  test('a global model learns in one task, and every member scores with its latest version', async () => {
    const topic = await kafka.topic(2);
    const stages = [
      { FeatureHasher: { inputCols: ['k', 'x'] } },
      { OnlineLogisticRegression: { labelCol: 'y' } },
    ];
    const topology = jobOn(topic, {
      labels: 'SELECT id, t, y FROM e',
      out: { learn: 'e', stages, labels: 'labels', on: 'id', within: '1 hour' },
    });
    const members = [await member(topology), await member(topology)];
    await until(() => members.every(({ tasks }) => String(tasks()) === '1,1'), 'a task each');
    await spread(topic, events(0, 400));
    // Labels at or after the lowest watermark, that of row 398, still wait.
    let probes = 0;
    await until(async () => {
      for (const partition of [0, 1])
        await kafka.sendJson(topic, [{ id: 1000 + probes++, t: at(398 + partition), k: 'k1', x: 1, y: 1 }], {
          partition,
        });
      return members.every(({ rows }) => rows.at(-1)?.model_version === 398);
    }, 'the version');

    const single = await run(topology, { checkpoint: folder().root });
    onTestFinished(() => single.stop());
    await until(() => single.summary().models.out.learned === 398);
    const rows = [];
    single.output('out').subscribe((row) => rows.push(row));
    await kafka.sendJson(topic, [{ id: -1, t: at(399), k: 'k1', x: 1, y: 1 }], { partition: 1 });
    await until(() => rows.some(({ id }) => id === -1));
    const { score } = rows.find(({ id }) => id === -1);
    expect(score).toBeGreaterThan(0.6);
    for (const { rows: own } of members) expect(own.at(-1).score).toBe(score);
    expect(members.flatMap(({ job }) => Object.keys(job.summary().models))).toEqual(['out']);
  });

  test('labels that are text, labelled() and evaluation() give what they do in one process', async () => {
    const topic = await kafka.topic(2);
    await spread(topic, events(0, 400));
    const stages = [
      { FeatureHasher: { inputCols: ['k', 'x'] } },
      { OnlineLogisticRegression: { optimizer: 'auto' } },
    ];
    const topology = jobOn(topic, {
      labels: "SELECT id, t, CASE WHEN y > 0 THEN 'yes' ELSE 'no' END AS label FROM e",
      m: {
        ...{ learn: 'e', stages, labels: 'labels', on: 'id', within: '1 hour' },
        ...{ classes: ['no', 'yes'], metricsWindow: 100, evaluation: { by: 'k' } },
      },
      out: 'SELECT id, prediction, score, label FROM m_labelled',
      segments: 'SELECT * FROM m_evaluation',
    });
    const results = async (options) =>
      (await tablesOf([() => replay(topology, { onWarning() {}, ...options })], ['out', 'segments'])).tables;
    const single = await results({});
    const shared = await results({ cluster: true, checkpoint: folder().root });
    expect(single.out).toHaveLength(400);
    for (const name of ['out', 'segments']) expectSameRows(shared[name], single[name], name);
  });

  test('--workers replays with several processes, once, and a global model then gives the scores of one process', async () => {
    const [topic, out] = [await kafka.topic(2), await kafka.topic(2)];
    await spread(topic, events(0, 600));
    const stages = [
      { FeatureHasher: { inputCols: ['k', 'x'] } },
      { OnlineLogisticRegression: { labelCol: 'y' } },
    ];
    const dir = folder({
      'job.json': JSON.stringify(jobOn(topic, { out: { learn: 'e', name: 'model', stages } })),
    });
    await freshet(['replay', dir.path('job.json'), '--sink', `out=${dir.path('out.jsonl')}`]);
    const args = [
      'replay',
      dir.path('job.json'),
      '--workers',
      '2',
      '--json',
      '--sink',
      `out=${kafka.url(out)}`,
    ];
    const { stdout, stderr } = await freshet(args);
    expect(stderr).toMatch(/^(worker 2: .*nothing to do.*\n)?$/);
    expect(JSON.parse(stdout)).toMatchObject({
      read: { e: 600 },
      written: { out: 600 },
      models: { model: { learned: 600 } },
    });
    expectSameRows(await kafka.readJson(out), dir.json('out.jsonl'));
    expect((await freshet(args.with(3, '1'))).stderr).toMatch(/has finished its replay.*--cluster-name/);
    expect(await kafka.readJson(out)).toHaveLength(600);
  });

  test('what a cluster cannot do exactly once, or with the state that it has, is refused with the way out', async () => {
    const topic = await kafka.topic(2);
    const topology = jobOn(topic, { out: MINUTES });
    const start = (changes, options = {}) =>
      run({ ...topology, ...changes }, { cluster: true, checkpoint: folder().root, ...options });
    await expect(start({ sinks: { out: 'out.csv' } })).rejects.toThrow(
      /sink "out".*not be exactly-once.*--sink out=kafka/,
    );
    await expect(start({ sinks: { out: 'postgres://127.0.0.1:1/none' } })).rejects.toThrow(
      /not be exactly-once/,
    );
    await expect(start({ sources: { e: 'e.csv' } })).rejects.toThrow(/source "e".*freshet produce/);
    await expect(start({}, { reset: 'e' })).rejects.toThrow(/--cluster-name/);
    const checkpoint = folder().root;
    await (await run(topology, { checkpoint })).stop();
    await expect(start({}, { checkpoint })).rejects.toThrow(/checkpoint of a single job/);

    await (await start({ queries: { out: MINUTES, more: 'SELECT id FROM e' } })).stop();
    await expect(start({ queries: { out: MINUTES.replace('count(*)', 'sum(x)') } })).rejects.toThrow(
      /"out\/window" has changed.*--cluster-name/,
    );
    await expect(start({ sources: jobOn(await kafka.topic(), {}).sources })).rejects.toThrow(
      /the source "e" has changed/,
    );
    await expect(replay(topology, { clusterName: topology.name })).rejects.toThrow(/is a live job/);
    await kafka.ask({
      do: 'configure',
      topic: `freshet-${topology.name}-shuffle`,
      settings: { 'retention.ms': '60000' },
    });
    await expect
      .poll(() => start({}).then((job) => job.stop(), String), { timeout: 30_000 })
      .toMatch(/would lose records.*retention.ms=-1/);
  });
}
