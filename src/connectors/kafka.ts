import { resolve } from 'node:path';
import type { z } from 'zod';
import { type KafkaOptions, kafkaSinkShape, kafkaSourceShape } from '../clients/kafka/options.js';
import { type Address, optionsOf } from '../core/address.js';
import { sameName } from '../core/names.js';
import type { SourceConnector } from '../core/source.js';
import { recordEncodingOf } from '../sinks/kafka/record-encoding.js';
import { clientName, type Connector } from './connector.js';
import { debezium, registryAt } from './debezium.js';

export const kafka: Connector = {
  scheme: 'kafka',
  title: 'Kafka',
  source: {
    options: kafkaSourceShape,
    create(request) {
      const { name, address, readOptions, database, table } = request;
      const options = { group: clientName(request), ...kafkaOptions(request, kafkaSourceShape) };
      const format = address.query.get('format') ?? request.format;
      const setup = {
        name,
        address,
        options,
        format,
        readOptions,
        database,
        isTable: table.key !== undefined,
      };
      const messagesOf = (own: typeof setup): SourceConnector => ({
        identity: address.shown,
        announces: true,
        open: async (context) =>
          (await import('../sources/kafka/kafka-source.js')).openKafkaSource(own, context),
      });
      const { registry, columns = {} } = options;
      if (format === 'debezium')
        return debezium(messagesOf({ ...setup, format: 'bytes', readOptions: {} }), request, registry);
      const messages = messagesOf(setup);
      if (!table.key) return messages;
      const isPart = (column = ''): boolean =>
        Object.values(columns).some((part) => part && sameName(part, column));
      return {
        ...messages,
        async open(context) {
          const { withTombstones } = await import('../sources/changes/tombstones.js');
          const reading = {
            options: readOptions,
            database,
            warn: context.warn,
            registry: await registryAt(registry, context),
          };
          const inValue = table.key!.filter((column) => !isPart(column));
          return withTombstones(
            await messages.open(context),
            inValue,
            isPart(context.eventTime?.path),
            reading,
          );
        },
      };
    },
  },
  sink: {
    options: kafkaSinkShape,
    create(request) {
      const { address, writeOptions, database } = request;
      const given = kafkaOptions(request, kafkaSinkShape);
      const transactionalId = given.transactionalId ?? `${clientName(request)}-${address.path}`;
      const format = address.query.get('format') ?? request.format;
      const setup = { address, options: { ...given, transactionalId }, format, writeOptions, database };
      return {
        // It includes where the last commit is recorded, since staged rows must be checked against that record.
        identity: `${address.shown} (${given.delivery === 'at-least-once' ? 'at least once' : `as ${transactionalId}`})`,
        encoding: (fields, updating) => recordEncodingOf(setup, fields, updating),
        open: async (context) => (await import('../sinks/kafka/kafka-sink.js')).openKafkaSink(setup, context),
      };
    },
  },
};

/** The options of the address over those of the spec, whose files are found from the topology's folder. */
export function kafkaOptions<Options>(
  { address, options, folder }: { address: Address; options: KafkaOptions | undefined; folder: string },
  shape: z.ZodType<Options>,
): Options {
  const [caFile, certFile, keyFile] = [options?.caFile, options?.certFile, options?.keyFile].map(
    (path) => path && resolve(folder, path),
  );
  return optionsOf(address, options && { ...options, caFile, certFile, keyFile }, shape, ['format']);
}
