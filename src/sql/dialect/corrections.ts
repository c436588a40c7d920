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
  type LogicalType,
  nodesIn,
  overwrite,
  type TableRef,
} from './syntax.js';
import { holds, LOCAL_TIME_TYPE, withFieldNames, withTimesAs, ZONED_TIME } from './time-types.js';
import { isWindowCall } from './table-calls.js';

const CORRECTIONS = new Set([
  '__instead',
  '__utc',
  '__utc_once',
  '__utc_for',
  '__cast',
  '__as_times',
  '__quotient',
  '__quotient_once',
]);

/** A clock and then an offset. */
export const HAS_OFFSET = /:\d\d(\.\d*)?[+-]\d/;
export const JSON_TRANSFORM = /^(from_json|json_transform)(_strict)?$/;
/** In the structure that `from_json` takes: a key, or else a timestamp with no zone that is not the name of a field. */
const KEY_OR_LOCAL_TIME =
  /("(?:[^"\\]|\\.)*"\s*:)|\b(?:timestamp(?:_s|_ms|_us)?|datetime)(?:\s*\([0-6]\))?(?: without time zone)?(?=\s*[",)[])/gi;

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
    if (isWindowCall(node)) {
      // The planner must still know a column that is an event time.
      const time = (node as TableRef).function!.children!.filter(({ alias }) => !alias).at(1);
      if (time && (time.class === 'COLUMN_REF' ? isTextColumn(time) : mayHaveOffset(time)))
        correct(time, '__utc');
    }
    if (!isExpression(node)) continue;
    if (node.class === 'CAST' && LOCAL_TIME_TYPE.test(node.cast_type!.id) && mayHaveOffset(node.child!))
      correctNested(node.child!, '__utc');
    else if (node.class === 'CAST' && /^(LIST|ARRAY|STRUCT|MAP)$/.test(node.cast_type!.id))
      viaZonedTimes(node.child!, node.cast_type!, node.try_cast);
    else if (node.children?.length !== 2) continue;
    else if (JSON_TRANSFORM.test(node.function_name ?? '')) transformViaZonedTimes(node);
    else if (node.function_name === 'cast_to_type' && mayHaveOffset(node.children[0]))
      correct(node.children[0], '__utc_for', node.children[1]);
  }
}

/** Makes explicit, and corrects, a cast of text that DuckDB would add by itself. */
export function castInUtc(text: Expression, type: LogicalType): void {
  if (LOCAL_TIME_TYPE.test(type.id)) correctNested(text, '__utc');
  else viaZonedTimes(text, type);
  correct(text, '__cast', nullOf(type));
}

/** DuckDB compares nested values in the type `text`. This writes the text in `value` as it does the timestamps of `times`. */
export function writeAsTimes(value: Expression, times: LogicalType, text: LogicalType): void {
  const types = [withTimesAs(times, ZONED_TIME), withTimesAs(times, 'TIMESTAMP'), text];
  correct(value, '__as_times', ...types.map(nullOf));
}

/** Makes a `nullif` compare its corrected arguments, but give `first`, which is its first argument as it was. */
export function returnUncorrected(nullif: Expression, first: Expression): void {
  correct(nullif, '__instead', call('__nullif', first, ...nullif.children!));
}

/** A value for a nested type is first cast to that type with zoned times, which applies the offsets of any text within. */
function viaZonedTimes(value: Expression, type: LogicalType, isTry = false): void {
  if (!holds(type, LOCAL_TIME_TYPE)) return;
  const zoned = castTo(value, withTimesAs(type, ZONED_TIME), isTry);
  correct(value, '__instead', castTo(zoned, withTimesAs(type, 'TIMESTAMP'), isTry));
}

/** `from_json` first reads zoned times. */
function transformViaZonedTimes(transform: Expression): void {
  const zoned = structuredClone(aliased(transform, ''));
  const { value } = zoned.children![1].child ?? zoned.children![1];
  const structure = value?.value;
  if (typeof structure !== 'string') return;
  value!.value = structure.replace(KEY_OR_LOCAL_TIME, (_, key?: string) => key ?? 'TIMESTAMPTZ');
  if (value!.value !== structure) correct(transform, '__instead', call('__cast', zoned, transform));
}

function castTo(value: Expression, type: LogicalType, isTry = false): Expression {
  const cast = { class: 'CAST', type: 'OPERATOR_CAST', alias: '', try_cast: isTry };
  return { ...cast, child: aliased(value, ''), cast_type: withFieldNames(type) };
}

function nullOf(type: LogicalType): Expression {
  const value = { type: { id: 'NULL' }, is_null: true, value: undefined };
  return castTo({ class: 'CONSTANT', type: 'VALUE_CONSTANT', alias: '', value }, type);
}

export function isOffsetLiteral({ value }: Expression): boolean {
  return value?.type.id === 'VARCHAR' && HAS_OFFSET.test(value.value as string);
}
