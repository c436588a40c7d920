import { crc32c } from '@node-rs/crc32';
import { open, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type FileSizes, fileSizes } from './file-sizes.js';

// LevelDB silently skips a damaged log record, does not check its tables, and rewrites its files as it opens. So their checksums are
// verified here first, and a damaged checkpoint is refused untouched.

const LOG_BLOCK = 32_768;
const TABLE_MAGIC = '57fb808b247547db';

/** Says what is wrong with a LevelDB folder, if anything. `closedWith` has its files as a clean close left them. */
export async function findDamage(
  folder: string,
  closedWith: FileSizes | undefined,
): Promise<string | undefined> {
  const sizes = await fileSizes(folder).catch((): FileSizes => ({}));
  const [changed] = Object.entries(closedWith ?? {}).find(([name, size]) => sizes[name] !== size) ?? [];
  if (changed) return `${changed} is ${changed in sizes ? 'not of its right size' : 'missing'}`;
  if (!('CURRENT' in sizes)) return 'its state is missing';
  for (const name of Object.keys(sizes)) {
    // A job that has the folder open may delete a file at any time.
    const bytes = await readFile(join(folder, name)).catch(() => undefined);
    if (!bytes) continue;
    const closed = closedWith !== undefined;
    const isSound =
      name === 'CURRENT'
        ? /^MANIFEST-\d+\n$/.test(bytes.toString())
        : name.endsWith('.ldb')
          ? await isSoundTable(bytes, closed && name in closedWith)
          : isSoundLog(bytes, closed);
    if (!isSound) return `${name} fails its checksum`;
  }
  return undefined;
}

/** The files of a folder that has just been closed, less any table that LevelDB abandoned because it was compacting then. */
export async function closedFiles(folder: string): Promise<FileSizes> {
  const sizes = await fileSizes(folder);
  for (const [name, size] of Object.entries(sizes)) {
    if (!name.endsWith('.ldb')) continue;
    const file = await open(join(folder, name));
    const { buffer } = await file
      .read(Buffer.alloc(8), 0, 8, Math.max(0, size - 8))
      .finally(() => file.close());
    if (buffer.toString('hex') !== TABLE_MAGIC) delete sizes[name];
  }
  return sizes;
}

function matches(bytes: Buffer, from: number, to: number, stored: number): boolean {
  const crc = crc32c(bytes.subarray(from, to));
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0 === stored;
}

/** A record is a checksum, a length, a kind and its data. After a crash the last one may be unfinished: it was never committed. */
function isSoundLog(bytes: Buffer, closed: boolean): boolean {
  for (let at = 0; at + 7 <= bytes.length;) {
    const room = LOG_BLOCK - (at % LOG_BLOCK);
    const end = at + 7 + bytes.readUInt16LE(at + 4);
    if (room < 7) at += room;
    else if (end - at <= room && end <= bytes.length && matches(bytes, at + 6, end, bytes.readUInt32LE(at)))
      at = end;
    else
      return (
        !closed &&
        ((end - at <= room && end > bytes.length) || bytes.subarray(end).every((byte) => byte === 0))
      );
  }
  return true;
}

/** A table is blocks, each with a kind and a checksum after it; an index block that locates them; and a footer that locates that. */
async function isSoundTable(bytes: Buffer, closed: boolean): Promise<boolean> {
  // One with no footer was being written at a crash or a close, and is not in use.
  if (bytes.toString('hex', Math.max(0, bytes.length - 8)) !== TABLE_MAGIC) return !closed;
  const isSound = (start: number, size: number): boolean =>
    start + size + 5 <= bytes.length &&
    matches(bytes, start, start + size + 1, bytes.readUInt32LE(start + size + 1));
  const footer = new Varints(bytes, bytes.length - 48);
  const [metaStart, metaSize, start, size] = [footer.next(), footer.next(), footer.next(), footer.next()];
  if (!isSound(metaStart, metaSize) || !isSound(start, size)) return false;

  const stored = bytes.subarray(start, start + size);
  const index =
    bytes[start + size] === 1 ? Buffer.from((await import('snappyjs')).default.uncompress(stored)) : stored;
  const entries = new Varints(index, 0);
  let dataEnd = 0;
  for (const end = index.length - 4 * (index.readUInt32LE(index.length - 4) + 1); entries.at < end;) {
    const [, keyLength] = [entries.next(), entries.next(), entries.next()];
    entries.at += keyLength;
    const [blockStart, blockSize] = [entries.next(), entries.next()];
    if (!isSound(blockStart, blockSize)) return false;
    dataEnd = blockStart + blockSize + 5;
  }
  // The block of Bloom filters lies between the data and the rest.
  return dataEnd === metaStart || isSound(dataEnd, metaStart - dataEnd - 5);
}

class Varints {
  constructor(
    private readonly bytes: Buffer,
    public at: number,
  ) {}

  next(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = this.bytes[this.at++];
      value += (byte & 0x7f) * scale;
      if (!(byte >= 0x80)) return value;
    }
  }
}
