// Verifies the FlatBuffers in which Arrow keeps its metadata. The library follows any offset and believes any count,
// so one damaged byte could keep it looping until the memory is full.
import { DataType, type Field, type Schema } from 'apache-arrow';
import { childrenOf } from '../../core/batch/types.js';
import { MAX_NESTING } from '../limits.js';

/** The fields of a table that lead to more bytes, by their positions in Schema.fbs, Message.fbs and File.fbs. */
type Table = Record<number, Member>;

type Member =
  /** A string, or a vector of structs, by the bytes of one item. */
  | number
  | { table: Table }
  | { tables: Table }
  /** The field before a union tells which of these it is. */
  | { union: Record<number, Table | undefined> };

const STRING = 1;
const KEY_VALUES = { tables: { 0: STRING, 1: STRING } };
const TIMESTAMP_TYPE = 10;
const FIELD: Table = { 0: STRING, 3: { union: { [TIMESTAMP_TYPE]: { 1: STRING } } }, 6: KEY_VALUES };
FIELD[5] = { tables: FIELD };
const SCHEMA: Table = { 1: { tables: FIELD }, 2: KEY_VALUES };
const RECORD_BATCH: Table = { 1: 16, 2: 16, 4: 8 };
const DICTIONARY_BATCH: Table = { 1: { table: RECORD_BATCH } };
const MESSAGE: Table = { 2: { union: { 1: SCHEMA, 2: DICTIONARY_BATCH, 3: RECORD_BATCH } }, 4: KEY_VALUES };
const FOOTER: Table = { 1: { table: SCHEMA }, 2: 24, 3: 24 };

/** Tables may share strings, so the bytes that are visited can be several times those that there are. */
const MOST_VISITS_OF_A_BYTE = 16;
const TABLE_BYTES = 16;

export const verifyMessage = (bytes: Buffer): Buffer => verify(bytes, MESSAGE);
export const verifyFooter = (bytes: Buffer): Buffer => verify(bytes, FOOTER);

const INCOMPLETE = 'its metadata lacks a part that is required';

/** Runs the library on verified metadata. It takes each required part for granted, and trips over one that is missing. */
export function decoded<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof TypeError ? new Error(INCOMPLETE, { cause: error }) : error;
  }
}

export function verifySchema(schema: Schema): Schema {
  const isWhole = (type: DataType | undefined): boolean => {
    if (!type) return false;
    if (DataType.isDictionary(type)) return isWhole(type.dictionary as DataType);
    const children: readonly (Field | undefined)[] = childrenOf(type);
    return (
      children.every((child) => isWhole(child?.type)) &&
      (!DataType.isMap(type) || childrenOf(children[0]!.type).length === 2)
    );
  };
  if (!schema.fields.every(({ type }) => isWhole(type))) throw new Error(INCOMPLETE);
  return schema;
}

function verify(bytes: Buffer, root: Table): Buffer {
  let allowance = MOST_VISITS_OF_A_BYTE * bytes.length;
  const check = (isSound: boolean): void => {
    if (!isSound) throw new Error('its metadata points outside itself');
  };
  const integer = (at: number, width: number): number => {
    check(at >= 0 && at + width <= bytes.length);
    return bytes.readIntLE(at, width);
  };
  const target = (at: number): number => at + integer(at, 4);
  /** The number of items of the vector at `start`. */
  const vector = (start: number, width: number): number => {
    const count = integer(start, 4);
    check(count >= 0 && start + 4 + count * width <= bytes.length && (allowance -= count * width) >= 0);
    return count;
  };
  const table = (start: number, members: Table, depth: number): void => {
    // A map takes two levels of fields.
    check((allowance -= TABLE_BYTES) >= 0 && depth <= 2 * MAX_NESTING + 4);
    const vtable = start - integer(start, 4);
    const offsetOf = (id: number): number =>
      4 + 2 * id < integer(vtable, 2) ? integer(vtable + 4 + 2 * id, 2) : 0;
    for (const [key, member] of Object.entries(members)) {
      const id = Number(key);
      if (offsetOf(id) === 0) continue;
      const at = target(start + offsetOf(id));
      if (typeof member === 'number') vector(at, member);
      else if ('table' in member) table(at, member.table, depth + 1);
      else if ('union' in member)
        table(at, member.union[integer(start + offsetOf(id - 1), 1)] ?? {}, depth + 1);
      else
        for (let item = vector(at, 4); item > 0; item--)
          table(target(at + 4 * item), member.tables, depth + 1);
    }
  };
  table(target(0), root, 0);
  return bytes;
}
