import type { Data, Field } from 'apache-arrow';
import * as z from 'zod';
import { annotatedField, metadataOf } from '../../core/batch/metadata.js';
import { doubleColumn } from '../../core/batch/numbers.js';
import { DOUBLE, VECTOR } from '../../core/batch/types.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { argmaxRows, softmaxRows } from '../core/prediction-model.js';
import { probabilisticFields } from '../core/shared-params.js';
import { Estimator } from '../core/stage.js';
import { onlyOneClass } from '../data/checks.js';
import { requireRoom } from '../data/room.js';
import { highestClass } from '../data/training-set.js';
import { denseColumn } from '../data/vectors.js';
import { bothSides } from '../linear/losses.js';
import { fitHistogramBoosting, type HistogramState } from '../trees/histogram/fit.js';
import { logisticLoss, softmaxLoss } from '../trees/histogram/losses.js';
import { HistGradientBoostingModel } from '../trees/histogram/model.js';
import { checkHistogramParams, histogramFields } from '../trees/histogram/params.js';

const { rawPredictionCol, probabilityCol, thresholds } = probabilisticFields;
const shape = z.strictObject({ ...histogramFields, rawPredictionCol, probabilityCol, thresholds });

/** The parameters of `HistGradientBoostingClassifier`. Its `explainParams()` describes each. */
export type HistGradientBoostingClassifierParams = z.input<typeof shape>;
type Settled = z.output<typeof shape>;

/** Gradient-boosted trees for two or more classes, grown leaf by leaf on raw columns. They lower the log loss. */
export class HistGradientBoostingClassifier extends Estimator<
  HistGradientBoostingClassificationModel,
  Settled
> {
  constructor(params?: HistGradientBoostingClassifierParams) {
    super(params, shape);
    checkHistogramParams(this);
  }

  /** @internal */
  protected override async train(frame: DataFrame): Promise<HistGradientBoostingClassificationModel> {
    const state = await fitHistogramBoosting(this, frame, (targets, label) => {
      const { labels } = targets;
      const { categories } = metadataOf(label);
      const highest = highestClass(labels, label, categories);
      const classes = categories ?? highest + 1;
      if (labels.every((own) => own === highest)) this.warn(frame, onlyOneClass(label.name, highest));
      requireRoom(
        frame.session,
        16 * classes * labels.length,
        `the scores of ${classes} classes`,
        'use fewer rows',
      );
      return classes > 2 ? softmaxLoss(targets, classes) : logisticLoss(targets);
    });
    const model = new HistGradientBoostingClassificationModel(this.params, state);
    model.checkThresholds();
    return model;
  }
}

/** Boosted trees that tell classes apart, as `HistGradientBoostingClassifier` fits them. */
export class HistGradientBoostingClassificationModel extends HistGradientBoostingModel<Settled> {
  /** The number of classes. Labels run from 0 to one less than this. */
  readonly numClasses: number = Math.max(2, this.state.intercepts.length);

  /** @internal */
  constructor(params: HistGradientBoostingClassifierParams, state: HistogramState) {
    super(params, state, shape);
  }

  /** @internal */
  checkThresholds(): void {
    const { length = this.numClasses } = this.params.thresholds ?? {};
    if (length !== this.numClasses)
      throw this.error(`thresholds has ${length} values, and there are ${this.numClasses} classes`);
  }

  /** @internal */
  protected outputFields(): Field[] {
    const { params, numClasses } = this;
    this.checkThresholds();
    return [
      annotatedField(params.rawPredictionCol, VECTOR, { size: numClasses }),
      annotatedField(params.probabilityCol, VECTOR, { size: numClasses }),
      annotatedField(params.predictionCol, DOUBLE, { categories: numClasses }),
    ];
  }

  /** @internal With two classes, the raw scores are minus and plus the log odds, as those of `LogisticRegression` are. */
  protected outputColumns(scores: Float64Array, count: number): Data[] {
    const { numClasses } = this;
    const divisors = this.params.thresholds;
    const raw = numClasses === 2 ? bothSides(scores) : scores;
    const probabilities = softmaxRows(numClasses === 2 ? raw.map((score) => score / 2) : raw, numClasses);
    const scaled = divisors ? probabilities.map((p, at) => p / divisors[at % numClasses] || 0) : raw;
    return [
      denseColumn(raw, count, numClasses),
      denseColumn(probabilities, count, numClasses),
      doubleColumn(argmaxRows(scaled, numClasses)),
    ];
  }

  /** @internal */
  protected override facts(): Record<string, string | number> {
    return { numClasses: this.numClasses, ...super.facts() };
  }
}
