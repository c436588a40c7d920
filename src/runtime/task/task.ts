import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { concatMap, type Subscription } from 'rxjs';
import { rowsBetweenCalls } from '../../core/event-loop.js';
import { MILLISECOND } from '../../core/duration.js';
import type { Json } from '../../core/json.js';
import type { Notifier } from './notifier.js';
import type { Committer, InFlightEpoch } from '../commit/committer.js';
import type { SourceOperator, SourceRecord } from './source-operator.js';
import type { EncodedBatch } from './sink-operator.js';
import type { Dataflow } from './wiring.js';

/** `closing` once a replay has begun to close its windows, which cannot be undone; `sealed` when it has finished. */
export type Phase = 'open' | 'closing' | 'sealed';

export interface TaskSetup {
  sourceOperators: readonly SourceOperator[];
  dataflow: Dataflow;
  committer: Committer;
  notifier: Notifier;
  refreshTables(): Promise<void>;
  /** Is told how long each commit of rows took, and how long after the first of them was read it ended, in milliseconds. */
  onCommit(took: number, latency: number): void;
  /** In a cluster: the source through which the other tasks send rows, and whether they have sent their last. */
  peers?: { source: string; haveEnded(): boolean };
  lastEpoch: number;
  phase: Phase;
  live: boolean;
  keepOpen: boolean;
  speed?: number;
  commitInterval: number;
}

/** RxJS has no back-pressure, so the loop reads only while fewer epochs than this are on their way. */
const IN_FLIGHT = 4;
/**
 * An epoch holds much of what its steps make until it is committed, so the loop also waits while those in flight have made this much.
 * A lone one may have made twice as much, so that this thread has work while a worker or the disk has the first.
 */
const IN_FLIGHT_BYTES = 32 * 2 ** 20;
const POLL_MILLISECONDS = 20;
/** Even with nothing to read, idle sources and sinks that roll by age need a turn now and then. */
const TICK_MILLISECONDS = 250;
/** Each commit of a cluster's task is a transaction that wakes every other task, so they are kept this far apart. */
const PEER_GAP_MILLISECONDS = 50;

/** The loop that pulls rows from the sources, and sends them through the operators an epoch at a time. */
export class Task {
  private readonly inFlight: InFlightEpoch[] = [];
  private readonly subscription: Subscription;
  private epoch: number;
  private phase: Phase;
  /** How many barriers have left `inFlight`, and are being published. They still count as on their way. */
  private publishing = 0;
  private backlog = false;
  private uncommitted = false;
  private readAt?: number;
  private committedAt = performance.now();
  private paceOrigin?: { time: number; at: number };
  private failure?: { error: unknown };
  private wake = (): void => {};

  constructor(private readonly setup: TaskSetup) {
    this.epoch = setup.lastEpoch;
    this.phase = setup.phase;
    const accept = concatMap(async (results: { encoded: EncodedBatch; backlog: boolean }[]) => {
      const reachedAt = performance.now();
      await setup.committer.accept(
        this.inFlight[0],
        results.map(({ encoded }) => encoded),
      );
      this.backlog = results.some(({ backlog }) => backlog);
      const epoch = this.inFlight.shift()!;
      for (const sourceOperator of setup.sourceOperators) sourceOperator.endEpoch();
      if (epoch.checkpoint && !epoch.isPartial) this.whenPublished(epoch, reachedAt);
      this.wake();
    });
    this.subscription = setup.dataflow.results.pipe(accept).subscribe({ error: this.fail });
  }

  private readonly fail = (error: unknown): void => {
    this.failure ??= { error };
    this.wake();
  };

  private whenPublished({ records, readAt }: InFlightEpoch, reachedAt: number): void {
    const { committer, sourceOperators } = this.setup;
    this.publishing++;
    committer.published
      .then(() => {
        if (readAt !== undefined)
          this.setup.onCommit(performance.now() - reachedAt, performance.now() - readAt);
        for (const sourceOperator of sourceOperators)
          sourceOperator.onCommit(records.get(`source/${sourceOperator.name}`) as SourceRecord);
        this.publishing--;
        this.wake();
      })
      .catch(this.fail);
  }

