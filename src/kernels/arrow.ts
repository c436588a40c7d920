// Arrow's columns and types, to and from the plain data that the kernels take.
import { Data, DataType } from 'apache-arrow';
import { bytesOf, NO_BYTES, typedValues } from '../core/batch/layout.js';
import { decimalType, parseType, typeName } from '../core/batch/types.js';
import type { ColumnBuffers, PlainKind, ValueType } from './vector.js';

const KINDS: readonly PlainKind[] = [
  'boolean',
  'tinyint',
  'smallint',
  'int',
  'bigint',
  'double',
  'date',
  'timestamp',
  'timestamptz',
  'string',
];
const ARROW_TYPES = new Map<string, DataType>(KINDS.map((kind) => [kind, parseType(kind)]));

const valueTypes = new WeakMap<DataType, ValueType | undefined>();

/** Gives `undefined` for a type that the kernels do not handle. */
export function valueTypeOf(type: DataType): ValueType | undefined {
  if (!valueTypes.has(type)) valueTypes.set(type, findValueType(type));
  return valueTypes.get(type);
}

function findValueType(type: DataType): ValueType | undefined {
  if (DataType.isDecimal(type)) return { kind: 'decimal', precision: type.precision, scale: type.scale };
  const kind = typeName(type) as PlainKind;
  return ARROW_TYPES.has(kind) ? { kind } : undefined;
}

export function arrowTypeOf(type: ValueType): DataType {
  if (type.kind !== 'decimal') return ARROW_TYPES.get(type.kind)!;
  const key = `${type.precision},${type.scale}`;
  if (!ARROW_TYPES.has(key)) ARROW_TYPES.set(key, decimalType(type.precision, type.scale));
  return ARROW_TYPES.get(key)!;
}

/** The buffers of a column of the type `type`. They share its memory. */
export function buffersOf(data: Data, type: ValueType): ColumnBuffers {
  const isFixed = type.kind !== 'string' && type.kind !== 'boolean';
  return {
    type,
    length: data.length,
    values: isFixed ? bytesOf(data) : (data.values as Uint8Array),
    offsets: type.kind === 'string' ? (data.valueOffsets as Int32Array) : undefined,
    validity: data.nullCount > 0 ? data.nullBitmap : undefined,
    firstBit: data.offset,
  };
}

/** The column that `storeVector` gave. It shares the buffers' memory. */
export function dataOf({ type, length, values, offsets, validity }: ColumnBuffers): Data {
  const arrowType = arrowTypeOf(type);
  const isFixed = type.kind !== 'string' && type.kind !== 'boolean';
  const typed: unknown = isFixed ? typedValues(arrowType, values) : values;
  const buffers = [offsets, typed, validity ?? NO_BYTES];
  return new Data(arrowType, 0, length, validity ? -1 : 0, buffers as never);
}
