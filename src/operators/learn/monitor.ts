import type { Field, RecordBatch } from 'apache-arrow';
import type { LearningTask } from '../../core/learner.js';
import type { ModelEvent } from '../../core/model-detail.js';
import { PagedArray, withPrefix } from '../../core/paged-array.js';
import { Adwin } from '../../numeric/adwin.js';
import { PageHinkley, type PageHinkleySettings } from '../../numeric/page-hinkley.js';
import type { OperatorState } from '../../state/stores/operator-state.js';
import type { TrainingSchedule, Counts } from './training-schedule.js';
import { ChampionChallenger, type PromotionRule } from './champion-challenger.js';
import { FeatureDrift, type PsiSettings } from './feature-drift.js';
import { type Reports, timeCell } from './reports.js';
import type { CandidateSet } from './candidates.js';
import { ModelMetrics, type LearnStatus } from './model-metrics.js';
import type { PredictionBuffer } from './prediction-buffer.js';
import { Baseline, errorOf, millisOf, type MetricAccumulator } from './metric-accumulator.js';

export interface MonitorSetup {
  task: LearningTask;
  inputs: readonly Field[];
  /** The length of a window of metrics. One of the two is infinite. */
  window: { labels: number; micros: number };
  promotion: PromotionRule | false;
  drift: {
    adwin: { delta: number } | false;
    pageHinkley: PageHinkleySettings | false;
    psi: PsiSettings | false;
  };
}

/** The open window of metrics, how many have closed, and the candidates that the stored comparison belongs to. */
type Place = { labels: number; start: number; end: number; windows: number; entrants: string };

/** How many events of each kind are kept. */
const EVENTS_KEPT = 40;

/** Runs the schedule after the models have. It chooses the served prediction, and evaluates each prediction when its label comes. */
export class Monitor {
  readonly metrics: ModelMetrics;
  private readonly served: MetricAccumulator;
  private readonly naive: MetricAccumulator;
  private readonly own: readonly MetricAccumulator[];
  private readonly baseline: Baseline;
  private readonly adwinMemory = new PagedArray(Adwin.LENGTH);
  private readonly adwin?: Adwin;
  private readonly pageHinkley?: PageHinkley;
  private readonly features?: FeatureDrift;
  private readonly comparison?: ChampionChallenger;
  private readonly losses: Float64Array;
  private now = -Infinity;

  private constructor(
    private readonly setup: MonitorSetup,
    private readonly candidateSet: CandidateSet,
    private readonly counts: Counts,
    private readonly reports: Reports,
    private readonly place: Place,
    private readonly log: { marks: readonly ModelEvent[] },
  ) {
    const { task, drift, promotion } = setup;
    const { length } = candidateSet.members;
    this.metrics = new ModelMetrics(
      task.kind,
      candidateSet.isAlone ? [] : candidateSet.members.map(({ name }) => name),
    );
    ({ served: this.served, naive: this.naive, own: this.own } = this.metrics);
    this.baseline = new Baseline(task);
    this.losses = new Float64Array(length);
    if (drift.adwin) this.adwin = new Adwin(this.adwinMemory, 0, drift.adwin.delta);
    if (drift.pageHinkley) this.pageHinkley = new PageHinkley(drift.pageHinkley);
    if (drift.psi && reports.wanted.has('events')) this.features = new FeatureDrift(setup.inputs, drift.psi);
    if (promotion && length > 1) this.comparison = new ChampionChallenger(length, promotion);
  }

  static async open(
    setup: MonitorSetup,
    candidateSet: CandidateSet,
    counts: Counts,
    reports: Reports,
    state: OperatorState,
  ): Promise<Monitor> {
    const place = await state.record('o', {
      labels: 0,
      start: -Infinity,
      end: -Infinity,
      windows: 0,
      entrants: '',
    });
    const log = await state.record('l', { marks: [] as readonly ModelEvent[] });
    const monitor = new Monitor(setup, candidateSet, counts, reports, place, log);
    const { served, naive, own, baseline, adwinMemory, pageHinkley, features, comparison } = monitor;
    await state.pages('m', {
      ...withPrefix('served', served.arrays),
      ...withPrefix('naive', naive.arrays),
      ...withPrefix('psi', features?.arrays ?? {}),
      ...{ baseline: baseline.memory, adwin: adwinMemory },
      ...(pageHinkley && { pageHinkley: pageHinkley.memory }),
      ...(comparison && { contest: comparison.memory }),
    });
    for (const [at, { arrays }] of own.entries()) await candidateSet.keepFor(at, withPrefix('tally', arrays));
    const entrants = JSON.stringify([candidateSet.members.map(({ id }) => id), setup.promotion]);
    if (entrants !== place.entrants) comparison?.memory.zero();
    place.entrants = entrants;
    return monitor;
  }

  /** Gives a function that processes a range of a schedule over these rows. */
  over(
    inputs: RecordBatch,
    predictionBuffer: PredictionBuffer,
  ): (schedule: TrainingSchedule, from: number, to: number) => void {
    const checkDrift = this.features?.over(inputs, (name, index) =>
      this.recordEvent('feature drift', name, 'psi', index),
    );
    return (schedule, from, to) => this.follow(schedule, from, to, predictionBuffer, checkDrift);
  }

  /** Closes the window if no label from `until` on can fall in it. */
  advance(until: number): void {
    if (until === Infinity || (this.setup.window.micros < Infinity && until >= this.place.end))
      this.closeWindow();
  }

  /** Grows whenever a model, or what is known of it, changes. */
  get progress(): number {
    const { scored, learned, unlabelled, unmatched } = this.counts;
    return scored + learned + unlabelled + unmatched + this.place.windows;
  }

