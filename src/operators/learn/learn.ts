import type { Field, RecordBatch } from 'apache-arrow';
import { finalize, pipe } from 'rxjs';
import { column, type NamedColumn, selectColumns, takeRows, withColumns } from '../../core/batch/batch.js';
import { int64Column, nullableColumn, toDoubles } from '../../core/batch/numbers.js';
import { indicesWhere } from '../../core/batch/reshape.js';
import { classColumn } from '../../core/class-names.js';
import { FreshetError } from '../../core/errors.js';
import { yieldToEventLoop } from '../../core/event-loop.js';
import type { KernelStep } from '../../core/kernel-plan.js';
import { type ModelReport, type RunningModel, SCORE_FIELDS, type LearningTask } from '../../core/learner.js';
import {
  type MicroBatch,
  PARTITION,
  timesOf,
  traceToSelf,
  withoutRows,
  withVisible,
} from '../../core/micro-batch.js';
import type { ModelDetail } from '../../core/model-detail.js';
import { namesOf, requireNamed } from '../../core/names.js';
import { eachEpoch, type JoiningOperator } from '../../core/operator.js';
import type { Predictor } from '../../core/predictor.js';
import { failures, reject, type RejectionReason } from '../../core/rejection.js';
import { dataOf } from '../../kernels/arrow.js';
import type { OperatorContext } from '../context.js';
import { OrderedInputs } from '../ordered-inputs.js';
import { TrainingSchedule, type Counts } from './training-schedule.js';
import { ModelEndpoint } from './model-endpoint.js';
import type { MatchingRules } from './matching.js';
import { Monitor, type MonitorSetup } from './monitor.js';
import type { Reports } from './reports.js';
import { type ClassSetup, TextLabels } from './text-labels.js';
import { CandidateSet, type CandidateSetup } from './candidates.js';
import { type LabelJoinBatch, LabelJoinBuffer } from './label-join.js';
import { Retraining, type RetrainRule } from './retraining.js';

export interface LearnSetup extends CandidateSetup, MonitorSetup {
  /** The visible columns of the rows to score. */
  fields: readonly Field[];
  labelCol: string | undefined;
  /** Set if some candidate is fitted anew on a schedule. */
  retrain?: RetrainRule;
  /** Set if the labels are text. */
  classes?: ClassSetup;
  /** Whether the rows have an event time. */
  timed: boolean;
  /** Whether rows wait for the watermark before they are scored. */
  ordered: boolean;
  /** The step by which a source's fragment hashes the rows' categories ahead, on any thread. */
  hashing?: KernelStep;
  /** Left out if each row carries its own label, or none. Otherwise the second input has the `on` columns and the label. */
  labels?: Omit<MatchingRules, 'ordered'> & { fields: readonly Field[]; on: readonly string[] };
}

export const COUNTS = 'n';
export const NO_COUNTS: Counts = { scored: 0, learned: 0, unlabelled: 0, unmatched: 0, drifts: 0 };

/** Why a model cannot learn from this label, if it cannot. */
export function labelProblem(task: LearningTask, label: number): string | undefined {
  if (task.kind === 'regression')
    return Math.abs(label) < 1e100 ? undefined : `the label must be finite, and is ${label}`;
  const classes = task.kind === 'multiclass' ? task.numClasses : 2;
  if (Number.isInteger(label) && label >= 0 && label < classes) return undefined;
  return `the label must be ${classes === 2 ? '0 or 1' : `a whole number below ${classes}`}, and is ${label}`;
}

/** The first row from `from` on whose label is null or has a problem, or -1. */
function nextOdd(task: LearningTask, labels: Float64Array, from: number): number {
  // The product is zero for just 0 and 1, which suit every task.
  for (let row = from; row < labels.length; row++)
    if (labels[row] * (1 - labels[row]) !== 0 && labelProblem(task, labels[row])) return row;
  return -1;
}

function areAll(numbers: Int32Array, wanted: number): boolean {
  for (let at = 0; at < numbers.length; at++) if (numbers[at] !== wanted) return false;
  return true;
}

/** Scores each row, and learns from it when its label comes. Each epoch builds a schedule, which the models and then the monitor run. */
export class Learn implements RunningModel {
  private readonly schedule = new TrainingSchedule();

