// Turns a slice of Kafka's record batches into vectors. It throws `NotCovered` for a batch that is damaged, irregular or very large,
// and the client's own reader then says what is wrong with that, if anything is.
import { isUtf8 } from 'node:buffer';
import type { Spans } from '../core/batch/spans.js';
import { MILLISECOND } from '../core/duration.js';
import type { RecordsDecoder } from '../core/kernel-plan.js';
import type { Slice, SliceResult } from '../core/slice.js';
import { type DecodedVectors, decodeText } from './decode-text.js';
import { decompressBody, SCRATCH_BYTES } from './decompress-batch.js';
import {
  allocate,
  bytesAt,
  copyIn,
  copyOut,
  intsAt,
  kernels,
  NotCovered,
  shrink,
  withMemory,
} from './memory.js';
import {
  ATTRIBUTE,
  CODEC_NAMES,
  type FetchedMessages,
  HEADER,
  readLong,
  splitBatches,
} from './record-batch.js';
import { loadBytes } from './slice-bytes.js';
import { flawsOf, MAX_RECORD_BYTES, NOT_UTF8_STATUS } from './split.js';
import { allocateLanes, markedRows, type Vector, withNullsZeroed } from './vector.js';

interface Exports {
  readRecords(
    index: number,
    row: number,
    base: number,
    body: number,
    bodyEnd: number,
    count: number,
    baseOffset: number,
    lastDelta: number,
    from: number,
    to: number,
    baseTimestamp: number,
    appendTime: number,
  ): number;
  markNonAscii(base: number, starts: number, ends: number, count: number, marks: number): void;
  valuesAsRecords(
    base: number,
    starts: number,
    ends: number,
    count: number,
    trims: boolean,
    longest: number,
    statuses: number,
  ): void;
  textFromSpans(
    base: number,
    starts: number,
    ends: number,
    count: number,
    values: number,
    valid: number,
  ): void;
  countsFromDoubles(values: number, valid: number, count: number, unit: number): number;
}

/** The most that a slice may expand to, since the kernels' memory never shrinks. */
const MOST_PLAIN_BYTES = 2 ** 25;

type SpanArrays = readonly [starts: number, ends: number];

/** A slice's records in the kernels' memory. Their places count from `base`, and lie below `size`. */
interface Index {
  readonly base: number;
  readonly size: number;
  readonly count: number;
  readonly keys: SpanArrays;
  readonly values: SpanArrays;
  readonly headers: SpanArrays;
  readonly offsets: number;
  readonly timestamps: number;
}

/** The vectors are those of the decoder's `columns`. */
export function decodeRecords(
  decoder: RecordsDecoder,
  slice: Slice,
): DecodedVectors & Pick<SliceResult, 'count' | 'flaws'> {
  const index = indexOf(slice);
  const { base, size, count } = index;
  const [starts, ends] = index.values;
  const statuses = allocate(count);
  const isJson = decoder.values.keys !== undefined;
  kernels<Exports>().valuesAsRecords(base, starts, ends, count, isJson, MAX_RECORD_BYTES, statuses);
  for (const row of invalidText(index, index.values)) bytesAt(statuses, count)[row] = NOT_UTF8_STATUS;
  const records = {
    text: base,
    size,
    count,
    starts,
    ends,
    statuses,
    firstField: 0,
    bounds: 0,
    hasQuotes: false,
  };
  const flaws = flawsOf(records, decoder.values.syntax);
  const { vectors, ...found } = decodeText(decoder.values, records);
  return {
    ...found,
    count,
    flaws,
    vectors: [...vectors, ...decoder.parts.map((part) => partOf(index, part))],
  };
}

/** Copies out every part of a slice's records. */
export function messagesOf(slice: Slice): FetchedMessages {
  return withMemory(() => {
    const { base, size, count, keys, values, headers, offsets, timestamps } = indexOf(slice);
    const bytes = copyOut(base, size);
    const ints = (address: number): Int32Array => new Int32Array(copyOut(address, 4 * count).buffer);
    const doubles = (address: number): Float64Array => new Float64Array(copyOut(address, 8 * count).buffer);
    const spans = ([starts, ends]: SpanArrays): Spans => ({ bytes, starts: ints(starts), ends: ints(ends) });
    return {
      ...{ keys: spans(keys), values: spans(values), headers: spans(headers) },
      ...{ offsets: doubles(offsets), timestamps: doubles(timestamps) },
    };
  });
}

