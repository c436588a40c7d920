import { hashRun, isSameRun } from '../../core/batch/byte-runs.js';
import { free } from '../../core/batch/free.js';
import { Output } from '../../core/batch/row-codec.js';

// The numbers that are kept for each entry. The bundler writes only plain constants into the code that uses them.
const KEY_AT = 0;
const KEY_END = 1;
const END = 2;
const HASH = 3;
const FLAGS = 4;
const STRIDE = 5;
const HAS_VALUE = 1;
const MAY_BE_ON_DISK = 2;
/** Those numbers, an epoch, and about three slots. */
const ENTRY_BYTES = 4 * STRIDE + 8 + 12;
/** A table gives memory back when it has used this many times what it now holds. Several share a budget, and each fills it at another time. */
const SLACK = 3;

/**
 * Keys and values in a hash table, numbered from 0 as they are added. It lies outside V8's heap,
 * where an entry would take several times its size, and the heap would grow to several times that between collections.
 */
export class EntryTable {
  size = 0;
  /** How many entries have a value. */
  live = 0;
  /** The bytes of values that were replaced and of entries that lost theirs, since the last `retain`. */
  waste = 0;
  /** A number for each entry, which starts at 0. */
  epochs = new Float64Array(4);
  /** The hash of the key that was last looked for. */
  soughtHash = 0;
  readonly arena = new Output();
  private numbers = new Uint32Array(4 * STRIDE);
  /** Linear probing: one more than an entry's number, or 0 for a free slot. */
  private slots = new Int32Array(8);
  /** The key that was last looked for lies just past the end of the arena, up to here. */
  private soughtEnd = 0;
  /** The most of the arena that has been written, and so takes memory. */
  private usedBytes = 0;

  get bytes(): number {
    return this.arena.at + ENTRY_BYTES * this.size;
  }

  get soughtKey(): string {
    return this.arena.bytes.toString('latin1', this.arena.at, this.soughtEnd);
  }

  /** The number of a key's entry, or -1. */
  find(key: string): number {
    const start = this.arena.at;
    this.arena.text(key);
    return this.findLast(start);
  }

  /** The same for the key that `source` holds between `from` and `to`. */
  findBytes(source: DataView, from: number, to: number): number {
    const start = this.arena.at;
    this.arena.copyRun(source, from, to);
    return this.findLast(start);
  }

  /** Like `findBytes` and then `addSought`, for a key that is known to have no entry, here or on disk. */
  addAbsent(source: DataView, from: number, to: number): number {
    const { arena } = this;
    const start = arena.at;
    arena.copyRun(source, from, to);
    this.soughtEnd = arena.at;
    this.soughtHash = hashRun(source, from, to);
    arena.at = start;
    return this.addSought(false);
  }

  /** Adds an entry, with no value, for the key that was just looked for and not found. */
  addSought(mayBeOnDisk: boolean): number {
    if (this.size === this.epochs.length) this.resize(2 * this.size);
    const { numbers, arena } = this;
    const id = this.size++;
    const at = id * STRIDE;
    numbers[at + KEY_AT] = arena.at;
    numbers[at + KEY_END] = numbers[at + END] = arena.at = this.soughtEnd;
    numbers[at + HASH] = this.soughtHash;
    numbers[at + FLAGS] = mayBeOnDisk ? MAY_BE_ON_DISK : 0;
    this.epochs[id] = 0;
    this.link(id);
    return id;
  }

  setValue(id: number, value: string | Uint8Array): void {
    const { numbers, arena } = this;
    const at = id * STRIDE;
    const room = numbers[at + END] - numbers[at + KEY_END];
    // The last entry can grow where it is. Any other that outgrows its room becomes the last.
    if (numbers[at + END] !== arena.at && value.length > room) {
      this.waste += numbers[at + END] - numbers[at + KEY_AT];
      const start = arena.at;
      arena.copyRun(arena.view, numbers[at + KEY_AT], numbers[at + KEY_END]);
      numbers[at + KEY_AT] = start;
      numbers[at + KEY_END] = arena.at;
    }
    this.waste += Math.max(room - value.length, 0);
    const end = arena.at;
    arena.at = numbers[at + KEY_END];
    if (typeof value === 'string') arena.text(value);
    else arena.copy(value, 0, value.length);
    numbers[at + END] = arena.at;
    arena.at = Math.max(arena.at, end);
    if (!this.hasValue(id)) this.live++;
    numbers[at + FLAGS] |= HAS_VALUE;
  }

  clearValue(id: number): void {
    if (this.hasValue(id)) this.live--;
    this.waste += this.bytesOf(id);
    this.numbers[id * STRIDE + END] = this.keyEnd(id);
    this.numbers[id * STRIDE + FLAGS] &= ~HAS_VALUE;
  }

  hasValue(id: number): boolean {
    return (this.numbers[id * STRIDE + FLAGS] & HAS_VALUE) !== 0;
  }

  mayBeOnDisk(id: number): boolean {
    return (this.numbers[id * STRIDE + FLAGS] & MAY_BE_ON_DISK) !== 0;
  }

  setMayBeOnDisk(id: number): void {
    this.numbers[id * STRIDE + FLAGS] |= MAY_BE_ON_DISK;
  }

