import {
  type Data,
  DataType,
  type Field,
  type RecordBatch,
  type Table,
  TimeUnit,
  Vector,
} from 'apache-arrow';
import { bytesReader, checkColumn } from './arrow-checks.js';
import { batchFrom, column, emptyBatch } from './batch.js';
import { fromValues } from './from-values.js';
import * as layout from './layout.js';
import { toDoubles } from './numbers.js';
import { concat, nullColumn, take } from './reshape.js';
import { toValues } from './to-values.js';
import { DAY } from '../duration.js';
import { FreshetError } from '../errors.js';
import { uniqueNames } from '../names.js';
import * as types from './types.js';

export function isArrow(value: unknown): value is RecordBatch | Table {
  return typeof value === 'object' && value !== null && 'schema' in value && 'numRows' in value;
}

/** Arrow data from outside, in the engine's own types. There is always at least one batch. */
export function adoptArrow(input: RecordBatch | Table): RecordBatch[] {
  if (!isArrow(input)) throw new FreshetError('expected an Arrow table or record batch, or a list of rows');
  const names = uniqueNames(input.schema.fields.map(({ name }, at) => name || `_c${at}`));
  const fields = input.schema.fields.map(({ type }, at) => types.field(names[at], ownType(type)));
  const batches = ('batches' in input ? input.batches : [input]).filter(({ numRows }) => numRows > 0);
  if (batches.length === 0) return [emptyBatch(fields)];
  return batches.map(({ data: { children }, numRows }) => {
    const columns = children.map((data, at) => {
      checkColumn(data, numRows, names[at]);
      return adopt(data, numRows, names[at]);
    });
    return batchFrom(fields, columns, numRows);
  });
}

/** The columns of `rows` that `fields` name, in those types. */
export function conform(rows: RecordBatch, fields: readonly Field[]): RecordBatch {
  const columns = fields.map(({ name, type }) => conformed(column(rows, name), type, name));
  return batchFrom(fields, columns, rows.numRows);
}

/** A `Date` has no microseconds, so timestamps do not pass through JavaScript's values, however deep they lie. */
function conformed(data: Data, type: DataType, name: string): Data {
  if (types.sameType(data.type, type)) return data;
  const [own, wanted] = [types.childrenOf(data.type), types.childrenOf(type)];
  const isAlike = data.length > 0 && data.typeId === type.typeId && !types.isVector(type);
  if (isAlike && DataType.isTimestamp(type)) return data.clone(type);
  if (!isAlike || wanted.length === 0) return fromValues(toValues(data), type, name);
  const valid = layout.validityOf(data);
  if (!DataType.isStruct(type))
    return layout.listColumn(
      type,
      data.valueOffsets.subarray(0, data.length + 1),
      conformed(data.children[0], wanted[0].type, name),
      valid,
    );
  // The fields of a null struct may hold anything.
  const present = valid && Int32Array.from(valid, (flag, row) => (flag ? row : -1));
  const children = wanted.map((field) => {
    const child = data.children[own.findIndex((other) => other.name === field.name)];
    if (!child) return nullColumn(field.type, data.length);
    return conformed(present ? take(child, present) : child, field.type, `${name}.${field.name}`);
  });
  return layout.structColumn(type, data.length, children, valid);
}

function ownType(type: DataType): DataType {
  const children = types.childrenOf(type);
  if (DataType.isDictionary(type)) return ownType(type.dictionary);
  if (DataType.isMap(type))
    return types.mapType(
      ...(types.childrenOf(children[0].type).map((part) => ownType(part.type)) as [DataType, DataType]),
    );
  if (DataType.isStruct(type))
    return types.structType(children.map((child) => types.field(child.name, ownType(child.type))));
  if (/List/.test(type[Symbol.toStringTag])) return types.listType(ownType(children[0].type));
  if (/Utf8/.test(type[Symbol.toStringTag]) || DataType.isNull(type)) return types.STRING;
  if (/Binary/.test(type[Symbol.toStringTag])) return types.BINARY;
  if (DataType.isTimestamp(type)) return type.timezone ? types.TIMESTAMP_TZ : types.TIMESTAMP;
  if (DataType.isDate(type)) return types.DATE;
  if (DataType.isTime(type)) return types.TIME;
  if (DataType.isFloat(type)) return type.ArrayType === Float64Array ? types.DOUBLE : types.FLOAT;
  const isOwn = DataType.isInt(type) || DataType.isBool(type) || types.sameType(type, types.INTERVAL);
  if (isOwn || (DataType.isDecimal(type) && type.bitWidth === 128))
    return types.parseType(types.typeName(type));
  throw new FreshetError(
    `the Arrow type ${String(type)} cannot be read; cast that column to another type first`,
  );
}

