import type { PartitionFetchState, QueuedRecords } from '../../clients/kafka/partition-fetch-state.js';
import { joinBytes } from '../../core/batch/reshape.js';
import type { RecordsDecoder } from '../../core/kernel-plan.js';
import type { PendingSlice, Slice, SliceResult, SliceRunner } from '../../core/slice.js';
import { NotCovered } from '../../kernels/memory.js';

/** A read with less than both of these is only decoded, so that the steps run once for all the partitions of a live epoch. */
const WORTH_A_SLICE = { records: 1024, bytes: 2 ** 17 };
/** Slices are a fraction of an epoch, so more of them are begun ahead than of a file's. */
const AHEAD_FACTOR = 2;
/** About how much larger text is than its record batches, with or without compression. */
const EXPANSION = 2;

export interface SliceRequest {
  readonly runner: SliceRunner;
  readonly decoder: RecordsDecoder;
  readonly limit: number;
  /** How many partitions the source has. */
  readonly partitions: number;
}

type OffsetSlice = Slice & Required<Pick<Slice, 'offsets'>>;

/** Hands the record batches of one partition to a runner, ahead of their reader. They stay queued until their result is taken. */
export class PartitionSlices {
  private readonly begun: { slice: OffsetSlice; pending: PendingSlice }[] = [];
  /** The offsets that were queued when the kernels last gave up. Their batches are probably alike, so they are not tried. */
  private uncovered = { from: 0, to: 0 };

  constructor(private readonly fetchState: PartitionFetchState) {}

  /** The next slice that has records, with its result; or `undefined` if what comes next must be taken as messages. */
  async next(request: SliceRequest): Promise<{ slice: Slice; found: SliceResult } | undefined> {
    const { fetchState, begun } = this;
    for (;;) {
      this.beginAhead(request);
      if (begun.length === 0) return undefined;
      const { slice, pending } = begun.shift()!;
      try {
        const found = await pending.result();
        fetchState.pass(slice.offsets.to);
        if (found.count > 0) return { slice, found };
      } catch (error) {
        this.cancel();
        if (!(error instanceof NotCovered)) throw error;
        this.uncovered = { from: slice.offsets.from, to: fetchState.offset };
        return undefined;
      }
    }
  }

  cancel(): void {
    for (const { pending } of this.begun.splice(0)) pending.cancel();
  }

  private beginAhead({ runner, decoder, limit, partitions }: SliceRequest): void {
    const { fetchState, begun, uncovered } = this;
    const { position, end, stable } = fetchState;
    if (position >= uncovered.from && position < uncovered.to) return;
    while (begun.length <= Math.ceil((AHEAD_FACTOR * runner.readAhead) / partitions)) {
      const queued = fetchState.peek(limit, begun.at(-1)?.slice.offsets.to);
      // A slice that is not full may still grow, so it is begun only when it is needed.
      if (!queued || !(queued.isFull || (begun.length === 0 && isWorthASlice(queued)))) return;
      const { batches, from, to, bytes, records } = queued;
      const slice = { bytes: joinBytes(batches), limit, atEnd: false, offsets: { from, to } };
      const behind = Math.max(0, Math.min(end, stable) - to);
      const backlog = (EXPANSION * partitions * behind * bytes) / records;
      begun.push({ slice, pending: runner.submit(decoder, slice, backlog) });
    }
  }
}

function isWorthASlice({ records, bytes }: QueuedRecords): boolean {
  return records >= WORTH_A_SLICE.records || bytes >= WORTH_A_SLICE.bytes;
}
