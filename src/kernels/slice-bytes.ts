// The bytes of a slice, which may still lie in its file.
import { readSync } from 'node:fs';
import type { FileRange, Slice } from '../core/slice.js';
import { allocate, bytesAt, copyIn, NotCovered } from './memory.js';

/** Puts the bytes from `from` up to `to` in the kernels' memory, and gives their address. */
export function loadBytes(bytes: Slice['bytes'], from = 0, to = bytes.length): number {
  if (!('fd' in bytes)) return copyIn(bytes.subarray(from, to));
  const address = allocate(to - from);
  readRange(bytes, from, bytesAt(address, to - from));
  return address;
}

/** The bytes from `from` on. */
export function bytesFrom(bytes: Slice['bytes'], from = 0): Buffer {
  const length = bytes.length - from;
  if (!('fd' in bytes)) return Buffer.from(bytes.buffer as ArrayBuffer, bytes.byteOffset + from, length);
  const buffer = Buffer.allocUnsafe(length);
  readRange(bytes, from, buffer);
  return buffer;
}

function readRange({ fd, position }: FileRange, from: number, target: Uint8Array): void {
  for (let done = 0, count; done < target.length; done += count) {
    count = readSync(fd, target, done, target.length - done, position + from + done);
    if (count === 0) throw new NotCovered('the file was cut short while it was read');
  }
}
