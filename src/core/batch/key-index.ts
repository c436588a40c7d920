import type { Data } from 'apache-arrow';
import { hashRun, isSameRun } from './byte-runs.js';
import { Output, rowWriter } from './row-codec.js';
import type { Spans } from './spans.js';

/** Numbers the distinct keys of a batch from 0, so that operators can work on typed arrays and not on a string for each row. */
export class KeyIndex {
  size = 0;
  /** The encoded keys, end to end. */
  private readonly arena = new Output();
  private readonly offsets: Int32Array;
  /** Open addressing: one more than a key's number, or 0 for a free slot. */
  private readonly slots: Int32Array;

  /** `capacity` is the most rows that will be added. */
  constructor(capacity: number) {
    this.offsets = new Int32Array(capacity + 2);
    this.slots = new Int32Array(2 ** Math.ceil(Math.log2(1.5 * capacity + 2)));
    this.arena.reserve(5 * capacity);
  }

  /** The number of each row's key. The columns must have the same types at every call. */
  add(columns: readonly Data[], length: number): Int32Array {
    const write = rowWriter(columns);
    const ids = new Int32Array(length);
    // With no columns, all rows have the one empty key.
    const distinct = columns.length === 0 ? Math.min(1, length) : length;
    for (let row = 0; row < distinct; row++) {
      write(this.arena, row);
      ids[row] = this.keepLast();
    }
    return ids;
  }

  /** The number of one encoded key, which is added if it is new. */
  addKey(key: string): number {
    this.arena.text(key);
    return this.keepLast();
  }

  /** The number of the encoded key that lies between `from` and `to`, or -1. */
  find(source: DataView, from: number, to: number): number {
    this.arena.copyRun(source, from, to);
    const slot = this.slotOfLast();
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
    const { bytes } = this.arena;
    let x = this.offsets[a];
    let y = this.offsets[b];
    for (; bytes[x] === bytes[y]; x++) y++;
    return bytes[x] - bytes[y];
  }

  private keepLast(): number {
    const { arena, offsets, slots } = this;
    const slot = this.slotOfLast();
    if (slots[slot] === 0) offsets[(slots[slot] = ++this.size)] = arena.at;
    else arena.at = offsets[this.size];
    return slots[slot] - 1;
  }

  /** The slot that holds, or would hold, the key that was just written after the last numbered one. */
  private slotOfLast(): number {
    const { offsets, slots } = this;
    const { bytes, view, at: end } = this.arena;
    const start = offsets[this.size];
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
