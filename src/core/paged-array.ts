const PAGE_BITS = 7;

/** Numbers that are stored in pages, so that a commit writes only the pages that changed. Call `touch` with each write. */
export class PagedArray {
  static readonly PAGE_LENGTH = 2 ** PAGE_BITS;
  readonly values: Float64Array;
  private readonly changed: Uint8Array;

  constructor(length: number) {
    this.values = new Float64Array(length);
    this.changed = new Uint8Array(Math.ceil(length / PagedArray.PAGE_LENGTH));
  }

  touch(index: number): void {
    this.changed[index >> PAGE_BITS] = 1;
  }

  add(index: number, amount: number): void {
    this.values[index] += amount;
    this.changed[index >> PAGE_BITS] = 1;
  }

  /** Copies of the pages that changed since the last call, by page number. */
  takeChanges(): [number, Uint8Array][] {
    const pages: [number, Uint8Array][] = [];
    for (let page = this.changed.indexOf(1); page >= 0; page = this.changed.indexOf(1, page + 1)) {
      pages.push([
        page,
        new Uint8Array(this.values.slice(page << PAGE_BITS, (page + 1) << PAGE_BITS).buffer),
      ]);
    }
    this.changed.fill(0);
    return pages;
  }

  restore(page: number, bytes: Uint8Array): void {
    new Uint8Array(this.values.buffer).set(bytes, (page << PAGE_BITS) * Float64Array.BYTES_PER_ELEMENT);
  }
}
