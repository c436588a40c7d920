import type { LogicalType } from '@duckdb/node-bindings';
import type { Data, DataType, RecordBatch } from 'apache-arrow';
import { FreshetError, messageOf } from '../../core/errors.js';
import { foldCase } from '../../core/names.js';
import { field } from '../../core/batch/types.js';
import { duckdb } from './bindings.js';
import type { Database } from './database.js';
import { arrowType } from './duck-types.js';
import { toSqlError } from './errors.js';
import { writeVector } from './from-arrow.js';
import { sqlType } from '../quote.js';
import { chunksToBatch } from './to-arrow.js';

/** A user's function: what messages call it, and its source text. */
export interface FunctionSource {
  readonly label: string;
  readonly text: string;
}

/** A SQL function that JavaScript computes, for up to 2,048 rows at a call. */
export interface JsFunction {
  readonly name: string;
  readonly returns: DataType;
  /** Lets the optimiser move, share and drop its calls. */
  readonly isPure?: boolean;
  /** Set if it runs a user's function. */
  readonly source?: FunctionSource;
  compute(args: RecordBatch): Data;
}

/** What it throws reaches the query as an error in the data, so a stream rejects the row. */
export async function registerFunction(
  database: Database,
  { name, returns, isPure, source, compute }: JsFunction,
): Promise<void> {
  if (!registered.has(database)) registered.set(database, new Map());
  registered.get(database)!.set(foldCase(name), source);
  // A name that a macro has is refused.
  await database.defineMacros();
  await database.use(async (connection) => {
    const prepared = await duckdb.prepare(connection.handle, `SELECT CAST(NULL AS ${sqlType(returns)})`);
    const scalar = duckdb.create_scalar_function();
    duckdb.scalar_function_set_name(scalar, name);
    duckdb.scalar_function_set_varargs(scalar, duckdb.create_logical_type(duckdb.Type.ANY));
    duckdb.scalar_function_set_return_type(
      scalar,
      duckdb.prepared_statement_column_logical_type(prepared, 0),
    );
    // It sees nulls, and is called for every row even if its arguments are constant.
    duckdb.scalar_function_set_special_handling(scalar);
    if (!isPure) duckdb.scalar_function_set_volatile(scalar);
    duckdb.scalar_function_set_function(scalar, (info, input, output) => {
      try {
        const fields = Array.from({ length: duckdb.data_chunk_get_column_count(input) }, (_, c) =>
          field(
            `arg${c}`,
            argumentType(duckdb.vector_get_column_type(duckdb.data_chunk_get_vector(input, c))),
          ),
        );
        writeVector(output, compute(chunksToBatch([input], fields)));
      } catch (error) {
        duckdb.scalar_function_set_error(info, messageOf(error));
      }
    });
    try {
      duckdb.register_scalar_function(connection.handle, scalar);
    } catch (error) {
      throw new FreshetError(
        `cannot register the function "${name}" (${toSqlError(error).message}); choose another name`,
      );
    } finally {
      duckdb.destroy_scalar_function_sync(scalar);
      duckdb.destroy_prepare_sync(prepared);
    }
  });
}

function argumentType(logical: LogicalType): DataType {
  return arrowType(logical, () => {
    // A bare NULL is stored as an integer, and so needs no cast.
    if (duckdb.get_type_id(logical) === duckdb.Type.SQLNULL) return;
    throw new FreshetError(
      'an argument has a type that JavaScript cannot take, such as UUID or ENUM; cast it to text',
    );
  });
}

const registered = new WeakMap<Database, Map<string, FunctionSource | undefined>>();

export function hasUserFunctions(database: Database): boolean {
  return registered.has(database);
}

export function sourceOf(database: Database, name: string): FunctionSource | undefined {
  return registered.get(database)?.get(foldCase(name));
}

export function isUserFunction(database: Database, name: string): boolean {
  return registered.get(database)?.has(foldCase(name)) ?? false;
}
