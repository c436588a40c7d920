// LZ4's frame format. A frame holds blocks, and a block holds sequences, each of some literal bytes and then a copy of earlier output.
import { copyShort } from './lanes';

const MAGIC: u32 = 0x184d2204;
// The flags of a frame.
const VERSION: u32 = 0x40;
const INDEPENDENT_BLOCKS: u32 = 0x20;
const BLOCK_CHECKSUMS: u32 = 0x10;
const CONTENT_SIZE: u32 = 0x08;
const CONTENT_CHECKSUM: u32 = 0x04;
/** In a block's length, it says that the block is not compressed. */
const STORED: u32 = 0x80000000;
const SHORTEST_MATCH: usize = 4;

/**
 * Decompresses one frame into at most `room` bytes. Gives the address after its output, or 0 to give up. The frame's checksums are
 * passed over, since a record batch has its own.
 */
export function unlz4(from: usize, length: usize, to: usize, room: usize): usize {
  const end = from + length;
  const flags = <u32>load<u8>(from, 4);
  const sizeCode = <u32>load<u8>(from, 5);
  const known = INDEPENDENT_BLOCKS | BLOCK_CHECKSUMS | CONTENT_SIZE | CONTENT_CHECKSUM;
  if (load<u32>(from) != MAGIC || (flags & ~known) != VERSION || (sizeCode & 0xcf) != 0x40) return 0;
  const largest = <usize>(1 << (8 + (sizeCode >> 3)));
  const stated = load<u64>(from, 6);
  from += flags & CONTENT_SIZE ? 15 : 7;

  const full = to + room;
  let out = to;
  while (true) {
    if (from + 4 > end) return 0;
    const header = load<u32>(from);
    from += 4;
    if (header == 0) break;
    const size = <usize>(header & ~STORED);
    if (size > end - from || size > largest) return 0;
    if (header & STORED) {
      if (size > full - out) return 0;
      memory.copy(out, from, size);
      out += size;
    } else {
      out = readBlock(
        from,
        from + size,
        flags & INDEPENDENT_BLOCKS ? out : to,
        out,
        min(full, out + largest),
      );
      if (out == 0) return 0;
    }
    from += size + (flags & BLOCK_CHECKSUMS ? 4 : 0);
  }
  if (flags & CONTENT_CHECKSUM) from += 4;
  return from == end && ((flags & CONTENT_SIZE) == 0 || stated == <u64>(out - to)) ? out : 0;
}

/** Copies may reach back as far as `first`. Gives the address after the output, or 0 if the block is damaged or does not fit. */
function readBlock(from: usize, end: usize, first: usize, out: usize, full: usize): usize {
  while (from < end) {
    const token = <usize>load<u8>(from++);
    let count = token >> 4;
    for (let more = count == 15; more && from < end; from++) {
      count += <usize>load<u8>(from);
      more = load<u8>(from) == 255;
    }
    if (count > end - from || count > full - out) return 0;
    inline.always(copyShort(out, from, count));
    from += count;
    out += count;
    if (from == end) return out;

    const distance = <usize>load<u16>(from);
    from += 2;
    count = token & 15;
    for (let more = count == 15; more && from < end; from++) {
      count += <usize>load<u8>(from);
      more = load<u8>(from) == 255;
    }
    count += SHORTEST_MATCH;
    if (distance == 0 || distance > out - first || count > full - out) return 0;
    // A copy may overlap its own output, so no step is longer than the distance.
    const source = out - distance;
    if (distance >= 16) inline.always(copyShort(out, source, count));
    else for (let at: usize = 0; at < count; at++) store<u8>(out + at, load<u8>(source + at));
    out += count;
  }
  // A block ends with literals.
  return 0;
}

/** This is the size that Java's client uses. A place in such a block fits in 16 bits. */
const BLOCK_BYTES: usize = 1 << 16;
/** The flags, the code for `BLOCK_BYTES`, and the hash of the two. */
const DESCRIPTOR: u32 = 0x824000 | VERSION | INDEPENDENT_BLOCKS;
const HASH_BITS: u64 = 12;
const TABLE_BYTES = 2 << 12;
/** For each hash of five bytes, the latest place in the block at which they were seen. */
const TABLE = memory.data(TABLE_BYTES, 16);
// The format forbids a match to start, and to end, nearer than this to the end of its block.
const LAST_MATCH_START: usize = 12;
const LAST_LITERALS: usize = 5;

/** Writes one frame, and gives the address after it. `to` must have room for the input, a 128th more, and 32 bytes. */
export function lz4(from: usize, length: usize, to: usize): usize {
  store<u32>(to, MAGIC);
  store<u32>(to, DESCRIPTOR, 4);
  to += 7;
  for (const end = from + length; from < end; from += BLOCK_BYTES) {
    const size = min(BLOCK_BYTES, end - from);
    const packed = writeBlock(from, from + size, to + 4) - to - 4;
    if (packed >= size) memory.copy(to + 4, from, size);
    store<u32>(to, packed < size ? <u32>packed : (<u32>size) | STORED);
    to += 4 + min(packed, size);
  }
  store<u32>(to, 0);
  return to + 4;
}

/** Greedy matching, which takes longer steps the longer it finds nothing. */
function writeBlock(first: usize, end: usize, out: usize): usize {
  memory.fill(TABLE, 0, TABLE_BYTES);
  let literals = first;
  let misses: usize = 0;
  for (let at = first + 1; at + LAST_MATCH_START <= end;) {
    const word = load<u64>(at);
    const slot = TABLE + (usize(((word << 24) * 889523592379) >> (64 - HASH_BITS)) << 1);
    let source = first + <usize>load<u16>(slot);
    store<u16>(slot, <u16>(at - first));
    if (load<u32>(source) != <u32>word) {
      at += 1 + (misses++ >> 6);
      continue;
    }
    let count = min(inline.always(sameBytes(source, at, end)), end - LAST_LITERALS - at);
    for (; at > literals && source > first && load<u8>(at - 1) == load<u8>(source - 1); count++) {
      at--;
      source--;
    }
    out = inline.always(writeLiterals(out, literals, at - literals, count - SHORTEST_MATCH));
    store<u16>(out, <u16>(at - source));
    out = inline.always(writeExcess(out + 2, count - SHORTEST_MATCH));
    literals = at += count;
    misses = 0;
  }
  return writeLiterals(out, literals, end - literals, 0);
}

/** How many bytes from `at` on equal those from `source` on. It may count some past `end`. */
function sameBytes(source: usize, at: usize, end: usize): usize {
  let count: usize = 0;
  for (; at + count < end; count += 16) {
    const different = i8x16.bitmask(i8x16.ne(v128.load(source + count), v128.load(at + count)));
    if (different != 0) return count + <usize>ctz(different);
  }
  return count;
}

/** Writes a sequence's token and its literals. */
function writeLiterals(out: usize, from: usize, count: usize, matchCode: usize): usize {
  store<u8>(out, <u8>((min<usize>(count, 15) << 4) | min<usize>(matchCode, 15)));
  out = inline.always(writeExcess(out + 1, count));
  inline.always(copyShort(out, from, count));
  return out + count;
}

/** Writes what a token has no room for. */
function writeExcess(out: usize, count: usize): usize {
  if (count < 15) return out;
  for (count -= 15; count >= 255; count -= 255) store<u8>(out++, 255);
  store<u8>(out, <u8>count);
  return out + 1;
}
