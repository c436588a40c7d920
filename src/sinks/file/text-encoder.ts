import type { Field, RecordBatch } from 'apache-arrow';
import { readFile } from 'node:fs/promises';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { emptyBatch } from '../../core/batch/batch.js';
import { dialectOf } from '../../formats/text-encoding.js';
import { copySql, type Output } from '../../formats/write-options.js';
import { encodeHeader, encodeText } from '../../kernels/encode-text.js';
import { BatchTable } from '../../sql/duckdb/batch-table.js';
import type { Database } from '../../sql/duckdb/database.js';
import { quoteName } from '../../sql/quote.js';
import { RowEncoder } from '../row-encoder.js';

/** Turns rows into the bytes of a line-based file. The results can be concatenated: under gzip, each is a whole member. */
export interface TextEncoder {
  /** The bytes that a new file starts with, which may be none. */
  header(): Promise<Uint8Array>;
  /** The caller owns the result. */
  encode(rows: RecordBatch): Promise<Uint8Array>;
  close(): Promise<void>;
}

/** Encodes with the kernels. DuckDB's COPY takes the options and the batches that they do not cover. */
export async function textEncoder(
  fields: readonly Field[],
  output: Output,
  database: Database,
): Promise<TextEncoder> {
  const encoding = dialectOf(fields, output);
  if (!encoding) return copyEncoder(fields, output, database);
  const encoder = await RowEncoder.create(fields, encoding, database);
  let fallback: Promise<TextEncoder> | undefined;
  const compressed = async (text: Uint8Array): Promise<Uint8Array> =>
    output.gzip ? promisify(gzip)(text) : text;
  return {
    header: () => compressed(output.header === false ? new Uint8Array(0) : encodeHeader(encoding)),
    async encode(rows) {
      const text = await encoder.encode(rows, encodeText);
      return text
        ? compressed(text)
        : (await (fallback ??= copyEncoder(fields, output, database))).encode(rows);
    },
    async close() {
      await encoder.close();
      await (await fallback)?.close();
    },
  };
}

/** COPY can only write to a file, so each batch passes through a scratch file. */
async function copyEncoder(
  fields: readonly Field[],
  output: Output,
  database: Database,
): Promise<TextEncoder> {
  const table = await BatchTable.create(database, fields);
  const scratch = database.scratch.path('encoded');
  const copy = (rows: RecordBatch, header: boolean): Promise<Uint8Array> =>
    table.holding(rows, async () => {
      await table.connection.execute(copySql(quoteName(table.name), fields, scratch, { ...output, header }));
      return readFile(scratch);
    });
  return {
    header: () => copy(emptyBatch(fields), output.header ?? true),
    encode: (rows) => copy(rows, false),
    close: () => table.connection.close(),
  };
}
