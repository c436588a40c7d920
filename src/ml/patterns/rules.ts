// Association rules A → c, with one item as the consequent. Over n baskets:
//   confidence = count(A ∪ c) / count(A),   lift = confidence / (count(c) / n),   support = count(A ∪ c) / n.
import { FreshetError } from '../../core/errors.js';
import { type Itemsets, itemsOf } from './itemsets.js';

/** Finds itemsets by their items. Every subset of a frequent set is frequent, so they form a trie. */
class ItemsetIndex {
  /** The children of set s lie in `children` from `firstChild[s + 1]` to `firstChild[s + 2]`. */
  private readonly firstChild: Int32Array;
  private readonly children: Int32Array;

  constructor(private readonly sets: Itemsets) {
    const { parents } = sets;
    this.firstChild = new Int32Array(parents.length + 3);
    for (const parent of parents) this.firstChild[parent + 3]++;
    for (let at = 3; at < this.firstChild.length; at++) this.firstChild[at] += this.firstChild[at - 1];
    this.children = new Int32Array(parents.length);
    parents.forEach((parent, set) => (this.children[this.firstChild[parent + 2]++] = set));
  }

  /** The set that adds `item` to `parent`, or -1. Children were found in the order of their items. */
  child(parent: number, item: number): number {
    let low = this.firstChild[parent + 1];
    let high = this.firstChild[parent + 2];
    while (low < high) {
      const middle = (low + high) >> 1;
      const found = this.sets.items[this.children[middle]];
      if (found === item) return this.children[middle];
      if (found < item) low = middle + 1;
      else high = middle;
    }
    return -1;
  }
}

/** Rules are numbered from 0, and each array has an entry for each. */
export class RuleSet {
  /** The number of an itemset. */
  readonly antecedents: number[] = [];
  /** The number of an item. */
  readonly consequents: number[] = [];
  readonly confidences: number[] = [];
  readonly lifts: number[] = [];
  readonly supports: number[] = [];
  private readonly index: ItemsetIndex;
  /** The rules of one antecedent form a chain, which starts here by itemset, and ends at -1. */
  private readonly lastRule: Int32Array;
  private readonly earlierRule: number[] = [];

  constructor(sets: Itemsets, basketCount: number, minConfidence: number, maxRules: number) {
    const { counts, parents } = sets;
    const index = (this.index = new ItemsetIndex(sets));
    this.lastRule = new Int32Array(counts.length).fill(-1);
    for (let set = 0; set < counts.length; set++) {
      if (parents[set] < 0) continue;
      const items = itemsOf(sets, set);
      for (let place = 0, higher = parents[set]; place < items.length; place++, higher = parents[higher]) {
        let antecedent = higher;
        for (let lower = place - 1; lower >= 0; lower--) antecedent = index.child(antecedent, items[lower]);
        const confidence = counts[set] / counts[antecedent];
        if (confidence < minConfidence) continue;
        if (this.antecedents.length >= maxRules)
          throw new FreshetError(
            `there are more than ${maxRules} rules, too many to hold; raise minConfidence or minSupport`,
          );
        this.earlierRule.push(this.lastRule[antecedent]);
        this.lastRule[antecedent] = this.antecedents.push(antecedent) - 1;
        this.consequents.push(items[place]);
        this.confidences.push(confidence);
        this.lifts.push(confidence / (counts[index.child(-1, items[place])] / basketCount));
        this.supports.push(counts[set] / basketCount);
      }
    }
  }

  /** The consequents of all rules whose antecedent is in the basket, less what is in it already; lowest first. */
  suggest(basket: ReadonlySet<number>): number[] {
    const items = [...basket].sort((a, b) => a - b);
    const suggested = new Set<number>();
    const visit = (parent: number, end: number): void => {
      for (let place = 0; place < end; place++) {
        const set = this.index.child(parent, items[place]);
        if (set < 0) continue;
        for (let rule = this.lastRule[set]; rule >= 0; rule = this.earlierRule[rule]) {
          if (!basket.has(this.consequents[rule])) suggested.add(this.consequents[rule]);
        }
        visit(set, place);
      }
    };
    visit(-1, items.length);
    return [...suggested].sort((a, b) => a - b);
  }
}
