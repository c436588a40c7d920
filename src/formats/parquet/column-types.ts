// The type that DuckDB gives a Parquet column, for the columns that the kernels can read.
import type { ParquetColumn, PlainKind } from '../../core/kernel-plan.js';
import type { Struct } from './thrift.js';

export type StoredType = Omit<ParquetColumn, 'name' | 'isOptional'>;

/** The fields of a `SchemaElement`. */
export const ELEMENT = {
  ...{ type: 1, width: 2, repetition: 3, name: 4, children: 5 },
  ...{ converted: 6, scale: 7, precision: 8, logical: 10 },
};
const PHYSICAL = ['boolean', 'int32', 'int64', 'int96', undefined, 'double', 'bytes', 'fixed'] as const;
const CONVERTED: Record<number, string> = {
  ...{ 0: 'utf8', 4: 'enum', 5: 'decimal', 6: 'date', 9: 'millis', 10: 'micros' },
  ...{ 15: 'int8', 16: 'int16', 17: 'int32', 18: 'int64' },
};
const LOGICAL = { string: 1, enum: 4, decimal: 5, date: 6, timestamp: 8, integer: 10 };
/** The logical type of a column whose writer saw only nulls. */
const UNKNOWN = 11;
const UNITS = ['ms', 'us', 'ns'] as const;

/** By physical type, and then converted type if there is one. */
const KINDS: Record<string, PlainKind | undefined> = {
  boolean: 'boolean',
  int32: 'int',
  'int32 int8': 'tinyint',
  'int32 int16': 'smallint',
  'int32 int32': 'int',
  'int32 date': 'date',
  int64: 'bigint',
  'int64 int64': 'bigint',
  'int64 millis': 'timestamp',
  'int64 micros': 'timestamp',
  int96: 'timestamp',
  double: 'double',
  'bytes utf8': 'string',
  'bytes enum': 'string',
};

export function isUntyped(element: Struct): boolean {
  return element.has(ELEMENT.logical) && element.struct(ELEMENT.logical).has(UNKNOWN);
}

export function storedTypeOf(element: Struct): StoredType | undefined {
  const physical = PHYSICAL[element.natural(ELEMENT.type)];
  if (!physical) return undefined;
  const logical = element.has(ELEMENT.logical) ? element.struct(ELEMENT.logical) : undefined;
  const converted = element.has(ELEMENT.converted)
    ? (CONVERTED[element.natural(ELEMENT.converted)] ?? 'other')
    : undefined;

  if (logical?.has(LOGICAL.timestamp)) {
    const timestamp = logical.struct(LOGICAL.timestamp);
    const [isUtc, units] = [timestamp.flag(1), timestamp.struct(2)];
    const unit = UNITS.find((_, at) => units.has(at + 1));
    const type = { kind: isUtc ? 'timestamptz' : 'timestamp' } as const;
    return physical === 'int64' && unit ? { physical, unit, type } : undefined;
  }
  // Writers give each of the other logical types its converted type too, and DuckDB goes by that.
  if (logical && !(converted && Object.values(LOGICAL).some((id) => logical.has(id)))) return undefined;
  if (converted === 'decimal') return decimalOf(element, physical);
  const kind = KINDS[converted ? `${physical} ${converted}` : physical];
  return kind && { physical, type: { kind }, unit: converted === 'millis' ? 'ms' : undefined };
}

function decimalOf(element: Struct, physical: StoredType['physical']): StoredType | undefined {
  const [precision, scale] = [element.natural(ELEMENT.precision), element.natural(ELEMENT.scale)];
  const type = { kind: 'decimal', precision, scale } as const;
  if (precision < 1 || scale > precision) return undefined;
  if (physical === 'fixed') {
    const width = element.natural(ELEMENT.width);
    return precision <= 38 && width >= 1 && width <= 16 ? { physical, width, type } : undefined;
  }
  const fits = physical === 'int32' ? precision <= 9 : physical === 'int64' && precision <= 18;
  return fits ? { physical, type } : undefined;
}