  keyAt(id: number): number {
    return this.numbers[id * STRIDE + KEY_AT];
  }

  keyEnd(id: number): number {
    return this.numbers[id * STRIDE + KEY_END];
  }

  /** Where its value, which follows its key, ends. */
  end(id: number): number {
    return this.numbers[id * STRIDE + END];
  }

  hash(id: number): number {
    return this.numbers[id * STRIDE + HASH];
  }

  key(id: number): string {
    return this.arena.bytes.toString('latin1', this.keyAt(id), this.keyEnd(id));
  }

  value(id: number): string | undefined {
    return this.hasValue(id) ? this.arena.bytes.toString('latin1', this.keyEnd(id), this.end(id)) : undefined;
  }

  /** Adds an entry's value to `out`, and gives its length. */
  copyValue(id: number, out: Output): number {
    out.copy(this.arena.bytes, this.keyEnd(id), this.end(id));
    return this.end(id) - this.keyEnd(id);
  }

  bytesOf(id: number): number {
    return ENTRY_BYTES + this.end(id) - this.keyAt(id);
  }

  /** Orders two entries by their keys. */
  readonly compare = (a: number, b: number): number => {
    const { bytes } = this.arena;
    const xEnd = this.keyEnd(a);
    const yEnd = this.keyEnd(b);
    let x = this.keyAt(a);
    let y = this.keyAt(b);
    for (; x < xEnd && y < yEnd; x++, y++) if (bytes[x] !== bytes[y]) return bytes[x] - bytes[y];
    return xEnd - x - (yEnd - y);
  };

  /** Frees all but these entries, whose numbers must rise. Each is then known by its place in `ids`. */
  retain(ids: readonly number[]): void {
    // It is done in place, since the old buffers would stay in memory until V8 next collects.
    const { numbers, epochs, arena } = this;
    this.usedBytes = Math.max(this.usedBytes, arena.at);
    arena.at = this.live = this.waste = 0;
    // Entries mostly lie in the order of their numbers, and those that lie side by side are moved together.
    const isInOrder = ids.every((id, at) => at === 0 || this.keyAt(id) >= this.keyAt(ids[at - 1]));
    let [from, to] = [0, 0];
    for (const id of isInOrder ? ids : ids.toSorted((a, b) => this.keyAt(a) - this.keyAt(b))) {
      if (this.keyAt(id) !== to) {
        arena.bytes.copyWithin(arena.at - (to - from), from, to);
        from = this.keyAt(id);
      }
      to = this.end(id);
      const shift = this.keyAt(id) - arena.at;
      for (let part = KEY_AT; part <= END; part++) numbers[id * STRIDE + part] -= shift;
      arena.at = this.end(id);
    }
    arena.bytes.copyWithin(arena.at - (to - from), from, to);
    ids.forEach((id, place) => {
      for (let part = 0; part < STRIDE; part++) numbers[place * STRIDE + part] = numbers[id * STRIDE + part];
      epochs[place] = epochs[id];
      if (this.hasValue(place)) this.live++;
    });
    this.size = ids.length;
    if (this.usedBytes > SLACK * arena.at) {
      const old = arena.bytes;
      // What is not written takes no memory, and spares a copy when the table grows again.
      arena.bytes = Buffer.allocUnsafeSlow(Math.min(old.length, 8 * arena.at + 256));
      this.usedBytes = old.copy(arena.bytes, 0, 0, arena.at);
      free([old]);
    }
    const needed = 2 ** Math.ceil(Math.log2(this.size + 4));
    if (epochs.length > SLACK * needed) this.resize(needed);
    else this.relink();
  }

  private findLast(start: number): number {
    const { numbers, slots, arena } = this;
    const { view, at: end } = arena;
    const hash = (this.soughtHash = hashRun(view, start, end));
    this.soughtEnd = end;
    arena.at = start;
    const mask = slots.length - 1;
    for (let slot = hash & mask; slots[slot] !== 0; slot = (slot + 1) & mask) {
      const at = (slots[slot] - 1) * STRIDE;
      if ((numbers[at + HASH] | 0) !== hash || numbers[at + KEY_END] - numbers[at + KEY_AT] !== end - start)
        continue;
      if (isSameRun(view, numbers[at + KEY_AT], start, end - start)) return slots[slot] - 1;
    }
    return -1;
  }

  private link(id: number): void {
    const { slots } = this;
    const mask = slots.length - 1;
    let slot = this.hash(id) & mask;
    while (slots[slot] !== 0) slot = (slot + 1) & mask;
    slots[slot] = id + 1;
  }

  /** `capacity` is a power of two. */
  private resize(capacity: number): void {
    const { numbers, epochs, slots, size } = this;
    (this.numbers = new Uint32Array(capacity * STRIDE)).set(numbers.subarray(0, size * STRIDE));
    (this.epochs = new Float64Array(capacity)).set(epochs.subarray(0, size));
    this.slots = new Int32Array(2 * capacity);
    free([numbers, epochs, slots]);
    this.relink();
  }

  private relink(): void {
    this.slots.fill(0);
    for (let id = 0; id < this.size; id++) this.link(id);
  }
}
