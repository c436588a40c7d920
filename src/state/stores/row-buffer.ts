import type { RecordBatch } from 'apache-arrow';
import TinyQueue from 'tinyqueue';
import { sliceRows } from '../../core/batch/batch.js';
import { decodeNumber, encodeNumber } from '../../core/batch/row-codec.js';
import { type StateChange, timesOf } from '../../core/micro-batch.js';
import type { CacheBudget, Store } from './cache-budget.js';
import type { LevelStore } from '../level-store.js';
import type { Difference, RowConverter } from './convert-rows.js';
import {
  comparePlaces,
  countBefore,
  orderedParts,
  mergeInEventOrder,
  type Place,
  placesOf,
} from './event-order.js';
import type { SpillFiles } from './spill-files.js';
import { copyRows, readStored, storeRows } from './stored-rows.js';

/** Short runs keep the cost of reloading one low. */
const RUN_ROWS = 8192;
/** A run's key is its id, its first and last time and its length, and for one that was spilled, its file and its place there. */
const KEY_LENGTH = 4 * 8;

/** Rows in event order. A run is written once, and deleted when its last row has been released. */
interface Run {
  readonly id: number;
  key: string;
  /** The place of its first row that is still held, or an earlier one. */
  first: Place;
  /** How many rows are still held, or more. They are its last ones. */
  count: number;
  /** Whether it has released some of the rows of one time and not all, so that `count` must be stored. */
  isCutInTie: boolean;
  /** The rows still held; `undefined` when they are only on disk. */
  rows: RecordBatch | undefined;
  /** Set while its rows are still part of the batch that they came in: that batch, and where they end in it. */
  origin?: { rows: RecordBatch; end: number };
  bytes: number;
  writtenAt: number | undefined;
}

/** How far a merge has come in a run: `place` is that of the row after the `taken` ones. */
interface Cursor {
  readonly run: Run;
  taken: number;
  place: Place;
  placeOf?: (row: number) => Place;
}

/** Whether a key of task state, from its store's letter on, is that of a run. Only a buffer's letter is a digit. */
export function isRunKey(key: string): boolean {
  return /^\d/.test(key) && key.length > KEY_LENGTH;
}

/** Holds rows until the watermark passes them, and gives them back in event order. */
export class RowBuffer implements Store {
  /** No row that is held is before this time. */
  earliest = Infinity;
  private runs: Run[] = [];
  private finished: string[] = [];
  private releasedBefore = -Infinity;
  private storedRelease = encodeNumber(-Infinity);
  private nextId = 0;

  private constructor(
    private readonly levelStore: LevelStore,
    private readonly budget: CacheBudget,
    private readonly prefix: string,
    private readonly converter: RowConverter,
    private readonly files: SpillFiles | undefined,
  ) {}

  static async open(
    levelStore: LevelStore,
    budget: CacheBudget,
    prefix: string,
    converter: RowConverter,
    files: SpillFiles | undefined,
  ): Promise<RowBuffer> {
    const buffer = new RowBuffer(levelStore, budget, prefix, converter, files);
    // The time before which all rows are gone, and then the id and the count of each run that was cut in a tie.
    const released = (await levelStore.get(prefix))?.toString('latin1') ?? buffer.storedRelease;
    [buffer.storedRelease, buffer.releasedBefore] = [released, decodeNumber(released)];
    const counts = new Map<number, number>();
    for (let at = 8; at < released.length; at += 16)
      counts.set(decodeNumber(released, at), decodeNumber(released, at + 8));
    // A run's key holds all that is needed until its rows are due, so its value is not read yet.
    for (const [key] of await levelStore.scan(prefix, { after: '', values: false })) {
      const [id, first, count] = [0, 8, 24].map((at) => decodeNumber(key, at));
      buffer.hold({
        ...{ id, key, first: [first, -Infinity, -Infinity], count: counts.get(id) ?? count },
        ...{ isCutInTie: counts.has(id), rows: undefined, bytes: 0, writtenAt: 0 },
      });
      buffer.nextId = id + 1;
    }
    return buffer;
  }

  get isEmpty(): boolean {
    return this.runs.length === 0;
  }

  /** No row may be earlier than the last release. */
  add(unordered: RecordBatch): void {
    for (const part of orderedParts(unordered, RUN_ROWS)) this.addOrdered(part);
  }

  private addOrdered(all: RecordBatch): void {
    const placeOf = placesOf(all);
    const bytesPerRow = all.data.byteLength / all.numRows;
    for (let from = 0; from < all.numRows; from += RUN_ROWS) {
      const rows = sliceRows(all, from, Math.min(all.numRows, from + RUN_ROWS));
      const [id, first, count] = [this.nextId++, placeOf(from), rows.numRows];
      const key = [id, first[0], placeOf(from + count - 1)[0], count].map(encodeNumber).join('');
      const bytes = 1024 + Math.ceil(bytesPerRow * count);
      const origin = { rows: all, end: from + count };
      this.hold({ id, key, first, count, isCutInTie: false, rows, origin, bytes, writtenAt: undefined });
      this.budget.bytes += bytes;
      this.budget.dirtyBytes += bytes;
    }
  }

