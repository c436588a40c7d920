import { seeded } from './random.js';

const MINUTE = 60_000;
/** Just before New York's clocks go back, so that calendar windows meet a 25-hour day. */
const START = Date.parse('2023-11-05T03:00:00Z');

export const SCHEMAS = {
  a: 'id int, t timestamp, k string, v int, x double',
  b: 'id int, t timestamp, k string, v int, x double',
};

/**
 * Rows of one source, by partition, each at most `disorder` minutes behind the latest before it.
 * With `ties`, times repeat. `ordered` has them all in event order, as the batch query should see them.
 */
export function generateRows(random, { partitions, disorder, ties }) {
  let minute = 0;
  const rows = Array.from({ length: random.pick([0, 3, 25, 40, 60]) }, (_, id) => {
    minute += random.pick([ties ? 0 : 1, 1, 2, 5, 10, 20, 70]);
    const maybe = (value) => (random.chance(0.1) ? null : value);
    return {
      id,
      t: new Date(START + minute * MINUTE),
      k: maybe(random.pick(['a', 'b', 'c', 'a long key, past twelve bytes'])),
      v: maybe(random.int(-5, 20)),
      x: maybe(1e6 + random.int(0, 400) / 4),
    };
  });
  const sent = Array.from({ length: partitions }, () => []);
  const arrivals = rows
    .map((row) => [row.t.getTime() + random.int(0, disorder) * MINUTE, row])
    .sort(([a], [b]) => a - b);
  for (const [, row] of arrivals) random.pick(sent).push(row);
  return { sent, ordered: sent.flat().sort((a, b) => a.t - b.t) };
}

const minutes = (n) => `INTERVAL ${n} MINUTE`;

function aggregates(random, { ties, updating = false }) {
  const any = [
    'count(*)',
    'count(v)',
    'sum(v)',
    'avg(v)',
    'min(v)',
    'max(k)',
    'sum(x)',
    'avg(x)',
    'round(stddev(x), 5)',
    'round(var_pop(v), 6)',
    'count(DISTINCT v)',
    'count(DISTINCT k) FILTER (WHERE v > 3)',
    'sum(DISTINCT v)',
    'median(v)',
    'quantile_cont(x, 0.25)',
    'count(*) FILTER (WHERE v > 5)',
    'avg(v) FILTER (WHERE x > 1000050)',
    'bool_or(v > 15)',
    'collect_set(v)',
    'list_sort(collect_list(v))',
    "string_agg(k, '/' ORDER BY id)",
    'max(v) - min(v)',
    'sum(v * 0.5)',
    'arg_max(k, id)',
    'arg_min(v, id)',
  ];
  const ordered = ['first(v)', 'last(k)', 'any_value(v)', 'list(v)'];
  const pool = updating || ties ? any : [...any, ...ordered];
  return Array.from({ length: random.int(1, 3) }, (_, n) => `${random.pick(pool)} AS r${n}`).join(', ');
}

const where = (random) => random.pick(['', '', ' WHERE v > 2', " WHERE k <> 'b'"]);
const keys = (random) => random.pick(['', 'k, ', 'k, ', 'k, v % 2 AS odd, ']);
const early = (random) => (random.chance(0.25) ? ', early := true' : '');

function windowed(random, table = 'a') {
  const size = random.pick([10, 30, 60, 90]);
  return random.pick([
    `tumble(${table}, t, ${minutes(size)}`,
    `hop(${table}, t, ${minutes(random.pick([5, 10]))}, ${minutes(random.pick([10, 25, 30]))}`,
    `tumble(${table}, t, ${random.pick([minutes(60), minutes(90), 'INTERVAL 1 DAY', 'INTERVAL 1 MONTH'])}, timezone := '${random.pick(['America/New_York', 'Asia/Kolkata'])}'`,
  ]);
}

