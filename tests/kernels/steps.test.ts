import { afterAll, expect, test } from 'vitest';
import { batchOf, column, concatBatches, takeRows, toRows } from '../../src/core/batch/batch.js';
import { fromValues } from '../../src/core/batch/from-values.js';
import { take } from '../../src/core/batch/reshape.js';
import { parseType } from '../../src/core/batch/types.js';
import { dataOf, valueTypeOf } from '../../src/kernels/arrow.js';
import { batchOfStep, runOnRows } from '../../src/operators/kernel-step.js';
import { columnExpression } from '../../src/planner/kernel-view.js';
import { lower, typedAs } from '../../src/planner/lowering.js';
import { Parser } from '../../src/sql/dialect/parser.js';
import { BatchTable } from '../../src/sql/duckdb/batch-table.js';
import { Database } from '../../src/sql/duckdb/database.js';
import { randomColumn } from '../support/columns.js';
import { patient } from '../support/fuzz.js';
import { exactValues } from '../support/kernels.js';
import { seeded } from '../support/random.js';

const EFFORT = Number(process.env.FRESHET_FUZZ ?? 1);
const SEED = Number(process.env.FRESHET_SEED ?? 1);
const database = new Database({ threads: 1, forMicroBatches: true });
afterAll(() => database.close());

const TYPES = {
  ...{ y: 'tinyint', h: 'smallint', i: 'int', l: 'bigint', u: 'hugeint', x: 'double' },
  ...{ m: 'decimal(9,2)', w: 'decimal(18,5)', v: 'decimal(38,3)' },
  ...{ s: 'string', b: 'boolean', d: 'date', t: 'timestamp', z: 'timestamptz' },
};
const fields = Object.entries(TYPES).map(([name, type]) => ({ name, type: parseType(type) }));

/** The rows that the kernels did not leave to DuckDB. */
const coveredRows = (rows, { uncovered = [] }) =>
  takeRows(
    rows,
    [...Array(rows.numRows).keys()].filter((row) => !uncovered.includes(row)),
  );

/** Columns with `distinct` values each. Tame numbers are small, so that most arithmetic on them does not overflow. */
function randomRows(random, count, distinct, isTame) {
  const columns = fields.map(({ name, type }) => {
    const small = () => (random.chance(0.1) ? null : random.int(-40, 40) / ('xmwv'.includes(name) ? 4 : 1));
    const near = () => new Date(Date.UTC(2024, 0, random.int(1, 3), name === 'd' ? 0 : random.pick([0, 5])));
    const pool =
      isTame && !'sb'.includes(name)
        ? fromValues(Array.from({ length: distinct }, 'dtz'.includes(name) ? near : small), type, name)
        : randomColumn(random, TYPES[name], distinct);
    return [
      name,
      take(
        pool,
        Array.from({ length: count }, () => random.int(0, distinct - 1)),
      ),
    ];
  });
  return batchOf(columns, count);
}

function randomSql(random, kind, depth) {
  const [number, truth, time, text] = ['number', 'truth', 'time', 'text'].map(
    (other) => () => randomSql(random, other, depth - 1),
  );
  const same = () => randomSql(random, kind, depth - 1);
  const leaves = {
    number: [...'yhiilluxxmmwv', '0', '3', '-7', '2.5', '0.001', '1e2', '3000000000', '2147483647'],
    truth: ['b', 'true', 'false'],
    time: [...'ddttz', `DATE '2024-01-02'`, `TIMESTAMP '2024-01-02 05:00:00'`],
    text: ['s', 's', `''`, `'xxx'`, `'é'`],
  }[kind];
  if (depth === 0 || random.chance(0.15)) return random.pick(leaves);
  const compared = random.pick([number, number, time, text]);
  const comparison = () => random.pick(['<', '<=', '=', '<>', '>=', '>']);
  const forms = {
    number: [
      ...[...'++--**/'].map((op) => () => `${number()} ${op} ${number()}`),
      () => `- ${number()}`,
      () => `${random.pick(['second', 'minute', 'hour', 'dayofweek', 'isodow'])}(${time()})`,
      () => `CAST(${truth()} AS ${random.pick(['INT', 'BIGINT'])})`,
      () =>
        `CAST(${number()} AS ${random.pick(['INT', 'BIGINT', 'DOUBLE', 'DECIMAL(6,3)', 'DECIMAL(20,6)'])})`,
    ],
    truth: [
      ...Array(4).fill(() => `${compared()} ${comparison()} ${compared()}`),
      () =>
        `${time()} ${comparison()} ${random.pick([`'2024-01-02'`, `'2024-01-02 05:00:00'`, `'2024-01-02T04:59:59.5'`])}`,
      () => `${truth()} ${random.pick(['AND', 'OR', '='])} ${truth()}`,
      () => `NOT ${truth()}`,
      () => `${compared()} IS ${random.pick(['', 'NOT'])} NULL`,
      () => `${compared()} ${random.pick(['', 'NOT'])} IN (${compared()}, ${compared()})`,
      () => `${compared()} ${random.pick(['', 'NOT'])} BETWEEN ${compared()} AND ${compared()}`,
    ],
    time: [() => `CAST(${time()} AS ${random.pick(['TIMESTAMP', 'DATE'])})`],
    text: [() => `${text()} || ${text()}`],
  }[kind];
  const choices = [
    () => `coalesce(${same()}, ${same()})`,
    ...(kind === 'number' ? [() => `${random.pick(['least', 'greatest'])}(${same()}, ${same()})`] : []),
    () => `CASE WHEN ${truth()} THEN ${same()} ${random.pick(['', `ELSE ${same()}`])} END`,
  ];
  return `(${random.pick([...forms, ...choices])()})`;
}

