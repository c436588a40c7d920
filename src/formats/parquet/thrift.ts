// Thrift's compact protocol, in which Parquet writes its footer and page headers. Whatever a reader does not expect throws `NotCovered`.
import { NotCovered } from '../../kernels/memory.js';

type Value = boolean | number | Buffer | Struct | Value[];

const TYPE = { true: 1, false: 2, i8: 3, i16: 4, i32: 5, i64: 6, double: 7, binary: 8, list: 9, struct: 12 };
const DEEPEST = 16;

export function check(isExpected: unknown): asserts isExpected {
  if (!isExpected) throw new NotCovered();
}

/** A struct's fields, by their numbers in `parquet.thrift`. */
export class Struct {
  readonly fields = new Map<number, Value>();

  has(id: number): boolean {
    return this.fields.has(id);
  }

  /** An integer that is not negative. Without `otherwise`, the field is required. */
  natural(id: number, otherwise?: number): number {
    const value = this.fields.get(id) ?? otherwise;
    check(typeof value === 'number' && value >= 0 && Number.isSafeInteger(value));
    return value;
  }

  flag(id: number, otherwise?: boolean): boolean {
    const value = this.fields.get(id) ?? otherwise;
    check(typeof value === 'boolean');
    return value;
  }

  bytes(id: number): Buffer {
    const value = this.fields.get(id);
    check(value instanceof Buffer);
    return value;
  }

  struct(id: number): Struct {
    const value = this.fields.get(id);
    check(value instanceof Struct);
    return value;
  }

  list(id: number): Value[] {
    const value = this.fields.get(id);
    check(Array.isArray(value));
    return value;
  }

  structs(id: number): Struct[] {
    const items = this.list(id);
    check(items.every((item) => item instanceof Struct));
    return items;
  }
}

/**
 * The struct that `bytes` start with, up to the field `lastField`, and its length. Every value uses up a byte, so no stated length can
 * exhaust memory.
 */
export function readStruct(bytes: Buffer, lastField?: number): { struct: Struct; length: number } {
  let at = 0;
  const byte = (): number => {
    check(at < bytes.length);
    return bytes[at++];
  };
  const varint = (): number => {
    for (let value = 0, weight = 1; ; weight *= 128) {
      check(weight < 2 ** 64);
      const next = byte();
      value += (next & 127) * weight;
      if (next < 128) return value;
    }
  };
  const zigzag = (): number => {
    const folded = varint();
    return folded % 2 === 0 ? folded / 2 : -(folded + 1) / 2;
  };
  const span = (length: number): Buffer => {
    check(at + length <= bytes.length);
    return bytes.subarray(at, (at += length));
  };
  const list = (depth: number): Value[] => {
    const header = byte();
    const [type, items]: [number, Value[]] = [header & 15, []];
    for (let left = header >> 4 === 15 ? varint() : header >> 4; left > 0; left--)
      items.push(type === TYPE.true || type === TYPE.false ? byte() === TYPE.true : value(type, depth));
    return items;
  };
  const struct = (depth: number): Struct => {
    const found = new Struct();
    for (let id = 0, header; (header = byte()) !== 0;) {
      id = header >> 4 === 0 ? zigzag() : id + (header >> 4);
      found.fields.set(id, value(header & 15, depth));
      if (depth === 0 && id === lastField) break;
    }
    return found;
  };
  const value = (type: number, depth: number): Value => {
    check(depth < DEEPEST);
    if (type === TYPE.true || type === TYPE.false) return type === TYPE.true;
    if (type === TYPE.i8) return span(1).readInt8();
    if (type >= TYPE.i16 && type <= TYPE.i64) return zigzag();
    if (type === TYPE.double) return span(8).readDoubleLE();
    if (type === TYPE.binary) return span(varint());
    if (type === TYPE.list) return list(depth + 1);
    check(type === TYPE.struct);
    return struct(depth + 1);
  };
  return { struct: struct(0), length: at };
}

/** What can be written. A number takes 32 bits and a bigint 64. A struct's keys are the numbers of its fields. */
export type Written = boolean | number | bigint | string | readonly Written[] | WrittenStruct;
export interface WrittenStruct {
  readonly [id: number]: Written;
}

/** A natural number in groups of seven bits, the lowest first. */
export function varintBytes(value: number): number[] {
  return value < 128 ? [value] : [(value % 128) + 128, ...varintBytes(Math.floor(value / 128))];
}

/** Its integers must not be negative, and its lists must be neither empty nor of booleans. */
export function writeStruct(struct: WrittenStruct): Buffer {
  const bytes: number[] = [];
  const write = (value: Written): void => {
    if (typeof value === 'boolean') return;
    if (typeof value === 'string')
      bytes.push(...varintBytes(Buffer.byteLength(value)), ...Buffer.from(value));
    else if (typeof value !== 'object') bytes.push(...varintBytes(2 * Number(value)));
    else if (isList(value)) {
      bytes.push((Math.min(value.length, 15) << 4) | typeOf(value[0]));
      if (value.length >= 15) bytes.push(...varintBytes(value.length));
      value.forEach(write);
    } else {
      let last = 0;
      for (const [key, field] of Object.entries<Written>({ ...value })) {
        const id = Number(key);
        if (id - last <= 15) bytes.push(((id - last) << 4) | typeOf(field));
        else bytes.push(typeOf(field), ...varintBytes(2 * id));
        write(field);
        last = id;
      }
      bytes.push(0);
    }
  };
  write(struct);
  return Buffer.from(bytes);
}

function isList(value: Written): value is readonly Written[] {
  return Array.isArray(value);
}

function typeOf(value: Written): number {
  if (typeof value === 'boolean') return value ? TYPE.true : TYPE.false;
  if (typeof value === 'object') return isList(value) ? TYPE.list : TYPE.struct;
  return typeof value === 'string' ? TYPE.binary : typeof value === 'number' ? TYPE.i32 : TYPE.i64;
}
