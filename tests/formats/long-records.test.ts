import { appendFileSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { folder } from '../support/files.js';
import { replayed } from '../support/jobs.js';
import { useReaders } from '../support/reading.js';

const { write, batch, stream } = useReaders();
const MIB = 2 ** 20;
const repeated = (text, megabytes) => text.repeat(Math.ceil((megabytes * MIB) / text.length));
const TOO_LONG = expect.stringContaining('longer than the limit');

// Up to 20 MiB the splitter has the whole record before it, and past that it has not.
test.each([
  [17, 'csv'],
  [25, 'csv'],
  [25, 'csv.gz'],
])('a quoted field of %d MiB in a %s is one rejected record', async (megabytes, extension) => {
  const field = repeated('7,""inside""\r\n', megabytes);
  const text = `n,s\n1,x\n2,"${field}"\n3,y\n4\n`;
  const path = write(extension, extension === 'csv' ? text : gzipSync(text));
  const { rows, rejected } = await replayed(path);
  expect(rows).toEqual([
    { n: 1, s: 'x' },
    { n: 3, s: 'y' },
  ]);
  const lastLine = text.split('\n').length - 1;
  expect(rejected.map(({ position, detail }) => [Number(position.split(':')[1]), detail])).toEqual([
    [3, TOO_LONG],
    [lastLine, 'expected 2 fields, found 1'],
  ]);
  await expect(batch(path)).rejects.toThrow('line 3: the record is longer than the limit');
});

test.each([
  ['never closed', ''],
  ['followed by another', '9,"z"\n'],
])('a stray quote that is %s costs one line, however much text comes after it', async (_, last) => {
  const line = `2,${'y'.repeat(MIB / 8)}\n`;
  const records = await stream(write('csv', `n,s\n1,"open\n${line.repeat(8 * 34)}${last}`));
  expect(records[0]).toContain('not closed');
  expect(records.slice(1).map(({ n }) => n)).toEqual([...Array(8 * 34).fill(2), ...(last ? [9] : [])]);
});

test.each([
  ['on one line', ''],
  ['over many lines', '\n'],
])('an object that is too long, %s, takes no other with it and gives no rows', async (_, lineEnd) => {
  const items = repeated(`{"n":7,"s":"\\"}"},${lineEnd}`, 22);
  const path = write('json', `[{"n":1},${lineEnd}{"n":2,"items":[${items}{}]},${lineEnd}{"n":3}]`);
  expect(await stream(path)).toEqual([{ n: 1 }, TOO_LONG, { n: 3 }]);
});

test('the rest of a long line that is still being written is no record', async () => {
  const dir = folder();
  const run = async () => {
    const source = { from: dir.path('in.txt'), format: 'text' };
    const { rows, rejected } = await replayed(source, { checkpoint: dir.path('state'), keepOpen: true });
    return [rows.map(({ value }) => value), rejected.length];
  };
  writeFileSync(dir.path('in.txt'), `first\n${repeated('x', 22)}`);
  expect(await run()).toEqual([['first'], 0]);
  appendFileSync(dir.path('in.txt'), 'rest\nlast\n');
  expect(await run()).toEqual([['last'], 1]);
});