  /** Runs until `stop` fires or a replay ends, and gives the phase in which it left the checkpoint. */
  async run(stop: AbortSignal): Promise<Phase> {
    const { sourceOperators, live, notifier, committer, peers } = this.setup;
    stop.addEventListener('abort', () => notifier.notify());
    while (!stop.aborted && this.expectsRows) {
      const outcome = await this.step(stop);
      if (outcome === 'ended') break;
      // Caught up: commit at once, so that results wait no longer than they must. What arrives meanwhile shares the next commit.
      const isCaughtUp =
        outcome === 'idle' ||
        (live && !this.backlog && sourceOperators.every((sourceOperator) => sourceOperator.isCurrent));
      const rest =
        peers && this.uncommitted ? this.committedAt + PEER_GAP_MILLISECONDS - performance.now() : 0;
      if (isCaughtUp && rest > 0) {
        await sleep(rest);
        continue;
      }
      if (isCaughtUp && (this.uncommitted || performance.now() - this.committedAt >= TICK_MILLISECONDS))
        await this.commit();
      // Without this, a source that never waits would keep signals and timers from being heard.
      if (outcome !== 'idle' || this.backlog) await nextTurn();
      else
        await notifier.wait(
          sourceOperators.every((sourceOperator) => sourceOperator.announces)
            ? TICK_MILLISECONDS
            : POLL_MILLISECONDS,
        );
    }
    const closes = this.phase === 'closing' && !this.expectsRows;
    if (closes || (!stop.aborted && this.setup.keepOpen)) await this.drain();
    if (closes) this.phase = 'sealed';
    do await this.commit({ last: true });
    while (committer.holdsRejections && !committer.holdsBarrier);
    // A stop within a source's transaction commits none of it, and the next run reads it again.
    if (committer.holdsBarrier) return this.phase;
    // Only now is it known that nothing is left to publish.
    await this.commit({ records: [['published', true]] });
    return this.phase;
  }

  private get expectsRows(): boolean {
    return this.phase === 'open' || (this.phase === 'closing' && this.setup.peers?.haveEnded() === false);
  }

  /** Reads until the sources have nothing more for now, and commits. */
  async catchUp(): Promise<void> {
    do {
      while ((await this.step()) === 'sent');
      await this.commit();
    } while (this.backlog);
  }

  /** Closes every window, and seals the checkpoint. */
  finish(): Promise<Phase> {
    this.phase = 'closing';
    return this.run(AbortSignal.abort());
  }

  /** Commits all that has been sent, and waits until it is published. */
  async commit({
    last = false,
    records = [],
  }: { last?: boolean; records?: [string, Json | undefined][] } = {}): Promise<void> {
    do {
      this.send(true, last, records);
      await this.waitUntil(0);
    } while (this.setup.committer.holdsBarrier && this.backlog);
  }

  /** Runs empty epochs until no operator has more to emit. */
  private async drain(): Promise<void> {
    do {
      this.send(this.isCommitDue());
      await this.waitUntil(0);
    } while (this.backlog);
  }

  /** Lets the epochs that are on their way finish, unless the job has failed, and then takes the operators apart. */
  async close(): Promise<void> {
    await this.waitUntil(0).catch(() => undefined);
    this.subscription.unsubscribe();
  }

  /** Sends the next epoch, if there is a reason for one. */
  private async step(stop?: AbortSignal): Promise<'sent' | 'idle' | 'ended'> {
    const { sourceOperators, live, keepOpen, peers } = this.setup;
    await this.waitUntil(IN_FLIGHT - 1);
    while (this.isFull) await this.nextChange();
    if (this.backlog) return this.send(this.isCommitDue());
    await this.setup.refreshTables();
    try {
      if (await this.gather()) return this.send(this.isCommitDue());
    } catch (error) {
      if (stop?.aborted && (error as Error).name === 'AbortError') return 'ended';
      throw error;
    }
    if (
      live ||
      this.phase !== 'open' ||
      sourceOperators.some(({ name, hasRows }) => hasRows && name !== peers?.source)
    )
      return 'idle';
    if (!keepOpen) this.phase = 'closing';
    return peers ? this.send(true) : 'ended';
  }

