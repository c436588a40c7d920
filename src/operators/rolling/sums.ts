// Counts, sums, means and variances over one key's rows.
import type { Data } from 'apache-arrow';
import { fixedColumn } from '../../core/batch/layout.js';
import { decodeNumber, encodeNumber } from '../../core/batch/row-codec.js';
import { BIGINT } from '../../core/batch/types.js';
import { packCount, Unpacker } from '../../state/paged/packing.js';
import type { RollingCall } from './frames.js';
import type { Bounds, History } from './history.js';
import { type Moment, Moments, type Terms, termsFor } from './moments.js';
import { countedRows, countsBefore, type Slider } from './sliding.js';

const WORD = 2 ** 32;

export class CountSlider implements Slider {
  private readonly before: Int32Array;
  /** Each count as two words of 32 bits. */
  private readonly words: Uint32Array;

  constructor(
    { call }: RollingCall,
    private readonly history: History,
    private readonly bounds: Bounds,
  ) {
    this.before = countsBefore(call, history);
    this.words = new Uint32Array(2 * (history.order.length - history.storedCount));
  }

  slide(run: number, _key: string, saved: string | undefined, saves: boolean): string {
    const { before, words } = this;
    const { order, storedCount, runs } = this.history;
    const { lows, highs, startLows, startHighs } = this.bounds;
    const { firstNew, end } = runs[run];
    // The rows that stay within the frame were not read, and have no places.
    const unread =
      (saved === undefined ? 0 : new Unpacker(saved).count()) -
      (before[startHighs[run]] - before[startLows[run]]);
    let count = 0;
    for (let place = firstNew; place < end; place++) {
      count = unread + before[highs[place]] - before[lows[place]];
      const word = 2 * (order[place] - storedCount);
      words[word] = count;
      if (count >= WORD) words[word + 1] = count / WORD;
    }
    return saves ? packCount(count) : '';
  }

  finish(): Data {
    return fixedColumn(BIGINT, this.words);
  }
}

export class SumSlider implements Slider {
  private readonly counted: Uint8Array;
  private readonly terms: Terms;
  /** For each place, the count and the sum of those before it; if a double adds any of them to a small whole number with no rounding. */
  private readonly before?: { counts: Int32Array; sums: Float64Array };
  private readonly moments: Moments;

  constructor(
    rolling: RollingCall,
    private readonly moment: Moment,
    private readonly history: History,
    private readonly bounds: Bounds,
  ) {
    const { order, storedCount } = history;
    const { call } = rolling;
    [this.terms, this.counted] = [termsFor(rolling, moment, history), countedRows(call, history)];
    if (this.terms.areSmall)
      this.before = history.shared(`sums ${call.columns} ${call.filter}`, () => ({
        counts: countsBefore(call, history),
        sums: sumsBefore(this.terms.values, this.counted, order),
      }));
    this.moments = new Moments(rolling, moment, order.length - storedCount);
  }

  slide(run: number, _key: string, saved: string | undefined, saves: boolean): string {
    const { moments, before } = this;
    if (saved === undefined) moments.reset();
    else moments.restore(Array.from({ length: saved.length / 8 }, (_, at) => decodeNumber(saved, 8 * at)));
    if (before && !Number.isNaN(moments.smallSum)) this.slideSmall(run, before.counts, before.sums);
    else this.slideAny(run);
    return saves ? moments.save().map(encodeNumber).join('') : '';
  }

  finish(): Data {
    return this.moments.finish();
  }

  private slideAny(run: number): void {
    const { counted, moments, terms } = this;
    const { order, storedCount, runs } = this.history;
    const { lows, highs, startLows, startHighs } = this.bounds;
    const { firstNew, end } = runs[run];
    let low = startLows[run];
    let high = startHighs[run];
    for (let place = firstNew; place < end; place++) {
      for (; high < highs[place]; high++) if (counted[order[high]]) moments.change(terms, order[high], 1);
      for (; low < lows[place]; low++) if (counted[order[low]]) moments.change(terms, order[low], -1);
      moments.answer(order[place] - storedCount);
    }
  }

  /** The same for small whole numbers, whose sum is one double. */
  private slideSmall(run: number, counts: Int32Array, sums: Float64Array): void {
    const { moments } = this;
    const { results, valid, unit } = moments;
    const { order, storedCount, runs } = this.history;
    const { lows, highs, startLows, startHighs } = this.bounds;
    const { firstNew, end } = runs[run];
    const isMean = this.moment.kind === 'mean';
    // The rows that stay within the frame were not read, and have no places.
    const unreadCount = moments.count - (counts[startHighs[run]] - counts[startLows[run]]);
    const unreadSum = moments.smallSum - (sums[startHighs[run]] - sums[startLows[run]]);
    for (let place = firstNew; place < end; place++) {
      const count = unreadCount + counts[highs[place]] - counts[lows[place]];
      if (count === 0) continue;
      const sum = unreadSum + (sums[highs[place]] - sums[lows[place]]);
      const row = order[place] - storedCount;
      valid[row] = 1;
      results[row] = isMean ? sum / (count * unit) : sum;
    }
    const [low, high] = [lows[end - 1], highs[end - 1]];
    moments.reset(unreadCount + counts[high] - counts[low], unreadSum + (sums[high] - sums[low]));
  }
}

function sumsBefore(terms: Float64Array, counted: Uint8Array, order: Int32Array): Float64Array {
  const sums = new Float64Array(order.length + 1);
  for (let place = 0, sum = 0; place < order.length; place++)
    sums[place + 1] = sum += counted[order[place]] * terms[order[place]];
  return sums;
}
