import { PagedArray } from '../../core/paged-array.js';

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

  constructor(
    private readonly candidates: number,
    private readonly rule: PromotionRule,
  ) {
    this.memory = new PagedArray(1 + PARTS * candidates);
    this.partLength = Math.ceil(rule.window / PARTS);
  }

  /** Takes each candidate's loss on one label. Gives the one that should now serve in place of `serving`, if there is one. */
  add(losses: Float64Array, serving: number): { winner: number; gain: number } | undefined {
    const { memory, partLength } = this;
    const seen = memory.values[0];
    // The remainder of a division of doubles is slow.
    const parts = Math.floor(seen / partLength);
    const inPart = seen - parts * partLength;
    const part = parts - PARTS * Math.floor(parts / PARTS);
    for (let at = 0; at < losses.length; at++) {
      const place = 1 + PARTS * at + part;
      memory.set(place, (inPart === 0 ? 0 : memory.values[place]) + losses[at]);
    }
    memory.add(0, 1);
    return inPart + 1 === partLength && parts + 1 >= PARTS ? this.evaluate(serving) : undefined;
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
