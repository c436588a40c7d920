import type { Data, Field } from 'apache-arrow';
import * as z from 'zod';
import { toDoubles } from '../../core/batch/numbers.js';
import { FreshetError } from '../../core/errors.js';
import { checkOptions } from '../../core/options.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { orderOf } from '../../numeric/order.js';
import { isNumberLike, isVectorLike } from '../core/kernel.js';
import { columnName, labelCol, weightCol } from '../core/shared-params.js';
import { joinDoubles } from '../data/numbers.js';
import { denseValues, presentVectors } from '../data/vectors.js';
import { ColumnEvaluator } from './evaluator.js';
import { judgedRows } from './judged-rows.js';

const columnsShape = z.strictObject({
  rawPredictionCol: columnName
    .default('rawPrediction')
    .describe('the column of scores: numbers, or vectors whose second value is the score'),
  labelCol,
  weightCol,
  numBins: z.int().min(0).default(1000).describe('about how many points the curves keep, or 0 for all'),
});

const shape = columnsShape.extend({
  metricName: z
    .enum(['areaUnderROC', 'areaUnderPR'])
    .default('areaUnderROC')
    .describe('the curve to measure'),
});

/** The parameters of `BinaryClassificationEvaluator`. Its `explainParams()` describes each. */
export type BinaryClassificationEvaluatorParams = z.input<typeof shape>;

/** The area under the ROC curve, or under that of precision against recall. */
export class BinaryClassificationEvaluator extends ColumnEvaluator<z.output<typeof shape>> {
  constructor(params?: BinaryClassificationEvaluatorParams) {
    super(params, shape);
  }

  /** @internal */
  protected async measure(frame: DataFrame): Promise<number> {
    const { metricName, ...columns } = this.params;
    return (await BinaryClassificationMetrics.of(frame, columns))[metricName];
  }
}

type Point = [x: number, y: number];

/** The curves of a binary classifier. At each threshold, the rows that score at least that much count as positive. */
export class BinaryClassificationMetrics {
  private constructor(
    private readonly labelCol: string,
    /** Falling. */
    private readonly scores: Float64Array,
    /** The weight of each class at or above each threshold. */
    private readonly positives: Float64Array,
    private readonly negatives: Float64Array,
  ) {}

  /** Unlike the evaluator, it keeps every threshold unless `numBins` is given. */
  static async of(
    frame: DataFrame,
    options: z.input<typeof columnsShape> = {},
  ): Promise<BinaryClassificationMetrics> {
    const params = checkOptions(columnsShape, { numBins: 0, ...options }, 'BinaryClassificationMetrics');
    const parts: Scored[] = [];
    const batches = judgedRows(frame, params, (schema) =>
      schema.ofKind(
        params.rawPredictionCol,
        (type) => isNumberLike(type) || isVectorLike(type),
        'numbers or vectors',
      ),
    );
    for await (const { outputs, column, labels, weights } of batches) {
      requireTwoClasses(labels, params.labelCol);
      parts.push({ scores: scoresOf(outputs, column), labels, weights });
    }
    const { scores, positives, negatives } = thinned(tallied(parts), params.numBins);
    return new BinaryClassificationMetrics(params.labelCol, scores, positives, negatives);
  }

  /** The area under the ROC curve: 0.5 by chance, and 1 at best. */
  get areaUnderROC(): number {
    return areaUnder(this.roc());
  }

  /** The area under the curve of precision against recall. */
  get areaUnderPR(): number {
    return areaUnder(this.pr());
  }

  /** Points of (false positive rate, true positive rate), from (0, 0) to (1, 1). */
  roc(): Point[] {
    const [x, y] = [this.rates(0), this.rates(1)];
    return [[0, 0], ...x.map((rate, at): Point => [rate, y[at]]), [1, 1]];
  }

  /** Points of (recall, precision). The first has recall 0, at the precision of the highest threshold. */
  pr(): Point[] {
    const [x, y] = [this.rates(1), this.precisions()];
    return [[0, y[0]], ...x.map((recall, at): Point => [recall, y[at]])];
  }

