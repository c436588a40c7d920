import { setTimeout as sleep } from 'node:timers/promises';
import { sequence } from '../core/columns/reshape.js';
import { type Cluster, groupBy } from './cluster.js';
import { bodyOf, decodeBatches } from './decode.js';
import { draftBatch, partitionOfDraft, stamp } from './encode.js';
import { type Broker, createErrorFromCode, type Transactor } from './library.js';
import { Deferral, Refusal } from './link.js';
import { HEADER, type Messages } from './record-batch.js';
import { produce } from './requests.js';

const TRANSACTION_MILLISECONDS = 60_000;
/** The answers that blame the records of a batch. The broker then appends nothing, and the transaction can go on. */
const BLAMES_RECORDS = /^(MESSAGE_TOO_LARGE|RECORD_LIST_TOO_LARGE|INVALID_RECORD|INVALID_TIMESTAMP)$/;

/** Is given the one record that a broker will not take. If it returns, the others are sent. */
export type OnRefusal = (record: Messages, why: string) => Promise<void>;

/** Whether the coordinator has given the transactional id to a later producer, or has timed this one out. */
export function isSuperseded(error: unknown): boolean {
  return (
    error instanceof Refusal &&
    /^(INVALID_PRODUCER_EPOCH|INVALID_PRODUCER_ID_MAPPING|INVALID_TXN_STATE|UNKNOWN_PRODUCER_ID|OUT_OF_ORDER_SEQUENCE_NUMBER|TRANSACTION_COORDINATOR_FENCED)$/.test(
      error.type,
    )
  );
}

/** Writes drafts to one topic. It repeats no send: after a failure its outcome is unknown, and it must be discarded. */
export class Producer {
  private readonly sequences = new Map<number, number>();

  /** Without a `transactor`, it makes no transactions. */
  constructor(
    private readonly cluster: Cluster,
    private readonly topic: string,
    private readonly transactor?: Transactor,
  ) {}

  /** Fences whoever had this id. By the time it returns, their last transaction has ended, one way or the other. */
  static async transactional(cluster: Cluster, topic: string, transactionalId: string): Promise<Producer> {
    const { producerId, producerEpoch } = await atTransactions(cluster, transactionalId, (broker) =>
      broker.initProducerId({ transactionalId, transactionTimeout: TRANSACTION_MILLISECONDS }),
    );
    return new Producer(cluster, topic, { transactionalId, producerId, producerEpoch });
  }

  /** Sends the drafts, and stores `note` with the offset of the topic's first partition in `group`: both, or neither. */
  async commit(drafts: readonly Buffer[], group: string, note: string, onRefusal: OnRefusal): Promise<void> {
    const { cluster, topic } = this;
    const transactor = this.transactor!;
    const call = (work: (broker: Broker) => Promise<unknown>): Promise<unknown> =>
      atTransactions(cluster, transactor.transactionalId, work);
    const partitions = [...new Set(drafts.map(partitionOfDraft))];
    if (partitions.length > 0)
      await call((broker) => broker.addPartitionsToTxn({ ...transactor, topics: [{ topic, partitions }] }));
    await call((broker) => broker.addOffsetsToTxn({ ...transactor, groupId: group }));
    try {
      await this.send(drafts, onRefusal);
      const topics = [{ topic, partitions: [{ partition: 0, offset: 0, metadata: note }] }];
      await cluster.atCoordinator('group', group, (broker) =>
        broker.txnOffsetCommit({ ...transactor, groupId: group, topics }),
      );
    } catch (error) {
      // An open transaction would hold up every reader of the topic until it timed out.
      await call((broker) => broker.endTxn({ ...transactor, transactionResult: false })).catch(
        () => undefined,
      );
      throw error;
    }
    await call((broker) => broker.endTxn({ ...transactor, transactionResult: true }));
  }

  /** Each partition gets its drafts in order, one a request. */
  async send(drafts: readonly Buffer[], onRefusal: OnRefusal): Promise<void> {
    const { topic, transactor, sequences } = this;
    const queues = groupBy(drafts, partitionOfDraft);
    while (queues.size > 0) {
      const round = [...queues].map(([partition, [draft]]) => ({
        topic,
        partition,
        batch: stamp(draft, transactor && { ...transactor, sequence: sequences.get(partition) ?? 0 }),
      }));
      const codes = new Map<number, number>();
      await this.cluster.atLeaders(round, async (broker, share) => {
        for (const { partition, errorCode } of await produce(broker, share, transactor?.transactionalId))
          codes.set(partition, errorCode);
      });
      for (const [partition, queue] of queues) {
        const draft = queue.shift()!;
        const code = codes.get(partition)!;
        if (code === 0)
          sequences.set(
            partition,
            ((sequences.get(partition) ?? 0) + draft.readInt32BE(HEADER.count)) % 2 ** 31,
          );
        else queue.unshift(...(await halvesOf(draft, code, onRefusal)));
        if (queue.length === 0) queues.delete(partition);
      }
    }
  }
}

/** What to send in place of a draft that was refused, so as to find the record at fault. */
async function halvesOf(draft: Buffer, errorCode: number, onRefusal: OnRefusal): Promise<Buffer[]> {
  const { type, retriable, message } = createErrorFromCode(errorCode);
  if (!BLAMES_RECORDS.test(type!)) throw retriable ? new Deferral(type!) : new Refusal(type!, message);
  const messages = decodeBatches([draft], [await bodyOf(draft)]);
  const rows = sequence(messages.offsets.length);
  if (rows.length === 1) await onRefusal(messages, `${type}: ${message}`);
  const halves =
    rows.length === 1 ? [] : [rows.subarray(0, rows.length >> 1), rows.subarray(rows.length >> 1)];
  return Promise.all(halves.map((half) => draftBatch(messages, half, partitionOfDraft(draft), 'none')));
}

/** The markers of one transaction are still being written when the next begins. That takes milliseconds, so no backoff. */
async function atTransactions<T>(
  cluster: Cluster,
  id: string,
  work: (broker: Broker) => Promise<T>,
): Promise<T> {
  for (let tries = 1; ; tries++) {
    try {
      return await cluster.atCoordinator('transaction', id, work);
    } catch (error) {
      if (!(error instanceof Deferral && error.type === 'CONCURRENT_TRANSACTIONS') || tries === 100)
        throw error;
      await sleep(tries);
    }
  }
}
