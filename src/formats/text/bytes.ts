import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { codeOf, FreshetError } from '../../core/errors.js';
import { readAt, withFile } from '../../core/files.js';
import type { InputFile } from '../file-format.js';

const READ_BYTES = 2 ** 20;

export async function isGzip({ path, contents }: InputFile): Promise<boolean> {
  const magic = contents ?? (await withFile(path, 'r', (file) => readAt(file, 0, 2)));
  return magic[0] === 0x1f && magic[1] === 0x8b;
}

/** The contents of a file, unzipped if need be. `onRead` hears how far into the stored file they come from. */
export async function* fileBytes(
  file: InputFile,
  from = 0,
  onRead?: (position: number) => void,
): AsyncGenerator<Buffer> {
  if (!(await isGzip(file))) return yield* plainBytes(file, from, onRead);
  if (file.size === 0) return;
  const stored = createReadStream(file.path, { end: file.size - 1, highWaterMark: READ_BYTES });
  const contents = pipeline(stored, createGunzip({ chunkSize: READ_BYTES }), () => {});
  try {
    for await (const bytes of skipBytes(contents, from)) {
      onRead?.(stored.bytesRead);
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

async function* plainBytes(
  file: InputFile,
  from: number,
  onRead?: (position: number) => void,
): AsyncGenerator<Buffer> {
  if (file.contents) {
    onRead?.(file.size);
    if (from < file.size) yield file.contents.subarray(from);
    return;
  }
  const handle = await open(file.path);
  try {
    for (let at = from; at < file.size;) {
      const bytes = await readAt(handle, at, Math.min(READ_BYTES, file.size - at));
      if (bytes.length === 0) return;
      at += bytes.length;
      onRead?.(at);
      yield bytes;
    }
  } finally {
    await handle.close();
  }
}

export async function* skipBytes(chunks: AsyncIterable<Buffer>, count: number): AsyncGenerator<Buffer> {
  let left = count;
  for await (const bytes of chunks) {
    if (left < bytes.length) yield bytes.subarray(left);
    left = Math.max(0, left - bytes.length);
  }
}

export async function* takeBytes(chunks: AsyncIterable<Buffer>, count: number): AsyncGenerator<Buffer> {
  let left = count;
  for await (const bytes of chunks) {
    if (left <= 0) return;
    yield bytes.subarray(0, Math.min(left, bytes.length));
    left -= bytes.length;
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
