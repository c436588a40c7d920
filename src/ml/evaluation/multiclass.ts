import * as z from 'zod';
import { FreshetError } from '../../core/errors.js';
import { checkOptions } from '../../core/options.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { usedOnly } from '../core/param-use.js';
import { columnName, labelCol, predictionsToJudge, weightCol } from '../core/shared-params.js';
import { finiteNumbers } from '../data/checks.js';
import { denseValues, featureRows } from '../data/vectors.js';
import { Matrix } from '../matrix.js';
import { fMeasureOf } from './binary.js';
import { ColumnEvaluator } from './evaluator.js';
import { judgedRows } from './judged-rows.js';

const columnsShape = z.strictObject({ predictionCol: predictionsToJudge, labelCol, weightCol });

/** How each class was predicted, and the figures that follow from it. Counts are weighted if there are weights. */
export class MulticlassMetrics {
  /** Every class that is a label or a prediction, rising. */
  readonly labels: readonly number[];
  private readonly total: number;

  /** By label and then by prediction. */
  private constructor(private readonly counts: ReadonlyMap<number, ReadonlyMap<number, number>>) {
    const classes = new Set([...counts].flatMap(([label, row]) => [label, ...row.keys()]));
    this.labels = [...classes].sort((a, b) => a - b);
    this.total = this.sum((label) => this.actual(label));
  }

  /** Counts a frame's predictions against its labels. */
  static async of(frame: DataFrame, options: z.input<typeof columnsShape> = {}): Promise<MulticlassMetrics> {
    const params = checkOptions(columnsShape, options, 'MulticlassMetrics');
    const counts = new Map<number, Map<number, number>>();
    for await (const rows of judgedRows(frame, params, (schema) => schema.number(params.predictionCol))) {
      const { labels, weights } = rows;
      const predictions = finiteNumbers(rows.outputs, rows.column);
      for (let row = 0; row < labels.length; row++) {
        let own = counts.get(labels[row]);
        if (!own) counts.set(labels[row], (own = new Map<number, number>()));
        own.set(predictions[row], (own.get(predictions[row]) ?? 0) + weights[row]);
      }
    }
    return new MulticlassMetrics(counts);
  }

  /** A row for each true class and a column for each predicted one, in the order of `labels`. */
  confusionMatrix(): Matrix {
    const { labels } = this;
    const cells = labels.flatMap((label) => labels.map((predicted) => this.count(label, predicted)));
    return new Matrix(labels.length, labels.length, Float64Array.from(cells));
  }

  /** The share of predictions that were right. */
  get accuracy(): number {
    return this.sum((label) => this.count(label, label)) / this.total;
  }

  /** The share of predictions that were wrong. */
  get hammingLoss(): number {
    return 1 - this.accuracy;
  }

  /** The share of the rows predicted as this class that are of it. */
  precision(label: number): number {
    return share(this.hits(label), this.predicted(label));
  }

  /** The share of this class's rows that were predicted as it. */
  recall(label: number): number {
    return share(this.hits(label), this.actual(label));
  }

  /** The harmonic mean of a class's precision and recall, in which recall counts `beta` times as much. */
  fMeasure(label: number, beta = 1): number {
    return fMeasureOf(this.precision(label), this.recall(label), beta);
  }

  /** The same as `recall`. */
  truePositiveRate(label: number): number {
    return this.recall(label);
  }

  /** The share of the other classes' rows that were predicted as this class. */
  falsePositiveRate(label: number): number {
    return share(this.predicted(label) - this.hits(label), this.total - this.actual(label));
  }

  /** The classes' precisions, each weighted by its share of the labels. */
  get weightedPrecision(): number {
    return this.weighted((label) => this.precision(label));
  }

  /** The classes' recalls, each weighted by its share of the labels. */
  get weightedRecall(): number {
    return this.weighted((label) => this.recall(label));
  }

  /** The same as `weightedRecall`. */
  get weightedTruePositiveRate(): number {
    return this.weightedRecall;
  }

  /** The classes' false positive rates, each weighted by its share of the labels. */
  get weightedFalsePositiveRate(): number {
    return this.weighted((label) => this.falsePositiveRate(label));
  }

  /** The classes' F-measures, each weighted by its share of the labels. */
  weightedFMeasure(beta = 1): number {
    return this.weighted((label) => this.fMeasure(label, beta));
  }

  private count(label: number, predicted: number): number {
    return this.counts.get(label)?.get(predicted) ?? 0;
  }

  private hits(label: number): number {
    if (!this.labels.includes(label))
      throw new FreshetError(
        `there is no class ${label}; the classes are ${this.labels.slice(0, 20).join(', ')}`,
      );
    return this.count(label, label);
  }

