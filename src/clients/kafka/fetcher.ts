import { setTimeout as sleep } from 'node:timers/promises';
import { FreshetError, within } from '../../core/errors.js';
import { RetriableError } from '../../core/retry.js';
import type { FetchedMessages } from '../../kernels/record-batch.js';
import { type Cluster, EARLIEST, LATEST } from './cluster.js';
import { DataLossError, firstDeleted, isRecreated, type Loss, truncations } from './data-loss.js';
import { CAUGHT_UP_MILLISECONDS, type PartitionFetchState } from './partition-fetch-state.js';
import { errorOfTopic, RetriableBrokerError } from './errors.js';
import { fetch, type Fetched } from './requests.js';

const [UNKNOWN_SERVER_ERROR, OFFSET_OUT_OF_RANGE, CORRUPT_MESSAGE] = [-1, 1, 2];
/** The most fetched bytes that may be queued, still compressed, over all partitions. This is the source's back-pressure. */
const QUEUED_BYTES = 16 * 2 ** 20;
const MOST_PARTITION_BYTES = 2 * 2 ** 20;
const LEAST_PARTITION_BYTES = 2 ** 16;
const LONG_WAIT = 500;
/** While a partition is paused because its queue is full, a long poll of the others would delay its next fetch. */
const SHORT_WAIT = 20;

export interface FetcherHooks {
  onArrival(): void;
  /** Is called when records are gone. If it returns, reading goes on with what there is. */
  onLoss(loss: Loss): void;
  /** What the user can do about a partition that no longer exists. */
  readonly ifDeleted?: string;
}

/** Prefetches partitions ahead of their reader, with one request at a time to each leader. */
export class Fetcher {
  readonly fetchStates: PartitionFetchState[] = [];
  private readonly busy = new Set<unknown>();
  private failure?: { error: unknown };
  private isPlanning = false;
  private isStopped = false;
  private wake = (): void => {};

  constructor(
    private readonly cluster: Cluster,
    private readonly hooks: FetcherHooks,
  ) {}

  /** Waits until the partition has records, or is known to have none for now. */
  read(fetchState: PartitionFetchState, limit: number): Promise<FetchedMessages | undefined> {
    return this.readWith(fetchState, () => this.take(fetchState, limit));
  }

  /** Up to `limit` of the records that have arrived, unless there turn out to be none. */
  async take(fetchState: PartitionFetchState, limit: number): Promise<FetchedMessages | undefined> {
    const messages = await within(fetchState.name, () => fetchState.take(limit, this.hooks.onLoss));
    return messages.offsets.length > 0 ? messages : undefined;
  }

  /** Like `read`, but `take` is what takes records from the partition's queue. */
  async readWith<T>(
    fetchState: PartitionFetchState,
    take: () => Promise<T | undefined>,
  ): Promise<T | undefined> {
    for (;;) {
      this.plan();
      if (this.failure) throw this.failure.error;
      if (fetchState.isCaughtUp) return undefined;
      if (fetchState.isEmpty) await new Promise<void>((resolve) => (this.wake = resolve));
      else {
        const taken = await take();
        this.plan();
        if (taken) return taken;
      }
    }
  }

  /** Makes every read fail from now on. */
  fail(error: unknown): void {
    this.failure ??= { error };
    this.wake();
    this.hooks.onArrival();
  }

  stop(): void {
    this.isStopped = true;
  }

  private get partitionBytes(): number {
    const share = Math.floor(QUEUED_BYTES / 2 / this.fetchStates.length);
    return Math.max(LEAST_PARTITION_BYTES, Math.min(MOST_PARTITION_BYTES, share));
  }

  private readonly isUnfinished = (fetchState: PartitionFetchState): boolean =>
    !fetchState.isFetching && (fetchState.offset < fetchState.end || fetchState.isUnconfirmed);
  private readonly hasRoom = (fetchState: PartitionFetchState): boolean =>
    fetchState.queuedBytes < this.partitionBytes;

