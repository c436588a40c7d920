import type { Field } from 'apache-arrow';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../../core/address.js';
import { spanAt } from '../../core/batch/spans.js';
import { FreshetError } from '../../core/errors.js';
import type { Json } from '../../core/json.js';
import { findNamed, namesOf } from '../../core/names.js';
import { failures } from '../../core/rejection.js';
import type { SliceRunner } from '../../core/slice.js';
import type { SourceChunk, SourceContext, SourceReader } from '../../core/source.js';
import {
  type MessageContext,
  type MessageFormat,
  messageFormat,
  type MessageShape,
} from '../../formats/messages/message-format.js';
import { Registry } from '../../formats/messages/registry.js';
import { type ReadOptions, warnOfTextOptions } from '../../formats/read-options.js';
import { declaredColumns, fieldOf, keepSpelling } from '../../formats/values/column-spec.js';
import { pinOptions, underOptions } from '../../formats/values/pinned-options.js';
import { Cluster, EARLIEST, LATEST, type TopicPartition } from '../../clients/kafka/cluster.js';
import { DataLossError } from '../../clients/kafka/data-loss.js';
import { Fetcher } from '../../clients/kafka/fetcher.js';
import { type LogIdentity, PartitionFetchState } from '../../clients/kafka/partition-fetch-state.js';
import type { KafkaSourceOptions } from '../../clients/kafka/options.js';
import type { Database } from '../../sql/duckdb/database.js';
import { type MessageRows, RowDecoder } from './message-rows.js';
import { OffsetReporter } from './offset-reporter.js';
import { PartitionSlices } from './partition-slices.js';
import { type PartColumn, partColumns, TABLE_PARTS } from './parts.js';
import { sampleValues } from './sample.js';
import { startingOffsets, Subscription } from './subscription.js';

/** The partitions are in the order in which they were found, which gives each its number in the job. */
export type Position = {
  cluster: string;
  format: string;
  shape: MessageShape;
  partitions: ({ topic: string; partition: number; offset: number } & LogIdentity)[];
};

export interface KafkaSourceSetup {
  /** The name of the source. */
  name: string;
  address: Address;
  options: KafkaSourceOptions & { group: string };
  format: string | undefined;
  readOptions: ReadOptions;
  /** Whether its rows are those of a table, which needs each message's key and whether it is a tombstone. */
  isTable: boolean;
  database: Database;
}

const DISCOVERY_MILLISECONDS = 2000;
const POLL_MILLISECONDS = 250;

/** Reads topics, committed records only. Positions live in the checkpoint. */
export async function openKafkaSource(
  setup: KafkaSourceSetup,
  context: SourceContext,
): Promise<SourceReader> {
  const cluster = await Cluster.at(setup.address, setup.options, context);
  try {
    return await new KafkaReader(setup, context, cluster).start();
  } catch (error) {
    cluster.close();
    throw error;
  }
}

class KafkaReader implements SourceReader {
  fields: readonly Field[] = [];
  private readonly subscription: Subscription;
  private readonly fetcher: Fetcher;
  private readonly fetchStates: PartitionFetchState[];
  private readonly slices: PartitionSlices[] = [];
  private readonly saved?: Position;
  private readonly formatName: string;
  private format!: MessageFormat;
  private shape!: MessageShape;
  private decoder!: RowDecoder;
  private parts: PartColumn[] = [];
  private offsetReporter?: OffsetReporter;
  private last?: {
    fetchState: PartitionFetchState;
    messages: MessageRows['messages'];
    identities: (offset: number) => LogIdentity;
  };
  private leftAtStart = 0;

  constructor(
    private readonly setup: KafkaSourceSetup,
    private readonly context: SourceContext,
    private readonly cluster: Cluster,
  ) {
    this.saved = context.position as Position | undefined;
    this.formatName = setup.format ?? 'json';
    this.subscription = new Subscription(setup.address, cluster);
    this.fetcher = new Fetcher(cluster, {
      onArrival: context.onArrival,
      onLoss(loss) {
        if (setup.options.failOnDataLoss === false) return context.warn(loss.problem);
        throw new DataLossError(loss, `to ${loss.remedy}, set kafka.failOnDataLoss to false`);
      },
      ifDeleted: this.startOver,
    });
    this.fetchStates = this.fetcher.fetchStates;
  }

