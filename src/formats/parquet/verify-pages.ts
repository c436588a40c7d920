// Checks the pages that DuckDB is about to read. It verifies neither their checksums nor gzip's, and believes any size that a page states.
import type { FileHandle } from 'node:fs/promises';
import { promisify } from 'node:util';
import { crc32, gunzip } from 'node:zlib';
import { FreshetError, messageOf, within } from '../../core/errors.js';
import { readAt, withFile } from '../../core/files.js';
import { NotCovered } from '../../kernels/memory.js';
import type { InputFile, ReadContext } from '../file-format.js';
import { ExpansionError, expansionLimit } from '../limits.js';
import { pathsSql } from '../list-files.js';
import { checksumOf, DATA_V2, HEADER, LARGEST_HEADER, PAGE_TYPE } from './page-reader.js';
import { readStruct } from './thrift.js';

/** A column's pages in one row group. */
type Chunk = {
  path: string;
  column: string;
  /** Whether its pages need a check even if their headers have no checksums. */
  needsCheck: boolean;
  isGzip: boolean;
  start: number;
  bytes: number;
  group: number;
  rows: number;
};

type PlacedChunk = Chunk & { firstRow: number; verified?: Promise<void> };

/** A batch query may read only a little of a large table, so the checks before it stop at this many stored bytes. */
const VERIFIED_BYTES = 2 ** 28;
/** A header is this large only if it has long statistics. */
const LONG_HEADER = 2 ** 24;

/** The first page follows the four bytes that every file starts with. */
const FIRST_PAGE = 4;

/** Snappy has no checksum of its own, and cannot expand past the limit. */
const NEEDS_CHECK = `compression NOT IN ('UNCOMPRESSED', 'SNAPPY')`;

function chunksOf(files: readonly InputFile[], { database }: ReadContext, filter = 'true'): Promise<Chunk[]> {
  const sql = `SELECT file_name AS path, path_in_schema AS "column", compression = 'GZIP' AS "isGzip",
      CASE WHEN dictionary_page_offset >= 4 THEN dictionary_page_offset ELSE data_page_offset END AS start,
      total_compressed_size AS bytes, row_group_id AS "group", row_group_num_rows AS rows, ${NEEDS_CHECK} AS "needsCheck"
    FROM parquet_metadata(${pathsSql(files)}) WHERE ${filter}`;
  return database.use((connection) => connection.rows(sql)) as Promise<Chunk[]>;
}

/** A writer gives checksums to all of a file's pages or to none, so the first page spares most files a look at each chunk. */
async function mayHaveChecksums({ path }: InputFile): Promise<boolean> {
  const bytes = await withFile(path, 'r', (file) => readAt(file, FIRST_PAGE, LARGEST_HEADER));
  try {
    return checksumOf(readStruct(bytes).struct) !== undefined;
  } catch (error) {
    if (!(error instanceof NotCovered)) throw error;
    return true;
  }
}

class DamagedPageError extends FreshetError {}

/** A chunk that has a damaged page. */
export interface Damage extends Pick<Chunk, 'path' | 'column'> {
  readonly message: string;
}

/** Whether a chunk holds the top-level column `name`, or a part of it. Names match in any case. */
export function isOfColumn({ column }: Pick<Chunk, 'column'>, name: string): boolean {
  return `${column}, `.toLowerCase().startsWith(`${name}, `.toLowerCase());
}

/** For a batch query: checks every column. Damage is given and not thrown, since a query may read only the other columns. */
export async function verifyTable(files: readonly InputFile[], context: ReadContext): Promise<Damage[]> {
  const byPath = new Map(files.map((file) => [file.path, file]));
  const summed = new Set<string>();
  for (const file of files) if (await mayHaveChecksums(file)) summed.add(file.path);
  const damage: Damage[] = [];
  let bytes = 0;
  for (const chunk of await chunksOf(files, context, summed.size > 0 ? 'true' : NEEDS_CHECK)) {
    if (!chunk.needsCheck && !summed.has(chunk.path)) continue;
    const file = byPath.get(chunk.path) ?? { name: chunk.path, path: chunk.path, size: Infinity };
    if ((bytes += Number(chunk.bytes)) <= VERIFIED_BYTES) {
      await verifyChunk(file, chunk).catch((error: unknown) => {
        if (!(error instanceof DamagedPageError)) throw error;
        damage.push({ path: chunk.path, column: chunk.column, message: error.message });
      });
    } else if (chunk.isGzip) {
      context.warn(
        `${file.name}: a batch query verifies gzip's checksums in only the first 256 MiB of a table, so damage from here on may go unnoticed; a stream verifies all`,
      );
      break;
    }
  }
  return damage;
}

