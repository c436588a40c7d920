// A job with every kind of state. Each release's folder has the copy that made its checkpoint.
import { defineTopology } from 'freshet';
import * as ml from 'freshet/ml';

const MERGED = `count(*) AS n, sum(v) AS total, sum(x) AS float_total, avg(x) AS mean, min(x) AS low, max(k) AS high,
  stddev(x) AS spread, arg_max(id, x) AS best, count(DISTINCT v) AS kinds, count(*) FILTER (v > 4) AS large`;
const KEPT = 'median(x) AS middle, list(id ORDER BY id)[:3] AS earliest';
const ORDERED =
  'first(id) AS opening, last(id) AS closing, approx_count_distinct(v) AS kinds, approx_quantile(x, 0.5) AS middle';
const ROLLING = `avg(x) OVER (PARTITION BY k ORDER BY t RANGE INTERVAL 15 MINUTES PRECEDING) AS recent,
  sum(v) OVER (PARTITION BY k ORDER BY t ROWS 3 PRECEDING) AS latest, sum(v) OVER (PARTITION BY k ORDER BY t) AS total,
  lag(id) OVER (PARTITION BY k ORDER BY t) AS previous`;
const HOURS = 'tumble(a, t, INTERVAL 50 MINUTES)';
const FORGETFUL = 'ttl(a, INTERVAL 6 MINUTES)';

/** Those named `batch_...` give the same over whole files. The others forget, estimate, or go by the order of events. */
const queries = {
  batch_tumble: `SELECT window_start, k, ${MERGED}, ${KEPT} FROM ${HOURS} GROUP BY ALL`,
  batch_hop: `SELECT window_start, ${MERGED} FROM hop(a, t, INTERVAL 25 MINUTES, INTERVAL 50 MINUTES) GROUP BY ALL`,
  batch_session: `SELECT window_start, window_end, k, count(*) AS n, ${KEPT} FROM session(a, t, INTERVAL 8 MINUTES) GROUP BY ALL`,
  batch_early: `SELECT window_start, sum(x) AS total FROM tumble(a, t, INTERVAL 50 MINUTES, early := true) GROUP BY ALL`,
  batch_ranked: `SELECT id FROM ${HOURS} QUALIFY row_number() OVER (PARTITION BY window_end ORDER BY x DESC, id) <= 2`,
  batch_running: `SELECT k, ${MERGED}, ${KEPT} FROM a GROUP BY ALL`,
  batch_retracting: `SELECT n % 2 AS parity, count(*) AS n, sum(n) AS total, sum(x) AS float_total, avg(x) AS mean,
    max(x) AS high, count(DISTINCT n) AS kinds FROM (SELECT v, count(*) AS n, sum(x) AS x FROM a GROUP BY v) GROUP BY ALL`,
  batch_rolling: `SELECT id, ${ROLLING} FROM a`,
  batch_interval: `SELECT a.id, b.id AS other FROM a FULL JOIN b ON a.k = b.k AND b.t BETWEEN a.t AND a.t + INTERVAL 4 MINUTES`,
  batch_window_join: `SELECT * FROM (SELECT window_start, count(*) AS n FROM ${HOURS} GROUP BY ALL) l
    JOIN (SELECT window_start, sum(label) AS total FROM tumble(b, t, INTERVAL 50 MINUTES) GROUP BY ALL) r USING (window_start)`,
  batch_as_of: 'SELECT a.id, b.id AS other FROM a ASOF LEFT JOIN b ON a.k = b.k AND a.t >= b.t',
  batch_distinct: 'SELECT DISTINCT k, v FROM a',
  batch_union: 'SELECT k, id % 5 AS fifth FROM a UNION SELECT k, id % 7 FROM b',
  ordered: `SELECT window_start, ${ORDERED} FROM ${HOURS} GROUP BY ALL`,
  expiring: `SELECT k, count(*) AS n FROM ${FORGETFUL} GROUP BY ALL`,
  expiring_distinct: `SELECT DISTINCT ON (k) id FROM ${FORGETFUL}`,
  expiring_rolling: `SELECT id, lag(id) OVER (PARTITION BY k ORDER BY t) AS previous FROM ${FORGETFUL}`,
};

const features = [
  new ml.OnlineImputer({ inputCol: 'gappy', outputCol: 'filled' }),
  new ml.OnlineStringIndexer({ inputCol: 'k', outputCol: 'index', maxCategories: 8 }),
  new ml.OnlineOneHotEncoder({ inputCol: 'k', outputCol: 'is', maxCategories: 4 }),
  new ml.OnlineTargetEncoder({ inputCol: 'k', outputCol: 'rate', maxCategories: 8 }),
  new ml.FeatureHasher({ inputCols: ['k'], outputCol: 'hashed', numFeatures: 4 }),
  new ml.VectorAssembler({ inputCols: ['x', 'filled', 'index', 'is', 'rate', 'hashed'], outputCol: 'raw' }),
  new ml.OnlineStandardScaler({ inputCol: 'raw', outputCol: 'features' }),
];
const plain = [new ml.VectorAssembler({ inputCols: ['x', 'v'], outputCol: 'features' })];
const trees = { gracePeriod: 20, delta: 0.1, tieThreshold: 0.5, maxLeaves: 8 };

