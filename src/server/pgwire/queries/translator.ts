import { toJsonText } from '../../../core/json.js';
import { foldCase, namesOf } from '../../../core/names.js';
import type { Parser } from '../../../sql/dialect/parser.js';
import { literal, quoteName } from '../../../sql/quote.js';
import { dropPublicSchema, PUBLIC_SCHEMA, type ReadOnlyDatabase } from '../../../sql/duckdb/read-only.js';
import { isBlank, respell, tokenize } from '../../../sql/dialect/spelling.js';
import * as syntax from '../../../sql/dialect/syntax.js';
import type { Expression, TableRef } from '../../../sql/dialect/syntax.js';
import { refusal } from '../errors.js';
import { DATABASE, settingAfter } from '../settings.js';
import { CATALOG, catalogSql, isCatalog } from './catalog.js';
import { adaptCatalogQuery, listsOids } from './catalog-query.js';
import { functionsSql, isPgFunction } from './functions.js';
import { applyPostgresMeanings, castName, markPostgresMeanings } from './postgres-meanings.js';

/** The connection that a query comes from. */
export interface Client {
  user: string;
  settings: ReadonlyMap<string, string>;
}

/** A call of `set_config`. No value means the default. */
export type Assignment = [name: string, value: string | undefined];

export interface Translation {
  sql: string;
  /** The names that Postgres would give to the columns, where it matters. */
  names: (string | undefined)[];
  assignments: Assignment[];
  /** Whether its lists of integers are of Postgres's type `oid[]`. */
  listsOids?: boolean;
}

/**
 * Turns a Postgres client's SQL into DuckDB's. A query of the catalog is read as Postgres's. Any other is in our dialect,
 * but for the spellings in `postgres-meanings.ts`.
 */
export class Translator {
  private readonly parser: Parser;
  /** The names of the tables that the catalog was made for. */
  private described?: string;

  constructor(private readonly database: ReadOnlyDatabase) {
    this.parser = database.dialect.parser;
  }

  async translate(text: string, client: Client): Promise<Translation> {
    const { database } = this;
    const tree = await database.parse(respelled(text));
    const items = syntax.isSelect(tree) ? tree.select_list : [];
    const [given, written] = [items.map(postgresName), items.map(toJsonText)];
    await applyPostgresMeanings(tree, this.parser);
    // DuckDB would name a column after the expression that has taken the place of the user's.
    const names = given.map(
      (name, c) => name ?? (toJsonText(items[c]) === written[c] ? undefined : '?column?'),
    );
    const nodes: object[] = [];
    syntax.walk(tree, (node) => void nodes.push(node));

    const catalogs = nodes.filter((node) => this.isCatalogRef(node)) as TableRef[];
    for (const ref of catalogs) await this.redirect(ref, client);
    // Children first, since a replacement copies them.
    let callsOurs = false;
    const assignments = nodes
      .filter(syntax.isExpression)
      .flatMap((call) => (isSetConfig(call) ? [assignmentOf(call)] : []));
    for (const expression of nodes.filter(syntax.isExpression).reverse())
      callsOurs = (await this.replace(expression, client, catalogs.length > 0)) || callsOurs;
    if (callsOurs || catalogs.length > 0) await this.describeTables();
    if (catalogs.length === 0)
      return { sql: await database.translate(tree, { dropsOffsets: true }), names, assignments };

    await adaptCatalogQuery(tree, this.parser);
    database.check(tree);
    dropPublicSchema(tree);
    return { sql: await this.parser.sqlOf(tree), names, assignments, listsOids: listsOids(tree) };
  }

  private isCatalogRef(node: object): boolean {
    const { type, schema_name: schema = '', table_name: table = '' } = node as TableRef;
    const name = foldCase(table);
    if (type !== 'BASE_TABLE' || !(isCatalog(name) || name === 'pg_settings')) return false;
    if (!name.startsWith('pg_')) return foldCase(schema) === 'information_schema';
    return schema === '' && !this.database.relations.some((own) => foldCase(own.name) === name);
  }

  private async redirect(ref: TableRef, { settings }: Client): Promise<void> {
    const name = foldCase(ref.table_name!);
    if (name !== 'pg_settings')
      return void Object.assign(ref, { schema_name: CATALOG, catalog_name: '', table_name: name });
    const rows = [...settings].map((setting) => `(${setting.map(literal)})`);
    syntax.overwrite(
      ref,
      await this.parser.tableRef(`(VALUES ${rows}) ${quoteName(ref.alias || name)}(name, setting)`),
    );
  }