  /** Moves new runs that are not due before `until` to a file, if they are many. LevelDB would hold several copies of them in memory. */
  async spill(until: number): Promise<void> {
    const { files, budget } = this;
    const waiting = this.runs.filter(
      (run) => run.writtenAt === undefined && run.rows && !isSpilled(run) && run.first[0] >= until,
    );
    const total = (of: 'bytes' | 'count'): number => waiting.reduce((sum, run) => sum + run[of], 0);
    if (!files || total('bytes') < budget.limit / 8 || total('count') < RUN_ROWS) return;
    const file = files.create();
    const { meanings } = this.converter;
    function* pages(): Generator<Uint8Array> {
      for (const run of waiting) {
        run.key += encodeNumber(file) + encodeNumber(files!.lengthOf(file));
        yield storeRows(copyRows(run.rows!), meanings);
      }
    }
    await files.append(file, pages());
    await files.sync();
    budget.dirtyBytes -= total('bytes');
    for (const run of waiting) this.unload(run);
  }

  /** The latest time, up to `until`, before which there are at most `most` rows. */
  async reach(until: number, most: number): Promise<number> {
    return (await this.firstRows(until, most)).next;
  }

  /** The rows with a time before `until`, or the first `most` of them. */
  async peek(until: number, most = Infinity): Promise<RecordBatch> {
    const { counts } = await this.firstRows(until, most);
    const spans: { rows: RecordBatch; from: number; to: number }[] = [];
    for (const run of this.runsBefore(until)) {
      if (counts && !counts.has(run)) continue;
      const own = await this.load(run);
      const { rows, end } = run.origin ?? { rows: own, end: own.numRows };
      const from = end - own.numRows;
      const to = from + (counts?.get(run) ?? countBefore(timesOf(own), until));
      // Runs that were cut from one batch are joined again with no copy.
      const last = spans.at(-1);
      if (last?.rows === rows && last.to === from) last.to = to;
      else spans.push({ rows, from, to });
    }
    const parts = spans.map(({ rows, from, to }) => sliceRows(rows, from, to));
    return mergeInEventOrder(this.converter.fields, parts);
  }

  /** Removes the rows before `until`, which must all have been peeked at. */
  discard(until: number): void {
    const due = this.runsBefore(until);
    let released = 0;
    for (const run of due) {
      const times = timesOf(run.rows!);
      const count = countBefore(times, until);
      released += count;
      if (count > 0) this.releasedBefore = Math.max(this.releasedBefore, times[count - 1] + 1);
      this.shorten(run, count, false);
    }
    if (due.length === 0) return;
    this.dropFinished();
    // A few rows that are left would keep all of their batch in memory.
    const left = this.runs.filter(({ rows, writtenAt }) => rows && writtenAt === undefined);
    if (released < RUN_ROWS || 4 * left.reduce((total, { count }) => total + count, 0) > released) return;
    for (const run of left) detach(run);
  }

  /** Removes the first `most` rows of `time`. No earlier row may be left. */
  async discardTied(time: number, most: number): Promise<void> {
    const { counts } = await this.firstRows(time + 1, most);
    for (const run of this.runsBefore(time + 1)) {
      if (counts && !counts.has(run)) continue;
      const rows = await this.load(run);
      this.shorten(run, counts?.get(run) ?? countBefore(timesOf(rows), time + 1), true);
    }
    this.dropFinished();
  }

  handOver(epoch: number, changes: StateChange[]): void {
    for (const key of this.finished.splice(0)) changes.push([this.prefix + key, null]);
    let released = encodeNumber(this.releasedBefore);
    for (const run of this.runs) {
      if (run.isCutInTie) released += encodeNumber(run.id) + encodeNumber(run.count);
      if (run.writtenAt !== undefined) continue;
      run.writtenAt = epoch;
      if (isSpilled(run)) {
        changes.push([this.prefix + run.key, '']);
        continue;
      }
      changes.push([this.prefix + run.key, storeRows(detach(run), this.converter.meanings)]);
      this.budget.dirtyBytes -= run.bytes;
    }
    if (this.storedRelease !== released) changes.push([this.prefix, (this.storedRelease = released)]);
  }

  trim(): void {
    for (let at = this.runs.length - 1; at >= 0 && this.budget.isOver; at--) this.unload(this.runs[at]);
  }

  /** Reports how the stored rows differ from those that it now takes, and gives their number. It holds one run at a time. */
  async compare(report: (difference: Difference) => void): Promise<number> {
    let count = 0;
    for (const run of this.runs) count += (await this.restore(run, await this.read(run), report)).numRows;
    return count;
  }

  /** The number of rows that it holds. It reads them a run at a time, and converts none. */
  async count(): Promise<number> {
    let count = 0;
    for (const run of this.runs) count += this.stillHeld(run, readStored(await this.read(run)).rows).numRows;
    return count;
  }

