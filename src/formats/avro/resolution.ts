// Schema resolution, as Avro's specification has it. A value is decoded by the writer's type, and then converted to the reader's.
// Where the two do not match, only the records that hold such a value fail.
import { FreshetError, type Warn } from '../../core/errors.js';
import { toJsonText } from '../../core/json.js';
import { defaultValue } from './defaults.js';
import type { ValueReader } from './input.js';
import {
  type AvroType,
  type CollectionType,
  type EnumType,
  fieldPath,
  type Named,
  type RecordType,
  type ScalarType,
  type UnionType,
} from './schema.js';
import { columnNames, onlyBranch } from './types.js';

interface Place {
  path: string;
  warn: Warn;
  /** Set inside a wide union, whose value becomes JSON text. */
  inJson?: boolean;
}

const PROMOTIONS: Record<string, readonly string[] | undefined> = {
  int: ['long', 'float', 'double'],
  long: ['float', 'double'],
  float: ['double'],
  string: ['bytes'],
  bytes: ['string'],
};

/** What reads the values that were written as `writer`, and gives them as `fromValues` takes them for the columns of `reader`. */
export function resolve(writer: AvroType, reader: AvroType, warn: Warn): ValueReader {
  return readerAt(writer, reader, { path: '', warn });
}

function readerAt(writer: AvroType, reader: AvroType, place: Place): ValueReader {
  if (writer.kind === 'union') {
    const branches = writer.branches.map((branch) => readerAt(branch, reader, place));
    return (input) => input.oneOf(branches)(input);
  }
  if (reader.kind === 'union') return branchReader(writer, reader, place);
  if (!matches(writer, reader)) return mismatch(describe(writer), reader, place);
  switch (writer.kind) {
    case 'record':
      return recordReader(writer, reader as RecordType, place);
    case 'enum':
      return enumReader(writer, reader as EnumType, place);
    case 'array':
    case 'map': {
      const read = readerAt(writer.items, (reader as CollectionType).items, place);
      if (writer.kind === 'array') return (input) => input.items(read);
      return (input) => new Map(input.items(() => [input.string(), read(input)]));
    }
    default:
      return scalarReader(writer, reader as ScalarType, place);
  }
}

function matches(writer: AvroType, reader: AvroType): boolean {
  const [written, wanted] = [writer, reader].map((type) => (type as ScalarType).logical?.kind);
  // Values are converted, so a change of scale, of unit or of base type does no harm.
  if (written && wanted) return written === wanted || (written === 'date' && wanted === 'timestamp');
  if (written === 'decimal' && isNumber(reader)) return !wanted;
  if (writer.kind !== reader.kind) return PROMOTIONS[writer.kind]?.includes(reader.kind) ?? false;
  if (writer.kind === 'fixed' && reader.kind === 'fixed' && writer.size !== reader.size) return false;
  if (!('name' in writer && 'name' in reader)) return true;
  const unqualified = (name: string): string => name.slice(name.lastIndexOf('.') + 1);
  return [reader.name, ...reader.aliases].map(unqualified).includes(unqualified(writer.name));
}

function isNumber({ kind }: AvroType): boolean {
  return kind === 'int' || PROMOTIONS.int!.includes(kind);
}

function describe(type: AvroType): string {
  if (type.kind === 'union') return type.branches.map(describe).join(' or ');
  return (type as ScalarType).logical?.name ?? ('name' in type ? `${type.kind} ${type.name}` : type.kind);
}

function failing(problem: string): ValueReader {
  return () => {
    throw new FreshetError(`${problem} in the schema that the job began with; give the source a schema`);
  };
}

function mismatch(written: string, reader: AvroType, { path }: Place): ValueReader {
  return failing(`${path ? `field "${path}"` : 'the record'} is ${written}, and must be ${describe(reader)}`);
}

function branchReader(writer: AvroType, reader: UnionType, place: Place): ValueReader {
  const { branches } = reader;
  // As in Java's reader, the same type comes before a promotion.
  const branch =
    branches.find((other) => other === writer) ??
    branches.find((other) => describe(other) === describe(writer) && matches(writer, other)) ??
    branches.find((other) => matches(writer, other));
  if (!branch) return mismatch(describe(writer), reader, place);
  if (branch.kind === 'null' || onlyBranch(reader)) return readerAt(writer, branch, place);
  const read = readerAt(writer, branch, { ...place, inJson: true });
  const needsName = branch.kind === 'record' && branches.filter(({ kind }) => kind === 'record').length > 1;
  return (input) => {
    const value = needsName ? { '@type': branch.name, ...(read(input) as object) } : read(input);
    return place.inJson || typeof value === 'string' ? value : toJsonText(value);
  };
}

