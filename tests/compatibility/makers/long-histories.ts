// Keys that hold more rows than later versions keep in one value.
import { csvText, labelledRows } from './common.js';

const NEAR =
  'l.k = r.k AND r.t BETWEEN l.t - INTERVAL 5 HOURS AND l.t + INTERVAL 6 HOURS AND l.x = r.x AND l.id <> r.id';

export async function makeLongHistories({ freshet, path, write }) {
  const { a } = labelledRows(1100);
  const columns = ['id', 't', 'k', 'v', 'x'];
  write('job/a/1.csv', csvText(columns, a.slice(0, 800)));
  // At first the later rows have only one of the keys, so for some commits the others stay as they were stored.
  write(
    'later/a/2.csv',
    csvText(
      columns,
      a.slice(800).map((row, at) => (at < 150 ? { ...row, k: 'ash' } : row)),
    ),
  );
  const queries = {
    rolled: `SELECT id, avg(x) OVER w AS mean, min(id) OVER w AS low, median(x) OVER w AS middle, bit_xor(v) OVER w AS bits,
      sum(v) OVER (PARTITION BY k ORDER BY t) AS total, lag(id, 50) OVER (PARTITION BY k ORDER BY t) AS earlier
      FROM a WINDOW w AS (PARTITION BY k ORDER BY t RANGE INTERVAL 8 HOURS PRECEDING)`,
    pairs: `SELECT l.id, r.id AS other FROM a l JOIN a r ON ${NEAR}`,
    all_pairs: `SELECT l.id, r.id AS other FROM a l FULL JOIN a r ON ${NEAR}`,
    running: 'SELECT k, median(x) AS middle, quantile_cont(x, 0.9) AS high FROM a GROUP BY k',
    sessions: 'SELECT window_start, k, median(x) AS middle FROM session(a, t, INTERVAL 4 HOURS) GROUP BY ALL',
  };
  const job = {
    name: 'long-histories',
    sources: { a: { from: 'a/*.csv', eventTime: 't', lateness: '3 minutes' } },
    queries,
    sinks: Object.fromEntries(Object.keys(queries).map((name) => [name, `results/${name}.csv`])),
  };
  write('job/job.json', JSON.stringify(job, null, 2));
  const topology = await freshet.loadTopology(path('job/job.json'));
  await (
    await freshet.replay(topology, { checkpoint: path('job/checkpoint'), keepOpen: true })
  ).done;
}
