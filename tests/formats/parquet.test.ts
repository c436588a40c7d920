import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import snappy from 'snappyjs';
import { describe, expect, test } from 'vitest';
import { parquetFormat } from '../../src/formats/parquet/parquet-format.js';
import { MAIN_THREAD } from '../../src/formats/slices.js';
import { specOf } from '../../src/formats/values/column-spec.js';
import { allocateFilled, bytesAt, copyIn, kernels, withMemory } from '../../src/kernels/memory.js';
import { sqlText } from '../support/duckdb.js';
import { damage, forAll, orRefused, patient, REFUSED, textOf } from '../support/fuzz.js';
import { exactValues } from '../support/kernels.js';
import { useReaders } from '../support/reading.js';

const { session, write, stream } = useReaders();
const { database } = session.engine;
const FOREIGN = join(import.meta.dirname, 'foreign');
const foreignFiles = readdirSync(FOREIGN).filter((name) => name.endsWith('.parquet'));

async function written(query, options = '') {
  const path = write('parquet', '');
  const sql = `COPY (${query}) TO ${sqlText(path)} (FORMAT parquet, USE_TMP_FILE false${options && `, ${options}`})`;
  await database.use((connection) => connection.execute(sql));
  return path;
}

const valuesOf = (data) => (data.children.length > 0 ? Array(data.length).fill('nested') : exactValues(data));

async function byDuckDb(path, from = 0) {
  const sql = `SELECT * FROM read_parquet(${sqlText(path)}) OFFSET ${from}`;
  const { schema, data } = await database.use((connection) => connection.query(sql));
  return schema.fields.map((field, at) => ({ ...named(specOf(field)), values: valuesOf(data.children[at]) }));
}

const named = ({ name, type }) => ({ name, type });

/** A file's columns as a cursor gives them, the sizes of its chunks, and how many queries and values of each column it asked of DuckDB. */
async function byCursor(path, { limit = 1000, from = 0, readAhead = 2 } = {}) {
  let queries = 0;
  const fetched = {};
  const use = async (work) => {
    queries++;
    const result = await database.use(work);
    for (const { name } of result?.schema?.fields.slice(0, -1) ?? [])
      fetched[name] = (fetched[name] ?? 0) + result.numRows;
    return result;
  };
  const context = { options: {}, warn() {}, database: { use } };
  const file = { path, name: 'file', size: readFileSync(path).length, complete: true, partition: {} };
  const runner = { ...MAIN_THREAD, readAhead };
  const specs = await parquetFormat.streamColumns(file, context);
  const columns = specs.map((spec) => ({ ...named(spec), values: [] }));
  const names = specs.map(({ name }) => name);
  const cursor = await parquetFormat.openCursor(file, specs, from, context);
  const sizes = [];
  try {
    for (let chunk, row = from; (chunk = await cursor.read(limit, names, runner));) {
      chunk.rows.data.children.forEach((data, at) => columns[at].values.push(valuesOf(data)));
      expect([chunk.number(0), cursor.place(1)]).toEqual([row + 1, (row += chunk.rows.numRows) - 1]);
      sizes.push(chunk.rows.numRows);
    }
  } finally {
    await cursor.close();
  }
  expect(Math.max(...sizes)).toBeLessThanOrEqual(limit);
  return { columns: columns.map((own) => ({ ...own, values: own.values.flat() })), sizes, queries, fetched };
}

/** Each makes a value of `h`, a signed integer of 64 bits. */
const COVERED = [
  'h % 3 = 0',
  '(h % 128)::TINYINT',
  '(h % 32768)::SMALLINT',
  '(h % 2147483648)::INTEGER',
  'h',
  `CASE h % 9 WHEN 0 THEN 'nan'::DOUBLE WHEN 1 THEN '-inf'::DOUBLE ELSE h / 7 END`,
  '((h % 10000) * 0.01)::DECIMAL(4, 2)',
  '(h % 1000000000)::DECIMAL(9, 0)',
  '((h // 10000) * 0.001)::DECIMAL(18, 3)',
  'h::DECIMAL(30, 0)',
  `DATE '1970-01-01' + (h % 700000)::INTEGER`,
  'make_timestamp(h // 200)',
  'make_timestamp(h // 200)::TIMESTAMPTZ',
  'make_timestamp(h // 200)::TIMESTAMP_MS',
  'make_timestamp_ns(h)',
  `repeat('é' || h % 100, abs(h % 4) * abs(h % 23))`,
];