const pipelines = {
  logistic: [...features, new ml.OnlineLogisticRegression()],
  ...Object.fromEntries(
    ['sgd', 'adagrad', 'adam', 'ftrl', 'auto'].map((optimizer) => [
      optimizer,
      [...plain, new ml.OnlineLogisticRegression({ optimizer, l1: 1e-4, l2: 1e-4 })],
    ]),
  ),
  softmax: [...plain, new ml.OnlineLogisticRegression({ numClasses: 3 })],
  regression: [...plain, new ml.OnlineLinearRegression()],
  quantile: [
    new ml.OnlineBinner({ inputCols: ['x', 'gappy'], numBins: 4 }),
    new ml.OnlineQuantileRegression({ quantile: 0.8 }),
  ],
  anomalies: [...plain, new ml.HalfSpaceTrees({ numTrees: 2, maxDepth: 4, windowSize: 30 })],
  svc: [...plain, new ml.OnlineLinearSVC()],
  gaussian: [...plain, new ml.OnlineNaiveBayes()],
  multinomial: [...plain, new ml.OnlineNaiveBayes({ modelType: 'multinomial' })],
  tree: [...plain, new ml.HoeffdingTreeClassifier(trees)],
  forest: [...plain, new ml.AdaptiveRandomForestClassifier({ ...trees, numTrees: 2 })],
  kmeans: [...plain, new ml.StreamingKMeans({ k: 2, halfLife: '1 hour' })],
};

function build({ a, b }) {
  const delayed = { labels: b, on: 'id', within: '10 minutes', before: '2 minutes', defaultLabel: 0 };
  const learn = (name, options) => a.learn(new ml.Pipeline(pipelines[name]), options);
  const scores = (frame) => frame.select('id', 'prediction', 'score', 'model_version');
  const contest = learn('sgd', {
    ...delayed,
    name: 'contest',
    by: 'k',
    challengers: { bayes: new ml.Pipeline(pipelines.gaussian) },
    promotion: { window: 20 },
    metricsWindow: '50 minutes',
    drift: { adwin: {}, pageHinkley: {}, psi: { rows: 100, threshold: 0.01 }, auto: { period: 100 } },
    versions: { every: 50 },
  });
  const text = learn('auto', {
    ...delayed,
    name: 'text',
    labels: b.selectExpr('id', "CASE WHEN label > 0 THEN 'yes' ELSE 'no' END AS label"),
    defaultLabel: 'no',
    classes: ['no', 'yes'],
    metricsWindow: '50 minutes',
    evaluation: { by: 'k', threshold: 0.4 },
  });
  const visits = a.process({
    by: 'k',
    schema: 'k string, kinds int, total bigint, since timestamp',
    ttl: '1 day',
    onRow({ v, t }, context) {
      const { seen, total, since } = context.state ?? { seen: new Set(), total: 0n, since: t };
      context.state = { seen: seen.add(v), total: total + BigInt(v), since };
      if (since === t) context.setTimer('25 minutes');
    },
    onTimer(context) {
      const { seen, total, since } = context.state;
      context.emit({ k: context.key.k, kinds: seen.size, total, since });
      context.state = undefined;
    },
  });
  const learned = Object.keys(pipelines).map((name) => [
    name,
    scores(learn(name, { name, ...(name !== 'kmeans' && name !== 'anomalies' && delayed) })),
  ]);
  return {
    ...Object.fromEntries(learned),
    ...{ contest: scores(contest), metrics: contest.metrics(), calibration: contest.calibration() },
    ...{ events: contest.events(), visits },
    ...{ text: scores(text), evaluation: text.evaluation(), labelled: text.labelled() },
  };
}

const outputs = [queries, pipelines]
  .flatMap(Object.keys)
  .concat('contest', 'metrics', 'calibration', 'events', 'visits', 'text', 'evaluation', 'labelled');

export default defineTopology({
  name: 'every-state',
  sources: {
    a: { from: 'a/*.csv', eventTime: 't', lateness: '3 minutes' },
    b: { from: 'b/*.csv', eventTime: 't', lateness: '3 minutes' },
  },
  queries,
  build,
  sinks: Object.fromEntries(outputs.map((name) => [name, `results/${name}.csv`])),
});
