import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import type { Topology } from 'freshet';
import { startLocalBroker } from '../../scripts/servers/kafka.js';
import { parseAddress } from '../../src/core/address.js';
import { writableTopic } from '../../src/clients/kafka/admin.js';
import { Cluster, type TopicPartition } from '../../src/clients/kafka/cluster.js';
import { inScratch } from '../data.js';
import { project } from '../measure.js';

export const PARTITIONS = 2;

export const FLIGHT_SCHEMA = 'date timestamp, delay int, distance int, origin string, destination string';

export const FILTER = 'SELECT *, distance * 1.609344::DOUBLE AS km FROM flights WHERE delay > -10';

/** A broker, a scratch folder, and the programs under test, which end with it. */
export interface Rig {
  address: string;
  cluster: Cluster;
  /** For fetching. A broker answers a connection's requests in turn, so a long poll would hold up what `cluster` sends. */
  reader: Cluster;
  path(name: string): string;
  url(topic: string): string;
  /** Makes a topic, and gives its partitions. */
  topic(name: string): Promise<TopicPartition[]>;
  start(program: string, args: readonly string[]): ChildProcess;
  /** Starts `freshet run` on a topology. */
  run(topology: Topology, ...flags: string[]): ChildProcess;
}

export function withRig(work: (rig: Rig) => Promise<void>): Promise<void> {
  // Kafka Streams stamps its output with event time, which retention would delete at once.
  const settings = { 'log.retention.ms': -1, 'log.roll.hours': 876_000 };
  return inScratch(async (path) => {
    const broker = await startLocalBroker({ settings });
    const url = (topic: string): string => `kafka://${broker.address}/${topic}`;
    const retryContext = { warn() {}, onWaiting() {}, signal: new AbortController().signal, waits: true };
    const cluster = await Cluster.at(parseAddress(url('')), {}, retryContext);
    const reader = await Cluster.at(parseAddress(url('')), {}, retryContext);
    const children: ChildProcess[] = [];
    const start: Rig['start'] = (program, args) => {
      const child = spawn(program, args, { stdio: ['ignore', 'pipe', 'inherit'] });
      child.stdout.resume();
      return children[children.push(child) - 1];
    };
    try {
      await work({
        ...{ address: broker.address, cluster, reader, path, url, start },
        async topic(topic) {
          await cluster.withRetry(() => writableTopic(cluster, topic, PARTITIONS));
          return Array.from({ length: PARTITIONS }, (_, partition) => ({ topic, partition }));
        },
        run(topology, ...flags) {
          const file = path(`${topology.name}.json`);
          writeFileSync(file, JSON.stringify(topology));
          return start(process.execPath, [project('bin/freshet.js'), 'run', file, ...flags]);
        },
      });
    } finally {
      await Promise.all(children.map(kill));
      cluster.close();
      reader.close();
      await broker.stop();
    }
  });
}

export async function kill(child: ChildProcess): Promise<void> {
  if (child.exitCode === null && child.kill('SIGKILL') && child.signalCode === null)
    await once(child, 'exit');
}
