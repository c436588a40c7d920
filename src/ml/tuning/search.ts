import * as z from 'zod';
import { fromRows } from '../../core/batch/batch.js';
import { FreshetError, within } from '../../core/errors.js';
import { uniqueNames } from '../../core/names.js';
import { tableText } from '../../core/batch/table-text.js';
import { field, STRING } from '../../core/batch/types.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { groupsOf } from '../core/groups.js';
import { type ParamMap, valueText } from '../core/params.js';
import type { RowScorer } from '../core/row-scorer.js';
import { columnsNamedIn, Estimator, Model, type Transformer } from '../core/stage.js';
import { threadsOf } from '../core/threads.js';
import { hold } from '../data/scan.js';
import { Evaluator } from '../evaluation/evaluator.js';
import { PipelineModel } from '../pipeline.js';
import { progressBar } from './progress.js';
import { rowsWhere, type Splitting } from './splits.js';

export const searchFields = {
  estimator: z
    .custom<Estimator>((value) => value instanceof Estimator, 'expected an estimator or a Pipeline')
    .describe('what to fit'),
  estimatorParamMaps: z
    .array(z.array(z.strictObject({ stage: z.string(), param: z.string(), value: z.unknown() })).readonly())
    .min(1)
    .readonly()
    .default([[]])
    .describe('the candidates, from ParamGridBuilder'),
  evaluator: z
    .custom<Evaluator>((value) => value instanceof Evaluator, 'expected an evaluator')
    .describe('what ranks the candidates'),
  parallelism: z.int().min(1).optional().describe("the most threads; without it, the session's"),
  collectSubModels: z
    .boolean()
    .default(false)
    .describe('whether to keep the model of each candidate in each split'),
  progress: z.boolean().optional().describe('whether to show a progress bar; without it, on a terminal'),
};

type SearchParams = z.output<z.ZodObject<typeof searchFields>>;

/** The parameters of a search, with the class of its best model following from that of its estimator. */
export type Searching<Given, M extends Transformer> = Omit<Given, 'estimator'> & { estimator: Estimator<M> };

export interface SearchResult<M extends Transformer> {
  readonly bestModel: M;
  readonly bestIndex: number;
  /** By split, and then by candidate. */
  readonly metrics: readonly (readonly number[])[];
  readonly subModels?: readonly (readonly M[])[];
}

/** Fits each candidate on each split, and then the best on all rows. A candidate never sees the rows that judge it. */
export abstract class Search<
  M extends Transformer,
  Result extends SearchModel<M>,
  P extends SearchParams,
> extends Estimator<Result, P> {
  constructor(params: object, shape: z.ZodObject) {
    super(params, shape);
    const { estimator, estimatorParamMaps } = this.params;
    const reached = new Set(
      estimatorParamMaps.flatMap((map) =>
        estimator
          .copy(map)
          .withParts()
          .map(({ uid }) => uid),
      ),
    );
    const stray = estimatorParamMaps.flat().find(({ stage }) => !reached.has(stage));
    if (stray)
      throw this.error(
        `the grid varies ${stray.param} of a ${stray.stage.split('_')[0]} that is not in the estimator; give addGrid the very stage that is`,
      );
  }

  /** @internal */
  protected abstract splitting(frame: DataFrame): Splitting | Promise<Splitting>;

  /** @internal */
  protected abstract modelOf(result: SearchResult<M>): Result;

  /** @internal */
  override columnsUsed(): string[] | undefined {
    const lists = [
      columnsNamedIn(this),
      this.params.evaluator.columnsUsed(),
      ...this.candidates().map((one) => one.columnsUsed()),
    ];
    return lists.includes(undefined) ? undefined : (lists.flat() as string[]);
  }

  /** @internal */
  protected override train(frame: DataFrame): Promise<Result> {
    return within(this.constructor.name, async () => {
      const { evaluator, collectSubModels, parallelism, progress } = this.params;
      const candidates = this.candidates();
      for (const candidate of candidates) candidate.warnOfUnused(frame.session.engine.warn);
      const rows = await hold(frame, this.columnsUsed());
      const splitting = await this.splitting(rows);
      const bar = await progressBar(
        this.constructor.name,
        splitting.splits.length * candidates.length + 1,
        progress,
      );
      const options = { threads: parallelism ?? threadsOf(frame.session), onFitted: bar.advance };
      const metrics: number[][] = [];
      const subModels: M[][] = [];
      try {
        for (const [at, split] of splitting.splits.entries()) {
          const train = await rowsWhere(rows, splitting, split.train);
          const validation = await rowsWhere(rows, splitting, split.validation);
          if (!train || !validation)
            throw new FreshetError(
              `split ${at} has no rows to ${train ? 'judge by' : 'learn from'}; give it more rows, or use fewer splits`,
            );
          await within(`split ${at}`, async () => {
            const models = await candidates[0].fitEach(candidates, train, options);
            metrics.push(
              await judged(
                models.map((model) => model.leaves()),
                validation,
                evaluator,
              ),
            );
            if (collectSubModels) subModels.push(models);
          });
        }
        const [bestIndex] = ranking(means(metrics), evaluator);
        const bestModel = await candidates[bestIndex].fit(rows);
        bar.advance(1);
        return this.modelOf({ bestModel, bestIndex, metrics, ...(collectSubModels && { subModels }) });
      } finally {
        bar.stop();
      }
    });
  }

  private candidates(): Estimator<M>[] {
    return this.params.estimatorParamMaps.map((map) => this.params.estimator.copy(map) as Estimator<M>);
  }
}

