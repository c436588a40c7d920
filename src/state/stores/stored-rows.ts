import { type Field, type RecordBatch, RecordBatchStreamWriter, tableFromIPC } from 'apache-arrow';
import { batchFrom, column, fieldsOf, hasColumn } from '../../core/batch/batch.js';
import { concat, nullColumn } from '../../core/batch/reshape.js';
import { field } from '../../core/batch/types.js';
import type { Meanings } from './convert-rows.js';

const MEANINGS = 'meanings';

/** Columns named by their positions, so that they can be renamed, or share a name. The `prefix` is part of what is stored. */
export function numberedFields(prefix: string, fields: readonly Field[]): Field[] {
  return fields.map(({ type }, at) => field(`${prefix}${at}`, type));
}

/** Copies the rows, so that the batch that they were sliced from can be freed. */
export function copyRows(rows: RecordBatch): RecordBatch {
  const columns = rows.data.children.map((data) => concat(data.type, [data]));
  return batchFrom(fieldsOf(rows), columns, rows.numRows);
}

/** Rows in Arrow's stream format, which records their types. They must not be a slice. */
export function storeRows(given: RecordBatch, meanings?: Meanings): Uint8Array {
  const rows = batchFrom(fieldsOf(given), given.data.children, given.numRows);
  if (meanings) rows.schema.metadata.set(MEANINGS, JSON.stringify(meanings));
  return RecordBatchStreamWriter.writeAll([rows]).toUint8Array(true);
}

/** What `storeRows` was given. */
export function readStored(bytes: Uint8Array): { rows: RecordBatch; meanings?: Meanings } {
  // Arrow needs aligned buffers.
  const { batches, schema } = tableFromIPC(new Uint8Array(bytes));
  const meanings = schema.metadata.get(MEANINGS);
  return { rows: batches[0], meanings: meanings ? (JSON.parse(meanings) as Meanings) : undefined };
}

/** Reads rows whose types cannot have changed. A column that they lack is null. */
export function restoreRows(bytes: Uint8Array, fields: readonly Field[]): RecordBatch {
  const { rows } = readStored(bytes);
  const columns = fields.map(({ name, type }) =>
    hasColumn(rows, name) ? concat(type, [column(rows, name)]) : nullColumn(type, rows.numRows),
  );
  return batchFrom(fields, columns, rows.numRows);
}
