import { foldCase } from '../../../core/names.js';
import { isAggregate } from '../../../sql/dialect/aggregates.js';
import type { Parser } from '../../../sql/dialect/parser.js';
import { quoteName } from '../../../sql/quote.js';
import * as syntax from '../../../sql/dialect/syntax.js';
import type { Expression, Query, TableRef } from '../../../sql/dialect/syntax.js';
import { CATALOG, EMPTY_CATALOGS, TYPE_FUNCTIONS } from './catalog.js';

/** Functions that give a column of rows. In Postgres the alias of one names that column, and in DuckDB only the table. */
const SERIES = ['generate_series', 'unnest'];
/** Postgres lets any function stand in FROM. */
const SCALARS = ['string_to_array'];

/** Changes a query of the catalog, in place, so that DuckDB reads it as Postgres would. */
export async function adaptCatalogQuery(tree: Query, parser: Parser): Promise<void> {
  const nodes: object[] = [];
  syntax.walk(tree, (node) => void nodes.push(node));
  const emptied = new Set<Query>();
  joinTypeFunctions(nodes);

  // Children first, since a subquery with no rows empties its parent too.
  for (const node of nodes.reverse()) {
    if ((node as TableRef).type === 'TABLE_FUNCTION') nameColumn(node as TableRef);
    if (!syntax.isSelect(node) || !isEmpty(node.from_table, emptied)) continue;

    // Queries about indexes, policies and the like use most of what DuckDB lacks, and have no rows in any case.
    const isOneRow =
      node.group_expressions.length === 0 && syntax.findExpressions(node.select_list, isAggregate).length > 0;
    const columns = node.select_list.map((item) => {
      const name = item.alias || (syntax.columnName(item) ?? item.function_name ?? '?column?');
      return `${isOneRow && /^count/.test(item.function_name ?? '') ? '0::BIGINT' : 'NULL'} AS ${quoteName(name)}`;
    });
    syntax.overwrite<Query>(node, await parser.query(`SELECT ${columns} WHERE ${isOneRow}`));
    if (!isOneRow) emptied.add(node);
  }
}

/**
 * Npgsql, the driver of Power BI, learns which types are arrays by joining `pg_type` to `pg_proc`. The columns that it joins on
 * show a function's name and compare as its number. Here they hold the name, so the join is made on that.
 */
function joinTypeFunctions(nodes: readonly object[]): void {
  const nameOf = (side?: Expression): string => foldCase(side?.column_names?.at(-1) ?? '');
  const numbers = (nodes as Expression[]).flatMap(({ type, left, right }) =>
    type === 'COMPARE_EQUAL' && [left, right].some((side) => /^typ(input|receive)$/.test(nameOf(side)))
      ? [left!, right!].filter((side) => nameOf(side) === 'oid')
      : [],
  );
  for (const column of numbers) column.column_names!.splice(-1, 1, 'proname');
  for (const ref of numbers.length > 0 ? (nodes as TableRef[]) : [])
    if (ref.schema_name === CATALOG && ref.table_name === 'pg_proc')
      Object.assign(ref, { table_name: TYPE_FUNCTIONS, alias: ref.alias || 'pg_proc' });
}

/** Whether a query gathers type numbers into an array. asyncpg's does, and needs them as an `oid[]` to read any other array. */
export function listsOids(tree: Query): boolean {
  let found = false;
  syntax.walk(tree, (node) => {
    const { function_name: name, children } = node as Expression;
    found ||= name === 'array_agg' && children?.[0]?.column_names?.at(-1) === 'atttypid';
  });
  return found;
}

function nameColumn(ref: TableRef): void {
  const name = foldCase(ref.function?.function_name ?? '');
  if (!ref.alias || ref.column_name_alias?.length) return;
  if (SERIES.includes(name)) ref.column_name_alias = [ref.alias];
  if (!SCALARS.includes(name)) return;
  const node = syntax.select([syntax.aliased(ref.function!, ref.alias)]);
  syntax.overwrite(ref, { type: 'SUBQUERY', alias: ref.alias, subquery: { node } });
}

function isEmpty(ref: TableRef, emptied: ReadonlySet<Query>): boolean {
  if (ref.type === 'BASE_TABLE')
    return ref.schema_name === CATALOG && Object.hasOwn(EMPTY_CATALOGS, ref.table_name!);
  if (ref.type === 'SUBQUERY') return emptied.has(ref.subquery!.node);
  if (ref.type !== 'JOIN') return false;
  const [left, right] = [isEmpty(ref.left!, emptied), isEmpty(ref.right!, emptied)];
  return { INNER: left || right, LEFT: left, RIGHT: right }[ref.join_type!] ?? false;
}
