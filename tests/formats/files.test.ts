import { existsSync, readdirSync, readFileSync } from 'node:fs';
import * as arrow from 'apache-arrow';
import avro from 'avsc';
import { col, replay } from 'freshet';
import { describe, expect, test } from 'vitest';
import writeWorkbook from 'write-excel-file/node';
import { project, until } from '../support/command.js';
import { sorted } from '../support/compare.js';
import { folder, newSession } from '../support/files.js';

const SCHEMA =
  'id bigint, name string, price double, at timestamp, day date, tags array<string>, pair struct<a:int,b:string>, exact decimal(9,2)';
const ROWS = [
  {
    id: 2n ** 62n + 1n,
    name: 'a "b",\nc',
    price: -0.1,
    at: new Date('2024-01-05T10:00:00.250Z'),
    day: new Date('1960-03-01'),
    tags: ['x', null],
    pair: { a: 1, b: 'é' },
    exact: -12.34,
  },
  { id: 2, name: null, price: null, at: null, day: null, tags: [], pair: null, exact: null },
];

describe('writing and reading back', () => {
  test.each(['csv', 'tsv', 'csv.gz', 'jsonl', 'parquet', 'arrow', 'avro'])('%s', async (extension) => {
    const session = newSession();
    const path = folder().path(`new/out [1].${extension}`);
    const frame = session.createDataFrame(ROWS, SCHEMA);
    await frame.write.save(path);
    await frame.write.save(path, { mode: 'append' });
    const options = /sv|json/.test(extension) ? { schema: SCHEMA } : {};
    expect(await session.read.load(path, options).collect()).toEqual([...ROWS, ...ROWS]);

    const rows = [];
    const job = await replay(
      { name: 'copy', sources: { file: { from: path, ...options } }, queries: { all: 'FROM file' } },
      { batchSize: 3 },
    );
    job.output('all').subscribe((row) => rows.push(row));
    await job.done;
    expect(rows).toEqual([...ROWS, ...ROWS]);
  });

  test.each(['csv', 'parquet', 'avro'])(
    'partitioned %s, with awkward values in the folder names',
    async (format) => {
      const session = newSession();
      const dir = folder();
      const rows = ['a/b', 'c d=%', null, '../up'].map((key, n) => ({ n, key, year: 2020 + (n % 2) }));
      const frame = session.createDataFrame(rows);
      await frame.write.save(dir.path('out'), { format, partitionBy: ['year', 'key'] });
      expect(readdirSync(dir.path('out'))).toEqual(['year=2020', 'year=2021']);
      expect(await session.read.load(dir.path('out')).orderBy('n').collect()).toEqual(rows);
      expect(await session.read.load(dir.path('out/year=2021/*/*')).count()).toBe(2);

      await frame.write.save(dir.path('out'), { format, partitionBy: ['year', 'key'], mode: 'append' });
      expect(await session.read.load(dir.path('out')).filter('year = 2020').count()).toBe(4);
      await frame.limit(1).write.save(dir.path('out'), { format, partitionBy: 'year', mode: 'overwrite' });
      expect(await session.read.load(dir.path('out')).count()).toBe(1);
    },
  );

  test('a write that fails, or is refused, leaves the old output whole', async () => {
    const session = newSession();
    const dir = folder({ 'out.csv': 'id\n1\n', 'kept/notes.txt': 'mine' });
    const failing = session
      .range(300_000)
      .selectExpr("CASE WHEN id = 250000 THEN error('boom') ELSE id END AS id");
    await expect(session.range(1).write.csv(dir.path('out.csv'))).rejects.toThrow('already exists');
    for (const mode of ['overwrite', 'append'])
      await expect(failing.write.csv(dir.path('out.csv'), { mode })).rejects.toThrow('boom');
    await expect(
      session.range(1).toDF('other').write.csv(dir.path('out.csv'), { mode: 'append' }),
    ).rejects.toThrow('has the columns id');
    await expect(
      session
        .range(1)
        .withColumn('k', 'id')
        .write.csv(dir.path('kept'), { mode: 'overwrite', partitionBy: 'k' }),
    ).rejects.toThrow('notes.txt');
    expect([dir.read('out.csv'), readdirSync(dir.root), existsSync(dir.path('kept/notes.txt'))]).toEqual([
      'id\n1\n',
      ['kept', 'out.csv'],
      true,
    ]);
  });

  test('a file can be overwritten from itself, and is then read anew', async () => {
    const path = folder().write('n.csv', 'n\n1\n');
    const frame = newSession().read.csv(path);
    await frame.withColumn('n', col('n').plus(0.5)).write.csv(path, { mode: 'overwrite' });
    expect(await frame.collect()).toEqual([{ n: 1.5 }]);
  });

  test('a CSV for spreadsheets holds no formula', async () => {
    const dir = folder();
    await newSession()
      .createDataFrame(
        [
          ['=1+1', -2],
          ['@x', 3],
          ['plain', 4],
        ],
        ['=name', 'n'],
      )
      .write.csv(dir.path('out.csv'), { formulaSafe: true });
    expect(dir.lines('out.csv')).toEqual(["'=name,n", "'=1+1,-2", "'@x,3", 'plain,4']);
  });

  test('JSON stays valid with NaN, and text keeps blank lines', async () => {
    const session = newSession();
    const dir = folder({ 'in.txt': 'a,"b\r\n\r\nc' });
    await session.createDataFrame([{ x: NaN }, { x: 1.5 }]).write.json(dir.path('out.jsonl'));
    expect(dir.json('out.jsonl')).toEqual([{ x: 'nan' }, { x: 1.5 }]);
    expect(await session.read.json(dir.path('out.jsonl')).collect()).toEqual([{ x: NaN }, { x: 1.5 }]);
    await session.read.text(dir.path('in.txt')).write.text(dir.path('out.txt'));
    expect(dir.read('out.txt')).toBe('a,"b\n\nc\n');
  });
});

