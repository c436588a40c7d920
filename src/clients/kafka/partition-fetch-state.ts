import { ExpansionError } from '../../formats/limits.js';
import {
  endOffsetOf,
  type FetchedMessages,
  HEADER,
  readLong,
  splitBatches,
} from '../../kernels/record-batch.js';
import type { TopicPartition } from './cluster.js';
import { committedBatches } from './committed.js';
import type { Loss } from './data-loss.js';
import { bodyOf, decodeBatches, sliceMessages } from './decode.js';
import { type Fetched, NONE } from './requests.js';

/** The most bytes to decompress for one read, unless one batch has more. */
const READ_BYTES = 16 * 2 ** 20;
/** The most stored bytes that `peek` gives, unless one batch has more. */
const PEEK_BYTES = 2 ** 20;
/** Each part of a batch that `peek` gives means decompressing all of it, so a batch is cut in no more parts than this. */
const MOST_PARTS = 8;
/** A partition counts as caught up for this many milliseconds after a response, so that a silent broker is not taken for an idle topic. */
export const CAUGHT_UP_MILLISECONDS = 2000;

/** What tells one partition's log from another of the same name, or from what it was before a truncation. */
export type LogIdentity = { topicId?: string; leaderEpoch?: number };

/** The records of some queued batches that have the offsets from `from` up to `to`. */
export interface QueuedRecords {
  readonly batches: readonly Buffer[];
  readonly from: number;
  readonly to: number;
  /** Those of the whole batches. */
  readonly records: number;
  readonly bytes: number;
  /** Whether there is more in the queue that did not fit. */
  readonly isFull: boolean;
}

/** One partition, as it is being read. */
export class PartitionFetchState implements TopicPartition {
  /** The next offset to fetch. */
  offset: number;
  /** Every offset below this has been given to the reader, or holds no committed record. */
  private handedOut: number;
  /** The last stable offset, as it was at `heardAt`. */
  stable = Infinity;
  heardAt = -Infinity;
  isFetching = false;
  queuedBytes = 0;
  topicId?: string;
  /** Set until the broker has confirmed a position that comes from a checkpoint. */
  isUnconfirmed = false;
  /** The leader epochs of what has been fetched, in order, each with the offset after its last batch so far. */
  private epochs: { leaderEpoch: number; end: number }[] = [];
  private queue: Buffer[] = [];
  private decoded?: FetchedMessages;

  /** Reading ends before `end`. */
  constructor(
    readonly topic: string,
    readonly partition: number,
    start: number,
    public end = Infinity,
  ) {
    this.offset = this.handedOut = start;
  }

  get name(): string {
    return `${this.topic}/${this.partition}`;
  }

  get isEmpty(): boolean {
    return !this.decoded && this.queue.length === 0;
  }

  /** The leader epoch in which the log reached `offset`, or -1 if that is not known. */
  get leaderEpoch(): number {
    return this.epochs.at(-1)?.leaderEpoch ?? NONE;
  }

  /** Where to resume. */
  get position(): number {
    return this.isEmpty ? Math.max(this.handedOut, Math.min(this.offset, this.end)) : this.handedOut;
  }

  /** The last offsets may be transaction markers, so this goes by the fetch position and not by the last record. */
  get isCaughtUp(): boolean {
    if (!this.isEmpty || this.isUnconfirmed) return false;
    if (this.end < Infinity) return this.offset >= this.end;
    return this.offset >= this.stable && performance.now() - this.heardAt < CAUGHT_UP_MILLISECONDS;
  }

  /** Gives what to store with an offset from the last `take` on. Later changes of topic, and truncations, do not affect it. */
  get identities(): (offset: number) => LogIdentity {
    const { topicId, epochs } = this;
    return (offset) => ({ topicId, leaderEpoch: epochs.find(({ end }) => end >= offset)?.leaderEpoch });
  }

  /** Says that the starting offset was stored with this identity. */
  resume({ topicId, leaderEpoch }: LogIdentity): void {
    this.topicId = topicId ?? this.topicId;
    if (leaderEpoch !== undefined) this.epochs = [{ leaderEpoch, end: this.offset }];
    this.isUnconfirmed = true;
  }

  /** Call it only while the queue is empty. */
  skipTo(offset: number): void {
    this.offset = this.handedOut = offset;
    this.epochs = [];
    this.isUnconfirmed = false;
  }

  /** Whether these records may not follow on from what was fetched before, since another leader wrote them. */
  mayDiverge({ records }: Fetched): boolean {
    const hasBatch = records.length >= HEADER.magic;
    return this.isUnconfirmed || (hasBatch && records.readInt32BE(HEADER.leaderEpoch) !== this.leaderEpoch);
  }

