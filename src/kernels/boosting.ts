// Kernels for gradient boosting: histograms of a leaf's rows, its best split, and the partition of its rows by that split.
import { allocate, bytesAt, doublesAt, intsAt, kernels } from './memory.js';

/** A feature has at most this many bins. Bin 0 holds its missing values. */
export const MOST_BINS = 256;

export interface FeatureBins {
  readonly binCount: number;
  /** If not, its bins from 1 on are ranges, in rising order. */
  readonly isCategorical: boolean;
}

export interface SplitRules {
  /** The fewest rows, and the least sum of hessians, on each side. */
  readonly minRows: number;
  readonly minHessian: number;
  /** What is added to a side's sum of hessians, and what more for a split of many categories. */
  readonly penalty: number;
  readonly categoryPenalty: number;
  /** Such a split takes categories in groups of at least this many rows. */
  readonly categoryGroup: number;
}

export interface LeafSplit {
  /** The rise in the sum of G² / (H + penalty) over the leaves. It is 0 if no split is allowed. */
  readonly gain: number;
  readonly feature: number;
  /** Each side's Newton step, -G / (H + penalty). */
  readonly leftValue: number;
  readonly rightValue: number;
}

interface Exports {
  sigmoid(at: number, down: number, height: number, width: number): void;
  quantize(pairs: number, rows: number, count: number, rules: number, records: number, size: number): void;
  addToHistogram(
    histogram: number,
    features: number,
    featureCount: number,
    records: number,
    size: number,
    rows: number,
    count: number,
    block: number,
    blockRows: number,
  ): void;
  subtractHistogram(whole: number, part: number, size: number): void;
  findSplit(
    split: number,
    rules: number,
    histogram: number,
    features: number,
    featureCount: number,
    scratch: number,
  ): void;
  partitionRows(rows: number, count: number, column: number, split: number, scratch: number): number;
}

// The sizes of the kernels' records, in bytes.
const [PAIR, FEATURE, RULES, SPLIT] = [16, 16, 64, 32];
const BLOCK_BYTES = 2 ** 15;
const LEAST_BLOCK_ROWS = 256;

const CACHE_LINE = 64;

/** A row's record is its pair and then its bins. One of up to a cache line never lies across two. */
function recordBytes(width: number): number {
  const size = PAIR + 16 * Math.ceil(width / 16);
  return size === 48 ? CACHE_LINE : size;
}

function histogramBytes(features: readonly FeatureBins[]): number {
  return features.reduce((size, { binCount }) => size + PAIR * binCount, 0);
}

/**
 * Binned rows, with a histogram and a split for each of some slots. A leaf is a range of `rows`.
 * Make it inside `withMemory`, and allocate nothing while it is in use.
 */
export class HistogramKernels {
  /** Each row's gradient and then its hessian. `beginTree` reads them. */
  readonly pairs: Float64Array;
  /** The numbers of the rows, which `partition` reorders. */
  readonly rows: Int32Array;
  private readonly wasm = kernels<Exports>();
  private readonly at;
  private readonly length: number;
  private readonly recordBytes: number;
  private readonly blockRows: number;
  private readonly slotBytes: number;
  /** The features of the present tree, and the size of their histogram. */
  private chosen = { count: 0, bytes: 0 };

  /** `binsOf` is called once for each feature, and gives the bins of `length` rows. Trees reach `used` of those. */
  constructor(
    { length, used }: { length: number; used: number },
    private readonly features: readonly FeatureBins[],
    binsOf: (feature: number) => Uint8Array,
    slots: number,
    { minRows, minHessian, penalty, categoryPenalty, categoryGroup }: SplitRules,
  ) {
    const width = features.length;
    this.length = length;
    const size = (this.recordBytes = recordBytes(width));
    this.blockRows = Math.max(LEAST_BLOCK_ROWS, Math.floor(BLOCK_BYTES / size));
    this.slotBytes = histogramBytes(features);
    const at = (this.at = {
      // A histogram reads whole rows, and a partition one column.
      records: CACHE_LINE * Math.ceil(allocate(length * size + CACHE_LINE) / CACHE_LINE),
      byColumn: allocate(length * width),
      pairs: allocate(PAIR * length),
      rows: allocate(4 * length),
      chances: allocate(8 * length),
      scratch: allocate(Math.max(4 * length, 12 * MOST_BINS, this.blockRows * size)),
      features: allocate(FEATURE * width),
      searched: allocate(FEATURE * width),
      rules: allocate(RULES),
      histograms: allocate(slots * this.slotBytes),
      splits: allocate(slots * (SPLIT + MOST_BINS)),
    });
    const byColumn = bytesAt(at.byColumn, length * width);
    for (let feature = 0; feature < width; feature++) byColumn.set(binsOf(feature), feature * length);
    transpose(byColumn, bytesAt(at.records, length * size), length, size);
    doublesAt(at.rules, 5).set([minRows, minHessian, penalty, categoryPenalty, categoryGroup]);
    this.pairs = doublesAt(at.pairs, 2 * length);
    this.rows = intsAt(at.rows, used);
  }