describe('files from elsewhere', () => {
  test('several files are read in natural order, and matched by column name', async () => {
    const dir = folder({
      '10.csv': 'b;a\n1.5;3\n',
      '9.csv': 'a,b\n1,2\n',
      _SUCCESS: '',
      'README.md': 'notes',
    });
    const session = newSession();
    expect(await session.read.load(dir.root).collect()).toEqual([
      { a: 1, b: 2 },
      { a: 3, b: 1.5 },
    ]);
    expect(session.warnings).toEqual([expect.stringContaining('README.md')]);
    await expect(session.read.csv(dir.path('*.tsv')).count()).rejects.toThrow('matches no file');
  });

  test('Arrow with dictionaries and other units of time', async () => {
    const table = new arrow.Table({
      word: arrow.vectorFromArray(['x', null, 'x']),
      at: arrow.makeVector(
        arrow.makeData({
          type: new arrow.TimestampNanosecond(),
          data: BigInt64Array.of(1_000_000_000n, 0n, -1_000_000n),
        }),
      ),
      long: arrow.vectorFromArray(['a', 'b', null], new arrow.LargeUtf8()),
    });
    const expected = [
      { word: 'x', at: new Date(1000), long: 'a' },
      { word: null, at: new Date(0), long: 'b' },
      { word: 'x', at: new Date(-1), long: null },
    ];
    const session = newSession();
    expect(await session.createDataFrame(table).collect()).toEqual(expected);
    for (const kind of ['file', 'stream'])
      expect(
        await session.read.load(folder().write('t.bin', arrow.tableToIPC(table, kind))).collect(),
      ).toEqual(expected);
  });

  test.each([
    'pyarrow-lz4.feather',
    'pyarrow-zstd.feather',
    'fastavro-snappy.avro',
    'fastavro-zstandard.avro',
  ])('the compressed file %s', async (name) =>
    expect(
      await newSession()
        .read.load(project(`tests/formats/foreign/${name}`))
        .collect(),
    ).toEqual([{ n: 1 }, { n: 2 }, { n: 3 }]),
  );

  test('Avro with enums, maps, unions and logical types', async () => {
    const path = folder().path('t.avro');
    const fields = [
      { name: 'kind', type: { type: 'enum', name: 'Kind', symbols: ['A', 'B'] } },
      { name: 'at', type: { type: 'long', logicalType: 'timestamp-millis' } },
      { name: 'counts', type: { type: 'map', values: 'int' } },
      { name: 'either', type: ['null', 'int', 'string'] },
    ];
    const encoder = avro.createFileEncoder(path, { type: 'record', name: 'Row', fields });
    encoder.end({ kind: 'B', at: 1500, counts: { x: 1 }, either: 5 });
    await until(() =>
      newSession()
        .read.avro(path)
        .count()
        .then(Boolean, () => false),
    );
    expect(await newSession().read.avro(path).collect()).toEqual([
      { kind: 'B', at: new Date(1500), counts: new Map([['x', 1]]), either: '5' },
    ]);
  });

  test('a workbook, with a title above its table', async () => {
    const path = folder().path('book.xlsx');
    const day = (text) => ({ value: new Date(text), format: 'yyyy-mm-dd' });
    const data = [
      ['Sales'],
      [],
      ['code', 'day', 'amount'],
      ['007', day('2024-02-01'), 1.5],
      ['010', day('2024-03-01'), null],
    ];
    await writeWorkbook([
      { sheet: 'Sales', data },
      { sheet: 'Other', data: [['n'], [1]] },
    ]).toFile(path);
    const session = newSession();
    expect(await session.read.xlsx(path).collect()).toEqual([
      { code: '007', day: new Date('2024-02-01'), amount: 1.5 },
      { code: '010', day: new Date('2024-03-01'), amount: null },
    ]);
    expect(await session.read.xlsx(path, { sheet: 'Other' }).collect()).toEqual([{ n: 1 }]);
    await expect(session.read.xlsx(path, { sheet: 'Sale' }).count()).rejects.toThrow('did you mean "Sales"');
  });

  test.each(['parquet', 'arrow', 'avro'])(
    '%s that is cut short, or taken for CSV, is an error',
    async (format) => {
      const session = newSession();
      const dir = folder();
      await session.range(5000).write.save(dir.path(`whole.${format}`));
      const cut = dir.write(`cut.${format}`, readFileSync(dir.path(`whole.${format}`)).subarray(0, -30));
      await expect(session.read.load(cut).count()).rejects.toThrow('cut short');
      await expect(session.read.csv(dir.path(`whole.${format}`)).count()).rejects.toThrow(
        `looks like ${format}`,
      );
    },
  );

  test('a schema over Parquet converts, and never rounds', async () => {
    const session = newSession();
    const path = folder().path('n.parquet');
    await session.createDataFrame([[1], [2.5]], 'n double').write.parquet(path);
    await expect(session.read.parquet(path, { schema: 'n int' }).collect()).rejects.toThrow(
      '"2.5" is not a valid int',
    );
    expect(sorted(await session.read.parquet(path, { schema: 'n string' }).collect())).toEqual([
      { n: '1.0' },
      { n: '2.5' },
    ]);
  });
});
