// Arrow IPC. The library decodes each message's metadata and lays out its columns. Its own reader is not used, since that pads
// a short column with nulls, ends quietly where a batch is missing, and sets no limit on decompression.
import {
  type Data,
  type DataType,
  type Field,
  type RecordBatch,
  RecordBatchFileWriter,
  type Schema,
  Table,
  Vector,
} from 'apache-arrow';
import type * as metadata from 'apache-arrow/ipc/metadata/message';
import { CompressedVectorLoader } from 'apache-arrow/visitor/vectorloader';
import { createWriteStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { adoptArrow } from '../../core/batch/arrow-input.js';
import { batchOf, emptyBatch } from '../../core/batch/batch.js';
import { FreshetError, type Warn } from '../../core/errors.js';
import type { InputFile } from '../file-format.js';
import { buffersOf } from './buffers.js';
import { readParts } from './messages.js';
import { decoded } from './verify-metadata.js';

/** A column of nulls takes no bytes, so only this limits it: a batch may have this many values, and 64 more for each of its bytes. */
const MOST_EMPTY_VALUES = 2 ** 28;

/** Arrow IPC, as a file or as a stream. */
export async function* readArrow(input: InputFile, warn: Warn): AsyncGenerator<RecordBatch> {
  const file = await open(input.path);
  try {
    let schema: Schema | undefined;
    const dictionaries = new Map<number, Vector>();
    const load = (header: metadata.RecordBatch, body: Buffer, types: DataType[]): Data[] => {
      const { nodes, variadicBufferCounts: counts, length } = header;
      const buffers = buffersOf(header, body);
      const bytes = buffers.reduce((sum, buffer) => sum + buffer.length, 0);
      const values = nodes.reduce((sum, node) => sum + Math.abs(node.length), 0);
      if (values > MOST_EMPTY_VALUES + 64 * bytes || counts.some((count) => count > buffers.length))
        throw new Error('a batch has far more values than bytes');
      const loader = new CompressedVectorLoader(
        buffers,
        nodes,
        header.buffers,
        dictionaries,
        schema!.metadataVersion,
        counts,
      );
      const columns = decoded(() => loader.visitMany(types));
      if (columns.some((data) => data.length !== length))
        throw new Error('the columns of a batch differ in length');
      return columns;
    };
    for await (const part of readParts(file, input, warn)) {
      if ('schema' in part) {
        if (schema && String(schema) !== String(part.schema))
          throw new FreshetError(
            'it holds several streams whose columns differ; put each in a file of its own',
          );
        schema = part.schema;
        yield* adoptArrow(new Table(schema));
      } else if (!schema) throw new Error('it does not start with a schema');
      else if ('batch' in part) {
        const { fields } = schema;
        const columns = load(
          part.batch,
          part.body,
          fields.map(({ type }) => type),
        );
        yield* adoptArrow(
          batchOf(
            fields.map(({ name }, at) => [name, columns[at]]),
            part.batch.length,
          ),
        );
      } else {
        const { id, data, isDelta } = part.dictionary;
        const type = schema.dictionaries.get(id);
        if (!type) throw new Error('a dictionary belongs to no column');
        const earlier = isDelta ? (dictionaries.get(id)?.data ?? []) : [];
        dictionaries.set(id, new Vector([...earlier, ...load(data, part.body, [type])]));
      }
    }
    if (!schema) throw new Error('it has no schema');
  } finally {
    await file.close();
  }
}

export async function writeArrow(
  path: string,
  fields: readonly Field[],
  batches: AsyncIterable<RecordBatch>,
): Promise<void> {
  await pipeline(
    async function* () {
      yield emptyBatch(fields);
      yield* batches;
    },
    RecordBatchFileWriter.throughNode(),
    createWriteStream(path),
  );
}
