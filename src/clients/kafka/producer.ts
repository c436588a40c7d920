import { sequence } from '../../core/batch/reshape.js';
import { bisect } from '../../core/bisect.js';
import { messageOf } from '../../core/errors.js';
import { HEADER, type Messages } from '../../kernels/record-batch.js';
import type { Cluster, TopicPartition } from './cluster.js';
import { addPartitionsToTxn, type Offset } from './control-requests.js';
import { bodyOf, decodeBatches } from './decode.js';
import { draftBatch, partitionOfDraft, stamp } from './encode.js';
import { afterMarkers, BrokerError, errorOfTopic, typeOf, withRights } from './errors.js';
import { byTopic } from './grouping.js';
import { type Broker, createErrorFromCode, type Transactor } from './library.js';
import { produce } from './requests.js';
import type { PartitionResponse } from './wire.js';

const TRANSACTION_MILLISECONDS = 60_000;
/** A transaction begins no round of requests later than this, so that it ends well within its timeout. */
const SENDING_MILLISECONDS = TRANSACTION_MILLISECONDS / 3;
/** Rounds are sized to take about this long, with the pause that a quota adds. */
const ROUND_MILLISECONDS = 2000;
const LEAST_ROUND_BYTES = 2 ** 18;
const MOST_ROUND_BYTES = 2 ** 25;
/** The error codes that are caused by a batch's records. The broker then appends nothing, and the transaction can go on. */
const BLAMES_RECORDS = /^(MESSAGE_TOO_LARGE|RECORD_LIST_TOO_LARGE|INVALID_RECORD|INVALID_TIMESTAMP)$/;

/** Is given the one record that a broker will not take. If it returns, the others are sent. */
export type OnRefusal = (record: Messages, why: string, topic: string) => Promise<void>;

/** Whether the coordinator has given the transactional id to a later producer, or has timed this one out. */
export function isSuperseded(error: unknown): boolean {
  return /^(INVALID_PRODUCER_EPOCH|PRODUCER_FENCED|INVALID_PRODUCER_ID_MAPPING|INVALID_TXN_STATE|TRANSACTION_ABORTABLE|UNKNOWN_PRODUCER_ID|OUT_OF_ORDER_SEQUENCE_NUMBER|TRANSACTION_COORDINATOR_FENCED)$/.test(
    typeOf(error) ?? '',
  );
}

/** Encoded record batches that have no producer id or sequence number yet, by topic. */
export type DraftsByTopic = ReadonlyMap<string, readonly Buffer[]>;

export interface TransactionPlan {
  /** How many of the batches earlier transactions have committed. */
  from?: number;
  /** The consumer group in which the transaction commits an offset. */
  group?: string;
  /**
   * Is told how many batches have been sent, counting from the first, and which partitions the transaction spans.
   * It gives the offset for `group`, or throws to abort.
   */
  beforeCommit(sent: number, partitions: readonly TopicPartition[]): Promise<Offset | void>;
  /** Is awaited when nothing is left but to end the transaction. It throws to abort. */
  beforeEnd?: () => Promise<void>;
}

type Outgoing = TopicPartition & { name: string; draft: Buffer };

/** Sends record batches. It never retries: after a failure the outcome is unknown, and the producer must be discarded. */
export class Producer {
  /** By `TOPIC/PARTITION`: the offset after the last record that it has written there. */
  readonly ends = new Map<string, number>();
  private readonly sequences = new Map<string, number>();
  private roundBytes = LEAST_ROUND_BYTES;

  /** Without a `transactor`, it makes no transactions. */
  constructor(
    private readonly cluster: Cluster,
    private readonly transactor?: Transactor,
  ) {}

  /** Fences whoever had this id. By the time it returns, their last transaction has ended, one way or the other. */
  static async transactional(cluster: Cluster, transactionalId: string): Promise<Producer> {
    const { producerId, producerEpoch } = await atTransactions(cluster, transactionalId, (broker) =>
      broker.initProducerId({ transactionalId, transactionTimeout: TRANSACTION_MILLISECONDS }),
    );
    return new Producer(cluster, { transactionalId, producerId, producerEpoch });
  }

  /** Commits as many of the batches as get through in one transaction, and at least one. */
  async commit(load: DraftsByTopic, onRefusal: OnRefusal, plan: TransactionPlan): Promise<void> {
    const { from = 0, group } = plan;
    const transactor = this.transactor!;
    const batches = inSendOrder(load).slice(from);
    const partitions = [...new Map(batches.map((batch) => [batch.name, batch])).values()];
    if (batches.length > 0) await this.cluster.throttle.wait();
    const deadline = performance.now() + SENDING_MILLISECONDS;
    if (batches.length > 0) await this.call((broker) => addPartitionsToTxn(broker, transactor, partitions));
    try {
      // These two go by different connections. Both must have ended before an abort.
      const adding =
        group && this.call((broker) => broker.addOffsetsToTxn({ ...transactor, groupId: group }));
      const sending = this.sendUntil(deadline, batches, onRefusal);
      await Promise.allSettled([adding, sending]);
      await adding;
      const offset = await plan.beforeCommit(from + (await sending), partitions);
      if (offset) await this.store(group!, offset);
      await plan.beforeEnd?.();
    } catch (error) {
      // An open transaction would hold up every reader of the topic until it timed out.
      await this.abort().catch(() => undefined);
      throw error;
    }
    await this.call((broker) => broker.endTxn({ ...transactor, transactionResult: true })).catch(
      (error: unknown) => {
        // A broker answers with an unknown error if it is fencing this producer at that very moment.
        throw typeOf(error) === 'UNKNOWN' ? new BrokerError('PRODUCER_FENCED', messageOf(error)) : error;
      },
    );
  }