/** The figure of each list of fitted stages. A beginning that several lists share transforms the rows once. */
async function judged(
  lists: readonly Transformer[][],
  frame: DataFrame,
  evaluator: Evaluator,
): Promise<number[]> {
  const figures: number[] = [];
  for (const group of groupsOf([...lists.keys()], (a, b) => lists[a][0] === lists[b][0])) {
    const first = lists[group[0]];
    const shared = first.findIndex((stage, depth) => group.some((at) => lists[at][depth] !== stage));
    const end = shared < 0 ? first.length : shared;
    const rows = new PipelineModel(first.slice(0, end)).transform(frame);
    const tails = group.map((at) => lists[at].slice(end));
    const own = tails.some(({ length }) => length > 0)
      ? await judged(tails, await hold(rows), evaluator)
      : [await evaluator.evaluate(rows)];
    group.forEach((at, t) => (figures[at] = own[t] ?? own[0]));
  }
  return figures;
}

function means(metrics: SearchResult<Transformer>['metrics']): number[] {
  return metrics[0].map(
    (_, candidate) => metrics.reduce((sum, split) => sum + split[candidate], 0) / metrics.length,
  );
}

/** The candidates' numbers from best to worst: the first of equals first, and NaN last. */
function ranking(figures: readonly number[], evaluator: Evaluator): number[] {
  const costs = figures.map((figure) =>
    Number.isNaN(figure) ? Infinity : evaluator.isLargerBetter() ? -figure : figure,
  );
  if (figures.every(Number.isNaN)) throw new FreshetError('the evaluator gave NaN for every candidate');
  return [...figures.keys()].sort((a, b) => costs[a] - costs[b] || a - b);
}

/** The outcome of a search. It transforms and predicts as its best model does. */
export abstract class SearchModel<M extends Transformer, P extends SearchParams = SearchParams> extends Model<
  P,
  SearchResult<M>
> {
  /** The best candidate, fitted on all rows. */
  get bestModel(): M {
    return this.state.bestModel;
  }

  /** The values of the best candidate. */
  get bestParams(): Record<string, unknown> {
    return this.named(this.params.estimatorParamMaps[this.state.bestIndex]);
  }

  /** By split and then by candidate, if `collectSubModels` was set. */
  get subModels(): SearchResult<M>['subModels'] {
    return this.state.subModels;
  }

  /** Each candidate's mean figure over the splits, in the order of the grid. */
  get avgMetrics(): number[] {
    return means(this.state.metrics);
  }

  /** The standard deviation of each candidate's figures. */
  get stdMetrics(): number[] {
    const mean = this.avgMetrics;
    return means(this.state.metrics.map((split) => split.map((figure, at) => (figure - mean[at]) ** 2))).map(
      Math.sqrt,
    );
  }

  /** All candidates, best first. */
  get candidates(): { params: Record<string, unknown>; metric: number; std: number }[] {
    const { avgMetrics, stdMetrics } = this;
    return ranking(avgMetrics, this.params.evaluator).map((at) => ({
      params: this.named(this.params.estimatorParamMaps[at]),
      metric: avgMetrics[at],
      std: stdMetrics[at],
    }));
  }

  override transform(frame: DataFrame, changes?: Partial<P> | ParamMap): DataFrame {
    if (changes) return this.copy(changes).transform(frame);
    return this.bestModel.transform(this.beginOn(frame));
  }

  /** @internal A `ParamMap` that reaches the estimator reaches its best model too. */
  override copy(changes?: Partial<P> | ParamMap): this {
    const copy = super.copy(changes);
    if (!Array.isArray(changes)) return copy;
    const reached = new Set(this.bestModel.withParts().map(({ uid }) => uid));
    const bestModel = this.bestModel.copy((changes as ParamMap).filter(({ stage }) => reached.has(stage)));
    return Object.assign(copy, { state: { ...this.state, bestModel } });
  }

  /** @internal */
  protected override onlyFits(name: string): boolean {
    return name !== 'estimator';
  }

  /** A table of the candidates, best first. */
  override toString(): string {
    const { candidates } = this;
    const varied = [...new Set(candidates.flatMap(({ params }) => Object.keys(params)))];
    const { metricName = 'metric' } = this.params.evaluator.params as { metricName?: string };
    const names = uniqueNames([...varied, metricName, ...(this.state.metrics.length > 1 ? ['std'] : [])]);
    const rows = candidates.map(({ params, metric, std }) =>
      [
        ...varied.map((name) => (name in params ? valueText(params[name]) : '')),
        metric.toPrecision(6),
        std.toPrecision(2),
      ].slice(0, names.length),
    );
    const fields = names.map((name) => field(name, STRING));
    return `${this.constructor.name}\n${tableText(fromRows(rows, fields), 60)}`;
  }

  /** @internal */
  override leaves(): Transformer[] {
    return this.bestModel.leaves();
  }

  /** @internal */
  override columnsUsed(): string[] | undefined {
    return this.bestModel.columnsUsed();
  }

  /** @internal */
  override rowScorer(): RowScorer {
    return this.bestModel.rowScorer();
  }

  /** A parameter goes by its name, and by its stage's too if another stage has one of that name in the grid. */
  private named(map: ParamMap): Record<string, unknown> {
    const all = this.params.estimatorParamMaps.flat();
    return Object.fromEntries(
      map.map(({ stage, param, value }) => {
        const isShared = all.some((other) => other.param === param && other.stage !== stage);
        return [isShared ? `${stage}.${param}` : param, value];
      }),
    );
  }
}
