/** Squares and sums of larger values could overflow, so they count as missing, like NaN and the infinities. */
export const LARGEST_VALUE = 1e100;

/** What is known of a column's vectors before any row comes. A number is a vector of one. */
export interface Layout {
  readonly size: number;
  /** 1 at each position that holds a quantity. The others hold categories or hashed features. */
  readonly quantities: Uint8Array;
  /** The most entries that a row has. */
  readonly mostEntries: number;
}

/**
 * One column's value in the row at hand: the entries from `from` up to `to`, each index once. A quantity that is zero has
 * an entry, and one that is missing has none. Every value is finite.
 */
export class RowVector implements Layout {
  readonly size: number;
  readonly quantities: Uint8Array;
  readonly mostEntries: number;
  from = 0;
  to = 0;
  indices: Int32Array;
  values: Float64Array;

  constructor({ size, quantities, mostEntries }: Layout) {
    this.size = size;
    this.quantities = quantities;
    this.mostEntries = mostEntries;
    this.indices = new Int32Array(mostEntries);
    this.values = new Float64Array(mostEntries);
  }

  static scalar(isQuantity: boolean): RowVector {
    return new RowVector({ size: 1, quantities: Uint8Array.of(Number(isQuantity)), mostEntries: 1 });
  }

  /** Of a number: NaN if it is missing. */
  get value(): number {
    return this.to > this.from ? this.values[this.from] : NaN;
  }

  set value(value: number) {
    this.to = 0;
    this.push(0, value);
  }

  push(index: number, value: number): void {
    if (!(Math.abs(value) <= LARGEST_VALUE)) return;
    this.indices[this.to] = index;
    this.values[this.to++] = value;
  }

  /** Writes every position, with NaN for a quantity that is missing. */
  spread(whole: Float64Array): Float64Array {
    for (let index = 0; index < whole.length; index++) whole[index] = this.quantities[index] ? NaN : 0;
    for (let at = this.from; at < this.to; at++) whole[this.indices[at]] = this.values[at];
    return whole;
  }
}
