import type { Address } from '../../core/address.js';
import { FreshetError } from '../../core/errors.js';
import { Outages, RetriableError, type RetryContext } from '../../core/retry.js';
import { BrokerConnection } from './broker-connection.js';
import { type EpochOffset, listOffsets, metadata } from './control-requests.js';
import { errorOfTopic, withRights } from './errors.js';
import { groupBy } from './grouping.js';
import type { Broker, BrokerNode } from './library.js';
import type { KafkaOptions } from './options.js';
import { READ_COMMITTED } from './requests.js';
import { type Security, securityOf } from './security.js';
import { Throttle } from './throttle.js';

export interface TopicPartition {
  readonly topic: string;
  readonly partition: number;
}

/** What `offsets` takes in place of a time. */
export const EARLIEST = -2;
export const LATEST = -1;

const READ_UNCOMMITTED = 0;
const COORDINATORS = { group: 0, transaction: 1 } as const;
const UNKNOWN_TOPIC = 3;

/** One connector's view of a Kafka cluster: the partition leaders, and a connection to each broker. Only `withRetry` retries. */
export class Cluster {
  id = '';
  readonly throttle: Throttle;
  private readonly connections = new Map<string, BrokerConnection>();
  private readonly closing = new AbortController();
  private readonly outages: Outages;
  private readonly coordinators = new Map<string, { host: string; port: number }>();
  private nodes: BrokerNode[] = [];
  private controller = -1;
  /** For each topic, the leader of each partition. */
  private readonly leaders = new Map<string, number[]>();
  private readonly topicIds = new Map<string, string | undefined>();
  private readonly warned = new Set<string>();
  private brokerIndex = 0;

  private constructor(
    private readonly seeds: readonly { host: string; port: number }[],
    private readonly security: Security,
    name: string,
    private readonly retryContext: RetryContext,
  ) {
    this.outages = new Outages(name, retryContext);
    this.throttle = new Throttle(name, retryContext);
  }

  static async at(address: Address, options: KafkaOptions, retryContext: RetryContext): Promise<Cluster> {
    const seeds = address.hosts.split(',').map((seed) => {
      const [, host, port = '9092'] = /^\[?(.+?)\]?(?::(\d+))?$/.exec(seed) ?? [];
      if (!host || Number(port) > 65_535)
        throw new FreshetError(
          `${address.shown} names no broker; write it like kafka://localhost:9092/TOPIC`,
        );
      return { host, port: Number(port) };
    });
    return new Cluster(seeds, await securityOf(address, options), `Kafka at ${address.hosts}`, retryContext);
  }

  get closed(): AbortSignal {
    return this.closing.signal;
  }

  /** Repeats `work` after each retriable error, and drops the cached metadata before each repeat. */
  withRetry<T>(work: () => Promise<T>): Promise<T> {
    return this.outages.withRetry(
      () =>
        work().catch((error: unknown) => {
          this.forget();
          throw error;
        }),
      this.closed,
    );
  }

  /** Gives each warning once. */
  warn(message: string): void {
    if (!this.warned.has(message)) this.retryContext.warn(message);
    this.warned.add(message);
  }

  forget(): void {
    this.leaders.clear();
    this.coordinators.clear();
  }

  /** The number of partitions of each of these topics that exists, or of every topic that is not Kafka's own. */
  async topics(names?: readonly string[]): Promise<Map<string, number>> {
    const { clusterId, brokers, controllerId, topics } = await this.anyBroker((broker) =>
      metadata(broker, names),
    );
    Object.assign(this, { id: clusterId, nodes: brokers, controller: controllerId });
    const sizes = new Map<string, number>();
    for (const { topic, topicId, errorCode, isInternal, leaders } of topics) {
      if (errorCode === UNKNOWN_TOPIC || (isInternal && !names)) continue;
      if (errorCode !== 0) throw errorOfTopic({ topic, errorCode }, 'Describe');
      this.leaders.set(topic, leaders);
      this.topicIds.set(topic, topicId);
      sizes.set(topic, leaders.length);
    }
    return sizes;
  }

  /** The id that a topic had when it was last seen, if the brokers have topic ids. */
  topicId(topic: string): string | undefined {
    return this.topicIds.get(topic);
  }

