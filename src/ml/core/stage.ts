import type { z } from 'zod';
import type { Row } from '../../core/batch/batch.js';
import { DataFrame } from '../../frame/data-frame.js';
import type { InputSchema, Kernel } from './kernel.js';
import { withKernels } from './kernel-step.js';
import { RowScorer } from './row-scorer.js';
import { type ParamMap, Params } from './params.js';
import { type LoadOptions, loadStage, type SaveOptions, saveStage } from './saving.js';

/** A step of a pipeline. */
export abstract class PipelineStage<P extends object = object> extends Params<P> {
  /** Reads what `save` wrote. It must be of this class. */
  static async load<T>(
    this: abstract new (...args: never[]) => T,
    path: string,
    options?: LoadOptions,
  ): Promise<T> {
    return (await loadStage(path, this, options)) as T;
  }

  /** Writes one file, which holds parameters and numbers and no code. */
  save(path: string, options?: SaveOptions): Promise<void> {
    return saveStage(this, path, options);
  }

  /**
   * @internal Every column that it may read or write, or `undefined` if that cannot be told.
   * A stage of ours names them all in parameters that end in `Col` or `Cols`; a user's may read any.
   */
  columnsUsed(): string[] | undefined {
    return isOurs(this) ? columnsNamedIn(this) : undefined;
  }

  /** @internal */
  protected requireFrame(frame: DataFrame): DataFrame {
    if (!(frame instanceof DataFrame)) throw this.error('expected a DataFrame');
    return frame;
  }

  /** @internal Checks the frame that it is about to work on, and warns in its session of settings that have no effect. */
  protected beginOn(frame: DataFrame): DataFrame {
    this.warnOfUnused(this.requireFrame(frame).session.engine.warn);
    return frame;
  }

  /** @internal */
  protected warn({ session }: DataFrame, message: string): void {
    session.engine.warn(`${this.constructor.name}: ${message}`);
  }
}

/** @internal */
export function columnsNamedIn({ params }: Params): string[] {
  return Object.entries(params).flatMap(
    ([name, value]) => (/Cols?$/.test(name) && (value as string[])) || [],
  );
}

/** A user's stage overrides the public method, where ours fill in the internal one. */
function isOurs(stage: PipelineStage): boolean {
  if (stage instanceof Estimator) return stage.fit === Estimator.prototype.fit;
  return stage instanceof Transformer && stage.transform === Transformer.prototype.transform;
}

/** A stage that turns a frame into another. To write one, override `transform`. */
export abstract class Transformer<P extends object = object> extends PipelineStage<P> {
  #scorer?: RowScorer;

  /**
   * Takes a batch frame or a stream. Like any transformation, it does no work until an action asks.
   * `changes` gives other parameters for this call alone.
   */
  transform(frame: DataFrame, changes?: Partial<P> | ParamMap): DataFrame {
    if (changes) return this.copy(changes).transform(frame);
    if (!this.bind) throw this.error('a Transformer must have a transform method');
    return withKernels(this.beginOn(frame), [this]);
  }

  /** Transforms one row, at once: the result is the row with the new columns. */
  predict(row: Row): Row {
    return (this.#scorer ??= this.rowScorer()).score(row);
  }

  /** @internal Set on stages that work row by row. The one kernel serves batch frames, streams and `predict`. */
  bind?(input: InputSchema): Kernel;

  /** @internal Whether its kernel does all that `transform` does. */
  get isKernel(): boolean {
    return this.bind !== undefined && isOurs(this);
  }

  /** @internal The stages that do its work, if it only holds others. */
  leaves(): Transformer[] {
    return [this];
  }

  /** @internal */
  rowScorer(): RowScorer {
    return new RowScorer([this]);
  }
}

/** The parameters that our models read after they have been fitted. */
const SCORING_PARAM =
  /Cols?$|^(stages|thresholds?|handleInvalid|coldStartStrategy|quantileProbabilities|minConfidence|dropLast|withMean|withStd|withCentering|withScaling|min|max|minTF|binary|missingValue)$/;

/** A transformer that an estimator has fitted. All that it learned is in `state`: plain data and typed arrays. */
export abstract class Model<P extends object = object, State = unknown> extends Transformer<P> {
  /** @internal The rows that it was fitted on, for its summary. A loaded model has none. */
  trainedOn?: DataFrame;

  constructor(
    params: object,
    /** What it learned. Saving stores it, and loading hands it back to the constructor. */
    protected readonly state: State,
    shape?: z.ZodObject,
  ) {
    super(params, shape);
  }

  override toString(): string {
    const facts = Object.entries(this.facts()).map(([name, value]) => `${name}=${value}`);
    return [super.toString(), facts.join(', ')].filter(Boolean).join(': ');
  }

  /** @internal Its state, for the rest of the package. */
  get learned(): State {
    return this.state;
  }

  /** @internal */
  trainingRows(): DataFrame {
    if (!this.trainedOn) throw this.error('a loaded model has no training summary; use evaluate(frame)');
    return this.trainedOn;
  }

  /** @internal What it prints after its parameters, such as the number of features. */
  protected facts(): Record<string, string | number> {
    return {};
  }

  /** @internal Its estimator has warned of these already. */
  protected override unusedParams(): string[] {
    return [];
  }

  /** @internal A user's model may read any parameter. */
  protected override onlyFits(name: string): boolean {
    return isOurs(this) && !SCORING_PARAM.test(name);
  }

  /** @internal */
  protected override rebuilt(params: object): this {
    const copy = new (this.constructor as new (params: object, state: State) => this)(params, this.state);
    return Object.assign(copy, { trainedOn: this.trainedOn });
  }
}

/** A stage that learns a model from a batch frame. To write one, override `fit`. */
export abstract class Estimator<
  M extends Transformer = Transformer,
  P extends object = object,
> extends PipelineStage<P> {
  /** `changes` gives other parameters for this fit alone. */
  async fit(frame: DataFrame, changes?: Partial<P> | ParamMap): Promise<M> {
    if (changes) return this.copy(changes).fit(frame);
    if (!this.train) throw this.error('an Estimator must have a fit method');
    return (await this.train(this.beginOn(frame))).identifiedAs(this.uid);
  }

  /** @internal Fits a new model. */
  protected train?(frame: DataFrame): Promise<M>;

  /** @internal A model for each of some copies of this stage. Override it to share work between them. */
  async fitEach(copies: readonly this[], frame: DataFrame, options: SearchOptions): Promise<M[]> {
    const models: M[] = [];
    for (const copy of copies) {
      models.push(await copy.fit(frame));
      options.onFitted(1);
    }
    return models;
  }
}

/** @internal */
export interface SearchOptions {
  readonly threads: number;
  /** Told how many more of the copies have been fitted. */
  onFitted(count: number): void;
}
