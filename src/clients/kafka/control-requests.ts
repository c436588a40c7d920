import type { TopicPartition } from './cluster.js';
import { errorOfCode, errorOfTopic } from './errors.js';
import { byTopic } from './grouping.js';
import type { Broker, BrokerNode, Transactor } from './library.js';
import { NONE } from './requests.js';
import { type Api, NO_UUID, type PartitionResponse, send, supports } from './wire.js';

// The requests about topics, offsets and transactions for which kafkajs lacks a field, or hides which topic has failed.

const LIST_OFFSETS: Api = { apiKey: 2, apiName: 'ListOffsets', flexibleFrom: 6 };
const METADATA: Api = { apiKey: 3, apiName: 'Metadata', flexibleFrom: 9 };
const OFFSET_FETCH: Api = { apiKey: 9, apiName: 'OffsetFetch', flexibleFrom: 6 };
const EPOCH_ENDS: Api = { apiKey: 23, apiName: 'OffsetForLeaderEpoch', flexibleFrom: 4 };
const ADD_PARTITIONS: Api = { apiKey: 24, apiName: 'AddPartitionsToTxn', flexibleFrom: 3 };
const OPERATION_NOT_ATTEMPTED = 55;

export interface ClusterMetadata {
  clusterId: string;
  controllerId: number;
  brokers: BrokerNode[];
  topics: { topic: string; topicId?: string; errorCode: number; isInternal: boolean; leaders: number[] }[];
}

/** An offset in a partition, and the leader epoch in which the log reached it. */
export type EpochOffset = TopicPartition & { offset: number; leaderEpoch: number };

export type Offset = TopicPartition & { offset: number; metadata?: string };

function checked<T extends PartitionResponse>(answers: T[], operation: string): T[] {
  const failed = answers.filter(({ errorCode }) => errorCode !== 0);
  const cause = failed.find(({ errorCode }) => errorCode !== OPERATION_NOT_ATTEMPTED) ?? failed.at(0);
  if (cause) throw errorOfTopic(cause, operation);
  return answers;
}

/** Describes these topics, or all. Brokers have topic ids since Kafka 2.8. */
export function metadata(broker: Broker, names: readonly string[] | undefined): Promise<ClusterMetadata> {
  const hasIds = supports(broker, METADATA, 10);
  return send(
    broker,
    METADATA,
    hasIds ? 10 : 6,
    (body) => {
      body.structs(names ?? null, (name) => (hasIds ? body.uuid(NO_UUID) : body).text(name));
      // It creates no topic, and asks for the authorized operations of neither the cluster nor the topics.
      for (let flags = hasIds ? 3 : 1; flags > 0; flags--) body.writeInt8(0);
    },
    (response) => {
      const int = (): number => response.readInt32();
      response.throttleTime = int();
      const brokers = response.structs(() => {
        // The rack follows them.
        const [nodeId, host, port] = [int(), response.text(), int(), response.text()];
        return { nodeId, host, port };
      });
      const [clusterId, controllerId] = [response.text(), int()];
      const topics = response.structs(() => {
        const [errorCode, topic] = [response.readInt16(), response.text()];
        const topicId = hasIds ? response.uuid() : NO_UUID;
        const isInternal = response.readInt8() !== 0;
        const leaders: number[] = [];
        response.structs(() => {
          // A partition with an error has no leader, which the other partitions can do without.
          const [, partition, leader] = [response.readInt16(), int(), int()];
          leaders[partition] = leader;
          // The leader epoch, and the lists of all replicas, of those in sync and of those that are offline.
          if (hasIds) int();
          for (let lists = 3; lists > 0; lists--) response.array(int);
        });
        // The authorized operations.
        if (hasIds) int();
        return { topic, topicId: topicId === NO_UUID ? undefined : topicId, errorCode, isInternal, leaders };
      });
      return { clusterId, controllerId, brokers, topics };
    },
  );
}

export function listOffsets(
  broker: Broker,
  partitions: readonly TopicPartition[],
  timestamp: number,
  isolationLevel: number,
): Promise<EpochOffset[]> {
  const [replica, currentEpoch] = [NONE, NONE];
  return send(
    broker,
    LIST_OFFSETS,
    4,
    (body) =>
      body
        .writeInt32(replica)
        .writeInt8(isolationLevel)
        .partitions(partitions, () => body.writeInt32(currentEpoch).writeInt64(timestamp)),
    (response) => {
      response.throttleTime = response.readInt32();
      const answers = response.partitions(() => ({
        ...{ partition: response.readInt32(), errorCode: response.readInt16() },
        ...{ timestamp: response.long(), offset: response.long(), leaderEpoch: response.readInt32() },
      }));
      return checked(answers, 'Describe');
    },
  );
}

/**
 * Where each of these leader epochs ends in the leader's log, or -1 if the log has not reached that epoch.
 * As Java's client does, it trusts no epoch of a broker that is older than Metadata 9, and gives nothing then.
 */
export async function epochEnds(broker: Broker, partitions: readonly EpochOffset[]): Promise<EpochOffset[]> {
  if (!supports(broker, METADATA, 9) || !supports(broker, EPOCH_ENDS, 3)) return [];
  const [replica, currentEpoch] = [NONE, NONE];
  return send(
    broker,
    EPOCH_ENDS,
    3,
    (body) =>
      body
        .writeInt32(replica)
        .partitions(partitions, ({ leaderEpoch }) => body.writeInt32(currentEpoch).writeInt32(leaderEpoch)),
    (response) => {
      response.throttleTime = response.readInt32();
      const answers = response.partitions(() => ({
        ...{ errorCode: response.readInt16(), partition: response.readInt32() },
        ...{ leaderEpoch: response.readInt32(), offset: response.long() },
      }));
      return checked(answers, 'Describe');
    },
  );
}

/** With `requireStable`, which brokers know since Kafka 2.5, an offset that an open transaction may replace is an error. */
export function offsetFetch(
  broker: Broker,
  group: string,
  partitions: readonly TopicPartition[],
  requireStable: boolean,
): Promise<Offset[]> {
  const knowsStable = supports(broker, OFFSET_FETCH, 7);
  return send(
    broker,
    OFFSET_FETCH,
    knowsStable ? 7 : 4,
    (body) => {
      body
        .text(group)
        .structs(byTopic(partitions), ({ topic, partitions: own }) =>
          body.text(topic).array(own, ({ partition }) => body.writeInt32(partition)),
        );
      if (knowsStable) body.writeInt8(Number(requireStable));
    },
    (response) => {
      response.throttleTime = response.readInt32();
      const answers = response.partitions(() => {
        const [partition, offset] = [response.readInt32(), response.long()];
        // The leader epoch.
        if (knowsStable) response.readInt32();
        return { partition, offset, metadata: response.text() || undefined, errorCode: response.readInt16() };
      });
      const errorCode = response.readInt16();
      if (errorCode !== 0) throw errorOfCode(errorCode);
      return checked(answers, 'Describe').filter(({ offset }) => offset >= 0);
    },
  );
}

export function addPartitionsToTxn(
  broker: Broker,
  { transactionalId, producerId, producerEpoch }: Transactor,
  partitions: readonly TopicPartition[],
): Promise<unknown> {
  return send(
    broker,
    ADD_PARTITIONS,
    1,
    (body) =>
      body
        .text(transactionalId)
        .writeInt64(producerId)
        .writeInt16(producerEpoch)
        .partitions(partitions, () => {}),
    (response) => {
      response.throttleTime = response.readInt32();
      return checked(
        response.partitions(() => ({ partition: response.readInt32(), errorCode: response.readInt16() })),
        'Write',
      );
    },
  );
}
