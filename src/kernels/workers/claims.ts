/**
 * Settles which of two threads runs a slice that a worker has been sent, so that the main thread can take it back until the worker
 * begins. Both number the worker's slices in the order in which they are sent.
 */
export class Claims {
  /** More than the slices that a worker ever has in hand. */
  static readonly MOST = 64;
  private readonly flags: Int32Array;

  constructor(readonly memory = new SharedArrayBuffer(4 * Claims.MOST)) {
    this.flags = new Int32Array(memory);
  }

  /** Must come before the slice is sent. */
  offer(number: number): void {
    Atomics.store(this.flags, number % Claims.MOST, 1);
  }

  isUnclaimed(number: number): boolean {
    return Atomics.load(this.flags, number % Claims.MOST) === 1;
  }

  /** Gives true to the first thread that asks. */
  claim(number: number): boolean {
    return Atomics.exchange(this.flags, number % Claims.MOST, 0) === 1;
  }
}
