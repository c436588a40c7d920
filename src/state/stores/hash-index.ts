const LEAST_SLOTS = 1024;

/** Numbers by a 32-bit hash, which several may share. It probes linearly, and takes 8 bytes a slot. */
export class HashIndex {
  size = 0;
  /** For each slot a hash, and then one more than its number, or 0 if the slot is free. */
  private slots = new Int32Array(2 * LEAST_SLOTS);

  add(hash: number, value: number): void {
    if (8 * ++this.size > 3 * this.slots.length) this.resize(2 * this.slots.length);
    insert(this.slots, hash, value + 1);
  }

  /** The entry must be there. Those behind it move up, so that no search ends early. */
  remove(hash: number, value: number): void {
    const { slots } = this;
    const mask = slots.length - 1;
    let free = (hash << 1) & mask;
    while (slots[free + 1] !== value + 1) free = (free + 2) & mask;
    for (let at = (free + 2) & mask; slots[at + 1] !== 0; at = (at + 2) & mask) {
      if (((at - (slots[at] << 1)) & mask) < ((at - free) & mask)) continue;
      slots[free] = slots[at];
      slots[free + 1] = slots[at + 1];
      free = at;
    }
    slots[free + 1] = 0;
    if (32 * --this.size < slots.length && slots.length > 2 * LEAST_SLOTS) this.resize(slots.length / 2);
  }

  /** The numbers that have any of these hashes. */
  findAll(hashes: Int32Array): number[] {
    const { slots } = this;
    const mask = slots.length - 1;
    const found: number[] = [];
    for (let n = 0; n < hashes.length; n++)
      for (let at = (hashes[n] << 1) & mask; slots[at + 1] !== 0; at = (at + 2) & mask)
        if (slots[at] === hashes[n]) found.push(slots[at + 1] - 1);
    return found;
  }

  private resize(length: number): void {
    const old = this.slots;
    this.slots = new Int32Array(length);
    for (let at = 0; at < old.length; at += 2)
      if (old[at + 1] !== 0) insert(this.slots, old[at], old[at + 1]);
  }
}

function insert(slots: Int32Array, hash: number, entry: number): void {
  const mask = slots.length - 1;
  let at = (hash << 1) & mask;
  while (slots[at + 1] !== 0) at = (at + 2) & mask;
  slots[at] = hash;
  slots[at + 1] = entry;
}
