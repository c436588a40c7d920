import { TestDriver } from 'freshet/testing';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import * as jobs from '../support/changed-jobs.js';
import { expectSameRows } from '../support/compare.js';
import { newSession } from '../support/files.js';

// FRESHET_CASES=8000 asks for 2,000 of these.
const CASES = Math.ceil(Number(process.env.FRESHET_CASES ?? 300) / 4);
const FIRST_SEED = Number(process.env.FRESHET_SEED ?? 1);
const outcomes = { unchanged: 0, adapted: 0, reset: 0, kept: 0 };

/** Starts the changed job. If it is refused, follows one of the ways out that the error gives, which must then work. */
async function change(driver, topology, random, warnings) {
  const refusal = await driver.restart({ topology }).catch((error) => error);
  const flags = { reset: [], keep: [] };
  if (refusal) {
    const [, ways] =
      /^the topology has changed, .* pass (.*)\n {2}\w+ /.exec(refusal.message) ?? expect.fail(refusal.stack);
    const way = random.pick(ways.split(', or to go on with the state as it is, '));
    for (const [, flag, name] of way.matchAll(/--(reset|keep) (\S+)/g)) flags[flag].push(name);
    await driver.restart(flags);
  }
  const plan = warnings.findLast((message) => message.startsWith('the topology has changed')) ?? '';
  const outcome = flags.keep.length > 0 ? 'kept' : refusal ? 'reset' : plan ? 'adapted' : 'unchanged';
  outcomes[outcome]++;
  return { ...flags, plan };
}

/**
 * The batch answer. The first half of the rows goes through the old projection, and is then cast to the new one's types, unless the
 * state was reset. `lossy` has the numbers of the rows that this cast changes.
 */
async function batchAnswer({ before, after, halves }, { reset, plan }) {
  const session = newSession({ threads: 1 });
  const view = (name, sql) => session.sql(sql).createTempView(name);
  const isReset = reset.some((name) => name.split('/').length === 2);
  [before, after].forEach((job, half) => {
    session.createDataFrame(halves[half].e, jobs.schemaOf(job)).createTempView(`e${half}`);
    view(
      `p${half}`,
      jobs.projectionOf(job, `e${half}`, (column) => column),
    );
  });
  session
    .createDataFrame(
      halves.slice(Number(isReset)).flatMap(({ f }) => f),
      jobs.OTHER_SCHEMA,
    )
    .createTempView('f');

  const columns = jobs.columnsOf(after);
  const typeOf = async (table, column) =>
    (await session.sql(`SELECT typeof(any_value(${column})) AS type FROM ${table}`).first()).type;
  const [casts, losses] = [[], ['false']];
  for (const column of columns) {
    const type = await typeOf('p1', column);
    casts.push(
      `TRY_CAST(${jobs.canFollow(before, after, column) ? column : 'NULL'} AS ${type}) AS ${jobs.nameOf(after, column)}`,
    );
    if (before.types[column] && !/STRUCT|MAP/.test(type))
      losses.push(
        `TRY_CAST(TRY_CAST(${column} AS ${type}) AS ${await typeOf('p0', column)}) IS DISTINCT FROM ${column}`,
      );
  }
  const renamed = columns.map((column) => `${column} AS ${jobs.nameOf(after, column)}`);
  view('p', `SELECT t, n, ${renamed} FROM p1 UNION ALL SELECT t, n, ${casts} FROM p0 WHERE ${!isReset}`);

  // An aggregate that the plan calls new is null in a window that had begun, and otherwise covers the later rows.
  const { sql } = jobs.queryOf(after, (call, name) => {
    const ordered = call.replace(/^last\((\w+)\)/, 'last($1 ORDER BY t)');
    if (!new RegExp(`^ {2}new +\\S+/${name} `, 'm').test(plan) || after.kind === 'rollup') return ordered;
    return after.kind === 'running'
      ? `${ordered} FILTER (n >= 30)`
      : `CASE WHEN min(n) >= 30 THEN ${ordered} END`;
  });
  const lossy = await session.sql(`SELECT n FROM p0 WHERE ${losses.join(' OR ')}`).collect();
  return { rows: await session.sql(sql).collect(), lossy: lossy.map(({ n }) => n), isReset };
}

test.each(Array.from({ length: CASES }, (_, n) => FIRST_SEED + n))(
  'a job that is changed half-way goes on to the right result, or is refused with a way out that does: seed %d',
  async (seed) => {
    const generated = jobs.generateChange(seed);
    const { random, before, after, changes, halves } = generated;
    const warnings = [];
    const driver = await TestDriver.start(jobs.topologyOf(before), {
      onWarning: (message) => warnings.push(message),
    });
    onTestFinished(() => driver.stop());
    const send = async ({ e, f }) => {
      driver.queue('f', f);
      await driver.send('e', e);
    };
    await send(halves[0]);
    const emitted = driver.read('out');
    const choice = await change(driver, jobs.topologyOf(after), random, warnings);
    // What was accepted once is not asked about again.
    if (random.chance(0.3)) await driver.restart();
    await send(halves[1]);
    await driver.end();
    expect(driver.read('rejected')).toEqual([]);

    const { rows, lossy, isReset } = await batchAnswer(generated, choice);
    const { sql, identity, updates, passesRows } = jobs.queryOf(after);
    const message = `${changes} of ${sql}\n${choice.plan}`;
    const keyOf = (row, names = identity) => JSON.stringify(names.map((name) => row[name]));
    const later = driver.read('out');
    if (updates) {
      const last = new Map(later.map((row) => [keyOf(row), row]));
      const added = [...last.values()].flatMap(({ __diff: diff, ...row }) => (diff > 0 ? row : []));
      expect(last.size, message).toBeGreaterThan(0);
      return expectSameRows(
        added,
        rows.filter((row) => isReset || last.has(keyOf(row))),
        message,
      );
    }
    // A ranking emits each window once, whichever rows the new one would choose of it.
    const unit = (job) => (job.kind === 'ranking' ? ['window_end'] : jobs.queryOf(job).identity);
    const done = new Set(isReset ? [] : emitted.map((row) => keyOf(row, unit(before))));
    expectSameRows(
      later,
      rows.filter((row) => !done.has(keyOf(row, unit(after)))),
      message,
    );
    if (passesRows && choice.keep.length === 0)
      expect(
        later.filter(({ n }) => lossy.includes(n)),
        message,
      ).toEqual([]);
  },
);

afterAll(() => {
  const ran = Object.values(outcomes).reduce((a, b) => a + b);
  if (ran >= 60) expect(Math.min(...Object.values(outcomes)), JSON.stringify(outcomes)).toBeGreaterThan(0);
});
