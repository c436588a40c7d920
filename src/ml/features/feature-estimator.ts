import { within } from '../../core/errors.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { InputSchema } from '../core/kernel.js';
import { Estimator, type Transformer } from '../core/stage.js';
import { fieldsOfFrame } from '../data/scan.js';

/** An estimator that learns from columns as they are, where a model learns from a training set. Its errors name it. */
export abstract class FeatureEstimator<M extends Transformer, P extends object> extends Estimator<M, P> {
  /** @internal */
  protected abstract learn(frame: DataFrame, schema: InputSchema): Promise<M>;

  /** @internal */
  protected override train(frame: DataFrame): Promise<M> {
    return within(this.constructor.name, async () =>
      this.learn(frame, new InputSchema(await fieldsOfFrame(frame))),
    );
  }
}