  /** Aborts its open transaction. It fails if there is none, or if another producer has fenced this one. */
  async abort(): Promise<void> {
    await this.call((broker) => broker.endTxn({ ...this.transactor!, transactionResult: false }));
  }

  /** Sends all of the batches, with no transaction. */
  async send(load: DraftsByTopic, onRefusal: OnRefusal): Promise<void> {
    await this.sendUntil(Infinity, inSendOrder(load), onRefusal);
  }

  /** Gives how many batches it has sent. A round has at most one batch for each partition. */
  private async sendUntil(deadline: number, all: readonly Outgoing[], onRefusal: OnRefusal): Promise<number> {
    const { throttle } = this.cluster;
    let sent = 0;
    while (sent < all.length && (sent === 0 || throttle.end < deadline)) {
      const round = new Map<string, Outgoing>();
      let bytes = 0;
      for (; sent < all.length && bytes < this.roundBytes && !round.has(all[sent].name); sent++) {
        round.set(all[sent].name, all[sent]);
        bytes += all[sent].draft.length;
      }
      const startedAt = throttle.end;
      await this.sendRound([...round.values()], onRefusal);
      const fitting = (bytes * ROUND_MILLISECONDS) / (throttle.end - startedAt);
      if (fitting < bytes) this.roundBytes = Math.max(LEAST_ROUND_BYTES, fitting);
      else if (bytes >= this.roundBytes) this.roundBytes = Math.min(MOST_ROUND_BYTES, 2 * bytes, fitting);
    }
    return sent;
  }

  private async sendRound(round: readonly Outgoing[], onRefusal: OnRefusal): Promise<void> {
    const { cluster, transactor, sequences } = this;
    let queues = await Promise.all(
      round.map(async (outgoing) => {
        const sending = draftsToSend(outgoing.draft, onRefusal);
        return { ...outgoing, sending, draft: (await sending.next()).value };
      }),
    );
    while ((queues = queues.filter(({ draft }) => draft)).length > 0) {
      await cluster.throttle.wait();
      const stamped = queues.map(({ name, topic, partition, draft }) => ({
        topic,
        partition,
        batch: stamp(draft!, transactor && { ...transactor, sequence: sequences.get(name) ?? 0 }),
      }));
      const byName = new Map<string, PartitionResponse & { baseOffset: number }>();
      await cluster.atLeaders(stamped, async (broker, share) => {
        const { answers, throttleTime } = await produce(broker, share, transactor?.transactionalId);
        cluster.throttle.extend(throttleTime);
        for (const answer of answers) byName.set(`${answer.topic}/${answer.partition}`, answer);
      });
      for (const queue of queues) {
        const { name } = queue;
        const answer = byName.get(name)!;
        if (answer.errorCode === 0) {
          const count = queue.draft!.readInt32BE(HEADER.count);
          sequences.set(name, ((sequences.get(name) ?? 0) + count) % 2 ** 31);
          this.ends.set(name, answer.baseOffset + count);
        }
        queue.draft = (await queue.sending.next(answer)).value;
      }
    }
  }

  private async store(group: string, offset: Offset): Promise<void> {
    await this.cluster
      .atCoordinator('group', group, (broker) =>
        broker.txnOffsetCommit({ ...this.transactor!, groupId: group, topics: byTopic([offset]) }),
      )
      .catch((error: unknown) => Promise.reject(withRights(error, ['Read', 'topic', offset.topic])));
  }

  private call(work: (broker: Broker) => Promise<unknown>): Promise<unknown> {
    return atTransactions(this.cluster, this.transactor!.transactionalId, work);
  }
}

/** The first batch of every partition, then the second, and so on. Commit markers count batches in this order, so it must not change. */
function inSendOrder(load: DraftsByTopic): Outgoing[] {
  const counts = new Map<string, number>();
  const byRank: Outgoing[][] = [];
  for (const [topic, drafts] of load) {
    for (const draft of drafts) {
      const partition = partitionOfDraft(draft);
      const name = `${topic}/${partition}`;
      const rank = counts.get(name) ?? 0;
      counts.set(name, rank + 1);
      (byRank[rank] ??= []).push({ name, topic, partition, draft });
    }
  }
  return byRank.flat();
}

/** Yields a draft, and is given the answer. If it is refused, it is sent again in parts, to find the records at fault. */
async function* draftsToSend(
  draft: Buffer,
  onRefusal: OnRefusal,
): AsyncGenerator<Buffer, undefined, PartitionResponse> {
  let all: Messages | undefined;
  for (const { from, to, split } of bisect(draft.readInt32BE(HEADER.count))) {
    const part = all
      ? await draftBatch(all, sequence(to - from, from), partitionOfDraft(draft), 'none')
      : draft;
    const answer = yield part;
    if (answer.errorCode === 0) continue;
    const { type, message } = createErrorFromCode(answer.errorCode);
    if (!BLAMES_RECORDS.test(type!)) throw errorOfTopic(answer, 'Write');
    const refused = decodeBatches([part], [await bodyOf(part)]);
    all ??= refused;
    if (!split()) await onRefusal(refused, `${type}: ${message}`, answer.topic);
  }
}

function atTransactions<T>(cluster: Cluster, id: string, work: (broker: Broker) => Promise<T>): Promise<T> {
  return afterMarkers(() => cluster.atCoordinator('transaction', id, work), 100);
}
