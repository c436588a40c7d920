// Decompresses the records of a Kafka record batch within the kernels' memory.
import { gunzipSync } from 'node:zlib';
import { bytesAt, kernels } from './memory.js';
import { type CodecName, snappyBlocks, snappyLength } from './record-batch.js';

interface Exports {
  unlz4(from: number, length: number, to: number, room: number): number;
  unsnappy(from: number, length: number, to: number, size: number): number;
  unzstdWithin(from: number, length: number, to: number, room: number, scratch: number): number;
}

/** The size of the scratch memory: the largest block of Zstandard. */
export const SCRATCH_BYTES = 2 ** 17;

/**
 * `body` is a view of the kernels' memory. Gives the address after the output, or 0 if that needs more than `room` bytes, or if
 * the input is damaged or unusual.
 */
export function decompressBody(
  codec: Exclude<CodecName, 'none'>,
  body: Uint8Array,
  to: number,
  room: number,
  scratch: number,
): number {
  const wasm = kernels<Exports>();
  if (codec === 'lz4') return wasm.unlz4(body.byteOffset, body.length, to, room);
  if (codec === 'zstd') return wasm.unzstdWithin(body.byteOffset, body.length, to, room, scratch);
  try {
    if (codec === 'gzip') {
      const plain = gunzipSync(body, { maxOutputLength: room });
      bytesAt(to, plain.length).set(plain);
      return to + plain.length;
    }
    let end = to;
    for (const block of snappyBlocks(body)) {
      const size = snappyLength(block);
      if (!(size <= to + room - end && wasm.unsnappy(block.byteOffset, block.length, end, size))) return 0;
      end += size;
    }
    return end;
  } catch {
    return 0;
  }
}
