import type { Field } from 'apache-arrow';
import { isDeepStrictEqual } from 'node:util';
import * as z from 'zod';
import type { Learner, OnlineModel } from '../core/learner.js';
import { typeName } from '../core/batch/types.js';
import type { DataFrame } from '../frame/data-frame.js';
import { groupsOf } from './core/groups.js';
import { withKernels } from './core/kernel-step.js';
import type { ParamMap } from './core/params.js';
import { RowScorer, type TypedName } from './core/row-scorer.js';
import { Estimator, Model, PipelineStage, type SearchOptions, Transformer } from './core/stage.js';
import { fieldsOfFrame, hold } from './data/scan.js';
import { VectorAssembler } from './features/vector-assembler.js';
import { OnlineLearner } from './online/stage.js';
import { learnerOf } from './online/online-pipeline.js';
import { batchLearnerOf } from './retraining/batch-learner.js';

const shapeOf = (kind: typeof PipelineStage | typeof Transformer, message: string): z.ZodObject =>
  z.strictObject({
    stages: z.array(z.custom((stage) => stage instanceof kind, message)).describe('the stages, in order'),
  });

const pipelineShape = shapeOf(PipelineStage, 'expected a stage, such as new StringIndexer({ ... })');
const modelShape = shapeOf(Transformer, 'expected a transformer or a fitted model');

/** A list of stages, or Spark's `{ stages }`. */
type Stages<Stage> = readonly Stage[] | { readonly stages: readonly Stage[] };

/** Stages that run one after another. `fit` fits each on the output of those before it. `learn` takes one that ends in an online learner, or with `retrain` a batch one. */
export class Pipeline
  extends Estimator<PipelineModel, { stages: readonly PipelineStage[] }>
  implements OnlineModel
{
  constructor(stages: Stages<PipelineStage>) {
    super(Array.isArray(stages) ? { stages } : stages, pipelineShape);
  }

  /** Its stages, in the order in which they run. */
  get stages(): readonly PipelineStage[] {
    return this.params.stages;
  }

  override toString(): string {
    return listText('Pipeline', this.stages);
  }

  /** @internal */
  protected override unusedParams(): string[] {
    const skips = (stage: PipelineStage): boolean =>
      stage instanceof VectorAssembler && stage.params.handleInvalid === 'skip';
    return this.stages.at(-1) instanceof OnlineLearner && this.stages.some(skips)
      ? [
          'before an online learner, a VectorAssembler skips no row, and leaves a missing value out of its vector; filter such rows out first',
        ]
      : [];
  }

  /** @internal */
  override columnsUsed(): string[] | undefined {
    return columnsUsedBy(this.stages);
  }

  /** @internal */
  protected override async train(frame: DataFrame): Promise<PipelineModel> {
    return (await this.fitEach([this], frame, { threads: 1, onFitted() {} }))[0];
  }

  /** @internal */
  override async fitEach(
    copies: readonly this[],
    frame: DataFrame,
    options: SearchOptions,
  ): Promise<PipelineModel[]> {
    const lists = copies.map(({ stages }) => stages);
    const online = lists
      .flat()
      .find((stage) => !(stage instanceof Estimator || stage instanceof Transformer));
    if (online) throw online.error('it learns from a stream; give the pipeline to learn, not to fit');
    const rows = lists.flat().some(isEstimator) ? await hold(frame, columnsUsedBy(lists.flat())) : frame;
    const inputs = (await fieldsOfFrame(rows)).map(({ name, type }) => ({ name, type: typeName(type) }));
    const fitted = await fitLists(lists, rows, options);
    return fitted.map((stages) => new PipelineModel(stages, { inputs }).identifiedAs(this.uid));
  }

  /** @internal */
  createLearner(input: readonly Field[], warmStart?: object, retrain?: { numClasses: number }): Learner {
    return this.stages.some((stage) => stage instanceof OnlineLearner)
      ? learnerOf(this.stages, input, warmStart)
      : batchLearnerOf(this, input, warmStart, retrain?.numClasses);
  }
}

function isEstimator(stage: PipelineStage): stage is Estimator {
  return stage instanceof Estimator;
}

