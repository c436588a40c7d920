// What a tree is grown to predict, and how the impurity of a set of rows is measured:
//   gini = 1 - Σ p²,   entropy = -Σ p log₂ p,   variance = the weighted mean of (y - mean)².
// A split's gain is its node's impurity less the weighted mean of its children's.

type Bins = Uint8Array | Uint16Array;

/** The rows of a node: those in `rows` from `start` to `end`, each with the weight `weights[row]`. */
export interface NodeRows {
  readonly rows: Int32Array;
  readonly start: number;
  readonly end: number;
  readonly weights: Uint8Array | Float64Array;
}

/** The histogram of one feature, which starts at `offset` and takes a fixed number of slots for each bin. */
export interface HistogramPart {
  readonly bins: Bins;
  readonly binCount: number;
  readonly offset: number;
}

export interface NodeSummary {
  readonly weight: number;
  /** Exactly 0 if all the rows have one target. */
  readonly impurity: number;
  readonly prediction: number;
  /** The weight of each class. Empty in regression. */
  readonly classWeights: readonly number[];
}

/** A set of rows is described by `size` sums: the weight of each class, or the weight and the weighted sum of targets. */
export interface Criterion {
  readonly size: number;
  /** 0 for regression. */
  readonly classCount: number;
  summarise(node: NodeRows): NodeSummary;
  /** The same from the sums alone, if they say enough. They must be exact. */
  summariseSums?(sums: number[]): NodeSummary;
  /** Adds the node's rows to the histograms of `parts`, whose bins are `stride` slots apart. */
  accumulate(node: NodeRows, parts: readonly HistogramPart[], stride: number, histogram: Float64Array): void;
  weight(sums: Float64Array, at: number): number;
  /** The gain of splitting a node into the rows described by `left` and the rest. */
  gain(left: Float64Array, node: NodeSummary): number;
  /** The key by which categories are put in order, so that only the splits along that order need be tried. */
  rank(sums: Float64Array, at: number): number;
}

/** Labels are class numbers, from 0. */
export class ClassCriterion implements Criterion {
  readonly size: number;
  private readonly scratch: Float64Array;

  constructor(
    private readonly labels: Uint16Array,
    readonly classCount: number,
    private readonly measure: 'gini' | 'entropy',
  ) {
    this.size = classCount;
    this.scratch = new Float64Array(classCount);
  }

  summarise({ rows, start, end, weights }: NodeRows): NodeSummary {
    const { labels } = this;
    const sums = new Array<number>(this.size).fill(0);
    for (let at = start; at < end; at++) sums[labels[rows[at]]] += weights[rows[at]];
    return this.summariseSums(sums);
  }

  summariseSums(classWeights: number[]): NodeSummary {
    const sums = this.scratch;
    let prediction = 0;
    for (let label = 0; label < sums.length; label++) {
      sums[label] = classWeights[label];
      if (sums[label] > sums[prediction]) prediction = label;
    }
    const weight = this.weight(sums, 0);
    const impurity = sums[prediction] === weight ? 0 : this.impurity(sums, 0, weight);
    return { weight, impurity, prediction, classWeights };
  }

  accumulate(node: NodeRows, parts: readonly HistogramPart[], stride: number, histogram: Float64Array): void {
    const { rows, start, end, weights } = node;
    const { labels } = this;
    let part = 0;
    // Four features at a time share the loads of the row, and their additions do not wait for each other.
    for (; part + 4 <= parts.length; part += 4) {
      const { bins: a, offset: atA } = parts[part];
      const { bins: b, offset: atB } = parts[part + 1];
      const { bins: c, offset: atC } = parts[part + 2];
      const { bins: d, offset: atD } = parts[part + 3];
      for (let at = start; at < end; at++) {
        const row = rows[at];
        const label = labels[row];
        const weight = weights[row];
        const first = (atA + Math.imul(a[row], stride) + label) | 0;
        const second = (atB + Math.imul(b[row], stride) + label) | 0;
        const third = (atC + Math.imul(c[row], stride) + label) | 0;
        const fourth = (atD + Math.imul(d[row], stride) + label) | 0;
        histogram[first] += weight;
        histogram[second] += weight;
        histogram[third] += weight;
        histogram[fourth] += weight;
      }
    }
    for (; part < parts.length; part++) {
      const { bins, offset } = parts[part];
      for (let at = start; at < end; at++) {
        const row = rows[at];
        histogram[(offset + Math.imul(bins[row], stride) + labels[row]) | 0] += weights[row];
      }
    }
  }

