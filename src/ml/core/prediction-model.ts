import type { Data, Field } from 'apache-arrow';
import type { Row } from '../../core/batch/batch.js';
import { fromValues } from '../../core/batch/from-values.js';
import { doubleColumn } from '../../core/batch/numbers.js';
import { annotatedField } from '../../core/batch/metadata.js';
import { DOUBLE, field, VECTOR } from '../../core/batch/types.js';
import { Vector } from '../../core/vector.js';
import { denseColumn, featureRows, type VectorRows } from '../data/vectors.js';
import { asStage, type InputSchema, type Kernel } from './kernel.js';
import { Model } from './stage.js';

/** One row's features. */
export type Features = Vector | readonly number[] | Float64Array;

export interface PredictorParams {
  featuresCol: string;
  predictionCol: string;
}

/** A model that predicts a number from a vector of features. */
export abstract class PredictionModel<
  P extends PredictorParams = PredictorParams,
  State = unknown,
> extends Model<P, State> {
  /** The size of the vectors that it takes. */
  abstract readonly numFeatures: number;

  /** The prediction for a vector of features; or for a row, that row with the model's columns. */
  override predict(features: Features): number;
  override predict(row: Row): Row;
  override predict(given: Features | Row): number | Row {
    const isFeatures = given instanceof Vector || Array.isArray(given) || ArrayBuffer.isView(given);
    return isFeatures ? this.predictRows(this.rowOf(given as Features))[0] : super.predict(given as Row);
  }

  /** @internal A prediction for each row. The rows have `numFeatures` finite values. */
  abstract predictRows(rows: VectorRows): Float64Array;

  /** @internal The columns that it can add. One with the empty name is left out. */
  protected outputFields(): Field[] {
    return [field(this.params.predictionCol, DOUBLE)];
  }

  /** @internal A column for each of `outputFields`. */
  protected outputColumns(rows: VectorRows): Data[] {
    return [doubleColumn(this.predictRows(rows))];
  }

  /** @internal */
  override bind(input: InputSchema): Kernel {
    const features = input.vector(this.params.featuresCol);
    const all = this.outputFields();
    return {
      inputs: [features],
      outputs: all.filter(({ name }) => name !== ''),
      compute: ([data]) =>
        this.outputColumns(decoded(data, features, this.numFeatures)).filter((_, at) => all[at].name !== ''),
    };
  }

  /** @internal */
  protected override facts(): Record<string, string | number> {
    return { numFeatures: this.numFeatures };
  }

  /** @internal */
  protected rowOf(features: Features): VectorRows {
    const { featuresCol } = this.params;
    return asStage(this, () =>
      featureRows(fromValues([features], VECTOR, featuresCol), field(featuresCol, VECTOR), this.numFeatures),
    );
  }
}

export interface ClassifierParams extends PredictorParams {
  rawPredictionCol: string;
}

/** A model that gives each class a score, and predicts one of them. */
export abstract class ClassificationModel<
  P extends ClassifierParams = ClassifierParams,
  State = unknown,
> extends PredictionModel<P, State> {
  /** The number of classes. Labels run from 0 to one less than this. */
  abstract readonly numClasses: number;

  /** Each class's raw score. */
  predictRaw(features: Features): Vector {
    return Vector.dense(this.rawScores(this.rowOf(features)));
  }

  /** @internal `numClasses` scores for each row, row after row. */
  abstract rawScores(rows: VectorRows): Float64Array;

  /** @internal */
  override predictRows(rows: VectorRows): Float64Array {
    return this.classesOf(this.rawScores(rows));
  }

  /** @internal The class that each row's raw scores choose. */
  protected classesOf(raw: Float64Array): Float64Array {
    return argmaxRows(raw, this.numClasses);
  }

  /** @internal */
  protected override outputFields(): Field[] {
    const { rawPredictionCol, predictionCol } = this.params;
    return [
      annotatedField(rawPredictionCol, VECTOR, { size: this.numClasses }),
      annotatedField(predictionCol, DOUBLE, { categories: this.numClasses }),
    ];
  }

  /** @internal */
  protected override outputColumns(rows: VectorRows): Data[] {
    const raw = this.rawScores(rows);
    return [denseColumn(raw, rows.count, this.numClasses), doubleColumn(this.classesOf(raw))];
  }

  /** @internal */
  protected override facts(): Record<string, string | number> {
    return { numClasses: this.numClasses, ...super.facts() };
  }
}

