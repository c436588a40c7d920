import { Vector } from '../../core/vector.js';
import { PredictionModel, type PredictorParams } from '../core/prediction-model.js';

/** A regression whose prediction follows from one linear function of the features. */
export abstract class LinearPredictionModel<
  P extends PredictorParams,
  State extends { readonly theta: Float64Array },
> extends PredictionModel<P, State> {
  readonly numFeatures = this.state.theta.length - 1;

  get coefficients(): Vector {
    return Vector.dense(this.state.theta.subarray(0, -1));
  }

  get intercept(): number {
    return this.state.theta.at(-1)!;
  }
}
