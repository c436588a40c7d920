import type { Data } from 'apache-arrow';
import { hashRun, isSameRun } from './byte-runs.js';
import { Output, rowWriter } from './row-codec.js';
import type { Spans } from './spans.js';

/** Numbers the distinct keys of a batch from 0, so that operators can work on typed arrays and not on a string for each row. */
export class KeyIndex {
  size = 0;
  /** The encoded keys, end to end. */
  private readonly arena = new Output();
  private offsets = new Int32Array(2);
  /** Open addressing: one more than a key's number, or 0 for a free slot. */
  private slots = new Int32Array(2);

  /** It grows as keys are added, which is slower than having room for the `expected` number from the start. */
  constructor(expected = 0) {
    this.reserve(expected);
  }

  /** The number of each row's key. The columns must have the same types at every call. */
  add(columns: readonly Data[], length: number): Int32Array {
    const write = rowWriter(columns);
    const ids = new Int32Array(length);
    // With no columns, all rows have the one empty key.
    const distinct = columns.length === 0 ? Math.min(1, length) : length;
    this.reserve(distinct);
    for (let row = 0; row < distinct; row++) {
      write(this.arena, row);
      ids[row] = this.keepLast();
    }
    return ids;
  }

  /** The number of one encoded key, which is added if it is new. */
  addKey(key: string): number {
    this.reserve(1);
    this.arena.text(key);
    return this.keepLast();
  }

  /** The number of the encoded key that lies between `from` and `to`, or -1. */
  find(source: DataView, from: number, to: number): number {
    this.arena.copyRun(source, from, to);
    const slot = this.slotOf(this.offsets[this.size], this.arena.at);
    this.arena.at = this.offsets[this.size];
    return this.slots[slot] - 1;
  }

  keyOf(id: number): string {
    return this.arena.bytes.toString('latin1', this.offsets[id], this.offsets[id + 1]);
  }

  /** The encoded keys, end to end, and where each starts. It is good until the next is added. */
  get encoded(): { bytes: Uint8Array; offsets: Int32Array } {
    return { bytes: this.arena.bytes, offsets: this.offsets };
  }

  get spans(): Spans {
    const { size, offsets } = this;
    return {
      bytes: this.arena.bytes,
      starts: offsets.subarray(0, size),
      ends: offsets.subarray(1, size + 1),
    };
  }

  /** Orders two keys as their values are ordered. No encoded key is the start of another. */
  compare(a: number, b: number): number {
    if (a === b) return 0;
    const { view } = this.arena;
    let x = this.offsets[a];
    let y = this.offsets[b];
    const last = x + Math.min(this.offsets[a + 1] - x, this.offsets[b + 1] - y) - 4;
    for (; x <= last && view.getInt32(x, true) === view.getInt32(y, true); x += 4) y += 4;
    for (; view.getUint8(x) === view.getUint8(y); x++) y++;
    return view.getUint8(x) - view.getUint8(y);
  }

  /** Forgets its keys. It keeps its memory, unless that is far more than the `expected` number need. */
  clear(expected: number): KeyIndex {
    if (expected + 2 > this.offsets.length) return new KeyIndex(expected + (expected >> 3));
    if (4 * expected < this.offsets.length) return new KeyIndex(expected);
    this.slots.fill(0);
    this.size = this.arena.at = 0;
    return this;
  }

  private reserve(more: number): void {
    const { size, offsets, arena } = this;
    if (size + more + 2 <= offsets.length) return;
    const capacity = Math.max(size + more, 2 * size);
    this.offsets = new Int32Array(capacity + 2);
    this.offsets.set(offsets.subarray(0, size + 1));
    this.slots = new Int32Array(2 ** Math.ceil(Math.log2(1.5 * capacity + 2)));
    arena.reserve(5 * (capacity - size));
    for (let id = 0; id < size; id++) this.slots[this.slotOf(offsets[id], offsets[id + 1])] = id + 1;
  }

  private keepLast(): number {
    const { arena, offsets, slots } = this;
    const slot = this.slotOf(offsets[this.size], arena.at);
    if (slots[slot] === 0) offsets[(slots[slot] = ++this.size)] = arena.at;
    else arena.at = offsets[this.size];
    return slots[slot] - 1;
  }

  /** The slot that holds, or would hold, the key that lies at these places in the arena. */
  private slotOf(start: number, end: number): number {
    const { offsets, slots } = this;
    const { bytes, view } = this.arena;
    const hash = hashRun(view, start, Math.max(start, end - 1));
    const mask = slots.length - 1;
    // Adding the last byte unmixed puts ids that are counted up in neighbouring slots, which spares most cache misses.
    const home = hash + (end > start ? bytes[end - 1] : 0);
    const stride = (hash >> 8) | 1;
    for (let slot = home & mask; ; slot = (slot + stride) & mask) {
      const next = slots[slot];
      if (next === 0) return slot;
      const length = offsets[next] - offsets[next - 1];
      if (length === end - start && isSameRun(view, offsets[next - 1], start, length)) return slot;
    }
  }
}
