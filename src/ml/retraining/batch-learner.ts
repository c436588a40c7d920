// A batch pipeline as a candidate of `learn`: one that is fitted anew on a schedule, or one that was fitted once and never learns.
import type { Field, RecordBatch } from 'apache-arrow';
import { batchFrom, column, takeRows } from '../../core/batch/batch.js';
import { annotatedField } from '../../core/batch/metadata.js';
import { DOUBLE, typeName } from '../../core/batch/types.js';
import { FreshetError, type Warn } from '../../core/errors.js';
import { fingerprint } from '../../core/json.js';
import {
  type Answers,
  type BoundLearner,
  LABEL,
  type Learner,
  type LearningTask,
  newAnswers,
  type Readout,
  type Refitting,
} from '../../core/learner.js';
import { namesOf, requireNamed, sameName } from '../../core/names.js';
import type { PagedArrays } from '../../core/paged-array.js';
import { Baseline } from '../../operators/learn/metric-accumulator.js';
import { storeRows } from '../../state/stores/stored-rows.js';
import { ownStages, type StageClass, stageOfText, stageText } from '../core/saving.js';
import { Estimator, type PipelineStage, Transformer } from '../core/stage.js';
import { onWorker } from '../core/threads.js';
import { type FitOutcome, fitRows, type TrainingRows } from './fit-rows.js';
import { Scorer } from './scorer.js';
import { packed, StoredFit, unpacked } from './stored-fit.js';
import { flattened, type Target, targetOf } from './target.js';

const WORKER = new URL('../../../dist/ml/retraining/worker.js', import.meta.url);

/** Freshet's own classes. They are there once any retrained learner has been opened. */
let known: readonly StageClass[] = [];

/** `numClasses` is given if the step has `retrain`. */
export function batchLearnerOf(
  pipeline: PipelineStage,
  input: readonly Field[],
  warmStart: object | undefined,
  numClasses: number | undefined,
): Learner {
  const stages = flattened(pipeline);
  const target = targetOf(stages, numClasses ?? 2);
  const unfitted = stages.findLast((stage) => stage instanceof Estimator);
  if (unfitted && numClasses === undefined)
    throw unfitted.error(
      "it is fitted in batch; give learn a schedule, like retrain: { every: '7 days', window: '365 days' }, or have the pipeline end in one online learner",
    );
  if (unfitted) return new RetrainedLearner(pipeline as Estimator, target, input, warmStart);
  if (warmStart)
    throw new FreshetError('warmStart: a fitted model never learns, so it has no start; leave it out');
  return new FixedLearner(stages as Transformer[], target, input);
}

function among(input: readonly Field[], names: readonly string[]): Field[] {
  return input.filter((own) => names.some((name) => sameName(name, own.name)));
}

abstract class BatchLearner implements Learner {
  readonly task: LearningTask;
  readonly labelCol: string | undefined;
  readonly hashedCols = [];
  readonly needsTime = false;
  abstract readonly inputCols: readonly string[];
  abstract readonly meaning: string;
  abstract readonly arrays: PagedArrays;
  abstract readonly fitVersion: number;
  /** The columns that a score depends on. */
  protected abstract readonly features: readonly Field[];
  protected readonly baseline: Baseline;
  private readonly warnedOf = new WeakSet<Scorer>();

  constructor({ task, labelCol }: Target) {
    [this.task, this.labelCol] = [task, labelCol];
    this.baseline = new Baseline(task);
  }

  get featureCols(): string[] {
    return namesOf(this.features);
  }

  /** The model in force, if there is one yet. */
  protected abstract scorer(): Scorer | undefined;

  warmUp(): void {}

  definition(): undefined {}

  /** Which rows a model refuses changes with each fit, and their labels must reach the next one. So none is a fault. */
  bind(rows: RecordBatch): BoundLearner {
    const answers = newAnswers(rows.numRows);
    let scorer: Scorer | undefined;
    return {
      faults: new Map(),
      prepare: (wanted, warn) => {
        if (!(scorer = this.scorer()) || wanted.length === 0) return;
        const faults = new Map<number, string>();
        const { predictions, scores } = scorer.score(takeRows(rows, wanted), faults);
        wanted.forEach((row, at) => {
          answers.predictions[row] = predictions[at];
          answers.scores[row] = scores[at];
        });
        if (faults.size === 0 || this.warnedOf.has(scorer)) return;
        this.warnedOf.add(scorer);
        warn(`rows that it cannot score get null, such as this one: ${faults.values().next().value}`);
      },
      score: (row, into) => {
        if (!scorer) return this.guess(row, into);
        into.predictions[row] = answers.predictions[row];
        into.scores[row] = answers.scores[row];
      },
      learn: (_row, label) => {
        if (!scorer) this.baseline.learn(label);
      },
    };
  }

  readout(): Readout {
    return {
      inputs: this.features,
      shape: () => ({}),
      bind: (rows) => {
        const faults = new Map<number, string>();
        const scored = this.scorer()?.score(rows, faults);
        const answers = scored ?? newAnswers(rows.numRows);
        return (row) => {
          if (faults.has(row)) return new FreshetError(faults.get(row));
          if (!scored) this.guess(row, answers);
          const [prediction, score] = [answers.predictions[row], answers.scores[row]];
          return Number.isNaN(score) ? { prediction: null, score: null } : { prediction, score };
        };
      },
    };
  }

