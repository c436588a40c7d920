// Updating outputs that later versions plan another way: one has a number with an exponent, and one is joined to a table.
import { csvText, labelledRows } from './common.js';

export async function makeUpdating({ freshet, path, write }) {
  const { a } = labelledRows(40);
  write('job/a/1.csv', csvText(['t', 'k', 'v'], a.slice(0, 20)));
  write('later/a/2.csv', csvText(['t', 'k', 'v'], a.slice(20)));
  write('job/families.csv', 'k,family\nash,olive\nelm,elm\noak,beech\n');
  const queries = {
    scaled: 'SELECT k, sum(v * 1e-1) AS total FROM a WHERE v >= 0 GROUP BY k',
    joined:
      'SELECT family, sum(n) AS n FROM (SELECT k, count(*) AS n FROM a GROUP BY k) JOIN families USING (k) GROUP BY family',
  };
  const job = {
    name: 'updating',
    sources: { a: { from: 'a/*.csv' } },
    tables: { families: 'families.csv' },
    queries,
    sinks: { scaled: 'results/scaled.csv', joined: 'results/joined.csv' },
  };
  write('job/job.json', JSON.stringify(job, null, 2));
  const topology = await freshet.loadTopology(path('job/job.json'));
  await (
    await freshet.replay(topology, { checkpoint: path('job/checkpoint'), keepOpen: true })
  ).done;
}
