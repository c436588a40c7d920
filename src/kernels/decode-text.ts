// Turns records of text into vectors: first each column's text is found, and then that is parsed in place.
import type { TextColumn, TextDecoder } from '../core/kernel-plan.js';
import type { SliceResult } from '../core/slice.js';
import { allocate, allocateFilled, bytesAt, copyIn, intsAt, kernels, shrink } from './memory.js';
import { powersOfTen } from './powers-of-ten.js';
import { codeOf, type RecordIndex } from './split.js';
import { allocateLanes, markedRows, mostOf, nullVector, type Vector, withNullsZeroed } from './vector.js';

interface Exports {
  csvField(
    text: number,
    firstField: number,
    bounds: number,
    statuses: number,
    count: number,
    position: number,
    quote: number,
    escape: number,
    trim: boolean,
    hasQuotes: boolean,
    values: number,
    valid: number,
    scratch: number,
  ): number;
  findMembers(
    text: number,
    starts: number,
    ends: number,
    statuses: number,
    count: number,
    keys: number,
    keyCount: number,
    otherKeys: number,
    uncovered: number,
    scratch: number,
  ): number;
  countedKeys(): number;
  recordText(
    text: number,
    starts: number,
    ends: number,
    statuses: number,
    count: number,
    values: number,
    valid: number,
  ): void;
  nullWhereText(values: number, valid: number, count: number, word: number, length: number): void;
  beginParse(words: number, wordCount: number, uncovered: number): void;
  parseIntegers(values: number, valid: number, count: number, most: bigint, padded: boolean): void;
  parseDecimals(
    values: number,
    valid: number,
    count: number,
    scale: number,
    limit: bigint,
    padded: boolean,
  ): void;
  parseDoubles(values: number, valid: number, count: number, padded: boolean): void;
  parseBooleans(values: number, valid: number, count: number): void;
  parseDates(values: number, valid: number, count: number, epoch: number): void;
  parseTimestamps(values: number, valid: number, count: number, epoch: number): void;
}

/** A decoder's columns, and the rows in which some value was left to DuckDB. */
export interface DecodedVectors extends Pick<SliceResult, 'otherKeys'> {
  readonly vectors: readonly Vector[];
  readonly uncovered: Int32Array;
}

// The kernels know each of these by its place.
const OTHER_KEYS = [undefined, 'count', 'uncover', 'uncoverOtherCase'];
const EPOCHS = [undefined, 'detected', 'days', 'seconds', 'milliseconds', 'microseconds', 'nanoseconds'];
/** The numbers that describe a key to `findMembers`. */
const KEY_INTS = 5;

export function decodeText(decoder: TextDecoder, records: RecordIndex): DecodedVectors {
  const wasm = kernels<Exports>();
  const uncovered = allocateFilled(records.count, 0);
  const texts = decoder.keys
    ? members(decoder, records, uncovered)
    : decoder.columns.map((column) => columnText(decoder, column, records));
  const otherKeys =
    decoder.otherKeys === 'count'
      ? { counts: countedKeys(), unread: markedRows(uncovered, records.count) }
      : undefined;
  const [nulls, missing] = [decoder.nullTexts, decoder.missingWords].map(placed);
  wasm.beginParse(copyIn(Int32Array.from(missing.flat())), missing.length, uncovered);
  const vectors = texts.map((vector, at) => {
    for (const [word, length] of nulls)
      wasm.nullWhereText(vector.values, vector.valid, vector.length, word, length);
    parse(vector, decoder.columns[at]);
    return withNullsZeroed(vector);
  });
  return { vectors, uncovered: markedRows(uncovered, records.count), otherKeys };
}

function countedKeys(): Map<string, number> {
  const counts = new Map<string, number>();
  for (let entry = kernels<Exports>().countedKeys(); intsAt(entry, 1)[0] !== 0; entry += 16) {
    const [address, length, count] = intsAt(entry, 3);
    if (count > 0) counts.set(Buffer.from(bytesAt(address + 1, length - 2)).toString(), count);
  }
  return counts;
}

function placed(texts: readonly string[]): [address: number, length: number][] {
  const all = Buffer.from(texts.join(''));
  let end = copyIn(all);
  return texts.map((text) => {
    const length = Buffer.byteLength(text);
    return [(end += length) - length, length];
  });
}

function columnText({ syntax }: TextDecoder, { type, position }: TextColumn, records: RecordIndex): Vector {
  const wasm = kernels<Exports>();
  const { text, count, statuses } = records;
  if (position < 0) return nullVector(type, count);
  const [values, valid] = [allocateLanes(count), allocate(count)];
  if (syntax.kind === 'csv') {
    const scratch = allocate(records.size);
    const end = wasm.csvField(
      ...([text, records.firstField, records.bounds, statuses, count, position] as const),
      ...([
        codeOf(syntax.quote),
        codeOf(syntax.escape),
        syntax.trim,
        records.hasQuotes,
        values,
        valid,
        scratch,
      ] as const),
    );
    shrink(scratch, end - scratch);
  } else wasm.recordText(text, records.starts, records.ends, statuses, count, values, valid);
  return { type, length: count, values, valid };
}

function members(
  { keys = [], otherKeys, columns }: TextDecoder,
  { text, size, count, starts, ends, statuses }: RecordIndex,
  uncovered: number,
): Vector[] {
  const vectors = columns.map(({ type }) => nullVector(type, count));
  const leads = placed(keys.map((key) => `"${key}":`));
  const table = allocateFilled(4 * KEY_INTS * keys.length, 0);
  const scratch = allocate(size);
  const ints = intsAt(table, KEY_INTS * keys.length);
  leads.forEach((lead, key) => ints.set(lead, KEY_INTS * key));
  vectors.forEach(({ type, values, valid }, at) =>
    ints.set([values, valid, Number(type.kind === 'string')], KEY_INTS * columns[at].position + 2),
  );
  const wasm = kernels<Exports>();
  const end = wasm.findMembers(
    text,
    starts,
    ends,
    statuses,
    count,
    table,
    keys.length,
    OTHER_KEYS.indexOf(otherKeys),
    uncovered,
    scratch,
  );
  shrink(scratch, end - scratch);
  return vectors;
}

function parse({ type, values, valid, length }: Vector, { padded, epoch }: TextColumn): void {
  const wasm = kernels<Exports>();
  switch (type.kind) {
    case 'string':
      return;
    case 'boolean':
      return wasm.parseBooleans(values, valid, length);
    case 'date':
      return wasm.parseDates(values, valid, length, EPOCHS.indexOf(epoch));
    case 'timestamp':
    case 'timestamptz':
      return wasm.parseTimestamps(values, valid, length, EPOCHS.indexOf(epoch));
    case 'double':
      powersOfTen();
      return wasm.parseDoubles(values, valid, length, padded);
    default:
      return type.kind === 'decimal' && type.precision <= 38
        ? wasm.parseDecimals(values, valid, length, type.scale, mostOf(type) + 1n, padded)
        : wasm.parseIntegers(values, valid, length, mostOf(type), padded);
  }
}
