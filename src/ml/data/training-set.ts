import type { Field } from 'apache-arrow';
import { appendFile, rm } from 'node:fs/promises';
import { FreshetError, within } from '../../core/errors.js';
import { type Attribute, metadataOf } from '../../core/batch/metadata.js';
import { namesOf } from '../../core/names.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { InputSchema } from '../core/kernel.js';
import { finiteNumbers, weightsOf } from './checks.js';
import { blockBytes, blockIn, type BlockShape, type Examples, type ExampleStore } from './examples.js';
import { fieldsOfFrame, memoryBudget, scan } from './scan.js';
import { featureRows, type VectorRows } from './vectors.js';

export interface TrainingColumns {
  readonly featuresCol: string;
  readonly labelCol?: string;
  readonly weightCol?: string;
}

export interface TrainingNeeds {
  /** Whether the labels are classes: 0, 1, 2, ... */
  readonly classes?: boolean;
  /** Whether the estimator can make passes over a file. If not, rows past the memory limit are refused. */
  readonly spills?: boolean;
  /** A column of finite numbers, for the examples' `extras`. */
  readonly extraCol?: string;
  /** The size that the vectors must have, when a model is judged on them. */
  readonly numFeatures?: number;
}

/** A frame's features, labels and weights, checked and in flat arrays. There is at least one row. */
export interface TrainingSet {
  readonly count: number;
  readonly numFeatures: number;
  /** What the column's metadata says of each feature, if it has any. */
  readonly features: readonly Attribute[] | undefined;
  /** For classes: their number by the label's metadata, or else one more than the highest label. */
  readonly numClasses: number;
  /** For passes, through `blocksOf`. */
  readonly store: ExampleStore;
  /** All rows as one block. Only an estimator that does not spill may use it. */
  readonly examples: Examples;
}

const MOST_CLASSES = 100_000;

/** Loads the columns that a stage's parameters name, for the length of `work`. Errors name the stage. */
export function withTrainingSet<T>(
  stage: { readonly params: TrainingColumns },
  frame: DataFrame,
  needs: TrainingNeeds,
  work: (data: TrainingSet) => T | Promise<T>,
): Promise<T> {
  return within(stage.constructor.name, async () => {
    const collector = new Collector(frame, needs.spills ?? false);
    try {
      return await work(await load(frame, stage.params, needs, collector));
    } finally {
      await collector.discard();
    }
  });
}

async function load(
  frame: DataFrame,
  { featuresCol, labelCol, weightCol }: TrainingColumns,
  { classes, extraCol, numFeatures }: TrainingNeeds,
  collector: Collector,
): Promise<TrainingSet> {
  const schema = new InputSchema(await fieldsOfFrame(frame));
  const features = schema.vector(featuresCol);
  const [label, extra, weight] = [labelCol, extraCol, weightCol].map((name) =>
    name ? schema.number(name) : undefined,
  );
  const declared = label && metadataOf(label).categories;
  let [size, count, highest] = [undefined as number | undefined, 0, 0];

  for await (const rows of scan(
    frame,
    namesOf([features, label, extra, weight].filter((one) => one !== undefined)),
  )) {
    const columns = rows.data.children;
    const vectors = featureRows(columns[0], features, size ?? numFeatures);
    const labels = label && finiteNumbers(columns[1], label);
    if (classes) highest = Math.max(highest, highestClass(labels!, label!, declared));
    const extras = extra && finiteNumbers(columns[label ? 2 : 1], extra);
    const block = blockOf(vectors, labels, weight && weightsOf(columns.at(-1)!, weight), extras);
    size = vectors.size;
    count += block.count;
    await collector.add(block);
  }
  if (size === undefined) throw new FreshetError(`column "${features.name}" has no rows to learn from`);
  if (count === 0) throw new FreshetError(`column "${weight!.name}" gives every row the weight 0`);
  if (size === 0) throw new FreshetError(`column "${features.name}" has vectors with no values`);

  const store = collector.finish(size);
  const described = metadataOf(features).features;
  return {
    count,
    numFeatures: size,
    features: described?.length === size ? described : undefined,
    numClasses: declared ?? highest + 1,
    store,
    get examples() {
      if (!('block' in store)) throw new Error('the examples have been spilled');
      return store.block;
    },
  };
}

