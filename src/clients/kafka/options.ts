import * as z from 'zod';
import { deferred, namesOption } from '../../core/options.js';
import { CODEC_NAMES, type CodecName } from '../../kernels/record-batch.js';

/** How to reach a Kafka cluster. Each option can also be put in the address, as in `?tls=true`. */
export interface KafkaOptions {
  /** Whether to connect by TLS. Any of the three files implies it. */
  tls?: boolean;
  /** A PEM file of the authorities to trust, in place of the system's. */
  caFile?: string;
  /** PEM files of this client's certificate and key. */
  certFile?: string;
  /** The PEM file of the key that goes with `certFile`. */
  keyFile?: string;
  /** The mechanism by which to log in. */
  sasl?: 'plain' | 'scram-sha-256' | 'scram-sha-512';
  /** The default is the environment variable `KAFKA_USERNAME`. */
  username?: string;
  /** The environment variable that holds the password. The default is `KAFKA_PASSWORD`. */
  passwordEnv?: string;
  /** The URL of a schema registry, for Avro. Its `user:password` is read from `SCHEMA_REGISTRY_USER_INFO`. */
  registry?: string;
}

export const MESSAGE_PARTS = [
  'key',
  'headers',
  'topic',
  'partition',
  'offset',
  'timestamp',
  'tombstone',
] as const;

export type MessagePart = (typeof MESSAGE_PARTS)[number];

/** How a source reaches Kafka, and where it begins. */
export interface KafkaSourceOptions extends KafkaOptions {
  /** Where a job with no position begins: `'earliest'`, the default, `'latest'`, or like `{ topic: { 0: 120 } }`. */
  startingOffsets?: 'earliest' | 'latest' | Readonly<Record<string, Readonly<Record<number, number>>>>;
  /** Begins at the first message stamped with this time or later, such as `'2024-05-01T00:00:00Z'`. */
  startingTimestamp?: string;
  /** With `false`, messages deleted before they were read give a warning, and do not stop the job. */
  failOnDataLoss?: boolean;
  /** The consumer group that shows the job's positions to lag tools. The default is `freshet-JOB-SOURCE`. */
  group?: string;
  /** Names of columns for the parts of a message beside its value. */
  columns?: Readonly<Partial<Record<MessagePart, string>>>;
}

/** How a sink reaches Kafka, and what it puts in each message. */
export interface KafkaSinkOptions extends KafkaOptions {
  /** The column of the message's key, or several for a JSON object. An updating output has its own by default. */
  key?: string | string[];
  /** Columns to send as headers, and not in the value. Each entry of a map column is a header. */
  headers?: string | string[];
  /** The column to stamp messages with. The default is the wall clock, since retention goes by this stamp. */
  timestamp?: string;
  /** The default is lz4. */
  compression?: CodecName;
  /** The default is exactly-once, which needs transactions. */
  delivery?: 'exactly-once' | 'at-least-once';
  /** The default is `freshet-JOB-OUTPUT-TOPIC`. The consumer group of the same name records the last commit. */
  transactionalId?: string;
  /** For a topic that does not exist yet. The default is the broker's. */
  partitions?: number;
}

const name = z.string().min(1, 'is empty');

const commonFields = (): { [Name in keyof KafkaOptions]-?: z.ZodType<KafkaOptions[Name]> } => ({
  tls: z.boolean().optional(),
  caFile: name.optional(),
  certFile: name.optional(),
  keyFile: name.optional(),
  sasl: z.enum(['plain', 'scram-sha-256', 'scram-sha-512']).optional(),
  username: z.coerce.string().optional(),
  passwordEnv: name.optional(),
  registry: z
    .string()
    .regex(/^https?:\/\/./i, 'expected an http:// or https:// address')
    .optional(),
});

export const kafkaSourceShape: z.ZodType<KafkaSourceOptions> = deferred(() =>
  z
    .strictObject({
      ...commonFields(),
      startingOffsets: z
        .union(
          [
            z.enum(['earliest', 'latest']),
            z.record(z.string(), z.record(z.string().regex(/^\d+$/), z.int().min(0))),
          ],
          'expected earliest, latest, or offsets by topic and partition, like { orders: { 0: 120 } }',
        )
        .optional(),
      startingTimestamp: z
        .string()
        .refine((text) => !Number.isNaN(millisOf(text)), 'expected a time like 2024-05-01T00:00:00Z')
        .optional(),
      failOnDataLoss: z.boolean().optional(),
      group: name.optional(),
      columns: z
        .strictObject(Object.fromEntries(MESSAGE_PARTS.map((part) => [part, name.optional()])))
        .optional(),
    } satisfies Record<keyof KafkaSourceOptions, z.ZodType>)
    .refine(
      (options) => !(options.startingOffsets && options.startingTimestamp),
      'give startingOffsets or startingTimestamp, not both',
    ),
);

export const kafkaSinkShape: z.ZodType<KafkaSinkOptions> = deferred(() =>
  z.strictObject({
    ...commonFields(),
    key: namesOption.optional(),
    headers: namesOption.optional(),
    timestamp: name.optional(),
    compression: z.enum(CODEC_NAMES).optional(),
    delivery: z.enum(['exactly-once', 'at-least-once']).optional(),
    transactionalId: name.optional(),
    partitions: z.int().min(1).optional(),
  } satisfies Record<keyof KafkaSinkOptions, z.ZodType>),
);

/** An ISO time in milliseconds, or NaN. One without a zone is UTC. */
export function millisOf(text: string): number {
  const [, date, time = '00:00', zone = 'Z'] =
    /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::[\d.]+)?)(Z|[+-]\d\d:\d\d)?)?$/.exec(text) ?? [];
  // Date.parse would take 30 February for a day in March.
  const isDay = date !== undefined && new Date(date).toJSON()?.startsWith(date);
  return !isDay ? NaN : Date.parse(`${date}T${time}${zone}`);
}
