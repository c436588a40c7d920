import { MILLISECOND } from '../../core/duration.js';
import type { Answers, Figures, LearningTask } from '../../core/learner.js';
import type { TrackRecord } from '../../core/model-detail.js';
import { PagedArray } from '../../core/paged-array.js';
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

/** The closed windows whose figures are kept. Each takes its version, its end, its labels and up to three figures. */
const [WINDOWS_KEPT, WINDOW_LENGTH] = [400, 6];
/** Points of a ROC curve lie at least this far apart, along both axes together. */
const ROC_STEP = 0.02;

export function millisOf(micros: number): number | null {
  return Number.isFinite(micros) ? micros / MILLISECOND : null;
}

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
  if (kind === 'clustering') return score;
  // The error is capped, so that a model that has diverged does not make its metrics infinite for ever.
  if (kind === 'regression') return Math.min(Math.abs(prediction - label), 1e100);
  return prediction === label ? 0 : 1;
}

/** The metrics of one model's predictions, in constant memory: for the open window, and for all closed ones together. */
export class MetricAccumulator {
  /** `history` has the number of windows that have closed, and then a ring of the latest. */
  readonly arrays: { window: PagedArray; closed: PagedArray; history: PagedArray };
  /** For each label of the last run: the log loss for two classes, or else the squared error. NaN where there was no score. */
  readonly losses = new Float64Array(LabelRun.CAPACITY);
  /** The same for the error, as a value from 0 to 1 whatever the label's units. */
  readonly errors = new Float64Array(LabelRun.CAPACITY);

  /** Unless it `calibrates`, its bins of the calibration stay empty. */
  constructor(
    private readonly kind: LearningTask['kind'],
    private readonly calibrates = false,
  ) {
    const length = kind === 'binary' ? Sum.histogram + 2 * BINS : Sum.calibration;
    this.arrays = {
      window: new PagedArray(length),
      closed: new PagedArray(length),
      history: new PagedArray(1 + WINDOWS_KEPT * WINDOW_LENGTH),
    };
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
    const { kind, losses, errors } = this;
    const [{ values }, { values: closed }] = [this.arrays.window, this.arrays.closed];
    for (let at = 0; at < length; at++) {
      if (Number.isNaN(scores[rows[at]])) {
        losses[at] = errors[at] = NaN;
        continue;
      }
      const error = errorOf(kind, predictions[rows[at]], scores[rows[at]], labels[at]);
      values[Sum.count]++;
      values[Sum.error] += error;
      values[Sum.loss] += losses[at] = error * error;
      const mean = (values[Sum.error] + closed[Sum.error]) / (values[Sum.count] + closed[Sum.count]);
      errors[at] = kind === 'multiclass' || error === 0 ? error : error / (error + mean);
    }
  }

  closeWindow(version: number, end: number): void {
    const { window, closed, history } = this.arrays;
    if (window.values[Sum.count] === 0) return;
    const place = 1 + (history.values[0] % WINDOWS_KEPT) * WINDOW_LENGTH;
    [version, end, ...Object.values(this.figures('window'))].forEach((value, at) =>
      history.set(place + at, value ?? NaN),
    );
    history.add(0, 1);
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
        return {
          labels,
          mae: mean(sums[Sum.error]),
          rmse: labels > 0 ? Math.sqrt(sums[Sum.loss] / labels) : null,
        };
      case 'clustering':
        return { labels, distance: mean(sums[Sum.error]) };
    }
  }

  /** For each tenth of the scores' range, since the start: its labels, their mean score, and the share that were positive. */
  calibration(): { labels: number; score: number; rate: number }[] {
    const sums = this.sums('total');
    return Array.from({ length: this.kind === 'binary' ? CALIBRATION_BINS : 0 }, (_, bin) => {
      const [labels, scores, positives] = sums.subarray(Sum.calibration + 3 * bin);
      return { labels, score: scores / labels, rate: positives / labels };
    });
  }

  /** The latest windows that have closed, and the open one, which has come to `version` and `end`. */
  windows(version: number, end: number): TrackRecord['windows'] {
    const { values } = this.arrays.history;
    const open = this.figures('window');
    const names = Object.keys(open);
    const found: TrackRecord['windows'] = [];
    for (let number = Math.max(0, values[0] - WINDOWS_KEPT); number < values[0]; number++) {
      const place = 1 + (number % WINDOWS_KEPT) * WINDOW_LENGTH;
      const entry: Record<string, number | null> = {
        time: millisOf(values[place + 1]),
        version: values[place],
      };
      names.forEach((name, at) => {
        entry[name] = Number.isNaN(values[place + 2 + at]) ? null : values[place + 2 + at];
      });
      found.push(entry as unknown as TrackRecord['windows'][number]);
    }
    return open.labels > 0 ? [...found, { time: millisOf(end), version, ...open }] : found;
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

/** The naive model: the running base rate, commonest class or mean. */
export class Baseline {
  /** The number of labels, then their sum or the commonest class, then each class's count. */
  readonly memory: PagedArray;

  private readonly kind: LearningTask['kind'];
  private readonly classes: number;

  constructor(task: LearningTask) {
    this.kind = task.kind;
    this.classes = task.kind === 'multiclass' ? task.numClasses : 0;
    this.memory = new PagedArray(2 + this.classes);
  }

  /** For two classes, add-one smoothing keeps the first rates away from 0 and 1. */
  get guess(): number {
    const { values } = this.memory;
    const { kind } = this;
    if (kind === 'binary') return (values[1] + 1) / (values[0] + 2);
    return kind === 'multiclass' ? values[1] : kind === 'regression' ? values[1] / (values[0] || 1) : NaN;
  }

  /** With more than two classes: the smoothed share of the labels that were this one. */
  shareOf(label: number): number {
    return (this.memory.values[2 + label] + 1) / (this.memory.values[0] + this.classes);
  }

  learn(label: number): void {
    const { memory } = this;
    memory.add(0, 1);
    if (this.kind !== 'multiclass') return memory.add(1, label);
    memory.add(2 + label, 1);
    if (memory.values[2 + label] > memory.values[2 + memory.values[1]]) memory.set(1, label);
  }
}
