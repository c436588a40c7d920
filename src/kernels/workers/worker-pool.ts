import { availableParallelism } from 'node:os';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { FreshetError, messageOf } from '../../core/errors.js';
import type { Fragment } from '../../core/kernel-plan.js';
import type { LogisticRun } from '../../core/logistic-run.js';
import type { SharedPages } from '../../core/paged-array.js';
import type { PendingSlice, SliceResult, SliceRunner } from '../../core/slice.js';
import { runFragment } from '../fragment.js';
import { kernelModule } from '../memory.js';
import { Claims } from './claims.js';
import type { SliceRequest, WorkerData, WorkerReply, WorkerRequest } from './worker.js';

const WORKER = new URL('../../../dist/kernels/workers/worker.cjs', import.meta.url);
/** Slices that are begun ahead: these for each worker, and some more, so that none waits while the main thread closes a large window. */
const AHEAD = { each: 3, more: 5 };
/** The main thread decodes about this much in the time that a worker takes to start. */
const WORTH_A_WORKER_BYTES = 16 * 2 ** 20;

interface Work {
  readonly request: Required<SliceRequest> | { run: LogisticRun<SharedPages> };
  /** Set while a worker has it: which, and its number among that worker's slices. */
  away?: { thread: Thread; number: number };
  outcome?: { result: NonNullable<WorkerReply> } | { error: unknown };
}

interface Thread {
  readonly worker: Worker;
  readonly claims: Claims;
  /** What it has been sent and has not answered. */
  readonly queue: Work[];
  answered: number;
  /** The last slice that it was sent. */
  last?: SliceRequest;
}

/**
 * The threads that run a job's fragments. The main thread is one of them: while it waits for a worker's result, it runs slices that
 * no worker has begun. A slice with nothing behind it always stays on the main thread, so a live job's latency does not rise.
 */
export class WorkerPool {
  private readonly threads: Thread[] = [];
  private readonly mostWorkers: number;
  private failure?: FreshetError;
  private isClosed = false;
  private listeners: (() => void)[] = [];

  /** `count` includes the main thread. Without it there is up to one for each core, and each starts when a backlog calls for it. */
  constructor(private readonly count: number | undefined) {
    this.mostWorkers = (count ?? availableParallelism()) - 1;
  }

  runnerOf(fragmentNow: () => Fragment): SliceRunner {
    const { threads } = this;
    // Rows that go on to operators take much memory, and far longer there than to decode, so one for each thread is enough.
    const { branches, keepsColumns } = fragmentNow();
    const feedsOperators =
      branches.length > 0 &&
      (keepsColumns || branches.some(({ step, output }) => !output && !step?.aggregates));
    return {
      get readAhead() {
        if (threads.length === 0 || feedsOperators) return threads.length + 1;
        return AHEAD.each * threads.length + AHEAD.more;
      },
      submit: (decoder, slice, backlog) => this.submit({ decoder, fragment: fragmentNow(), slice }, backlog),
    };
  }

  /**
   * Hands work to a worker that has begun all that it was sent, which means that the main thread is the slower. It gives `undefined`
   * if there is none, or if that worker fails at it, and the caller then does the work itself.
   */
  runIfIdle(request: Required<SliceRequest>): Promise<SliceResult | undefined> {
    return this.onIdleThread(() => request) as Promise<SliceResult | undefined>;
  }

  /** The same for a run of logistic regression, which is made only if there is such a worker. It gives each model's scores. */
  trainIfIdle(make: () => LogisticRun<SharedPages>): Promise<Float64Array[] | undefined> {
    return this.onIdleThread(() => ({ run: make() })) as Promise<Float64Array[] | undefined>;
  }

  private async onIdleThread(make: () => Work['request']): Promise<WorkerReply | undefined> {
    const thread = this.threads.find(
      ({ queue, claims, answered }) =>
        answered > 0 && !queue.some((_, at) => claims.isUnclaimed(answered + at)),
    );
    if (!thread || this.isClosed) return undefined;
    const work: Work = { request: make() };
    this.dispatch(work, thread);
    while (work.away && !this.failure) await this.nextChange();
    if (this.failure) throw this.failure;
    return work.outcome && 'result' in work.outcome ? work.outcome.result : undefined;
  }

  /** Starts a worker before the first slice, if this many bytes of files, which may be compressed, are likely to call for one. */
  anticipate(backlog: number): void {
    if (2 * backlog >= WORTH_A_WORKER_BYTES) this.expect(WORTH_A_WORKER_BYTES);
  }

