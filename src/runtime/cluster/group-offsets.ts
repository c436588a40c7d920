import { groupOffsets, trim } from '../../clients/kafka/admin.js';
import { type Cluster, LATEST, type TopicPartition } from '../../clients/kafka/cluster.js';
import type { Offset } from '../../clients/kafka/control-requests.js';
import { typeOf } from '../../clients/kafka/errors.js';
import { messageOf } from '../../core/errors.js';
import type { Position } from '../../sources/kafka/kafka-source.js';
import type { InternalTopics } from './internal-topics.js';
import type { ClusterLayout } from './layout.js';

const TRIM_MILLISECONDS = 5000;

/**
 * Commits each task's progress as the group's offsets, where lag tools read it, and other members see which tasks have
 * finished a replay. A task never reads its own position from them.
 */
export class GroupOffsets {
  /** The records that wait for each task, as last looked up. */
  lags: readonly (number | null)[] = [];
  private readonly offsets = new Map<string, Offset>();
  private readonly sealed = new Set<number>();
  private posted = '';
  private trimmed = '';
  private trimmedAt = performance.now();

  constructor(
    private readonly cluster: Cluster,
    private readonly internalTopics: InternalTopics,
    private readonly layout: ClusterLayout,
  ) {}

  /** The partitions that a task reads. Any that were added since the cluster began are known only to their owner. */
  partitionsOf(task: number): TopicPartition[] {
    const { internalTopics, layout } = this;
    const all = [
      ...Object.values(layout.sources).flatMap(({ partitions }) => partitions),
      ...this.offsets.values(),
      { topic: internalTopics.topics.shuffle, partition: task },
    ].filter(({ partition }) => partition % layout.tasks === task);
    return [
      ...new Map(all.map(({ topic, partition }) => [`${topic}/${partition}`, { topic, partition }])).values(),
    ];
  }

  note({ partitions }: Position): void {
    for (const place of partitions) this.offsets.set(`${place.topic}/${place.partition}`, place);
  }

  seal(task: number): void {
    this.sealed.add(task);
  }

  forget(task: number): void {
    this.sealed.delete(task);
    for (const [name, { partition }] of this.offsets)
      if (partition % this.layout.tasks === task) this.offsets.delete(name);
  }

  /** Commits the offsets that have changed, and now and then deletes the shuffled records that this member's tasks have committed. */
  async post(commit: (offsets: readonly Offset[]) => Promise<void>): Promise<void> {
    const { shuffle } = this.internalTopics.topics;
    const offsets = [...this.offsets.values()].map((place) =>
      place.topic === shuffle && this.sealed.has(place.partition)
        ? { ...place, metadata: this.layout.id }
        : place,
    );
    const text = JSON.stringify(offsets);
    if (offsets.length > 0 && text !== this.posted) await commit(offsets);
    this.posted = text;
    if (
      text === this.trimmed ||
      (this.sealed.size === 0 && performance.now() - this.trimmedAt < TRIM_MILLISECONDS)
    )
      return;
    this.trimmedAt = performance.now();
    await trim(
      this.cluster,
      offsets.filter(({ topic }) => topic === shuffle),
    );
    this.trimmed = text;
  }

  /** After a failure, a leader or the coordinator may have moved. A missing right is reported, since no retry will mend it. */
  readonly onFailure = (error: unknown): undefined => {
    this.cluster.forget();
    if (typeOf(error)?.endsWith('_AUTHORIZATION_FAILED'))
      this.cluster.warn(
        `the cluster cannot commit its offsets, or trim its shuffle topic: ${messageOf(error)}`,
      );
  };

  /** Whether every task has finished the replay. */
  async isSealed(): Promise<boolean> {
    const { cluster, internalTopics, layout } = this;
    const places = Array.from({ length: layout.tasks }, (_, partition) => ({
      topic: internalTopics.topics.shuffle,
      partition,
    }));
    const found = await groupOffsets(cluster, internalTopics.group, places);
    return found.filter(({ metadata }) => metadata === layout.id).length === layout.tasks;
  }

  async lookUpLags(): Promise<void> {
    const { cluster, internalTopics, layout } = this;
    const places = Array.from({ length: layout.tasks }, (_, task) => this.partitionsOf(task)).flat();
    const [done, ends] = [
      await groupOffsets(cluster, internalTopics.group, places),
      await cluster.offsets(places, LATEST),
    ];
    const lags = new Array<number | null>(layout.tasks).fill(null);
    for (const { topic, partition, offset } of done) {
      const end = ends[places.findIndex((place) => place.topic === topic && place.partition === partition)];
      lags[partition % layout.tasks] = (lags[partition % layout.tasks] ?? 0) + Math.max(0, end - offset);
    }
    this.lags = lags;
  }
}
