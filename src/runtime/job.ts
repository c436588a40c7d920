import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Observable, Subject, Subscription } from 'rxjs';
import type { Row } from '../core/batch/batch.js';
import { wallClock } from '../core/duration.js';
import { explainSystemError, FreshetError } from '../core/errors.js';
import type { ModelReport } from '../core/learner.js';
import { unknownName } from '../core/names.js';
import { REJECTED } from '../core/rejection.js';
import { type Hooks, plan, type PlannedJob, start } from './bootstrap.js';
import type { Settings } from '../topology/settings.js';
import type { JobView } from './monitor/view.js';
import { JobMonitor } from './monitor/job-monitor.js';

/** A replay that goes on from a checkpoint may find only a few new rows, all of them bad. That is no sign of a broken job. */
const FEWEST_TO_FAIL = 100;

/** What a run has done. The counts are of this run alone; a model's figures go back to the start of its checkpoint. */
export interface Summary {
  /** How long it has run. */
  seconds: number;
  /** Records, by source. */
  read: Record<string, number>;
  /** Rejections, by the source or the operator that the rows came from. */
  rejected: Record<string, number>;
  /** Records that had a field which is no column, by source and then by field. It is missing if there were none. */
  droppedFields?: Record<string, Record<string, number>>;
  /** Committed rows, by output. */
  written: Record<string, number>;
  /** How each model is doing, by name. */
  models: Record<string, ModelReport>;
}

/** A topology that is running. */
export class JobRunner {
  /** Settles when a replay has ended, or when the job has stopped or failed. */
  readonly done: Promise<Summary>;
  /** @internal Settles once the job has recovered, or is waiting for a server or a source's first row. */
  readonly started: Promise<void>;
  private readonly stopping = new AbortController();
  private readonly subjects = new Map<string, Subject<Row>>();
  private readonly startedAt = performance.now();
  private readonly monitor: JobMonitor;
  private ended?: Summary;

  /** @internal */
  constructor(private readonly settings: Settings) {
    this.monitor = new JobMonitor(settings);
    let onStarted!: () => void;
    const started = new Promise<void>((resolve) => (onStarted = resolve));
    this.done = this.execute(onStarted);
    // A failure to start is reported by `started`. A later one must not be silenced, so `done` is then a fresh promise.
    this.started = Promise.race([started, this.done]).then(
      () => void Object.assign(this, { done: this.done.then() }),
    );
  }

  /**
   * The rows of an output, or of `rejected`, as they are committed from now on.
   * Those of an updating output have `__diff`: 1 adds the row, and -1 takes it back.
   */
  output<Result extends object = Row>(name: string): Observable<Result> {
    const { tables } = this.monitor;
    if (tables.size > 0 && !tables.has(name))
      throw new FreshetError(unknownName('output', name, [...tables.keys()]));
    return this.subject(name).asObservable() as Observable<Result>;
  }

  /** Commits what has been read, and ends. It closes no window, so a later run goes on from here. */
  stop(): Promise<Summary> {
    this.stopping.abort();
    return this.done;
  }

  /** The summary so far. */
  summary(): Summary {
    if (this.ended) return this.ended;
    const { monitor } = this;
    const [read, written] = [monitor.read(), monitor.written()];
    const droppedFields = monitor.droppedFields.counts();
    if (!monitor.keepsRejected) delete written[REJECTED];
    return {
      seconds: (performance.now() - this.startedAt) / 1000,
      read,
      rejected: {
        ...Object.fromEntries(Object.keys(read).map((name) => [name, 0])),
        ...monitor.rejectionCounter?.counts(),
      },
      ...(Object.keys(droppedFields).length > 0 && { droppedFields }),
      written,
      models: Object.fromEntries([...monitor.models].map(([name, model]) => [name, model.report()])),
    };
  }

  /** @internal */
  get view(): JobView {
    return this.monitor;
  }

  /** @internal How much of the present input has been read, from 0 to 1. */
  get fraction(): number {
    return this.monitor.fraction ?? 0;
  }

