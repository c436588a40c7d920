import { type HistogramPart, type NodeRows, VarianceCriterion } from './criteria.js';

/** For each row, its slots in the histogram, leaving out those of each feature's commonest bin. */
interface RareSlots {
  readonly starts: Int32Array;
  readonly slots: Int32Array;
  /** By part, the slot that was left out. */
  readonly commonest: readonly number[];
}

/**
 * Least squares for many trees whose nodes all look at the same features, as in boosting. It reads only a row's rarer
 * bins, and gives the commonest what is left of the node's sums. So sparse and one-hot features cost little.
 */
export class RowwiseVarianceCriterion extends VarianceCriterion {
  private rare?: RareSlots;

  /** `parts` and `stride` must be the same at each call. */
  override accumulate(
    node: NodeRows,
    parts: readonly HistogramPart[],
    stride: number,
    histogram: Float64Array,
  ): void {
    const { rows, start, end, weights } = node;
    const { targets } = this;
    const { starts, slots, commonest } = (this.rare ??= rareSlots(parts, stride, targets.length));
    let totalWeight = 0;
    let totalAmount = 0;
    for (let at = start; at < end; at++) {
      const row = rows[at];
      const weight = weights[row];
      const amount = weight * targets[row];
      totalWeight += weight;
      totalAmount += amount;
      for (let entry = starts[row], last = starts[row + 1]; entry < last; entry++) {
        const slot = slots[entry];
        histogram[slot] += weight;
        histogram[(slot + 1) | 0] += amount;
      }
    }
    for (let part = 0; part < parts.length; part++) {
      const { offset, binCount } = parts[part];
      let weight = totalWeight;
      let amount = totalAmount;
      for (let slot = offset; slot < offset + binCount * stride; slot += stride) {
        weight -= histogram[slot];
        amount -= histogram[slot + 1];
      }
      histogram[commonest[part]] = weight;
      histogram[commonest[part] + 1] = amount;
    }
  }
}

/** There are no more of them than the rows have values other than 0. */
function rareSlots(parts: readonly HistogramPart[], stride: number, length: number): RareSlots {
  const starts = new Int32Array(length + 2);
  const modes = parts.map(({ bins, binCount }) => {
    const counts = new Int32Array(binCount);
    for (let row = 0; row < length; row++) counts[bins[row]]++;
    const mode = counts.indexOf(counts.reduce((a, b) => Math.max(a, b)));
    for (let row = 0; row < length; row++) starts[row + 2] += Number(bins[row] !== mode);
    return mode;
  });
  for (let row = 2; row < starts.length; row++) starts[row] += starts[row - 1];
  // Each row's start lies one place on, and becomes the next row's as its slots are filled.
  const slots = new Int32Array(starts[length + 1]);
  parts.forEach(({ bins, offset }, part) => {
    const mode = modes[part];
    for (let row = 0; row < length; row++)
      if (bins[row] !== mode) slots[starts[row + 1]++] = offset + bins[row] * stride;
  });
  return { starts, slots, commonest: parts.map(({ offset }, part) => offset + modes[part] * stride) };
}
