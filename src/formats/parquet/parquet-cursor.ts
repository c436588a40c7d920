import { batchOf, column, sliceRows } from '../../core/batch/batch.js';
import { replaced } from '../../core/batch/reshape.js';
import { sameType } from '../../core/batch/types.js';
import type { ParquetDecoder } from '../../core/kernel-plan.js';
import { findNamed } from '../../core/names.js';
import type { PendingSlice, SliceResult, SliceRunner } from '../../core/slice.js';
import { arrowTypeOf, dataOf } from '../../kernels/arrow.js';
import { NotCovered } from '../../kernels/memory.js';
import type { DecodedRows, FileChunk, FileCursor } from '../file-format.js';
import { ReadAhead } from '../read-ahead.js';
import { MAIN_THREAD, slicedRows } from '../slices.js';
import { type ColumnSpec, typeOf } from '../values/column-spec.js';
import type { Footer, StoredColumn } from './footer.js';
import { type OpenedFile, Scan, type ScannedRows } from './scan.js';
import { type RowRange, Slicer } from './slicer.js';

/** A range that has been cut, and perhaps handed to the runner. */
interface Begun extends RowRange {
  readonly pending?: PendingSlice;
}

/** How the wanted columns are read. */
interface Plan {
  readonly specs: readonly ColumnSpec[];
  readonly decoder: ParquetDecoder;
  readonly slicer: Slicer;
  /** DuckDB's scans: of the columns that the decoder lacks, of all where a page is damaged, and of each one's uncovered values. */
  readonly others: Scan;
  readonly fallback: Scan;
  readonly values: ReadonlyMap<string, Scan>;
}

/** A runner measures a backlog in bytes of text. This many take about as long to decode as a value in Parquet. */
const BYTES_PER_VALUE = 4;

/** Reads a Parquet file for a stream. Every call to `read` must want the same columns, and with a runner, have the same limit. */
export class ParquetCursor implements FileCursor {
  private plan?: Plan;
  private isClosed = false;
  private readonly ahead = new ReadAhead<Begun | undefined>();
  /** A range that has more rows than the limit, and so is handed out in pieces. */
  private held?: ScannedRows & { readonly from: number };

  constructor(
    private readonly opened: OpenedFile,
    private readonly footer: Footer | undefined,
    private readonly columns: readonly ColumnSpec[],
    private rowsRead: number,
  ) {}

  place(unread: number): number {
    return this.rowsRead - unread;
  }

  get fraction(): number {
    return this.rowsRead / Math.max(1, this.opened.total);
  }

  async read(limit: number, wanted: readonly string[], runner?: SliceRunner): Promise<FileChunk | undefined> {
    const from = this.rowsRead;
    if (from >= this.opened.total) return undefined;
    const plan = (this.plan ??= this.planFor(wanted));
    if (!this.held) {
      const range = (await this.ahead.next(runner?.readAhead ?? 0, () => this.begin(plan, limit, runner)))!;
      if (range.pending) return this.chunkOf(from, await this.sliced(plan, range));
      this.held = {
        from,
        ...(await this.decode(plan, range)),
      };
    }
    const { rows, problems } = this.held;
    const start = from - this.held.from;
    const end = Math.min(rows.numRows, start + limit);
    if (end === rows.numRows) this.held = undefined;
    const own = new Map<number, string>();
    for (let row = start; problems.size > 0 && row < end; row++)
      if (problems.has(row)) own.set(row - start, problems.get(row)!);
    return this.chunkOf(from, this.withWhole(from, { rows: sliceRows(rows, start, end), problems: own }));
  }

  async close(): Promise<void> {
    this.isClosed = true;
    for (const next of await this.ahead.drain()) next?.pending?.cancel();
    await this.plan?.slicer.close();
  }

