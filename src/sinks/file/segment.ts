import type { Field, RecordBatch } from 'apache-arrow';
import { concatBatches, rowsIn } from '../../core/batch/batch.js';
import { concat } from '../../core/batch/reshape.js';
import {
  keepsItsType,
  type PlainColumn,
  plainPage,
  writePlainFile,
} from '../../formats/parquet/plain-file.js';
import { copySql, PARQUET } from '../../formats/write-options.js';
import { buffersOf, valueTypeOf } from '../../kernels/arrow.js';
import { ifCovered } from '../../kernels/memory.js';
import type { BatchTable } from '../../sql/duckdb/batch-table.js';
import { quoteName } from '../../sql/quote.js';

/** Stages one commit's rows as Parquet. They are read only once, so unless their types need DuckDB, they are not compressed. */
export async function writeSegment(
  path: string,
  fields: readonly Field[],
  pieces: readonly RecordBatch[],
  table: BatchTable,
): Promise<void> {
  const isPlain = fields.map(({ type }) => valueTypeOf(type)).every((type) => type && keepsItsType(type));
  const columns = isPlain
    ? ifCovered(() => fields.map((field, at) => plainColumn(field, pieces, at)))
    : undefined;
  if (columns) return writePlainFile(path, columns, rowsIn(pieces));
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
