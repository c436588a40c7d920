// The kinds of state that ../job.ts leaves out, and aggregates over every type. Each release's folder has its own copy.
import { avg, col, count, defineTopology, tumble } from 'freshet';
import * as ml from 'freshet/ml';

const TYPED = `id int, t timestamp, k string, v int, x double, label int, tiny tinyint, big bigint, f float,
  price decimal(9,2), wide decimal(30,6), flag boolean, born date, name string`;
const each = (calls, columns) =>
  calls.flatMap((call) => columns.map((name) => `${call}(${name}) AS ${call}_${name}`)).join(', ');
const NUMBERS = ['tiny', 'v', 'big', 'f', 'x', 'price', 'wide'];
const EVERY_TYPE = `${each(['sum', 'avg'], NUMBERS)}, ${each(['count', 'min', 'max'], [...NUMBERS, 'flag', 'born', 't', 'name'])}`;
const OTHERS = `count_if(flag) AS flagged, bool_and(flag) AS every, bool_or(flag) AS any_flag, bit_and(v) AS bits_and,
  bit_or(v) AS bits_or, bit_xor(v) AS bits_xor, product(1 + x / 100) AS growth, var_pop(x) AS var_all, var_samp(x) AS var_some,
  stddev_pop(x) AS spread, arg_min(id, x + id / 1e6) AS lowest, any_value(name ORDER BY id) AS a_name, sum(DISTINCT v) AS once,
  string_agg(k, '' ORDER BY id) AS letters, quantile_cont(x, 0.25) AS quartile, corr(x, v) AS together`;
const SPAN = 'INTERVAL 50 MINUTES';
const WINDOWS = `tumble(a, t, ${SPAN})`;
const NEAR = 'a.k = b.k AND b.t BETWEEN a.t AND a.t + INTERVAL 4 MINUTES';
const PARTS =
  'SELECT window_start, window_end, k, count(*) AS n FROM tumble(a, t, INTERVAL 10 MINUTES) GROUP BY ALL';

