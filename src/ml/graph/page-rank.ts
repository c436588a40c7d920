// PageRank by power iteration: the share of its time that a walker spends at each vertex, if at each step it either
// follows an edge, chosen by weight, or starts anew. At a dead end it always starts anew.
import type { SparseRows } from '../../numeric/csr.js';

export interface Walk {
  readonly resetProbability: number;
  /** It stops when the shares move by less than this in all. */
  readonly tol: number;
  readonly maxIter: number;
  /** Where the walker starts, if not anywhere. */
  readonly source?: number;
}

/** `incoming` has each vertex's edges, by their sources. The shares sum to 1. */
export function pageRank(
  incoming: SparseRows,
  { resetProbability, tol, maxIter, source }: Walk,
): { shares: Float64Array; isSettled: boolean } {
  const { starts, indices, values } = incoming;
  const count = starts.length - 1;
  const outgoing = new Float64Array(count);
  for (let at = 0; at < indices.length; at++) outgoing[indices[at]] += values[at];
  const start = new Float64Array(count).fill(source === undefined ? 1 / count : 0);
  if (source !== undefined) start[source] = 1;

  const [shares, passed] = [start.slice(), new Float64Array(count)];
  for (let iteration = 0; iteration < maxIter; iteration++) {
    let restarting = 0;
    for (let vertex = 0; vertex < count; vertex++) {
      const isDeadEnd = outgoing[vertex] === 0;
      passed[vertex] = isDeadEnd ? 0 : ((1 - resetProbability) * shares[vertex]) / outgoing[vertex];
      restarting += (isDeadEnd ? 1 : resetProbability) * shares[vertex];
    }
    if (spread(incoming, passed, start, restarting, shares) <= tol) return { shares, isSettled: true };
  }
  return { shares, isSettled: false };
}

/** Replaces the shares, and gives how far they moved. */
function spread(
  { starts, indices, values }: SparseRows,
  passed: Float64Array,
  start: Float64Array,
  restarting: number,
  shares: Float64Array,
): number {
  let moved = 0;
  for (let vertex = 0; vertex < shares.length; vertex++) {
    let share = restarting * start[vertex];
    for (let at = starts[vertex]; at < starts[vertex + 1]; at++) share += passed[indices[at]] * values[at];
    moved += Math.abs(share - shares[vertex]);
    shares[vertex] = share;
  }
  return moved;
}
