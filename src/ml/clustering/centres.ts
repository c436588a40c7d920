// Squared distances from sparse rows to dense centres, as |x|² - 2 x·c + |c|², which reads only a row's stored values.
import type { SparseRows } from '../../numeric/csr.js';
import { avalanche } from '../../numeric/murmur3.js';

/** How many centres are measured at once. A row's values are then loaded once for all of them. */
export const GROUP = 8;

/** Below this share of |x|² + |c|², too many digits of a distance have cancelled, and it is summed term by term. */
const CANCELLED = 1e-6;

/** Rows with their squared lengths. */
export interface Points extends SparseRows {
  readonly length: number;
  readonly squares: Float64Array;
  readonly weights?: Float64Array;
  /** For each row, the first row that equals it. Distances need only be found for those that are their own. */
  readonly originals: Int32Array;
}

export function pointsOf({ starts, indices, values }: SparseRows, weights?: Float64Array): Points {
  const squares = new Float64Array(starts.length - 1);
  for (let row = 0; row < squares.length; row++) {
    let sum = 0;
    for (let at = starts[row]; at < starts[row + 1]; at++) sum += values[at] * values[at];
    squares[row] = sum;
  }
  const originals = findOriginals({ starts, indices, values });
  return { starts, indices, values, length: squares.length, squares, weights, originals };
}

/** A row that has lost its slot of the hash table to another is not found again, which only costs time. */
function findOriginals({ starts, indices, values }: SparseRows): Int32Array {
  const originals = new Int32Array(starts.length - 1);
  const table = new Int32Array(2 << (32 - Math.clz32(originals.length)));
  const words = new Int32Array(values.buffer, values.byteOffset, 2 * values.length);
  for (let row = 0; row < originals.length; row++) {
    const start = starts[row];
    const end = starts[row + 1];
    let hash = 0;
    for (let at = start; at < end; at++) {
      hash =
        (Math.imul((hash << 5) ^ (hash >>> 27) ^ words[2 * at] ^ words[2 * at + 1], 0x9e3779b1) +
          indices[at]) |
        0;
    }
    const slot = avalanche(hash) & (table.length - 1);
    const other = table[slot];
    const shift = starts[other] - start;
    let equal = starts[other + 1] - shift === end;
    for (let at = start; equal && at < end; at++) {
      equal = indices[at] === indices[at + shift] && values[at] === values[at + shift];
    }
    originals[row] = table[slot] = equal ? other : row;
  }
  return originals;
}

/** The same points, scaled to length 1. Between those, the cosine distance is half the squared distance. */
export function unitPoints(points: Points): Points {
  const { starts, squares } = points;
  const values = new Float64Array(points.values.length);
  for (let row = 0; row < points.length; row++) {
    const norm = Math.sqrt(squares[row]);
    for (let at = starts[row]; at < starts[row + 1]; at++) values[at] = points.values[at] / norm;
  }
  return pointsOf({ starts, indices: points.indices, values }, points.weights);
}

/** Adds each point, times its weight, to the row of `sums` for its cluster, and the weight to `weights`. */
export function addToClusters(
  points: Points,
  clusters: Int32Array,
  sums: Float64Array,
  weights: Float64Array,
): void {
  const { starts, indices, values } = points;
  const width = sums.length / weights.length;
  for (let row = 0; row < points.length; row++) {
    const weight = points.weights ? points.weights[row] : 1;
    const offset = (clusters[row] * width) | 0;
    weights[clusters[row]] += weight;
    for (let at = starts[row]; at < starts[row + 1]; at++) sums[offset + indices[at]] += weight * values[at];
  }
}

export class Centres {
  readonly groupCount: number;
  /** What `measureGroup` found last. A place beyond the last centre holds infinity. */
  readonly measured = new Float64Array(GROUP);
  /** By group, then by feature, then by centre. */
  private readonly interleaved: Float64Array;
  private readonly squares: Float64Array;
  /** For each group, the least and the greatest length of its centres, widened against rounding. */
  private readonly lengths: Float64Array;

  /** `coordinates` holds one centre after the other. */
  constructor(
    readonly coordinates: Float64Array,
    readonly count: number,
    readonly width: number,
  ) {
    this.groupCount = Math.ceil(count / GROUP);
    this.interleaved = new Float64Array(this.groupCount * GROUP * width);
    this.squares = new Float64Array(this.groupCount * GROUP).fill(Infinity).fill(0, 0, count);
    for (let centre = 0; centre < count; centre++) {
      const first = (centre - (centre % GROUP)) * width + (centre % GROUP);
      for (let feature = 0; feature < width; feature++) {
        const value = coordinates[centre * width + feature];
        this.interleaved[first + feature * GROUP] = value;
        this.squares[centre] += value * value;
      }
    }
    this.lengths = new Float64Array(2 * this.groupCount);
    for (let group = 0; group < this.groupCount; group++) {
      const own = this.squares.subarray(group * GROUP, Math.min(count, (group + 1) * GROUP));
      this.lengths[2 * group] = Math.sqrt(Math.min(...own)) * (1 - CANCELLED);
      this.lengths[2 * group + 1] = Math.sqrt(Math.max(...own)) * (1 + CANCELLED);
    }
  }

