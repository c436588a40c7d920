import type { Cluster } from '../../clients/kafka/cluster.js';
import { firstDeleted, isRecreated } from '../../clients/kafka/data-loss.js';
import { FreshetError } from '../../core/errors.js';
import type { StateChange } from '../../core/micro-batch.js';
import { JOB_GROUP } from '../../state/keys.js';
import type { LevelStore } from '../../state/level-store.js';
import { decodeRecord, encodeRecord } from '../../state/stores/operator-state.js';
import type { InternalTopics } from './internal-topics.js';
import type { ClusterLayout } from './layout.js';

const IDS_KEY = `${JOB_GROUP}topics`;

type TopicIds = Record<string, string | undefined>;

export function lostInternalTopic(problem: string): FreshetError {
  return new FreshetError(
    `${problem}, and the cluster cannot do without its records; start afresh under another --cluster-name`,
  );
}

/** The ids of the topics that a task writes. They are part of its state, so that it notices one that is deleted and made again. */
export class WrittenTopics {
  private ids: Map<string, string | undefined>;
  private readonly internal: string[];

  constructor(
    private readonly cluster: Cluster,
    { topics }: InternalTopics,
    private readonly layout: ClusterLayout,
  ) {
    this.ids = new Map(Object.entries(layout.topicIds ?? {}));
    this.internal = Object.values(topics);
  }

  async restore(levelStore: LevelStore): Promise<void> {
    const saved = await levelStore.get(IDS_KEY);
    const ids = saved && decodeRecord<TopicIds>(saved);
    this.ids = new Map(Object.entries({ ...ids, ...this.layout.topicIds }));
  }

  async checkInternal(): Promise<void> {
    const deleted = await firstDeleted(
      this.cluster,
      this.internal.map((topic) => ({ topic, partition: 0 })),
    );
    if (deleted) throw lostInternalTopic(`the topic "${deleted.topic}" has been deleted`);
    this.compare(this.internal);
  }

  /** Checks the topics of a commit. It gives the change of state that records their ids, if any is new. */
  async check(written: readonly string[]): Promise<StateChange[]> {
    const { cluster, ids } = this;
    const topics = [...new Set([...this.internal, ...written])];
    await cluster.topics(topics);
    this.compare(topics);
    const changed = topics.filter((topic) => (cluster.topicId(topic) ?? ids.get(topic)) !== ids.get(topic));
    for (const topic of changed) ids.set(topic, cluster.topicId(topic));
    return changed.length > 0 ? [[IDS_KEY, encodeRecord(Object.fromEntries(ids))]] : [];
  }

  /** A cluster has no way to reset a sink, so an output's new topic gets only a warning. */
  private compare(topics: readonly string[]): void {
    for (const topic of topics.filter((name) => isRecreated(this.cluster, name, this.ids.get(name)))) {
      const problem = `the topic "${topic}" has been deleted and made again`;
      if (this.internal.includes(topic)) throw lostInternalTopic(problem);
      this.cluster.warn(
        `${problem}, so it lacks the cluster's earlier results; to write them again, start afresh under another --cluster-name`,
      );
    }
  }
}
