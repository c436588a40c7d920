import { FreshetError } from '../../core/errors.js';
import { type ParamMap, Params } from '../core/params.js';

/** Builds every combination of some parameters' values. The one that was added last varies fastest. */
export class ParamGridBuilder {
  private readonly axes = new Map<string, ParamMap>();

  /** Tries each of `values` for a parameter of a stage. They are checked now. */
  addGrid<P extends object, Name extends keyof P & string>(
    stage: Params<P>,
    param: Name,
    values: Iterable<P[Name]>,
  ): this {
    const isList = typeof values === 'object' && values !== null && Symbol.iterator in values;
    const list = isList ? [...values] : [];
    if (!(stage instanceof Params) || list.length === 0)
      throw new FreshetError(
        "addGrid: expected a stage, a name and some values, like addGrid(lr, 'regParam', [0, 0.1])",
      );
    stage.requireParam(param);
    const axis = list.map((value) => ({ stage: stage.uid, param, value }));
    for (const choice of axis) stage.copy([choice]);
    this.axes.set(`${stage.uid} ${param}`, axis);
    return this;
  }

  /** Gives every candidate these values. */
  baseOn<P extends object>(stage: Params<P>, values: Partial<P>): this {
    for (const param of Object.keys(values) as (keyof P & string)[])
      this.addGrid(stage, param, [values[param]!]);
    return this;
  }

  /** Every combination of the values, for `estimatorParamMaps`. */
  build(): ParamMap[] {
    return [...this.axes.values()].reduce<ParamMap[]>(
      (maps, axis) => maps.flatMap((map) => axis.map((choice) => [...map, choice])),
      [[]],
    );
  }
}
