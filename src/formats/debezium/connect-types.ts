// Kafka Connect's types, with Debezium's own, and how their values are respelled as the JSON that our reader takes.
import { DataType } from 'apache-arrow';
import { decimalText } from '../../core/batch/to-values.js';
import * as types from '../../core/batch/types.js';
import { DAY, formatTime } from '../../core/duration.js';
import { jsonItems, jsonMembers, jsonObject, jsonString } from '../json/members.js';

/** A schema as Connect's JSON converter writes it. */
export interface ConnectSchema {
  type: string;
  name?: string;
  /** Its name in the struct that has it. */
  field?: string;
  parameters?: Record<string, string | undefined>;
  fields?: ConnectSchema[];
  items?: ConnectSchema;
  /** Set if reading Avro has made its values text already. */
  isText?: boolean;
}

/** From the JSON of a value that is not null to other JSON. */
export type Respell = (json: string) => string;

const PLAIN: Record<string, string | undefined> = {
  ...{ int8: 'tinyint', int16: 'smallint', int32: 'int', int64: 'bigint' },
  ...{ float: 'float', double: 'double', boolean: 'boolean', bytes: 'binary' },
};

/** By the last part of a logical type's name: our type, and the nanoseconds in its unit if it is a number. */
const TEMPORAL: Record<string, [type: string, nanos?: number] | undefined> = {
  Date: ['date', 1000 * DAY],
  Time: ['time', 1e6],
  MicroTime: ['time', 1e3],
  NanoTime: ['time', 1],
  Timestamp: ['timestamp', 1e6],
  MicroTimestamp: ['timestamp', 1e3],
  NanoTimestamp: ['timestamp', 1],
  MicroDuration: ['interval', 1e3],
  ZonedTimestamp: ['timestamptz'],
  IsoDate: ['date'],
  IsoTime: ['time'],
  IsoTimestamp: ['timestamp'],
};

const logicalName = ({ name = '' }: ConnectSchema): string =>
  /^(?:io\.debezium\.\w+|org\.apache\.kafka\.connect\.data)\.(\w+)$/.exec(name)?.[1] ?? '';

/** Bytes inside a list or a struct stay base64 text. */
export function typeOf(schema: ConnectSchema, isNested = false): DataType {
  const [name, { parameters = {} }] = [logicalName(schema), schema];
  if (name === 'VariableScaleDecimal') return types.decimalType(38, 18);
  if (name === 'Decimal') {
    const [precision, scale] = [
      Number(parameters['connect.decimal.precision'] ?? 38),
      Number(parameters.scale),
    ];
    return precision <= 38 && scale >= 0 && scale <= precision
      ? types.decimalType(precision, scale)
      : types.STRING;
  }
  if (schema.items) return types.listType(typeOf(schema.items, true));
  if (schema.fields?.length)
    return types.structType(schema.fields.map((own) => types.field(own.field!, typeOf(own, true))));
  if (isNested && schema.type === 'bytes') return types.STRING;
  return types.parseType(TEMPORAL[name]?.[0] ?? PLAIN[schema.type] ?? 'string');
}

/** Gives `undefined` if the values are right as they are. */
export function respellerOf(schema: ConnectSchema): Respell | undefined {
  const name = logicalName(schema);
  const [type, nanos] = TEMPORAL[name] ?? [];
  if (schema.isText) return undefined;
  if (name === 'VariableScaleDecimal') return (json) => scaledDecimal(json) ?? json;
  if (name === 'Decimal') return (json) => base64Decimal(json, Number(schema.parameters?.scale ?? 0));
  if (type && nanos) return (json) => timeJson(json, type, nanos);
  // These end in a Z, which only a timestamp may have.
  if (name === 'IsoDate' || name === 'IsoTime') return (json) => json.replace(/Z"$/, '"');
  const item = schema.items && respellerOf(schema.items);
  if (item)
    return (json) => `[${(jsonItems(json) ?? [json]).map((own) => (own === 'null' ? own : item(own)))}]`;
  const fields = respellersOf(schema);
  if (fields.size === 0) return undefined;
  return (json) => {
    const members = jsonMembers(json);
    return members ? jsonObject(respelled(members, fields)) : json;
  };
}

/** For the fields of a struct that need one. */
export function respellersOf({ fields = [] }: ConnectSchema): Map<string, Respell> {
  const all = fields.map((own) => [own.field!, respellerOf(own)] as const);
  return new Map(all.filter((entry): entry is [string, Respell] => entry[1] !== undefined));
}

export function respelled(
  members: Map<string, string>,
  respellers: ReadonlyMap<string, Respell>,
): Map<string, string> {
  for (const [name, respell] of respellers) {
    const json = members.get(name);
    if (json !== undefined && json !== 'null') members.set(name, respell(json));
  }
  return members;
}

/** For records that come with no schema, by the type that the user declared. `isBase64` settles a decimal that is all digits. */
export function respellerFor(type: DataType, isBase64: boolean): Respell | undefined {
  if (DataType.isTime(type)) return (json) => timeJson(json, 'time', 1e3);
  if (!DataType.isDecimal(type)) return undefined;
  return (json) =>
    scaledDecimal(json) ?? (isBase64 || mustBeBase64(json) ? base64Decimal(json, type.scale) : json);
}

const BASE64 = /^"(?=.)([A-Za-z\d+/]{4})*([A-Za-z\d+/]{2}==|[A-Za-z\d+/]{3}=)?"$/;

export function mustBeBase64(json: string): boolean {
  return BASE64.test(json) && Number.isNaN(Number(json.slice(1, -1)));
}

/** A decimal's digits, as a signed number of any length, most significant byte first. */
function base64Decimal(json: string, scale: number): string {
  if (!BASE64.test(json) || !(Math.abs(scale) <= 16_383)) return json;
  const bytes = Buffer.from(json.slice(1, -1), 'base64');
  const digits = BigInt.asIntN(8 * bytes.length, BigInt(`0x0${bytes.toString('hex')}`));
  return `"${scale < 0 ? digits * 10n ** BigInt(-scale) : decimalText(digits, scale)}"`;
}

/** Reads `{ scale, value }`. */
function scaledDecimal(json: string): string | undefined {
  const members = json.startsWith('{') ? jsonMembers(json) : undefined;
  const value = members?.get('value');
  return value && jsonString(value) ? base64Decimal(value, Number(members!.get('scale'))) : undefined;
}

/** Postgres's infinite times are beyond this many microseconds. */
const INFINITE = 9n * 10n ** 18n;

export function timeJson(json: string, type: string, nanos: number): string {
  if (!/^-?\d+$/.test(json)) return json;
  const micros = (BigInt(json) * BigInt(nanos)) / 1000n;
  if (type === 'interval') return `"${micros} microseconds"`;
  if (micros > INFINITE || micros < -INFINITE) return micros > 0 ? '"infinity"' : '"-infinity"';
  if (type === 'time' && (micros < 0 || micros >= DAY)) return micros === BigInt(DAY) ? '"24:00:00"' : json;
  const text = formatTime(micros);
  return `"${type === 'date' ? text.split(' ')[0] : type === 'time' ? text.slice(11) : text}"`;
}
