// Parses an Avro schema. Any text is accepted as a name, since real writers put hyphens in namespaces and accents in fields.
import { FreshetError, type Warn } from '../../core/errors.js';
import type { Json } from '../../core/json.js';
import { MAX_COLUMNS, MAX_NESTING } from '../limits.js';
import { type LogicalType, logicalTypeOf } from './logical-types.js';

/** An Avro schema, as its JSON gives it. */
export type AvroSchema = string | AvroSchema[] | SchemaNode;

export interface SchemaNode {
  type: AvroSchema;
  name?: string;
  namespace?: string | null;
  aliases?: string[];
  logicalType?: string;
  precision?: number;
  scale?: number;
  size?: number;
  symbols?: string[];
  default?: Json;
  fields?: { name: string; type: AvroSchema; aliases?: string[]; default?: Json }[];
  items?: AvroSchema;
  values?: AvroSchema;
}

const PRIMITIVES = ['null', 'boolean', 'int', 'long', 'float', 'double', 'bytes', 'string'] as const;

export interface Named {
  /** For a type, this includes its namespace. */
  name: string;
  aliases: readonly string[];
}

export interface EnumType extends Named {
  kind: 'enum';
  symbols: readonly string[];
  default?: string;
}

export type ScalarType = { logical?: LogicalType } & (
  { kind: (typeof PRIMITIVES)[number] } | ({ kind: 'fixed'; size: number } & Named) | EnumType
);

export interface RecordType extends Named {
  kind: 'record';
  fields: readonly (Named & { type: AvroType; default?: Json })[];
  /** Set if the user chose the fields, so that leaving out others needs no warning. */
  isProjection?: boolean;
}

export interface UnionType {
  kind: 'union';
  branches: readonly AvroType[];
}

export interface CollectionType {
  kind: 'array' | 'map';
  items: AvroType;
}

/** A schema with each reference replaced by the type that it names. */
export type AvroType = ScalarType | RecordType | UnionType | CollectionType;

/** A reference counts as all of its type, so a short schema could otherwise stand for billions of fields. */
const MOST_TYPES = 20 * MAX_COLUMNS;

/** Where a type is: its enclosing namespace, the path of its field, and its depth. */
interface Scope {
  namespace: string;
  path: string;
  depth: number;
}

function check(isValid: unknown, problem: string): asserts isValid {
  if (!isValid) throw new Error(`the schema has ${problem}`);
}

function isTexts(value: unknown): value is string[] {
  return Array.isArray(value) && value.every((item) => typeof item === 'string');
}

export function fieldPath(parent: string, name: string): string {
  return parent ? `${parent}.${name}` : name;
}

export function parseAvroSchema(text: string, warn: Warn = () => {}): AvroType {
  /** A type's entry is empty while its own fields are being parsed. */
  const named = new Map<string, { type: AvroType; count: number } | undefined>();
  let count = 0;

  function parse(schema: AvroSchema | undefined, outer: Scope): AvroType {
    const scope = { ...outer, depth: outer.depth + 1 };
    check(schema, 'a missing type');
    // Each level of nesting may have a union around it.
    if (++count > MOST_TYPES || scope.depth > 2 * MAX_NESTING + 2)
      throw new FreshetError(
        `the schema has over ${MOST_TYPES} types or ${MAX_NESTING} levels; write it with fewer fields`,
      );
    if (Array.isArray(schema))
      return { kind: 'union', branches: schema.map((branch) => parse(branch, scope)) };
    const node = typeof schema === 'string' ? { type: schema } : schema;
    const { type } = node;
    if (typeof type !== 'string') return parse(type, scope);
    const primitive = PRIMITIVES.find((name) => name === type);
    if (primitive) return { kind: primitive, logical: logicalOf(node, scope) };
    if (node !== schema) return referred(type, scope);
    if (type === 'array') return { kind: type, items: parse(node.items, scope) };
    if (type === 'map') return { kind: type, items: parse(node.values, scope) };
    return ['record', 'error', 'enum', 'fixed'].includes(type) ? define(node, scope) : referred(type, scope);
  }

  function logicalOf(node: SchemaNode, { path }: Scope): LogicalType | undefined {
    const logical = logicalTypeOf(node);
    if (logical !== 'invalid') return logical;
    warn(
      `field "${path}": the logical type ${node.logicalType} is not valid on this ${node.type as string}, so it is ignored`,
    );
    return undefined;
  }

  function referred(name: string, { namespace }: Scope): AvroType {
    // Java's writer refers to a type with no namespace by its bare name, even from inside a namespace.
    const known = [fullName(name, namespace), name].find((candidate) => named.has(candidate));
    check(known !== undefined, `the unknown type "${name}"`);
    const found = named.get(known);
    if (!found) throw new FreshetError(`the Avro type "${name}" contains itself, so it cannot be a column`);
    count += found.count;
    return found.type;
  }

  function define(node: SchemaNode, outer: Scope): AvroType {
    // Some writers give their records no names.
    const name = fullName(String(node.name ?? ''), node.namespace ?? outer.namespace);
    const scope = { ...outer, namespace: name.slice(0, Math.max(0, name.lastIndexOf('.'))) };
    const before = count;
    named.set(name, undefined);
    const type = namedType(node, { name, aliases: isTexts(node.aliases) ? node.aliases : [] }, scope);
    named.set(name, { type, count: count - before });
    return type;
  }

  function namedType(node: SchemaNode, names: Named, scope: Scope): AvroType {
    const { size, symbols, fields } = node;
    if (node.type === 'fixed') {
      check(Number.isInteger(size) && size! >= 0, 'a fixed type with no size');
      return { kind: 'fixed', ...names, size: size!, logical: logicalOf(node, scope) };
    }
    if (node.type === 'enum') {
      check(isTexts(symbols), 'an enum with no symbols');
      return { kind: 'enum', ...names, symbols, default: symbols.find((symbol) => symbol === node.default) };
    }
    check(Array.isArray(fields), 'a record with no list of fields');
    const own = fields.map((field) => field?.name);
    check(isTexts(own) && new Set(own).size === own.length, 'a field with no name of its own');
    return {
      ...{ kind: 'record', ...names },
      fields: fields.map((field) => ({
        ...{ name: field.name, aliases: isTexts(field.aliases) ? field.aliases : [], default: field.default },
        type: parse(field.type, { ...scope, path: fieldPath(scope.path, field.name) }),
      })),
    };
  }

  return parse(JSON.parse(text) as AvroSchema, { namespace: '', path: '', depth: 0 });
}

function fullName(name: string, namespace: string): string {
  return (name.includes('.') ? name : `${namespace}.${name}`).replace(/^\./, '');
}