  /** No centre of the group is nearer than this to a point of that length, since |x - c| ≥ ||x| - |c||. */
  gap(length: number, group: number): number {
    const below = this.lengths[2 * group] - length;
    return below > 0 ? below : length - this.lengths[2 * group + 1];
  }

  centre(index: number): Float64Array {
    return this.coordinates.subarray(index * this.width, (index + 1) * this.width);
  }

  /** The same centres, shortest first. A group then lies closer together, and is more often far from a point as a whole. */
  byLength(): Centres {
    const { count, width, squares } = this;
    const coordinates = new Float64Array(count * width);
    const order = Array.from({ length: count }, (_, index) => index).sort((a, b) => squares[a] - squares[b]);
    order.forEach((index, place) => coordinates.set(this.centre(index), place * width));
    return new Centres(coordinates, count, width);
  }

  /** The squared distance to one centre: to the last bit, what `measureGroup` gives. */
  measure(points: Points, row: number, centre: number): number {
    const { starts, indices, values } = points;
    const { coordinates } = this;
    const offset = Math.imul(centre, this.width);
    let dot = 0;
    for (let at = starts[row], end = starts[row + 1]; at < end; at++) {
      dot += values[at] * coordinates[(offset + indices[at]) | 0];
    }
    const both = points.squares[row] + this.squares[centre];
    return both - 2 * dot < CANCELLED * both ? this.termByTerm(points, row, centre) : both - 2 * dot;
  }

  /** Writes the squared distances to the centres of a group into `measured`. */
  measureGroup(points: Points, row: number, group: number): void {
    const { starts, indices, values } = points;
    const { interleaved, measured, squares } = this;
    const first = group << 3;
    const offset = Math.imul(first, this.width);
    // prettier-ignore
    let a = 0, b = 0, c = 0, d = 0, e = 0, f = 0, g = 0, h = 0;
    for (let at = starts[row], end = starts[row + 1]; at < end; at++) {
      const value = values[at];
      const from = (offset + (indices[at] << 3)) | 0;
      a += value * interleaved[from];
      b += value * interleaved[from | 1];
      c += value * interleaved[from | 2];
      d += value * interleaved[from | 3];
      e += value * interleaved[from | 4];
      f += value * interleaved[from | 5];
      g += value * interleaved[from | 6];
      h += value * interleaved[from | 7];
    }
    measured[0] = a;
    measured[1] = b;
    measured[2] = c;
    measured[3] = d;
    measured[4] = e;
    measured[5] = f;
    measured[6] = g;
    measured[7] = h;
    const own = points.squares[row];
    for (let place = 0; place < 8; place++) {
      const both = own + squares[first | place];
      const distance = both - 2 * measured[place];
      measured[place] = distance < CANCELLED * both ? this.termByTerm(points, row, first | place) : distance;
    }
  }

  /**
   * For each point that is nearer to one of these centres than `distances` says, writes the squared distance there, and
   * the centre's number plus `base` into `nearest`. Of equally near centres, the first wins.
   */
  approach(points: Points, nearest: Int32Array, distances: Float64Array, base = 0): void {
    const { measured } = this;
    for (let row = 0; row < points.length; row++) {
      const original = points.originals[row];
      distances[row] = distances[original];
      nearest[row] = nearest[original];
      if (original !== row) continue;
      const length = Math.sqrt(points.squares[row]);
      for (let group = 0; group < this.groupCount && distances[row] > 0; group++) {
        const gap = this.gap(length, group);
        if (gap > 0 && gap * gap > distances[row]) continue;
        this.measureGroup(points, row, group);
        for (let place = 0; place < GROUP; place++) {
          if (measured[place] >= distances[row]) continue;
          distances[row] = measured[place];
          nearest[row] = base + group * GROUP + place;
        }
      }
    }
  }

  /** A row's indices must rise. */
  private termByTerm({ starts, indices, values }: Points, row: number, centre: number): number {
    const { coordinates, width } = this;
    let sum = 0;
    for (let feature = 0, at = starts[row]; feature < width; feature++) {
      const value = at < starts[row + 1] && indices[at] === feature ? values[at++] : 0;
      const difference = value - coordinates[centre * width + feature];
      sum += difference * difference;
    }
    return sum;
  }
}
