import { allocate, doublesAt, intsAt, kernels, withMemory } from './memory.js';

interface Exports {
  sortByEvent(
    times: number,
    partitions: number,
    positions: number,
    count: number,
    order: number,
    spare: number,
    runs: number,
  ): number;
}

/** The columns that order some rows. */
export type Places = readonly [times: Float64Array, partitions: Int32Array, positions: Float64Array];

/** The numbers of the rows of these parts, end to end, by time, then partition, then position, with ties as they were. */
export function eventOrder(parts: readonly Places[]): Int32Array {
  const count = parts.reduce((total, [times]) => total + times.length, 0);
  return withMemory(() => {
    const [order, spare, runs] = [0, 1, 2].map(() => allocate(4 * count + 4));
    const [times, partitions, positions] = [allocate(8 * count), allocate(4 * count), allocate(8 * count)];
    let row = 0;
    for (const part of parts) {
      doublesAt(times, count).set(part[0], row);
      intsAt(partitions, count).set(part[1].subarray(0, part[0].length), row);
      doublesAt(positions, count).set(part[2], row);
      row += part[0].length;
    }
    const sorted = kernels<Exports>().sortByEvent(times, partitions, positions, count, order, spare, runs);
    return intsAt(sorted, count).slice();
  });
}

/** The first row after `from` that belongs before the row above it, or else the number of rows. */
export function nextDescent(
  times: Float64Array,
  partitions: Int32Array,
  positions: Float64Array,
  from: number,
): number {
  for (let row = from + 1; row < times.length; row++) {
    // Where times often tie, branches would be mispredicted.
    const byPlace =
      +(partitions[row - 1] > partitions[row]) |
      (+(partitions[row - 1] === partitions[row]) & +(positions[row - 1] > positions[row]));
    if ((+(times[row - 1] > times[row]) | (+(times[row - 1] === times[row]) & byPlace)) !== 0) return row;
  }
  return times.length;
}
