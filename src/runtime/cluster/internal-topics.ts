import { kafka, kafkaOptions } from '../../connectors/kafka.js';
import { addressOf, connectorOf } from '../../connectors/registry.js';
import type { Address } from '../../core/address.js';
import { FreshetError } from '../../core/errors.js';
import type { RetryContext } from '../../core/retry.js';
import { Cluster } from '../../clients/kafka/cluster.js';
import { type KafkaOptions, kafkaSourceShape } from '../../clients/kafka/options.js';
import type { Settings } from '../../topology/settings.js';
import type { SourceSpec } from '../../topology/topology.js';

/** Where a cluster keeps its own topics and its group: on the brokers of its first source, under names made from its own. */
export class InternalTopics {
  readonly name: string;
  readonly group: string;
  readonly topics: { changelog: string; shuffle: string; models: string };
  private readonly url: string;
  private readonly address: Address;
  private readonly access: KafkaOptions;

  constructor(settings: Settings) {
    refuseUnshareable(settings);
    const { topology, folder, live, clusterName } = settings;
    this.name = clusterName ?? `${topology.name.replace(/[^\w.-]/g, '_')}${live ? '' : '-replay'}`;
    const group = (this.group = `freshet-${this.name}`);
    this.topics = { changelog: `${group}-changelog`, shuffle: `${group}-shuffle`, models: `${group}-models` };

    const [first] = Object.values(topology.sources);
    this.url = first.from as string;
    this.address = addressOf(this.url);
    const options = kafkaOptions({ address: this.address, options: first.kafka, folder }, kafkaSourceShape);
    const { tls, caFile, certFile, keyFile, sasl, username, passwordEnv } = options;
    this.access = { tls, caFile, certFile, keyFile, sasl, username, passwordEnv };
  }

  /** The shuffle topic, as a source. */
  get shuffleSource(): SourceSpec {
    const from = this.url.replace(
      /^(\w+:\/\/[^/?]*).*$/s,
      (_all, server: string) => `${server}/${this.topics.shuffle}`,
    );
    return { from, format: 'bytes', kafka: this.access };
  }

  connect(retryContext: RetryContext): Promise<Cluster> {
    return Cluster.at(this.address, this.access, retryContext);
  }

  transactionalId(task: number): string {
    return `${this.group}-task-${task}`;
  }
}

function refuseUnshareable({ topology, reset, keep, rejectRefused, keepOpen }: Settings): void {
  for (const [name, { from, sort }] of Object.entries(topology.sources)) {
    if (connectorOf(from) !== kafka)
      throw new FreshetError(
        `source "${name}": a cluster shares out Kafka's partitions, and reads nothing else; load it into a topic with "freshet produce", and pass --source ${name}=kafka://HOST:PORT/TOPIC`,
      );
    if (sort)
      throw new FreshetError(
        `source "${name}": a cluster cannot sort it, since no task has all of its rows; set lateness`,
      );
  }
  for (const [name, { to }] of Object.entries(topology.sinks)) {
    if (to === 'none' || to === 'console' || connectorOf(to) === kafka) continue;
    throw new FreshetError(
      `sink "${name}": only Kafka can commit rows with the state of a task that may move, so this sink would not be exactly-once in a cluster; pass --sink ${name}=kafka://HOST:PORT/TOPIC, and copy that topic on with a single job`,
    );
  }
  const other = reset.find((name) => !Object.hasOwn(topology.sinks, name));
  if (other !== undefined)
    throw new FreshetError(
      `--reset: "${other}" is not a sink, and a cluster can reset nothing else, since its state is in Kafka; start afresh under another --cluster-name`,
    );
  if (keep.length > 0)
    throw new FreshetError(
      '--keep does not apply to a cluster, whose stateful steps are fixed; run the changed topology under another --cluster-name',
    );
  if (rejectRefused.length > 0)
    throw new FreshetError(
      '--reject-refused does not apply to a cluster, which learns of a refusal inside its commit; leave it out',
    );
  if (keepOpen)
    throw new FreshetError(
      '--keep-open does not apply to a cluster; "freshet run --cluster" reads the history of its topics, and then goes on live',
    );
}
