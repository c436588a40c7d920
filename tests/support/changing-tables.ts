// Generates tables that change, and queries over them that have one right answer.
export const SCHEMAS = { a: 'id int, k int, g string, v int', b: 'id int, k bigint, g string, w double' };
export const LOG_SCHEMA = 'id int, k int, g string, v int';

/** `a` and `b` are change logs, and `e` appends. */
export const SOURCES = {
  a: { from: 'unused', schema: SCHEMAS.a, format: 'debezium', key: 'id' },
  b: { from: 'unused', schema: SCHEMAS.b, format: 'debezium', key: 'id' },
  e: { from: 'unused', schema: LOG_SCHEMA },
};

/** Applies a random change to `rows`, which is a map by id, and gives its event. */
export function randomChange(random, name, rows, size) {
  const orNull = (value) => (random.chance(0.15) ? null : value);
  const rowWith = (id) => ({
    id,
    k: orNull(random.int(0, 4)),
    g: orNull(random.pick(['x', 'y', 'z', ''])),
    [name === 'b' ? 'w' : 'v']: orNull(random.int(-3, 6) / (name === 'b' ? 2 : 1)),
  });
  if (name === 'e') {
    // Some rows are equal in every column.
    const row = rows.size > 0 && random.chance(0.2) ? random.pick([...rows.values()]) : rowWith(rows.size);
    rows.set(rows.size, row);
    return row;
  }
  if (random.chance(0.01)) return (rows.clear(), { op: 't' });
  const id = random.int(0, size);
  const before = rows.get(id);
  if (before && random.chance(0.35))
    return (rows.delete(id), { op: 'd', before: random.chance(0.5) ? before : { id }, after: null });
  const other = random.int(0, size);
  const moves = before && !rows.has(other) && random.chance(0.2);
  const after = moves
    ? rowWith(other)
    : before && random.chance(0.5)
      ? { ...before, g: rowWith(id).g }
      : rowWith(id);
  rows.delete(id);
  rows.set(after.id, after);
  return { op: before ? 'u' : 'c', before: moves || random.chance(0.5) ? (before ?? null) : null, after };
}

/** A relation has the columns id, k, g and v. */
function relation(random, depth) {
  const table = () => random.pick(['a', 'a', 'e', '(SELECT id, k, g, w AS v FROM b)']);
  if (depth === 0) return table();
  const inner = () => relation(random, random.int(0, depth - 1));
  const on = () =>
    random.pick([
      'l.k = r.k',
      'l.k = r.k',
      'l.k = r.id',
      'l.id = r.id',
      'l.k = r.k AND l.g = r.g',
      'l.g IS NOT DISTINCT FROM r.g',
    ]) +
    random.pick([
      '',
      '',
      '',
      ' AND l.v < r.v',
      ' AND r.v > 0',
      " AND l.g <> 'x'",
      ' AND (l.v = 1 OR r.id % 2 = 0)',
    ]);
  const direction = () => random.pick(['', ' DESC', ' NULLS FIRST', ' DESC NULLS FIRST']);
  // Only rows that are equal can tie in this order.
  const total = () => `${random.pick(['v', 'g', 'k', 'v + k'])}${direction()}, id${direction()}, k, g, v`;
  const partition = () => random.pick(['', 'PARTITION BY k', 'PARTITION BY g', 'PARTITION BY k % 2, g']);
  const filter = () => random.pick(['', '', ' WHERE l.v > 0', ' WHERE r.g IS NULL', ' WHERE l.v <> r.v']);
  const kinds = [
    () => {
      const items = random.pick([
        'l.id, r.k, l.g, r.v',
        'r.id, l.k, r.g, l.v',
        'coalesce(l.id, r.id) AS id, l.k, r.g, l.v + r.v AS v',
      ]);
      return `SELECT ${items} FROM ${inner()} l ${random.pick(['', 'LEFT', 'RIGHT', 'FULL'])} JOIN ${inner()} r ON ${on()}${filter()}`;
    },
    () =>
      `SELECT l.id, k, r.g, l.v FROM ${inner()} l ${random.pick(['', 'LEFT', 'RIGHT', 'FULL'])} JOIN ${inner()} r USING (k)`,
    () =>
      `SELECT l.id, m.k, r.g, r.v FROM ${table()} l ${random.pick(['', 'LEFT', 'FULL'])} JOIN ${table()} r ON ${on()} ${random.pick(['', 'LEFT', 'RIGHT'])} JOIN ${table()} m ON m.id = r.k${filter()}`,
    () =>
      `SELECT l.id, r.k, l.g, r.v FROM ${inner()} l, ${inner()} r WHERE ${random.chance(0.2) ? 'l.v > r.v + 3' : on()}`,
    () => `SELECT l.* FROM ${inner()} l ${random.pick(['SEMI', 'ANTI'])} JOIN ${inner()} r ON ${on()}`,
    () =>
      `SELECT * FROM ${inner()} l WHERE ${random.pick(['', 'NOT'])} EXISTS (SELECT 1 FROM ${inner()} r WHERE ${on()}${random.pick(['', ' AND v > 0'])})`,
    () =>
      `SELECT * FROM ${inner()} l WHERE ${random.pick(['', 'v > 0 AND '])}${random.pick([`k IN (SELECT id FROM ${inner()})`, `k IN (SELECT k FROM ${inner()} r WHERE r.g = l.g)`, `v IN (SELECT max(v) FROM ${inner()} GROUP BY k)`, `(k, g) IN (SELECT k, g FROM ${inner()} WHERE k IS NOT NULL AND g IS NOT NULL)`])}`,
    () =>
      `SELECT ${random.pick(['count(*)', 'count(DISTINCT v)', 'count(DISTINCT g)'])} AS id, k, ${random.pick(['min', 'max'])}(g) AS g, ${random.pick(['sum', 'min', 'max', 'count', 'median'])}(v) AS v FROM ${inner()} GROUP BY k`,
    () =>
      `SELECT * FROM ${inner()} QUALIFY row_number() OVER (${partition()} ORDER BY ${total()}) ${random.pick(['= 1', '<= 3', '< 3', '= 2', 'BETWEEN 2 AND 3'])}`,
    () =>
      `SELECT id, place AS k, g, v FROM (SELECT *, row_number() OVER (${partition()} ORDER BY ${total()}) AS place FROM ${inner()}) WHERE place <= ${random.int(0, 3)}`,
    () =>
      `SELECT id, ${random.pick(['k', 'place AS k'])}, g, v FROM (SELECT *, ${random.pick(['rank', 'dense_rank'])}() OVER (${partition()} ORDER BY ${random.pick(['v', 'g'])}${direction()}) AS place FROM ${inner()}) WHERE ${random.int(1, 3)} >= place`,
    () =>
      `SELECT * FROM ${inner()} ORDER BY ${total()} LIMIT ${random.int(0, 4)}${random.pick(['', '', ' OFFSET 2'])}`,
    () => `SELECT DISTINCT ON (${random.pick(['k', 'g', 'k, g'])}) * FROM ${inner()} ORDER BY ${total()}`,
    () => `SELECT * FROM ${inner()} UNION ${random.pick(['', 'ALL'])} SELECT * FROM ${inner()}`,
  ];
  return `(${random.pick(kinds)()})`;
}

export function randomQuery(random) {
  return `SELECT id, k, g, v FROM ${relation(random, random.int(1, 3))}`;
}
