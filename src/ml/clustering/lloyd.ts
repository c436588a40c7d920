// Lloyd's iteration for k-means, which lowers  Σ wᵢ |xᵢ - c(xᵢ)|²  by turns: each point joins its nearest centre,
// and each centre moves to the mean of its points.
//
// Points in memory keep a lower bound on their distance to each group of centres (Yinyang k-means). By the triangle
// inequality, a bound falls by no more than the group's centres move, and a group whose bound is beyond the point's
// own centre is skipped. The result is the same with and without the bounds.
import { addToClusters, Centres, GROUP, type Points } from './centres.js';

/** Points that can be read any number of times, block by block, in the same order. */
export interface PointSource {
  readonly width: number;
  /** Whether every pass gives the same block objects, and there is room to keep notes on each point. */
  readonly resident: boolean;
  pass(visit: (points: Points) => void): Promise<void>;
}

export interface LloydOptions {
  readonly maxIter: number;
  /** The iteration ends once no centre moves further than this. */
  readonly tolerance: number;
  /** Whether centres are kept at length 1. */
  readonly spherical: boolean;
}

export interface Clustering {
  readonly centres: Centres;
  readonly iterations: number;
  /** The objective, and the number of points in each cluster, for the centres as they ended. */
  readonly cost: number;
  readonly sizes: number[];
}

/** Gives each block its notes: the same on every pass if the source is resident, and new ones if not. */
export function notesFor<Notes>(
  source: PointSource,
  make: (points: Points) => Notes,
): (points: Points) => Notes {
  const kept = new Map<Points, Notes>();
  return (points) => {
    if (!source.resident) return make(points);
    if (!kept.has(points)) kept.set(points, make(points));
    return kept.get(points)!;
  };
}

interface Assignment {
  readonly clusters: Int32Array;
  readonly distances: Float64Array;
  /** By point and group: no centre of the group is nearer than this, leaving out the point's own. */
  readonly bounds: Float32Array;
}

export async function lloyd(source: PointSource, start: Centres, options: LloydOptions): Promise<Clustering> {
  const { count, width, groupCount } = start;
  const assignmentOf = notesFor(source, ({ length }) => ({
    clusters: new Int32Array(length),
    distances: new Float64Array(length),
    bounds: new Float32Array(length * groupCount),
  }));
  let centres = start;
  let drifts: Float64Array = new Float64Array(groupCount);
  for (let iterations = 0, settled = false; ; iterations++) {
    const last = settled || iterations === options.maxIter;
    const sums = new Float64Array(last ? 0 : count * width);
    const weights = new Float64Array(count);
    const sizes = new Array<number>(count).fill(0);
    let cost = 0;
    await source.pass((points) => {
      const assignment = assignmentOf(points);
      cost = assign(points, centres, drifts, assignment, cost);
      if (last) for (const cluster of assignment.clusters) sizes[cluster]++;
      else addToClusters(points, assignment.clusters, sums, weights);
    });
    if (last) return { centres, iterations, cost, sizes };
    drifts = moveCentres(centres, sums, weights, options.spherical);
    centres = new Centres(sums, count, width);
    settled = drifts.every((drift) => drift <= options.tolerance);
  }
}

/** Makes a bound safe against its rounding to 32 bits. */
const SHRINK = 1 - 2 ** -22;
const LARGEST_BOUND = 3e38;

/** Moves each point to its nearest centre, and returns `cost` plus theirs. */
function assign(
  points: Points,
  centres: Centres,
  drifts: Float64Array,
  { clusters, distances, bounds }: Assignment,
  cost: number,
): number {
  const { groupCount, measured } = centres;
  const { weights, originals } = points;
  for (let row = 0, first = 0; row < points.length; row++, first += groupCount) {
    if (originals[row] !== row) continue;
    let best = clusters[row];
    let least = centres.measure(points, row, best);
    let radius = Math.sqrt(least);
    const length = Math.sqrt(points.squares[row]);
    for (let group = 0; group < groupCount; group++) {
      let bound = (bounds[first + group] - drifts[group]) * SHRINK;
      if (bound <= radius) bound = Math.min(centres.gap(length, group) * SHRINK, LARGEST_BOUND);
      if (bound > radius) {
        bounds[first + group] = bound;
        continue;
      }
      centres.measureGroup(points, row, group);
      let others = Infinity;
      for (let place = 0, centre = group * GROUP; place < GROUP; place++, centre++) {
        const distance = measured[place];
        if (distance > least || (distance === least && centre > best)) {
          if (distance < others) others = distance;
        } else if (centre !== best) {
          // The centre that is given up now counts towards its group's bound.
          const home = (best / GROUP) | 0;
          if (home === group) others = Math.min(others, least);
          else bounds[first + home] = Math.min(bounds[first + home], radius * SHRINK);
          best = centre;
          least = distance;
          radius = Math.sqrt(distance);
        }
      }
      const nearestOther = Math.sqrt(others) * SHRINK;
      bounds[first + group] = nearestOther < LARGEST_BOUND ? nearestOther : LARGEST_BOUND;
    }
    clusters[row] = best;
    distances[row] = least;
  }
  for (let row = 0; row < points.length; row++) {
    clusters[row] = clusters[originals[row]];
    cost += (weights ? weights[row] : 1) * distances[originals[row]];
  }
  return cost;
}

/** Turns `sums` into the new centres, and returns the longest move in each group. A centre with no points stays. */
function moveCentres(
  old: Centres,
  sums: Float64Array,
  weights: Float64Array,
  spherical: boolean,
): Float64Array {
  const { count, width, coordinates } = old;
  const drifts = new Float64Array(old.groupCount);
  for (let centre = 0; centre < count; centre++) {
    const own = sums.subarray(centre * width, (centre + 1) * width);
    const divisor = spherical
      ? Math.sqrt(own.reduce((sum, value) => sum + value * value, 0))
      : weights[centre];
    let moved = 0;
    for (let feature = 0; feature < width; feature++) {
      const before = coordinates[centre * width + feature];
      own[feature] = divisor > 0 ? own[feature] / divisor : before;
      moved += (own[feature] - before) ** 2;
    }
    const group = Math.floor(centre / GROUP);
    drifts[group] = Math.max(drifts[group], Math.sqrt(moved));
  }
  return drifts;
}
