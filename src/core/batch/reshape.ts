import { Data, type DataType } from 'apache-arrow';
import { childrenOf } from './types.js';
import * as layout from './layout.js';
import { layoutOf, type Validity, validityOf, widthOf } from './layout.js';

/** Row numbers. A negative one stands for a row of nulls. */
export type Indices = ArrayLike<number>;

/** The rows of `data` at `indices`, in that order. */
export function take(data: Data, given: Indices): Data {
  return takeEach([data], given)[0];
}

/** The same rows of several columns. */
export function takeEach(columns: readonly Data[], given: Indices): Data[] {
  // The loops below are compiled for one kind of array.
  const indices = given instanceof Int32Array ? given : Int32Array.from(given);
  const present = presence(indices);
  return columns.map((data) => takeColumn(data, indices, present));
}

/** 0 for each negative index and 1 for the others; `undefined` if none is negative. */
function presence(indices: Int32Array): Validity {
  let lowest = 0;
  for (let i = 0; i < indices.length; i++) lowest |= indices[i];
  if (lowest >= 0) return undefined;
  const present = new Uint8Array(indices.length);
  for (let i = 0; i < indices.length; i++) present[i] = ~indices[i] >>> 31;
  return present;
}

function takeColumn(data: Data, indices: Int32Array, present: Validity): Data {
  const { type } = data;
  if (isAllNull(data)) return nullColumn(type, indices.length);
  const valid = data.nullCount > 0 ? takeBits(data.nullBitmap, data.offset, indices) : present;
  switch (layoutOf(type)) {
    case 'bits':
      return layout.bitsColumn(type, takeBits(data.values as Uint8Array, data.offset, indices), valid);
    case 'fixed': {
      const width = widthOf(type);
      const values =
        width < 4
          ? takeBytes(layout.bytesOf(data), width, indices)
          : width === 8
            ? takeLongs(layout.wordsOf(data), indices)
            : takeWords(layout.wordsOf(data), width / 4, indices);
      return layout.fixedColumn(type, values, valid);
    }
    case 'bytes': {
      const offsets = takeOffsets(data.valueOffsets, indices);
      return layout.bytesColumn(
        type,
        offsets,
        takeRanges(data.values as Uint8Array, data.valueOffsets, indices, offsets),
        valid,
      );
    }
    case 'list': {
      const offsets = takeOffsets(data.valueOffsets, indices);
      const items = new Int32Array(offsets[indices.length]);
      for (let i = 0; i < indices.length; i++) {
        for (let to = offsets[i], from = data.valueOffsets[indices[i]]; to < offsets[i + 1];)
          items[to++] = from++;
      }
      return layout.listColumn(type, offsets, take(data.children[0], items), valid);
    }
    case 'struct': {
      const children = data.children.map((child) => takeColumn(child, indices, present));
      return layout.structColumn(type, indices.length, children, valid);
    }
  }
}

/** Only for the layouts of which `nullColumn` makes one at little cost. */
function isAllNull({ type, length, nullCount }: Data): boolean {
  return length > 0 && nullCount === length && (layoutOf(type) === 'bytes' || layoutOf(type) === 'list');
}

/** A byte for each bit that is taken. */
function takeBits(bits: Uint8Array, offset: number, indices: Int32Array): Uint8Array {
  const flags = new Uint8Array(indices.length);
  for (let i = 0; i < indices.length; i++) {
    const bit = indices[i] + offset;
    if (bit >= offset) flags[i] = (bits[bit >> 3] >> (bit & 7)) & 1;
  }
  return flags;
}

function takeLongs(source: Int32Array, indices: Int32Array): BigInt64Array {
  const longs = new BigInt64Array(source.buffer, source.byteOffset, source.length / 2);
  const out = new BigInt64Array(indices.length);
  for (let i = 0; i < indices.length; i++) if (indices[i] >= 0) out[i] = longs[indices[i]];
  return out;
}

function takeBytes(source: Uint8Array, width: number, indices: Int32Array): Uint8Array {
  const out = new Uint8Array(indices.length * width);
  for (let i = 0; i < indices.length; i++) {
    if (indices[i] >= 0) for (let b = 0; b < width; b++) out[i * width + b] = source[indices[i] * width + b];
  }
  return out;
}

