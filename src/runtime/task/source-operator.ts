import type { Field, RecordBatch } from 'apache-arrow';
import {
  batchOf,
  column,
  fieldsOf,
  hasColumn,
  selectColumns,
  sliceRows,
  takeRows,
  withColumns,
} from '../../core/batch/batch.js';
import { jsonRecords } from '../../core/batch/json-records.js';
import { toDoubles } from '../../core/batch/numbers.js';
import { CHANGE } from '../../core/change-records.js';
import { rowsBetweenCalls } from '../../core/event-loop.js';
import { formatTime, parseDuration } from '../../core/duration.js';
import { within } from '../../core/errors.js';
import type { Json } from '../../core/json.js';
import type { Fragment, KernelStep } from '../../core/kernel-plan.js';
import {
  ABSENT,
  combineProgress,
  type Epoch,
  joinParts,
  type MicroBatch,
  ORDER_FIELDS,
  orderColumns,
  type OutputRun,
  type Part,
  PARTITION_BITS,
  type Precomputed,
  type Progress,
  timesOf,
  withoutRows,
} from '../../core/micro-batch.js';
import { once } from '../../core/once.js';
import { type Origin, reject, type Rejection, type RejectionReason } from '../../core/rejection.js';
import type { SliceRunner, StepResult } from '../../core/slice.js';
import type { SourceChunk, SourceReader, SplitPosition } from '../../core/source.js';
import type { SourceSpec } from '../../topology/topology.js';
import { joinPrecomputed } from './join-precomputed.js';
import { type WatermarkState, NO_WATERMARK, WatermarkGenerator } from './watermark-generator.js';

/** What a checkpoint keeps of a source. */
export type SourceRecord = {
  identity: string;
  sorted: boolean;
  position: Json;
  partitions: { records: number; clock: WatermarkState; roseAt?: number }[];
};

interface Partition {
  readonly clock: WatermarkGenerator;
  records: number;
  /** Whether the last read found nothing. */
  caughtUp: boolean;
  /** Whether a read since the last barrier has reached its present end. */
  current: boolean;
  /** By the wall clock: when it last gave a record, and when it was last asked for one. */
  heardAt: number;
  askedAt: number;
  /** By the wall clock: when its highest event time last rose. */
  roseAt: number;
}

/** A chunk that has been read, of which the rows from `from` on have not been sent. */
interface Held {
  readonly chunk: SourceChunk;
  readonly partition: number;
  /** The event times, unless the fragment has left only their range, or there are none. */
  readonly times?: Float64Array;
  from: number;
}

export interface SourceOperatorSetup {
  name: string;
  /** Its place among the job's sources, in order of name. */
  rank: number;
  task: number;
  batchSize: number;
  spec: SourceSpec;
  reader: SourceReader;
  record: Omit<SourceRecord, 'position'>;
  announces: boolean;
  positionToCommit(unread: number): SplitPosition;
  onCommit(position: Json): void;
  wanted: readonly string[];
  /** What `runner` runs on the source's slices. */
  fragment: Fragment;
  runner: SliceRunner;
  /** Whether only updating aggregates read it. Each epoch costs those much for every group, so it pays to fill it. */
  feedsUpdates: boolean;
  /** Whether a partition that is caught up has ended for good. */
  ends: boolean;
  live: boolean;
  now: () => number;
}

const PORTIONS = 8;
/** Each may hold a file open until its epoch has passed every operator. */
const MOST_SHORT_CHUNKS = 32;
/** Before about 1685, a double cannot count microseconds. */
const EARLIEST = -Number.MAX_SAFE_INTEGER;

const recordsIn = (partitions: SourceRecord['partitions']): number =>
  partitions.reduce((total, { records }) => total + records, 0);

/** The first row from `from` on whose time is null, out of range or after `latest`; or -1. */
function nextOutside(times: Float64Array, from: number, latest: number): number {
  for (let row = from; row < times.length; row++)
    if (!(times[row] <= latest && times[row] > EARLIEST)) return row;
  return -1;
}

