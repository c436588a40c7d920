import type { Answers, Figures, LearningTask } from '../../core/learner.js';
import type { TrackRecord } from '../../core/model-detail.js';
import type { PagedArray } from '../../core/paged-array.js';
import { quantileLoss } from '../../numeric/quantile-loss.js';
import { LabelRun } from './label-run.js';

/** Scores are counted in bins of their odds, 128 for each doubling. Two in one bin, under 1% apart, count as a tie. */
const BINS = 4096;
const SMALLEST_PROBABILITY = 1e-15;
const CALIBRATION_BINS = 10;

/** Where a window's sums lie. Each bin of the calibration takes three. */
enum Sum {
  count = 0,
  loss = 1,
  error = 2,
  calibration = 3,
  histogram = 33,
}
/** Other kinds of model have no calibration. In its place they count the labels that a quantile covers, or the rows that are anomalies. */
const HITS = Sum.calibration;

/** Points of a ROC curve lie at least this far apart, along both axes together. */
const ROC_STEP = 0.02;

const ODDS = new Float32Array(1);
const ODDS_BITS = new Int32Array(ODDS.buffer);
const BITS_OF_ONE = 0x3f80;

/** The high bits of a float rise with its logarithm, and cost far less. */
function binOf(odds: number): number {
  ODDS[0] = odds;
  return Math.min(BINS - 1, Math.max(0, (ODDS_BITS[0] >> 16) - BITS_OF_ONE + (BINS >> 1)));
}

/** How far an answer of a model that is not binary was from its label: 0 or 1 for a class, or else a distance. */
function errorOf(kind: LearningTask['kind'], prediction: number, score: number, label: number): number {
  if (kind === 'clustering' || kind === 'anomaly') return score;
  // The error is capped, so that a model that has diverged does not make its metrics infinite for ever.
  if (kind === 'regression') return Math.min(Math.abs(prediction - label), 1e100);
  return prediction === label ? 0 : 1;
}

/**
 * Room for two numbers on each label of the last run, which are NaN where there was no score. The loss is the log loss for two classes,
 * the quantile loss, an anomaly's score, or else the squared error. The error is a value from 0 to 1, whatever the label's units.
 */
export function newScratch(): Record<'losses' | 'errors', Float64Array> {
  return { losses: new Float64Array(LabelRun.CAPACITY), errors: new Float64Array(LabelRun.CAPACITY) };
}

/** The metrics of some predictions, in constant memory: for the open window, and for all closed ones together. */
export class MetricSums {
  /** `newScratch` describes these. */
  readonly losses: Float64Array;
  readonly errors: Float64Array;
  private readonly kind: LearningTask['kind'];
  private readonly quantile: number | undefined;

  /** Unless it `calibrates`, its bins of the calibration stay empty. */
  constructor(
    task: LearningTask,
    private readonly calibrates: boolean,
    readonly arrays: { window: PagedArray; closed: PagedArray },
    scratch = newScratch(),
  ) {
    ({ losses: this.losses, errors: this.errors } = scratch);
    this.kind = task.kind;
    this.quantile = task.kind === 'regression' ? task.quantile : undefined;
  }

  /** The length of each of its two arrays. */
  static lengthFor({ kind }: LearningTask): number {
    return kind === 'binary' ? Sum.histogram + 2 * BINS : HITS + 1;
  }

  get hasOpenLabels(): boolean {
    return this.arrays.window.values[Sum.count] > 0;
  }

  /** Adds the answers for the rows of a run. A binary model with no `predictions` predicts its likelier class. */
  add(run: LabelRun, answers: Partial<Answers> & Pick<Answers, 'scores'>): void {
    const { window } = this.arrays;
    const before = window.values[Sum.count];
    if (this.kind === 'binary') this.addBinary(run, answers.scores, answers.predictions);
    else this.addOthers(run, answers.scores, answers.predictions ?? answers.scores);
    if (window.values[Sum.count] > before) window.touch(Sum.count);
  }