/** Those named `batch_...` give the same over whole files. */
const queries = {
  batch_typed_window: `SELECT window_start, k, ${EVERY_TYPE} FROM ${WINDOWS} GROUP BY ALL`,
  batch_typed_running: `SELECT ${EVERY_TYPE} FROM a`,
  batch_other_calls: `SELECT window_start, ${OTHERS} FROM ${WINDOWS} GROUP BY ALL`,
  batch_whole_keys: `SELECT window_start, tiny, big, flag, count(*) AS n FROM ${WINDOWS} GROUP BY ALL`,
  batch_fraction_keys: `SELECT window_end, f, price, wide, f::DOUBLE AS d, count(*) AS n FROM ${WINDOWS} GROUP BY ALL`,
  batch_other_keys: `SELECT born, name, date_trunc('hour', t) AS hour, count(*) AS n FROM a GROUP BY ALL`,
  batch_filtered: `SELECT window_start, upper(k) AS k, count(*) AS n, sum(v * 2) AS total FROM ${WINDOWS}
    WHERE (v > 2 OR name IS NULL) AND k IN ('ash', 'oak') GROUP BY ALL HAVING count(*) > 1`,
  batch_keyed_hop: `SELECT window_start, k, avg(v) AS mean FROM hop(a, t, INTERVAL 20 MINUTES, ${SPAN}) WHERE x < 0.9 GROUP BY ALL`,
  batch_zoned: `SELECT window_start, count(*) AS n FROM tumble(a, t, INTERVAL 1 HOUR, timezone := 'Asia/Kolkata') GROUP BY ALL`,
  batch_monthly: 'SELECT window_start, k, sum(v) AS total FROM tumble(a, t, INTERVAL 1 MONTH) GROUP BY ALL',
  batch_early_session: `SELECT window_start, k, count(*) AS n, count(DISTINCT v) AS kinds
    FROM session(a, t, INTERVAL 8 MINUTES, early := true) GROUP BY ALL`,
  batch_nested: `WITH parts AS (${PARTS}) SELECT window_start, max(n) AS most FROM tumble(parts, window_start, ${SPAN}) GROUP BY ALL`,
  batch_top: `SELECT window_start, k, count(*) AS n FROM ${WINDOWS} GROUP BY window_start, window_end, k
    QUALIFY row_number() OVER (PARTITION BY window_start ORDER BY n DESC, k) <= 2`,
  batch_table_join: `SELECT window_start, family, count(*) AS n FROM tumble((FROM a JOIN families USING (k)), t, ${SPAN}) GROUP BY ALL`,
  batch_united: `SELECT window_start, count(*) AS n FROM tumble((SELECT t FROM a UNION ALL SELECT t FROM b), t, ${SPAN}) GROUP BY ALL`,
  batch_inner: `SELECT a.id, b.id AS other, name, price FROM a JOIN b ON ${NEAR}`,
  batch_left: `SELECT a.id, b.id AS other FROM a LEFT JOIN b ON ${NEAR} AND b.label = 1`,
  batch_right: `SELECT a.id, b.id AS other FROM a RIGHT JOIN b ON ${NEAR} AND a.v > 4`,
  batch_semi: `SELECT a.id FROM a SEMI JOIN b ON ${NEAR} AND b.label = 1`,
  batch_anti: `SELECT a.id FROM a ANTI JOIN b ON ${NEAR} AND b.label = 1`,
  batch_same_window: `SELECT l.id, r.id AS other FROM ${WINDOWS} l FULL JOIN tumble(b, t, ${SPAN}) r
    ON l.id = r.id AND l.window_start = r.window_start`,
  batch_strict_as_of: 'SELECT a.id, b.id AS other FROM a ASOF JOIN b ON a.t > b.t',
  batch_window_distinct: `SELECT DISTINCT window_start, v FROM ${WINDOWS}`,
  batch_first: 'SELECT id FROM a QUALIFY row_number() OVER (PARTITION BY k, v ORDER BY t) = 1',
  batch_updating_distinct: 'SELECT DISTINCT n % 3 AS third FROM (SELECT v, count(*) AS n FROM a GROUP BY v)',
  batch_rolling: `SELECT id, row_number() OVER (ORDER BY t) AS place, lag(name, 2, 'none') OVER (ORDER BY t) AS earlier,
    min(price) OVER (ORDER BY t ROWS UNBOUNDED PRECEDING) AS cheapest,
    max(v) OVER (PARTITION BY flag ORDER BY t ROWS BETWEEN 4 PRECEDING AND 1 PRECEDING) AS high,
    median(v) OVER (PARTITION BY k ORDER BY t RANGE BETWEEN INTERVAL 30 MINUTES PRECEDING AND INTERVAL 5 MINUTES PRECEDING) AS middle
    FROM a`,
  batch_unbounded: 'SELECT a.id, b.id AS other FROM a LEFT JOIN b ON a.id = b.id + 30 AND a.v > b.label',
  batch_ranking: 'SELECT id, k FROM a QUALIFY row_number() OVER (PARTITION BY k ORDER BY x DESC, id) <= 3',
  batch_updating_ranking:
    'SELECT id % 60 AS rest, sum(v) AS total FROM a GROUP BY ALL ORDER BY total DESC, rest LIMIT 4',
  batch_lateral: `SELECT a.id, n FROM a, LATERAL (SELECT count(*) AS n FROM b WHERE b.k = a.k AND b.t < a.t AND b.t > a.t - ${SPAN})`,
  batch_unequal_as_of:
    'SELECT a.id, a.k, b.id AS other, b.k AS kind FROM a ASOF JOIN b ON a.t > b.t AND a.k <> b.k',
  computed: `SELECT window_start, band, count(*) AS n FROM ${WINDOWS} WHERE v >= $least GROUP BY ALL`,
  expiring_as_of:
    'SELECT a.id, b.id AS other FROM a ASOF LEFT JOIN ttl(b, INTERVAL 6 MINUTES) b ON a.k = b.k AND a.t >= b.t',
  declared: {
    learn: 'a',
    stages: [{ FeatureHasher: { inputCols: ['k', 'x'], numFeatures: 16 } }, { OnlineLogisticRegression: {} }],
    ...{ metricsWindow: 20, drift: { pageHinkley: { minInstances: 5, threshold: 1 } } },
  },
};

const vector = (...inputCols) => new ml.VectorAssembler({ inputCols, outputCol: 'features' });
const trees = {
  numClasses: 3,
  labelCol: 'third',
  gracePeriod: 10,
  delta: 0.1,
  tieThreshold: 0.5,
  maxLeaves: 4,
};