function takeWords(source: Int32Array, width: number, indices: Int32Array): Int32Array {
  const out = new Int32Array(indices.length * width);
  for (let i = 0, to = 0; i < indices.length; i++, to += width) {
    const from = indices[i] * width;
    if (from < 0) continue;
    out[to] = source[from];
    if (width === 1) continue;
    out[to + 1] = source[from + 1];
    out[to + 2] = source[from + 2];
    out[to + 3] = source[from + 3];
  }
  return out;
}

function takeOffsets(source: Int32Array, indices: Int32Array): Int32Array {
  const offsets = new Int32Array(indices.length + 1);
  for (let i = 0; i < indices.length; i++) {
    const row = indices[i];
    offsets[i + 1] = offsets[i] + (row < 0 ? 0 : source[row + 1] - source[row]);
  }
  return offsets;
}

function takeRanges(
  source: Uint8Array,
  starts: Int32Array,
  indices: Int32Array,
  offsets: Int32Array,
): Uint8Array {
  const out = new Uint8Array(offsets[indices.length]);
  const [from, to] = [viewOf(source), viewOf(out)];
  for (let i = 0; i < indices.length; i++) {
    const length = offsets[i + 1] - offsets[i];
    if (length === 0) continue;
    const start = starts[indices[i]];
    const at = offsets[i];
    // The bytes past a short string's end are overwritten by the next.
    if (length <= 8 && start + 8 <= source.length && at + 8 <= out.length) {
      to.setInt32(at, from.getInt32(start, true), true);
      to.setInt32(at + 4, from.getInt32(start + 4, true), true);
    } else copyRun(from, start, length, to, at);
  }
  return out;
}

/** A loop beats `set` on short runs, because `set` needs a new view for each. */
export function copyBytes(
  source: Uint8Array,
  from: number,
  length: number,
  target: Uint8Array,
  to: number,
): void {
  if (length > 48) target.set(source.subarray(from, from + length), to);
  else for (let i = 0; i < length; i++) target[to + i] = source[from + i];
}

export function viewOf({ buffer, byteOffset, byteLength }: Uint8Array): DataView {
  return new DataView(buffer, byteOffset, byteLength);
}

/** Like `copyBytes`, for a loop that can make its two views once. It moves four bytes at a step, and leaves no garbage. */
export function copyRun(source: DataView, from: number, length: number, target: DataView, to: number): void {
  if (length > 512) {
    const run = new Uint8Array(source.buffer, source.byteOffset + from, length);
    return new Uint8Array(target.buffer, target.byteOffset + to, length).set(run);
  }
  let i = 0;
  for (; i + 4 <= length; i += 4) target.setInt32(to + i, source.getInt32(from + i, true), true);
  for (; i < length; i++) target.setUint8(to + i, source.getUint8(from + i));
}

/** Some rows, sharing memory with `data`. Arrow would count the nulls again in a column that has nothing else. */
export function sliceColumn(data: Data, from: number, length: number): Data {
  const slice = data.slice(from, length);
  return data.nullCount === data.length ? slice.clone(data.type, slice.offset, length, length) : slice;
}

/** Columns of one type, end to end. The result shares no memory with them. */
export function concat(type: DataType, parts: readonly Data[]): Data {
  const length = parts.reduce((total, part) => total + part.length, 0);
  if (length > 0 && parts.every((part) => part.length === 0 || isAllNull(part)))
    return nullColumn(type, length);
  const valid = parts.some((part) => part.nullCount > 0)
    ? joinBytes(parts.map((part) => validityOf(part) ?? new Uint8Array(part.length).fill(1)))
    : undefined;
  const span = (part: Data): [number, number] =>
    part.length === 0 ? [0, 0] : [part.valueOffsets[0], part.valueOffsets[part.length]];
  switch (layoutOf(type)) {
    case 'bits':
      return layout.bitsColumn(type, joinBytes(parts.map(layout.flagsOf)), valid);
    case 'fixed':
      return layout.fixedColumn(type, joinBytes(parts.map(layout.bytesOf)), valid);
    case 'bytes': {
      const values = joinBytes(parts.map((part) => (part.values as Uint8Array).subarray(...span(part))));
      return layout.bytesColumn(type, joinOffsets(parts, length), values, valid);
    }
    case 'list': {
      const items = parts.map((part) => part.children[0].slice(span(part)[0], span(part)[1] - span(part)[0]));
      return layout.listColumn(
        type,
        joinOffsets(parts, length),
        concat(childrenOf(type)[0].type, items),
        valid,
      );
    }
    case 'struct': {
      const children = childrenOf(type).map((child, c) =>
        concat(
          child.type,
          parts.map((part) => part.children[c]),
        ),
      );
      return layout.structColumn(type, length, children, valid);
    }
  }
}

