import { expect, onTestFinished, test, vi } from 'vitest';
import { Checkpoint } from '../../src/state/checkpoint/checkpoint.js';
import { LevelStore } from '../../src/state/level-store.js';
import { eachChange } from '../../src/state/stores/packed-changes.js';
import { launch, project } from '../support/command.js';
import { folder } from '../support/files.js';
import { seeded } from '../support/random.js';

const open = (path, cacheBytes) => Checkpoint.open(path, { label: 'test', durable: false, cacheBytes });

test.each([0, 2000, 20_000, 1e9])(
  'a store with %d bytes of cache behaves like a map, through late commits and crashes',
  async (cacheBytes) => {
    const { root } = folder();
    const random = seeded(cacheBytes + 1);
    let committed = new Map();
    let epoch = 0;
    for (let life = 0; life < 8; life++) {
      const checkpoint = await open(root, cacheBytes);
      const state = checkpoint.state(1);
      const store = await state.keyed('k');
      const model = new Map(committed);
      const barriers = [];
      for (let step = 0; step < 1500; step++) {
        const bucket = random.int(-1, 2);
        // Some keys are the start of others, and one is empty.
        const key = String.fromCharCode(random.int(0, 255), random.int(0, 1)).slice(
          0,
          random.pick([0, 1, 2, 2, 2, 2]),
        );
        const id = `${bucket + 1}${key}`;
        const action = random.next();
        if (action < 0.5) {
          const value = `${step}\xff`.repeat(random.pick([0, 1, 1, 2, 30]));
          store.put(bucket, key, value);
          model.set(id, value);
        } else if (action < 0.6) {
          store.delete(bucket, key);
          model.delete(id);
        } else if (action < 0.85) {
          expect(await store.getMany(bucket, [key])).toEqual([model.get(id)]);
        } else if (action < 0.86) {
          const [limit, held] = [
            random.pick([3, 20, Infinity]),
            [...model.keys()].filter((other) => other[0] === id[0]),
          ];
          const { keys, values } = await store.take(bucket, (_, taken) => taken < limit, true);
          expect(new Set(keys).size).toBe(Math.min(limit, held.length));
          expect(values).toEqual(keys.map((other) => model.get(id[0] + other)));
          for (const other of keys) model.delete(id[0] + other);
        } else if (action < 0.88) {
          const limit = random.chance(0.05) ? Infinity : random.int(0, 20);
          const first = [...model.keys()]
            .filter((other) => other[0] === id[0])
            .sort()
            .slice(0, limit);
          expect(await store.take(bucket, (_, taken) => taken < limit)).toEqual({
            keys: first.map((other) => other.slice(1)),
            values: first.map((other) => model.get(other)),
          });
          first.forEach((other) => model.delete(other));
        } else if (action < 0.94) {
          const barrier = { number: ++epoch, checkpoint: random.chance(0.5), changes: [], rejections: [] };
          state.endEpoch(barrier);
          if (barrier.checkpoint) barriers.push([barrier, new Map(model)]);
        } else if (barriers.length > 0) {
          const [barrier, snapshot] = barriers.shift();
          await checkpoint.commit(barrier.number, barrier.changes, new Map());
          committed = snapshot;
        }
      }
      await checkpoint.close();
    }
    expect(committed.size).toBeGreaterThan(100);
  },
);

test('memory stays within the budget, and a bucket larger than it still drains in order', async () => {
  const checkpoint = await open(folder().root, 1e6);
  const state = checkpoint.state(1);
  const store = await state.keyed('k');
  const keys = Array.from({ length: 150_000 }, (_, n) => String((n * 7919) % 150_000).padStart(6, '0'));
  for (let from = 0; from < keys.length; from += 1000) {
    for (const key of keys.slice(from, from + 1000)) store.put(5, key, 'v');
    const barrier = { number: from + 1, checkpoint: true, changes: [], rejections: [] };
    state.endEpoch(barrier);
    // A commit holds what changed, however much is stored.
    let written = 0;
    eachChange(barrier.changes, () => written++);
    expect(written).toBe(from === 0 ? 1001 : 1000);
    await checkpoint.commit(barrier.number, barrier.changes, new Map());
    expect(checkpoint.budget.bytes).toBeLessThan(1.3e6);
  }
  const taken = [];
  while (!store.isEmpty(5)) taken.push(...(await store.take(5, (_, count) => count < 40_000)).keys);
  expect(taken).toEqual(keys.toSorted());
  await checkpoint.close();
});

/** Runs `work` on a store for each epoch in turn, and commits after each. */
async function inEpochs(cacheBytes, count, work) {
  const checkpoint = await open(folder().root, cacheBytes);
  onTestFinished(() => checkpoint.close());
  const state = checkpoint.state(1);
  const store = await state.keyed('k');
  for (let number = 1; number <= count; number++) {
    await work(store, number);
    const barrier = { number, checkpoint: true, changes: [], rejections: [] };
    state.endEpoch(barrier);
    await checkpoint.commit(number, barrier.changes, new Map());
  }
  return { store, budget: checkpoint.budget };
}

const keysOf = (epoch) => Array.from({ length: 1000 }, (_, n) => `${epoch}/${n}`);

test('a key that is new seldom costs a read of the disk, and one that was evicted is found', async () => {
  const { store } = await inEpochs(200_000, 20, (store, epoch) => {
    for (const key of keysOf(epoch)) store.put(0, key, key);
  });
  const reads = vi.spyOn(LevelStore.prototype, 'getMany');
  onTestFinished(() => reads.mockRestore());
  const keysRead = () => reads.mock.calls.flat(2).length;
  expect(await store.getMany(0, keysOf(21))).toEqual(Array(1000).fill(undefined));
  const readForNew = keysRead();
  expect(readForNew).toBeLessThan(50);
  expect(await store.getMany(0, keysOf(1))).toEqual(keysOf(1));
  expect(keysRead()).toBe(readForNew + 1000);
});

test('what was deleted or replaced gives its memory back, even while the cache has room', async () => {
  const { budget } = await inEpochs(1e9, 40, (store, epoch) => {
    for (const key of keysOf(epoch - 1)) store.delete(0, key);
    for (const key of keysOf(epoch)) store.put(0, key, 'v');
    store.put(1, 'grows', 'v'.repeat(1000 * epoch));
    store.put(1, 'grows too', 'v'.repeat(1000 * epoch));
  });
  expect(budget.bytes).toBeLessThan(500_000);
  expect(budget.dirtyBytes).toBe(0);
});

test('a refused second open in one process leaves the first one its lock', async () => {
  const { root } = folder();
  const first = await open(root, 0);
  await expect(open(root, 0)).rejects.toThrow('locked by another job');
  const script = `import { Level } from 'level'; await new Level(${JSON.stringify(`${root}/state`)}).open();`;
  expect(
    (await launch(process.execPath, ['--input-type=module', '-e', script], { cwd: project('') }).ended)
      .stderr,
  ).toContain('LEVEL_LOCKED');
  await first.close();
});
