import type { Field, RecordBatch } from 'apache-arrow';
import { sliceRows, takeRows, withColumns } from '../../core/batch/batch.js';
import { fixedColumn } from '../../core/batch/layout.js';
import { indicesWhere, sequence } from '../../core/batch/reshape.js';
import { field, INT } from '../../core/batch/types.js';
import { bisect } from '../../core/bisect.js';
import { BatchTable } from './batch-table.js';
import type { Statement } from './connection.js';
import type { Database } from './database.js';
import { SqlError } from './errors.js';
import { neededColumns } from './needed-columns.js';
import { type Definition, quoteName, typedNull, withDefinitions } from '../quote.js';

/** What the queries call their input, and the column in which it numbers its rows from 0. */
export const INPUT = '__input';
export const ROW = '__row';

/** Queries over a batch that has the columns `input`. They may read `steps`, which are defined in turn. */
export interface RowwiseSql {
  readonly input: readonly Field[];
  readonly steps: readonly Definition[];
  readonly queries: readonly string[];
}

const prepared = new WeakMap<RowwiseSql, Promise<RowwiseQuery>>();

/** Prepared queries over a batch that survive a bad row. One that makes them throw would do so again at every restart. */
export class RowwiseQuery {
  private constructor(
    private readonly table: BatchTable,
    private readonly statements: readonly Statement[],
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
    const over = (sql: string): string[] =>
      queries.map((query) => withDefinitions([{ name: INPUT, sql }, ...steps], query));
    const used = await neededColumns(database, fields, over);
    const stored = used.length > 0 ? used : fields.slice(-1);

    const table = await BatchTable.create(database, stored);
    const columns = fields.map((column) =>
      stored.includes(column) ? quoteName(column.name) : typedNull(column),
    );
    const statements: Statement[] = [];
    for (const sql of over(`SELECT ${columns.join(', ')} FROM ${table.name}`))
      statements.push(await table.connection.prepare(sql));
    return new RowwiseQuery(
      table,
      statements,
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
    const rows = withColumns(only ? takeRows(batch, only) : batch, [[ROW, fixedColumn(INT, numbers)]]);
    const failures = new Map<number, string>();
    const outcome = await this.attempt(rows);
    if (!(outcome instanceof SqlError)) return { results: outcome, failures };

    // If it fails on no rows at all, the query is at fault.
    if ((await this.attempt(sliceRows(rows, 0, 0))) instanceof SqlError) throw outcome;
    for (const { from, to, isWhole, split } of bisect(rows.numRows)) {
      const part = isWhole ? outcome : await this.attempt(sliceRows(rows, from, to));
      if (part instanceof SqlError && !split()) failures.set(numbers[from], part.message);
    }

    const retry = await this.attempt(
      takeRows(
        rows,
        indicesWhere(rows.numRows, (row) => !failures.has(numbers[row])),
      ),
    );
    if (retry instanceof SqlError) throw retry;
    return { results: retry, failures };
  }

  private async attempt(rows: RecordBatch): Promise<RecordBatch[] | SqlError> {
    try {
      return await this.table.holding(rows, async () => {
        const results: RecordBatch[] = [];
        for (const statement of this.statements) results.push(await statement.all());
        return results;
      });
    } catch (error) {
      if (error instanceof SqlError && error.causedByData) return error;
      throw error;
    }
  }
}
