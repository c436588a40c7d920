import { type Data, DataType, type Field } from 'apache-arrow';
import { inspect } from 'node:util';
import { DAY, MILLISECOND } from '../duration.js';
import { FreshetError } from '../errors.js';
import * as types from './types.js';
import { toStored, Vector } from '../vector.js';
import * as layout from './layout.js';
import { joinBytes } from './reshape.js';

/** V8's strings cannot be much longer. */
const MOST_JOINED = 2 ** 28;

/** JavaScript values as a column of `type`. A value that does not fit is an error: nothing is rounded or wrapped. */
export function fromValues(values: readonly unknown[], type: DataType, name: string): Data {
  const valid = new Uint8Array(values.length);
  for (let row = 0; row < values.length; row++)
    valid[row] = Number(values[row] !== null && values[row] !== undefined);
  const misfit = (value: unknown): never => {
    const shown = inspect(value, { breakLength: Infinity, maxStringLength: 60, maxArrayLength: 5 });
    throw new FreshetError(`column "${name}" is of type ${types.typeName(type)}, and cannot hold ${shown}`);
  };
  /** Converts each value that is not null. `convert` gives `undefined` for one that does not fit. */
  const each = <T>(blank: T, convert: (value: unknown) => T | undefined): T[] => {
    const converted = new Array<T>(values.length);
    for (let row = 0; row < values.length; row++)
      converted[row] = valid[row] ? (convert(values[row]) ?? misfit(values[row])) : blank;
    return converted;
  };

  switch (layout.layoutOf(type)) {
    case 'bits': {
      const flags = each(0, (value) => (typeof value === 'boolean' ? Number(value) : undefined));
      return layout.bitsColumn(type, Uint8Array.from(flags), valid);
    }
    case 'bytes': {
      const parts = each<Uint8Array | string>('', (value) => {
        if (typeof value === 'string') return value;
        if (DataType.isBinary(type)) return value instanceof Uint8Array ? value : undefined;
        return typeof value === 'object' || typeof value === 'function' ? undefined : String(value);
      });
      return layout.bytesColumn(type, ...packBytes(parts), valid);
    }
    case 'list': {
      const lists = each<unknown[]>([], DataType.isMap(type) ? entriesOf : itemsOf);
      const items = fromValues(lists.flat(), types.childrenOf(type)[0].type, name);
      return layout.listColumn(type, offsetsOf(lists), items, valid);
    }
    case 'struct': {
      const objects = each<object>({}, types.isVector(type) ? storedVectorOf : objectOf);
      return layout.structColumn(
        type,
        values.length,
        fromObjects(objects, types.childrenOf(type), `${name}.`),
        valid,
      );
    }
    case 'fixed': {
      if (DataType.isFloat(type)) {
        const numbers = each(0, (value) =>
          typeof value === 'number' || typeof value === 'bigint' ? Number(value) : undefined,
        );
        return layout.fixedColumn(type, (type.ArrayType as Float64ArrayConstructor).from(numbers), valid);
      }
      return layout.fixedColumn(
        type,
        packIntegers(each(0n, integerConverter(type)), layout.widthOf(type)),
        valid,
      );
    }
  }
}

/** Objects, or tuples in the order of `fields`, as one column for each field. */
export function fromObjects(objects: readonly object[], fields: readonly Field[], prefix = ''): Data[] {
  const tuple = objects.find((object) => Array.isArray(object) && object.length !== fields.length) as
    unknown[] | undefined;
  if (tuple)
    throw new FreshetError(`a row has ${tuple.length} values, and there are ${fields.length} columns`);
  return fields.map(({ name, type }, position) => {
    const values = objects.map((object) =>
      Array.isArray(object) ? object[position] : ownValue(object, name),
    );
    return fromValues(values, type, prefix + name);
  });
}

function ownValue(object: object, name: string): unknown {
  return name in Object.prototype && !Object.hasOwn(object, name)
    ? null
    : (object as Record<string, unknown>)[name];
}

