// Sorts rows by time, then partition, then position. They mostly come as a few runs that are each in order, so those are merged.
import { intAt, laneAt, setInt } from './lanes';

function isAfter(times: usize, partitions: usize, positions: usize, a: i32, b: i32): bool {
  const left = load<f64>(laneAt(times, a));
  const right = load<f64>(laneAt(times, b));
  if (left != right) return left > right;
  if (intAt(partitions, a) != intAt(partitions, b)) return intAt(partitions, a) > intAt(partitions, b);
  return load<f64>(laneAt(positions, a)) > load<f64>(laneAt(positions, b));
}

/** `order`, `spare` and `runs` each have room for one more than `count`. Gives the one of the first two that has the result. */
export function sortByEvent(
  times: usize,
  partitions: usize,
  positions: usize,
  count: i32,
  order: usize,
  spare: usize,
  runs: usize,
): usize {
  let runCount = 0;
  for (let row = 0; row < count; row++) {
    setInt(order, row, row);
    if (row == 0 || inline.always(isAfter(times, partitions, positions, row - 1, row)))
      setInt(runs, runCount++, row);
  }
  for (; runCount > 1; runCount = (runCount + 1) >> 1) {
    for (let run = 0; run < runCount; run += 2) {
      const start = intAt(runs, run);
      const middle = run + 1 < runCount ? intAt(runs, run + 1) : count;
      const end = run + 2 < runCount ? intAt(runs, run + 2) : count;
      let left = start;
      let right = middle;
      let out = start;
      while (left < middle && right < end) {
        const a = intAt(order, left);
        const b = intAt(order, right);
        if (inline.always(isAfter(times, partitions, positions, a, b))) {
          setInt(spare, out++, b);
          right++;
        } else {
          setInt(spare, out++, a);
          left++;
        }
      }
      while (left < middle) setInt(spare, out++, intAt(order, left++));
      while (right < end) setInt(spare, out++, intAt(order, right++));
      setInt(runs, run >> 1, start);
    }
    const merged = spare;
    spare = order;
    order = merged;
  }
  return order;
}
