import { once } from 'node:events';
import { DataLossError } from '../../clients/kafka/data-loss.js';
import { FreshetError } from '../../core/errors.js';
import { type Hooks, start } from '../bootstrap.js';
import type { MonitoredTask } from '../monitor/job-monitor.js';
import { CommitFailedError, CommitTooLargeError } from './changelog.js';
import { type WorkerContext, planClusterTask } from './task-plan.js';
import { lostInternalTopic } from './internal-topic-ids.js';

/** After a commit that was too large, a task's commits have this many times fewer rows. */
const SHRINK_FACTOR = 4;

export interface TaskManagerHooks extends Hooks {
  /** Settles once the group has confirmed this member's tasks anew. */
  confirmed(): Promise<void>;
  onSealed(task: number): void;
  onGone(task: number): void;
  onFailure(error: unknown): void;
}

/** The tasks that a member runs. */
export class TaskManager {
  private readonly stops = new Map<number, AbortController>();
  /** For each task, settles when its last run on this member has been closed. */
  private readonly runs = new Map<number, Promise<void>>();
  private readonly monitored = new Map<number, MonitoredTask>();
  /** The most rows in a commit, once one has been too large. A quota applies to all of a member's tasks together. */
  private commitRows?: number;
  private isStopping = false;

  constructor(
    private readonly workerContext: WorkerContext,
    private readonly hooks: TaskManagerHooks,
  ) {}

  get tasks(): number[] {
    return [...this.stops.keys()];
  }

  /** Starts the tasks that are new, and stops those that are no longer here. Their new owner does not wait: it fences them. */
  keep(tasks: readonly number[]): void {
    if (this.isStopping) return;
    const after = (task: number, work: () => Promise<void> | void): unknown =>
      this.runs.set(task, (this.runs.get(task) ?? Promise.resolve()).then(work).catch(this.hooks.onFailure));
    for (const [task, stop] of this.stops) {
      if (tasks.includes(task)) continue;
      this.stops.delete(task);
      stop.abort();
      after(task, () => this.forget(task));
    }
    for (const task of tasks.filter((other) => !this.stops.has(other))) {
      const stop = new AbortController();
      this.stops.set(task, stop);
      after(task, () => this.runUntil(task, stop.signal));
    }
  }

  /** Stops every task, and waits while each commits what it has read. */
  async stopAll(): Promise<void> {
    this.isStopping = true;
    for (const stop of this.stops.values()) stop.abort();
    await Promise.all(this.runs.values());
  }

  private async runUntil(task: number, stop: AbortSignal): Promise<void> {
    const stopped = once(stop, 'abort');
    while (!stop.aborted) {
      const { commitRows } = this;
      try {
        return await this.run(task, stop);
      } catch (error) {
        const { shuffle } = this.workerContext.internalTopics.topics;
        if (error instanceof DataLossError && error.loss.topic === shuffle)
          throw lostInternalTopic(error.loss.problem);
        if (error instanceof CommitTooLargeError) this.shrinkCommits(commitRows);
        if (
          !(error instanceof CommitFailedError) &&
          !(stop.aborted && (error as Error).name === 'AbortError')
        )
          throw error;
      }
      // A restart fences the task's other owner, so first confirm that the task is still assigned to this member.
      this.forget(task);
      await Promise.race([this.hooks.confirmed(), stopped]);
    }
  }

  private shrinkCommits(tooMany: number | undefined): void {
    const { settings, engine } = this.workerContext.planned.jobContext;
    if (tooMany === 1)
      throw new FreshetError(
        "the results of a single row do not reach Kafka within a transaction's time; raise this client's producer_byte_rate",
      );
    const rows = Math.ceil((tooMany ?? settings.batchSize) / SHRINK_FACTOR);
    this.commitRows = Math.min(rows, this.commitRows ?? rows);
    engine.warn(
      `a commit did not reach Kafka within a transaction's time, so this member now commits every ${this.commitRows} rows`,
    );
  }

  private async run(number: number, signal: AbortSignal): Promise<void> {
    const { hooks } = this;
    const closers: (() => Promise<void>)[] = [];
    try {
      const own = { ...hooks, signal, defer: (close: () => Promise<void>) => void closers.push(close) };
      const { task, monitored } = await start(
        await planClusterTask(number, this.workerContext, own, this.commitRows),
        own,
      );
      this.monitored.set(number, monitored);
      if ((await task.run(signal)) === 'sealed') hooks.onSealed(number);
    } finally {
      for (const close of closers.reverse()) await close();
    }
  }

  private forget(task: number): void {
    if (this.monitored.has(task)) this.hooks.monitor.remove(this.monitored.get(task)!);
    this.monitored.delete(task);
    this.hooks.onGone(task);
  }
}
