// The inner loops of gradient boosting on histograms. `../boosting.ts` describes the arguments.
//
// A row's gradient and hessian are a pair of 64-bit integers in fixed point, and the hessian's lowest bits count rows. So one vector
// addition updates a bin, counts are exact, and no sum depends on the order of the rows.
import { intAt, laneAt, setInt } from './lanes';

/** What a tree is grown by. The caller fills in the first five, and `quantize` the rest. */
@unmanaged
class Rules {
  minRows: f64;
  minHessian: f64;
  penalty: f64;
  categoryPenalty: f64;
  categoryGroup: f64;
  gradientUnit: f64;
  hessianUnit: f64;
  countBits: i64;
}

@unmanaged
class Feature {
  /** Its place in a row of bins, and that of its bins in a histogram, in bytes. */
  column: u32;
  offset: u32;
  binCount: u32;
  isCategorical: u32;
}

/** It is followed by a byte for each bin, which is 1 if the bin goes left. */
@unmanaged
class Split {
  /** While the search runs, this is the sum of both sides' G² / (H + penalty). */
  gain: f64;
  column: f64;
  leftValue: f64;
  rightValue: f64;
}

const PAIR: usize = 16;
const BINS: usize = 256;
/** A category with fewer rows in a leaf is never put on the left. It also damps the ratio by which categories are sorted. */
const CATEGORY_SMOOTHING: f64 = 10;
/** With no more categories than this, each is tried against the rest. */
const FEW_CATEGORIES: u32 = 4;
const MOST_LEFT_CATEGORIES: i32 = 32;

function pairAt(pairs: usize, index: u32): usize {
  return pairs + ((<usize>index) << 4);
}

/** Writes these rows' pairs of doubles to their records in fixed point, with the finest units at which no sum of them overflows. */
export function quantize(
  pairs: usize,
  rows: usize,
  count: i32,
  rules: Rules,
  records: usize,
  size: usize,
): void {
  let sums = f64x2(0, 0);
  for (let at = 0; at < count; at++)
    sums = f64x2.add(
      sums,
      f64x2.abs(v128.load(inline.always(pairAt(pairs, inline.always(intAt(rows, at)))))),
    );
  const countBits = <i64>(32 - clz(count));
  rules.countBits = countBits;
  rules.gradientUnit = max(f64x2.extract_lane(sums, 0), 1e-200) / <f64>((<i64>1) << 62);
  rules.hessianUnit = max(f64x2.extract_lane(sums, 1), 1e-200) / <f64>((<i64>1) << (62 - countBits));
  const gradientScale = 1 / rules.gradientUnit;
  const hessianScale = 1 / rules.hessianUnit;
  for (let at = 0; at < count; at++) {
    const row = inline.always(intAt(rows, at));
    const pair = inline.always(pairAt(pairs, row));
    const record = records + <usize>row * size;
    store<i64>(record, <i64>(load<f64>(pair) * gradientScale));
    store<i64>(record, ((<i64>(load<f64>(pair, 8) * hessianScale + 0.5)) << countBits) | 1, 8);
  }
}

function addToBin(bins: usize, bin: u32, pair: v128): void {
  const at = inline.always(pairAt(bins, bin));
  v128.store(at, i64x2.add(v128.load(at), pair));
}

/** Adds a block of records, each a row's pair and then its bins, to four features' histograms, whose updates do not wait for each other. */
function addToFour(histogram: usize, features: usize, from: usize, to: usize, size: usize): void {
  const first: usize = load<u32>(features);
  const second: usize = load<u32>(features, 16);
  const third: usize = load<u32>(features, 32);
  const fourth: usize = load<u32>(features, 48);
  const firstBins = histogram + load<u32>(features, 4);
  const secondBins = histogram + load<u32>(features, 20);
  const thirdBins = histogram + load<u32>(features, 36);
  const fourthBins = histogram + load<u32>(features, 52);
  do {
    const pair = v128.load(from);
    inline.always(addToBin(firstBins, load<u8>(from + first, PAIR), pair));
    inline.always(addToBin(secondBins, load<u8>(from + second, PAIR), pair));
    inline.always(addToBin(thirdBins, load<u8>(from + third, PAIR), pair));
    inline.always(addToBin(fourthBins, load<u8>(from + fourth, PAIR), pair));
  } while ((from += size) < to);
}

function addToOne(histogram: usize, feature: Feature, from: usize, to: usize, size: usize): void {
  const column: usize = feature.column;
  const bins = histogram + feature.offset;
  for (; from < to; from += size)
    inline.always(addToBin(bins, load<u8>(from + column, PAIR), v128.load(from)));
}

