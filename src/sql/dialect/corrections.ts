// A correction is a macro around an expression to which DuckDB would give a wrong value. That expression is its first argument.
// State fingerprints leave corrections out, so adding one does not make an unchanged job look changed.
import type { Field } from 'apache-arrow';
import { isText } from '../../core/batch/types.js';
import { columnTest } from './column-types.js';
import {
  aliased,
  call,
  type Expression,
  findExpressions,
  isExpression,
  nodesIn,
  overwrite,
  type TableRef,
} from './syntax.js';
import { isTableCall, isTtlCall } from './windows.js';

const CORRECTIONS = new Set(['__instead', '__utc', '__utc_once', '__cast', '__quotient', '__quotient_once']);

/** A clock and then an offset. */
export const HAS_OFFSET = /:\d\d(\.\d*)?[+-]\d/;
export const LOCAL_TIME_TYPE = /^TIMESTAMP(_S|_SEC|_MS)?$/;

/** The SQL of `value`, for a place where fingerprints have `former`. */
export function instead(former: string, value: string): string {
  return former === value ? value : `__instead(${former}, ${value})`;
}

/** A copy of `tree` with no corrections, in its subqueries too. */
export function uncorrected<T>(tree: T): T {
  if (typeof tree !== 'object' || tree === null) return tree;
  if (Array.isArray(tree)) return tree.map(uncorrected) as T;
  if (isCorrection(tree)) return uncorrected(tree.children![0]) as T;
  return Object.fromEntries(Object.entries(tree).map(([key, child]) => [key, uncorrected(child)])) as T;
}

export function isCorrection(node: object): node is Expression & { function_name: string } {
  return isExpression(node) && CORRECTIONS.has(node.function_name ?? '');
}

function correct(expression: Expression, macro: string, ...more: Expression[]): void {
  overwrite(expression, aliased(call(macro, expression, ...structuredClone(more)), expression.alias));
}

/** These macros repeat their argument, so nesting them would grow without bound. Deeper ones take a slower form that does not. */
function correctNested(expression: Expression, macro: '__utc' | '__quotient'): void {
  const depthIn = (tree: unknown): number =>
    Math.max(0, ...findExpressions(tree, isCorrection).map(({ children }) => 1 + depthIn(children)));
  correct(expression, depthIn(expression) < 2 ? macro : `${macro}_once`);
}

/** DuckDB's `//` keeps the fraction of doubles, and text that is used as a number becomes one. */
export function truncateQuotients(tree: unknown): void {
  for (const node of nodesIn(tree).filter(isExpression))
    if (node.function_name === '//') correctNested(node, '__quotient');
}

/** DuckDB drops the offset of text that it casts to a timestamp, so such text is first written again in UTC. */
export function applyOffsets(tree: unknown, columns: readonly Field[]): void {
  const is = columnTest(tree, columns);
  const isTextColumn = (value: Expression): boolean | undefined => is(value, isText);
  const mayHaveOffset = (value: Expression): boolean =>
    value.class === 'CONSTANT' ? isOffsetLiteral(value) : isTextColumn(value) !== false;

  for (const node of nodesIn(tree)) {
    if (isTableCall(node) && !isTtlCall(node as TableRef)) {
      // The planner must still know a column that is an event time.
      const time = (node as TableRef).function!.children!.filter(({ alias }) => !alias).at(1);
      if (time && (time.class === 'COLUMN_REF' ? isTextColumn(time) : mayHaveOffset(time)))
        correct(time, '__utc');
    }
    if (!isExpression(node)) continue;
    if (node.class === 'CAST' && LOCAL_TIME_TYPE.test(node.cast_type!.id) && mayHaveOffset(node.child!))
      correctNested(node.child!, '__utc');
    else if (node.class === 'CAST' && /^(LIST|ARRAY|STRUCT|MAP)$/.test(node.cast_type!.id))
      viaZonedTimes(node);
  }
}

/** Makes explicit, and corrects, a cast of text that DuckDB would add by itself. */
export function castInUtc(text: Expression, type: string): void {
  const value = { type: { id: 'NULL' }, is_null: true, value: undefined };
  const child = { class: 'CONSTANT', type: 'VALUE_CONSTANT', alias: '', value };
  correctNested(text, '__utc');
  correct(text, '__cast', {
    class: 'CAST',
    type: 'OPERATOR_CAST',
    alias: '',
    child,
    cast_type: { id: type },
  });
}

/** A cast to a nested type first casts to the same type with zoned times, which applies the offsets of any text within. */
function viaZonedTimes(cast: Expression): void {
  const type = JSON.stringify(cast.cast_type);
  const zoned = type.replaceAll('"id":"TIMESTAMP"', '"id":"TIMESTAMP WITH TIME ZONE"');
  if (zoned !== type)
    correct(cast.child!, '__instead', {
      ...cast,
      alias: '',
      cast_type: JSON.parse(zoned) as Expression['cast_type'],
    });
}

export function isOffsetLiteral({ value }: Expression): boolean {
  return value?.type.id === 'VARCHAR' && HAS_OFFSET.test(value.value as string);
}