  private constructor(
    private readonly setup: LearnSetup,
    private readonly context: OperatorContext,
    private readonly reports: Reports,
    private readonly parts: {
      inputs: OrderedInputs;
      counts: Counts;
      candidateSet: CandidateSet;
      monitor: Monitor;
      endpoint: ModelEndpoint;
      labelJoin?: LabelJoinBuffer;
      retraining?: Retraining;
      text?: TextLabels;
      /** Without event times, the one partition that rows may come from. */
      only: { partition: number };
    },
  ) {}

  static async open(setup: LearnSetup, reports: Reports, context: OperatorContext): Promise<Learn> {
    const { state } = context;
    const { fields, timed, ordered, labels, labelCol } = setup;
    const specs = [
      { fields, waits: timed && ordered },
      ...(labels ? [{ fields: labels.fields, waits: true }] : []),
    ];
    const counts = await state.record(COUNTS, NO_COUNTS);
    const candidateSet = await CandidateSet.open(setup, state);
    const monitor = await Monitor.open(setup, candidateSet, counts, reports, state);
    const text =
      setup.classes &&
      (await TextLabels.open(setup.classes, labelCol!, state, { name: context.name, warn: reports.warn }));
    if (text) for (const { learner } of candidateSet.members) learner.classNames!.taught = text.names;
    return new Learn(setup, context, reports, {
      text,
      counts,
      retraining: await Retraining.open(setup, { candidateSet, counts, reports }, state),
      candidateSet,
      // Labels are matched to the rows of one time in order of key, so those must come together.
      inputs: await OrderedInputs.open(specs, context, labels ? undefined : [0]),
      monitor,
      endpoint: new ModelEndpoint(setup, candidateSet, monitor, state),
      labelJoin:
        labels &&
        (await LabelJoinBuffer.open(
          {
            ...{ ...labels, ordered, labelCol: labelCol!, inputs: setup.inputs },
            defaultLabel: text?.defaultLabel ?? labels.defaultLabel,
            key: labels.on.map((name) => requireNamed(fields, name)),
            newPredictionBuffer: (length) => candidateSet.newPredictionBuffer(length),
          },
          counts,
          state,
        )),
      only: await state.record('s', { partition: -1 }),
    });
  }

  readonly operator: JoiningOperator = pipe(
    eachEpoch((inputs: readonly MicroBatch[]) => this.parts.endpoint.runEpoch(() => this.step(inputs))),
    finalize(() => this.parts.endpoint.close()),
    finalize(() => this.parts.retraining?.close()),
  );

  get predictor(): Predictor {
    return this.parts.endpoint;
  }

  report(): ModelReport {
    const { monitor } = this.parts;
    return monitor.metrics.report(monitor.status());
  }

  detail(): Promise<ModelDetail> {
    return this.parts.endpoint.detail();
  }

  private async step(batches: readonly MicroBatch[]): Promise<MicroBatch> {
    const { inputs, labelJoin, candidateSet, monitor, endpoint, text, retraining } = this.parts;
    const { limit } = this.context;
    const sound = batches.with(-1, await this.withSoundLabels(batches.at(-1)!));
    const accepted = await inputs.accept(sound);
    const final = retraining?.reach(accepted) ?? accepted;
    const until = (await labelJoin?.reach(final, limit)) ?? final;
    const [due, labels] = await inputs.release(until);
    await yieldToEventLoop();
    const named = await text?.number(labels ?? due, batches[0], labelJoin !== undefined);
    const joined =
      (await labelJoin?.join(due, named?.numbered ?? labels, until)) ??
      this.withOwnLabels(named?.rows ?? due, named?.numbered);
    const rows = await this.scoreAndLearn(joined, sound[0]);
    await retraining?.advance(until, batches[0].epoch);
    monitor.advance(until);
    await candidateSet.sweep(limit);
    this.reports.endEpoch(batches[0].epoch);
    const unfinished = (await labelJoin?.expireLabels(until, limit)) === false;
    endpoint.sample.add(joined.inputs);
    if (batches[0].epoch.checkpoint) endpoint.atBarrier(batches[0].epoch.number);
    return inputs.emit(rows, until, unfinished);
  }

