// IN, EXISTS and NOT EXISTS over a stream are semi and anti joins.
import { FreshetError } from '../core/errors.js';
import { isAggregate } from '../sql/dialect/aggregates.js';
import * as syntax from '../sql/dialect/syntax.js';
import type { Expression, Query, Select } from '../sql/dialect/syntax.js';
import { ignoreSqlError, SqlError } from '../sql/duckdb/errors.js';
import { type From, fromStream, over, planFrom, renamedInOrder, requalify } from './from.js';
import type { Stream } from './graph.js';
import { overJoined } from './join-members.js';
import { project } from './projection.js';
import type { Scope } from './scope.js';

const SUBQUERY = '__subquery';

/** Plans a SELECT's FROM clause, with the subqueries of its WHERE that read a stream. It gives the rest, over that clause. */
export async function planRows(select: Select, scope: Scope): Promise<{ query: Select; from: From }> {
  const conditions = syntax.conjuncts(select.where_clause);
  const tests = conditions.filter((condition) => scope.readsStream(condition));
  const filters = conditions.filter((condition) => !tests.includes(condition));
  const rest = tests.length > 0 ? { ...select, where_clause: syntax.allOf(filters) } : select;
  if (scope.readsStream({ ...rest, from_table: null }) || !scope.readsStream(select.from_table))
    throw refusal();
  let from = await planFrom(select.from_table, scope, filters);
  for (const [at, test] of tests.entries())
    from = await planTest(test, from, filters, `${SUBQUERY}${at}`, scope);
  return { from, query: await overJoined(rest, from, scope) };
}

function refusal(): FreshetError {
  return new FreshetError(
    'a subquery in an expression can read a stream only as IN, EXISTS or NOT EXISTS, joined by AND in the WHERE of a query that reads a stream; otherwise, join the streams, with LEFT JOIN LATERAL for an aggregate over a range of time',
  );
}

async function planTest(
  test: Expression,
  from: From,
  filters: readonly Expression[],
  alias: string,
  scope: Scope,
): Promise<From> {
  const isNegated = test.type === 'OPERATOR_NOT';
  const {
    subquery,
    subquery_type: kind,
    comparison_type: type,
    child,
  } = isNegated ? test.children![0] : test;
  if ((kind !== 'EXISTS' && kind !== 'ANY') || scope.readsStream(child)) throw refusal();
  if (kind === 'ANY' && isNegated)
    throw new FreshetError(
      'one null in the stream would make NOT IN drop every row; write NOT EXISTS (SELECT 1 FROM ... WHERE ...)',
    );
  const { stream, correlated } = await planSubquery(subquery!.node, kind === 'ANY', alias, scope);
  const values = child?.function_name === 'row' ? child.children! : [child ?? []].flat();
  const comparisons = values.map((left, at) => ({
    ...{ class: 'COMPARISON', type: type!, alias: '', left },
    right: syntax.columnRef(alias, stream.columns[at].name),
  }));
  const ref = {
    ...{
      type: 'JOIN',
      alias: '',
      join_type: isNegated ? 'ANTI' : 'SEMI',
      ref_type: 'REGULAR',
      using_columns: [],
    },
    condition: syntax.allOf([...comparisons, ...correlated]),
  };
  return scope.planners.join(ref, from, fromStream(stream, alias), scope, filters);
}

/** The subquery's rows, under names of ours, and those of its conditions that read the outer query. */
async function planSubquery(
  query: Query,
  hasValues: boolean,
  alias: string,
  scope: Scope,
): Promise<{ stream: Stream; correlated: Expression[] }> {
  if (!isPlain(query, hasValues)) {
    const stream = await scope.planners.query(query, scope).catch((error: unknown) => {
      if (!(error instanceof SqlError)) throw error;
      throw new FreshetError(
        `${error.message}; a subquery over a stream can read the outer row only if it is a plain SELECT with a WHERE, so group or rank in a subquery of its FROM`,
      );
    });
    const names = stream.columns.map((_, at) => `${alias}_${at}`);
    return { stream: renamedInOrder(stream, names, scope), correlated: [] };
  }
  const nested = syntax.conjuncts(query.where_clause).filter((part) => scope.readsStream(part));
  const { from } = await planRows({ ...query, select_list: [], where_clause: syntax.allOf(nested) }, scope);
  const conditions = syntax.conjuncts(query.where_clause).filter((part) => !nested.includes(part));
  const referencesIn = (tree: unknown): Expression[] =>
    syntax.findExpressions(tree, (part) => part.class === 'COLUMN_REF');

  // A name is the subquery's own if it can be found there.
  const own = new Set<string>();
  for (const reference of referencesIn([conditions, query.select_list])) {
    const sql = await scope.sqlOf(over(from, [requalify(reference, from)]));
    if (await scope.describe(sql, from.stream).catch(ignoreSqlError)) own.add(syntax.canonical(reference));
  }
  const isLocal = (tree: unknown): boolean =>
    referencesIn(tree).every((part) => own.has(syntax.canonical(part)));
  const items = hasValues ? [...query.select_list] : [];
  if (!isLocal(items)) throw refusal();
  const correlated = syntax.replaceExpressions(
    conditions.filter((part) => !isLocal(part)),
    (part) => {
      if (!own.has(syntax.canonical(part))) return undefined;
      const known = items.findIndex((item) => syntax.canonical(item) === syntax.canonical(part));
      return syntax.columnRef(alias, `${alias}_${known >= 0 ? known : items.push(part) - 1}`);
    },
  );
  if (items.length === 0) items.push(await scope.parser.expression('1'));
  const list = items.map((item, at) => syntax.aliased(requalify(item, from), `${alias}_${at}`));
  return {
    stream: await project(from, list, requalify(syntax.allOf(conditions.filter(isLocal)), from), scope),
    correlated,
  };
}

/** Whether it only filters and computes. DISTINCT makes no difference to whether a row exists. */
function isPlain(query: Query, hasValues: boolean): query is Select {
  if (
    !syntax.isSelect(query) ||
    query.cte_map.map.length > 0 ||
    query.sample ||
    query.having ||
    query.qualify
  )
    return false;
  const isSpecial = (part: Expression): boolean =>
    isAggregate(part) || part.class === 'WINDOW' || (hasValues && part.class === 'STAR');
  return (
    query.group_expressions.length === 0 &&
    query.aggregate_handling === 'STANDARD_HANDLING' &&
    syntax.findExpressions(query.select_list, isSpecial).length === 0 &&
    query.modifiers.every(
      ({ type, distinct_on_targets: targets }) => type === 'DISTINCT_MODIFIER' && !targets?.length,
    )
  );
}
