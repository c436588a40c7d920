// Gets the bound plan of any statement, so that its casts can be checked, even if it reads a file with DuckDB's own reader.
import type { Warn } from '../../core/errors.js';
import { foldCase } from '../../core/names.js';
import type { Connection } from '../duckdb/connection.js';
import { ignoreSqlError } from '../duckdb/errors.js';
import type { Bound } from './bound-casts.js';
import { HAS_OFFSET } from './corrections.js';
import type { Parser } from './parser.js';
import { readerWarnings } from './reader-offsets.js';
import { type Edit, edited, standIns } from './reader-stand-ins.js';
import { namesMentioned } from './spelling.js';
import { nodesIn } from './syntax.js';
import { ZONED_TIME } from './time-types.js';

export interface BoundPlan {
  /** It is missing if the statement does not bind, or cannot be checked. */
  readonly plans?: object[];
  readonly hasReaders: boolean;
}

const UNCHECKED =
  "this statement's casts cannot be checked because of how it reads a file, so text that becomes a TIMESTAMP may lose its offset; to have them checked, call read_csv('FILE') or read_json('FILE') in its own FROM";
/** In the text of EXPLAIN, which does not give the type that is cast. */
const CAST_TO_LOCAL_TIME = /(?<!WITH TIME ZONE\)|NULL) AS TIMESTAMP(_M?S)?[)[,]/;

/** Two transactions that replace the same view would conflict, so those of one database take turns. */
const lastTransaction = new WeakMap<Parser, Promise<unknown>>();

/** The places in the plan are those of `sql`. `warn` hears of the losses that the plan cannot show. */
export async function boundPlan(
  sql: string,
  parser: Parser,
  warn?: Warn,
  on?: Connection,
): Promise<BoundPlan> {
  const { plans, error_type: error } = await parser.plan(sql, on);
  if (error !== 'not implemented') return { plans, hasReaders: false };
  const connection = on ?? (await parser.database.connect());
  try {
    const readers: string[] = [];
    const edits = await standIns(sql, connection, readers);
    const views = await viewsWithStandIns(sql, connection, readers);
    const found = await planOver(views, edited(sql, edits), parser, connection);
    for (const reader of readers)
      for (const warning of readerWarnings(await parser.tableRef(reader))) warn?.(warning);
    if (found) restorePlaces(found, sql, edits);
    else if (await mayCastToTime(sql, connection)) warn?.(UNCHECKED);
    return { plans: found, hasReaders: true };
  } finally {
    if (!on) await connection.close();
  }
}

/** New definitions for the views in DuckDB's catalog that a statement may read, directly or not, and that have readers. */
async function viewsWithStandIns(sql: string, connection: Connection, readers: string[]): Promise<string[]> {
  const views = await connection.rows('SELECT view_name, sql FROM duckdb_views() WHERE NOT internal');
  const names = namesMentioned(sql);
  const definitions: string[] = [];
  // The loop also visits the names that it adds.
  for (const name of names) {
    for (const view of views.filter(({ view_name: own }) => foldCase(own as string) === name)) {
      const text = view.sql as string;
      for (const other of namesMentioned(text)) names.add(other);
      const edits = await standIns(text, connection, readers);
      if (edits.length > 0) definitions.push(edited(text, edits).replace(/^CREATE/, 'CREATE OR REPLACE'));
    }
  }
  return definitions;
}

/** The views are replaced in a transaction that is rolled back, so no other statement sees them. */
async function planOver(
  views: readonly string[],
  sql: string,
  parser: Parser,
  connection: Connection,
): Promise<object[] | undefined> {
  const plan = async (): Promise<object[] | undefined> => (await parser.plan(sql, connection)).plans;
  if (views.length === 0) return plan();
  const inTransaction = async (): Promise<object[] | undefined> => {
    await connection.execute('BEGIN');
    try {
      for (const view of views) await connection.execute(view);
      return await plan();
    } finally {
      await connection.execute('ROLLBACK');
    }
  };
  const result = Promise.allSettled([lastTransaction.get(parser)]).then(inTransaction);
  lastTransaction.set(parser, result);
  return result.catch(ignoreSqlError);
}

/** Moves the places in the plan of the edited text, which count bytes, back to where they are in `sql`. */
function restorePlaces(plans: object[], sql: string, edits: readonly Edit[]): void {
  const spans = edits.map(({ start, end, text }) => ({
    start: Buffer.byteLength(sql.slice(0, start)),
    before: Buffer.byteLength(sql.slice(start, end)),
    after: Buffer.byteLength(text),
  }));
  for (const node of nodesIn(plans) as Bound[]) {
    if (typeof node.query_location !== 'number') continue;
    for (const { start, before, after } of spans) {
      if (node.query_location >= start + after) node.query_location += before - after;
      else if (node.query_location > start) node.query_location = start;
    }
  }
}

async function mayCastToTime(sql: string, connection: Connection): Promise<boolean> {
  // EXPLAIN does not show the casts to the columns of an INSERT.
  const names = namesMentioned(sql);
  const timed = await connection.rows(
    `SELECT table_name FROM duckdb_columns() WHERE NOT internal AND data_type LIKE '%TIMESTAMP%' AND data_type <> '${ZONED_TIME}'`,
  );
  if (names.has('insert') && timed.some(({ table_name: name }) => names.has(foldCase(name as string))))
    return true;
  // The optimiser would drop what reads an empty table.
  await connection.execute(`SET explain_output = 'all'`);
  const plans = await connection.rows(`EXPLAIN (FORMAT json) ${sql}`).catch(ignoreSqlError);
  return HAS_OFFSET.test(sql) || CAST_TO_LOCAL_TIME.test(String(plans?.[0].explain_value));
}