describe('the kernels read what DuckDB does', patient, () => {
  const column = fc.record({
    value: fc.constantFrom(...COVERED),
    distinct: fc.constantFrom(1, 2, 40, 300, 1e9),
    run: fc.constantFrom(1, 1, 11, 700),
    nullsInTen: fc.constantFrom(0, 0, 1, 5, 10),
  });
  const columnSql = ({ value, distinct, run, nullsInTen }, at) => {
    const hash = `(hash(n // ${run} % ${distinct}, ${at}, 'value')::HUGEINT - 9223372036854775808)::BIGINT`;
    return `CASE WHEN hash(n // ${run}, 'null') % 10 >= ${nullsInTen} THEN ${value.replace(/\bh\b/g, hash)} END AS c${at}`;
  };
  const file = fc.record({
    columns: fc.array(column, { minLength: 1, maxLength: 5 }),
    rows: fc.constantFrom(1, 9, 300, 2500, 5000),
    codec: fc.constantFrom('uncompressed', 'snappy', 'gzip', 'zstd'),
    dictionary: fc.constantFrom(0, 100, 100_000),
    groupRows: fc.constantFrom(2048, 100_000),
  });

  test("from DuckDB's files, from any row and in chunks of any size", () =>
    forAll(
      100,
      [file, fc.constantFrom(7, 100, 999, 65_536), fc.constantFrom(0, 0, 0.3, 0.9)],
      async ({ columns, rows, codec, dictionary, groupRows }, limit, share) => {
        const path = await written(
          `SELECT ${columns.map(columnSql)} FROM range(${rows}) t(n)`,
          `COMPRESSION ${codec}, DICTIONARY_SIZE_LIMIT ${dictionary}, ROW_GROUP_SIZE ${groupRows}`,
        );
        const from = Math.floor(share * rows);
        const found = await byCursor(path, { limit, from });
        expect(found.columns).toEqual(await byDuckDb(path, from));
        expect(found.queries).toBe(0);
      },
    ));

  test.for([1, 9, 19])('from pages of several blocks in Zstandard at level %i', async (level) => {
    const path = await written(
      `SELECT n * n AS square, nullif(hash(n) % 300, 7)::INTEGER AS code, 'row ' || n AS s FROM range(30000) t(n)`,
      `COMPRESSION zstd, COMPRESSION_LEVEL ${level}`,
    );
    const found = await byCursor(path, { limit: 12_000 });
    expect(found.columns).toEqual(await byDuckDb(path));
    expect(found.queries).toBe(0);
  });

  test.for(foreignFiles)('from %s', async (name) => {
    const path = join(FOREIGN, name);
    for (const [limit, from] of [
      [1000, 0],
      [13, 0],
      [1, 95],
    ]) {
      const found = await byCursor(path, { limit, from });
      expect(found.columns).toEqual(await byDuckDb(path, from));
      expect(found.queries).toBe(0);
    }
  });

  test.for([
    [4096, 2000, [1366, 1365, 1365, 904]],
    [2048, 4500, [4096, 904]],
  ])('in even parts of a row group, or several whole ones: %i rows by %i', async ([rows, limit, sizes]) => {
    const path = await written('SELECT n FROM range(5000) t(n)', `ROW_GROUP_SIZE ${rows}`);
    for (const readAhead of [0, 5]) expect((await byCursor(path, { limit, readAhead })).sizes).toEqual(sizes);
  });

  test('from a file with no rows', async () => {
    const path = await written(`SELECT 1 AS n, 'a' AS s WHERE false`);
    expect((await byCursor(path)).columns).toEqual(await byDuckDb(path));
  });
});

