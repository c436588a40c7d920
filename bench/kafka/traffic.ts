// Steady input for a live job, and the latency of its output.
import { setTimeout as sleep } from 'node:timers/promises';
import { fromValues } from '../../src/core/batch/from-values.js';
import { sequence } from '../../src/core/batch/reshape.js';
import { nullSpans, spanAt, spansOf } from '../../src/core/batch/spans.js';
import { STRING } from '../../src/core/batch/types.js';
import type { TopicPartition } from '../../src/clients/kafka/cluster.js';
import { draftBatch } from '../../src/clients/kafka/encode.js';
import { Fetcher } from '../../src/clients/kafka/fetcher.js';
import { PartitionFetchState } from '../../src/clients/kafka/partition-fetch-state.js';
import { Producer } from '../../src/clients/kafka/producer.js';
import { PARTITIONS, type Rig } from './rig.js';

/** A broker closes a socket that has been idle for ten minutes, which would fail a send on the other one, and no send is repeated. */
const KEEP_ALIVE_MILLISECONDS = 30_000;

export interface Traffic {
  /** Messages a second, for each topic. */
  rate: number;
  total: number;
  pauseMilliseconds: number;
  /**
   * For each topic, the text of message `n`. `due` is when it should be sent, on the clock of `performance.now()`, so that time
   * spent waiting to be sent can count too.
   */
  topics: Readonly<Record<string, (n: number, due: number) => string>>;
}

export async function sendSteadily(
  { cluster }: Rig,
  { rate, total, pauseMilliseconds, topics }: Traffic,
  stop?: AbortSignal,
): Promise<void> {
  const producer = new Producer(cluster);
  const started = performance.now();
  const partitions = Object.keys(topics).map((topic) => ({ topic, partition: 0 }));
  let askedAt = started;
  for (let sent = 0; sent < total && !stop?.aborted; await sleep(pauseMilliseconds)) {
    const count = Math.min(total, Math.floor(((performance.now() - started) * rate) / 1000)) - sent;
    const drafts = new Map<string, Buffer[]>();
    for (const [topic, textOf] of Object.entries(topics)) {
      const texts = Array.from({ length: count }, (_, at) =>
        textOf(sent + at, started + (1000 * (sent + at)) / rate),
      );
      drafts.set(topic, await draftsOf(texts));
    }
    await producer.send(drafts, (_, why) => Promise.reject(new Error(why)));
    sent += count;
    if (performance.now() - askedAt < KEEP_ALIVE_MILLISECONDS) continue;
    await cluster.highWatermarks(partitions);
    askedAt = performance.now();
  }
}

function draftsOf(texts: readonly string[]): Promise<Buffer[]> {
  const count = texts.length;
  const messages = {
    values: spansOf(fromValues(texts, STRING, 'value')),
    keys: nullSpans(count),
    headers: nullSpans(count),
    timestamps: new Float64Array(count).fill(-1),
  };
  const draftOf = (_: unknown, partition: number): Promise<Buffer> =>
    draftBatch(
      messages,
      sequence(count).filter((row) => row % PARTITIONS === partition),
      partition,
      'lz4',
    );
  return Promise.all(Array.from({ length: Math.min(count, PARTITIONS) }, draftOf));
}

/**
 * Reads `total` committed results, unless it is stopped first. Each has a field `due`, and `onResult` is told how many milliseconds
 * after that it became visible.
 */
export async function followResults<Result extends { due: number }>(
  { reader }: Rig,
  output: readonly TopicPartition[],
  total: number,
  stop: AbortSignal,
  onResult: (latency: number, result: Result) => void,
): Promise<void> {
  let wake = (): void => {};
  const fetcher = new Fetcher(reader, { onArrival: () => wake(), onLoss() {} });
  fetcher.fetchStates.push(
    ...output.map(({ topic, partition }) => new PartitionFetchState(topic, partition, 0)),
  );
  for (let count = 0; count < total && !stop.aborted;) {
    const arrival = new Promise<void>((resolve) => (wake = resolve));
    for (const fetchState of fetcher.fetchStates) {
      for (
        let messages;
        (messages = await fetcher.read(fetchState, total));
        count += messages.offsets.length
      ) {
        const now = performance.now();
        for (let row = 0; row < messages.offsets.length; row++) {
          const result = JSON.parse(String(spanAt(messages.values, row))) as Result;
          onResult(now - result.due, result);
        }
      }
    }
    if (count < total) await Promise.race([arrival, sleep(1000)]);
  }
  fetcher.stop();
}

export function quantiles(numbers: readonly number[], ...shares: number[]): number[] {
  const sorted = Float64Array.from(numbers).sort();
  return shares.map((share) => sorted[Math.floor(share * (sorted.length - 1))] ?? NaN);
}
