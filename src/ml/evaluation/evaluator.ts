import { within } from '../../core/errors.js';
import { DataFrame } from '../../frame/data-frame.js';
import { type ParamMap, Params } from '../core/params.js';
import { columnsNamedIn } from '../core/stage.js';

/** Judges a frame of predictions by one figure. To write one, give it `evaluate`. */
export abstract class Evaluator<P extends object = object> extends Params<P> {
  /** The figure for these predictions. */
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
  /** `changes` gives other parameters for this call alone, such as `{ metricName: 'mae' }`. */
  override evaluate(frame: DataFrame, changes?: Partial<P> | ParamMap): Promise<number> {
    return within(this.constructor.name, () => {
      if (changes) return this.copy(changes).evaluate(frame);
      if (!(frame instanceof DataFrame)) throw this.error('expected a DataFrame');
      this.warnOfUnused(frame.session.engine.warn);
      return this.measure(frame);
    });
  }

  /** @internal */
  protected abstract measure(frame: DataFrame): Promise<number>;

  /** @internal */
  override columnsUsed(): string[] {
    return columnsNamedIn(this);
  }
}