/** A source as the task sees it. It stamps each row with its time and place, rejects the unusable, and keeps the watermarks. */
export class SourceOperator {
  /** Records sent since this run began. */
  read = 0;
  /** Those of them that have been committed. */
  committed = 0;
  private readonly partitions: Partition[] = [];
  private readonly lateness: number;
  private readonly maxJump: number;
  private readonly idleAfter: number;
  private readonly advancesWhenIdle: boolean;
  private readonly wanted: readonly string[];
  private readonly fields: readonly Field[];
  /** What has been taken for the next epoch. */
  private readonly parts: Part[] = [];
  /** Whether the fragment has used up the columns of those parts. It holds for all of them or for none. */
  private arePartsUsedUp = false;
  private readonly rejections: Rejection[] = [];
  private taken = 0;
  private held?: Held;
  private failure?: { error: unknown };
  /** Chunks whose last rows have been taken: for the next epoch, and for each that is still on its way. */
  private used: SourceChunk[] = [];
  private readonly usedByEpoch: SourceChunk[][] = [];

  constructor(private readonly setup: SourceOperatorSetup) {
    const { spec, reader, live, wanted } = setup;
    this.lateness = parseDuration(spec.lateness ?? '0');
    this.maxJump = parseDuration(spec.maxJump ?? '7 days');
    this.idleAfter = live && spec.idleAfter !== undefined ? parseDuration(spec.idleAfter) : Infinity;
    this.advancesWhenIdle = live && spec.whenIdle === 'advance';
    this.wanted = spec.eventTime === undefined ? wanted : [...wanted, spec.eventTime];
    this.fields = [...reader.fields.filter(({ name }) => wanted.includes(name)), ...ORDER_FIELDS];
    this.findPartitions();
    reader.transactions?.join();
  }

  /** Whether the epochs that have been sent end within one of the source's transactions. */
  get isPartial(): boolean {
    return this.setup.reader.transactions?.isPartial ?? false;
  }

  get name(): string {
    return this.setup.name;
  }

  get hasRows(): boolean {
    return this.held !== undefined;
  }

  /** Whether the next epoch has room for another read. */
  get hasRoom(): boolean {
    const room = Math.min(this.setup.batchSize, rowsBetweenCalls()) - this.taken;
    if (room >= this.portion) return true;
    const last = this.used.at(-1);
    if (!last || this.used.length >= MOST_SHORT_CHUNKS) return false;
    // Slices of wide rows are kept short to save memory, but their partial aggregates take little.
    return last.isShort
      ? room > 0
      : this.setup.feedsUpdates && this.arePartsUsedUp && room >= last.rows.numRows;
  }

  /** An epoch takes from several partitions in turn, so that a window can open and close within it, and never touch the state. */
  private get portion(): number {
    return Math.ceil(this.setup.batchSize / (this.partitions.length > 1 ? PORTIONS : 1));
  }

  /** Whether every partition has been read to its present end since the last barrier, so that there is no backlog. */
  get isCurrent(): boolean {
    return !this.held && this.partitions.every(({ current }) => current);
  }

  /** Whether the loop may sleep until it is woken, and need not look again soon. */
  get announces(): boolean {
    return this.setup.announces && !this.held;
  }

  get fraction(): number | undefined {
    return this.setup.reader.fraction;
  }

  /** The times at the two ends of what is held. The earlier of two rows is taken, so that a lone wild time does not count. */
  get span(): { first: number; last: number } | undefined {
    if (!this.held || this.setup.spec.eventTime === undefined) return undefined;
    const times = this.held.times?.subarray(this.held.from);
    const { head, tail } = times
      ? { head: [...times.subarray(0, 2)], tail: [...times.subarray(-2)] }
      : this.held.chunk.precomputed!.range!;
    const [first, last] = [head, tail].map((pair) => Math.min(...pair.filter((time) => !Number.isNaN(time))));
    return last === Infinity ? undefined : { first, last };
  }

  /** Begins to read files before the loop does, so that workers decode them meanwhile. A failure is left for the loop to meet. */
  async readAhead(): Promise<void> {
    if (this.setup.live || this.setup.runner.readAhead <= 1 || !this.setup.reader.backlog) return;
    await this.fill().catch((error: unknown) => (this.failure = { error }));
  }

