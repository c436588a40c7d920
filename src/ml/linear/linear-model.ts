import { Vector } from '../../core/vector.js';
import { PredictionModel, type PredictorParams } from '../core/prediction-model.js';

/** A regression whose prediction follows from one linear function of the features. */
export abstract class LinearPredictionModel<
  P extends PredictorParams,
  State extends { readonly theta: Float64Array },
> extends PredictionModel<P, State> {
  /** The size of the vectors that it takes. */
  readonly numFeatures = this.state.theta.length - 1;

  /** The weight of each feature. */
  get coefficients(): Vector {
    return Vector.dense(this.state.theta.subarray(0, -1));
  }

  /** The constant term. */
  get intercept(): number {
    return this.state.theta.at(-1)!;
  }
}
