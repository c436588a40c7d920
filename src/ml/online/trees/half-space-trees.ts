import * as z from 'zod';
import type { LearningTask } from '../../../core/learner.js';
import { PagedArray } from '../../../core/paged-array.js';
import { Random } from '../../../numeric/splitmix.js';
import { featuresCol, seed } from '../../core/shared-params.js';
import type { RowVector } from '../row-vector.js';
import { OnlineLearner, type RowModel } from '../stage.js';

const shape = z.strictObject({
  featuresCol,
  numTrees: z.int().min(1).max(200).default(25).describe('the number of trees'),
  maxDepth: z.int().min(1).max(15).default(10).describe('the most splits from the root of a tree to a leaf'),
  windowSize: z
    .int()
    .min(20)
    .max(10_000)
    .default(250)
    .describe('rows are compared with the last complete window of this many'),
  contamination: z
    .number()
    .gt(0)
    .max(0.5)
    .default(0.01)
    .describe('the share of rows whose prediction is 1, while the stream does not change'),
  seed,
});

/** The parameters of `HalfSpaceTrees`. Its `explainParams()` describes each. */
export type HalfSpaceTreesParams = z.input<typeof shape>;

/** The share of a window at each end that a feature's range leaves out, so that one wild value does not stretch it. */
const TRIMMED = 0.02;
/** A descent ends at a node that holds no more than this share of the window. */
const LEAST_MASS = 0.02;
/** The weight of the latest window in the score above which a row is an anomaly. */
const CUT_WEIGHT = 0.25;

/** Where the figures lie. After them come each feature's lowest value, and the width of its range. */
enum Slot {
  filled = 0,
  windows = 1,
  cut = 2,
  ranges = 3,
}

/**
 * Half-space trees (Tan, Ting and Liu, 2011), which find anomalies with no labels. Each node halves its region along a random feature,
 * and counts the rows of the last window that fell in it. A row's density d in a tree is the count at the node where it ends, times
 * 2^depth. Its score is 1 less the mean of log(1 + d) over the most that it can be, so it is nearer 1 for an odd row.
 * Features need no scaling, since each window sets their ranges. The answers are null until the first window is complete.
 */
export class HalfSpaceTrees extends OnlineLearner<z.output<typeof shape>> {
  /** @internal */
  readonly task: LearningTask = { kind: 'anomaly' };
  /** @internal */
  readonly structure = [this.params.numTrees, this.params.maxDepth, this.params.windowSize, this.params.seed];

  constructor(params?: HalfSpaceTreesParams) {
    super(params, shape);
  }

  /** @internal */
  modelOver(x: RowVector): RowModel {
    this.requireShort(x);
    const forest = new HalfSpaceForest(x.size, this.params);
    const whole = new Float64Array(x.size);
    return {
      arrays: forest.arrays,
      score(row, { predictions, scores }) {
        if (!forest.isReady) return;
        predictions[row] = Number((scores[row] = forest.score(x.spread(whole))) > forest.cut);
      },
      learn: () => forest.learn(x.spread(whole)),
    };
  }
}

class HalfSpaceForest {
  /** `window` has the rows of the window that is being filled. `masses` has each tree's nodes, with node n's children at 2n and 2n + 1. */
  readonly arrays: Record<'figures' | 'window' | 'masses', PagedArray>;
  private readonly nodes: number;
  /** Each node's split, on features that are scaled to their ranges. The seed fixes them, so they are not stored. */
  private readonly splitFeatures: Int32Array;
  private readonly splitValues: Float64Array;
  private readonly scaled: Float64Array;

  constructor(
    private readonly size: number,
    private readonly settings: z.output<typeof shape>,
  ) {
    const { numTrees, maxDepth, windowSize } = settings;
    this.nodes = 2 << maxDepth;
    this.arrays = {
      figures: new PagedArray(Slot.ranges + 2 * size),
      window: new PagedArray(windowSize * size),
      masses: new PagedArray(numTrees * this.nodes),
    };
    this.splitFeatures = new Int32Array(numTrees * this.nodes);
    this.splitValues = new Float64Array(numTrees * this.nodes);
    this.scaled = new Float64Array(size);
    for (let tree = 0; tree < numTrees; tree++) this.drawSplits(tree);
  }

  get isReady(): boolean {
    return this.arrays.figures.values[Slot.windows] > 0;
  }

  get cut(): number {
    return this.arrays.figures.values[Slot.cut];
  }