export function highestClass(labels: Float64Array, { name }: Field, limit = MOST_CLASSES): number {
  let highest = 0;
  for (let row = 0; row < labels.length; row++) {
    const label = labels[row];
    if (!(Number.isInteger(label) && label >= 0 && label < limit)) {
      throw new FreshetError(
        `column "${name}" has the label ${label}, and classes are numbered 0, 1, 2, ... below ${limit}; index it with StringIndexer`,
      );
    }
    if (label > highest) highest = label;
  }
  return highest;
}

/** A batch's examples. Unless there are zeros to leave out, they are its own arrays. */
function blockOf(
  { count, size, starts, indices, values }: VectorRows,
  labels: Float64Array = new Float64Array(count),
  weights: Float64Array = new Float64Array(count).fill(1),
  extras?: Float64Array,
): Examples {
  const given = { count, size, starts, indices, values, labels, weights, extras };
  return values.includes(0) || weights.includes(0) ? withoutZeros(given) : given;
}

function withoutZeros(given: Examples): Examples {
  const { starts: oldStarts, indices: oldIndices, values: oldValues, weights } = given;
  const starts = new Int32Array(oldStarts.length);
  const [indices, values] = [new Int32Array(oldValues.length), new Float64Array(oldValues.length)];
  let count = 0;
  let end = 0;
  for (let row = 0; row < given.count; row++) {
    if (weights[row] === 0) continue;
    // Where the zeros lie cannot be predicted. So each entry is written, and a zero is then written over.
    for (let at = oldStarts[row], last = oldStarts[row + 1]; at < last; at++) {
      indices[end] = oldIndices[at];
      values[end] = oldValues[at];
      end += Number(oldValues[at] !== 0);
    }
    starts[++count] = end;
  }
  const kept = (column: Float64Array): Float64Array =>
    count === given.count ? column : column.filter((_, row) => weights[row] !== 0);
  return {
    count,
    size: given.size,
    starts: starts.subarray(0, count + 1),
    indices: indices.slice(0, end),
    values: values.slice(0, end),
    labels: kept(given.labels),
    weights: kept(weights),
    extras: given.extras && kept(given.extras),
  };
}

function shapeOf({ count, values, extras }: Examples): BlockShape {
  return { count, entries: values.length, hasExtras: extras !== undefined };
}

/** The blocks end to end, in one buffer of shared memory. */
function joined(blocks: readonly Examples[]): Examples {
  const shape = blocks
    .map(shapeOf)
    .reduce((a, b) => ({ ...a, count: a.count + b.count, entries: a.entries + b.entries }));
  const whole = blockIn(new SharedArrayBuffer(blockBytes(shape)), shape, blocks[0].size);
  let row = 0;
  for (const { count, starts, indices, values, labels, weights, extras } of blocks) {
    const first = whole.starts[row];
    whole.indices.set(indices, first);
    whole.values.set(values, first);
    whole.labels.set(labels, row);
    whole.weights.set(weights, row);
    whole.extras?.set(extras!, row);
    for (let at = 1; at <= count; at++) whole.starts[row + at] = first + starts[at];
    row += count;
  }
  return whole;
}

/** Keeps blocks in memory until they pass the budget, and from then on in a file. */
class Collector {
  private readonly shapes: BlockShape[] = [];
  private blocks: Examples[] = [];
  /** Joining the blocks takes as much room again. */
  private room: number;
  private path?: string;

  constructor(
    private readonly frame: DataFrame,
    private readonly spills: boolean,
  ) {
    this.room = memoryBudget(frame.session) / 2;
  }

  async add(block: Examples): Promise<void> {
    this.shapes.push(shapeOf(block));
    this.blocks.push(block);
    this.room -= blockBytes(shapeOf(block));
    if (this.room >= 0) return;
    if (!this.spills) {
      throw new FreshetError(
        "the rows do not fit in the session's memoryLimit; raise it, fit on frame.sample(fraction), or use an online learner",
      );
    }
    this.path ??= this.frame.session.engine.database.scratch.path('examples');
    for (const one of this.blocks.splice(0))
      await appendFile(this.path, new Uint8Array(joined([one]).values.buffer));
  }

  finish(size: number): ExampleStore {
    const { path, shapes } = this;
    return path ? { path, size, blocks: shapes } : { block: joined(this.blocks.splice(0)) };
  }

  async discard(): Promise<void> {
    this.blocks = [];
    if (this.path) await rm(this.path, { force: true });
  }
}
