import { Data, type DataType, type Field, RecordBatch, Schema } from 'apache-arrow';
import { fromObjects } from './from-values.js';
import { concat, type Indices, sliceColumn, takeEach } from './reshape.js';
import { decodeRows } from './row-codec.js';
import { objectReader, toValues } from './to-values.js';
import { bisect } from '../bisect.js';
import { FreshetError } from '../errors.js';
import { namesOf, requireNamed, uniqueNames } from '../names.js';
import { field, structType } from './types.js';

/** A row as a plain object. */
export type Row = Record<string, unknown>;

export type NamedColumn = readonly [name: string, data: Data];

export function batchOf(columns: readonly NamedColumn[], length: number): RecordBatch {
  const fields = columns.map(([name, data]) => field(name, data.type));
  const children = columns.map(([, data]) => data);
  // No column of ours has a dictionary, so Arrow need not look for any.
  return assemble(new Schema(fields, undefined, new Map()), structType(fields), children, length);
}

/** The same columns as those of `rows`, with other values. */
function withValues({ schema, data }: RecordBatch, children: Data[], length: number): RecordBatch {
  return assemble(schema, data.type, children, length);
}

/** Arrow's constructor matches fields by name, which would merge columns that share one, and costs more than many operators do. */
function assemble(schema: Schema, type: DataType, children: Data[], length: number): RecordBatch {
  const rows = Object.create(RecordBatch.prototype) as Record<string, unknown>;
  rows.schema = schema;
  rows.data = new Data(type, 0, length, 0, undefined, children);
  rows._metadata = new Map();
  return rows as unknown as RecordBatch;
}

export function batchFrom(
  fields: readonly { name: string }[],
  columns: readonly Data[],
  length: number,
): RecordBatch {
  return batchOf(
    fields.map(({ name }, c) => [name, columns[c]]),
    length,
  );
}

export function emptyBatch(fields: readonly Field[]): RecordBatch {
  return concatBatches(fields, []);
}

export function fieldsOf(rows: RecordBatch): Field[] {
  return rows.schema.fields;
}

export function columnsOf(rows: RecordBatch): NamedColumn[] {
  return fieldsOf(rows).map(({ name }, c) => [name, rows.data.children[c]]);
}

export function hasColumn(rows: RecordBatch, name: string): boolean {
  return fieldsOf(rows).some((candidate) => candidate.name === name);
}

export function column(rows: RecordBatch, name: string): Data {
  const { fields } = rows.schema;
  for (let at = 0; at < fields.length; at++) if (fields[at].name === name) return rows.data.children[at];
  return rows.data.children[fields.indexOf(requireNamed(fields, name))];
}

export function selectColumns(rows: RecordBatch, names: readonly string[]): RecordBatch {
  const fields = fieldsOf(rows);
  if (fields.length === names.length && fields.every(({ name }, at) => name === names[at])) return rows;
  return batchOf(
    names.map((name) => [name, column(rows, name)]),
    rows.numRows,
  );
}

/** Adds columns at the end, in place of any that have their names. */
export function withColumns(rows: RecordBatch, added: readonly NamedColumn[]): RecordBatch {
  const kept = columnsOf(rows).filter(([name]) => !added.some(([other]) => other === name));
  return batchOf([...kept, ...added], rows.numRows);
}

export function takeRows(rows: RecordBatch, given: Indices): RecordBatch {
  return withValues(rows, takeEach(rows.data.children, given), given.length);
}

/** Rows `from` up to `to`, sharing memory with `rows`. */
export function sliceRows(rows: RecordBatch, from: number, to = rows.numRows): RecordBatch {
  if (from === 0 && to === rows.numRows) return rows;
  return withValues(
    rows,
    rows.data.children.map((data) => sliceColumn(data, from, to - from)),
    to - from,
  );
}

export function rowsIn(batches: readonly RecordBatch[]): number {
  return batches.reduce((total, { numRows }) => total + numRows, 0);
}

/** Batches whose columns are `fields`, in that order, end to end. */
export function concatBatches(fields: readonly Field[], batches: readonly RecordBatch[]): RecordBatch {
  const filled = batches.filter((rows) => rows.numRows > 0);
  if (filled.length === 1) return filled[0];
  const columns = fields.map(({ type }, c) =>
    concat(
      type,
      filled.map((rows) => rows.data.children[c]),
    ),
  );
  return batchFrom(fields, columns, rowsIn(filled));
}

/** Reads back rows that `rowEncoder` wrote from columns of these types. */
export function decodeBatch(fields: readonly Field[], rows: readonly string[]): RecordBatch {
  return batchFrom(
    fields,
    decodeRows(
      rows,
      fields.map(({ type }) => type),
    ),
    rows.length,
  );
}

/** The columns of `a`, and then those of `b`, which has as many rows. */
export function sideBySide(a: RecordBatch, b: RecordBatch): RecordBatch {
  return batchOf([...columnsOf(a), ...columnsOf(b)], a.numRows);
}

export function toRows(rows: RecordBatch): Row[] {
  const read = objectReader(uniqueNames(namesOf(fieldsOf(rows))), rows.data.children.map(toValues));
  return Array.from({ length: rows.numRows }, (_, row) => read(row));
}

export function fromRows(rows: readonly object[], fields: readonly Field[]): RecordBatch {
  return batchFrom(fields, fromObjects(rows, fields), rows.length);
}

/** Like `fromRows`, but a row that does not fit becomes nulls, and `errors` is told why. */
export function fromSoundRows(
  rows: readonly object[],
  fields: readonly Field[],
  errors: Map<number, string>,
): RecordBatch {
  const parts: RecordBatch[] = [];
  for (const { from, to, split } of bisect(rows.length)) {
    try {
      parts.push(fromRows(rows.slice(from, to), fields));
    } catch (error) {
      if (split()) continue;
      errors.set(from, error instanceof FreshetError ? error.message : 'the row is not an object');
      parts.push(fromRows([{}], fields));
    }
  }
  return concatBatches(fields, parts);
}
