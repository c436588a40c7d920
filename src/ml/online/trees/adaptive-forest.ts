import { PagedArray, type PagedArrays, withPrefix } from '../../../core/paged-array.js';
import { Adwin } from '../../../numeric/adwin.js';
import { drawAt } from '../../../numeric/murmur3.js';
import { likeliest } from '../stage.js';
import { HoeffdingTree, type TreeSettings } from './hoeffding-tree.js';

export interface ForestSettings extends TreeSettings {
  numTrees: number;
  seed: number;
}

/** Each tree learns from a row as if from a Poisson number of copies, with this mean. */
const MEAN_COPIES = 6;
const [WARNING_DELTA, DRIFT_DELTA] = [0.01, 0.001];
/** How fast a tree's vote follows its accuracy. */
const ACCURACY_RATE = 0.02;

/** For each place in the forest: which of its two trees votes, whether the other is in training, and the voter's recent error. */
const [VOTER, HAS_UNDERSTUDY, ERROR, DETECTORS] = [0, 1, 2, 3];
const PLACE_LENGTH = DETECTORS + 2 * Adwin.LENGTH;
const DRAWS = 0;

/**
 * An adaptive random forest (Gomes et al., 2017). When a tree's error begins to rise, an understudy starts to grow beside it,
 * and takes its place if the rise is confirmed.
 */
export class AdaptiveForest {
  readonly arrays: PagedArrays;
  private readonly memory: PagedArray;
  private readonly places: { at: number; trees: HoeffdingTree[]; warning: Adwin; drift: Adwin }[];
  private readonly scratch: Float64Array;

  constructor(
    size: number,
    private readonly settings: ForestSettings,
  ) {
    const memory = (this.memory = new PagedArray(1 + settings.numTrees * PLACE_LENGTH));
    const watched = Math.min(size, Math.round(Math.sqrt(size)) + 1);
    this.scratch = new Float64Array(settings.numClasses);
    this.places = Array.from({ length: settings.numTrees }, (_, place) => {
      const at = 1 + place * PLACE_LENGTH;
      return {
        at,
        trees: [0, 1].map(() => new HoeffdingTree(size, settings, watched, () => this.random())),
        warning: new Adwin(memory, at + DETECTORS, WARNING_DELTA),
        drift: new Adwin(memory, at + DETECTORS + Adwin.LENGTH, DRIFT_DELTA),
      };
    });
    const trees = this.places.flatMap((place) => place.trees);
    this.arrays = Object.assign(
      { forest: memory },
      ...trees.map((tree, at) => withPrefix(`tree${at}`, tree.arrays)),
    ) as PagedArrays;
  }

  predict(x: Float64Array, shares: Float64Array): Float64Array {
    const { values } = this.memory;
    let total = 0;
    shares.fill(0);
    for (const { at, trees } of this.places) {
      const own = trees[values[at + VOTER]].predict(x, this.scratch);
      const vote = (1 - values[at + ERROR]) ** 4 + 1e-9;
      for (let c = 0; c < shares.length; c++) shares[c] += vote * own[c];
      total += vote;
    }
    for (let c = 0; c < shares.length; c++) shares[c] = Math.min(1, shares[c] / total);
    return shares;
  }

  learn(x: Float64Array, label: number, weight: number): void {
    const { memory } = this;
    const { values } = memory;
    for (const { at, trees, warning, drift } of this.places) {
      const [voter, understudy] = [trees[values[at + VOTER]], trees[1 - values[at + VOTER]]];
      const error = Number(likeliest(voter.predict(x, this.scratch)) !== label);
      memory.add(at + ERROR, ACCURACY_RATE * (error - values[at + ERROR]));
      const copies = weight * this.poisson();
      if (copies > 0) voter.learn(x, label, copies);
      if (copies > 0 && values[at + HAS_UNDERSTUDY] === 1) understudy.learn(x, label, copies);
      if (warning.add(error) > 0) {
        understudy.reset();
        memory.set(at + HAS_UNDERSTUDY, 1);
      }
      if (drift.add(error) > 0) {
        voter.reset();
        warning.reset();
        memory.set(at + VOTER, 1 - values[at + VOTER]);
        memory.set(at + HAS_UNDERSTUDY, 0);
      }
    }
  }

  private random(): number {
    this.memory.add(DRAWS, 1);
    return drawAt(this.memory.values[DRAWS], this.settings.seed);
  }

  private poisson(): number {
    let left = this.random();
    let count = 0;
    for (let chance = Math.exp(-MEAN_COPIES); left >= chance && chance > 0; chance *= MEAN_COPIES / ++count)
      left -= chance;
    return count;
  }
}
