import type { Field, RecordBatch } from 'apache-arrow';
import { concatBatches, fieldsOf, selectColumns } from '../core/batch/batch.js';
import { combineProgress, type MicroBatch, ORDER_FIELDS, timesOf, traceToSelf } from '../core/micro-batch.js';
import { namesOf } from '../core/names.js';
import { RowConverter } from '../state/stores/convert-rows.js';
import { countBefore } from '../state/stores/event-order.js';
import type { RowBuffer } from '../state/stores/row-buffer.js';
import { OperatorWatermark } from './watermark.js';
import type { OperatorContext } from './context.js';

export interface InputSpec {
  /** Its visible columns. */
  fields: readonly Field[];
  /** Whether its rows wait for the watermark. Those that do not are handed on as they come. */
  waits: boolean;
  /** Whether a late row, which is reported as any other, is also handed on, at the watermark that judged it. */
  keepsLate?: boolean;
}

/** A release has at least this many rows, if as many are due. One that ends within a time has just this many. */
export const LEAST_RELEASE = 16_384;

/** The buffer of one of an operator's inputs. */
export function bufferOf(
  input: number,
  fields: readonly Field[],
  { state, meanings, database }: Pick<OperatorContext, 'state' | 'meanings' | 'database'>,
): Promise<RowBuffer> {
  return state.buffer(
    String(input),
    new RowConverter([...fields, ...ORDER_FIELDS], meanings[input], database),
  );
}

/**
 * What every operator that handles rows in event order does first and last in an epoch. It rejects late rows,
 * holds the others until the watermark passes them, and keeps the output's watermark behind all that may still come.
 */
export class OrderedInputs {
  /** Set if the next rows share the time that `accept` gave, and are too many for one release. */
  isInTie = false;
  private reached = -Infinity;
  private batches: readonly MicroBatch[] = [];
  private passing: (RecordBatch | undefined)[] = [];

  private constructor(
    private readonly specs: readonly InputSpec[],
    private readonly buffers: readonly RowBuffer[],
    readonly closing: OperatorWatermark,
    private readonly context: OperatorContext,
    private readonly tieOrder: readonly number[] | undefined,
  ) {}

  /**
   * With `tieOrder`, very many rows of one time are released over several epochs: all those of the first input that it names,
   * and then those of the next. Without it, rows of one time always come together.
   */
  static async open(
    specs: readonly InputSpec[],
    context: OperatorContext,
    tieOrder?: readonly number[],
  ): Promise<OrderedInputs> {
    const buffers: RowBuffer[] = [];
    for (const [at, { fields }] of specs.entries()) buffers.push(await bufferOf(at, fields, context));
    return new OrderedInputs(specs, buffers, await OperatorWatermark.open(context.state), context, tieOrder);
  }

  get isEmpty(): boolean {
    return this.buffers.every(({ isEmpty }) => isEmpty);
  }

  /** Takes an epoch's batches in. It returns the time before which rows are now final, held back to keep a release small. */
  async accept(batches: readonly MicroBatch[]): Promise<number> {
    const { closing, context } = this;
    this.batches = batches;
    for (const [at, { fields, waits, keepsLate }] of this.specs.entries()) {
      const rows = selectColumns(
        (await closing.admit(batches[at], context.name, keepsLate)).rows,
        namesOf([...fields, ...ORDER_FIELDS]),
      );
      this.passing[at] = waits ? undefined : rows;
      if (!waits) continue;
      this.buffers[at].add(rows);
      closing.hold(timesOf(rows));
    }
    const watermark = closing.advance(combineProgress(batches.map(({ progress }) => progress)));
    let until = watermark;
    for (const buffer of this.buffers) await buffer.spill(watermark);
    for (const buffer of this.buffers) until = await buffer.reach(until, this.most);
    const isTied = until < watermark && !(await this.hasRowsBefore(until));
    this.isInTie = isTied && this.tieOrder !== undefined;
    if (!isTied || this.isInTie) return (this.reached = until);
    return (this.reached = Math.min(until + 1, watermark));
  }

  /** For each input, its rows before `until`, in event order. In a tie, the time that `accept` gave yields the next of its rows. */
  async peek(until: number): Promise<RecordBatch[]> {
    const due: RecordBatch[] = [];
    const isPart = this.isInTie && until === this.reached;
    let room = LEAST_RELEASE;
    for (const at of this.tieOrder ?? this.buffers.keys()) {
      const [buffer, passing] = [this.buffers[at], this.passing[at]];
      // Rows that an earlier run made wait go first.
      if (passing) due[at] = concatBatches(fieldsOf(passing), [await buffer.peek(Infinity), passing]);
      else due[at] = await (isPart ? buffer.peek(until + 1, room) : buffer.peek(until));
      if (!passing) room -= due[at].numRows;
    }
    return due;
  }

  /** Removes the first `counts` of the rows that `peek` gave. They are all those before `until`, and perhaps some of that time. */
  async discard(until: number, due: readonly RecordBatch[], counts: readonly number[]): Promise<void> {
    for (const [at, buffer] of this.buffers.entries()) {
      buffer.discard(this.passing[at] ? Infinity : until);
      const tied = this.passing[at] ? 0 : counts[at] - countBefore(timesOf(due[at]), until);
      if (tied > 0) await buffer.discardTied(until, tied);
    }
  }

  async release(until: number): Promise<RecordBatch[]> {
    const due = await this.peek(until);
    const counts = due.map(({ numRows }) => numRows);
    await this.discard(until, due, counts);
    return due;
  }

  /** Like `release`, but never with a row of the time `until`. */
  releaseBefore(until: number): Promise<RecordBatch[]> {
    this.isInTie = false;
    return this.release(until);
  }

  /** The most rows that one input releases in an epoch. Within a tie, looking further ahead would load runs that are not yet needed. */
  private get most(): number {
    return this.isInTie ? LEAST_RELEASE : Math.max(2 * this.context.limit, LEAST_RELEASE);
  }

  private async hasRowsBefore(until: number): Promise<boolean> {
    for (const buffer of this.buffers) if ((await buffer.reach(until, 0)) < until) return true;
    return false;
  }

  /** Ends the epoch. All that lay before `until` has been handled; `unfinished` says that other work is left. */
  emit(rows: RecordBatch, until: number, unfinished = false): MicroBatch {
    const { batches, closing, context } = this;
    const { epoch } = batches[0];
    [this.batches, this.passing] = [[], []];
    context.state.endEpoch(epoch);
    const backlog = unfinished || until < closing.watermark;
    return {
      epoch,
      rows,
      progress: closing.progress(combineProgress(batches.map(({ progress }) => progress)), until, backlog),
      backlog: backlog || batches.some((batch) => batch.backlog),
      trace: traceToSelf(context.name, rows),
    };
  }
}
