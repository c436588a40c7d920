import { type Data, DataType, type Field, type RecordBatch } from 'apache-arrow';
import avro from 'avsc';
import { decompress as unzstd } from 'fzstd';
import { createWriteStream } from 'node:fs';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import snappy from 'snappyjs';
import { fromRows } from '../../core/batch.js';
import { int128At } from '../../core/columns/numbers.js';
import { itemsReader, mapRows, objectReader, toValues } from '../../core/columns/to-values.js';
import { FreshetError } from '../../core/errors.js';
import { readAt, withFile } from '../../core/files.js';
import { namesOf } from '../../core/names.js';
import { childrenOf } from '../../core/types.js';
import type { InputFile } from '../file-format.js';
import { fileBytes } from '../text/bytes.js';
import { type AvroSchema, mappingOf, recordSchema } from './avro-types.js';

const BATCH_ROWS = 8192;

/** The library's own long is a double, which would lose digits. */
const exactLong = avro.types.LongType.__with({
  fromBuffer: (bytes: Buffer) => bytes.readBigInt64LE(),
  toBuffer: (value: bigint) => Buffer.from(BigInt64Array.of(value).buffer),
  fromJSON: BigInt,
  toJSON: Number,
  isValid: (value: unknown) => typeof value === 'bigint',
  compare: (a: bigint, b: bigint) => Number(a > b) - Number(a < b),
}) as avro.Type;

export function typeFor(schema: AvroSchema, wrapUnions: boolean): avro.Type {
  const typeHook = (node: unknown): avro.Type | undefined =>
    node === 'long' || (node as { type?: unknown }).type === 'long' ? exactLong : undefined;
  return avro.Type.forSchema(schema as avro.Schema, { wrapUnions, typeHook });
}

function codec(decode: (block: Buffer) => Uint8Array): avro.Codec {
  return (block, done) => {
    try {
      done(null, Buffer.from(decode(block)));
    } catch (error) {
      done(error as Error, undefined as never);
    }
  };
}

/** An Avro container file. */
export async function* readAvro(file: InputFile): AsyncGenerator<RecordBatch> {
  const header = avro.extractFileHeader(file.path) as { meta: Record<string, unknown>; sync: Buffer } | null;
  // Every block ends with the header's marker. The library would take a file that is cut short for a shorter one.
  const ending = await withFile(file.path, 'r', (handle) => readAt(handle, Math.max(0, file.size - 16), 16));
  if (!header || !ending.equals(header.sync))
    throw new FreshetError('this is not an Avro file, or it is cut short');
  const schema = header.meta['avro.schema'] as AvroSchema;
  const { type, convert } = mappingOf(schema);
  if (!DataType.isStruct(type)) throw new FreshetError('its values are not records, so it has no columns');

  const codecs = {
    ...avro.streams.BlockDecoder.defaultCodecs(),
    snappy: codec((block) => snappy.uncompress(block.subarray(0, -4))),
    zstandard: codec(unzstd),
  };
  const decoder = new avro.streams.BlockDecoder({ codecs, parseHook: () => typeFor(schema, true) });
  Readable.from(fileBytes(file))
    .on('error', (error) => decoder.destroy(error))
    .pipe(decoder);
  let rows: object[] = [];
  for await (const record of decoder) {
    if (rows.push(convert(record as never) as object) < BATCH_ROWS) continue;
    yield fromRows(rows, childrenOf(type));
    rows = [];
  }
  yield fromRows(rows, childrenOf(type));
}

export async function writeAvro(
  path: string,
  fields: readonly Field[],
  batches: AsyncIterable<RecordBatch>,
): Promise<void> {
  const schema = recordSchema('row', fields);
  // The header must hold the schema as written here: the library's own copy of it drops the logical types.
  const type = Object.assign(Object.create(typeFor(schema, false)) as avro.Type, { getSchema: () => schema });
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
