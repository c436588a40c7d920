import { randomBytes } from 'node:crypto';
import { inspect, isDeepStrictEqual } from 'node:util';
import * as z from 'zod';
import { FreshetError, type Warn } from '../../core/errors.js';
import { unknownName } from '../../core/names.js';
import { checkOptions } from '../../core/options.js';
import { reasonUnused } from './param-use.js';

/** A value for one parameter of one stage, which may lie anywhere in a pipeline. */
interface ParamPair {
  /** The stage's `uid`. */
  readonly stage: string;
  /** The parameter's name. */
  readonly param: string;
  /** What it is set to. */
  readonly value: unknown;
}

/** One candidate of a search, as `ParamGridBuilder` makes them. */
export type ParamMap = readonly ParamPair[];

/** What was asked of `copy` in vain. It has no session to warn in, so this waits until the copy is used. */
const unapplied = new WeakMap<Params, { strays: ParamMap; fitOnly: readonly string[] }>();

/** The base of stages and evaluators: immutable, and set up by one options object. */
export abstract class Params<P extends object = object> {
  /** Every parameter, with the defaults filled in. */
  readonly params: Readonly<P>;
  /** Names this stage in a `ParamMap`. Its copies and its models have the same. */
  readonly uid: string;
  private readonly shape?: z.ZodObject;

  /** `shape` is a zod object. It checks the parameters, and gives their defaults and descriptions. */
  constructor(params?: object, shape?: z.ZodObject) {
    const given = params ?? {};
    this.params = frozen(shape ? checkOptions(shape, given, new.target.name) : given) as P;
    this.uid = `${new.target.name}_${randomBytes(6).toString('hex')}`;
    Object.defineProperty(this, 'shape', { value: shape });
  }

  /** The parameters that have a value, in order of their names. */
  extractParamMap(): P {
    const entries = Object.entries(this.params).filter(([, value]) => value !== undefined);
    return Object.fromEntries(entries.sort(([a], [b]) => (a < b ? -1 : 1))) as P;
  }

  /** A parameter's meaning, default and present value. */
  explainParam(name: keyof P & string): string {
    this.requireParam(name);
    const [value, fallback] = [this.params[name], this.defaultOf(name)];
    const notes = [
      fallback !== undefined && `default: ${valueText(fallback)}`,
      !isDeepStrictEqual(value, fallback) && `current: ${valueText(value)}`,
    ].filter(Boolean);
    const meaning = (this.shape?.shape[name] as z.ZodType | undefined)?.description;
    return [`${name}:`, meaning, `(${notes.join(', ') || 'undefined'})`].filter(Boolean).join(' ');
  }

  /** One line for each parameter. */
  explainParams(): string {
    return (this.paramNames().sort() as (keyof P & string)[])
      .map((name) => this.explainParam(name))
      .join('\n');
  }

  /** The same stage with other values: an object for its own parameters, or a `ParamMap`, which reaches the stages in it. */
  copy(changes: Partial<P> | ParamMap = {}): this {
    const map = Array.isArray(changes) ? (changes as ParamMap) : [];
    if (
      typeof changes === 'string' ||
      changes instanceof Map ||
      map.some((pair) => typeof pair?.stage !== 'string')
    )
      throw this.error(
        'expected an object of parameters, or one of the ParamMaps that ParamGridBuilder builds',
      );
    const own = Array.isArray(changes) ? this.changesFrom(map) : changes;
    const copy = this.rebuilt({ ...this.params, ...own }).identifiedAs(this.uid);
    const reached = new Set([this, copy].flatMap((one) => one.withParts()).map(({ uid }) => uid));
    const fitOnly = Object.keys(copy.params).filter(
      (name) =>
        this.onlyFits?.(name) &&
        !isDeepStrictEqual(copy.params[name as keyof P], this.params[name as keyof P]),
    );
    unapplied.set(copy, {
      strays: map.filter(({ stage }) => !reached.has(stage)),
      fitOnly: [...(unapplied.get(this)?.fitOnly ?? []), ...fitOnly],
    });
    return copy;
  }

  /** @internal Whether a parameter has had all its effect already, because this is a fitted model. */
  protected onlyFits?(name: string): boolean;

