import { FreshetError, inBackground } from '../../core/errors.js';
import type { Json } from '../../core/json.js';
import type { Epoch } from '../../core/micro-batch.js';
import { rejectedRows, type Rejection } from '../../core/rejection.js';
import type { Checkpoint } from '../../state/checkpoint/checkpoint.js';
import type { SinkOperator, EncodedBatch } from '../task/sink-operator.js';
import { inOrder, type RejectionCounter, type RejectionRun, runsOf } from '../task/rejections.js';

/** An epoch as the task loop sent it. */
export interface InFlightEpoch extends Epoch {
  /** At a barrier: the job's records as they were when its rows had been read. */
  readonly records: Map<string, Json | undefined>;
  /** Whether the job ends with it. */
  readonly last: boolean;
  /** At a barrier: when the first rows that it commits were read, if it commits any. */
  readonly readAt?: number;
}

/** Output that waits for a commit is in memory, so this much of it forces one. */
const PENDING_BYTES = 16 * 2 ** 20;
/** Output that a sink has already staged takes only disk space, so more of it may wait. */
const STAGED_BYTES = 256 * 2 ** 20;
/** LevelDB takes its memory on whichever thread writes, so each of Node's threads would come to keep as much as a large commit. */
const RELEASE_BYTES = 8 * 2 ** 20;

/** Gathers what epochs produce, and at each barrier commits all of it together. */
export class Committer {
  private readonly sinkOperators: readonly SinkOperator[];
  private rejections: RejectionRun[] = [];
  /** The rows that sinks refused when they published, and that have not been handed to `rejected` yet. */
  private refused: Rejection[] = [];
  private publishing: Promise<void> = Promise.resolve();
  /** What the barriers since the last commit handed over, if they were partial. */
  private held?: Pick<InFlightEpoch, 'changes' | 'records'>;
  /** What has been committed since memory was last released. */
  private writtenBytes = 0;

  constructor(
    private readonly checkpoint: Checkpoint,
    private readonly outputs: readonly SinkOperator[],
    private readonly rejected: SinkOperator,
    private readonly rejectionCounter: RejectionCounter,
    private readonly releaseMemory: () => Promise<void>,
  ) {
    this.sinkOperators = [...outputs, rejected];
  }

  get needsCommit(): boolean {
    const pending =
      this.sinkOperators.reduce((total, sinkOperator) => total + sinkOperator.pendingBytes, 0) +
      500 * this.rejections.length;
    const hasStagedMuch = this.sinkOperators.some(({ stagedBytes }) => stagedBytes > STAGED_BYTES);
    return pending > PENDING_BYTES || hasStagedMuch || this.checkpoint.budget.needsCommit;
  }

  /** Whether the last barrier was partial, and so waits for another. */
  get holdsBarrier(): boolean {
    return this.held !== undefined;
  }

  /** Whether a sink refused rows after the last commit, so that another commit is needed to store their rejections. */
  get holdsRejections(): boolean {
    return this.rejections.length + this.refused.length > 0;
  }

  async recover(): Promise<void> {
    await this.publish((sinkOperator) => sinkOperator.recover(), []);
  }

  /** Settles when the sinks have published the latest commit. */
  get published(): Promise<void> {
    return this.publishing;
  }

  /**
   * Takes an epoch that has passed every operator, with an encoded batch for each output. At a barrier it returns once the
   * checkpoint is written, and later epochs are taken while the sinks publish.
   */
  async accept(epoch: InFlightEpoch, encodedBatches: readonly EncodedBatch[]): Promise<void> {
    const stages =
      this.outputs.some((output, at) => output.stages && encodedBatches[at].pieces.length > 0) ||
      (this.rejected.stages && epoch.rejections.length > 0);
    if (epoch.checkpoint || stages) {
      await this.publishing;
      await this.reject(this.refused.splice(0));
    }
    for (const [at, encoded] of encodedBatches.entries()) await this.outputs[at].add(encoded);
    await this.reject(inOrder(epoch.rejections));
    if (!epoch.checkpoint) return;
    const { changes = [], records = [] } = this.held ?? {};
    const all = { changes: changes.concat(epoch.changes), records: new Map([...records, ...epoch.records]) };
    this.held = epoch.isPartial ? all : undefined;
    if (!epoch.isPartial) await this.commit({ ...epoch, ...all });
  }

  /** A crash before step 2 leaves no trace. After it, `recover` repeats step 3. */
  private async commit({ number: epoch, last, changes, records }: InFlightEpoch): Promise<void> {
    // 1. Each sink makes its output durable, but not visible.
    for (const sinkOperator of this.sinkOperators) {
      const record = await sinkOperator.prepare({ epoch, last }, changes);
      if (record) records.set(`sink/${sinkOperator.name}`, record);
    }
    for (const [, value] of changes) this.writtenBytes += value?.length ?? 0;
    // 2. One atomic write holds the source positions, the changed state, and what each sink has to publish.
    await this.checkpoint.commit(epoch, changes, records);
    // 3. Each sink publishes. The next commit waits for that.
    this.publishing = inBackground(
      this.publish((sinkOperator) => sinkOperator.publish(), this.rejections.splice(0)),
    );
    if (this.writtenBytes < RELEASE_BYTES) return;
    this.writtenBytes = 0;
    await this.releaseMemory();
  }

  private async publish(
    send: (sinkOperator: SinkOperator) => Promise<Rejection[]>,
    committed: RejectionRun[],
  ): Promise<void> {
    const refused: Rejection[][] = [];
    for (const sinkOperator of this.outputs) refused.push(await send(sinkOperator));
    await send(this.rejected);
    this.rejectionCounter.add(committed);
    this.refused = refused.flat();
  }

  private async reject(rejections: readonly Rejection[]): Promise<void> {
    if (rejections.length === 0) return;
    const { rejected } = this;
    const encoded = await rejected.pack(rejectedRows(rejections));
    await rejected.add(encoded);
    this.rejections = this.rejections.concat(runsOf(rejections));
    if (encoded.refused.size === 0) return;
    // A rejection that its own sink refuses is written again without its contents, so that its position and reason are kept.
    const brief = await rejected.pack(
      rejectedRows(
        [...encoded.refused].map(([row, { detail }]) => ({
          ...rejections[row],
          record: undefined,
          raw: undefined,
          detail: `${rejections[row].detail.replaceAll('\0', '')}; its contents are left out, since ${detail}`,
        })),
      ),
    );
    const [left] = brief.refused.values();
    if (left) throw new FreshetError(`sink "${rejected.name}" cannot take a row: ${left.detail}`);
    await rejected.add({ ...brief, batch: undefined });
  }
}
