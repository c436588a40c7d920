// Reads record batches on the main thread: those of small reads, of formats that are not text, and all that the kernels give up on.
import { asBuffer } from '../../core/batch/layout.js';
import { joinBytes } from '../../core/batch/reshape.js';
import { sliceSpans, type Spans } from '../../core/batch/spans.js';
import { FreshetError, messageOf } from '../../core/errors.js';
import { ExpansionError } from '../../formats/limits.js';
import {
  ATTRIBUTE,
  CODEC_NAMES,
  type FetchedMessages,
  HEADER,
  type Messages,
  readLong,
} from '../../kernels/record-batch.js';
import { codecOf } from './codecs.js';

/** Reads zigzag varints of up to 53 bits. */
class Cursor {
  constructor(
    private readonly bytes: Uint8Array,
    public at = 0,
  ) {}

  varint(): number {
    const first = this.bytes[this.at++];
    if (first < 0x80) return (first >> 1) ^ -(first & 1);
    let half = (first & 0x7f) >> 1;
    for (let scale = 64, byte = first; byte >= 0x80; scale *= 128)
      half += ((byte = this.bytes[this.at++]) & 0x7f) * scale;
    return first & 1 ? -half - 1 : half;
  }

  /** Passes over a run of bytes and its length, and notes where it lies. */
  span({ starts, ends }: Spans, row: number): void {
    const length = this.varint();
    starts[row] = length < 0 ? -1 : this.at;
    ends[row] = length < 0 ? -1 : (this.at += length);
  }
}

/** A batch's records, decompressed. It throws an `ExpansionError` if they are too large. */
export async function bodyOf(batch: Buffer): Promise<Uint8Array> {
  const name = CODEC_NAMES.at(batch.readInt16BE(HEADER.attributes) & ATTRIBUTE.codec);
  if (!name) throw damaged(batch, 'it has an unknown codec');
  const codec = await codecOf(name);
  try {
    return await codec.decompress(batch.subarray(HEADER.records));
  } catch (error) {
    throw error instanceof ExpansionError ? error : damaged(batch, `${name}: ${messageOf(error)}`);
  }
}

export function damaged(batch: Buffer, why: string): FreshetError {
  return new FreshetError(
    `the record batch at offset ${readLong(batch, HEADER.baseOffset)} is damaged (${why})`,
  );
}

/** The records of some batches, given with their bodies. */
export function decodeBatches(batches: readonly Buffer[], bodies: readonly Uint8Array[]): FetchedMessages {
  const bytes = asBuffer(bodies.length === 1 ? bodies[0] : joinBytes(bodies));
  const total = batches.reduce((sum, batch, at) => {
    const count = batch.readInt32BE(HEADER.count);
    if (count > bodies[at].length) throw damaged(batch, 'it has more records than bytes');
    return sum + count;
  }, 0);
  const spans = (): Spans => ({ bytes, starts: new Int32Array(total), ends: new Int32Array(total) });
  const [offsets, timestamps] = [new Float64Array(total), new Float64Array(total)];
  const messages = { keys: spans(), values: spans(), headers: spans(), timestamps, offsets };
  const cursor = new Cursor(bytes);
  let row = 0;
  batches.forEach((batch, at) => {
    const end = cursor.at + bodies[at].length;
    const next = row + batch.readInt32BE(HEADER.count);
    const isSound = readRecords(
      cursor,
      messages,
      row,
      next,
      readLong(batch, HEADER.baseOffset),
      readLong(batch, HEADER.baseTimestamp),
    );
    if (!isSound || cursor.at !== end) throw damaged(batch, 'its records do not fill it');
    if (batch.readInt16BE(HEADER.attributes) & ATTRIBUTE.logAppendTime)
      timestamps.fill(readLong(batch, HEADER.maxTimestamp), row, next);
    row = next;
  });
  return messages;
}

/** False if a record's key and value do not fit in it. */
function readRecords(
  cursor: Cursor,
  { keys, values, headers, timestamps, offsets }: FetchedMessages,
  from: number,
  to: number,
  baseOffset: number,
  baseTimestamp: number,
): boolean {
  for (let row = from; row < to; row++) {
    const end = cursor.varint() + cursor.at;
    // A record's attributes are unused.
    cursor.at++;
    timestamps[row] = baseTimestamp + cursor.varint();
    offsets[row] = baseOffset + cursor.varint();
    cursor.span(keys, row);
    cursor.span(values, row);
    if (!(cursor.at < end)) return false;
    headers.starts[row] = cursor.at;
    headers.ends[row] = cursor.at = end;
  }
  return true;
}

export function sliceMessages(messages: FetchedMessages, from: number, to: number): FetchedMessages {
  return {
    keys: sliceSpans(messages.keys, from, to),
    values: sliceSpans(messages.values, from, to),
    headers: sliceSpans(messages.headers, from, to),
    timestamps: messages.timestamps.subarray(from, to),
    offsets: messages.offsets.subarray(from, to),
  };
}

/** One record's headers. Of several with one name, the last counts. */
export function headersAt({ headers }: Messages, row: number): Map<string, Buffer | null> {
  // A damaged length must not reach into the next record.
  const bytes = asBuffer(headers.bytes).subarray(0, headers.ends[row]);
  const cursor = new Cursor(bytes, headers.starts[row]);
  const next = (): Buffer | null => {
    const length = cursor.varint();
    return length < 0 ? null : bytes.subarray(cursor.at, (cursor.at += length));
  };
  const found = new Map<string, Buffer | null>();
  for (let left = cursor.varint(); left > 0 && cursor.at < headers.ends[row]; left--)
    found.set(String(next()), next());
  return found;
}