  private subject(name: string): Subject<Row> {
    if (!this.subjects.has(name)) this.subjects.set(name, new Subject());
    return this.subjects.get(name)!;
  }

  private async execute(onStarted: () => void): Promise<Summary> {
    const { signal } = this.stopping;
    const closers: (() => Promise<void>)[] = [];
    const hooks: Hooks = {
      signal,
      onWaiting: onStarted,
      now: wallClock,
      monitor: this.monitor,
      subscribers: (name) => this.subject(name),
      defer: (close) => closers.push(close),
    };
    let failure: { error: unknown } | undefined;
    try {
      await this.runToEnd(hooks, onStarted);
    } catch (error) {
      if (!signal.aborted || (error as Error).name !== 'AbortError')
        failure = { error: explainSystemError(error) };
    }
    for (const close of closers.reverse()) await close().catch((error: unknown) => (failure ??= { error }));
    this.ended = this.summary();

    // Subscribers get their last rows on the turn before this one.
    await nextTurn();
    this.monitor.end(failure ? 'failed' : signal.aborted ? 'stopped' : 'finished', failure?.error);
    for (const subject of this.subjects.values()) {
      if (failure) subject.error(failure.error);
      else subject.complete();
    }
    if (failure) throw failure.error;
    return this.ended;
  }

  private async runToEnd(hooks: Hooks, onStarted: () => void): Promise<void> {
    const { settings, monitor } = this;
    if (settings.cluster) await (await import('./cluster/member.js')).runMember(settings, hooks, onStarted);
    else await this.runAlone(hooks, onStarted);
    await monitor.measureLast();
    for (const [name, read] of settings.live ? [] : Object.entries(monitor.read()))
      monitor.rejectionCounter!.advise(name, read, settings.topology.sources[name]);
  }

  private async runAlone(hooks: Hooks, onStarted: () => void): Promise<void> {
    const { settings, monitor } = this;
    const planned = await plan(settings, hooks);
    const { warn } = planned.jobContext.engine;
    // The commits of a start can have rows, such as the first of an aggregate with no keys. They wait for the caller.
    const early: [Subject<Row>, Row][] = [];
    const holding = new Subscription();
    const subscribers = (name: string): Subject<Row> => {
      const subject = this.subject(name);
      holding.add(subject.subscribe({ next: (row) => early.push([subject, row]), error() {} }));
      return subject;
    };
    const { task } = await start(planned, { ...hooks, subscribers });
    await nextTurn();
    monitor.begin();
    const { checkpoint } = planned.jobContext;
    if (planned.phase === 'sealed' && checkpoint.record('failure') === undefined)
      warn('this checkpoint has been replayed to its end, so there is nothing to do');
    onStarted();
    // The caller gets a turn in which to subscribe before the first row.
    await nextTurn();
    holding.unsubscribe();
    for (const [subject, row] of early) subject.next(row);
    await task.run(hooks.signal);
    if (settings.live || hooks.signal.aborted) return;
    // Trying a replay again that failed reads nothing, and must not pass for a success.
    const earlier = checkpoint.record<string>('failure');
    const failure = Object.values(monitor.read()).some(Boolean) ? this.failureOf(planned) : earlier;
    if (failure !== earlier) await checkpoint.commit(checkpoint.epoch, [], new Map([['failure', failure]]));
    if (!failure) return;
    const again =
      settings.checkpoint === undefined ? '' : ', with a new checkpoint and --reset for each sink';
    throw new FreshetError(`${failure}; correct that, and replay it again${again}`);
  }

  /** Says so if a source had all of its rows rejected. A member of a cluster cannot tell, since it sees only a share of them. */
  private failureOf({ sources }: PlannedJob): string | undefined {
    return Object.entries(this.monitor.read())
      .filter(
        ([name, read]) =>
          read >= FEWEST_TO_FAIL ||
          sources.get(name)!.record.partitions.every(({ records }) => records === 0),
      )
      .map(([name, read]) => this.monitor.rejectionCounter!.totalLoss(name, read))
      .find(Boolean);
  }
}