  /**
   * Reads a chunk, unless one is held. Partitions that were caught up are asked first, so that none is taken for idle
   * while it has rows; then the one that is furthest behind in event time; last, those that have just given all they had.
   */
  async fill(): Promise<void> {
    const { reader, runner, spec, live, name, now } = this.setup;
    if (this.failure) throw this.failure.error;
    // While a chunk is held nothing is asked, so no partition may go on counting as caught up.
    if (this.held && live) for (const partition of this.partitions) partition.caughtUp = false;
    if (this.held) return;
    this.findPartitions();
    const rank = ({ caughtUp, current, clock }: Partition): number =>
      caughtUp ? -Infinity : current && live ? Infinity : clock.state.highest;
    const order = [...this.partitions.keys()].sort(
      (a, b) =>
        rank(this.partitions[a]) - rank(this.partitions[b]) ||
        this.partitions[a].askedAt - this.partitions[b].askedAt,
    );
    for (const at of order.filter((other) => live || !this.partitions[other].caughtUp)) {
      const chunk = await within(`source "${name}"`, () =>
        reader.read(at, this.portion, this.wanted, runner),
      );
      const caughtUp = !chunk && !reader.transactions?.hasMore;
      Object.assign(this.partitions[at], {
        caughtUp,
        current: caughtUp || chunk?.isLatest === true,
        askedAt: now(),
      });
      if (!chunk) continue;
      this.partitions[at].heardAt = now();
      const times =
        spec.eventTime === undefined || chunk.precomputed
          ? chunk.precomputed?.times
          : toDoubles(column(chunk.rows, spec.eventTime));
      this.held = { chunk, partition: at, times: times && this.withChangeTimes(times, chunk, at), from: 0 };
      if (live)
        for (const unasked of order.slice(order.indexOf(at))) this.partitions[unasked].caughtUp = false;
      return;
    }
  }

  /** A record that adds no row may have no time of its own. It then has the highest of those before it. */
  private withChangeTimes(times: Float64Array, { rows }: SourceChunk, partition: number): Float64Array {
    if (!this.wanted.includes(CHANGE) || !hasColumn(rows, CHANGE)) return times;
    const changes = toDoubles(column(rows, CHANGE));
    const latest = this.setup.now() + this.maxJump;
    let { highest } = this.partitions[partition].clock.state;
    return times.map((time, row) => {
      if (changes[row] > 0 && !(this.setup.reader.timesDeletes && time > EARLIEST)) return highest;
      if (time > highest && time <= latest) highest = time;
      return time;
    });
  }

  /**
   * How many of the held rows come before two in a row that are later than `horizon`. A slice that its fragment has used up is not
   * split, since that would mean decoding it again, so one source may be ahead of another by a batch.
   */
  countUpTo(horizon: number): number {
    if (!this.held) return 0;
    const { chunk, times, from } = this.held;
    if (this.parts.length > 0 && this.taken + chunk.rows.numRows - from > this.setup.batchSize) return 0;
    // To share an epoch with rows that have columns, a slice that has been used up would be decoded again.
    if (this.parts.length > 0 && this.arePartsUsedUp !== (chunk.precomputed?.columns !== undefined)) return 0;
    if (horizon === Infinity || !this.span) return chunk.rows.numRows - from;
    if (!times || chunk.precomputed?.columns)
      return this.span.first <= horizon ? chunk.rows.numRows - from : 0;
    let row = from;
    while (
      row < times.length &&
      !(times[row] > horizon && (row + 1 === times.length || times[row + 1] > horizon))
    )
      row++;
    return row - from;
  }

  /** The source's batch for an epoch: all that has been taken since the last. */
  send(epoch: Epoch): MicroBatch {
    for (const rejection of this.rejections.splice(0)) epoch.rejections.push(rejection);
    this.taken = 0;
    this.usedByEpoch.push(this.used.splice(0));
    const parts = this.parts.splice(0);
    this.setup.reader.transactions?.onSent(this.held !== undefined);
    return {
      ...joinParts(parts.length > 0 && this.arePartsUsedUp ? fieldsOf(parts[0].rows) : this.fields, parts),
      precomputed: joinPrecomputed(this.fields, parts),
      ...{ epoch, backlog: false, progress: epoch.closing ? { watermark: Infinity } : this.progress() },
    };
  }

  /** The oldest epoch on its way has passed every operator, so none of its rows can be rejected any more. */
  endEpoch(): void {
    for (const chunk of this.usedByEpoch.shift()!) chunk.release?.();
  }

