// Cuts the body of an Arrow message into its buffers. Feather files from pandas and R are compressed by default.
import { CompressionType } from 'apache-arrow';
import type { RecordBatch } from 'apache-arrow/ipc/metadata/message';
import lz4 from 'lz4-napi';
import { ExpansionError, expansionLimit } from '../limits.js';
import { unzstd } from '../zstd.js';

/** A compressed buffer starts with its plain length, or with this if it was left as it is. */
const UNCOMPRESSED = -1;
const PREFIX_BYTES = 8;
const WRONG_LENGTH = 'a buffer does not have the length that it states';

const LZ4 = { magic: 0x184d2204, blockChecksums: 0x10, size: 8, checksum: 4, dictionary: 1, bestRatio: 255 };

export function buffersOf({ buffers, compression }: RecordBatch, body: Buffer): Uint8Array[] {
  const stored = buffers.map(({ offset, length }) => {
    if (offset < 0 || length < 0 || (length > 0 && offset + length > body.length))
      throw new Error('a buffer lies outside its batch');
    return body.subarray(offset, offset + length);
  });
  const sizes = stored.map((bytes) =>
    compression && bytes.length > 0 ? Number(bytes.readBigInt64LE()) : UNCOMPRESSED,
  );
  const total = sizes.reduce((sum, size, at) => sum + (size < 0 ? stored[at].length : size), 0);
  if (total > expansionLimit(body.length))
    throw new ExpansionError('write it in smaller batches, or without compression');
  return stored.map((bytes, at) => {
    const contents = compression ? bytes.subarray(PREFIX_BYTES) : bytes;
    if (sizes[at] === UNCOMPRESSED || sizes[at] === 0)
      return aligned(sizes[at] === 0 ? new Uint8Array(0) : contents);
    const plain = expand(compression!.type, contents, sizes[at]);
    if (plain?.length !== sizes[at]) throw new Error(WRONG_LENGTH);
    return aligned(plain);
  });
}

/** Gives `undefined` in place of expanding to much more than `size`. */
function expand(codec: CompressionType, bytes: Buffer, size: number): Uint8Array | undefined {
  if (codec === CompressionType.LZ4_FRAME)
    return lz4FitsIn(bytes, size) ? lz4.decompressFrameSync(bytes) : undefined;
  try {
    return unzstd(bytes, size);
  } catch (error) {
    if (error instanceof ExpansionError) return undefined;
    throw error;
  }
}

/** The library has no limit on its output, so the most that the frame's blocks can hold is added up first. Writers fill all but the last. */
function lz4FitsIn(frame: Buffer, size: number): boolean {
  if (frame.readUInt32LE() !== LZ4.magic) return false;
  const flags = frame[4];
  const largestBlock = 4 ** (4 + ((frame[5] >> 4) & 7));
  let [at, most] = [7 + (flags & LZ4.size) + 4 * (flags & LZ4.dictionary), 0];
  for (let header; (header = frame.readInt32LE(at)) !== 0;) {
    // The sign bit marks a block that is not compressed.
    const length = header & 0x7fffffff;
    most += header < 0 ? length : Math.min(largestBlock, LZ4.bestRatio * length);
    at += 4 + length + (flags & LZ4.blockChecksums ? 4 : 0);
  }
  return at + 4 + (flags & LZ4.checksum) === frame.length && most <= 2 * size + largestBlock;
}

/** Typed arrays need their alignment, and Arrow's own methods need a plain array. */
function aligned(bytes: Uint8Array): Uint8Array {
  const { buffer, byteOffset, length } = bytes;
  return byteOffset % 8 === 0 ? new Uint8Array(buffer, byteOffset, length) : new Uint8Array(bytes);
}
