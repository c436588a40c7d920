import { replay } from 'freshet';
import { expect, test } from 'vitest';
import { expectSameRows } from '../support/compare.js';
import { folder } from '../support/files.js';
import { FORGETFUL_KINDS, generateRound, KINDS, SCHEMAS } from '../support/generated.js';

const ROUNDS = Number(process.env.FRESHET_CLUSTER_ROUNDS ?? 3);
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
  for (const [name, changes] of Object.entries(tables)) {
    const rows = changes.filter(({ __diff }) => __diff !== -1);
    const text = (row) => JSON.stringify({ ...row, __diff: 0 });
    for (const gone of changes.filter(({ __diff }) => __diff === -1))
      expect(
        rows
          .splice(
            rows.findIndex((row) => text(row) === text(gone)),
            1,
          )
          .map(text),
      ).toEqual([text(gone)]);
    tables[name] = rows;
  }
  return { tables, summaries };
}

export function clusterTests(kafka) {
  test.each(Array.from({ length: ROUNDS }, (_, n) => FIRST_SEED + n))(
    'generated queries give the results and the rejections of a single process (seed %d)',
    async (seed) => {
      // When a key's ttl runs out at the end of a replay depends on which partition ends last.
      const { 'running with a ttl': _, ...forgetful } = FORGETFUL_KINDS;
      const { random, lateness, data, queries } = generateRound(
        seed,
        { ...KINDS, ...forgetful },
        seed % 2 === 0,
      );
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
}