  private hold(run: Run): void {
    this.runs.push(run);
    this.earliest = Math.min(this.earliest, run.first[0]);
  }

  private runsBefore(until: number): Run[] {
    return this.earliest < until ? this.runs.filter(({ first }) => first[0] < until) : [];
  }

  /**
   * If more than `most` rows may be before `until`, it merges the runs to find how many of the first `most` each has, and loads
   * only those that have some. `next` is the time of the row after them, or else `until`.
   */
  private async firstRows(until: number, most: number): Promise<{ counts?: Map<Run, number>; next: number }> {
    const due = this.runsBefore(until);
    const dueIn = ({ rows, count }: Run): number => (rows ? countBefore(timesOf(rows), until) : count);
    if (due.reduce((total, run) => total + dueIn(run), 0) <= most) return { next: until };

    const compare = (a: Cursor, b: Cursor): number => comparePlaces(a.place, b.place) || a.run.id - b.run.id;
    const queue = new TinyQueue<Cursor>(
      due.map((run) => ({ run, taken: 0, place: run.first })),
      compare,
    );
    const counts = new Map<Run, number>();
    for (let room = most; ;) {
      const cursor = queue.pop();
      if (!cursor || cursor.place[0] >= until) return { counts, next: until };
      const { run } = cursor;
      const rival = queue.peek();
      if (!cursor.placeOf) {
        // Only a run's rows tell its exact place after a restart.
        const rows = await this.load(run);
        cursor.place = run.first;
        if (run.first[0] >= until || (rival && compare(cursor, rival) > 0)) {
          if (this.budget.isOver) this.unload(run);
          queue.push(cursor);
          continue;
        }
        cursor.placeOf = placesOf(rows);
      }
      if (room === 0) return { counts, next: cursor.place[0] };
      do {
        room--;
        if (++cursor.taken < run.count) cursor.place = cursor.placeOf(cursor.taken);
      } while (
        room > 0 &&
        cursor.taken < run.count &&
        cursor.place[0] < until &&
        (!rival || compare(cursor, rival) < 0)
      );
      counts.set(run, cursor.taken);
      if (cursor.taken < run.count) queue.push(cursor);
    }
  }

  private shorten(run: Run, count: number, isInTie: boolean): void {
    if (count === 0) return;
    run.rows = sliceRows(run.rows!, count);
    run.count = run.rows.numRows;
    run.isCutInTie = isInTie;
    if (run.count > 0) return void (run.first = placesOf(run.rows)(0));
    this.budget.bytes -= run.bytes;
    if (run.writtenAt !== undefined) this.finished.push(run.key);
    else if (!isSpilled(run)) this.budget.dirtyBytes -= run.bytes;
  }

  private dropFinished(): void {
    const unused = new Set(this.runs.filter(isSpilled).map(fileOf));
    this.runs = this.runs.filter(({ count }) => count > 0);
    for (const run of this.runs) if (isSpilled(run)) unused.delete(fileOf(run));
    for (const file of unused) this.files!.remove(file);
    this.earliest = this.runs.reduce((time, { first }) => Math.min(time, first[0]), Infinity);
  }

  private async load(run: Run): Promise<RecordBatch> {
    if (run.rows) return run.rows;
    const bytes = await this.read(run);
    const rows = await this.restore(run, bytes);
    this.budget.bytes += bytes.length;
    Object.assign(run, { rows, bytes: bytes.length, count: rows.numRows, first: placesOf(rows)(0) });
    return rows;
  }

  private async read(run: Run): Promise<Uint8Array> {
    if (!isSpilled(run)) return (await this.levelStore.get(this.prefix + run.key))!;
    return (await this.files!.read(fileOf(run), decodeNumber(run.key, KEY_LENGTH + 8))).page;
  }

  private unload(run: Run): void {
    if (!run.rows || !(isSpilled(run) || (run.writtenAt ?? Infinity) <= this.budget.committedEpoch)) return;
    this.budget.bytes -= run.bytes;
    Object.assign(run, { rows: undefined, origin: undefined, bytes: 0 });
  }

  private restore(
    run: Run,
    bytes: Uint8Array,
    report?: (difference: Difference) => void,
  ): Promise<RecordBatch> {
    const { rows, meanings } = readStored(bytes);
    return this.converter.convert(this.stillHeld(run, rows), meanings, report);
  }

  private stillHeld(run: Run, stored: RecordBatch): RecordBatch {
    return sliceRows(
      stored,
      Math.max(countBefore(timesOf(stored), this.releasedBefore), stored.numRows - run.count),
    );
  }
}

/** Gives a run its own copy of its rows. */
function detach(run: Run): RecordBatch {
  run.origin = undefined;
  return (run.rows = copyRows(run.rows!));
}

function isSpilled({ key }: Run): boolean {
  return key.length > KEY_LENGTH;
}

function fileOf({ key }: Run): number {
  return decodeNumber(key, KEY_LENGTH);
}
