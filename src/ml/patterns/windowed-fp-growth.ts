import * as z from 'zod';
import { FreshetError } from '../../core/errors.js';
import { durationOption } from '../../core/options.js';
import { childrenOf, typeName } from '../../core/batch/types.js';
import { DataFrame } from '../../frame/data-frame.js';
import { step } from '../../frame/plan.js';
import { tumble } from '../../frame/time-window.js';
import { jsFunction } from '../../frame/udf.js';
import { quoteName } from '../../sql/quote.js';
import { asStage, InputSchema } from '../core/kernel.js';
import type { ParamMap } from '../core/params.js';
import { columnName } from '../core/shared-params.js';
import { Transformer } from '../core/stage.js';
import { compareItems, type Item, itemsColumn, keyOf } from './baskets.js';
import { countItems, frequentItemsets, itemsOf } from './itemsets.js';

const shape = z.strictObject({
  itemsCol: columnName.default('items').describe('the column of baskets, each a list of items'),
  timeCol: columnName.describe('the column of times'),
  window: durationOption.describe('the length of each window'),
  minSupport: z
    .number()
    .min(0)
    .max(1)
    .default(0.3)
    .describe("the least share of a window's baskets that hold a frequent itemset"),
});

/** The parameters of `WindowedFPGrowth`. Its `explainParams()` describes each. */
export type WindowedFPGrowthParams = z.input<typeof shape>;

const MOST_ITEMSETS = 2 ** 20;

/**
 * The frequent itemsets of each tumbling window, of a stream or a batch frame. It gives `window_start`, `window_end`, `items`,
 * `freq` and `support`. A stream keeps a window's baskets until it closes.
 */
export class WindowedFPGrowth extends Transformer<z.output<typeof shape>> {
  constructor(params: WindowedFPGrowthParams) {
    super(params, shape);
  }

  override transform(frame: DataFrame, changes?: Partial<z.output<typeof shape>> | ParamMap): DataFrame {
    if (changes) return this.copy(changes).transform(frame);
    const { itemsCol, timeCol, window, minSupport } = this.params;
    const windows = tumble(timeCol, window);
    const plan = step(this.beginOn(frame).plan, async ({ table, fields }, tools) => {
      const { name, type } = asStage(this, () => itemsColumn(new InputSchema(fields), itemsCol));
      const returns = `array<struct<items:array<${typeName(childrenOf(type)[0].type)}>,freq:bigint,support:double>>`;
      const mine = await tools.define(
        jsFunction(
          '',
          'WindowedFPGrowth',
          (baskets: (Item | null)[][]) => itemsetsOf(baskets ?? [], minSupport),
          returns,
        ),
      );
      const items = quoteName(name);
      return `SELECT window_start, window_end, found.items AS items, found.freq AS freq, found.support AS support
        FROM (SELECT window_start, window_end, unnest(${mine}(baskets)) AS found
          FROM (SELECT window_start, window_end, list(${items}) FILTER (${items} IS NOT NULL) AS baskets
            FROM ${windows.from(table)} GROUP BY window_start, window_end))`;
    });
    return new DataFrame(frame.session, plan);
  }
}

function itemsetsOf(lists: readonly (readonly (Item | null)[])[], minSupport: number): object[] {
  const present = lists.map((list) => list.filter((item) => item !== null));
  const all = present.flat();
  const distinct = [...new Map(all.map((item) => [keyOf(item), item])).values()].sort(compareItems);
  const numbers = new Map(distinct.map((item, at) => [keyOf(item), at]));
  const starts = new Int32Array(lists.length + 1);
  present.forEach(({ length }, at) => (starts[at + 1] = starts[at] + length));
  const baskets = { starts, items: Int32Array.from(all, (item) => numbers.get(keyOf(item))!) };

  const minCount = Math.max(1, Math.ceil(minSupport * lists.length));
  const counts = countItems(baskets, distinct.length);
  const frequent = [...distinct.keys()]
    .filter((item) => counts[item] >= minCount)
    .sort((a, b) => counts[b] - counts[a]);
  const sets = frequentItemsets(baskets, frequent, counts, minCount, MOST_ITEMSETS);
  if (!sets)
    throw new FreshetError(`a window has more than ${MOST_ITEMSETS} frequent itemsets; raise minSupport`);
  return sets.counts.map((freq, set) => ({
    items: itemsOf(sets, set)
      .map((place) => distinct[frequent[place]])
      .sort(compareItems),
    freq,
    support: freq / lists.length,
  }));
}
