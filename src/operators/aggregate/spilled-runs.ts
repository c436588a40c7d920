import type { RecordBatch } from 'apache-arrow';
import { column, emptyBatch, sliceRows } from '../../core/batch/batch.js';
import { rowEncoder } from '../../core/batch/row-codec.js';
import { countWhile } from '../../core/bisect.js';
import type { OperatorState } from '../../state/stores/operator-state.js';
import type { RunStore, StoredRun } from './run-store.js';

const PAGE_BYTES = 2 ** 18;
/** This many runs of one level are merged into one of the next. */
const FAN_IN = 16;

/** Sorted partial results of the window that ends at `end`. Those before row `skip` of the page at byte `first` have been taken. */
type Run = StoredRun & {
  end: number;
  level: number;
  first: number;
  skip: number;
  /** The file of the run into which it is being merged. */
  into?: number;
};

/** What is left of a page that has been read, with the encoded key of each of its rows. */
interface Page {
  readonly rows: RecordBatch;
  readonly keyAt: (row: number) => string;
  readonly lastKey: string;
  /** Where the page after it starts. */
  readonly next: number;
}

/**
 * An external merge sort of the windows whose groups do not fit in memory. Runs are merged in tiers while the window is open, which
 * bounds their number and the copies of a group. A merge goes a step at a time, and every step leaves sorted runs, so a commit
 * or the close of the window may fall anywhere within it.
 */
export class SpilledRuns {
  /** For each run, the pages from its `first` on that are in memory. */
  private readonly loaded = new Map<Run, Page[]>();

  private constructor(
    private readonly store: RunStore,
    private readonly record: { runs: Run[] },
  ) {}

  static async open(store: RunStore, state: OperatorState): Promise<SpilledRuns> {
    const record = await state.record('x', { runs: [] as Run[] });
    // A run has one layout, so a merge that began under other aggregates ends here.
    for (const run of record.runs)
      if (record.runs.find(({ file }) => file === run.into)?.layout !== store.partials.layout)
        delete run.into;
    return new SpilledRuns(store, record);
  }

  /** The ends of the windows that it has rows of. */
  ends(): number[] {
    return [...new Set(this.record.runs.map(({ end }) => end))];
  }

  has(end: number): boolean {
    return this.record.runs.some((run) => run.end === end);
  }

  /** Adds a window's sorted rows as a run. */
  async add(end: number, rows: RecordBatch): Promise<void> {
    if (rows.numRows > 0)
      await this.store.append(this.newRun(end, 0, this.record.runs.length), rows, PAGE_BYTES);
  }

  /** Removes and returns about `limit` of a window's first groups, in order. */
  take(end: number, limit: number): Promise<RecordBatch> {
    return this.takeFrom(
      this.record.runs.filter((run) => run.end === end),
      limit,
    );
  }

  /** Moves each of a window's merges on by about `rows` rows, and begins those that are due. */
  async compact(end: number, rows: number): Promise<void> {
    const own = (): Run[] => this.record.runs.filter((run) => run.end === end);
    for (const level of new Set(own().map((run) => run.level))) {
      const tier = own().filter((run) => run.level === level && !own().some(({ into }) => into === run.file));
      let sources = tier.filter(({ into }) => into !== undefined);
      if (sources.length === 0 && tier.length >= FAN_IN) {
        const { file } = this.newRun(end, level + 1, this.record.runs.indexOf(tier[0]));
        for (const run of (sources = tier)) run.into = file;
      }
      const target = own().find(({ file }) => file === sources[0]?.into);
      if (target) await this.store.append(target, await this.takeFrom(sources, rows), PAGE_BYTES);
    }
  }

  /** Runs stand in the order of their rows' arrival, in which they are merged. */
  private newRun(end: number, level: number, place: number): Run {
    const run = { ...this.store.create(), end, level, first: 0, skip: 0 };
    this.record.runs.splice(place, 0, run);
    return run;
  }

  private async takeFrom(runs: readonly Run[], limit: number): Promise<RecordBatch> {
    const { files } = this.store;
    const pagesOf = (run: Run): Page[] => this.loaded.get(run) ?? this.loaded.set(run, []).get(run)!;
    const reach = (run: Run): string => pagesOf(run).at(-1)?.lastKey ?? '';
    const unreadAt = (run: Run): number => pagesOf(run).at(-1)?.next ?? run.first;
    /** Of the runs that have pages left to read, the one that has been read least far. */
    const slowest = (): Run | undefined =>
      runs
        .filter((run) => unreadAt(run) < files.lengthOf(run.file))
        .reduce<Run | undefined>(
          (least, run) => (least && reach(least) <= reach(run) ? least : run),
          undefined,
        );

    for (let read = 0, run; (run = slowest()) && (read < limit || pagesOf(run).length === 0);) {
      const pages = pagesOf(run);
      const { rows, next } = await this.store.read(run, unreadAt(run));
      pages.push(this.pageOf(sliceRows(rows, pages.length === 0 ? run.skip : 0), next));
      read += rows.numRows;
    }
    // Every run has been read as far as this key, so the groups up to it are whole.
    const behind = slowest();
    const frontier = behind && reach(behind);
    const parts = runs.flatMap((run) => this.takeUpTo(run, pagesOf(run), frontier));
    for (const run of runs.filter(({ first, file }) => first === files.lengthOf(file))) {
      files.remove(run.file);
      this.record.runs.splice(this.record.runs.indexOf(run), 1);
      this.loaded.delete(run);
    }
    return parts.length > 0 ? this.store.merge(parts) : emptyBatch(this.store.fields);
  }

  private takeUpTo(run: Run, pages: Page[], frontier: string | undefined): RecordBatch[] {
    const parts: RecordBatch[] = [];
    while (pages.length > 0 && (frontier === undefined || pages[0].lastKey <= frontier)) {
      const { rows, next } = pages.shift()!;
      parts.push(rows);
      Object.assign(run, { first: next, skip: 0 });
    }
    if (pages.length === 0) return parts;
    const { rows, keyAt, next } = pages[0];
    const count = countWhile(rows.numRows, (row) => keyAt(row) <= frontier!);
    if (count === 0) return parts;
    run.skip += count;
    pages[0] = this.pageOf(sliceRows(rows, count), next);
    return [...parts, sliceRows(rows, 0, count)];
  }

  private pageOf(rows: RecordBatch, next: number): Page {
    const keyAt = rowEncoder(this.store.keys.map(({ name }) => column(rows, name)));
    return { rows, keyAt, next, lastKey: keyAt(rows.numRows - 1) };
  }
}
