import { FreshetError } from '../../core/errors.js';
import type { TopicLayout } from '../../core/output-encoding.js';
import { RetriableError } from '../../core/retry.js';
import type { Cluster, TopicPartition } from './cluster.js';
import { type Offset, offsetFetch } from './control-requests.js';
import { afterMarkers, unless, withRights } from './errors.js';
import { byTopic } from './grouping.js';

const TOPIC_RESOURCE = 2;
const DEFAULT_MESSAGE_BYTES = 1_048_588;

export function checkTopicName(topic: string): void {
  if (!/^[\w.-]{1,249}$/.test(topic)) {
    throw new FreshetError(
      `"${topic}" is no name for a topic, which has letters, digits, dots, dashes and underscores; write the address like kafka://localhost:9092/TOPIC`,
    );
  }
}

export interface TopicFacts extends TopicLayout {
  /** Whether the broker deletes its records when they are old, or too many. */
  expires: boolean;
}

/** The settings that a producer needs to know of a topic. The topic is created first if it does not exist. */
export async function writableTopic(
  cluster: Cluster,
  topic: string,
  numPartitions?: number,
  settings: Readonly<Record<string, string>> = {},
): Promise<TopicFacts> {
  const partitions = (await cluster.topics([topic])).get(topic);
  if (!partitions) {
    const configEntries = Object.entries(settings).map(([name, value]) => ({ name, value }));
    await cluster
      .atController((broker) =>
        broker.createTopics({ topics: [{ topic, numPartitions, configEntries }], timeout: 30_000 }),
      )
      .catch(unless('TOPIC_ALREADY_EXISTS'))
      .catch((error: unknown) => Promise.reject(withRights(error, ['Create', 'topic', topic])));
    throw new RetriableError(`the new topic "${topic}" is not ready yet`);
  }
  const resources = [
    {
      type: TOPIC_RESOURCE,
      name: topic,
      configNames: ['max.message.bytes', 'cleanup.policy', 'retention.ms', 'retention.bytes'],
    },
  ];
  // A client may be allowed to write to a topic, and not to see its settings.
  const described = await cluster
    .anyBroker((broker) => broker.describeConfigs({ resources }))
    .catch(unless('TOPIC_AUTHORIZATION_FAILED'));
  if (!described)
    cluster.warn(
      `the settings of the topic "${topic}" cannot be read, so its cleanup policy is not checked, and its max.message.bytes is taken to be ${DEFAULT_MESSAGE_BYTES}; grant this client DescribeConfigs on it`,
    );
  const setting = (name: string): string | undefined =>
    described?.resources[0].configEntries.find(({ configName }) => configName === name)?.configValue;
  return {
    partitions,
    batchBytes: Number(setting('max.message.bytes') ?? DEFAULT_MESSAGE_BYTES),
    isCompacted: setting('cleanup.policy')?.includes('compact') ?? false,
    expires:
      (setting('cleanup.policy')?.includes('delete') ?? false) &&
      (setting('retention.ms') !== '-1' || setting('retention.bytes') !== '-1'),
  };
}

/** Sets a group's offsets. From outside it, a broker allows that only while the group has no members. */
export async function commitOffsets(
  cluster: Cluster,
  groupId: string,
  offsets: readonly Offset[],
  member = { groupGenerationId: -1, memberId: '' },
): Promise<void> {
  await cluster.atCoordinator('group', groupId, (broker) =>
    broker.offsetCommit({ groupId, ...member, topics: byTopic(offsets) }),
  );
}

/**
 * The offsets that a group has for these partitions, in no order. If an open transaction may yet replace one, it waits
 * about a second for that to end, and then fails with `UNSTABLE_OFFSET_COMMIT`, unless `requireStable` is off.
 */
export function groupOffsets(
  cluster: Cluster,
  groupId: string,
  partitions: readonly TopicPartition[],
  requireStable = true,
): Promise<Offset[]> {
  const request = (): Promise<Offset[]> =>
    cluster.atCoordinator('group', groupId, (broker) =>
      offsetFetch(broker, groupId, partitions, requireStable),
    );
  return afterMarkers(request, 45);
}

/** Deletes the records of one topic before each offset. */
export function trim(cluster: Cluster, offsets: readonly Offset[]): Promise<void> {
  return cluster
    .atLeaders(
      offsets,
      async (broker, share) => void (await broker.deleteRecords({ topics: byTopic(share) })),
    )
    .catch((error: unknown) => Promise.reject(withRights(error, ['Delete', 'topic', offsets[0].topic])));
}
