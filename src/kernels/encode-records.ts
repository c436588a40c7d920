// Partitions rows, and writes them as drafts of Kafka's record batches. A draft lacks its sender and its checksum, which covers the
// sender. Until it is sent, its base offset holds the number of its partition, so that drafts can be stored end to end.
import type { Spans } from '../core/batch/spans.js';
import type { RecordEncoding, TopicLayout } from '../core/output-encoding.js';
import { spansVector } from './decode-records.js';
import { encodeMessages } from './encode-text.js';
import {
  allocate,
  allocateFilled,
  bytesAt,
  copyIn,
  copyOut,
  doublesAt,
  intsAt,
  kernels,
  withMemory,
} from './memory.js';
import { CODEC_NAMES, HEADER, MAGIC, type Messages, writeLong } from './record-batch.js';
import { allocateLanes, type Vector } from './vector.js';

interface Exports {
  recordTimestamps(values: number, valid: number, count: number, to: number): void;
  recordSizes(columns: number, count: number, sizes: number): number;
  partitionRecords(
    columns: number,
    sizes: number,
    count: number,
    partitions: number,
    turn: number,
    largest: number,
    needsKey: boolean,
    chosen: number,
  ): number;
  sortByPartition(chosen: number, count: number, partitions: number, ends: number, rows: number): void;
  fittingRecords(sizes: number, rows: number, count: number, room: number): number;
  writeRecords(columns: number, rows: number, count: number, at: number, times: number): number;
  lz4(from: number, length: number, to: number): number;
}

/** The bytes of records in a batch, before compression. */
export const BATCH_BYTES = 2 ** 20;
/** The most that a record takes beyond its key, value and headers: five varints, its attributes and an empty count. */
export const RECORD_OVERHEAD = 32;
const CAUSES = ['too large', 'no key', 'no time'] as const;

/** Records in the kernels' memory. `timestamps` is the address of whole milliseconds, as doubles. */
export interface RecordVectors {
  readonly keys?: Vector;
  readonly values: Vector;
  readonly headers?: Vector;
  readonly timestamps?: number;
}

export interface Drafts {
  /** The drafts, end to end. */
  readonly bytes: Uint8Array;
  /** How many of their records have no key, and so took turns among the partitions. */
  readonly keyless: number;
  /** The rows that the topic cannot take, each with about the bytes of its record. */
  readonly refused: readonly { row: number; cause: (typeof CAUSES)[number]; size: number }[];
}

/** The records of some rows, whose columns `input` gives by name. */
export function recordsOfRows(
  { value, key, timestamp }: RecordEncoding,
  input: (name: string) => Vector,
): RecordVectors {
  const values = encodeMessages(value, value.names.map(input));
  const time = timestamp === undefined ? undefined : input(timestamp);
  const timestamps = time && allocateLanes(time.length);
  if (time) kernels<Exports>().recordTimestamps(time.values, time.valid, time.length, timestamps!);
  if (!key) return { values, timestamps };
  const columns = key.names.map(input);
  if (key.format === 'json') return { keys: encodeMessages(key, columns), values, timestamps };
  const [only] = columns;
  const keys = only.type.kind === 'string' ? only : { ...encodeMessages(key, columns), valid: only.valid };
  return { keys, values, timestamps };
}

/** Copies messages in. */
export function loadRecords({ keys, values, headers, timestamps }: Messages): RecordVectors {
  return {
    keys: loadSpans(keys),
    values: loadSpans(values),
    headers: loadSpans(headers),
    timestamps: copyIn(timestamps),
  };
}

/** The spans may be a small part of their buffer, and only that part is copied. */
function loadSpans({ bytes, starts, ends }: Spans): Vector {
  const count = starts.length;
  let from = bytes.length;
  let to = 0;
  for (let row = 0; row < count; row++) {
    if (starts[row] < 0) continue;
    from = Math.min(from, starts[row]);
    to = Math.max(to, ends[row]);
  }
  const base = copyIn(bytes.subarray(from, to)) - from;
  return spansVector(base, copyIn(starts), copyIn(ends.subarray(0, count)), count);
}

