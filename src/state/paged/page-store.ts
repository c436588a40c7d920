import { encodeNumber } from '../../core/batch/row-codec.js';
import type { KeyedStore } from '../stores/keyed-store.js';

/** A page's key is its owner's key, and then this many characters: the number of the structure, and that of the page. */
export const PAGE_SUFFIX_LENGTH = 10;

/**
 * The pages of one kind of structure, such as the list of left rows that a join has for each key.
 * A structure keeps a small head in its owner's value, and all the rest here, so that a change touches only a few pages.
 */
export class PageStore {
  private readonly part: string;

  constructor(
    private readonly store: KeyedStore,
    private readonly bucket: number,
    part: number,
  ) {
    this.part = String.fromCharCode(part >> 8, part & 0xff);
  }

  find(key: string, page: number): string | undefined {
    return this.store.getSync(this.bucket, this.keyOf(key, page));
  }

  read(key: string, page: number): string {
    const text = this.find(key, page);
    if (text === undefined) throw new Error(`page ${page} of a key's state is missing`);
    return text;
  }

  write(key: string, page: number, text: string): void {
    this.store.put(this.bucket, this.keyOf(key, page), text);
  }

  delete(key: string, page: number): void {
    this.store.delete(this.bucket, this.keyOf(key, page));
  }

  private keyOf(key: string, page: number): string {
    return key + this.part + encodeNumber(page);
  }
}
