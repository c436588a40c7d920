import { expect, test } from 'vitest';
import { HashIndex } from '../../src/state/stores/hash-index.js';
import { seeded } from '../support/random.js';

test('it finds what a list would, while it grows and shrinks, with hashes that collide', () => {
  const [random, index, entries] = [seeded(1), new HashIndex(), []];
  // Those just below zero lie at the end of the table, so their searches wrap around.
  const anyHash = () => (random.chance(0.1) ? random.int(-20, 20) : random.int(-(2 ** 31), 2 ** 31 - 1));
  const sorted = (numbers) => numbers.sort((a, b) => a - b);
  for (let step = 0; step < 24_000; step++) {
    if (entries.length === 0 || random.chance(step < 10_000 ? 0.8 : 0.25))
      index.add(...entries[entries.push([anyHash(), step]) - 1]);
    else index.remove(...entries.splice(random.int(0, entries.length - 1), 1)[0]);
    if (step % 500 > 0) continue;
    const sought = new Set([...entries.filter(() => random.chance(0.5)).map(([hash]) => hash), anyHash()]);
    expect(sorted(index.findAll(Int32Array.from(sought)))).toEqual(
      sorted(entries.filter(([hash]) => sought.has(hash)).map(([, value]) => value)),
    );
    expect(index.size).toBe(entries.length);
  }
});
