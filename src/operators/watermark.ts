import { withColumns } from '../core/batch/batch.js';
import { doubleColumn } from '../core/batch/numbers.js';
import { formatTime } from '../core/duration.js';
import { type MicroBatch, type Progress, TIME, timesOf, withoutRows } from '../core/micro-batch.js';
import { reject, type RejectionReason } from '../core/rejection.js';
import type { OperatorState } from '../state/stores/operator-state.js';

/** The watermark on which an operator closes. It is checkpointed, and never falls. */
export class OperatorWatermark {
  /** `needed` is the watermark that would close everything that the operator has held. */
  private constructor(private readonly state: { watermark: number; needed: number }) {}

  static async open(state: OperatorState, letter = 'c'): Promise<OperatorWatermark> {
    return new OperatorWatermark(await state.record(letter, { watermark: -Infinity, needed: -Infinity }));
  }

  get watermark(): number {
    return this.state.watermark;
  }

  /** The watermark that would close everything held so far. */
  get needed(): number {
    return this.state.needed;
  }

  /** For each row, the watermark that judges it; `undefined` if no row lies behind its own. */
  rowWatermarks(batch: MicroBatch, lag = 0): Float64Array | undefined {
    const { watermark } = this.state;
    if (batch.rowWatermarks) return batch.rowWatermarks.map((own) => Math.max(own, watermark));
    // Only a partition that was idle, or is new, can lie behind the operator.
    const times = timesOf(batch.rows);
    for (let row = 0; row < times.length; row++) {
      if (times[row] - lag < watermark) return new Float64Array(times.length).fill(watermark);
    }
    return undefined;
  }

  /**
   * Rejects the rows whose time is before the watermark that judges them, and returns the rest.
   * With `keepsLate` it returns those too, with that watermark as their time.
   */
  async admit(batch: MicroBatch, step: string, keepsLate = false): Promise<MicroBatch> {
    const rowWatermarks = this.rowWatermarks(batch);
    if (!rowWatermarks) return batch;
    const times = timesOf(batch.rows);
    const late = lateRows('time', times, (row) => rowWatermarks[row]);
    if (keepsLate) for (const reason of late.values()) reason.detail += '; it is used from then on';
    await reject(batch, step, late);
    if (!keepsLate) return withoutRows(batch, late);
    const delayed = times.map((time, row) => Math.max(time, rowWatermarks[row]));
    return { ...batch, rows: withColumns(batch.rows, [[TIME, doubleColumn(delayed)]]) };
  }

  /** Notes that something is held until the watermark reaches `time`. */
  holdUntil(time: number): void {
    if (time > this.state.needed) this.state.needed = time;
  }

  /** Notes rows that are held until the watermark is `after` past their times. */
  hold(times: Float64Array, after = 1): void {
    let latest = -Infinity;
    for (let row = 0; row < times.length; row++) if (times[row] > latest) latest = times[row];
    this.holdUntil(latest + after);
  }

  /** When the input is quiet, the watermark rises just far enough to close what is held, so later rows are not late. */
  advance({ watermark, flushUpTo = -Infinity, advanced }: Progress): number {
    const { state } = this;
    const flushed = Math.min(flushUpTo, advanced?.to ?? Infinity, state.needed);
    return (state.watermark = Math.max(state.watermark, watermark, flushed));
  }

  /** The progress of the operator's output, given the earliest time that it may still emit. */
  progress(input: Progress, earliest: number, backlog: boolean): Progress {
    const isQuiet = input.flushUpTo !== undefined && !backlog && this.state.watermark >= this.state.needed;
    return isQuiet ? { ...input, watermark: earliest } : { watermark: earliest };
  }
}

/** What makes a row late: its time, the end of its window, or the start of its part of a session. */
export type LateBy = keyof typeof LATE_FACTS;

const LATE_FACTS = { time: 'its time is', window: 'its window ended at', session: 'its rows begin at' };

/**
 * Judges `times`, which are those of `rows` or else of all rows, each by its watermark. A row is late if its time is before that,
 * or if its window ends at or before it. A row that comes several times is rejected for the first.
 */
export function lateRows(
  by: LateBy,
  times: ArrayLike<number>,
  watermarkAt: (at: number) => number,
  rows?: ArrayLike<number>,
): Map<number, RejectionReason> {
  const late = new Map<number, RejectionReason>();
  for (let at = 0; at < times.length; at++) {
    const lateBy = watermarkAt(at) - (by === 'window' ? times[at] - 1 : times[at]);
    const row = rows ? rows[at] : at;
    if (!(lateBy > 0) || late.has(row)) continue;
    const detail = `${LATE_FACTS[by]} ${formatTime(times[at])}, and the watermark had reached ${formatTime(watermarkAt(at))}`;
    late.set(row, { reason: 'late', detail, lateBy });
  }
  return late;
}
