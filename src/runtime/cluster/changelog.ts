import { rm } from 'node:fs/promises';
import { FreshetError } from '../../core/errors.js';
import type { StateChange } from '../../core/micro-batch.js';
import { RetriableError } from '../../core/retry.js';
import type { AfterSending, Transaction } from '../../core/sink.js';
import { type Cluster, LATEST, type TopicPartition } from '../../clients/kafka/cluster.js';
import { draftAll } from '../../clients/kafka/encode.js';
import { isSuperseded, type OnRefusal, Producer } from '../../clients/kafka/producer.js';
import { readLog } from '../../clients/kafka/read-log.js';
import { Checkpoint } from '../../state/checkpoint/checkpoint.js';
import { type CommitLog, DamagedError, type LevelStore } from '../../state/level-store.js';
import { JOB_GROUP } from '../../state/keys.js';
import { decodeRecord, encodeRecord } from '../../state/stores/operator-state.js';
import { changeSpans, packSpans } from '../../state/stores/packed-changes.js';
import type { InternalTopics } from './internal-topics.js';
import { type ClusterLayout, TOMBSTONE_MILLISECONDS } from './layout.js';
import { InternalTopicIds } from './internal-topic-ids.js';

/** A commit's outcome is unknown, or another owner has fenced it. The task must be restarted or given up. */
export class CommitFailedError extends Error {}

/** A commit had more bytes than get through in one transaction, and was aborted. */
export class CommitTooLargeError extends CommitFailedError {}

/** The changelog offset that a local copy has reached, and when it was last up to date. This key is not in the changelog. */
const COPY_KEY = `${JOB_GROUP}copy`;
type Copy = { offset: number; at: number };

const refuse: OnRefusal = (_record, why, topic) =>
  Promise.reject(
    new FreshetError(`the topic ${topic} refused a record (${why}); change its settings, and start again`),
  );

/** A task's commits: one Kafka transaction each, which holds its state's changes and all that it sends. LevelDB is then only a copy. */
export class Changelog implements CommitLog, Transaction {
  private readonly place: TopicPartition;
  private readonly topicIds: InternalTopicIds;
  private load = new Map<string, Buffer[]>();
  private checks: AfterSending[] = [];
  private producer!: Producer;
  private levelStore!: LevelStore;

  /** Changes for which `isModel` holds also go to the models topic. */
  constructor(
    private readonly brokers: Cluster,
    private readonly internalTopics: InternalTopics,
    layout: ClusterLayout,
    private readonly task: number,
    private readonly isModel: (key: string) => boolean,
    readonly resetAt: Transaction['resetAt'],
  ) {
    this.place = { topic: internalTopics.topics.changelog, partition: task };
    this.topicIds = new InternalTopicIds(brokers, internalTopics, layout);
  }

  get cluster(): string {
    return this.brokers.id;
  }

  get isLoaded(): boolean {
    return this.load.size > 0;
  }

  /** Fences the task's previous owner, and restores its state. The changelog's end is final only after the fencing. */
  async takeOver(folder: string, cacheBytes: number, signal: AbortSignal): Promise<Checkpoint> {
    const { brokers, internalTopics, task, place } = this;
    const [end] = await brokers.withRetry(async () => {
      signal.throwIfAborted();
      await this.topicIds.checkAtStart();
      this.producer = await Producer.transactional(brokers, internalTopics.transactionalId(task)).catch(
        (error: unknown) => {
          throw isSuperseded(error) ? new CommitFailedError('', { cause: error }) : error;
        },
      );
      return brokers.offsets([place], LATEST);
    });
    const follow = (levelStore: LevelStore): Promise<CommitLog> => this.restore(levelStore, end, signal);
    const open = (): Promise<Checkpoint> =>
      Checkpoint.open(folder, { label: folder, durable: false, cacheBytes, follow });
    return open().catch(async (error: unknown) => {
      if (!(error instanceof DamagedError)) throw error;
      await rm(folder, { recursive: true, force: true });
      return open();
    });
  }

  add(topic: string, drafts: readonly Buffer[], afterSending?: AfterSending): void {
    if (drafts.length === 0) return;
    this.load.set(topic, [...(this.load.get(topic) ?? []), ...drafts]);
    if (afterSending) this.checks.push(afterSending);
  }

  async commit(given: Iterable<StateChange>): Promise<void> {
    const { brokers, internalTopics, place, producer } = this;
    const changes = [...given];
    try {
      changes.push(...(await this.topicIds.check([...this.load.keys()])));
      await this.addChanges(place, changes);
      await this.addChanges(
        { topic: internalTopics.topics.models, partition: 0 },
        changes.filter(([key]) => this.isModel(key)),
      );
      const { load, checks } = this;
      [this.load, this.checks] = [new Map(), []];
      let onCommitted: (() => void)[] = [];
      const batches = [...load.values()].flat().length;
      // State and output must commit together, so a commit cannot be split.
      await producer.commit(load, refuse, {
        async beforeCommit(sent) {
          if (sent < batches) throw new CommitTooLargeError();
          onCommitted = await Promise.all(checks.map((check) => check(producer.ends)));
        },
      });
      for (const notify of onCommitted) notify();
    } catch (error) {
      if (error instanceof CommitTooLargeError) await brokers.throttle.wait();
      throw error instanceof RetriableError || isSuperseded(error)
        ? new CommitFailedError('', { cause: error })
        : error;
    }
    const copy: Copy = { offset: producer.ends.get(`${place.topic}/${place.partition}`)!, at: Date.now() };
    await this.levelStore.commit([...changes, [COPY_KEY, encodeRecord(copy)]]);
  }

  private async addChanges(
    { topic, partition }: TopicPartition,
    changes: readonly StateChange[],
  ): Promise<void> {
    const { keys, values } = changeSpans(changes);
    this.add(topic, await draftAll(keys, values, partition));
  }

  private async restore(levelStore: LevelStore, end: number, signal: AbortSignal): Promise<CommitLog> {
    const saved = await levelStore.get(COPY_KEY);
    const { offset, at } = saved ? decodeRecord<Copy>(saved) : { offset: 0, at: Date.now() };
    if (offset > end)
      this.brokers.warn(
        `${this.place.topic}/${this.task} ends at offset ${end}, and this member had committed up to ${offset}, so Kafka has lost commits; the task goes on from an earlier state, and its results may be repeated or wrong`,
      );
    if (offset > end || Date.now() - at > TOMBSTONE_MILLISECONDS / 2)
      throw new DamagedError(this.place.topic, 'its copy is out of date');
    // The next records are fetched and decoded while LevelDB writes the last.
    let writing = Promise.resolve();
    for await (const { keys, values, offsets } of readLog(this.brokers, this.place, offset, end)) {
      const changes: StateChange[] = [
        packSpans(keys, values),
        [COPY_KEY, encodeRecord({ offset: offsets.at(-1)! + 1, at })],
      ];
      await writing;
      signal.throwIfAborted();
      (writing = levelStore.commit(changes)).catch(() => undefined);
    }
    await writing;
    await levelStore.commit([[COPY_KEY, encodeRecord({ offset: end, at: Date.now() })]]);
    await this.topicIds.restore(levelStore);
    this.levelStore = levelStore;
    return this;
  }
}
