import type { RecordBatch } from 'apache-arrow';
import { concatBatches, selectColumns, sliceRows } from '../../core/batch/batch.js';
import { freeRows } from '../../core/batch/free.js';
import { namesOf } from '../../core/names.js';
import type { OperatorState } from '../../state/stores/operator-state.js';
import { copyRows } from '../../state/stores/stored-rows.js';
import type { RunStore, StoredRun } from './run-store.js';
import type { SpilledRuns } from './spilled-runs.js';
import { WindowEnds } from './window-ends.js';

/** Fewer groups than this cost little to merge into the keyed store. */
const FEWEST_GROUPS = 4096;
const MOST_RUNS = 32;
/** A large batch leaves its last few windows open, and the next mostly closes them, so they are held however small they are. */
const MOST_SMALL_WINDOWS = 4;

interface Run {
  readonly rows: RecordBatch;
  readonly bytes: number;
  saved?: StoredRun;
}

/**
 * A write buffer in front of the keyed store, for open windows that gain many groups in each batch. Such a window's partial results
 * stay as the sorted runs that they came in, are checkpointed as those, and are merged by the kernels when it closes. A window that
 * outgrows the buffer, or whose batches become small, is spilled, or if it has few groups, moves to the keyed store. None of this
 * depends on when commits happen, so sums of doubles round alike in every run of a job.
 */
export class WindowRuns {
  private readonly windows = new Map<number, Run[]>();
  /** Runs that have been merged into others. Each has its memory to itself, as a copy or as the whole of a batch. */
  private readonly spent: Run[] = [];

  private constructor(
    private readonly store: RunStore,
    private readonly spilled: SpilledRuns,
    private readonly record: { runs: StoredRun[] },
    /** The bytes that it may hold. */
    private readonly room: number,
  ) {}

  /** With no `room`, it only passes on the runs that an earlier start left. */
  static async open(
    store: RunStore,
    spilled: SpilledRuns,
    state: OperatorState,
    room: number,
  ): Promise<WindowRuns> {
    const record = await state.record('p', { runs: [] as StoredRun[] });
    const runs = new WindowRuns(store, spilled, record, room);
    for (const saved of record.runs) {
      const { rows } = await store.read(saved, 0);
      runs.add(new WindowEnds(rows).at(0), rows).saved = saved;
    }
    return runs;
  }

  /**
   * Takes a batch's partial results, in order of window end and key, and gives those that are to go on, in the same order: all that
   * it does not hold back, and the merged runs of each window that has closed or that it gives up.
   */
  async exchange(given: RecordBatch, watermark: number): Promise<RecordBatch> {
    const { windows } = this;
    if (windows.size === 0 && (given.numRows < FEWEST_GROUPS || this.room === 0)) return given;
    const rows = selectColumns(given, namesOf(this.store.fields));
    const ends = new WindowEnds(rows);
    const isLarge = rows.numRows >= FEWEST_GROUPS && this.room > 0;
    const held = new Set(windows.keys());
    for (let from = ends.countUpTo(watermark), to; isLarge && from < ends.length; from = to) {
      to = ends.countUpTo(ends.at(from));
      if (to - from >= FEWEST_GROUPS || held.size < MOST_SMALL_WINDOWS) held.add(ends.at(from));
    }
    if (held.size === 0) return given;

    const pieces: RecordBatch[] = [];
    let passed = 0;
    for (const end of [...held].sort((a, b) => a - b)) {
      const to = ends.countUpTo(end);
      const from = ends.countBefore(end);
      pieces.push(sliceRows(rows, passed, from));
      passed = to;
      if (to > from) this.add(end, to - from === rows.numRows ? rows : copyRows(sliceRows(rows, from, to)));
      const leaving = await this.leaving(end, watermark);
      const isOpen = end > watermark;
      if (leaving && (isOpen ? leaving.numRows >= FEWEST_GROUPS : this.spilled.has(end)))
        await this.spilled.add(end, leaving);
      else if (leaving) pieces.push(leaving);
      // Going twice as fast as rows arrive, a merge ends before the next is due.
      if (isOpen && to > from) await this.spilled.compact(end, 2 * (to - from));
    }
    const passing = concatBatches(this.store.fields, [...pieces, sliceRows(rows, passed)]);
    for (const run of this.spent.splice(0)) freeRows(run.rows);
    return passing;
  }

  /** A held window's merged runs, if it has closed or is to leave the buffer. */
  private async leaving(end: number, watermark: number): Promise<RecordBatch | undefined> {
    const runs = this.windows.get(end)!;
    // A window that has outgrown the buffer once would do so again, and its runs would be written twice.
    if (this.spilled.has(end)) return this.merge(end);
    if (end > watermark && this.bytes <= this.room && runs.length < MOST_RUNS) return undefined;
    const added = runs.slice(1).reduce((total, run) => total + run.rows.numRows, 0);
    const merged = await this.merge(end);
    // Merging again and again for a few new rows would cost in proportion to the window, and not to them.
    const isWorthKeeping = added > Math.max(FEWEST_GROUPS, merged.numRows / 4);
    if (end <= watermark || !isWorthKeeping || this.bytes + merged.data.byteLength > this.room / 2)
      return merged;
    this.add(end, merged);
    return undefined;
  }

  /** Stores the runs that are new, and makes all that is stored durable. It must be called before a barrier. */
  async save(): Promise<void> {
    const { record, store } = this;
    const runs = [...this.windows.values()].flat();
    for (const run of runs) if (!run.saved) await store.append((run.saved = store.create()), run.rows);
    record.runs = runs.map(({ saved }) => saved!);
    await store.files.sync();
  }

  private get bytes(): number {
    return [...this.windows.values()].flat().reduce((total, { bytes }) => total + bytes, 0);
  }

  private add(end: number, rows: RecordBatch): Run {
    const run = { rows, bytes: rows.data.byteLength };
    this.windows.set(end, [...(this.windows.get(end) ?? []), run]);
    return run;
  }

  /** Removes a window's runs, and gives them as one. */
  private merge(end: number): Promise<RecordBatch> {
    const runs = this.windows.get(end)!;
    this.windows.delete(end);
    for (const { saved } of runs) if (saved) this.store.files.remove(saved.file);
    if (runs.length > 1) this.spent.push(...runs);
    return this.store.merge(runs.map(({ rows }) => rows));
  }
}