  private addBinary(
    { length, rows, labels }: LabelRun,
    scores: Float64Array,
    predictions?: Float64Array,
  ): void {
    const { losses, errors } = this;
    // Short loops of one kind of work each are compiled with no boxed numbers.
    for (let at = 0; at < length; at++) losses[at] = scores[rows[at]];
    if (predictions) for (let at = 0; at < length; at++) errors[at] = predictions[rows[at]];
    else for (let at = 0; at < length; at++) errors[at] = +(losses[at] > 0.5);
    countScores(this.arrays.window, losses, labels, length);
    if (this.calibrates) calibrate(this.arrays.window.values, losses, labels, length);
    addLosses(this.arrays.window.values, losses, errors, labels, length);
  }

  private addOthers(
    { length, rows, labels }: LabelRun,
    scores: Float64Array,
    predictions: Float64Array,
  ): void {
    const { kind, quantile, losses, errors } = this;
    const [{ values }, { values: closed }] = [this.arrays.window, this.arrays.closed];
    for (let at = 0; at < length; at++) {
      if (Number.isNaN(scores[rows[at]])) {
        losses[at] = errors[at] = NaN;
        continue;
      }
      const error = errorOf(kind, predictions[rows[at]], scores[rows[at]], labels[at]);
      values[Sum.count]++;
      values[Sum.error] += error;
      losses[at] = error * error;
      if (quantile !== undefined) {
        const isCovered = labels[at] <= predictions[rows[at]];
        losses[at] = quantileLoss(quantile, isCovered ? -error : error);
        values[HITS] += Number(isCovered);
      } else if (kind === 'anomaly') {
        losses[at] = error;
        values[HITS] += predictions[rows[at]];
      }
      values[Sum.loss] += losses[at];
      const mean = (values[Sum.error] + closed[Sum.error]) / (values[Sum.count] + closed[Sum.count]);
      errors[at] = kind === 'multiclass' || error === 0 ? error : error / (error + mean);
    }
  }

  /** Moves the open window's sums to the closed ones. */
  close(): void {
    const { window, closed } = this.arrays;
    const { values } = window;
    for (let at = 0; at < values.length; at++) {
      if (values[at] === 0) continue;
      closed.add(at, values[at]);
      window.set(at, 0);
    }
  }

  figures(scope: 'window' | 'total'): Figures & { labels: number } {
    const sums = this.sums(scope);
    const labels = sums[Sum.count];
    const mean = (sum: number): number | null => (labels > 0 ? sum / labels : null);
    const accuracy = mean(labels - sums[Sum.error]);
    switch (this.kind) {
      case 'binary':
        return { labels, auc: areaUnderRoc(sums), logLoss: mean(sums[Sum.loss]), accuracy };
      case 'multiclass':
        return { labels, accuracy };
      case 'regression':
        if (this.quantile !== undefined)
          return { labels, quantileLoss: mean(sums[Sum.loss]), coverage: mean(sums[HITS]) };
        return {
          labels,
          mae: mean(sums[Sum.error]),
          rmse: labels > 0 ? Math.sqrt(sums[Sum.loss] / labels) : null,
        };
      case 'clustering':
        return { labels, distance: mean(sums[Sum.error]) };
      case 'anomaly':
        return { labels, anomalyRate: mean(sums[HITS]) };
    }
  }

  /** For each tenth of the scores' range: its labels, their mean score, and the share that were positive. */
  calibration(scope: 'window' | 'total' = 'total'): { labels: number; score: number; rate: number }[] {
    const sums = this.sums(scope);
    return Array.from({ length: this.kind === 'binary' ? CALIBRATION_BINS : 0 }, (_, bin) => {
      const [labels, scores, positives] = sums.subarray(Sum.calibration + 3 * bin);
      return { labels, score: scores / labels, rate: positives / labels };
    });
  }

  /** The expected calibration error: how far the mean score of a label's tenth is from its rate, on average. */
  calibrationError(scope: 'window' | 'total'): number {
    const bands = this.calibration(scope).filter(({ labels }) => labels > 0);
    const gaps = bands.reduce((sum, { labels, score, rate }) => sum + labels * Math.abs(score - rate), 0);
    return gaps / bands.reduce((sum, { labels }) => sum + labels, 0);
  }