function isSame(a: PipelineStage & { state?: unknown }, b: PipelineStage & { state?: unknown }): boolean {
  return a.state === b.state && isDeepStrictEqual(a.params, b.params);
}

/** Fits each list of stages. Lists that begin alike share the fits of that beginning. */
async function fitLists(
  lists: readonly (readonly PipelineStage[])[],
  frame: DataFrame,
  options: SearchOptions,
): Promise<Transformer[][]> {
  const isDone = (list: readonly PipelineStage[]): boolean => !list.some(isEstimator);
  const fitted = lists.map((list) => [...list] as Transformer[]);
  const open = [...lists.keys()].filter((at) => !isDone(lists[at]));
  options.onFitted(lists.length - open.length);

  for (const kin of groupsOf(open, (a, b) => lists[a][0].uid === lists[b][0].uid)) {
    const groups = groupsOf(kin, (a, b) => isSame(lists[a][0], lists[b][0]));
    const heads = groups.map(([at]) => lists[at][0]);
    // The last estimator does most of the work, and so reports the progress if each list has its own.
    const reports = groups.length === kin.length && kin.every((at) => isDone(lists[at].slice(1)));
    const quiet = { ...options, onFitted(): void {} };
    const models = isEstimator(heads[0])
      ? await heads[0].fitEach(heads as Estimator[], frame, reports ? options : quiet)
      : (heads as Transformer[]);
    for (const [g, group] of groups.entries()) {
      const tails = group.map((at) => lists[at].slice(1));
      const next = tails.every(isDone) ? frame : models[g].transform(frame);
      const rest = await fitLists(tails, next, reports ? quiet : options);
      group.forEach((at, t) => (fitted[at] = [models[g], ...rest[t]]));
    }
  }
  return fitted;
}

/** A fitted pipeline. It transforms batch frames and streams alike, and single rows through `predict`. */
export class PipelineModel
  extends Model<{ stages: readonly Transformer[] }, { inputs: readonly TypedName[] }>
  implements OnlineModel
{
  constructor(stages: Stages<Transformer>);
  /** @internal */
  constructor(stages: Stages<Transformer>, state: { inputs: readonly TypedName[] });
  constructor(stages: Stages<Transformer>, state: { inputs: readonly TypedName[] } = { inputs: [] }) {
    super(Array.isArray(stages) ? { stages } : stages, state, modelShape);
  }

  /** Its stages, in the order in which they run. */
  get stages(): readonly Transformer[] {
    return this.params.stages;
  }

  override transform(
    frame: DataFrame,
    changes?: Partial<{ stages: readonly Transformer[] }> | ParamMap,
  ): DataFrame {
    if (changes) return this.copy(changes).transform(frame);
    const { warn } = this.beginOn(frame).session.engine;
    const runs: Transformer[][] = [];
    for (const stage of this.leaves()) {
      stage.warnOfUnused(warn);
      if (stage.isKernel && runs.at(-1)?.[0].isKernel) runs.at(-1)!.push(stage);
      else runs.push([stage]);
    }
    return runs.reduce(
      (rows, run) => (run[0].isKernel ? withKernels(rows, run, true) : run[0].transform(rows)),
      frame,
    );
  }

  override toString(): string {
    return listText('PipelineModel', this.stages);
  }

  /** @internal */
  override leaves(): Transformer[] {
    return this.stages.flatMap((stage) => stage.leaves());
  }

  /** @internal */
  override columnsUsed(): string[] | undefined {
    return columnsUsedBy(this.stages);
  }

  /** @internal */
  override rowScorer(): RowScorer {
    return new RowScorer(this.leaves(), this.state.inputs);
  }

  /** @internal */
  createLearner(input: readonly Field[], warmStart?: object): Learner {
    return batchLearnerOf(this, input, warmStart, undefined);
  }
}

function columnsUsedBy(stages: readonly PipelineStage[]): string[] | undefined {
  const lists = stages.map((stage) => stage.columnsUsed());
  return lists.includes(undefined) ? undefined : (lists.flat() as string[]);
}

function listText(name: string, stages: readonly PipelineStage[]): string {
  return [name, ...stages.map((stage) => stage.toString().replace(/^/gm, '  '))].join('\n');
}
