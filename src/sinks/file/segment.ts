import type { Field, RecordBatch } from 'apache-arrow';
import { concatBatches } from '../../core/batch/batch.js';
import { concat } from '../../core/batch/reshape.js';
import { type PlainColumn, plainPage, writePlainFile } from '../../formats/parquet/plain-file.js';
import { copySql, PARQUET } from '../../formats/write-options.js';
import { buffersOf, valueTypeOf } from '../../kernels/arrow.js';
import { ifCovered } from '../../kernels/memory.js';
import type { BatchTable } from '../../sql/duckdb/batch-table.js';
import { quoteName } from '../../sql/quote.js';

/** The kinds that DuckDB reads back from a plain file as they were. */
const PLAIN_KINDS = new Set([
  'boolean',
  'int',
  'bigint',
  'double',
  'date',
  'timestamp',
  'timestamptz',
  'string',
]);

/** Stages one commit's rows as Parquet. They are read only once, so unless their types need DuckDB, they are not compressed. */
export async function writeSegment(
  path: string,
  fields: readonly Field[],
  pieces: readonly RecordBatch[],
  table: BatchTable,
): Promise<void> {
  const isPlain = fields.every(({ type }) => PLAIN_KINDS.has(valueTypeOf(type)?.kind ?? ''));
  const columns = isPlain
    ? ifCovered(() => fields.map((field, at) => plainColumn(field, pieces, at)))
    : undefined;
  const count = pieces.reduce((total, { numRows }) => total + numRows, 0);
  if (columns) return writePlainFile(path, columns, count);
  await table.holding(concatBatches(fields, pieces), () =>
    table.connection.execute(copySql(quoteName(table.name), fields, path, PARQUET)),
  );
}

function plainColumn({ name, type }: Field, pieces: readonly RecordBatch[], at: number): PlainColumn {
  const pages = pieces.flatMap(({ data: { children } }) => {
    const data = children[at].offset === 0 ? children[at] : concat(type, [children[at]]);
    return plainPage(buffersOf(data, valueTypeOf(type)!));
  });
  return { name, type: valueTypeOf(type)!, pages };
}
