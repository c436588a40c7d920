// Generates a job, a changed version of it, and the batch query that says what the changed one must go on to give.
// A job is a projection `p` of the source `e`, and a stateful query `out` over that.
import { seeded, shuffled } from './random.js';

const START = Date.UTC(2024, 0, 1);

/** The types that each column of the source may have. Every one can hold every value that is sent while it applies. */
const TYPES = {
  k: ['string'],
  g: ['tinyint', 'int', 'bigint'],
  v: ['smallint', 'int', 'bigint', 'double', 'decimal(12,2)'],
  price: ['decimal(10,2)', 'decimal(12,4)', 'double', 'int', 'string'],
  s: [
    ...['struct<a:int,b:string>', 'struct<b:string,a:int>', 'struct<a:bigint,b:string,c:double>'],
    ...['struct<a:int>', 'struct<c:double,a:double>'],
  ],
  l: ['array<struct<a:int>>', 'array<struct<b:string,a:bigint>>', 'array<struct<a:int,c:double>>'],
  m: ['map<string,int>', 'map<string,bigint>', 'map<string,double>'],
  day: ['date', 'timestamp'],
};
const OPTIONAL = ['price', 's', 'l', 'm', 'day'];
const AGGREGATES = [
  'count(*)',
  'sum(V)',
  'min(V)',
  'max(V)',
  'avg(V)',
  'median(V)',
  'count(DISTINCT V)',
  'last(V)',
];
const KINDS = [
  'distinct',
  'ranking',
  'rolling',
  'asOf',
  'interval',
  'window',
  'session',
  'running',
  'rollup',
];

function generateJob(random) {
  const types = Object.entries(TYPES).filter(([name]) => !OPTIONAL.includes(name) || random.chance(0.6));
  return {
    kind: random.pick(KINDS),
    types: Object.fromEntries(types.map(([name, own]) => [name, random.pick(own)])),
    order: random.int(0, 2 ** 30),
    names: {},
    value: 'v',
    filter: 'true',
    keys: random.pick([['k'], ['g'], ['k', 'g']]),
    minutes: random.pick([10, 30]),
    aggregates: shuffled(random, AGGREGATES).slice(0, random.int(1, 3)),
  };
}

const CHANGES = {
  type(random, job) {
    const name = random.pick(Object.keys(job.types));
    job.types[name] = random.pick(TYPES[name]);
  },
  nesting(random, job) {
    for (const name of ['s', 'l', 'm']) if (job.types[name]) job.types[name] = random.pick(TYPES[name]);
  },
  column(random, job) {
    const name = random.pick(OPTIONAL);
    if (job.types[name]) delete job.types[name];
    else job.types[name] = random.pick(TYPES[name]);
  },
  order: (random, job) => (job.order = random.int(0, 2 ** 30)),
  rename(random, job) {
    const name = random.pick(Object.keys(job.types));
    job.names[name] = `new_${name}`;
  },
  swap: (_, job) => Object.assign(job.names, { k: 'g', g: 'k' }),
  value: (_, job) => (job.value = 'v + v'),
  filter: (random, job) => (job.filter = random.pick(['v > 2', "k <> 'a'"])),
  keys: (random, job) => (job.keys = random.pick([['k'], ['g'], ['k', 'g'], ['g', 'k'], ['g', 'k']])),
  bounds: (_, job) => (job.minutes = 40 - job.minutes),
  aggregates(random, job) {
    const all = shuffled(random, [...new Set([...job.aggregates, random.pick(AGGREGATES)])]);
    job.aggregates = all.slice(0, all.length - Number(all.length > 1 && random.chance(0.3)));
  },
};

export function generateChange(seed) {
  const random = seeded(seed);
  const before = generateJob(random);
  const after = structuredClone(before);
  const changes = Array.from({ length: random.int(1, 2) }, () => random.pick(Object.keys(CHANGES)));
  if (changes.includes('swap') && changes.includes('rename')) changes.pop();
  for (const change of changes) CHANGES[change](random, after);
  const isRedefined = (column) =>
    !canFollow(before, after, column) || (column === 'v' && after.value !== 'v');
  if (Object.keys(after.names).some((column) => !OPTIONAL.includes(column) && isRedefined(column)))
    after.names = {};
  // No two rows share a time, and none is late.
  const halves = [before, after].map((job, half) => {
    const times = Array.from({ length: 30 }, (_, n) => 30 * half + n);
    return {
      e: times.map((n) => rowOf(random, job, n)),
      f: times.map((n) => ({
        t: new Date(START + n * 120_000 + 1000),
        m: n,
        k: random.pick(['a', 'b', 'c']),
      })),
    };
  });
  return { random, before, after, changes, halves };
}

