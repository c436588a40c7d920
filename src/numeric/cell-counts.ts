import { hashOfNumber } from './murmur3.js';

/** A slot holds a cell's group, its value and its count, which is 0 while the slot is free. */
const SLOT = 3;

/** How often each pair of numbers was met: a hash table in one typed array, several times as fast as a Map. */
export class CellCounts {
  size = 0;
  private slots = new Float64Array(SLOT * 1024);
  private mask = 1023;

  /** `group` is a whole number. */
  add(group: number, value: number, times = 1): void {
    const { slots, mask } = this;
    for (let slot = hashOfNumber(value, group | 0) & mask; ; slot = (slot + 1) & mask) {
      const at = SLOT * slot;
      if (slots[at + 2] !== 0 && (slots[at] !== group || slots[at + 1] !== value)) continue;
      if ((slots[at + 2] += times) > times) return;
      slots[at] = group;
      slots[at + 1] = value;
      if (2 * ++this.size > mask) this.grow();
      return;
    }
  }

  forEach(visit: (group: number, value: number, count: number) => void, slots = this.slots): void {
    for (let at = 0; at < slots.length; at += SLOT)
      if (slots[at + 2] > 0) visit(slots[at], slots[at + 1], slots[at + 2]);
  }

  private grow(): void {
    const old = this.slots;
    [this.slots, this.mask, this.size] = [new Float64Array(2 * old.length), 2 * this.mask + 1, 0];
    this.forEach((group, value, count) => this.add(group, value, count), old);
  }
}
