import type { RecordBatch } from 'apache-arrow';
import { fromValues } from '../core/batch/from-values.js';
import { toValues } from '../core/batch/to-values.js';
import { FreshetError, refusePromise } from '../core/errors.js';
import { parseType } from '../core/batch/types.js';
import type { Database } from '../sql/duckdb/database.js';
import { type JsFunction, registerFunction } from '../sql/duckdb/functions-in-js.js';
import { call, type Column, type ColumnLike } from './column.js';

/** A function of a row's values. Its arguments are whatever the query passes, so it states their types itself. */
export type UserFunction = (...args: never[]) => unknown;

/** Makes a function of values into one of columns. `label` names it in errors. */
export function jsFunction(name: string, label: string, fn: UserFunction, returnType: string): JsFunction {
  if (typeof fn !== 'function') throw new FreshetError(`${label}: expected a function`);
  const returns = parseType(returnType);
  const compute = (args: RecordBatch): ReturnType<JsFunction['compute']> => {
    const columns = args.data.children.map(toValues);
    const results = Array.from({ length: args.numRows }, (_, row) =>
      refusePromise(fn(...(columns.map((values) => values[row]) as never[])), label),
    );
    return fromValues(results, returns, label);
  };
  return { name, returns, compute };
}

/** A function that the user wrote. Its source text is kept, so that a job can tell when it has changed. */
export function userFunction(name: string, fn: UserFunction, returnType: string): JsFunction {
  return { ...jsFunction(name, name, fn, returnType), source: { label: name, text: String(fn) } };
}

/** Functions made by `udf` belong to no session, so each is registered wherever a query first mentions it. */
const unattached = new Map<
  string,
  { definition: JsFunction; registered: WeakMap<Database, Promise<void>> }
>();

/** Wraps a JavaScript function for use on columns. `returnType` is a type name, `'string'` by default. */
export function udf(fn: UserFunction, returnType = 'string'): (...columns: ColumnLike[]) => Column {
  const label = (typeof fn === 'function' && fn.name) || 'udf';
  const name = defineEverywhere(userFunction(label, fn, returnType));
  return (...columns) => call(name, columns, label);
}

/** Gives a function a name by which any session's queries can call it. */
export function defineEverywhere(definition: Omit<JsFunction, 'name'>): string {
  const name = `__udf${unattached.size}`;
  unattached.set(name, { definition: { ...definition, name }, registered: new WeakMap() });
  return name;
}

export async function registerMentioned(sql: string, database: Database): Promise<void> {
  for (const [name] of sql.matchAll(/__udf\d+/g)) {
    const { definition, registered } = unattached.get(name) ?? {};
    if (!definition || !registered) continue;
    if (!registered.has(database)) registered.set(database, registerFunction(database, definition));
    await registered.get(database);
  }
}
