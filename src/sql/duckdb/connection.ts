import type * as raw from '@duckdb/node-bindings';
import type { DataType, Field, RecordBatch } from 'apache-arrow';
import { type Row, toRows } from '../../core/batch/batch.js';
import { toValues } from '../../core/batch/to-values.js';
import { FreshetError } from '../../core/errors.js';
import { field } from '../../core/batch/types.js';
import { duckdb } from './bindings.js';
import { arrowType, CHUNK_ROWS } from './duck-types.js';
import { SqlError, toSqlError } from './errors.js';
import { MACRO_CALL } from './macros.js';
import { appendBatch } from './from-arrow.js';
import { sqlType } from '../quote.js';
import { chunksToBatch } from './to-arrow.js';

/** Waits for a call into DuckDB, and rewords its error. */
type Await = <T>(call: () => Promise<T>) => Promise<T>;

/** A prepared statement whose results come back as Arrow. */
export class Statement {
  constructor(
    private readonly prepared: raw.PreparedStatement,
    readonly fields: readonly Field[],
    private readonly run: Await,
    private readonly findFailure: () => Promise<never>,
  ) {}

  /** The whole result as one batch. */
  async all(parameter?: string): Promise<RecordBatch> {
    if (parameter !== undefined) duckdb.bind_varchar(this.prepared, 1, parameter);
    const result = await this.run(() => duckdb.execute_prepared(this.prepared));
    const chunks = Array.from({ length: duckdb.result_chunk_count(result) }, (_, i) =>
      duckdb.result_get_chunk(result, i),
    );
    return chunksToBatch(chunks, this.fields);
  }

  /** The result in batches of about `rows`, computed as they are asked for. */
  async *stream(rows = 16 * CHUNK_ROWS): AsyncGenerator<RecordBatch> {
    const result = await this.run(() => duckdb.execute_prepared_streaming(this.prepared));
    let chunks: raw.DataChunk[] = [];
    for (let gathered = 0; ;) {
      const chunk = await this.run(() => duckdb.fetch_chunk(result));
      const size = chunk ? duckdb.data_chunk_get_size(chunk) : 0;
      if (size > 0) chunks.push(chunk!);
      // A stream that fails part-way just ends, and keeps its error to itself. Only this shows it.
      else if (duckdb.result_return_type(result) === duckdb.ResultType.INVALID) await this.findFailure();
      gathered += size;
      if (gathered >= rows || (size === 0 && gathered > 0)) {
        yield chunksToBatch(chunks, this.fields);
        [chunks, gathered] = [[], 0];
      }
      if (size === 0) return;
    }
  }

  close(): void {
    duckdb.destroy_prepare_sync(this.prepared);
  }
}

/** One DuckDB connection. It runs one statement at a time. */
export class Connection {
  private running: Promise<unknown> = Promise.resolve();
  private closed = false;
  private readonly functions = new Map<string, Statement>();

  constructor(
    readonly handle: raw.Connection,
    private readonly onClose: () => void,
    /** Set if the macros may not exist yet. */
    private readonly defineMacros?: () => Promise<void>,
  ) {}

  /** Runs statements for their effect, and returns the number of rows that the last one changed. */
  async execute(sql: string): Promise<number> {
    if (this.defineMacros && MACRO_CALL.test(sql)) await this.defineMacros();
    return duckdb.rows_changed(await this.run(() => duckdb.query(this.handle, sql)));
  }

  async prepare(sql: string): Promise<Statement> {
    let prepared = await this.bind(sql);
    let needsCast = false;
    const fields = Array.from({ length: duckdb.prepared_statement_column_count(prepared) }, (_, c) => {
      const type = arrowType(
        duckdb.prepared_statement_column_logical_type(prepared, c),
        () => (needsCast = true),
      );
      return field(duckdb.prepared_statement_column_name(prepared, c), type);
    });
    if (needsCast) {
      duckdb.destroy_prepare_sync(prepared);
      const casts = fields.map(({ type }, c) => `CAST(#${c + 1} AS ${sqlType(type)})`);
      prepared = await this.run(() =>
        duckdb.prepare(this.handle, `SELECT ${casts.join(', ')} FROM (${sql}\n)`),
      );
    }
    return new Statement(prepared, fields, this.run, async () => {
      await this.execute(`SELECT max(hash(result)) FROM (${sql}\n) result`);
      throw new FreshetError('the query failed part-way, and DuckDB did not say why');
    });
  }

  /** The columns that a query would give, without running it. */
  async describe(sql: string): Promise<readonly Field[]> {
    const statement = await this.prepare(sql);
    statement.close();
    return statement.fields;
  }

  /** The type that DuckDB expects of each parameter, by its name or number, where it can tell. */
  async parameterTypes(sql: string): Promise<Map<string, DataType>> {
    const prepared = await this.bind(sql);
    const types = new Map<string, DataType>();
    for (let at = 1; at <= duckdb.nparams(prepared); at++) {
      if (duckdb.param_type(prepared, at) === duckdb.Type.INVALID) continue;
      const type = arrowType(duckdb.param_logical_type(prepared, at), () => {});
      types.set(duckdb.parameter_name(prepared, at), type);
    }
    duckdb.destroy_prepare_sync(prepared);
    return types;
  }

  async query(sql: string): Promise<RecordBatch> {
    const statement = await this.prepare(sql);
    return statement.all().finally(() => statement.close());
  }

  async rows(sql: string): Promise<Row[]> {
    return toRows(await this.query(sql));
  }

  /** The first column of the first row. */
  async value<T>(sql: string): Promise<T> {
    return Object.values((await this.rows(sql))[0])[0] as T;
  }

  /** The result of a function from text to text. Its statement stays prepared, since planning makes many such calls. */
  async call(name: string, argument: string): Promise<string> {
    if (!this.functions.has(name))
      this.functions.set(name, await this.prepare(`SELECT ${name}($1::VARCHAR)`));
    const { data } = await this.functions.get(name)!.all(argument);
    return toValues(data.children[0])[0] as string;
  }

  append(table: string, rows: RecordBatch): void {
    if (rows.numRows === 0) return;
    try {
      const appender = duckdb.appender_create(this.handle, null, table);
      appendBatch(appender, rows);
      duckdb.appender_close_sync(appender);
    } catch (error) {
      throw toSqlError(error);
    }
  }

  /** Stops whatever is running, and waits for it: DuckDB would crash if its connection were freed under it. */
  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    duckdb.interrupt(this.handle);
    await this.running;
    for (const statement of this.functions.values()) statement.close();
    duckdb.disconnect_sync(this.handle);
    this.onClose();
  }

  private async bind(sql: string): Promise<raw.PreparedStatement> {
    const attempt = (): Promise<raw.PreparedStatement> => this.run(() => duckdb.prepare(this.handle, sql));
    const { defineMacros } = this;
    if (!defineMacros) return attempt();
    if (MACRO_CALL.test(sql)) return defineMacros().then(attempt);
    // The error may suggest one of them.
    return attempt().catch((error: unknown) =>
      error instanceof SqlError && error.kind === 'Catalog'
        ? defineMacros().then(attempt)
        : Promise.reject(error),
    );
  }

  private readonly run: Await = async (call) => {
    if (this.closed) throw new FreshetError('the session has been stopped');
    const result = call();
    this.running = result.catch(() => undefined);
    return result.catch((error: unknown) => Promise.reject(toSqlError(error)));
  };
}
