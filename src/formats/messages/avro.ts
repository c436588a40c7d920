import { fromSoundRows } from '../../core/batch/batch.js';
import { spanAt } from '../../core/batch/spans.js';
import { structType } from '../../core/batch/types.js';
import { FreshetError, messageOf, type Warn } from '../../core/errors.js';
import { avroValues } from '../avro/avro-format.js';
import { encoderFor } from '../avro/encoder.js';
import { AvroInput, type ValueReader } from '../avro/input.js';
import { projection } from '../avro/projection.js';
import { resolve } from '../avro/resolution.js';
import { parseAvroSchema, type RecordType } from '../avro/schema.js';
import { columnsOf, recordSchema } from '../avro/types.js';
import { fieldOf, specOf } from '../values/column-spec.js';
import type { MessageContext, MessageFormat } from './message-format.js';

/** A message starts with a zero byte, and then the id of its writer's schema. */
const PREFIX_BYTES = 5;

export function schemaIdOf(message: Buffer | undefined): number | undefined {
  return message && message.length >= PREFIX_BYTES && message[0] === 0 ? message.readInt32BE(1) : undefined;
}

/** The record schema with this id, or why there is none to use. */
export async function writerSchema(
  id: number,
  { registry }: Pick<MessageContext, 'registry'>,
  warn?: Warn,
): Promise<{ text: string; type: RecordType } | string> {
  const found = await registry!.schema(id);
  if (!found) return `the registry has no schema ${id}`;
  if ((found.schemaType ?? 'AVRO') !== 'AVRO') return `schema ${id} is ${found.schemaType}, not Avro`;
  if (found.references?.length) return `schema ${id} refers to others, which is not supported`;
  try {
    const type = parseAvroSchema(found.schema, warn);
    return type.kind === 'record' ? { text: found.schema, type } : `schema ${id} is not of a record`;
  } catch (error) {
    return `schema ${id}: ${messageOf(error)}`;
  }
}

export function readMessage(message: Buffer, read: ValueReader): object {
  const input = new AvroInput(message.subarray(PREFIX_BYTES));
  const record = input.record(read) as object;
  if (input.left > 0) throw new Error('there are bytes after the record');
  return record;
}

/** Avro records in Confluent's framing. Without a declared schema, the newest one in the sample is the reader's. */
export const avroMessages: MessageFormat = {
  holdsNull: false,

  async shapeOf(sample, declared, context) {
    if (declared) return { columns: [...declared] };
    for (const id of [...new Set(sample.flatMap((message) => schemaIdOf(message) ?? []))].sort(
      (a, b) => b - a,
    )) {
      const found = await writerSchema(id, context);
      if (typeof found !== 'string')
        return { columns: columnsOf(found.type).map(specOf), detail: JSON.stringify(JSON.parse(found.text)) };
    }
    return undefined;
  },

  decoder({ columns, detail }, context) {
    const reader = detail === undefined ? undefined : parseAvroSchema(detail as string);
    const fields = columns.map(fieldOf);
    const known = new Map<number, ValueReader | string>();
    const readerFor = async (id: number): Promise<ValueReader | string> => {
      const warn: Warn = (message) => context.warn(`schema ${id}: ${message}`);
      const found = await writerSchema(id, context, warn);
      if (typeof found === 'string') return found;
      return resolve(found.type, reader ?? projection(found.type, structType(fields), warn), warn);
    };
    return async (values, wanted) => {
      // An id that was unknown may have been registered since, and noise must not fill the map.
      for (const [id, read] of known) if (typeof read === 'string') known.delete(id);
      const problems = new Map<number, string>();
      const records: object[] = [];
      for (let row = 0; row < values.starts.length; row++) {
        const message = spanAt(values, row);
        const id = schemaIdOf(message);
        if (id !== undefined && !known.has(id)) known.set(id, await readerFor(id));
        const read = id === undefined ? 'it does not start with the id of a schema' : known.get(id)!;
        records[row] = {};
        try {
          if (typeof read === 'string') problems.set(row, read);
          else records[row] = readMessage(message!, read);
        } catch (error) {
          const kind = error instanceof FreshetError ? 'schema' : 'not valid Avro for schema';
          problems.set(row, `${kind} ${id}: ${messageOf(error)}`);
        }
      }
      const rows = fromSoundRows(
        records,
        fields.filter(({ name }) => wanted.includes(name)),
        problems,
      );
      return { rows, problems, whole: () => Promise.resolve(fromSoundRows(records, fields, new Map())) };
    };
  },

  encoder(fields, _options, { topic, registry }) {
    const schema = recordSchema('row', fields);
    const type = encoderFor(schema);
    let id: number | undefined;
    return {
      async encode(rows) {
        const prefix = Buffer.alloc(PREFIX_BYTES);
        prefix.writeInt32BE((id ??= await registry!.register(`${topic}-value`, schema)), 1);
        return avroValues(rows.data).map((record) => Buffer.concat([prefix, type.toBuffer(record)]));
      },
    };
  },
};