/** Each row carries its own label. */
const learners = {
  crossed: [
    new ml.FeatureCrosser({ inputCols: ['k', 'flag'], outputCol: 'cross', numFeatures: 8 }),
    new ml.Bucketizer({ inputCol: 'x', outputCol: 'half', splits: [0, 0.5, 1] }),
    vector('cross', 'half'),
    new ml.OnlineLogisticRegression({ weightCol: 'x', interceptRate: 0.01 }),
  ],
  regression: [vector('x', 'v'), new ml.OnlineLinearRegression({ labelCol: 'third', optimizer: 'adagrad' })],
  bayes: [vector('x', 'v'), new ml.OnlineNaiveBayes({ numClasses: 3, labelCol: 'third' })],
  tree: [vector('x', 'v'), new ml.HoeffdingTreeClassifier(trees)],
  forest: [vector('x', 'v'), new ml.AdaptiveRandomForestClassifier({ ...trees, numTrees: 2 })],
  // With this k it is still gathering its first rows at the checkpoint.
  seeding: [vector('x', 'v'), new ml.StreamingKMeans({ k: 4, halfLife: 30 })],
};

const boosting = { inputCols: ['k', 'x', 'price', 'flag', 'name'], maxIter: 3, minInstancesPerNode: 3 };

function build({ a, declared }) {
  const labelled = a.withColumn('third', 'v % 3');
  const scores = (frame) => frame.select('id', 'prediction', 'score', 'model_version');
  const learn = (name, options) =>
    scores(labelled.learn(new ml.Pipeline(learners[name]), { name, ...options }));
  const tallies = a.process({
    ...{ name: 'tallies', by: ['k', 'flag'], schema: 'kinds int, total double', eventTime: 'at' },
    onRow({ v, x }, context) {
      if (!context.state) context.setTimer('35 minutes');
      const { counts, sums } = context.state ?? { counts: new Map(), sums: new Float64Array(8) };
      sums[v] += x;
      context.state = { counts: counts.set(v, (counts.get(v) ?? 0) + 1), sums };
    },
    onTimer(context) {
      const { counts, sums } = context.state;
      context.emit({ kinds: counts.size, total: sums.reduce((total, sum) => total + sum) });
      context.state = undefined;
    },
  });
  const itemsets = new ml.WindowedFPGrowth({
    itemsCol: 'items',
    timeCol: 't',
    window: '50 minutes',
    minSupport: 0.2,
  });
  return {
    ...Object.fromEntries(Object.keys(learners).map((name) => [name, learn(name)])),
    keyed: learn('bayes', { name: 'keyed', by: ['k', 'flag'] }),
    retrained: scores(
      labelled.learn(new ml.Pipeline([new ml.HistGradientBoostingClassifier(boosting)]), {
        name: 'retrained',
        retrain: { every: '30 minutes', window: '70 minutes', maxRows: 40 },
      }),
    ),
    declared_scores: scores(declared),
    methods: a
      .filter(col('v').gt(1))
      .groupBy(tumble('t', '50 minutes'), 'k')
      .agg(count().as('n'), avg('x').as('mean')),
    dropped: a.dropDuplicates(['k', 'v'], { within: '20 minutes' }).select('id'),
    tallied: tallies.groupBy(tumble('at', '50 minutes')).agg(count().as('n'), avg('total'), avg('kinds')),
    itemsets: itemsets.transform(a.selectExpr('t', "[k, 'parity ' || v % 2] AS items")),
  };
}

const outputs = [
  ...Object.keys(queries).filter((name) => name !== 'declared'),
  ...Object.keys(learners),
].concat([
  'keyed',
  'retrained',
  'declared_scores',
  'declared_metrics',
  'methods',
  'dropped',
  'tallied',
  'itemsets',
]);

export default defineTopology({
  name: 'more-state',
  params: { least: 2 },
  sources: {
    a: {
      from: 'a/*.csv',
      schema: TYPED,
      computed: { band: 'v // 3' },
      eventTime: 't',
      lateness: '3 minutes',
    },
    b: { from: 'b/*.csv', eventTime: 't', lateness: '3 minutes' },
  },
  tables: { families: 'families.csv' },
  queries,
  build,
  sinks: Object.fromEntries(outputs.map((name) => [name, `results/${name}.csv`])),
});