  /** Starts a worker if `backlog` bytes of input call for another. With a `count`, any backlog does, while all are busy. */
  private expect(backlog: number): void {
    if (this.isClosed) return;
    const { threads } = this;
    const areAllBusy = threads.every(({ queue }) => queue.length > 0);
    const isShort = threads.every(({ queue, answered }) => answered > 0 && queue.length >= AHEAD.each);
    const isCalledFor =
      this.count === undefined
        ? isShort && backlog >= WORTH_A_WORKER_BYTES * (threads.length + 1)
        : areAllBusy;
    if (threads.length < this.mostWorkers && isCalledFor) this.startWorker();
  }

  /** Workers hold nothing that must be saved, so their end is not waited for. */
  close(): void {
    this.isClosed = true;
    for (const { worker } of this.threads) void worker.terminate();
  }

  private submit(request: Required<SliceRequest>, backlog: number): PendingSlice {
    const work: Work = { request };
    if (backlog > 0) {
      this.expect(backlog);
      this.dispatch(work, this.threads.toSorted((a, b) => a.queue.length - b.queue.length).at(0));
      // The main thread may be waiting for an earlier slice, and can run this one meanwhile.
      this.wake();
    }
    return { result: () => this.resultOf(work), cancel: () => void takeBack(work) };
  }

  private async resultOf(work: Work): Promise<SliceResult> {
    for (;;) {
      if (this.failure) throw this.failure;
      if (work.outcome && 'error' in work.outcome) throw work.outcome.error;
      if (work.outcome) return work.outcome.result as SliceResult;
      const next = work.away ? this.spareWork() : work;
      if (next) runHere(next);
      if (!next) await this.nextChange();
      else if (next !== work) await nextTurn();
    }
  }

  /** Takes back a slice that a worker would not begin soon. */
  private spareWork(): Work | undefined {
    for (const { queue } of this.threads.toSorted((a, b) => b.queue.length - a.queue.length)) {
      const spare = queue
        .filter(({ away }) => away)
        .slice(1)
        .find(takeBack);
      if (spare) return spare;
    }
    return undefined;
  }

  private dispatch(work: Work, thread: Thread | undefined): void {
    if (!thread || thread.queue.length === Claims.MOST || this.failure) return;
    work.away = { thread, number: thread.answered + thread.queue.length };
    thread.queue.push(work);
    thread.claims.offer(work.away.number);
    send(thread, work.request);
  }

  private nextChange(): Promise<void> {
    return new Promise((resolve) => this.listeners.push(resolve));
  }

  private wake(): void {
    for (const listener of this.listeners.splice(0)) listener();
  }

  private startWorker(): void {
    const claims = new Claims();
    // The program's own flags, such as a script to evaluate, are not for the worker.
    const worker = new Worker(WORKER, {
      workerData: { module: kernelModule(), claims: claims.memory } satisfies WorkerData,
      execArgv: [],
      // It keeps nothing between slices, and V8 would let its garbage grow with the length of the job.
      resourceLimits: { maxYoungGenerationSizeMb: 3 },
      name: 'freshet-fragments',
    });
    const thread: Thread = { worker, claims, queue: [], answered: 0 };
    this.threads.push(thread);
    worker.on('message', (result: WorkerReply) => {
      thread.answered++;
      const work = thread.queue.shift()!;
      work.away = undefined;
      if (result) work.outcome = { result };
      this.wake();
    });
    worker.on('error', (error) => this.fail(messageOf(error)));
    worker.on('exit', (code) => this.fail(`exit code ${code}`));
  }

  private fail(cause: string): void {
    if (this.isClosed) return;
    this.failure ??= new FreshetError(
      `a worker thread stopped (${cause}); nothing that was committed is lost, so start the job again, and if this recurs, pass --worker-threads 1`,
    );
    this.wake();
  }
}

/** Gives whether it could, which is until its worker begins it. */
function takeBack(work: Work): boolean {
  if ('run' in work.request || !work.away?.thread.claims.claim(work.away.number)) return false;
  work.away = undefined;
  return true;
}

function runHere(work: Work): void {
  const { decoder, fragment, slice } = work.request as Required<SliceRequest>;
  try {
    work.outcome = { result: runFragment(decoder, fragment, slice) };
  } catch (error) {
    work.outcome = { error };
  }
}

function send(thread: Thread, request: Work['request']): void {
  if ('run' in request) return thread.worker.postMessage(request satisfies WorkerRequest);
  const { decoder, fragment, slice } = request;
  // A view would be sent with all of its buffer. The bytes are not moved, since this thread may need them again.
  const isView = !('fd' in slice.bytes) && slice.bytes.length < slice.bytes.buffer.byteLength;
  const message: WorkerRequest = {
    decoder: decoder === thread.last?.decoder ? undefined : decoder,
    fragment: fragment === thread.last?.fragment ? undefined : fragment,
    slice: { ...slice, bytes: isView ? new Uint8Array(slice.bytes as Uint8Array) : slice.bytes },
  };
  thread.last = request;
  thread.worker.postMessage(message);
}