  status(): LearnStatus {
    const { members, serving, frozen } = this.candidateSet;
    return {
      counts: { ...this.counts },
      serving: frozen
        ? { name: `version ${frozen.version}`, at: members.length, version: frozen.version }
        : { name: members[serving].name, at: serving, version: this.counts.learned },
      marks: this.log.marks,
      windowEnd: this.place.end,
    };
  }

  private follow(
    { rows, labels, times }: TrainingSchedule,
    from: number,
    to: number,
    predictionBuffer: PredictionBuffer,
    checkDrift: ((row: number) => void) | undefined,
  ): void {
    const { candidateSet, counts, baseline } = this;
    const { isAlone, isKeyed, frozen } = candidateSet;
    const { served, own, baselines, versions } = predictionBuffer;
    for (let at = from; at < to; at++) {
      const row = rows[at];
      this.now = times[at];
      if (!Number.isNaN(labels[at])) {
        this.evaluate(predictionBuffer, row, labels[at]);
        continue;
      }
      if (!isAlone && frozen === undefined) {
        const { predictions, scores } = own[candidateSet.serving];
        served.predictions[row] = predictions[row];
        served.scores[row] = scores[row];
      }
      baselines[row] = baseline.guess;
      if (!isKeyed) versions[row] = frozen === undefined ? counts.learned : frozen.version;
      counts.scored++;
      checkDrift?.(row);
    }
  }

  private evaluate(predictionBuffer: PredictionBuffer, row: number, label: number): void {
    const { place, now, baseline } = this;
    const { window } = this.setup;
    const isTimed = window.micros < Infinity;
    if (isTimed && now >= place.end) this.closeWindow();
    if (place.labels++ === 0) place.start = isTimed ? Math.floor(now / window.micros) * window.micros : now;
    place.end = isTimed ? place.start + window.micros : now;
    this.counts.learned++;

    const guess = predictionBuffer.baselines[row];
    if (!Number.isNaN(guess)) this.naive.add(baseline.predictionFor(guess), guess, label);
    baseline.learn(label);
    const score = predictionBuffer.served.scores[row];
    if (!Number.isNaN(score)) this.evaluateServed(predictionBuffer.served.predictions[row], score, label);
    if (this.own.length > 0) this.evaluateCandidates(predictionBuffer, row, label);
    if (place.labels >= window.labels) this.closeWindow();
  }

  private evaluateServed(prediction: number, score: number, label: number): void {
    const { kind } = this.setup.task;
    this.served.add(prediction, score, label);
    const error = errorOf(kind, prediction, score, label);
    // The detectors take values from 0 to 1, whatever the label's units.
    const bounded =
      kind === 'binary' || kind === 'multiclass' || error === 0
        ? error
        : error / (error + this.served.meanError);
    const rise = this.adwin?.add(bounded) ?? 0;
    const climb = this.pageHinkley?.add(bounded) ?? 0;
    // A falling error means that the model is learning, so only a rise counts as drift.
    if (rise > 0) this.recordDrift('adwin', rise);
    if (climb !== 0) this.recordDrift('page-hinkley', climb);
  }

  private evaluateCandidates(predictionBuffer: PredictionBuffer, row: number, label: number): void {
    const { own, losses, candidateSet } = this;
    let isFair = true;
    for (let at = 0; at < own.length; at++) {
      const { predictions, scores } = predictionBuffer.own[at];
      if (Number.isNaN(scores[row])) isFair = false;
      else losses[at] = own[at].add(predictions[row], scores[row], label);
    }
    const decision = isFair ? this.comparison?.add(losses, candidateSet.serving) : undefined;
    if (!decision || candidateSet.isPinned) return;
    candidateSet.promote(decision.winner, this.counts.learned, this.now);
    this.recordEvent('promotion', candidateSet.members[decision.winner].name, null, decision.gain);
  }

  private recordDrift(detector: string, value: number): void {
    this.counts.drifts++;
    this.recordEvent('drift', this.candidateSet.members[this.candidateSet.serving].name, detector, value);
  }

  private recordEvent(
    event: ModelEvent['event'],
    subject: string,
    detector: string | null,
    value: number,
  ): void {
    const { log } = this;
    const entry = { time: millisOf(this.now), version: this.counts.learned, event, subject, detector, value };
    const stale = log.marks.filter((other) => other.event === event).at(-EVENTS_KEPT);
    log.marks = [...log.marks.filter((other) => other !== stale), entry];
    this.reports.add('events', () => [
      { time: timeCell(this.now), model_version: this.counts.learned, event, subject, detector, value },
    ]);
  }

  private closeWindow(): void {
    const { place, served, reports } = this;
    if (place.labels === 0) return;
    const when = {
      window_start: timeCell(place.start),
      window_end: timeCell(place.end),
      model_version: this.counts.learned,
    };
    const accumulators = this.metrics.named;
    reports.add('metrics', () =>
      (['window', 'total'] as const).flatMap((scope) =>
        accumulators.map(([model, accumulator]) => {
          const { logLoss, ...others } = accumulator.figures(scope);
          return { ...when, scope, model, log_loss: logLoss, ...others };
        }),
      ),
    );
    reports.add('calibration', () =>
      served.calibration().flatMap((band, bin) => (band.labels > 0 ? { ...when, bin, ...band } : [])),
    );
    for (const [, accumulator] of accumulators) accumulator.closeWindow(this.counts.learned, place.end);
    place.labels = 0;
    place.windows++;
  }
}