/** The first `length` rows of a column that has been checked. */
function adopt(whole: Data, length: number, name: string): Data {
  const data = whole.length > length ? whole.slice(0, length) : whole;
  const { type: theirs } = data;
  const type = ownType(theirs);
  if (length === 0 || DataType.isNull(theirs)) return nullColumn(type, length);
  const valid = layout.validityOf(data);
  const adoptAll = (part: Data): Data => adopt(part, part.length, name);
  if (DataType.isDictionary(theirs)) {
    const indices = toDoubles(data.clone(theirs.indices)).map((index) => (Number.isNaN(index) ? -1 : index));
    const entries = concat(type, data.dictionary!.data.map(adoptAll));
    const { valueOffsets: starts } = entries;
    if (starts)
      offsetsOf(
        length,
        (row) => (indices[row] < 0 ? 0 : starts[indices[row] + 1] - starts[indices[row]]),
        name,
      );
    return take(entries, indices);
  }
  if (DataType.isStruct(theirs))
    return layout.structColumn(
      type,
      length,
      data.children.map((child) => adopt(child, length, name)),
      valid,
    );
  if (layout.layoutOf(type) === 'list') {
    const size = DataType.isFixedSizeList(theirs) ? theirs.listSize : 0;
    const offsets = Int32Array.from({ length: length + 1 }, (_, row) =>
      data.valueOffsets ? Number(data.valueOffsets[row]) : row * size,
    );
    return layout.listColumn(type, offsets, adoptAll(data.children[0]), valid);
  }
  if (DataType.isTimestamp(theirs) || DataType.isTime(theirs))
    return layout.fixedColumn(type, microsOf(data, theirs.unit, valid, name), valid);
  if (DataType.isDate(theirs) && data.values instanceof BigInt64Array) {
    const micros = microsOf(data, TimeUnit.MILLISECOND, valid, name);
    return layout.fixedColumn(
      type,
      Int32Array.from(micros, (own) => Math.floor(Number(own) / DAY)),
      valid,
    );
  }
  // The count of nulls that came with the column is not relied on.
  if (theirs.typeId === type.typeId && theirs.ArrayType === type.ArrayType)
    return data.clone(type, data.offset, length, valid ? -1 : 0);
  if (layout.layoutOf(type) !== 'bytes') return fromValues([...new Vector([data])], type, name);
  const read = bytesReader(data);
  const valueAt = (row: number): Uint8Array => (valid?.[row] === 0 ? layout.NO_BYTES : read(row)!);
  const offsets = offsetsOf(length, (row) => valueAt(row).length, name);
  const bytes = new Uint8Array(offsets[length]);
  for (let row = 0; row < length; row++) bytes.set(valueAt(row), offsets[row]);
  return layout.bytesColumn(type, offsets, bytes, valid);
}

/** Many rows may share one value of a dictionary or a view, so the sizes can add up to more than offsets hold. */
function offsetsOf(length: number, sizeOf: (row: number) => number, name: string): Int32Array {
  const offsets = new Int32Array(length + 1);
  for (let row = 0, total = 0; row < length; row++) {
    if ((total += sizeOf(row)) >= 2 ** 31)
      throw new FreshetError(`column "${name}" has over 2 GiB in one batch; use smaller batches`);
    offsets[row + 1] = total;
  }
  return offsets;
}

function microsOf(
  { type, values, length }: Data,
  unit: TimeUnit,
  valid: layout.Validity,
  name: string,
): BigInt64Array {
  const isTime = DataType.isTime(type);
  if (unit === TimeUnit.MICROSECOND && !isTime) return (values as BigInt64Array).subarray(0, length);
  const perSecond = 1000n ** BigInt(unit - TimeUnit.SECOND);
  const ticks = values as ArrayLike<number | bigint>;
  return BigInt64Array.from({ length }, (_, row) => {
    const micros = valid?.[row] === 0 ? 0n : (BigInt(ticks[row]) * 1_000_000n) / perSecond;
    if (isTime ? micros >= 0 && micros <= DAY : BigInt.asIntN(64, micros) === micros) return micros;
    throw new FreshetError(
      `column "${name}" is of type ${String(type)}, and ${ticks[row]} is out of range for that; check its unit`,
    );
  });
}
