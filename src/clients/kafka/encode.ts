import { asBuffer } from '../../core/batch/layout.js';
import { joinBytes, sequence } from '../../core/batch/reshape.js';
import { nullSpans, sliceSpans, spanLength, type Spans } from '../../core/batch/spans.js';
import { BATCH_BYTES, draftOf, loadRecords, RECORD_OVERHEAD } from '../../kernels/encode-records.js';
import { withMemory } from '../../kernels/memory.js';
import {
  ATTRIBUTE,
  CODEC_NAMES,
  type CodecName,
  HEADER,
  type Messages,
  readLong,
  splitBatches,
  writeLong,
} from '../../kernels/record-batch.js';
import { checksumOf } from './checksum.js';
import { codecOf } from './codecs.js';

function zigzag(value: number): number {
  return value < 0 ? -2 * value - 1 : 2 * value;
}

function writeVarint(out: Uint8Array, from: number, value: number): number {
  let at = from;
  let rest = zigzag(value);
  for (; rest >= 0x80; rest = Math.floor(rest / 128)) out[at++] = (rest & 0x7f) | 0x80;
  out[at++] = rest;
  return at;
}

/** Headers as a record holds them. */
export function encodeHeaders(
  headers: readonly (readonly [name: string, value: Uint8Array | null])[],
): Uint8Array {
  const parts = headers.flatMap(([name, value]) => [Buffer.from(name), value]);
  const out = Buffer.alloc(parts.reduce((size, part) => size + 5 + (part?.length ?? 0), 5));
  let at = writeVarint(out, 0, headers.length);
  for (const part of parts) {
    at = writeVarint(out, at, part?.length ?? -1);
    if (part) out.set(part, at);
    at += part?.length ?? 0;
  }
  return out.subarray(0, at);
}

/** A draft of the batch of some `rows`, which must ascend. `stamp` makes it ready to send. */
export async function draftBatch(
  { keys, values, headers, timestamps }: Messages,
  rows: Int32Array,
  partition: number,
  codecName: CodecName,
): Promise<Buffer> {
  const [from, to] = [rows[0], rows.at(-1)! + 1];
  const used = {
    keys: sliceSpans(keys, from, to),
    values: sliceSpans(values, from, to),
    headers: sliceSpans(headers, from, to),
    timestamps: timestamps.subarray(from, to),
  };
  const places = rows.map((row) => row - from);
  const draft = withMemory(() => draftOf(loadRecords(used), places, partition, codecName === 'lz4'));
  return asBuffer(await compressDrafts(draft, codecName));
}

/** Compresses the drafts that the kernels have made, end to end, unless that is done or not wanted. */
export async function compressDrafts(drafts: Uint8Array, codecName: CodecName): Promise<Uint8Array> {
  if (codecName === 'lz4' || codecName === 'none') return drafts;
  const codec = await codecOf(codecName);
  const compressed = async (draft: Buffer): Promise<Uint8Array[]> => {
    const body = await codec.compress!(draft.subarray(HEADER.records));
    // Sizes were checked before compression, so it must not add to them.
    if (HEADER.records + body.length >= draft.length) return [draft];
    const header = Buffer.from(draft.subarray(0, HEADER.records));
    header.writeInt32BE(HEADER.records + body.length - HEADER.leaderEpoch, HEADER.length);
    header.writeInt16BE(CODEC_NAMES.indexOf(codecName), HEADER.attributes);
    return [header, body];
  };
  return joinBytes((await Promise.all(splitBatches(asBuffer(drafts)).map(compressed))).flat());
}

/** Drafts of our own records, in order, for one partition. A null value is a tombstone. */
export function draftAll(keys: Spans, values: Spans, partition: number): Promise<Buffer[]> {
  const count = values.starts.length;
  const messages = { keys, values, headers: nullSpans(count), timestamps: new Float64Array(count).fill(-1) };
  const sizeOf = (row: number): number => RECORD_OVERHEAD + spanLength(keys, row) + spanLength(values, row);
  const drafts: Promise<Buffer>[] = [];
  for (let from = 0, to = 0; from < count; from = to) {
    for (let bytes = 0; to < count && ((bytes += sizeOf(to)) <= BATCH_BYTES || to === from); to++);
    drafts.push(draftBatch(messages, sequence(to - from, from), partition, 'lz4'));
  }
  return Promise.all(drafts);
}

export function partitionOfDraft(draft: Buffer): number {
  return readLong(draft, HEADER.baseOffset);
}

/** Who sends a batch of a transaction, and how many records it has sent to that partition before. */
export interface Sender {
  producerId: string;
  producerEpoch: number;
  sequence: number;
}

/** A draft as a batch, with its sender, its checksum and, if it has no timestamps, the time of now. Only the header is copied. */
export function stamp(draft: Buffer, sender: Sender | undefined): [header: Buffer, records: Buffer] {
  const [header, records] = [Buffer.from(draft.subarray(0, HEADER.records)), draft.subarray(HEADER.records)];
  writeLong(header, HEADER.baseOffset, 0);
  if (readLong(header, HEADER.maxTimestamp) < 0)
    for (const field of [HEADER.baseTimestamp, HEADER.maxTimestamp]) writeLong(header, field, Date.now());
  if (sender) header[HEADER.attributes + 1] |= ATTRIBUTE.transactional;
  writeLong(header, HEADER.producerId, BigInt(sender?.producerId ?? -1));
  header.writeInt16BE(sender?.producerEpoch ?? -1, HEADER.producerEpoch);
  header.writeInt32BE(sender?.sequence ?? -1, HEADER.baseSequence);
  header.writeUInt32BE(checksumOf(header, records), HEADER.crc);
  return [header, records];
}
