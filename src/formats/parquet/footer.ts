// Reads a Parquet file's footer: its columns, and where each row group keeps them.
import { isUtf8 } from 'node:buffer';
import { readAt, withFile } from '../../core/files.js';
import type { ParquetColumn } from '../../core/kernel-plan.js';
import { foldCase } from '../../core/names.js';
import type { ParquetPage } from '../../core/slice.js';
import { NotCovered } from '../../kernels/memory.js';
import type { InputFile } from '../file-format.js';
import { ELEMENT, isUntyped, storedTypeOf } from './column-types.js';
import { check, readStruct, type Struct } from './thrift.js';

/** A column's pages in one row group. */
export interface ColumnChunk {
  readonly start: number;
  readonly end: number;
  readonly codec: ParquetPage['codec'];
  readonly uncompressedBytes: number;
}

export interface StoredColumn extends ParquetColumn {
  /** One for each row group, or none at all if the kernels do not cover some codec or encoding. */
  readonly chunks?: readonly ColumnChunk[];
}

export interface Schema<Column = ParquetColumn> {
  /** The flat columns whose types the kernels have. */
  readonly columns: readonly Column[];
  readonly hasOtherColumns: boolean;
  /** The columns that have only nulls and no type. DuckDB takes them for integers. */
  readonly untyped: readonly string[];
}

export interface Footer extends Schema<StoredColumn> {
  /** The number of rows in each row group. */
  readonly groups: readonly number[];
}

const FILE = { schema: 2, rows: 3, groups: 4, encryption: 8 };
const GROUP = { chunks: 1, rows: 3 };
const CHUNK = { path: 1, metadata: 3 };
const METADATA = {
  ...{ encodings: 2, codec: 4, values: 5 },
  ...{ uncompressedBytes: 6, storedBytes: 7, dataStart: 9, dictionaryStart: 11 },
};
const REPETITION = { optional: 1, repeated: 2 };
const CODECS: Record<number, ParquetPage['codec'] | undefined> = {
  0: 'none',
  1: 'snappy',
  2: 'gzip',
  6: 'zstd',
};
/** PLAIN, PLAIN_DICTIONARY, RLE, BIT_PACKED (which writers name for levels that take no bits) and RLE_DICTIONARY. */
const ENCODINGS: readonly unknown[] = [0, 2, 3, 4, 8];
const MAGIC_BYTES = 4;
/** A footer takes many times its size once it is parsed. */
const LARGEST_FOOTER = 4 * 2 ** 20;

/** Gives `undefined` for a footer that is damaged or unusual. DuckDB then reads the file, or says what is wrong with it. */
export function readFooter(file: InputFile): Promise<Footer | undefined> {
  return parseFooter(file, (bytes, dataEnd) => footerOf(readStruct(bytes).struct, dataEnd));
}

/** Like `readFooter`, but it stops before the row groups. */
export function readSchema(file: InputFile): Promise<Schema | undefined> {
  return parseFooter(file, (bytes) => schemaOf(readStruct(bytes, FILE.schema).struct));
}

function parseFooter<T>(
  { path, size }: InputFile,
  parse: (bytes: Buffer, dataEnd: number) => T,
): Promise<T | undefined> {
  return withFile(path, 'r', async (handle) => {
    try {
      const end = size - MAGIC_BYTES - 4;
      const stated = await readAt(handle, end, 4);
      check(stated.length === 4);
      const length = stated.readUInt32LE();
      check(length <= Math.min(LARGEST_FOOTER, end - MAGIC_BYTES));
      return parse(await readAt(handle, end - length, length), end - length);
    } catch (error) {
      if (error instanceof NotCovered) return undefined;
      throw error;
    }
  });
}

function footerOf(file: Struct, dataEnd: number): Footer {
  const { columns, hasOtherColumns, untyped, leaves } = schemaOf(file);
  const groups = file
    .structs(FILE.groups)
    .map((group) => ({ rows: group.natural(GROUP.rows), chunks: group.structs(GROUP.chunks) }));
  check(!file.has(FILE.encryption) && groups.every(({ chunks }) => chunks.length === leaves));
  check(groups.reduce((sum, { rows }) => sum + rows, 0) === file.natural(FILE.rows));
  return {
    groups: groups.map(({ rows }) => rows),
    columns: columns.map(({ leaf, ...column }) => {
      const chunks = groups.map((group) => chunkOf(group.chunks[leaf], group.rows, dataEnd));
      return { ...column, chunks: chunks.every((chunk) => !!chunk) ? chunks : undefined };
    }),
    hasOtherColumns,
    untyped,
  };
}

function schemaOf(file: Struct): Schema<ParquetColumn & { leaf: number }> & { leaves: number } {
  const { fields, leaves } = topLevelFields(file.structs(FILE.schema));
  // DuckDB renames columns that have the same name, or none.
  check(new Set(['', ...fields.map(({ name }) => foldCase(name))]).size === fields.length + 1);
  const columns = fields.flatMap(({ name, element, leaf }) => {
    const repetition = element.natural(ELEMENT.repetition);
    const isFlat = element.natural(ELEMENT.children, 0) === 0 && repetition < REPETITION.repeated;
    const type = isFlat && storedTypeOf(element);
    return type ? [{ ...type, name, leaf, isOptional: repetition === REPETITION.optional }] : [];
  });
  const untyped = fields.flatMap(({ name, element }) => (isUntyped(element) ? name : []));
  return { columns, hasOtherColumns: columns.length < fields.length, untyped, leaves };
}

/** The schema is a tree in depth-first order, and a row group has a chunk for each leaf. */
function topLevelFields(schema: readonly Struct[]): {
  fields: { name: string; element: Struct; leaf: number }[];
  leaves: number;
} {
  const fields = [];
  let [leaves, descendants] = [0, 0];
  for (const element of schema.slice(1)) {
    const [name, children] = [element.bytes(ELEMENT.name), element.natural(ELEMENT.children, 0)];
    check(isUtf8(name) && !name.includes(0));
    if (descendants === 0) fields.push({ name: name.toString(), element, leaf: leaves });
    descendants = Math.max(0, descendants - 1) + children;
    if (children === 0) leaves++;
  }
  check(fields.length > 0 && descendants === 0 && fields.length === schema[0].natural(ELEMENT.children));
  return { fields, leaves };
}

function chunkOf(chunk: Struct, rows: number, dataEnd: number): ColumnChunk | undefined {
  const metadata = chunk.struct(CHUNK.metadata);
  const codec = CODECS[metadata.natural(METADATA.codec)];
  // Some writers give 0 for a dictionary that is not there.
  const start = metadata.natural(METADATA.dictionaryStart, 0) || metadata.natural(METADATA.dataStart);
  const end = start + metadata.natural(METADATA.storedBytes);
  check(metadata.natural(METADATA.values) === rows && end <= dataEnd);
  const isCovered =
    codec &&
    !chunk.has(CHUNK.path) &&
    metadata.list(METADATA.encodings).every((id) => ENCODINGS.includes(id));
  return isCovered
    ? { start, end, codec, uncompressedBytes: metadata.natural(METADATA.uncompressedBytes) }
    : undefined;
}
