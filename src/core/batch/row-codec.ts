import { type Data, DataType } from 'apache-arrow';
import { childrenOf } from './types.js';
import * as layout from './layout.js';
import { layoutOf, widthOf } from './layout.js';
import { copyBytes, copyRun, viewOf } from './reshape.js';
import type { Spans } from './spans.js';

/*
 * Rows as byte strings (one character a byte), for keys and values in state. This is a stored format.
 *
 * Encoded rows sort as their values do, nulls first, and equal values encode alike:
 *   null       0x00
 *   otherwise  0x01, then
 *     fixed width  big-endian, sign bit flipped (a negative float has all its bits flipped)
 *     text, bytes  0x00 and 0x01 escaped as 0x01 0x01 and 0x01 0x02, then 0x00
 *     list         0x01 before each item, then 0x00
 *     struct       each field in turn
 */

/** Up to this length, a loop is faster than a call into Node.js. */
const SHORT_BYTES = 64;

/** A growing run of bytes. */
export class Output {
  bytes = Buffer.allocUnsafeSlow(256);
  at = 0;
  private viewed = { bytes: this.bytes, view: viewOf(this.bytes) };

  /** A view of `bytes`, which is good until those are replaced. */
  get view(): DataView {
    if (this.viewed.bytes !== this.bytes) this.viewed = { bytes: this.bytes, view: viewOf(this.bytes) };
    return this.viewed.view;
  }

  reserve(count: number): Buffer {
    if (this.at + count > this.bytes.length) {
      const larger = Buffer.allocUnsafeSlow(2 * (this.at + count));
      this.bytes.copy(larger, 0, 0, this.at);
      this.bytes = larger;
    }
    return this.bytes;
  }

  byte(value: number): void {
    this.reserve(1)[this.at++] = value;
  }

  /** Adds a byte for each character. */
  text(text: string): void {
    const bytes = this.reserve(text.length);
    const { at } = this;
    if (text.length > SHORT_BYTES) bytes.write(text, at, text.length, 'latin1');
    else for (let i = 0; i < text.length; i++) bytes[at + i] = text.charCodeAt(i);
    this.at = at + text.length;
  }

  copy(source: Uint8Array, from: number, to: number): void {
    copyBytes(source, from, to - from, this.reserve(to - from), this.at);
    this.at += to - from;
  }

  /** Like `copy`, and faster for a loop that can make its view once. */
  copyRun(source: DataView, from: number, to: number): void {
    this.reserve(to - from);
    copyRun(source, from, to - from, this.view, this.at);
    this.at += to - from;
  }
}

type Write = (out: Output, row: number) => void;

/** Returns a function that adds a row of `columns`, encoded, to an output. */
export function rowWriter(columns: readonly Data[]): Write {
  const writers = columns.map(writerOf);
  if (writers.length === 1) return writers[0];
  return (out, row) => {
    for (let c = 0; c < writers.length; c++) writers[c](out, row);
  };
}

/**
 * Returns a function from a row number to that row of `columns`, encoded, between `before` and `after`.
 * Strings that were joined afterwards would take twice the memory.
 */
export function rowEncoder(
  columns: readonly Data[],
  { before = '', after = '' } = {},
): (row: number) => string {
  const write = rowWriter(columns);
  const out = new Output();
  out.text(before);
  return (row) => {
    out.at = before.length;
    write(out, row);
    out.text(after);
    return out.bytes.toString('latin1', 0, out.at);
  };
}

/** Like `rowEncoder` for all of `count` rows, as bytes. */
export function rowSpans(columns: readonly Data[], count: number, after = ''): Spans {
  const write = rowWriter(columns);
  const out = new Output();
  const offsets = new Int32Array(count + 1);
  for (let row = 0; row < count; row++) {
    write(out, row);
    out.text(after);
    offsets[row + 1] = out.at;
  }
  return { bytes: out.bytes, starts: offsets.subarray(0, count), ends: offsets.subarray(1) };
}

function writerOf(data: Data): Write {
  const valid = layout.validityOf(data);
  if (layoutOf(data.type) === 'fixed' && widthOf(data.type) >= 4) return wordsWriter(data, valid);
  const write = valueWriter(data);
  return (out, row) => {
    const present = valid === undefined ? 1 : valid[row];
    out.byte(present);
    if (present) write(out, row);
  };
}

