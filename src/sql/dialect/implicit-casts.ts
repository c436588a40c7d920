// DuckDB also casts text to a timestamp where the query has no cast, and drops the offset there too. Only its binder knows where
// it does so. The operands that may be such text are therefore marked in a copy of the query, and looked for in its bound plan.
import { DataType, type Field } from 'apache-arrow';
import { isText } from '../../core/batch/types.js';
import { columnTest } from './column-types.js';
import { castInUtc, isCorrection, isOffsetLiteral, LOCAL_TIME_TYPE } from './corrections.js';
import {
  aliased,
  call,
  canonical,
  type Expression,
  isExpression,
  isSelect,
  type LogicalType,
  overwrite,
  type Query,
  walk,
} from './syntax.js';

/** A node of the plan that json_serialize_plan gives. */
interface Bound {
  expression_class?: string;
  query_location?: number;
  return_type?: LogicalType;
  value?: { type: LogicalType };
  child?: Bound;
}

/** DuckDB binds equal expressions of one SELECT only once, so their operands share an id. */
interface Operand {
  operand: Expression;
  id: number;
}

const EQUALITY = /^COMPARE_(EQUAL|NOTEQUAL|(NOT_)?DISTINCT_FROM|(NOT_)?IN)$/;
const MARK = /__instead\('(\d+)', /g;
/** A cast within a macro has its place in the text that defined the macro. This puts the query's own places past all of those. */
const INDENT = ' '.repeat(2 ** 17);

/** The bound plan of a query, whose SQL first passes through `edit`; `undefined` if the query does not bind. */
export type PlanOf = (query: Query, edit: (sql: string) => string) => Promise<object | undefined>;

/** Corrects, in place, the text that DuckDB would cast to a timestamp by itself. */
export async function applyImplicitOffsets(
  tree: Query,
  columns: readonly Field[],
  planOf: PlanOf,
): Promise<void> {
  const operands = doubtfulOperands(tree, columns);
  if (operands.length === 0) return;
  const marked = structuredClone(tree);
  for (const { operand, id } of doubtfulOperands(marked, columns)) {
    const value = { type: { id: 'VARCHAR' }, is_null: false, value: String(id) };
    const mark = { class: 'CONSTANT', type: 'VALUE_CONSTANT', alias: '', value };
    overwrite(operand, aliased(call('__instead', mark, operand), operand.alias));
  }

  // The plan gives places in bytes. The ids are blanked, so that an expression still equals its twin in GROUP BY.
  const ids = new Map<number | undefined, number>();
  const plan = await planOf(marked, (sql) => {
    ids.clear();
    return (
      INDENT +
      sql.replace(MARK, (mark, id: string, at: number) => {
        ids.set(INDENT.length + Buffer.byteLength(sql.slice(0, at)), Number(id));
        return '__instead(0,'.padEnd(mark.length);
      })
    );
  });
  const targets = new Map<number | undefined, string>();
  walk(plan, ({ expression_class: kind, query_location: at, return_type: to, child }: Bound) => {
    const from = child?.return_type ?? child?.value?.type;
    if (kind === 'BOUND_CAST' && from?.id === 'VARCHAR' && LOCAL_TIME_TYPE.test(to!.id))
      targets.set(ids.get(at), to!.id);
  });
  for (const { operand, id } of operands) if (targets.has(id)) castInUtc(operand, targets.get(id)!);
}

/** Literals that have an offset, and other text where DuckDB would cast it by force. Inner ones come first. */
function doubtfulOperands(tree: Query, columns: readonly Field[]): Operand[] {
  const is = columnTest(tree, columns);
  const mayBe = (value: Expression, test: (type: DataType) => boolean): boolean =>
    value.class !== 'CONSTANT' && is(value, test) !== false;
  const found: Operand[] = [];
  const ids = new Map<string, number>();
  let selects = 0;

  const visit = (node: unknown, scope: number, parent?: Expression): void => {
    if (typeof node !== 'object' || node === null) return;
    const own = isExpression(node) ? node : undefined;
    const inner = isSelect(node) ? ++selects : scope;
    for (const child of Object.values(node))
      visit(child, inner, own ?? (inner === scope ? parent : undefined));
    if (!own || parent?.class === 'CAST' || (parent && isCorrection(parent))) return;
    const { forced, targets } = forcedBy(parent);
    const isForced =
      forced.includes(own) &&
      mayBe(own, isText) &&
      targets.some((other) => other !== own && mayBe(other, DataType.isTimestamp));
    if (!isForced && !isOffsetLiteral(own)) return;
    const key = parent ? canonical([scope, parent, own]) : String(found.length);
    if (!ids.has(key)) ids.set(key, ids.size);
    found.push({ operand: own, id: ids.get(key)! });
  };
  visit(tree, 0);
  return found;
}

/** The operands of `node` that DuckDB casts even from text that is no literal, and those whose type they may be cast to. */
function forcedBy(node?: Expression): { forced: Expression[]; targets: Expression[] } {
  const { type = '', function_name: name, children = [], left, right, default_expr: fallback } = node ?? {};
  const operands = left && right ? [left, right] : children;
  if (EQUALITY.test(type)) return { forced: operands, targets: operands };
  if (name === 'nullif') return { forced: children.slice(1), targets: children };
  return { forced: fallback ? [fallback] : [], targets: children };
}
