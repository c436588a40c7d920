import type { TopicPartition } from './cluster.js';
import { errorOfCode } from './errors.js';
import type { Broker } from './library.js';
import { type Api, type PartitionResponse, send, supports } from './wire.js';

// The two requests that carry record batches, which pass through as bytes. Produce 7 and Fetch 10 are the first that allow zstd.

export const PRODUCE: Api = { apiKey: 0, apiName: 'Produce', flexibleFrom: 9 };
export const FETCH: Api = { apiKey: 1, apiName: 'Fetch', flexibleFrom: 12 };
const FETCH_BY_ID = 13;
export const READ_COMMITTED = 1;
export const NONE = -1;
const ALL_REPLICAS = -1;
const PRODUCE_MILLISECONDS = 30_000;
const FETCH_BYTES = 16 * 2 ** 20;

export interface Fetched extends PartitionResponse {
  /** Every transaction before this offset has ended. */
  lastStableOffset: number;
  /** The aborted transactions that overlap the records, in no useful order. */
  aborted: { producerId: string; firstOffset: number }[];
  records: Buffer;
}

/**
 * Reads committed records. With nothing to give, the broker waits up to `wait` milliseconds for some.
 * Topics are named by their ids if the broker allows it, so that it never answers from a new topic of the same name.
 */
export function fetch(
  broker: Broker,
  partitions: readonly (TopicPartition & { offset: number; topicId?: string })[],
  { wait, partitionBytes }: { wait: number; partitionBytes: number },
): Promise<Fetched[]> {
  const names = new Map(partitions.map(({ topic, topicId }) => [topicId, topic]));
  const byId = !names.has(undefined) && supports(broker, FETCH, FETCH_BY_ID);
  const [replica, leastBytes, session, sessionEpoch] = [NONE, 1, 0, NONE];
  const [leaderEpoch, lastFetchedEpoch, logStart, forgottenTopics, rack] = [NONE, NONE, NONE, [], ''];
  return send(
    broker,
    FETCH,
    byId ? FETCH_BY_ID : 10,
    (body) => {
      body.writeInt32(replica).writeInt32(wait).writeInt32(leastBytes).writeInt32(FETCH_BYTES);
      body.writeInt8(READ_COMMITTED).writeInt32(session).writeInt32(sessionEpoch);
      body.partitions(
        partitions,
        ({ offset }) => {
          body.writeInt32(leaderEpoch).writeInt64(offset);
          if (byId) body.writeInt32(lastFetchedEpoch);
          body.writeInt64(logStart).writeInt32(partitionBytes);
        },
        ({ topic, topicId }) => (byId ? body.uuid(topicId!) : body.text(topic)),
      );
      body.array(forgottenTopics, () => {});
      if (byId) body.text(rack);
    },
    (response) => {
      response.throttleTime = response.readInt32();
      // The id of a fetch session follows it.
      const [errorCode] = [response.readInt16(), response.readInt32()];
      if (errorCode !== 0) throw errorOfCode(errorCode);
      return response.partitions(
        () => {
          const head = { partition: response.readInt32(), errorCode: response.readInt16() };
          // It lies between the high watermark and the log's start.
          const [, lastStableOffset] = [response.long(), response.long(), response.long()];
          const aborted = response.structs(() => ({
            producerId: response.readInt64().toString(),
            firstOffset: response.long(),
          }));
          // The preferred read replica.
          if (byId) response.readInt32();
          return { ...head, lastStableOffset, aborted, records: response.bytes() };
        },
        () => (byId ? names.get(response.uuid())! : response.text()),
      );
    },
  );
}

/** Appends one batch to each partition, and waits for every replica in sync. The caller must wait out `throttleTime`. */
export function produce(
  broker: Broker,
  batches: readonly (TopicPartition & { batch: readonly Buffer[] })[],
  transactionalId: string | undefined,
): Promise<{ answers: (PartitionResponse & { baseOffset: number })[]; throttleTime: number }> {
  return send(
    broker,
    PRODUCE,
    7,
    (body) =>
      body
        .text(transactionalId ?? null)
        .writeInt16(ALL_REPLICAS)
        .writeInt32(PRODUCE_MILLISECONDS)
        .partitions(batches, ({ batch }) => body.attach(batch)),
    (response) => ({
      answers: response.partitions(() => {
        const head = { partition: response.readInt32(), errorCode: response.readInt16() };
        // The time of appending and the log's start follow it.
        const [baseOffset] = [response.long(), response.long(), response.long()];
        return { ...head, baseOffset };
      }),
      throttleTime: response.readInt32(),
    }),
  );
}
