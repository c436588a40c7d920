import type { Field, RecordBatch } from 'apache-arrow';
import {
  batchOf,
  column,
  columnsOf,
  concatBatches,
  fieldsOf,
  type NamedColumn,
  selectColumns,
  takeRows,
} from './batch/batch.js';
import { jsonRecords } from './batch/json-records.js';
import { fixedColumn } from './batch/layout.js';
import { doubleColumn, toDoubles } from './batch/numbers.js';
import { type Indices, indicesWhere } from './batch/reshape.js';
import type { KernelStep } from './kernel-plan.js';
import { namesOf } from './names.js';
import type { EncodedRows } from './output-encoding.js';
import type { Origin, Rejection } from './rejection.js';
import type { StepResult } from './slice.js';
import { DOUBLE, field, INT } from './batch/types.js';

// Beside its own columns, every row of a stream has these three. They order it among all others, and survive a shuffle.
/** Event time in microseconds, or minus infinity in a stream that has none. */
export const TIME = '__time';
/** The rank of its source in the high bits, and the partition in the low ones. */
export const PARTITION = '__partition';
/** How many records of that partition came before it. */
export const POSITION = '__position';
/** Only in an updating stream: +1 adds the row, and -1 takes back an equal one. */
export const DIFF = '__diff';

export const PARTITION_BITS = 20;

/** The number of a row's partition within its source. */
export function partitionNumber(place: number): number {
  return place & (2 ** PARTITION_BITS - 1);
}

export const ORDER_FIELDS: readonly Field[] = [
  field(TIME, DOUBLE),
  field(PARTITION, INT),
  field(POSITION, DOUBLE),
];
export const DIFF_FIELD = field(DIFF, INT);

export function hiddenFields(updating: boolean): readonly Field[] {
  return updating ? [...ORDER_FIELDS, DIFF_FIELD] : ORDER_FIELDS;
}

export function isHidden(name: string): boolean {
  return name === TIME || name === PARTITION || name === POSITION || name === DIFF;
}

/** One write to the checkpoint. Keys and text values hold one byte a character. `null` deletes. */
export type StateChange = readonly [key: string, value: string | Uint8Array | null];

/** One turn of the task loop. It passes every operator exactly once, and gathers what they leave for the commit. */
export interface Epoch {
  readonly number: number;
  /** Whether this epoch is a barrier: operators then hand over the state that changed since the last one. */
  readonly checkpoint: boolean;
  /** Whether the task's sources have ended for good. */
  readonly closing: boolean;
  /** Set by a source or an operator that is part-way through one change. A barrier is then committed together with the next. */
  isPartial?: boolean;
  readonly changes: StateChange[];
  readonly rejections: Rejection[];
}

/** How far event time has come in a stream. */
export interface Progress {
  /** No row that follows has an earlier time, except one that is late. */
  readonly watermark: number;
  /**
   * Set when every partition upstream is exhausted or idle. Such a stream holds no other back,
   * and an operator may close what it holds, up to this time.
   */
  readonly flushUpTo?: number;
  /**
   * A further limit on `flushUpTo`, for an idle stream: the event time at which it stood, and the time to which that has since
   * advanced with the wall clock. Of several streams, the one that stood furthest on counts.
   */
  readonly advanced?: { readonly from: number; readonly to: number };
}

/** The progress of a stream that has no part in this task of a cluster. */
export const ABSENT: Progress = { watermark: -Infinity, flushUpTo: Infinity };

export interface MicroBatch {
  readonly epoch: Epoch;
  readonly rows: RecordBatch;
  readonly progress: Progress;
  /** For each row, the watermark of its partition just before it. Left out unless some row lies behind its own. */
  readonly rowWatermarks?: Float64Array;
  /** Whether an operator upstream has more to emit, and needs more epochs for it. */
  readonly backlog: boolean;
  /** Where rows came from. It is called only for rows that are rejected. */
  readonly trace: (rows: readonly number[]) => Promise<Origin[]>;
  readonly precomputed?: Precomputed;
}

/** What a source's fragment made of a batch's rows, ahead of the operators. Each result is for one step or output alone. */
export interface Precomputed {
  readonly steps: ReadonlyMap<KernelStep, StepResult>;
  /** For each output, by name: how many of its rows each slice gave, and their bytes if the fragment encoded them. */
  readonly outputs: ReadonlyMap<string, readonly OutputRun[]>;
  /** The earliest event time of the source's rows. It holds only for a batch for which `steps` has a result. */
  readonly earliest: number;
  /** If every reader of the source has a result, its batch has only hidden columns. This gives it with the others. */
  rowsWithColumns(): Promise<RecordBatch>;
}