function objectOf(value: unknown): object | undefined {
  return typeof value === 'object' ? value! : undefined;
}

/** A vector, or a list of numbers for a dense one. */
function storedVectorOf(value: unknown): object | undefined {
  if (value instanceof Vector) return toStored(value);
  const items = itemsOf(value);
  return items?.every((item) => typeof item === 'number') ? toStored(Vector.dense(items)) : undefined;
}

function itemsOf(value: unknown): unknown[] | undefined {
  const isList = Array.isArray(value) || value instanceof Set || ArrayBuffer.isView(value);
  return isList ? Array.from(value as Iterable<unknown>) : undefined;
}

function entriesOf(value: unknown): unknown[] | undefined {
  if (typeof value !== 'object' || Array.isArray(value)) return undefined;
  const entries = value instanceof Map ? [...value] : Object.entries(value!);
  return entries.some(([key]) => key === null || key === undefined) ? undefined : entries;
}

function offsetsOf(parts: readonly { length: number }[]): Int32Array {
  const offsets = new Int32Array(parts.length + 1);
  parts.forEach((part, row) => (offsets[row + 1] = offsets[row] + part.length));
  return offsets;
}

/** The offsets and the bytes of a column. Text that is all ASCII, as most is, is encoded in one call. */
function packBytes(parts: readonly (Uint8Array | string)[]): [Int32Array, Uint8Array] {
  const offsets = offsetsOf(parts);
  if (offsets[parts.length] <= MOST_JOINED && parts.every((part) => typeof part === 'string')) {
    const bytes = new TextEncoder().encode(parts.join(''));
    if (bytes.length === offsets[parts.length]) return [offsets, bytes];
  }
  const encoded = parts.map((part) => (typeof part === 'string' ? Buffer.from(part) : part));
  return [offsetsOf(encoded), joinBytes(encoded)];
}

/** Every fixed-width type but the floats is stored as an integer. */
function integerConverter(type: DataType): (value: unknown) => bigint | undefined {
  if (DataType.isTimestamp(type)) return microsOf;
  if (DataType.isDate(type)) {
    return (value) => {
      const micros = microsOf(value);
      return micros === undefined ? undefined : BigInt(Math.floor(Number(micros) / DAY));
    };
  }
  if (DataType.isTime(type))
    return (value) => (typeof value === 'string' ? microsOf(`1970-01-01 ${value}`) : undefined);
  if (DataType.isInterval(type)) {
    return (value) => {
      const { months = 0, days = 0, micros = 0 } = value as Record<string, number | undefined>;
      if (typeof value !== 'object' || ![months, days, micros].every(Number.isInteger)) return undefined;
      return ((BigInt(micros) * 1000n) << 64n) | (BigInt(days >>> 0) << 32n) | BigInt(months >>> 0);
    };
  }
  if (DataType.isDecimal(type)) return (value) => unscaledOf(value, type.precision, type.scale);
  const { bitWidth, isSigned } = type as DataType & { bitWidth: number; isSigned: boolean };
  return (value) => {
    if (typeof value !== 'bigint' && !Number.isInteger(value)) return undefined;
    const integer = BigInt(value as number | bigint);
    return (isSigned ? BigInt.asIntN : BigInt.asUintN)(bitWidth, integer) === integer ? integer : undefined;
  };
}

const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d)?)(?:\.(\d+))?)?(Z|[+-]\d\d:\d\d)?$/;

/** A `Date`, or ISO text, which is UTC unless it says otherwise. */
function microsOf(value: unknown): bigint | undefined {
  const [, day, clock = '00:00', fraction = '', zone = 'Z'] =
    (typeof value === 'string' && ISO_TIME.exec(value)) || [];
  const millis = value instanceof Date ? value.getTime() : day ? Date.parse(`${day}T${clock}${zone}`) : NaN;
  if (Number.isNaN(millis)) return undefined;
  return BigInt(millis) * BigInt(MILLISECOND) + BigInt(fraction.padEnd(6, '0').slice(0, 6));
}

