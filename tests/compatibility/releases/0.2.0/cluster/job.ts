// A step for each way in which a cluster shares out its rows. Each release's folder has its own copy.
import { defineTopology } from 'freshet';
import * as ml from 'freshet/ml';

const CALLS = `count(*) AS n, count(v) AS known, sum(v) AS total, sum(x) AS float_total, avg(v) AS mean, avg(x) AS float_mean,
  min(x) AS low, max(k) AS high, max(t) AS latest`;
const WINDOWS = 'tumble(a, t, INTERVAL 50 MINUTES)';

/** Those named `batch_...` give the same over whole topics. */
const queries = {
  batch_tumble: `SELECT window_start, k, ${CALLS} FROM ${WINDOWS} WHERE v > 0 GROUP BY ALL`,
  batch_hop: `SELECT window_start, ${CALLS}, median(x) AS middle FROM hop(a, t, INTERVAL 25 MINUTES, INTERVAL 50 MINUTES) GROUP BY ALL`,
  batch_session: 'SELECT window_start, k, count(*) AS n FROM session(a, t, INTERVAL 8 MINUTES) GROUP BY ALL',
  batch_running: `SELECT v, ${CALLS}, count(DISTINCT k) AS kinds FROM a GROUP BY ALL`,
  batch_ranked: `SELECT id FROM ${WINDOWS} QUALIFY row_number() OVER (PARTITION BY window_end ORDER BY x DESC, id) <= 2`,
  batch_rolling: 'SELECT id, sum(v) OVER (PARTITION BY k ORDER BY t ROWS 3 PRECEDING) AS latest FROM a',
  batch_interval: `SELECT a.id, b.id AS other FROM a LEFT JOIN b ON a.id = b.id AND b.t BETWEEN a.t AND a.t + INTERVAL 4 MINUTES`,
  batch_as_of: 'SELECT a.id, b.id AS other FROM a ASOF LEFT JOIN b ON a.k = b.k AND a.t >= b.t',
  batch_distinct: 'SELECT DISTINCT k, v FROM a',
};

function build({ a, b }) {
  const features = new ml.VectorAssembler({ inputCols: ['x', 'v'], outputCol: 'features' });
  const pipeline = new ml.Pipeline([features, new ml.OnlineLogisticRegression()]);
  const learn = (options) =>
    a.learn(pipeline, { labels: b, on: 'id', within: '10 minutes', ...options }).select('id', 'score');
  const counted = a.process({
    ...{ by: 'k', schema: 'id int, seen int' },
    onRow: ({ id }, context) => context.emit({ id, seen: (context.state = (context.state ?? 0) + 1) }),
  });
  return { global: learn({ name: 'global' }), keyed: learn({ name: 'keyed', by: 'k' }), counted };
}

// The test and the maker say where the topics are.
export default defineTopology({
  name: 'shared-state',
  sources: {
    a: {
      from: 'a',
      schema: 'id int, t timestamp, k string, v int, x double',
      eventTime: 't',
      lateness: '3 minutes',
    },
    b: { from: 'b', eventTime: 't', lateness: '3 minutes' },
  },
  queries,
  build,
  sinks: Object.fromEntries(
    [...Object.keys(queries), 'global', 'keyed', 'counted'].map((name) => [name, 'none']),
  ),
});
