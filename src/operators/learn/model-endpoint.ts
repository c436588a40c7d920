import { setTimeout as sleep } from 'node:timers/promises';
import type { Field } from 'apache-arrow';
import type { Row } from '../../core/batch/batch.js';
import { codeOf, type FreshetError } from '../../core/errors.js';
import type { ModelDetail } from '../../core/model-detail.js';
import { type Predictor, UnavailableError } from '../../core/predictor.js';
import type { OperatorState } from '../../state/stores/operator-state.js';
import type { Monitor } from './monitor.js';
import { Replica } from './replica.js';
import type { CandidateSet } from './candidates.js';
import { RowSample } from './row-sample.js';

/** A replica that nobody has read for this long is dropped. */
const IDLE_MILLISECONDS = 600_000;
/** How long a first reader waits for a commit. */
const FIRST_COMMIT_MILLISECONDS = 10_000;

/** Serves a `learn` step's models to callers, from committed state alone. It makes a replica only when the first caller comes. */
export class ModelEndpoint implements Predictor {
  readonly inputs: readonly Field[];
  readonly sample = new RowSample();
  private readonly by: readonly string[];
  private replica?: Replica;
  private askedAt = 0;
  /** Serialises epochs and the reads that must not overlap one. */
  private queue: Promise<unknown> = Promise.resolve();
  /** The monitor's progress at each barrier that has raised it, from the last one that is known to be committed. */
  private readonly barriers: { epoch: number; progress: number }[];
  private isClosed = false;
  private hasFailed = false;

  constructor(
    { inputs, by }: { inputs: readonly Field[]; by: readonly string[] },
    private readonly candidateSet: CandidateSet,
    private readonly monitor: Monitor,
    private readonly state: Pick<OperatorState, 'committedEpoch'>,
  ) {
    const wanted = [...by, ...candidateSet.members.flatMap(({ learner }) => learner.featureCols)];
    this.inputs = inputs.filter(({ name }) => wanted.includes(name));
    this.by = by;
    this.barriers = [{ epoch: state.committedEpoch, progress: monitor.progress }];
  }

  /** Runs an epoch, once any read that must not overlap it has ended. */
  runEpoch<T>(epoch: () => Promise<T>): Promise<T> {
    return this.serially(() =>
      epoch().catch((error: unknown) => {
        this.hasFailed = true;
        throw error;
      }),
    );
  }

  /** Call it at a barrier, before the state is handed over. */
  atBarrier(epoch: number): void {
    const { progress } = this.monitor;
    if (this.replica && performance.now() - this.askedAt > IDLE_MILLISECONDS) {
      this.replica.close();
      this.replica = undefined;
    }
    // Without this, the changes of every barrier would accumulate until the next call.
    this.refresh();
    if (progress === this.barriers.at(-1)!.progress) return;
    this.barriers.push({ epoch, progress });
    this.replica?.atBarrier(progress);
  }

  close(): void {
    this.isClosed = true;
  }

  async detail(): Promise<ModelDetail> {
    return (await this.current()).detail(this.sample.batches);
  }

  async predict(rows: readonly Row[], explain: boolean): Promise<(Row | FreshetError)[]> {
    const replica = await this.current();
    if (this.by.length === 0) return replica.predict(rows, this.inputs, explain);
    return this.serially(() => replica.predict(rows, this.inputs, explain)).catch((error: unknown) => {
      if (codeOf(error) !== 'LEVEL_DATABASE_NOT_OPEN') throw error;
      throw new UnavailableError("the job has ended, and this key's model is only in its checkpoint");
    });
  }

  private async current(): Promise<Replica> {
    const askedAt = (this.askedAt = performance.now());
    const replica = this.replica ?? (await this.serially(async () => (this.replica ??= this.copy())));
    for (; ; await sleep(10)) {
      this.refresh();
      if (replica.isReady) return replica;
      if (this.isClosed) throw new UnavailableError('the job ended without committing its model');
      if (performance.now() - askedAt > FIRST_COMMIT_MILLISECONDS)
        throw new UnavailableError('the job is waiting to commit its model; try again');
    }
  }

  private copy(): Replica {
    if (this.hasFailed) throw new UnavailableError('the job has failed; start it again to call its model');
    return new Replica(this.candidateSet, this.monitor, this.by, this.monitor.progress);
  }

  /** Brings the replica up to the last commit. */
  private refresh(): void {
    const { barriers } = this;
    while (barriers.length > 1 && barriers[1].epoch <= this.state.committedEpoch) barriers.shift();
    this.replica?.advance(barriers[0].progress);
  }

  private serially<T>(work: () => Promise<T>): Promise<T> {
    const done = this.queue.then(work);
    this.queue = done.then(ignore, ignore);
    return done;
  }
}

function ignore(): void {}