function recordReader(writer: RecordType, reader: RecordType, place: Place): ValueReader {
  const names = columnNames(reader);
  const inner = ({ name }: Named): Place => ({ ...place, path: fieldPath(place.path, name) });
  const written = new Set(writer.fields.map(({ name }) => name));
  const targets = new Map<string, number>();
  // Copying a template gives every object one shape, and keeps a field named __proto__ an ordinary property.
  const template: Record<string, unknown> = Object.fromEntries(names.map((name) => [name, null]));
  const wanted = new Set(reader.fields.map(({ name }) => name));
  for (const [at, field] of reader.fields.entries()) {
    const source = written.has(field.name)
      ? field.name
      : field.aliases.find((alias) => written.has(alias) && !wanted.has(alias) && !targets.has(alias));
    if (source !== undefined) targets.set(source, at);
    else if ((template[names[at]] = defaultValue(field.type, field.default)) === undefined)
      return failing(`field "${inner(field).path}" is missing, and has no valid default`);
  }
  const steps = writer.fields.map((field) => {
    const at = targets.get(field.name);
    if (at !== undefined)
      return {
        name: names[at],
        read: readerAt(field.type, reader.fields[at].type, inner(reader.fields[at])),
      };
    if (!reader.isProjection)
      place.warn(
        `field "${inner(field).path}" is not in the schema that the job began with, so it is left out; to keep it, give the source a schema`,
      );
    return { read: readerAt(field.type, field.type, inner(field)) };
  });
  return (input) => {
    input.countValues(steps.length);
    const record = { ...template };
    for (const { name, read } of steps) {
      const value = read(input);
      if (name !== undefined) record[name] = value;
    }
    return record;
  };
}

function enumReader(writer: EnumType, reader: EnumType, place: Place): ValueReader {
  const known = new Set(reader.symbols);
  const choices = writer.symbols.map((symbol): ValueReader => {
    if (known.has(symbol)) return () => symbol;
    if (reader.default === undefined) return mismatch(`"${symbol}"`, reader, place);
    place.warn(
      `field "${place.path}": "${symbol}" is not in the schema that the job began with, so it is read as "${reader.default}"; to keep it, give the source a schema`,
    );
    return () => reader.default;
  });
  return (input) => input.oneOf(choices)(input);
}

function scalarReader(writer: ScalarType, reader: ScalarType, place: Place): ValueReader {
  const [written, wanted] = [writer.logical, reader.logical];
  if (written?.kind === 'decimal' && !wanted && reader.kind !== writer.kind) {
    const read = scalarReader(writer, writer, place);
    if (reader.kind === 'string') return read;
    if (reader.kind === 'float' || reader.kind === 'double') return (input) => Number(read(input));
    // A fraction stays text, which a column of integers refuses.
    const whole = (text: string): unknown => (/\.0*[1-9]/.test(text) ? text : BigInt(text.split('.')[0]));
    return (input) => whole(read(input) as string);
  }
  if (!written !== !wanted)
    place.warn(
      `field "${place.path}" is ${describe(writer)}, and its stored value is taken for ${describe(reader)}, as in the schema that the job began with`,
    );
  const read = storedReader(writer, reader);
  const logical = wanted && (written ?? wanted);
  if (logical) return (input) => logical.convert(read(input) as never);
  if (!place.inJson || (writer.kind !== 'float' && writer.kind !== 'double')) return read;
  // JSON has no word for NaN or infinity.
  const spelled = (value: unknown): unknown => (Number.isFinite(value) ? value : String(value));
  return (input) => spelled(read(input));
}

function storedReader(writer: ScalarType, reader: ScalarType): ValueReader {
  switch (writer.kind) {
    case 'boolean':
      return (input) => input.boolean();
    case 'int':
    case 'long':
      return (input) => input.integer();
    case 'float':
      return (input) => input.float();
    case 'double':
      return (input) => input.double();
    case 'fixed':
      return (input) => input.bytes(writer.size);
    case 'bytes':
    case 'string':
      return reader.kind === 'string' ? (input) => input.string() : (input) => input.bytes();
    default:
      return () => null;
  }
}
