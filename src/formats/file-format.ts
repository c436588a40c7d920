import type { Field, RecordBatch } from 'apache-arrow';
import type { Warn } from '../core/errors.js';
import type { Json } from '../core/json.js';
import type { SliceRunner } from '../core/slice.js';
import type { EventTimeColumn, SourceChunk } from '../core/source.js';
import type { Database } from '../sql/duckdb/database.js';
import type { ReadOptions } from './read-options.js';
import type { ColumnSpec } from './values/column-spec.js';

export interface InputFile {
  path: string;
  /** What messages call it. */
  name: string;
  /** Bytes past this are not read, even if the file has grown. */
  size: number;
  /** False while a writer may be part-way through the last record. */
  complete: boolean;
  /** The `key=value` folders above it. */
  partition: Record<string, string | null>;
  /** Set if a source holds it open: its descriptor, and a check that throws if what has been read from it so far may be mixed. */
  fd?: number;
  verify?(): void;
  /** All of its bytes, if a source has read them already. They must not be changed. */
  contents?: Buffer;
  /** Set for the copy of a sheet: for each column, the number of lines up to its last value. */
  columnHeights?: readonly number[];
}

export interface ReadContext {
  options: ReadOptions;
  database: Database;
  warn: Warn;
}

/** How one kind of file is read: whole for a batch query, or piece by piece for a stream. */
export interface FileFormat {
  openTable(files: readonly InputFile[], context: ReadContext): Promise<FileTable>;
  /** The columns of a stream that starts with `file`, or `undefined` if it has no rows to tell them by. */
  streamColumns(
    file: InputFile,
    context: ReadContext,
    eventTime?: EventTimeColumn,
  ): Promise<ColumnSpec[] | undefined>;
  /** The names of those of a stream's columns that the kernels can decode. */
  kernelColumns(columns: readonly ColumnSpec[], options: ReadOptions): string[];
  /** Gives `undefined` if the file is not ready to be read yet. */
  openCursor(
    file: InputFile,
    columns: readonly ColumnSpec[],
    place: Json | undefined,
    context: ReadContext,
  ): Promise<FileCursor | undefined>;
}

/**
 * Stands for the keys that only records past the sample may have. A query that names its columns never touches it.
 * One that takes them all fails on it, and so has the whole file looked through.
 */
export const UNSEEN_COLUMNS = '__unseen_columns';

export interface FileTable {
  readonly fields: readonly Field[];
  /** A query that gives the rows of `files`, which are the table's own: all of them, or all that are in some partitions. */
  sql(files: readonly InputFile[]): string;
  /** Whether the types rest on a sample. If the sample misled, the query fails: it never misreads. */
  readonly provisional: boolean;
  /** Checks the whole of every file, and widens the types to fit. Gives false if that was done before. */
  settle(): Promise<boolean>;
  /** Whether `copy` has yet to be tried. */
  readonly isCopyPending?: boolean;
  /** Decodes the files into a copy, if there is room. That makes a query that reads all their rows faster, and changes what `sql` gives. */
  copy?(): Promise<void>;
  /** What was detected, as options that would give the same. */
  readonly detected: ReadOptions;
}

export interface FileCursor {
  /** Up to `limit` more records, of the columns named in `wanted`; `undefined` at the end. */
  read(limit: number, wanted: readonly string[], runner?: SliceRunner): Promise<FileChunk | undefined>;
  /** Where a later cursor would go on from, to read the last chunk's final `unread` records again. */
  place(unread: number): Json;
  /** How much of the file has been read, from 0 to 1. */
  readonly fraction: number;
  close(): Promise<void>;
}

/** Records in order, one a row, whether or not they could be decoded. */
export interface DecodedRows extends Pick<SourceChunk, 'precomputed' | 'droppedFields'> {
  rows: RecordBatch;
  /** Why some rows could not be decoded. */
  problems: Map<number, string>;
  /** The same rows with every column, and null for each value that does not fit. */
  whole(): Promise<RecordBatch>;
}

export interface FileChunk extends DecodedRows {
  /** A row's line or row number in the file, from 1. */
  number(row: number): number;
  raw(row: number): Uint8Array | undefined;
}
