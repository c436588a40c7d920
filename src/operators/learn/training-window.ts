// The labelled rows that scheduled fits learn from, as pages in the checkpoint.
//
// Each row draws a priority from the seed and its number, and a fit takes the `maxRows` rows of its window whose priorities are
// lowest. That is a uniform sample. A row can never be taken once `maxRows` later ones have lower priorities, since they stay in the
// window as long as it does. Only such rows are pruned, so no fit depends on when that happens, or on where the pages are cut.
import type { Field, RecordBatch } from 'apache-arrow';
import TinyQueue from 'tinyqueue';
import { batchFrom, column, concatBatches, rowsIn, takeRows } from '../../core/batch/batch.js';
import { doubleColumn, toDoubles } from '../../core/batch/numbers.js';
import { indicesWhere, takeEach } from '../../core/batch/reshape.js';
import { DOUBLE, field } from '../../core/batch/types.js';
import { LABEL } from '../../core/learner.js';
import { TIME, timesOf } from '../../core/micro-batch.js';
import { drawAt } from '../../numeric/murmur3.js';
import type { BlobState, OperatorState } from '../../state/stores/operator-state.js';
import { numberedFields, restoreRows, storeRows } from '../../state/stores/stored-rows.js';

export interface Sampling {
  maxRows: number;
  seed: number;
}

/** A page has the times of its first and last labels. */
type Page = { id: number; rows: number; from: number; to: number };
/** `added` counts all rows ever, and `pruned` those that the last pruning left. */
type Index = { pages: Page[]; nextId: number; added: number; pruned: number };

const PRIORITY = '__priority';
const PAGE_ROWS = 8192;
/** Pruning reads every page, so it waits until the rows have grown by this factor. */
const GROWTH = 1.5;

export class TrainingWindow {
  private readonly fields: readonly Field[];
  private readonly storedFields: readonly Field[];
  /** Rows that are in no page yet. */
  private fresh: RecordBatch[] = [];
  /** The pages that cannot be read back yet, each with the barrier that commits it. */
  private readonly uncommitted = new Map<number, { bytes: Uint8Array; epoch: number }>();
  /** The pages that a fit is reading, which must stay as they are. */
  private reading: readonly Page[] = [];

  private constructor(
    private readonly inputs: readonly Field[],
    private readonly sampling: Sampling,
    private readonly index: Index,
    private readonly blobs: BlobState,
    private readonly state: Pick<OperatorState, 'committedEpoch'>,
  ) {
    const own = [LABEL, TIME, PRIORITY].map((name) => field(name, DOUBLE));
    this.fields = [...inputs, ...own];
    this.storedFields = [...numberedFields('input ', inputs), ...own];
  }

  static async open(
    inputs: readonly Field[],
    sampling: Sampling,
    state: OperatorState,
  ): Promise<TrainingWindow> {
    const index = await state.record<Index>('G', { pages: [], nextId: 0, added: 0, pruned: 0 });
    return new TrainingWindow(inputs, sampling, index, state.blobs('H'), state);
  }

  /** Adds some rows of a batch, each with its label and that label's time. */
  async add(batch: RecordBatch, rows: Int32Array, labels: Float64Array, times: Float64Array): Promise<void> {
    const { index, sampling } = this;
    const given = this.inputs.map(({ name }) => column(batch, name));
    for (let from = 0, to; from < rows.length; from = to) {
      to = Math.min(rows.length, from + PAGE_ROWS - rowsIn(this.fresh));
      // Two draws leave no ties to speak of.
      const priorities = new Float64Array(to - from).map(
        (_, at) =>
          drawAt(index.added + at, sampling.seed) + drawAt(-1 - index.added - at, sampling.seed) / 2 ** 32,
      );
      index.added += to - from;
      const own = [labels.slice(from, to), times.slice(from, to), priorities].map((values) =>
        doubleColumn(values),
      );
      this.fresh.push(
        batchFrom(this.storedFields, [...takeEach(given, rows.subarray(from, to)), ...own], to - from),
      );
      if (rowsIn(this.fresh) === PAGE_ROWS) await this.flush();
    }
  }

  /** Call it at a barrier, before the state is handed over. */
  async atBarrier(epoch: number): Promise<void> {
    await this.flush();
    for (const [id, page] of this.uncommitted) {
      page.epoch = Math.min(page.epoch, epoch);
      if (page.epoch <= this.state.committedEpoch) this.uncommitted.delete(id);
    }
  }

  /** Forgets the pages whose labels all came before this time. */
  dropBefore(time: number): void {
    const { index } = this;
    for (const page of index.pages) if (page.to < time) this.remove(page);
    index.pages = index.pages.filter(({ to }) => to >= time);
    index.pruned = Math.min(index.pruned, countOf(index.pages));
  }

  /** Puts the fresh rows in a page. Small pages are joined as the digits of a binary counter are, so a row is rewritten few times. */
  async flush(): Promise<void> {
    const { index, sampling } = this;
    const parts = this.fresh.splice(0);
    for (let last; parts.length > 0 && (last = index.pages.at(-1)) && !this.reading.includes(last);) {
      const count = rowsIn(parts);
      if (last.rows > 2 * count || last.rows + count > PAGE_ROWS) break;
      parts.unshift(await this.read(last));
      this.remove(index.pages.pop()!);
    }
    if (parts.length > 0) index.pages.push(this.store(concatBatches(this.storedFields, parts)));
    const hasGrown = countOf(index.pages) > GROWTH * Math.max(sampling.maxRows, index.pruned);
    if (hasGrown && this.reading.length === 0) await this.prune();
  }

