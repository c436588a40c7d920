import type { DataFrame } from '../../frame/data-frame.js';
import { Params } from '../core/params.js';
import { columnsNamedIn } from '../core/stage.js';

/** Judges a frame of predictions by one figure. To write one, give it `evaluate`. */
export abstract class Evaluator<P extends object = object> extends Params<P> {
  /** To get another figure, evaluate with a copy: `evaluator.copy({ metricName })`. */
  abstract evaluate(frame: DataFrame): Promise<number>;

  /** Whether tuning seeks the highest figure, and not the lowest. */
  isLargerBetter(): boolean {
    return true;
  }

  /** @internal The columns that it reads, or `undefined` if it may read any. */
  columnsUsed(): string[] | undefined {
    return undefined;
  }
}

/** An evaluator that reads only the columns that its parameters name. */
export abstract class ColumnEvaluator<P extends object> extends Evaluator<P> {
  /** @internal */
  override columnsUsed(): string[] {
    return columnsNamedIn(this);
  }
}
