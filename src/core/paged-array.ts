const PAGE_BITS = 7;
/** What is known of a page that is not all zeros. */
const STORED = 1;
const CHANGED = 2;

export type ArrayPage = [page: number, bytes: Uint8Array];

/** The memory of an array that several threads use in turn. */
export interface SharedPages {
  readonly values: Float64Array;
  readonly pages: Uint8Array;
}

/** Numbers that are stored in pages, so that a commit writes only the pages that changed. Call `touch` with each write. */
export class PagedArray {
  /** It is replaced when the array grows, or is first shared. */
  values: Float64Array;
  private pages: Uint8Array;

  constructor(length: number) {
    this.pages = new Uint8Array(Math.ceil(length / 2 ** PAGE_BITS));
    this.values = new Float64Array(this.pages.length << PAGE_BITS);
  }

  /** The same array on another thread. It must not grow there. */
  static over(memory: SharedPages): PagedArray {
    return Object.assign(new PagedArray(0), memory);
  }

  /** `length`, rounded up to whole pages. */
  static wholePages(length: number): number {
    return Math.ceil(length / 2 ** PAGE_BITS) << PAGE_BITS;
  }

  /** Some whole pages of it, as an array whose writes are this one's. It is of no more use once this one has grown. */
  view(from: number, length: number): PagedArray {
    const pages = this.pages.subarray(from >> PAGE_BITS, (from + length) >> PAGE_BITS);
    return PagedArray.over({ values: this.values.subarray(from, from + length), pages });
  }

  /** Moves to memory that other threads can use, if it is not there yet. */
  share(): SharedPages {
    if (!(this.values.buffer instanceof SharedArrayBuffer)) {
      const values = new Float64Array(new SharedArrayBuffer(this.values.byteLength));
      // Pages that were never written take no physical memory.
      for (const page of [...this.pagesThatAre(STORED), ...this.pagesThatAre(CHANGED)])
        values.set(this.values.subarray(page << PAGE_BITS, (page + 1) << PAGE_BITS), page << PAGE_BITS);
      const pages = new Uint8Array(new SharedArrayBuffer(this.pages.length));
      pages.set(this.pages);
      [this.values, this.pages] = [values, pages];
    }
    return { values: this.values, pages: this.pages };
  }

  touch(index: number): void {
    this.pages[index >> PAGE_BITS] = CHANGED;
  }

  touchRange(from: number, to: number): void {
    for (let page = from >> PAGE_BITS; page <= (to - 1) >> PAGE_BITS; page++) this.pages[page] = CHANGED;
  }

  set(index: number, value: number): void {
    this.values[index] = value;
    this.pages[index >> PAGE_BITS] = CHANGED;
  }

  add(index: number, amount: number): void {
    this.values[index] += amount;
    this.pages[index >> PAGE_BITS] = CHANGED;
  }

  zero(from = 0, to = this.values.length): void {
    this.values.fill(0, from, to);
    this.touchRange(from, to);
  }

  /** Grows, with zeros, until it has this many numbers. */
  reserve(length: number): void {
    if (length <= this.values.length) return;
    const larger = new PagedArray(Math.max(length, 2 * this.values.length));
    larger.values.set(this.values);
    larger.pages.set(this.pages);
    Object.assign(this, larger);
  }

  /** Copies of the pages that changed since the last call, by page number. */
  takeChanges(): ArrayPage[] {
    const changed = this.copyPages('changed');
    for (const [page] of changed) this.pages[page] = STORED;
    return changed;
  }

  /** Copies of the pages that `takeChanges` would give now, or of all that were ever written. */
  copyPages(which: 'changed' | 'all'): ArrayPage[] {
    return [...(which === 'all' ? this.pagesThatAre(STORED) : []), ...this.pagesThatAre(CHANGED)].map(
      (page) => [page, new Uint8Array(this.values.slice(page << PAGE_BITS, (page + 1) << PAGE_BITS).buffer)],
    );
  }

  restore(page: number, bytes: Uint8Array): void {
    this.reserve((page + 1) << PAGE_BITS);
    new Uint8Array(this.values.buffer).set(bytes, (page << PAGE_BITS) * Float64Array.BYTES_PER_ELEMENT);
    this.pages[page] = STORED;
  }

  /** The numbers that are not zero, each after its index. */
  entries(): Float64Array {
    const { values } = this;
    const found: number[] = [];
    for (const page of [...this.pagesThatAre(STORED), ...this.pagesThatAre(CHANGED)].sort((a, b) => a - b))
      for (let at = page << PAGE_BITS; at < (page + 1) << PAGE_BITS; at++)
        if (values[at] !== 0) found.push(at, values[at]);
    return Float64Array.from(found);
  }

  /** Becomes what `entries` gave. Not for an array whose pages have been stored, since it forgets those. */
  assign(entries: ArrayLike<number>): void {
    for (const page of this.pagesThatAre(CHANGED))
      this.values.fill(0, page << PAGE_BITS, (page + 1) << PAGE_BITS);
    this.pages.fill(0);
    if (entries.length > 0) this.reserve(entries[entries.length - 2] + 1);
    for (let at = 0; at < entries.length; at += 2) this.set(entries[at], entries[at + 1]);
  }

  private pagesThatAre(state: number): number[] {
    const found: number[] = [];
    for (let page = this.pages.indexOf(state); page >= 0; page = this.pages.indexOf(state, page + 1))
      found.push(page);
    return found;
  }
}

export type PagedArrays = Readonly<Record<string, PagedArray>>;

/** The contents of some arrays, by name. */
export type Snapshot = Readonly<Record<string, Float64Array>>;

export function snapshotOf(arrays: PagedArrays): Snapshot {
  return Object.fromEntries(Object.entries(arrays).map(([name, array]) => [name, array.entries()]));
}

export function assignSnapshot(arrays: PagedArrays, snapshot: Snapshot): void {
  for (const [name, array] of Object.entries(arrays)) array.assign(snapshot[name] ?? []);
}

export function withPrefix(prefix: string, arrays: PagedArrays): PagedArrays {
  return Object.fromEntries(Object.entries(arrays).map(([name, array]) => [`${prefix}.${name}`, array]));
}
