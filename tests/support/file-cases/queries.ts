// A query has its `sql` over the source `e`, and its `batch` answer in plain DuckDB over `accepted`, the rows that the
// source lets through. `rejects` selects the position and reason of the rows that the query itself rejects.
import { sqlText } from '../duckdb.js';
import { shuffled } from '../random.js';
import { COLUMNS } from './columns.js';
import { MINUTE } from './rows.js';

const some = (random, items, low, high) => shuffled(random, items).slice(0, random.int(low, high));
const isNumeric = (name) => ['integer', 'float', 'decimal'].includes(COLUMNS[name].kind);

/** A constant for a column. Most are values that it holds, so that equal and unequal both occur. */
function constant(random, { rows, types }, name) {
  const { kind } = COLUMNS[name];
  const value = rows.length > 0 ? random.pick(rows).values[name] : null;
  if (value === null && random.chance(0.2)) return 'NULL';
  if (kind === 'text') return sqlText(value !== null && value.length < 500 ? value : 'oak');
  if (kind === 'boolean') return value ?? 'true';
  if (!isNumeric(name)) {
    const text = sqlText(value ?? '2024-01-15');
    return random.pick([text, `${types[name]} ${text}`, `${types[name]} ${text}`, "DATE '2024-02-29'"]);
  }
  if (value === null || random.chance(0.25))
    return random.pick(['0', '5', '-3', '2.5', '100::DOUBLE', '3000000000']);
  return /[a-z]/.test(value) || value.length > 18 ? `${sqlText(value)}::${types[name]}` : value;
}

function predicate(random, table, depth = 0) {
  if (depth < 2 && random.chance(0.4)) {
    const [left, right] = [0, 1].map(() => predicate(random, table, depth + 1));
    return `${random.chance(0.15) ? 'NOT ' : ''}(${left} ${random.pick(['AND', 'OR'])} ${right})`;
  }
  const name = random.pick(table.names);
  const value = () => constant(random, table, name);
  const operator = random.pick(['=', '<>', '<', '<=', '>', '>=']);
  const not = random.pick(['', '', 'NOT ']);
  return random.pick([
    () => `${name} ${operator} ${value()}`,
    () => `${name} ${operator} ${value()}`,
    () => `${value()} ${operator} ${name}`,
    () => `${name} ${not}IN (${Array.from({ length: random.int(1, 4) }, value).join(', ')})`,
    () => `${name} IS ${random.pick(['', 'NOT '])}NULL`,
    // Both orders are tried, since DuckDB reads no column for a query whose range is empty, and so rejects none of its bad values.
    (a = value(), b = value()) => `${not}(${name} BETWEEN ${a} AND ${b} OR ${name} BETWEEN ${b} AND ${a})`,
    () => random.pick(['flag', 'NOT flag', "k LIKE '%a%'", 'id % 3 = 0', 'tiny < i']),
  ])();
}

function filter(random, table, share) {
  const test = random.chance(share) ? predicate(random, table) : undefined;
  return { test: test ?? 'true', where: test ? ` WHERE ${test}` : '' };
}

/** The select list of an aggregate, with the columns that are floating-point `sums`, and those that are `means`. */
function grouping(random, { names, types }) {
  const keys = some(random, random.pick([['k', 'tiny', 'flag'], names, names]), 0, 3);
  const [sums, means] = [[], []];
  const calls = Array.from({ length: random.int(1, 5) }, (_, n) => {
    const call = random.pick(['count(*)', 'count', 'sum', 'sum', 'avg', 'min', 'max']);
    if (call === 'count(*)') return `${call} AS r${n}`;
    const adds = call === 'sum' || call === 'avg';
    const isFloat = (name) => ['double', 'float'].includes(types[name]);
    // The sum of doubles of any size has no bound on its rounding.
    const canAdd = (name) => isNumeric(name) && (!isFloat(name) || name === 'x' || name === 'f');
    const name = random.pick(adds ? names.filter(canAdd) : names);
    if (adds && isFloat(name)) sums.push(`r${n}`);
    else if (call === 'avg') means.push(`r${n}`);
    return `${call}(${name}) AS r${n}`;
  });
  return { keys, list: [...keys, ...calls].join(', '), sums, means };
}

