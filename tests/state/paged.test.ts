import { expect, test } from 'vitest';
import { ExactSum } from '../../src/numeric/exact-sum.js';
import { Unpacker } from '../../src/state/paged/packing.js';
import { PageStore } from '../../src/state/paged/page-store.js';
import { PagedList } from '../../src/state/paged/paged-list.js';
import { PagedMultiset } from '../../src/state/paged/paged-multiset.js';
import { PagedRanges } from '../../src/state/paged/paged-ranges.js';
import { seeded, shuffled } from '../support/random.js';

function pagesInMemory() {
  const entries = new Map();
  const store = {
    getSync: (_, key) => entries.get(key),
    put: (_, key, value) => entries.set(key, value),
    delete: (_, key) => entries.delete(key),
  };
  const [pages, heads, changes] = [0, 1, 2].map((part) => new PageStore(store as never, 0, part));
  return { entries, pages, ranges: { index: pages, heads, changes } };
}

test.each([1, 2, 3])('a paged list behaves like an array, and leaves no page behind: seed %d', (seed) => {
  const random = seeded(seed);
  const { entries, pages } = pagesInMemory();
  const model = [];
  let list = new PagedList(pages, 'k');
  for (let step = 0; step < 3000; step++) {
    const count = random.pick([1, 1, 5, 31, 32, 70]);
    const place = random.int(0, model.length - 1);
    const item = () => `${step}\xff`.repeat(random.pick([0, 1, 40]));
    const action = random.pick(['push', 'push', 'pop', 'drop', 'set', 'read', 'save']);
    if (action === 'push') for (let n = 0; n < count; n++) list.push(model[model.push(item()) - 1]);
    if (action === 'pop') for (let n = 0; n < count && model.pop() !== undefined; n++) list.pop();
    if (action === 'drop') list.dropBefore(list.first + model.splice(0, count).length);
    if (action === 'set' && model.length > 0) list.set(list.first + place, (model[place] = item()));
    if (action === 'read' && model.length > 0) expect(list.at(list.first + place)).toBe(model[place]);
    if (action !== 'save') continue;
    const { needsPages } = list;
    list = new PagedList(pages, 'k', new Unpacker(list.save()));
    expect(entries.size > 0).toBe(needsPages);
    expect(Array.from({ length: list.length }, (_, at) => list.at(list.first + at))).toEqual(model);
  }
  list.clear();
  expect(entries.size).toBe(0);
});

test.each([5, 300, 100_000])('a paged multiset of %d kinds of value behaves like a sorted array', (kinds) => {
  const random = seeded(kinds);
  const { entries, pages } = pagesInMemory();
  let model = [];
  let set = new PagedMultiset(pages, 'k');
  for (const change of [4000, -1000, 3000, -6000, 50, 3000]) {
    model = shuffled(random, model);
    for (let step = 0; step < Math.abs(change); step++) {
      const number = random.int(1, kinds);
      if (change > 0) set.add(model[model.push(`${number}${'-'.repeat(number % 97 ? 9 : 700)}.`) - 1], 1);
      else set.add(model.pop(), -1);
      if (random.chance(0.01)) set = new PagedMultiset(pages, 'k', new Unpacker(set.save()));
    }
    set.add('absent', -1);
    expect(Array.from({ length: set.size }, (_, rank) => set.at(rank))).toEqual(model.sort());
    expect(set.distinct).toBe(new Set(model).size);
    if (model.length === 0) expect(entries.size).toBe(0);
  }
  new PagedMultiset(pages, 'k', new Unpacker(set.save())).clear();
  expect(entries.size).toBe(0);
});

test.each([5, 300, 1_000_000])('paged ranges of %d kinds of value read as a sorted array', (kinds) => {
  const random = seeded(kinds);
  const { entries, ranges } = pagesInMemory();
  let [model, head] = [[], undefined];
  const change = (changes, read) => {
    const set = new PagedRanges(ranges, 'k', head);
    set.add(changes);
    const first = [];
    for (const [value, count] of read ? set.entries() : [])
      if (first.push(...Array(count).fill(value)) >= read) break;
    head = set.save();
    if (read) expect(first.slice(0, read)).toEqual(model.toSorted().slice(0, read));
  };
  for (const size of [20_000, 15_000, 30_000, 0, 50, 0]) {
    // They go from the front, or from anywhere.
    model = random.chance(0.5) ? model.sort().reverse() : shuffled(random, model);
    while (model.length !== size) {
      const count = Math.min(Math.abs(size - model.length), random.pick([1, 40, 700, 6000]));
      const changes = Array.from({ length: count }, () =>
        size > model.length ? [model[model.push(`${random.int(1, kinds)}.`) - 1], 1] : [model.pop(), -1],
      );
      change(changes, random.pick([0, 0, 10, 500]));
    }
    change([['absent.', -1]], Infinity);
    if (size === 0) expect([head, entries.size]).toEqual([undefined, 0]);
  }
});

test('an exact sum is the rounded sum of what is left, whatever has passed through', () => {
  const random = seeded(1);
  const sum = new ExactSum();
  for (let round = 0; round < 2000; round++) {
    const term = () => random.pick([-1, 1]) * random.pick([1, 3, 2 ** 53 - 1]) * 2 ** random.int(0, 120);
    const left = Array.from({ length: random.int(0, 6) }, term);
    const passing = [term() / 7, Number.MAX_VALUE, Number.MAX_VALUE, Number.MIN_VALUE];
    sum.clear();
    for (const value of shuffled(random, [...left, ...passing])) sum.add(value);
    sum.restore(sum.save());
    for (const value of passing) sum.add(-value);
    expect(sum.value).toBe(Number(left.reduce((total, value) => total + BigInt(value), 0n)));
  }
});
