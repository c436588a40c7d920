import { DataType, type Field, type RecordBatch } from 'apache-arrow';
import { FreshetError } from '../../core/errors.js';
import { requireNamed } from '../../core/names.js';
import { isInteger, typeName } from '../../core/batch/types.js';
import type { Statement } from '../../sql/duckdb/connection.js';
import { quoteName, quoteText, sqlType } from '../../sql/quote.js';
import type { ReadOnlyDatabase } from '../../sql/duckdb/read-only.js';
import { type Parameters, respell } from '../../sql/dialect/spelling.js';
import { jsonArrays, jsonObjects } from '../json-text.js';
import type { QueryLimits } from '../options.js';
import { type Command, commandsOf } from '../pgwire/queries/commands.js';
import {
  type BoundRequest,
  type Description,
  PostgresQueries,
  type Request,
  type Result,
} from '../pgwire/queries/queries.js';
import { encodeBounded, type Encoded } from './bounded.js';

interface Lookup {
  table: string;
  where: [column: string, value: string][];
  limit: number;
}

/** What the sandbox can be asked to do. Answers are encoded here, so that the job's process only passes bytes on. */
export class Tasks {
  private readonly postgres: PostgresQueries;

  constructor(
    private readonly database: ReadOnlyDatabase,
    private readonly limits: QueryLimits,
  ) {
    this.postgres = new PostgresQueries(database, limits);
  }

  pgCommands(text: string): Command[] {
    return commandsOf(text);
  }

  pgDescribe(request: Request): Promise<Description> {
    return this.postgres.describe(request);
  }

  pgRun(request: BoundRequest): Promise<Result> {
    return this.postgres.run(request);
  }

  /** The body of an answer to `POST /sql`. */
  async json({
    query,
    params,
    limit,
  }: {
    query: string;
    params?: Parameters;
    limit: number;
  }): Promise<Uint8Array> {
    const { database } = this;
    const tree = await database.parse(respell(query, params));
    const statement = await database.connection.prepare(await database.translate(tree));
    const { bytes, truncated } = await this.listed(statement, limit, jsonArrays);
    const columns = statement.fields.map(({ name, type }) => ({ name, type: typeName(type) }));
    return Buffer.concat([
      Buffer.from(`{"columns":${JSON.stringify(columns)},"rows":[`),
      bytes,
      Buffer.from(`],"truncated":${truncated}}`),
    ]);
  }

  /** The latest rows of a table whose columns have these values, as JSON objects with commas between them. */
  async lookUp({ table, where, limit }: Lookup): Promise<Encoded> {
    const { fields } = requireNamed(this.database.relations, table, 'output');
    const conditions = where.map(([column, value]) => {
      const field = requireNamed(fields, column);
      refuseRounding(field, value);
      // DuckDB would drop the offset of text that it compares with a timestamp.
      const cast = DataType.isTimestamp(field.type) ? `::TIMESTAMPTZ::${sqlType(field.type)}` : '';
      return `${quoteName(field.name)} = ${quoteText(value)}${cast}`;
    });
    const sql = `FROM ${quoteName(table)} WHERE ${conditions.join(' AND ') || 'true'} ORDER BY rowid DESC`;
    return this.listed(await this.database.connection.prepare(sql), limit, jsonObjects);
  }

  private listed(
    statement: Statement,
    limit: number,
    encode: (rows: RecordBatch) => string[],
  ): Promise<Encoded> {
    return encodeBounded(statement, Math.min(limit, this.limits.queryRows), this.limits, (rows, before) =>
      Buffer.from(`${before ? ',' : ''}${encode(rows)}`),
    ).finally(() => statement.close());
  }
}

/** DuckDB would round a value to the column's type, and so find another row. */
function refuseRounding({ name, type }: Field<DataType>, value: string): void {
  if (isInteger(type)) {
    if (!/^-?\d+$/.test(value))
      throw new FreshetError(`"${name}" holds whole numbers, and "${value}" is none`);
  } else if (DataType.isDecimal(type)) {
    const [number, fraction = ''] = /^-?\d*(?:\.(\d*))?$/.exec(value) ?? [];
    if (!number || /[1-9]/.test(fraction.slice(type.scale)))
      throw new FreshetError(
        `"${name}" holds numbers of up to ${type.scale} decimals, and "${value}" is none`,
      );
  }
}
