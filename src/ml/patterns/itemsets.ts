// Frequent itemsets by pattern growth. Items are numbered from the most frequent. The sets whose highest item is i
// are found in i's conditional base: the parts before i of the baskets that hold it, less the items that are rare there.
// Equal baskets of a base are merged and counted, which is what keeps an FP-tree small, here on flat arrays.
import { avalanche } from '../../numeric/murmur3.js';

/** Basket b holds the items from `starts[b]` to `starts[b + 1]`. */
export interface Baskets {
  readonly starts: Int32Array;
  readonly items: Int32Array;
}

/** Set s is the set `parents[s]`, or none if that is -1, with one more item, which is lower than all of the parent's. */
export interface Itemsets {
  readonly parents: number[];
  readonly items: number[];
  readonly counts: number[];
}

/** Baskets whose items rise, each standing for `copies[b]` equal ones. */
interface Base extends Baskets {
  readonly copies: Int32Array;
  /** By the number that an item has here: its number in the whole, and how many baskets hold it. */
  readonly names: Int32Array;
  readonly counts: Int32Array;
}

/** How many baskets hold each item. An item that is twice in a basket counts once. */
export function countItems({ starts, items }: Baskets, itemCount: number): Int32Array {
  const counts = new Int32Array(itemCount);
  const lastBasket = new Int32Array(itemCount).fill(-1);
  for (let basket = 0; basket < starts.length - 1; basket++) {
    for (let at = starts[basket]; at < starts[basket + 1]; at++) {
      if (lastBasket[items[at]] !== basket) counts[items[at]]++;
      lastBasket[items[at]] = basket;
    }
  }
  return counts;
}

/**
 * Every set that at least `minCount` baskets hold, or nothing if there are more than `maxSets`. `frequent` lists the items
 * that are frequent alone, most frequent first; in the result, an item's number is its place in that list.
 */
export function frequentItemsets(
  baskets: Baskets,
  frequent: readonly number[],
  counts: Int32Array,
  minCount: number,
  maxSets: number,
): Itemsets | undefined {
  const found: Itemsets = { parents: [], items: [], counts: [] };
  const grow = (base: Base, parent: number): boolean => {
    const holders = holdersByItem(base);
    const tally = new Int32Array(base.names.length);
    for (let item = 0; item < base.names.length; item++) {
      found.parents.push(parent);
      found.items.push(base.names[item]);
      const set = found.counts.push(base.counts[item]) - 1;
      if (set >= maxSets) return false;
      const conditional = conditionalBase(base, holders, item, minCount, tally);
      if (conditional && !grow(conditional, set)) return false;
    }
    return true;
  };
  return grow(wholeBase(baskets, frequent, counts), -1) ? found : undefined;
}

function wholeBase({ starts, items }: Baskets, frequent: readonly number[], counts: Int32Array): Base {
  const numbers = new Int32Array(counts.length).fill(-1);
  frequent.forEach((item, number) => (numbers[item] = number));
  const builder = new BaseBuilder(starts.length - 1, items.length);
  const kept = new Int32Array(frequent.length);
  const lastBasket = new Int32Array(frequent.length).fill(-1);
  for (let basket = 0; basket < starts.length - 1; basket++) {
    let length = 0;
    for (let at = starts[basket]; at < starts[basket + 1]; at++) {
      const number = numbers[items[at]];
      if (number < 0 || lastBasket[number] === basket) continue;
      lastBasket[number] = basket;
      kept[length++] = number;
    }
    for (const number of kept.subarray(0, length).sort()) builder.add(number);
    builder.endBasket(1);
  }
  return builder.finish(
    Int32Array.from(frequent.keys()),
    Int32Array.from(frequent, (item) => counts[item]),
  );
}

/** Where each item occurs: for item i, the entries from `starts[i]` to `starts[i + 1]`. */
interface Holders {
  readonly starts: Int32Array;
  readonly baskets: Int32Array;
}

