import { FreshetError } from '../../core/errors.js';
import type { TopicLayout } from '../../core/output-encoding.js';
import type { SinkContext } from '../../core/sink.js';
import { type TopicFacts, writableTopic } from '../../clients/kafka/admin.js';
import type { Cluster } from '../../clients/kafka/cluster.js';
import type { EpochOffset } from '../../clients/kafka/control-requests.js';
import { firstDeleted, isRecreated, truncations } from '../../clients/kafka/data-loss.js';
import { partitionOfDraft } from '../../clients/kafka/encode.js';
import { lostRowsError, savedPosition } from '../destination.js';

const FACTS_MILLISECONDS = 30_000;

/** Where the rows that a sink has published end, in each partition that has any. */
type Position = {
  cluster: string;
  topicId?: string;
  ends: { partition: number; offset: number; leaderEpoch: number }[];
};

/** A sink's topic: its settings, and whether it still holds what the sink has published. */
export class SinkTopic {
  /** What `facts` last gave. */
  layout?: TopicLayout;
  private clusterId?: string;
  private topicId?: string;
  private readonly ends = new Map<number, EpochOffset>();
  private known?: { facts: Promise<TopicFacts>; at: number };

  /** `partitions` is for a topic that does not exist yet. */
  constructor(
    private readonly cluster: Cluster,
    readonly name: string,
    private readonly partitions: number | undefined,
    private readonly context: SinkContext,
  ) {
    const saved = savedPosition(context) as Position | undefined;
    [this.clusterId, this.topicId] = [saved?.cluster, saved?.topicId];
    for (const end of saved?.ends ?? []) this.ends.set(end.partition, { ...end, topic: name });
  }

  get position(): Position {
    const ends = [...this.ends.values()].map(({ partition, offset, leaderEpoch }) => ({
      partition,
      offset,
      leaderEpoch,
    }));
    return { cluster: this.cluster.id, topicId: this.topicId, ends };
  }

  /** It makes the topic if there is none, unless rows have been published to it. */
  facts(): Promise<TopicFacts> {
    const { cluster, name, partitions } = this;
    if (!this.known || performance.now() - this.known.at > FACTS_MILLISECONDS)
      this.known = {
        facts: cluster.withRetry(async () => {
          await this.checkIdentity();
          const facts = await writableTopic(cluster, name, partitions);
          this.layout = facts;
          return facts;
        }),
        at: performance.now(),
      };
    return this.known.facts;
  }

  /** Throws if published rows are lost. It changes nothing in Kafka. */
  async check(): Promise<void> {
    await this.checkIdentity();
    await this.checkEnds([...this.ends.values()]);
  }

  checkWithRetry(): Promise<void> {
    return this.cluster.withRetry(() => this.check());
  }

  /** Makes sure that the topic can take these batches, which may have been made for an earlier topic of its name. */
  async checkBeforeSending(drafts: readonly Buffer[]): Promise<void> {
    await this.check();
    const { partitions } = await writableTopic(this.cluster, this.name, this.partitions);
    const needed = drafts.reduce((most, draft) => Math.max(most, partitionOfDraft(draft) + 1), 0);
    if (needed > partitions)
      throw new FreshetError(
        `rows were committed for ${needed} partitions of the topic "${this.name}", which now has ${partitions}; add partitions to it, and start again`,
      );
  }

  /**
   * Checks the log that a producer has just written to, given the `ends` of that producer. It gives the high watermark of
   * the first partition, and a function to call once the rows are published.
   */
  async checkAfterSending(
    written: ReadonlyMap<string, number>,
  ): Promise<{ firstEnd: number; onPublished: () => void }> {
    const { cluster, name: topic, ends } = this;
    const moved = new Map(
      [...written]
        .filter(([name]) => name.startsWith(`${topic}/`))
        .map(([name, offset]) => [Number(name.slice(topic.length + 1)), offset] as const)
        .filter(([partition, offset]) => offset !== ends.get(partition)?.offset),
    );
    const partitions = [...new Set([0, ...moved.keys()])].map((partition) => ({ topic, partition }));
    const [now] = await Promise.all([cluster.highWatermarks(partitions), this.checkIdentity()]);
    // Only a new leader can have truncated the log.
    await this.checkEnds(
      now.flatMap(({ partition, leaderEpoch }) => {
        const end = ends.get(partition);
        return end && end.leaderEpoch !== leaderEpoch ? end : [];
      }),
    );
    return {
      firstEnd: now[0].offset,
      onPublished() {
        for (const { partition, leaderEpoch } of now) {
          const offset = moved.get(partition) ?? ends.get(partition)?.offset;
          if (offset !== undefined) ends.set(partition, { topic, partition, offset, leaderEpoch });
        }
      },
    };
  }

  private async checkIdentity(): Promise<void> {
    const { cluster, name: topic, ends, context } = this;
    const exists = (await cluster.topics([topic])).has(topic);
    if (ends.size > 0 && this.clusterId !== cluster.id) {
      // A mirror has the same rows under other ids and offsets.
      context.warn(
        `the topic "${topic}" is on another Kafka cluster than before, so it may lack earlier rows`,
      );
      ends.clear();
    }
    if (ends.size > 0 && !exists && (await firstDeleted(cluster, [{ topic, partition: 0 }])))
      throw lostRowsError(context, `the topic "${topic}" has been deleted since the job wrote to it`);
    if (isRecreated(cluster, topic, this.topicId)) {
      if (ends.size > 0)
        throw lostRowsError(
          context,
          `the topic "${topic}" has been deleted and made again since the job wrote to it`,
        );
      this.known = undefined;
    }
    [this.clusterId, this.topicId] = [cluster.id, cluster.topicId(topic)];
  }

  private async checkEnds(ends: readonly EpochOffset[]): Promise<void> {
    const [lost] = await truncations(this.cluster, ends);
    if (!lost) return;
    const { topic, partition, offset } = lost.place;
    throw lostRowsError(
      this.context,
      `${topic}/${partition} has been truncated: Kafka has lost offsets ${lost.lostFrom} to ${offset - 1}, which the job had written`,
    );
  }
}