describe('DuckDB reads the rest', () => {
  test.for([
    [
      'other types',
      `[n, n] AS list, {a: n, b: [n]} AS struct, n::FLOAT AS f, n::UINTEGER AS u, uuid() AS id`,
      '',
    ],
    ['other encodings', `n * n AS square, 'text ' || n AS s`, 'PARQUET_VERSION v2'],
    ['other codecs', 'n % 5 AS m', 'COMPRESSION lz4'],
  ])('%s', async ([, columns, options]) => {
    const path = await written(
      `SELECT ${columns}, n % 7 AS last FROM range(5000) t(n)`,
      `ROW_GROUP_SIZE 2048${options && `, ${options}`}`,
    );
    const found = await byCursor(path, { limit: 700 });
    expect(found.columns).toEqual(await byDuckDb(path));
    expect(found.queries).toBeGreaterThan(0);
  });

  test.each([
    ['wide decimals', '1e25', 'n', 'DECIMAL(30, 0)'],
    ['the least decimal of 64 bits', '-9223372036854775808', 'n', 'DECIMAL(30, 0)'],
    ['infinite dates', `'infinity'`, `'2020-01-01'`, 'DATE'],
    ['infinite times', `'-infinity'`, `'2020-01-01'`, 'TIMESTAMP_NS'],
    ['infinite times in microseconds', `'infinity'`, `make_timestamp(n)`, 'TIMESTAMP'],
  ])('%s, each without the rest of its slice', async (_, extreme, usual, type) => {
    const fileWith = (rows) =>
      written(
        `SELECT CASE WHEN ${rows} THEN (${extreme})::${type} WHEN n % 9 > 0 THEN (${usual})::${type} END AS v, n % 7 AS last
        FROM range(5000) t(n)`,
        'ROW_GROUP_SIZE 2048',
      );
    const [few, many] = [await fileWith('n IN (0, 2500, 2501, 4999)'), await fileWith('n % 2 = 1')];
    const found = await byCursor(few, { limit: 700 });
    expect(found.columns).toEqual(await byDuckDb(few));
    expect(found.fetched).toEqual({ v: 4 });
    const dense = await byCursor(many, { limit: 700 });
    expect(dense.columns).toEqual(await byDuckDb(many));
    expect(Object.keys(dense.fetched)).toEqual(['v']);
  });

  test('a cast to a declared type, which rejects the rows that do not fit', async () => {
    const path = await written(
      `SELECT n, repeat(n::VARCHAR, 40) AS s, if(n % 1000 = 999, 'x', '1') AS v FROM range(3000) t(n)`,
    );
    const records = await stream(path, { schema: 'n bigint, s string, v int' }, 7);
    expect(records.map((record) => record.n ?? record)).toEqual(
      Array.from({ length: 3000 }, (_, n) => (n % 1000 === 999 ? 'column "v": "x" is not a valid int' : n)),
    );
  });

  test('text that is not UTF-8, which is an error', async () => {
    const sound = readFileSync(
      await written(`SELECT unnest(['a', 'middle', 'z']) AS s`, 'COMPRESSION uncompressed'),
    );
    sound[sound.indexOf('middle')] = 0xff;
    await expect(byCursor(write('parquet', sound))).rejects.toThrow(/UTF-?8/);
  });
});

describe('damage', patient, () => {
  /** Most damage that moves bytes only spoils the footer, so this overwrites one. */
  const overwrite = fc.noBias(fc.tuple(fc.nat(2 ** 20), fc.nat(255)));

  test("to a file gives DuckDB's answer, or an error, or is left to DuckDB", async () => {
    const outcomes = new Set();
    await forAll(150, [fc.constantFrom(...foreignFiles), overwrite], async (name, [place, byte]) => {
      const bytes = readFileSync(join(FOREIGN, name));
      bytes[place % bytes.length] = byte;
      const path = write('parquet', bytes);
      const found = await orRefused(() => byCursor(path, { limit: 40 }));
      outcomes.add(found === REFUSED ? 'error' : found.queries > 0 ? 'DuckDB' : 'kernels');
      // What DuckDB makes of a page that the kernels refuse can vary from run to run.
      if (found === REFUSED || found.queries > 0) return;
      const expected = await orRefused(() => byDuckDb(path));
      // DuckDB also minds damage to what no row depends on.
      expect(found.columns).toEqual(expected === REFUSED ? await byDuckDb(join(FOREIGN, name)) : expected);
    });
    expect(outcomes).toEqual(new Set(['error', 'DuckDB', 'kernels']));
  });

  test('to Snappy is noticed, or stays within the output', () =>
    forAll(
      500,
      [textOf(['a', 'bc', 'defghijkl', 'x'.repeat(70), 'mnopqrstuvwxyz0123456789'], 60), damage],
      (text, harm) => {
        const plain = Buffer.from(text);
        const unpacked = (packed) =>
          withMemory(() => {
            const [from, to] = [copyIn(packed), allocateFilled(plain.length + 200, 7)];
            const isSound = kernels().unsnappy(from, packed.length, to, plain.length);
            expect(new Set(bytesAt(to + plain.length + 64, 136))).toEqual(new Set([7]));
            return isSound ? Buffer.from(bytesAt(to, plain.length)) : undefined;
          });
        const packed = snappy.compress(plain);
        expect(unpacked(packed)).toEqual(plain);
        const harmed = harm(packed);
        const found = unpacked(harmed);
        if (found) expect(found).toEqual(Buffer.from(snappy.uncompress(harmed)));
      },
    ));
});
