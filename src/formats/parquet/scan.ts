// Has DuckDB read Parquet. This defines what is right, and the kernels give the same for the columns and pages that they cover.
import type { Field, RecordBatch } from 'apache-arrow';
import { batchFrom, sliceRows, takeRows } from '../../core/batch/batch.js';
import { toValues } from '../../core/batch/to-values.js';
import { FreshetError, within } from '../../core/errors.js';
import { findNamed } from '../../core/names.js';
import { quoteName } from '../../sql/quote.js';
import type { DecodedRows, InputFile, ReadContext } from '../file-format.js';
import { pathsSql } from '../list-files.js';
import type { ColumnSpec } from '../values/column-spec.js';
import { aliased, converted } from './casts.js';
import type { PageVerifier } from './verify-pages.js';

/** DuckDB decodes a row group from its start, so many rows are fetched at once and handed out in batches. */
const FETCHED_ROWS = 2 * 122_880;
/** A longer list of rows takes DuckDB longer to plan than their range takes to read. */
const MOST_LISTED_ROWS = 256;

/** A file with what is known of it once it is open. */
export interface OpenedFile {
  readonly file: InputFile;
  readonly stored: readonly Field[];
  readonly total: number;
  readonly pages: PageVerifier;
  readonly context: ReadContext;
}

export type ScannedRows = Pick<DecodedRows, 'rows' | 'problems'>;

export function scanOf(files: readonly InputFile[], options = ''): string {
  return `read_parquet(${pathsSql(files)}, hive_partitioning = false${options})`;
}

/** Reads some columns of a file, by ranges of rows. */
export class Scan {
  private fetched?: { from: number; batch: RecordBatch };

  constructor(
    private readonly opened: OpenedFile,
    private readonly columns: readonly ColumnSpec[],
  ) {}

  async read(from: number, count: number): Promise<ScannedRows> {
    const { file, total } = this.opened;
    if (
      !this.fetched ||
      from < this.fetched.from ||
      from + count > this.fetched.from + this.fetched.batch.numRows
    ) {
      // Wide rows are fetched fewer at a time.
      const rows = FETCHED_ROWS / Math.ceil(Math.max(1, file.size / total / 64));
      this.fetched = { from, batch: await this.fetch(from, count * Math.max(1, Math.floor(rows / count))) };
    }
    const start = from - this.fetched.from;
    if (start + count > this.fetched.batch.numRows)
      throw new FreshetError(
        `${file.name}: it has fewer rows than its footer says, so it is damaged or was replaced`,
      );
    return this.rowsOf(sliceRows(this.fetched.batch, start, start + count));
  }

  /** Like `read`, but it fetches no rows ahead. */
  async readAgain(from: number, count: number): Promise<RecordBatch> {
    return this.rowsOf(await this.fetch(from, count)).rows;
  }

  /** Some of the `count` rows after `from`, by their rising places among those. */
  async readSome(from: number, count: number, places: Int32Array): Promise<RecordBatch> {
    if (places.length > MOST_LISTED_ROWS) return takeRows((await this.read(from, count)).rows, places);
    const listed = Array.from(places, (place) => from + place).join(', ');
    return this.rowsOf(await this.fetch(from, count, `AND stored.file_row_number IN (${listed})`)).rows;
  }

  private rowsOf({ data, numRows }: RecordBatch): ScannedRows {
    const problems = new Map<number, string>();
    const found = data.children.at(-1)!;
    if (found.nullCount < numRows)
      toValues(found).forEach((problem, row) => problem !== null && problems.set(row, problem as string));
    return { rows: batchFrom(this.columns, data.children, numRows), problems };
  }

  /** The columns, then the problem of each row. */
  private async fetch(from: number, count: number, filter = ''): Promise<RecordBatch> {
    const { file, stored, pages, context } = this.opened;
    const conversions = this.columns.map((spec) => ({ spec, ...converted(spec, stored) }));
    const values = conversions.map(({ spec, value }) => `${value} AS ${quoteName(spec.name)}, `).join('');
    const problems = conversions
      .map(({ misfit, message }) => (misfit ? `CASE WHEN ${misfit} THEN ${message} END, ` : ''))
      .join('');
    const sql = `SELECT ${values}coalesce(${problems}NULL::VARCHAR, NULL) FROM ${aliased(scanOf([file]), stored)}
      WHERE stored.file_row_number >= ${from} AND stored.file_row_number < ${from + count} ${filter}`;
    await pages.verify(
      this.columns.flatMap(({ key }) => findNamed(stored, key)?.name ?? []),
      from,
      count,
    );
    return within(file.name, () => context.database.use((connection) => connection.query(sql)));
  }
}