  /** @internal Warns of each setting that has no effect, here or in any of its parts. */
  warnOfUnused(warn: Warn): void {
    for (const part of this.withParts()) {
      const { strays = [], fitOnly = [] } = unapplied.get(part) ?? {};
      const problems = [
        ...strays.map(
          ({ stage, param }) =>
            `the ParamMap sets ${param} of a ${stage.split('_')[0]} that is not in it, which has no effect`,
        ),
        ...fitOnly.map(
          (name) => `changing ${name} does not change what a fitted model has learned; fit again with it`,
        ),
        ...part.unusedParams(),
      ];
      for (const problem of problems) warn(`${part.constructor.name}: ${problem}`);
    }
  }

  /** @internal A sentence for each parameter that is set, and has no effect beside the others. */
  protected unusedParams(): string[] {
    return Object.entries(this.shape?.shape ?? {}).flatMap(([name, field]) => {
      const reason = reasonUnused(field as z.ZodType, this.params);
      return reason && this.isSet(name) ? `${name} ${reason}` : [];
    });
  }

  /** @internal Whether a parameter is not at its default. */
  isSet(name: string): boolean {
    return this.hasParam(name) && !isDeepStrictEqual(this.params[name as keyof P], this.defaultOf(name));
  }

  /** Its class, with the parameters that are not at their defaults. */
  toString(): string {
    const changed = Object.entries(this.params)
      .filter(([name, value]) => !isDeepStrictEqual(value, this.defaultOf(name)))
      .map(([name, value]) => `${name}=${valueText(value)}`);
    return `${this.constructor.name}(${changed.join(', ')})`;
  }

  [inspect.custom](): string {
    return this.toString();
  }

  /** @internal */
  hasParam(name: string): boolean {
    return this.paramNames().includes(name);
  }

  /** @internal */
  requireParam(name: string): void {
    const names = this.paramNames();
    if (!names.includes(name)) throw this.error(unknownName('parameter', name, names));
  }

  /** @internal This and every stage or evaluator among its parameters, at any depth. */
  withParts(): Params[] {
    const parts = Object.values(this.params).flat();
    return [this, ...parts.flatMap((part) => (part instanceof Params ? part.withParts() : []))];
  }

  /** @internal Only for an object that nobody else has seen yet. */
  identifiedAs(uid: string): this {
    return Object.assign(this, { uid });
  }

  /** @internal An error of the user's that names this stage. */
  error(message: string): FreshetError {
    return new FreshetError(`${this.constructor.name}: ${message}`);
  }

  /** @internal */
  protected rebuilt(params: object): this {
    return new (this.constructor as new (params: object) => this)(params);
  }

  private changesFrom(map: ParamMap): object {
    const reached = (value: unknown): unknown => {
      if (Array.isArray(value)) return value.map(reached);
      const isTouched =
        value instanceof Params &&
        value.withParts().some(({ uid }) => map.some(({ stage }) => stage === uid));
      if (!isTouched) return value;
      // A pair that misses this part may be meant for another.
      const part = value.copy(map);
      unapplied.set(part, { fitOnly: unapplied.get(part)?.fitOnly ?? [], strays: [] });
      return part;
    };
    const own = map
      .filter(({ stage }) => stage === this.uid)
      .map(({ param, value }) => [param, value] as const);
    return Object.fromEntries(
      [...Object.entries(this.params), ...own].map(([name, value]) => [name, reached(value)]),
    );
  }

  private paramNames(): string[] {
    return Object.keys(this.shape?.shape ?? this.params);
  }

  private defaultOf(name: string): unknown {
    return this.shape && z.safeParse(this.shape.shape[name] as z.ZodType, undefined).data;
  }
}

/** It goes by the prototype, since a table of words may well have the key `constructor`. */
export function isPlainObject(value: unknown): boolean {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

/** A frozen copy of plain lists and objects, so that the caller's later changes do not reach a stage. */
function frozen(value: unknown): unknown {
  if (Array.isArray(value)) return Object.freeze(value.map(frozen));
  if (!isPlainObject(value)) return value;
  return Object.freeze(Object.fromEntries(Object.entries(value!).map(([key, item]) => [key, frozen(item)])));
}

export function valueText(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(valueText).join(', ')}]`;
  return typeof value === 'string' ? value : inspect(value, { breakLength: Infinity });
}
