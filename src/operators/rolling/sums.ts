// Counts, sums, means and variances. Sums are exact, and are rounded only for a result, so removing rows leaves no drift.
import { type Data, DataType } from 'apache-arrow';
import { column } from '../../core/batch/batch.js';
import { fixedColumn, validityOf, widthOf, wordsOf } from '../../core/batch/layout.js';
import { doubleColumn, toDoubles } from '../../core/batch/numbers.js';
import { decodeNumber, encodeNumber } from '../../core/batch/row-codec.js';
import { BIGINT } from '../../core/batch/types.js';
import { FreshetError } from '../../core/errors.js';
import { ExactSum } from '../../numeric/exact-sum.js';
import { packCount, Unpacker } from '../../state/paged/packing.js';
import type { RollingCall } from './frames.js';
import type { Bounds, History } from './history.js';
import { countedRows, countsBefore, type Slider } from './sliding.js';

const WORD = 2 ** 32;
/** The square of a larger number could overflow. */
const LARGEST_SQUARED = 2 ** 470;
/** Three sums below this add up with no rounding. */
const SMALL_SUM = 2 ** 51;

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

/** What is made of the sums. A variance is that of a sample or of the population, and with `root` a standard deviation. */
export type Moment = { kind: 'sum' | 'mean' } | { kind: 'variance'; isSample: boolean; root: boolean };

export class SumSlider implements Slider {
  private readonly counted: Uint8Array;
  /** For each row, `width` doubles whose sum is its value. For a decimal, that is in units of its last digit. */
  private readonly terms: Float64Array;
  private readonly width: number;
  /** For each place, the count and the sum of those before it; if a double adds any of them to a small whole number with no rounding. */
  private readonly before?: { counts: Int32Array; sums: Float64Array };
  private readonly unit: number;
  private readonly results: Float64Array;
  private readonly valid: Uint8Array;
  /** The whole sums that a double cannot hold, by row. */
  private readonly wide = new Map<number, bigint>();
  private readonly isWhole: boolean;

  private count = 0;
  /** How many terms are NaN or infinity, and how many are NaN or minus infinity. They are not in the sums. */
  private above = 0;
  private below = 0;
  private readonly sum = new ExactSum();
  private readonly squares = new ExactSum();
  private readonly scratch = new ExactSum();

  constructor(
    private readonly rolling: RollingCall,
    private readonly moment: Moment,
    private readonly history: History,
    private readonly bounds: Bounds,
  ) {
    const { order, storedCount, rows } = history;
    const data = column(rows, rolling.call.columns[0]);
    const [name] = rolling.call.columns;
    const isVariance = moment.kind === 'variance';
    const { terms, width, areSmall } = history.shared(`terms ${name} ${isVariance}`, () => {
      const own = isVariance ? { terms: toDoubles(data), width: 1 } : termsOf(data);
      return { ...own, areSmall: !isVariance && own.width === 1 && areSmallWholes(own.terms) };
    });
    [this.terms, this.width, this.counted] = [terms, width, countedRows(rolling.call, history)];
    if (areSmall)
      this.before = history.shared(`sums ${name} ${rolling.call.filter}`, () => ({
        counts: countsBefore(rolling.call, history),
        sums: sumsBefore(terms, this.counted, order),
      }));
    this.unit = DataType.isDecimal(data.type) ? 10 ** data.type.scale : 1;
    this.isWhole = DataType.isDecimal(rolling.result.type);
    this.results = new Float64Array(order.length - storedCount);
    this.valid = new Uint8Array(this.results.length);
  }

  slide(run: number, _key: string, saved: string | undefined, saves: boolean): string {
    this.restore(saved);
    if (this.before && this.above + this.below === 0 && this.sum.isWholeBelow(SMALL_SUM))
      this.slideSmall(run, this.before.counts, this.before.sums);
    else this.slideAny(run);
    if (!saves) return '';
    const numbers = [this.count, this.above, this.below, ...this.sum.save(), ...this.squares.save()];
    return numbers.map(encodeNumber).join('');
  }

  finish(): Data {
    const { results, valid } = this;
    if (!this.isWhole) return doubleColumn(results, valid);
    const words = new Int32Array(4 * results.length);
    for (let row = 0; row < results.length; row++) {
      const high = Math.floor(results[row] / WORD);
      words[4 * row] = results[row] - high * WORD;
      words[4 * row + 1] = high;
      words[4 * row + 2] = words[4 * row + 3] = high >> 31;
    }
    const halves = new BigInt64Array(words.buffer);
    for (const [row, sum] of this.wide) {
      if (BigInt.asIntN(128, sum) !== sum)
        throw new FreshetError('a sum with OVER does not fit in 128 bits; cast its argument to DOUBLE');
      [halves[2 * row], halves[2 * row + 1]] = [sum, sum >> 64n];
    }
    return fixedColumn(this.rolling.result.type, words, valid);
  }

  private slideAny(run: number): void {
    const { counted, results, valid, moment } = this;
    const { order, storedCount, runs } = this.history;
    const { lows, highs, startLows, startHighs } = this.bounds;
    const { firstNew, end } = runs[run];
    const least = moment.kind === 'variance' && moment.isSample ? 2 : 1;
    let low = startLows[run];
    let high = startHighs[run];
    for (let place = firstNew; place < end; place++) {
      for (; high < highs[place]; high++) if (counted[order[high]]) this.change(order[high], 1);
      for (; low < lows[place]; low++) if (counted[order[low]]) this.change(order[low], -1);
      if (this.count < least) continue;
      const row = order[place] - storedCount;
      valid[row] = 1;
      results[row] = this.result();
      if (this.isWhole && !Number.isSafeInteger(results[row])) this.wide.set(row, this.sum.whole);
    }
  }

