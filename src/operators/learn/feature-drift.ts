import type { DataType, Field, RecordBatch } from 'apache-arrow';
import { column } from '../../core/batch/batch.js';
import { categoryCodes } from '../../core/batch/codes.js';
import { childrenOf, isNumeric } from '../../core/batch/types.js';
import { PagedArray, type PagedArrays } from '../../core/paged-array.js';
import { hashOfNumber } from '../../numeric/murmur3.js';
import type { TrainingSchedule } from './training-schedule.js';

export interface PsiSettings {
  /** The rows in each block that is compared with the reference. */
  rows: number;
  threshold: number;
}

/** Categories are hashed into these. Numbers use the first ten, and nulls the last. */
const BINS = 33;
const CUTS = 9;
const SAMPLE = 1000;
const [SEEN, REFERENCE, BLOCK, EDGES, SAMPLED] = [0, 1, 1 + BINS, 1 + 2 * BINS, 1 + 2 * BINS + CUTS];

/** The population stability index of two histograms: the sum over their bins of (p - q) ln(p / q). */
export function stabilityIndex(before: Float64Array, after: Float64Array): number {
  const [reference, block] = [before, after].map((given) => {
    // Half a row in each bin keeps an empty one from making the index infinite.
    const counts = given.map((count) => count + 0.5);
    const total = counts.reduce((sum, count) => sum + count);
    return counts.map((count) => count / total);
  });
  return block.reduce(
    (sum, share, bin) => sum + (share - reference[bin]) * Math.log(share / reference[bin]),
    0,
  );
}

/**
 * The stability index of one column's blocks. A number's bins are the deciles of a first sample.
 * The block after that sample is the reference. After an alarm, it all begins again.
 */
class Stability {
  readonly memory = new PagedArray(SAMPLED + SAMPLE);
  private readonly isNumber: boolean;

  constructor(
    type: DataType,
    private readonly settings: PsiSettings,
  ) {
    this.isNumber = isNumeric(type);
  }

  /** Gives the index if a block has just ended over the threshold, or else 0. */
  add(code: number): number {
    const { memory, settings } = this;
    const { values } = memory;
    const sampleLength = Math.min(SAMPLE, settings.rows);
    const seen = values[SEEN] - sampleLength;
    memory.add(SEEN, 1);
    if (seen < 0) {
      memory.set(SAMPLED + seen + sampleLength, code);
      if (seen === -1)
        this.cut(
          values
            .slice(SAMPLED, SAMPLED + sampleLength)
            .filter(Number.isFinite)
            .sort(),
        );
      return 0;
    }
    values[(seen < settings.rows ? REFERENCE : BLOCK) + this.binOf(code)]++;
    if (seen < settings.rows || (seen + 1) % settings.rows !== 0) return 0;
    const index = stabilityIndex(
      values.subarray(REFERENCE, REFERENCE + BINS),
      values.subarray(BLOCK, BLOCK + BINS),
    );
    if (index > settings.threshold) memory.zero();
    else memory.zero(BLOCK, BLOCK + BINS);
    return index > settings.threshold ? index : 0;
  }

  private cut(sorted: Float64Array): void {
    for (let cut = 0; cut < CUTS; cut++)
      this.memory.set(EDGES + cut, sorted[Math.floor(((cut + 1) * sorted.length) / (CUTS + 1))] ?? 0);
  }

  private binOf(code: number): number {
    if (Number.isNaN(code)) return BINS - 1;
    if (!this.isNumber) return hashOfNumber(code) & (BINS - 2);
    const { values } = this.memory;
    let bin = 0;
    while (bin < CUTS && code > values[EDGES + bin]) bin++;
    return bin;
  }
}

/** Detects drift in the scalar columns that the models read, as their rows are scored. */
export class FeatureDrift {
  readonly arrays: PagedArrays;
  private readonly columns: { name: string; stability: Stability }[];

  constructor(inputs: readonly Field[], settings: PsiSettings) {
    this.columns = inputs
      .filter(({ type }) => childrenOf(type).length === 0)
      .map(({ name, type }) => ({ name, stability: new Stability(type, settings) }));
    this.arrays = Object.fromEntries(this.columns.map(({ stability }, at) => [String(at), stability.memory]));
  }

  /** A function to call with each range of a schedule over `batch` in turn. */
  over(
    batch: RecordBatch,
    onDrift: (entry: number, name: string, index: number) => void,
  ): (schedule: TrainingSchedule, from: number, to: number) => void {
    const { columns } = this;
    const codes = columns.map(({ name }) => categoryCodes(column(batch, name)));
    return ({ rows, labels }, from, to) =>
      columns.forEach(({ name, stability }, at) => {
        for (let entry = from; entry < to; entry++) {
          const index = Number.isNaN(labels[entry]) ? stability.add(codes[at][rows[entry]]) : 0;
          if (index > 0) onDrift(entry, name, index);
        }
      });
  }
}
