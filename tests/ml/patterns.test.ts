import { readFileSync } from 'node:fs';
import { FPGrowth, FPGrowthModel } from 'freshet/ml';
import { expect, test } from 'vitest';
import { project } from '../support/command.js';
import { expectSameRows } from '../support/compare.js';
import { conforms } from '../support/conformance.js';
import { folder, newSession, tuples } from '../support/files.js';
import { seeded } from '../support/random.js';

const spark = JSON.parse(readFileSync(project('tests/ml/spark/trees_and_clusters.json'), 'utf8'));
const rowsOf = (baskets) => baskets.map((items) => ({ items }));
const frameOf = (baskets, type = 'string', session = newSession()) =>
  session.createDataFrame(rowsOf(baskets), `items array<${type}>`);
/** Rows as tuples, with the list that comes first in order. */
const listed = async (frame) =>
  tuples(await frame.collect()).map(([items, ...rest]) => [items.toSorted(), ...rest]);
const suggestions = async (model, frame) =>
  (await listed(model.transform(frame).select('prediction'))).map(([items]) => items);

conforms('FPGrowth', () => new FPGrowth({ minSupport: 0.1, minConfidence: 0.6 }), {
  rows: rowsOf(spark.baskets),
  schema: 'items array<string>',
});

test.each(spark.patterns)("it finds Spark's itemsets, rules and predictions: $params", async (expected) => {
  const frame = frameOf(spark.baskets);
  const model = await new FPGrowth(expected.params).fit(frame);
  expectSameRows(await listed(model.freqItemsets), expected.itemsets);
  expectSameRows(await listed(model.associationRules), expected.rules);
  expect(await suggestions(model, frame)).toEqual(expected.predictions);
});

test.each([1, 2, 3, 4, 5, 6])('it agrees with counting every subset (seed %i)', async (seed) => {
  const random = seeded(seed);
  const universe = [...Array(9).keys()];
  const chances = universe.map(() => random.next());
  const baskets = Array.from({ length: 64 }, () => universe.filter((item) => random.chance(chances[item])));
  const [minCount, minConfidence] = [random.int(0, 12), random.next()];
  const holds = (basket, items) => items.every((item) => basket.includes(item));
  const count = (items) => baskets.filter((basket) => holds(basket, items)).length;
  const sets = Array.from({ length: 511 }, (_, bits) =>
    universe.filter((item) => (bits + 1) & (1 << item)),
  ).filter((items) => count(items) >= Math.max(1, minCount));
  const rules = sets
    .filter(({ length }) => length > 1)
    .flatMap((items) =>
      items.map((item) => {
        const rest = items.filter((other) => other !== item);
        const confidence = count(items) / count(rest);
        return [rest, [item], confidence, confidence / (count([item]) / 64), count(items) / 64];
      }),
    )
    .filter(([, , confidence]) => confidence >= minConfidence);

  const frame = frameOf(baskets, 'int');
  const model = await new FPGrowth({ minSupport: minCount / 64, minConfidence }).fit(frame);
  expectSameRows(
    await listed(model.freqItemsets),
    sets.map((items) => [items, count(items)]),
  );
  expectSameRows(await listed(model.associationRules), rules);
  expect(await suggestions(model, frame)).toEqual(
    baskets.map((basket) =>
      universe.filter(
        (item) =>
          !basket.includes(item) && rules.some(([rest, [next]]) => next === item && holds(basket, rest)),
      ),
    ),
  );
});

test('the model does not depend on the order of rows or items', async () => {
  const fit = async (baskets) => (await new FPGrowth({ minSupport: 0.1 }).fit(frameOf(baskets))).state;
  expect(await fit(spark.baskets.map((items) => items?.toReversed() ?? null).reverse())).toEqual(
    await fit(spark.baskets),
  );
});

test('a repeated item counts once; null and unseen items count for nothing', async () => {
  const model = await new FPGrowth({ minSupport: 0.5 }).fit(
    frameOf([
      ['a', 'a', 'b', null],
      ['b', null, 'a'],
    ]),
  );
  expectSameRows(await listed(model.freqItemsets), [
    [['a'], 2],
    [['b'], 2],
    [['a', 'b'], 2],
  ]);
  expect(await suggestions(model, frameOf([['a', 'a', 'new', null], ['new'], [], null]))).toEqual([
    ['b'],
    [],
    [],
    [],
  ]);
});

test.each([
  ['bigint', [2n ** 60n, 2n ** 60n + 1n]],
  ['double', [NaN, 0.5]],
  ['date', [new Date('2024-01-01'), new Date('2024-02-29')]],
  ['boolean', [true, false]],
])('items of type %s keep it, through save and load', async (type, [first, second]) => {
  const path = folder().path('model');
  await (
    await new FPGrowth().fit(
      frameOf(
        [
          [first, second],
          [second, first],
        ],
        type,
      ),
    )
  ).save(path);
  const session = newSession();
  const model = (await FPGrowthModel.load(path)).withSession(session);
  const frame = frameOf([[first]], type, session);
  expect(await suggestions(model, frame)).toEqual([[second]]);
  expect((await model.freqItemsets.schema())[0].type).toBe(`array<${type}>`);
  expect(await model.freqItemsets.join(frame, 'items').count()).toBe(1);
});

test('a loaded model has its frames, and a copy has other rules', async () => {
  const path = folder().path('model');
  await (await new FPGrowth({ minSupport: 0.1 }).fit(frameOf(spark.baskets))).save(path);
  const rules = (await FPGrowthModel.load(path)).copy({ minConfidence: 0.6 }).associationRules;
  expectSameRows(await listed(rules), spark.patterns[1].rules);
  await rules.session.stop();
});

test('when nothing is frequent, the frames are empty', async () => {
  const frame = frameOf([['a'], ['b'], []]);
  const model = await new FPGrowth({ minSupport: 0.9 }).fit(frame);
  expect([await model.freqItemsets.count(), await model.associationRules.count()]).toEqual([0, 0]);
  expect(await suggestions(model, frame)).toEqual([[], [], []]);
});

test('bad input is refused by column', async () => {
  const fit = (frame) => new FPGrowth().fit(frame);
  await expect(fit(frameOf([]))).rejects.toThrow('FPGrowth: column "items" has no rows');
  await expect(fit(frameOf([null]))).rejects.toThrow('column "items" has no rows');
  await expect(fit(newSession().createDataFrame([{ items: 'a,b' }]))).rejects.toThrow(
    /column "items" is of type string.*collectList/,
  );
  const model = await fit(frameOf([['1', '2']]));
  await expect(model.transform(frameOf([[1]], 'int')).collect()).rejects.toThrow(
    "the model's items are of type string",
  );
  expect(() => new FPGrowth({ minSupport: 2 })).toThrow('FPGrowth: minSupport');
});

test('more than the memory limit holds is refused, with the way out', async () => {
  const session = newSession({ memoryLimit: '32MB' });
  const basketOf = (size) => frameOf([[...Array(size).keys()]], 'int', session);
  await expect(new FPGrowth().fit(basketOf(40))).rejects.toThrow(
    /column "items" has more than \d+ frequent itemsets.*raise minSupport/,
  );
  const model = await new FPGrowth().fit(basketOf(15));
  expect(() => model.associationRules).toThrow(/more than \d+ rules.*raise minConfidence/);
  await expect(
    new FPGrowth().fit(session.range(500_000).selectExpr('[id % 9, id % 7] AS items')),
  ).rejects.toThrow(/memoryLimit.*sample/);
});
