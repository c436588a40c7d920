import type { LogicalType } from '@duckdb/node-bindings';
import type { DataType } from 'apache-arrow';
import * as types from '../../core/batch/types.js';
import { duckdb } from './bindings.js';

const { Type } = duckdb;

const CARRIED = new Map<number, DataType>(
  Object.entries({
    BOOLEAN: 'boolean',
    TINYINT: 'tinyint',
    SMALLINT: 'smallint',
    INTEGER: 'int',
    BIGINT: 'bigint',
    HUGEINT: 'hugeint',
    UTINYINT: 'utinyint',
    USMALLINT: 'usmallint',
    UINTEGER: 'uinteger',
    UBIGINT: 'ubigint',
    FLOAT: 'float',
    DOUBLE: 'double',
    VARCHAR: 'string',
    BLOB: 'binary',
    DATE: 'date',
    TIME: 'time',
    TIMESTAMP: 'timestamp',
    TIMESTAMP_TZ: 'timestamptz',
    INTERVAL: 'interval',
  }).map(([id, name]) => [Type[id as keyof typeof Type], types.parseType(name)]),
);

/** The nearest type that the bridge carries. Any not listed here (UUID, ENUM, BIT, ...) becomes text. */
const SUBSTITUTES = new Map<number, DataType>([
  [Type.TIMESTAMP_S, types.TIMESTAMP],
  [Type.TIMESTAMP_MS, types.TIMESTAMP],
  [Type.TIMESTAMP_NS, types.TIMESTAMP],
  [Type.TIME_NS, types.TIME],
  [Type.UHUGEINT, types.HUGEINT],
  [Type.SQLNULL, types.INT],
]);

/** The Arrow type for a DuckDB type. `onCast` is called if the values need a cast before they can cross. */
export function arrowType(logical: LogicalType, onCast: () => void): DataType {
  const id = duckdb.get_type_id(logical);
  const convert = (child: LogicalType): DataType => arrowType(child, onCast);
  switch (id) {
    case Type.DECIMAL:
      return types.decimalType(duckdb.decimal_width(logical), duckdb.decimal_scale(logical));
    case Type.LIST:
      return types.listType(convert(duckdb.list_type_child_type(logical)));
    case Type.ARRAY:
      onCast();
      return types.listType(convert(duckdb.array_type_child_type(logical)));
    case Type.MAP:
      return types.mapType(
        convert(duckdb.map_type_key_type(logical)),
        convert(duckdb.map_type_value_type(logical)),
      );
    case Type.STRUCT:
      return types.structType(
        Array.from({ length: duckdb.struct_type_child_count(logical) }, (_, i) => {
          const name = duckdb.struct_type_child_name(logical, i) || `col${i + 1}`;
          return types.field(name, convert(duckdb.struct_type_child_type(logical, i)));
        }),
      );
    default:
      if (!CARRIED.has(id)) onCast();
      return CARRIED.get(id) ?? SUBSTITUTES.get(id) ?? types.STRING;
  }
}

/** DuckDB keeps a decimal in the smallest integer that holds its digits. */
export function decimalWidth(precision: number): number {
  return precision <= 4 ? 2 : precision <= 9 ? 4 : precision <= 18 ? 8 : 16;
}

/** The most rows in one DuckDB chunk. */
export const CHUNK_ROWS = 2048;

/** A string takes 16 bytes: its length, then up to 12 bytes of text, or else a 4-byte prefix and a pointer. */
export const INLINE_BYTES = 12;
