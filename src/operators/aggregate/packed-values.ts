import { Output } from '../../core/batch/row-codec.js';
import { hashOf } from '../../state/keys.js';
import type { Lookup } from '../../state/stores/keyed-store.js';
import type { BatchValues } from './batch-values.js';

/** A value's length takes one byte, or else this byte and four more. */
const LONG = 255;

/**
 * A small set of encoded values. This is a stored format: records end to end, each with a value's length, the value, a byte of its
 * hash, a number of marks, and those marks in two bytes each. A value that gains marks gets another record.
 */
export class PackedValues {
  private readonly out = new Output();
  /** 1 for the hash byte of each value that is sought. */
  private readonly sought = new Uint8Array(256);

  get bytes(): number {
    return this.out.at;
  }

  /** Becomes the set whose records are in these two entries, and gives the length of the first. */
  load(older: Lookup, newer: Lookup, at: number): number {
    this.out.at = 0;
    const length = older.copyTo(at, this.out);
    newer.copyTo(at, this.out);
    return length;
  }

  /** It is good until the set changes. */
  save(from: number): Uint8Array {
    return new Uint8Array(this.out.bytes.buffer, from, this.out.at - from);
  }

  /** Adds the value that has the number `id`, with those of `marks` whose bits are set in its mask. */
  add({ index, masks }: BatchValues, id: number, marks: readonly number[]): void {
    const { out } = this;
    const { bytes, offsets } = index.encoded;
    const length = offsets[id + 1] - offsets[id];
    out.byte(Math.min(length, LONG));
    if (length >= LONG) out.at = out.reserve(4).writeUInt32BE(length, out.at);
    out.copy(bytes, offsets[id], offsets[id + 1]);
    out.byte(hashOf(bytes, offsets[id], offsets[id + 1]));
    const own = out.reserve(1 + 2 * marks.length);
    const countAt = out.at;
    let at = countAt + 1;
    for (let bit = 0, mask = masks[id]; mask >>> bit !== 0; bit++) {
      if (((mask >>> bit) & 1) === 0) continue;
      own[at++] = marks[bit] >> 8;
      own[at++] = marks[bit];
    }
    own[countAt] = (at - countAt) >> 1;
    out.at = at;
  }

  /** For each of the `count` values at hand that it holds, clears the bits of the value's mask that `bitOfMark` gives for its marks. */
  clearHeld({ index, ids, masks }: BatchValues, count: number, bitOfMark: Int32Array): void {
    const { sought } = this;
    const { bytes, view, at: end } = this.out;
    const { bytes: values, offsets } = index.encoded;
    if (end === 0) return;
    sought.fill(0);
    for (let at = 0; at < count; at++)
      sought[hashOf(values, offsets[ids[at]], offsets[ids[at] + 1]) & 0xff] = 1;
    for (let at = 0; at < end;) {
      const from = at + (bytes[at] === LONG ? 5 : 1);
      const to = from + (bytes[at] === LONG ? view.getUint32(at + 1) : bytes[at]);
      at = to + 2 + 2 * bytes[to + 1];
      const id = sought[bytes[to]] === 0 ? -1 : index.find(view, from, to);
      if (id >= 0)
        for (let mark = to + 2; mark < at; mark += 2) masks[id] &= ~bitOfMark[view.getUint16(mark)];
    }
  }

  /** The marks of each value. */
  entries(): Map<string, string> {
    const { bytes, view, at: end } = this.out;
    const entries = new Map<string, string>();
    for (let at = 0; at < end;) {
      const from = at + (bytes[at] === LONG ? 5 : 1);
      const to = from + (bytes[at] === LONG ? view.getUint32(at + 1) : bytes[at]);
      at = to + 2 + 2 * bytes[to + 1];
      const value = bytes.toString('latin1', from, to);
      entries.set(value, (entries.get(value) ?? '') + bytes.toString('latin1', to + 2, at));
    }
    return entries;
  }
}
