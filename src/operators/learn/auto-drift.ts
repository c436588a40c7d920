// The detector of `drift: 'auto'`. It compares the latest periods with those before them, for the model's loss and for each feature.
import type { Data, Field, RecordBatch } from 'apache-arrow';
import { column } from '../../core/batch/batch.js';
import { categoryCodes } from '../../core/batch/codes.js';
import { toText } from '../../core/batch/to-text.js';
import { childrenOf, isNumeric } from '../../core/batch/types.js';
import type { LearningTask } from '../../core/learner.js';
import { PagedArray, type PagedArrays, withPrefix } from '../../core/paged-array.js';
import {
  type Block,
  type BlockLength,
  BlockSums,
  chanceOfShift,
  type Comparison,
  pooled,
} from '../../numeric/block-means.js';
import { Reservoir } from '../../numeric/reservoir.js';
import { stabilityIndex } from './feature-drift.js';
import type { LabelRun } from './label-run.js';
import type { OptionalState } from './optional-state.js';
import type { TrainingSchedule } from './training-schedule.js';

export interface AutoDriftSettings {
  period: BlockLength;
  /** The chance of a false alarm in one period: of the loss, and of all the features together. */
  significance: number;
  /** The least population stability index of a feature that is reported. */
  minPsi: number;
}

/** What has moved, from what to what. */
export interface Shift {
  statistic: string;
  before: number;
  after: number;
  psi: number | null;
  p_value: number;
}

/** How many of the latest blocks are tested together. A small shift takes more to show, and a feature's must last. */
const [LOSS_SPANS, FEATURE_SPANS] = [
  [1, 2, 4, 8],
  [3, 8],
];
/** A rise in the loss by less than this share is not reported. */
const LEAST_RISE = 0.05;
/** Each recent block of a feature must show this share of their shift. */
const LEAST_IN_EACH = 0.5;
/** A number's shift is told by its mean if the p-value of that is below this, and else by the share of a range. */
const MEAN_HAS_MOVED = 0.001;
const LARGEST_VALUE = 1e100;

/** Where a block's sums lie. Only the loss has `squares`, and only a feature has `nulls` and bins. */
enum Sum {
  count = 0,
  total = 1,
  squares = 2,
  nulls = 3,
  bins = 4,
}

/** The name of what is watched, and whether that is the root of the loss that the metrics keep. */
function lossOf(task: LearningTask): [name: string, isRoot: boolean] {
  if (task.kind === 'regression')
    return task.quantile === undefined ? ['mean absolute error', true] : ['quantile loss', false];
  if (task.kind === 'clustering') return ['mean distance', true];
  return [{ binary: 'log loss', multiclass: 'error rate', anomaly: 'mean score' }[task.kind], false];
}

class LossWatch {
  readonly blocks: BlockSums;
  private readonly statistic: string;
  private readonly isRoot: boolean;

  constructor(
    task: LearningTask,
    private readonly settings: AutoDriftSettings,
  ) {
    this.blocks = new BlockSums(Sum.squares + 1, settings.period);
    [this.statistic, this.isRoot] = lossOf(task);
  }

  add(given: number, time: number): Shift | undefined {
    const { blocks } = this;
    const shift = blocks.advance(time) ? this.test() : undefined;
    if (shift) blocks.restart();
    const loss = this.isRoot ? Math.sqrt(given) : given;
    blocks.add(Sum.count, 1);
    blocks.add(Sum.total, loss);
    blocks.add(Sum.squares, loss * loss);
    return shift;
  }

  private test(): Shift | undefined {
    for (const comparison of this.blocks.comparisons(LOSS_SPANS)) {
      const sums = [comparison.reference, comparison.recent].map(pooled);
      const [before, after] = sums.map((own) => own[Sum.total] / own[Sum.count]);
      if (!(after > (1 + LEAST_RISE) * before)) continue;
      const [old, recent] = sums.map(
        (own, at) => own[Sum.squares] / own[Sum.count] - [before, after][at] ** 2,
      );
      // The recent variance counts too, so that one wild label is no drift. Only a rise is looked for, so one tail is left out.
      const chance =
        (chanceOfShift(comparison, (block) => block[Sum.total], Math.max(old, recent)) / 2) *
        LOSS_SPANS.length;
      if (chance < this.settings.significance)
        return { statistic: this.statistic, before, after, psi: null, p_value: chance };
    }
    return undefined;
  }
}

