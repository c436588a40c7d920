import type { SparseRows } from './csr.js';

/** Entries in any order as sparse rows, each row's in the order given. An index may then repeat. `allocate` gives the memory. */
export function groupedByRow(
  count: number,
  rows: Int32Array,
  entries: { indices: Int32Array; values?: Float64Array },
  allocate: (bytes: number) => ArrayBufferLike = (bytes) => new ArrayBuffer(bytes),
): SparseRows {
  const starts = new Int32Array(allocate(4 * (count + 1)));
  const [indices, values] = [
    new Int32Array(allocate(4 * rows.length)),
    new Float64Array(allocate(8 * rows.length)),
  ];
  for (let at = 0; at < rows.length; at++) starts[rows[at] + 1]++;
  for (let row = 0; row < count; row++) starts[row + 1] += starts[row];
  const ends = starts.slice(0, count);
  for (let at = 0; at < rows.length; at++) {
    const place = ends[rows[at]]++;
    indices[place] = entries.indices[at];
    values[place] = entries.values ? entries.values[at] : 1;
  }
  return { starts, indices, values };
}
