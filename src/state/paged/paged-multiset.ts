// A B+ tree whose branches count the values below them. A node is split when it is full, and freed only when it is empty.
import { packCount, packText, Unpacker } from './packing.js';
import type { PageStore } from './page-store.js';

const LEAF_BYTES = 512;
const BRANCH_CHILDREN = 32;

/** A node, as its parent knows it. */
interface Node {
  readonly page: number;
  /** No value in it is below this one, unless it is its parent's first child. */
  readonly lowest: string;
  count: number;
  /** Once it has been read: a leaf's values in order, each packed with its count, or a branch's children. */
  content?: string | Node[];
  isChanged: boolean;
}

/** One key's encoded values, in order and with repeats. No value may be the start of another. Its head holds the root. */
export class PagedMultiset {
  /** The number of different values. */
  distinct = 0;
  /** The levels of branches above the leaves. */
  private height = 0;
  private nextPage = 1;
  /** By how much the last addition changed its leaf's count. */
  private change = 0;
  private root: Node = { page: 0, lowest: '', count: 0, content: '', isChanged: false };

  /** `saved` is at the start of what `save` gave. Without it, the set is empty. */
  constructor(
    private readonly pages: PageStore,
    private readonly key: string,
    saved?: Unpacker,
  ) {
    if (!saved) return;
    this.distinct = saved.count();
    this.height = saved.count();
    this.nextPage = saved.count();
    this.root.count = saved.count();
    this.root.content = unpacked(saved.text(), this.height);
  }

  get size(): number {
    return this.root.count;
  }

  /** Adds a value `times` times. A negative number removes up to that many copies. */
  add(value: string, times: number): void {
    const { root } = this;
    const sibling = this.addTo(root, this.height, value, times);
    if (sibling) {
      const children = [this.newNode('', root.count, root.content!), sibling];
      Object.assign(root, { count: root.count + sibling.count, content: children });
      this.height++;
    } else if (root.count === 0) {
      [root.content, this.height] = ['', 0];
    }
  }

  /** The value that has `rank` others before it. */
  at(rank: number): string {
    let node = this.root;
    let left = rank;
    for (let level = this.height; level > 0; level--) {
      const children = this.contentOf(node, level) as Node[];
      let at = 0;
      while (left >= children[at].count) left -= children[at++].count;
      node = children[at];
    }
    const leaf = this.contentOf(node, 0) as string;
    for (const entries = new Unpacker(leaf); !entries.isDone;) {
      const length = entries.count();
      const end = (entries.at += length);
      if ((left -= entries.count()) < 0) return leaf.slice(end - length, end);
    }
    throw new Error(`there is no value of rank ${rank}`);
  }

  /** The number of values that are less than this one. */
  countBelow(value: string): number {
    let content = this.root.content!;
    let below = 0;
    for (let level = this.height - 1; level >= 0; level--) {
      const children = content as Node[];
      const child = childFor(children, value);
      for (let at = 0; at < child; at++) below += children[at].count;
      content = this.contentOf(children[child], level);
    }
    for (const entries = new Unpacker(content as string); !entries.isDone && entries.text() < value;)
      below += entries.count();
    return below;
  }

  has(value: string): boolean {
    let content = this.root.content!;
    for (let level = this.height - 1; level >= 0; level--)
      content = this.contentOf((content as Node[])[childFor(content as Node[], value)], level);
    for (const entries = new Unpacker(content as string); !entries.isDone; entries.count())
      if (entries.text() === value) return true;
    return false;
  }

  /** Its values in order, each with its count. The pages that this reads are not kept in memory. */
  *entries(node = this.root, level = this.height): Generator<[value: string, count: number]> {
    const content = node.content ?? unpacked(this.pages.read(this.key, node.page), level);
    if (typeof content !== 'string') for (const child of content) yield* this.entries(child, level - 1);
    else
      for (const entries = new Unpacker(content); !entries.isDone;) yield [entries.text(), entries.count()];
  }

  /** Deletes its pages. The set must not be used afterwards. */
  clear(node = this.root, level = this.height): void {
    if (level === 0) return;
    for (const child of this.contentOf(node, level) as Node[]) {
      this.clear(child, level - 1);
      this.pages.delete(this.key, child.page);
    }
  }

