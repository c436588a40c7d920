// Decompresses Parquet pages into the kernels' memory. A damaged page throws `NotCovered`.
import { crc32, gunzipSync } from 'node:zlib';
import type { ParquetPage, Slice } from '../core/slice.js';
import { allocate, bytesAt, copyIn, copyOut, kernels, NotCovered, withMemory } from './memory.js';
import { loadBytes } from './slice-bytes.js';

interface Exports {
  unsnappy(from: number, length: number, to: number, size: number): number;
  unzstd(from: number, length: number, to: number, size: number, scratch: number): number;
}

const LARGEST_ZSTD_BLOCK = 2 ** 17;

function check(isSound: boolean | number): void {
  if (!isSound) throw new NotCovered();
}

/** A page can have the rows of many slices, so each thread keeps the decompressed pages that its latest slice left unfinished. */
export class PageCache {
  private previous = new Map<number, Uint8Array>();
  private current = new Map<number, Uint8Array>();

  /** Forgets the pages that the latest slice did not ask to keep. */
  endSlice(): void {
    [this.previous, this.current] = [this.current, new Map<number, Uint8Array>()];
  }

  /** The address of a page's uncompressed bytes, which the caller may change. */
  load(file: Slice['bytes'], page: ParquetPage, keep: boolean): number {
    const kept = this.previous.get(page.id);
    const start = kept ? copyIn(kept) : decompress(file, page);
    if (keep && page.codec !== 'none')
      this.current.set(page.id, kept ?? copyOut(start, page.uncompressedBytes));
    return start;
  }
}

function loadStored(file: Slice['bytes'], { position, storedBytes, checksum }: ParquetPage): number {
  const start = loadBytes(file, position, position + storedBytes);
  check(checksum === undefined || crc32(bytesAt(start, storedBytes)) === checksum);
  return start;
}

function decompress(file: Slice['bytes'], page: ParquetPage): number {
  const { codec, storedBytes, uncompressedBytes, levelBytes = 0 } = page;
  const [length, size] = [storedBytes - levelBytes, uncompressedBytes - levelBytes];
  if (codec === 'none' || length === 0) {
    check(length === size);
    return loadStored(file, page);
  }
  const start = allocate(uncompressedBytes);
  withMemory(() => {
    const stored = loadStored(file, page);
    const [from, to, wasm] = [stored + levelBytes, start + levelBytes, kernels<Exports>()];
    bytesAt(start, levelBytes).set(bytesAt(stored, levelBytes));
    if (codec === 'snappy') return check(wasm.unsnappy(from, length, to, size));
    if (codec === 'zstd') return check(wasm.unzstd(from, length, to, size, allocate(LARGEST_ZSTD_BLOCK)));
    const plain = gunzipped(bytesAt(from, length), size);
    check(plain.length === size);
    bytesAt(to, size).set(plain);
  });
  return start;
}

function gunzipped(bytes: Uint8Array, size: number): Uint8Array {
  try {
    return gunzipSync(bytes, { maxOutputLength: size + 1, chunkSize: size + 64 });
  } catch {
    throw new NotCovered();
  }
}
