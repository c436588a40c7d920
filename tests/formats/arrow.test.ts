import { readFileSync } from 'node:fs';
import * as arrow from 'apache-arrow';
import { describe, expect, test } from 'vitest';
import { project } from '../support/command.js';
import { folder, newSession } from '../support/files.js';

const foreign = (name) => project(`tests/formats/foreign/pyarrow-case-${name}.arrow`);
const tableOf = (data) => new arrow.Table({ c: arrow.makeVector(data) });
const ints = (...values) => arrow.makeData({ type: new arrow.Int32(), data: Int32Array.from(values) });
const item = new arrow.Field('item', new arrow.Int32(), true);
const text = (bytes, ...offsets) =>
  arrow.makeData({
    type: new arrow.Utf8(),
    data: Buffer.from(bytes),
    valueOffsets: Int32Array.from(offsets),
  });

test.each(['file', 'lz4', 'zstd'])('every layout that pyarrow writes is read: %s', async (name) => {
  const texts = (value) => ({ text: value, large: value, view: value, word: value });
  const rows = await newSession().read.load(foreign(name)).collect();
  expect(rows).toEqual([
    {
      ...texts('\ufeffé'),
      ...{ code: Uint8Array.of(97, 98), list: [1, null], pair: [1, 2], map: new Map([['k', true]]) },
      ...{ struct: { price: -1.25 }, at: new Date('2024-01-05T12:00:00.123Z'), nothing: null },
    },
    Object.fromEntries(Object.keys(rows[0]).map((key) => [key, null])),
    {
      ...texts('a text too long to lie in its view'),
      ...{ code: Uint8Array.of(99, 100), list: [], pair: [3, 4], map: new Map() },
      ...{ struct: { price: null }, at: new Date(0), nothing: null },
    },
  ]);
});

describe('a timestamp with a zone', () => {
  const local = `CAST(timezone('Europe/Zurich', "at") AS STRING) AS local`;

  test('is an instant, as it is in Parquet', async () =>
    expect(await newSession().read.load(foreign('file')).selectExpr(local).first()).toEqual({
      local: '2024-01-05 13:00:00.123456',
    }));

  test('keeps its microseconds under a schema that has no zone, at any depth', async () => {
    const rows = newSession()
      .sql("SELECT t, [{'t': t}] AS deep FROM (SELECT TIMESTAMPTZ '2024-01-05 12:00:00.123456+00' AS t)")
      .mapBatches((batch) => batch, { schema: 't timestamp, deep array<struct<t:timestamp>>' })
      .selectExpr('CAST(t AS STRING) AS a', 'CAST(deep[1].t AS STRING) AS b');
    expect(Object.values(await rows.first())).toEqual(Array(2).fill('2024-01-05 12:00:00.123456'));
  });
});

describe('a column that is not valid', () => {
  const broken = {
    'its offsets are out': [
      text('abc', 0, 2 ** 31 - 1, 2, 3),
      text('abc', 0, 1, 2, 4),
      text('abc', -1, 1, 2, 3),
      arrow.makeData({
        type: new arrow.List(item),
        valueOffsets: Int32Array.of(0, 2 ** 31 - 1, 2, 3),
        child: ints(1, 2, 3),
      }),
      arrow.makeData({
        type: new arrow.List(item),
        valueOffsets: Int32Array.of(0, 1, 2, 4),
        child: ints(1, 2, 3),
      }),
    ],
    'not UTF-8': [text([97, 255, 98], 0, 1, 2, 3), text('éa', 0, 1, 2, 3)],
    'buffer of values is too short': [
      arrow.makeData({ type: new arrow.Int32(), length: 3, data: Int32Array.of(1) }),
    ],
    'bitmap of nulls is too short': [
      arrow.makeData({
        type: new arrow.Int32(),
        nullCount: 1,
        nullBitmap: Uint8Array.of(254),
        data: new Int32Array(9),
      }),
    ],
    'where 3 are needed': [
      arrow.makeData({ type: new arrow.Struct([item]), length: 3, children: [ints(1)] }),
    ],
    'outside its dictionary': [
      arrow.makeData({
        type: new arrow.Dictionary(new arrow.Utf8(), new arrow.Int32()),
        data: Int32Array.of(0, 1, 2),
        dictionary: arrow.makeVector(text('ab', 0, 1, 2)),
      }),
    ],
    'more than its 4 digits': [
      arrow.makeData({
        type: new arrow.Decimal(0, 4, 128),
        length: 1,
        data: Uint32Array.of(70_000, 0, 0, 0),
      }),
    ],
    'check its unit': [
      arrow.makeData({ type: new arrow.TimestampSecond(), data: BigInt64Array.of(2n ** 60n) }),
      arrow.makeData({ type: new arrow.TimeSecond(), data: Int32Array.of(90_000) }),
    ],
  };

  test.each(Object.entries(broken))(
    "is refused when a user's code gives it: %s",
    async (problem, columns) => {
      const session = newSession();
      for (const data of columns) {
        expect(() => session.createDataFrame(tableOf(data))).toThrow(problem);
        await expect(
          session
            .range(data.length)
            .mapBatches(() => tableOf(data))
            .collect(),
        ).rejects.toThrow(problem);
      }
    },
  );

  test('is refused when its dictionary would fill the memory', () => {
    const data = arrow.makeData({
      type: new arrow.Dictionary(new arrow.Utf8(), new arrow.Int8()),
      data: new Int8Array(5000),
      dictionary: arrow.makeVector(text('a'.repeat(2 ** 20), 0, 2 ** 20)),
    });
    expect(() => newSession().createDataFrame(tableOf(data))).toThrow('over 2 GiB in one batch');
  });
});