  /** The partitions, by the connection to their leader. Those that have no leader just now are under `undefined`. */
  async byLeader<T extends TopicPartition>(
    partitions: readonly T[],
  ): Promise<Map<BrokerConnection | undefined, T[]>> {
    const names = [...new Set(partitions.map(({ topic }) => topic))];
    if (!names.every((topic) => this.leaders.has(topic))) await this.topics(names);
    return groupBy(partitions, ({ topic, partition }) =>
      this.connectionTo(this.leaders.get(topic)?.[partition]),
    );
  }

  /** Calls each leader with its share of the partitions. It fails only once every call has ended. */
  async atLeaders<T extends TopicPartition>(
    partitions: readonly T[],
    work: (broker: Broker, share: T[]) => Promise<void>,
  ): Promise<void> {
    const shares = await this.byLeader(partitions);
    const [orphan] = shares.get(undefined) ?? [];
    if (orphan) throw new RetriableError(`${orphan.topic}/${orphan.partition} has no leader`);
    const calls = [...shares].map(([connection, share]) => connection!.call((broker) => work(broker, share)));
    for (const outcome of await Promise.allSettled(calls))
      if (outcome.status === 'rejected') throw outcome.reason;
  }

  /** The first offset of each partition at a time or later, or -1 if it has none. The latest is that of the first open transaction. */
  async offsets(partitions: readonly TopicPartition[], timestamp: number): Promise<number[]> {
    return (await this.listOffsets(partitions, timestamp, READ_COMMITTED)).map(({ offset }) => offset);
  }

  /** The high watermark of each partition, which open transactions do not hold back, and its leader's epoch. */
  highWatermarks(partitions: readonly TopicPartition[]): Promise<EpochOffset[]> {
    return this.listOffsets(partitions, LATEST, READ_UNCOMMITTED);
  }

  async atCoordinator<T>(
    kind: keyof typeof COORDINATORS,
    groupId: string,
    work: (broker: Broker) => Promise<T>,
  ): Promise<T> {
    const key = `${kind}/${groupId}`;
    try {
      const node =
        this.coordinators.get(key) ??
        (
          await this.anyBroker((broker) =>
            broker.findGroupCoordinator({ groupId, coordinatorType: COORDINATORS[kind] }),
          )
        ).coordinator;
      this.coordinators.set(key, node);
      return await this.connection(node).call(work);
    } catch (error) {
      // Where a request names both a group and a transactional id, they have the same name.
      throw withRights(error, ['Read', 'group', groupId], ['Write', 'transactional id', groupId]);
    }
  }

  atController<T>(work: (broker: Broker) => Promise<T>): Promise<T> {
    return this.connectionTo(this.controller)?.call(work) ?? this.anyBroker(work);
  }

  /** Uses the same broker until that one fails. */
  async anyBroker<T>(work: (broker: Broker) => Promise<T>): Promise<T> {
    const known = [...this.seeds, ...this.nodes];
    const connection = this.connection(known[this.brokerIndex % known.length]);
    try {
      return await connection.call(work);
    } finally {
      if (connection.broken) this.brokerIndex++;
    }
  }

  close(): void {
    this.closing.abort();
    for (const connection of this.connections.values()) connection.close();
  }

  private async listOffsets(
    partitions: readonly TopicPartition[],
    timestamp: number,
    isolationLevel: number,
  ): Promise<EpochOffset[]> {
    const found = new Map<string, EpochOffset>();
    await this.atLeaders(partitions, async (broker, share) => {
      for (const answer of await listOffsets(broker, share, timestamp, isolationLevel))
        found.set(`${answer.topic}/${answer.partition}`, answer);
    });
    return partitions.map(({ topic, partition }) => found.get(`${topic}/${partition}`)!);
  }

  private connectionTo(nodeId: number | undefined): BrokerConnection | undefined {
    const node = this.nodes.find((candidate) => candidate.nodeId === nodeId);
    return node && this.connection(node);
  }

  private connection({ host, port }: { host: string; port: number }): BrokerConnection {
    this.closed.throwIfAborted();
    const key = `${host}:${port}`;
    if (this.connections.get(key)?.broken !== false)
      this.connections.set(key, new BrokerConnection(host, port, this.security));
    return this.connections.get(key)!;
  }
}