  weight(sums: Float64Array, at: number): number {
    let weight = 0;
    for (let label = 0; label < this.size; label++) weight += sums[at + label];
    return weight;
  }

  gain(left: Float64Array, { classWeights, weight, impurity }: NodeSummary): number {
    const right = this.scratch;
    for (let label = 0; label < right.length; label++) right[label] = classWeights[label] - left[label];
    const leftWeight = this.weight(left, 0);
    const rightWeight = weight - leftWeight;
    const remaining =
      leftWeight * this.impurity(left, 0, leftWeight) + rightWeight * this.impurity(right, 0, rightWeight);
    return impurity - remaining / weight;
  }

  /** With two classes, the best subset is always a prefix in the order of one class's share. With more, this is a heuristic. */
  rank(sums: Float64Array, at: number): number {
    const weight = this.weight(sums, at);
    return this.size === 2 ? sums[at + 1] / weight : this.impurity(sums, at, weight);
  }

  private impurity(sums: Float64Array, at: number, weight: number): number {
    const scale = 1 / weight;
    let impurity = 0;
    if (this.measure === 'gini') {
      for (let label = 0; label < this.size; label++) impurity += sums[at + label] * sums[at + label];
      return 1 - impurity * scale * scale;
    }
    for (let label = 0; label < this.size; label++) {
      const share = sums[at + label] * scale;
      if (share > 0) impurity -= share * Math.log2(share);
    }
    return impurity;
  }
}

/** Least squares. The targets are read as each tree is grown, so boosting may change them in between. */
export class VarianceCriterion implements Criterion {
  readonly size = 2;
  readonly classCount = 0;

  constructor(protected readonly targets: Float64Array) {}

  summarise({ rows, start, end, weights }: NodeRows): NodeSummary {
    const { targets } = this;
    // Measured from one of the targets, the sums lose nothing to a large mean, and vanish if all are equal.
    const origin = targets[rows[start]];
    let weight = 0;
    let sum = 0;
    let squares = 0;
    for (let at = start; at < end; at++) {
      const own = weights[rows[at]];
      const offset = targets[rows[at]] - origin;
      weight += own;
      sum += own * offset;
      squares += own * offset * offset;
    }
    const prediction = origin + sum / weight;
    const impurity = Math.max(0, squares / weight - (sum / weight) ** 2);
    return { weight, impurity, prediction, classWeights: [] };
  }

  accumulate(node: NodeRows, parts: readonly HistogramPart[], stride: number, histogram: Float64Array): void {
    const { rows, start, end, weights } = node;
    const { targets } = this;
    let part = 0;
    for (; part + 2 <= parts.length; part += 2) {
      const { bins: a, offset: atA } = parts[part];
      const { bins: b, offset: atB } = parts[part + 1];
      for (let at = start; at < end; at++) {
        const row = rows[at];
        const weight = weights[row];
        const amount = weight * targets[row];
        const first = (atA + Math.imul(a[row], stride)) | 0;
        const second = (atB + Math.imul(b[row], stride)) | 0;
        histogram[first] += weight;
        histogram[(first + 1) | 0] += amount;
        histogram[second] += weight;
        histogram[(second + 1) | 0] += amount;
      }
    }
    if (part === parts.length) return;
    const { bins, offset } = parts[part];
    for (let at = start; at < end; at++) {
      const row = rows[at];
      const slot = offset + bins[row] * stride;
      histogram[slot] += weights[row];
      histogram[slot + 1] += weights[row] * targets[row];
    }
  }

  weight(sums: Float64Array, at: number): number {
    return sums[at];
  }

  /** The variance between the two sides, which needs no sums of squares. */
  gain(left: Float64Array, { weight, prediction }: NodeSummary): number {
    const shift = left[1] / left[0] - prediction;
    return (left[0] / (weight - left[0])) * shift * shift;
  }

  rank(sums: Float64Array, at: number): number {
    return sums[at + 1] / sums[at];
  }
}