  /** Takes rows from the sources until an epoch is full, or they have no more for now. Gives whether it took any. */
  private async gather(): Promise<boolean> {
    const { sourceOperators, live } = this.setup;
    for (let hasTaken = false; ; hasTaken = true) {
      for (const sourceOperator of sourceOperators) await sourceOperator.fill();
      const counts = this.countsInStep();
      if (counts.every((count) => count === 0)) return hasTaken;
      this.readAt ??= performance.now();
      for (const [at, sourceOperator] of sourceOperators.entries())
        await sourceOperator.take(Math.min(counts[at], rowsBetweenCalls()));
      if (
        !sourceOperators.every((sourceOperator) => sourceOperator.hasRoom) ||
        (live && sourceOperators.every((sourceOperator) => sourceOperator.isCurrent))
      )
        return true;
    }
  }

  /** How many rows each source sends, so that none runs far ahead of another in event time, nor ahead of the pace. */
  private countsInStep(): number[] {
    const { sourceOperators, speed } = this.setup;
    const spans = sourceOperators.map((sourceOperator) => sourceOperator.span);
    const horizon = Math.min(...spans.map((span) => span?.last ?? Infinity));
    let pace = Infinity;
    if (speed !== undefined && horizon < Infinity) {
      this.paceOrigin ??= {
        time: Math.min(horizon, ...spans.map((span) => span?.first ?? Infinity)),
        at: performance.now(),
      };
      pace = this.paceOrigin.time + (performance.now() - this.paceOrigin.at) * MILLISECOND * speed;
    }
    return sourceOperators.map((sourceOperator, at) => {
      const last = spans[at]?.last ?? -Infinity;
      return sourceOperator.countUpTo(last <= Math.min(horizon, pace) ? Infinity : Math.min(horizon, pace));
    });
  }

  private isCommitDue(): boolean {
    const { needsCommit, holdsBarrier } = this.setup.committer;
    const isPressed = needsCommit && !this.inFlight.some((inFlightEpoch) => inFlightEpoch.checkpoint);
    return isPressed || holdsBarrier || performance.now() - this.committedAt >= this.setup.commitInterval;
  }

  private send(checkpoint: boolean, last = false, records: [string, Json | undefined][] = []): 'sent' {
    const { sourceOperators, dataflow } = this.setup;
    const inFlightEpoch: InFlightEpoch = {
      number: ++this.epoch,
      checkpoint,
      closing: this.phase !== 'open',
      last,
      readAt: checkpoint ? this.readAt : undefined,
      changes: [],
      rejections: [],
      records: new Map(records),
    };
    const batches = sourceOperators.map((sourceOperator) => sourceOperator.send(inFlightEpoch));
    inFlightEpoch.isPartial = sourceOperators.some(({ isPartial }) => isPartial);
    if (checkpoint) {
      for (const sourceOperator of sourceOperators) sourceOperator.addRecords(inFlightEpoch.records);
      inFlightEpoch.records.set('phase', this.phase);
      this.committedAt = performance.now();
      this.readAt = undefined;
    }
    this.uncommitted = !checkpoint;
    this.inFlight.push(inFlightEpoch);
    batches.forEach((batch, at) => dataflow.inputs.get(sourceOperators[at].name)!.next(batch));
    return 'sent';
  }

  private async waitUntil(inFlight: number): Promise<void> {
    while (this.failure || this.inFlight.length + this.publishing > inFlight) await this.nextChange();
  }

  /** Waits until an epoch is accepted or published. It throws if the job has failed. */
  private async nextChange(): Promise<void> {
    if (!this.failure) await new Promise<void>((resolve) => (this.wake = resolve));
    if (this.failure) throw this.failure.error;
  }

  private get isFull(): boolean {
    const { length } = this.inFlight;
    return length * this.epochBytes >= (length === 1 ? 2 : 1) * IN_FLIGHT_BYTES;
  }

  /** An estimate of what the steps make in one epoch, from the latest batch of each. */
  private get epochBytes(): number {
    let total = 0;
    for (const { bytes } of this.setup.dataflow.gauges.values()) total += bytes;
    return total;
  }
}
