import type { Field, RecordBatch } from 'apache-arrow';
import { indicesWhere } from '../../core/batch/reshape.js';
import { formatTime } from '../../core/duration.js';
import { inBackground, messageOf } from '../../core/errors.js';
import type { OperatorState } from '../../state/stores/operator-state.js';
import type { CandidateSet } from './candidates.js';
import { type Reports, timeCell } from './reports.js';
import type { Counts, TrainingSchedule } from './training-schedule.js';
import { type Sampling, TrainingWindow } from './training-window.js';

/** `every` and `window` are in microseconds. */
export interface RetrainRule extends Sampling {
  every: number;
  window: number;
}

interface RetrainSetup {
  inputs: readonly Field[];
  ordered: boolean;
  retrain?: RetrainRule;
}

/** A fit's time, and the number of labels that had come by then. */
type Fit = { time: number; version: number };

/** The latest fit that fell due, the ids of the candidates that have had it, and the time of the latest label since, if any. */
type Progress = { fit: Fit; done: number[]; labelTime: number };

/** For the candidate at `at`: what puts its new model in force, or why there is none. */
type Outcome = { at: number; rows: number } & ({ install(version: number): void } | { problem: string });

/**
 * Fits a step's batch candidates at each multiple of `every` that follows a label. An ordered step waits for the fit before it goes
 * on from that time. Any other goes on scoring, and takes the new models in a later epoch. Only finished fits are stored, so a restart
 * makes an unfinished one again.
 */
export class Retraining {
  private running?: { fit: Fit; work: Promise<Outcome[]>; hasEnded: boolean };
  private readonly stop = new AbortController();
  /** The time up to which the last epoch went. */
  private reached = -Infinity;

  private constructor(
    private readonly rule: RetrainRule,
    private readonly ordered: boolean,
    private readonly progress: Progress,
    private readonly window: TrainingWindow,
    private readonly step: { candidateSet: CandidateSet; counts: Counts; reports: Reports },
  ) {}

  /** Without a rule it gives nothing, and frees the rows that an earlier run kept. */
  static async open(
    { inputs, ordered, retrain }: RetrainSetup,
    step: Retraining['step'],
    state: OperatorState,
  ): Promise<Retraining | undefined> {
    const none = (): Progress => ({ fit: { time: -Infinity, version: 0 }, done: [], labelTime: Infinity });
    const progress = await state.record('F', none());
    const window = await TrainingWindow.open(inputs, retrain ?? { maxRows: 0, seed: 0 }, state);
    if (retrain) return new Retraining(retrain, ordered, progress, window, step);
    window.dropBefore(Infinity);
    Object.assign(progress, none());
    return undefined;
  }

  /** Holds an ordered epoch back to one fit, so that commits keep up. If that brings no fit, there is a gap, and the next is not held. */
  reach(until: number): number {
    const limit = this.dueAfter(this.progress.labelTime) + this.rule.every;
    return this.ordered && limit > this.reached ? Math.min(limit, until) : until;
  }

  /** Makes the fit that is due before the entry at `from`, if one is. Gives the end of the range up to `to` in which no other falls due. */
  async before({ times, labels }: TrainingSchedule, from: number, to: number): Promise<number> {
    // Rows that are scored on arrival run ahead of the labels, so there only a label shows that a time has passed.
    const passes = (at: number, due: number): boolean =>
      times[at] >= due && (this.ordered || !Number.isNaN(labels[at]));
    if (passes(from, this.dueAfter(this.progress.labelTime))) this.fallDue();
    await this.proceed();
    let due = this.dueAfter(this.progress.labelTime);
    for (let at = from; at < to; at++) {
      if (passes(at, due)) return at;
      if (!Number.isNaN(labels[at])) due = this.dueAfter(this.timeOf(times[at]));
    }
    return to;
  }

  /** Keeps the labelled rows of a range of the schedule. */
  async keep(
    inputs: RecordBatch,
    { rows, labels, times }: TrainingSchedule,
    from: number,
    to: number,
  ): Promise<void> {
    const entries = indicesWhere(to - from, (at) => !Number.isNaN(labels[from + at])).map((at) => from + at);
    if (entries.length === 0) return;
    const own = Float64Array.from(entries, (at) => this.timeOf(times[at]));
    this.progress.labelTime = own.at(-1)!;
    await this.window.add(
      inputs,
      entries.map((at) => rows[at]),
      Float64Array.from(entries, (at) => labels[at]),
      own,
    );
  }