/** A leaf's rows lie far apart, so they are first copied, `blockRows` at a time, to a block that stays in the cache. */
export function addToHistogram(
  histogram: usize,
  features: usize,
  featureCount: usize,
  records: usize,
  size: usize,
  rows: usize,
  count: i32,
  block: usize,
  blockRows: i32,
): void {
  const featuresEnd = features + featureCount * offsetof<Feature>();
  for (let first = 0; first < count; first += blockRows) {
    const from = rows + ((<usize>first) << 2);
    const to = rows + ((<usize>min(count, first + blockRows)) << 2);
    // A short loop that touches each record has many cache misses under way at once.
    let end = block;
    for (let at = from; at < to; at += 4, end += size)
      v128.store(end, v128.load(records + <usize>load<u32>(at) * size));
    for (let at = from, copy = block; at < to; at += 4, copy += size) {
      const source = records + <usize>load<u32>(at) * size;
      for (let part = PAIR; part < size; part += 16) v128.store(copy + part, v128.load(source + part));
    }
    let feature = features;
    for (; feature + 4 * offsetof<Feature>() <= featuresEnd; feature += 4 * offsetof<Feature>())
      addToFour(histogram, feature, block, end, size);
    for (; feature < featuresEnd; feature += offsetof<Feature>())
      addToOne(histogram, changetype<Feature>(feature), block, end, size);
  }
}

export function subtractHistogram(whole: usize, part: usize, size: usize): void {
  for (let at: usize = 0; at < size; at += PAIR)
    v128.store(whole + at, i64x2.sub(v128.load(whole + at), v128.load(part + at)));
}

function countIn(rules: Rules, packed: i64): f64 {
  return <f64>(packed & (((<i64>1) << rules.countBits) - 1));
}

function hessianIn(rules: Rules, packed: i64): f64 {
  return <f64>(packed >> rules.countBits) * rules.hessianUnit;
}

// The sums of the leaf that is being searched.
let totalGradient: i64 = 0;
let totalPacked: i64 = 0;

/** Records the split whose left side has these sums, if it is allowed and is the best so far. */
function improves(split: Split, rules: Rules, gradient: i64, packed: i64, penalty: f64): bool {
  const left = <f64>gradient * rules.gradientUnit;
  const right = <f64>(totalGradient - gradient) * rules.gradientUnit;
  const leftHessian = inline.always(hessianIn(rules, packed));
  const rightHessian = inline.always(hessianIn(rules, totalPacked - packed));
  const below = (leftHessian + penalty) * (rightHessian + penalty);
  const above = left * left * (rightHessian + penalty) + right * right * (leftHessian + penalty);
  if (!(above > split.gain * below)) return false;
  if (min(countIn(rules, packed), countIn(rules, totalPacked - packed)) < rules.minRows) return false;
  if (min(leftHessian, rightHessian) < rules.minHessian) return false;
  // The margin makes the first of equal splits win, whatever the rounding.
  split.gain = (above / below) * (1 + 1e-15);
  split.leftValue = -left / (leftHessian + penalty);
  split.rightValue = -right / (rightHessian + penalty);
  return true;
}

/** Gives the last bin of the best left side that begins with these sums, or 0 if none improves on the split. */
function scanRanges(split: Split, rules: Rules, bins: usize, binCount: u32, gradient: i64, packed: i64): u32 {
  const penalty = rules.penalty;
  let best: u32 = 0;
  for (let bin: u32 = 1; bin < binCount; bin++) {
    const at = inline.always(pairAt(bins, bin));
    const own = load<i64>(at, 8);
    if (own == 0) continue;
    gradient += load<i64>(at);
    packed += own;
    if (inline.always(improves(split, rules, gradient, packed, penalty))) best = bin;
  }
  return best;
}

function clearSides(split: Split, feature: Feature): usize {
  const sides = changetype<usize>(split) + offsetof<Split>();
  split.column = feature.column;
  for (let at: usize = 0; at < BINS; at += 16) v128.store(sides + at, i64x2(0, 0));
  return sides;
}

/** Missing values are tried on each side. If the leaf has none, they will follow the greater number of rows. */
function splitRanges(split: Split, rules: Rules, bins: usize, feature: Feature): void {
  const missing = load<i64>(bins, 8);
  const without = scanRanges(split, rules, bins, feature.binCount, 0, 0);
  const along: u32 =
    missing == 0 ? 0 : scanRanges(split, rules, bins, feature.binCount, load<i64>(bins), missing);
  const last = along > 0 ? along : without;
  if (last == 0) return;
  const sides = clearSides(split, feature);
  let packed: i64 = 0;
  for (let bin: u32 = 1; bin <= last; bin++) {
    store<u8>(sides + bin, 1);
    packed += load<i64>(inline.always(pairAt(bins, bin)), 8);
  }
  store<u8>(sides, missing == 0 ? 2 * countIn(rules, packed) > countIn(rules, totalPacked) : along > 0);
}

function splitOneCategory(split: Split, rules: Rules, bins: usize, feature: Feature): void {
  for (let bin: u32 = 0; bin < feature.binCount; bin++) {
    const at = pairAt(bins, bin);
    if (improves(split, rules, load<i64>(at), load<i64>(at, 8), rules.penalty))
      store<u8>(clearSides(split, feature) + bin, 1);
  }
}

