// The first centres of k-means. k-means|| draws a few rounds of candidates, each point with a chance in proportion to
// its weighted squared distance from the candidates so far. It weighs each candidate by the points nearest to it, and
// clusters the candidates, starting from greedy k-means++. That takes few passes, however large k is.
import TinyQueue from 'tinyqueue';
import type { Random } from '../../numeric/splitmix.js';
import { Centres, GROUP, type Points, pointsOf } from './centres.js';
import { type Clustering, lloyd, notesFor, type PointSource } from './lloyd.js';

/** One point, copied out of its block. */
interface Point {
  readonly indices: Int32Array;
  readonly values: Float64Array;
  readonly square: number;
}

/** Draws without replacement in one pass: it keeps the points with the highest keys, weight / Exp(1). */
class Reservoir {
  private readonly kept = new TinyQueue<Point & { key: number }>([], (a, b) => a.key - b.key);
  private lowest = 0;

  constructor(
    private readonly size: number,
    private readonly random: Random,
  ) {}

  /** A point's chance goes by its weight, times its entry in `factors`. */
  offer({ starts, indices, values, squares, weights, length }: Points, factors?: Float64Array): void {
    const { kept } = this;
    for (let row = 0; row < length; row++) {
      const weight = (weights ? weights[row] : 1) * (factors ? factors[row] : 1);
      const draw = this.random.next();
      // -ln(1 - u) is at least u, which rules out most points without the logarithm.
      if (weight <= this.lowest * draw) continue;
      const key = weight / -Math.log1p(-draw);
      if (key <= this.lowest) continue;
      const [from, to] = [starts[row], starts[row + 1]];
      kept.push({
        key,
        square: squares[row],
        indices: indices.slice(from, to),
        values: values.slice(from, to),
      });
      if (kept.length > this.size) kept.pop();
      if (kept.length === this.size) this.lowest = kept.peek()!.key;
    }
  }

  /** What was drawn, each different point once. */
  distinct(): Point[] {
    const spelling = ({ indices, values }: Point): string =>
      Array.from(values, (value, at) => (value === 0 ? '' : `${indices[at]}:${value},`)).join('');
    return [...new Map(this.kept.data.map((point) => [spelling(point), point])).values()];
  }
}

function centresAt(points: readonly Point[], width: number): Centres {
  const coordinates = new Float64Array(points.length * width);
  points.forEach(({ indices, values }, centre) => {
    indices.forEach((feature, at) => (coordinates[centre * width + feature] = values[at]));
  });
  return new Centres(coordinates, points.length, width);
}

function blockOf(points: readonly Point[], weights: Float64Array): Points {
  const starts = new Int32Array(points.length + 1);
  points.forEach(({ indices }, row) => (starts[row + 1] = starts[row] + indices.length));
  const indices = new Int32Array(starts[points.length]);
  const values = new Float64Array(indices.length);
  points.forEach((point, row) => {
    indices.set(point.indices, starts[row]);
    values.set(point.values, starts[row]);
  });
  return pointsOf({ starts, indices, values }, weights);
}

export interface SeedingOptions {
  readonly k: number;
  readonly spherical: boolean;
  readonly random: Random;
}

/** k points drawn by weight, or fewer if some of them are equal. */
export async function randomCentres(source: PointSource, { k, random }: SeedingOptions): Promise<Centres> {
  const reservoir = new Reservoir(k, random);
  await source.pass((points) => reservoir.offer(points));
  return centresAt(reservoir.distinct(), source.width);
}

/** The fewest candidates that a round draws: 2k is a poor sketch of the data when k is small. */
const SMALLEST_ROUND = 32;
const LOCAL_RUNS = 3;
const LOCAL_ITERATIONS = 30;

/** k centres by k-means||, or fewer if there are fewer different points. */
export async function spreadCentres(
  source: PointSource,
  rounds: number,
  options: SeedingOptions,
): Promise<Centres> {
  const { k, random, spherical } = options;
  const { width } = source;
  const candidates: Point[] = [];
  const notesOf = notesFor(source, ({ length }) => ({
    nearest: new Int32Array(length),
    distances: new Float64Array(length).fill(Infinity),
    measured: 0,
  }));
  const upToDate = (points: Points): ReturnType<typeof notesOf> => {
    const notes = notesOf(points);
    // No more than about k candidates are dense at a time.
    const step = Math.ceil(k / GROUP) * GROUP;
    for (let from = notes.measured; from < candidates.length; from += step) {
      centresAt(candidates.slice(from, from + step), width).approach(
        points,
        notes.nearest,
        notes.distances,
        from,
      );
    }
    notes.measured = candidates.length;
    return notes;
  };

  // Where many points are equal, the rounds may leave fewer than k candidates, and more are run.
  for (let round = 0; round <= rounds || candidates.length < k; round++) {
    const reservoir = new Reservoir(round === 0 ? 1 : Math.max(2 * k, SMALLEST_ROUND), random);
    await source.pass((points) =>
      reservoir.offer(points, round === 0 ? undefined : upToDate(points).distances),
    );
    const drawn = reservoir.distinct();
    if (drawn.length === 0) break;
    // Longest first: groups of like length are easy to rule out, and long points cost the most to measure.
    for (const point of drawn.sort((a, b) => b.square - a.square)) candidates.push(point);
  }
  if (candidates.length <= k) return centresAt(candidates, width);

  const weights = new Float64Array(candidates.length);
  await source.pass((points) => {
    upToDate(points).nearest.forEach((candidate, row) => (weights[candidate] += points.weights?.[row] ?? 1));
  });
  const block = blockOf(candidates, weights);
  const local: PointSource = { width, resident: true, pass: async (visit) => visit(block) };
  let best: Clustering | undefined;
  for (let run = 0; run < LOCAL_RUNS; run++) {
    const start = centresAt(greedySeeds(candidates, block, width, options), width);
    const found = await lloyd(local, start, { maxIter: LOCAL_ITERATIONS, tolerance: 0, spherical });
    if (!best || found.cost < best.cost) best = found;
  }
  return best!.centres;
}

/** Greedy k-means++: each seed is the one, of a few drawn by weighted squared distance, that lowers the cost most. */
function greedySeeds(
  candidates: readonly Point[],
  block: Points,
  width: number,
  options: SeedingOptions,
): Point[] {
  const weights = block.weights!;
  const seeds: Point[] = [];
  const distances = new Float64Array(block.length).fill(Infinity);
  const chances = weights.slice();
  while (seeds.length < options.k) {
    const drawn = Array.from({ length: GROUP }, () => candidates[drawIndex(chances, options.random)]);
    const trials = centresAt(drawn, width);
    const costs = new Float64Array(GROUP);
    for (let row = 0; row < block.length; row++) {
      trials.measureGroup(block, row, 0);
      for (let trial = 0; trial < GROUP; trial++) {
        costs[trial] += weights[row] * Math.min(distances[row], trials.measured[trial]);
      }
    }
    const winner = costs.indexOf(Math.min(...costs));
    seeds.push(drawn[winner]);
    for (let row = 0; row < block.length; row++) {
      distances[row] = Math.min(distances[row], trials.measure(block, row, winner));
      chances[row] = weights[row] * distances[row];
    }
  }
  return seeds;
}

function drawIndex(chances: Float64Array, random: Random): number {
  let total = 0;
  for (let index = 0; index < chances.length; index++) total += chances[index];
  let left = random.next() * total;
  let index = 0;
  while (index < chances.length - 1 && (left -= chances[index]) >= 0) index++;
  return index;
}
