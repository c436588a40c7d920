import { packCount, packText, packTexts, Unpacker } from './packing.js';
import type { PageStore } from './page-store.js';

/** This is part of the stored format. */
export const PAGE_ITEMS = 32;

/**
 * One key's list of encoded items, which changes at its two ends. The newest items are in its head, and the others in full pages,
 * which are read only when one of their items is. Items are numbered from `first` up to `end`. The numbers hold until it is saved.
 */
export class PagedList {
  first = 0;
  end = 0;
  /** Whether it differs from what was saved. */
  isChanged = false;
  /** The number of the first item in the head. A page is known by the number of its first item. */
  private headStart = 0;
  /** The head's items stay packed until one is read. */
  private packed = '';
  private unpacked?: string[];
  private pageStart = NaN;
  private page: string[] = [];
  private isPageChanged = false;

  /** `saved` is at the start of what `save` gave. Without it, the list is empty. */
  constructor(
    private readonly pages: PageStore,
    private readonly key: string,
    saved?: Unpacker,
  ) {
    const length = saved?.count() ?? 0;
    if (length === 0) return;
    this.headStart = saved!.count();
    this.end = this.headStart + saved!.count();
    this.first = this.end - length;
    this.packed = saved!.text();
  }

  get length(): number {
    return this.end - this.first;
  }

  /** Whether it will have pages once it is saved. */
  get needsPages(): boolean {
    return this.first < this.headStart || this.length >= PAGE_ITEMS;
  }

  at(number: number): string {
    return number >= this.headStart
      ? this.head[number - this.headStart]
      : this.turnTo(number)[number - this.pageStart];
  }

  set(number: number, item: string): void {
    this.isChanged = true;
    if (number >= this.headStart) return void (this.head[number - this.headStart] = item);
    this.turnTo(number)[number - this.pageStart] = item;
    this.isPageChanged = true;
  }

  push(item: string): void {
    if (this.unpacked) this.unpacked.push(item);
    else this.packed += packText(item);
    this.end++;
    this.isChanged = true;
  }

  /** Removes the last item. */
  pop(): void {
    if (this.end === this.headStart) {
      this.unpacked = this.turnTo(this.end - 1);
      this.deletePage((this.headStart -= PAGE_ITEMS));
    }
    this.head.pop();
    this.end--;
    this.isChanged = true;
  }

  /** Removes the items before this one, without reading them. */
  dropBefore(number: number): void {
    const last = Math.min(number, this.headStart) - PAGE_ITEMS;
    for (let start = this.startOf(this.first); start <= last; start += PAGE_ITEMS) this.deletePage(start);
    this.isChanged ||= number > this.first;
    this.first = number;
  }

  clear(): void {
    this.dropBefore(this.end);
  }

  /** Writes the pages that have changed or filled up, and gives the head. The list must not be used afterwards. */
  save(): string {
    const { length } = this;
    if (length === 0) return packCount(0);
    this.writePage();
    let from = Math.max(0, this.first - this.headStart);
    let start = this.first < this.headStart ? this.headStart : 0;
    const count = this.end - this.headStart;
    for (; count - from >= PAGE_ITEMS; from += PAGE_ITEMS, start += PAGE_ITEMS)
      this.pages.write(this.key, start, packTexts(this.head, from, from + PAGE_ITEMS));
    const packed = from > 0 || this.unpacked ? packTexts(this.head, from) : this.packed;
    return packCount(length) + packCount(start) + packCount(count - from) + packText(packed);
  }

  private get head(): string[] {
    return (this.unpacked ??= new Unpacker(this.packed).texts());
  }

  private startOf(number: number): number {
    return this.headStart - Math.ceil((this.headStart - number) / PAGE_ITEMS) * PAGE_ITEMS;
  }

  /** Only one page is in memory at a time, since readers go through the items in order. */
  private turnTo(number: number): string[] {
    if (number >= this.pageStart && number < this.pageStart + PAGE_ITEMS) return this.page;
    this.writePage();
    this.pageStart = this.startOf(number);
    return (this.page = new Unpacker(this.pages.read(this.key, this.pageStart)).texts());
  }

  private writePage(): void {
    if (this.isPageChanged) this.pages.write(this.key, this.pageStart, packTexts(this.page));
    this.isPageChanged = false;
  }

  private deletePage(start: number): void {
    this.pages.delete(this.key, start);
    if (start === this.pageStart) [this.pageStart, this.isPageChanged] = [NaN, false];
  }
}
