import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { project } from '../support/command.js';
import { folder, newSession } from '../support/files.js';
import { streamed } from '../support/streamed.js';

/** A folder with one file for each query. */
async function filesOf(queries, extension = 'parquet') {
  const [session, dir] = [newSession(), folder()];
  for (const [at, query] of queries.entries())
    await session.sql(query).write.save(dir.path(`in/${at}.${extension}`));
  return { session, dir, path: dir.path('in') };
}

const valuesOf = (type, ...values) =>
  `SELECT CAST(v AS ${type}) AS v FROM (VALUES (${values.join('), (')})) t(v)`;
const column = (rows) => rows.map(({ v }) => v);

describe('a later file of another type', () => {
  const day = new Date('2024-01-05');
  // The first file's type and value; a later file's type, with a value that fits and one that does not; and what the first two are.
  test.each([
    ['INT', '1', 'DOUBLE', '2', '2.5', [1, 2]],
    ['DECIMAL(9,2)', '1', 'DECIMAL(9,4)', '1.25', '1.2345', [1, 1.25]],
    ['DECIMAL(9,2)', '1', 'DOUBLE', '0.1', '0.125', [1, 0.1]],
    ['FLOAT', '1', 'DOUBLE', '0.5', '0.1', [1, 0.5]],
    ['DOUBLE', '1', 'BIGINT', '2', '9007199254740993', [1, 2]],
    ['DOUBLE', '1', 'DECIMAL(38,20)', '0.1', '0.10000000000000000001', [1, 0.1]],
    ['BOOLEAN', 'true', 'INT', '0', '5', [true, false]],
    ['DATE', "'2024-01-05'", 'TIMESTAMP', "'2024-01-05'", "'2024-01-05 10:00:00'", [day, day]],
    ['DECIMAL(9,2)', '1', 'TEXT', "'1.250'", "'1.255'", [1, 1.25]],
    ['INT[]', '[1]', 'DOUBLE[]', '[2, NULL]', '[2, 2.5]', [[1], [2, null]]],
    ['INT[]', '[1]', 'BIGINT[]', '[2]', '[3000000000]', [[1], [2]]],
    [
      'STRUCT(a INT, b TEXT)',
      "{a: 1, b: 'x'}",
      'STRUCT(b TEXT, a DOUBLE)',
      "{b: 'y', a: 2}",
      "{b: 'z', a: 2.5}",
      [
        { a: 1, b: 'x' },
        { a: 2, b: 'y' },
      ],
    ],
    [
      'MAP(INT, INT)',
      'MAP {1: 1}',
      'MAP(TEXT, DOUBLE)',
      "MAP {'2': 2}",
      "MAP {'x': 2}",
      [new Map([[1, 1]]), new Map([[2, 2]])],
    ],
  ])('is not rounded to %s (%s) from %s', async (first, value, later, fits, misfits, expected) => {
    const { path } = await filesOf([valuesOf(first, value), valuesOf(later, fits, misfits)]);
    const { rows, rejected, warnings } = await streamed(path);
    expect([column(rows), rejected]).toEqual([expected, [expect.stringContaining('is not a valid')]]);
    expect(warnings[0]).toMatch(/1\.parquet: .* in the first file.*give the source a schema/);
  });

  test.each(['avro', 'arrow'])(
    'is not rounded in %s, and a schema keeps all its values',
    async (extension) => {
      const { path } = await filesOf(
        [valuesOf('DECIMAL(9,2)', 1), valuesOf('DECIMAL(9,4)', 1.2345)],
        extension,
      );
      expect((await streamed(path)).rejected).toEqual(['column "v": "1.2345" is not a valid decimal(9,2)']);
      expect(await streamed({ from: path, schema: 'v decimal(11,4)' })).toEqual({
        rows: [{ v: 1 }, { v: 1.2345 }],
        ...{ rejected: [], warnings: [] },
      });
    },
  );

  test.each([
    ['FLOAT', 'INT', 16_777_217, 'v double'],
    ['DOUBLE', 'BIGINT', 2n ** 53n + 1n, 'v bigint'],
  ])(
    'fails a batch query in which %s cannot hold %s, until it has a schema',
    async (first, later, value, schema) => {
      const { session, path } = await filesOf([
        valuesOf(first, 1),
        valuesOf(later, value),
        valuesOf(first, 3),
      ]);
      await expect(session.read.load(path).collect()).rejects.toThrow(
        /is not a valid .*give a schema.*1\.parquet/,
      );
      expect(column(await session.read.load(path, { schema }).collect())).toEqual([1, value, 3]);
    },
  );

  test('is widened in a batch query where nothing is lost', async () => {
    const { session, path } = await filesOf([
      'SELECT 1 AS v, {a: 1} AS s',
      "SELECT 2.5::DOUBLE AS v, {b: 'x'} AS s, 7 AS w",
    ]);
    expect(await session.read.load(path).collect()).toEqual([
      { v: 1, s: { a: 1, b: null }, w: null },
      { v: 2.5, s: { a: null, b: 'x' }, w: 7 },
    ]);
  });
});

