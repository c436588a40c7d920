// DuckDB also casts text to a timestamp where the query has no cast, and drops the offset there too. The operands that may be such
// text are marked in a copy of the query, and looked for in its bound plan. Any other such cast in that plan gets a warning.
import { DataType, type Field } from 'apache-arrow';
import { childrenOf, isText } from '../../core/batch/types.js';
import { INDENT, type LossyCast, lossyCasts, offsetWarning } from './bound-casts.js';
import { columnTest } from './column-types.js';
import {
  castInUtc,
  isCorrection,
  isOffsetLiteral,
  JSON_TRANSFORM,
  returnUncorrected,
  writeAsTimes,
} from './corrections.js';
import {
  aliased,
  call,
  canonical,
  columnRef,
  type Expression,
  isExpression,
  isSelect,
  nodesIn,
  overwrite,
  type Query,
  tableFunctions,
  type TableRef,
} from './syntax.js';
import { holds } from './time-types.js';

/** DuckDB binds equal expressions of one SELECT only once, so their operands share an id. */
interface Operand {
  operand: Expression;
  id: number;
}

/** The doubtful operands of one expression, or one that stands alone. */
interface OperandGroup {
  parent?: Expression;
  operands: Operand[];
}

/** Whether an expression may have a type that passes `test`, or that holds one which does. */
type MayHold = (value: Expression, test: (type: DataType) => boolean) => boolean;

