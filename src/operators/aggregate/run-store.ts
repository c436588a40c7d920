import type { Field, RecordBatch } from 'apache-arrow';
import { batchFrom, selectColumns, sideBySide, sliceRows } from '../../core/batch/batch.js';
import { namesOf } from '../../core/names.js';
import type { SpillFiles } from '../../state/stores/spill-files.js';
import { copyRows, numberedFields, restoreRows, storeRows } from '../../state/stores/stored-rows.js';
import type { Partials } from './partials.js';

/** A run on disk: its file, and the layout of its partial results. */
export type StoredRun = { file: number; layout: number };

/** Stores runs of partial results as pages of columns, a file for each run. */
export class RunStore {
  /** The columns of a run: what tells groups apart, in their order, and then the partial results. */
  readonly fields: readonly Field[];

  /** `keys` include both bounds of the window. */
  constructor(
    readonly keys: readonly Field[],
    readonly partials: Partials,
    readonly files: SpillFiles,
  ) {
    this.fields = [...keys, ...partials.fields];
  }

  create(): StoredRun {
    return { file: this.files.create(), layout: this.partials.layout };
  }

  /** Adds rows to a run of the present layout, in pages of about `pageBytes`. */
  append({ file }: StoredRun, { data, numRows }: RecordBatch, pageBytes = Infinity): Promise<void> {
    const rows = batchFrom(numberedFields('c', this.fields), data.children, numRows);
    const pageRows = Math.ceil(numRows / Math.max(1, Math.ceil(data.byteLength / pageBytes)));
    function* pages(): Generator<Uint8Array> {
      for (let from = 0; from < numRows; from += pageRows)
        yield storeRows(copyRows(sliceRows(rows, from, Math.min(numRows, from + pageRows))));
    }
    return this.files.append(file, pages());
  }

  /** The rows of the page that starts `at` bytes into a run, in the present layout, and where the next one starts. */
  async read({ file, layout }: StoredRun, at: number): Promise<{ rows: RecordBatch; next: number }> {
    const { keys, partials } = this;
    const { page, next } = await this.files.read(file, at);
    const stored = [...keys, ...partials.fieldsIn(layout)];
    const { data, numRows } = restoreRows(page, numberedFields('c', stored));
    const old = batchFrom(stored, data.children, numRows);
    return { rows: sideBySide(selectColumns(old, namesOf(keys)), partials.converted(old, layout)), next };
  }

  /** Sorted runs as one, with a row for each group. */
  merge(runs: readonly RecordBatch[]): Promise<RecordBatch> {
    return runs.length === 1 ? Promise.resolve(runs[0]) : this.partials.mergeByKeys(runs, namesOf(this.keys));
  }
}