export interface OutputRun {
  readonly count: number;
  readonly encoded?: EncodedRows;
}

export function timesOf(rows: RecordBatch): Float64Array {
  return toDoubles(column(rows, TIME));
}

export function visibleColumns(rows: RecordBatch): RecordBatch {
  return selectColumns(
    rows,
    namesOf(fieldsOf(rows)).filter((name) => !isHidden(name)),
  );
}

/** Adds visible columns to rows, before their hidden ones. */
export function withVisible(rows: RecordBatch, added: readonly NamedColumn[]): RecordBatch {
  const own = columnsOf(rows);
  return batchOf(
    [...own.filter(([name]) => !isHidden(name)), ...added, ...own.filter(([name]) => isHidden(name))],
    rows.numRows,
  );
}

/** The order columns for rows that follow each other in one partition, from position `first`. */
export function orderColumns(times: Float64Array, partition: number, first: number): NamedColumn[] {
  return [
    [TIME, doubleColumn(times)],
    [PARTITION, fixedColumn(INT, new Int32Array(times.length).fill(partition))],
    [POSITION, doubleColumn(countFrom(first, times.length))],
  ];
}

function countFrom(first: number, length: number): Float64Array {
  const numbers = new Float64Array(length);
  for (let at = 0; at < length; at++) numbers[at] = first + at;
  return numbers;
}

/** Replaces a batch's rows with `rows`, each of which stems from the old row at its place in `origins`. */
export function deriveRows<Batch extends Part>(batch: Batch, rows: RecordBatch, origins: Indices): Batch {
  const { rowWatermarks } = batch;
  return {
    ...batch,
    rows,
    rowWatermarks: rowWatermarks && Float64Array.from(origins, (row) => rowWatermarks[row]),
    trace: (wanted: readonly number[]) => batch.trace(wanted.map((row) => origins[row])),
  };
}

export function withoutRows<Batch extends Part>(batch: Batch, unwanted: ReadonlyMap<number, unknown>): Batch {
  if (unwanted.size === 0) return batch;
  const kept = indicesWhere(batch.rows.numRows, (row) => !unwanted.has(row));
  return deriveRows(batch, takeRows(batch.rows, kept), kept);
}

/** Rows, with their watermarks and where they came from. */
export type Part = Pick<MicroBatch, 'rows' | 'rowWatermarks' | 'trace' | 'precomputed'>;

/** Parts whose columns are `fields`, end to end. */
export function joinParts(fields: readonly Field[], parts: readonly Part[]): Part {
  if (parts.length === 1) return parts[0];
  const starts = [0];
  for (const { rows } of parts) starts.push(starts.at(-1)! + rows.numRows);
  const rowWatermarks = parts.some((part) => part.rowWatermarks)
    ? new Float64Array(starts.at(-1)!).fill(-Infinity)
    : undefined;
  parts.forEach((part, at) => rowWatermarks?.set(part.rowWatermarks ?? [], starts[at]));
  return {
    rows: concatBatches(
      fields,
      parts.map(({ rows }) => rows),
    ),
    rowWatermarks,
    async trace(wanted) {
      const origins = new Array<Origin>(wanted.length);
      for (const [at, part] of parts.entries()) {
        const own = indicesWhere(wanted.length, (n) => wanted[n] >= starts[at] && wanted[n] < starts[at + 1]);
        const found = own.length > 0 ? await part.trace(Array.from(own, (n) => wanted[n] - starts[at])) : [];
        own.forEach((n, place) => (origins[n] = found[place]));
      }
      return origins;
    },
  };
}

/** Rows that an operator made or held back have no record behind them any more, so they stand for themselves. */
export function traceToSelf(source: string, rows: RecordBatch): MicroBatch['trace'] {
  return (wanted) =>
    Promise.resolve(
      jsonRecords(takeRows(visibleColumns(rows), wanted)).map((record) => ({ source, record })),
    );
}

/** The progress of several streams together: that of the slowest which is not quiet. */
export function combineProgress(inputs: readonly Progress[]): Progress {
  const active = inputs.filter(({ flushUpTo }) => flushUpTo === undefined);
  if (active.length > 0) return { watermark: Math.min(...active.map(({ watermark }) => watermark)) };
  const flushUpTo = Math.min(...inputs.map((input) => input.flushUpTo!));
  const highest = Math.max(...inputs.map(({ watermark }) => watermark));
  const advanced = inputs
    .flatMap((input) => input.advanced ?? [])
    .sort((a, b) => b.from - a.from || a.to - b.to)
    .at(0);
  return {
    watermark: Math.max(Math.min(highest, flushUpTo), Math.min(...inputs.map(({ watermark }) => watermark))),
    flushUpTo,
    ...(advanced && { advanced }),
  };
}
