// Maps Avro's types to those of columns, and back.
import { DataType, type Field } from 'apache-arrow';
import * as types from '../../core/batch/types.js';
import { FreshetError } from '../../core/errors.js';
import { uniqueNames } from '../../core/names.js';
import type { AvroSchema, AvroType, RecordType, UnionType } from './schema.js';

const COLUMN_TYPES = {
  ...{ null: types.STRING, boolean: types.BOOLEAN, int: types.INT, long: types.BIGINT },
  ...{ float: types.FLOAT, double: types.DOUBLE, string: types.STRING, enum: types.STRING },
  ...{ bytes: types.BINARY, fixed: types.BINARY },
  ...{ date: types.DATE, time: types.TIME, timestamp: types.TIMESTAMP },
};

/** The one type beside null in a union. A union that has none is called wide, and its column is text. */
export function onlyBranch({ branches }: UnionType): AvroType | undefined {
  const others = branches.filter(({ kind }) => kind !== 'null');
  return others.length === 1 ? others[0] : undefined;
}

/** Avro's names differ by case, and those of columns do not. */
export function columnNames({ fields }: RecordType): string[] {
  return uniqueNames(fields.map(({ name }) => name));
}

export function columnsOf(record: RecordType): Field[] {
  return columnNames(record).map((name, at) => types.field(name, columnType(record.fields[at].type)));
}

function columnType(type: AvroType): DataType {
  switch (type.kind) {
    case 'record':
      return types.structType(columnsOf(type));
    case 'array':
      return types.listType(columnType(type.items));
    case 'map':
      return types.mapType(types.STRING, columnType(type.items));
    case 'union':
      return columnType(onlyBranch(type) ?? { kind: 'string' });
  }
  const { logical } = type;
  if (logical?.kind !== 'decimal') return COLUMN_TYPES[logical?.kind ?? type.kind];
  return logical.precision <= 38 ? types.decimalType(logical.precision, logical.scale) : types.STRING;
}

/** The Avro record for these columns, each of which may be null. */
export function recordSchema(name: string, fields: readonly Field[]): AvroSchema {
  const members = fields.map((field) => {
    if (!/^[A-Za-z_]\w*$/.test(field.name))
      throw new FreshetError(
        `Avro allows only letters, digits and _ in a name; rename the column "${field.name}"`,
      );
    return { name: field.name, type: ['null', avroType(field.type, `${name}_${field.name}`)], default: null };
  });
  return { type: 'record', name, fields: members };
}

function avroType(type: DataType, name: string): AvroSchema {
  const children = types.childrenOf(type);
  if (DataType.isStruct(type)) return recordSchema(name, children);
  if (DataType.isList(type)) return { type: 'array', items: ['null', avroType(children[0].type, name)] };
  if (DataType.isMap(type))
    return { type: 'map', values: ['null', avroType(types.childrenOf(children[0].type)[1].type, name)] };
  if (DataType.isDecimal(type))
    return { type: 'bytes', logicalType: 'decimal', precision: type.precision, scale: type.scale };
  if (DataType.isTimestamp(type)) return { type: 'long', logicalType: 'timestamp-micros' };
  if (DataType.isTime(type)) return { type: 'long', logicalType: 'time-micros' };
  if (DataType.isDate(type)) return { type: 'int', logicalType: 'date' };
  if (DataType.isInt(type) && (type.bitWidth < 64 || type.isSigned))
    return type.bitWidth + Number(!type.isSigned) > 32 ? 'long' : 'int';
  const plain = (
    { boolean: 'boolean', float: 'float', double: 'double', string: 'string', binary: 'bytes' } as Record<
      string,
      string
    >
  )[types.typeName(type)];
  if (!plain)
    throw new FreshetError(`Avro has no type like ${types.typeName(type)}; cast that column to another`);
  return plain;
}