  /** About the memory that the constructor takes. */
  static bytesFor(length: number, features: readonly FeatureBins[], slots: number): number {
    const width = features.length;
    return (
      length * (width + recordBytes(width) + PAIR + 16) +
      slots * histogramBytes(features) +
      LEAST_BLOCK_ROWS * width
    );
  }

  /** The sigmoid of each row's score. The result is good until the next call. */
  sigmoid(scores: Float64Array): Float64Array {
    const chances = doublesAt(this.at.chances, this.length);
    chances.set(scores);
    this.wasm.sigmoid(this.at.chances, 0, 1, this.length);
    return chances;
  }

  /** Begins a tree that learns from the first `count` of `rows`, and splits on these features. There is at least one. */
  beginTree(count: number, chosen: readonly number[]): void {
    const { at } = this;
    const table = intsAt(at.features, 4 * chosen.length);
    let bytes = 0;
    chosen.forEach((feature, place) => {
      const { binCount, isCategorical } = this.features[feature];
      table.set([feature, bytes, binCount, Number(isCategorical)], 4 * place);
      bytes += PAIR * binCount;
    });
    this.chosen = { count: chosen.length, bytes };
    this.wasm.quantize(at.pairs, at.rows, count, at.rules, at.records, this.recordBytes);
  }

  /** Makes the slot's histogram that of a range of `rows`. */
  build(slot: number, from: number, to: number): void {
    const { at, chosen } = this;
    bytesAt(this.histogramAt(slot), chosen.bytes).fill(0);
    this.wasm.addToHistogram(
      this.histogramAt(slot),
      at.features,
      chosen.count,
      at.records,
      this.recordBytes,
      at.rows + 4 * from,
      to - from,
      at.scratch,
      this.blockRows,
    );
  }

  /** Takes the histogram of the slot `part` out of that of the slot `whole`. */
  subtract(whole: number, part: number): void {
    this.wasm.subtractHistogram(this.histogramAt(whole), this.histogramAt(part), this.chosen.bytes);
  }

  /** The best split by the slot's histogram, on the tree's features at these places. The slot keeps it, for `sides` and `partition`. */
  findSplit(slot: number, places: readonly number[]): LeafSplit {
    const { at, chosen } = this;
    const [table, searched] = [intsAt(at.features, 4 * chosen.count), intsAt(at.searched, 4 * places.length)];
    for (let word = 0; word < searched.length; word++)
      searched[word] = table[4 * places[word >> 2] + (word & 3)];
    const split = this.splitAt(slot);
    this.wasm.findSplit(split, at.rules, this.histogramAt(slot), at.searched, places.length, at.scratch);
    const found = doublesAt(split, 4);
    return { gain: found[0], feature: found[1], leftValue: found[2], rightValue: found[3] };
  }

  /** For each bin, 1 if the slot's split sends it left. */
  sides(slot: number): Uint8Array {
    return bytesAt(this.splitAt(slot) + SPLIT, MOST_BINS);
  }

  /** Reorders a range of `rows` by the slot's split, which is on `feature`. Gives where the right side begins. */
  partition(slot: number, feature: number, from: number, to: number): number {
    const { at } = this;
    const column = at.byColumn + feature * this.length;
    return (
      from + this.wasm.partitionRows(at.rows + 4 * from, to - from, column, this.splitAt(slot), at.scratch)
    );
  }

  private histogramAt(slot: number): number {
    return this.at.histograms + slot * this.slotBytes;
  }

  private splitAt(slot: number): number {
    return this.at.splits + slot * (SPLIT + MOST_BINS);
  }
}

function transpose(byColumn: Uint8Array, records: Uint8Array, length: number, size: number): void {
  for (let row = 0; row < length; row++)
    for (let from = row, to = row * size + PAIR; from < byColumn.length; from += length)
      records[to++] = byColumn[from];
}
