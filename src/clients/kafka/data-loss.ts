import { setTimeout as sleep } from 'node:timers/promises';
import { FreshetError } from '../../core/errors.js';
import type { Cluster, TopicPartition } from './cluster.js';
import { epochEnds, type EpochOffset } from './control-requests.js';

const SECOND_LOOK_MILLISECONDS = 2000;

/** Records of a topic that can no longer be read. */
export interface Loss {
  topic: string;
  problem: string;
  /** What a reader does if it goes on, in words that follow "to". */
  remedy: string;
}

export class DataLossError extends FreshetError {
  constructor(
    readonly loss: Loss,
    wayOut: string,
  ) {
    super(`${loss.problem}; ${wayOut}`);
  }
}

/** The first of these partitions that does not exist. A broker that has just started may not know a topic yet, so it looks twice. */
export async function firstDeleted<T extends TopicPartition>(
  cluster: Cluster,
  partitions: readonly T[],
): Promise<T | undefined> {
  const missing = async (): Promise<T | undefined> => {
    const sizes = await cluster.topics([...new Set(partitions.map(({ topic }) => topic))]);
    return partitions.find(({ topic, partition }) => partition >= (sizes.get(topic) ?? 0));
  };
  if (!(await missing())) return undefined;
  await sleep(SECOND_LOOK_MILLISECONDS, undefined, { signal: cluster.closed });
  return missing();
}

/** Whether the name now belongs to another topic than the one with this id, going by the metadata that was loaded last. */
export function isRecreated(cluster: Cluster, topic: string, topicId: string | undefined): boolean {
  return topicId !== undefined && (cluster.topicId(topic) ?? topicId) !== topicId;
}

/**
 * The places that a leader's log no longer leads to, as after an unclean election or the loss of unflushed writes (KIP-320).
 * Each comes with the first offset that was lost, which is 0 if the leader cannot tell.
 */
export async function truncations<T extends EpochOffset>(
  cluster: Cluster,
  places: readonly T[],
): Promise<{ place: T; lostFrom: number }[]> {
  const found: { place: T; lostFrom: number }[] = [];
  await cluster.atLeaders(
    places.filter(({ leaderEpoch }) => leaderEpoch >= 0),
    async (broker, share) => {
      const byName = new Map(share.map((place) => [`${place.topic}/${place.partition}`, place]));
      for (const { topic, partition, offset } of await epochEnds(broker, share)) {
        const place = byName.get(`${topic}/${partition}`)!;
        if (offset < place.offset) found.push({ place, lostFrom: Math.max(0, offset) });
      }
    },
  );
  return found;
}
