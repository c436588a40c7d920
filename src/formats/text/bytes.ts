import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { codeOf, FreshetError } from '../../core/errors.js';
import { readAt, withFile } from '../../core/files.js';
import type { InputFile } from '../file-format.js';

const READ_BYTES = 2 ** 20;

export async function isGzip({ path }: InputFile): Promise<boolean> {
  const magic = await withFile(path, 'r', (file) => readAt(file, 0, 2));
  return magic[0] === 0x1f && magic[1] === 0x8b;
}

/** The contents of a file, unzipped if need be. `onRead` hears how far into the stored file they come from. */
export async function* fileBytes(
  file: InputFile,
  from = 0,
  onRead?: (position: number) => void,
): AsyncGenerator<Buffer> {
  const zipped = await isGzip(file);
  const start = zipped ? 0 : from;
  if (start >= file.size) return;
  const stored = createReadStream(file.path, { start, end: file.size - 1, highWaterMark: READ_BYTES });
  const contents = zipped ? pipeline(stored, createGunzip({ chunkSize: READ_BYTES }), () => {}) : stored;
  try {
    for await (const bytes of skipBytes(contents, from - start)) {
      onRead?.(start + stored.bytesRead);
      yield bytes;
    }
  } catch (error) {
    if (!codeOf(error)?.startsWith('Z_')) throw error;
    const cutShort = codeOf(error) === 'Z_BUF_ERROR';
    if (cutShort && !file.complete) return;
    throw new FreshetError(
      `${file.name}: the gzip data is ${cutShort ? 'cut short' : 'damaged'}; fetch the file again`,
    );
  } finally {
    stored.destroy();
  }
}

export async function* skipBytes(chunks: AsyncIterable<Buffer>, count: number): AsyncGenerator<Buffer> {
  let left = count;
  for await (const bytes of chunks) {
    if (left < bytes.length) yield bytes.subarray(left);
    left = Math.max(0, left - bytes.length);
  }
}

/** The first `count` bytes, and whether they are all that there is. */
export async function firstBytes(
  chunks: AsyncIterable<Buffer>,
  count: number,
): Promise<{ bytes: Buffer; whole: boolean }> {
  const parts: Buffer[] = [];
  let length = 0;
  for await (const bytes of chunks) {
    parts.push(bytes);
    if ((length += bytes.length) > count) return { bytes: Buffer.concat(parts, count), whole: false };
  }
  return { bytes: Buffer.concat(parts), whole: true };
}