  /** Points of (threshold, precision). */
  precisionByThreshold(): Point[] {
    return this.byThreshold(this.precisions());
  }

  /** Points of (threshold, recall). */
  recallByThreshold(): Point[] {
    return this.byThreshold(this.rates(1));
  }

  /** Points of (threshold, F-measure), in which recall counts `beta` times as much as precision. */
  fMeasureByThreshold(beta = 1): Point[] {
    const recalls = this.rates(1);
    return this.byThreshold(
      this.precisions().map((precision, at) => fMeasureOf(precision, recalls[at], beta)),
    );
  }

  private byThreshold(figures: readonly number[]): Point[] {
    return figures.map((figure, at) => [this.scores[at], figure]);
  }

  private precisions(): number[] {
    return Array.from(this.positives, (weight, at) => weight / (weight + this.negatives[at]));
  }

  private rates(label: 0 | 1): number[] {
    const weights = label === 1 ? this.positives : this.negatives;
    const total = weights.at(-1)!;
    if (total === 0)
      throw new FreshetError(
        `column "${this.labelCol}" has no row of class ${label}, so the curve is not defined; evaluate on more rows`,
      );
    return Array.from(weights, (weight) => weight / total);
  }
}

export function fMeasureOf(precision: number, recall: number, beta: number): number {
  return precision + recall === 0
    ? 0
    : ((1 + beta ** 2) * precision * recall) / (beta ** 2 * precision + recall);
}

function scoresOf(data: Data, { name, type }: Field): Float64Array {
  let scores: Float64Array;
  if (isNumberLike(type)) {
    scores = toDoubles(data);
  } else {
    const both = denseValues(presentVectors(data, name, 2));
    scores = new Float64Array(data.length);
    for (let row = 0; row < scores.length; row++) scores[row] = both[2 * row + 1];
  }
  if (scores.includes(NaN)) throw new FreshetError(`column "${name}" has a null or NaN; drop those rows`);
  return scores;
}

function requireTwoClasses(labels: Float64Array, name: string): void {
  for (let row = 0; row < labels.length; row++) {
    if (labels[row] !== 0 && labels[row] !== 1)
      throw new FreshetError(`column "${name}" has the label ${labels[row]}, and may have only 0 and 1`);
  }
}

type Scored = Record<'scores' | 'labels' | 'weights', Float64Array>;
type Tally = Record<'scores' | 'positives' | 'negatives', Float64Array>;

/** The distinct scores, falling, each with the weight of either class at or above it. */
function tallied(parts: readonly Scored[]): Tally {
  const [all, labels, weights] = (['scores', 'labels', 'weights'] as const).map((key) =>
    joinDoubles(parts.map((part) => part[key])),
  );
  const order = orderOf(all);
  const [scores, positives, negatives] = [0, 1, 2].map(() => new Float64Array(order.length));
  let [last, positive, negative] = [-1, 0, 0];
  for (let at = order.length - 1; at >= 0; at--) {
    const row = order[at];
    if (weights[row] === 0) continue;
    if (last < 0 || all[row] !== scores[last]) scores[++last] = all[row];
    positives[last] = positive += weights[row] * labels[row];
    negatives[last] = negative += weights[row] * (1 - labels[row]);
  }
  return { scores: scores.subarray(0, last + 1), positives, negatives };
}

/** Keeps the last threshold of each run, with runs as long as will leave at least `numBins`. */
function thinned({ scores, positives, negatives }: Tally, numBins: number): Tally {
  const step = Math.max(1, numBins && Math.floor(scores.length / numBins));
  const kept = (all: Float64Array): Float64Array =>
    new Float64Array(Math.ceil(scores.length / step)).map(
      (_, run) => all[Math.min((run + 1) * step, scores.length) - 1],
    );
  return { scores: kept(scores), positives: kept(positives), negatives: kept(negatives) };
}

/** By the trapezoid rule. */
function areaUnder(points: readonly Point[]): number {
  let area = 0;
  for (let at = 1; at < points.length; at++)
    area += ((points[at][0] - points[at - 1][0]) * (points[at][1] + points[at - 1][1])) / 2;
  return area;
}
