import { Hosts } from '../../clients/postgres/hosts.js';
import { LogStream } from '../../clients/postgres/log-stream.js';
import type { PostgresOptions } from '../../clients/postgres/options.js';
import { type LogMessage, type Lsn, parseLsn } from '../../clients/postgres/pgoutput.js';
import { Server } from '../../clients/postgres/server.js';
import { listSlots } from '../../clients/postgres/slots.js';
import { type Snapshot, takeSnapshot } from '../../clients/postgres/snapshot.js';
import type { Address } from '../../core/address.js';
import { PAGE_ROWS } from '../../core/remote-table.js';
import { Outages } from '../../core/retry.js';
import type { SourceContext } from '../../core/source.js';
import type { Feed } from './feed.js';
import { checkPublication, prepareSlot, type SlotNames } from './slot-setup.js';

const CHECK_MILLISECONDS = 5000;
const MUCH_LOG_BYTES = 2 ** 30;

/**
 * The changes to the tables of one database, which all of a job's sources there share. They are handed out in rounds: some whole
 * transactions, part of a large one, or a page of a snapshot. A round begins only once the last has been sent in an epoch, so
 * between two rounds every table stands at the same place in the log.
 *
 * A snapshot that resumes is a new one. The log is first read up to its place, which brings the rows that were read before up to it.
 */
export class ChangeLog {
  readonly server: Server;
  /** Every transaction that committed before this has been handed out. It is unset until a table has begun. */
  lsn?: Lsn;
  /** The log that the server keeps for the slot, at the last check. */
  heldBytes?: number;
  private readonly hosts: Hosts;
  private readonly outages: Outages;
  private readonly feeds: Feed[] = [];
  private readonly savedAt = new Map<Feed, Lsn | undefined>();
  private stream?: LogStream;
  private snapshot?: Snapshot;
  private confirmed: Lsn = 0n;
  /** Where a replay stops reading the log. */
  private end?: Lsn;
  private usesSlot: boolean;
  private isPrepared = false;
  private hasEnded = false;
  /** Of a transaction that has been handed out in part: the number of those messages, and how many a new connection has yet to repeat. */
  private handedOut = 0;
  private repeats = 0;
  private checkedAt = -Infinity;

  constructor(
    private readonly address: Address,
    options: PostgresOptions,
    readonly names: SlotNames,
    private readonly context: SourceContext,
  ) {
    this.server = new Server(address, options, context, 'write');
    this.hosts = new Hosts(address, options, true, context.warn);
    this.outages = new Outages(`Postgres at ${address.hosts || 'its default address'}`, context);
    this.usesSlot = context.mayGrow;
  }

  /** Whether what has been sent ends within a round or a transaction. */
  get isPartial(): boolean {
    return this.handedOut > 0 || this.feeds.some(({ isUnsent }) => isUnsent);
  }

  /** Whether more is known to come, though a read may give none. */
  get hasMore(): boolean {
    if (!this.context.follow) return !this.hasEnded;
    return this.feeds.some(({ snapshot }) => snapshot !== 'done') || (this.stream?.isFull ?? false);
  }

  /** The place to store, which a replay that keeps no slot does not have. */
  get position(): Lsn | undefined {
    return this.usesSlot ? this.lsn : undefined;
  }

  /** `saved` is the feed's place in the log at the last commit. A table that was not read for a time starts afresh. */
  join(feed: Feed, saved: Lsn | undefined): void {
    this.feeds.push(feed);
    this.savedAt.set(feed, saved);
    if (saved !== undefined && saved > (this.lsn ?? -1n)) this.lsn = this.confirmed = saved;
    this.usesSlot ||= saved !== undefined;
  }

  /** Fills the feeds' queues with the next round, unless the last is still on its way, or there is none for now. */
  async nextRound(limit: number): Promise<void> {
    if (this.hasEnded || this.feeds.some(({ isUnsent }) => isUnsent)) return;
    for (const [feed, saved] of this.savedAt)
      if (this.usesSlot && (saved === undefined || saved !== this.lsn)) feed.snapshot = 'none';
    this.savedAt.clear();
    await this.outages.withRetry(async () => {
      try {
        while (!this.feeds.some(({ queue }) => queue.length > 0) && (await this.advance(limit)));
      } catch (error) {
        await this.disconnect();
        throw error;
      }
    });
    for (const feed of this.feeds) feed.isUnsent = feed.queue.length > 0;
  }

  /** The loop may be asleep, and a round may be waiting. */
  wake(): void {
    if (this.hasMore || this.stream?.messages.at(-1)?.kind === 'boundary') this.context.onArrival();
  }

  confirm(lsn: Lsn): void {
    this.stream?.confirm((this.confirmed = lsn));
  }

  async close(): Promise<void> {
    const { usesSlot, isPrepared, context, names, address } = this;
    await this.disconnect();
    await this.server.close();
    if (usesSlot && isPrepared && !context.mayGrow && this.hasEnded)
      context.warn(
        `the slot ${names.slot} is no longer needed, and holds back the log; drop it with: freshet slots ${address.shown} --drop ${names.slot}`,
      );
  }

