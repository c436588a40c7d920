import type { Field } from 'apache-arrow';
import { FreshetError, type Warn } from '../../core/errors.js';
import { findNamed, foldCase, namesOf, unknownName } from '../../core/names.js';
import type { Database } from '../duckdb/database.js';
import { SqlError } from '../duckdb/errors.js';
import { groupKeys, inlineAliases, mentionsWindow } from './grouping.js';
import { isAggregate, isDistinctEstimate } from './aggregates.js';
import { boundPlan } from './bound-plan.js';
import { applyOffsets, truncateQuotients } from './corrections.js';
import { readerWarnings } from './reader-offsets.js';
import { applyImplicitOffsets, type PlanOf } from './implicit-casts.js';
import { Parser } from './parser.js';
import { emptyRelation, quoteName, withDefinitions } from '../quote.js';
import { rewriteSparkFunctions } from './spark-functions.js';
import * as syntax from './syntax.js';
import { type Expression, type Query, type Select, type TableRef } from './syntax.js';
import { calledTable, isTableCall, readWrapperCall } from './table-calls.js';
import { type Doubt, readTextAsNumbers } from './text-as-number.js';
import * as windows from './windows.js';

/** A table that a query can read, known by its columns alone. */
export interface Relation {
  readonly name: string;
  readonly fields: readonly Field[];
}

export interface BoundQuery {
  /** The query in DuckDB's dialect, but with its window calls still in place. */
  readonly tree: Query;
  /** The whole query as DuckDB runs it in batch. */
  readonly sql: string;
  readonly fields: readonly Field[];
}

export interface BindOptions {
  /** Whether a cast of text to a timestamp drops its offset, as it does in Postgres. */
  readonly dropsOffsets?: boolean;
}

/** Turns our SQL into DuckDB's. Batch queries and streams both pass through here, so they mean the same. */
export class Dialect {
  readonly parser: Parser;
  /** The names of the user's macros, in folded case. A query that calls one has casts that only its plan shows. */
  readonly macros = new Set<string>();

  constructor(
    readonly database: Database,
    private readonly warn?: Warn,
  ) {
    this.parser = new Parser(database);
  }

  /** Translates a parsed query, and checks it against the tables that it reads. Its `text` is kept if nothing changes. */
  async bind(
    text: string | undefined,
    parsed: Query,
    relations: readonly Relation[],
    options: BindOptions = {},
  ): Promise<BoundQuery> {
    const attempt = async (doubt: Doubt): Promise<BoundQuery> => {
      const tree = await this.translate(parsed, relations, doubt, options);
      const expanded = await this.expandWindows(tree, relations);
      const sql =
        text && JSON.stringify(expanded) === JSON.stringify(parsed)
          ? text
          : await this.parser.sqlOf(expanded);
      return { tree, sql, fields: await this.describe(sql, relations) };
    };
    // Most queries use no text as a number, and go to DuckDB untouched.
    try {
      return await attempt('leave');
    } catch (error) {
      if (!(error instanceof SqlError && error.kind === 'Binder')) throw error;
      // The text may come from a subquery or a function. If not, the first error is the clearer.
      return attempt('wrap').catch(() => Promise.reject(withAllColumns(error, relations)));
    }
  }

  /** The columns of a query in DuckDB's dialect, as a later query would see them: names that repeat are numbered. */
  describe(sql: string, relations: readonly Relation[]): Promise<readonly Field[]> {
    return this.database.use((connection) => connection.describe(overEmpty(sql, relations)));
  }

  private async planOf(
    query: Query,
    edit: (sql: string) => string,
    relations: readonly Relation[],
  ): Promise<object | undefined> {
    const tree = await this.expandWindows(query, relations);
    const sql = edit(overEmpty(await this.parser.sqlOf(tree), relations));
    return (await boundPlan(sql, this.parser, this.warn)).plans;
  }

  private async translate(
    parsed: Query,
    relations: readonly Relation[],
    doubt: Doubt,
    { dropsOffsets }: BindOptions,
  ): Promise<Query> {
    const columns = relations.flatMap(({ fields }) => fields);
    const tree = structuredClone(parsed);
    const unnamed = selectsIn(tree)
      .flatMap((query) => query.select_list)
      .filter((item) => !item.alias && !/^(COLUMN_REF|STAR|CONSTANT)$/.test(item.class))
      // COLUMNS(...) gives its own names.
      .filter((item) => syntax.findExpressions(item, ({ columns: isMany }) => isMany === true).length === 0)
      .map((item) => ({ item, written: structuredClone(item) }));

    await rewriteSparkFunctions(tree, this.parser);
    readTextAsNumbers(tree, columns, doubt);
    truncateQuotients(tree);
    if (!dropsOffsets) {
      applyOffsets(tree, columns);
      const planOf: PlanOf = (query, edit) => this.planOf(query, edit, relations);
      const defined = syntax.nodesIn(tree).flatMap((node) => (node as Select).cte_map?.map ?? []);
      const own = [...relations, ...defined.map(({ key }) => ({ name: key }))];
      const readsCatalog =
        [...tablesRead(tree)].some((name) => !findNamed(own, name)) ||
        syntax.nodesIn(tree).some((node) => isOnlyInCatalog(node as TableRef) || this.callsMacro(node));
      const warnings = await applyImplicitOffsets(tree, columns, planOf, readsCatalog);
      for (const warning of [...warnings, ...readerWarnings(tree)]) this.warn?.(warning);
    }

    // A column is named after the expression that the user wrote, not after our rewriting of it.
    for (const { item, written } of unnamed) {
      if (syntax.canonical(item) === syntax.canonical(written) && estimatesIn(item).length === 0) continue;
      item.alias = /^explode/.test(written.function_name ?? '') ? 'col' : await this.parser.nameOf(written);
    }
    return tree;
  }

