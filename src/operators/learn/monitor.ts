import type { Field, RecordBatch } from 'apache-arrow';
import { countWhile } from '../../core/bisect.js';
import type { LearningTask } from '../../core/learner.js';
import type { ModelEvent } from '../../core/model-detail.js';
import { PagedArray, withPrefix } from '../../core/paged-array.js';
import { BlockSums } from '../../numeric/block-means.js';
import { Adwin } from '../../numeric/adwin.js';
import { PageHinkley, type PageHinkleySettings } from '../../numeric/page-hinkley.js';
import type { OperatorState } from '../../state/stores/operator-state.js';
import type { TrainingSchedule, Counts } from './training-schedule.js';
import { AutoDrift, type AutoDriftSettings, type Shift } from './auto-drift.js';
import { ChampionChallenger, type PromotionRule } from './champion-challenger.js';
import { Evaluation, type EvaluationSettings } from './evaluation.js';
import { FeatureDrift, type PsiSettings } from './feature-drift.js';
import { LabelRun } from './label-run.js';
import { optionalState } from './optional-state.js';
import { figureCells, type Reports, timeCell } from './reports.js';
import type { CandidateSet } from './candidates.js';
import { ModelMetrics, type LearnStatus } from './model-metrics.js';
import type { PredictionBuffer } from './prediction-buffer.js';
import { Baseline, millisOf, type MetricAccumulator } from './metric-accumulator.js';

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
    auto?: AutoDriftSettings;
  };
  /** Left out unless the user has set it. */
  evaluation?: EvaluationSettings;
  /** Set when `tune` runs it among other settings, which are expected to do badly. */
  isTrial?: boolean;
}

/** The open window of metrics, how many have closed, and the candidates that the stored comparison belongs to. */
type Place = { labels: number; start: number; end: number; windows: number; entrants: string };

/** An event, and the entry of the schedule at which it happened. */
type Finding = Pick<ModelEvent, 'event' | 'subject' | 'detector' | 'value'> & {
  entry: number;
  shift?: Shift;
};

