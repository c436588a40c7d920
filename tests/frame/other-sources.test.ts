import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { folder, newSession } from '../support/files.js';

async function* counting(count, row = (n) => ({ n })) {
  for (let n = 0; n < count; n++) yield row(n);
}

test('an async iterable is a frame, and is read once', async () => {
  const session = newSession();
  const frame = session.createDataFrame(counting(100_001));
  const [count, total] = await Promise.all([frame.count(), frame.selectExpr('sum(n) AS total').first()]);
  expect([count, total]).toEqual([100_001, { total: 5_000_050_000 }]);
  await frame.unpersist();
  await expect(frame.count()).rejects.toThrow('can be read only once');

  expect(await session.createDataFrame(Readable.from([[1, 'a']]), ['id', 'name']).collect()).toEqual([
    { id: 1, name: 'a' },
  ]);
  expect(await session.createDataFrame(session.range(2)).collect()).toEqual([{ id: 0 }, { id: 1 }]);
  expect(await session.createDataFrame(counting(0), 'n int').schema()).toMatchObject([
    { name: 'n', type: 'int' },
  ]);
  await expect(session.createDataFrame(counting(0)).count()).rejects.toThrow('give a schema');
  await expect(session.createDataFrame(Readable.from(['text'])).count()).rejects.toThrow('one row');
});

test('a failure part-way leaves no partial rows, and a function can be tried again', async () => {
  const session = newSession();
  let isBroken = true;
  const open = () =>
    counting(50_010, (n) => {
      if (n === 50_005 && isBroken) throw new Error('the cursor died');
      return { n };
    });
  const [once, again] = [session.createDataFrame(open()), session.createDataFrame(async () => open())];
  for (const frame of [once, again]) await expect(frame.count()).rejects.toThrow('the cursor died');
  isBroken = false;
  await expect(once.count()).rejects.toThrow('that failed (the cursor died); pass a function');
  expect(await again.count()).toBe(50_010);
});

test.each([
  ['more', { a: 1, more: 2 }],
  ['a', { a: 0.5 }],
  ['b', { b: 1 }],
])('a late row that needs another column "%s" is refused, and its cursor closed', async (name, late) => {
  const cursor = counting(150_000, (n) => (n === 60_000 ? late : { a: n, b: null }));
  await expect(newSession().createDataFrame(cursor).count()).rejects.toThrow(`need the column "${name}"`);
  expect((await cursor.next()).done).toBe(true);
});

test('ORC and remote paths are refused, with the way round', async () => {
  const { read } = newSession();
  const dir = folder({ 'part-0': 'ORC\x11\0\0\n\x06', 'words.csv': 'ORCHID,n\na,1\n' });
  await expect(read.load(dir.path('part-0')).count()).rejects.toThrow(
    /part-0: ORC cannot be read; convert it to Parquet/,
  );
  expect(await read.load(dir.path('words.csv')).columns()).toEqual(['ORCHID', 'n']);
  expect(() => read.orc('a.orc')).toThrow('convert it to Parquet');
  expect(() => read.load('a.orc', { format: 'orc' })).toThrow('convert it to Parquet');
  for (const [scheme, way] of [
    ['hdfs', 'hdfs dfs -get'],
    ['s3a', 'aws s3 sync'],
    ['mongodb+srv', 'createDataFrame'],
    ['jdbc:mysql', 'leave out'],
  ])
    expect(() => read.parquet(`${scheme}://app:secret@localhost/data`)).toThrow(
      new RegExp(`^(?!.*secret).*${way}`),
    );
});
