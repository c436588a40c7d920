// Logistic regression of two classes by plain SGD, with the same bits as the learner's steps give one row at a time.
// An entry of a schedule scores its row if its label is NaN, and else learns from it. A row's features lie in `numbers` and `values`,
// from its place in `starts`.
import { intAt, laneAt, setInt } from './lanes';

/** JavaScript's own, since another would round differently. */
declare function exp(x: f64): f64;

/** The places in a feature's scales, which take 32 bytes. */
const COUNT = 0;
const MEAN = 8;
const SQUARES = 16;
const LEVEL = 24;

/**
 * Numbers the distinct indices from 0, and lists them in `distinct`. `slots` are zeros, `mask + 1` pairs of them.
 * Gives how many there are, or -1 if they would fill over half of the slots.
 */
export function numberIndices(
  indices: usize,
  count: i32,
  slots: usize,
  mask: i32,
  numbers: usize,
  distinct: usize,
): i32 {
  let found = 0;
  const shift = clz(mask);
  for (let at = 0; at < count; at++) {
    const key = intAt(indices, at) + 1;
    let slot = <i32>((<u32>key * 0x9e3779b1) >>> shift);
    while (intAt(slots, 2 * slot) != key) {
      if (intAt(slots, 2 * slot) != 0) {
        slot = (slot + 1) & mask;
        continue;
      }
      if (2 * found > mask) return -1;
      setInt(slots, 2 * slot, key);
      setInt(slots, 2 * slot + 1, found);
      setInt(distinct, found++, key - 1);
    }
    setInt(numbers, at, intAt(slots, 2 * slot + 1));
  }
  return found;
}

/** A value on its feature's scale. If it `learns`, the value is first added to the feature's moments. */
function scale(record: usize, value: f64, learns: bool, most: f64): f64 {
  let level = load<f64>(record, LEVEL);
  let mean = load<f64>(record, MEAN);
  let count = load<f64>(record, COUNT);
  if (learns) store<f64>(record, (count += 1), COUNT);
  if (value == level && value == mean && value != 0) return 1;
  let spread = load<f64>(record, SQUARES);
  if (learns) {
    if (value != 0 && value != level)
      store<f64>(record, (level = level == 0 && spread == 0 ? value : 0), LEVEL);
    const deviation = value - mean;
    store<f64>(record, (mean = count == 1 ? value : mean + deviation / count), MEAN);
    const gain = deviation * (value - mean);
    if (gain > 0) store<f64>(record, (spread += gain), SQUARES);
  }
  const scaled = level != 0 ? value / level : spread > 0 ? (value - mean) / sqrt(spread / count) : 0;
  return scaled > most ? most : scaled < -most ? -most : scaled;
}

/** Writes the scaled features of each entry, end to end. None is over `most` deviations. */
export function scaleEntries(
  rows: usize,
  labels: usize,
  entries: i32,
  starts: usize,
  numbers: usize,
  values: usize,
  scales: usize,
  most: f64,
  scaled: usize,
): void {
  for (let entry = 0; entry < entries; entry++) {
    const row = intAt(rows, entry);
    const label = load<f64>(laneAt(labels, entry));
    const end = intAt(starts, row + 1);
    for (let at = intAt(starts, row); at < end; at++, scaled += 8) {
      const record = scales + ((<usize>intAt(numbers, at)) << 5);
      store<f64>(scaled, inline.always(scale(record, load<f64>(laneAt(values, at)), label == label, most)));
    }
  }
}

/**
 * Writes the score of entry n to `chances[n]`, and takes a step for each label. `scaled` is what `scaleEntries` wrote, or 0.
 * `base` is 0, or weights for the unscaled values that do not change. In both, the intercept has the number `constant`.
 */
export function descend(
  rows: usize,
  labels: usize,
  entries: i32,
  starts: usize,
  numbers: usize,
  values: usize,
  scaled: usize,
  weights: usize,
  base: usize,
  constant: i32,
  rate: f64,
  interceptRate: f64,
  l2: f64,
  chances: usize,
): void {
  let chance: f64 = 0;
  let scoredRow = -1;
  let intercept = load<f64>(laneAt(weights, constant));
  for (let entry = 0; entry < entries; entry++) {
    const row = intAt(rows, entry);
    const label = load<f64>(laneAt(labels, entry));
    const first = intAt(starts, row);
    const end = intAt(starts, row + 1);
    const own = scaled ? scaled - ((<usize>first) << 3) : values;
    // With no scaling, a row that has just been scored is learned from at the same margin.
    if (scaled || row != scoredRow) {
      let margin = intercept;
      for (let at = first; at < end; at++)
        margin += load<f64>(laneAt(weights, intAt(numbers, at))) * load<f64>(laneAt(own, at));
      if (base) {
        let sum = load<f64>(laneAt(base, constant));
        for (let at = first; at < end; at++)
          sum += load<f64>(laneAt(base, intAt(numbers, at))) * load<f64>(laneAt(values, at));
        margin += sum;
      }
      chance = margin != margin ? 0.5 : 1 / (1 + exp(-margin));
    }
    if (scaled) scaled += (<usize>(end - first)) << 3;
    store<f64>(laneAt(chances, entry), chance);
    scoredRow = label == label ? -1 : row;
    if (label != label) continue;

    const slope = chance - label;
    for (let at = first; at < end; at++) {
      const place = laneAt(weights, intAt(numbers, at));
      const weight = load<f64>(place);
      const moved = weight - rate * (slope * load<f64>(laneAt(own, at)) + l2 * weight);
      if (isFinite(moved)) store<f64>(place, moved);
    }
    if (isFinite(intercept - interceptRate * slope)) intercept -= interceptRate * slope;
  }
  store<f64>(laneAt(weights, constant), intercept);
}

/** The most features that one of these rows has. */
export function widestRow(starts: usize, count: i32): i32 {
  let widest = 0;
  for (let row = 0; row < count; row++) widest = max(widest, intAt(starts, row + 1) - intAt(starts, row));
  return widest;
}
