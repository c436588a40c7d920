import type { RecordBatch } from 'apache-arrow';
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { asBuffer } from '../core/batch/layout.js';
import { FreshetError, inBackground } from '../core/errors.js';
import type { Json } from '../core/json.js';
import type { Barrier, Refuse, RefusedRow, SinkContext, SinkWriter } from '../core/sink.js';
import { Staging } from './staging.js';

/** Which commit some rows belong to. Epochs rise within a checkpoint. */
export interface Commit {
  /** The checkpoint's id. */
  readonly checkpoint: string;
  /** The number of the last micro-batch in the commit. */
  readonly epoch: number;
}

/** `run` is new at every start of a job. It tells apart two copies of one checkpoint that have come to the same epoch. */
export type CommitMarker = {
  checkpoint: string;
  epoch: number;
  run?: string;
  /** Set while only a part of the commit has been written: how many of its batches, and how many of their rows were refused. */
  part?: { batches: number; refused: number };
};

/** How a destination reports rows that the server refuses. */
export interface Refusals {
  /** It throws, unless the user has asked for such rows to be rejected. */
  allow(why: string): void;
  /** Must be awaited before the other rows commit, at every attempt: it takes the place of what was kept before. */
  keep(rows: readonly RefusedRow[]): Promise<void>;
  /** What was last kept for this commit, perhaps by an earlier run. */
  kept(): Promise<RefusedRow[]>;
}

/** An external system that can store a commit's rows and its commit marker atomically. */
export interface Destination extends Pick<SinkWriter<Uint8Array>, 'encoding' | 'adopt'> {
  /** What messages call it. */
  readonly shown: string;
  /** Whether its marker is in the same log as its rows, so that a marker which has gone back proves that rows are lost. */
  readonly hasOneLog?: boolean;
  encode(rows: RecordBatch, refuse: Refuse): Promise<Uint8Array>;
  /** What the checkpoint should keep for it, and `savedPosition` gives back at the next start. */
  position?(): Json;
  /** The last commit marker that it holds. This changes nothing. */
  last(): Promise<CommitMarker | undefined>;
  /** Fences every other writer. `decide` is then given the last commit marker, and throws or gives the one to record. */
  takeOver?(decide: (last: CommitMarker | undefined) => CommitMarker): Promise<void>;
  /**
   * `previous` is the marker that it should hold before. With `takeOver`, it is also called now and then with no pieces,
   * so that an idle job finds out that it has been fenced.
   */
  write(
    pieces: readonly Buffer[],
    marker: CommitMarker,
    refusals: Refusals,
    previous: CommitMarker,
  ): Promise<void>;
  /**
   * Takes the place of `write` for a small commit, and is called before the checkpoint holds that. It must make nothing visible
   * until `durable` resolves, and nothing at all if it rejects.
   */
  writeAhead?(
    pieces: readonly Buffer[],
    marker: CommitMarker,
    refusals: Refusals,
    durable: Promise<void>,
  ): Promise<void>;
  close(): Promise<void>;
}

/**
 * The destination holds `sent`, or else `staged`, whose rows are in a file. Until its first write it is `new` to the job,
 * or `reset`, in which case it may hold anything.
 */
type Prepared = {
  staged: CommitMarker | null;
  sent: CommitMarker;
  standing: 'new' | 'reset' | 'ours';
  position?: Json;
};

/** How often a sink with nothing to write checks its destination. */
export const CHECK_MILLISECONDS = 5000;
/** A commit of no more than this is sent while the checkpoint is written. A larger one takes too long to gain from that. */
const AHEAD_BYTES = 2 ** 20;
/** How long a job that has failed waits for what was sent ahead to be aborted. */
const ABORT_MILLISECONDS = 2000;

export function fencedError(shown: string): FreshetError {
  return new FreshetError(`another copy of the job has taken over ${shown}, so this one stops`);
}

/** `problem` says which published rows the destination no longer has. */
export function lostRowsError({ name, checkpoint }: SinkContext, problem: string): FreshetError {
  return new FreshetError(
    `${problem}; ${checkpoint ? `pass --reset ${name} to go on without the rows that are lost` : 'run the replay again'}`,
  );
}