test.each(['parquet', 'avro', 'arrow'])(
  'a column or a field that only later %s files have is named once',
  async (extension) => {
    const later = 'SELECT 2 AS n, {a: 2, b: 3} AS s, 4 AS note';
    const { path } = await filesOf(['SELECT 1 AS n, {a: 1} AS s', later, later], extension);
    const { rows, warnings } = await streamed(path);
    expect(rows).toEqual([1, 2, 2].map((n) => ({ n, s: { a: n } })));
    expect(warnings).toEqual(
      ['s.b', 'note'].map((name) =>
        expect.stringContaining(`1.${extension}: the column "${name}" was not in`),
      ),
    );
    expect((await streamed({ from: path, schema: 'n int' })).warnings).toEqual([]);
  },
);

describe('under a schema', () => {
  test.each([
    ['int', "' 31'", "'0x1F'", 31],
    ['bigint', "'1e3'", "'0b11'", 1000],
    ['double', "'-.5'", "'1_000'", -0.5],
    ['date', "'2024-01-05'", "'01-02-03'", new Date('2024-01-05')],
    ['timestamp', "'2024-01-05 12:00:00+02'", "'soon'", new Date('2024-01-05T10:00:00Z')],
    ['array<int>', "['1']", "['0x1F']", [1]],
    ['string', "encode('é')", "'\\xFF'::BLOB", 'é'],
  ])('text becomes %s only if it plainly is one', async (type, fits, misfits, expected) => {
    const { session, path } = await filesOf([`SELECT * FROM (VALUES (${fits}), (${misfits})) t(v)`]);
    const schema = `v ${type}`;
    const { rows, rejected } = await streamed({ from: path, schema });
    expect([column(rows), rejected]).toEqual([
      [expected],
      [expect.stringContaining(`is not a valid ${type}`)],
    ]);
    await expect(session.read.load(path, { schema }).collect()).rejects.toThrow(`is not a valid ${type}`);
  });

  test('a decimal may round, with a warning', async () => {
    const { session, path } = await filesOf([valuesOf('DOUBLE', 1.2345)]);
    expect(await session.read.load(path, { schema: 'v decimal(9,2)' }).collect()).toEqual([{ v: 1.23 }]);
    expect(session.warnings).toEqual([expect.stringContaining('keeps only part')]);
  });
});

test.each(['parquet', 'avro', 'arrow'])(
  "columns in %s may have the names of DuckDB's own",
  async (extension) => {
    const { session, path } = await filesOf(
      [
        `SELECT 9 - n AS file_row_number, 'f' AS filename, 7 AS file_index, [n] AS stored, n AS c0 FROM range(5) t(n)`,
      ],
      extension,
    );
    const expected = [0, 1, 2, 3, 4].map((n) => ({
      file_row_number: 9 - n,
      filename: 'f',
      file_index: 7,
      stored: [n],
      c0: n,
    }));
    expect((await streamed(path, { batchSize: 2 })).rows).toEqual(expected);
    expect(await session.read.load(path).collect()).toEqual(expected);
  },
);

