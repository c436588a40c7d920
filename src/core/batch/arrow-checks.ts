// Arrow's library believes every length and offset, and so do our kernels and DuckDB. Columns from outside are checked here first.
import { type Data, DataType } from 'apache-arrow';
import { isUtf8 } from 'node:buffer';
import { FreshetError } from '../errors.js';
import { validityOf, wordsOf } from './layout.js';
import { toDoubles } from './numbers.js';
import { viewOf } from './reshape.js';
import { childrenOf } from './types.js';

const VIEW_BYTES = 16;
const INLINE_BYTES = 12;

/** Throws unless the column has `rows` rows or more, and every value lies within its buffers. */
export function checkColumn(data: Data, rows: number, name: string): void {
  const problem = problemOf(data, rows);
  if (problem)
    throw new FreshetError(
      `column "${name}" is not valid Arrow data: ${problem}; it is damaged, or was built wrongly`,
    );
}

function problemOf(data: Data, rows: number): string | undefined {
  const { type, length, offset } = data;
  if (!(length >= rows)) return `it has ${length} values where ${rows} are needed`;
  if (length === 0 || DataType.isNull(type)) return undefined;
  const bitmapBytes = Math.ceil((offset + length) / 8);
  if (!((data.nullBitmap?.length ?? 0) >= bitmapBytes) && data.nullCount > 0)
    return 'its bitmap of nulls is too short';
  if (DataType.isStruct(type) || DataType.isFixedSizeList(type))
    return childrenProblem(data, length * (DataType.isStruct(type) ? 1 : type.listSize));

  const kind = type[Symbol.toStringTag];
  const valueBytes = (data.values as ArrayBufferView | undefined)?.byteLength ?? 0;
  if (/^(Large)?(List|Map|Utf8|Binary)/.test(kind) && !kind.endsWith('View')) {
    const isNested = /List|Map/.test(kind);
    if (!offsetsAreSound(data, isNested ? (data.children[0]?.length ?? 0) : valueBytes))
      return 'its offsets are out of order or out of range';
    if (isNested) return childrenProblem(data, 0) ?? (DataType.isMap(type) ? keysProblem(data) : undefined);
    return kind.includes('Utf8') && !isWholeText(data) ? valuesProblem(data) : undefined;
  }
  if (!(valueBytes >= (DataType.isBool(type) ? bitmapBytes : length * widthOf(data))))
    return 'its buffer of values is too short';
  if (kind.endsWith('View')) return valuesProblem(data);
  if (DataType.isDictionary(type)) return dictionaryProblem(data.clone(type.indices));
  return DataType.isDecimal(type) ? decimalsProblem(data, type.precision) : undefined;
}

function widthOf({ type, stride }: Data): number {
  if (type[Symbol.toStringTag].endsWith('View')) return VIEW_BYTES;
  return stride * (type.ArrayType as Uint8ArrayConstructor).BYTES_PER_ELEMENT;
}

function childrenProblem({ type, children }: Data, rows: number): string | undefined {
  if (children.length !== childrenOf(type).length || rows < 0) return 'its children do not match its type';
  return children.map((child) => problemOf(child, rows)).find(Boolean);
}

function offsetsAreSound({ valueOffsets: offsets, length }: Data, most: number): boolean {
  if (!(offsets?.length > length && offsets[0] >= 0 && offsets[length] <= most)) return false;
  for (let row = 0; row < length; row++) if (offsets[row] > offsets[row + 1]) return false;
  return true;
}

function keysProblem({ children: [entries] }: Data): string | undefined {
  if (entries.length === 0) return undefined;
  return entries.nullCount > 0 || entries.children[0].nullCount > 0 ? 'a key of a map is null' : undefined;
}

/** One call checks all the text. Each value is then whole if none starts inside a character. */
function isWholeText({ valueOffsets: offsets, values, length }: Data): boolean {
  const [bytes, end] = [values as Uint8Array, Number(offsets[length])];
  for (let row = 1; row < length; row++)
    if ((bytes[Number(offsets[row])] & 0xc0) === 0x80 && offsets[row] < end) return false;
  return isUtf8(bytes.subarray(Number(offsets[0]), end));
}

/** Checks text and bytes one value at a time, since a null may hold anything. */
function valuesProblem(data: Data): string | undefined {
  const [valid, read, isText] = [
    validityOf(data),
    bytesReader(data),
    data.type[Symbol.toStringTag].includes('Utf8'),
  ];
  for (let row = 0; row < data.length; row++) {
    if (valid?.[row] === 0) continue;
    const bytes = read(row);
    if (!bytes) return 'a view is out of range';
    if (isText && !isUtf8(bytes)) return 'it has text that is not UTF-8';
  }
  return undefined;
}

/** The value of a row, in any of Arrow's layouts of text and bytes. It is `undefined` for a view that is out of range. */
export function bytesReader(data: Data): (row: number) => Uint8Array | undefined {
  const { type, valueOffsets: offsets, stride, variadicBuffers } = data;
  const values = data.values as Uint8Array;
  if (DataType.isFixedSizeBinary(type)) return (row) => values.subarray(row * stride, (row + 1) * stride);
  if (!type[Symbol.toStringTag].endsWith('View'))
    return (row) => values.subarray(Number(offsets[row]), Number(offsets[row + 1]));
  const views = viewOf(values);
  return (row) => {
    const at = row * VIEW_BYTES;
    const size = views.getUint32(at, true);
    if (size <= INLINE_BYTES) return values.subarray(at + 4, at + 4 + size);
    const start = views.getUint32(at + 12, true);
    const bytes = variadicBuffers[views.getUint32(at + 8, true)]?.subarray(start, start + size);
    return bytes?.length === size ? bytes : undefined;
  };
}

function dictionaryProblem(indices: Data): string | undefined {
  const entries = indices.dictionary?.length ?? 0;
  if (toDoubles(indices).some((index) => index < 0 || index >= entries))
    return 'an index is outside its dictionary';
  return indices.dictionary?.data.map((part) => problemOf(part, 0)).find(Boolean);
}

/** DuckDB keeps only the bits that a decimal's precision needs. */
function decimalsProblem(data: Data, precision: number): string | undefined {
  if (precision > 18) return undefined;
  const [valid, words] = [validityOf(data), wordsOf(data)];
  const most = 2 ** (precision <= 4 ? 15 : precision <= 9 ? 31 : 63);
  for (let row = 0, at = 0; row < data.length; row++, at += 4) {
    const sign = words[at + 1] >> 31;
    const size = Math.abs(words[at + 1] * 2 ** 32 + (words[at] >>> 0));
    if ((words[at + 2] !== sign || words[at + 3] !== sign || size >= most) && valid?.[row] !== 0)
      return `a decimal has more than its ${precision} digits`;
  }
  return undefined;
}
