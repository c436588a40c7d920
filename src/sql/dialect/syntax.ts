import { foldCase } from '../../core/names.js';

// DuckDB's syntax tree, as json_serialize_sql gives it. Only the fields that we read are listed.

export interface Expression {
  class: string;
  type: string;
  alias: string;
  column_names?: string[];
  function_name?: string;
  is_operator?: boolean;
  distinct?: boolean;
  filter?: Expression | null;
  order_bys?: { type: string; orders: Order[] };
  children?: Expression[];
  child?: Expression;
  left?: Expression;
  right?: Expression;
  /** BETWEEN */
  input?: Expression;
  lower?: Expression;
  upper?: Expression;
  /** A constant. Numbers that a double would spoil are kept as `{ digits }`. */
  value?: { type: LogicalType; is_null: boolean; value: unknown };
  cast_type?: LogicalType;
  try_cast?: boolean;
  /** The parameters of a lambda. */
  lhs?: Expression;
  /** CASE */
  case_checks?: { when_expr: Expression; then_expr: Expression }[];
  else_expr?: Expression;
  /** A star. */
  relation_name?: string;
  columns?: boolean;
  exclude_list?: string[];
  replace_list?: { key: string; value: Expression }[];
  rename_list?: { key: { column: string }; value: string }[];
  /** A window function. */
  partitions?: Expression[];
  orders?: Order[];
  start?: string;
  end?: string;
  start_expr?: Expression | null;
  end_expr?: Expression | null;
  offset_expr?: Expression | null;
  default_expr?: Expression | null;
  filter_expr?: Expression | null;
  ignore_nulls?: boolean;
  exclude_clause?: string;
  /** A subquery. `ANY` compares `child` with its rows. */
  subquery?: { node: Query };
  subquery_type?: string;
  comparison_type?: string;
}

export interface LogicalType {
  id: string;
  type_info?: { width?: number; scale?: number } | null;
}

export interface Order {
  type: string;
  null_order: string;
  expression: Expression;
}

export interface TableRef {
  type: string;
  alias: string;
  sample?: unknown;
  column_name_alias?: string[];
  table_name?: string;
  schema_name?: string;
  subquery?: { node: Query };
  function?: Expression;
  left?: TableRef;
  right?: TableRef;
  condition?: Expression | null;
  using_columns?: string[];
  join_type?: string;
  ref_type?: string;
}

export interface Modifier {
  type: string;
  orders?: Order[];
  distinct_on_targets?: Expression[];
  limit?: Expression | null;
  offset?: Expression | null;
}

interface QueryBase {
  modifiers: Modifier[];
  cte_map: { map: { key: string; value: { aliases: string[]; query: { node: Query } } }[] };
}

export interface Select extends QueryBase {
  type: 'SELECT_NODE';
  select_list: Expression[];
  from_table: TableRef;
  where_clause?: Expression | null;
  group_expressions: Expression[];
  group_sets: number[][];
  aggregate_handling: 'STANDARD_HANDLING' | 'FORCE_AGGREGATES';
  having?: Expression | null;
  qualify?: Expression | null;
  sample?: unknown;
}

export interface SetOperation extends QueryBase {
  type: 'SET_OPERATION_NODE';
  setop_type: string;
  setop_all: boolean;
  left: Query;
  right: Query;
}

export type Query = Select | SetOperation | (QueryBase & { type: 'RECURSIVE_CTE_NODE' | 'CTE_NODE' });

type Node = Record<string, unknown>;

export function isExpression(node: object): node is Expression {
  return 'class' in node;
}

export function isSelect(node: object): node is Select {
  return (node as Node).type === 'SELECT_NODE';
}

/** Visits every object in a tree, parents first. `enter` returns false to pass over a node's children. */
export function walk(tree: unknown, enter: (node: object) => boolean | void): void {
  if (typeof tree !== 'object' || tree === null) return;
  if (Array.isArray(tree) || enter(tree) !== false)
    for (const child of Object.values(tree)) walk(child, enter);
}

/** Children come before their parents, so that a parent that is rewritten copies their final form. */
export function nodesIn(tree: unknown): object[] {
  const nodes: object[] = [];
  walk(tree, (node) => void nodes.push(node));
  return nodes.reverse();
}

