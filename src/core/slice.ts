// Undecoded input, and what a fragment makes of it. All but the runner is plain data that can pass between threads.
import type { Decoder, ValueType } from './kernel-plan.js';
import type { EncodedRows } from './output-encoding.js';

/** Part of a file that is open. The thread that decodes it reads it, straight into the kernels' memory. */
export interface FileRange {
  readonly fd: number;
  readonly position: number;
  readonly length: number;
}

/** Bytes that are taken to start where a record does. Whether they did is known when the slice before them has been decoded. */
export interface Slice {
  readonly bytes: Uint8Array | FileRange;
  /** The most records to take. */
  readonly limit: number;
  /** Whether nothing can follow, so that a last record needs no line end. */
  readonly atEnd: boolean;
  /** For Parquet, the row groups that give exactly `limit` rows. `bytes` is then the whole file. */
  readonly groups?: readonly RowGroupPages[];
  /** For Kafka, the offsets of the records to take, which are at most `limit`. `bytes` is then whole record batches. */
  readonly offsets?: { readonly from: number; readonly to: number };
  /** For a `ColumnsDecoder`, its columns, which have `limit` rows. `bytes` is then empty. */
  readonly columns?: readonly ColumnBuffers[];
}

/** Some or all of a row group's rows, with the pages of each of the decoder's columns. */
export interface RowGroupPages {
  readonly count: number;
  readonly columns: readonly ColumnPages[];
}

export interface ColumnPages {
  readonly dictionary?: ParquetPage;
  readonly data: readonly ParquetPage[];
  /** How many rows of the first data page come before the slice. */
  readonly skip: number;
}

/** What a page's header says. */
export interface ParquetPage {
  /** No other page that this process reads has the same. */
  readonly id: number;
  /** Where its stored bytes start in the file. */
  readonly position: number;
  readonly codec: 'none' | 'snappy' | 'gzip' | 'zstd';
  readonly encoding: 'plain' | 'dictionary' | 'rle';
  /** Its rows, or a dictionary's entries. */
  readonly count: number;
  readonly storedBytes: number;
  readonly uncompressedBytes: number;
  /** Set for a data page of version 2, which starts with this many bytes of definition levels that are never compressed. */
  readonly levelBytes?: number;
  /** The CRC-32 of its stored bytes, if the writer gave one. */
  readonly checksum?: number;
}

/** A column in Arrow's layout. */
export interface ColumnBuffers {
  readonly type: ValueType;
  readonly length: number;
  readonly values: Uint8Array;
  readonly offsets?: Int32Array;
  /** A bit for each row, if any is null. */
  readonly validity?: Uint8Array;
  /** The first row's bit in `validity` and in a boolean's `values`. The default is 0. */
  readonly firstBit?: number;
}

/** What a splitter can find wrong with a record. */
export type Flaw = { readonly row: number } & (
  | { readonly kind: 'too long' | 'bad quote' | 'not an object' | 'cut short' | 'not UTF-8' | 'null message' }
  | { readonly kind: 'too few fields' | 'too many fields'; readonly expected: number; readonly found: number }
);

export interface StepResult {
  readonly count: number;
  readonly columns: ReadonlyMap<string, ColumnBuffers>;
  /** For each column of lists, where each row's items start in `columns`, and where the last row's end. */
  readonly listOffsets?: ReadonlyMap<string, Int32Array>;
  /** The input row of each row, unless they are the input's rows in order, or are groups. */
  readonly origins?: Int32Array;
  /** The input rows that have a value which the kernels leave to DuckDB, if any does. They have no part in the result. */
  readonly uncovered?: Int32Array;
  /** The rows that were late, each with the time that made it so. A row comes once for each such window, earliest first. */
  readonly late?: { readonly rows: Int32Array; readonly times: Float64Array };
  /** Set if it is the partial aggregates of several slices, end to end: how many each gave. They have yet to be merged. */
  readonly runs?: readonly number[];
}

export interface BranchResult {
  readonly step?: StepResult;
  readonly encoded?: EncodedRows;
}

/** Enough of some event times to advance a watermark past them without looking at each, if they are in order. */
export interface TimeRange {
  /** The first two times, and the last two. */
  readonly head: readonly number[];
  readonly tail: readonly number[];
  readonly least: number;
  readonly greatest: number;
  /** The most by which a time lies behind the highest before it, and the most by which one lies ahead of that. */
  readonly mostBehind: number;
  readonly mostAhead: number;
}

export interface SliceResult {
  readonly count: number;
  /** The bytes and the line ends that the records take up, with whatever was passed over between them. */
  readonly consumed: number;
  readonly lines: number;
  readonly flaws: readonly Flaw[];
  /** The rows that have a value which the kernels left to DuckDB. */
  readonly uncovered: Int32Array;
  /** For Parquet, the columns that have those values. */
  readonly uncoveredColumns?: readonly string[];
  /** If the decoder counts other keys: how many records have each, and the records whose keys the kernels could not read. */
  readonly otherKeys?: { readonly counts: ReadonlyMap<string, number>; readonly unread: Int32Array };
  /** Those of the decoder. They are left out if every branch has its result, and nothing else reads them. */
  readonly columns?: readonly ColumnBuffers[];
  /** The result of each branch that could run, on the guess that no row is rejected. */
  readonly branches?: readonly (BranchResult | undefined)[];
  /** With `branches`, the range of the event times, in microseconds. */
  readonly range?: TimeRange;
  /** The time of each row too, unless partial aggregates are all that is left of the rows. */
  readonly times?: Float64Array;
}

/** Runs a source's fragment on its slices, on whichever thread is free. */
export interface SliceRunner {
  /** How many slices to submit before their results are needed. */
  readonly readAhead: number;
  /** `backlog` is about how many bytes of input wait behind this slice. */
  submit(decoder: Decoder, slice: Slice, backlog: number): PendingSlice;
}

export interface PendingSlice {
  result(): Promise<SliceResult>;
  /** Says that the result is not needed. A thread that has begun may still be reading the slice, to no effect. */
  cancel(): void;
}