function rowOf(random, { types }, n) {
  const maybe = (value) => (random.chance(0.15) ? null : value);
  const struct = () => ({ a: maybe(random.int(0, 9)), b: maybe(random.pick(['x', 'y'])), c: maybe(0.5) });
  const cents = types.price === 'int' || random.chance(0.5) ? 0 : 0.25;
  const row = {
    ...{ t: new Date(START + n * 120_000), n, k: random.pick(['a', 'b', 'c']), g: random.int(0, 2) },
    v: maybe(random.int(0, 6)),
    price: maybe(types.price === 'string' ? `0${random.int(1, 9)}` : random.int(1, 9) + cents),
    s: maybe(struct()),
    l: maybe(Array.from({ length: random.int(0, 2) }, struct)),
    m: maybe(new Map([['x', random.int(0, 9)]])),
    day: maybe(new Date(START + (types.day === 'timestamp' ? random.pick([0, 3_600_000]) : 0))),
  };
  return Object.fromEntries(
    Object.entries(row).filter(([name]) => name === 't' || name === 'n' || types[name]),
  );
}

export const OTHER_SCHEMA = 't timestamp, m int, k string';
export const nameOf = (job, column) => job.names[column] ?? column;
/** A column that is both renamed and retyped is another column. */
export const canFollow = (before, after, column) =>
  before.types[column] && (!after.names[column] || before.types[column] === after.types[column]);
export const columnsOf = (job) => shuffled(seeded(job.order), Object.keys(job.types));
export const schemaOf = (job) =>
  ['t timestamp, n int', ...columnsOf(job).map((name) => `${name} ${job.types[name]}`)].join(', ');

/** `named` gives what each column is called. */
export function projectionOf(job, table, named = (column) => nameOf(job, column)) {
  const items = columnsOf(job).map((column) => `${column === 'v' ? job.value : column} AS ${named(column)}`);
  return `SELECT t, n, ${items.join(', ')} FROM (FROM ${table} WHERE ${job.filter})`;
}

export const aggregateName = (call) => call.replace(/\W+/g, '_').toLowerCase();

/** `aggregate` can rewrite each call of an aggregate. `identity` lists the columns that tell the result's rows apart. */
export function queryOf(job, aggregate = (call) => call) {
  const [k, v] = [nameOf(job, 'k'), nameOf(job, 'v')];
  const keys = job.keys.map((key) => nameOf(job, key));
  const span = `INTERVAL ${job.minutes} MINUTE`;
  const calls = (value) =>
    job.aggregates.map(
      (call) => `${aggregate(call.replace('V', value), aggregateName(call))} AS ${aggregateName(call)}`,
    );
  const grouped = (bounds, from) => ({
    sql: `SELECT ${[...bounds, ...keys, ...calls(v)]} FROM ${from} GROUP BY ${[...bounds, ...keys]}`,
    identity: [...bounds, ...keys],
  });
  const rows = (sql, identity = ['n']) => ({ sql, identity, passesRows: true });
  return {
    distinct: () => rows(`SELECT DISTINCT ON (${keys}, n // 12) * FROM p ORDER BY ${keys}, n // 12, t`),
    ranking: () =>
      rows(
        `SELECT * FROM tumble(p, t, ${span}) QUALIFY row_number() OVER (PARTITION BY window_end, ${keys} ORDER BY n) <= 2`,
      ),
    rolling: () =>
      rows(
        `SELECT *, sum(${v}) OVER (PARTITION BY ${keys} ORDER BY t RANGE ${span} PRECEDING) AS lately FROM p`,
      ),
    asOf: () => rows(`SELECT p.*, f.m AS other FROM p ASOF LEFT JOIN f ON p.${k} = f.k AND p.t >= f.t`),
    interval: () =>
      rows(`SELECT p.*, f.m AS other FROM p JOIN f ON p.${k} = f.k AND f.t BETWEEN p.t AND p.t + ${span}`, [
        'n',
        'other',
      ]),
    window: () => grouped(['window_start'], `tumble(p, t, ${span})`),
    session: () => grouped(['window_start', 'window_end'], `session(p, t, ${span})`),
    running: () => ({ ...grouped([], 'p'), updates: true }),
    rollup: () => ({
      sql: `SELECT CAST(total AS INT) % 3 AS bucket, ${calls('total').filter((call) => !call.includes('last_v'))}
        FROM (SELECT ${keys}, sum(${v}) AS total FROM p GROUP BY ALL) GROUP BY ALL`.replace(
        /,\s+FROM/,
        ', count(*) FROM',
      ),
      identity: ['bucket'],
      updates: true,
    }),
  }[job.kind]();
}

export function topologyOf(job) {
  const source = (schema) => ({ from: 'unused', schema, eventTime: 't', lateness: '15 minutes' });
  return {
    name: 'test',
    sources: { e: source(schemaOf(job)), f: source(OTHER_SCHEMA) },
    queries: { p: projectionOf(job, 'e'), out: queryOf(job).sql },
  };
}
