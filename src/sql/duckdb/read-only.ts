import type { Field, RecordBatch } from 'apache-arrow';
import { foldCase, namesOf, unknownName } from '../../core/names.js';
import type { Connection } from './connection.js';
import { Database } from './database.js';
import { type BindOptions, Dialect, type Relation, tablesRead } from '../dialect/dialect.js';
import { SqlError } from './errors.js';
import { columnDefinitions, quoteName, quoteText } from '../quote.js';
import { splitStatements } from '../dialect/spelling.js';
import { type Expression, type Query, type TableRef, walk } from '../dialect/syntax.js';
import { isTableCall } from '../dialect/table-calls.js';

/** The schema that clients take the tables to be in. */
export const PUBLIC_SCHEMA = 'public';

/** Table functions that only compute. Others read files or settings, or change them, as `enable_logging` does. */
const PURE_TABLE_FUNCTIONS = ['range', 'generate_series', 'unnest', 'json_each', 'json_tree', 'repeat'];

const VIEW_OF_SETTINGS = /^(pg_settings$|duckdb_|pragma_)/i;

const CLOSE = `SET allow_community_extensions = false; SET enable_external_access = false; SET lock_configuration = true`;

/**
 * A database for SQL that is not trusted. It has two guards, each enough to keep files safe: only a SELECT is run,
 * and DuckDB itself is closed to files, extensions and changes of its settings.
 */
export class ReadOnlyDatabase {
  readonly dialect: Dialect;
  private readonly tables = new Map<string, Relation>();

  private constructor(
    database: Database,
    /** For the owner's own statements. Only what `check` or `translate` has passed may reach it from outside. */
    readonly connection: Connection,
  ) {
    this.dialect = new Dialect(database);
  }

  /** `file` is a DuckDB database, whose tables can then be read. */
  static async open(megabytes: number, threads?: number, file?: string): Promise<ReadOnlyDatabase> {
    const database = new Database({ memoryLimit: `${megabytes}MB`, threads, neverSpills: true });
    const opened = new ReadOnlyDatabase(database, await database.connect());
    if (file !== undefined) await opened.attach(file);
    await opened.connection.execute(CLOSE);
    return opened;
  }

  get relations(): Relation[] {
    return [...this.tables.values()];
  }

  /** Makes a table, in place of any of that name. */
  async put(name: string, fields: readonly Field[], batches: readonly RecordBatch[]): Promise<void> {
    await this.connection.execute(
      `CREATE OR REPLACE TABLE ${quoteName(name)} (${columnDefinitions(fields)})`,
    );
    for (const rows of batches) this.connection.append(name, rows);
    this.tables.set(foldCase(name), { name, fields });
  }

  /** The tree of one SELECT. It may not be run before it has passed `check` or `translate`. */
  async parse(sql: string): Promise<Query> {
    const { length } = splitStatements(sql);
    if (length !== 1) throw new SqlError('Parser', `expected one statement, found ${length}`);
    const tree = await this.dialect.parser.tryQuery(sql);
    if (!tree) throw new SqlError('Read Only', 'this server is read-only: it runs nothing but SELECT');
    return tree;
  }

  /** Refuses a query that asks for more than the tables. */
  check(tree: Query): void {
    walk(tree, (node) => {
      const name = this.forbiddenName(node);
      if (name !== undefined)
        throw new SqlError(
          'Permission',
          `${name} is not allowed here: a query can read the tables, and no file or setting`,
        );
    });
  }

  /** Checks a query in our dialect, and gives it in DuckDB's. */
  async translate(tree: Query, options?: BindOptions): Promise<string> {
    this.check(tree);
    dropPublicSchema(tree);
    const read = tablesRead(tree);
    const relations = this.relations.filter(({ name }) => read.has(foldCase(name)));
    try {
      return (await this.dialect.bind(undefined, tree, relations, options)).sql;
    } catch (error) {
      const missing = /^no table "(.*?)"/.exec((error as Error).message)?.[1];
      if (missing === undefined) throw error;
      throw new SqlError('Catalog', unknownName('table', missing, namesOf(this.relations)));
    }
  }

  private forbiddenName(node: object): string | undefined {
    const { type, function: call, table_name: table = '' } = node as TableRef;
    if (type === 'TABLE_FUNCTION' && !isTableCall(node)) {
      const name = foldCase(call?.function_name ?? '');
      return PURE_TABLE_FUNCTIONS.includes(name) ? undefined : `${name}()`;
    }
    const isOwn = this.tables.has(foldCase(table)) && !(node as TableRef).schema_name;
    if (type === 'BASE_TABLE' && !isOwn && VIEW_OF_SETTINGS.test(table)) return table;
    return foldCase((node as Expression).function_name ?? '') === 'current_setting'
      ? 'current_setting()'
      : undefined;
  }

  private async attach(file: string): Promise<void> {
    await this.connection.execute(`ATTACH ${quoteText(file)} AS __stored (READ_ONLY)`);
    const listing = `SELECT table_name FROM duckdb_tables() WHERE database_name = '__stored'`;
    for (const row of await this.connection.rows(listing)) {
      const name = row.table_name as string;
      await this.connection.execute(`CREATE VIEW ${quoteName(name)} AS FROM __stored.${quoteName(name)}`);
      const fields = await this.connection.describe(`FROM ${quoteName(name)}`);
      this.tables.set(foldCase(name), { name, fields });
    }
  }
}

/** Reads `public.t` as `t`. */
export function dropPublicSchema(tree: Query): void {
  walk(tree, (node) => {
    const { schema_name: schema = '', column_names: names = [] } = node as TableRef & Expression;
    if (foldCase(schema) === PUBLIC_SCHEMA) Object.assign(node, { schema_name: '', catalog_name: '' });
    if (names.length > 2 && foldCase(names[0]) === PUBLIC_SCHEMA) names.shift();
  });
}