  async start(): Promise<this> {
    const { setup, context, cluster } = this;
    const { options, readOptions, database } = setup;
    const registry = options.registry === undefined ? undefined : new Registry(options.registry, context);
    const reading = { options: readOptions, database, warn: context.warn, registry };
    this.format = await messageFormat(this.formatName, registry);
    warnOfTextOptions(this.formatName, readOptions, context.warn);
    this.parts = [
      ...partColumns(options, declaredColumns(readOptions)),
      ...(setup.isTable ? TABLE_PARTS : []),
    ];

    await cluster.withRetry(() => this.findFirstPartitions());
    this.shape = await this.findShape(reading);
    this.decoder = new RowDecoder(
      this.format.decoder(this.shape, reading),
      this.parts,
      this.format.holdsNull,
    );
    this.fields = [...this.shape.columns.map(fieldOf), ...this.parts.map(({ field }) => field)];
    const twice = this.fields.find((field) => findNamed(this.fields, field.name) !== field);
    if (twice)
      throw new FreshetError(`kafka.columns: there is already a column "${twice.name}"; choose another name`);

    this.leftAtStart = this.left;
    // A replay with no checkpoint must not overwrite the offsets that a live job reports.
    if (context.mayGrow && !context.share)
      this.offsetReporter = new OffsetReporter(cluster, options.group, context.warn);
    if (context.follow)
      this.keepDiscovering().catch((error: unknown) => cluster.closed.aborted || this.fetcher.fail(error));
    return this;
  }

  get partitions(): number {
    return this.fetchStates.length;
  }

  get fraction(): number | undefined {
    return this.context.follow ? undefined : 1 - this.left / Math.max(1, this.leftAtStart);
  }

  /** The way out that drops the source's position. */
  private get startOver(): string {
    return this.context.share
      ? 'start afresh under another --cluster-name'
      : `reset the source with --reset ${this.setup.name}, which reads what there is from its start`;
  }

  private get left(): number {
    return this.fetchStates.reduce((total, { end, position }) => total + Math.max(0, end - position), 0);
  }

  get kernelColumns(): readonly string[] | undefined {
    const decoder = this.decoder.kernelDecoder(namesOf(this.fields));
    return decoder && namesOf(decoder.columns);
  }

  async read(
    partition: number,
    limit: number,
    wanted: readonly string[],
    runner?: SliceRunner,
  ): Promise<SourceChunk | undefined> {
    const { fetcher, partitions } = this;
    const fetchState = this.fetchStates[partition];
    const slices = (this.slices[partition] ??= new PartitionSlices(fetchState));
    const decoder = this.decoder.kernelDecoder(wanted);
    const taken = await fetcher.readWith(
      fetchState,
      async () =>
        (runner && decoder && (await slices.next({ runner, decoder, limit, partitions }))) ??
        fetcher.take(fetchState, limit),
    );
    if (!taken) return undefined;
    const { identities, isCaughtUp: isLatest } = fetchState;
    const { messages, problems, ...decoded } = await ('slice' in taken
      ? this.decoder.ofSlice(fetchState, taken, wanted)
      : this.decoder.ofMessages(fetchState, taken, wanted));
    this.last = { fetchState, messages, identities };
    return {
      ...decoded,
      problems: failures(problems, 'undecodable'),
      isLatest,
      container: () => fetchState.name,
      number: (row) => messages().offsets[row],
      raw: (row) => spanAt(messages().values, row),
    };
  }

  position(unread: number): Position {
    const { last } = this;
    const partitions = this.fetchStates.map((fetchState) => {
      const { topic, partition } = fetchState;
      const isPartlyRead = unread > 0 && fetchState === last?.fetchState;
      const offset = isPartlyRead ? last.messages().offsets.at(-unread)! : fetchState.position;
      return { topic, partition, offset, ...(isPartlyRead ? last : fetchState).identities(offset) };
    });
    return { cluster: this.cluster.id, format: this.formatName, shape: this.shape, partitions };
  }

  numberOf(partition: number): number {
    const { share } = this.context;
    if (!share) return partition;
    const place = share.first.findIndex((other) => isSame(this.fetchStates[partition], other));
    return place >= 0 ? place : share.first.length + share.task + share.tasks * partition;
  }

  describe(partition: number): { name: string; lag?: number } {
    const { name, end, stable, position } = this.fetchStates[partition];
    const last = end < Infinity ? end : stable;
    return { name, lag: last < Infinity ? Math.max(0, last - position) : undefined };
  }

  onCommit(position: Json): void {
    this.offsetReporter?.show((position as Position).partitions);
  }

  async close(): Promise<void> {
    this.fetcher.stop();
    this.slices.forEach((slices) => slices.cancel());
    await this.offsetReporter?.close();
    this.cluster.close();
  }

