import type { Field, RecordBatch } from 'apache-arrow';
import type { TableKey } from '../core/change-records.js';
import type { Warn } from '../core/errors.js';
import type { ReadOptions } from '../formats/read-options.js';
import type { Relation } from '../sql/dialect/dialect.js';
import type { JsFunction } from '../sql/duckdb/functions-in-js.js';

/** What a DataFrame stands for. Nodes are frozen, and are shared between the frames that are built on them. */
export type Plan = FilePlan | TablePlan | StreamPlan | QueryPlan | OperatorPlan;

export interface FilePlan {
  readonly kind: 'file';
  readonly paths: readonly string[];
  readonly options: ReadOptions;
}

/** Rows held in a table of the session's: those given from JavaScript, or those of a cached frame. */
export interface TablePlan {
  readonly kind: 'table';
  readonly rows: Plan | (() => Promise<AsyncIterable<RecordBatch> | Iterable<RecordBatch>>);
  /** The columns of rows from JavaScript, if they have metadata. */
  readonly fields?: readonly Field[];
}

/** A source of a topology. */
export interface StreamPlan {
  readonly kind: 'stream';
  readonly name: string;
  readonly fields: readonly Field[];
  /** Set if its rows change. `recordFields` also has the columns that say what each record does. */
  readonly table?: TableKey & { readonly recordFields: readonly Field[] };
}

/** A SELECT over other plans. DataFrame methods and SQL text both become this, so a stream needs only one planner. */
export interface QueryPlan {
  readonly kind: 'query';
  readonly inputs: readonly Plan[];
  /** What SQL text calls the inputs, some of which it may not read. A method's inputs are given names of ours. */
  readonly inputNames?: readonly string[];
  /** Every name that the text could have read, for when it reads one that is not there. */
  readonly knownNames?: readonly string[];
  /** The query in our dialect. It may depend on the columns of the inputs, and in batch on their rows. */
  readonly sql: (inputs: readonly StepInput[], tools: StepTools) => string | Promise<string>;
  /** A name by which later steps can qualify its columns. */
  readonly alias?: string;
  /** What the query calls each input in its FROM clause, if not by its name. */
  readonly inputAliases?: readonly string[];
  /** What an input's column is called in the output, if not the same. */
  readonly renames?: (inputs: readonly StepInput[]) => (input: number, column: string) => string | undefined;
  /** Adds metadata to the columns that the query makes. Those that it passes on keep theirs. */
  readonly annotate?: (fields: readonly Field[], inputs: readonly StepInput[]) => readonly Field[];
  /** The topology's query that this is, for errors and for naming its state. */
  readonly owner?: string;
}

/** A step that only a stream can take, and that is not a query. The runtime knows each `operator.type`. */
export interface OperatorPlan<Operator extends { type: string } = { type: string }> {
  readonly kind: 'operator';
  readonly operator: Operator;
  readonly inputs: readonly Plan[];
  /** Checks the step against its inputs, and gives its columns. */
  readonly fields: (inputs: readonly StepInput[]) => readonly Field[];
}

export interface StepInput extends Relation {
  /** Its name, quoted. */
  readonly table: string;
  readonly isStream: boolean;
}

export interface StepTools {
  /** Runs a query in our dialect over the step's inputs. `purpose` tells a stream's user what cannot be done. */
  query(sql: string, purpose: string): Promise<RecordBatch>;
  /** The columns of such a query. */
  describe(sql: string): Promise<readonly Field[]>;
  /** Makes a function callable from SQL, and returns its quoted name. */
  define(definition: Omit<JsFunction, 'name'>): Promise<string>;
  readonly warn: Warn;
}

export function query(
  inputs: readonly Plan[],
  sql: QueryPlan['sql'],
  more: Partial<QueryPlan> = {},
): QueryPlan {
  return Object.freeze({ kind: 'query', inputs, sql, ...more });
}

/** A query over one input. */
export function step(
  input: Plan,
  sql: (input: StepInput, tools: StepTools) => string | Promise<string>,
  more?: Partial<QueryPlan>,
): QueryPlan {
  return query([input], ([only], tools) => sql(only, tools), more);
}

export function inputsOf(plan: Plan): readonly Plan[] {
  if (plan.kind === 'table') return typeof plan.rows === 'function' ? [] : [plan.rows];
  return plan.kind === 'query' || plan.kind === 'operator' ? plan.inputs : [];
}

const ids = new WeakMap<Plan, string>();
let lastId = 0;

/** A name that no other plan has. Queries use it for the plan's rows, and to qualify its columns. */
export function idOf(plan: Plan): string {
  if (!ids.has(plan)) ids.set(plan, `__frame${++lastId}`);
  return ids.get(plan)!;
}
