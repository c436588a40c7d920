import { FreshetError } from '../core/errors.js';
import { PassingError } from '../core/outage.js';
import { byTopic, type Cluster, type TopicPartition } from './cluster.js';
import { Refusal } from './link.js';

const TOPIC_RESOURCE = 2;
const DEFAULT_MESSAGE_BYTES = 1_048_588;

export function checkTopicName(topic: string): void {
  if (!/^[\w.-]{1,249}$/.test(topic)) {
    throw new FreshetError(
      `"${topic}" is no name for a topic, which has letters, digits, dots, dashes and underscores; write the address like kafka://localhost:9092/TOPIC`,
    );
  }
}

export interface TopicFacts {
  partitions: number;
  /** The most bytes in a record batch. */
  batchBytes: number;
  isCompacted: boolean;
}

/** What a writer must know of a topic. It is made first if it does not exist. */
export async function writableTopic(
  cluster: Cluster,
  topic: string,
  numPartitions?: number,
): Promise<TopicFacts> {
  const partitions = (await cluster.topics([topic])).get(topic);
  if (!partitions) {
    await cluster
      .atController((broker) => broker.createTopics({ topics: [{ topic, numPartitions }], timeout: 30_000 }))
      .catch(unless('TOPIC_ALREADY_EXISTS'));
    throw new PassingError(`the new topic "${topic}" is not ready yet`);
  }
  const resources = [
    { type: TOPIC_RESOURCE, name: topic, configNames: ['max.message.bytes', 'cleanup.policy'] },
  ];
  // A client may be allowed to write to a topic, and not to see its settings.
  const described = await cluster
    .anyBroker((broker) => broker.describeConfigs({ resources }))
    .catch(unless('TOPIC_AUTHORIZATION_FAILED'));
  const setting = (name: string): string | undefined =>
    described?.resources[0].configEntries.find(({ configName }) => configName === name)?.configValue;
  return {
    partitions,
    batchBytes: Number(setting('max.message.bytes') ?? DEFAULT_MESSAGE_BYTES),
    isCompacted: setting('cleanup.policy')?.includes('compact') ?? false,
  };
}

function unless(type: string): (error: unknown) => undefined {
  return (error) => {
    if (!(error instanceof Refusal && error.type === type)) throw error;
  };
}

/** Sets a group's offsets from outside it. A broker allows that only while the group has no members. */
export async function commitOffsets(
  cluster: Cluster,
  groupId: string,
  offsets: readonly (TopicPartition & { offset: number })[],
): Promise<void> {
  await cluster.atCoordinator('group', groupId, (broker) =>
    broker.offsetCommit({ groupId, groupGenerationId: -1, memberId: '', topics: byTopic(offsets) }),
  );
}

/** The note that `Producer.commit` last stored. */
export async function committedNote(
  cluster: Cluster,
  groupId: string,
  topic: string,
): Promise<string | undefined> {
  const { responses } = await cluster.atCoordinator('group', groupId, (broker) =>
    broker.offsetFetch({ groupId, topics: [{ topic, partitions: [{ partition: 0 }] }] }),
  );
  return responses[0]?.partitions[0]?.metadata || undefined;
}
