// The library has no limit on its output, and sets aside whatever a frame asks for, so the frames are measured first (RFC 8878, 3.1).
import { Decompress, decompress } from 'fzstd';
import { asBuffer } from '../core/batch/layout.js';
import { joinBytes } from '../core/batch/reshape.js';
import { ExpansionError, expansionLimit } from './limits.js';

const MAGIC = 0xfd2fb528;
const SKIPPABLE_MAGIC = 0x184d2a50;
const LARGEST_BLOCK = 2 ** 17;
const BLOCK_TYPE = { rle: 1, compressed: 2 };
/** The limit of zstd's own decoder. */
const LARGEST_WINDOW = 2 ** 27;
/** Where no size is stated, the library moves the whole window for each block. This much takes it some seconds. */
const MOST_MOVED = 2 ** 36;

interface Frame {
  bytes: Buffer;
  /** The size of its contents, or 0 if it does not say. */
  size: number;
  /** The bytes that the library moves to decode it. */
  moved: number;
}

/** Throws `ExpansionError` in place of giving more than `limit` bytes. */
export function unzstd(bytes: Uint8Array, limit = expansionLimit(bytes.length)): Uint8Array {
  const parts: Uint8Array[] = [];
  let [room, moved] = [limit, 0];
  const reserve = (size: number): void => {
    if ((room -= size) < 0) throw new ExpansionError();
  };
  for (let rest = asBuffer(bytes); rest.length > 0;) {
    if (rest.readUInt32LE() >>> 4 === SKIPPABLE_MAGIC >>> 4) {
      rest = rest.subarray(8 + rest.readUInt32LE(4));
      continue;
    }
    const frame = firstFrame(rest);
    rest = rest.subarray(frame.bytes.length);
    reserve(frame.size);
    if ((moved += frame.moved) > MOST_MOVED) throw new ExpansionError();
    if (frame.size > 0) parts.push(decompress(frame.bytes));
    else
      new Decompress((block) => {
        reserve(block.length);
        parts.push(block);
      }).push(frame.bytes, true);
  }
  return parts.length === 1 ? parts[0] : joinBytes(parts);
}

function firstFrame(bytes: Buffer): Frame {
  if (bytes.readUInt32LE() !== MAGIC) throw new Error('this is not zstd data');
  const flags = bytes[4];
  const hasWindow = (flags & 0x20) === 0;
  const window = hasWindow ? 2 ** (10 + (bytes[5] >> 3)) : 0;
  const sizeBytes = [hasWindow ? 0 : 1, 2, 4, 8][flags >> 6];
  let at = 5 + Number(hasWindow) + [0, 1, 2, 4][flags & 3];
  const stated =
    sizeBytes === 8 ? Number(bytes.readBigUInt64LE(at)) : sizeBytes && bytes.readUIntLE(at, sizeBytes);
  const size = stated + (sizeBytes === 2 ? 256 : 0);
  at += sizeBytes;

  let [blocks, most] = [0, 0];
  for (let isLast = false; !isLast; blocks++) {
    const header = bytes.readUIntLE(at, 3);
    const [type, length] = [(header >> 1) & 3, header >> 3];
    isLast = (header & 1) === 1;
    at += 3 + (type === BLOCK_TYPE.rle ? 1 : length);
    most += type === BLOCK_TYPE.compressed ? LARGEST_BLOCK : length;
  }
  if (window > LARGEST_WINDOW || size > most) throw new Error('a frame asks for too much memory');
  const end = at + (flags & 4);
  if (end > bytes.length) throw new Error('a frame is cut short');
  return { bytes: bytes.subarray(0, end), size, moved: size > 0 ? 0 : blocks * window };
}