  private planFor(wanted: readonly string[]): Plan {
    const { opened, footer } = this;
    const specs = this.columns.filter(({ name }) => wanted.includes(name));
    const covered = specs.flatMap((spec): StoredColumn[] => {
      const source = findNamed(opened.stored, spec.key);
      const stored = footer?.columns.find(({ name }) => name === source?.name);
      const needsNoCast =
        stored && [source!.type, typeOf(spec)].every((type) => sameType(type, arrowTypeOf(stored.type)));
      return needsNoCast && stored.chunks ? [{ ...stored, name: spec.name }] : [];
    });
    const others = specs.filter(({ name }) => !covered.some((other) => other.name === name));
    const columns = covered.map(({ name, type, physical, width, unit, isOptional }) => ({
      ...{ name, type, physical, width, unit, isOptional },
    }));
    // With no column for the kernels, a range need not end where a row group does.
    const groups = covered.length > 0 ? footer!.groups : [opened.total];
    return {
      specs,
      decoder: { kind: 'parquet', columns, isComplete: others.length === 0 },
      slicer: new Slicer(opened.file, groups, covered, this.rowsRead),
      others: new Scan(opened, others),
      fallback: new Scan(opened, specs),
      values: new Map(specs.map((spec) => [spec.name, new Scan(opened, [spec])])),
    };
  }

  private async begin(
    { slicer, decoder }: Plan,
    limit: number,
    runner?: SliceRunner,
  ): Promise<Begun | undefined> {
    const range = await slicer.next(limit);
    if (!range?.slice || range.count > limit) return range;
    const { from, count, slice } = range;
    const backlog = (this.opened.total - from - count) * decoder.columns.length * BYTES_PER_VALUE;
    return { ...range, pending: (runner ?? MAIN_THREAD).submit(decoder, slice, backlog) };
  }

  private async sliced(plan: Plan, range: Begun): Promise<DecodedRows> {
    const { from, count } = range;
    const result = await resultOf(range.pending!);
    if (!result) return this.withWhole(from, await plan.fallback.read(from, count));
    return slicedRows(
      result,
      async () => this.withWhole(from, await this.complete(plan, range, result)),
      async () => this.withWhole(from, await this.decode(plan, range)),
    );
  }

  /** Decodes a range on this thread, or else has DuckDB read it. */
  private async decode(plan: Plan, range: RowRange): Promise<ScannedRows> {
    const { slice } = range;
    const result = slice && !this.isClosed && (await resultOf(MAIN_THREAD.submit(plan.decoder, slice, 0)));
    return result ? this.complete(plan, range, result) : plan.fallback.read(range.from, range.count);
  }

  /** Has DuckDB add the columns that the decoder lacks, and the values that it left. */
  private async complete(
    { specs, decoder, others, values: scans }: Plan,
    { from, count }: RowRange,
    { columns, uncovered, uncoveredColumns = [] }: SliceResult,
  ): Promise<ScannedRows> {
    const values = new Map(decoder.columns.map(({ name }, at) => [name, dataOf(columns![at])]));
    // A decoded column needs no cast, so none of its values can be a problem.
    for (const name of uncoveredColumns) {
      const rows = await scans.get(name)!.readSome(from, count, uncovered);
      values.set(name, replaced(values.get(name)!, uncovered, column(rows, name)));
    }
    const scanned = decoder.isComplete ? undefined : await others.read(from, count);
    const rows = batchOf(
      specs.map(({ name }) => [name, values.get(name) ?? column(scanned!.rows, name)]),
      count,
    );
    return { rows, problems: scanned?.problems ?? new Map<number, string>() };
  }

  private withWhole(from: number, { rows, problems }: ScannedRows): DecodedRows {
    const { opened, columns } = this;
    const whole: DecodedRows['whole'] = async () =>
      rows.numCols === columns.length ? rows : new Scan(opened, columns).readAgain(from, rows.numRows);
    return { rows, problems, whole };
  }

  private chunkOf(from: number, decoded: DecodedRows): FileChunk {
    this.rowsRead = from + decoded.rows.numRows;
    return { ...decoded, number: (row) => from + row + 1, raw: () => undefined };
  }
}

/** Gives `undefined` if the kernels gave up on the slice. */
async function resultOf(pending: PendingSlice): Promise<SliceResult | undefined> {
  try {
    return await pending.result();
  } catch (error) {
    if (error instanceof NotCovered) return undefined;
    throw error;
  }
}
