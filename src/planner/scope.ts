import type { Field } from 'apache-arrow';
import { foldCase } from '../core/names.js';
import type { Database } from '../sql/duckdb/database.js';
import { type Dialect, tablesRead } from '../sql/dialect/dialect.js';
import type { Parser } from '../sql/dialect/parser.js';
import { type Definition, withDefinitions } from '../sql/quote.js';
import type { Expression, Query, TableRef } from '../sql/dialect/syntax.js';
import type { From } from './from.js';
import { carriedFields, fieldsOfColumns, lastStep } from './fusing.js';
import type { StateSpec, Stream } from './graph.js';
import type { FunctionTable } from './operator-spec.js';
import type { AdjustLearning } from '../frame/steps/learn.js';

/** What the planning of any step can use. */
export interface Planning {
  readonly dialect: Dialect;
  readonly functions: FunctionTable;
  /** The query or output that is being planned. */
  readonly owner: string;
  /** A stable name for a new piece of state, such as `hourly/window`. */
  stateName(kind: string, explicit?: string): string;
  /** Gives each part of a piece of state the id under which the checkpoint holds it. */
  identify(state: StateSpec): StateSpec;
  readonly adjustLearning?: AdjustLearning;
}

/** The planners that a FROM clause needs. They are handed in, since they plan FROM clauses themselves. */
export interface Planners {
  query(query: Query, scope: Scope): Promise<Stream>;
  join(ref: TableRef, left: From, right: From, scope: Scope, filters: readonly Expression[]): Promise<From>;
  /** Gives nothing unless the right side of the join is a subquery that reads the left one's rows. */
  lateral(ref: TableRef, left: From, scope: Scope): Promise<From | undefined>;
}

/** The names that a query can read. */
export class Scope {
  constructor(
    readonly planning: Planning,
    readonly planners: Planners,
    private readonly streams: ReadonlyMap<string, () => Promise<Stream>> = new Map(),
    private readonly tables: readonly Definition[] = [],
  ) {}

  get database(): Database {
    return this.planning.dialect.database;
  }

  get parser(): Parser {
    return this.planning.dialect.parser;
  }

  /** The stream is planned when it is first read, and only once. */
  withStream(name: string, plan: () => Promise<Stream>): Scope {
    let planned: Promise<Stream> | undefined;
    return new Scope(
      this.planning,
      this.planners,
      new Map([...this.streams, [foldCase(name), () => (planned ??= plan())]]),
      this.tables,
    );
  }

  withTable(table: Definition): Scope {
    const streams = new Map([...this.streams].filter(([name]) => name !== foldCase(table.name)));
    return new Scope(this.planning, this.planners, streams, [...this.tables, table]);
  }

  readsStream(tree: unknown): boolean {
    return [...tablesRead(tree)].some((name) => this.streams.has(name));
  }

  streamNamed(ref: TableRef): Promise<Stream> {
    return this.streams.get(foldCase(ref.table_name!))!();
  }

  /** The SQL of a query that may read the scope's tables. Each is defined around the ones after it, which may hide it. */
  async sqlOf(query: Query): Promise<string> {
    const sql = await this.parser.sqlOf(await this.planning.dialect.expandWindows(query, []));
    return this.tables.reduceRight((inner, table) => withDefinitions([table], inner), sql);
  }

  /** The columns of a query over a stream's last step. With `carried`, that step has the carried columns too. */
  describe(sql: string, stream: Stream, carried = false): Promise<readonly Field[]> {
    const fields = [...fieldsOfColumns(stream.columns), ...(carried ? carriedFields(stream) : [])];
    return this.planning.dialect.describe(sql, [{ name: lastStep(stream), fields }]);
  }
}
