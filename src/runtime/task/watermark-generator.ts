import type { TimeRange } from '../../core/slice.js';

/** What a checkpoint keeps of one partition's event time. */
export type WatermarkState = {
  /** The highest time so far, leaving out lone jumps. */
  highest: number;
  /** The time of the last row, if that row jumped. */
  jump: number | null;
  /** Rows with a time so far, up to 2. */
  seen: number;
};

export const NO_WATERMARK: WatermarkState = { highest: -Infinity, jump: null, seen: 0 };

/** One partition's watermark. It advances row by row, so that it cannot depend on where a batch was cut. */
export class WatermarkGenerator {
  readonly state: WatermarkState;

  constructor(
    saved: WatermarkState,
    private readonly lateness: number,
    private readonly maxJump: number,
  ) {
    this.state = { ...saved };
  }

  /** The first row may be the mistyped one, so nothing closes on its word alone. */
  get watermark(): number {
    return this.state.seen < 2 ? -Infinity : this.state.highest - this.lateness;
  }

  /** Moves past some times by their range alone, if that shows that none is late or jumps. Gives whether it did. */
  advanceOver({ head, least, greatest, mostBehind, mostAhead }: TimeRange): boolean {
    const { state, lateness, maxJump } = this;
    const follows =
      state.seen === 0
        ? mostBehind <= maxJump
        : state.seen === 2 && least >= state.highest - lateness && head[0] <= state.highest + maxJump;
    if (!follows || mostBehind > lateness || mostAhead > maxJump) return false;
    state.highest = state.seen === 0 ? greatest : Math.max(state.highest, greatest);
    Object.assign(state, { jump: null, seen: Math.max(state.seen, head.length) });
    return true;
  }

  /** Moves past these times. Gives the watermark just before each row, but only if some row lies behind its own. */
  advance(times: Float64Array): Float64Array | undefined {
    const { lateness, maxJump } = this;
    let { highest, jump, seen } = this.state;
    let rowWatermarks: Float64Array | undefined;
    for (let row = 0; row < times.length; row++) {
      const time = times[row];
      if (seen < 2) {
        if (seen === 0 || time < highest - maxJump) highest = time;
        seen++;
      }
      // Rows before the first that lies behind cannot be late, whatever judges them.
      if (rowWatermarks === undefined && time < highest - lateness)
        rowWatermarks = new Float64Array(times.length).fill(-Infinity);
      if (rowWatermarks !== undefined) rowWatermarks[row] = highest - lateness;

      if (time <= highest + maxJump) {
        if (time > highest) highest = time;
        jump = null;
      } else {
        if (jump !== null) highest = Math.min(jump, time);
        jump = time > highest + maxJump ? time : null;
      }
    }
    Object.assign(this.state, { highest, jump, seen });
    return rowWatermarks;
  }
}
