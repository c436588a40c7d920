import { availableParallelism } from 'node:os';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Piscina } from 'piscina';
import type { Session } from '../../frame/session.js';

/** A function that worker threads can find: `module` is the `import.meta.url` of the file that exports `run` by its name. */
export interface ThreadTask<Input, Result> {
  readonly module: string;
  /** Does one numbered part of the work. Its result must not depend on which thread it runs on. */
  readonly run: (input: Input, part: number) => Result;
}

/** What a worker is sent. */
export interface WorkerRequest {
  module: string;
  name: string;
  input: unknown;
  parts: number;
  /** The next part to be taken. */
  next: Int32Array;
}

const IDLE_MILLISECONDS = 5000;

let pool: Promise<Piscina> | undefined;

export function threadsOf(session: Session): number {
  return session.engine.database.options.threads ?? availableParallelism();
}

/**
 * The result of each part, computed on this thread and on up to `threads - 1` others. `input` is cloned for each,
 * so its large arrays should lie in shared memory. Each thread takes the next part when it is free, so a worker
 * that is slow to start costs nothing.
 */
export async function inThreads<Input, Result>(
  { module, run }: ThreadTask<Input, Result>,
  input: Input,
  parts: number,
  threads: number,
  onDone?: (part: number) => void,
): Promise<Result[]> {
  const order: WorkerRequest = {
    module,
    name: run.name,
    input,
    parts,
    next: new Int32Array(new SharedArrayBuffer(4)),
  };
  const results = new Array<Result>(parts);
  let left = parts;
  const record = (part: number, result: Result): void => {
    results[part] = result;
    left--;
    onDone?.(part);
  };
  // A worker cannot load TypeScript, so sources that run without a build do all parts here.
  const others = module.endsWith('.ts') ? 0 : Math.min(threads, parts) - 1;
  const helpers = new Set<Promise<void>>();
  for (let n = 0; n < others; n++) {
    const helper: Promise<void> = (await (pool ??= startPool()))
      .run(order)
      .then((done: [number, Result][]) => {
        for (const [part, result] of done) record(part, result);
        helpers.delete(helper);
      });
    // A failure matters only if that worker took a part, and is then met below.
    helper.catch(() => undefined);
    helpers.add(helper);
  }
  try {
    for (let part; (part = Atomics.add(order.next, 0, 1)) < parts; await nextTurn())
      record(part, run(input, part));
    while (left > 0) await Promise.race(helpers);
  } finally {
    Atomics.store(order.next, 0, parts);
  }
  return results;
}

/** Calls the default export of a built module on a worker thread. The `moved` arrays in `input` are then empty here. */
export async function onWorker<Result>(
  module: URL,
  input: object,
  moved: readonly Uint8Array[],
  signal: AbortSignal,
): Promise<Result> {
  const transferList = moved.map(({ buffer }) => buffer as ArrayBuffer);
  return (await (pool ??= startPool())).run(input, {
    filename: module.href,
    transferList,
    signal,
  }) as Promise<Result>;
}

async function startPool(): Promise<Piscina> {
  const { Piscina } = await import('piscina');
  return new Piscina({
    filename: new URL('../../../dist/ml/core/worker.js', import.meta.url).href,
    minThreads: 0,
    maxThreads: Math.max(1, availableParallelism() - 1),
    idleTimeout: IDLE_MILLISECONDS,
    execArgv: [],
  });
}
