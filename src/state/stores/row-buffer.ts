import type { RecordBatch } from 'apache-arrow';
import { column, concatBatches, sliceRows, takeRows } from '../../core/batch/batch.js';
import { toDoubles } from '../../core/batch/numbers.js';
import { sortedOrder } from '../../core/batch/reshape.js';
import { decodeNumber, encodeNumber } from '../../core/batch/row-codec.js';
import { PARTITION, POSITION, type StateChange, timesOf } from '../../core/micro-batch.js';
import type { CacheBudget, Store } from './cache-budget.js';
import type { LevelStore } from '../level-store.js';
import type { Difference, RowConverter } from './convert-rows.js';
import { copyRows, readStored, storeRows } from './stored-rows.js';

/** Short runs keep the cost of reloading one low. */
const RUN_ROWS = 8192;

/** Rows in time order. A run is written once, and deleted when its last row has been released. */
interface Run {
  readonly key: string;
  /** The time of its first row that is still held, or an earlier one. */
  first: number;
  readonly last: number;
  readonly count: number;
  /** The rows still held; `undefined` when they are only on disk. */
  rows: RecordBatch | undefined;
  bytes: number;
  writtenAt: number | undefined;
}

/** Whether a key of task state, from its store's letter on, is that of a run. Only a buffer's letter is a digit. */
export function isRunKey(key: string): boolean {
  return /^\d/.test(key) && key.length === 1 + 4 * 8;
}

/** Holds rows until the watermark passes them, and gives them back in event order. */
export class RowBuffer implements Store {
  private runs: Run[] = [];
  private finished: string[] = [];
  private releasedBefore = -Infinity;
  private storedRelease = -Infinity;
  private nextId = 0;

  private constructor(
    private readonly levelStore: LevelStore,
    private readonly budget: CacheBudget,
    private readonly prefix: string,
    private readonly converter: RowConverter,
  ) {}

  static async open(
    levelStore: LevelStore,
    budget: CacheBudget,
    prefix: string,
    converter: RowConverter,
  ): Promise<RowBuffer> {
    const buffer = new RowBuffer(levelStore, budget, prefix, converter);
    const released = await levelStore.get(prefix);
    if (released) buffer.releasedBefore = buffer.storedRelease = decodeNumber(released.toString('latin1'));
    // A run's key holds all that is needed until its rows are due, so its value is not read yet.
    for (const [key] of await levelStore.scan(prefix, { after: '', values: false })) {
      const [id, first, last, count] = [0, 8, 16, 24].map((at) => decodeNumber(key, at));
      buffer.runs.push({ key, first, last, count, rows: undefined, bytes: 0, writtenAt: 0 });
      buffer.nextId = id + 1;
    }
    return buffer;
  }

  get isEmpty(): boolean {
    return this.runs.length === 0;
  }

  /** No row may be earlier than the last release. */
  add(unordered: RecordBatch): void {
    const all = inEventOrder(unordered);
    const times = timesOf(all);
    for (let from = 0; from < all.numRows; from += RUN_ROWS) {
      const rows = sliceRows(all, from, Math.min(all.numRows, from + RUN_ROWS));
      const [first, last, count] = [times[from], times[from + rows.numRows - 1], rows.numRows];
      const key = [this.nextId++, first, last, count].map(encodeNumber).join('');
      const bytes = 1024 + Math.ceil((all.data.byteLength * count) / all.numRows);
      this.runs.push({ key, first, last, count, rows, bytes, writtenAt: undefined });
      this.budget.bytes += bytes;
      this.budget.dirtyBytes += bytes;
    }
  }

  /** How far a release can go, up to `until`, without giving many more rows than `limit`. */
  reach(until: number, limit: number): number {
    let rows = 0;
    const ending = this.runs.filter(({ last }) => last < until).sort((a, b) => a.last - b.last);
    const full = ending.find(({ count }) => (rows += count) >= 2 * Math.max(limit, RUN_ROWS));
    return full ? full.last + 1 : until;
  }

