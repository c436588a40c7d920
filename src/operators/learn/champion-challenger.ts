import { PagedArray } from '../../core/paged-array.js';
import { LabelRun } from './label-run.js';

export interface PromotionRule {
  /** The number of recent labels over which candidates are compared. */
  window: number;
  /** The share by which a challenger's loss must be lower. */
  margin: number;
}

const PARTS = 10;
/** A challenger must win most parts of the window, so that a short run of luck cannot promote it. */
const PARTS_TO_WIN = 8;

/** Compares candidates by their loss on recent labels. The window moves a tenth at a time. */
export class ChampionChallenger {
  /** The labels so far, and then each candidate's loss in each part. */
  readonly memory: PagedArray;
  private readonly partLength: number;
  private readonly isFair = new Uint8Array(LabelRun.CAPACITY);

  constructor(
    private readonly candidates: number,
    private readonly rule: PromotionRule,
  ) {
    this.memory = new PagedArray(1 + PARTS * candidates);
    this.partLength = Math.ceil(rule.window / PARTS);
  }

  /** How many more labels fill the present part. No candidate is promoted before that. */
  get labelsToDecision(): number {
    return this.partLength - (this.memory.values[0] % this.partLength);
  }

  /**
   * Takes each candidate's losses on `count` labels, no more than `labelsToDecision`. A label counts only if none of them is NaN.
   * Gives the candidate that should now serve in place of `serving`, if there is one.
   */
  add(
    losses: readonly Float64Array[],
    count: number,
    serving: number,
  ): { winner: number; gain: number } | undefined {
    const { memory, partLength, isFair } = this;
    isFair.fill(1, 0, count);
    for (const own of losses) for (let at = 0; at < count; at++) if (Number.isNaN(own[at])) isFair[at] = 0;
    let fair = 0;
    for (let at = 0; at < count; at++) fair += isFair[at];
    if (fair === 0) return undefined;

    const seen = memory.values[0];
    const parts = Math.floor(seen / partLength);
    losses.forEach((own, candidate) => {
      const place = 1 + PARTS * candidate + (parts % PARTS);
      let sum = seen % partLength === 0 ? 0 : memory.values[place];
      for (let at = 0; at < count; at++) if (isFair[at]) sum += own[at];
      memory.set(place, sum);
    });
    memory.add(0, fair);
    return (seen + fair) % partLength === 0 && parts + 1 >= PARTS ? this.evaluate(serving) : undefined;
  }

  private evaluate(serving: number): { winner: number; gain: number } | undefined {
    const partsOf = (at: number): Float64Array =>
      this.memory.values.subarray(1 + PARTS * at, 1 + PARTS * (at + 1));
    const sum = (parts: Float64Array): number => parts.reduce((total, loss) => total + loss);
    const held = partsOf(serving);
    let best: { winner: number; gain: number } | undefined;
    for (let at = 0; at < this.candidates; at++) {
      const gain = 1 - sum(partsOf(at)) / sum(held);
      if (!(gain > (best?.gain ?? this.rule.margin))) continue;
      if (partsOf(at).filter((loss, part) => loss < held[part]).length >= PARTS_TO_WIN)
        best = { winner: at, gain };
    }
    return best;
  }
}
