import { PagedArray, type PagedArrays } from '../../core/paged-array.js';
import { drawAt } from '../../numeric/murmur3.js';

const [IS_SEEDED, GATHERED, CLOCK, HEADER] = [0, 1, 2, 3];
/** A cluster is its weight, the weighted sum of its rows' squared distances, and then its centre. */
const [WEIGHT, COST, CENTRE] = [0, 1, 2];
const SEEDING_ROWS_PER_CLUSTER = 25;
const SEEDINGS = 5;
const SEEDING_ITERATIONS = 10;
/** A cluster with less than this share of an even weight is dead. */
const DEAD_SHARE = 0.01;

/** Centres that are each the decaying mean of the rows nearest to them. A missing value counts towards no distance and moves no centre. */
export class MovingClusters {
  readonly arrays: PagedArrays;
  /** From the last row that `nearest` was given to its centre. */
  squaredDistance = 0;
  private readonly memory: PagedArray;
  /** The first rows, with 0 for a missing value. */
  private readonly sample: PagedArray;
  private readonly stride: number;

  constructor(
    private readonly k: number,
    private readonly size: number,
    private readonly seed: number,
  ) {
    this.stride = CENTRE + size;
    this.memory = new PagedArray(HEADER + k * this.stride);
    this.sample = new PagedArray(1);
    this.arrays = { clusters: this.memory, sample: this.sample };
  }

  get isSeeded(): boolean {
    return this.memory.values[IS_SEEDED] === 1;
  }

  centres(): number[][] {
    return Array.from({ length: this.isSeeded ? this.k : 0 }, (_, cluster) => [...this.centre(cluster)]);
  }

  beginFrom(centres: readonly (readonly number[])[], weights: readonly number[]): void {
    centres.forEach((centre, cluster) => this.place(cluster, centre, weights[cluster], 0));
    this.memory.set(IS_SEEDED, 1);
  }

  /** Moves the clock, and gives by how much. */
  timeUntil(time: number): number {
    const last = this.memory.values[CLOCK] || time;
    this.memory.set(CLOCK, Math.max(last, time));
    return Math.max(0, time - last);
  }

  decay(factor: number): void {
    for (let at = HEADER; factor < 1 && at < HEADER + this.k * this.stride; at += this.stride) {
      this.memory.set(at + WEIGHT, this.memory.values[at + WEIGHT] * factor);
      this.memory.set(at + COST, this.memory.values[at + COST] * factor);
    }
  }

  nearest(x: Float64Array, among = this.k): number {
    const { values } = this.memory;
    let [best, least] = [0, Infinity];
    for (let cluster = 0, at = HEADER + CENTRE; cluster < among; cluster++, at += this.stride) {
      let squares = 0;
      for (let j = 0; j < x.length && squares < least; j++) squares += (x[j] - values[at + j]) ** 2 || 0;
      if (squares < least) [best, least] = [cluster, squares];
    }
    this.squaredDistance = least;
    return best;
  }

  learn(x: Float64Array, weight: number): void {
    if (!this.isSeeded) return this.gather(x);
    const { memory } = this;
    const cluster = this.nearest(x);
    if (this.revive(cluster, x)) return;
    const at = HEADER + cluster * this.stride;
    memory.add(at + WEIGHT, weight);
    memory.add(at + COST, weight * this.squaredDistance);
    const pull = weight / memory.values[at + WEIGHT];
    for (let j = 0; j < x.length; j++)
      memory.add(at + CENTRE + j, pull * (x[j] - memory.values[at + CENTRE + j]) || 0);
  }

  /** A dead cluster moves to the next row of the cluster that fits its rows worst, and the two share that one's weight. */
  private revive(cluster: number, x: Float64Array): boolean {
    const { values } = this.memory;
    const of = (other: number, figure: number): number => values[HEADER + other * this.stride + figure];
    let [total, lightest, worst] = [0, 0, 0];
    for (let other = 0; other < this.k; other++) {
      total += of(other, WEIGHT);
      if (of(other, WEIGHT) < of(lightest, WEIGHT)) lightest = other;
      if (of(other, COST) > of(worst, COST)) worst = other;
    }
    // Until there are many rows, one that is rare cannot be told from one that is dead.
    const isDead = of(lightest, WEIGHT) < Math.min(1, (DEAD_SHARE * total) / this.k);
    if (!isDead || worst !== cluster || lightest === cluster || this.squaredDistance === 0) return false;
    const [weight, cost, centre] = [of(cluster, WEIGHT) / 2, of(cluster, COST) / 2, this.centre(cluster)];
    this.place(
      lightest,
      x.map((value, j) => (Number.isNaN(value) ? centre[j] : value)),
      weight,
      cost,
    );
    this.place(cluster, centre, weight, cost);
    return true;
  }

  private gather(x: Float64Array): void {
    const { memory, sample, size } = this;
    const count = memory.values[GATHERED] + 1;
    sample.reserve(count * size);
    x.forEach((value, j) => sample.set((count - 1) * size + j, value || 0));
    memory.set(GATHERED, count);
    if (count < SEEDING_ROWS_PER_CLUSTER * this.k) return;
    const rows = Array.from({ length: count }, (_, row) =>
      sample.values.subarray(row * size, (row + 1) * size),
    );
    const costs = Array.from({ length: SEEDINGS }, (_, attempt) => this.seedFrom(rows, attempt));
    this.seedFrom(rows, costs.indexOf(Math.min(...costs)));
    sample.zero(0, count * size);
    memory.set(IS_SEEDED, 1);
  }

  /** K-means++ and then Lloyd's iterations, on the first rows. Gives the sum of their squared distances. */
  private seedFrom(rows: readonly Float64Array[], attempt: number): number {
    const { k, size } = this;
    for (let cluster = 0; cluster < k; cluster++) {
      let total = 0;
      const reach = rows.map(
        (row) => (total += cluster === 0 ? 1 : (this.nearest(row, cluster), this.squaredDistance)),
      );
      const drawn = total * drawAt(attempt * k + cluster, this.seed);
      this.place(cluster, rows.at(reach.findIndex((sum) => sum > drawn))!, 0, 0);
    }
    let cost = 0;
    for (let iteration = 0; iteration < SEEDING_ITERATIONS; iteration++) {
      const found = Array.from({ length: k }, () => ({ sums: new Float64Array(size), count: 0, cost: 0 }));
      for (const row of rows) {
        const own = found[this.nearest(row)];
        row.forEach((value, j) => (own.sums[j] += value));
        own.count++;
        own.cost += this.squaredDistance;
      }
      found.forEach((own, cluster) =>
        this.place(
          cluster,
          own.count > 0 ? own.sums.map((sum) => sum / own.count) : this.centre(cluster),
          own.count,
          own.cost,
        ),
      );
      cost = found.reduce((sum, own) => sum + own.cost, 0);
    }
    return cost;
  }

  private centre(cluster: number): Float64Array {
    return this.memory.values.subarray(
      HEADER + cluster * this.stride + CENTRE,
      HEADER + (cluster + 1) * this.stride,
    );
  }

  private place(cluster: number, centre: ArrayLike<number>, weight: number, cost: number): void {
    const at = HEADER + cluster * this.stride;
    this.memory.values.set([weight, cost, ...Array.from(centre)], at);
    this.memory.touchRange(at, at + this.stride);
  }
}
