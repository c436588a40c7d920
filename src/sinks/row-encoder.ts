import { type Data, DataType, type Field, type RecordBatch } from 'apache-arrow';
import { column } from '../core/batch/batch.js';
import { int128At } from '../core/batch/numbers.js';
import { decimalText } from '../core/batch/to-values.js';
import { childrenOf } from '../core/batch/types.js';
import type { TextEncoding } from '../core/text-encoding.js';
import { jsonValueSql } from '../formats/write-options.js';
import { buffersOf, valueTypeOf } from '../kernels/arrow.js';
import { spellDecimals } from '../kernels/encode-text.js';
import { allocateFilled, ifCovered } from '../kernels/memory.js';
import { loadVector, markedRows, type Vector } from '../kernels/vector.js';
import { BatchQuery } from '../sql/duckdb/batch-table.js';
import type { Database } from '../sql/duckdb/database.js';
import { quoteName } from '../sql/quote.js';

/** Hands batches to the kernels that write text. DuckDB first turns the columns of other types into strings, and sees only those. */
export class RowEncoder {
  private constructor(
    private readonly fields: readonly Field[],
    private readonly encoding: TextEncoding,
    /** The places of the columns that `conversion` gives. */
    private readonly converted: readonly number[],
    private readonly conversion: BatchQuery | undefined,
  ) {}

  static async create(
    fields: readonly Field[],
    encoding: TextEncoding,
    database: Database,
  ): Promise<RowEncoder> {
    const converted = fields.flatMap(({ type }, at) => (valueTypeOf(type) ? [] : [at]));
    if (converted.length === 0) return new RowEncoder(fields, encoding, converted, undefined);
    const isJson = encoding.format === 'json';
    const others = converted.map((at) => fields[at]);
    const selected = others.map((field) => `${textSql(field, isJson)}::VARCHAR`);
    const conversion = await BatchQuery.create(
      database,
      others,
      (table) => `SELECT ${selected} FROM ${table}`,
    );
    return new RowEncoder(
      fields,
      { ...encoding, jsonColumns: isJson ? converted : [] },
      converted,
      conversion,
    );
  }

  /** Calls `kernel` with the rows. Gives `undefined` if the kernels do not cover them, so that the caller asks DuckDB. */
  async encode<T>(
    rows: RecordBatch,
    kernel: (encoding: TextEncoding, columns: readonly Vector[]) => T,
  ): Promise<T | undefined> {
    const columns = this.fields.map(({ name }) => column(rows, name));
    const texts = await this.conversion?.run(rows);
    texts?.data.children.forEach((data, at) => (columns[this.converted[at]] = data));
    return ifCovered(() => {
      const { encoding } = this;
      const jsonColumns = [...(encoding.jsonColumns ?? [])];
      const vectors = columns.map((data, at) => {
        const vector = loadColumn(data, encoding);
        // In JSON a decimal is a number, unless it has no room for a digit before the point.
        const isNumber = DataType.isDecimal(data.type) && data.type.scale < 38;
        if (isNumber && vector.type.kind === 'string' && encoding.format === 'json') jsonColumns.push(at);
        return vector;
      });
      return kernel({ ...encoding, jsonColumns }, vectors);
    });
  }

  async close(): Promise<void> {
    await this.conversion?.close();
  }
}

/** Lanes cannot hold a decimal past 64 bits, so a column that has one is loaded as its text. */
function loadColumn(data: Data, encoding: TextEncoding): Vector {
  const type = valueTypeOf(data.type)!;
  if (type.kind !== 'decimal') return loadVector(buffersOf(data, type));
  const marks = allocateFilled(data.length, 0);
  const vector = loadVector(buffersOf(data, type), marks);
  const wide = [...markedRows(marks, data.length)].map(
    (row) => [row, decimalText(int128At(data, row), type.scale)] as const,
  );
  return wide.length > 0 ? spellDecimals(encoding, vector, new Map(wide)) : vector;
}

function textSql(field: Field, isJson: boolean): string {
  return isJson || childrenOf(field.type).length > 0
    ? `to_json(${jsonValueSql(field)})`
    : quoteName(field.name);
}