const EQUALITY = /^COMPARE_(EQUAL|NOTEQUAL|(NOT_)?DISTINCT_FROM|(NOT_)?IN)$/;
const GIVES_JSON = /^(json(_extract(_path)?|_value|_quote)?|to_json)$/;
const MARK = /__instead\('(\d+)', /g;

/** The bound plan of a query, whose SQL first passes through `edit`; `undefined` if the query does not bind. */
export type PlanOf = (query: Query, edit: (sql: string) => string) => Promise<object | undefined>;

/**
 * Corrects, in place, the text that DuckDB would cast to a timestamp by itself. It gives warnings for what it cannot correct.
 * A table or a view in DuckDB's catalog may have JSON columns, and casts of its own.
 */
export async function applyImplicitOffsets(
  tree: Query,
  columns: readonly Field[],
  planOf: PlanOf,
  readsCatalog: boolean,
): Promise<string[]> {
  const is = columnTest(tree, columns);
  const mayHold: MayHold = (value, test) =>
    value.class !== 'CONSTANT' && is(value, (type) => typeHolds(type, test)) !== false;
  const groups = doubtfulOperands(tree, mayHold, readsCatalog || nodesIn(tree).some(givesJson));
  const isDoubtful =
    readsCatalog || groups.length > 0 || nodesIn(tree).some((node) => mayCastUnmarked(node, mayHold));
  return isDoubtful ? correctOperands(tree, groups, planOf) : [];
}

function typeHolds(type: DataType, test: (type: DataType) => boolean): boolean {
  return test(type) || childrenOf(type).some((child) => typeHolds(child.type, test));
}

/** Corrects those of the operands that the plan casts, and gives warnings for its other casts. Inner groups must come first. */
async function correctOperands(
  tree: Query,
  groups: readonly OperandGroup[],
  planOf: PlanOf,
): Promise<string[]> {
  const casts = await castsByOperand(tree, groups, planOf);
  for (const { parent, operands } of groups) {
    const found = operands.flatMap(({ operand, id }) =>
      (casts.get(id) ?? []).map((cast) => ({ operand, ...cast })),
    );
    if (found.length === 0) continue;
    const returned = parent?.function_name === 'nullif' && structuredClone(parent.children![0]);
    // An operand that the query itself casts to text is meant to be compared as text.
    const asText = found.filter(
      ({ times, operand: { cast_type: type } }) => times && (!type || holds(type, /^TIMESTAMP/)),
    );
    const targets = new Map(
      found.flatMap(({ operand, to, times }) => (times ? [] : [[operand, to] as const])),
    );
    for (const [operand, to] of targets) castInUtc(operand, to);
    for (const { times, to } of new Map(asText.map((cast) => [canonical(cast.times), cast])).values())
      for (const { operand } of operands) writeAsTimes(operand, times!, to);
    if (returned) returnUncorrected(parent, returned);
  }
  return (casts.get(undefined) ?? []).map(offsetWarning);
}

/** The plan's lossy casts, by the id of the operand that each converts, if it has one. */
async function castsByOperand(
  tree: Query,
  groups: readonly OperandGroup[],
  planOf: PlanOf,
): Promise<Map<number | undefined, LossyCast[]>> {
  // In one copy, the operands are still nodes of the tree.
  const marked = structuredClone({ tree, operands: groups.flatMap(({ operands }) => operands) });
  for (const { operand, id } of marked.operands) {
    const value = { type: { id: 'VARCHAR' }, is_null: false, value: String(id) };
    const mark = { class: 'CONSTANT', type: 'VALUE_CONSTANT', alias: '', value };
    overwrite(operand, aliased(call('__instead', mark, operand), operand.alias));
  }

  // The plan gives places in bytes. The ids are blanked, so that an expression still equals its twin in GROUP BY.
  const ids = new Map<number | undefined, number>();
  const plan = await planOf(marked.tree, (sql) => {
    ids.clear();
    return (
      INDENT +
      sql.replace(MARK, (mark, id: string, at: number) => {
        ids.set(INDENT.length + Buffer.byteLength(sql.slice(0, at)), Number(id));
        return '__instead(0,'.padEnd(mark.length);
      })
    );
  });
  // A mark may stand where DuckDB takes none. The casts of the query as it is then get warnings.
  if (!plan && groups.length > 0)
    return new Map([[undefined, lossyCasts(await planOf(structuredClone(tree), (sql) => INDENT + sql))]]);
  const casts = new Map<number | undefined, LossyCast[]>();
  for (const cast of lossyCasts(plan)) {
    const id = ids.get(cast.node.query_location);
    if (!casts.has(id)) casts.set(id, []);
    casts.get(id)!.push(cast);
  }
  return casts;
}

/** Literals that have an offset, and the operands where DuckDB would convert between text and times by force. Inner ones come first. */
function doubtfulOperands(tree: Query, mayHold: MayHold, hasJson: boolean): OperandGroup[] {
  const groups: OperandGroup[] = [];
  const ids = new Map<string, number>();
  // The parser takes a table function's `option = value` for a comparison.
  const options = new Set(tableFunctions(tree).flatMap(({ children }) => children ?? []));
  let selects = 0;

  const add = (operands: Expression[], scope: number, parent?: Expression): void => {
    if (operands.length === 0) return;
    const place = parent ? canonical([scope, parent]) : String(groups.length);
    const withId = (operand: Expression, at: number): Operand => {
      const key = `${at} ${place}`;
      if (!ids.has(key)) ids.set(key, ids.size);
      return { operand, id: ids.get(key)! };
    };
    groups.push({ parent, operands: operands.map(withId) });
  };
  /** Gives the outermost expressions in `node` that belong to the SELECT around it. */
  const visit = (node: unknown, scope: number): Expression[] => {
    if (typeof node !== 'object' || node === null) return [];
    const inner = isSelect(node) ? ++selects : scope;
    const parts = Object.values(node).flatMap((child) => visit(child, inner));
    if (isSelect(node)) for (const literal of parts.filter(isOffsetLiteral)) add([literal], inner);
    if (!isExpression(node)) return isSelect(node) ? [] : parts;
    if (node.class === 'CAST' || isCorrection(node)) return [node];
    if (options.has(node) && node.type === 'COMPARE_EQUAL') return [];
    const forced = forcedBy(node, hasJson).filter(({ class: kind }) => kind !== 'CONSTANT');
    const isMixed = forced.some(
      (text) =>
        mayHold(text, isText) &&
        forced.some((other) => other !== text && mayHold(other, DataType.isTimestamp)),
    );
    const operands = parts.filter((part) => isOffsetLiteral(part) || (isMixed && forced.includes(part)));
    add(operands, scope, node);
    return [node];
  };
  visit(tree, 0);
  return groups;
}

/** The operands of `node` that DuckDB brings to one type, even if one is text that is no literal. It casts JSON in any comparison. */
function forcedBy(node: Expression, hasJson: boolean): Expression[] {
  const { type, function_name: name, children = [], left, right, default_expr: fallback } = node;
  if (EQUALITY.test(type) || name === 'nullif' || (hasJson && type.startsWith('COMPARE_')))
    return [left, right, node.input, node.lower, node.upper, ...children].filter(
      (part) => part !== undefined,
    );
  return fallback ? [fallback, ...children] : [];
}

/** The parser takes `x -> 'path'` for a lambda. */
function givesJson(node: object): boolean {
  const {
    function_name: name = '',
    class: kind,
    expr,
    cast_type: type,
  } = node as Expression & { expr?: Expression };
  if (kind === 'LAMBDA') return expr?.class === 'CONSTANT';
  return GIVES_JSON.test(name) || (type !== undefined && /"json"/i.test(JSON.stringify(type)));
}

/** Whether DuckDB may cast text to a timestamp at this node, with no operand that could be marked. */
function mayCastUnmarked(node: object, mayHold: MayHold): boolean {
  const { type, ref_type: join, using_columns: keys = [] } = node as TableRef;
  const { function_name: name = '', children = [] } = node as Expression;
  if (JSON_TRANSFORM.test(name)) return children.at(1)?.class === 'FUNCTION';
  if (name === 'cast_to_type') return children.length === 2 && mayHold(children[1], DataType.isTimestamp);
  const isMixed = (key: Expression): boolean => mayHold(key, isText) && mayHold(key, DataType.isTimestamp);
  return type === 'RECURSIVE_CTE_NODE' || join === 'NATURAL' || keys.some((key) => isMixed(columnRef(key)));
}
