import { randomUUID } from 'node:crypto';
import type { Address } from '../../core/address.js';
import { asBuffer } from '../../core/batch/layout.js';
import { FreshetError } from '../../core/errors.js';
import type { Refuse, SinkContext, SinkWriter, Transaction } from '../../core/sink.js';
import { messageFormat } from '../../formats/messages/message-format.js';
import { Registry } from '../../formats/messages/registry.js';
import type { EncodeOptions } from '../../formats/write-options.js';
import { checkTopicName, type TopicFacts } from '../../clients/kafka/admin.js';
import { Cluster } from '../../clients/kafka/cluster.js';
import { BATCH_BYTES, draftBatches, partitionOfKey, recordSize } from '../../clients/kafka/encode.js';
import type { KafkaSinkOptions } from '../../clients/kafka/options.js';
import { HEADER, type Messages, splitBatches } from '../../clients/kafka/record-batch.js';
import type { Database } from '../../sql/duckdb/database.js';
import { type Destination, stagedWriter } from '../destination.js';
import { atLeastOnce, type Delivery, ExactlyOnce } from './delivery.js';
import { messageMaker } from './messages.js';
import { SinkTopic } from './sink-topic.js';

export interface KafkaSinkSetup {
  address: Address;
  options: KafkaSinkOptions & { transactionalId: string };
  format: string | undefined;
  writeOptions: Omit<EncodeOptions, 'format'>;
  database: Database;
}

/** Writes to one topic, which it makes if there is none. */
export async function openKafkaSink(
  setup: KafkaSinkSetup,
  context: SinkContext,
): Promise<SinkWriter<Uint8Array>> {
  const { address, options, database } = setup;
  const topic = address.path;
  checkTopicName(topic);
  const registry = options.registry === undefined ? undefined : new Registry(options.registry, context);
  const format = await messageFormat(setup.format, registry);
  const make = await messageMaker(
    context,
    options,
    {
      isSingle: format.holdsNull,
      encoderOf: (fields) => format.encoder(fields, setup.writeOptions, { topic, registry }),
    },
    database,
  );

  const cluster = await Cluster.at(address, options, context);
  // A replay with no checkpoint has nothing to resume, and must not fence the live job.
  const id = context.checkpoint ? options.transactionalId : `${options.transactionalId}-${randomUUID()}`;
  const target = new SinkTopic(cluster, topic, options.partitions, context);
  const delivery: Delivery =
    options.delivery === 'at-least-once'
      ? atLeastOnce(cluster, target)
      : new ExactlyOnce(cluster, target, id, address.shown, context.signal);
  let hasGroup = false;
  const partitioner = new Partitioner();

  const destination: Destination = {
    shown: address.shown,
    async encode(rows, refuse) {
      const [{ messages, origins }, facts] = await Promise.all([make(rows), target.facts()]);
      const batches = partitioner.partition(messages, facts, (row, why) =>
        refuse(origins?.[row] ?? row, why),
      );
      return Buffer.concat(await draftBatches(messages, batches, options.compression ?? 'lz4'));
    },
    position: () => target.position,
    last: () => cluster.withRetry(() => target.check()).then(() => delivery.last()),
    takeOver:
      delivery.takeOver &&
      (async (decide) => {
        await target.facts();
        hasGroup = true;
        await delivery.takeOver!(decide);
      }),
    write: (pieces, marker, refusals) => delivery.send(pieces.flatMap(splitBatches), marker, refusals),
    async close() {
      if (!context.checkpoint && hasGroup)
        await cluster
          .atCoordinator('group', id, (broker) => broker.deleteGroups([id]))
          .catch(() => undefined);
      cluster.close();
    },
  };
  if (!context.transaction) return stagedWriter(destination, context);
  await target.facts().catch((error: unknown) => destination.close().then(() => Promise.reject(error)));
  if (cluster.id === context.transaction.cluster)
    return joinedWriter(destination, topic, context.transaction);
  await destination.close();
  throw new FreshetError(
    `${address.shown} is on another Kafka cluster than the sources, and one transaction cannot span two; write to theirs, and mirror the topic`,
  );
}

/** In a cluster the rows commit with the task's state, so nothing is staged, and nothing is left to publish. */
function joinedWriter(
  { encode, close }: Destination,
  topic: string,
  transaction: Transaction,
): SinkWriter<Uint8Array> {
  return {
    encode,
    close,
    prepare(pieces) {
      transaction.add(
        topic,
        pieces.flatMap((piece) => splitBatches(asBuffer(piece))),
      );
      return Promise.resolve(null);
    },
    publish: () => Promise.resolve(),
  };
}

/** Assigns messages to partitions and record batches: by key as Java's client does, and round-robin if they have no key. */
class Partitioner {
  private lastPartition = 0;

  partition(
    messages: Messages,
    facts: TopicFacts,
    refuse: Refuse,
  ): { partition: number; rows: Int32Array }[] {
    const { keys, timestamps } = messages;
    const room = facts.batchBytes - HEADER.records;
    const fill = Math.min(room, BATCH_BYTES);
    const open = Array.from({ length: facts.partitions }, () => ({ rows: [] as number[], bytes: 0 }));
    const batches: { partition: number; rows: Int32Array }[] = [];
    const finish = (partition: number): void => {
      if (open[partition].rows.length > 0)
        batches.push({ partition, rows: new Int32Array(open[partition].rows) });
      open[partition] = { rows: [], bytes: 0 };
    };
    for (let row = 0; row < timestamps.length; row++) {
      const size = recordSize(messages, row);
      const hasKey = keys.starts[row] >= 0;
      if (size > room)
        refuse(
          row,
          `as a message it has about ${size} bytes, and the topic's max.message.bytes is ${facts.batchBytes}`,
        );
      else if (!hasKey && facts.isCompacted)
        refuse(row, 'it has no key, and the topic is compacted; set kafka.key');
      else if (Number.isNaN(timestamps[row])) refuse(row, 'its kafka.timestamp is null, or before 1970');
      else {
        const partition = hasKey
          ? partitionOfKey(keys, row, facts.partitions)
          : (this.lastPartition = (this.lastPartition + 1) % facts.partitions);
        if (open[partition].bytes + size > fill) finish(partition);
        open[partition].rows.push(row);
        open[partition].bytes += size;
      }
    }
    open.forEach((_, partition) => finish(partition));
    return batches;
  }
}
