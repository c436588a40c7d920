import { DataType } from 'apache-arrow';
import { childrenOf, isHugeint, typeName } from '../../../core/batch/types.js';

export interface PgType {
  oid: number;
  /** Of an array of these. */
  arrayOid: number;
  /** As `pg_type` has it. */
  name: string;
  /** As people write it. */
  shown: string;
  /** The bytes of a value, or -1 if they vary. */
  size: number;
  category: string;
  /** DuckDB's name for it. */
  sql: string;
}

const TABLE = [
  [16, 1000, 'bool', 'boolean', 1, 'B', 'BOOLEAN'],
  [17, 1001, 'bytea', 'bytea', -1, 'U', 'BLOB'],
  [19, 1003, 'name', 'name', 64, 'S', 'VARCHAR'],
  [20, 1016, 'int8', 'bigint', 8, 'N', 'BIGINT'],
  [21, 1005, 'int2', 'smallint', 2, 'N', 'SMALLINT'],
  [23, 1007, 'int4', 'integer', 4, 'N', 'INTEGER'],
  [25, 1009, 'text', 'text', -1, 'S', 'VARCHAR'],
  [26, 1028, 'oid', 'oid', 4, 'N', 'BIGINT'],
  [114, 199, 'json', 'json', -1, 'U', 'JSON'],
  [700, 1021, 'float4', 'real', 4, 'N', 'REAL'],
  [701, 1022, 'float8', 'double precision', 8, 'N', 'DOUBLE'],
  [1042, 1014, 'bpchar', 'character', -1, 'S', 'VARCHAR'],
  [1043, 1015, 'varchar', 'character varying', -1, 'S', 'VARCHAR'],
  [1082, 1182, 'date', 'date', 4, 'D', 'DATE'],
  [1083, 1183, 'time', 'time without time zone', 8, 'D', 'TIME'],
  [1114, 1115, 'timestamp', 'timestamp without time zone', 8, 'D', 'TIMESTAMP'],
  [1184, 1185, 'timestamptz', 'timestamp with time zone', 8, 'D', 'TIMESTAMPTZ'],
  [1186, 1187, 'interval', 'interval', 16, 'T', 'INTERVAL'],
  [1700, 1231, 'numeric', 'numeric', -1, 'N', 'DECIMAL(38, 12)'],
  [2950, 2951, 'uuid', 'uuid', 16, 'U', 'VARCHAR'],
] as const;

export type TypeName = (typeof TABLE)[number][2];

export const TYPES = Object.fromEntries(
  TABLE.map(([oid, arrayOid, name, shown, size, category, sql]) => [
    name,
    { oid, arrayOid, name, shown, size, category, sql },
  ]),
) as Record<TypeName, PgType>;

/** Postgres has no unsigned or one-byte integers, so each takes the next that holds it. */
const BY_OUR_NAME: Record<string, TypeName> = {
  boolean: 'bool',
  tinyint: 'int2',
  utinyint: 'int2',
  smallint: 'int2',
  usmallint: 'int4',
  int: 'int4',
  uinteger: 'int8',
  bigint: 'int8',
  ubigint: 'numeric',
  float: 'float4',
  double: 'float8',
  string: 'text',
  binary: 'bytea',
  date: 'date',
  time: 'time',
  timestamp: 'timestamp',
  timestamptz: 'timestamptz',
  interval: 'interval',
};

export interface Mapped {
  /** For an array, the type of its items. */
  base: PgType;
  isArray: boolean;
  oid: number;
  size: number;
  modifier: number;
}

/** A list of plain values is an array. Anything else that nests is JSON. With `listsOids`, a list of integers is an `oid[]`. */
export function mapped(type: DataType, listsOids = false): Mapped {
  const isArray = DataType.isList(type) && childrenOf(childrenOf(type)[0].type).length === 0;
  const item = isArray ? childrenOf(type)[0].type : type;
  const name = DataType.isDecimal(item) ? 'numeric' : (BY_OUR_NAME[typeName(item)] ?? 'json');
  const base = TYPES[listsOids && isArray && name === 'int4' ? 'oid' : name];
  const modifier =
    DataType.isDecimal(item) && !isHugeint(item) ? ((item.precision << 16) | item.scale) + 4 : -1;
  return { base, isArray, oid: isArray ? base.arrayOid : base.oid, size: isArray ? -1 : base.size, modifier };
}

export function typeOfOid(oid: number): Pick<Mapped, 'base' | 'isArray'> | undefined {
  const base = Object.values(TYPES).find((type) => type.oid === oid || type.arrayOid === oid);
  return base && { base, isArray: base.arrayOid === oid };
}

/** Postgres counts days and microseconds from 2000, and Arrow from 1970. */
export const EPOCH_DAYS = 10_957;
export const EPOCH_MICROS = BigInt(EPOCH_DAYS) * 86_400_000_000n;