  private callsMacro(node: object): boolean {
    return this.macros.size > 0 && this.macros.has(foldCase((node as Expression).function_name ?? ''));
  }

  /** A copy of `query` for DuckDB to run: each window call is replaced by a subquery that does its work, and distinct values are counted. */
  async expandWindows(query: Query, relations: readonly Relation[]): Promise<Query> {
    const tree = structuredClone(query);
    for (const call of estimatesIn(tree)) Object.assign(call, { function_name: 'count', distinct: true });
    const calls: TableRef[] = [];
    syntax.walk(tree, (node) => void (isTableCall(node) && calls.push(node as TableRef)));
    for (const ref of calls.reverse()) {
      const wrapper = await readWrapperCall(ref, this.parser);
      if (wrapper) {
        // A batch query holds no state and waits for nothing, and each of its rows is an insert.
        const { table: wrapped, operation } = wrapper;
        const list = [
          await this.parser.expression('*'),
          syntax.aliased(await this.parser.expression("'insert'"), operation ?? ''),
        ];
        const inserts = {
          type: 'SUBQUERY',
          alias: wrapped.alias,
          subquery: { node: syntax.select(list, wrapped) },
          column_name_alias: [],
        };
        syntax.overwrite(ref, operation === undefined ? wrapped : inserts);
        continue;
      }
      const { window, table, time, alias } = await windows.readWindowCall(ref, this.parser);
      const star = await this.parser.expression('*');
      // A window over windows replaces the inner bounds, which only its time argument can still see.
      const inner = await this.parser.sqlOf(
        syntax.select([star, syntax.aliased(time, '__window_time')], table),
      );
      const from = `(SELECT COLUMNS(lambda c: lower(c) NOT IN ('${windows.WINDOW_START}', '${windows.WINDOW_END}')) FROM (${inner})) ${quoteName(alias)}`;
      const sql =
        window.kind === 'fixed'
          ? windows.fixedWindowSql(from, '__window_time', window)
          : await this.sessionSql(
              from,
              window.gap,
              selectsIn(tree).find((parent) => parent.from_table === ref),
              table,
              relations,
            );
      syntax.overwrite(
        ref,
        await this.parser.tableRef(`(SELECT * EXCLUDE (__window_time) FROM (${sql})) ${quoteName(alias)}`),
      );
    }
    return tree;
  }

  private async sessionSql(
    from: string,
    gap: number,
    parent: Select | undefined,
    table: TableRef,
    relations: readonly Relation[],
  ): Promise<string> {
    if (
      !parent ||
      (parent.group_expressions.length === 0 && parent.aggregate_handling !== 'FORCE_AGGREGATES')
    ) {
      throw new FreshetError(
        'session(...) must stand alone in FROM, with a GROUP BY whose other columns are its keys',
      );
    }
    const known = findNamed(relations, table.table_name ?? '')?.fields ?? [];
    const isColumn = (name: string): boolean =>
      findNamed(known, name) !== undefined || mentionsWindow(syntax.columnRef(name));
    const keys = groupKeys(parent, isAggregate, isColumn).filter((key) => !mentionsWindow(key));
    // Rows are filtered before they form sessions, so a dropped row bridges no gap.
    const filters = syntax.conjuncts(inlineAliases(parent.where_clause, parent.select_list, isColumn));
    const where = syntax.allOf(filters.filter((filter) => !mentionsWindow(filter)));
    const whereSql = where ? await this.parser.expressionSql(where) : undefined;
    return windows.sessionWindowSql(
      from,
      '__window_time',
      gap,
      await this.parser.expressionsSql(keys),
      whereSql,
    );
  }
}

/** The names of the tables that a query reads, those in window calls too, in folded case. */
export function tablesRead(tree: unknown): Set<string> {
  const names = syntax.tableNames(tree);
  syntax.walk(
    tree,
    (node) => void (isTableCall(node) && names.push(...syntax.tableNames(calledTable(node as TableRef)))),
  );
  return new Set(names.map(foldCase));
}

/** Whether only DuckDB can tell what a table is: it has a schema, or is named by text. */
function isOnlyInCatalog({ type, schema_name: schema, function: call }: TableRef): boolean {
  if (type === 'TABLE_FUNCTION') return /^query(_table)?$/i.test(call!.function_name ?? '');
  return type === 'BASE_TABLE' && Boolean(schema);
}

function overEmpty(sql: string, relations: readonly Relation[]): string {
  const definitions = relations.map(({ name, fields }) => ({ name, sql: emptyRelation(fields) }));
  return withDefinitions(definitions, `SELECT * FROM (${sql}\n)`);
}

function selectsIn(tree: unknown): Select[] {
  const selects: Select[] = [];
  syntax.walk(tree, (node) => void (syntax.isSelect(node) && selects.push(node)));
  return selects;
}

function estimatesIn(tree: unknown): Expression[] {
  const calls: Expression[] = [];
  syntax.walk(
    tree,
    (node) => void (isDistinctEstimate(node) && node.children!.length === 1 && calls.push(node)),
  );
  return calls;
}

/** DuckDB suggests from a few columns only. We know them all. */
function withAllColumns(error: SqlError, relations: readonly Relation[]): SqlError {
  const missing = /^no column "(.*)"$/.exec(error.message)?.[1];
  const known = namesOf(relations.flatMap(({ fields }) => fields));
  if (missing === undefined || known.some((name) => foldCase(name) === foldCase(missing))) return error;
  return new SqlError(error.kind, unknownName('column', missing, [...new Set(known)]));
}
