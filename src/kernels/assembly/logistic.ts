// Logistic regression of two classes by plain SGD, with the same bits as the learner's steps give one row at a time.
import { intAt, laneAt, setInt } from './lanes';

/** JavaScript's own, since another would round differently. */
declare function exp(x: f64): f64;

/** The places in a feature's record, which `../logistic.ts` describes. */
const WEIGHT = 0;
const BASE = 8;
const COUNT = 16;
const MEAN = 24;
const SQUARES = 32;
const LEVEL = 40;
const CHANGED = 48;
const RECORD_BITS = 6;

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

function recordOf(records: usize, numbers: usize, at: i32): usize {
  return records + ((<usize>intAt(numbers, at)) << RECORD_BITS);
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

/**
 * Scores each entry of a schedule whose label is NaN, and learns from the others. A row's features lie in `numbers` and `values`,
 * from its place in `starts`. `constant` is the record of the intercept, and `scaled` has room for one row.
 * With `most` above 0, values are scaled, to at most that many deviations. The score of entry n goes to `chances[n]`.
 */
export function runLogistic(
  rows: usize,
  labels: usize,
  entries: i32,
  starts: usize,
  numbers: usize,
  values: usize,
  records: usize,
  constant: usize,
  scaled: usize,
  chances: usize,
  hasBase: bool,
  most: f64,
  rate: f64,
  interceptRate: f64,
  l2: f64,
): void {
  let chance: f64 = 0;
  let scoredRow = -1;
  for (let entry = 0; entry < entries; entry++) {
    const row = intAt(rows, entry);
    const label = load<f64>(laneAt(labels, entry));
    const learns = label == label;
    const first = intAt(starts, row);
    const end = intAt(starts, row + 1);
    const own = most > 0 ? scaled - ((<usize>first) << 3) : values;
    // With no scaling, a row that has just been scored is learned from at the same margin.
    if (most > 0 || row != scoredRow) {
      let margin = load<f64>(constant, WEIGHT);
      for (let at = first; at < end; at++) {
        const record = recordOf(records, numbers, at);
        let value = load<f64>(laneAt(values, at));
        if (most > 0)
          store<f64>(laneAt(own, at), (value = inline.always(scale(record, value, learns, most))));
        margin += load<f64>(record, WEIGHT) * value;
      }
      if (hasBase) {
        let sum = load<f64>(constant, BASE);
        for (let at = first; at < end; at++)
          sum += load<f64>(recordOf(records, numbers, at), BASE) * load<f64>(laneAt(values, at));
        margin += sum;
      }
      chance = margin != margin ? 0.5 : 1 / (1 + exp(-margin));
    }
    store<f64>(laneAt(chances, entry), chance);
    scoredRow = learns ? -1 : row;
    if (!learns) continue;

    const slope = chance - label;
    for (let at = first; at < end; at++) {
      const record = recordOf(records, numbers, at);
      const weight = load<f64>(record, WEIGHT);
      const moved = weight - rate * (slope * load<f64>(laneAt(own, at)) + l2 * weight);
      if (isFinite(moved)) store<f64>(record, moved, WEIGHT);
      store<f64>(record, 1, CHANGED);
    }
    const intercept = load<f64>(constant, WEIGHT) - interceptRate * slope;
    if (isFinite(intercept)) store<f64>(constant, intercept, WEIGHT);
    store<f64>(constant, 1, CHANGED);
  }
}
