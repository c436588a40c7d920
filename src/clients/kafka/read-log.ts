import { FreshetError } from '../../core/errors.js';
import type { FetchedMessages } from '../../kernels/record-batch.js';
import type { Cluster, TopicPartition } from './cluster.js';
import { Fetcher } from './fetcher.js';
import { PartitionFetchState } from './partition-fetch-state.js';

const RECORDS_AT_ONCE = 50_000;

/** The committed records of one of our own partitions, from one offset up to another. */
export async function* readLog(
  cluster: Cluster,
  { topic, partition }: TopicPartition,
  from: number,
  end: number,
): AsyncGenerator<FetchedMessages> {
  const fetchState = new PartitionFetchState(topic, partition, from, end);
  const fetcher = new Fetcher(cluster, {
    onArrival() {},
    onLoss({ problem }) {
      throw new FreshetError(
        `${problem}, and the cluster cannot do without its records; start under another --cluster-name`,
      );
    },
  });
  fetcher.fetchStates.push(fetchState);
  try {
    for (let messages; (messages = await fetcher.read(fetchState, RECORDS_AT_ONCE));) yield messages;
  } finally {
    fetcher.stop();
  }
}
