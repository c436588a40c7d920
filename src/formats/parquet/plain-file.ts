// Writes temporary Parquet files of flat columns, with no compression, dictionaries or statistics. Most of such a file is the columns'
// own buffers, so this takes a fraction of the time that DuckDB needs to be handed the rows. Fields have their numbers in `parquet.thrift`.
import { withFile, writeParts } from '../../core/files.js';
import type { ValueType } from '../../core/kernel-plan.js';
import type { ColumnBuffers } from '../../core/slice.js';
import { plainValues } from '../../kernels/encode-parquet.js';
import { varintBytes, writeStruct, type WrittenStruct } from './thrift.js';

const MAGIC = Buffer.from('PAR1');
const PHYSICAL = { boolean: 0, int32: 1, int64: 2, double: 5, bytes: 6, fixed: 7 };
const CONVERTED = { utf8: 0, decimal: 5, date: 6 };
const [OPTIONAL, PLAIN, RLE, DATA_PAGE, UNCOMPRESSED] = [1, 0, 3, 0, 0];

export interface PlainColumn {
  readonly name: string;
  readonly type: ValueType;
  /** What `plainPage` and `nullPage` gave, end to end. */
  readonly pages: readonly Uint8Array[];
}

/** A column as the bytes of one data page. It must start at the first bit of its validity. */
export function plainPage(column: ColumnBuffers): Uint8Array[] {
  const { length, validity } = column;
  const groups = Math.ceil(length / 8);
  const levels = validity
    ? Buffer.concat([Buffer.from(varintBytes(2 * groups + 1)), validity.subarray(0, groups)])
    : repeatedLevel(length, 1);
  return page(length, levels, plainValues(column));
}

export function nullPage(count: number): Uint8Array[] {
  return page(count, repeatedLevel(count, 0), new Uint8Array(0));
}

function repeatedLevel(count: number, level: number): Buffer {
  return Buffer.from([...varintBytes(2 * count), level]);
}

function page(count: number, levels: Uint8Array, values: Uint8Array): Uint8Array[] {
  const size = 4 + levels.length + values.length;
  const header = writeStruct({ 1: DATA_PAGE, 2: size, 3: size, 5: { 1: count, 2: PLAIN, 3: RLE, 4: RLE } });
  return [Buffer.concat([header, lengthOf(levels), levels]), values];
}

function lengthOf(bytes: Uint8Array): Buffer {
  const length = Buffer.alloc(4);
  length.writeUInt32LE(bytes.length);
  return length;
}

export function sizeOf(parts: readonly Uint8Array[]): number {
  return parts.reduce((total, { length }) => total + length, 0);
}

/** A small integer is read back as an `INTEGER`, and a `HUGEINT` as a decimal. */
export function keepsItsType({ kind }: ValueType): boolean {
  return kind !== 'tinyint' && kind !== 'smallint' && kind !== 'decimal';
}

/** Writes a file of one row group. */
export async function writePlainFile(
  path: string,
  columns: readonly PlainColumn[],
  count: number,
): Promise<void> {
  const rows = BigInt(count);
  let position = BigInt(MAGIC.length);
  const chunks = columns.map(({ name, type, pages }) => {
    const [start, size] = [position, BigInt(sizeOf(pages))];
    position += size;
    const physical = schemaOf(type)[1];
    return {
      2: start,
      3: { 1: physical, 2: [PLAIN, RLE], 3: [name], 4: UNCOMPRESSED, 5: rows, 6: size, 7: size, 9: start },
    };
  });
  const schema = columns.map(({ name, type }) => ({ ...schemaOf(type), 3: OPTIONAL, 4: name }));
  const footer = writeStruct({
    1: 1,
    2: [{ 4: 'schema', 5: columns.length }, ...schema],
    3: rows,
    4: [{ 1: chunks, 2: position - BigInt(MAGIC.length), 3: rows }],
  });
  const parts = [MAGIC, ...columns.flatMap(({ pages }) => pages), footer, lengthOf(footer), MAGIC];
  await withFile(path, 'w', (file) => writeParts(file, 0, parts));
}

function schemaOf(type: ValueType): WrittenStruct {
  switch (type.kind) {
    case 'boolean':
    case 'double':
      return { 1: PHYSICAL[type.kind] };
    case 'tinyint':
    case 'smallint':
    case 'int':
      return { 1: PHYSICAL.int32 };
    case 'bigint':
      return { 1: PHYSICAL.int64 };
    case 'decimal':
      return {
        1: PHYSICAL.fixed,
        2: 8,
        6: CONVERTED.decimal,
        7: type.scale,
        8: Math.min(type.precision, 38),
      };
    case 'date':
      return { 1: PHYSICAL.int32, 6: CONVERTED.date };
    case 'timestamp':
    case 'timestamptz':
      // The logical type: a timestamp, whether it is adjusted to UTC, and microseconds as its unit.
      return { 1: PHYSICAL.int64, 10: { 8: { 1: type.kind === 'timestamptz', 2: { 2: {} } } } };
    case 'string':
      return { 1: PHYSICAL.bytes, 6: CONVERTED.utf8 };
  }
}
