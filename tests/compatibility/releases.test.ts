import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { loadTopology, replay } from 'freshet';
import * as ml from 'freshet/ml';
import { describe, expect, test } from 'vitest';
import { expectSameRows } from '../support/compare.js';
import { killAndRecover } from '../support/crashes.js';
import { newSession, textsUnder } from '../support/files.js';
import { seeded } from '../support/random.js';
import { predictionsOf } from './predictions.js';
import { copyOfJob, finishPending, plain, RELEASES, VERSIONS } from './stored.js';

describe.each(VERSIONS)('what version %s stored', (version) => {
  const stored = (name) => join(RELEASES, version, name);

  /** Replays a copy of a job to the end of all rows, from its checkpoint or from nothing. */
  async function finished(part, { resume }) {
    const dir = copyOfJob(stored(part));
    if (!resume) for (const name of ['checkpoint', 'results']) rmSync(dir.path(name), { recursive: true });
    const topology = await loadTopology(dir.path('job.ts'));
    const warnings = [];
    const options = { checkpoint: dir.path('checkpoint'), onWarning: (text) => warnings.push(text) };
    return { dir, topology, warnings, summary: await (await replay(topology, options)).done };
  }

  test.each([
    ['main job', '.'],
    ['other operators', 'operators'],
  ])(
    'the checkpoint of its %s resumes in another folder, and gives the batch and the uninterrupted answers',
    async (_, part) => {
      const { dir, topology, summary, warnings } = await finished(part, { resume: true });
      const whole = await finished(part, { resume: false });
      const session = newSession();
      const rowsOf = (file) => session.read.csv(file, { header: true }).collect();

      expect(summary.read.a).toBe((await rowsOf(stored(`${part}/later/a/2.csv`))).length);
      expect(summary.rejected).toEqual({ a: 0, b: 0 });
      expect(warnings).toEqual(whole.warnings);
      expectSameRows([summary.models], [whole.summary.models]);
      for (const [name, { schema }] of Object.entries(topology.sources))
        session.read.csv(dir.path(`${name}/*.csv`), { schema }).createTempView(name);
      for (const name of Object.keys(topology.tables ?? {}))
        session.read.csv(dir.path(`${name}.csv`)).createTempView(name);
      for (const name of Object.keys(topology.sinks)) {
        const rows = await rowsOf(dir.path(`results/${name}.csv`));
        expect(rows.length, name).toBeGreaterThan(0);
        expectSameRows(rows, await rowsOf(whole.dir.path(`results/${name}.csv`)), name);
        if (!name.startsWith('batch_')) continue;
        await session.sql(topology.queries[name]).write.csv(dir.path(`${name}.csv`));
        expectSameRows(rows, await rowsOf(dir.path(`${name}.csv`)), `${name}, in batch`);
      }
    },
    600_000,
  );

  test('the rows that wait in its checkpoint are cast to changed types', async () => {
    const dir = copyOfJob(stored('.'));
    const topology = await loadTopology(dir.path('job.ts'));
    const { sources, queries } = topology;
    const schema = 'id int, t timestamp, k string, v bigint, x decimal(10,3), gappy double';
    const a = { ...sources.a, schema };
    Object.assign(topology, {
      sources: { a },
      queries: { out: queries.batch_ranked },
      build: undefined,
      sinks: {},
    });
    const options = { checkpoint: dir.path('checkpoint'), sinks: { out: dir.path('out.csv') } };
    // Every other query is gone, and its state with it.
    const { message } = await replay(topology, options).catch((error) => error);
    const reset = [...message.matchAll(/--reset '?([^'\s]+)/g)].map(([, name]) => name);
    const warnings = [];
    await (
      await replay(topology, { ...options, reset, onWarning: (text) => warnings.push(text) })
    ).done;
    expect(warnings.join()).toContain('"id" is cast from bigint to int');

    const session = newSession();
    session.read.csv(dir.path(a.from), { schema }).createTempView('a');
    const written = session.read.csv([dir.path('results/batch_ranked.csv'), dir.path('out.csv')]);
    expectSameRows(await written.collect(), await session.sql(queries.batch_ranked).collect());
  });

  test('its updating outputs go on, at each later start too, and can then be kept through a change', async () => {
    const dir = copyOfJob(stored('updating'));
    const topology = await loadTopology(dir.path('job.json'));
    const start = async (more = {}) =>
      (
        await replay(topology, {
          checkpoint: dir.path('checkpoint'),
          keepOpen: true,
          onWarning() {},
          ...more,
        })
      ).done;
    await start();
    await start();
    topology.queries.scaled = topology.queries.scaled.replace('v >= 0', 'v > -1');
    await start({ keep: 'scaled/aggregate' });

    const session = newSession();
    session.read.csv(dir.path('a/*.csv')).createTempView('a');
    session.read.csv(dir.path('families.csv')).createTempView('families');
    for (const [name, sql] of Object.entries(topology.queries))
      expectSameRows(
        await session.read.csv(dir.path(`results/${name}.csv`)).collect(),
        await session.sql(sql).collect(),
        name,
      );
  });

  test('its long histories move into pages key by key, through kills half-way', async () => {
    const dir = copyOfJob(stored('long-histories'));
    const args = ['replay', dir.path('job.json'), '--checkpoint', dir.path('checkpoint')];
    const kills = { watched: dir.path('results/rolled.csv'), kills: 3, random: seeded(1) };
    const landed = await killAndRecover([...args, '--batch-size', '10', '--commit-interval', '0'], kills);
    // Later versions stored pages already, so they have no move to interrupt and may end before a kill.
    if (version === '0.1.0') expect(landed).toBe(3);

    const session = newSession();
    session.read.csv(dir.path('a/*.csv')).createTempView('a');
    for (const [name, sql] of Object.entries<string>(JSON.parse(dir.read('job.json')).queries))
      expectSameRows(
        await session.read.csv(dir.path(`results/${name}.csv`)).collect(),
        await session.sql(sql).collect(),
        name,
      );
  });

  test('its sources go on from the middle of a file of each format, and of a sorted read', async () => {
    const dir = copyOfJob(stored('sources'));
    const { read, rows, rejected } = JSON.parse(dir.read('expected.json'));
    const topology = await loadTopology(dir.path('job.json'));
    const summary = await (
      await replay(topology, { checkpoint: dir.path('checkpoint'), onWarning() {} })
    ).done;
    const session = newSession();
    const results = (name) => session.read.csv(dir.path(`results/${name}.csv`), { header: true });

    for (const name of Object.keys(topology.sources)) {
      const broken = rejected.filter(({ source }) => source === name).length;
      expect(summary.read[name], name).toBe(rows.length + broken - (read[name] ?? read));
      expect(plain(await results(`of_${name}`).collect()), name).toEqual(rows);
    }
    expectSameRows(await results('rejected').select('source', 'position').collect(), rejected);
  });

  test('its file sinks publish what was committed, once, and go on', async () => {
    const dir = copyOfJob(stored('file-sinks'));
    expect(dir.lines('results/rows.jsonl')).toHaveLength(10);
    const { topology, session, expected } = await finishPending(dir);
    for (const [name, sink] of Object.entries(topology.sinks)) {
      const rows = await expected(name);
      const written = session.read.load(resolve(dir.root, sink.to ?? sink)).select(...Object.keys(rows[0]));
      expectSameRows(await written.collect(), rows, name);
    }
  });

  test('its models load, and predict what they did', async () => {
    const predictions = JSON.parse(readFileSync(stored('predictions.json'), 'utf8'));
    const frame = newSession().read.parquet(stored('rows.parquet'));
    for (const file of readdirSync(stored('models'))) {
      const model = await ml.Transformer.load(stored(`models/${file}`));
      const rows = await predictionsOf(
        model,
        model instanceof ml.OnlinePipelineModel ? frame.drop('features') : frame,
      );
      expect(Object.keys(rows[0]).length, file).toBeGreaterThan(1);
      expectSameRows(rows, predictions[file.replace('.json', '')], file);
    }
  });

  test('its unfitted estimators load, with their parameters', async () => {
    const { stages } = await ml.Pipeline.load(stored('estimators.json'));
    expect(stages.every((stage) => stage instanceof ml.Estimator)).toBe(true);
    expect(stages.find((stage) => stage instanceof ml.KMeans).params.k).toBe(3);
  });
});

test('every class that can be saved is in a fixture', () => {
  const bases = ['Estimator', 'Evaluator', 'Model', 'Transformer', 'UnaryTransformer'];
  const classes = Object.keys(ml).filter(
    (name) => ml[name].prototype?.explainParams && !bases.includes(name),
  );
  const saved = textsUnder(RELEASES)
    .filter((text) => text.startsWith('{"format":"freshet-model"'))
    .join();
  expect(classes).toContain('KMeansModel');
  expect(classes.filter((name) => !saved.includes(`"class":"${name}"`))).toEqual([]);
});

test('the fixtures do not name the folder in which they were made', () => {
  expect(textsUnder(RELEASES).filter((text) => text.includes('freshet-fixtures-'))).toHaveLength(0);
});
