import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { spanAt } from '../../core/batch/spans.js';
import { RetriableError } from '../../core/retry.js';
import type { RefusedRow } from '../../core/sink.js';
import { groupOffsets } from '../../clients/kafka/admin.js';
import type { Cluster } from '../../clients/kafka/cluster.js';
import { BrokerError, typeOf } from '../../clients/kafka/errors.js';
import {
  isSuperseded,
  type OnRefusal,
  Producer,
  type TransactionPlan,
} from '../../clients/kafka/producer.js';
import { fencedError, type CommitMarker, type Refusals } from '../destination.js';
import type { SinkTopic } from './sink-topic.js';

/** What each transaction stores beside its records. `owner` is new at every start of a job. */
type CommitMetadata = CommitMarker & { owner: string };

/** A producer that has fenced us records itself at once. If none has by now, our transaction only timed out. */
const SUCCESSOR_MILLISECONDS = 2000;
/** An open transaction holds up the topic's readers, so it waits no longer than this for the checkpoint and for other sinks. */
const DURABLE_MILLISECONDS = 5000;

type BeforeEnd = TransactionPlan['beforeEnd'];

class SlowCommitError extends Error {}

export interface Delivery {
  last(): Promise<CommitMarker | undefined>;
  takeOver?(decide: (last: CommitMarker | undefined) => CommitMarker): Promise<void>;
  send(drafts: readonly Buffer[], marker: CommitMarker, refusals: Refusals): Promise<void>;
  /** Like `send`, but it commits only once `durable` has resolved. */
  sendAhead?(
    drafts: readonly Buffer[],
    marker: CommitMarker,
    refusals: Refusals,
    durable: Promise<void>,
  ): Promise<void>;
}

/** Adds the records that one attempt has refused to `refused`. */
async function gathering(refusals: Refusals, refused: RefusedRow[]): Promise<OnRefusal> {
  await refusals.keep(refused);
  return ({ values }, detail) => {
    refusals.allow(detail);
    refused.push({ detail, raw: spanAt(values, 0) });
    return refusals.keep(refused);
  };
}

/** After a failure it sends all of the commit again. */
export function atLeastOnce(cluster: Cluster, topic: SinkTopic): Delivery {
  let sound: Producer | undefined;
  return {
    last: () => Promise.resolve(undefined),
    send: (drafts, _marker, refusals) =>
      cluster.withRetry(async () => {
        if (!sound) await topic.checkBeforeSending(drafts);
        const producer = sound ?? new Producer(cluster);
        sound = undefined;
        await producer.send(new Map([[topic.name, drafts]]), await gathering(refusals, []));
        (await topic.checkAfterSending(producer.ends)).onPublished();
        sound = producer;
      }),
  };
}

/**
 * One transaction a commit, or several if it is slow to get through. Each also records how far the sink has come, as the
 * metadata of an offset in the consumer group that is named like the transactional id.
 */
export class ExactlyOnce implements Delivery {
  private readonly owner = randomUUID();
  private producer?: Producer;
  /** The producer that was discarded last. Its transaction may still be open. */
  private failed?: Producer;
  private recorded?: CommitMarker;

  constructor(
    private readonly cluster: Cluster,
    private readonly topic: SinkTopic,
    private readonly id: string,
    private readonly shown: string,
    private readonly stop: AbortSignal,
  ) {}

  /** A run that crashed may have left a transaction open until it is fenced, so this settles for the last marker before that. */
  last(): Promise<CommitMarker | undefined> {
    return this.cluster.withRetry(() =>
      this.metadata().catch((error: unknown) =>
        typeOf(error) === 'UNSTABLE_OFFSET_COMMIT' ? this.metadata(false) : Promise.reject(error),
      ),
    );
  }

  takeOver(decide: (last: CommitMarker | undefined) => CommitMarker): Promise<void> {
    return this.attempt(async () => {
      // The last commit marker is final only once the previous owner has been fenced.
      this.producer = await Producer.transactional(this.cluster, this.id);
      const marker = decide(await this.metadata());
      await this.topic.checkBeforeSending([]);
      await this.commit(
        [],
        0,
        () => marker,
        () => Promise.resolve(),
      );
    });
  }