  /** Writes the pages that have changed, and gives the head. */
  save(): string {
    const counts = [this.distinct, this.height, this.nextPage, this.root.count];
    return counts.map(packCount).join('') + packText(this.packed(this.root));
  }

  private packed({ content }: Node): string {
    if (typeof content === 'string') return content;
    let packed = '';
    for (const child of content!) {
      if (child.isChanged) this.pages.write(this.key, child.page, this.packed(child));
      packed += packCount(child.page) + packText(child.lowest) + packCount(child.count);
    }
    return packed;
  }

  private contentOf(node: Node, level: number): string | Node[] {
    return (node.content ??= unpacked(this.pages.read(this.key, node.page), level));
  }

  private newNode(lowest: string, count: number, content: string | Node[]): Node {
    return { page: this.nextPage++, lowest, count, content, isChanged: true };
  }

  /** If the node had to be split, it gives the upper half. */
  private addTo(node: Node, level: number, value: string, times: number): Node | undefined {
    const content = this.contentOf(node, level);
    node.isChanged = true;
    if (typeof content === 'string') {
      node.content = this.leafWith(content, value, times);
      node.count += this.change;
      return node.content.length > LEAF_BYTES ? this.splitLeaf(node, node.content) : undefined;
    }
    const at = childFor(content, value);
    const sibling = this.addTo(content[at], level - 1, value, times);
    node.count += this.change;
    if (sibling) content.splice(at + 1, 0, sibling);
    else if (content[at].count === 0) this.pages.delete(this.key, content.splice(at, 1)[0].page);
    if (content.length <= BRANCH_CHILDREN) return undefined;

    const upper = content.splice(BRANCH_CHILDREN / 2);
    const count = upper.reduce((total, child) => total + child.count, 0);
    node.count -= count;
    return this.newNode(upper[0].lowest, count, upper);
  }

  /** A leaf is searched and changed as it is stored, since most that a batch reads get only one change. */
  private leafWith(leaf: string, value: string, times: number): string {
    const entries = new Unpacker(leaf);
    let start = 0;
    let end = 0;
    let count = 0;
    for (; start < leaf.length; start = end = entries.at) {
      const length = entries.count();
      const from = entries.at;
      let same = 0;
      while (same < length && leaf.charCodeAt(from + same) === value.charCodeAt(same)) same++;
      if (same < length && leaf.charCodeAt(from + same) > value.charCodeAt(same)) break;
      entries.at += length;
      const own = entries.count();
      if (same < length) continue;
      count = own;
      end = entries.at;
      break;
    }
    this.change = Math.max(times, -count);
    this.distinct += Number(count + times > 0) - Number(count > 0);
    const entry = count + times > 0 ? packText(value) + packCount(count + times) : '';
    return leaf.slice(0, start) + entry + leaf.slice(end);
  }

  private splitLeaf(node: Node, leaf: string): Node | undefined {
    const entries = new Unpacker(leaf);
    let [middle, count] = [0, 0];
    while (middle < leaf.length / 2) {
      entries.text();
      const own = entries.count();
      if (entries.isDone) break;
      [middle, count] = [entries.at, count + own];
    }
    if (middle === 0) return undefined;
    const upper = this.newNode(new Unpacker(leaf, middle).text(), node.count - count, leaf.slice(middle));
    Object.assign(node, { count, content: leaf.slice(0, middle) });
    return upper;
  }
}

function unpacked(page: string, level: number): string | Node[] {
  if (level === 0) return page;
  const children: Node[] = [];
  for (const from = new Unpacker(page); !from.isDone;)
    children.push({
      page: from.count(),
      lowest: from.text(),
      count: from.count(),
      content: undefined,
      isChanged: false,
    });
  return children;
}

function childFor(children: readonly Node[], value: string): number {
  let low = 0;
  for (let high = children.length - 1; low < high;) {
    const middle = (low + high + 1) >> 1;
    if (children[middle].lowest <= value) low = middle;
    else high = middle - 1;
  }
  return low;
}
