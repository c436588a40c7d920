import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { hasJava, javaArguments, kafkaJars, QUICK_START } from './java.js';
import { freePorts, hasContainerRuntime, LOOPBACK, ServerProcess } from './process.js';

export interface Broker {
  /** `HOST:PORT`, with commas between several. */
  address: string;
  stop(): Promise<void>;
}

export interface LocalBroker extends Broker {
  process: ServerProcess;
  /** Holds a folder of log segments for each partition. */
  logFolder: string;
  /** The address of each further listener. */
  listeners: Record<string, string>;
}

export interface LocalOptions {
  port?: number;
  /** Further listeners, by protocol, such as `SASL_SSL`. */
  protocols?: readonly string[];
  settings?: Readonly<Record<string, string | number>>;
  /** Flags for the broker's JVM. */
  jvm?: readonly string[];
}

export const NO_BROKER =
  'set KAFKA_BROKERS, start a container runtime, or install a JDK (17 or later) and Maven';

export async function brokerKind(): Promise<'given' | 'container' | 'local' | undefined> {
  if (process.env.KAFKA_BROKERS) return 'given';
  if (await hasContainerRuntime()) return 'container';
  return hasJava() ? 'local' : undefined;
}

/** A real broker: the one in KAFKA_BROKERS, or else one in a container, or else one from Apache Kafka's jars. */
export async function startBroker(options?: LocalOptions): Promise<Broker> {
  const kind = await brokerKind();
  if (!kind) throw new Error(`there is no way to get a Kafka broker; ${NO_BROKER}`);
  if (kind === 'given') return { address: process.env.KAFKA_BROKERS!, stop: () => Promise.resolve() };
  if (kind === 'local') return startLocalBroker(options);
  const { KafkaContainer } = await import('@testcontainers/kafka');
  const container = await new KafkaContainer('confluentinc/cp-kafka:7.9.0')
    .withKraft()
    .withEnvironment({
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: '1',
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: '1',
    })
    .start();
  return {
    address: `${container.getHost()}:${container.getMappedPort(9093)}`,
    stop: async () => void (await container.stop()),
  };
}

/** One node in KRaft mode, on loopback, with its data in a temporary folder. */
export async function startLocalBroker({
  port,
  protocols = [],
  settings,
  jvm = [],
}: LocalOptions = {}): Promise<LocalBroker> {
  const classPath = kafkaJars();
  const [controller, free, ...others] = await freePorts(2 + protocols.length);
  const address = `${LOOPBACK}:${port ?? free}`;
  const listeners = Object.fromEntries(
    protocols.map((protocol, at) => [protocol, `${LOOPBACK}:${others[at]}`]),
  );
  const advertised = Object.entries({ PLAINTEXT: address, ...listeners }).map(
    ([protocol, at]) => `${protocol}://${at}`,
  );
  const folder = mkdtempSync(join(tmpdir(), 'freshet-kafka-'));
  const all = {
    'process.roles': 'broker,controller',
    'node.id': 1,
    'controller.quorum.voters': `1@${LOOPBACK}:${controller}`,
    'controller.listener.names': 'CONTROLLER',
    listeners: [...advertised, `CONTROLLER://${LOOPBACK}:${controller}`].join(),
    'listener.security.protocol.map': [
      'CONTROLLER:PLAINTEXT',
      ...['PLAINTEXT', ...protocols].map((name) => `${name}:${name}`),
    ].join(),
    'advertised.listeners': advertised.join(),
    'log.dirs': 'data',
    'auto.create.topics.enable': 'false',
    'offsets.topic.replication.factor': 1,
    'offsets.topic.num.partitions': 1,
    'transaction.state.log.replication.factor': 1,
    'transaction.state.log.min.isr': 1,
    'transaction.state.log.num.partitions': 1,
    'group.initial.rebalance.delay.ms': 0,
    'group.min.session.timeout.ms': 1000,
    ...settings,
  };
  const file = join(folder, 'server.properties');
  writeFileSync(
    file,
    Object.entries(all)
      .map(([name, value]) => `${name}=${value}\n`)
      .join(''),
  );
  const id = `f${randomBytes(16).toString('base64url').slice(1)}`;
  const format = javaArguments(
    classPath,
    ...QUICK_START,
    'kafka.tools.StorageTool',
    'format',
    '-t',
    id,
    '-c',
    file,
  );
  await promisify(execFile)('java', format, { cwd: folder });

  const announce = '-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info';
  const args = javaArguments(classPath, ...jvm, '-Xmx1g', announce, 'kafka.Kafka', file);
  const server = new ServerProcess(['java', args, { cwd: folder }], /Kafka Server started/, 'SIGKILL');
  const stop = async (): Promise<void> => {
    await server.crash();
    rmSync(folder, { recursive: true, force: true });
  };
  await server.start().catch((error: unknown) => stop().then(() => Promise.reject(error)));
  return { address, listeners, process: server, logFolder: join(folder, 'data'), stop };
}
