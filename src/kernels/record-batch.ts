import type { Spans } from '../core/batch/spans.js';

// Kafka's record batch, format 2. We code it ourselves, in columns: kafkajs makes an object of every record,
// checks no checksum, and overflows the stack on a large batch.

/** Where each field of a batch's header lies. */
export const HEADER = {
  baseOffset: 0,
  length: 8,
  leaderEpoch: 12,
  magic: 16,
  crc: 17,
  attributes: 21,
  lastOffsetDelta: 23,
  baseTimestamp: 27,
  maxTimestamp: 35,
  producerId: 43,
  producerEpoch: 51,
  baseSequence: 53,
  count: 57,
  records: 61,
} as const;

/** The bits of a batch's attributes. */
export const ATTRIBUTE = { codec: 7, logAppendTime: 8, transactional: 16, control: 32 } as const;

export const MAGIC = 2;

/** In the order of their numbers in a batch's attributes. */
export const CODEC_NAMES = ['none', 'gzip', 'snappy', 'lz4', 'zstd'] as const;

export type CodecName = (typeof CODEC_NAMES)[number];

/** Records, in columns. */
export interface Messages {
  readonly keys: Spans;
  readonly values: Spans;
  /** Each record's headers as they are coded, with their count first. Null stands for none. */
  readonly headers: Spans;
  /** In milliseconds; -1 where there is none. */
  readonly timestamps: Float64Array;
}

export interface FetchedMessages extends Messages {
  readonly offsets: Float64Array;
}

export function readLong(bytes: Buffer, at: number): number {
  return bytes.readInt32BE(at) * 2 ** 32 + bytes.readUInt32BE(at + 4);
}

export function writeLong(bytes: Buffer, at: number, value: number | bigint): void {
  bytes.writeBigInt64BE(BigInt(value), at);
}

/** The whole batches in `bytes`. A broker may cut the last one short, and that one is left out. */
export function splitBatches(bytes: Buffer): Buffer[] {
  const batches: Buffer[] = [];
  for (let at = 0; at + HEADER.leaderEpoch <= bytes.length;) {
    const end = at + HEADER.leaderEpoch + bytes.readUInt32BE(at + HEADER.length);
    if (end > bytes.length) break;
    batches.push(bytes.subarray(at, end));
    at = end;
  }
  return batches;
}

/** The offset after a batch's last record, even if compaction has removed that record. */
export function endOffsetOf(batch: Buffer): number {
  return readLong(batch, HEADER.baseOffset) + batch.readInt32BE(HEADER.lastOffsetDelta) + 1;
}

/** Java's client puts snappy blocks in the framing of the xerial library: this, two versions, then each block after its length. */
const XERIAL = Buffer.from('\x82SNAPPY\0', 'latin1');

/** The blocks of a batch's records under snappy. Other clients write one bare block. */
export function snappyBlocks(body: Uint8Array): Uint8Array[] {
  const bytes = Buffer.from(body.buffer, body.byteOffset, body.length);
  if (!bytes.subarray(0, XERIAL.length).equals(XERIAL)) return [bytes];
  const blocks: Uint8Array[] = [];
  for (let at = XERIAL.length + 8; at < bytes.length;)
    blocks.push(bytes.subarray(at + 4, (at += 4 + bytes.readUInt32BE(at))));
  return blocks;
}

/** A snappy block begins with its plain length, as a varint. */
export function snappyLength(block: Uint8Array): number {
  let length = 0;
  for (let at = 0; at < 5 && (at === 0 || block[at - 1] >= 0x80); at++)
    length += (block[at] & 0x7f) * 128 ** at;
  return length;
}