export function rolledBackError(context: SinkContext, shown: string): FreshetError {
  return lostRowsError(
    context,
    `${shown} has lost commits that the job had published, as after a restore or a failover to a replica that lagged`,
  );
}

/** What `Destination.position` gave at the last commit. */
export function savedPosition({ saved }: SinkContext): Json | undefined {
  return (saved as Prepared | undefined)?.position;
}

/** If a destination does not store the run, only the checkpoint and the epoch are compared. */
function holds(last: CommitMarker | undefined, marker: CommitMarker | null): boolean {
  return (
    marker !== null &&
    last?.checkpoint === marker.checkpoint &&
    last.epoch === marker.epoch &&
    (last.run ?? marker.run) === marker.run
  );
}

/** Writes to a destination exactly once: each commit's rows stay staged in the checkpoint until the destination has them. */
export async function stagedWriter(
  destination: Destination,
  context: SinkContext,
): Promise<SinkWriter<Uint8Array>> {
  try {
    return await new StagedWriter(destination, context).open();
  } catch (error) {
    await destination.close();
    throw error;
  }
}

class StagedWriter implements SinkWriter<Uint8Array> {
  readonly encoding: Destination['encoding'];
  readonly adopt: Destination['adopt'];
  private readonly run = randomUUID();
  private readonly staging: Staging;
  private state: Prepared;
  /** The pieces that this run has staged last, so that they need not be read back. */
  private held?: Buffer[];
  /** Set from `prepare` until `publish`, if those pieces are being written ahead. */
  private ahead?: { written: Promise<void>; proceed(): void; abort(error: Error): void };
  private isTakenOver = false;
  private writtenAt = performance.now();

  constructor(
    private readonly destination: Destination,
    private readonly context: SinkContext,
  ) {
    const { checkpoint, saved, reset } = context;
    [this.encoding, this.adopt] = [destination.encoding, destination.adopt];
    this.staging = new Staging(context);
    const sent = { checkpoint: checkpoint?.id ?? 'none', epoch: 0, run: '' };
    this.state = (saved as Prepared | undefined) ?? {
      staged: null,
      sent,
      standing: reset || !checkpoint ? 'reset' : 'new',
    };
  }

  async open(): Promise<this> {
    const { destination, context } = this;
    // A staged file is removed only once the destination has had its rows.
    if (this.state.staged && !(await this.isStaged(this.state.staged)))
      this.state = { staged: null, sent: this.state.staged, standing: 'ours' };
    const { state } = this;
    const last = await destination.last();
    this.accept(last);
    if (state.standing === 'ours' && destination.takeOver && (last?.epoch ?? -1) < state.sent.epoch)
      context.warn(
        `${destination.shown} has no record of this job's last commit, so it may have been emptied or restored`,
      );
    // A reset loses no row that was committed and may not have been written.
    const { staged = null } = (context.resetFrom ?? {}) as Partial<Prepared>;
    if (!staged || !(await this.isStaged(staged))) return this;
    const isPassed = last?.checkpoint === staged.checkpoint && last.epoch >= staged.epoch;
    if (!isPassed || (last.part && holds(last, staged))) this.state = { ...state, staged };
    return this;
  }

  encode(rows: RecordBatch, refuse: Refuse): Promise<Uint8Array> {
    return this.destination.encode(rows, refuse);
  }

  async prepare(pieces: readonly Uint8Array[], { epoch }: Barrier): Promise<Prepared> {
    if (pieces.length > 0) {
      const staged = { ...this.state.sent, epoch, run: this.run };
      this.held = pieces.map(asBuffer);
      if (this.isTakenOver) this.writeAhead(this.held, staged);
      await this.staging.store(String(epoch), pieces);
      this.state = { ...this.state, staged };
    }
    return { ...this.state, position: this.destination.position?.() };
  }

