// Our functions of a table, which stand in a FROM clause.
import { DAY } from '../../core/duration.js';
import { FreshetError } from '../../core/errors.js';
import type { Parser } from './parser.js';
import { type Expression, type TableRef, tableRef } from './syntax.js';

export const USAGE: Record<string, string> = {
  tumble: 'tumble(table, time, size)',
  hop: 'hop(table, time, slide, size)',
  cumulate: 'cumulate(table, time, step, size)',
  session: 'session(table, time, gap)',
  ttl: 'ttl(table, duration)',
  unordered: 'unordered(table)',
  changes: 'changes(table)',
};

const WRAPPERS = ['ttl', 'unordered', 'changes'];

/** A call that is no window. Only `changes` makes a difference to a batch query. */
export interface WrapperCall {
  table: TableRef;
  /** From `ttl`: the query that reads the table may forget a key after this much event time without a row. */
  ttl?: number;
  /** From `unordered`: deduplication keeps the first row to arrive. */
  unordered?: true;
  /** From `changes`: the name of the column that says what each change is. */
  operation?: string;
}

export function isTableCall(node: object): boolean {
  const { type, function: call } = node as TableRef;
  return type === 'TABLE_FUNCTION' && Object.hasOwn(USAGE, call!.function_name!);
}

export function isWindowCall(node: object): boolean {
  return isTableCall(node) && !WRAPPERS.includes((node as TableRef).function!.function_name!);
}

/** The table that a call reads, as it would be written in a FROM clause. */
export function calledTable(ref: TableRef): TableRef {
  const [table] = ref.function!.children!;
  if (table?.subquery)
    return { type: 'SUBQUERY', alias: '', subquery: table.subquery, column_name_alias: [] };
  if (table?.column_names?.length === 1) return tableRef(table.column_names[0]);
  throw new FreshetError(`write ${USAGE[ref.function!.function_name!]}, where table is a name or a subquery`);
}

/** Gives `undefined` for a window. */
export async function readWrapperCall(ref: TableRef, parser: Parser): Promise<WrapperCall | undefined> {
  const { function_name: name, children } = ref.function as Required<Expression>;
  if (!WRAPPERS.includes(name)) return undefined;
  const called = calledTable(ref);
  const table = { ...called, alias: ref.alias || (called.table_name ?? name) };
  const [, argument, ...others] = children as (Expression | undefined)[];
  if (name === 'ttl') {
    const span = argument && others.length === 0 ? await readSpan(argument, 'ttl', parser) : undefined;
    if (span?.unit !== 'micros')
      throw new FreshetError(`write ${USAGE.ttl}, with a duration in days or less`);
    return { table, ttl: span.amount };
  }
  if (!argument) return name === 'changes' ? { table, operation: 'op' } : { table, unordered: true };
  const operation = argument.value?.value;
  if (name === 'changes' && others.length === 0 && typeof operation === 'string' && operation !== '')
    return { table, operation };
  const renaming = name === 'changes' ? ", or changes(table, 'name') to name the column that it adds" : '';
  throw new FreshetError(`write ${USAGE[name]}${renaming}`);
}

/** A constant interval, which must be in months or else have none. Only an offset may be zero or negative. */
export async function readSpan(
  span: Expression,
  owner: string,
  parser: Parser,
  isOffset = false,
): Promise<{ unit: 'micros' | 'months'; amount: number }> {
  const { months, days, micros } =
    (await parser.evaluate<Record<string, number> | null>(span, 'INTERVAL').catch((error: unknown) => {
      if (!(error instanceof FreshetError)) throw error;
      throw new FreshetError(`${owner}: write the length of time like INTERVAL 1 HOUR (${error.message})`);
    })) ?? {};
  const rest = days * DAY + micros;
  if (months === 0 && (rest > 0 || isOffset)) return { unit: 'micros', amount: rest };
  if (rest === 0 && (months > 0 || isOffset)) return { unit: 'months', amount: months };
  throw new FreshetError(
    isOffset
      ? `${owner}: write the offset like INTERVAL 4 DAYS or INTERVAL 1 MONTH`
      : `${owner}: the length of time must be positive, like INTERVAL 1 HOUR or INTERVAL 1 MONTH`,
  );
}