/** Unlike `Buffer.concat`, never returns pooled memory, so the result is aligned for any typed view. */
export function joinBytes(parts: readonly Uint8Array[]): Uint8Array {
  const out = new Uint8Array(
    Buffer.allocUnsafeSlow(parts.reduce((total, part) => total + part.length, 0)).buffer,
  );
  let at = 0;
  for (const part of parts) {
    out.set(part, at);
    at += part.length;
  }
  return out;
}

/** The offsets of columns of lists or text, end to end. `length` is the sum of their rows. */
export function joinOffsets(
  parts: readonly Pick<Data, 'valueOffsets' | 'length'>[],
  length: number,
): Int32Array {
  const offsets = new Int32Array(length + 1);
  let row = 0;
  for (const { valueOffsets, length: rows } of parts) {
    const shift = offsets[row] - valueOffsets[0];
    for (let i = 1; i <= rows; i++) offsets[row + i] = valueOffsets[i] + shift;
    row += rows;
  }
  return offsets;
}

export function nullColumn(type: DataType, length: number): Data {
  if (layoutOf(type) === 'fixed')
    return layout.fixedColumn(type, new Uint8Array(length * widthOf(type)), new Uint8Array(length));
  if (layoutOf(type) === 'bytes' || layoutOf(type) === 'list') {
    const [offsets, bits] = [new Int32Array(length + 1), new Uint8Array(((length + 63) >> 6) << 3)];
    const children = childrenOf(type).map((child) => concat(child.type, []));
    const values = children.length === 0 ? layout.NO_BYTES : undefined;
    return new Data(type, 0, length, length, [offsets, values, bits] as never, children);
  }
  return take(concat(type, []), new Int32Array(length).fill(-1));
}

/** `from, from + 1, ...`, `length` of them. */
export function sequence(length: number, from = 0): Int32Array {
  const numbers = new Int32Array(length);
  for (let i = 0; i < length; i++) numbers[i] = from + i;
  return numbers;
}

/** The numbers below `length` that pass `test`. */
export function indicesWhere(length: number, test: (row: number) => boolean): Int32Array {
  const indices = new Int32Array(length);
  let count = 0;
  for (let row = 0; row < length; row++) if (test(row)) indices[count++] = row;
  return indices.subarray(0, count);
}

/** The row numbers in order by `compare`, ties as they were; `undefined` if that is their order already. */
export function sortedOrder(
  length: number,
  compare: (a: number, b: number) => number,
): Int32Array | undefined {
  // Rows mostly come as a few runs that are each in order, so those are found and merged.
  let runs = [0];
  for (let row = 1; row < length; row++) if (compare(row - 1, row) > 0) runs.push(row);
  if (runs.length === 1) return undefined;
  let order = sequence(length);
  let spare: Int32Array = new Int32Array(length);
  for (; runs.length > 1; runs = runs.filter((_, at) => at % 2 === 0)) {
    for (let at = 0; at < runs.length; at += 2)
      merge(order, spare, runs[at], runs[at + 1] ?? length, runs[at + 2] ?? length, compare);
    [order, spare] = [spare, order];
  }
  return order;
}

function merge(
  from: Int32Array,
  to: Int32Array,
  start: number,
  middle: number,
  end: number,
  compare: (a: number, b: number) => number,
): void {
  for (let left = start, right = middle, out = start; out < end; out++) {
    to[out] =
      right === end || (left < middle && compare(from[left], from[right]) <= 0)
        ? from[left++]
        : from[right++];
  }
}

/** A column whose `rows` have the values of `others`, in order. */
export function replaced(data: Data, rows: Int32Array, others: Data): Data {
  const places = sequence(data.length);
  rows.forEach((row, at) => (places[row] = data.length + at));
  return take(concat(data.type, [data, others]), places);
}