  /**
   * Gives `work` the rows whose labels came from `from` up to `to`, or their sample, in the order of their labels. They have the
   * input columns and `LABEL`, and can be read many times. Call `flush` first, and make one call at a time. Rows may be added meanwhile.
   */
  async withRows<T>(
    from: number,
    to: number,
    work: (batches: AsyncIterable<RecordBatch>, count: number) => Promise<T>,
  ): Promise<T> {
    const pages = this.index.pages.filter((page) => page.to >= from && page.from < to);
    const chosenIn = (rows: RecordBatch, highest: number): Int32Array => {
      const [times, priorities] = [timesOf(rows), prioritiesOf(rows)];
      return indicesWhere(
        rows.numRows,
        (row) => times[row] >= from && times[row] < to && priorities[row] <= highest,
      );
    };
    this.reading = pages;
    try {
      const lowest = new LowestNumbers(this.sampling.maxRows);
      const isSampled = countOf(pages) > this.sampling.maxRows;
      let count = 0;
      for (const page of pages) {
        if (!isSampled && page.from >= from && page.to < to) count += page.rows;
        else {
          const rows = await this.read(page);
          const priorities = prioritiesOf(rows);
          for (const row of chosenIn(rows, Infinity)) lowest.add(priorities[row]);
        }
      }
      const chosenOf = async (page: Page): Promise<RecordBatch> => {
        const rows = await this.read(page);
        const chosen = chosenIn(rows, lowest.limit);
        const named = batchFrom(this.fields, rows.data.children, rows.numRows);
        return chosen.length === rows.numRows ? named : takeRows(named, chosen);
      };
      const batches = {
        async *[Symbol.asyncIterator](): AsyncGenerator<RecordBatch> {
          for (const page of pages) {
            const rows = await chosenOf(page);
            if (rows.numRows > 0) yield rows;
          }
        },
      };
      return await work(batches, count + lowest.count);
    } finally {
      this.reading = [];
    }
  }

  /** Goes from the newest row to the oldest, and keeps those that are among the lowest so far. */
  private async prune(): Promise<void> {
    const lowest = new LowestNumbers(this.sampling.maxRows);
    const kept: Page[] = [];
    const parts: RecordBatch[] = [];
    const storeParts = (): void => {
      if (rowsIn(parts) > 0) kept.unshift(this.store(concatBatches(this.storedFields, parts)));
      parts.length = 0;
    };
    for (const page of this.index.pages.toReversed()) {
      const rows = await this.read(page);
      const priorities = prioritiesOf(rows);
      const chosen: number[] = [];
      for (let row = rows.numRows - 1; row >= 0; row--) if (lowest.add(priorities[row])) chosen.push(row);
      // A large page that loses few rows is not worth writing again.
      const isKeptWhole = chosen.length > 0.9 * page.rows && page.rows > PAGE_ROWS / 2;
      if (isKeptWhole || rowsIn(parts) + chosen.length > PAGE_ROWS) storeParts();
      if (isKeptWhole) kept.unshift(page);
      else {
        parts.unshift(takeRows(rows, chosen.reverse()));
        this.remove(page);
      }
    }
    storeParts();
    Object.assign(this.index, { pages: kept, pruned: countOf(kept) });
  }

  private store(rows: RecordBatch): Page {
    const id = this.index.nextId++;
    const bytes = storeRows(rows);
    this.blobs.set(String(id), bytes);
    this.uncommitted.set(id, { bytes, epoch: Infinity });
    const times = timesOf(rows);
    const [from, to] = [Math.min, Math.max].map((pick) => times.reduce((a, b) => pick(a, b)));
    return { id, rows: rows.numRows, from, to };
  }

  private remove({ id }: Page): void {
    this.blobs.set(String(id), null);
    this.uncommitted.delete(id);
  }

  private async read({ id }: Page): Promise<RecordBatch> {
    const bytes = this.uncommitted.get(id)?.bytes ?? (await this.blobs.get(String(id)))!;
    return restoreRows(bytes, this.storedFields);
  }
}

function countOf(pages: readonly Page[]): number {
  return pages.reduce((count, { rows }) => count + rows, 0);
}

function prioritiesOf(rows: RecordBatch): Float64Array {
  return toDoubles(column(rows, PRIORITY));
}

/** The lowest `most` of the numbers that it is given. */
class LowestNumbers {
  private readonly heap = new TinyQueue<number>([], (a, b) => b - a);

  constructor(private readonly most: number) {}

  get count(): number {
    return this.heap.length;
  }

  /** No number above this is among them. */
  get limit(): number {
    return this.heap.length < this.most ? Infinity : this.heap.peek()!;
  }

  /** Gives whether it is now among them. */
  add(value: number): boolean {
    if (value >= this.limit) return false;
    this.heap.push(value);
    if (this.heap.length > this.most) this.heap.pop();
    return true;
  }
}
