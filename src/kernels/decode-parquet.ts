// Turns Parquet pages into vectors. A value out of the kernels' range is left to DuckDB. A damaged page throws `NotCovered`.
import { isUtf8 } from 'node:buffer';
import type { ParquetColumn, ParquetDecoder } from '../core/kernel-plan.js';
import type { ColumnPages, ParquetPage, Slice, SliceResult } from '../core/slice.js';
import { PageCache } from './decompress-pages.js';
import { allocate, allocateFilled, bytesAt, intsAt, kernels, NotCovered, withMemory } from './memory.js';
import { allocateLanes, hasNulls, markedRows, mostOf, type Vector } from './vector.js';

interface Exports {
  readBitRuns(from: number, end: number, skip: number, count: number, to: number): number;
  countSet(flags: number, count: number): number;
  readIndexed(
    from: number,
    end: number,
    skip: number,
    count: number,
    dictionary: number,
    entries: number,
    to: number,
    codes: number,
  ): number;
  readByteArrays(from: number, end: number, skip: number, count: number, to: number): number;
  readBigEndian(from: number, width: number, count: number, to: number): void;
  readInt96(from: number, count: number, to: number): void;
  uncoverOutside(values: number, count: number, least: bigint, most: bigint): void;
  markUncovered(values: number, count: number, marks: number): number;
  millisToMicros(values: number, count: number): void;
  nanosToMicros(values: number, count: number): void;
  spreadLanes(values: number, valid: number, count: number, present: number): void;
  unpackBits(bits: number, offset: number, count: number, flags: number): void;
  widen(from: number, width: number, valid: number, count: number, to: number): number;
}

/** Addresses in the kernels' memory. */
type Span = { readonly start: number; readonly end: number };
/** Of a page's values, how many to pass over, and how many to write to the lanes at `to`, with their dictionary codes if `codes` is set. */
type Range = { readonly skip: number; readonly count: number; readonly to: number; readonly codes?: number };
type Dictionary = { readonly lanes: number; readonly entries: number };

/** The bytes of a plain value. For a string that is the least. */
const WIDTHS = { boolean: 1 / 8, int32: 4, int64: 8, int96: 12, double: 8, bytes: 4, fixed: 0 };
const MICROS_IN_A_DAY = 86_400_000_000n;

const cache = new PageCache();

function check(isSound: boolean | number): void {
  if (!isSound) throw new NotCovered();
}

export function decodeParquet(
  { columns }: ParquetDecoder,
  { bytes, limit, groups }: Slice,
): { vectors: Vector[] } & Pick<SliceResult, 'uncovered' | 'uncoveredColumns'> {
  const marks = allocateFilled(limit, 0);
  const uncoveredColumns: string[] = [];
  const vectors = columns.map((column, at): Vector => {
    const { name, type, isOptional } = column;
    const [values, valid] = [allocateLanes(limit), isOptional ? allocate(limit) : 0];
    let row = 0;
    let dictionary: Vector['dictionary'];
    for (const { count, columns: pages } of groups!) {
      const part = { type, length: count, values: values + 8 * row, valid: valid && valid + row };
      const own = readChunk(column, pages[at], part, bytes);
      if (count === limit) dictionary = own;
      row += count;
    }
    if (kernels<Exports>().markUncovered(values, limit, marks)) uncoveredColumns.push(name);
    const vector = { type, length: limit, values, valid };
    return hasNulls(vector) ? vector : { ...vector, valid: 0, dictionary };
  });
  cache.endSlice();
  return { vectors, uncovered: markedRows(marks, uncoveredColumns.length && limit), uncoveredColumns };
}

/** Fills a vector from the pages of one column in one row group. It gives the dictionary of text, if that is small and has all of it. */
function readChunk(
  column: ParquetColumn,
  pages: ColumnPages,
  { type, length, values, valid }: Vector,
  file: Slice['bytes'],
): Vector['dictionary'] {
  const wasm = kernels<Exports>();
  const endsInPage = pages.data.reduce((rows, { count }) => rows + count, 0) > pages.skip + length;
  const bodyOf = (page: ParquetPage): Span => {
    const keep = endsInPage && (page === pages.dictionary || page === pages.data.at(-1));
    const start = cache.load(file, page, keep);
    return { start, end: start + page.uncompressedBytes };
  };
  const dictionary = pages.dictionary && readDictionary(column, pages.dictionary, bodyOf(pages.dictionary));
  const isCoded =
    type.kind === 'string' &&
    dictionary &&
    4 * dictionary.entries <= length &&
    pages.data.every(({ encoding }) => encoding === 'dictionary');
  const codes = isCoded ? allocate(4 * length) : 0;
  let [row, skip] = [0, pages.skip];
  const readPage = (page: ParquetPage): void => {
    const rows = Math.min(page.count - skip, length - row);
    let body = bodyOf(page);
    let range = { skip, count: rows, to: values + 8 * row, codes: codes && codes + 4 * row };
    const levels =
      page.levelBytes !== undefined
        ? { start: body.start, end: body.start + page.levelBytes }
        : column.isOptional && afterLength(body);
    if (levels) body = { start: levels.end, end: body.end };
    if (levels && column.isOptional) {
      const skipped = wasm.readBitRuns(levels.start, levels.end, skip, rows, valid + row);
      check(skipped >= 0);
      range = { ...range, skip: skipped, count: wasm.countSet(valid + row, rows) };
    }
    if (range.count > 0) readValues(column, page, body, range, dictionary);
    if (range.count < rows) wasm.spreadLanes(range.to, valid + row, rows, range.count);
    [row, skip] = [row + rows, 0];
  };
  for (const page of pages.data) {
    // Plain strings stay where they are in their page.
    if (column.physical === 'bytes' && page.encoding === 'plain') readPage(page);
    else withMemory(() => readPage(page));
  }
  check(row === length);
  return isCoded
    ? { codes, entries: { type, length: dictionary.entries, values: dictionary.lanes, valid: 0 } }
    : undefined;
}