test('an expression that the kernels cover has the values that DuckDB gives it', patient, async () => {
  const random = seeded(SEED);
  const [parser, table] = [new Parser(database), await BatchTable.create(database, fields)];
  const runs = 400 * EFFORT;
  let covered = 0;
  for (let run = 0; run < runs; run++) {
    const sql = randomSql(
      random,
      random.pick(['number', 'number', 'truth', 'truth', 'time', 'text']),
      random.int(1, 3),
    );
    const statement = await table.connection
      .prepare(`SELECT ${sql} FROM ${table.name}`)
      .catch(() => undefined);
    const columnOf = ({ column_names: [name] }) => columnExpression(fields.find((own) => own.name === name));
    const value =
      statement &&
      typedAs(lower(await parser.expression(sql), columnOf), valueTypeOf(statement.fields[0].type));
    for (const [count, isTame] of value
      ? [
          [40, true],
          [20, false],
        ]
      : []) {
      const rows = randomRows(random, count, 12, isTame);
      const ours = runOnRows({ where: [], columns: [{ name: 'value', value }] }, rows);
      if (!ours) continue;
      covered += Number(isTame) * (ours.count / count);
      // DuckDB's optimiser may multiply constants first, and overflow where the expression as it is written does not.
      const asWritten = async (error) => {
        if (!/Overflow in multiplication/.test(error.message)) throw error;
        await table.connection.execute('PRAGMA disable_optimizer');
        return table
          .holding(coveredRows(rows, ours), () => table.connection.query(`SELECT ${sql} FROM ${table.name}`))
          .finally(() => table.connection.execute('PRAGMA enable_optimizer'));
      };
      const theirs = await table
        .holding(coveredRows(rows, ours), () => statement.all())
        .catch(asWritten)
        .catch((error) => expect.fail(`${sql}: ${error}`));
      expect(exactValues(dataOf(ours.columns.get('value'))), sql).toEqual(
        exactValues(theirs.data.children[0]),
      );
    }
    statement?.close();
  }
  expect(covered).toBeGreaterThan(runs / 2);
});

test('groups and their aggregates are those of DuckDB, in its order', patient, async () => {
  const random = seeded(SEED);
  const table = await BatchTable.create(database, fields);
  const runs = 120 * EFFORT;
  let covered = 0;
  for (let run = 0; run < runs; run++) {
    const rows = randomRows(random, random.pick([1, 30, 700]), random.pick([1, 4, 300]), random.chance(0.5));
    const keys = [...new Set(Array.from({ length: random.int(0, 3) }, () => random.pick(fields)))];
    const calls = ['count', 'min', 'max', 'sum'].map((name) => [
      name,
      random.pick(name === 'sum' ? fields.slice(0, 9) : fields),
    ]);
    const names = keys.map(({ name }) => name);
    const items = [...names, ...calls.map(([name, input]) => `${name}(${input.name}) AS _${name}`)];
    const order =
      names.length > 0 ? `GROUP BY ${names} ORDER BY ${names.map((name) => `${name} NULLS FIRST`)}` : '';
    const sql = `SELECT ${items} FROM ${table.name} ${order}`;
    const statement = await table.connection.prepare(sql);
    const aggregates = calls.map(([name, input], at) => ({
      ...{ name: `_${name}`, function: name, input: columnExpression(input) },
      type: valueTypeOf(statement.fields[keys.length + at].type),
    }));
    const columns = keys.map((key) => ({ name: key.name, value: columnExpression(key) }));
    const ours = runOnRows({ where: [], columns, aggregates }, rows);
    covered += Number(ours !== undefined && !ours.uncovered);
    const theirs = ours?.count && (await table.holding(coveredRows(rows, ours), () => statement.all()));
    for (const [name, buffers] of theirs ? ours.columns : [])
      expect(exactValues(dataOf(buffers)), `${name} of ${sql}`).toEqual(exactValues(column(theirs, name)));
    statement.close();
  }
  expect(covered).toBeGreaterThan(runs / 2);
});