function holdersByItem(base: Base): Holders {
  const starts = new Int32Array(base.names.length + 2);
  for (let at = 0; at < base.items.length; at++) starts[base.items[at] + 2]++;
  for (let item = 2; item < starts.length; item++) starts[item] += starts[item - 1];
  const baskets = new Int32Array(base.items.length);
  for (let basket = 0; basket < base.copies.length; basket++) {
    for (let at = base.starts[basket]; at < base.starts[basket + 1]; at++) {
      baskets[starts[base.items[at] + 1]++] = basket;
    }
  }
  return { starts, baskets };
}

/** Nothing, if no other item is frequent beside `item`. `tally` is room to work in, and is all zeros before and after. */
function conditionalBase(
  { starts, items, copies, names }: Base,
  holders: Holders,
  item: number,
  minCount: number,
  tally: Int32Array,
): Base | undefined {
  const first = holders.starts[item];
  const last = holders.starts[item + 1];
  const met: number[] = [];
  let size = 0;
  for (let holder = first; holder < last; holder++) {
    const basket = holders.baskets[holder];
    for (let at = starts[basket]; items[at] !== item; at++, size++) {
      if (tally[items[at]] === 0) met.push(items[at]);
      tally[items[at]] += copies[basket];
    }
  }
  const kept = met.filter((other) => tally[other] >= minCount).sort((a, b) => a - b);
  const counts = kept.map((other) => tally[other]);
  for (const other of met) tally[other] = 0;
  if (kept.length === 0) return undefined;

  // Now the tally holds each kept item's new number, plus one.
  kept.forEach((other, number) => (tally[other] = number + 1));
  const builder = new BaseBuilder(last - first, size);
  for (let holder = first; holder < last; holder++) {
    const basket = holders.baskets[holder];
    for (let at = starts[basket]; items[at] !== item; at++) {
      if (tally[items[at]] > 0) builder.add(tally[items[at]] - 1);
    }
    builder.endBasket(copies[basket]);
  }
  for (const other of kept) tally[other] = 0;
  return builder.finish(new Int32Array(kept.map((other) => names[other])), new Int32Array(counts));
}

/** Collects baskets, and merges the equal ones through a hash table. */
class BaseBuilder {
  private readonly starts: Int32Array;
  private readonly items: Int32Array;
  private readonly copies: Int32Array;
  /** Open addressing: a basket's number plus one, or 0. */
  private readonly table: Int32Array;
  private length = 0;
  private end = 0;
  private hash = 0;

  constructor(mostBaskets: number, mostItems: number) {
    this.starts = new Int32Array(mostBaskets + 1);
    this.items = new Int32Array(mostItems);
    this.copies = new Int32Array(mostBaskets);
    this.table = new Int32Array(2 << (32 - Math.clz32(mostBaskets)));
  }

  add(item: number): void {
    this.items[this.end++] = item;
    this.hash = Math.imul(this.hash + item + 1, 0x9e3779b1);
  }

  endBasket(copies: number): void {
    const { starts, table } = this;
    const start = starts[this.length];
    const mask = table.length - 1;
    let slot = avalanche(this.hash) & mask;
    this.hash = 0;
    // A basket of one item has no pair to count.
    if (this.end - start < 2) {
      this.end = start;
      return;
    }
    while (table[slot] > 0 && !this.equalsOpenBasket(table[slot] - 1)) slot = (slot + 1) & mask;
    if (table[slot] > 0) this.end = start;
    else starts[(table[slot] = ++this.length)] = this.end;
    this.copies[table[slot] - 1] += copies;
  }

  finish(names: Int32Array, counts: Int32Array): Base {
    const { starts, items, copies, length, end } = this;
    return { starts, items: items.subarray(0, end), copies: copies.subarray(0, length), names, counts };
  }

  private equalsOpenBasket(basket: number): boolean {
    const { starts, items } = this;
    const shift = starts[this.length] - starts[basket];
    if (starts[basket + 1] + shift !== this.end) return false;
    for (let at = starts[basket]; at < starts[basket + 1]; at++)
      if (items[at] !== items[at + shift]) return false;
    return true;
  }
}

/** The items of a set, lowest first. */
export function itemsOf({ parents, items }: Itemsets, set: number): number[] {
  const own: number[] = [];
  for (let at = set; at >= 0; at = parents[at]) own.push(items[at]);
  return own;
}