function rollingCall(random, { ties }) {
  const call = random.pick([
    'count(*)',
    'count(v)',
    'sum(v)',
    'avg(v)',
    'min(v)',
    'max(x)',
    'sum(x)',
    'avg(v) FILTER (WHERE x > 1000030)',
  ]);
  const over = `OVER (${random.pick(['', 'PARTITION BY k ', 'PARTITION BY v % 2 '])}ORDER BY t`;
  const byTime = [
    `${call} ${over} RANGE BETWEEN ${minutes(random.pick([0, 5, 30, 120]))} PRECEDING AND CURRENT ROW)`,
    `${random.pick([call, 'median(v)'])} ${over} RANGE BETWEEN ${minutes(60)} PRECEDING AND ${minutes(5)} PRECEDING)`,
    `${call} ${over})`,
  ];
  const byRows = [
    `${call} ${over} ROWS BETWEEN ${random.int(1, 4)} PRECEDING AND ${random.pick(['CURRENT ROW', '1 PRECEDING'])})`,
    `lag(v${random.pick(['', ', 2', ', 1, -1'])}) ${over})`,
    `row_number() ${over})`,
    `${call} ${over} ROWS UNBOUNDED PRECEDING)`,
  ];
  return random.pick(ties ? byTime : [...byTime, ...byRows]);
}

function interval(random) {
  const [lower, upper] = [random.pick([-30, -5, 0, 10]), random.pick([10, 20, 60])];
  return random.pick([
    `b.t BETWEEN a.t + INTERVAL (${lower}) MINUTE AND a.t + ${minutes(upper)}`,
    `a.t < b.t + ${minutes(upper)} AND b.t - ${minutes(5)} <= a.t`,
    `b.t > a.t - ${minutes(40)} AND b.t < a.t - ${minutes(5)}`,
    'a.t = b.t',
  ]);
}

const joinKind = (random) => random.pick(['', 'LEFT ', 'RIGHT ', 'FULL ']);

/** For each kind of operator, a generator of queries over the sources `a` and `b` and the table `names`. */
export const KINDS = {
  stateless: (r) => `SELECT id, upper(k) AS k, unnest([v, v + 1]) AS v FROM a${where(r)}`,
  window: (r, data) =>
    `SELECT window_start, window_end, ${keys(r)}${aggregates(r, data)} FROM ${windowed(r)}${early(r)})${where(r)} GROUP BY ALL${r.pick(['', ' HAVING count(*) > 1'])}`,
  session: (r, data) =>
    `SELECT window_start, window_end, ${keys(r)}${aggregates(r, data)} FROM session(a, t, ${minutes(r.pick([5, 10, 30]))}${early(r)})${where(r)} GROUP BY ALL`,
  'window over windows': (r) =>
    `WITH parts AS (SELECT window_start, window_end, k, count(*) AS n FROM tumble(a, t, ${minutes(r.pick([10, 15, 25]))}) GROUP BY ALL)
     SELECT window_start, count(*) AS parts, max(n) AS most FROM ${r.pick([`tumble(parts, window_start, ${minutes(60)})`, `hop(parts, window_end, ${minutes(20)}, ${minutes(40)})`, 'parts'])} GROUP BY ALL`,
  'top of each window': (r) =>
    r.pick([
      `SELECT window_start, k, count(*) AS n FROM ${windowed(r)}) GROUP BY window_start, window_end, k QUALIFY row_number() OVER (PARTITION BY window_start ORDER BY n DESC, k) <= 2`,
      `SELECT * FROM (SELECT id, window_end, rank() OVER (PARTITION BY window_end, k ORDER BY v DESC) AS place, sum(v) OVER (PARTITION BY window_end) AS total FROM ${windowed(r)})${where(r)}) WHERE place = 1`,
    ]),
  running: (r, data) => `SELECT ${keys(r)}${aggregates(r, data)} FROM a${where(r)} GROUP BY ALL`,
  'over a running aggregate': (r, data) =>
    r.pick([
      `SELECT ${keys(r)}${aggregates(r, { ...data, updating: true })} FROM (SELECT min(id) AS id, max(k) AS k, sum(v)::INT AS v, max(x) AS x FROM a GROUP BY id % 7)${where(r)} GROUP BY ALL`,
      `SELECT count(*) AS n FROM (SELECT k, min(t) AS first FROM a GROUP BY k) WHERE first > '2023-11-05 03:20:00'`,
      `SELECT DISTINCT n FROM (SELECT k, count(*) % 3 AS n FROM a GROUP BY k)`,
    ]),
  rolling: (r, data) =>
    `SELECT id, ${rollingCall(r, data)} AS r0, ${rollingCall(r, data)} AS r1 FROM a${where(r)}`,
  'table join': (r) =>
    `SELECT id, label FROM a ${r.pick(['', 'LEFT '])}JOIN names ${r.pick(['USING (k)', 'ON a.k = names.k AND v > 3'])}`,
  'interval join': (r) =>
    r.chance(0.25)
      ? `SELECT a.id FROM a ${r.pick(['SEMI', 'ANTI'])} JOIN b ON a.k = b.k AND ${interval(r)}`
      : `SELECT a.id, b.id AS other, b.v FROM a ${joinKind(r)}JOIN b ON ${r.pick(['a.k = b.k AND ', 'a.v % 2 = b.v % 2 AND a.x < b.x AND ', ''])}${interval(r)}`,
  'window join': (r) =>
    r.pick([
      `SELECT l.id, r.id AS other FROM tumble(a, t, ${minutes(30)}) l ${joinKind(r)}JOIN tumble(b, t, ${minutes(30)}) r ON l.k = r.k AND l.window_start = r.window_start`,
      `SELECT * FROM (SELECT window_start, k, count(*) AS n FROM tumble(a, t, ${minutes(60)}) GROUP BY ALL) l
        ${joinKind(r)}JOIN (SELECT window_start, k, sum(v) AS total FROM tumble(b, t, ${minutes(60)}) GROUP BY ALL) r USING (window_start, k)`,
    ]),
  'window over a join': (r) =>
    `SELECT window_start, count(*) AS n, count(other) AS matched FROM tumble((SELECT a.t, b.id AS other FROM a LEFT JOIN b ON a.k = b.k AND ${interval(r)}), t, ${minutes(30)}) GROUP BY ALL`,
  'as-of join': (r, { ties }) =>
    `SELECT a.id, b.${ties ? 't' : 'id'} AS other FROM a ASOF ${r.pick(['', 'LEFT '])}JOIN b ON ${r.pick(['a.k = b.k AND ', ''])}${r.pick(['a.t >= b.t', 'a.t > b.t', 'b.t <= a.t'])}`,
  union: (r) =>
    r.pick([
      'SELECT id, v FROM a UNION ALL SELECT id, x FROM b',
      'SELECT k FROM a UNION SELECT k FROM b',
      `SELECT window_start, count(*) AS n, sum(v) AS total FROM tumble((SELECT t, v FROM a UNION ALL BY NAME SELECT k, t FROM b), t, ${minutes(30)}) GROUP BY ALL`,
    ]),
  deduplication: (r, { ties }) =>
    r.pick([
      'SELECT DISTINCT k, v % 3 AS third FROM a',
      'SELECT DISTINCT k, t FROM a',
      `SELECT DISTINCT window_start, k FROM tumble(a, t, ${minutes(30)})`,
      `SELECT DISTINCT ON (k) k, ${ties ? 't' : 'id'} FROM a ORDER BY k, t`,
      `SELECT k, ${ties ? 't' : 'id'} FROM a QUALIFY row_number() OVER (PARTITION BY k ORDER BY t) = 1`,
    ]),
};