  private async findFirstPartitions(): Promise<void> {
    const { cluster, saved, setup, subscription } = this;
    const found = await subscription.partitions();
    if (saved && saved.cluster !== cluster.id)
      throw new FreshetError(
        `this is another cluster than the one that the checkpoint has read; ${this.startOver}`,
      );
    await subscription.checkNames(found);
    if (!saved) return this.addPartitions(found, await startingOffsets(cluster, found, setup.options));
    const gone = saved.partitions.find((place) => !found.some((other) => isSame(place, other)));
    if (gone) throw new FreshetError(`${gone.topic}/${gone.partition} has been deleted; ${this.startOver}`);
    const own = saved.partitions.filter(this.isOwn);
    if (this.fetchStates.length === 0) {
      await this.addPartitions(
        own,
        own.map(({ offset }) => offset),
      );
      own.forEach((place, at) => this.fetchStates[at].resume(place));
    }
    await this.findNewPartitions();
  }

  /** A partition that is new since the job began is read from its start, whatever the options say. */
  private async findNewPartitions(): Promise<void> {
    const known = new Set(this.fetchStates.map(({ name }) => name));
    const added = (await this.subscription.partitions()).filter(
      (found) => !known.has(`${found.topic}/${found.partition}`) && this.isOwn(found),
    );
    if (added.length > 0) await this.addPartitions(added, await this.cluster.offsets(added, EARLIEST));
  }

  private async addPartitions(
    partitions: readonly TopicPartition[],
    offsets: readonly number[],
  ): Promise<void> {
    const { follow, share } = this.context;
    const agreed = share && partitions.map((own) => share.first.find((other) => isSame(own, other))?.end);
    const ends = follow ? [] : (agreed ?? (await this.cluster.offsets(partitions, LATEST)));
    partitions.forEach(({ topic, partition }, at) => {
      const fetchState = new PartitionFetchState(topic, partition, offsets[at], ends[at]);
      fetchState.topicId = this.cluster.topicId(topic);
      this.fetchStates.push(fetchState);
    });
  }

  private readonly isOwn = (found: TopicPartition): boolean => {
    const { share, follow } = this.context;
    if (!share) return true;
    return (
      found.partition % share.tasks === share.task &&
      (follow || share.first.some((other) => isSame(found, other)))
    );
  };

  private async keepDiscovering(): Promise<never> {
    for (;;) {
      await sleep(DISCOVERY_MILLISECONDS, undefined, { signal: this.cluster.closed });
      await this.cluster.withRetry(() => this.findNewPartitions());
    }
  }

  private async findShape(reading: MessageContext): Promise<MessageShape> {
    const { cluster, context, saved, setup } = this;
    const declared = declaredColumns(reading.options)?.filter(
      ({ name }) =>
        !findNamed(
          this.parts.map(({ field }) => field),
          name,
        ),
    );
    const stored = saved?.format === this.formatName ? saved.shape : undefined;
    const detect = async (): Promise<MessageShape['columns'] | undefined> =>
      (
        await this.format.shapeOf(
          await sampleValues(cluster, this.fetchStates),
          declared,
          reading,
          context.eventTime,
        )
      )?.columns;
    const pinned = stored && {
      ...stored,
      ...(await underOptions(stored, reading.options, detect, setup.address.path, context.warn)),
    };
    if (pinned && !declared) return pinned;
    for (;;) {
      const sample = await sampleValues(cluster, this.fetchStates);
      const shape = await this.format.shapeOf(sample, declared, reading, context.eventTime);
      if (shape)
        return {
          ...shape,
          columns: keepSpelling(shape.columns, pinned?.columns ?? []),
          options: pinned?.options ?? pinOptions(reading.options),
        };
      if (sample.length > 0)
        throw new FreshetError(
          `the first messages of ${setup.address.path} are not ${this.formatName}; set the option format, or give the source a schema`,
        );
      if (!context.follow)
        throw new FreshetError(
          `${setup.address.shown} has no messages to tell its columns by; give the source a schema`,
        );
      context.warn(`${setup.address.shown} has no messages yet, and no schema; waiting for a first one`);
      context.onWaiting();
      await sleep(POLL_MILLISECONDS, undefined, { signal: context.signal });
      await cluster.withRetry(() => this.findNewPartitions());
    }
  }
}

function isSame(a: TopicPartition, b: TopicPartition): boolean {
  return a.topic === b.topic && a.partition === b.partition;
}
