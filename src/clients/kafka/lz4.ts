import lz4 from 'lz4-napi';
import { asBuffer } from '../../core/batch/layout.js';
import { joinBytes } from '../../core/batch/reshape.js';
import { ExpansionError } from '../../formats/limits.js';

// The library's calls for whole frames take three times as long as those for blocks, and megabytes of scratch on each thread.
// A block of the library's begins with its plain length, just where a block in a frame has its packed one.

/** Below this size, the cost of each call outweighs the cost of the bytes. */
const LARGE = 2 ** 14;
const MAGIC = 0x184d2204;
/** The magic number, the flags, the code for the size of blocks, and the hash of those two. */
const HEAD_BYTES = 7;
/** In a block's length, it says that the block is not compressed. */
const STORED = 2 ** 31;
const FLAG = { dictionary: 0x01, size: 0x08, blockChecksums: 0x10, independent: 0x20 };
/** How far back a block may refer, into the blocks before it. */
const WINDOW_BYTES = 2 ** 16;
const BEST_RATIO = 255;

/** The library's call for a frame has no limit on its output. The frame's checksums are passed over, since the batch has its own. */
export function decompress(bytes: Uint8Array, limit: number): Uint8Array {
  const frame = asBuffer(bytes);
  if (frame.length < LARGE) return lz4.decompressFrameSync(frame);
  if (frame.readUInt32LE() !== MAGIC) throw new Error('this is not an LZ4 frame');
  const flags = frame[4];
  const most = 4 ** (4 + ((frame[5] >> 4) & 7));
  const parts: Uint8Array[] = [];
  let [size, window]: [number, Uint8Array | undefined] = [0, undefined];
  let at = HEAD_BYTES + (flags & FLAG.size ? 8 : 0) + (flags & FLAG.dictionary ? 4 : 0);
  for (let length; (length = frame.readUInt32LE(at)) !== 0; at += flags & FLAG.blockChecksums ? 4 : 0) {
    const block = Buffer.from(frame.subarray(at, (at += 4 + (length % STORED))));
    block.writeUInt32LE(Math.min(most, BEST_RATIO * block.length));
    const part: Uint8Array = length >= STORED ? block.subarray(4) : lz4.uncompressSync(block, window);
    if ((size += part.length) > limit) throw new ExpansionError();
    parts.push(part);
    if (!(flags & FLAG.independent))
      window = joinBytes(window ? [window, part] : [part]).subarray(-WINDOW_BYTES);
  }
  return parts.length === 1 ? parts[0] : joinBytes(parts);
}