/** How many events of each kind are kept. */
const EVENTS_KEPT = 40;
/** The model is compared with its baseline in each window in which the count of labels passes a multiple of this. */
const JUDGE_EVERY = 1000;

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
  private autoDrift?: AutoDrift;
  private evaluation?: Evaluation;
  private hasWarned = false;
  private readonly run = new LabelRun();
  private readonly findings: Finding[] = [];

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
      task,
      candidateSet.isAlone ? [] : candidateSet.members.map(({ name }) => name),
    );
    ({ served: this.served, naive: this.naive, own: this.own } = this.metrics);
    this.baseline = new Baseline(task);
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
    await monitor.openOptional(state);
    return monitor;
  }

  /** Gives a function that processes a range of a schedule over these rows. */
  over(
    inputs: RecordBatch,
    predictionBuffer: PredictionBuffer,
  ): (schedule: TrainingSchedule, from: number, to: number) => void {
    const checkDrift = this.features?.over(inputs, (entry, subject, value) =>
      this.findings.push({ entry, event: 'feature drift', subject, detector: 'psi', value }),
    );
    const watchFeatures = this.autoDrift?.over(inputs);
    const addToSegments = this.evaluation?.over(inputs, predictionBuffer.served);
    return (schedule, from, to) => {
      for (let start = from, end; start < to; start = end) {
        end = this.serve(schedule, start, to, predictionBuffer);
        checkDrift?.(schedule, start, end);
        watchFeatures?.(schedule, start, end);
        addToSegments?.(this.run);
        this.evaluate(schedule, predictionBuffer);
      }
    };
  }

  /** Closes the window if no label from `until` on can fall in it. */
  advance(until: number): void {
    if (until === Infinity || (this.setup.window.micros < Infinity && until >= this.place.end))
      this.closeWindow();
    if (until === Infinity && this.autoDrift?.hasNeverCompared) {
      this.autoDrift = undefined;
      this.reports.warn(
        `drift 'auto' needs ${BlockSums.NEEDED} whole periods before it can compare them, so it has looked for no drift; set drift.auto.period to a shorter time, or to a number of rows`,
      );
    }
  }

  /** Grows whenever a model, or what is known of it, changes. */
  get progress(): number {
    const { scored, learned, unlabelled, unmatched } = this.counts;
    return scored + learned + unlabelled + unmatched + this.place.windows + this.candidateSet.installed;
  }

  status(): LearnStatus {
    const { members, serving, frozen, fixedVersion } = this.candidateSet;
    return {
      counts: { ...this.counts },
      serving: frozen
        ? { name: `version ${frozen.version}`, at: members.length, version: frozen.version }
        : { name: members[serving].name, at: serving, version: fixedVersion ?? this.counts.learned },
      marks: this.log.marks,
      windowEnd: this.place.end,
    };
  }

  private async openOptional(state: OperatorState): Promise<void> {
    const { setup, reports } = this;
    const { task, inputs, drift, isTrial } = setup;
    const driftState = await optionalState(state, 'D', drift.auto && { ...drift.auto.period });
    if (drift.auto)
      this.autoDrift = await AutoDrift.open(task, inputs, drift.auto, driftState, (entry, shift, feature) => {
        if (feature === undefined) this.noteDrift(entry, 'auto', shift.after - shift.before, shift);
        else
          this.findings.push({
            entry,
            event: 'feature drift',
            subject: feature,
            detector: 'auto',
            value: shift.psi!,
            shift,
          });
      });
    const isRead = reports.wanted.has('evaluation') && !isTrial;
    if (setup.evaluation && !isRead && !isTrial)
      reports.warn(
        'the option evaluation has no effect unless that report is read: evaluation(), or NAME_evaluation in YAML',
      );
    const settings = setup.evaluation ?? { by: [], threshold: undefined, maxSegments: 1 };
    const evaluationState = await optionalState(
      state,
      'E',
      isRead ? [[...settings.by], settings.threshold ?? null] : undefined,
    );
    if (isRead) this.evaluation = await Evaluation.open(task, settings, evaluationState, reports.warn);
  }

  /** Chooses the answers for the rows that are scored, and gathers a run of labels. Gives the entry at which that ends. */
  private serve(
    { rows, labels, times }: TrainingSchedule,
    from: number,
    to: number,
    { served, own, baselines, versions }: PredictionBuffer,
  ): number {
    const { candidateSet, counts, baseline, place, run } = this;
    const { isAlone, isKeyed, frozen, fixedVersion } = candidateSet;
    const { window } = this.setup;
    const isTimed = window.micros < Infinity;
    const chosen = isAlone || frozen ? undefined : own[candidateSet.serving];
    const toDecision = this.comparison?.labelsToDecision ?? Infinity;
    const most = Math.min(LabelRun.CAPACITY, Math.max(1, window.labels - place.labels), toDecision);
    const { learned } = counts;
    let count = 0;
    let at = from;
    for (; at < to && count < most; at++) {
      const row = rows[at];
      if (Number.isNaN(labels[at])) {
        if (chosen) {
          served.predictions[row] = chosen.predictions[row];
          served.scores[row] = chosen.scores[row];
        }
        baselines[row] = baseline.guess;
        if (!isKeyed) versions[row] = fixedVersion ?? learned + count;
        continue;
      }
      if (count === 0) this.enterWindow(times[at]);
      else if (isTimed && times[at] >= place.end) break;
      baseline.learn(labels[at]);
      run.entries[count] = at;
      run.rows[count] = row;
      run.labels[count++] = labels[at];
    }
    counts.scored += at - from - count;
    run.length = count;
    return at;
  }

  /** Opens the window of the next label, which has this time. */
  private enterWindow(time: number): void {
    const { place } = this;
    const { micros } = this.setup.window;
    if (micros < Infinity && time >= place.end) this.closeWindow();
    if (place.labels === 0) place.start = micros < Infinity ? Math.floor(time / micros) * micros : time;
    if (micros < Infinity) place.end = place.start + micros;
  }

  private evaluate({ times }: TrainingSchedule, { served, own, baselines }: PredictionBuffer): void {
    const { run, place, counts, candidateSet, findings } = this;
    const { window } = this.setup;
    const { learned } = counts;
    if (run.length > 0) {
      const entry = run.entries[run.length - 1];
      counts.learned += run.length;
      place.labels += run.length;
      if (window.micros === Infinity) place.end = times[entry];
      this.naive.add(run, { scores: baselines });
      this.served.add(run, served);
      this.watchErrors();
      this.autoDrift?.addLosses(run, this.served.losses, times);
      this.own.forEach((accumulator, at) => accumulator.add(run, own[at]));
      const losses = this.own.map((accumulator) => accumulator.losses);
      const decision = this.comparison?.add(losses, run.length, candidateSet.serving);
      if (decision && !candidateSet.isPinned) {
        candidateSet.promote(decision.winner, counts.learned, times[entry]);
        const subject = candidateSet.members[decision.winner].name;
        findings.push({ entry, event: 'promotion', subject, detector: null, value: decision.gain });
      }
    }
    for (const { entry, ...event } of findings.splice(0).sort((a, b) => a.entry - b.entry))
      this.recordEvent(
        times[entry],
        learned + countWhile(run.length, (at) => run.entries[at] <= entry),
        event,
      );
    if (run.length > 0 && place.labels >= window.labels) this.closeWindow();
  }

  private watchErrors(): void {
    const { run, adwin, pageHinkley } = this;
    const { errors } = this.served;
    for (let at = 0; at < run.length; at++) {
      if (Number.isNaN(errors[at])) continue;
      const rise = adwin === undefined ? 0 : adwin.add(errors[at]);
      const climb = pageHinkley === undefined ? 0 : pageHinkley.add(errors[at]);
      // A falling error means that the model is learning, so only a rise counts as drift.
      if (rise > 0) this.noteDrift(run.entries[at], 'adwin', rise);
      if (climb !== 0) this.noteDrift(run.entries[at], 'page-hinkley', climb);
    }
  }

  private noteDrift(entry: number, detector: string, value: number, shift?: Shift): void {
    const { members, serving } = this.candidateSet;
    this.counts.drifts++;
    this.findings.push({ entry, event: 'drift', subject: members[serving].name, detector, value, shift });
  }

  private recordEvent(time: number, version: number, { shift, ...event }: Omit<Finding, 'entry'>): void {
    const { log } = this;
    const stale = log.marks.filter((other) => other.event === event.event).at(-EVENTS_KEPT);
    log.marks = [
      ...log.marks.filter((other) => other !== stale),
      { time: millisOf(time), version, ...event },
    ];
    this.reports.add('events', () => [{ time: timeCell(time), model_version: version, ...event, ...shift }]);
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
        accumulators.map(([model, accumulator]) => ({
          ...when,
          scope,
          model,
          ...figureCells(accumulator.figures(scope)),
        })),
      ),
    );
    reports.add('calibration', () =>
      served.calibration().flatMap((band, bin) => (band.labels > 0 ? { ...when, bin, ...band } : [])),
    );
    const segments = this.evaluation?.closeWindow();
    if (segments) reports.add('evaluation', () => segments.map((row) => ({ ...when, ...row })));
    this.warnIfTrailing();
    for (const [, accumulator] of accumulators) accumulator.closeWindow(this.counts.learned, place.end);
    place.labels = 0;
    place.windows++;
  }

  /** It warns once in a run. Short windows are not all judged, since that costs as much as their figures do. */
  private warnIfTrailing(): void {
    const { learned } = this.counts;
    const isDue = Math.floor(learned / JUDGE_EVERY) > Math.floor((learned - this.place.labels) / JUDGE_EVERY);
    const shortfall = isDue && !this.hasWarned && !this.setup.isTrial ? this.metrics.shortfall() : undefined;
    if (shortfall === undefined) return;
    this.hasWarned = true;
    this.reports.warn(
      `${shortfall}; check its features, and give a linear learner optimizer: 'auto' or a lower learningRate`,
    );
  }
}
