import type { LogisticModel } from '../../../core/logistic-run.js';
import { PagedArray, type PagedArrays, withPrefix } from '../../../core/paged-array.js';
import { RowVector } from '../row-vector.js';
import type { OnlineFacts } from '../stage.js';
import { autoOptimizer, CLASS_STEPS, type StepSizes } from './auto-optimizer.js';
import { FeatureScales, MOST_DEVIATIONS } from './normalizer.js';
import { DEFAULT_RATES, type Optimizer, type OptimizerName, optimizerOf } from './optimizers.js';

export interface LinearSettings {
  optimizer: OptimizerName;
  learningRate?: number;
  interceptRate?: number;
  l1: number;
  l2: number;
}

/** `width` linear functions of a vector, such as one for each class. */
export class LinearModel {
  readonly arrays: PagedArrays;
  /** The functions' values on the row at hand, once `evaluate` or `prepare` has been called. */
  readonly margins: Float64Array;
  readonly rate: number;
  /** Whether a step only takes a multiple of the gradient from the weights. */
  readonly isPlainSgd: boolean;
  readonly isAuto: boolean;
  private readonly l2: number;
  /** Feature after feature, with the intercepts last. */
  private readonly weights: PagedArray;
  /** A batch model's weights in the same layout, and then a flag that there are any. They stay, and what is learned is added to them. */
  private readonly base: PagedArray;
  private readonly baseFlag: number;
  private readonly optimizer: Optimizer;
  private readonly normalizer?: FeatureScales;
  private readonly scaled: RowVector;
  /** The intercept as a feature. Left out if it has a plain SGD of its own. */
  private readonly constant?: RowVector;
  private readonly interceptRate: number;

  constructor(
    private readonly x: RowVector,
    private readonly width: number,
    { optimizer, learningRate: givenRate, interceptRate, l1, l2 }: LinearSettings,
    steps: StepSizes = CLASS_STEPS,
  ) {
    const learningRate = optimizer === 'auto' ? NaN : (givenRate ?? DEFAULT_RATES[optimizer]);
    this.isAuto = optimizer === 'auto';
    this.baseFlag = (x.size + 1) * width;
    this.weights = new PagedArray(this.baseFlag);
    this.base = new PagedArray(this.baseFlag + 1);
    this.margins = new Float64Array(width);
    this.rate = learningRate;
    this.l2 = l2;
    this.isPlainSgd = (optimizer === 'sgd' || optimizer === 'normalized') && l1 === 0;
    this.interceptRate = interceptRate ?? learningRate;
    this.optimizer =
      optimizer === 'auto'
        ? autoOptimizer(this.weights, width, x.size, steps, { l1, l2 })
        : optimizerOf(optimizer, this.weights, width, { rate: learningRate, l1, l2 });
    if (optimizer === 'normalized' || this.isAuto) this.normalizer = new FeatureScales(x);
    this.scaled = this.normalizer?.output ?? x;
    if (interceptRate === undefined && optimizer !== 'sgd' && !this.normalizer) {
      this.constant = RowVector.scalar(true);
      this.constant.push(x.size, 1);
    }
    this.arrays = {
      ...{ weights: this.weights, base: this.base, ...withPrefix('optimizer', this.optimizer.arrays) },
      ...(this.normalizer && { scales: this.normalizer.memory }),
    };
  }

  /** Sets the margins. */
  evaluate(): void {
    this.normalizer?.transform(false);
    this.setMargins();
  }

  /** Like `evaluate`, for a row that is about to be learned from. With a normalizer it gives the squared length of the scaled row, and else 0. */
  prepare(): number {
    const squares = this.normalizer === undefined ? 0 : this.normalizer.transform(true);
    this.optimizer.tick?.();
    this.setMargins();
    return squares;
  }

  /** `slope` is the derivative of the loss by the margin of function `c`. `Optimizer.step` describes the rest. */
  step(slope: number, c: number, curvature: number, longest = Infinity): void {
    const { optimizer, constant, weights } = this;
    if (this.isAuto) return optimizer.step(this.scaled, slope, c, curvature, longest);
    optimizer.step(this.scaled, slope, c);
    if (constant) return optimizer.step(constant, slope, c);
    const intercept = this.x.size * this.width + c;
    if (Number.isFinite(weights.values[intercept] - this.interceptRate * slope))
      weights.add(intercept, -this.interceptRate * slope);
  }