  /** Sends a request to each leader that has none in flight, if the queue of any of its partitions has room. */
  private plan(): void {
    if (this.isPlanning || this.failure || this.isStopped) return;
    if (!this.fetchStates.some((fetchState) => this.isUnfinished(fetchState) && this.hasRoom(fetchState)))
      return;
    this.isPlanning = true;
    this.cluster
      .withRetry(() => this.cluster.byLeader(this.fetchStates))
      .then((shares) => {
        this.isPlanning = false;
        for (const [leader, share] of shares) {
          const unfinished = share.filter(this.isUnfinished);
          const fetchStates = unfinished.filter(this.hasRoom);
          if (fetchStates.length > 0 && !this.busy.has(leader))
            void this.fill(
              leader,
              fetchStates,
              fetchStates.length < unfinished.length ? SHORT_WAIT : LONG_WAIT,
            );
        }
      })
      .catch((error: unknown) => this.fail(error));
  }

  private async fill(leader: unknown, fetchStates: PartitionFetchState[], wait: number): Promise<void> {
    this.busy.add(leader);
    for (const fetchState of fetchStates) fetchState.isFetching = true;
    try {
      await this.cluster.withRetry(() => this.fetchOnce(fetchStates, wait));
    } catch (error) {
      if (!this.isStopped) this.fail(error);
    }
    for (const fetchState of fetchStates) fetchState.isFetching = false;
    this.busy.delete(leader);
    this.wake();
    if (fetchStates.some((fetchState) => !fetchState.isEmpty)) this.hooks.onArrival();
    this.plan();
  }

  private async fetchOnce(fetchStates: readonly PartitionFetchState[], wait: number): Promise<void> {
    const { cluster } = this;
    await cluster.byLeader(fetchStates);
    const recreated = fetchStates.filter(({ topic, topicId }) => isRecreated(cluster, topic, topicId));
    for (const fetchState of recreated) await this.readNewTopic(fetchState);
    const wanted = fetchStates.filter(
      (fetchState) => this.hasRoom(fetchState) && !recreated.includes(fetchState),
    );
    for (const fetchState of wanted) fetchState.topicId ??= cluster.topicId(fetchState.topic);
    const answers: Fetched[] = [];
    // A reader may be waiting for a partition's first response. The emptiest go first, since a broker stops when its response is full.
    const isAwaited = wanted.some(({ heardAt }) => performance.now() - heardAt > CAUGHT_UP_MILLISECONDS);
    const limits = { wait: isAwaited ? 0 : wait, partitionBytes: this.partitionBytes };
    await cluster
      .atLeaders(
        wanted.toSorted((a, b) => a.queuedBytes - b.queuedBytes),
        async (broker, share) => void answers.push(...(await fetch(broker, share, limits))),
      )
      .catch(async (error: unknown) => {
        for (const fetchState of fetchStates) fetchState.heardAt = -Infinity;
        if (error instanceof RetriableError) await this.checkTopics(fetchStates);
        throw error;
      });
    const byName = new Map(wanted.map((fetchState) => [fetchState.name, fetchState]));
    const fetchStateOf = ({ topic, partition }: Fetched): PartitionFetchState =>
      byName.get(`${topic}/${partition}`)!;
    const doubtful = answers.filter((answer) =>
      answer.errorCode === 0
        ? fetchStateOf(answer).mayDiverge(answer)
        : answer.errorCode === OFFSET_OUT_OF_RANGE,
    );
    const truncated = await truncations(cluster, doubtful.map(fetchStateOf));
    for (const { place, lostFrom } of truncated) await this.goBack(place, lostFrom);
    const usable = answers.filter((answer) => !truncated.some(({ place }) => place === fetchStateOf(answer)));

    for (const answer of usable.filter(({ errorCode }) => errorCode === 0)) {
      const fetchState = fetchStateOf(answer);
      await within(fetchState.name, () => fetchState.accept(answer));
      const { offset, stable, end } = fetchState;
      if (stable <= offset && offset < end && end < Infinity) await this.checkEnd(fetchState);
    }
    for (const answer of usable.filter(({ errorCode }) => errorCode !== 0)) {
      const fetchState = fetchStateOf(answer);
      fetchState.heardAt = -Infinity;
      if (answer.errorCode === OFFSET_OUT_OF_RANGE) await this.findRange(fetchState);
      else throw errorOfFetch(answer, fetchState.offset);
    }
  }

