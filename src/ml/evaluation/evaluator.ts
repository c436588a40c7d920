import type { DataFrame } from '../../frame/data-frame.js';
import { Params } from '../core/params.js';

/** Judges a frame of predictions by one figure. To write one, give it `evaluate`. */
export abstract class Evaluator<P extends object = object> extends Params<P> {
  /** To get another figure, evaluate with a copy: `evaluator.copy({ metricName })`. */
  abstract evaluate(frame: DataFrame): Promise<number>;

  /** Whether tuning seeks the highest figure, and not the lowest. */
  isLargerBetter(): boolean {
    return true;
  }
}