describe('a file', () => {
  const read = (bytes, session = newSession()) =>
    session.read.load(folder().write('t.arrow', bytes)).collect();
  /** A copy of `bytes` with other 32-bit words in place of the first run of `words`. */
  function patched(bytes, words, others) {
    const copy = Buffer.from(bytes);
    const at = copy.indexOf(Buffer.from(Int32Array.from(words).buffer));
    copy.set(new Uint8Array(Int32Array.from(others).buffer), at);
    return copy;
  }
  const stream = (data) => Buffer.from(arrow.tableToIPC(tableOf(data), 'stream'));

  test('with a wrong offset is refused', () =>
    expect(read(patched(stream(text('abc', 0, 1, 2, 3)), [0, 1, 2, 3], [0, 2 ** 31 - 1]))).rejects.toThrow(
      'column "c" is not valid Arrow data',
    ));

  // The list of nodes has one entry: a length of 5, and no nulls.
  const nodes = [1, 5, 0, 0, 0];
  test.each([
    ['its metadata points outside itself', [2 ** 31 - 1]],
    ['differ in length', [1, 4]],
    ['far more values than bytes', [1, 5, 1]],
  ])('with damaged metadata is refused: %s', (problem, words) =>
    expect(read(patched(stream(ints(9, 8, 7, 6, 5)), nodes, words))).rejects.toThrow(problem),
  );

  test.each([
    ['lz4', '04224d18'],
    ['zstd', '28b52ffd'],
  ])('whose %s buffer states a wrong or a huge length is refused', async (name, magic) => {
    const bytes = readFileSync(foreign(name));
    const at = bytes.indexOf(magic, 0, 'hex') - 8;
    bytes.writeBigInt64LE(bytes.readBigInt64LE(at) + 1n, at);
    await expect(read(bytes)).rejects.toThrow('does not have the length that it states');
    bytes.writeBigInt64LE(2n ** 30n, at);
    await expect(read(bytes)).rejects.toThrow('limit of 512 MiB');
  });

  test('whose index has lost a batch is refused', () => {
    const bytes = Buffer.from(
      arrow.tableToIPC(new arrow.Table(tableOf(ints(1)).concat(tableOf(ints(2))).batches), 'file'),
    );
    const footer = bytes.length - 10 - bytes.readInt32LE(bytes.length - 10);
    // The count of batches is followed by the position of the first.
    const { offset } = arrow.RecordBatchReader.from(bytes).open().footer.getRecordBatch(0);
    const shorter = patched(bytes.subarray(footer), [2, offset], [1]);
    return expect(read(Buffer.concat([bytes.subarray(0, footer), shorter]))).rejects.toThrow('does not list');
  });

  test('of several streams gives the rows of all, unless their columns differ', async () => {
    expect(await read(Buffer.concat([stream(ints(1)), stream(ints(2))]))).toEqual([{ c: 1 }, { c: 2 }]);
    await expect(read(Buffer.concat([stream(ints(1)), stream(text('a', 0, 1))]))).rejects.toThrow(
      'columns differ',
    );
  });

  test('that is a stream with no end, or with more after it, is read with a warning', async () => {
    const session = newSession();
    for (const bytes of [
      stream(ints(1)).subarray(0, -8),
      Buffer.concat([stream(ints(1)), Buffer.from('more')]),
    ])
      expect(await read(bytes, session)).toEqual([{ c: 1 }]);
    expect(session.warnings).toEqual(
      ['may be cut short', '4 bytes after'].map((part) => expect.stringContaining(part)),
    );
  });
});
