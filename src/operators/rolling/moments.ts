// Sums, means and variances of rows that come and go. Sums are exact, and are rounded only for a result, so removing rows leaves no drift.
import { type Data, DataType } from 'apache-arrow';
import { column } from '../../core/batch/batch.js';
import { fixedColumn, validityOf, widthOf, wordsOf } from '../../core/batch/layout.js';
import { doubleColumn, toDoubles } from '../../core/batch/numbers.js';
import { FreshetError } from '../../core/errors.js';
import { SMALL_SUM } from '../../kernels/frame-sums.js';
import { ExactSum } from '../../numeric/exact-sum.js';
import type { RollingCall } from './frames.js';
import type { SharedRows } from './shared-rows.js';

const WORD = 2 ** 32;
/** The square of a larger number could overflow. */
const LARGEST_SQUARED = 2 ** 470;

/** What is made of the sums. A variance is that of a sample or of the population, and with `root` a standard deviation. */
export type Moment = { kind: 'sum' | 'mean' } | { kind: 'variance'; isSample: boolean; root: boolean };

/** For each row, `width` doubles whose sum is its value. For a decimal, that is in units of its last digit. */
export interface Terms {
  readonly values: Float64Array;
  readonly width: number;
  /** Whether they are whole, and together below `SMALL_SUM`. */
  readonly areSmall: boolean;
}

export function termsFor({ call }: RollingCall, { kind }: Moment, rows: SharedRows): Terms {
  const [name] = call.columns;
  const isVariance = kind === 'variance';
  return rows.shared(`terms ${name} ${isVariance}`, () => {
    const data = column(rows.rows, name);
    const { values, width } = isVariance ? { values: toDoubles(data), width: 1 } : termsOf(data);
    return { values, width, areSmall: !isVariance && width === 1 && areSmallWholes(values) };
  });
}

/** The sums of one frame at a time, and the results that they have given for a batch's rows. */
export class Moments {
  count = 0;
  readonly results: Float64Array;
  readonly valid: Uint8Array;
  /** How many of the terms' units make 1. */
  readonly unit: number;
  /** The whole sums that a double cannot hold, by row. */
  private readonly wide = new Map<number, bigint>();
  private readonly isWhole: boolean;
  private readonly least: number;
  /** How many terms are NaN or infinity, and how many are NaN or minus infinity. They are not in the sums. */
  private above = 0;
  private below = 0;
  private readonly sum = new ExactSum();
  private readonly squares = new ExactSum();
  private readonly scratch = new ExactSum();

  constructor(
    private readonly rolling: RollingCall,
    private readonly moment: Moment,
    length: number,
  ) {
    const { type } = rolling.call;
    this.unit = DataType.isDecimal(type) ? 10 ** type.scale : 1;
    this.isWhole = DataType.isDecimal(rolling.result.type);
    this.least = moment.kind === 'variance' && moment.isSample ? 2 : 1;
    this.results = new Float64Array(length);
    this.valid = new Uint8Array(length);
  }

  /** The sum, if it is a whole number below `SMALL_SUM` and is all that there is to keep. Otherwise NaN. */
  get smallSum(): number {
    const isAll = this.above + this.below === 0 && this.moment.kind !== 'variance';
    return isAll && this.sum.isWholeBelow(SMALL_SUM) ? this.sum.value : NaN;
  }

  reset(count = 0, sum = 0): void {
    this.count = count;
    this.above = this.below = 0;
    this.sum.clear();
    this.sum.add(sum);
    this.squares.clear();
  }

  save(): number[] {
    return [this.count, this.above, this.below, ...this.sum.save(), ...this.squares.save()];
  }

  /** Takes its own numbers from the front of `saved`. */
  restore(saved: number[]): void {
    [this.count, this.above, this.below] = saved.splice(0, 3);
    this.sum.restore(saved);
    this.squares.restore(saved);
  }

  /** Adds a row, or with a `sign` of -1 removes it. */
  change({ values, width }: Terms, row: number, sign: number): void {
    const isVariance = this.moment.kind === 'variance';
    this.count += sign;
    for (let at = width * row; at < width * (row + 1); at++) {
      const term = values[at];
      if (Math.abs(term) < (isVariance ? LARGEST_SQUARED : Infinity)) {
        this.sum.add(sign * term);
        if (isVariance) this.squares.addProduct(sign * term, term);
      } else {
        if (!(term < 0)) this.above += sign;
        if (!(term > 0)) this.below += sign;
      }
    }
  }

  /** Gives a row the result of the frame as it now is. */
  answer(row: number): void {
    if (this.count < this.least) return;
    this.valid[row] = 1;
    this.results[row] = this.result();
    if (this.isWhole && !Number.isSafeInteger(this.results[row])) this.wide.set(row, this.sum.whole);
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
function termsOf(data: Data): Omit<Terms, 'areSmall'> {
  const width = widthOf(data.type) / 4;
  if (DataType.isFloat(data.type) || width <= 1) {
    // What lies under a null is never added, but a NaN there would make the column look as if it had fractions.
    const terms = new Float64Array(data.length);
    terms.set((data.values as Float64Array).subarray(0, data.length));
    const valid = validityOf(data);
    if (valid && DataType.isFloat(data.type)) zeroNulls(terms, valid);
    return { values: terms, width: 1 };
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
  if (fits) return { values: narrow, width: 1 };
  const terms = new Float64Array(words.length);
  for (let row = 0; row < data.length; row++)
    for (let at = 0, unit = 1; at < width; at++, unit *= WORD)
      terms[width * row + at] = wordAt(row, at) * unit;
  return { values: terms, width };
}

function zeroNulls(terms: Float64Array, valid: Uint8Array): void {
  const words = new Int32Array(terms.buffer);
  for (let row = 0; row < valid.length; row++) {
    words[2 * row] &= -valid[row];
    words[2 * row + 1] &= -valid[row];
  }
}

function areSmallWholes(terms: Float64Array): boolean {
  let total = 0;
  for (let at = 0; at < terms.length; at++)
    total += terms[at] === Math.floor(terms[at]) ? Math.abs(terms[at]) : Infinity;
  return total < SMALL_SUM;
}