  /** `own` is 1 for a row that the masses have counted, which is then scored as if they had not. */
  score(row: Float64Array, own = 0): number {
    const { numTrees, maxDepth, windowSize } = this.settings;
    const { values: masses } = this.arrays.masses;
    const least = LEAST_MASS * windowSize + own;
    this.scale(row);
    let sum = 0;
    for (let tree = 0; tree < numTrees; tree++) {
      const root = tree * this.nodes;
      let [node, depth] = [1, 0];
      for (; depth < maxDepth && masses[root + node] > least; depth++) node = this.childOf(root, node);
      sum += Math.log1p(((masses[root + node] - own) * (1 << depth)) / windowSize);
    }
    return 1 - sum / numTrees / Math.log1p(1 << maxDepth);
  }

  learn(row: Float64Array): void {
    const { figures, window } = this.arrays;
    const first = figures.values[Slot.filled] * this.size;
    // Stored numbers must be finite, so a missing value is kept as one below all that a row can have.
    for (let j = 0; j < this.size; j++)
      window.set(first + j, Number.isNaN(row[j]) ? -Number.MAX_VALUE : row[j]);
    figures.add(Slot.filled, 1);
    if (figures.values[Slot.filled] === this.settings.windowSize) this.endWindow();
  }

  private endWindow(): void {
    const { size, nodes } = this;
    const { numTrees, maxDepth, windowSize, contamination } = this.settings;
    const { figures, window, masses } = this.arrays;
    const rows = Array.from({ length: windowSize }, (_, at) =>
      window.values.subarray(at * size, (at + 1) * size),
    );
    for (let j = 0; j < size; j++) {
      const sorted = Float64Array.from(rows, (row) => row[j])
        .filter((value) => value > -Number.MAX_VALUE)
        .sort();
      const trimmed = Math.floor(TRIMMED * sorted.length);
      const [low, high] = [sorted.at(trimmed) ?? 0, sorted.at(-1 - trimmed) ?? 0];
      figures.set(Slot.ranges + 2 * j, low);
      figures.set(Slot.ranges + 2 * j + 1, high - low);
    }
    masses.zero();
    for (const row of rows) {
      this.scale(row);
      for (let root = 0; root < numTrees * nodes; root += nodes) {
        masses.values[root + 1]++;
        for (let node = 1, depth = 0; depth < maxDepth; depth++)
          masses.values[root + (node = this.childOf(root, node))]++;
      }
    }
    const scores = Float64Array.from(rows, (row) => this.score(row, 1)).sort();
    // The kth of n sorted scores is above a new one with the chance k / (n + 1).
    const place = Math.min(windowSize - 1, (1 - contamination) * (windowSize + 1) - 1);
    const [below, above] = [scores[Math.floor(place)], scores[Math.ceil(place)]];
    const cut = below + (place % 1) * (above - below);
    figures.add(Slot.windows, 1);
    figures.add(Slot.cut, (cut - this.cut) * Math.max(CUT_WEIGHT, 1 / figures.values[Slot.windows]));
    figures.set(Slot.filled, 0);
  }

  /** Puts each feature's range at 0 to 1. Any other value of a constant feature, like a missing one, lies far outside. */
  private scale(row: Float64Array): void {
    const { values } = this.arrays.figures;
    for (let j = 0; j < this.size; j++) {
      const offset = row[j] - values[Slot.ranges + 2 * j];
      this.scaled[j] = offset === 0 ? 0 : offset / values[Slot.ranges + 2 * j + 1];
    }
  }

  private childOf(root: number, node: number): number {
    return 2 * node + Number(this.scaled[this.splitFeatures[root + node]] > this.splitValues[root + node]);
  }

  /** A tree's region is centred on a random point of the ranges, and reaches twice as far as their further end. */
  private drawSplits(tree: number): void {
    const random = new Random(this.settings.seed, tree);
    const centres = Float64Array.from({ length: this.size }, () => random.next());
    const reaches = centres.map((centre) => 2 * Math.max(centre, 1 - centre));
    const draw = (node: number): void => {
      if (2 * node >= this.nodes) return;
      const j = Math.floor(random.next() * this.size);
      const [centre, reach] = [centres[j], reaches[j]];
      this.splitFeatures[tree * this.nodes + node] = j;
      this.splitValues[tree * this.nodes + node] = centre;
      for (const side of [0, 1]) {
        [centres[j], reaches[j]] = [centre + (side - 0.5) * reach, reach / 2];
        draw(2 * node + side);
      }
      [centres[j], reaches[j]] = [centre, reach];
    };
    draw(1);
  }
}