/** These forget what a batch query remembers, so they can only be compared with themselves. */
export const FORGETFUL_KINDS = {
  'running with a ttl': (r, data) =>
    `SELECT k, ${aggregates(r, data)} FROM ttl(a, ${minutes(r.pick([20, 90, 600]))}) GROUP BY ALL`,
  'bounded deduplication': (r) => `SELECT DISTINCT ON (k) id FROM ttl(a, ${minutes(r.pick([5, 30]))})`,
  'rolling with a ttl': (r) =>
    `SELECT id, ${rollingCall(r, { ties: false })} AS r0 FROM ttl(a, ${minutes(30)})`,
  'as-of join with a ttl': (r) =>
    `SELECT a.id, b.id AS other FROM a ASOF LEFT JOIN ttl(b, ${minutes(r.pick([10, 60]))}) b ON a.k = b.k AND a.t >= b.t`,
};

/** One round: data for both sources, and a query of each kind. With `late`, rows lie further behind than the lateness allows. */
export function generateRound(seed, kinds, late) {
  const random = seeded(seed);
  const lateness = random.pick([0, 5, 30]);
  const shape = {
    partitions: random.int(1, 2),
    disorder: late ? lateness + 60 : lateness,
    ties: random.chance(0.5),
  };
  const data = { a: generateRows(random, shape), b: generateRows(random, shape) };
  const queries = Object.fromEntries(
    Object.entries(kinds).map(([kind, generate]) => [kind.replaceAll(/\W/g, '_'), generate(random, shape)]),
  );
  return { random, lateness, partitions: shape.partitions, data, queries };
}
