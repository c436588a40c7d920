import { isDeepStrictEqual } from 'node:util';
import * as z from 'zod';
import { FreshetError } from '../../core/errors.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { Moments } from '../../numeric/moments.js';
import { groupsOf } from '../core/groups.js';
import { maxIter, tol } from '../core/shared-params.js';
import { sparkOnly } from '../core/param-use.js';
import { Estimator, type Model, type SearchOptions } from '../core/stage.js';
import { inThreads, threadsOf } from '../core/threads.js';
import { blocksOf } from '../data/examples.js';
import { type TrainingColumns, type TrainingSet, withTrainingSet } from '../data/training-set.js';
import { type LinearData, type LinearProblem, type LinearSolution, SOLVE_PATH } from './solver.js';

export const linearFields = {
  regParam: z.number().min(0).default(0).describe('the strength of the penalty'),
  maxIter: maxIter(100),
  tol: tol(1e-6),
  fitIntercept: z.boolean().default(true).describe('whether to fit an intercept'),
  standardization: z
    .boolean()
    .default(true)
    .describe(
      'whether the penalty is on standardised features; the coefficients are in the original units either way',
    ),
  aggregationDepth: sparkOnly(z.int().min(2).default(2)),
  maxBlockSizeInMB: sparkOnly(z.number().min(0).default(0)),
};

export const elasticNetParam = z
  .number()
  .min(0)
  .max(1)
  .default(0)
  .describe('the share of the penalty that is L1; the rest is L2');

/** @internal What all candidates share: the rows, and what one pass says about them. */
export interface LinearSet extends LinearData {
  readonly numClasses: number;
  readonly features: Moments;
  readonly label: Moments;
  /** The weight of each class, if the labels are classes. */
  readonly classWeights: Float64Array;
  /** The session's. */
  readonly threads: number;
  warn(message: string): void;
}

/** A path is cut in two at least, and to this length, for threads to share. Their number plays no part, so it changes no result. */
const LONGEST_PATH = 5;
/** Below this many entries, times the problems, a thread takes longer to start than to do without. */
const WORTH_THREADS = 1e6;

/** An estimator whose model is a linear function of the features. */
export abstract class LinearEstimator<M extends Model, P extends TrainingColumns> extends Estimator<M, P> {
  /** @internal Whether the labels are classes. */
  protected abstract readonly classifies: boolean;

  /** @internal The column of the examples' `extras`, if its loss has any. */
  protected get extraCol(): string | undefined {
    return undefined;
  }

  /** @internal What to minimise, or else the answer, if that needs no passes. */
  protected abstract pose(set: LinearSet): LinearProblem | LinearSolution | Promise<LinearSolution>;

  /** @internal */
  protected abstract modelOf(solution: LinearSolution, set: LinearSet): M;

  /** @internal */
  protected override async train(frame: DataFrame): Promise<M> {
    return (await this.fitEach([this], frame, { threads: 1, onFitted() {} }))[0];
  }

  /** @internal */
  override async fitEach(copies: readonly this[], frame: DataFrame, options: SearchOptions): Promise<M[]> {
    const columns = ({ params, extraCol }: this): unknown => [
      params.featuresCol,
      params.labelCol,
      params.weightCol,
      extraCol,
    ];
    const models = new Map<this, M>();
    for (const group of groupsOf(copies, (a, b) => isDeepStrictEqual(columns(a), columns(b)))) {
      const needs = { classes: this.classifies, spills: true, extraCol: group[0].extraCol };
      await withTrainingSet(group[0], frame, needs, async (training) => {
        const set = group[0].summarised(training, frame);
        const posed: (LinearProblem | LinearSolution)[] = [];
        for (const copy of group) posed.push(await copy.pose(set));
        const solutions = await solveAll(posed, set, options);
        group.forEach((copy, at) => {
          const model = copy.modelOf(solutions[at], set).identifiedAs(copy.uid);
          models.set(copy, Object.assign(model, { trainedOn: frame }));
        });
      });
    }
    return copies.map((copy) => models.get(copy)!);
  }

  private summarised(
    { store, numFeatures, numClasses, features: named }: TrainingSet,
    frame: DataFrame,
  ): LinearSet {
    const [features, label] = [new Moments(numFeatures), new Moments(1)];
    const classWeights = new Float64Array(Math.max(2, numClasses));
    for (const block of blocksOf(store)) {
      const { labels, weights } = block;
      features.add(block, weights);
      if (!this.classifies) label.addColumn(labels, weights);
      else for (let row = 0; row < labels.length; row++) classWeights[labels[row]] += weights[row];
    }
    const std = features.std('sample');
    const huge = std.findIndex((one) => !Number.isFinite(one));
    if (huge >= 0)
      throw new FreshetError(
        `column "${this.params.featuresCol}" has values too large to square in feature ${named?.[huge].name ?? huge}; scale it down`,
      );
    const warn = (message: string): void => this.warn(frame, message);
    const { weight, mean } = features;
    return {
      store,
      weight,
      mean,
      std,
      features,
      label,
      classWeights,
      numClasses: classWeights.length,
      threads: threadsOf(frame.session),
      warn,
    };
  }
}

async function solveAll(
  posed: readonly (LinearProblem | LinearSolution)[],
  { store, weight, mean, std }: LinearData,
  { threads, onFitted }: SearchOptions,
): Promise<LinearSolution[]> {
  const problems = posed.filter((one) => 'loss' in one);
  onFitted(posed.length - problems.length);
  const rest = (problem: LinearProblem): object => ({ ...problem, l1: 0, l2: 0 });
  const paths = groupsOf(problems, (a, b) => isDeepStrictEqual(rest(a), rest(b))).flatMap((group) => {
    const mix = ({ l1, l2 }: LinearProblem): number => Math.round((1e6 * l1) / (l1 + l2)) || 0;
    group.sort((a, b) => mix(a) - mix(b) || b.l1 + b.l2 - a.l1 - a.l2);
    const pieces = Math.max(Math.min(2, group.length), Math.ceil(group.length / LONGEST_PATH));
    const edge = (piece: number): number => Math.round((piece * group.length) / pieces);
    return Array.from({ length: pieces }, (_, piece) => group.slice(edge(piece), edge(piece + 1)));
  });
  const isSmall = 'block' in store && store.block.values.length * problems.length < WORTH_THREADS;
  const solved = await inThreads(
    SOLVE_PATH,
    { data: { store, weight, mean, std }, paths },
    paths.length,
    isSmall ? 1 : threads,
    (part) => onFitted(paths[part].length),
  );
  const [order, solutions] = [paths.flat(), solved.flat()];
  return posed.map((one) => ('loss' in one ? solutions[order.indexOf(one)] : one));
}

/** The answer that gives every feature the coefficient 0. */
export function interceptsOnly(numFeatures: number, intercepts: readonly number[]): LinearSolution {
  const theta = new Float64Array((numFeatures + 1) * intercepts.length);
  theta.set(intercepts, numFeatures * intercepts.length);
  return { theta, objectiveHistory: [0] };
}