  accept(fetched: Fetched): void {
    const { batches, next = this.offset } = committedBatches(fetched);
    for (const batch of splitBatches(fetched.records)) {
      const leaderEpoch = batch.readInt32BE(HEADER.leaderEpoch);
      if (leaderEpoch !== this.epochs.at(-1)?.leaderEpoch) this.epochs.push({ leaderEpoch, end: 0 });
      this.epochs.at(-1)!.end = endOffsetOf(batch);
    }
    for (const batch of batches) {
      if (endOffsetOf(batch) <= this.offset || readLong(batch, HEADER.baseOffset) >= this.end) continue;
      this.queue.push(batch);
      this.queuedBytes += batch.length;
    }
    Object.assign(this, {
      offset: Math.max(this.offset, next),
      stable: fetched.lastStableOffset,
      heardAt: performance.now(),
      isUnconfirmed: false,
    });
  }

  /** Up to `limit` of the records that have arrived. There may turn out to be none. If `onLoss` returns, a batch that is too large is skipped. */
  async take(limit: number, onLoss: (loss: Loss) => void): Promise<FetchedMessages> {
    this.forgetEpochs();
    const all = this.decoded ?? (await this.decode(limit, onLoss));
    const { length } = all.offsets;
    const taken = sliceMessages(all, 0, limit);
    this.decoded = length > limit ? sliceMessages(all, limit, length) : undefined;
    if (length > 0) this.handedOut = taken.offsets.at(-1)! + 1;
    return taken;
  }

  /** Up to `limit` records from an offset on, still in their batches, or `undefined` if only `take` can give the next. */
  peek(limit: number, from = this.handedOut): QueuedRecords | undefined {
    const { queue, end } = this;
    const first = this.decoded || from >= end ? -1 : queue.findIndex((batch) => endOffsetOf(batch) > from);
    if (first < 0) return undefined;
    let [next, records, bytes] = [first, 0, 0];
    do {
      records += queue[next].readInt32BE(HEADER.count);
      bytes += queue[next++].length;
    } while (
      next < queue.length &&
      records + queue[next].readInt32BE(HEADER.count) <= limit &&
      bytes + queue[next].length <= PEEK_BYTES
    );
    const [start, last] = [readLong(queue[first], HEADER.baseOffset), endOffsetOf(queue[next - 1])];
    if (records > limit && last - start > MOST_PARTS * limit) return undefined;
    const to = Math.min(end, last, records > limit ? Math.max(from, start) + limit : Infinity);
    return {
      batches: queue.slice(first, next),
      from,
      to,
      records,
      bytes,
      isFull: next < queue.length || to < last,
    };
  }

  /** Hands out the records before `offset`, which `peek` has given. */
  pass(offset: number): void {
    this.forgetEpochs();
    this.handedOut = offset;
    const kept = offset >= this.end ? -1 : this.queue.findIndex((batch) => endOffsetOf(batch) > offset);
    for (const batch of this.queue.splice(0, kept < 0 ? Infinity : kept)) this.queuedBytes -= batch.length;
  }

  private forgetEpochs(): void {
    while (this.epochs.length > 1 && this.epochs[0].end < this.handedOut) this.epochs.shift();
  }

  private async decode(limit: number, onLoss: (loss: Loss) => void): Promise<FetchedMessages> {
    const bodies: Uint8Array[] = [];
    // They are decompressed one at a time, since nothing says how large they will be.
    for (let records = 0, bytes = 0; bytes < READ_BYTES && bodies.length < this.queue.length;) {
      const batch = this.queue[bodies.length];
      records += batch.readInt32BE(HEADER.count);
      if (bodies.length > 0 && records > limit) break;
      try {
        bytes += bodies[bodies.push(await bodyOf(batch)) - 1].length;
      } catch (error) {
        if (!(error instanceof ExpansionError)) throw error;
        // The records before it are read first.
        if (bodies.length === 0) this.skipOversized(onLoss);
        break;
      }
    }
    const batches = this.queue.splice(0, bodies.length);
    for (const batch of batches) this.queuedBytes -= batch.length;
    const messages = decodeBatches(batches, bodies);
    // A broker sends whole batches, which may begin before what was asked for.
    const { offsets } = messages;
    let [from, to] = [0, offsets.length];
    while (from < to && offsets[from] < this.handedOut) from++;
    while (to > from && offsets[to - 1] >= this.end) to--;
    return sliceMessages(messages, from, to);
  }

  private skipOversized(onLoss: (loss: Loss) => void): void {
    const [batch] = this.queue;
    const offsets = `${readLong(batch, HEADER.baseOffset)} to ${endOffsetOf(batch) - 1}`;
    const problem = `the record batch at offsets ${offsets} of ${this.name} expands past the limit of 512 MiB`;
    onLoss({ topic: this.topic, problem, remedy: 'go on without it' });
    this.queuedBytes -= this.queue.shift()!.length;
  }
}