  /** Takes one step. It gives false if there is nothing to do for now. */
  private async advance(limit: number): Promise<boolean> {
    const { feeds, context, usesSlot } = this;
    if (!this.isPrepared) await this.prepare();
    if (performance.now() - this.checkedAt > CHECK_MILLISECONDS) await this.check();
    const unfinished = feeds.find(({ snapshot }) => snapshot !== 'done');
    if (unfinished && !this.snapshot) {
      this.snapshot = await takeSnapshot(this.hosts);
      // With no slot, nothing could bring the rows of an earlier snapshot up to this one.
      if (!usesSlot) for (const feed of feeds) feed.snapshot = 'none';
      if (feeds.every(({ snapshot }) => snapshot === 'none')) this.lsn = this.snapshot.lsn;
      return true;
    }
    if (usesSlot && !this.stream) {
      this.stream = await LogStream.open(this.hosts, this.names, this.lsn!, context.onArrival);
      this.stream.confirm(this.confirmed);
      this.repeats = this.handedOut;
    }
    this.stream?.check();
    const until = this.snapshot?.lsn ?? this.end;
    if (this.stream && (until === undefined || this.lsn! < until || this.handedOut > 0))
      return this.readLog(this.stream, until, limit);
    if (!unfinished) return !(this.hasEnded = true);

    unfinished.queue = await unfinished.readSnapshot(this.snapshot!, Math.min(limit, PAGE_ROWS));
    if (feeds.every(({ snapshot }) => snapshot === 'done')) await this.closeSnapshot();
    return true;
  }

  private async prepare(): Promise<void> {
    const { server, feeds, context } = this;
    const hasBegun = feeds.some(({ snapshot }) => snapshot !== 'none');
    await server.transact(async (transaction) => {
      for (const feed of feeds) await feed.check(transaction);
    });
    if (this.usesSlot) await prepareSlot(server, this.names, feeds, hasBegun ? this.lsn : undefined);
    if (!context.follow)
      this.end ??= parseLsn(
        (await server.transact(({ ask }) => ask('SELECT pg_current_wal_flush_lsn()'))).rows[0][0]!,
      );
    this.isPrepared = true;
  }

  private async check(): Promise<void> {
    const { feeds, names } = this;
    this.checkedAt = performance.now();
    if (!this.usesSlot) return;
    await this.server.transact(async (transaction) => {
      for (const feed of feeds) await feed.check(transaction);
      await checkPublication(transaction, names.publication, feeds);
      this.heldBytes = (await listSlots(transaction)).find(({ name }) => name === names.slot)?.heldBytes;
    });
    const gigabytes = 2 ** Math.floor(Math.log2((this.heldBytes ?? 0) / MUCH_LOG_BYTES));
    if (gigabytes >= 1)
      this.context.warn(
        `the slot ${names.slot} holds back over ${gigabytes} GiB of the server's log, which is freed as the job catches up`,
      );
  }

  /** Hands out the transactions that have arrived and committed before `until`, or else part of one that is too large to wait for. */
  private async readLog(stream: LogStream, until: Lsn | undefined, limit: number): Promise<boolean> {
    const { messages } = stream;
    let [whole, lsn, isAtEnd, isRepeating] = [0, this.lsn!, false, this.repeats > 0];
    for (let at = 0; at < messages.length && (at < limit || whole === 0) && !isAtEnd; at++) {
      const message = messages[at];
      // A new connection first reports how far it has come, and then repeats the transaction that was handed out in part.
      isRepeating &&= message.kind === 'boundary';
      if (message.kind === 'boundary' && !isRepeating)
        [whole, lsn] = [at + 1, message.lsn > lsn ? message.lsn : lsn];
      const isOpen = this.handedOut > 0 && whole === 0;
      isAtEnd = until !== undefined && !isOpen && 'lsn' in message && message.lsn >= until;
    }
    const count = whole > 0 || isAtEnd ? whole : stream.isFull ? messages.length : 0;
    if (count === 0 && !isAtEnd) {
      if (until === undefined && this.handedOut === 0) return false;
      await stream.changed(this.context.signal);
      return true;
    }
    const taken = stream.take(count);
    const changes = this.repeats > 0 ? taken.filter(({ kind }) => kind !== 'boundary') : taken;
    const fresh = changes.slice(this.repeats);
    await this.deal(fresh);
    this.repeats -= changes.length - fresh.length;
    this.handedOut = whole > 0 || isAtEnd ? 0 : this.handedOut + fresh.length;
    this.lsn = isAtEnd && lsn < until! ? until : lsn;
    return true;
  }

  private async deal(messages: readonly LogMessage[]): Promise<void> {
    const { feeds, snapshot } = this;
    const rounds = feeds.map((feed) => messages.flatMap((message) => feed.recordsOf(message)));
    for (const [at, feed] of feeds.entries())
      if (feed.snapshot !== 'done')
        for (const record of rounds[at]) if (record.kept) await feed.complete(record, snapshot!);
    feeds.forEach((feed, at) => (feed.queue = rounds[at]));
  }

  private async closeSnapshot(): Promise<void> {
    const { snapshot } = this;
    this.snapshot = undefined;
    await snapshot?.close();
  }

  private async disconnect(): Promise<void> {
    const { stream } = this;
    [this.stream, this.isPrepared] = [undefined, false];
    await stream?.close();
    await this.closeSnapshot();
  }
}
