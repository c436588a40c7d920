import { fromRows } from '../../core/batch.js';
import { parseSchema } from '../../core/types.js';
import { DataFrame } from '../../frame/data-frame.js';
import { quoteName } from '../../sql/quote.js';
import type { Model } from '../core/stage.js';
import { BinaryClassificationMetrics } from '../evaluation/binary.js';
import { MulticlassMetrics } from '../evaluation/multiclass.js';
import { regressionFigures } from '../evaluation/regression.js';

// A summary's figures take a pass over the rows, so each is a promise, and the pass waits until one is asked for.

interface Columns {
  readonly labelCol: string;
  readonly predictionCol: string;
  readonly weightCol?: string;
}

/** How a fit went. */
export interface TrainingHistory {
  /** The objective at the start and after each iteration. */
  readonly objectiveHistory: readonly number[];
  readonly totalIterations: number;
}

/** A model's summary of the rows that it was fitted on. */
export function trainingSummary<Summary extends object>(
  model: Model<object, { objectiveHistory: readonly number[] }> & { evaluate(frame: DataFrame): Summary },
): Summary & TrainingHistory {
  const objectiveHistory = [...model.state.objectiveHistory];
  return Object.assign(model.evaluate(model.trainingRows()), {
    objectiveHistory,
    totalIterations: objectiveHistory.length - 1,
  });
}

/** How well a classifier does on some rows. The curves need two classes. */
export class ClassificationSummary {
  readonly #columns: Columns;
  readonly #scoreCol: string;
  #classes?: Promise<MulticlassMetrics>;
  #curves?: Promise<BinaryClassificationMetrics>;

  /** @internal */
  constructor(
    readonly predictions: DataFrame,
    { labelCol, predictionCol, weightCol }: Columns,
    scoreCol: string,
  ) {
    this.#columns = { labelCol, predictionCol, weightCol };
    this.#scoreCol = scoreCol;
  }

  /** The confusion matrix, and the figures of each class. */
  get metrics(): Promise<MulticlassMetrics> {
    return (this.#classes ??= MulticlassMetrics.of(this.predictions, this.#columns));
  }

  get accuracy(): Promise<number> {
    return this.metrics.then(({ accuracy }) => accuracy);
  }

  get weightedPrecision(): Promise<number> {
    return this.metrics.then(({ weightedPrecision }) => weightedPrecision);
  }

  get weightedRecall(): Promise<number> {
    return this.metrics.then(({ weightedRecall }) => weightedRecall);
  }

  get precisionByLabel(): Promise<number[]> {
    return this.metrics.then((metrics) => metrics.labels.map((label) => metrics.precision(label)));
  }

  get recallByLabel(): Promise<number[]> {
    return this.metrics.then((metrics) => metrics.labels.map((label) => metrics.recall(label)));
  }

  get areaUnderROC(): Promise<number> {
    return this.curves().then(({ areaUnderROC }) => areaUnderROC);
  }

  get roc(): DataFrame {
    return this.curve('FPR', 'TPR', (curves) => curves.roc());
  }

  get pr(): DataFrame {
    return this.curve('recall', 'precision', (curves) => curves.pr());
  }

  get precisionByThreshold(): DataFrame {
    return this.curve('threshold', 'precision', (curves) => curves.precisionByThreshold());
  }

  get recallByThreshold(): DataFrame {
    return this.curve('threshold', 'recall', (curves) => curves.recallByThreshold());
  }

  get fMeasureByThreshold(): DataFrame {
    return this.curve('threshold', 'F-Measure', (curves) => curves.fMeasureByThreshold());
  }

  private curves(): Promise<BinaryClassificationMetrics> {
    const { labelCol, weightCol } = this.#columns;
    const options = { labelCol, weightCol, rawPredictionCol: this.#scoreCol, numBins: 1000 };
    return (this.#curves ??= BinaryClassificationMetrics.of(this.predictions, options));
  }

  private curve(
    x: string,
    y: string,
    points: (curves: BinaryClassificationMetrics) => number[][],
  ): DataFrame {
    const fields = parseSchema({ [x]: 'double', [y]: 'double' });
    return new DataFrame(this.predictions.session, {
      kind: 'table',
      rows: async () => [fromRows(points(await this.curves()), fields)],
    });
  }
}

/** How well a regression does on some rows. */
export class RegressionSummary {
  readonly #params: Columns & { fitIntercept: boolean };
  #figures?: ReturnType<typeof regressionFigures>;

  /** @internal */
  constructor(
    readonly predictions: DataFrame,
    params: Columns & { fitIntercept: boolean },
  ) {
    this.#params = params;
  }

  get rootMeanSquaredError(): Promise<number> {
    return this.figure('rmse');
  }

  get meanSquaredError(): Promise<number> {
    return this.figure('mse');
  }

  get meanAbsoluteError(): Promise<number> {
    return this.figure('mae');
  }

  get r2(): Promise<number> {
    return this.figure('r2');
  }

  get explainedVariance(): Promise<number> {
    return this.figure('var');
  }

  /** Each label less its prediction. */
  get residuals(): DataFrame {
    const { labelCol, predictionCol } = this.#params;
    return this.predictions.selectExpr(
      `CAST(${quoteName(labelCol)} AS DOUBLE) - ${quoteName(predictionCol)} AS residuals`,
    );
  }

  private async figure(name: 'rmse' | 'mse' | 'mae' | 'r2' | 'var'): Promise<number> {
    const params = { ...this.#params, throughOrigin: !this.#params.fitIntercept };
    return (await (this.#figures ??= regressionFigures(this.predictions, params)))[name];
  }
}