  /** Adds the next `count` held rows to the next epoch. */
  async take(count: number): Promise<void> {
    if (!this.held || count === 0) return;
    const { chunk, from, partition: at } = this.held;
    const partition = this.partitions[at];
    const first = partition.records;
    const place = (this.setup.rank << PARTITION_BITS) | (this.setup.reader.numberOf?.(at) ?? at);
    const { held } = this;
    const times = once(() => this.timesOf(held, from, count));
    const stamped = async (rows: RecordBatch): Promise<RecordBatch> =>
      withColumns(rows, orderColumns(await times(), place, first));
    const withWanted = async (): Promise<RecordBatch> => {
      const rows = (await chunk.precomputed?.columns?.()) ?? chunk.rows;
      return stamped(sliceRows(selectColumns(rows, this.setup.wanted), from, from + count));
    };
    const refused = await this.refusals(chunk, from, count, times);
    // What the fragment made holds only for all of the chunk's rows.
    const isWhole = count === chunk.rows.numRows && refused.size === 0;
    const precomputed = isWhole ? this.precomputed(chunk, withWanted) : undefined;
    let rows = batchOf([], count);
    const isUsedUp = precomputed !== undefined && chunk.precomputed!.columns !== undefined;
    if (this.arePartsUsedUp && !isUsedUp)
      for (const [n, part] of this.parts.entries())
        this.parts[n] = { ...part, rows: await part.precomputed!.rowsWithColumns() };
    this.arePartsUsedUp = isUsedUp;
    if (!isUsedUp) rows = await withWanted();
    // Partial aggregates keep no row's place.
    else if ([...precomputed.steps.keys()].some((step) => !step.aggregates)) rows = await stamped(rows);
    const all: Part = {
      rows,
      precomputed,
      trace: (rows) =>
        this.origins(
          chunk,
          rows.map((row) => from + row),
          first - from,
        ),
    };
    partition.records += count;
    this.read += count;
    this.taken += count;
    this.held.from += count;
    if (this.held.from === chunk.rows.numRows) {
      this.held = undefined;
      this.used.push(chunk);
    }

    await reject({ ...all, epoch: { rejections: this.rejections } }, this.name, refused);
    const sound = withoutRows(all, refused);
    const { highest } = partition.clock.state;
    const range = isWhole ? chunk.precomputed?.range : undefined;
    const rowWatermarks =
      this.setup.spec.eventTime === undefined || (range && partition.clock.advanceOver(range))
        ? undefined
        : partition.clock.advance(refused.size > 0 ? timesOf(sound.rows) : await times());
    if (partition.clock.state.highest !== highest) partition.roseAt = partition.heardAt;
    this.parts.push({ ...sound, rowWatermarks });
  }

  private async timesOf({ chunk, times }: Held, from: number, count: number): Promise<Float64Array> {
    const { eventTime } = this.setup.spec;
    if (eventTime === undefined) return new Float64Array(count).fill(-Infinity);
    const all = times ?? toDoubles(column(await chunk.precomputed!.columns!(), eventTime));
    return all.subarray(from, from + count);
  }

  private precomputed(
    { precomputed, rows }: SourceChunk,
    rowsWithColumns: () => Promise<RecordBatch>,
  ): Precomputed | undefined {
    if (!precomputed) return undefined;
    const [steps, outputs] = [new Map<KernelStep, StepResult>(), new Map<string, OutputRun[]>()];
    this.setup.fragment.branches.forEach(({ step, output }, at) => {
      const result = precomputed.branches[at];
      if (result?.step) steps.set(step!, result.step);
      if (output && result && !result.step?.uncovered)
        outputs.set(output.name, [{ count: result.step?.count ?? rows.numRows, encoded: result.encoded }]);
    });
    return { steps, outputs, earliest: precomputed.range?.least ?? -Infinity, rowsWithColumns };
  }

  private progress(): Progress {
    // A pattern that matches no topic yet says nothing about time. In a cluster, the first task says so for all.
    if (this.partitions.length === 0) return this.setup.task > 0 ? ABSENT : { watermark: -Infinity };
    return combineProgress(this.partitions.map((partition) => this.progressOf(partition)));
  }