  async publish({ staged }: Prepared): Promise<RefusedRow[] | undefined> {
    const { destination, staging, ahead } = this;
    if (destination.takeOver && !this.isTakenOver) {
      await destination.takeOver((last) => this.accept(last));
      this.state = { ...this.state, standing: 'ours' };
      this.isTakenOver = true;
    }
    const refusedFile = `${staged?.epoch}.refused`;
    const refusals = this.refusalsInto(refusedFile);
    const pieces = this.state.staged
      ? (this.held ?? (await staging.load(String(this.state.staged.epoch))))
      : undefined;
    this.held = this.ahead = undefined;
    if (pieces || (this.isTakenOver && performance.now() - this.writtenAt > CHECK_MILLISECONDS)) {
      ahead?.proceed();
      await (ahead?.written ??
        destination.write(pieces ?? [], staged ?? this.state.sent, refusals, this.state.sent));
      this.writtenAt = performance.now();
    }
    if (staged) this.state = { staged: null, sent: staged, standing: 'ours' };

    // Refused rows are kept until the next commit, which holds them as rejections.
    const [refused] = await Promise.all([
      staged && refusals.kept(),
      staging.remove((name) => name !== refusedFile),
    ]);
    return refused ?? undefined;
  }

  async close(): Promise<void> {
    const { ahead } = this;
    ahead?.abort(new Error('the job has ended before its commit'));
    if (ahead)
      await Promise.race([
        Promise.allSettled([ahead.written]),
        sleep(ABORT_MILLISECONDS, undefined, { ref: false }),
      ]);
    await this.destination.close();
  }

  private writeAhead(pieces: readonly Buffer[], marker: CommitMarker): void {
    const { destination } = this;
    if (!destination.writeAhead || pieces.reduce((total, { length }) => total + length, 0) > AHEAD_BYTES)
      return;
    let proceed!: () => void;
    let abort!: (error: Error) => void;
    const durable = inBackground(new Promise<void>((...settle) => ([proceed, abort] = settle)));
    const refusals = this.refusalsInto(`${marker.epoch}.refused`);
    // The folder is left alone until the commit is durable. A new commit has no refused rows to replace.
    let hasKept = false;
    const keep = async (rows: readonly RefusedRow[]): Promise<void> => {
      if ((hasKept ||= rows.length > 0)) await durable.then(() => refusals.keep(rows));
    };
    const written = inBackground(destination.writeAhead(pieces, marker, { ...refusals, keep }, durable));
    this.ahead = { written, proceed, abort };
  }

  private isStaged({ epoch }: CommitMarker): Promise<boolean> {
    return this.staging.has(String(epoch));
  }

  /** Refuses a destination whose last commit marker is not from this checkpoint. Gives the marker that it should have. */
  private accept(last: CommitMarker | undefined): CommitMarker {
    const { staged, sent, standing } = this.state;
    if (last?.part && holds(last, staged)) return { ...staged!, part: last.part };
    if (holds(last, staged)) return (this.state = { staged: null, sent: staged!, standing: 'ours' }).sent;
    if (!last || standing === 'reset' || holds(last, sent)) return sent;
    const isSameJob = last.checkpoint === sent.checkpoint;
    if (isSameJob && last.epoch < sent.epoch) {
      if (this.destination.hasOneLog) throw rolledBackError(this.context, this.destination.shown);
      return sent;
    }
    const problem = isSameJob
      ? 'is ahead of the checkpoint, which must have been restored or copied'
      : 'was written by another job, or this one has lost its checkpoint';
    throw new FreshetError(
      `${this.destination.shown} ${problem}; pass --reset ${this.context.name} to write to it all the same`,
    );
  }

  private refusalsInto(file: string): Refusals {
    const { destination, context, staging } = this;
    return {
      allow(why) {
        if (context.rejectsRefused) return;
        throw new FreshetError(
          `${destination.shown} refused a row (${why}); put that right and start again, or pass --reject-refused ${context.name} to send such rows to the output "rejected"`,
        );
      },
      async keep(rows) {
        const pieces = rows.flatMap(({ detail, raw }) => [Buffer.from(detail), raw ?? Buffer.alloc(0)]);
        await (rows.length > 0 ? staging.store(file, pieces) : staging.remove((name) => name === file));
      },
      async kept() {
        const pieces = (await staging.load(file)) ?? [];
        return pieces.flatMap((detail, at) =>
          at % 2 === 0 ? { detail: String(detail), raw: pieces[at + 1] } : [],
        );
      },
    };
  }
}