describe('a damaged page', () => {
  // foreign/make-arrow.py wrote it. Nearly all of each half is the values of one column.
  const sound = readFileSync(project('tests/formats/foreign/pyarrow-case-gzip.pq'));

  test.each([
    ['flat', 0.25],
    ['nested', 0.7],
  ])('of gzip is noticed in the column %s', async (name, place) => {
    const dir = folder({ 'sound.parquet': sound });
    expect(await newSession().read.load(dir.path('sound.parquet')).count()).toBe(200);
    const bytes = Buffer.from(sound);
    bytes[Math.floor(place * bytes.length)] ^= 1;
    const path = dir.write('damaged.parquet', bytes);
    const problem = new RegExp(`damaged.parquet: a gzip page of the column "${name}.*" is damaged`);
    await expect(newSession().read.load(path).collect()).rejects.toThrow(problem);
    await expect(streamed(path)).rejects.toThrow(problem);
  });

  describe.each(['none', 'snappy', 'zstd'])('with a checksum and the compression %s', (codec) => {
    // foreign/make-parquet.py wrote it.
    const path = project(`tests/formats/foreign/pyarrow-case-checksums-${codec}.pq`);

    test.each([
      ['flat', 0.3],
      ['nested', 0.65],
    ])('is noticed in the column %s', async (name, place) => {
      const bytes = readFileSync(path);
      const dir = folder({ 'sound.parquet': bytes });
      const rows = await newSession().read.load(dir.path('sound.parquet')).collect();
      expect(rows).toHaveLength(100);
      expect((await streamed(dir.path('sound.parquet'))).rows).toEqual(rows);
      bytes[Math.floor(place * bytes.length)] ^= 1;
      const damaged = dir.write('damaged.parquet', bytes);
      const problem = new RegExp(`damaged.parquet: a page of the column "${name}.*checksum is wrong`);
      await expect(newSession().read.load(damaged).collect()).rejects.toThrow(problem);
      await expect(streamed(damaged)).rejects.toThrow(problem);
      const frame = newSession().read.load(damaged);
      await expect(frame.where(`${name} IS NOT NULL`).count()).rejects.toThrow(problem);
      const other = name === 'flat' ? 'nested' : 'flat';
      expect(await frame.select(other).collect()).toEqual(rows.map((row) => ({ [other]: row[other] })));
    });
  });

  test('that states a size past the limit is refused', async () => {
    // The first header, after its type, has the plain size in two bytes. It becomes 1 GiB, in five, in place of three of the page's own.
    const size = Buffer.from('8080808008', 'hex');
    const bytes = Buffer.concat([sound.subarray(0, 7), size, sound.subarray(9, 100), sound.subarray(103)]);
    const path = folder().write('huge.parquet', bytes);
    await expect(newSession().read.load(path).collect()).rejects.toThrow('limit of 512 MiB');
    await expect(streamed(path)).rejects.toThrow('limit of 512 MiB');
  });
});

test('a column that a first file has with no type is text, and no later value changes', async () => {
  const { dir, path } = await filesOf([valuesOf('INT', '1'), valuesOf('VARCHAR', "'hello'", "'007'")]);
  expect(column((await streamed({ from: path })).rows)).toEqual([1]);
  dir.write('in/0.parquet', readFileSync(project('tests/formats/foreign/pyarrow-case-untyped.pq')));
  const { rows, warnings } = await streamed({ from: path });
  expect(column(rows)).toEqual([null, 'hello', '007']);
  expect(warnings).toEqual([expect.stringContaining('has only nulls, so it is read as text')]);
});

test('an option for text is not ignored in silence', async () => {
  const { session, path } = await filesOf([valuesOf('BIGINT', '1700000000')]);
  await session.read.parquet(path, { epochUnit: 'v seconds' }).collect();
  expect(session.warnings).toEqual([expect.stringContaining('epochUnit is ignored')]);
});
