import { isNumeric, isText } from '../core/batch/types.js';
import { DAY } from '../core/duration.js';
import { findNamed } from '../core/names.js';
import * as syntax from '../sql/dialect/syntax.js';
import type { Expression } from '../sql/dialect/syntax.js';
import { columnOf } from './from.js';
import type { Stream, StreamColumn } from './graph.js';
import { JOINED } from './join-members.js';
import type { Scope } from './scope.js';

/** A column of either side of a join. */
export type ColumnFinder = (expression: Expression) => { side: number; column: StreamColumn } | undefined;

/** For expressions that have been respelled over the joined stream. */
export function columnFinder(streams: readonly Stream[]): ColumnFinder {
  return (part) => {
    const names = part.column_names;
    const side = streams.findIndex(({ columns }) => names?.[0] === JOINED && findNamed(columns, names[1]));
    if (side < 0) return undefined;
    const stream = streams[side];
    return {
      side,
      column: columnOf(part, { stream, alias: JOINED }) ?? findNamed(stream.columns, names![1])!,
    };
  };
}

/** A join's condition, taken apart. */
export interface Condition {
  /** Expressions that must be equal: one of the left side, and one of the right. */
  keys: [Expression, Expression][];
  /** The event times that it compares, and the bounds that it sets on the right one less the left. */
  times?: [StreamColumn, StreamColumn];
  lower: number;
  upper: number;
  rest: Expression[];
}

const FLIPPED: Record<string, string> = {
  LESSTHAN: 'GREATERTHAN',
  LESSTHANOREQUALTO: 'GREATERTHANOREQUALTO',
  GREATERTHAN: 'LESSTHAN',
  GREATERTHANOREQUALTO: 'LESSTHANOREQUALTO',
  EQUAL: 'EQUAL',
};

/** The numbers of the sides that an expression reads, with commas between. Anything else that it reads is a `?`. */
export function sidesOf(tree: Expression, find: ColumnFinder): string {
  const parts = syntax.findExpressions(
    tree,
    (part) => part.class === 'COLUMN_REF' || part.class === 'SUBQUERY',
  );
  return [...new Set(parts.map((part) => find(part)?.side ?? '?'))].join();
}

export async function readCondition(
  condition: Expression | null | undefined,
  find: ColumnFinder,
  scope: Scope,
): Promise<Condition> {
  const found: Condition = { keys: [], lower: -Infinity, upper: Infinity, rest: [] };

  for (const part of syntax.conjuncts(condition).flatMap(splitBetween)) {
    const kind = part.class === 'COMPARISON' ? part.type.replace('COMPARE_', '') : '';
    const sides = Object.hasOwn(FLIPPED, kind)
      ? `${sidesOf(part.left!, find)} ${sidesOf(part.right!, find)}`
      : '';
    if (sides !== '0 1' && sides !== '1 0') {
      found.rest.push(part);
      continue;
    }
    // From here on it reads: right `test` left.
    const [left, right, test] =
      sides === '0 1' ? [part.left!, part.right!, FLIPPED[kind]] : [part.right!, part.left!, kind];
    const [a, b] = [await shiftedTime(left, find, scope), await shiftedTime(right, find, scope)];
    const isWindow = test === 'EQUAL' && a?.column.bound && b?.column.bound && a.shift === b.shift;
    if (
      !a ||
      !b ||
      isWindow ||
      (found.times && (found.times[0] !== a.column || found.times[1] !== b.column))
    ) {
      if (test === 'EQUAL') found.keys.push([left, right]);
      else found.rest.push(part);
      continue;
    }
    found.times = [a.column, b.column];
    const strict = test.endsWith('THAN') ? 1 : 0;
    if (!test.startsWith('LESS')) found.lower = Math.max(found.lower, a.shift - b.shift + strict);
    if (!test.startsWith('GREATER')) found.upper = Math.min(found.upper, a.shift - b.shift - strict);
  }
  return found;
}

/**
 * The dialect wraps columns that may be text compared with a number, and goes by their names alone. Where the types show that they
 * are not, this unwraps them, so that they can be keys.
 */
export function withoutIdleCasts<T>(condition: T, find: ColumnFinder): T {
  return syntax.replaceExpressions(condition, ({ function_name: name, children = [] }) => {
    const [own, other] = name === '__beside' ? children.map((child) => find(child)?.column.type) : [];
    return own && other && !(isText(own) && isNumeric(other)) ? children[0] : undefined;
  });
}

export function splitBetween(part: Expression): Expression[] {
  if (part.type !== 'COMPARE_BETWEEN') return [part];
  const compare = (type: string, right: Expression): Expression => ({
    class: 'COMPARISON',
    type,
    alias: '',
    left: part.input,
    right,
  });
  return [
    compare('COMPARE_GREATERTHANOREQUALTO', part.lower!),
    compare('COMPARE_LESSTHANOREQUALTO', part.upper!),
  ];
}

/** Reads an event time plus or minus constant intervals. */
async function shiftedTime(
  expression: Expression,
  find: ColumnFinder,
  scope: Scope,
): Promise<{ column: StreamColumn; shift: number } | undefined> {
  const column = find(expression)?.column;
  if (column) return column.lag === undefined ? undefined : { column, shift: 0 };
  const { function_name: operator, children = [] } = expression;
  if ((operator !== '+' && operator !== '-') || children.length !== 2) return undefined;
  const isConstant = (tree: Expression): boolean =>
    syntax.findExpressions(tree, (part) => part.class === 'COLUMN_REF').length === 0;
  const [time, amount] = operator === '+' && isConstant(children[0]) ? children.toReversed() : children;
  const inner = isConstant(amount) ? await shiftedTime(time, find, scope) : undefined;
  const interval =
    inner &&
    (await scope.parser.evaluate<Record<string, number> | null>(amount, 'INTERVAL').catch(() => null));
  if (!interval || interval.months !== 0) return undefined;
  return {
    column: inner.column,
    shift: inner.shift + (operator === '+' ? 1 : -1) * (interval.days * DAY + interval.micros),
  };
}
