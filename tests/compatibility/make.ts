// Makes the fixtures of the version in package.json. Once that version is released, they never change.
// Given the folder of a built earlier release, it has that build make the parts that its fixtures lack.
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { makeCluster } from './makers/cluster.js';
import { makeLongHistories } from './makers/long-histories.js';
import { makeOperators } from './makers/operators.js';
import { makeFileSinks, makeKafkaSinks, makePostgresSinks } from './makers/sinks.js';
import { makeSources } from './makers/sources.js';
import { makeUpdating } from './makers/updating.js';

/** Each is a folder of a release's fixtures. */
const PARTS = {
  operators: makeOperators,
  updating: makeUpdating,
  'long-histories': makeLongHistories,
  sources: makeSources,
  'file-sinks': makeFileSinks,
  'kafka-sinks': makeKafkaSinks,
  'postgres-sinks': makePostgresSinks,
  cluster: makeCluster,
};

const [earlier] = process.argv.slice(2);
const build = resolve(earlier ?? '.');
const { version } = JSON.parse(readFileSync(join(build, 'package.json'), 'utf8'));
const freshet = await import(pathToFileURL(join(build, 'dist/index.js')).href);
const release = join('tests/compatibility/releases', version);
const root = mkdtempSync(join(tmpdir(), 'freshet-fixtures-'));

function targetIn(folder) {
  const path = (name) => join(root, folder, name);
  const write = (name, contents) => {
    mkdirSync(dirname(path(name)), { recursive: true });
    writeFileSync(path(name), contents);
  };
  return { freshet, version, path, write };
}

try {
  if (!earlier) await (await import('./makers/job.js')).makeJobAndModels(targetIn('.'));
  for (const [part, make] of Object.entries(PARTS)) {
    if (earlier && existsSync(join(release, part))) continue;
    console.log(`Making ${part} with version ${version}`);
    await make(targetIn(part));
  }
  // LevelDB's own log and its lock are no part of what it stores.
  for (const name of readdirSync(root, { recursive: true }))
    if (/\bstate.(LOG|LOG\.old|LOCK)$/.test(name)) rmSync(join(root, name));
  if (!earlier) rmSync(release, { recursive: true, force: true });
  cpSync(root, release, { recursive: true });
} finally {
  rmSync(root, { recursive: true });
}
