// Reads the headers of a column chunk's pages, in order. The thread that decodes a page reads the rest of it.
import type { ColumnPages, ParquetPage } from '../../core/slice.js';
import { bytesFrom } from '../../kernels/slice-bytes.js';
import type { ColumnChunk } from './footer.js';
import { check, readStruct, type Struct } from './thrift.js';

export const HEADER = {
  type: 1,
  uncompressedBytes: 2,
  storedBytes: 3,
  checksum: 4,
  data: 5,
  dictionary: 7,
  dataV2: 8,
};
export const PAGE_TYPE = { data: 0, dictionary: 2, dataV2: 3 };
/** The header of a dictionary page starts with the same two fields. */
const DATA = { values: 1, encoding: 2, levelEncoding: 3 };
export const DATA_V2 = {
  values: 1,
  rows: 3,
  encoding: 4,
  levelBytes: 5,
  repetitionBytes: 6,
  isCompressed: 7,
};
const ENCODINGS: Record<number, ParquetPage['encoding'] | undefined> = {
  ...{ 0: 'plain', 2: 'dictionary', 3: 'rle', 8: 'dictionary' },
};
/** No codec's output is more than this many times its input. */
const BEST_RATIOS = { none: 1, snappy: 22, gzip: 1032, zstd: 2 ** 15 };
const LARGEST_PAGE = 32 * 2 ** 20;
export const LARGEST_HEADER = 2 ** 14;
const READ_BYTES = 2 * LARGEST_HEADER;

let pagesRead = 0;

/** The CRC-32 of a page's stored bytes, if its header has one. A writer that cannot leave the field out writes 0. */
export function checksumOf(header: Struct): number | undefined {
  const value = header.fields.get(HEADER.checksum);
  return typeof value === 'number' && value !== 0 ? value >>> 0 : undefined;
}

export class PageReader {
  private dictionary?: ParquetPage;
  private held: { readonly page: ParquetPage; readonly firstRow: number }[] = [];
  /** Where the next page starts, in the file and in the row group. */
  private position: number;
  private row = 0;
  private buffered: { start: number; bytes: Buffer } = { start: 0, bytes: Buffer.alloc(0) };

  constructor(
    private readonly fd: number,
    private readonly chunk: ColumnChunk,
    private readonly isOptional: boolean,
  ) {
    this.position = chunk.start;
  }

  /** The pages with the row group's rows from `from` up to `to`. Neither may be lower than in the call before. */
  read(from: number, to: number, mostBytes: number): ColumnPages {
    this.held = this.held.filter(({ page, firstRow }) => firstRow + page.count > from);
    for (let bytes = 0; this.row < to;) {
      const { struct, length } = readStruct(this.bytesAt(this.position, LARGEST_HEADER));
      const start = this.position + length;
      const page = { ...this.pageOf(struct), id: pagesRead++, position: start, checksum: checksumOf(struct) };
      const isDictionary = struct.natural(HEADER.type) === PAGE_TYPE.dictionary;
      check(start + page.storedBytes <= this.chunk.end);
      check(isDictionary ? this.position === this.chunk.start : page.count > 0);
      if (isDictionary || this.row + page.count > from) {
        check((bytes += page.storedBytes) <= mostBytes);
        if (isDictionary) this.dictionary = page;
        else this.held.push({ page, firstRow: this.row });
      }
      this.position = start + page.storedBytes;
      if (!isDictionary) this.row += page.count;
    }
    const { held } = this;
    // A writer goes on with plain pages once its dictionary is full.
    const dictionary = held.some(({ page }) => page.encoding === 'dictionary') ? this.dictionary : undefined;
    return {
      dictionary,
      data: held.map(({ page }) => page),
      skip: from - held[0].firstRow,
    };
  }

  /** Fewer than `length` bytes only at the end of the chunk. Handing so small a read to another thread would take longer than it does. */
  private bytesAt(start: number, length: number): Buffer {
    const left = this.chunk.end - start;
    const end = start + Math.min(length, left);
    if (start < this.buffered.start || end > this.buffered.start + this.buffered.bytes.length) {
      const size = Math.max(0, Math.min(left, READ_BYTES));
      this.buffered = { start, bytes: bytesFrom({ fd: this.fd, position: start, length: size }) };
    }
    return this.buffered.bytes.subarray(start - this.buffered.start, end - this.buffered.start);
  }

  private pageOf(header: Struct): Omit<ParquetPage, 'id' | 'position'> {
    const [storedBytes, uncompressedBytes] = [HEADER.storedBytes, HEADER.uncompressedBytes].map((id) =>
      header.natural(id),
    );
    const { codec } = this.chunk;
    check(storedBytes <= LARGEST_PAGE);
    check(uncompressedBytes <= Math.min(LARGEST_PAGE, BEST_RATIOS[codec] * storedBytes));
    const type = header.natural(HEADER.type);
    if (type === PAGE_TYPE.dataV2) {
      const own = header.struct(HEADER.dataV2);
      const [count, levelBytes] = [own.natural(DATA_V2.values), own.natural(DATA_V2.levelBytes)];
      const encoding = ENCODINGS[own.natural(DATA_V2.encoding)];
      check(encoding && count < 2 ** 31 && count === own.natural(DATA_V2.rows));
      check(own.natural(DATA_V2.repetitionBytes) === 0);
      check(levelBytes <= Math.min(storedBytes, uncompressedBytes));
      const ownCodec = own.flag(DATA_V2.isCompressed, true) ? codec : 'none';
      return { codec: ownCodec, encoding, count, storedBytes, uncompressedBytes, levelBytes };
    }
    const own = header.struct(type === PAGE_TYPE.dictionary ? HEADER.dictionary : HEADER.data);
    const [count, encoding] = [own.natural(DATA.values), ENCODINGS[own.natural(DATA.encoding)]];
    check(encoding && count < 2 ** 31);
    if (type !== PAGE_TYPE.dictionary)
      check(
        type === PAGE_TYPE.data && (!this.isOptional || ENCODINGS[own.natural(DATA.levelEncoding)] === 'rle'),
      );
    return { codec, encoding, count, storedBytes, uncompressedBytes };
  }
}
