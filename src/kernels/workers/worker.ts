// A worker thread. It loads only the kernels, so it starts quickly and stays small.
import { parentPort, workerData } from 'node:worker_threads';
import type { Decoder, Fragment } from '../../core/kernel-plan.js';
import type { LogisticRun } from '../../core/logistic-run.js';
import { PagedArray, type SharedPages } from '../../core/paged-array.js';
import type { Slice, SliceResult } from '../../core/slice.js';
import { runFragment } from '../fragment.js';
import { runLogistic } from '../logistic.js';
import { kernelModule } from '../memory.js';
import { Claims } from './claims.js';

/** A decoder or a fragment is left out if it is that of the slice before. */
export interface SliceRequest {
  readonly decoder?: Decoder;
  readonly fragment?: Fragment;
  readonly slice: Slice;
}

export type WorkerRequest = SliceRequest | { readonly run: LogisticRun<SharedPages> };

/** One for each request, in order. It is null if the main thread took the slice back, or if the fragment threw: that thread then
 * runs it, and meets the error itself. */
export type WorkerReply = SliceResult | Float64Array[] | null;

export interface WorkerData {
  readonly module: object;
  readonly claims: SharedArrayBuffer;
}

kernelModule((workerData as WorkerData).module);
const claims = new Claims((workerData as WorkerData).claims);
let received = 0;
let decoder: Decoder;
let fragment: Fragment;

parentPort!.on('message', (request: WorkerRequest) => {
  const isOurs = claims.claim(received++);
  const reply: WorkerReply = 'run' in request ? train(request.run) : decode(request, isOurs);
  parentPort!.postMessage(reply, [...new Set(buffersIn(reply))]);
});

function decode(request: SliceRequest, isOurs: boolean): SliceResult | null {
  decoder = request.decoder ?? decoder;
  fragment = request.fragment ?? fragment;
  try {
    return isOurs ? runFragment(decoder, fragment, request.slice) : null;
  } catch {
    return null;
  }
}

/** The models change in place, so a run is never taken back, and an error in one ends the thread and its job. */
function train(run: LogisticRun<SharedPages>): Float64Array[] {
  const models = run.models.map(({ weights, base, scales, ...settings }) => ({
    ...{ ...settings, weights: PagedArray.over(weights) },
    ...{ base: base && PagedArray.over(base), scales: scales && PagedArray.over(scales) },
  }));
  return runLogistic({ ...run, models });
}

/** They are moved to the main thread, and not copied. */
function buffersIn(value: unknown): ArrayBuffer[] {
  if (ArrayBuffer.isView(value)) return [value.buffer as ArrayBuffer];
  if (typeof value !== 'object' || value === null) return [];
  return (value instanceof Map ? [...value.values()] : Object.values(value)).flatMap(buffersIn);
}
