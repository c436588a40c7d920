import { PagedArray } from '../../../core/paged-array.js';
import { hashOfNumber } from '../../../numeric/murmur3.js';

/** Numbers categories from 0 as they are first learned, up to a limit. */
export class CategoryTable {
  /** Open addressing: in each slot, a category's code and one more than its number. Their count comes last. */
  readonly memory: PagedArray;
  private readonly slots: number;

  constructor(private readonly limit: number) {
    this.slots = 2 ** Math.ceil(Math.log2(1.5 * limit + 1));
    this.memory = new PagedArray(2 * this.slots + 1);
  }

  get count(): number {
    return this.memory.values[2 * this.slots];
  }

  /** Gives -1 for a category that is not known, and for NaN. */
  find(code: number): number {
    return Number.isNaN(code) ? -1 : this.memory.values[this.placeOf(code) + 1] - 1;
  }

  /** Like `find`, and numbers a new category if there is room. */
  add(code: number): number {
    const { memory, count } = this;
    const known = this.find(code);
    if (known >= 0 || count === this.limit || Number.isNaN(code)) return known;
    const place = this.placeOf(code);
    memory.set(place, code);
    memory.set(place + 1, count + 1);
    memory.add(2 * this.slots, 1);
    return count;
  }

  private placeOf(code: number): number {
    const { values } = this.memory;
    const mask = this.slots - 1;
    let slot = hashOfNumber(code) & mask;
    while (values[2 * slot + 1] !== 0 && values[2 * slot] !== code) slot = (slot + 1) & mask;
    return 2 * slot;
  }
}
