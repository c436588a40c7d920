import { allocate, copyIn, intsAt, kernels, withMemory } from './memory.js';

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

/** The row numbers by time, then partition, then position, with ties as they were; `undefined` if that is their order already. */
export function eventOrder(
  times: Float64Array,
  partitions: Int32Array,
  positions: Float64Array,
): Int32Array | undefined {
  if (nextDescent(times, partitions, positions, 0) === times.length) return undefined;
  const count = times.length;
  return withMemory(() => {
    const [order, spare, runs] = [0, 1, 2].map(() => allocate(4 * count + 4));
    const columns = [copyIn(times), copyIn(partitions.subarray(0, count)), copyIn(positions)] as const;
    return intsAt(kernels<Exports>().sortByEvent(...columns, count, order, spare, runs), count).slice();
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
