// Loads the kernels, and manages their memory. Each thread has one instance, whose memory is a stack.
import { readFileSync } from 'node:fs';
import { FreshetError } from '../core/errors.js';

/** The part of WebAssembly that is used here. Node's types leave it out. */
declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Memory: new (pages: { initial: number }) => Memory;
  Instance: new (module: object, imports: object) => { exports: { heapBase(): number } };
};

interface Memory {
  readonly buffer: ArrayBuffer;
  grow(pages: number): number;
}

/** Thrown where the kernels cannot give the exact answer, such as on an overflow. The caller then asks DuckDB. */
export class NotCovered extends FreshetError {
  constructor(message = 'the kernels do not cover these values') {
    super(message);
  }
}

const BUILT = new URL('../../dist/kernels/kernels.wasm', import.meta.url);
const PAGE_BYTES = 2 ** 16;
/** V8 counts all of a memory as in use, and a large one would make it collect garbage at the start of every job. */
const INITIAL_BYTES = 2 ** 22;
/** Addresses must stay positive as 32-bit integers. */
const MOST_BYTES = 2 ** 31 - PAGE_BYTES;
/** A kernel may read or write this far past the end of a buffer. */
const PADDING = 64;

let compiled: object | undefined;
let instance: { exports: object; memory: Memory } | undefined;
let buffer = new ArrayBuffer(0);
let top = 0;

/** The compiled module. A worker thread that is given it shares its machine code. */
export function kernelModule(given?: object): object {
  return (compiled ??= given ?? new WebAssembly.Module(readFileSync(BUILT)));
}

/** The kernels of this thread. `Exports` declares those that the caller uses. */
export function kernels<Exports>(): Exports {
  if (!instance) {
    const memory = newMemory();
    const { exports } = new WebAssembly.Instance(kernelModule(), {
      env: { memory },
      logistic: { exp: Math.exp },
    });
    instance = { exports, memory };
    buffer = memory.buffer;
    top = aligned(exports.heapBase());
  }
  return instance.exports as Exports;
}

function newMemory(): Memory {
  try {
    return new WebAssembly.Memory({ initial: INITIAL_BYTES / PAGE_BYTES });
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new FreshetError(
      'Node reserves 10 GB of addresses for WebAssembly, and this process may not have them; raise ulimit -v, or set NODE_OPTIONS=--disable-wasm-trap-handler',
    );
  }
}

function aligned(address: number): number {
  return Math.ceil(address / 16) * 16;
}

/** Runs `work`, which must not be asynchronous, and then frees all that it allocated. */
export function withMemory<T>(work: () => T): T {
  kernels();
  const before = top;
  try {
    return work();
  } finally {
    top = before;
  }
}

/** Like `withMemory`, but it gives `undefined` where `work` throws `NotCovered`. */
export function ifCovered<T>(work: () => T): T | undefined {
  try {
    return withMemory(work);
  } catch (error) {
    if (error instanceof NotCovered) return undefined;
    throw error;
  }
}

/** The address of `size` bytes, which may hold anything. Views of the memory that were made before may be detached. */
export function allocate(size: number): number {
  const address = top;
  const end = aligned(address + size + PADDING);
  if (end > buffer.byteLength) {
    if (end > MOST_BYTES) throw new NotCovered('the batch is too large for the kernels; lower batchSize');
    // Each growth can set off a collection. Pages take no physical memory until they are written.
    const wanted = Math.min(MOST_BYTES, 1.5 * end);
    instance!.memory.grow(Math.ceil((wanted - buffer.byteLength) / PAGE_BYTES));
    buffer = instance!.memory.buffer;
  }
  top = end;
  return address;
}

export function allocateFilled(size: number, byte: number): number {
  const address = allocate(size);
  bytesAt(address, size).fill(byte);
  return address;
}

/** Frees all but `size` bytes of the latest allocation, which is at `address`. */
export function shrink(address: number, size: number): void {
  top = aligned(address + size + PADDING);
}

export function copyIn({ buffer: source, byteOffset, byteLength }: ArrayBufferView): number {
  const address = allocate(byteLength);
  bytesAt(address, byteLength).set(new Uint8Array(source, byteOffset, byteLength));
  return address;
}

/** The address of a new copy of some of the kernels' own memory. */
export function copyWithin(from: number, size: number): number {
  const address = allocate(size);
  bytesAt(address, size).set(bytesAt(from, size));
  return address;
}

/** A copy in a buffer of its own, so that it is aligned and can be moved to another thread. */
export function copyOut(address: number, size: number): Uint8Array<ArrayBuffer> {
  const copy = new Uint8Array(Buffer.allocUnsafeSlow(size).buffer);
  copy.set(bytesAt(address, size));
  return copy;
}

export function bytesAt(address: number, count: number): Uint8Array {
  return new Uint8Array(buffer, address, count);
}

/** A buffer's search is native, and a typed array's is not. */
export function holdsByte(address: number, count: number, byte: number): boolean {
  return byte >= 0 && Buffer.from(buffer, address, count).includes(byte);
}

export function intsAt(address: number, count: number): Int32Array {
  return new Int32Array(buffer, address, count);
}

export function longsAt(address: number, count: number): BigInt64Array {
  return new BigInt64Array(buffer, address, count);
}

export function doublesAt(address: number, count: number): Float64Array {
  return new Float64Array(buffer, address, count);
}
