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

/** The ids of the cluster's own topics. They are part of a task's state, so that it notices one that is deleted and made again. */
export class InternalTopicIds {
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

  async checkAtStart(): Promise<void> {
    const deleted = await firstDeleted(
      this.cluster,
      this.internal.map((topic) => ({ topic, partition: 0 })),
    );
    if (deleted) throw lostInternalTopic(`the topic "${deleted.topic}" has been deleted`);
    this.compare();
  }

  /** Checks them before a commit, and finds the leaders of the topics that it writes. It gives the change that records new ids. */
  async check(written: readonly string[]): Promise<StateChange[]> {
    const { cluster, ids } = this;
    await cluster.topics([...new Set([...this.internal, ...written])]);
    this.compare();
    const changed = this.internal.filter(
      (topic) => (cluster.topicId(topic) ?? ids.get(topic)) !== ids.get(topic),
    );
    for (const topic of changed) ids.set(topic, cluster.topicId(topic));
    return changed.length > 0 ? [[IDS_KEY, encodeRecord(Object.fromEntries(ids))]] : [];
  }

  private compare(): void {
    const topic = this.internal.find((name) => isRecreated(this.cluster, name, this.ids.get(name)));
    if (topic) throw lostInternalTopic(`the topic "${topic}" has been deleted and made again`);
  }
}
