import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { replay } from 'freshet';
import { describe, expect, test } from 'vitest';
import { project } from '../support/command.js';
import { folder, newSession } from '../support/files.js';
import { streamed } from '../support/streamed.js';

const SPARK = JSON.parse(readFileSync(project('tests/formats/foreign/spark-folders.json'), 'utf8'));
const NULL_FOLDER = 'städte=__HIVE_DEFAULT_PARTITION__';

describe('partition folders', () => {
  const rows = SPARK.map(({ value }, n) => ({ n, städte: value }));
  /** Spark takes each escape for one character. */
  const asSparkReads = (name) => name.replace(/%(..)/g, (_, hex) => String.fromCharCode(parseInt(hex, 16)));

  test('that Spark wrote are read', async () => {
    const dir = folder(
      Object.fromEntries(SPARK.map((own, n) => [`${own.folder}/part.jsonl`, `{"n":${n}}\n`])),
    );
    expect(await newSession().read.load(dir.root).orderBy('n').collect()).toEqual(rows);
    expect((await streamed(dir.root)).rows.sort((a, b) => a.n - b.n)).toEqual(rows);
  });

  test.each(['a batch', 'a stream'])('that %s writes mean to Spark what its own do', async (writer) => {
    const [session, dir] = [newSession(), folder()];
    const extra = ['', '__HIVE_DEFAULT_PARTITION__'].map((städte, n) => ({ n: 100 + n, städte }));
    const frame = session.createDataFrame([...rows, ...extra]);
    if (writer === 'a batch') await frame.write.parquet(dir.path('out'), { partitionBy: 'städte' });
    else {
      await frame.write.parquet(dir.path('in.parquet'));
      const sinks = { all: { to: dir.path('out/'), partitionBy: 'städte' } };
      const topology = {
        name: 'copy',
        sources: { file: dir.path('in.parquet') },
        queries: { all: 'FROM file' },
        sinks,
      };
      await (
        await replay(topology, { onWarning: (message) => session.warnings.push(message) })
      ).done;
    }
    const names = readdirSync(dir.path('out')).filter((name) => !name.startsWith('.'));
    expect(names.map(asSparkReads).sort()).toEqual(SPARK.map((own) => asSparkReads(own.folder)).sort());
    expect(readdirSync(dir.path(`out/${NULL_FOLDER}`))).toHaveLength(2);
    expect(await session.read.load(dir.path('out')).orderBy('n').collect()).toEqual([
      ...rows,
      ...extra.map(({ n }) => ({ n, städte: null })),
    ]);
    expect(session.warnings).toEqual([expect.stringContaining('"städte" has empty text')]);
  });

  test('of several levels keep every row when those of empty text join those of null', async () => {
    const [session, path] = [newSession(), folder().path('out')];
    const values = ['', null, 'é'];
    const given = values.flatMap((a) => values.map((b) => ({ a, b }))).map((row, n) => ({ n, ...row }));
    await session.createDataFrame(given).write.csv(path, { partitionBy: ['a', 'b'] });
    expect(await session.read.load(path).orderBy('n').collect()).toEqual(
      given.map(({ n, a, b }) => ({ n, a: a || null, b: b || null })),
    );
  });

  test('hold large and small doubles, in our spelling and in that of Spark', async () => {
    const [session, dir] = [newSession(), folder({ 'out/x=1.0E-4/part-0.csv': 'n\n2\n' })];
    await session
      .createDataFrame([{ n: 1, x: 1e20 }])
      .write.csv(dir.path('out'), { partitionBy: 'x', mode: 'append' });
    expect(readdirSync(dir.path('out'))).toContain('x=1e+20');
    expect(await session.read.load(dir.path('out')).orderBy('n').collect()).toEqual([
      { n: 1, x: 1e20 },
      { n: 2, x: 1e-4 },
    ]);
  });

  test('whose value does not fit a declared type fail the query', async () => {
    const dir = folder({ 'k=1.5/a.csv': 'n\n1\n' });
    await expect(newSession().read.load(dir.root, { schema: 'n int, k int' }).collect()).rejects.toThrow(
      '"1.5" is not a valid int',
    );
  });

  test('that appear later stop a stream if they do not fit, and warn if they are new, until it has a schema', async () => {
    const dir = folder({ 'in/k=1/a.csv': 'n\n1\n' });
    const options = { checkpoint: dir.path('checkpoint'), keepOpen: true };
    const read = (schema = undefined) => streamed({ from: dir.path('in'), schema }, options);
    expect((await read()).rows).toEqual([{ n: 1, k: 1 }]);
    dir.write('in/k=2/shop=x/b.csv', 'n\n2\n');
    expect(await read()).toMatchObject({
      rows: [{ n: 2, k: 2 }],
      warnings: [expect.stringContaining('shop=')],
    });
    dir.write('in/k=2.5/shop=y/c.csv', 'n\n3\n');
    await expect(read()).rejects.toThrow('"2.5" is not a valid bigint; give the source a schema');
    expect((await read('n bigint, k double, shop string')).rows).toEqual([{ n: 3, k: 2.5, shop: 'y' }]);
  });
});

