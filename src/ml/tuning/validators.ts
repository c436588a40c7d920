import * as z from 'zod';
import { type Duration, parseDuration } from '../../core/duration.js';
import { durationOption } from '../../core/options.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { usedOnly } from '../core/param-use.js';
import { columnName, seed } from '../core/shared-params.js';
import type { Transformer } from '../core/stage.js';
import { Search, searchFields, type Searching, SearchModel, type SearchResult } from './search.js';
import { forwardInTime, givenFolds, randomFolds, randomHoldout, type Splitting } from './splits.js';

const foldsShape = z.strictObject({
  ...searchFields,
  numFolds: z.int().min(2).default(3).describe('the number of folds'),
  foldCol: columnName
    .optional()
    .describe("the column of each row's fold, from 0; without it, folds are random"),
  seed: usedOnly('without foldCol', ({ foldCol }) => !foldCol, seed.clone()),
});

/** The parameters of `CrossValidator`. Its `explainParams()` describes each. */
export type CrossValidatorParams<M extends Transformer = Transformer> = Searching<
  z.input<typeof foldsShape>,
  M
>;

/** Chooses parameters by k-fold cross-validation. */
export class CrossValidator<M extends Transformer = Transformer> extends Search<
  M,
  CrossValidatorModel<M>,
  z.output<typeof foldsShape>
> {
  constructor(params: CrossValidatorParams<M>) {
    super(params, foldsShape);
  }

  /** @internal */
  protected splitting(frame: DataFrame): Splitting | Promise<Splitting> {
    const { foldCol, numFolds, seed } = this.params;
    return foldCol ? givenFolds(frame, foldCol, numFolds) : randomFolds(numFolds, seed);
  }

  /** @internal */
  protected modelOf(result: SearchResult<M>): CrossValidatorModel<M> {
    return new CrossValidatorModel(this.params, result);
  }
}

/** The best candidate of a `CrossValidator`, fitted on all rows, with the figures of every one. */
export class CrossValidatorModel<M extends Transformer = Transformer> extends SearchModel<
  M,
  z.output<typeof foldsShape>
> {
  /** @internal */
  constructor(params: CrossValidatorParams, state: SearchResult<M>) {
    super(params, state, foldsShape);
  }
}

const holdoutShape = z.strictObject({
  ...searchFields,
  trainRatio: z.number().gt(0).lt(1).default(0.75).describe('the share of the rows to fit on'),
  seed,
});

/** The parameters of `TrainValidationSplit`. Its `explainParams()` describes each. */
export type TrainValidationSplitParams<M extends Transformer = Transformer> = Searching<
  z.input<typeof holdoutShape>,
  M
>;

/** Chooses parameters on one random split. */
export class TrainValidationSplit<M extends Transformer = Transformer> extends Search<
  M,
  TrainValidationSplitModel<M>,
  z.output<typeof holdoutShape>
> {
  constructor(params: TrainValidationSplitParams<M>) {
    super(params, holdoutShape);
  }

  /** @internal */
  protected splitting(): Splitting {
    return randomHoldout(this.params.trainRatio, this.params.seed);
  }

  /** @internal */
  protected modelOf(result: SearchResult<M>): TrainValidationSplitModel<M> {
    return new TrainValidationSplitModel(this.params, result);
  }
}

/** The best candidate of a `TrainValidationSplit`, fitted on all rows, with the figures of every one. */
export class TrainValidationSplitModel<M extends Transformer = Transformer> extends SearchModel<
  M,
  z.output<typeof holdoutShape>
> {
  /** @internal */
  constructor(params: TrainValidationSplitParams, state: SearchResult<M>) {
    super(params, state, holdoutShape);
  }

  /** Each candidate's figure, in the order of the grid. */
  get validationMetrics(): number[] {
    return this.avgMetrics;
  }
}

const timeShape = z.strictObject({
  ...searchFields,
  timeCol: columnName.describe('the column that orders the rows: dates, timestamps or numbers'),
  numSplits: z.int().min(1).default(3).describe('the number of stretches that are judged'),
  gap: durationOption
    .optional()
    .describe('how much time before each stretch is left out, such as the time that a label takes to come'),
});

/** The parameters of `TimeSeriesSplit`. Its `explainParams()` describes each. */
export type TimeSeriesSplitParams<M extends Transformer = Transformer> = Searching<
  Omit<z.input<typeof timeShape>, 'gap'> & { gap?: Duration },
  M
>;

/** Chooses parameters forward in time: each stretch of rows is judged by a fit to the rows before it. */
export class TimeSeriesSplit<M extends Transformer = Transformer> extends Search<
  M,
  TimeSeriesSplitModel<M>,
  z.output<typeof timeShape>
> {
  constructor(params: TimeSeriesSplitParams<M>) {
    super(params, timeShape);
  }

  /** @internal */
  protected splitting(frame: DataFrame): Promise<Splitting> {
    const { timeCol, numSplits, gap } = this.params;
    return forwardInTime(frame, timeCol, numSplits, gap === undefined ? 0 : parseDuration(gap));
  }

  /** @internal */
  protected modelOf(result: SearchResult<M>): TimeSeriesSplitModel<M> {
    return new TimeSeriesSplitModel(this.params, result);
  }
}

/** The best candidate of a `TimeSeriesSplit`, fitted on all rows, with the figures of every one. */
export class TimeSeriesSplitModel<M extends Transformer = Transformer> extends SearchModel<
  M,
  z.output<typeof timeShape>
> {
  /** @internal */
  constructor(params: TimeSeriesSplitParams, state: SearchResult<M>) {
    super(params, state, timeShape);
  }
}