  /** The same for small whole numbers, whose sum is one double. */
  private slideSmall(run: number, counts: Int32Array, sums: Float64Array): void {
    const { results, valid, unit } = this;
    const { order, storedCount, runs } = this.history;
    const { lows, highs, startLows, startHighs } = this.bounds;
    const { firstNew, end } = runs[run];
    const isMean = this.moment.kind === 'mean';
    // The rows that stay within the frame were not read, and have no places.
    const unreadCount = this.count - (counts[startHighs[run]] - counts[startLows[run]]);
    const unreadSum = this.sum.value - (sums[startHighs[run]] - sums[startLows[run]]);
    for (let place = firstNew; place < end; place++) {
      const count = unreadCount + counts[highs[place]] - counts[lows[place]];
      if (count === 0) continue;
      const sum = unreadSum + (sums[highs[place]] - sums[lows[place]]);
      const row = order[place] - storedCount;
      valid[row] = 1;
      results[row] = isMean ? sum / (count * unit) : sum;
    }
    this.count = unreadCount + counts[highs[end - 1]] - counts[lows[end - 1]];
    this.sum.clear();
    this.sum.add(unreadSum + (sums[highs[end - 1]] - sums[lows[end - 1]]));
  }

  private restore(saved: string | undefined): void {
    if (saved === undefined) {
      this.count = this.above = this.below = 0;
      this.sum.clear();
      return this.squares.clear();
    }
    const numbers = Array.from({ length: saved.length / 8 }, (_, at) => decodeNumber(saved, 8 * at));
    [this.count, this.above, this.below] = numbers.splice(0, 3);
    this.sum.restore(numbers);
    this.squares.restore(numbers);
  }

  private change(row: number, sign: number): void {
    const { terms, width } = this;
    const isVariance = this.moment.kind === 'variance';
    this.count += sign;
    for (let at = width * row; at < width * (row + 1); at++) {
      const term = terms[at];
      if (Math.abs(term) < (isVariance ? LARGEST_SQUARED : Infinity)) {
        this.sum.add(sign * term);
        if (isVariance) this.squares.addProduct(sign * term, term);
      } else {
        if (!(term < 0)) this.above += sign;
        if (!(term > 0)) this.below += sign;
      }
    }
  }

  private result(): number {
    const { moment, count, above, below, scratch } = this;
    if (above + below > 0) {
      if (moment.kind === 'variance' || (above > 0 && below > 0)) return NaN;
      return above > 0 ? Infinity : -Infinity;
    }
    if (moment.kind !== 'variance') return this.sum.value / (moment.kind === 'sum' ? 1 : count * this.unit);
    scratch.clear();
    scratch.addMultiple(count, this.squares);
    scratch.subtractSquare(this.sum);
    const variance = Math.max(0, scratch.value) / (count * (moment.isSample ? count - 1 : count));
    return moment.root ? Math.sqrt(variance) : variance;
  }
}

/** Numbers as doubles with no rounding: one for each row, or if that cannot hold them all, one for each word of each row. */
function termsOf(data: Data): { terms: Float64Array; width: number } {
  const width = widthOf(data.type) / 4;
  if (DataType.isFloat(data.type) || width <= 1) {
    // What lies under a null is never added, but a NaN there would make the column look as if it had fractions.
    const terms = new Float64Array(data.length);
    terms.set((data.values as Float64Array).subarray(0, data.length));
    const valid = validityOf(data);
    if (valid && DataType.isFloat(data.type)) zeroNulls(terms, valid);
    return { terms, width: 1 };
  }
  const words = wordsOf(data);
  const isSigned = !DataType.isInt(data.type) || data.type.isSigned;
  const wordAt = (row: number, at: number): number =>
    isSigned && at === width - 1 ? words[width * row + at] : words[width * row + at] >>> 0;

  const narrow = new Float64Array(data.length);
  let fits = true;
  for (let row = 0; fits && row < data.length; row++) {
    for (let at = width - 1; at >= 0; at--) narrow[row] = narrow[row] * WORD + wordAt(row, at);
    fits = Number.isSafeInteger(narrow[row]);
  }
  if (fits) return { terms: narrow, width: 1 };
  const terms = new Float64Array(words.length);
  for (let row = 0; row < data.length; row++)
    for (let at = 0, unit = 1; at < width; at++, unit *= WORD)
      terms[width * row + at] = wordAt(row, at) * unit;
  return { terms, width };
}

function zeroNulls(terms: Float64Array, valid: Uint8Array): void {
  const words = new Int32Array(terms.buffer);
  for (let row = 0; row < valid.length; row++) {
    words[2 * row] &= -valid[row];
    words[2 * row + 1] &= -valid[row];
  }
}

function sumsBefore(terms: Float64Array, counted: Uint8Array, order: Int32Array): Float64Array {
  const sums = new Float64Array(order.length + 1);
  for (let place = 0, sum = 0; place < order.length; place++)
    sums[place + 1] = sum += counted[order[place]] * terms[order[place]];
  return sums;
}

function areSmallWholes(terms: Float64Array): boolean {
  let total = 0;
  for (let at = 0; at < terms.length; at++)
    total += terms[at] === Math.floor(terms[at]) ? Math.abs(terms[at]) : Infinity;
  return total < SMALL_SUM;
}
