// Cuts a Parquet file into ranges of rows, each part of one row group or several small ones, and gathers the pages of each.
import { type FileHandle, open } from 'node:fs/promises';
import type { RowGroupPages, Slice } from '../../core/slice.js';
import { NotCovered } from '../../kernels/memory.js';
import type { InputFile } from '../file-format.js';
import type { StoredColumn } from './footer.js';
import { PageReader } from './page-reader.js';
import { check } from './thrift.js';

/** Wide rows come fewer at a time, so that a range has about this many bytes at most, before compression. */
const RANGE_BYTES = 8 * 2 ** 20;
/** A range whose pages are larger than this, before or after compression, is left to DuckDB. */
const MOST_BYTES = 96 * 2 ** 20;
/** Pages are decompressed whole. A range is widened if its pages have more than this many times its own bytes, plus a few. */
const WASTE = { factor: 8, bytes: 2 ** 16 };
const WIDENED_ROWS = 2 ** 18;

export interface RowRange {
  /** The number of rows before it in the file. */
  readonly from: number;
  readonly count: number;
  /** Its pages, unless they are left to DuckDB. They can be decoded until the slicer is closed. */
  readonly slice?: Slice;
}

/** Where a range ends depends on the file, the limit and its start alone, so batches are the same at every thread count. */
export class Slicer {
  private file?: Promise<FileHandle>;
  /** The readers of a row group, or `undefined` once one of its pages has been left to DuckDB. */
  private current?: { group: number; readers?: PageReader[] };
  private group = 0;
  private groupStart = 0;

  constructor(
    private readonly input: InputFile,
    private readonly groups: readonly number[],
    private readonly columns: readonly StoredColumn[],
    private from: number,
  ) {}

  /** The next range, or `undefined` at the end. It has over `limit` rows only if that is a small part of a page. Calls must not overlap. */
  async next(limit: number): Promise<RowRange | undefined> {
    const { groups, from } = this;
    while (this.group < groups.length && from >= this.groupStart + groups[this.group])
      this.groupStart += groups[this.group++];
    if (this.group === groups.length) return undefined;

    const { group } = this;
    const first = from - this.groupStart;
    const [left, rowBytes] = [groups[group] - first, this.bytesOf(group) / groups[group]];
    const evenShare = (most: number, bytes: number): number =>
      Math.ceil(left / Math.ceil(left / Math.min(most, left, Math.ceil(bytes / rowBytes))));
    let count = evenShare(limit, RANGE_BYTES);
    const parts = [await this.partOf(group, first, count)];
    if (count < left && parts[0] && sizeOf(parts[0]) > WASTE.factor * count * rowBytes + WASTE.bytes) {
      count = Math.max(count, evenShare(WIDENED_ROWS, 2 * RANGE_BYTES));
      parts[0] = await this.partOf(group, first, count);
    } else if (count === left) {
      // Each range makes a micro-batch, so small row groups are joined.
      const joined = [];
      for (let next = group + 1, bytes = count * rowBytes; next < groups.length; next++) {
        if (count + groups[next] > limit || (bytes += this.bytesOf(next)) > RANGE_BYTES) break;
        if (groups[next] > 0) joined.push(this.partOf(next, 0, groups[next]));
        count += groups[next];
      }
      parts.push(...(await Promise.all(joined)));
    }
    this.from += count;
    if (!parts.every((part) => !!part) || sum(parts, sizeOf) > MOST_BYTES) return { from, count };
    const bytes = { fd: (await this.file!).fd, position: 0, length: this.input.size };
    return { from, count, slice: { bytes, limit: count, atEnd: true, groups: parts } };
  }

  async close(): Promise<void> {
    // A failure to open has been reported already.
    await (await this.file?.catch(() => undefined))?.close();
  }

  /** About what a row group's pages and vectors take in memory. */
  private bytesOf(group: number): number {
    return sum(this.columns, ({ chunks }) => {
      const { start, end, uncompressedBytes } = chunks![group];
      return 8 * this.groups[group] + Math.max(uncompressedBytes, end - start);
    });
  }

  private async partOf(group: number, first: number, count: number): Promise<RowGroupPages | undefined> {
    const file = await (this.file ??= open(this.input.path));
    if (this.current?.group !== group) {
      const readers = this.columns.map(
        ({ chunks, isOptional }) => new PageReader(file.fd, chunks![group], isOptional),
      );
      this.current = { group, readers };
    }
    const { current } = this;
    try {
      check(current.readers);
      return {
        count,
        columns: current.readers.map((reader) => reader.read(first, first + count, MOST_BYTES)),
      };
    } catch (error) {
      if (!(error instanceof NotCovered)) throw error;
      return (current.readers = undefined);
    }
  }
}

function sizeOf({ columns }: RowGroupPages): number {
  return sum(
    columns,
    ({ dictionary, data }) =>
      (dictionary?.uncompressedBytes ?? 0) + sum(data, (page) => page.uncompressedBytes),
  );
}

function sum<T>(items: readonly T[], valueOf: (item: T) => number): number {
  return items.reduce((total, item) => total + valueOf(item), 0);
}
