import { cpSync, readFileSync } from 'node:fs';
import { replay } from 'freshet';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { openRelease } from '../baseline.js';
import { sorted } from '../compare.js';
import { bareDuckDb } from '../duckdb.js';
import { folder } from '../files.js';
import { outputAt, rejectionsAt, writeExpected, writeParquet } from './oracle.js';
import { expectSameOutput } from './outputs.js';
import { generateFileRound, queryCount } from './round.js';

const CASES = Number(process.env.FRESHET_CASES ?? 600);
const FIRST_SEED = Number(process.env.FRESHET_SEED ?? 1);
const { FRESHET_BASELINE: BASELINE, FRESHET_KEEP: KEEP } = process.env;

const replayHere = async (topology, options) => (await replay(topology, { ...options, onWarning() {} })).done;

/** Replays a round in the folder `place`, with a restart after each of `runs`. Gives the number of records read. */
async function replayRound(
  start,
  dir,
  place,
  { format, source, queries, rejectedFormat, rows },
  runs,
  options,
) {
  const outputs = [...queries, { name: 'rejected', format: rejectedFormat }];
  const topology = {
    name: 'generated',
    sources: { e: { from: dir.path(`${place}/in/*.${format}`), ...source } },
    queries: Object.fromEntries(queries.map(({ name, sql }) => [name, sql])),
    sinks: Object.fromEntries(
      outputs.map(({ name, format }) => [name, dir.path(`${place}/${name}.${format}`)]),
    ),
  };
  dir.write(`${place}/job.json`, JSON.stringify(topology, null, 2).replaceAll(dir.path(`${place}/`), ''));
  const checkpoint = runs.length > 1 ? dir.path(`${place}/checkpoint`) : undefined;
  let read = 0;
  for (const files of runs) {
    for (const { name, bytes } of files) dir.write(`${place}/in/${name}`, bytes);
    const own = rows.filter(({ position }) => files.some(({ name }) => position.startsWith(`${name}:`)));
    read += await start(topology, { ...options, checkpoint, keepOpen: files !== runs.at(-1) }).then(
      (summary) => summary.read.e,
      (error) => {
        // A replay that rejects all of its rows fails, once it has written its outputs.
        if (own.some(({ reason }) => !reason) || !/(one row was|rows were) rejected/.test(error.message))
          throw error;
        return own.length;
      },
    );
  }
  return read;
}

/** The files in `place` must be those in `other`, byte for byte, but for the rounding of floating-point sums. */
async function expectSameFiles(db, dir, { queries, rejectedFormat }, place, other) {
  for (const { name, format, sql = '', sums } of [...queries, { name: 'rejected', format: rejectedFormat }]) {
    const [ours, theirs] = [place, other].map((folder) => dir.path(`${folder}/${name}.${format}`));
    if (readFileSync(ours).equals(readFileSync(theirs))) continue;
    const rules = {
      rounded: sums,
      eitherZero: (sums !== undefined || format === 'parquet') && other !== 'baseline',
    };
    const message = `${place}/${name}.${format} differs from that in ${other}/: ${sql}`;
    const output = await outputAt(db, ours);
    expectSameOutput(output, await outputAt(db, theirs), rules, message);
    if (other === 'baseline' && !sums?.length && output.head?.length !== 1)
      expect.fail(`${message}\nIts rows are the same, but not its bytes.`);
  }
}

async function checkRound(db, release, dir, round) {
  const { rows, runs, queries, rejectedFormat } = round;
  const { workerThreads, ...cut } = round.cut;
  if (round.format === 'parquet') await writeParquet(db, dir, round);
  const rejections = await writeExpected(db, dir, round);

  const options = { ...cut, workerThreads };
  expect(await replayRound(replayHere, dir, 'cut', round, runs, options), 'records read').toBe(rows.length);
  expect(sorted(await rejectionsAt(db, dir.path(`cut/rejected.${rejectedFormat}`)))).toEqual(
    sorted(rejections),
  );
  for (const { name, format, sql, ordered, sums = [], means = [] } of queries) {
    const [ours, theirs] = [
      await outputAt(db, dir.path(`cut/${name}.${format}`)),
      await outputAt(db, dir.path(`expected/${name}.${format}`)),
    ];
    const rules = {
      rounded: [...sums, ...means],
      eitherZero: !ordered || format === 'parquet',
      anyOrder: !ordered,
    };
    expectSameOutput(ours, theirs, rules, `cut/${name}.${format} differs from DuckDB's answer: ${sql}`);
  }

  await replayRound(replayHere, dir, 'whole', round, [runs.flat()], { workerThreads: 1 });
  await expectSameFiles(db, dir, round, 'cut', 'whole');
  // In 0.1.0 a running aggregate rejected late rows.
  const isLate = ({ micros, watermark }) => micros < watermark;
  if (!release || (queries.some(({ takesLateRows }) => takesLateRows) && rows.some(isLate))) return;
  await replayRound(release.replay, dir, 'baseline', round, runs, cut);
  await expectSameFiles(db, dir, round, 'cut', 'baseline');
}

/**
 * Declares a test for each round of generated files in `format`, until they hold that format's `share` of the cases.
 * A case is one query, cut one way. Each query makes two: one cut at random, and one in whole files on one thread.
 */
export function testGeneratedFiles(format, share) {
  const seeds = [];
  for (let cases = 0; cases < CASES * share; cases += 2 * queryCount(seeds.at(-1)))
    seeds.push(FIRST_SEED + seeds.length);

  let db, release;
  beforeAll(async () => {
    db = await bareDuckDb();
    release = BASELINE && openRelease(BASELINE);
  });
  afterAll(() => {
    db?.close();
    if (release) release.close();
  });

  test.each(seeds)(
    `queries over ${format} files give their batch answers, however they are cut: seed %d`,
    async (seed) => {
      const [dir, round] = [folder(), generateFileRound(seed, format)];
      try {
        await checkRound(db, release, dir, round);
      } catch (error) {
        const runs = round.runs.map((files) => files.map(({ name }) => name));
        error.message += `\n${round.rows.length} rows, cut as ${JSON.stringify({ ...round.cut, runs })}`;
        if (KEEP) cpSync(dir.root, `${KEEP}/${format}-${seed}`, { recursive: true });
        throw error;
      }
    },
  );
}
