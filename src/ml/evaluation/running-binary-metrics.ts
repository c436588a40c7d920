import type { Figures, OnlineMetrics } from '../../core/learner.js';
import { PagedArray } from '../../core/paged-array.js';

/** Scores are counted in bins of their log-odds. Two in one bin, less than 0.002 apart, count as a tie. */
const BINS = 16_384;
const LOG_ODDS_RANGE = 16;
const SMALLEST_PROBABILITY = 1e-15;

const [POSITIVES, NEGATIVES, LOSS, CORRECT] = [0, 1, 2, 3];
const HISTOGRAM = 4;

/** ROC AUC, log loss and accuracy over all labels so far, in constant memory, beside those of the running base rate. */
export class RunningBinaryMetrics implements OnlineMetrics {
  readonly arrays = {
    model: new PagedArray(HISTOGRAM + 2 * BINS),
    baseline: new PagedArray(HISTOGRAM + 2 * BINS),
  };

  constructor(private readonly threshold: number) {}

  /** One imagined label of each kind keeps the first rates away from 0 and 1. */
  baselineScore(): number {
    const { values } = this.arrays.model;
    return (values[POSITIVES] + 1) / (values[POSITIVES] + values[NEGATIVES] + 2);
  }

  observe(score: number, baselineScore: number, label: number): void {
    record(this.arrays.model, score, label, this.threshold);
    record(this.arrays.baseline, baselineScore, label, this.threshold);
  }

  figures(): { model: Figures; baseline: Figures } {
    return { model: figuresOf(this.arrays.model.values), baseline: figuresOf(this.arrays.baseline.values) };
  }
}

function record(tally: PagedArray, score: number, label: number, threshold: number): void {
  const logPositive = Math.log(Math.max(score, SMALLEST_PROBABILITY));
  const logNegative = Math.log(Math.max(1 - score, SMALLEST_PROBABILITY));
  const bin = Math.floor(((logPositive - logNegative) / LOG_ODDS_RANGE + 1) * (BINS / 2));
  tally.add(HISTOGRAM + 2 * Math.min(BINS - 1, Math.max(0, bin)) + label, 1);
  tally.add(label === 1 ? POSITIVES : NEGATIVES, 1);
  tally.add(LOSS, label === 1 ? -logPositive : -logNegative);
  if (score > threshold === (label === 1)) tally.add(CORRECT, 1);
}

function figuresOf(tally: Float64Array): Figures {
  // The area is the share of (positive, negative) pairs in which the positive has the higher score.
  let pairs = 0;
  let negativesBelow = 0;
  for (let at = HISTOGRAM; at < tally.length; at += 2) {
    pairs += tally[at + 1] * (negativesBelow + tally[at] / 2);
    negativesBelow += tally[at];
  }
  const ratio = (part: number, whole: number): number | null => (whole > 0 ? part / whole : null);
  const labels = tally[POSITIVES] + tally[NEGATIVES];
  return {
    auc: ratio(pairs, tally[POSITIVES] * tally[NEGATIVES]),
    logLoss: ratio(tally[LOSS], labels),
    accuracy: ratio(tally[CORRECT], labels),
  };
}
