import { cpSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { loadTopology, replay } from 'freshet';
import * as ml from 'freshet/ml';
import { describe, expect, test } from 'vitest';
import { expectSameRows } from '../support/compare.js';
import { folder, newSession, textsUnder } from '../support/files.js';
import { predictionsOf } from './predictions.js';

const RELEASES = join(import.meta.dirname, 'releases');
const versions = readdirSync(RELEASES).filter((name) => /^\d/.test(name));

describe.each(versions)('what version %s stored', (version) => {
  const stored = (name) => join(RELEASES, version, name);

  /** Replays a copy of the job to the end of all rows, from its checkpoint or from nothing. */
  async function finished({ resume }) {
    const dir = folder();
    for (const part of ['job', 'later']) cpSync(stored(part), dir.root, { recursive: true });
    if (!resume) for (const name of ['checkpoint', 'results']) rmSync(dir.path(name), { recursive: true });
    const topology = await loadTopology(dir.path('job.ts'));
    const summary = await (await replay(topology, { checkpoint: dir.path('checkpoint') })).done;
    return { dir, topology, summary };
  }

  test('its checkpoint resumes in another folder, and gives the batch and the uninterrupted answers', async () => {
    const { dir, topology, summary } = await finished({ resume: true });
    const whole = await finished({ resume: false });
    const session = newSession();
    const rowsOf = (file) => session.read.csv(file, { header: true }).collect();

    expect(summary.read.a).toBe((await rowsOf(stored('later/a/2.csv'))).length);
    expect(summary.rejected).toEqual({ a: 0, b: 0 });
    expectSameRows([summary.models], [whole.summary.models]);
    for (const source of ['a', 'b']) session.read.csv(dir.path(`${source}/*.csv`)).createTempView(source);
    for (const name of Object.keys(topology.sinks)) {
      const rows = await rowsOf(dir.path(`results/${name}.csv`));
      expect(rows.length, name).toBeGreaterThan(0);
      expectSameRows(rows, await rowsOf(whole.dir.path(`results/${name}.csv`)), name);
      if (!name.startsWith('batch_')) continue;
      await session.sql(topology.queries[name]).write.csv(dir.path(`${name}.csv`));
      expectSameRows(rows, await rowsOf(dir.path(`${name}.csv`)), `${name}, in batch`);
    }
  }, 600_000);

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