  private progressOf({ clock, caughtUp, heardAt, askedAt, roseAt }: Partition): Progress {
    const { watermark, state } = clock;
    if (caughtUp && this.setup.ends) return { watermark, flushUpTo: Infinity };
    if (!caughtUp || askedAt - heardAt < this.idleAfter) return { watermark };
    const from = this.advancesWhenIdle ? state.highest : Infinity;
    const advanced = { from, to: from + (askedAt - roseAt) - this.lateness };
    // No window closes before the clock says that it is over, however quiet its source.
    return { watermark, flushUpTo: askedAt - this.lateness, advanced };
  }

  describe(): { name: string; lag?: number; heldBytes?: number; watermark: number; idle: boolean }[] {
    return this.partitions.map((partition, at) => {
      const { watermark, flushUpTo } = this.progressOf(partition);
      const name = this.partitions.length === 1 ? this.name : `${this.name}/${at}`;
      return { name, ...this.setup.reader.describe?.(at), watermark, idle: flushUpTo !== undefined };
    });
  }

  onCommit({ position, partitions }: SourceRecord): void {
    this.committed = recordsIn(partitions) - recordsIn(this.setup.record.partitions);
    this.setup.onCommit(position);
  }

  /** Adds what is to be committed at a barrier to the job's records. */
  addRecords(records: Map<string, Json | undefined>): void {
    for (const partition of this.partitions) partition.current = false;
    const unread = this.held ? this.held.chunk.rows.numRows - this.held.from : 0;
    const { position, entries } = this.setup.positionToCommit(unread);
    for (const [name, value] of entries) records.set(name, value);
    const record: SourceRecord = {
      ...this.setup.record,
      position,
      partitions: this.partitions.map(({ records, clock, roseAt }) => ({
        records,
        clock: { ...clock.state },
        ...(this.advancesWhenIdle && { roseAt }),
      })),
    };
    records.set(`source/${this.name}`, record);
  }

  private findPartitions(): void {
    const { reader, record, now } = this.setup;
    for (let at = this.partitions.length; at < reader.partitions; at++) {
      const { records, clock, roseAt = now() } = record.partitions[at] ?? { records: 0, clock: NO_WATERMARK };
      this.partitions.push({
        records,
        clock: new WatermarkGenerator(clock, this.lateness, this.maxJump),
        caughtUp: false,
        current: false,
        heardAt: now(),
        askedAt: now(),
        roseAt,
      });
    }
  }

  private async refusals(
    chunk: SourceChunk,
    from: number,
    count: number,
    allTimes: () => Promise<Float64Array>,
  ): Promise<Map<number, RejectionReason>> {
    const { eventTime } = this.setup.spec;
    const refused = new Map<number, RejectionReason>();
    const latest = this.setup.now() + this.maxJump;
    const { least = -Infinity, greatest = Infinity } = chunk.precomputed?.range ?? {};
    const isSound = eventTime === undefined || (least > EARLIEST && greatest <= latest);
    const times = isSound ? new Float64Array(0) : await allTimes();
    for (let row = -1; (row = nextOutside(times, row + 1, latest)) >= 0;) {
      if (times[row] === -Infinity && this.wanted.includes(CHANGE)) continue;
      const isFuture = times[row] > latest;
      const detail = isFuture
        ? `its time, ${formatTime(times[row])}, is further ahead of the clock than maxJump allows`
        : `its event time "${eventTime}" is null or out of range`;
      refused.set(row, { reason: isFuture ? 'future' : 'no time', detail });
    }
    for (const [row, rejection] of chunk.problems)
      if (row >= from && row < from + count) refused.set(row - from, rejection);
    return refused;
  }

  /** `first` is the ordinal of the chunk's first row. */
  private async origins(chunk: SourceChunk, rows: readonly number[], first: number): Promise<Origin[]> {
    const raws = rows.map((row) =>
      chunk.problems.get(row)?.reason === 'undecodable' ? chunk.raw(row) : undefined,
    );
    const records = raws.includes(undefined) ? jsonRecords(takeRows(await chunk.whole(), rows)) : [];
    return rows.map((row, at) => ({
      source: this.name,
      position: `${chunk.container(row)}:${chunk.number(row)}`,
      ordinal: first + row,
      raw: raws[at] && Uint8Array.from(raws[at]),
      record: raws[at] ? undefined : records[at],
    }));
  }
}