/** Puts the bins that have enough rows in `order`, by their ratio of gradient to hessian, and gives their number. It is a Shell sort. */
function sortCategories(rules: Rules, bins: usize, binCount: u32, order: usize, ratios: usize): i32 {
  let length = 0;
  for (let bin: u32 = 0; bin < binCount; bin++) {
    const at = inline.always(pairAt(bins, bin));
    const packed = load<i64>(at, 8);
    if (inline.always(countIn(rules, packed)) < min(CATEGORY_SMOOTHING, rules.minRows)) continue;
    const ratio = <f64>load<i64>(at) / (inline.always(hessianIn(rules, packed)) + CATEGORY_SMOOTHING);
    store<f64>(inline.always(laneAt(ratios, bin)), ratio);
    inline.always(setInt(order, length++, bin));
  }
  for (let gap = 40; gap > 0; gap /= 3) {
    for (let next = gap; next < length; next++) {
      const bin = inline.always(intAt(order, next));
      const ratio = load<f64>(inline.always(laneAt(ratios, bin)));
      let at = next;
      for (; at >= gap; at -= gap) {
        const other = inline.always(intAt(order, at - gap));
        if (load<f64>(inline.always(laneAt(ratios, other))) <= ratio) break;
        inline.always(setInt(order, at, other));
      }
      inline.always(setInt(order, at, bin));
    }
  }
  return length;
}

/** The left side is a run from either end of the sorted categories. Missing values are one more category. */
function splitCategories(split: Split, rules: Rules, bins: usize, feature: Feature, order: usize): void {
  const length = sortCategories(rules, bins, feature.binCount, order, order + 4 * BINS);
  const most = min(MOST_LEFT_CATEGORIES, (length + 1) >> 1);
  const group = rules.categoryGroup;
  const penalty = rules.penalty + rules.categoryPenalty;
  for (let step = 1; step >= -1; step -= 2) {
    const first = step > 0 ? 0 : length - 1;
    let gradient: i64 = 0;
    let packed: i64 = 0;
    let tried: i64 = 0;
    let best = 0;
    for (let taken = 0; taken < most; taken++) {
      const at = inline.always(pairAt(bins, inline.always(intAt(order, first + step * taken))));
      gradient += load<i64>(at);
      packed += load<i64>(at, 8);
      if (inline.always(countIn(rules, packed - tried)) < group) continue;
      if (inline.always(countIn(rules, totalPacked - packed)) < group) break;
      tried = packed;
      if (inline.always(improves(split, rules, gradient, packed, penalty))) best = taken + 1;
    }
    if (best == 0) continue;
    const sides = clearSides(split, feature);
    for (let taken = 0; taken < best; taken++) store<u8>(sides + intAt(order, first + step * taken), 1);
  }
}

/** Finds the split with the highest gain, which is 0 if there is none. `scratch` has 12 bytes for each possible bin. */
export function findSplit(
  split: Split,
  rules: Rules,
  histogram: usize,
  features: usize,
  featureCount: usize,
  scratch: usize,
): void {
  let total = i64x2(0, 0);
  const first = changetype<Feature>(features);
  const firstBins = histogram + first.offset;
  for (let bin: u32 = 0; bin < first.binCount; bin++)
    total = i64x2.add(total, v128.load(inline.always(pairAt(firstBins, bin))));
  totalGradient = i64x2.extract_lane(total, 0);
  totalPacked = i64x2.extract_lane(total, 1);
  const gradient = <f64>totalGradient * rules.gradientUnit;
  const unsplit = (gradient * gradient) / (hessianIn(rules, totalPacked) + rules.penalty);
  // A gain that is only an error of rounding does not count.
  const least = unsplit * (1 + 1e-9);
  split.gain = least;
  for (let at: usize = 0; at < featureCount; at++) {
    const feature = changetype<Feature>(features + at * offsetof<Feature>());
    const bins = histogram + feature.offset;
    if (!feature.isCategorical) splitRanges(split, rules, bins, feature);
    else if (feature.binCount <= FEW_CATEGORIES + 1) splitOneCategory(split, rules, bins, feature);
    else splitCategories(split, rules, bins, feature, scratch);
  }
  split.gain = split.gain > least ? split.gain - unsplit : 0;
}

/** Puts the rows that go left first, with both sides in their old order, and gives their number. Sides cannot be predicted, so it does not branch. */
export function partitionRows(rows: usize, count: usize, column: usize, split: Split, scratch: usize): usize {
  const sides = changetype<usize>(split) + offsetof<Split>();
  let left = rows;
  let right = scratch;
  for (let at = rows, end = rows + (count << 2); at < end; at += 4) {
    const row = load<u32>(at);
    const step = (<usize>load<u8>(sides + load<u8>(column + row))) << 2;
    store<u32>(left, row);
    store<u32>(right, row);
    left += step;
    right += 4 - step;
  }
  memory.copy(left, scratch, right - scratch);
  return (left - rows) >> 2;
}