/** Drafts for a topic. The first record that has no key goes to the partition after `turn`. */
export function draftRecords(
  records: RecordVectors,
  { partitions, batchBytes, isCompacted }: TopicLayout,
  turn: number,
  isLz4: boolean,
): Drafts {
  return withMemory(() => {
    const wasm = kernels<Exports>();
    const count = records.values.length;
    const writer = new DraftWriter(records, isLz4);
    const { columns, sizes } = writer;
    const [chosen, rows] = [allocate(4 * count), allocate(4 * count)];
    const ends = allocateFilled(4 * partitions, 0);
    const room = batchBytes - HEADER.records;
    const keyless = wasm.partitionRecords(columns, sizes, count, partitions, turn, room, isCompacted, chosen);
    wasm.sortByPartition(chosen, count, partitions, ends, rows);

    let done = 0;
    intsAt(ends, partitions).forEach((end, partition) => {
      while (done < end) {
        const taken = wasm.fittingRecords(sizes, rows + 4 * done, end - done, Math.min(room, BATCH_BYTES));
        writer.add(partition, rows + 4 * done, taken);
        done += taken;
      }
    });
    const refused: Drafts['refused'][number][] = [];
    if (done < count)
      intsAt(chosen, count).forEach((code, row) => {
        if (code < 0) refused.push({ row, cause: CAUSES[-code - 1], size: intsAt(sizes, count)[row] });
      });
    return { bytes: writer.finish(), keyless, refused };
  });
}

/** One draft of some of the records, whatever its size. */
export function draftOf(
  records: RecordVectors,
  rows: Int32Array,
  partition: number,
  isLz4: boolean,
): Uint8Array {
  return withMemory(() => {
    const selection = copyIn(rows);
    const writer = new DraftWriter(records, isLz4);
    writer.add(partition, selection, rows.length);
    return writer.finish();
  });
}

/** Writes drafts end to end. Each record may be in one of them. */
class DraftWriter {
  readonly columns: number;
  readonly sizes: number;
  private readonly times = allocateLanes(2);
  /** Where records are written before they are compressed. */
  private readonly plain: number;
  private readonly start: number;
  private end: number;

  constructor(
    { keys, values, headers, timestamps = 0 }: RecordVectors,
    private readonly isLz4: boolean,
  ) {
    const count = values.length;
    const addresses = [keys, values, headers].flatMap((own) => [own?.values ?? 0, own?.valid ?? 0]);
    this.columns = copyIn(Int32Array.of(...addresses, timestamps));
    this.sizes = allocate(4 * count);
    const total = kernels<Exports>().recordSizes(this.columns, count, this.sizes);
    // Only the pages that are written take memory.
    this.end = this.start = allocate(total + Math.ceil(total / 128) + HEADER.records * (count + 1));
    this.plain = isLz4 ? allocate(total) : 0;
  }

  add(partition: number, rows: number, count: number): void {
    const wasm = kernels<Exports>();
    const body = this.end + HEADER.records;
    const written = this.isLz4 ? this.plain : body;
    const size = wasm.writeRecords(this.columns, rows, count, written, this.times) - written;
    const packed = this.isLz4 ? wasm.lz4(written, size, body) - body : size;
    // Sizes were checked before compression, so it must not add to them.
    if (this.isLz4 && packed >= size) bytesAt(body, size).set(bytesAt(written, size));

    const { buffer, byteOffset } = bytesAt(this.end, HEADER.records).fill(0);
    const header = Buffer.from(buffer, byteOffset, HEADER.records);
    const [baseTimestamp, maxTimestamp] = doublesAt(this.times, 2);
    this.end = body + Math.min(size, packed);
    writeLong(header, HEADER.baseOffset, partition);
    header.writeInt32BE(this.end - byteOffset - HEADER.leaderEpoch, HEADER.length);
    header.writeInt32BE(-1, HEADER.leaderEpoch);
    header[HEADER.magic] = MAGIC;
    header.writeInt16BE(packed < size ? CODEC_NAMES.indexOf('lz4') : 0, HEADER.attributes);
    header.writeInt32BE(count - 1, HEADER.lastOffsetDelta);
    writeLong(header, HEADER.baseTimestamp, baseTimestamp);
    writeLong(header, HEADER.maxTimestamp, maxTimestamp);
    header.writeInt32BE(count, HEADER.count);
  }

  finish(): Uint8Array {
    return copyOut(this.start, this.end - this.start);
  }
}