/** How a column's values are counted. */
interface Bins {
  readonly count: number;
  readonly arrays: PagedArrays;
  /** Whether they are ranges, so that a shift shows best in the share at or below each. */
  readonly areOrdered: boolean;
  binOf(code: number, data: Data, row: number): number;
  /** Called when a block has closed, with the number that have since the last alarm. At 0, there has just been one. */
  afterBlock(closed: number): void;
  /** The values of a bin, or if they are ordered those up to it, as the end of a phrase that begins with "share". */
  nameOf(bin: number): string;
}

const DECILES = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9];

/** The ranges between the deciles of the first block, and the deciles themselves, so that a common value has a bin of its own. */
function numberBins(): Bins {
  const [sample, edges] = [new PagedArray(Reservoir.LENGTH), new PagedArray(DECILES.length + 1)];
  const reservoir = new Reservoir(sample, 0);
  const isCut = DECILES.length;
  return {
    ...{ count: 2 * DECILES.length + 1, arrays: { sample, edges }, areOrdered: true },
    binOf(code) {
      const { values } = edges;
      if (values[isCut] === 0) reservoir.add(code);
      let below = 0;
      while (below < DECILES.length && code > values[below]) below++;
      return 2 * below + Number(below < DECILES.length && code === values[below]);
    },
    afterBlock(closed) {
      if (closed === 0) for (const array of [sample, edges]) array.zero();
      if (closed === 1) [...reservoir.quantiles(DECILES), 1].forEach((edge, at) => edges.set(at, edge));
    },
    nameOf: (bin) =>
      bin >> 1 === DECILES.length
        ? 'present'
        : `${bin % 2 === 0 ? 'below' : 'up to'} ${Number(edges.values[bin >> 1].toPrecision(6))}`,
  };
}

const NAMED_CATEGORIES = 60;
const LONGEST_NAME = 100;

/** One for each of the first categories to come, and one for all others. */
function categoryBins(names: (string | null)[]): Bins {
  const codes = new PagedArray(NAMED_CATEGORIES);
  return {
    ...{ count: NAMED_CATEGORIES + 1, arrays: { codes }, areOrdered: false },
    binOf(code, data, row) {
      const { values } = codes;
      for (let bin = 0; bin < names.length; bin++) if (values[bin] === code) return bin;
      if (names.length === NAMED_CATEGORIES) return NAMED_CATEGORIES;
      codes.set(names.length, code);
      return names.push(toText(data.slice(row, 1))[0].slice(0, LONGEST_NAME)) - 1;
    },
    afterBlock(closed) {
      if (closed === 0) names.length = 0;
    },
    nameOf: (bin) => `of ${names[bin] ?? 'other values'}`,
  };
}

class FeatureWatch {
  readonly blocks: BlockSums;

  constructor(
    readonly name: string,
    readonly bins: Bins,
    private readonly settings: AutoDriftSettings,
    /** The number of features among which the chance of a false alarm is shared. */
    private readonly features: number,
  ) {
    this.blocks = new BlockSums(Sum.bins + bins.count, settings.period);
  }

  add(code: number, time: number, data: Data, row: number): Shift | undefined {
    const { blocks, bins } = this;
    let shift: Shift | undefined;
    if (blocks.advance(time)) {
      for (const comparison of blocks.comparisons(FEATURE_SPANS)) shift ??= this.test(comparison);
      if (shift) blocks.restart();
      bins.afterBlock(blocks.closed);
    }
    const isPresent = Math.abs(code) <= LARGEST_VALUE;
    blocks.add(Sum.count, 1);
    blocks.add(isPresent ? Sum.bins + bins.binOf(code, data, row) : Sum.nulls, 1);
    if (isPresent && bins.areOrdered) blocks.add(Sum.total, code);
    return shift;
  }

