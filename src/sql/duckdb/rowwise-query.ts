import type { Field, RecordBatch } from 'apache-arrow';
import { column, emptyBatch, sliceRows, takeRows, withColumns } from '../../core/batch/batch.js';
import { fixedColumn } from '../../core/batch/layout.js';
import { indicesWhere, sequence } from '../../core/batch/reshape.js';
import { field, INT } from '../../core/batch/types.js';
import { bisect } from '../../core/bisect.js';
import { once } from '../../core/once.js';
import { BatchTable } from './batch-table.js';
import type { Statement } from './connection.js';
import type { Database } from './database.js';
import { ignoreSqlError, SqlError } from './errors.js';
import { FailureProbe } from './failure-probe.js';
import { neededColumns } from './needed-columns.js';
import { type Definition, emptyRelation, quoteName, typedNull, withDefinitions } from '../quote.js';

/** What the queries call their input, and the column in which it numbers its rows from 0. */
export const INPUT = '__input';
export const ROW = '__row';

/** Queries over a batch that has the columns `input`. They may read `steps`, which are defined in turn. */
export interface RowwiseSql {
  readonly input: readonly Field[];
  readonly steps: readonly Definition[];
  readonly queries: readonly string[];
}

/** The queries' statements as a probe, which adds to `failures` as it runs. */
interface Probe {
  readonly statements: readonly Statement[];
  readonly failures: Map<number, string>;
}

const prepared = new WeakMap<RowwiseSql, Promise<RowwiseQuery>>();

/** Prepared queries over a batch that survive a bad row. One that makes them throw would do so again at every restart. */
export class RowwiseQuery {
  /** Whether the probe found rows in the last batch. The next one then goes to the probe at once. */
  private hadFailures = false;

  private constructor(
    private readonly table: BatchTable,
    private readonly statements: readonly Statement[],
    /** It is prepared when a batch first fails. */
    private readonly probe: () => Promise<Probe | undefined>,
    /** The input columns that the queries read. A batch need have no others. */
    readonly needed: readonly Field[],
  ) {}

  /** The planner and each task that runs the plan share one preparation. */
  static of(sql: RowwiseSql, database: Database): Promise<RowwiseQuery> {
    if (!prepared.has(sql))
      prepared.set(sql, RowwiseQuery.create(database, sql.input, sql.steps, sql.queries));
    return prepared.get(sql)!;
  }

  static async create(
    database: Database,
    input: readonly Field[],
    steps: readonly Definition[],
    queries: readonly string[],
  ): Promise<RowwiseQuery> {
    const fields = [...input, field(ROW, INT)];
    const over = (sql: string, own = steps): string[] =>
      queries.map((query) => withDefinitions([{ name: INPUT, sql }, ...own], query));
    const used = await neededColumns(database, fields, over);
    // A probe needs the rows' numbers, even if the queries do not.
    const stored = fields.filter((own) => own.name === ROW || used.includes(own));

    const table = await BatchTable.create(database, stored);
    const columns = fields.map((column) =>
      stored.includes(column) ? quoteName(column.name) : typedNull(column),
    );
    const prepare = async (own: readonly Definition[]): Promise<Statement[]> => {
      const statements: Statement[] = [];
      for (const sql of over(`SELECT ${columns.join(', ')} FROM ${table.name}`, own))
        statements.push(await table.connection.prepare(sql));
      return statements;
    };
    const prepareProbe = async (): Promise<Probe | undefined> => {
      const probe = new FailureProbe(database, ROW);
      const binds = async (query: string): Promise<boolean> => {
        const sql = withDefinitions([{ name: INPUT, sql: emptyRelation(fields) }, ...steps], query);
        return (
          (await database.use((connection) => connection.describe(sql)).catch(ignoreSqlError)) !== undefined
        );
      };
      const own = await probe.rewrite(INPUT, steps, binds);
      // A probe cannot be bound where a conversion must be a constant, or no row number is in scope. Bisecting then finds the rows.
      const statements =
        own && (await table.holding(emptyBatch(stored), () => prepare(own)).catch(ignoreSqlError));
      return statements && { statements, failures: probe.failures };
    };
    return new RowwiseQuery(
      table,
      await prepare(steps),
      once(prepareProbe),
      stored.filter((column) => column.name !== ROW),
    );
  }

  /** The columns of the first query. */
  get fields(): readonly Field[] {
    return this.statements[0].fields;
  }

  /** The results of the queries over the sound rows, and the error of each of the others. With `only`, it takes just those rows. */
  async run(
    batch: RecordBatch,
    only?: Int32Array,
  ): Promise<{ results: RecordBatch[]; failures: Map<number, string> }> {
    const numbers = only ?? sequence(batch.numRows);
    let rows = withColumns(only ? takeRows(batch, only) : batch, [[ROW, fixedColumn(INT, numbers)]]);
    const failures = new Map<number, string>();
    let outcome = this.hadFailures ? undefined : await this.attempt(this.statements, rows);
    if (Array.isArray(outcome)) return { results: outcome, failures };

    // If it fails on no rows at all, the query is at fault.
    if (outcome && (await this.attempt(this.statements, sliceRows(rows, 0, 0))) instanceof SqlError)
      throw outcome;
    const probe = await this.probe();
    // The probe always goes first, so that a row's message does not depend on the other rows of its batch.
    for (const searcher of probe ? [probe, undefined] : [undefined]) {
      await this.search(rows, searcher, failures);
      if (searcher) this.hadFailures = failures.size > 0;
      const isFailed = new Uint8Array(batch.numRows);
      for (const row of failures.keys()) isFailed[row] = 1;
      const own = column(rows, ROW).values as Int32Array;
      rows = takeRows(
        rows,
        indicesWhere(rows.numRows, (row) => !isFailed[own[row]]),
      );
      outcome = await this.attempt(this.statements, rows);
      if (Array.isArray(outcome)) return { results: outcome, failures };
    }
    throw outcome as SqlError;
  }

  /** Adds to `failures` the rows that a probe reports, and those that fail alone. */
  private async search(
    rows: RecordBatch,
    probe: Probe | undefined,
    failures: Map<number, string>,
  ): Promise<void> {
    const numbers = column(rows, ROW).values as Int32Array;
    for (const { from, to, isWhole, split } of bisect(rows.numRows)) {
      // Without a probe, all of the rows are already known to fail.
      if (isWhole && !probe && split()) continue;
      const reported = new Map<number, string>();
      const part = await this.attempt(probe?.statements ?? this.statements, sliceRows(rows, from, to), () => {
        probe?.failures.forEach((message, row) => reported.set(row, message));
        probe?.failures.clear();
      });
      if (part instanceof SqlError && split()) continue;
      if (part instanceof SqlError) failures.set(numbers[from], part.message);
      reported.forEach((message, row) => failures.set(row, message));
    }
  }

  /** `after` runs before the table's next turn. */
  private async attempt(
    statements: readonly Statement[],
    rows: RecordBatch,
    after?: () => void,
  ): Promise<RecordBatch[] | SqlError> {
    const runAll = async (): Promise<RecordBatch[]> => {
      const results: RecordBatch[] = [];
      for (const statement of statements) results.push(await statement.all());
      return results;
    };
    try {
      return await this.table.holding(rows, () => runAll().finally(after));
    } catch (error) {
      if (error instanceof SqlError && error.causedByData) return error;
      throw error;
    }
  }
}
