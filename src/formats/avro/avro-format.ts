import { type Data, DataType, type Field, type RecordBatch } from 'apache-arrow';
import avro from 'avsc';
import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { fromRows } from '../../core/batch/batch.js';
import { int128At } from '../../core/batch/numbers.js';
import { itemsReader, mapRows, objectReader, toValues } from '../../core/batch/to-values.js';
import { FreshetError, type Warn } from '../../core/errors.js';
import { namesOf } from '../../core/names.js';
import { childrenOf } from '../../core/batch/types.js';
import type { InputFile } from '../file-format.js';
import { fileBytes } from '../text/bytes.js';
import { openContainer } from './container.js';
import { encoderFor } from './encoder.js';
import { resolve } from './resolution.js';
import { parseAvroSchema } from './schema.js';
import { columnsOf, recordSchema } from './types.js';

const BATCH_ROWS = 8192;
/** A batch of large records ends sooner: at this many values, or this many bytes. */
const BATCH_VALUES = 2 ** 20;
const BATCH_BYTES = 2 ** 24;

export async function* readAvro(file: InputFile, warn: Warn): AsyncGenerator<RecordBatch> {
  const pieces = fileBytes(file);
  try {
    const { schema, blocks } = await openContainer(pieces, file.size);
    const type = parseAvroSchema(schema, warn);
    if (type.kind !== 'record') throw new FreshetError('its values are not records, so it has no columns');
    const [fields, read] = [columnsOf(type), resolve(type, type, warn)];
    let [rows, values, bytes]: [object[], number, number] = [[], 0, 0];
    for await (const { count, input } of blocks) {
      for (let left = count; left > 0; left--) {
        const before = input.left;
        rows.push(input.record(read) as object);
        values += input.values;
        bytes += before - input.left;
        if (rows.length < BATCH_ROWS && values < BATCH_VALUES && bytes < BATCH_BYTES) continue;
        yield fromRows(rows, fields);
        [rows, values, bytes] = [[], 0, 0];
      }
      if (input.left > 0) throw new Error('a block has bytes after its last record');
    }
    yield fromRows(rows, fields);
  } finally {
    await pieces.return(undefined);
  }
}

export async function writeAvro(
  path: string,
  fields: readonly Field[],
  batches: AsyncIterable<RecordBatch>,
): Promise<void> {
  const schema = recordSchema('row', fields);
  // The header must hold the schema as written here: the library's own copy of it drops the logical types.
  const type = Object.assign(Object.create(encoderFor(schema)) as avro.Type, { getSchema: () => schema });
  const records = async function* (): AsyncGenerator<unknown> {
    for await (const batch of batches) yield* avroValues(batch.data);
  };
  await pipeline(
    records,
    new avro.streams.BlockEncoder(type, { codec: 'deflate', writeHeader: 'always' as never }),
    createWriteStream(path),
  );
}

/** A column as the values that the library encodes. */
export function avroValues(data: Data): unknown[] {
  const { type } = data;
  const stored = data.values as ArrayLike<number | bigint>;
  const each = (read: (row: number) => unknown): unknown[] => mapRows(data, read, null);
  if (DataType.isStruct(type))
    return each(objectReader(namesOf(childrenOf(type)), data.children.map(avroValues)));
  if (DataType.isList(type)) return each(itemsReader(data, avroValues));
  if (DataType.isMap(type)) {
    const entries = itemsReader(data, ({ children: [keys, values] }) =>
      avroValues(values).map((value, at) => [String(toValues(keys.slice(at, 1))[0]), value]),
    );
    return each((row) => Object.fromEntries(entries(row)));
  }
  if (DataType.isDecimal(type))
    return each((row) =>
      Buffer.from(BigInt.asUintN(128, int128At(data, row)).toString(16).padStart(32, '0'), 'hex'),
    );
  if (DataType.isBinary(type))
    return toValues(data).map((bytes) => bytes && Buffer.from(bytes as Uint8Array));
  if (DataType.isUtf8(type) || DataType.isBool(type)) return toValues(data);
  return each(stored instanceof Uint32Array ? (row) => BigInt(stored[row]) : (row) => stored[row]);
}
