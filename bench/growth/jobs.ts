// One job for each operator and each sink. Every query has one right answer however its tied rows are ordered.
import type { Topology } from 'freshet';

export interface GrowthJob {
  /** The output `out` of the sources `e` and `f`, which read the same rows, and of the table `names`. */
  query: string;
  /** The batch query with the same answer, if that is another. */
  batch?: string;
  /** What makes the output in place of the query, which is then only the batch query. */
  queries?: Topology['queries'];
  /** Code for the topology's `build`, with `e` in scope. */
  code?: string;
  /** A file or folder in the scratch folder, `kafka` or `postgres`. The default is a CSV. */
  sink?: string;
  partitionBy?: string;
  /** Makes `e` a table with this key. */
  key?: string;
}

/** `v` is text, which the shape `bad` makes fail this cast in a tenth of its rows. */
const V = 'CAST(v AS INT)';
const ALL = `SELECT id, k, ${V} AS v FROM e`;
const BY_KEY = `SELECT k, count(*) AS n, sum(${V}) AS total FROM e GROUP BY k`;
const over = (call: string, frame = ''): string =>
  `SELECT id, ${call} OVER (PARTITION BY k ORDER BY t ${frame}) AS value FROM e`;
const windowed = (window: string, more = ''): string =>
  `SELECT window_end, k, count(*) AS n, sum(${V}) AS total${more} FROM ${window} GROUP BY ALL`;
const TUMBLING = 'tumble(e, t, INTERVAL 1 HOUR)';
const DAY = 'RANGE INTERVAL 1 DAY PRECEDING';
const SIDE = `(SELECT t, k, id, ${V} AS v FROM e)`;