  /** Gives the new rows with their scores. */
  private async scoreAndLearn(
    { rows, inputs, predictionBuffer, schedule: fillSchedule, flush }: LabelJoinBatch,
    batch: MicroBatch,
  ): Promise<RecordBatch> {
    const { candidateSet, monitor, counts, retraining } = this.parts;
    // Unless callers are about, other steps get their turn only while a worker runs the models.
    await yieldToEventLoop();
    const { faults, perform, most } = candidateSet.bind(
      this.withHashes(inputs, batch),
      predictionBuffer,
      this.context.workers,
      this.reports.warn,
    );
    await yieldToEventLoop();
    const { schedule } = this;
    fillSchedule(schedule, faults);
    const follow = monitor.over(inputs, predictionBuffer);
    for (let from = 0, to; from < schedule.length; from = to) {
      const versionAt = counts.learned + candidateSet.labelsToVersion(counts.learned);
      to = schedule.endAfter(from, versionAt - counts.learned, most);
      if (retraining) to = await retraining.before(schedule, from, to);
      await perform(schedule, from, to);
      follow(schedule, from, to);
      await retraining?.keep(inputs, schedule, from, to);
      if (counts.learned === versionAt) candidateSet.keepVersion(versionAt, schedule.times[to - 1]);
      await yieldToEventLoop(to < schedule.length ? to - from : 0);
    }
    flush();

    const count = rows.numRows;
    const { predictions, scores } = predictionBuffer.served;
    const values = [
      classColumn(predictions.subarray(0, count), this.parts.text?.names),
      nullableColumn(scores.subarray(0, count)),
      int64Column(predictionBuffer.versions.subarray(0, count)),
    ];
    const scored = withVisible(
      rows,
      SCORE_FIELDS.map(({ name }, c): NamedColumn => [name, values[c]]),
    );
    const refused = new Map([...faults].filter(([row]) => row < count));
    if (refused.size === 0) return scored;
    const { name } = this.context;
    await reject({ ...batch, rows, trace: traceToSelf(name, rows) }, name, failures(refused));
    return takeRows(
      scored,
      indicesWhere(count, (row) => !refused.has(row)),
    );
  }

  /** Adds what the source's fragment has hashed, if that is of exactly these rows. */
  private withHashes(inputs: RecordBatch, { rows, precomputed }: MicroBatch): RecordBatch {
    const result = this.setup.hashing && precomputed?.steps.get(this.setup.hashing);
    if (!result || result.uncovered || result.count !== rows.numRows || result.count !== inputs.numRows)
      return inputs;
    return withColumns(
      inputs,
      [...result.columns].map(([name, buffers]) => [name, dataOf(buffers)]),
    );
  }

  /** Each row is scored, and learned before the next. `numbered` has the labels as numbers. */
  private withOwnLabels(rows: RecordBatch, numbered = rows): LabelJoinBatch {
    const { labelCol, inputs, timed } = this.setup;
    const { counts, candidateSet } = this.parts;
    if (!timed) this.requireOnePartition(rows);
    const labels =
      labelCol === undefined ? new Float64Array(rows.numRows) : toDoubles(column(numbered, labelCol));
    const times = timesOf(rows);
    return {
      rows,
      inputs: selectColumns(rows, namesOf(inputs)),
      predictionBuffer: candidateSet.newPredictionBuffer(rows.numRows),
      flush() {},
      schedule: (schedule, faults) => void (counts.unlabelled += schedule.alternate(labels, times, faults)),
    };
  }

  private requireOnePartition(rows: RecordBatch): void {
    const { only } = this.parts;
    const partitions = (column(rows, PARTITION).values as Int32Array).subarray(0, rows.numRows);
    if (only.partition < 0) only.partition = partitions.at(0) ?? -1;
    if (!areAll(partitions, only.partition)) {
      throw new FreshetError(
        `${this.context.name}: the rows come from several partitions, and have no time to put them in order; give the source an eventTime`,
      );
    }
  }

  /** Rejects the rows whose label cannot be learned from. */
  private async withSoundLabels(batch: MicroBatch): Promise<MicroBatch> {
    const { labelCol, labels, task, retrain } = this.setup;
    if (labelCol === undefined || this.parts.text) return batch;
    const refused = new Map<number, RejectionReason>();
    const values = toDoubles(column(batch.rows, labelCol));
    for (let row = -1; (row = nextOdd(task, values, row + 1)) >= 0;) {
      // A row whose own label is null is still scored.
      const detail = Number.isNaN(values[row])
        ? labels && 'the label is null'
        : labelProblem(task, values[row]);
      const isClass =
        retrain && task.kind !== 'regression' && Number.isInteger(values[row]) && values[row] > 0;
      const remedy = isClass ? '; for more classes, set retrain.numClasses' : '';
      if (detail) refused.set(row, { reason: 'failed', detail: detail + remedy });
    }
    await reject(batch, this.context.name, refused);
    return withoutRows(batch, refused);
  }
}