/** The bytes that follow their length, which is in 32 bits. */
function afterLength({ start, end }: Span): Span {
  const length = new DataView(bytesAt(start, 4).buffer).getUint32(start, true);
  check(start + 4 + length <= end);
  return { start: start + 4, end: start + 4 + length };
}

function widthOf({ physical, width }: ParquetColumn): number {
  return width ?? WIDTHS[physical];
}

function readDictionary(column: ParquetColumn, page: ParquetPage, body: Span): Dictionary {
  const { count } = page;
  check(column.physical !== 'boolean' && count * widthOf(column) <= page.uncompressedBytes);
  const lanes = allocateLanes(count);
  if (count > 0) readPlain(column, body, { skip: 0, count, to: lanes });
  return { lanes, entries: count };
}

function readValues(
  column: ParquetColumn,
  { encoding }: ParquetPage,
  body: Span,
  range: Range,
  dictionary?: Dictionary,
): void {
  const wasm = kernels<Exports>();
  const { skip, count, to, codes = 0 } = range;
  if (encoding === 'plain') readPlain(column, body, range);
  else if (encoding === 'dictionary') {
    const { lanes, entries } = dictionary ?? { lanes: 0, entries: 0 };
    check(wasm.readIndexed(body.start, body.end, skip, count, lanes, entries, to, codes));
  } else {
    const [{ start, end }, flags] = [afterLength(body), allocate(count)];
    check(column.physical === 'boolean' && wasm.readBitRuns(start, end, skip, count, flags) >= 0);
    wasm.widen(flags, 1, 0, count, to);
  }
}

function readPlain(column: ParquetColumn, { start, end }: Span, { skip, count, to }: Range): void {
  const wasm = kernels<Exports>();
  const width = widthOf(column);
  check((skip + count) * width <= end - start);
  const from = start + skip * width;
  switch (column.physical) {
    case 'bytes': {
      const last = wasm.readByteArrays(start, end, skip, count, to);
      const [first] = intsAt(to, 1);
      return check(last !== 0 && isUtf8(bytesAt(first, last - first)));
    }
    case 'boolean': {
      const flags = allocate(count);
      wasm.unpackBits(start, skip, count, flags);
      return void wasm.widen(flags, 1, 0, count, to);
    }
    case 'int96':
      return wasm.readInt96(from, count, to);
    case 'fixed':
      wasm.readBigEndian(from, width, count, to);
      break;
    case 'int32':
      wasm.widen(from, 4, 0, count, to);
      break;
    default:
      bytesAt(to, 8 * count).set(bytesAt(from, 8 * count));
  }
  const bounds = boundsOf(column);
  if (bounds) wasm.uncoverOutside(to, count, ...bounds);
  if (column.unit === 'ms') wasm.millisToMicros(to, count);
  if (column.unit === 'ns') wasm.nanosToMicros(to, count);
}

/** The stored integers that the kernels take, unless they take all. DuckDB's infinite dates and times lie outside. */
function boundsOf({ type, unit }: ParquetColumn): [least: bigint, most: bigint] | undefined {
  const either = (most: bigint): [bigint, bigint] => [-most, most];
  switch (type.kind) {
    case 'tinyint':
    case 'smallint':
      return [-mostOf(type) - 1n, mostOf(type)];
    case 'decimal':
      return either(type.precision <= 18 ? mostOf(type) : 2n ** 63n - 1n);
    case 'date':
      return either(mostOf({ kind: 'timestamp' }) / MICROS_IN_A_DAY);
    case 'timestamp':
    case 'timestamptz':
      return either(unit === 'ns' ? 2n ** 63n - 2n : mostOf(type) / (unit === 'ms' ? 1000n : 1n));
    default:
      return undefined;
  }
}
