import { crc32c } from '@node-rs/crc32';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type FileSizes, fileSizes } from './file-sizes.js';

// LevelDB silently skips a damaged log record, does not check its tables, and rewrites its files as it opens. So their checksums are
// verified here first, and a damaged checkpoint is refused untouched.

const LOG_BLOCK = 32_768;
const TABLE_MAGIC = '57fb808b247547db';
/** The kinds of a fragment that is a whole record, or the last of one. */
const ENDS_RECORD = [1, 4];
const [COMPARATOR, COMPACTION_POINTER, DELETED_TABLE, NEW_TABLE] = [1, 5, 6, 7];
/** How many numbers and then texts follow a tag in a manifest. Any other tag has one number. */
const EDIT_FIELDS: Record<number, [numbers: number, texts: number] | undefined> = {
  [COMPARATOR]: [0, 1],
  [COMPACTION_POINTER]: [1, 1],
  [DELETED_TABLE]: [2, 0],
  [NEW_TABLE]: [3, 2],
};

/** Says what is wrong with a LevelDB folder, if anything. `closedWith` has its files as a clean close left them. */
export async function findDamage(
  folder: string,
  closedWith: FileSizes | undefined,
): Promise<string | undefined> {
  const sizes = await fileSizes(folder).catch((): FileSizes => ({}));
  const isClosed = closedWith !== undefined;
  // A job that has the folder open may delete a file at any time.
  const read = (name: string): Promise<Buffer | undefined> =>
    readFile(join(folder, name)).catch(() => undefined);
  const findChanged = (names: readonly string[]): string | undefined => {
    const name = closedWith && names.find((own) => sizes[own] !== closedWith[own]);
    return name && `${name} is ${name in sizes ? 'not of its right size' : 'missing'}`;
  };
  const changedLog = findChanged(Object.keys(closedWith ?? {}).filter((name) => !name.endsWith('.ldb')));
  if (changedLog) return changedLog;
  const current = (await read('CURRENT'))?.toString();
  if (current === undefined) return 'its state is missing';
  if (!/^MANIFEST-\d+\n$/.test(current)) return 'CURRENT fails its checksum';

  let tables: string[] = [];
  for (const name of Object.keys(sizes).filter((own) => /^MANIFEST|\.log$/.test(own))) {
    const bytes = await read(name);
    const records = bytes ? recordsOf(bytes, isClosed) : [];
    if (!records) return `${name} fails its checksum`;
    if (name === current.trim()) tables = tablesInUse(records);
  }
  // Any other table is left from a compaction that a crash or a close cut short.
  const changedTable = findChanged(tables);
  if (changedTable) return changedTable;
  for (const name of tables) {
    const bytes = await read(name);
    if (bytes && !(await isSoundTable(bytes))) return `${name} fails its checksum`;
  }
  return undefined;
}

/** Follows the edits of a manifest, each a series of tagged fields, to the names of the tables that it ends with. */
function tablesInUse(edits: readonly Buffer[][]): string[] {
  const tables = new Set<number>();
  for (const edit of edits.map((fragments) => Buffer.concat(fragments))) {
    for (const fields = new Varints(edit, 0); fields.at < edit.length;) {
      const tag = fields.next();
      const [numbers, texts] = EDIT_FIELDS[tag] ?? [1, 0];
      const [, table] = Array.from({ length: numbers }, () => fields.next());
      for (let text = 0; text < texts; text++) fields.skipText();
      if (tag === DELETED_TABLE) tables.delete(table);
      if (tag === NEW_TABLE) tables.add(table);
    }
  }
  return [...tables].map((table) => `${String(table).padStart(6, '0')}.ldb`);
}

function matches(bytes: Buffer, from: number, to: number, stored: number): boolean {
  const crc = crc32c(bytes.subarray(from, to));
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0 === stored;
}

/**
 * The records of a log, each as its fragments, or nothing if it is damaged. A fragment is a checksum, a length, a kind and its data.
 * After a crash the last record may be unfinished: it was never committed.
 */
function recordsOf(bytes: Buffer, isClosed: boolean): Buffer[][] | undefined {
  const records: Buffer[][] = [];
  const fragments: Buffer[] = [];
  for (let at = 0; at + 7 <= bytes.length;) {
    const room = LOG_BLOCK - (at % LOG_BLOCK);
    const end = at + 7 + bytes.readUInt16LE(at + 4);
    if (room < 7) at += room;
    else if (end - at <= room && end <= bytes.length && matches(bytes, at + 6, end, bytes.readUInt32LE(at))) {
      fragments.push(bytes.subarray(at + 7, end));
      if (ENDS_RECORD.includes(bytes[at + 6])) records.push(fragments.splice(0));
      at = end;
    } else {
      const isCut =
        (end - at <= room && end > bytes.length) || bytes.subarray(end).every((byte) => byte === 0);
      return !isClosed && isCut ? records : undefined;
    }
  }
  return records;
}

/** A table is blocks, each with a kind and a checksum after it; an index block that locates them; and a footer that locates that. */
async function isSoundTable(bytes: Buffer): Promise<boolean> {
  if (bytes.toString('hex', Math.max(0, bytes.length - 8)) !== TABLE_MAGIC) return false;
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

  skipText(): void {
    const length = this.next();
    this.at += length;
  }

  next(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = this.bytes[this.at++];
      value += (byte & 0x7f) * scale;
      if (!(byte >= 0x80)) return value;
    }
  }
}
