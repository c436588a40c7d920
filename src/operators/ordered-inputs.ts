import type { Field, RecordBatch } from 'apache-arrow';
import { concatBatches, fieldsOf, selectColumns } from '../core/batch/batch.js';
import { combineProgress, type MicroBatch, ORDER_FIELDS, timesOf, traceToSelf } from '../core/micro-batch.js';
import { namesOf } from '../core/names.js';
import { RowConverter } from '../state/stores/convert-rows.js';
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
  private batches: readonly MicroBatch[] = [];
  private passing: (RecordBatch | undefined)[] = [];

  private constructor(
    private readonly specs: readonly InputSpec[],
    private readonly buffers: readonly RowBuffer[],
    readonly closing: OperatorWatermark,
    private readonly context: OperatorContext,
  ) {}

  static async open(specs: readonly InputSpec[], context: OperatorContext): Promise<OrderedInputs> {
    const buffers: RowBuffer[] = [];
    for (const [at, { fields }] of specs.entries()) buffers.push(await bufferOf(at, fields, context));
    return new OrderedInputs(specs, buffers, await OperatorWatermark.open(context.state), context);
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
    return this.buffers.reduce((until, buffer) => buffer.reach(until, context.limit), watermark);
  }

  /** For each input, its rows before `until`, in event order. */
  async peek(until: number): Promise<RecordBatch[]> {
    const due: RecordBatch[] = [];
    for (const [at, buffer] of this.buffers.entries()) {
      const passing = this.passing[at];
      // Rows that an earlier run made wait go first.
      due.push(
        passing
          ? concatBatches(fieldsOf(passing), [await buffer.peek(Infinity), passing])
          : await buffer.peek(until),
      );
    }
    return due;
  }

  discard(until: number): void {
    this.buffers.forEach((buffer, at) => buffer.discard(this.passing[at] ? Infinity : until));
  }

  async release(until: number): Promise<RecordBatch[]> {
    const due = await this.peek(until);
    this.discard(until);
    return due;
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