function windowed(random, table, hops) {
  const size = random.pick(hops ? [10, 25, 30, 60] : [1, 10, 60, 90, 1440]);
  const slide = hops ? random.pick([5, 10]) : size;
  const intervals = (hops ? [slide, size] : [size]).map((minutes) => `INTERVAL ${minutes} MINUTE`);
  const { keys, list, ...inexact } = grouping(random, table);
  const { test, where } = filter(random, table, 0.5);
  const bounds = random.pick(['window_start', 'window_start, window_end', 'window_end']);
  const select = `SELECT ${bounds}, ${list}`;
  const groupBy = `GROUP BY ${random.pick(['ALL', [bounds, ...keys].join(', ')])}`;
  const [step, length] = [slide * MINUTE, size * MINUTE];
  const windows = `(SELECT *, make_timestamp(start) AS window_start, make_timestamp(start + ${length}) AS window_end,
      coalesce(start + ${length} <= watermark, false) AS late
    FROM (SELECT *, epoch_us(t) - (epoch_us(t) % ${step} + ${step}) % ${step} - range * ${step} AS start
      FROM accepted, range(${Math.ceil(size / slide)}) WHERE ${test})
    WHERE epoch_us(t) < start + ${length})`;
  return {
    sql: `${select} FROM ${hops ? 'hop' : 'tumble'}(e, t, ${intervals.join(', ')})${where} ${groupBy}`,
    batch: `${select} FROM ${windows} WHERE NOT late ${groupBy}`,
    rejects: `SELECT DISTINCT position, 'late' FROM ${windows} WHERE late`,
    ...inexact,
  };
}

function running(random, table) {
  const { list, sums, means } = grouping(random, table);
  const { test, where } = filter(random, table, 0.5);
  return {
    sql: `SELECT ${list} FROM e${where} GROUP BY ALL`,
    batch: `SELECT ${list} FROM accepted WHERE ${test} GROUP BY ALL`,
    takesLateRows: true,
    ...{ sums, means },
  };
}

const COMPUTED = [
  ...[
    'x * 2 + 1',
    'x / 60',
    'x - f',
    '-y',
    'round(x, 1)',
    'id + tiny',
    'i // 7',
    'big % 10',
    'price * 3',
    'i + 1',
  ],
  ...[
    'upper(k)',
    'length(s)',
    "k || '/' || s",
    'substr(s, 2, 5)',
    "coalesce(k, 'none')",
    'i::VARCHAR',
    "'fixed'",
    '1',
  ],
  ...[
    'hour(t)',
    't::DATE',
    't + INTERVAL 90 MINUTE',
    'year(born)',
    'seen > t',
    'x > 0',
    'NOT flag',
    's IS NULL',
  ],
  "CASE WHEN small > 5 THEN 'high' WHEN small < 0 THEN 'low' END",
];

function projected(random, table) {
  const computed = some(random, COMPUTED, 1, 3);
  const items = [...some(random, table.names, 0, 4), ...computed.map((sql, n) => `${sql} AS c${n}`)];
  const list = shuffled(random, items).join(', ');
  const { test, where } = filter(random, table, 0.85);
  const fails = computed.includes('i + 1') ? '(i IS NOT NULL AND TRY(i + 1) IS NULL)' : 'false';
  return {
    sql: `SELECT ${list} FROM e${where}`,
    batch: `SELECT ${list} FROM accepted WHERE (${test}) AND NOT ${fails} ORDER BY ordinal`,
    rejects: `SELECT position, 'failed' FROM accepted WHERE (${test}) AND ${fails}`,
    ordered: true,
  };
}

function everything(random, table) {
  const { where } = filter(random, table, 0.3);
  return {
    sql: `SELECT * FROM e${where}`,
    batch: `SELECT ${table.names.join(', ')} FROM accepted${where} ORDER BY ordinal`,
    ordered: true,
  };
}

export function generateQuery(random, table) {
  const tumbling = () => windowed(random, table, false);
  const hopping = () => windowed(random, table, true);
  const windows = table.timed ? [tumbling, tumbling, tumbling, hopping, hopping] : [];
  return random.pick([...windows, running, running, projected, projected, everything])(random, table);
}