export const GROWTH_JOBS: Record<string, GrowthJob> = {
  filter: { query: `${ALL} WHERE id % 3 > 0` },
  union: { query: `${ALL} UNION ALL SELECT id, k, 0 FROM f` },
  tumble: { query: windowed(TUMBLING) },
  hop: { query: windowed('hop(e, t, INTERVAL 20 MINUTE, INTERVAL 1 HOUR)') },
  early: { query: windowed('tumble(e, t, INTERVAL 1 HOUR, early := true)') },
  'window-median': { query: windowed(TUMBLING, ', median(id) AS middle') },
  session: { query: windowed('session(e, t, INTERVAL 1 MINUTE)') },
  'session-median': { query: windowed('session(e, t, INTERVAL 1 MINUTE)', ', median(id) AS middle') },
  ranking: {
    query: `FROM (${windowed(TUMBLING)}) QUALIFY row_number() OVER (PARTITION BY window_end ORDER BY n DESC, k) <= 3`,
  },
  running: { query: BY_KEY },
  'running-ttl': { query: BY_KEY.replace('FROM e', 'FROM ttl(e, INTERVAL 1 DAY)'), batch: BY_KEY },
  'running-distinct': { query: `SELECT k, count(DISTINCT id + ${V}) AS n FROM e GROUP BY k` },
  'running-median': { query: `SELECT k, median(id + ${V}) AS middle FROM e GROUP BY k` },
  'running-twice': { query: `SELECT n, count(*) AS keys, sum(total) AS total FROM (${BY_KEY}) GROUP BY n` },
  'rolling-sum': { query: over(`sum(${V})`, DAY) },
  'rolling-max': { query: over(`max(${V})`, DAY) },
  'rolling-rows': {
    query: `SELECT count(${V}) OVER (PARTITION BY k ORDER BY t ROWS 9 PRECEDING) AS value FROM e`,
  },
  lag: { query: `SELECT lag(${V} * 0) OVER (PARTITION BY k ORDER BY t) AS value FROM e` },
  deduplicate: {
    query: `SELECT DISTINCT k, ${V} AS v FROM ttl(e, INTERVAL 1 DAY)`,
    batch: `SELECT DISTINCT k, ${V} AS v FROM e`,
  },
  'table-join': { query: `SELECT id, name FROM e JOIN names ON names.n = ${V}` },
  'interval-join': {
    query: `SELECT a.id, a.v FROM ${SIDE} a JOIN f ON a.k = f.k AND a.id = f.id AND f.t BETWEEN a.t AND a.t + INTERVAL 1 HOUR`,
  },
  // The left rows are held for a day, and only two rows come on the right.
  'interval-join-sparse': {
    query: `SELECT a.id, a.v FROM ${SIDE} a JOIN (FROM f WHERE id % 50000 = 0 AND id < 100000) b
      ON a.k = b.k AND b.t BETWEEN a.t - INTERVAL 1 SECOND AND a.t + INTERVAL 1 DAY`,
  },
  'as-of-join': { query: `SELECT a.id, a.v, f.t FROM ${SIDE} a ASOF JOIN f ON a.k = f.k AND a.t >= f.t` },
  'inner-join': { query: `SELECT a.id, a.v FROM ${SIDE} a JOIN f ON a.k = f.k AND a.id = f.id` },
  // Every row of a key on the left has the same few matches.
  'left-join': {
    query: `SELECT a.id, a.v, b.id AS other FROM ${SIDE} a LEFT JOIN (FROM f WHERE id IN (7, 70007)) b ON a.k = b.k`,
  },
  'not-exists': {
    query: `SELECT id, v FROM ${SIDE} a WHERE NOT EXISTS (SELECT 1 FROM f WHERE f.k = a.k AND f.id % 3000 = 0)`,
  },
  'top-n': { query: `FROM (${ALL}) QUALIFY row_number() OVER (PARTITION BY k ORDER BY v DESC, id) <= 3` },
  'top-n-updating': { query: `FROM (${BY_KEY}) ORDER BY total DESC, k LIMIT 10` },
  'keyed-table': {
    query: 'SELECT k, id FROM e',
    key: 'k',
    batch: 'SELECT k, max(id) AS id FROM f GROUP BY k',
  },
  'retracted-distinct': {
    query: `SELECT count(DISTINCT n) AS counts, max(n) AS most FROM (SELECT id // 3 AS part, sum(id + ${V}) AS n FROM e GROUP BY 1)`,
  },
  changes: {
    query: `SELECT CAST(sum(CASE WHEN op IN ('insert', 'update_after') THEN total ELSE -total END) AS BIGINT) AS total FROM changes((${BY_KEY}))`,
  },
  cumulate: { query: windowed('cumulate(e, t, INTERVAL 20 MINUTE, INTERVAL 1 HOUR)') },
  'first-arrival': { query: `SELECT DISTINCT k, ${V} AS v FROM unordered(e)` },
  learn: {
    query: 'SELECT id FROM e',
    queries: {
      features: `SELECT t, id, k, ${V} AS v FROM e`,
      labels: 'SELECT t, id, id % 3 = 0 AS label FROM f',
      scores: {
        ...{ learn: 'features', labels: 'labels', on: 'id', within: '1 hour' },
        stages: [{ FeatureHasher: { inputCols: ['k', 'v'] } }, { OnlineLogisticRegression: {} }],
      },
      out: 'SELECT id FROM scores',
    },
  },
  process: {
    query: 'SELECT k, row_number() OVER (PARTITION BY k) AS n FROM e',
    code: `e.selectExpr('t', 'k', '${V} AS v').process({ by: 'k', schema: 'k string, n int', onRow(row, context) {
      context.emit({ k: row.k, n: (context.state = (context.state ?? 0) + 1 + 0 * row.v) });
    } })`,
  },
  lookup: {
    query: ALL.replace(' FROM', ', id + 1 AS next FROM'),
    code: `e.selectExpr('id', 'k', '${V} AS v').lookup(async ({ id }) => ({ next: id + 1 }), { schema: 'next int' })`,
  },
  'sink-jsonl': { query: ALL, sink: 'out.jsonl' },
  'sink-parquet': { query: ALL, sink: 'out.parquet' },
  'sink-folder': { query: ALL, sink: 'out/' },
  'sink-partitions': { query: `SELECT id, k, ${V} % 7 AS part FROM e`, sink: 'out/', partitionBy: 'part' },
  'sink-updating-parquet': { query: BY_KEY, sink: 'out.parquet' },
  'sink-kafka': { query: ALL, sink: 'kafka' },
  'sink-postgres': { query: ALL, sink: 'postgres' },
  'sink-updating-postgres': { query: BY_KEY, sink: 'postgres' },
};