  /** Replaces what asks about the connection with its value. Says whether it now calls a macro of the catalog's. */
  private async replace(expression: Expression, client: Client, readsCatalog: boolean): Promise<boolean> {
    const value = valueOf(expression, client, readsCatalog);
    const become = (other: Expression): void =>
      syntax.overwrite(expression, syntax.aliased(other, expression.alias));
    if (value !== undefined) become(await this.parser.expression(`${literal(value)}::VARCHAR`));

    const cast = castName(expression);
    if (isPgFunction(cast)) become(syntax.call(cast, expression.child!));
    if (!isPgFunction(foldCase(expression.function_name ?? ''))) return false;
    Object.assign(expression, { schema: CATALOG });
    return true;
  }

  private async describeTables(): Promise<void> {
    const { relations, connection } = this.database;
    const names = JSON.stringify(namesOf(relations));
    if (names === this.described) return;
    await connection.execute(
      `CREATE SCHEMA IF NOT EXISTS ${CATALOG}; ${catalogSql(relations)}; ${functionsSql(relations)}`,
    );
    this.described = names;
  }
}

/** Drops what DuckDB's parser does not know: `pg_catalog.`, `OPERATOR(~)` and `COLLATE default`. */
function respelled(text: string): string {
  const tokens = tokenize(text);
  const code = (): number[] => tokens.flatMap((token, at) => (token === '' || isBlank(token) ? [] : [at]));
  const word = (at: number): string => foldCase(tokens[at] ?? '').replaceAll('"', '');
  code().forEach((at, n, all) => {
    if (word(at) === 'pg_catalog' && tokens[all[n + 1]] === '.') tokens[at] = tokens[all[n + 1]] = '';
  });
  code().forEach((at, n, all) => {
    if (word(at) === 'collate' && /^(default|c)$/.test(word(all[n + 1])))
      tokens[at] = tokens[all[n + 1]] = '';
    if (word(at) === 'operator' && tokens[all[n + 1]] === '(')
      tokens[at] = tokens[all[n + 1]] = tokens[tokens.indexOf(')', at)] = ' ';
  });
  markPostgresMeanings(tokens);
  // Parameters that are still there are being asked for their types, and stay.
  return tokens.some((token) => /^\$\d+$/.test(token)) ? tokens.join('') : respell(tokens.join(''));
}

function isSetConfig({ function_name: name = '' }: Expression): boolean {
  return foldCase(name) === 'set_config';
}

function assignmentOf({ children = [] }: Expression): Assignment {
  const [name, value] = children.map((argument) => (argument.child ?? argument).value);
  if (children.length !== 3 || !name || !value)
    throw refusal(
      'Not implemented',
      'set_config takes a name and a value that are constants or parameters, and a boolean',
    );
  return [foldCase(String(name.value)), value.is_null ? undefined : String(value.value)];
}

function valueOf(
  expression: Expression,
  { user, settings }: Client,
  readsCatalog: boolean,
): string | null | undefined {
  const { column_names: names = [], function_name: called = '', children = [] } = expression;
  const word = foldCase(names.length === 1 ? names[0] : called);
  if (/^(current_user|session_user|current_role)$/.test(word) || (word === 'user' && readsCatalog))
    return user;
  if (word === 'current_schema') return PUBLIC_SCHEMA;
  if (word === 'current_catalog') return DATABASE;
  if (isSetConfig(expression)) {
    // A parameter has no value yet while its statement is being described.
    const [{ value: name }] = children.map((argument) => argument.child ?? argument);
    return name?.is_null ? null : settingAfter(...assignmentOf(expression)).value;
  }
  const name = (children[0]?.child ?? children[0])?.value?.value;
  if (foldCase(called) !== 'current_setting' || typeof name !== 'string') return undefined;
  const value = settings.get(foldCase(name));
  if (value === undefined && children.length < 2)
    throw refusal('No Setting', `there is no setting "${name}" here`);
  return value ?? null;
}

/** Postgres names a column after its function, or after what is cast. */
function postgresName(item: Expression): string | undefined {
  if (item.alias) return item.alias;
  if (item.class === 'CAST') return postgresName(item.child!);
  if (item.class === 'COLUMN_REF') return syntax.columnName(item);
  return item.is_operator ? undefined : item.function_name?.replace(/^count_star$/, 'count');
}