export interface ProbabilisticParams extends ClassifierParams {
  probabilityCol: string;
  thresholds?: readonly number[];
}

/** A classifier whose scores give probabilities. */
export abstract class ProbabilisticClassificationModel<
  P extends ProbabilisticParams = ProbabilisticParams,
  State = unknown,
> extends ClassificationModel<P, State> {
  /** Each class's probability. */
  predictProbability(features: Features): Vector {
    return Vector.dense(this.probabilities(this.rawScores(this.rowOf(features))));
  }

  /** @internal A new array in the layout of `raw`. */
  abstract probabilities(raw: Float64Array): Float64Array;

  /** @internal */
  protected checkThresholds(): void {
    const thresholds = this.classThresholds();
    if (thresholds && thresholds.length !== this.numClasses)
      throw this.error(
        `thresholds has ${thresholds.length} values, and there are ${this.numClasses} classes`,
      );
  }

  /** @internal The thresholds in force. */
  protected classThresholds(): readonly number[] | undefined {
    return this.params.thresholds;
  }

  /** @internal */
  protected override classesOf(raw: Float64Array, probabilities?: Float64Array): Float64Array {
    const { numClasses } = this;
    const thresholds = this.classThresholds();
    if (!thresholds) return argmaxRows(raw, numClasses);
    this.checkThresholds();
    const scaled = (probabilities ?? this.probabilities(raw)).map(
      (p, at) => p / thresholds[at % numClasses] || 0,
    );
    return argmaxRows(scaled, numClasses);
  }

  /** @internal */
  protected override outputFields(): Field[] {
    const probability = annotatedField(this.params.probabilityCol, VECTOR, { size: this.numClasses });
    return super.outputFields().toSpliced(1, 0, probability);
  }

  /** @internal */
  protected override outputColumns(rows: VectorRows): Data[] {
    const raw = this.rawScores(rows);
    const probabilities = this.probabilities(raw);
    return [
      denseColumn(raw, rows.count, this.numClasses),
      denseColumn(probabilities, rows.count, this.numClasses),
      doubleColumn(this.classesOf(raw, probabilities)),
    ];
  }
}

const decodings = new WeakMap<Data, VectorRows>();

/** Tuning scores one batch with many models, and decodes it once. */
function decoded(data: Data, column: Field, size: number): VectorRows {
  if (decodings.get(data)?.size !== size) decodings.set(data, featureRows(data, column, size));
  return decodings.get(data)!;
}

/** Each row's exponentials as shares of their sum. Infinite scores share everything. */
export function softmaxRows(scores: Float64Array, width: number): Float64Array {
  const shares = new Float64Array(scores.length);
  for (let start = 0; start < scores.length; start += width) {
    let top = -Infinity;
    let sum = 0;
    for (let at = start; at < start + width; at++) top = Math.max(top, scores[at]);
    for (let at = start; at < start + width; at++)
      sum += shares[at] = scores[at] === top ? 1 : Math.exp(scores[at] - top);
    for (let at = start; at < start + width; at++) shares[at] /= sum;
  }
  return shares;
}

/** The position of each row's highest value, the first of equals. */
export function argmaxRows(scores: Float64Array, width: number): Float64Array {
  const best = new Float64Array(scores.length / width);
  for (let row = 0, start = 0; row < best.length; row++, start += width) {
    let top = 0;
    for (let at = 1; at < width; at++) if (scores[start + at] > scores[start + top]) top = at;
    best[row] = top;
  }
  return best;
}
