import avro from 'avsc';
import type { AvroSchema } from './schema.js';

/** The library's own long is a double, which would lose digits. */
const exactLong = avro.types.LongType.__with({
  fromBuffer: (bytes: Buffer) => bytes.readBigInt64LE(),
  toBuffer: (value: bigint) => Buffer.from(BigInt64Array.of(value).buffer),
  fromJSON: BigInt,
  toJSON: Number,
  isValid: (value: unknown) => typeof value === 'bigint',
  compare: (a: bigint, b: bigint) => Number(a > b) - Number(a < b),
}) as avro.Type;

/** What encodes the values of a schema that `recordSchema` made. */
export function encoderFor(schema: AvroSchema): avro.Type {
  const typeHook = (node: unknown): avro.Type | undefined =>
    ((node as { type?: unknown }).type ?? node) === 'long' ? exactLong : undefined;
  return avro.Type.forSchema(schema as avro.Schema, { wrapUnions: false, typeHook });
}