  private async checkTopics(fetchStates: readonly PartitionFetchState[]): Promise<void> {
    const deleted = await firstDeleted(this.cluster, fetchStates);
    if (!deleted) return;
    const loss = {
      topic: deleted.topic,
      problem: `${deleted.name} was deleted while it was being read`,
      remedy: '',
    };
    throw new DataLossError(loss, this.hooks.ifDeleted ?? 'start again');
  }

  private async readNewTopic(fetchState: PartitionFetchState): Promise<void> {
    const { topic } = fetchState;
    await this.checkTopics([fetchState]);
    const problem = `the topic "${topic}" has been deleted and made again since it was last read`;
    if (await this.moveTo(fetchState, 0, problem, 'read the new one from its start'))
      fetchState.topicId = this.cluster.topicId(topic);
  }

  private async goBack(fetchState: PartitionFetchState, lostFrom: number): Promise<void> {
    const { name, offset } = fetchState;
    const problem = `${name} has been truncated: Kafka has lost offsets ${lostFrom} to ${offset - 1}, which the job had read`;
    await this.moveTo(fetchState, lostFrom, problem, 'read what has taken their place');
  }

  private async findRange(fetchState: PartitionFetchState): Promise<void> {
    const { name, offset } = fetchState;
    const [earliest, latest] = await this.rangeOf(fetchState);
    if (offset < earliest) {
      const problem = `offsets ${offset} to ${earliest - 1} of ${name} were deleted before they were read`;
      await this.moveTo(fetchState, earliest, problem, 'go on without them');
    } else if (offset > latest) {
      const problem = `${name} ends at offset ${latest}, and the job is at ${offset}, so the topic was made anew or has lost its end`;
      await this.moveTo(fetchState, 0, problem, 'read it from its start');
    }
  }

  /** A read that has an end would wait for ever for records that were truncated before it came to them. */
  private async checkEnd(fetchState: PartitionFetchState): Promise<void> {
    const { topic, name, end } = fetchState;
    const [{ offset: latest }] = await this.cluster.highWatermarks([fetchState]);
    if (latest >= end) return;
    const problem = `${name} has been truncated: Kafka has lost offsets ${latest} to ${end - 1} before they were read`;
    this.hooks.onLoss({ topic, problem, remedy: 'go on without them' });
    fetchState.end = latest;
  }

  /** Reports a loss, and goes on from `offset`. Records that have already arrived are read first, and until then it gives false. */
  private async moveTo(
    fetchState: PartitionFetchState,
    offset: number,
    problem: string,
    remedy: string,
  ): Promise<boolean> {
    fetchState.heardAt = -Infinity;
    if (!fetchState.isEmpty) return sleep(SHORT_WAIT, false);
    this.hooks.onLoss({ topic: fetchState.topic, problem, remedy });
    const [earliest, latest] = await this.rangeOf(fetchState);
    fetchState.skipTo(Math.max(earliest, offset));
    if (fetchState.end < Infinity) fetchState.end = Math.min(fetchState.end, latest);
    return true;
  }

  private async rangeOf(partition: PartitionFetchState): Promise<[earliest: number, latest: number]> {
    const { cluster } = this;
    return [
      (await cluster.offsets([partition], EARLIEST))[0],
      (await cluster.offsets([partition], LATEST))[0],
    ];
  }
}

/** For a fetch, Java's client departs from the usual rule for two codes: it retries an unknown error, and not a corrupt log. */
function errorOfFetch(answer: Fetched, offset: number): unknown {
  const { errorCode, topic, partition } = answer;
  if (errorCode === UNKNOWN_SERVER_ERROR) return new RetriableBrokerError('UNKNOWN_SERVER_ERROR');
  if (errorCode !== CORRUPT_MESSAGE) return errorOfTopic(answer, 'Read');
  return new FreshetError(
    `the broker's copy of ${topic}/${partition} is corrupt near offset ${offset} (CORRUPT_MESSAGE); repair it, or move the partition's leader to another replica`,
  );
}
