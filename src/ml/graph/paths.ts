import TinyQueue from 'tinyqueue';
import type { SparseRows } from '../../numeric/csr.js';

/** The shortest paths from every vertex to one target. */
export interface PathsTo {
  /** Infinity where there is no path. */
  readonly distances: Float64Array;
  /** The next vertex on each one's way, or -1. */
  readonly next: Int32Array;
}

type Visit = [distance: number, vertex: number];

/** Dijkstra's method, backwards over each vertex's `incoming` edges. If all are as long, a plain queue keeps the order. */
export function pathsTo(
  target: number,
  { starts, indices, values }: SparseRows,
  isWeighted: boolean,
): PathsTo {
  const distances = new Float64Array(starts.length - 1).fill(Infinity);
  const next = new Int32Array(distances.length).fill(-1);
  const waiting = isWeighted ? new TinyQueue<Visit>([], (a, b) => a[0] - b[0]) : firstInFirstOut();
  distances[target] = 0;
  for (let visit: Visit | undefined = [0, target]; visit; visit = waiting.pop()) {
    const [distance, vertex] = visit;
    if (distance > distances[vertex]) continue;
    for (let at = starts[vertex]; at < starts[vertex + 1]; at++) {
      const other = indices[at];
      if (distance + values[at] >= distances[other]) continue;
      distances[other] = distance + values[at];
      next[other] = vertex;
      waiting.push([distances[other], other]);
    }
  }
  return { distances, next };
}

function firstInFirstOut(): { push(visit: Visit): unknown; pop(): Visit | undefined } {
  const visits: Visit[] = [];
  let taken = 0;
  return { push: (visit) => visits.push(visit), pop: () => visits[taken++] };
}
