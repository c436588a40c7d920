import { randomUUID } from 'node:crypto';
import type { Address } from '../../core/address.js';
import { FreshetError } from '../../core/errors.js';
import type { SinkContext, SinkWriter } from '../../core/sink.js';
import { messageFormat } from '../../formats/messages/message-format.js';
import { Registry } from '../../formats/messages/registry.js';
import type { EncodeOptions } from '../../formats/write-options.js';
import { checkTopicName } from '../../clients/kafka/admin.js';
import { Cluster } from '../../clients/kafka/cluster.js';
import type { KafkaSinkOptions } from '../../clients/kafka/options.js';
import { splitBatches } from '../../kernels/record-batch.js';
import type { Database } from '../../sql/duckdb/database.js';
import { type Destination, stagedWriter } from '../destination.js';
import { atLeastOnce, type Delivery, ExactlyOnce } from './delivery.js';
import { DraftMaker } from './draft-maker.js';
import { joinedContext, joinedWriter } from './joined-writer.js';
import { messageMaker } from './messages.js';
import { recordEncodingOf } from './record-encoding.js';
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
  given: SinkContext,
): Promise<SinkWriter<Uint8Array>> {
  const { address, options, database } = setup;
  const topic = address.path;
  checkTopicName(topic);
  const context = given.transaction ? joinedContext(given, topic) : given;
  const registry = options.registry === undefined ? undefined : new Registry(options.registry, context);
  const isDebezium = setup.format === 'debezium';
  const format = await messageFormat(isDebezium ? 'json' : setup.format, registry);
  const make = await messageMaker(
    context,
    options,
    {
      isSingle: format.holdsNull,
      isDebezium,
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
  const encoding = recordEncodingOf(setup, context.fields, context.updating);
  const drafts = new DraftMaker(target, options.compression ?? 'lz4', make, encoding);

  const destination: Destination = {
    shown: address.shown,
    encode: (rows, refuse) => drafts.encode(rows, refuse),
    encoding: () => drafts.encoding,
    adopt: (encoded) => drafts.adopt(encoded),
    position: () => target.position,
    last: () => target.checkWithRetry().then(() => delivery.last()),
    takeOver:
      delivery.takeOver &&
      (async (decide) => {
        await target.facts();
        hasGroup = true;
        await delivery.takeOver!(decide);
      }),
    write: (pieces, marker, refusals) => delivery.send(pieces.flatMap(splitBatches), marker, refusals),
    writeAhead:
      delivery.sendAhead && ((pieces, ...rest) => delivery.sendAhead!(pieces.flatMap(splitBatches), ...rest)),
    async close() {
      if (!context.checkpoint && hasGroup)
        await cluster
          .atCoordinator('group', id, (broker) => broker.deleteGroups([id]))
          .catch(() => undefined);
      cluster.close();
    },
  };
  if (!context.transaction) return stagedWriter(destination, context);
  await target
    .checkWithRetry()
    .then(() => target.facts())
    .catch((error: unknown) => destination.close().then(() => Promise.reject(error)));
  if (cluster.id === context.transaction.cluster)
    return joinedWriter(destination, target, context, context.transaction);
  await destination.close();
  throw new FreshetError(
    `${address.shown} is on another Kafka cluster than the sources, and one transaction cannot span two; write to theirs, and mirror the topic`,
  );
}
