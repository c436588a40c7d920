import snappy from 'snappyjs';
import { expect, test } from 'vitest';
import { PageCache } from '../../src/kernels/decompress-pages.js';
import { bytesAt, withMemory } from '../../src/kernels/memory.js';

test('a kept page stands only for itself, whatever its reader did to its bytes', () => {
  const cache = new PageCache();
  const file = Buffer.concat(['first', 'other'].map((text) => snappy.compress(Buffer.from(text))));
  const page = { codec: 'snappy', encoding: 'plain', count: 1, storedBytes: 7, uncompressedBytes: 5 };
  const read = (id) =>
    withMemory(() => {
      const plain = bytesAt(cache.load(file, { ...page, id, position: 7 * id }, true), 5);
      const found = Buffer.from(plain).toString();
      plain.fill(0);
      cache.endSlice();
      return found;
    });
  expect([0, 0, 0, 1, 1].map(read)).toEqual(['first', 'first', 'first', 'other', 'other']);
  file.fill(0);
  expect(read(1)).toBe('other');
});
