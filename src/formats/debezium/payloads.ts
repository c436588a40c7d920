// The key or the value of a message, as Kafka Connect's converters write it.
import { isUtf8 } from 'node:buffer';
import { messageOf, type Warn } from '../../core/errors.js';
import { toJsonText } from '../../core/json.js';
import type { ValueReader } from '../avro/input.js';
import { resolve } from '../avro/resolution.js';
import { jsonMembers } from '../json/members.js';
import { readMessage, schemaIdOf, writerSchema } from '../messages/avro.js';
import type { Registry } from '../messages/registry.js';
import { NOT_UTF8 } from '../text/encoding.js';
import type { ConnectSchema } from './connect-types.js';

export interface Payload {
  readonly json: string;
  /** The same object for as long as the messages have the same schema. */
  readonly schema?: ConnectSchema;
}

/** An Avro schema as a registry holds it. */
interface AvroNode {
  type: AvroJson;
  name?: string;
  logicalType?: string;
  fields?: { name: string; type: AvroJson }[];
  items?: AvroJson;
  'connect.name'?: string;
  'connect.type'?: string;
  'connect.parameters'?: ConnectSchema['parameters'];
}
type AvroJson = string | AvroNode | AvroJson[];

/** Reads JSON, with or without its `schema` wrapper, and Avro in Confluent's framing. */
export class PayloadReader {
  private readonly avro = new Map<number, { read: ValueReader; schema: ConnectSchema }>();
  /** What the last wrapped message started with, up to its payload. */
  private last?: { start: string; schema: ConnectSchema };

  constructor(
    private readonly registry: Registry | undefined,
    private readonly warn: Warn,
  ) {}

  /** Gives why, if it cannot be read. Only Avro may have to wait for its schema. */
  read(message: Buffer): Payload | string | Promise<Payload | string> {
    const id = schemaIdOf(message);
    if (id !== undefined) return this.readAvro(id, message);
    if (!isUtf8(message)) return NOT_UTF8;
    const json = message.toString().trim();
    const { last } = this;
    if (last && json.startsWith(last.start) && json.endsWith('}'))
      return { json: json.slice(last.start.length, -1).trim(), schema: last.schema };
    const members = json.includes('"payload"') ? jsonMembers(json) : undefined;
    const [text, payload] = [members?.get('schema'), members?.get('payload')];
    if (payload === undefined || members!.size !== (text === undefined ? 1 : 2)) return { json };
    if (text === undefined || text === 'null') return { json: payload };
    try {
      const schema = JSON.parse(text) as ConnectSchema;
      const isLast = [...members!.keys()][1] === 'payload';
      if (isLast) this.last = { start: json.slice(0, json.lastIndexOf(payload)), schema };
      return { json: payload, schema };
    } catch {
      return 'its schema is not valid JSON';
    }
  }

  private async readAvro(id: number, message: Buffer): Promise<Payload | string> {
    if (!this.registry)
      return 'it looks like Avro, which needs a schema registry; set kafka.registry to its address';
    if (!this.avro.has(id)) {
      const found = await writerSchema(id, { registry: this.registry }, this.warn);
      if (typeof found === 'string') return found;
      const schema = connectSchemaOf(JSON.parse(found.text) as AvroJson, new Map());
      this.avro.set(id, { read: resolve(found.type, found.type, this.warn), schema });
    }
    const { read, schema } = this.avro.get(id)!;
    try {
      return { json: toJsonText(withWords(readMessage(message, read))), schema };
    } catch (error) {
      return `not valid Avro for schema ${id}: ${messageOf(error)}`;
    }
  }
}

/** JSON has no number for NaN or infinity. */
function withWords(value: unknown): unknown {
  if (typeof value === 'number') return Number.isFinite(value) ? value : String(value);
  if (Array.isArray(value)) return value.map(withWords);
  if (value?.constructor !== Object) return value;
  return Object.fromEntries(Object.entries(value as object).map(([key, own]) => [key, withWords(own)]));
}

function connectSchemaOf(node: AvroJson, records: Map<string, ConnectSchema>): ConnectSchema {
  if (Array.isArray(node))
    return connectSchemaOf(node.find((branch) => branch !== 'null') ?? 'string', records);
  if (typeof node === 'string')
    return records.get(node.split('.').at(-1)!) ?? { type: { int: 'int32', long: 'int64' }[node] ?? node };
  const schema: ConnectSchema = {
    ...connectSchemaOf(node['connect.type'] ?? node.type, records),
    name: node['connect.name'],
    parameters: node['connect.parameters'],
    isText: node.logicalType !== undefined,
    items: node.items === undefined ? undefined : connectSchemaOf(node.items, records),
    fields: node.fields?.map(({ name, type }) => ({ ...connectSchemaOf(type, records), field: name })),
  };
  if (node.fields) records.set(node.name!.split('.').at(-1)!, schema);
  return schema;
}