  /** The area under the precision-recall curve, as steps: the mean, over positive labels, of the precision at each one's score. */
  averagePrecision(scope: 'window' | 'total'): number | null {
    const sums = this.sums(scope);
    let area = 0;
    let above = 0;
    let positives = 0;
    for (let at = Sum.histogram + 2 * (BINS - 1); at >= Sum.histogram; at -= 2) {
      above += sums[at] + sums[at + 1];
      positives += sums[at + 1];
      if (sums[at + 1] > 0) area += (sums[at + 1] * positives) / above;
    }
    return positives > 0 ? area / positives : null;
  }

  roc(): TrackRecord['roc'] {
    if (this.kind !== 'binary') return [];
    const bins = this.sums('total').subarray(Sum.histogram, Sum.histogram + 2 * BINS);
    const totals = [0, 0];
    for (let at = 0; at < bins.length; at++) totals[at % 2] += bins[at];
    if (totals[0] * totals[1] === 0) return [];
    const points: TrackRecord['roc'] = [[0, 0]];
    for (let at = bins.length - 2, negatives = 0, positives = 0, last = 0; at >= 0; at -= 2) {
      const x = (negatives += bins[at]) / totals[0];
      const y = (positives += bins[at + 1]) / totals[1];
      if (x + y - last < ROC_STEP && (x + y < 2 || last === 2)) continue;
      points.push([x, y]);
      last = x + y;
    }
    return points;
  }

  private sums(scope: 'window' | 'total'): Float64Array {
    const { window, closed } = this.arrays;
    if (scope === 'window') return window.values;
    if (!this.hasOpenLabels) return closed.values;
    const sums = closed.values.slice();
    for (let at = 0; at < sums.length; at++) sums[at] += window.values[at];
    return sums;
  }
}

function countScores(window: PagedArray, scores: Float64Array, labels: Float64Array, length: number): void {
  for (let at = 0; at < length; at++) {
    const score = scores[at];
    if (Number.isNaN(score)) continue;
    const odds = Math.max(score, SMALLEST_PROBABILITY) / Math.max(1 - score, SMALLEST_PROBABILITY);
    window.add(Sum.histogram + 2 * binOf(odds) + (labels[at] | 0), 1);
  }
}

function calibrate(values: Float64Array, scores: Float64Array, labels: Float64Array, length: number): void {
  for (let at = 0; at < length; at++) {
    const score = scores[at];
    if (Number.isNaN(score)) continue;
    const band = Sum.calibration + 3 * Math.min(CALIBRATION_BINS - 1, (score * CALIBRATION_BINS) | 0);
    values[band]++;
    values[band + 1] += score;
    values[band + 2] += labels[at];
  }
}

/** Replaces scores with their log losses and predictions with their errors, and adds those to the sums. */
function addLosses(
  sums: Float64Array,
  scores: Float64Array,
  predictions: Float64Array,
  labels: Float64Array,
  length: number,
): void {
  for (let at = 0; at < length; at++) {
    const score = scores[at];
    const label = labels[at];
    if (Number.isNaN(score)) {
      predictions[at] = NaN;
      continue;
    }
    // Labels cannot be predicted, so arithmetic is faster than a branch, and here it is exact.
    const chance = Math.max(label * score + (1 - label) * (1 - score), SMALLEST_PROBABILITY);
    sums[Sum.count]++;
    sums[Sum.error] += predictions[at] = Math.abs(predictions[at] - label);
    sums[Sum.loss] += scores[at] = -Math.log(chance);
  }
}

/** The share of (positive, negative) pairs in which the positive has the higher score. */
function areaUnderRoc(sums: Float64Array): number | null {
  let pairs = 0;
  let negatives = 0;
  let positives = 0;
  for (let at = Sum.histogram; at < Sum.histogram + 2 * BINS; at += 2) {
    pairs += sums[at + 1] * (negatives + sums[at] / 2);
    negatives += sums[at];
    positives += sums[at + 1];
  }
  return positives * negatives > 0 ? pairs / (positives * negatives) : null;
}
