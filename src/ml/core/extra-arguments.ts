import { DataFrame } from '../../frame/data-frame.js';

/** Spark's method of the same name takes more arguments. TypeScript refuses them, and this tells those who write JavaScript. */
export function warnOfExtraArguments(frame: DataFrame, method: string, given: number, taken: number): void {
  if (given > taken && frame instanceof DataFrame)
    frame.session.engine.warn(
      `${method} takes ${taken} argument${taken === 1 ? '' : 's'}, and the rest have no effect`,
    );
}
