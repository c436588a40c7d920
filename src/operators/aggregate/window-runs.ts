import type { Field, RecordBatch } from 'apache-arrow';
import { batchFrom, concatBatches, selectColumns, sideBySide, sliceRows } from '../../core/batch/batch.js';
import { freeRows } from '../../core/batch/free.js';
import { field } from '../../core/batch/types.js';
import { namesOf } from '../../core/names.js';
import type { BlobState, OperatorState } from '../../state/stores/operator-state.js';
import { RUN_BLOB } from '../../state/stores/row-buffer.js';
import { copyRows, restoreRows, storeRows } from '../../state/stores/stored-rows.js';
import type { Partials } from './partials.js';
import { WindowEnds } from './window-ends.js';

/** Fewer groups than this cost little to merge into the keyed store. */
const FEWEST_GROUPS = 4096;
const MOST_RUNS = 32;
/** A large batch leaves its last few windows open, and the next mostly closes them, so they are held however small they are. */
const MOST_SMALL_WINDOWS = 4;

/** A stored run: the name of its blob, and the layout of its partial results. */
type SavedRun = { name: string; layout: number };

interface Run {
  readonly rows: RecordBatch;
  readonly bytes: number;
  saved?: SavedRun;
}

/**
 * A write buffer in front of the keyed store, for open windows that gain many groups in each batch. Such a window's partial results
 * stay as the sorted runs that they came in, are checkpointed as those, and are merged by the kernels when it closes. A window that
 * outgrows the buffer, or whose batches become small, moves to the keyed store. Neither depends on when commits happen, so sums of
 * doubles round alike in every run of a job.
 */
export class WindowRuns {
  private readonly windows = new Map<number, Run[]>();
  /** Runs that have been merged into others. Each has its memory to itself, as a copy or as the whole of a batch. */
  private readonly spent: Run[] = [];
  /** The columns of a run: what tells groups apart, in their order, and then the partial results. */
  private readonly fields: readonly Field[];

  private constructor(
    private readonly keys: readonly Field[],
    private readonly partials: Partials,
    private readonly record: { runs: SavedRun[]; next: number },
    private readonly blobs: BlobState,
    /** The bytes that it may hold. */
    private readonly room: number,
  ) {
    this.fields = [...keys, ...partials.fields];
  }

  /** `keys` include both bounds of the window. With no `room`, it only passes on the runs that an earlier start left. */
  static async open(
    keys: readonly Field[],
    partials: Partials,
    state: OperatorState,
    room: number,
  ): Promise<WindowRuns> {
    const record = await state.record('p', { runs: [] as SavedRun[], next: 0 });
    const runs = new WindowRuns(keys, partials, record, state.blobs('q'), room);
    for (const saved of record.runs) {
      const stored = [...keys, ...partials.fieldsIn(saved.layout)];
      const { data, numRows } = restoreRows((await runs.blobs.get(saved.name))!, byPosition(stored));
      const old = batchFrom(stored, data.children, numRows);
      const rows = sideBySide(selectColumns(old, namesOf(keys)), partials.converted(old, saved.layout));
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
    const rows = selectColumns(given, namesOf(this.fields));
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
      if (leaving) pieces.push(leaving);
    }
    const passing = concatBatches(this.fields, [...pieces, sliceRows(rows, passed)]);
    for (const run of this.spent.splice(0)) freeRows(run.rows);
    return passing;
  }

  /** A held window's merged runs, if it has closed or is to move to the keyed store. */
  private async leaving(end: number, watermark: number): Promise<RecordBatch | undefined> {
    const runs = this.windows.get(end)!;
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

  /** Stores the runs that are new. It must be called before the operator's state is handed over at a barrier. */
  save(): void {
    const { record, blobs } = this;
    record.runs = [...this.windows.values()].flat().map((run) => {
      if (run.saved) return run.saved;
      const { data, numRows } = run.rows;
      run.saved = { name: RUN_BLOB + record.next++, layout: this.partials.layout };
      blobs.set(run.saved.name, storeRows(batchFrom(byPosition(this.fields), data.children, numRows)));
      return run.saved;
    });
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
  private async merge(end: number): Promise<RecordBatch> {
    const runs = this.windows.get(end)!;
    this.windows.delete(end);
    for (const { saved } of runs) if (saved) this.blobs.set(saved.name, null);
    if (runs.length === 1) return runs[0].rows;
    this.spent.push(...runs);
    return this.partials.mergeByKeys(
      runs.map(({ rows }) => rows),
      namesOf(this.keys),
    );
  }
}

/** Stored columns are named by their places, since the names of partial results depend on the query. */
function byPosition(fields: readonly Field[]): Field[] {
  return fields.map(({ type }, at) => field(`c${at}`, type));
}
