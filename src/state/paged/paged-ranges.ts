// Rows that are far from the front are seldom read, so they are only sorted into ranges. In a B+ tree each would rewrite a leaf.
import { packCount, Unpacker } from './packing.js';
import { PagedList } from './paged-list.js';
import { PagedMultiset } from './paged-multiset.js';
import type { PageStore } from './page-store.js';

/** A range is split when it has this many changes. */
const MOST_CHANGES = 4096;
/** A range that is read is cut into pieces that double from this size, so that the next change near the front sorts little. */
const FRONT_VALUES = 16;
/** An entry of the index is the lowest value of a range, and then the range's number in this many characters. */
const NUMBER_LENGTH = 4;
const AFTER_NUMBERS = '\xff'.repeat(NUMBER_LENGTH + 1);

export type Counted = [value: string, count: number];

/** Where the index, the heads of the ranges and their changes are stored. */
export type RangePages = Readonly<Record<'index' | 'heads' | 'changes', PageStore>>;

interface Range {
  /** Its entry in the index. The first range has none. */
  readonly entry: string | undefined;
  readonly changes: PagedList;
  /** The sum of its changes. */
  count: number;
  /** Whether its changes are its values, each once and in order. */
  isSorted: boolean;
}

/**
 * One key's encoded values, with repeats, to be read from the least on. No value may be the start of another. Each range of values
 * is a log of changes, which is sorted when it is read, is full, or mostly cancels out. Its head holds the first range.
 */
export class PagedRanges {
  private nextNumber: number;
  private readonly first: Range;
  private readonly index: PagedMultiset;

  /** `saved` is what `save` gave. */
  constructor(
    private readonly pages: RangePages,
    private readonly key: string,
    saved: string | undefined,
  ) {
    const from = saved === undefined ? undefined : new Unpacker(saved);
    this.nextNumber = from?.count() ?? 1;
    this.first = this.rangeOf(undefined, from);
    this.index = new PagedMultiset(pages.index, key, from?.isDone ? undefined : from);
  }

  /** A negative count removes copies. It reorders `changes`. */
  add(changes: Counted[]): void {
    const { index } = this;
    if (index.size > 0) changes.sort(byValue);
    for (let at = 0; at < changes.length;) {
      const rank = index.size > 0 ? index.countBelow(changes[at][0] + AFTER_NUMBERS) : 0;
      const range = this.rangeAt(rank);
      const end = rank < index.size ? index.at(rank).slice(0, -NUMBER_LENGTH) : undefined;
      for (; at < changes.length && (end === undefined || changes[at][0] < end); at++)
        push(range, changes[at]);
      range.isSorted = false;
      const { length } = range.changes;
      if (length >= MOST_CHANGES || length > 2 * range.count)
        this.sort(range, rank === 0 ? FRONT_VALUES : MOST_CHANGES / 4);
      this.write(range);
    }
  }

  /** Its values in order, each with its count. Nothing may be added meanwhile. */
  *entries(): Generator<Counted> {
    for (let rank = 0; rank <= this.index.size; rank++) {
      let range = this.rangeAt(rank);
      if (!range.isSorted) {
        this.sort(range, FRONT_VALUES);
        this.write(range);
        if (range.count === 0 && rank > 0) rank--;
        if (range.count === 0) continue;
        range = this.rangeAt(rank);
      }
      for (let at = range.changes.first; at < range.changes.end; at++) yield unpacked(range.changes.at(at));
    }
  }

  /** Gives the head, or nothing if there are no values. It must not be used afterwards. */
  save(): string | undefined {
    const { first, index } = this;
    if (first.changes.length === 0 && index.size === 0) return undefined;
    return packCount(this.nextNumber) + headOf(first) + (index.size > 0 ? index.save() : '');
  }

  private rangeAt(rank: number): Range {
    if (rank === 0) return this.first;
    const entry = this.index.at(rank - 1);
    return this.rangeOf(entry, new Unpacker(this.pages.heads.read(this.keyOf(entry), 0)));
  }

  private rangeOf(entry: string | undefined, saved?: Unpacker): Range {
    const [count, isSorted] = [saved?.count() ?? 0, saved?.count() !== 0];
    return { entry, count, isSorted, changes: new PagedList(this.pages.changes, this.keyOf(entry), saved) };
  }

  private keyOf(entry: string | undefined): string {
    return this.key + (entry?.slice(-NUMBER_LENGTH) ?? numberText(0));
  }

  /** The range keeps its first values, about `size` of them, and the rest go to new ranges. */
  private sort(range: Range, size: number): void {
    const { changes } = range;
    const counts = new Map<string, number>();
    for (let at = changes.first; at < changes.end; at++) {
      const [value, count] = unpacked(changes.at(at));
      counts.set(value, Math.max(0, (counts.get(value) ?? 0) + count));
    }
    const values = [...counts].filter(([, count]) => count > 0).sort(byValue);
    changes.clear();
    [range.count, range.isSorted] = [0, true];
    for (let from = 0, length = size; from < values.length; length = Math.min(2 * length, MOST_CHANGES / 4)) {
      const to = values.length - from < 2 * length ? values.length : from + length;
      const piece = from === 0 ? range : this.rangeOf(values[from][0] + numberText(this.nextNumber++));
      for (; from < to; from++) push(piece, values[from]);
      if (piece === range) continue;
      this.index.add(piece.entry!, 1);
      this.write(piece);
    }
  }

  /** Any range but the first must not be used afterwards. */
  private write(range: Range): void {
    if (range.entry === undefined) return;
    const key = this.keyOf(range.entry);
    if (range.changes.length > 0) return this.pages.heads.write(key, 0, headOf(range));
    this.pages.heads.delete(key, 0);
    this.index.add(range.entry, -1);
  }
}

function push(range: Range, [value, count]: Counted): void {
  range.changes.push(packCount(count < 0 ? 1 - 2 * count : 2 * count) + value);
  range.count += count;
}

function unpacked(change: string): Counted {
  const from = new Unpacker(change);
  const code = from.count();
  return [change.slice(from.at), code % 2 === 1 ? (1 - code) / 2 : code / 2];
}

function headOf({ count, isSorted, changes }: Range): string {
  return packCount(count) + packCount(Number(isSorted)) + changes.save();
}

function numberText(number: number): string {
  return String.fromCharCode(number >>> 24, (number >> 16) & 0xff, (number >> 8) & 0xff, number & 0xff);
}

function byValue([a]: Counted, [b]: Counted): number {
  return a < b ? -1 : Number(a > b);
}
