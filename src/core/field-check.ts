import { DataType, type Field } from 'apache-arrow';
import { childrenOf, isVector } from './batch/types.js';
import type { Warn } from './errors.js';
import { namesOf, unknownName } from './names.js';

/** Watching a row makes it slow to read, so only the first ones are watched. */
const CHECKED_ROWS = 1000;

/** A prototype that reports each name that is read of an object and is not there. */
export function prototypeForTypos(report: (name: string) => void): object {
  return new Proxy(Object.prototype, {
    get(target, name, object): unknown {
      // `await` and JSON.stringify look for these on any object.
      if (typeof name === 'string' && !(name in target) && name !== 'then' && name !== 'toJSON') report(name);
      return Reflect.get(target, name, object);
    },
  });
}

/** Calls `visit` for an object with these fields, and then for each struct within it. */
function eachStruct(
  object: unknown,
  fields: readonly Field[],
  visit: (struct: object, fields: readonly Field[]) => void,
): void {
  if (typeof object !== 'object' || object === null || Array.isArray(object)) return;
  const within = (value: unknown, type: DataType): void => {
    if (DataType.isStruct(type) && !isVector(type)) eachStruct(value, childrenOf(type), visit);
    else if (DataType.isList(type) && Array.isArray(value) && childrenOf(childrenOf(type)[0].type).length > 0)
      for (const item of value) within(item, childrenOf(type)[0].type);
  };
  visit(object, fields);
  for (const { name, type } of fields)
    if (Object.hasOwn(object, name)) within((object as Record<string, unknown>)[name], type);
}

/** Warns when a user's function reads a field that its rows lack, or gives one that its schema lacks. Either would be a silent null. */
export class FieldCheck {
  private rowsLeft = CHECKED_ROWS;
  private resultsLeft = CHECKED_ROWS;
  private readonly watched = new Map<object, object[]>();
  private readonly inputNames = new Set<string>();

  constructor(
    private readonly label: string,
    private readonly inputs: readonly Field[],
    private readonly outputs: readonly Field[] | undefined,
    private readonly warn: Warn,
  ) {
    const add = ({ name, type }: Field): void => {
      this.inputNames.add(name);
      childrenOf(type).forEach(add);
    };
    inputs.forEach(add);
  }

  /** Watches what is read of a row until `release`. */
  watch(row: object): void {
    if (this.rowsLeft === 0) return;
    this.rowsLeft--;
    const structs: object[] = [];
    eachStruct(row, this.inputs, (struct, fields) => {
      const report = (name: string): void =>
        this.warn(
          `${this.label}: its function read a field that is always undefined: ${unknownName(struct === row ? 'column' : 'field', name, namesOf(fields))}`,
        );
      if (Object.getPrototypeOf(struct) === Object.prototype)
        structs.push(Object.setPrototypeOf(struct, prototypeForTypos(report)) as object);
    });
    this.watched.set(row, structs);
  }

  release(row: object): void {
    if (this.watched.size === 0) return;
    for (const struct of this.watched.get(row) ?? []) Reflect.setPrototypeOf(struct, Object.prototype);
    this.watched.delete(row);
  }

  /** A result may have the input's fields beside its own, as `{ ...row }` does. */
  checkResult(result: object): void {
    if (!this.outputs || this.resultsLeft === 0) return;
    this.resultsLeft--;
    eachStruct(result, this.outputs, (struct, fields) => {
      const known = namesOf(fields);
      for (const name of Object.keys(struct).filter(
        (own) => !known.includes(own) && !this.inputNames.has(own),
      ))
        this.warn(
          `${this.label}: its function gave a field that is dropped, since the schema has ${unknownName(struct === result ? 'column' : 'field', name, known)}`,
        );
    });
  }
}