  /** Tests the share of nulls and that of each bin, with Bonferroni's correction. */
  private test({ reference, recent }: Comparison): Shift | undefined {
    const { bins, settings } = this;
    const [old, now] = [reference, recent].map(pooled);
    const psi = stabilityIndex(old.subarray(Sum.nulls), now.subarray(Sum.nulls));
    if (psi < settings.minPsi) return undefined;
    const tests = (bins.count + 1) * FEATURE_SPANS.length * this.features;
    const found = Array.from({ length: bins.count + 1 }, (_, at) => {
      const last = Sum.nulls + at;
      const first = bins.areOrdered && last >= Sum.bins ? Sum.bins : last;
      const sumOf = (block: Block): number =>
        block.subarray(first, last + 1).reduce((sum, count) => sum + count);
      const [before, after] = [old, now].map((sums) => sumOf(sums) / sums[Sum.count]);
      const middle = (before + after) / 2;
      const chance = tests * chanceOfShift({ reference, recent }, sumOf, middle * (1 - middle));
      // One unusual period, such as a day of storms, can move the mean of several.
      const lasts = recent.every(
        (block) => (sumOf(block) / block[Sum.count] - before) / (after - before) > LEAST_IN_EACH,
      );
      return { last, before, after, chance: lasts ? chance : 1 };
    }).filter(({ chance }) => chance < settings.significance);
    if (found.length === 0) return undefined;

    const p_value = Math.min(...found.map(({ chance }) => chance));
    const sizeOf = ({ before, after }: (typeof found)[number]): number => Math.abs(after - before);
    const largest = found.reduce((best, other) => (sizeOf(other) > sizeOf(best) ? other : best));
    // More nulls lower the shares of the ranges by as much, which says nothing of the values.
    const { last, before, after } =
      found[0].last === Sum.nulls && 2 * sizeOf(found[0]) > sizeOf(largest) ? found[0] : largest;
    if (last === Sum.nulls) return { statistic: 'share of nulls', before, after, psi, p_value };
    const meanOf = (sums: Block): number => sums[Sum.total] / (sums[Sum.count] - sums[Sum.nulls]);
    if (
      bins.areOrdered &&
      chanceOfShift({ reference, recent }, (block) => meanOf(block) * block[Sum.count], 0) < MEAN_HAS_MOVED
    )
      return { statistic: 'mean', before: meanOf(old), after: meanOf(now), psi, p_value };
    return { statistic: `share ${bins.nameOf(last - Sum.bins)}`, before, after, psi, p_value };
  }
}

/** `feature` is left out for a rise in the loss. */
type OnShift = (entry: number, shift: Shift, feature?: string) => void;

export class AutoDrift {
  private constructor(
    private readonly loss: LossWatch,
    private readonly features: readonly FeatureWatch[],
    private readonly onShift: OnShift,
  ) {}

  static async open(
    task: LearningTask,
    inputs: readonly Field[],
    settings: AutoDriftSettings,
    state: OptionalState,
    onShift: OnShift,
  ): Promise<AutoDrift> {
    const loss = new LossWatch(task, settings);
    const scalars = inputs.filter(({ type }) => childrenOf(type).length === 0);
    const features = scalars.map(
      ({ name, type }) =>
        new FeatureWatch(
          name,
          isNumeric(type) ? numberBins() : categoryBins(state.list(name)),
          settings,
          scalars.length,
        ),
    );
    await state.keep({ loss: loss.blocks.memory });
    for (const { name, bins, blocks } of features)
      await state.keep(withPrefix(`of ${name}`, { ...bins.arrays, blocks: blocks.memory }));
    return new AutoDrift(loss, features, onShift);
  }

  get hasNeverCompared(): boolean {
    return [this.loss, ...this.features].every(({ blocks }) => !blocks.hasCompared);
  }

  /** A function to call with each range of a schedule over `batch` in turn. It watches the rows that are scored. */
  over(batch: RecordBatch): (schedule: TrainingSchedule, from: number, to: number) => void {
    const columns = this.features.map(({ name }) => column(batch, name));
    const codes = columns.map(categoryCodes);
    return ({ rows, labels, times }, from, to) =>
      this.features.forEach((feature, at) => {
        for (let entry = from; entry < to; entry++) {
          if (!Number.isNaN(labels[entry])) continue;
          const shift = feature.add(codes[at][rows[entry]], times[entry], columns[at], rows[entry]);
          if (shift) this.onShift(entry, shift, feature.name);
        }
      });
  }

  /** `losses` has one for each label of the run, and `times` one for each entry of its schedule. */
  addLosses({ length, entries }: LabelRun, losses: Float64Array, times: Float64Array): void {
    for (let at = 0; at < length; at++) {
      const shift = Number.isNaN(losses[at]) ? undefined : this.loss.add(losses[at], times[entries[at]]);
      if (shift) this.onShift(entries[at], shift);
    }
  }
}
