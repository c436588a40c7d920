// Finds, in a statement's bound plan, where DuckDB would lose the offset of text. Only its binder knows all the casts that it adds.
import { HAS_OFFSET, JSON_TRANSFORM } from './corrections.js';
import { type LogicalType, nodesIn } from './syntax.js';
import { dropsOffset, holds, keepingTimes, LOCAL_TIME_TYPE, ZONED_TIME } from './time-types.js';

/** A node of the plan that json_serialize_plan gives. */
export interface Bound {
  expression_class?: string;
  type?: string;
  /** The name of a column, or of a function. */
  alias?: string;
  name?: string;
  /** The place in the statement's text, in bytes. */
  query_location?: number;
  /** A column's position in the input. */
  index?: number;
  return_type?: LogicalType;
  value?: { type: LogicalType; value?: unknown };
  child?: Bound;
  children?: Bound[];
  left?: Bound;
  right?: Bound;
}

/** A conversion by which text with an offset would not be the instant that it names. */
export interface LossyCast {
  /** The cast, or the function that casts, and its argument. */
  readonly node: Bound;
  readonly input: Bound;
  readonly to: LogicalType;
  /** Set where rows, lists or structs are compared with their timestamps written as text: `to`, with those as timestamps. */
  readonly times?: LogicalType;
}

/** A cast within a macro or a default has its place in the text that defined that. This puts a statement's own places past those. */
export const INDENT = ' '.repeat(2 ** 17);

/** A plan leaves out the type of a comparison, a BETWEEN and a conjunction. */
const typeOf = ({ return_type: type, value }: Bound): LogicalType => type ?? value?.type ?? { id: 'BOOLEAN' };
const isCast = (node?: Bound): node is Bound => node?.expression_class === 'BOUND_CAST';

export function lossyCasts(plan: unknown): LossyCast[] {
  return (nodesIn(plan) as Bound[]).flatMap((node): LossyCast[] => {
    const { child, children = [], left, right, name = '', type = '' } = node;
    if (isCast(node) && dropsOffset(typeOf(child!), typeOf(node)))
      return isSafe(node) ? [] : [{ node, input: child!, to: typeOf(node) }];
    if (JSON_TRANSFORM.test(name) && node.return_type && holds(typeOf(node), LOCAL_TIME_TYPE))
      return [{ node: { name }, input: children[0], to: typeOf(node) }];
    const compared = /^COMPARE_(NOT_)?IN$/.test(type) ? children : [left, right];
    return compared.filter(isCast).flatMap((cast) => {
      const times = keepingTimes(typeOf(cast.child!), typeOf(cast));
      return times ? [{ node: cast, input: cast.child!, to: typeOf(cast), times }] : [];
    });
  });
}

/** Whether a plan casts a column of zoned times. DuckDB has its CSV reader do such a cast of an INSERT, from the text. */
export function castsZonedColumn(plan: unknown): boolean {
  return (nodesIn(plan) as Bound[]).some(
    (node) =>
      isCast(node) &&
      node.child!.expression_class === 'BOUND_REF' &&
      typeOf(node.child!).id === ZONED_TIME &&
      LOCAL_TIME_TYPE.test(typeOf(node).id),
  );
}

/** Whether a cast's text is a literal with no offset, or has been written again in UTC, as the time of a window has. */
function isSafe(cast: Bound): boolean {
  const text = cast.child!;
  if (text.value) return !HAS_OFFSET.test(JSON.stringify(text.value));
  const isRewritten = (nodesIn(text) as Bound[]).some(
    (part) => isCast(part) && typeOf(part).id === ZONED_TIME,
  );
  // Only a single time can be written again, but the macro that does so has casts to any type in branches that never run.
  const isInMacro = cast.query_location! < INDENT.length;
  return (
    text.alias === '__window_time' || (isRewritten && (isInMacro || LOCAL_TIME_TYPE.test(typeOf(cast).id)))
  );
}

/** For a cast that could not be corrected. */
export function offsetWarning({ node, input, times }: Omit<LossyCast, 'to'>): string {
  if (node.name)
    return `${node.name} ignores the offsets of times here; to apply them, ask it for TIMESTAMPTZ`;
  const remedy = 'cast the text to TIMESTAMPTZ';
  if (times)
    return `timestamps in a row, a list or a struct are compared with text as text; to compare instants, ${remedy}`;
  const literal = input.value?.value;
  if (typeof literal === 'string')
    return `the offset of '${literal}' is ignored where it becomes a TIMESTAMP; to apply it, ${remedy}`;
  const isNamed = input.expression_class === 'BOUND_REF' && input.alias && input.alias !== 'SUBQUERY';
  const column = isNamed ? ` in "${input.alias}"` : '';
  return `text${column} becomes a TIMESTAMP, which ignores any offset in it; to apply that, ${remedy}`;
}