/** The text that two arrays of starts and ends point to. */
export function spansVector(base: number, starts: number, ends: number, length: number): Vector {
  const [values, valid] = [allocateLanes(length), allocate(length)];
  kernels<Exports>().textFromSpans(base, starts, ends, length, values, valid);
  return { type: { kind: 'string' }, length, values, valid };
}

function indexOf(slice: Slice): Index {
  const { bytes, offsets: wanted } = slice as Required<Slice> & { bytes: Uint8Array };
  const batches = splitBatches(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
  const scratch = allocate(SCRATCH_BYTES);
  const base = loadBytes(bytes);
  const plain = allocate(MOST_PLAIN_BYTES);
  let [end, total] = [plain, 0];
  const bodies = batches.map((batch): [from: number, to: number] => {
    const stored = base + batch.byteOffset - bytes.byteOffset;
    let body: [number, number] = [stored + HEADER.records, stored + batch.length];
    const codec = CODEC_NAMES.at(batch.readInt16BE(HEADER.attributes) & ATTRIBUTE.codec);
    if (codec && codec !== 'none') {
      const view = bytesAt(body[0], body[1] - body[0]);
      body = [end, (end = decompressBody(codec, view, end, plain + MOST_PLAIN_BYTES - end, scratch))];
    }
    const count = batch.readInt32BE(HEADER.count);
    if (!codec || end === 0 || count < 0 || count > body[1] - body[0]) throw new NotCovered();
    total += count;
    return body;
  });
  shrink(plain, end - plain);

  const [keys, values, headers] = [0, 1, 2].map((): SpanArrays => [allocate(4 * total), allocate(4 * total)]);
  const [offsets, timestamps] = [allocateLanes(total), allocateLanes(total)];
  const arrays = copyIn(Int32Array.of(...keys, ...values, ...headers, offsets, timestamps));
  const count = batches.reduce((row, batch, at) => {
    const baseOffset = readLong(batch, HEADER.baseOffset);
    const hasAppendTime = batch.readInt16BE(HEADER.attributes) & ATTRIBUTE.logAppendTime;
    const next = kernels<Exports>().readRecords(
      arrays,
      row,
      base,
      bodies[at][0],
      bodies[at][1],
      batch.readInt32BE(HEADER.count),
      baseOffset,
      batch.readInt32BE(HEADER.lastOffsetDelta),
      wanted.from - baseOffset,
      wanted.to - baseOffset,
      readLong(batch, HEADER.baseTimestamp),
      hasAppendTime ? readLong(batch, HEADER.maxTimestamp) : NaN,
    );
    if (next < 0) throw new NotCovered();
    return next;
  }, 0);
  return { base, size: end - base, count, keys, values, headers, offsets, timestamps };
}

/** The rows whose spans are not UTF-8. */
function invalidText({ base, count }: Index, [starts, ends]: SpanArrays): Int32Array {
  const marks = allocate(count);
  kernels<Exports>().markNonAscii(base, starts, ends, count, marks);
  const rows = markedRows(marks, count);
  const [from, to] = [intsAt(starts, count), intsAt(ends, count)];
  return rows.filter((row) => !isUtf8(bytesAt(base + from[row], to[row] - from[row])));
}

function partOf(index: Index, part: RecordsDecoder['parts'][number]): Vector {
  const { base, count: length, keys } = index;
  if (part === 'key') {
    if (invalidText(index, keys).length > 0) throw new NotCovered();
    return withNullsZeroed(spansVector(base, ...keys, length));
  }
  const isTime = part === 'timestamp';
  const [values, valid] = [isTime ? index.timestamps : index.offsets, allocate(length)];
  if (!kernels<Exports>().countsFromDoubles(values, valid, length, isTime ? MILLISECOND : 1))
    throw new NotCovered();
  return withNullsZeroed({ type: { kind: isTime ? 'timestamp' : 'bigint' }, length, values, valid });
}