  private actual(label: number): number {
    return [...(this.counts.get(label)?.values() ?? [])].reduce((sum, count) => sum + count, 0);
  }

  private predicted(label: number): number {
    return this.sum((other) => this.count(other, label));
  }

  private weighted(figure: (label: number) => number): number {
    return this.sum((label) => figure(label) * this.actual(label)) / this.total;
  }

  private sum(term: (label: number) => number): number {
    return this.labels.reduce((sum, label) => sum + term(label), 0);
  }
}

function share(part: number, whole: number): number {
  return whole > 0 ? part / whole : 0;
}

type Figure = (metrics: MulticlassMetrics, label: number, beta: number) => number;

const FIGURES = {
  f1: (metrics) => metrics.weightedFMeasure(),
  accuracy: (metrics) => metrics.accuracy,
  weightedPrecision: (metrics) => metrics.weightedPrecision,
  weightedRecall: (metrics) => metrics.weightedRecall,
  weightedTruePositiveRate: (metrics) => metrics.weightedTruePositiveRate,
  weightedFalsePositiveRate: (metrics) => metrics.weightedFalsePositiveRate,
  weightedFMeasure: (metrics, _label, beta) => metrics.weightedFMeasure(beta),
  truePositiveRateByLabel: (metrics, label) => metrics.truePositiveRate(label),
  falsePositiveRateByLabel: (metrics, label) => metrics.falsePositiveRate(label),
  precisionByLabel: (metrics, label) => metrics.precision(label),
  recallByLabel: (metrics, label) => metrics.recall(label),
  fMeasureByLabel: (metrics, label, beta) => metrics.fMeasure(label, beta),
  hammingLoss: (metrics) => metrics.hammingLoss,
} satisfies Record<string, Figure>;

const shape = columnsShape.extend({
  metricName: z
    .enum([...(Object.keys(FIGURES) as (keyof typeof FIGURES)[]), 'logLoss'])
    .default('f1')
    .describe('the figure to give'),
  metricLabel: usedOnly(
    'with a metricName that ends in ByLabel',
    ({ metricName }) => String(metricName).endsWith('ByLabel'),
    z.number().default(0).describe('the class, for the figures that end in ByLabel'),
  ),
  beta: usedOnly(
    "with metricName 'weightedFMeasure' or 'fMeasureByLabel'",
    ({ metricName }) => /fMeasure/i.test(String(metricName)),
    z.number().positive().default(1).describe('how much more recall counts than precision in an F-measure'),
  ),
  probabilityCol: usedOnly(
    "with metricName 'logLoss'",
    ({ metricName }) => metricName === 'logLoss',
    columnName.default('probability').describe('the column of probabilities, for logLoss'),
  ),
  eps: usedOnly(
    "with metricName 'logLoss'",
    ({ metricName }) => metricName === 'logLoss',
    z.number().gt(0).lt(0.5).default(1e-15).describe('how far logLoss keeps a probability from 0 and 1'),
  ),
});

/** The parameters of `MulticlassClassificationEvaluator`. Its `explainParams()` describes each. */
export type MulticlassClassificationEvaluatorParams = z.input<typeof shape>;

/** Accuracy, F1 and the other figures of `MulticlassMetrics`, and the log loss. */
export class MulticlassClassificationEvaluator extends ColumnEvaluator<z.output<typeof shape>> {
  constructor(params?: MulticlassClassificationEvaluatorParams) {
    super(params, shape);
  }

  /** @internal */
  protected async measure(frame: DataFrame): Promise<number> {
    const { metricName, metricLabel, beta, predictionCol, labelCol, weightCol } = this.params;
    if (metricName === 'logLoss') return this.logLoss(frame);
    const metrics = await MulticlassMetrics.of(frame, { predictionCol, labelCol, weightCol });
    return FIGURES[metricName](metrics, metricLabel, beta);
  }

  override isLargerBetter(): boolean {
    return !/Loss|FalsePositive/i.test(this.params.metricName);
  }

  private async logLoss(frame: DataFrame): Promise<number> {
    const { probabilityCol, eps } = this.params;
    let [loss, total] = [0, 0];
    for await (const rows of judgedRows(frame, this.params, (schema) => schema.vector(probabilityCol))) {
      const vectors = featureRows(rows.outputs, rows.column);
      const probabilities = denseValues(vectors);
      rows.labels.forEach((label, row) => {
        if (!Number.isInteger(label) || label < 0 || label >= vectors.size)
          throw new FreshetError(
            `column "${this.params.labelCol}" has the label ${label}, which has no probability`,
          );
        loss -=
          rows.weights[row] *
          Math.log(Math.min(1 - eps, Math.max(eps, probabilities[row * vectors.size + label])));
        total += rows.weights[row];
      });
    }
    return loss / total;
  }
}
