// Decompresses Zstandard's frames and blocks (RFC 8878, 3.1). It gives up on a frame that has a dictionary or a checksum.
import { decodeStreams, readTree } from './zstd-huffman';
import { resetSequences, runSequences } from './zstd-sequences';

const MAGIC: u32 = 0xfd2fb528;
const SKIPPABLE_MAGIC: u32 = 0x184d2a50;
const LARGEST_BLOCK: usize = 1 << 17;
// The types of blocks, and of literals. The fourth is reserved for a block, and for literals repeats the latest tree.
const RAW: u32 = 0;
const RLE: u32 = 1;
const COMPRESSED: u32 = 2;

let hasTree = false;
/** Where the frame that `readFrame` read ends. */
let frameEnd: usize = 0;

/** Gives false unless the input is sound and stands for exactly `size` bytes. `scratch` has room for `size` bytes or 128 KiB, whichever is less. */
export function unzstd(from: usize, length: usize, to: usize, size: usize, scratch: usize): bool {
  return unzstdWithin(from, length, to, size, scratch) == to + size;
}

/** The same for an output of at most `room` bytes. Gives the address after that, or 0 to give up. */
export function unzstdWithin(from: usize, length: usize, to: usize, room: usize, scratch: usize): usize {
  const end = from + length;
  const full = to + room;
  while (from + 8 <= end) {
    const magic = load<u32>(from);
    if (magic == MAGIC) {
      to = readFrame(from + 4, end, to, full, scratch);
      if (to == 0) return 0;
      from = frameEnd;
    } else {
      const skipped = <usize>load<u32>(from, 4);
      if (magic >> 4 != SKIPPABLE_MAGIC >> 4 || skipped > end - from - 8) return 0;
      from += 8 + skipped;
    }
  }
  return from == end ? to : 0;
}

/** Reads the frame whose header is at `from`. Gives the address after its output, or 0 to give up. */
function readFrame(from: usize, end: usize, first: usize, full: usize, scratch: usize): usize {
  const flags = <u32>load<u8>(from++);
  // These are the reserved bit and the checksum's flag.
  if (flags & 0x0c) return 0;
  const isSingleSegment = (flags & 0x20) != 0;
  let window: u64 = 0;
  if (!isSingleSegment) {
    const descriptor = <u64>load<u8>(from++);
    window = (8 + (descriptor & 7)) << (7 + (descriptor >> 3));
    if (window > 0x80000000) return 0;
  }
  const dictionaryBytes: u32 = (1 << (flags & 3)) >> 1;
  if (readNatural(from, dictionaryBytes) != 0) return 0;
  from += dictionaryBytes;
  const sizeBytes: u32 = flags >> 6 ? 1 << (flags >> 6) : u32(isSingleSegment);
  const stated = readNatural(from, sizeBytes) + (sizeBytes == 2 ? 256 : 0);
  from += sizeBytes;
  const largest = <usize>min<u64>(isSingleSegment ? stated : window, LARGEST_BLOCK);

  hasTree = false;
  resetSequences();
  let out = first;
  for (let isLast = false; !isLast;) {
    if (from + 3 > end) return 0;
    const header = load<u32>(from) & 0xffffff;
    from += 3;
    isLast = (header & 1) != 0;
    const type = (header >> 1) & 3;
    const size = usize(header >> 3);
    const stored: usize = type == RLE ? 1 : size;
    const room = min(largest, full - out);
    if (stored > end - from || size > largest) return 0;
    if (type == COMPRESSED) out = readBlock(from, from + size, first, out, out + room, scratch);
    else {
      if (type > COMPRESSED || size > room) return 0;
      if (type == RAW) memory.copy(out, from, size);
      else memory.fill(out, load<u8>(from), size);
      out += size;
    }
    if (out == 0) return 0;
    from += stored;
  }
  frameEnd = from;
  return sizeBytes == 0 || stated == u64(out - first) ? out : 0;
}

function readNatural(from: usize, bytes: u32): u64 {
  return bytes == 0 ? 0 : load<u64>(from) & (u64.MAX_VALUE >> u64(64 - 8 * bytes));
}

/** Reads a compressed block: its literals, and then its sequences. Gives the address after its output, or 0 if it is damaged. */
function readBlock(from: usize, end: usize, first: usize, out: usize, full: usize, scratch: usize): usize {
  const header = load<u64>(from);
  const type = u32(header) & 3;
  const format = u32(header >> 2) & 3;
  let count: usize;
  let stored: usize;
  if (type < COMPRESSED) {
    count = format & 1 ? usize(header >> 4) & (format == 1 ? 0xfff : 0xfffff) : usize(header >> 3) & 31;
    stored = type == RAW ? count : 1;
    from += format & 1 ? 2 + (format >> 1) : 1;
  } else {
    const width: u32 = 6 + 4 * max<u32>(format, 1);
    count = usize(header >> 4) & ((1 << width) - 1);
    stored = usize(header >> u64(4 + width)) & ((1 << width) - 1);
    from += (4 + 2 * width) >> 3;
  }
  const sequences = from + stored;
  if (sequences >= end || count > full - out) return 0;

  if (type == RLE) memory.fill(scratch, load<u8>(from), count);
  else if (type != RAW) {
    if (type == COMPRESSED) {
      from = readTree(from, sequences);
      hasTree = from != 0;
    }
    if (!hasTree || !decodeStreams(from, sequences, format == 0, scratch, count)) return 0;
  }
  const literals = type == RAW ? from : scratch;
  return runSequences(sequences, end, literals, literals + count, first, out, full);
}