  /**
   * Under `auto`, gives an untrained model of one function its first label as the intercept, and says whether it did. Steps in the label's units
   * would otherwise take long to reach labels that lie far from zero, and would spread that distance over the weights.
   */
  beginAt(label: number): boolean {
    const { weights, base, x } = this;
    const isUntrained =
      this.optimizer.arrays.curvatures.values[x.size] === 0 && base.values[this.baseFlag] === 0;
    if (!isUntrained) return false;
    weights.set(x.size, label);
    this.step(0, 0, 1);
    return true;
  }

  /** Its state, for the kernels of logistic regression of two classes by plain SGD. */
  asLogistic(threshold: number): LogisticModel<PagedArray> {
    const { x, weights, rate, interceptRate, l2, normalizer } = this;
    return {
      ...{ weights, size: x.size, rate, interceptRate, l2, threshold },
      base: this.base.values[this.baseFlag] === 1 ? this.base : undefined,
      ...{ scales: normalizer?.memory, mostDeviations: MOST_DEVIATIONS },
    };
  }

  /** `theta` is in the layout of the weights. */
  beginFrom(theta: Float64Array): void {
    theta.forEach((weight, at) => weight !== 0 && this.base.set(at, weight));
    this.base.set(this.baseFlag, 1);
  }

  /** With a normalizer, these are the weights of the scaled features, and leave out a batch model's. */
  describe(): OnlineFacts {
    const all = Array.from(
      this.weights.values.subarray(0, this.baseFlag),
      (weight, at) => weight + (this.normalizer ? 0 : this.base.values[at]),
    );
    return { coefficients: all.slice(0, -this.width), intercepts: all.slice(-this.width) };
  }

  /** After `evaluate`: calls `visit` with each feature's part of the margin of function `c`, and gives the rest, the intercept. */
  eachTerm(c: number, visit: (index: number, term: number) => void): number {
    const { x, scaled, width } = this;
    const [weights, base] = [this.weights.values, this.base.values];
    for (let at = 0; at < x.to - x.from; at++) {
      const index = x.indices[x.from + at];
      const place = index * width + c;
      visit(index, weights[place] * scaled.values[scaled.from + at] + base[place] * x.values[x.from + at]);
    }
    return weights[x.size * width + c] + base[x.size * width + c];
  }

  /** The largest weights by size. With a normalizer, each is what a unit of its scaled feature adds, so they can be compared. */
  largest(count: number): { index: number; class?: number; weight: number }[] {
    const { width, normalizer } = this;
    const [weights, base] = [this.weights.values, this.base.values];
    const found: ReturnType<LinearModel['largest']> = [];
    const hasBase = base[this.baseFlag] === 1;
    for (let place = 0, least = 0, end = this.x.size * width; place < end; place++) {
      let weight = weights[place];
      if (hasBase) weight += base[place] * (normalizer?.unitOf(Math.floor(place / width)) ?? 1);
      if (!(Math.abs(weight) > least)) continue;
      const smaller = found.findLastIndex((other) => Math.abs(other.weight) >= Math.abs(weight)) + 1;
      const index = Math.floor(place / width);
      found.splice(smaller, 0, { index, ...(width > 1 && { class: place % width }), weight });
      if (found.length > count) found.pop();
      if (found.length === count) least = Math.abs(found[count - 1].weight);
    }
    return found;
  }

  private setMargins(): void {
    const hasBase = this.base.values[this.baseFlag] === 1;
    for (let c = 0; c < this.width; c++) {
      const margin =
        this.dot(this.weights.values, this.scaled, c) + (hasBase ? this.dot(this.base.values, this.x, c) : 0);
      // Huge features of both signs can give infinity minus infinity.
      this.margins[c] = Number.isNaN(margin) ? 0 : margin;
    }
  }

  private dot(weights: Float64Array, { indices, values, from, to, size }: RowVector, c: number): number {
    const { width } = this;
    let sum = weights[size * width + c];
    for (let at = from; at < to; at++) sum += weights[indices[at] * width + c] * values[at];
    return sum;
  }
}