  /** Ends an epoch in which all labels before `until` have come. */
  async advance(
    until: number,
    { checkpoint, number }: { checkpoint: boolean; number: number },
  ): Promise<void> {
    this.reached = until;
    if (!this.ordered) {
      if (until < Infinity && until >= this.dueAfter(this.progress.labelTime)) this.fallDue();
      await this.proceed();
    }
    if (checkpoint) await this.window.atBarrier(number);
  }

  close(): void {
    this.stop.abort();
  }

  private dueAfter(labelTime: number): number {
    return (Math.floor(labelTime / this.rule.every) + 1) * this.rule.every;
  }

  /** In a step that is not ordered, a label can come after a fit that it is older than. It then counts as having come with that fit. */
  private timeOf(labelTime: number): number {
    return Math.max(labelTime, this.progress.fit.time);
  }

  /** The places of the candidates that have not had the latest fit. One that has just been added is among them. */
  private get outstanding(): number[] {
    const { fit, done } = this.progress;
    return this.step.candidateSet.members.flatMap(({ id, learner }, at) =>
      learner.refitting && fit.version > 0 && !done.includes(id) ? at : [],
    );
  }

  private fallDue(): void {
    const { progress, running, step } = this;
    if (running && running.fit !== progress.fit)
      step.reports.warn(
        'fits fell due faster than they ran, so some were left out; if the job is not just catching up, raise retrain.every or lower retrain.maxRows',
      );
    progress.fit = { time: this.dueAfter(progress.labelTime), version: step.counts.learned };
    progress.done = [];
    progress.labelTime = Infinity;
  }

  /** Takes the models of a fit that has ended, and begins the next. */
  private async proceed(): Promise<void> {
    if (this.running?.hasEnded) await this.finish();
    const { outstanding } = this;
    if (this.running || outstanding.length === 0) return;
    const { fit } = this.progress;
    await this.window.flush();
    this.window.dropBefore(fit.time - this.rule.window);
    const work = inBackground(this.fit(fit, outstanding).finally(() => (running.hasEnded = true)));
    const running = (this.running = { fit, work, hasEnded: false as boolean });
    if (this.ordered) await this.finish();
  }

  private fit({ time }: Fit, places: readonly number[]): Promise<Outcome[]> {
    const { candidateSet, reports } = this.step;
    return this.window.withRows(time - this.rule.window, time, async (batches, rows) => {
      const outcomes: Outcome[] = [];
      // One at a time, so that memory holds one copy of the window.
      for (const at of places) {
        const { refitting } = candidateSet.members[at].learner;
        try {
          if (rows === 0)
            outcomes.push({ at, rows, problem: 'no label came in its window; widen retrain.window' });
          else
            outcomes.push({
              at,
              rows,
              install: await refitting!.fit(batches, this.stop.signal, reports.warn),
            });
        } catch (error) {
          if (this.stop.signal.aborted) throw error;
          outcomes.push({ at, rows, problem: messageOf(error) });
        }
      }
      return outcomes;
    });
  }

  private async finish(): Promise<void> {
    const { fit, work } = this.running!;
    const { candidateSet, reports } = this.step;
    for (const outcome of await work) {
      const { id, name } = candidateSet.members[outcome.at];
      if ('install' in outcome) candidateSet.install(outcome.at, outcome.install, fit.version, fit.time);
      else
        reports.warn(
          `the fit of ${name} at ${formatTime(fit.time)} failed, so it goes on as it was: ${outcome.problem}`,
        );
      if (fit === this.progress.fit) this.progress.done.push(id);
      const event = 'install' in outcome ? 'fit' : 'fit failed';
      reports.add('events', () => [
        { time: timeCell(fit.time), model_version: fit.version, event, subject: name, value: outcome.rows },
      ]);
    }
    this.running = undefined;
  }
}