function valueWriter(data: Data): Write {
  const offsets = data.valueOffsets;
  switch (layoutOf(data.type)) {
    case 'bits': {
      const flags = layout.flagsOf(data);
      return (out, row) => out.byte(flags[row]);
    }
    case 'fixed':
      return narrowWriter(data);
    case 'bytes': {
      const source = data.values as Uint8Array;
      if (needsNoEscapes(data)) return plainBytesWriter(data);
      return (out, row) => {
        const bytes = out.reserve(2 * (offsets[row + 1] - offsets[row]) + 1);
        let { at } = out;
        for (let i = offsets[row]; i < offsets[row + 1]; i++) {
          if (source[i] < 2) bytes[at++] = 1;
          bytes[at++] = source[i] < 2 ? source[i] + 1 : source[i];
        }
        bytes[at] = 0;
        out.at = at + 1;
      };
    }
    case 'list': {
      const writeItem = writerOf(data.children[0]);
      return (out, row) => {
        for (let item = offsets[row]; item < offsets[row + 1]; item++) {
          out.byte(1);
          writeItem(out, item);
        }
        out.byte(0);
      };
    }
    case 'struct': {
      const fields = data.children.map(writerOf);
      return (out, row) => fields.forEach((write) => write(out, row));
    }
  }
}

/** The search pays only for long values, which are then copied several bytes at a time. */
function needsNoEscapes({ values, valueOffsets, length }: Data): boolean {
  const [from, to] = [valueOffsets[0] as number, valueOffsets[length] as number];
  if (length === 0 || to - from < 12 * length) return false;
  const bytes = layout.asBuffer((values as Uint8Array).subarray(from, to));
  return !bytes.includes(0) && !bytes.includes(1);
}

function plainBytesWriter(data: Data): Write {
  const [offsets, source] = [data.valueOffsets as Int32Array, viewOf(data.values as Uint8Array)];
  return (out, row) => {
    const length = offsets[row + 1] - offsets[row];
    out.reserve(length + 1)[out.at + length] = 0;
    copyRun(source, offsets[row], length, out.view, out.at);
    out.at += length + 1;
  };
}

/** For integers of one or two bytes. */
function narrowWriter(data: Data): Write {
  const [width, signBit, source] = [widthOf(data.type), signBitOf(data.type), layout.bytesOf(data)];
  return (out, row) => {
    out.byte(source[(row + 1) * width - 1] ^ signBit);
    if (width === 2) out.byte(source[row * width]);
  };
}

/** For values of four bytes and more, which it writes with their flags, 32 bits at a time. */
function wordsWriter(data: Data, valid: layout.Validity): Write {
  const width = widthOf(data.type);
  const signBit = signBitOf(data.type) << 24;
  const floats = DataType.isFloat(data.type) ? (data.values as Float64Array) : undefined;
  const one = floats && new (floats.constructor as Float64ArrayConstructor)(1);
  const source = viewOf(one ? new Uint8Array(one.buffer) : layout.bytesOf(data));
  return (out, row) => {
    if (valid !== undefined && valid[row] === 0) return out.byte(0);
    out.reserve(1 + width)[out.at] = 1;
    const { view, at } = out;
    // Adding zero turns -0 into 0, and storing NaN anew gives it one bit pattern.
    if (one) one[0] = Number.isNaN(floats[row]) ? NaN : floats[row] + 0;
    const top = (one ? width : (row + 1) * width) - 4;
    const flip = one && one[0] < 0 ? -1 : 0;
    view.setInt32(at + 1, source.getInt32(top, true) ^ (flip || signBit));
    for (let done = 4; done < width; done += 4)
      view.setInt32(at + 1 + done, source.getInt32(top - done, true) ^ flip);
    out.at = at + 1 + width;
  };
}

function signBitOf(type: DataType): number {
  return DataType.isInt(type) && !type.isSigned ? 0 : 0x80;
}

/** Reads columns of `types` back from encoded rows. Anything after the last column is ignored. */
export function decodeRows(rows: readonly string[], types: readonly DataType[]): Data[] {
  const builders = types.map((type) => new ColumnBuilder(type));
  for (const row of rows) {
    let at = 0;
    for (let c = 0; c < builders.length; c++) at = builders[c].read(row, at);
  }
  return builders.map((builder) => builder.finish());
}

/** The encoding of each of the first `count` values of an encoded row. */
export function splitRow(row: string, types: readonly DataType[], count = types.length): string[] {
  const values: string[] = [];
  for (let c = 0, at = 0; c < count; c++) values.push(row.slice(at, (at = endOfValue(row, at, types[c]))));
  return values;
}

function endOfValue(row: string, from: number, type: DataType): number {
  let at = from + 1;
  if (row.charCodeAt(from) === 0) return at;
  switch (layoutOf(type)) {
    case 'bits':
      return at + 1;
    case 'fixed':
      return at + widthOf(type);
    case 'bytes':
      return row.indexOf('\0', at) + 1;
    case 'list':
      while (row.charCodeAt(at++) === 1) at = endOfValue(row, at, childrenOf(type)[0].type);
      return at;
    case 'struct':
      return childrenOf(type).reduce((end, child) => endOfValue(row, end, child.type), at);
  }
}