function unscaledOf(value: unknown, precision: number, scale: number): bigint | undefined {
  const plain = typeof value === 'number' && /e/.test(String(value)) ? value.toFixed(scale) : String(value);
  const [, whole, fraction = ''] = /^(-?\d+)(?:\.(\d*?)0*)?$/.exec(plain) ?? [];
  if (whole === undefined || fraction.length > scale) return undefined;
  const unscaled = BigInt(whole + fraction.padEnd(scale, '0'));
  const fits =
    String(unscaled).replace('-', '').length <= precision && BigInt.asIntN(128, unscaled) === unscaled;
  return fits ? unscaled : undefined;
}

function packIntegers(integers: readonly bigint[], width: number): ArrayBufferView {
  if (width === 16) return BigInt64Array.from(integers.flatMap((integer) => [integer, integer >> 64n]));
  if (width === 8) return BigInt64Array.from(integers);
  return (width === 4 ? Int32Array : width === 2 ? Int16Array : Int8Array).from(integers.map(Number));
}

/** The one type that holds all of `values`: whole numbers are `bigint`, and a column of nulls is `string`. */
export function inferType(values: readonly unknown[], name: string): DataType {
  const present = values.filter((value) => value !== null && value !== undefined);
  const all = (test: (value: unknown) => boolean): boolean => present.every(test);
  if (all((value) => typeof value === 'string')) return types.STRING;
  if (all((value) => typeof value === 'boolean')) return types.BOOLEAN;
  if (all((value) => typeof value === 'bigint' || Number.isSafeInteger(value))) {
    const fits = all((value) => typeof value !== 'bigint' || BigInt.asIntN(64, value) === value);
    return fits ? types.BIGINT : types.HUGEINT;
  }
  if (all((value) => typeof value === 'number' || typeof value === 'bigint')) return types.DOUBLE;
  if (all((value) => value instanceof Date)) return types.TIMESTAMP;
  if (all((value) => value instanceof Vector)) return types.VECTOR;
  if (all((value) => value instanceof Uint8Array)) return types.BINARY;
  if (all((value) => itemsOf(value) !== undefined)) {
    return types.listType(
      inferType(
        present.flatMap((value) => itemsOf(value)!),
        name,
      ),
    );
  }
  if (all((value) => value instanceof Map)) {
    const entries = present.flatMap((map) => [...(map as Map<unknown, unknown>)]);
    const [keys, items] = [0, 1].map((side) =>
      inferType(
        entries.map((entry) => entry[side]),
        name,
      ),
    );
    return types.mapType(keys, items);
  }
  if (all((value) => typeof value === 'object' && !(value instanceof Date) && !itemsOf(value))) {
    const fields = inferFields(present as object[], `${name}.`);
    if (fields.length > 0) return types.structType(fields);
  }
  const kinds = new Set(
    present.map((value) => (typeof value === 'object' ? value.constructor?.name : typeof value)),
  );
  throw new FreshetError(
    `cannot tell the type of column "${name}", which holds ${[...kinds].join(' and ')} values; give a schema`,
  );
}

/** Every key of `objects`, in order of first use, with its type. The columns of tuples are `_1`, `_2`, ... */
export function inferFields(objects: readonly object[], prefix = ''): Field[] {
  if (objects.length > 0 && objects.every(Array.isArray)) {
    const width = objects.reduce((widest, tuple) => Math.max(widest, tuple.length), 0);
    return Array.from({ length: width }, (_, at) =>
      types.field(
        `_${at + 1}`,
        inferType(
          objects.map((tuple: unknown[]) => tuple[at]),
          `_${at + 1}`,
        ),
      ),
    );
  }
  const names = new Set<string>();
  for (const object of objects) for (const name of Object.keys(object)) names.add(name);
  return [...names].map((name) => {
    const values = objects.map((object) => ownValue(object, name));
    return types.field(name, inferType(values, prefix + name));
  });
}
