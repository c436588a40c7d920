import { DataType, type Field } from 'apache-arrow';
import { formatTime, MILLISECOND } from '../core/duration.js';
import { FreshetError } from '../core/errors.js';
import { childrenOf, typeName, VECTOR } from '../core/batch/types.js';
import { toStored, Vector } from '../core/vector.js';

// Every name and value that reaches SQL from outside goes through this file.

export function quoteName(name: string): string {
  if (typeof name !== 'string' || name === '' || name.includes('\0')) {
    throw new FreshetError(
      `${JSON.stringify(name)} cannot be a name: it must be text, not empty, with no NUL`,
    );
  }
  return `"${name.replaceAll('"', '""')}"`;
}

export function quoteNames(names: readonly string[]): string {
  return names.map(quoteName).join(', ');
}

export function quoteText(text: string): string {
  const parts = text.split('\0').map((part) => `'${part.replaceAll("'", "''")}'`);
  return parts.length === 1 ? parts[0] : `(${parts.join(' || chr(0) || ')})`;
}

/** A JavaScript value as a SQL expression that is safe beside any operator. */
export function literal(value: unknown): string {
  if (value === null || value === undefined) return 'NULL';
  if (typeof value === 'string') return quoteText(value);
  if (typeof value === 'boolean') return String(value);
  if (typeof value === 'bigint' || Number.isSafeInteger(value))
    return (value as number) < 0 ? `(${value})` : `${value}`;
  if (typeof value === 'number') return `CAST('${value}' AS DOUBLE)`;
  if (value instanceof Date) {
    if (Number.isNaN(value.getTime())) throw new FreshetError('an invalid Date cannot be used in a query');
    const micros = BigInt(value.getTime()) * BigInt(MILLISECOND);
    const text = formatTime(micros);
    return /^\d{4}-/.test(text) ? `CAST('${text}' AS TIMESTAMP)` : `make_timestamp(${micros})`;
  }
  if (value instanceof Uint8Array) return `from_hex('${Buffer.from(value).toString('hex')}')`;
  if (value instanceof Vector) return `CAST(${literal(toStored(value))} AS ${sqlType(VECTOR)})`;
  if (Array.isArray(value) || value instanceof Set) return `[${[...value].map(literal).join(', ')}]`;
  if (value instanceof Map) return `map(${literal([...value.keys()])}, ${literal([...value.values()])})`;
  if (typeof value === 'object' && Object.keys(value).length > 0) {
    const fields = Object.entries(value).map(([name, item]) => `${quoteName(name)} := ${literal(item)}`);
    return `struct_pack(${fields.join(', ')})`;
  }
  throw new FreshetError(`a value of type ${typeof value} cannot be used in a query`);
}

export function intervalLiteral(micros: number): string {
  return `to_microseconds(${literal(micros)})`;
}

export function sqlType(type: DataType): string {
  const children = childrenOf(type);
  if (DataType.isList(type)) return `${sqlType(children[0].type)}[]`;
  if (DataType.isMap(type)) return `MAP(${childrenOf(children[0].type).map((part) => sqlType(part.type))})`;
  if (DataType.isStruct(type)) return `STRUCT(${columnDefinitions(children)})`;
  return DataType.isUtf8(type) ? 'VARCHAR' : DataType.isBinary(type) ? 'BLOB' : typeName(type).toUpperCase();
}

export function columnDefinitions(fields: readonly Field[]): string {
  return fields.map(({ name, type }) => `${quoteName(name)} ${sqlType(type)}`).join(', ');
}

export function typedNull({ name, type }: Field): string {
  return `CAST(NULL AS ${sqlType(type)}) AS ${quoteName(name)}`;
}

/** A query with these columns and no rows: enough to bind another query against. */
export function emptyRelation(fields: readonly Field[]): string {
  return `SELECT ${fields.map(typedNull).join(', ')} WHERE false`;
}

/** `body`, in which `name` stands for `value`. DuckDB would compute a repeated value anew in each branch of a CASE. */
export function withValue(name: string, value: string, body: string): string {
  return `list_transform([${value}], lambda ${name}: ${body})[1]`;
}

/** A named query. Plans compile to a flat list of these, so their depth costs the parser nothing. */
export interface Definition {
  readonly name: string;
  readonly sql: string;
}

export function withDefinitions(definitions: readonly Definition[], query: string): string {
  if (definitions.length === 0) return query;
  const list = definitions.map(({ name, sql }) => `${quoteName(name)} AS NOT MATERIALIZED (${sql}\n)`);
  return `WITH ${list.join(',\n')}\n${/^\s*(SELECT|FROM|PIVOT)\b/i.test(query) ? query : `SELECT * FROM (${query}\n)`}`;
}

/** The rows of each query in turn. It nests as a balanced tree, since DuckDB limits the depth of a query. */
export function unionAll(queries: readonly string[], operator = 'UNION ALL'): string {
  if (queries.length === 1) return queries[0];
  const half = queries.length >> 1;
  return `(${unionAll(queries.slice(0, half), operator)}) ${operator} (${unionAll(queries.slice(half), operator)})`;
}