/** The encoding of a null of any type. */
export const ENCODED_NULL = '\0';

class ColumnBuilder {
  private readonly layout: layout.BufferLayout;
  private readonly width: number;
  private readonly isFloat: boolean;
  private readonly signBit: number;
  private readonly children: ColumnBuilder[];
  private readonly valid = new Output();
  private readonly values = new Output();
  private readonly offsets = [0];

  constructor(private readonly type: DataType) {
    this.layout = layoutOf(type);
    this.width = this.layout === 'fixed' ? widthOf(type) : 0;
    this.isFloat = DataType.isFloat(type);
    this.signBit = signBitOf(type);
    this.children = childrenOf(type).map((child) => new ColumnBuilder(child.type));
  }

  /** Appends the value at `from`, and returns where the next one starts. */
  read(row: string, from: number): number {
    const present = row.charCodeAt(from) === 1;
    const { values, width } = this;
    let at = from + 1;
    this.valid.byte(present ? 1 : 0);
    switch (this.layout) {
      case 'bits':
        values.byte(present ? row.charCodeAt(at++) : 0);
        break;
      case 'fixed': {
        const bytes = values.reserve(width);
        const top = (values.at += width) - 1;
        if (!present) return (bytes.fill(0, values.at - width, values.at), at);
        const flip = this.isFloat && row.charCodeAt(at) < 0x80 ? 0xff : 0;
        for (let i = 0; i < width; i++) bytes[top - i] = row.charCodeAt(at++) ^ flip;
        if (flip === 0) bytes[top] ^= this.signBit;
        break;
      }
      case 'bytes':
        for (let byte; present && (byte = row.charCodeAt(at++)) > 0;) {
          values.byte(byte === 1 ? row.charCodeAt(at++) - 1 : byte);
        }
        this.offsets.push(values.at);
        break;
      case 'list':
        while (present && row.charCodeAt(at++) === 1) at = this.children[0].read(row, at);
        this.offsets.push(this.children[0].valid.at);
        break;
      case 'struct':
        for (const child of this.children) {
          if (present) at = child.read(row, at);
          else child.read(ENCODED_NULL, 0);
        }
    }
    return at;
  }

  finish(): Data {
    const [valid, values] = [this.valid, this.values].map(
      (out) => new Uint8Array(out.bytes.buffer, 0, out.at),
    );
    const children = this.children.map((child) => child.finish());
    switch (this.layout) {
      case 'bits':
        return layout.bitsColumn(this.type, values, valid);
      case 'fixed':
        return layout.fixedColumn(this.type, values, valid);
      case 'bytes':
        return layout.bytesColumn(this.type, Int32Array.from(this.offsets), values, valid);
      case 'list':
        return layout.listColumn(this.type, Int32Array.from(this.offsets), children[0], valid);
      case 'struct':
        return layout.structColumn(this.type, valid.length, children, valid);
    }
  }
}

const scratch = new DataView(new ArrayBuffer(8));

/** A number as eight characters that sort as it does. */
export function encodeNumber(value: number): string {
  scratch.setFloat64(0, value + 0);
  const high = scratch.getInt32(0) ^ (value < 0 ? -1 : 1 << 31);
  const low = scratch.getInt32(4) ^ (value < 0 ? -1 : 0);
  return String.fromCharCode(
    high >>> 24,
    (high >> 16) & 0xff,
    (high >> 8) & 0xff,
    high & 0xff,
    low >>> 24,
    (low >> 16) & 0xff,
    (low >> 8) & 0xff,
    low & 0xff,
  );
}

export function decodeNumber(text: string, at = 0): number {
  const high = wordAt(text, at);
  scratch.setInt32(0, high ^ (high < 0 ? 1 << 31 : -1));
  scratch.setInt32(4, wordAt(text, at + 4) ^ (high < 0 ? 0 : -1));
  return scratch.getFloat64(0);
}

function wordAt(text: string, at: number): number {
  return (
    (text.charCodeAt(at) << 24) |
    (text.charCodeAt(at + 1) << 16) |
    (text.charCodeAt(at + 2) << 8) |
    text.charCodeAt(at + 3)
  );
}

/** Several encoded values as one: each after its length, in four characters. */
export function encodeList(items: readonly string[]): string {
  return items
    .map(
      ({ length }, at) =>
        String.fromCharCode(length >>> 24, (length >> 16) & 0xff, (length >> 8) & 0xff, length & 0xff) +
        items[at],
    )
    .join('');
}

export function decodeList(text: string | undefined): string[] {
  const items: string[] = [];
  for (let at = 0; text !== undefined && at < text.length;) {
    const length = wordAt(text, at);
    items.push(text.slice(at + 4, (at += 4 + length)));
  }
  return items;
}
