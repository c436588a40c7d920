// A worker thread. It loads only the kernels, so it starts quickly and stays small.
import { parentPort, workerData } from 'node:worker_threads';
import type { Decoder, Fragment } from '../../core/kernel-plan.js';
import type { Slice, SliceResult } from '../../core/slice.js';
import { runFragment } from '../fragment.js';
import { kernelModule } from '../memory.js';
import { Claims } from './claims.js';

/** A decoder or a fragment is left out if it is that of the request before. */
export interface WorkerRequest {
  readonly decoder?: Decoder;
  readonly fragment?: Fragment;
  readonly slice: Slice;
}

/** One for each request, in order. It is null if the main thread took the slice back, or if the fragment threw: that thread then
 * runs it, and meets the error itself. */
export type WorkerReply = SliceResult | null;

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
  decoder = request.decoder ?? decoder;
  fragment = request.fragment ?? fragment;
  let reply: WorkerReply = null;
  try {
    if (claims.claim(received++)) reply = runFragment(decoder, fragment, request.slice);
  } catch {
    // The reply says so.
  }
  parentPort!.postMessage(reply, [...new Set(buffersIn(reply))]);
});

/** They are moved to the main thread, and not copied. */
function buffersIn(value: unknown): ArrayBuffer[] {
  if (ArrayBuffer.isView(value)) return [value.buffer as ArrayBuffer];
  if (typeof value !== 'object' || value === null) return [];
  return (value instanceof Map ? [...value.values()] : Object.values(value)).flatMap(buffersIn);
}