  /** The rows with a time before `until`. */
  async peek(until: number): Promise<RecordBatch> {
    const parts: RecordBatch[] = [];
    for (const run of this.runs.filter(({ first }) => first < until)) {
      run.rows ??= await this.load(run);
      parts.push(sliceRows(run.rows, 0, countBefore(timesOf(run.rows), until)));
    }
    return inEventOrder(concatBatches(this.converter.fields, parts));
  }

  /** Removes the rows before `until`, which must all have been peeked at. */
  discard(until: number): void {
    for (const run of this.runs.filter(({ first }) => first < until)) {
      const times = timesOf(run.rows!);
      const cut = countBefore(times, until);
      this.releasedBefore = Math.max(this.releasedBefore, Math.min(until, run.last + 1));
      run.rows = sliceRows(run.rows!, cut);
      run.first = times[cut];
      if (cut < times.length) continue;
      this.budget.bytes -= run.bytes;
      if (run.writtenAt === undefined) this.budget.dirtyBytes -= run.bytes;
      else this.finished.push(run.key);
    }
    this.runs = this.runs.filter(({ last }) => last >= until);
  }

  /** Removes and returns the rows with a time before `until`. */
  async release(until: number): Promise<RecordBatch> {
    const rows = await this.peek(until);
    this.discard(until);
    return rows;
  }

  handOver(epoch: number, changes: StateChange[]): void {
    for (const key of this.finished.splice(0)) changes.push([this.prefix + key, null]);
    for (const run of this.runs.filter(({ writtenAt }) => writtenAt === undefined)) {
      run.rows = copyRows(run.rows!);
      changes.push([this.prefix + run.key, storeRows(run.rows, this.converter.meanings)]);
      run.writtenAt = epoch;
      this.budget.dirtyBytes -= run.bytes;
    }
    if (this.storedRelease !== this.releasedBefore)
      changes.push([this.prefix, encodeNumber(this.releasedBefore)]);
    this.storedRelease = this.releasedBefore;
  }

  trim(): void {
    for (let at = this.runs.length - 1; at >= 0 && this.budget.isOver; at--) {
      const run = this.runs[at];
      if (run.writtenAt === undefined || run.writtenAt > this.budget.committedEpoch) continue;
      this.budget.bytes -= run.bytes;
      Object.assign(run, { rows: undefined, bytes: 0 });
    }
  }

  /** Reports how the stored rows differ from those that it now takes, and gives their number. It holds one run at a time. */
  async compare(report: (difference: Difference) => void): Promise<number> {
    let count = 0;
    for (const { key } of this.runs)
      count += (await this.restore((await this.levelStore.get(this.prefix + key))!, report)).numRows;
    return count;
  }

  private async load(run: Run): Promise<RecordBatch> {
    const bytes = await this.levelStore.get(this.prefix + run.key);
    this.budget.bytes += run.bytes = bytes!.length;
    return this.restore(bytes!);
  }

  private restore(bytes: Uint8Array, report?: (difference: Difference) => void): Promise<RecordBatch> {
    const { rows, meanings } = readStored(bytes);
    const held = sliceRows(rows, countBefore(timesOf(rows), this.releasedBefore));
    return this.converter.convert(held, meanings, report);
  }
}

/** How many of these rising times are before `until`. */
export function countBefore(times: Float64Array, until: number): number {
  let [low, high] = [0, times.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] < until) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Sorts by time, then partition, then position. Rows that tie on all three keep their order. */
export function inEventOrder(rows: RecordBatch): RecordBatch {
  const times = timesOf(rows);
  const partitions = column(rows, PARTITION).values as Int32Array;
  const positions = toDoubles(column(rows, POSITION));
  const compare = (a: number, b: number): number =>
    times[a] - times[b] || partitions[a] - partitions[b] || positions[a] - positions[b];
  const order = sortedOrder(times.length, compare);
  return order ? takeRows(rows, order) : rows;
}