  /** The base rate, the commonest class with its share, or the mean, of the labels so far. */
  private guess(row: number, { predictions, scores }: Answers): void {
    const { task, baseline } = this;
    const { guess } = baseline;
    predictions[row] = task.kind === 'binary' ? Number(guess > 0.5) : guess;
    scores[row] = task.kind === 'multiclass' ? baseline.shareOf(guess) : guess;
  }
}

/** Nothing of the model is stored, so another may take its place at a restart. */
class FixedLearner extends BatchLearner {
  readonly meaning = fingerprint('fitted');
  readonly arrays = {};
  readonly fitVersion = 0;
  readonly inputCols: readonly string[];
  protected readonly features: readonly Field[];
  private readonly model: Scorer;

  constructor(stages: readonly Transformer[], target: Target, input: readonly Field[]) {
    super(target);
    this.model = new Scorer(stages, among(input, target.featureCols), target.task);
    this.features = this.model.inputs;
    this.inputCols = this.featureCols;
  }

  protected scorer(): Scorer {
    return this.model;
  }
}

/** A stored fit is a whole pipeline, so the parameters of the next can change freely. */
class RetrainedLearner extends BatchLearner implements Refitting {
  readonly refitting: Refitting = this;
  readonly meaning: string;
  readonly inputCols: readonly string[];
  protected readonly features: readonly Field[];
  private readonly stored = new StoredFit();
  readonly arrays = { ...this.stored.arrays, baseline: this.baseline.memory };
  private readonly inputs: readonly Field[];
  private readonly text: string;
  private readonly classes: readonly StageClass[];
  private readonly warmStart?: Transformer;
  private decoded?: { version: number; scorer: Scorer };

  constructor(
    private readonly pipeline: Estimator,
    target: Target,
    input: readonly Field[],
    warmStart: object | undefined,
  ) {
    super(target);
    const read = [...target.featureCols, ...target.fitCols];
    for (const name of read) requireNamed(input, name);
    [this.features, this.inputs] = [among(input, target.featureCols), among(input, read)];
    this.inputCols = namesOf(this.inputs);
    const stages = flattened(pipeline);
    const names = stages.map((stage) => stage.constructor.name);
    this.meaning = fingerprint('retrained', names, this.featureCols.toSorted());
    this.text = stageText(pipeline);
    this.classes = stages.map((stage) => stage.constructor as StageClass);
    if (warmStart === undefined) return;
    if (!(warmStart instanceof Transformer))
      throw new FreshetError('warmStart: expected a fitted or a saved model');
    if (fingerprint(targetOf(warmStart.leaves(), 2).task) !== fingerprint(this.task))
      throw new FreshetError("warmStart must make the pipeline's kind of prediction, with as many classes");
    this.warmStart = warmStart;
    // This refuses a model that reads other columns.
    this.scorerOf(warmStart);
  }

  get fitVersion(): number {
    return this.stored.version;
  }

  override warmUp(): void {
    if (this.warmStart) this.stored.write(packed(this.warmStart), 0);
  }

  async open(): Promise<void> {
    known = await ownStages();
  }

  async fit(
    batches: AsyncIterable<RecordBatch>,
    signal: AbortSignal,
    warn: Warn,
  ): Promise<(version: number) => void> {
    const rows = await this.trainingRows(batches);
    // A worker thread has no copy of a user's class.
    const outcome = this.classes.every((kind) => known.includes(kind))
      ? await onWorker<FitOutcome>(WORKER, { pipeline: this.text, rows }, rows.pages, signal)
      : await fitRows(this.pipeline, rows);
    outcome.warnings.forEach((message) => warn(message));
    if ('problem' in outcome) throw new FreshetError(outcome.problem);
    const scorer = this.scorerOf(this.modelIn(outcome.model));
    return (version) => {
      this.stored.write(outcome.model, version);
      this.decoded = { version, scorer };
    };
  }

  protected scorer(): Scorer | undefined {
    const { stored } = this;
    if (stored.isEmpty) return undefined;
    if (this.decoded?.version !== stored.version)
      this.decoded = { version: stored.version, scorer: this.scorerOf(this.modelIn(stored.read())) };
    return this.decoded.scorer;
  }

  private scorerOf(model: Transformer): Scorer {
    return new Scorer(model.leaves(), this.features, this.task);
  }

  private modelIn(bytes: Uint8Array): Transformer {
    return stageOfText(unpacked(bytes), [...known, ...this.classes]) as Transformer;
  }

  private async trainingRows(batches: AsyncIterable<RecordBatch>): Promise<TrainingRows> {
    const { task, labelCol, inputs, inputCols } = this;
    // With its number of classes declared, a window that lacks one still gives a model of them all.
    const categories = task.kind === 'multiclass' ? task.numClasses : task.kind === 'binary' ? 2 : undefined;
    const fields =
      labelCol === undefined ? inputs : [...inputs, annotatedField(labelCol, DOUBLE, { categories })];
    const pages: Uint8Array[] = [];
    for await (const rows of batches) {
      const columns = [...inputCols, LABEL].map((name) => column(rows, name));
      pages.push(storeRows(batchFrom(fields, columns, rows.numRows)));
    }
    return {
      pages,
      columns: fields.map(({ name, type, metadata }) => ({ name, type: typeName(type), metadata })),
    };
  }
}