test('runs are merged into the groups of DuckDB, whether or not they are in order', patient, async () => {
  const random = seeded(SEED);
  const table = await BatchTable.create(database, fields);
  const query = (rows, sql) => table.holding(rows, () => table.connection.query(sql));
  for (let run = 0; run < 60 * EFFORT; run++) {
    const all = randomRows(random, random.pick([3, 400]), random.pick([1, 4, 100]), true);
    const keys = [...new Set(Array.from({ length: random.int(1, 3) }, () => random.pick(fields)))];
    const names = keys.map(({ name }) => name);
    const order = `ORDER BY ${names.map((name) => `${name} NULLS FIRST`)}`;
    const runs = [];
    for (let count = random.int(2, 6); runs.length < count;) {
      const some = takeRows(
        all,
        [...Array(all.numRows).keys()].filter(() => random.chance(0.5)),
      );
      runs.push(
        await query(some, `SELECT DISTINCT ON (${names}) * FROM ${table.name} ${run % 5 ? order : ''}`),
      );
    }
    const columns = keys.map((key) => ({ name: key.name, value: columnExpression(key) }));
    const aggregates = [{ name: 'n', function: 'count', type: { kind: 'bigint' } }];
    const ours = runOnRows({ where: [], columns, aggregates }, runs);
    const sql = `SELECT ${names}, count(*) AS n FROM ${table.name} GROUP BY ALL ${order}`;
    const theirs = await query(concatBatches(fields, runs), sql);
    for (const [name, buffers] of ours.columns)
      expect(exactValues(dataOf(buffers)), `${name} of ${sql}`).toEqual(exactValues(column(theirs, name)));
  }
});

test('BETWEEN compares all its operands as one type, so a date that is no timestamp is left to DuckDB', async () => {
  const sql = `DATE '2024-01-02' BETWEEN d AND TIMESTAMP '2025-01-01 00:00:00'`;
  const rows = await database.use((connection) =>
    connection.query(`FROM (VALUES (DATE '2024-01-01'), (DATE '796066-09-11')) t(d)`),
  );
  const value = lower(await new Parser(database).expression(sql), () =>
    columnExpression(rows.schema.fields[0]),
  );
  const ours = runOnRows({ where: [], columns: [{ name: 'value', value }] }, rows);
  expect(exactValues(dataOf(ours.columns.get('value')))).toEqual([true]);
  expect([...ours.uncovered]).toEqual([1]);
});

test('the distinct values of each group are those of DuckDB', patient, async () => {
  const random = seeded(SEED);
  const table = await BatchTable.create(database, fields);
  for (let run = 0; run < 60 * EFFORT; run++) {
    const rows = randomRows(random, random.pick([1, 30, 700]), random.pick([1, 4, 300]), true);
    const [key, input] = [random.pick(fields), random.pick(fields)];
    const call = {
      name: 'items',
      function: 'distinct',
      input: columnExpression(input),
      type: valueTypeOf(input.type),
    };
    const ours = runOnRows(
      { where: [], columns: [{ name: 'key', value: columnExpression(key) }], aggregates: [call] },
      rows,
    );
    const sql = `SELECT coalesce(list_sort(list_distinct(list(${input.name}))), []) AS items FROM ${table.name}
      GROUP BY ${key.name} ORDER BY ${key.name} NULLS FIRST`;
    const theirs = await table.holding(rows, () => table.connection.query(sql));
    expect(toRows(batchOfStep(theirs.schema.fields, ours)), sql).toEqual(toRows(theirs));
  }
});
