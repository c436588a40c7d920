// Makes the fixtures of the version in package.json. Once that version is released, they never change.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { loadTopology, replay, Session } from 'freshet';
import * as ml from 'freshet/ml';
import { seeded } from '../support/random.js';
import { predictionsOf } from './predictions.js';
import { STAGES, UNFITTED } from './stages.js';

const ROWS = 200;
/** The checkpoint is taken after this many rows, in the middle of every window. */
const CUT = 130;

const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
const release = join('tests/compatibility/releases', version);
const root = mkdtempSync(join(tmpdir(), 'freshet-fixtures-'));
const path = (name) => join(root, name);

function write(name, text) {
  mkdirSync(dirname(path(name)), { recursive: true });
  writeFileSync(path(name), text);
}

/** A row a minute in `a`, and for most of them a label in `b`, some minutes later. */
function writeRows() {
  const random = seeded(1);
  const time = (minute) => new Date(Date.UTC(2024, 0, 1, 0, minute)).toISOString();
  const rows = Array.from({ length: ROWS }, (_, id) => {
    const [k, v, x] = [random.pick(['ash', 'elm', 'oak']), random.int(0, 7), random.int(1, 999) / 1000];
    const label = Number(x + random.next() / 2 > 0.75);
    return { id, t: time(id), k, v, x, gappy: id % 4 === 1 ? '' : random.int(0, 9), label };
  });
  const labels = rows.filter(() => random.chance(0.9)).map((row) => ({ ...row, t: time(row.id + 3) }));
  for (const [source, all, columns] of [
    ['a', rows, ['id', 't', 'k', 'v', 'x', 'gappy']],
    ['b', labels, ['id', 't', 'k', 'label']],
  ]) {
    const csv = (part) => [columns, ...part.map((row) => columns.map((name) => row[name])), ''].join('\n');
    write(`job/${source}/1.csv`, csv(all.filter(({ id }) => id < CUT)));
    write(`later/${source}/2.csv`, csv(all.filter(({ id }) => id >= CUT)));
  }
}

/** Gives the names of the job's models. */
async function makeCheckpoint() {
  cpSync('tests/compatibility/job.ts', path('job/job.ts'));
  const job = await replay(await loadTopology(path('job/job.ts')), {
    checkpoint: path('job/checkpoint'),
    keepOpen: true,
  });
  return Object.keys((await job.done).models);
}

async function makeModels(online) {
  const session = new Session();
  const rows = session.read
    .csv(path('job/a/1.csv'))
    .selectExpr(
      '*',
      '(x + id % 3 / 4 > 0.75)::INT AS label',
      '1 + x + v AS y',
      `'The ' || k || ' tree' AS text`,
    )
    .withColumn('words', `[k, CASE WHEN v > 2 THEN 'the' ELSE 'tree' END]`);
  await new ml.VectorAssembler({ inputCols: ['x', 'v'], outputCol: 'features' })
    .transform(rows)
    .write.parquet(path('rows.parquet'));
  const frame = session.read.parquet(path('rows.parquet'));
  const predictions = {};

  for (const stage of STAGES) {
    const model = stage instanceof ml.Estimator ? await stage.fit(frame) : stage;
    await model.save(path(`models/${model.constructor.name}.json`));
    predictions[model.constructor.name] = await predictionsOf(model, frame);
  }
  for (const name of online.filter((name) => name !== 'contest')) {
    const file = path(`models/online-${name}.json`);
    execFileSync(process.execPath, [
      'bin/freshet.js',
      'models',
      'export',
      path('job/checkpoint'),
      name,
      file,
    ]);
    predictions[`online-${name}`] = await predictionsOf(await ml.Model.load(file), frame.drop('features'));
  }
  const estimators = STAGES.filter((stage) => stage instanceof ml.Estimator);
  await new ml.Pipeline([...estimators, ...UNFITTED]).save(path('estimators.json'));
  write('predictions.json', `${JSON.stringify(predictions)}\n`);
}

try {
  writeRows();
  await makeModels(await makeCheckpoint());
  // LevelDB's diary and lock are no part of what it stores.
  for (const name of ['LOG', 'LOG.old', 'LOCK'])
    rmSync(path(`job/checkpoint/state/${name}`), { force: true });
  rmSync(release, { recursive: true, force: true });
  cpSync(root, release, { recursive: true });
} finally {
  rmSync(root, { recursive: true });
}