describe('a table with a log', () => {
  async function table(marker, partition = 'k=1') {
    const log = marker === 'metadata' ? 'v1.metadata.json' : '0.json';
    const [session, dir] = [newSession(), folder({ [`lake/table/${marker}/${log}`]: '{"add":1}\n' })];
    mkdirSync(dir.path(`lake/table/${partition}`), { recursive: true });
    await session.range(1).write.parquet(dir.path(`lake/table/${partition}/part-0.parquet`));
    return { session, dir };
  }

  test.each(['lake', 'lake/table', 'lake/table/k=1', 'lake/table/*/*.parquet', 'lake/**/*.parquet'])(
    'of Delta is refused as %s',
    async (path) => {
      const { session, dir } = await table('_delta_log');
      await expect(session.read.load(dir.path(path)).count()).rejects.toThrow('table is a Delta table');
      await expect(streamed(dir.path(path))).rejects.toThrow('table is a Delta table');
    },
  );

  test.each([
    ['an Iceberg', 'lake', 'metadata', 'data/k=1'],
    ['an Iceberg', 'lake/table', 'metadata', 'data'],
    ['an Iceberg', 'lake/table/data', 'metadata', 'data'],
    ['an Iceberg', 'lake/table/data/k=1/*.parquet', 'metadata', 'data/k=1'],
    ['a Hudi', 'lake/table', '.hoodie', 'k=1'],
    ['a Hudi', 'lake/table/k=1', '.hoodie', 'k=1'],
    ['a Hudi', 'lake/table/2024/01', '.hoodie', '2024/01'],
  ])('that is %s table is refused as %s', async (kind, path, marker, partition) => {
    const { session, dir } = await table(marker, partition);
    if (marker === '.hoodie') dir.write(`lake/table/${partition}/.hoodie_partition_metadata`, '');
    await expect(session.read.load(dir.path(path)).count()).rejects.toThrow(`/table is ${kind} table`);
    await expect(streamed(dir.path(path))).rejects.toThrow(`/table is ${kind} table`);
  });

  test('is not suspected beside a folder of other metadata', async () => {
    const { session, dir } = await table('notes', 'data');
    dir.write('lake/table/metadata/columns.json', '{}');
    expect(await session.read.load(dir.path('lake/table/data')).count()).toBe(1);
    expect(session.warnings).toEqual([]);
  });

  test.each(['_delta_log', 'metadata', '.hoodie'])('in %s is not written to', async (marker) => {
    const { session, dir } = await table(marker);
    const write = session.createDataFrame([{ id: 1, k: 1 }]).write;
    await expect(write.parquet(dir.path('lake/table'), { mode: 'append', partitionBy: 'k' })).rejects.toThrow(
      'would not see',
    );
    const sources = { rows: dir.write('in.csv', 'id\n1\n') };
    const job = replay({
      name: 'copy',
      sources,
      queries: { all: 'FROM rows' },
      sinks: { all: dir.path('lake/table/') },
    });
    await expect(job.then(({ done }) => done)).rejects.toThrow('would not see');
  });

  test.each([
    ['_delta_log', 'lake/table/k=1/part-0.parquet', ['Delta']],
    ['_delta_log', 'lake/table/_delta_log/*.json', []],
    ['.hoodie', 'lake/table/k=1/part-0.parquet', ['Hudi']],
    ['metadata', 'lake/table/k=1/part-0.parquet', ['Iceberg']],
    ['metadata', 'lake/table/metadata/*.json', []],
    ['_spark_metadata', 'lake/table', ['never committed']],
  ])('in %s is read as %s, with the warnings %j', async (marker, path, warnings) => {
    const { session, dir } = await table(marker);
    expect(await session.read.load(dir.path(path)).count()).toBe(1);
    expect(session.warnings).toEqual(warnings.map((text) => expect.stringContaining(text)));
  });
});