/** For a stream: checks each chunk of a file once, when it is first needed. */
export class PageVerifier {
  private chunks?: Promise<PlacedChunk[]>;

  constructor(
    private readonly file: InputFile,
    private readonly context: ReadContext,
  ) {}

  async verify(columns: readonly string[], from: number, count: number): Promise<void> {
    if (columns.length === 0) return;
    for (const chunk of await (this.chunks ??= within(this.file.name, () => this.list()))) {
      const isRead =
        chunk.firstRow < from + count &&
        from < chunk.firstRow + chunk.rows &&
        columns.some((name) => isOfColumn(chunk, name));
      if (isRead) await (chunk.verified ??= verifyChunk(this.file, chunk));
    }
  }

  private async list(): Promise<PlacedChunk[]> {
    const chunks = await chunksOf([this.file], this.context);
    let firstRow = 0;
    return chunks.map((chunk, at) => {
      if (at > 0 && chunk.group !== chunks[at - 1].group) firstRow += Number(chunks[at - 1].rows);
      return { ...chunk, firstRow, rows: Number(chunk.rows) };
    });
  }
}

function verifyChunk(
  { name, path, size }: Pick<InputFile, 'name' | 'path' | 'size'>,
  chunk: Chunk,
): Promise<void> {
  const end = Math.min(size, Number(chunk.start) + Number(chunk.bytes));
  return within(name, () =>
    withFile(path, 'r', async (handle) => {
      try {
        for (let at = Number(chunk.start); at >= 0 && at < end;)
          at = await verifyPage(handle, at, end, chunk);
      } catch (error) {
        // DuckDB says what is wrong with a header that cannot be read.
        if (!(error instanceof NotCovered)) throw error;
      }
    }),
  );
}

/** Gives the position of the next page to check. */
async function verifyPage(
  file: FileHandle,
  at: number,
  end: number,
  { column, needsCheck, isGzip }: Chunk,
): Promise<number> {
  const readHeader = async (most: number): Promise<ReturnType<typeof readStruct>> =>
    readStruct(await readAt(file, at, Math.min(most, end - at)));
  const { struct: header, length } = await readHeader(LARGEST_HEADER).catch(() => readHeader(LONG_HEADER));
  const [storedBytes, bytes] = [header.natural(HEADER.storedBytes), header.natural(HEADER.uncompressedBytes)];
  const checksum = checksumOf(header);
  if (!needsCheck && checksum === undefined && header.natural(HEADER.type) !== PAGE_TYPE.dictionary)
    return end;
  if (needsCheck && bytes > expansionLimit(storedBytes))
    throw new ExpansionError('write it with smaller pages');
  const next = at + length + storedBytes;
  if (next > end || (checksum === undefined && !isGzip)) return next;
  const stored = await readAt(file, at + length, storedBytes);
  if (checksum !== undefined && crc32(stored) !== checksum)
    throw new DamagedPageError(
      `a page of the column "${column}" is damaged (its checksum is wrong); fetch the file again`,
    );
  const v2 = header.has(HEADER.dataV2) ? header.struct(HEADER.dataV2) : undefined;
  const levelBytes = v2 ? v2.natural(DATA_V2.levelBytes) + v2.natural(DATA_V2.repetitionBytes) : 0;
  if (!isGzip || storedBytes <= levelBytes || v2?.flag(DATA_V2.isCompressed, true) === false) return next;
  const limits = { maxOutputLength: bytes + 1, chunkSize: Math.min(bytes, 2 ** 22) + 64 };
  await promisify(gunzip)(stored.subarray(levelBytes), limits).catch((error: unknown) => {
    throw new DamagedPageError(
      `a gzip page of the column "${column}" is damaged (${messageOf(error)}); fetch the file again`,
    );
  });
  return next;
}