/** The calls of table functions in `tree`. */
export function tableFunctions(tree: unknown): Expression[] {
  return (nodesIn(tree) as TableRef[]).flatMap((ref) => (ref.type === 'TABLE_FUNCTION' ? ref.function! : []));
}

/** The expressions in `tree` that pass `test`, outermost only, and none from inside a subquery. */
export function findExpressions(tree: unknown, test: (expression: Expression) => boolean): Expression[] {
  const found: Expression[] = [];
  walk(tree, (node) => {
    if (!isExpression(node)) return !('cte_map' in node);
    return !(test(node) && found.push(node));
  });
  return found;
}

/** A copy of `tree` with the replacements that `replace` gives. It does not enter them, or subqueries. */
export function replaceExpressions<T>(
  tree: T,
  replace: (expression: Expression) => Expression | undefined,
): T {
  if (typeof tree !== 'object' || tree === null || 'cte_map' in tree) return tree;
  if (Array.isArray(tree)) return tree.map((item: unknown) => replaceExpressions(item, replace)) as T;
  const replacement = isExpression(tree) && replace(tree);
  if (replacement) return { ...replacement, alias: (tree as unknown as Expression).alias } as T;
  return Object.fromEntries(
    Object.entries(tree).map(([key, child]) => [key, replaceExpressions(child, replace)]),
  ) as T;
}

/** Changes a node into another, in place. */
export function overwrite<T extends object>(node: T, replacement: T): void {
  for (const key of Object.keys(node)) delete (node as Node)[key];
  Object.assign(node, replacement);
}

/** Text that is equal for trees that differ only in aliases, positions and the case of column names. */
export function canonical(tree: unknown): string {
  return JSON.stringify(tree, (key, value: unknown) => {
    if (key === 'column_names') return (value as string[]).map(foldCase);
    const blank =
      value === null || value === '' || value === false || (Array.isArray(value) && value.length === 0);
    return key === 'alias' || key === 'query_location' || (blank && key !== 'value') ? undefined : value;
  });
}

export function columnRef(...names: string[]): Expression {
  return { class: 'COLUMN_REF', type: 'COLUMN_REF', alias: '', column_names: names };
}

export function call(name: string, ...children: Expression[]): Expression {
  const order_bys = { type: 'ORDER_MODIFIER', orders: [] };
  const unaliased = children.map((child) => aliased(child, ''));
  return {
    class: 'FUNCTION',
    type: 'FUNCTION',
    alias: '',
    function_name: name,
    children: unaliased,
    order_bys,
  };
}

export function aliased(expression: Expression, alias: string): Expression {
  return { ...expression, alias };
}

export function allOf(conditions: readonly Expression[]): Expression | null {
  if (conditions.length < 2) return conditions[0] ?? null;
  return { class: 'CONJUNCTION', type: 'CONJUNCTION_AND', alias: '', children: [...conditions] };
}

/** The parts of `a AND b AND c`. */
export function conjuncts(condition: Expression | null | undefined): Expression[] {
  if (!condition) return [];
  return condition.type === 'CONJUNCTION_AND' ? condition.children!.flatMap(conjuncts) : [condition];
}

export function tableRef(name: string, alias = ''): TableRef {
  return { type: 'BASE_TABLE', alias, table_name: name, schema_name: '', column_name_alias: [] };
}

export function select(
  list: readonly Expression[],
  from: TableRef = { type: 'EMPTY', alias: '' },
  where?: Expression | null,
): Select {
  return {
    type: 'SELECT_NODE',
    modifiers: [],
    cte_map: { map: [] },
    select_list: [...list],
    from_table: from,
    where_clause: where ?? null,
    group_expressions: [],
    group_sets: [],
    aggregate_handling: 'STANDARD_HANDLING',
  };
}

/** The last part of a column reference, or `undefined` for any other expression. */
export function columnName(expression: Expression): string | undefined {
  return expression.column_names?.at(-1);
}

export function isNumberConstant(expression: Expression): boolean {
  return /^(INTEGER|BIGINT|HUGEINT|DECIMAL|DOUBLE)$/.test(expression.value?.type.id ?? '');
}

/** The names of the tables that a tree reads, its own WITH queries included. */
export function tableNames(tree: unknown): string[] {
  const names: string[] = [];
  walk(tree, (node) => {
    const { type, table_name: name, schema_name: schema } = node as TableRef;
    if (type === 'BASE_TABLE' && !schema) names.push(name!);
  });
  return names;
}