  async sendAhead(
    drafts: readonly Buffer[],
    marker: CommitMarker,
    refusals: Refusals,
    durable: Promise<void>,
  ): Promise<void> {
    const beforeEnd = (): Promise<void> =>
      new Promise((resolve, reject) => {
        const timer = setTimeout(() => reject(new SlowCommitError()), DURABLE_MILLISECONDS);
        void durable.then(resolve, reject).finally(() => clearTimeout(timer));
      });
    try {
      await this.send(drafts, marker, refusals, beforeEnd);
    } catch (error) {
      if (!(error instanceof SlowCommitError)) throw error;
      await durable;
      await this.send(drafts, marker, refusals);
    }
  }

  async send(
    drafts: readonly Buffer[],
    marker: CommitMarker,
    refusals: Refusals,
    beforeEnd?: BeforeEnd,
  ): Promise<void> {
    for (;;) {
      await this.attempt(() => this.sendPart(drafts, marker, refusals, beforeEnd));
      if (!this.recorded?.part) return;
      // The rest stays staged for the next start.
      this.stop.throwIfAborted();
    }
  }

  private async sendPart(
    drafts: readonly Buffer[],
    marker: CommitMarker,
    refusals: Refusals,
    beforeEnd: BeforeEnd,
  ): Promise<void> {
    if (!this.producer) {
      await this.topic.checkBeforeSending(drafts);
      await this.replaceProducer();
      if (this.recorded?.epoch === marker.epoch && !this.recorded.part) return;
    } else if (drafts.length === 0) await this.topic.check();
    const part = this.recorded?.epoch === marker.epoch ? this.recorded.part : undefined;
    const refused = part ? (await refusals.kept()).slice(0, part.refused) : [];
    const markerAfter = (batches: number): CommitMarker =>
      batches < drafts.length ? { ...marker, part: { batches, refused: refused.length } } : marker;
    await this.commit(drafts, part?.batches ?? 0, markerAfter, await gathering(refusals, refused), beforeEnd);
  }

  private async replaceProducer(): Promise<void> {
    // While a transaction of ours is open, the marker is not stable.
    await this.failed
      ?.abort()
      .catch((error: unknown) => error instanceof BrokerError || Promise.reject(error));
    // Starting a new producer fences the current one, so first check that no other copy of the job has taken over.
    await this.ownMetadata();
    this.producer = await Producer.transactional(this.cluster, this.id);
    this.recorded = (await this.ownMetadata()) ?? this.recorded;
  }

  private attempt(work: () => Promise<void>): Promise<void> {
    return this.cluster.withRetry(() =>
      work().catch(async (error: unknown) => {
        [this.failed, this.producer] = [this.producer ?? this.failed, undefined];
        if (!isSuperseded(error)) throw error;
        await sleep(SUCCESSOR_MILLISECONDS);
        throw new RetriableError('a transaction was cut short');
      }),
    );
  }

  private async commit(
    drafts: readonly Buffer[],
    from: number,
    markerAfter: (batches: number) => CommitMarker,
    onRefusal: OnRefusal,
    beforeEnd?: BeforeEnd,
  ): Promise<void> {
    const { topic, id: group, owner } = this;
    const producer = this.producer!;
    let onCommitted!: () => void;
    await producer.commit(new Map([[topic.name, drafts]]), onRefusal, {
      from,
      group,
      beforeEnd,
      beforeCommit: async (sent, partitions) => {
        const marker = markerAfter(sent);
        const { firstEnd, onPublished } = await topic.checkAfterSending(producer.ends);
        onCommitted = () => {
          this.recorded = marker;
          onPublished();
        };
        // The offset is where the partition will end, after this transaction's own control record, so that tools show no lag.
        const offset = firstEnd + Number(partitions.some(({ partition }) => partition === 0));
        return { topic: topic.name, partition: 0, offset, metadata: JSON.stringify({ ...marker, owner }) };
      },
    });
    onCommitted();
  }

  private async ownMetadata(): Promise<CommitMetadata | undefined> {
    const metadata = await this.metadata();
    if (metadata && metadata.owner !== this.owner) throw fencedError(this.shown);
    return metadata;
  }

  private async metadata(requireStable = true): Promise<CommitMetadata | undefined> {
    const first = { topic: this.topic.name, partition: 0 };
    const text = (await groupOffsets(this.cluster, this.id, [first], requireStable)).at(0)?.metadata;
    if (text === undefined) return undefined;
    // Metadata in any other format counts as another job's.
    return text.startsWith('{"checkpoint":')
      ? (JSON.parse(text) as CommitMetadata)
      : { checkpoint: text, epoch: 0, owner: '' };
  }
}
